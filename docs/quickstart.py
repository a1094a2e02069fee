"""Five features of the diabetes data, with p-values that account for their selection."""

from sklearn.datasets import load_diabetes

from sklearn_si import SelectiveStepwiseRegressor

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
print(SelectiveStepwiseRegressor(5, target="full").fit(X, y).test())
