# %% [markdown]
# # Lesson 2: what conditioning does
#
# A selected statistic is large because it was selected. A fair test compares it only with the
# values that would *also* have been selected. Here we find those values by brute force.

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

# %% [markdown]
# ## Move the data along a line
#
# The columns have unit length, so a feature's z statistic is its inner product with y. Draw the
# winner's statistic afresh from its null law, and leave the rest of y as it is. Keep a draw only
# if the same feature wins again.

# %%
t = X[:, winner] @ y
z = rng.normal(size=200_000)
statistics = X.T @ y + np.outer(z - t, X.T @ X[:, winner])
kept = z[np.abs(statistics).argmax(axis=1) == winner]

print(f"Of all {len(z)} draws, {np.mean(np.abs(z) >= abs(t)):.3f} are as extreme as ours.")
print(f"Of the {len(kept)} that win, {np.mean(np.abs(kept) >= abs(t)):.3f} are.")

# %% [markdown]
# Those two shares are the naive and the selective p-values, up to simulation error. The values of
# z that win form the *truncation set*, which the library finds exactly, with no random draws.

# %%
print(result.truncation[0].round(2))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharex=True)
left.hist(kept, bins=100, color="#0072B2")
left.axvline(t, color="black")
left.set(xlabel="statistic", ylabel="draws")
left.set_title("Draws in which the same feature wins", fontsize="medium")
left.spines[["top", "right"]].set_visible(False)
TruncationDisplay(result).plot(right)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Add `5 * X[:, winner]` to y, with the sign of `t`. What happens to the two p-values?
# 2. Shrink y along the winner until it only just wins. What happens to the interval, and why?
# 3. Select three features, and draw one of the tests with `method="over-conditioned"` and without.
#    Which truncation set is larger?
