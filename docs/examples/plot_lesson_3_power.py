"""
Lesson 3: the price of validity
===============================

The simple cure for selection bias is data splitting: select on one half, and test on the other.
It is valid, but it selects with half of the data and tests with half of the data. Selective
inference selects with all of it, and tests with whatever the selection did not use up.

Here 3 of 10 features are real, and we select 3.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
from sklearn_si.plotting import PowerDisplay
from sklearn_si.simulation import simulate

X = np.random.default_rng(0).normal(size=(100, 10))
model = SelectiveStepwiseRegressor(3, sigma=1.0)
effects = [0.2, 0.3, 0.4, 0.6]


def run(model, effect, **options):
    coef = dict.fromkeys(["x0", "x1", "x2"], effect)
    return simulate(model, X, coef=coef, n_trials=100, random_state=0, **options)


studies = [run(model, effect, confidence_level=None) for effect in effects]
PowerDisplay.from_studies(studies, effects)
plt.show()

# %%
# The naive curve is highest, but lesson 1 showed what it costs. With weak effects, the selective
# test and splitting do about equally. As the effects grow, the selective test closes on the naive
# one: a feature that was sure to be selected spent no information on being selected. Conditioning
# on the order of entry as well throws that advantage away.
#
# Count discoveries, not tests
# ----------------------------
#
# Power counts only the features that were selected, and half of the data selects worse. So also
# ask what share of the real features end up both selected and significant.

PowerDisplay.from_studies(
    studies, effects, rate="signals_found", methods=["splitting", "selective"]
)
plt.show()

# %%
# The price in intervals
# ----------------------
#
# Splitting widens every interval by about √2. A selective interval is usually shorter than that,
# but very long when its feature was barely selected.


def print_lengths(study):
    for method, tests in study.records.items():
        lengths = tests["high"] - tests["low"]
        print(f"{method:>16}: median length {np.median(lengths):.2f}, longest {lengths.max():.2f}")


print_lengths(run(model, 0.4))

# %%
# Exercises
# ---------
#
# **Exercise 1.** Select 6 features when 3 are real. Which method suffers most?
#
# **Solution.** The over-conditioned test. The last three places go to near ties among useless
# features, and conditioning on their order cuts every truncation set short, those of real features
# too. The selective test ignores the order, and hardly changes.

for size in (3, 6):
    study = run(SelectiveStepwiseRegressor(size, sigma=1.0), 0.4, confidence_level=None)
    print(size, {method: round(share, 2) for method, share in study.signals_found().items()})

# %%
# **Exercise 2.** Wrap the model in ``SelectiveInferenceTest`` with ``randomization=0.25``. What
# happens to the longest selective interval?
#
# **Solution.** A quarter of the information is kept from the selection, so no interval is more
# than 1 / √0.25 = 2 times as long as the naive one. Lesson 4 tries this on real data.

print_lengths(run(SelectiveInferenceTest(model, randomization=0.25), 0.4))

# %%
# **Exercise 3.** When would you still prefer splitting?
#
# **Solution.** When the selection cannot be written down as a program, as with a model chosen by
# looking at plots. A selective test must be able to ask what you would have chosen on other data.
