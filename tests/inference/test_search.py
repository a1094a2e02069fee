"""The search on made-up lines, whose truncation sets are known in advance."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_si.inference._bounds import shift_bounds
from sklearn_si.inference._intervals import complement
from sklearn_si.inference._line import Hypothesis
from tests.inference.lines import ALTERNATIVES, STRATEGIES, KnownLine, pvalue_from, random_line, run


def plain_cdf(line, shift=0.0):
    def mass(end):
        return np.diff(stats.norm.cdf(np.minimum(line.ends, end) - shift))[line.matches].sum()

    return lambda end: mass(end) / mass(math.inf)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("seed", range(3))
def test_bounds_are_monotone_and_contain_the_pvalue(strategy, alternative, seed):
    line, t = random_line(seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        results = [
            run(line, t, strategy=strategy, alternative=alternative, max_iter=budget)
            for budget in range(1, 28)
        ]
    lower = np.array([result.pvalue_lower[0] for result in results])
    upper = np.array([result.pvalue_upper[0] for result in results])
    exact = pvalue_from(plain_cdf(line), t, alternative)
    assert (np.diff(lower) >= -1e-12).all()
    assert (np.diff(upper) <= 1e-12).all()
    assert lower[0] < upper[0]
    assert lower[-1] - 1e-10 <= exact <= upper[-1] + 1e-10
    assert upper[-1] == pytest.approx(exact, rel=2e-6)


@given(st.integers(0, 10_000), st.sampled_from(STRATEGIES), st.sampled_from(ALTERNATIVES))
def test_both_criteria_hold_when_both_are_given(seed, strategy, alternative):
    line, t = random_line(seed)
    result = run(line, t, precision=0.05, alpha=0.3, strategy=strategy, alternative=alternative)
    assert result.pvalue_upper[0] - result.pvalue_lower[0] < 0.05
    assert result.reject[0] == (pvalue_from(plain_cdf(line), t, alternative) < 0.3)


def test_a_stretch_thinner_than_the_nudge_is_not_stepped_over():
    line = KnownLine([0.5, 0.5 + 1e-8, 9.0], [False, True, False, True])
    expected = stats.norm.sf(10) / (1e-8 * stats.norm.pdf(0.5) + stats.norm.sf(9))
    assert run(line, 10.0).pvalue[0] == pytest.approx(expected, rel=1e-5, abs=0)


def test_max_iter_warns_and_says_so():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        result = run(*random_line(0), max_iter=2)
    assert (result.n_iter[0], result.converged[0]) == (2, False)
    assert "max_iter" in repr(result)


@pytest.mark.parametrize(("t", "reach"), [(2.0, 20), (-33.0, 43)])
def test_exhaustive_covers_the_papers_range(t, reach):
    line = KnownLine(np.arange(-60.5, 61).tolist(), [True] * 123)
    assert run(line, t, method="exhaustive").searched[0].tolist() == [[-reach - 0.5, reach + 0.5]]


def test_a_statistic_on_the_edge_of_its_truncation_set_is_not_called_significant():
    with pytest.warns(UserWarning, match="exact tie"):
        result = run(KnownLine([1.0, 2.0], [False, True, False]), 2.0)
    assert (result.pvalue[0], result.converged[0]) == (1, False)


def test_a_rule_that_disowns_the_observed_data_is_refused():
    with pytest.raises(RuntimeError, match="another selection"):
        run(KnownLine([1.0], [True, False]), 2.0)


def test_the_papers_worked_example_of_theorem_2():
    known = (Hypothesis("h", None, 1.244), [(1.106, 1.351)], complement([(-20.0, 20.0)]))
    assert shift_bounds(0.975, *known, guess=0.0) == pytest.approx((-25.09, -9.525), rel=2e-3)
    assert shift_bounds(0.025, *known, guess=0.0) == pytest.approx((10.80, 35.67), rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_intervals_resume_a_search_that_stopped_early(seed):
    line, t = random_line(seed)
    line.matches[0] = line.matches[-1] = True
    interval = run(line, t, alpha=0.5).confidence_interval(0.9)
    for level, bounds in ((0.95, interval.low_bounds[0]), (0.05, interval.high_bounds[0])):
        end = optimize.brentq(lambda shift, level=level: plain_cdf(line, shift)(t) - level, -9, 9)
        assert bounds[0] - 1e-8 <= end <= bounds[1] + 1e-8
        assert bounds[1] - bounds[0] < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_the_corrected_estimate_makes_the_statistic_its_laws_median(seed):
    line, t = random_line(seed)
    (estimate,) = run(line, t, alpha=0.5).corrected_estimate()
    assert plain_cdf(line, estimate)(t) == pytest.approx(0.5, abs=1e-6)
