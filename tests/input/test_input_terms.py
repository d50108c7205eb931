"""Terms that use other rows, or allow for missing values, equal the same column computed beforehand."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import assert_same_fit, build, draw, fit
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import ordinal_wts, select


@pytest.fixture
def gaps():
    """Stacked by visit, with gaps in the response and in x, and an index that is not the row number."""
    data = draw().sort_values("time", kind="stable")
    return data.assign(y=data["y"].mask(data.index % 7 == 1), x=data["x"].mask(data.index % 9 == 2))


def lagged(values, ids):
    return values.groupby(ids).shift(fill_value=0)


def filled(values):
    return values.fillna(values.median())


def high(values):
    return values > 0


def quietly(data, formula, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has no value in", ValueWarning)
        return ordinal_wts(formula, "id", data, time="time", **options)


@pytest.mark.parametrize(
    "term",
    [
        "x.groupby(id).shift(fill_value=0)",
        "x.groupby(id).shift()",
        "y.groupby(id).shift()",
        "x - x.groupby(id).shift()",
        "x.groupby(id).diff()",
        "x.groupby(id).cumsum()",
        "x.groupby(id).ffill()",
        "x.groupby(id).transform('mean')",
        "x.groupby(id).transform('first')",
        "x - x.groupby(id).transform('mean')",
        "x.groupby(id).rolling(2, min_periods=1).mean().droplevel(0)",
        "x.rank()",
        "x - x.mean()",
        "x.fillna(0)",
        "x.fillna(g)",
        "x.replace(np.nan, 3)",
        "np.where(np.isnan(x), 2, x)",
        "np.where(g == 1, x, 0)",
        "x.where(g == 1, 0)",
        "1.0 * x.isna()",
        "np.nan_to_num(x)",
        "lagged(x, id)",
        "filled(x)",
    ],
)
@pytest.mark.parametrize("dtypes", [pd.DataFrame, pd.DataFrame.convert_dtypes])
@pytest.mark.slow
def test_a_term_is_computed_before_rows_go(gaps, term, dtypes):
    column = pd.Series(eval(term, globals(), dict(gaps.items())), gaps.index)
    used = column.notna() & gaps["y"].notna()
    model = quietly(dtypes(gaps), f"y ~ I({term})")
    assert_array_equal(model.data.row_labels, gaps.index[used])
    assert_allclose(model.exog[:, 0], column[used])


@pytest.mark.parametrize(
    "term",
    [
        "I(x > 0)",
        "C(x > 0)",
        "high(x)",
        "np.where(x > 0, 1, 0)",
        "I(np.where(g == 1, x, -1) > 0)",
        "x.isin(x[x > 0])",
        "np.digitize(x, [0])",
        "np.ceil(x).astype(int)",
        "x.map(lambda value: 'up' if value > 0 else 'down')",
        "I(g.fillna(0) * (x > 0))",
        "I(x.replace(99, np.nan) > 0)",
        "I(x > np.percentile(x, 0))",
    ],
)
def test_a_missing_value_does_not_pass_for_false(gaps, term):
    model = quietly(gaps, f"y ~ {term}")
    assert_array_equal(model.data.row_labels, gaps.dropna().index)


@pytest.mark.parametrize("transform", ["center({})", "standardize({})", "bs({}, df=4)", "cr({}, df=3)[:, 1:]"])
def test_transforms_learn_from_the_rows_used(gaps, transform):
    gaps = gaps.assign(age=gaps["id"].mask(gaps["y"].isna(), 200), lag=gaps["x"].groupby(gaps["id"]).shift())
    formula = f"y ~ {transform.format('np.asarray(age)')} + {transform.format('np.asarray({})')}"
    expected = patsy.dmatrices(formula.format("lag"), gaps.dropna(subset=["y", "lag"]))[1][:, 1:]
    assert_allclose(quietly(gaps, formula.format("x.groupby(id).shift()")).exog, expected, atol=1e-12)


def test_the_subset_comes_first_and_zero_weights_last(gaps):
    formula, late = "y ~ x.groupby(id).shift(fill_value=0)", gaps["time"] != 1
    assert_allclose(quietly(gaps, formula, subset=late).exog, quietly(gaps[late], formula).exog)
    whole = gaps.assign(lag=lagged(gaps["x"], gaps["id"]))[late]
    assert_allclose(quietly(gaps, formula, weights=1.0 * late).exog, quietly(whole, "y ~ lag").exog)


@pytest.mark.slow
def test_a_lag_sees_the_rows_that_another_candidate_drops():
    data = draw().assign(z=lambda d: d["id"].mask(d.index % 5 == 0), lag=lambda d: lagged(d["x"], d["id"]))
    tables = [
        select([f"y ~ {lag}", "y ~ z"], "id", data, cov_structs="exchangeable").table
        for lag in ("lag", "x.groupby(id).shift(fill_value=0)")
    ]
    assert_allclose(tables[0]["cl1bic"], tables[1]["cl1bic"])


def test_a_row_that_is_not_used_may_hold_anything(gaps):
    text = gaps["id"].astype(str).mask(gaps["y"].isna(), "not seen")
    assert_same_fit(fit(gaps.assign(age=text), "y ~ age.astype(float)"), fit(gaps.assign(age=gaps["id"]), "y ~ age"))


def test_missing_raise_lets_a_term_fill_its_gaps(gaps):
    gaps = gaps.dropna(subset="y")
    assert len(build(gaps, "y ~ x.fillna(0)", missing="raise").endog) == len(gaps)
    with pytest.raises(ValueError, match=r"missing in x.shift\(\)"):
        build(gaps, "y ~ x.shift()", missing="raise")


def test_a_look_up_in_a_table_stays_with_its_row(data):
    table = pd.Series([5.0, 1.0, 2.0, 9.0], [3, 1, 0, 2])
    model = ordinal_wts("y ~ table[time]", "id", data)
    assert_allclose(model.exog[:, 0], data["time"].map(table))


def test_new_rows_may_have_the_gaps_that_a_term_fills(gaps):
    results = fit(gaps, "y ~ x.fillna(0) + x.isna() + g")
    by_hand = gaps.assign(zero=gaps["x"].fillna(0), gap=gaps["x"].isna())
    assert_allclose(results.predict(gaps), fit(by_hand, "y ~ zero + gap + g").predict(by_hand))
    assert results.predict({"x": [np.nan], "g": [np.nan]}).isna().all(axis=None)


@pytest.mark.parametrize(
    "term",
    ["x.groupby(id).shift(fill_value=0)", "x.groupby(id).ffill()", "x.fillna(x.mean())", "rare.groupby(id).cummax()"],
)
def test_a_term_over_rows_keeps_its_values_and_refuses_new_ones(gaps, term):
    gaps["rare"] = 1.0 * ((gaps["id"] % 5 == 0) & (gaps["time"] == 1))
    results = quietly(gaps, f"y ~ g * {term}").fit()
    by_hand = fit(gaps.assign(column=eval(term, dict(gaps.items()))), "y ~ g * column")
    assert_allclose(*(each.get_prediction(at={"g": [0, 1]}).summary_frame() for each in (results, by_hand)))
    with pytest.raises(ValueError, match="uses other rows"):
        results.predict(gaps)
    with pytest.raises(ValueError, match="uses other rows"):
        results.get_prediction(at={term.split(".")[0]: 0})
