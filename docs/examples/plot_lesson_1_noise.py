"""
Lesson 1: noise that looks significant
======================================

We measure 20 features on 100 subjects. The outcome is pure noise, so no feature has any effect.
Then we do what everyone does: pick the best feature, and test it on the same data.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_si import SelectiveStepwiseRegressor
from sklearn_si.plotting import PValueDisplay
from sklearn_si.simulation import simulate

rng = np.random.default_rng(0)
X, y = rng.normal(size=(100, 20)), rng.normal(size=100)
model = SelectiveStepwiseRegressor(1, sigma=1.0)
print(model.fit(X, y).test())

# %%
# The naive p-value is the one that any regression program prints. It answers the question "how
# often would *this* feature look so good?" But we would have reported whichever feature won.
#
# A thousand times over
# ---------------------
#
# Each of 20 nearly independent features has a 5% chance to look significant, so the best of them
# has a chance of about 1 − 0.95²⁰ = 64%. Redraw the noise and count.

study = simulate(model, X, n_trials=1000, confidence_level=None, random_state=0)
print(study)

# %%
# The naive test finds an effect most of the time. The other three keep their promise, and not
# only at 5%: a valid p-value is uniform when there is no effect, so its curve follows the diagonal.
# With one feature there is no order of entry, so the over-conditioned test is the selective one.

PValueDisplay.from_study(study)
plt.show()

# %%
# Exercises
# ---------
#
# **Exercise 1.** Predict the naive error rate with 5 features, and with 200. Then run both.
#
# **Solution.** The best of p features looks significant with a chance of about 1 − 0.95ᵖ.

quick = {"n_trials": 200, "confidence_level": None, "random_state": 1}
for p in (5, 200):
    naive = simulate(model, rng.normal(size=(100, p)), **quick).type_i_error()["naive"]
    print(f"{p} features: predicted {1 - 0.95**p:.2f}, found {naive:.2f}")

# %%
# **Exercise 2.** Make the features strongly correlated, with ``X + 3 * X[:, [0]]``. Why does the
# bias shrink?
#
# **Solution.** The 20 statistics now rise and fall together, so there are fewer separate chances
# to be lucky. Bonferroni's correction would still divide by 20. The selective test adapts.

for method, rate in simulate(model, X + 3 * X[:, [0]], **quick).type_i_error().items():
    print(f"{method:>16}: {rate:.2f}")

# %%
# **Exercise 3.** Set ``confidence_level=0.95``. How often does the naive interval miss the truth?
#
# **Solution.** The truth is zero, so the interval misses exactly when the test rejects.

study = simulate(model, X, n_trials=100, confidence_level=0.95, random_state=1)
print(f"It misses in {1 - study.coverage()['naive']:.0%} of the trials.")
print(f"The naive test rejects in {study.type_i_error()['naive']:.0%}.")
