"""Valid p-values and confidence intervals after model selection, as scikit-learn estimators."""

from sklearn_si.estimators._custom import SelectiveRuleTest
from sklearn_si.estimators._ignores_y import IgnoresY
from sklearn_si.estimators._stepwise import SelectiveStepwiseRegressor
from sklearn_si.estimators._stepwise_cv import SelectiveStepwiseRegressorCV
from sklearn_si.estimators._wrapper import SelectiveInferenceTest
from sklearn_si.inference._confidence import ConfidenceInterval
from sklearn_si.inference._result import SelectiveInferenceResult
from sklearn_si.saliency._estimator import SelectiveSaliencyTest

__all__ = [
    "ConfidenceInterval",
    "IgnoresY",
    "SelectiveInferenceResult",
    "SelectiveInferenceTest",
    "SelectiveRuleTest",
    "SelectiveSaliencyTest",
    "SelectiveStepwiseRegressor",
    "SelectiveStepwiseRegressorCV",
]
