"""
Odds ratios after stepwise logistic regression
==============================================

Which measurements of a cell nucleus tell a malignant tumour from a benign one? We select among ten
by BIC, and report odds ratios whose intervals allow for that choice.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from sklearn_si import SelectiveStepwiseClassifier
from sklearn_si.plotting import IntervalDisplay

X, benign = load_breast_cancer(return_X_y=True, as_frame=True)
X = X.filter(like="mean")
X = (X - X.mean()) / X.std()  # Each odds ratio is now per standard deviation.

model = SelectiveStepwiseClassifier("bic").fit(X, benign == 0)
result = model.test()
print(result.summary(exponentiate=True))

# %%
# The test rests on a normal approximation, as the classical Wald test does, and the table says so.
# ``SelectiveStepwisePoisson`` and ``SelectiveStepwiseCox`` give rate and hazard ratios likewise.

IntervalDisplay(result, exponentiate=True).plot()
plt.show()
