# %% [markdown]
# # Lesson 3: the price of validity
#
# The simple cure for selection bias is data splitting: select on one half, and test on the other.
# It is valid, but it selects with half of the data and tests with half of the data. Selective
# inference selects with all of it, and tests with whatever the selection did not use up.
#
# Here 3 of 10 features are real, and we select 3.

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_si import SelectiveStepwiseRegressor
from sklearn_si.plotting import PowerDisplay
from sklearn_si.simulation import simulate

X = np.random.default_rng(0).normal(size=(100, 10))
model = SelectiveStepwiseRegressor(3, sigma=1.0)
real, effects = ["x0", "x1", "x2"], [0.2, 0.3, 0.4, 0.6]
studies = [
    simulate(model, X, coef=dict.fromkeys(real, effect), n_trials=100, random_state=0)
    for effect in effects
]
PowerDisplay.from_studies(studies, effects)
plt.show()

# %% [markdown]
# The naive curve is highest, but lesson 1 showed what it costs. With weak effects, the selective
# test and splitting do about equally. As the effects grow, the selective test closes on the naive
# one: a feature that was sure to be selected spent no information on being selected. Conditioning
# on the order of entry as well throws that advantage away.
#
# ## Count discoveries, not tests
#
# Power counts only the features that were selected, and half of the data selects worse. So also
# ask how many of the real features end up both selected and significant.

# %%
study = studies[effects.index(0.4)]
for method, tests in study.records.items():
    chosen = np.isin(tests["feature"], real)
    found = chosen & (tests["pvalue"] < 0.05)
    print(
        f"{method:>16}: selects {chosen.sum() / study.n_trials:.1f} of the 3 real features, "
        f"and confirms {found.sum() / study.n_trials:.1f}"
    )

# %% [markdown]
# ## The price in intervals
#
# Splitting widens every interval by about √2. A selective interval is usually shorter than that,
# but very long when its feature was barely selected.

# %%
print(study)
for method, tests in study.records.items():
    print(f"{method:>16}: the longest interval is {np.max(tests['high'] - tests['low']):.2f} long")

# %% [markdown]
# ## Exercises
#
# 1. Raise `n_trials` to 1,000, with `n_jobs=-1`. Which gaps between the curves are real?
# 2. Select 6 features when 3 are real. Which method suffers most?
# 3. When would you still prefer splitting? Think of a model chosen by eye.
