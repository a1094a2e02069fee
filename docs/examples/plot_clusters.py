"""
Pupils within schools
=====================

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

rng = np.random.default_rng(0)
school = np.repeat(np.arange(40), 20)
names = ["budget", "class size", "distance", "enrolment", "turnover"]
X = pd.DataFrame(rng.normal(size=(40, 5))[school], columns=names)
X["hours"] = rng.normal(size=800)
y = 0.4 * X["hours"] + rng.normal(size=40)[school] + rng.normal(size=800)

# %%
# Allowing for the selection does not allow for the clusters. The default test takes the rows as
# independent, and is fooled. If it is given ``groups``, it says that it should not be trusted.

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
