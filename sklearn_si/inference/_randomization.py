"""The noise that randomised selection adds: its share, its seed and its stream."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sklearn_si._typing import Floats
from sklearn_si.inference._laws import NullLaw

# Users draw the data's own noise from the same seed, and ω must be independent of it.
_SALT = 0x5E1EC7ED
SEEDS = 2**31 - 1


@dataclass(frozen=True)
class Randomization:
    """The ``share`` of the information (f) that is kept from the selection, and the seed of ω."""

    share: float
    seed: int

    @property
    def scale(self) -> float:
        """The added noise's standard deviation (γ), as a multiple of σ."""
        return NullLaw(randomization=self.share).gamma

    @property
    def fact(self) -> str:
        """The sentence by which a table states the share and the seed."""
        return (
            f"The selection saw added noise: randomization={self.share:g}, "
            f"random_state={self.seed}."
        )

    def noise(self, shape: int | tuple[int, ...], stream: int = 0) -> Floats:
        """Return γω, to be multiplied by σ. Different streams are independent."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(_SALT, stream))
        return self.scale * np.random.default_rng(sequence).standard_normal(shape)


def check_randomization(randomization: Any, random_state: Any) -> Randomization | None:
    """Return the checked share with its seed, or None where the selection is not randomised."""
    if randomization is None:
        return None
    if not (isinstance(randomization, Real) and 0 < float(randomization) < 1):
        raise ValueError(
            "randomization, the share of the information that is kept from the selection, must be "
            f"None or a number strictly between 0 and 1, such as 0.25; got {randomization!r}."
        )
    return Randomization(float(randomization), draw_seed(random_state))


def draw_seed(random_state: Any) -> int:
    """Return an integer as it is; draw one from a generator, or for None from NumPy's own."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(SEEDS))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(SEEDS))
    whole = isinstance(random_state, Integral) and not isinstance(random_state, bool)
    if not (whole and int(random_state) >= 0):
        raise ValueError(
            "random_state must be None, an integer of at least 0, or a NumPy RandomState or "
            f"Generator; got {random_state!r}."
        )
    return int(random_state)
