"""Import an optional dependency, or say how to install it."""

import importlib
from types import ModuleType


def require(module: str, *, needed_for: str, extra: str | None = None) -> ModuleType:
    """Import ``module``; where it is missing, raise an error that holds the install command."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        remedy = f"pip install {package}"
        if extra is not None:
            remedy += f', or from a clone of sklearn_si: pip install ".[{extra}]"'
        raise ImportError(f"{needed_for} needs {package}. Install it with: {remedy}") from error
