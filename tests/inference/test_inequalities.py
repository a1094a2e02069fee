import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_si.inference._inequalities import solve_inequalities
from sklearn_si.inference._intervals import clip, complement, merge

INF = np.inf


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ((1, 0, -4), [[-2, 2]]),
        ((-1, 0, 4), [[-INF, -2], [2, INF]]),
        ((1, -2, 1), [[1, 1]]),
        ((-1, 2, -1), [[-INF, INF]]),
        ((1, 0, 0), [[0, 0]]),
        ((1, 0, 1), []),
        ((0, 2, -6), [[-INF, 3]]),
        ((0, -2, -6), [[-3, INF]]),
        ((0, 0, 0), [[-INF, INF]]),
        ((0, 0, 1), []),
        ((1e-20, 1, -3), [[-1e20, 3]]),
        ((-1e-320, 1, -3), [[-INF, 3]]),
        ((1e200, 0, -4e200), [[-2, 2]]),
        ((1e-200, 0, -4e-200), [[-2, 2]]),
        (([], [], []), [[-INF, INF]]),
    ],
)
def test_degenerate_inequalities(terms, expected):
    assert_allclose(solve_inequalities(*terms), np.reshape(expected, (-1, 2)), rtol=1e-14)


@given(st.lists(st.tuples(*[st.integers(-4, 4)] * 3), min_size=1, max_size=5))
def test_a_system_holds_exactly_on_its_solution(rows):
    a, b, c = np.array(rows).T
    z = np.linspace(-7, 7, 301)[:, None] + np.pi * 1e-3
    solution = solve_inequalities(a, b, c)
    inside = ((solution[:, 0] <= z) & (z <= solution[:, 1])).any(axis=1)
    assert (inside == (a * z**2 + b * z + c <= 0).all(axis=1)).all()


def test_interval_sets():
    union = merge([(4, 5), (0, 2), (1, 1.5), (2, 3), (7, INF)])
    assert union == [(0, 3), (4, 5), (7, INF)]
    assert complement(union) == [(-INF, 0), (3, 4), (5, 7)]
    assert complement(union, low=0) == [(3, 4), (5, 7)]
    assert clip(union, 3, 8) == [(4, 5), (7, 8)]
