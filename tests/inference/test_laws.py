import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_si._compile import compiled
from sklearn_si.inference._laws import log_mass

INF = math.inf


def exact_mass(rank, df, t, shift, low, high):
    """Return a mass from mpmath's incomplete gamma and beta functions."""
    t, low, high = (mp.mpf(value) - shift for value in (t, low, high))
    if low < 0 < high:
        return exact_mass(rank, df, t, 0, 0, -low) + exact_mass(rank, df, t, 0, 0, high)

    def tail(x):
        if df == INF:
            return mp.gammainc(mp.mpf(rank) / 2, x**2 / 2) if mp.isfinite(x) else 0
        rest = 1 - x**2 / (t**2 + df)
        return mp.betainc(mp.mpf(df) / 2, mp.mpf(rank) / 2, 0, rest) if rest > 0 else 0

    return abs(tail(low) - tail(high))


def assert_ratio_is_exact(rank, df, t, shift, first, second):
    law = (rank, float(df), float(t), float(shift))
    ours = [compiled(log_mass)(*law, float(low), float(high)) for low, high in (first, second)]
    with mp.workdps(100 + 9 * rank):
        exact = float(mp.log(exact_mass(*law, *first) / exact_mass(*law, *second)))
    assert ours[0] - ours[1] == pytest.approx(exact, rel=1e-10, abs=1e-10)


def test_a_normal_law_cut_to_40_42_has_the_known_upper_tail():
    tail, whole = (log_mass(1, INF, 41.0, 0.0, low, 42.0) for low in (41.0, 40.0))
    assert math.exp(tail - whole) == pytest.approx(2.514e-18, rel=1e-3, abs=0)


@pytest.mark.parametrize("df", [1, 2, 3, 9, 88, 1000, INF])
@pytest.mark.parametrize("rank", [1, 2, 5, 60])
@pytest.mark.parametrize("t", [0.3, 3, 40, 1e5])
def test_tails_and_thin_intervals_match_mpmath(rank, df, t):
    assert_ratio_is_exact(rank, df, t, 0, (t, INF), (t * (1 - 1e-12), t))
    assert_ratio_is_exact(rank, df, t, 0, (0, t), (t / 2, t))
    assert_ratio_is_exact(rank, df, t, 0, (1e-3, 1e-3 + 1e-15), (t, INF))


@pytest.mark.parametrize("df", [1, 5, 400, INF])
@pytest.mark.parametrize("shift", [-1e8, -300, 1.5, 1e4])
def test_a_distant_shift_loses_no_accuracy(df, shift):
    width = 0.1 / max(1, abs(shift))
    assert_ratio_is_exact(1, df, 2, shift, (2 - width, 2), (2, 2 + 3 * width))


@given(
    st.sampled_from([1, 2, 7, 30, INF]),
    st.floats(-30, 30),
    st.floats(1e-6, 50),
    st.floats(1e-6, 50),
    st.floats(-10, 10),
)
def test_any_interval_around_the_statistic_matches_mpmath(df, t, below, above, shift):
    assert_ratio_is_exact(1, df, t, shift, (t - below, t), (t, t + above))


def test_nothing_lies_beyond_the_sphere():
    assert log_mass(1, 5.0, 2.0, 0.0, 3.001, np.inf) == -INF
    assert log_mass(3, 1.0, 2.0, 0.0, 3.0, 4.0) == -INF
