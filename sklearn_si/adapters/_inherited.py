"""The options of a test that the wrapper takes from the stepwise estimators inside it."""

from typing import Any

from sklearn_si.adapters._classes import kind, nested_estimators, variants

_DEFAULTS = {"sigma": None, "target": "selected", "cov_type": "nonrobust"}


def inherited_options(estimator: Any, own: dict[str, Any]) -> dict[str, Any]:
    """Return the wrapper's ``own`` options, with those that are None filled in."""
    steps = [step for steps in variants(estimator) for step in steps if _is_stepwise(step)]
    options = dict(own)
    for name in ("target", "cov_type", "sigma"):
        values = [getattr(step, name) for step in steps if hasattr(step, name)]
        agreed = bool(values) and all(value == values[0] for value in values)
        # A tuned sigma is no noise level, and a sandwich needs none.
        unused = name == "sigma" and (not agreed or options["cov_type"] != "nonrobust")
        if options[name] is not None or unused:
            continue
        if values and not agreed:
            raise ValueError(
                f"The stepwise estimators inside differ in {name}. Give SelectiveInferenceTest "
                f"its own {name}."
            )
        options[name] = values[0] if values else _DEFAULTS[name]
    return options


def leave_the_test_to_the_wrapper(estimator: Any) -> None:
    """Reset those options in place. A step could refuse them on the data that it sees."""
    for part in filter(_is_stepwise, nested_estimators(estimator)):
        part.target, part.cov_type = _DEFAULTS["target"], _DEFAULTS["cov_type"]


def _is_stepwise(step: Any) -> bool:
    return kind(step).startswith("SelectiveStepwise")
