"""Valid p-values and confidence intervals after model selection, as scikit-learn estimators."""

from sklearn_si.inference._confidence import ConfidenceInterval
from sklearn_si.inference._result import SelectiveInferenceResult

__all__ = ["ConfidenceInterval", "SelectiveInferenceResult"]
