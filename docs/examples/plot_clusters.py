"""
Clustered rows: pupils within schools
=====================================

Rows from one school resemble each other, so 800 pupils in 40 schools say much less about a school's
features than 800 independent rows would. Here only ``hours`` has an effect.
"""

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_si import SelectiveStepwiseRegressor
from sklearn_si.plotting import IntervalDisplay

rng = np.random.default_rng(1)
school = np.repeat(np.arange(40), 20)
names = ["budget", "class size", "distance", "enrolment", "turnover"]
X = pd.DataFrame(rng.normal(size=(40, 5))[school], columns=names)
X["hours"] = rng.normal(size=800)


def draw_scores():
    return 0.4 * X["hours"] + rng.normal(size=40)[school] + rng.normal(size=800)


y = draw_scores()

# %%
# Allowing for the selection does not allow for the clusters. The default test takes the rows as
# independent, so its standard errors are far too small. Given ``groups``, it warns of that.

with warnings.catch_warnings(action="ignore"):  # The table repeats the warning.
    independent = SelectiveStepwiseRegressor(3).fit(X, y, groups=school).test()
print(independent)

# %%
# ``cov_type="cluster"`` keeps the selection, and allows for both.

model = SelectiveStepwiseRegressor(3, cov_type="cluster")
clustered = model.fit(X, y, groups=school).test()
print(clustered)

ax = IntervalDisplay(independent, name="independent rows").plot(plot_naive=False).ax_
IntervalDisplay(clustered, name="clustered").plot(ax, plot_naive=False)
plt.show()

# %%
# One data set proves little. Redraw the scores, and count how often a useless feature is called
# significant at the 5% level.

for cov_type in ("nonrobust", "cluster"):
    model, rejections = SelectiveStepwiseRegressor(3, cov_type=cov_type), []
    for _ in range(150):
        with warnings.catch_warnings(action="ignore"):
            result = model.fit(X, draw_scores(), groups=school).test(alpha=0.05)
        rejections.extend(result.reject[result.features != "hours"])
    print(f"{cov_type}: {np.mean(rejections):.0%} of {len(rejections)} tests")
