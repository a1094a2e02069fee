"""The test line of a user's rule, which checks the rule's answers as it goes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sklearn_si._storage import stored
from sklearn_si._typing import Floats
from sklearn_si.custom._statistic import as_finite
from sklearn_si.inference._inequalities import solve_inequalities
from sklearn_si.inference._intervals import Interval
from sklearn_si.inference._line import nudge

# A stretch is checked this far inside its ends, where an iterative rule's rounding does not decide.
_INSET = 1e-4
# An endless stretch is checked this far out, beyond which the null law has next to no mass.
_REACH = 20.0


@stored
class CustomLine:
    """Says where ``rule`` makes the ``observed`` selection on the data ``origin + direction z``."""

    def __init__(
        self,
        rule: Callable[..., Any],
        observed: Any,
        origin: Floats,
        direction: Floats,
        lowest: float,
    ) -> None:
        self._rule, self._observed, self._lowest = rule, observed, lowest
        self._origin, self._direction = origin, direction

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Say whether the observed selection is made at z, and from where to where that holds."""
        matches, _, stretch = self._solve(z)
        self._check_stretch(z, matches, *stretch)
        return matches, *stretch

    def over_conditioned(self, z: float, *, signs: bool) -> list[Interval]:
        """Return all the solutions of the inequalities that the rule gives at z."""
        matches, region, _ = self._solve(z)
        for stretch in region:
            self._check_stretch(z, matches, *stretch)
        return region if matches else []

    def check_observed(self, statistic: float) -> None:
        """Refuse a rule that does not repeat its selection where the line meets the data."""
        matches, low, high = self.probe(statistic)
        if not matches and low + nudge(statistic) < statistic < high - nudge(statistic):
            raise ValueError(
                "rule made two different selections from the observed data. Its selection must "
                "depend on a + b * z alone, with any seed fixed, and compare equal by value."
            )

    def _ask(self, z: float) -> tuple[bool, list[Any]]:
        # Copies, so that a rule that works in place cannot move the line.
        selection, *terms = ask(self._rule, self._origin.copy(), self._direction.copy(), z)
        return _same(selection, self._observed), terms

    def _solve(self, z: float) -> tuple[bool, list[Interval], Interval]:
        matches, terms = self._ask(z)
        arrays = [as_finite("Each of rule's inequalities", term) for term in terms]
        try:
            quadratic, linear, constant = (part.ravel() for part in np.broadcast_arrays(*arrays))
        except ValueError:
            raise ValueError(
                "rule must return quadratic, linear and constant terms that broadcast; got shapes "
                f"{', '.join(str(array.shape) for array in arrays)}."
            ) from None
        region = [
            (low, high) for low, high in solve_inequalities(quadratic, linear, constant).tolist()
        ]
        distances = [max(low - z, z - high) for low, high in region]
        if not region or min(distances) > nudge(z):
            values = (quadratic * z + linear) * z + constant
            raise ValueError(
                f"rule's inequalities do not hold at its own z = {z:.6g}: number "
                f"{values.argmax()} comes to {values.max():.3g}. Write each one as "
                "quadratic * z**2 + linear * z + constant <= 0."
            )
        return matches, region, region[int(np.argmin(distances))]

    def _check_stretch(self, z: float, matches: bool, low: float, high: float) -> None:
        reach = _REACH + abs(z)
        low, high = max(low, self._lowest, -reach), min(high, reach)
        first, last = low + _INSET * max(1.0, abs(low)), high - _INSET * max(1.0, abs(high))
        for point in (first, last) if first < last else ():
            if self._ask(point)[0] != matches:
                raise ValueError(
                    f"rule's inequalities at z = {z:.6g} also hold at z = {point:.6g}, where it "
                    "selects something else. Add the inequality that is missing, and fix any seed."
                )


def ask(rule: Callable[..., Any], origin: Floats, direction: Floats, z: float) -> tuple[Any, ...]:
    """Return the rule's selection at z, and the three terms of its inequalities."""
    answer = rule(origin, direction, z)
    if not (isinstance(answer, tuple) and len(answer) == 4):
        raise ValueError(
            "rule must return a tuple of four: selection, quadratic, linear, constant. Use 0 for "
            "quadratic where the inequalities are linear."
        )
    return answer


def _same(first: Any, second: Any) -> bool:
    """Compare two selections, which may be or contain arrays."""
    if isinstance(first, tuple | list) and isinstance(second, tuple | list):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    return bool(np.array_equal(first, second))
