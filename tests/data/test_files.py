"""Tables as files and spreadsheets deliver them: read rightly, or answered with the cause."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from sklearn_si import SelectiveStepwiseRegressorCV

N = 200
rng = np.random.default_rng(0)
VALUES = rng.integers(20, 80, N)
FRAME = pd.DataFrame(
    {"age": VALUES, "dose": rng.normal(size=N).round(2), "town": rng.choice(["u", "v", "w"], N)}
)
y = pd.Series(0.05 * VALUES + rng.normal(size=N), name="y")
FILE = FRAME.assign(y=y).to_csv(index=False, lineterminator="\n")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fit_text(values):
    return Stepwise().fit(FRAME.assign(odd=np.resize(values, N)), y)


def fit_file(text, **options):
    table = pd.read_csv(io.StringIO(text), **options)
    return Stepwise(1).fit(table.iloc[:, :-1], table.iloc[:, -1])


@pytest.mark.parametrize(
    "form",
    [
        *("USD {}", "R$ {}", "₹{}", "Rs.{}", "{} zł", "CHF {}.-", "kr {},50", "US${}k"),
        *("{} sq ft", "{} m2", "{} m²", "{}°C", "{} kilometres per hour", "{}円", "{} mg/100 ml"),
        *("'{}", ' "{}"', '="{}"', "–{}", "±{}", "\u200e{}", "{}\u00a0000", "5 ft {} in", "{} 1/2"),
    ],
)
def test_numbers_with_any_unit_sign_or_currency_are_refused(form):
    with pytest.raises(ValueError, match=r"'odd' is text but looks like numbers"):
        fit_text([form.format(value) for value in VALUES])


@pytest.mark.parametrize(
    "form",
    ["Jan-{}", "3/19{}", "March 19{}", "Q1 19{}", "19{}-W05", "19{}年3月", "Mon, 3 Feb 19{} 9:30"],
)
def test_dates_in_any_form_are_refused(form):
    with pytest.raises(ValueError, match="'odd' holds dates"):
        fit_text([form.format(value) for value in VALUES])


@pytest.mark.parametrize("form", ["about {}", "THB {}.50", "janv.-{} "])
def test_a_number_after_an_unknown_word_gets_a_warning(form):
    with pytest.warns(UserWarning, match=r"'odd'.*looks like numbers.*factor with \d+ levels"):
        fit_text([form.format(value) for value in VALUES * 3])


@pytest.mark.parametrize(
    "levels",
    [
        [f"site {k}" for k in range(1, 31)],
        [f"S{k:03}" for k in range(5, 150, 7)],
        [f"S{k}" for k in range(101, 121)],
        [f"{k}-{k + 4}" for k in range(0, 85, 5)] + ["85+"],
        [f"({k}, {k + 5}]" + " y" for k in range(0, 85, 5)],
        [f"{k}. {name * 3}" for k, name in enumerate("abcdefghijklmnop")],
        [f"{row}{k}" for row in "ABCDEFG" for k in range(1, 6)],
        ["5 mg", "10 mg", "20 mg"],
        ["January", "May", "June"],
    ],
    ids=lambda levels: levels[1],
)
def test_labels_with_digits_stay_factors(levels):
    model = Stepwise(1, keep=["odd"]).fit(FRAME.assign(odd=np.resize(levels, N)), y)
    assert sum(name.startswith("odd[") for name in model.coef_by_name_) == len(levels)


def test_every_unusable_text_column_is_named():
    with pytest.raises(ValueError, match=r"'cost'.*looks like numbers.*'day'"):
        Stepwise().fit(FRAME.assign(cost=[f"${v}" for v in VALUES], day="2020-01-01"), y)


@pytest.mark.parametrize(
    "twin",
    [
        *("São  Paulo", "São\u00a0Paulo", "SãoPaulo", "São Paulo\u200b", "\ufeffSão Paulo"),
        *("Sa\u0303o Paulo", "São Pau\u00adlo", "São Paulo\ufe0f", "\x1b[1mSão Paulo\x1b[0m"),
    ],
)
def test_levels_that_look_the_same_are_shown_apart(twin):
    with pytest.warns(UserWarning, match="invisible") as caught:
        fit_text(["São Paulo", twin, "Rio"])
    assert ascii(twin) in str(caught[0].message)


def test_an_invisible_level_is_a_missing_value():
    with pytest.raises(ValueError, match=r"missing values.*na_values=\['\\u200b'\]"):
        fit_text(["a", "\u200b", "b"])


@pytest.mark.parametrize("name", ["y", "sample_weight", "groups"])
def test_rows_in_another_order_are_refused(name):
    X = FRAME.sort_values("dose")
    given = {"y": y, "sample_weight": y.abs(), "groups": FRAME["age"]}
    arguments = {key: value.loc[X.index] for key, value in given.items()}
    with pytest.raises(ValueError, match=rf"different orders.*{name}\.loc\[X\.index\]"):
        SelectiveStepwiseRegressorCV().fit(X, **arguments | {name: given[name][::-1]})


def test_an_index_that_may_have_been_reset_gets_a_warning():
    with pytest.warns(UserWarning, match="different orders.*by position"):
        Stepwise(1).fit(FRAME.sort_values("dose"), y)
    with pytest.warns(UserWarning, match="different indexes.*by position"):
        model = Stepwise(1).fit(FRAME[5:].reset_index(drop=True), y[5:])
    assert_allclose(model.coef_, Stepwise(1).fit(FRAME[5:], y[5:]).coef_)


def test_integer_labels_keep_their_names_and_warn_if_those_mislead():
    assert Stepwise(1).fit(FRAME.set_axis([0, 1, 2], axis=1), y).test().features.tolist() == ["x0"]
    shifted = FRAME.set_axis([1, 2, 3], axis=1)
    with pytest.warns(UserWarning, match=r"labelled 1 is x0.*rename\(columns=str\)"):
        assert Stepwise(1).fit(shifted, y).test().features.tolist() == ["x0"]
    assert Stepwise(1).fit(shifted.rename(columns=str), y).test().features.tolist() == ["1"]


@pytest.mark.parametrize("library", ["pandas", "nullable", "objects", "polars"])
def test_the_advice_on_missing_values_works(library):
    X = FRAME.assign(pool=np.nan, town=FRAME["town"].mask(VALUES == 30))
    X.loc[[0, 7], "dose"] = np.nan
    if library == "nullable":
        X = X.convert_dtypes()
    elif library != "pandas":
        X = X.astype(object).where(X.notna(), None)
        X = pl.DataFrame(X.to_dict("list")) if library == "polars" else X
    with pytest.raises(ValueError, match=r"'dose' \(2 rows\), 'town' .*'pool' \(200") as caught:
        Stepwise().fit(X, y)
    assert "Drop the columns ['pool']" in str(caught.value)
    X = X[["age", "dose", "town"]]
    count, rows, imputer = re.search(
        r"the (\d+) complete.* which are (.*), or fill the gaps with (.*\))\.", str(caught.value)
    ).groups()
    complete = eval(rows, {"X": X, "pl": pl}).to_numpy()
    assert complete.sum() == int(count)
    kept = X.filter(complete) if library == "polars" else X[complete]
    assert Stepwise(1).fit(kept, y[complete]).test().features.tolist() == ["age"]
    model = Stepwise(1).fit(eval(imputer, {"X": X, "pl": pl}), y)
    assert model.test().features.tolist() == ["age"]


def test_an_imputer_that_loses_the_frame_is_answered_with_set_output():
    with pytest.raises(ValueError, match="set_output"):
        make_pipeline(SimpleImputer(strategy="most_frequent"), Stepwise()).fit(FRAME, y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace(",", ";"), "no columns.*separator"),
        (FILE.replace(",", "\t"), "no columns.*separator"),
        ("Report,,,\n,,,\n" + FILE, "title.*skiprows"),
        (FILE.replace("\n", "\nyears,mg,-,kg\n", 1), "second header"),
        (FILE + ",,,\n", "empty in 1 row"),
        (FILE + "40,0.5,u,#DIV/0!\n", "Correct '#DIV/0!'"),
    ],
    ids=["semicolons", "tabs", "title", "units", "spacer", "error cell"],
)
def test_a_misread_file_is_answered_with_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        fit_file(text)


def test_a_row_of_totals_gets_a_warning():
    with pytest.warns(UserWarning, match="last row holds the totals"):
        fit_file(FILE + f"{VALUES.sum()},{FRAME['dose'].sum():.2f},Total,{y.sum()}\n")


def test_a_file_without_a_header_gets_a_warning():
    with pytest.warns(UserWarning, match="header=None"):
        fit_file(FILE.partition("\n")[2])
    with warnings.catch_warnings(action="error"):
        Stepwise(1).fit(pd.DataFrame(rng.normal(size=(N, 3)), columns=["0", "1", "2"]), y)


def test_two_labels_in_y_point_to_the_classifier():
    with pytest.raises(ValueError, match="SelectiveStepwiseClassifier"):
        Stepwise().fit(FRAME, np.where(y > 2, "yes", "no"))
