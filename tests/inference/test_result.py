import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes

from sklearn_si import SelectiveStepwiseRegressor
from sklearn_si.inference._multiplicity import benjamini_hochberg, holm
from sklearn_si.inference._table import format_pvalue

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)


@pytest.fixture(scope="module")
def model():
    return SelectiveStepwiseRegressor(5, sigma=54.15).fit(X, y)


def test_the_table_sets_naive_beside_selective_and_states_its_grounds(model):
    lines = str(
        model.test(features=["sex", ["s1", "sex"]], alpha=0.05, precision=1e-6)
    ).splitlines()
    assert " ".join(lines[2].split()) == "sex -14.14 5.341 -2.648 0.0081 0.6886 [-32.56, 148.1] no"
    assert " ".join(lines[3].split()) == "s1 + sex 4.205 1.4e-04 0.6665 no"
    for phrase in ("selected set", "sigma = 54.15, as given", "is exact", "upper tail"):
        assert phrase in " ".join(lines[5:])


def test_names_stay_text_in_html():
    named = X.rename(columns={"bmi": "<script>alert(1)</script>"})
    page = SelectiveStepwiseRegressor(1).fit(named, y).test()._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_the_frame_holds_the_fields(model):
    result = model.test(alpha=0.05)
    frame = result.to_frame(0.9)
    assert frame.index.tolist() == ["sex", "bmi", "bp", "s1", "s5"]
    assert_array_equal(frame["reject"], result.pvalue < 0.05)
    assert_array_equal(frame["ci_low"], result.confidence_interval(0.9).low)


def test_a_result_is_frozen_even_by_its_intervals(model):
    result = model.test(precision=0.01)
    before = pickle.dumps(result)
    result.confidence_interval()
    assert pickle.dumps(result) == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = None
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(before).pvalue[0] = 0


def test_intervals_agree_with_equal_tailed_pvalues(model):
    result = model.test(features=["bp"], alternative="equal-tailed")
    assert_allclose(result.confidence_interval(1 - result.pvalue[0]).low, 0, atol=1e-5)


def test_bad_arguments(model):
    with pytest.raises(ValueError, match="confidence_level"):
        model.test().confidence_interval(95)
    with pytest.raises(ValueError, match="'holm', 'bh'"):
        model.test().adjusted_pvalues("bonferroni")


def test_adjustments_match_their_definitions(model):
    pvalues = np.array([0.04, 0.01, 0.03, 0.6, 0.005])
    assert_allclose(holm(pvalues), [0.09, 0.04, 0.09, 0.6, 0.025])
    assert_allclose(benjamini_hochberg(pvalues), [0.05, 0.025, 0.05, 0.6, 0.025])
    result = model.test(features=["bmi", "sex"])
    assert_allclose(result.adjusted_pvalues(), result.pvalue * [2, 1])


@pytest.mark.parametrize(
    ("log_pvalue", "text"),
    [
        (0.0, "1.0000"),
        (np.log(9.97e-5), "1.0e-04"),
        (-1000 * np.log(10) + np.log(2.5), "2.5e-1000"),
    ],
)
def test_tiny_pvalues_are_never_shown_as_zero(log_pvalue, text):
    assert format_pvalue(log_pvalue) == text


def test_two_jobs_give_identical_results_and_a_progress_bar(model, capsys):
    result = SelectiveStepwiseRegressor(5, sigma=54.15, n_jobs=2, verbose=True).fit(X, y).test()
    assert result.to_frame().equals(model.test().to_frame())
    assert "5/5" in capsys.readouterr().err
