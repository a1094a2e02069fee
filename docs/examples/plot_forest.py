"""
A random forest as the selector
===============================

A forest's choice cannot be written as inequalities, so ``SelectiveInferenceTest`` refits the forest
on shifted copies of y, to see where it would choose the same. With ``randomization`` that takes
a dozen or two refits for each feature. A forest seldom repeats a whole set, so ``target="full"``
helps too: it asks only whether the tested feature is chosen again.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_selection import SelectFromModel

from sklearn_si import SelectiveInferenceTest
from sklearn_si.plotting import IntervalDisplay, TruncationDisplay

rng = np.random.default_rng(0)
X = rng.normal(size=(150, 12))
y = 0.7 * X[:, 0] - 0.5 * X[:, 1] + rng.normal(size=150)

forest = RandomForestRegressor(n_estimators=20, max_depth=4, random_state=0)
selector = SelectFromModel(forest, max_features=4, threshold=-np.inf)
model = SelectiveInferenceTest(selector, target="full", randomization=0.25, random_state=0)
result = model.fit(X, y).test()
print(result)

# %%
# Only ``x0`` and ``x1`` are real. The forest chose the features, but what is tested is still a
# least-squares coefficient, and not an importance.

IntervalDisplay(result).plot()
plt.show()

# %%
# Each mark under the curve is one refit that selected ``x1`` again.

TruncationDisplay.from_estimator(model, "x1")
plt.show()
