"""The version stamp on pickled estimators and results."""

from typing import Any

# Raise this, and migrate older states in `unstamped`, whenever a pickled class changes.
FORMAT_VERSION = 1
_KEY = "_sklearn_si_format"


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Return an object's state with the current format version added."""
    return {**state, _KEY: FORMAT_VERSION}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state in the current format, or refuse one from a later release."""
    state = dict(state)
    version = state.pop(_KEY)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was stored in format {version}, and this release of sklearn_si reads "
            f"formats up to {FORMAT_VERSION}. Upgrade sklearn_si to open it."
        )
    return state
