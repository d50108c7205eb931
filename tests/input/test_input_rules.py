"""A term is judged by its calls and its variables, never by its spelling or by the rows that happen to be there."""

import datetime
import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import patsy
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from panels import assert_same_fit, build, draw, fit
from scipy import interpolate, stats
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from statsmodels_wts import (
    WeightedScoresCount,
    WeightedScoresNominal,
    WeightedScoresOrdinal,
    WeightedScoresResults,
    all_subsets,
)

shift = 2  # a constant, whatever pandas calls its lag
REFERENCE = pd.Series([1.0, 2.0, 6.0])


def filled(values):
    middle = values.median()
    return values.fillna(middle)


def filled_if_needed(values):
    if values.isna().any():
        values = values.fillna(values.mode()[0])
    return values


def filled_in_arm(values, arms):
    return values.fillna(values.groupby(arms).transform("median"))


def capped(values):
    return values.clip(upper=values.quantile(0.99))


def in_tens(values):
    is_large = values.sum() > 10**9
    return values / 10 if is_large else values


def checked_log(values):
    if values.min() <= 0:
        raise ValueError("not positive")
    return np.log(values)


def centred(values, centre=None):
    if centre is None:
        centre = values.mean()
    return values - centre


def rank(values):
    return values.map({1: 0, 2: 0, 3: 1, 4: 5, 5: 7})


def transform(values):
    return values + shift > 5


def lagged(values):
    return values.shift(shift, fill_value=0)


def by_reference(values):
    return values - REFERENCE.mean()


NAMES = globals() | {"middle": np.nanmedian, "stats": stats, "bins": 2, "typed": eval("lambda v: v.fillna(v.median())")}


@pytest.fixture
def frame():
    data = draw()
    return data.assign(b=1 + data["id"] % 5, arm=np.where(data["id"] % 3, "drug", "placebo"))


@pytest.mark.parametrize(
    "term",
    [
        "b.fillna(b.median())",
        "b.fillna(middle(b))",
        "arm.fillna(arm.mode()[0])",
        "b.fillna(b.groupby(g).transform('median'))",
        "np.minimum(b, b.max())",
        "center(b.clip(upper=np.quantile(b, 1)))",
        "pd.cut(b, bins, labels=False)",
        "pd.qcut(x, 2, labels=False)",
        "stats.zscore(x)",
        "filled(b)",
        "filled_if_needed(b)",
        "filled_in_arm(b, g)",
        "filled_in_arm(x, id)",
        "capped(x)",
        "centred(b)",
        "typed(b)",
    ],
)
def test_a_term_that_uses_other_rows_is_refused_for_new_ones(frame, term):
    with pytest.raises(ValueError, match="uses other rows"):
        fit(frame, f"y ~ {term}", eval_env=NAMES).predict(frame[:3])


@pytest.mark.parametrize(
    "term",
    [
        "checked_log(b)",
        "in_tens(b)",
        "centred(b, 3)",
        "rank(b)",
        "by_reference(b)",
        "I(b - REFERENCE.median())",
        "I(sum([b, x]))",
        "np.max([b, 5 * x], 0)",
        "np.column_stack([b, x]).mean(1)",
        "pd.concat([b, x], axis=1).sum(axis=1)",
        "np.abs(x.values[:, None] - [-1, 0]).min(1)",
        "np.nansum(x.values[:, None] > [-0.5, 0], -1)",
        "arm.str.count('e')",
        "arm.map(lambda label: max(label))",
        "pd.cut(b, [0, 2, 9])",
        "C(b, Treatment(b.max()))",
        "bs(x, knots=np.quantile(x, [0.5]))",
    ],
)
def test_a_term_that_takes_each_row_by_itself_predicts_as_it_fitted(frame, term):
    results, rows = fit(frame, f"y ~ {term}", eval_env=NAMES), frame[frame["b"] > 3]
    assert_allclose(results.predict(rows), results.predict().loc[rows.index])


def test_the_names_in_a_function_do_not_keep_a_row_with_a_gap(frame):
    gaps = frame.assign(b=frame["b"].mask(frame["id"] < 4))
    curved = eval("lambda v: interpolate.interp1d([0, 6], [0, 1])(v) > 0.6", {"interpolate": interpolate})
    for function in transform, curved:
        assert_same_fit(fit(gaps, "y ~ f(b)", eval_env={"f": function}), fit(gaps.dropna(), "y ~ I(b > 3)"))


def test_a_lag_keeps_a_row_with_a_gap_though_a_global_has_its_name(frame):
    gaps = frame.assign(x=frame["x"].iloc[:-2])
    assert_same_fit(fit(gaps, "y ~ lagged(x)", eval_env=NAMES), fit(gaps.assign(lag=lagged(gaps["x"])), "y ~ lag"))


def through(function):
    return lambda values: function(values)


@pytest.mark.parametrize("outer", [lambda values: filled(values), through(filled), through(through(filled))])
def test_rows_that_a_helper_would_fill_are_not_lost_in_silence(frame, outer):
    gaps = frame.assign(b=frame["b"].mask(frame["id"] < 4))
    with pytest.warns(ValueWarning, match=r"outer\(b\) loses the rows in which b is missing. If filled"):
        assert fit(gaps, "y ~ outer(b)", eval_env={"outer": outer}).nobs == len(gaps.dropna())
    assert fit(frame, "y ~ outer(b)", eval_env={"outer": outer}).notes == fit(frame, "y ~ b").notes


@pytest.mark.parametrize(
    "script",
    [
        "from math import isnan\ndef outer(v): return [3 if isnan(one) else one for one in v]",
        "def fillna(v): return v.fillna(3)\ndef outer(v): return fillna(v)",
    ],
)
def test_a_global_with_the_name_of_a_method_that_fills_keeps_no_row(frame, script):
    exec(script, names := {})
    gaps = frame.assign(b=frame["b"].mask(frame["id"] < 4))
    with pytest.warns(ValueWarning, match="loses the rows in which b is missing"):
        assert fit(gaps, "y ~ outer(b)", eval_env=names).nobs == len(gaps.dropna())


@pytest.mark.parametrize("term", ["np.log(filled(x) ** 2 + b)", "outer(b)"])
def test_a_helper_that_would_not_fill_a_gap_gets_no_warning(frame, term):
    gaps = frame.assign(b=frame["b"].mask(frame["id"] < 4))
    names = NAMES | {"outer": through(lambda values: values.where(values.isna(), 2 * values))}
    assert len(build(gaps, f"y ~ {term}", eval_env=names).endog) == len(gaps.dropna())


@pytest.mark.parametrize("name", ["power", "square", "map", "where", "mask", "Poly", "isin", "groupby", "isna", "a*b"])
@pytest.mark.slow
def test_the_name_of_a_column_changes_no_number_and_no_warning(frame, name):
    column, named = f"`{name}`", frame.rename(columns={"b": name})
    assert_allclose(build(named, f"y ~ I({column}.astype(str) > '3')").exog[:, 0], frame["b"] > 3)
    with pytest.warns(ValueWarning, match="holds 999"):
        build(named.assign(**{name: frame["b"].mask(frame["id"] == 0, 999)}), f"y ~ {column}")
    with pytest.warns(SpecificationWarning, match="missing in"):
        build(named, f"y ~ I({column}.replace(5, np.nan) > 2)")
    build(named.assign(**{name: np.array(["low", "medium", "high"])[frame["id"] % 3]}), f"y ~ C({column})")
    assert all_subsets(f"y ~ C({column}) + x", keep=name)[0] == f"y ~ C(Q({name!r}))"


def test_a_constant_is_not_read_as_code(frame):
    labels = frame.assign(arm=frame["arm"].replace("drug", "Poly ** map"))
    build(labels, "y ~ C(arm, Treatment('Poly ** map'))")
    term = "I((arm == 'Poly ** map') * (b.astype(str) == '2'))"
    assert_allclose(build(labels, f"y ~ {term}").exog[:, 0], (frame["arm"] == "drug") & (frame["b"] == 2))


@pytest.mark.parametrize(
    "term", ["n * n * n", "n ** 3", "n.pow(3)", "np.square(n) * n", "(n + 0).abs() ** 3", "n ** -1"]
)
def test_whole_numbers_do_not_overflow(frame, term):
    large = frame["b"] * 10**7
    assert_allclose(build(frame.assign(n=large), f"y ~ I({term})").exog[:, 0], eval(term, {"n": 1.0 * large, "np": np}))


def test_whole_numbers_that_fit_stay_whole(frame):
    formula = "y ~ C(1000 * b ** 2)"
    assert build(frame, formula).exog_names[:4] == patsy.dmatrices(formula, frame)[1].design_info.column_names[1:]


@pytest.mark.parametrize(
    "zone",
    [
        tz.tzoffset(None, -14_400),
        tz.tzutc(),
        tz.tzlocal(),
        tz.gettz("America/New_York"),
        datetime.timezone(datetime.timedelta(hours=5.5), "ward"),
        "Europe/London",
    ],
    ids=str,
)
@pytest.mark.slow
def test_dates_in_any_zone_predict_as_they_fitted(frame, zone):
    try:
        dates = (pd.Timestamp("2020-01-01 23:00") + pd.to_timedelta(70 * frame["time"], unit="D")).dt.tz_localize(zone)
    except AttributeError:
        pytest.skip("this pandas cannot put dates in this zone")
    for formula in "y ~ C(when)", "y ~ when.dt.day":
        results = fit(frame.assign(when=dates), formula)
        results.save(file := io.BytesIO())
        loaded = WeightedScoresResults.load(io.BytesIO(file.getvalue()))
        for typed in dates, dates.dt.tz_convert("Asia/Tokyo"), dates.dt.tz_localize(None):
            assert_allclose(loaded.predict({"when": typed}), results.predict())


@pytest.mark.parametrize("role", ["weights", "offset", "exposure", "time", "cluster"])
@pytest.mark.slow
def test_a_series_may_hold_rows_that_the_frame_lacks(frame, role):
    values = {"time": frame["time"], "cluster": frame["id"] // 2}.get(role, frame["b"]).sample(frac=1, random_state=0)
    later, model = frame[frame["time"] > 0], WeightedScoresCount
    expected = model.from_formula("y ~ x", "id", later.assign(own=values), **{role: "own"}).fit()
    found = model.from_formula("y ~ x", frame["id"], later, **{role: values}).fit()
    assert_same_fit(found, expected)
    assert_same_fit(model(later["y"], later[["x"]], frame["id"], **{role: values}).fit(), expected)
    if role in ("offset", "exposure"):
        assert_allclose(found.predict(later, **{role: values}), expected.predict())


def test_a_longer_series_in_a_formula_is_a_variable_unless_it_is_summarised(frame):
    later, names = frame[frame["time"] > 0], {"score": frame["b"][::-1]}
    found = build(later, "y ~ np.log(score) + I(x - score.mean())", eval_env=names | {"np": np})
    assert_allclose(found.exog[:, 0], np.log(later["b"]))
    with pytest.raises(ValueError, match="index of weights does not match"):
        build(later, weights=frame["b"].set_axis(frame.index + 100))


def test_a_repeated_index_is_matched_only_in_its_own_order(frame):
    indexed = frame.set_index(frame["id"].rename(None))
    some = indexed[indexed["id"] > 9]
    assert_same_fit(fit(some, weights=indexed["b"]), fit(some, weights="b"))
    with pytest.raises(ValueError, match="index of weights does not match"):
        build(indexed, weights=frame["b"])


@pytest.mark.parametrize(
    "options", [{"link": "log"}, {"link": "tobit"}, {"cov_struct": "ar2"}, {"cov_struct": "nonstationary"}], ids=str
)
def test_another_method_is_not_taken_for_a_slip(frame, options):
    with pytest.raises(ValueError, match=r"not known\. Choose from"):
        WeightedScoresOrdinal(frame["y"], frame["x"], frame["id"], **options)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("cbind(y, 5 - y) ~ x", "a row for each trial"),
        ("y ~ ns(x, 5)", r"cr\(x, 5, constraints"),
        ("y ~ log(b, 2)", "compute the term as a column"),
        ("y ~ var(x)", "compute the term as a column"),
    ],
)
def test_advice_on_a_function_of_r_keeps_the_analysis(frame, formula, advice):
    with pytest.raises(ValueError, match=advice):
        build(frame, formula)


@pytest.mark.parametrize("contrast", ["Treatment(2)", "contrast=Treatment(reference=2)", "Sum"])
def test_a_contrast_on_the_left_is_refused_and_levels_give_the_reference(frame, contrast):
    with pytest.raises(ValueError, match=r"levels=.*reference first"):
        WeightedScoresNominal.from_formula(f"C(y, {contrast}) ~ x", "id", frame)
    assert WeightedScoresNominal.from_formula("C(y, levels=[2, 0, 1, 3]) ~ x", "id", frame).levels == [2, 0, 1, 3]


def risk(b, x):
    if b.isna().all():
        raise ValueError("b is empty")
    return 1 * (b > 3) + 1 * (x.fillna(0) > 0)


def n_codes(codes):
    return codes.str.split(";").explode().groupby(level=0).size()


def test_a_function_that_compares_gaps_which_it_does_not_fill_gets_a_warning(frame):
    frame.loc[:4, "x"] = np.nan
    assert fit(frame, "y ~ risk(b, x)", eval_env=globals()).nobs == len(frame)
    with pytest.warns(SpecificationWarning, match="compares b, which is missing in 7 row"):
        fit(frame.assign(b=frame["b"].iloc[7:]), "y ~ risk(b, x)", eval_env=globals())


@pytest.mark.parametrize(
    ("function", "column", "warns"),
    [
        ("np.where(v > 3, 1, 0) + x.fillna(0)", "b", True),
        ("np.select([3 < v], [1], 0) + x.fillna(0)", "b", True),
        ("(v != 'drug') + x.fillna(0)", "arm", True),
        ("np.where(v.isna(), 2, v > 3)", "b", False),
        ("np.where(np.isnan(v), 2, v > 3)", "b", False),
        ("(v > 3) & pd.notna(v)", "b", False),
        ("v.fillna(3) > 3", "b", False),
        ("v.clip(2, 4).fillna(3)", "b", False),
        ("np.fmax(v, 2)", "b", False),
    ],
)
def test_a_compared_gap_is_found_in_a_function_that_has_no_source(frame, function, column, warns):
    gaps, names = frame.assign(v=frame[column].iloc[7:]), {"f": eval(f"lambda v, x: {function}")}
    with pytest.warns(SpecificationWarning, match="compares v, which is missing in 7") if warns else nullcontext():
        assert len(build(gaps, "y ~ f(v, x)", eval_env=names).endog) == len(frame)


@pytest.mark.parametrize(
    "term", ["b.replace([np.nan], 3)", "b.add(0, fill_value=3)", "b.apply(lambda v: 3 if pd.isna(v) else v)"]
)
def test_other_ways_to_fill_gaps_keep_the_rows(frame, term):
    gaps = frame.assign(b=frame["b"].iloc[7:])
    expected = fit(gaps.fillna({"b": 3}), "y ~ b").params
    assert_allclose(fit(gaps, f"y ~ I({term})", eval_env=globals()).params, expected)


def test_a_function_may_take_a_row_apart_and_gather_it_again(frame):
    frame["codes"] = np.where(frame["x"] > 0, "a;b", "a")
    results = fit(frame, "y ~ n_codes(codes)", eval_env=globals())
    assert_allclose(results.predict(frame[:1]), results.predict()[:1])
