"""The constructor arguments that define a test."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Specification:
    """What is to be tested, and under which noise. ``groups`` has a label for each given row."""

    sigma: float | None = None
    target: str = "selected"
    cov_type: str = "nonrobust"
    groups: Any = None
    randomization: float | None = None
    random_state: Any = None
