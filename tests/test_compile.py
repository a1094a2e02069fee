"""The two tiers of the kernels, and numba's cache."""

import math

import numpy as np
import pytest

from sklearn_si import _compile
from sklearn_si._compile import compiled, kernel

pytest.importorskip("numba")
STEP = 1.0


@kernel
def _add_step(values):
    for i in range(len(values)):
        values[i] += STEP


@kernel
def _count(values, n_times):
    for _ in range(n_times):
        _add_step(values)
    return values[0]


@kernel
def _log_of_next(values):
    values[0] += 1.0
    return math.log(values[0])


@pytest.fixture(autouse=True)
def new_process(monkeypatch):
    monkeypatch.setattr(_compile, "_tiers", {})
    monkeypatch.setattr(_compile, "_eager", False)


def test_a_long_call_starts_again_compiled_from_the_same_state():
    values = np.zeros(10)
    assert compiled(_count)(values, 3) == 3.0
    assert not hasattr(compiled(_count), "signatures")
    assert compiled(_count)(values, 10**7) == 10**7 + 3.0
    assert compiled(_count).signatures


def test_many_short_calls_end_up_compiled(monkeypatch):
    monkeypatch.setattr(_compile, "_BEFORE_COMPILING", 0.01)
    values, count = np.zeros(10), compiled(_count)
    for _ in range(10_000):
        count(values, 10)
    assert values[0] == 100_000
    assert compiled(_count).signatures


def test_python_errors_do_not_replace_infinities():
    values = np.array([-1.0])
    assert compiled(_log_of_next)(values) == -math.inf
    assert values[0] == 0.0
