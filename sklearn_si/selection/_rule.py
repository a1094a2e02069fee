"""What every regression rule offers, so that rules can be chained and tuned."""

import math
from collections.abc import Hashable
from typing import NamedTuple, Protocol

from sklearn_si._typing import Floats
from sklearn_si.selection._sample import ResponseLine, Sample

Features = frozenset[int]


class Step(NamedTuple):
    """One decision on the way to a selection: what was chosen, and with which tuned value."""

    features: Features
    tuned: Hashable = None
    detail: Hashable = None  # The order of entry, or the signs.


class Choice(NamedTuple):
    """A rule's selection at z, which stands from ``low`` to ``high``.

    ``features`` is None where fitting would fail, or where the target asked about is ruled out.
    ``coef`` holds the coefficients of ``sample``'s columns, in X's units, with one row for each
    power of the distance from z. Filters have none, and it is left out when there is a target.
    """

    features: Features | None
    low: float
    high: float
    steps: tuple[Step, ...] = ()
    coef: Floats | None = None
    sample: Sample | None = None


class Question(NamedTuple):
    """What a rule is asked at z.

    It chooses among ``candidates``, or among all features if that is None. With a ``target``, the
    caller only needs to know whether just that set is chosen. Nothing beyond ``low`` and ``high``
    is of use to the caller.
    """

    z: float
    candidates: Features | None = None
    target: Features | None = None
    low: float = -math.inf
    high: float = math.inf


class Follower(Protocol):
    """A rule's working state along one line."""

    def __call__(self, question: Question) -> Choice:
        """Return the selection at ``question.z``."""


class Rule(Protocol):
    """A selection rule with its data. Rules are immutable, and are what gets pickled."""

    def follow(self, line: ResponseLine) -> Follower:
        """Return fresh working state for a line."""
