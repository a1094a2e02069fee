"""Reference values and data, which sit beside the project and are absent from a user's clone."""

import json
from pathlib import Path

import pandas as pd
import pytest
from sklearn.datasets import load_diabetes

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder ../shared is absent")


def reference_cases(name, rule=None):
    """Return a reference file's cases as test parameters, or one that skips."""
    if not SHARED.is_dir():
        return [pytest.param(None, marks=needs_shared)]
    cases = json.loads((SHARED / "reference" / name).read_text())
    cases = [case for case in cases if case.get("rule") == rule]
    return [pytest.param(case, id=f"{index}-{case['data']}") for index, case in enumerate(cases)]


def load(name):
    if name.startswith("diabetes"):
        X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        return (X[:100], y[:100]) if name.endswith("[:100]") else (X, y)
    frame = pd.read_csv(SHARED / "data" / f"{name}.csv")
    return frame.iloc[:, :-1], frame.iloc[:, -1]
