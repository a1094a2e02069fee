"""One meaning of "the same column"."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_si.data._design import standardize
from sklearn_si.data._twins import equal_twins, first_twins

a, b, noise = np.random.default_rng(0).normal(size=(3, 50))


def design(*columns):
    return standardize(np.column_stack(columns), np.arange(len(columns) + 1), None, intercept=True)


@pytest.mark.parametrize("rotated", [False, True])
def test_twins_differ_by_unit_sign_offset_or_rounding(rotated):
    made = design(
        a, b, 2.54 * a, 7 - a, a + 1e-11 * noise, a + 1e-7 * noise, 1e8 + b, 0 * a, 0 * a + 3
    )
    columns = np.linalg.qr(made.columns, mode="r").T if rotated else made.columns.T
    assert first_twins(columns).tolist() == [0, 1, 0, 0, 0, 5, 1, 7, 7]


def test_twins_become_exactly_equal():
    columns = design(a, 1e6 - 3 * a).columns
    assert_array_equal(columns[:, 1], -columns[:, 0])


def test_a_penalty_tells_twins_apart_by_scale_and_a_constraint_by_sign():
    made = design(a, 2 * a, -a, 2 * a + 1, 1 - a)
    assert equal_twins(made.columns.T, made.scale).tolist() == [0, 1, 0, 1, 0]
    assert equal_twins(made.columns.T, made.scale, signed=True).tolist() == [0, 1, 2, 1, 2]
