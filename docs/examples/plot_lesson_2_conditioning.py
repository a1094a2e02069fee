"""
Lesson 2: what conditioning does
================================

A selected statistic is large because it was selected. A fair test compares it only with the
values that would *also* have been selected. Here we find those values by brute force.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_si import SelectiveStepwiseRegressor
from sklearn_si.plotting import TruncationDisplay

rng = np.random.default_rng(0)
X, y = rng.normal(size=(100, 20)), rng.normal(size=100)
X -= X.mean(axis=0)
X /= np.linalg.norm(X, axis=0)

model = SelectiveStepwiseRegressor(1, sigma=1.0).fit(X, y)
(winner,) = model.selected_
result = model.test()
print(result)

# %%
# Move the data along a line
# --------------------------
#
# The columns have unit length, so a feature's z statistic is its inner product with y. Draw the
# winner's statistic afresh from its null law, and leave the rest of y as it is. Keep a draw only
# if the same feature wins again.

t = X[:, winner] @ y
z = rng.normal(size=200_000)
statistics = X.T @ y + np.outer(z - t, X.T @ X[:, winner])
kept = z[np.abs(statistics).argmax(axis=1) == winner]

print(f"Of all {len(z)} draws, {np.mean(np.abs(z) >= abs(t)):.3f} are as extreme as ours.")
print(f"Of the {len(kept)} that win, {np.mean(np.abs(kept) >= abs(t)):.3f} are.")

# %%
# Those two shares are the naive and the selective p-values, up to simulation error. The values of
# z that win form the *truncation set*, which the library finds exactly, with no random draws.

print(result.truncation[0].round(2))

figure, (top, bottom) = plt.subplots(2, figsize=(6.4, 6), layout="constrained", sharex=True)
top.hist(kept, bins=100, color="#0072B2")
top.axvline(t, color="black")
top.set_ylabel("draws")
top.set_title("Draws in which the same feature wins", fontsize="medium")
top.spines[["top", "right"]].set_visible(False)
TruncationDisplay(result).plot(bottom)
plt.show()

# %%
# Exercises
# ---------
#
# **Exercise 1.** Add ``5 * X[:, winner]`` to y, with the sign of ``t``. What happens to the two
# p-values?
#
# **Solution.** Both become tiny. The truncation set has not moved, but the statistic is now far
# from its edge. The feature was sure to win, and its interval is nearly the naive one.

outward = np.sign(t) * X[:, winner]
print(model.fit(X, y + 5 * outward).test())

# %%
# **Exercise 2.** Shrink y along the winner until it only just wins. What happens to the interval,
# and why?
#
# **Solution.** It closes in on zero, and leaves the estimate behind. A feature with no effect
# seldom wins, and when it does it only just wins, as here. A real effect of either sign would
# have won by more.

ends = result.truncation[0].ravel()
edge = ends[np.abs(ends - t).argmin()]
for margin in (1.0, 0.1, 0.001):
    barely = model.fit(X, y + (abs(edge) + margin - abs(t)) * outward).test()
    (low,), (high,) = barely.confidence_interval()
    print(f"wins by {margin}: p = {barely.pvalue[0]:.3f}, interval [{low:.2f}, {high:.2f}]")

# %%
# **Exercise 3.** Select three features, and draw one of the tests with
# ``method="over-conditioned"`` and without. Which truncation set is larger?
#
# **Solution.** The default's. It holds every value that gives the same three features, in any
# order. Over-conditioning keeps only the values that give them in the same order.

three = SelectiveStepwiseRegressor(3, sigma=1.0).fit(X, y)
second = three.selected_[1]
figure, (top, bottom) = plt.subplots(2, figsize=(6.4, 7), layout="constrained")
TruncationDisplay.from_estimator(three, second, ax=top, name="default")
TruncationDisplay.from_estimator(
    three, second, ax=bottom, name="over-conditioned", method="over-conditioned"
)
plt.show()
