"""Every form of the same data gives the same fit."""

from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from panels import assert_same_fit, build, fit, text_of

from statsmodels_wts import Autoregressive, Exchangeable, WeightedScoresOrdinal, ordinal_wts

WORDS = ["poor", "fair", "good", "best"]
DAY = pd.Timedelta(days=1)
START = pd.Timestamp("2020-02-27")


def ordered(codes, labels):
    return pd.Categorical.from_codes(codes, labels, ordered=True)


FORMS = {
    "stacked by visit": lambda d: d.sort_values("time"),
    "duplicate index": lambda d: d.set_axis(d["id"].to_numpy()),
    "text index": lambda d: d.set_axis([f"r{i}" for i in d.index]).sample(frac=1, random_state=0),
    "multi-level index": lambda d: d.set_index(["id", "time"], drop=False),
    "text ids": lambda d: d.assign(id="p" + d["id"].astype(str)),
    "mixed ids": lambda d: d.assign(id=[i if i % 2 else f"p{i}" for i in d["id"]]),
    "float ids": lambda d: d.assign(id=d["id"] / 7),
    "huge ids": lambda d: d.assign(id=d["id"] + 2**62),
    "decimal ids": lambda d: d.assign(id=[Decimal(10**17 + i) for i in d["id"].tolist()]),
    "differences of times": lambda d: d.assign(time=(d["id"] * 1.1 + d["time"] / 10) - d["id"] * 1.1),
    "date ids": lambda d: d.assign(id=START + d["id"] * DAY),
    "categorical ids": lambda d: d.assign(id=pd.Categorical(d["id"], np.arange(99, -1, -1))),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "small types": lambda d: d.astype({"y": "uint8", "time": "int8", "g": "uint8"}),
    "string columns": lambda d: d.astype({"id": "string", "y": "string[pyarrow]", "time": str}),
    "negative response": lambda d: d.assign(y=d["y"] - 3),
    "spaced response": lambda d: d.assign(y=d["y"] ** 2 * 10 + 10),
    "float response": lambda d: d.assign(y=d["y"] / 10),
    "numbers as text": lambda d: d.assign(y=(d["y"] + 8).astype(str), time=(d["time"] + 8).astype(str)),
    "ordered response": lambda d: d.assign(y=ordered(d["y"], WORDS)),
    "ordered numbers": lambda d: d.assign(y=ordered(d["y"], [7, 2, 9, 1]), time=ordered(d["time"], [7, 2, 9, 1])),
    "ordered times": lambda d: d.assign(time=ordered(d["time"], ["start", "week 2", "week 10", "end"])),
    "dates": lambda d: d.assign(time=START + d["time"] * DAY),
    "date objects": lambda d: d.assign(time=(START + d["time"] * DAY).dt.date),
    "dates as text": lambda d: d.assign(time=(START + d["time"] * DAY).astype(str)),
    "zoned dates": lambda d: d.assign(time=(START + d["time"] * DAY).dt.tz_localize("UTC")),
    "arrow dates": lambda d: d.assign(time=(START + d["time"] * DAY).astype("date32[pyarrow]")),
    "periods": lambda d: d.assign(time=(START + d["time"] * DAY).dt.to_period("D")),
    "timedeltas": lambda d: d.assign(time=d["time"] * DAY),
    "rounding error": lambda d: d.assign(time=np.where(d["g"], d["time"] * 0.1, d["time"] / 10)),
    "polars": pl.from_pandas,
    "polars enum": lambda d: pl.from_pandas(d.assign(y=np.array(WORDS)[d["y"]])).cast({"y": pl.Enum(WORDS)}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_the_form_of_the_data_does_not_matter(data, clean, form):
    given = FORMS[form](data)
    polars = isinstance(given, pl.DataFrame)
    before = given.clone() if polars else given.copy()
    from_formula = fit(given, cov_struct="ar1")
    from_arrays = WeightedScoresOrdinal(given["y"], given[["x", "g"]], given["id"], given["time"], "logit", "ar1").fit()
    for results in from_formula, from_arrays:
        assert_same_fit(results, clean)
        expected = clean.predict(pd.DataFrame({name: np.array(given[name], dtype=float) for name in ("x", "g")}))
        for predicted in results.predict(), results.predict(given):
            assert_allclose(predicted, expected, atol=1e-8)
            assert polars or predicted.index.equals(given.index)
        assert "cut[" in str(results.summary())
    assert given.equals(before)


@pytest.mark.parametrize("form", ["stacked by visit", "duplicate index", "nullable", "arrow", "objects", "polars"])
@pytest.mark.slow
def test_missing_values_in_any_column_share_one_mask(data, form):
    data = data.assign(shift=0.1 * data["time"], unused=np.nan).astype(float)
    for row, name in enumerate(["y", "x", "g", "id", "time", "shift"]):
        data.loc[11 * row + 20, name] = np.nan
    data.loc[data["id"] == 1, "y"] = np.nan
    complete, given = data.drop(columns="unused").dropna(), FORMS[form](data)
    expected = fit(complete, "y ~ I(g > 0) + center(x)", cov_struct="ar1", offset="shift")
    results = fit(given, "y ~ I(g > 0) + center(x)", cov_struct="ar1", offset="shift")
    assert_same_fit(results, expected)
    assert f"Rows dropped (missing): {len(data) - len(complete)} " in text_of(results.summary())
    assert "Groups dropped: 1 " in text_of(results.summary())
    arrays = [given[name] for name in ("y", ["g", "x"], "id", "time")]
    found = WeightedScoresOrdinal(*arrays, cov_struct="ar1", offset=given["shift"]).fit()
    assert_allclose(found.params[:2], expected.params[:2], atol=1e-8)


def test_ids_and_times_may_be_index_levels(data, clean):
    assert_same_fit(fit(data.set_index(["id", "time"]), cov_struct="ar1"), clean)


def test_text_with_levels_keeps_the_users_order(data, clean):
    results = fit(data.assign(y=np.array(WORDS)[data["y"]]), levels=WORDS, cov_struct="ar1")
    assert_same_fit(results, clean)
    assert list(results.params.index[2:]) == ["cut[poor/fair]", "cut[fair/good]", "cut[good/best]"]
    assert list(results.predict().columns) == WORDS
    assert results.model.endog_names == "y"


def test_a_boolean_response_is_binary(data):
    expected = fit(data.assign(y=(data["y"] > 1).astype(int)))
    assert_same_fit(fit(data.assign(y=data["y"] > 1)), expected)
    assert_same_fit(fit(data, "I(y > 1) ~ x + g"), expected)


@pytest.mark.parametrize("x", ["I(x * 1e6)", "I(x * 1e-6)", "I(x + 2020)", "I(x * 1e9 + 1.6e12)"])
def test_units_and_origin_do_not_change_tests(data, x):
    found, expected = (fit(data, f"y ~ {name} + time + g", cov_struct="ar1") for name in (x, "x"))
    assert_allclose(found.tvalues[:3], expected.tvalues[:3], rtol=1e-7)
    assert_allclose(found.wald_test(np.eye(3, 6)).statistic, expected.wald_test(np.eye(3, 6)).statistic, rtol=1e-7)


def test_an_uncentred_year_and_its_square_are_not_aliased(data):
    found = fit(data.assign(year=data["time"] + 2020), "y ~ year + I(year ** 2)")
    assert_allclose(found.tvalues.iloc[1], fit(data, "y ~ time + I(time ** 2)").tvalues.iloc[1], rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1 / 365.25, 365.25, 1e9])
def test_the_unit_of_elapsed_time_does_not_matter(data, clean, unit):
    results = fit(data.assign(time=data["time"] * unit), cov_struct=Autoregressive(grid=False))
    assert_allclose(results.tvalues, clean.tvalues, rtol=1e-7)
    assert_allclose(results.corr, clean.corr, rtol=1e-7)
    assert f"{clean.cov_struct.dep_params[0]:.4f} at the median gap" in text_of(results.summary())


def test_dates_count_in_days(data, clean):
    results = fit(data.assign(time=START + 7 * data["time"] * DAY), cov_struct=Autoregressive(grid=False))
    assert_allclose(results.cov_struct.dep_params**7, clean.cov_struct.dep_params)


def test_the_constant_is_dropped(data, clean):
    assert_same_fit(fit(data, "y ~ 0 + x + g", cov_struct="ar1"), clean)
    for exog in sm.add_constant(data[["x", "g"]]), sm.add_constant(data[["x", "g"]].to_numpy(), prepend=False):
        results = WeightedScoresOrdinal(data["y"], exog, data["id"], data["time"], cov_struct="ar1").fit()
        assert_same_fit(results, clean)
        assert_allclose(results.predict(exog), clean.predict())


def test_exchangeable_takes_text_repeated_and_absent_times(data):
    for time in "week " + (data["time"] * 5).astype(str), data["time"] // 2, None:
        assert_same_fit(fit(data, time=time), fit(data))


def test_subset_is_applied_to_everything(data):
    chosen = data["id"] > 9
    expected = fit(data[chosen], cov_struct="ar1")
    for subset in chosen, chosen.to_numpy(), data.index[chosen]:
        model = ordinal_wts("y ~ x + g", data["id"].to_numpy(), data, subset, list(data["time"]), cov_struct="ar1")
        assert_same_fit(model.fit(), expected)


def test_a_reordered_series_is_matched_by_label(data, clean):
    shuffled = data.sample(frac=1, random_state=0)
    assert_same_fit(
        ordinal_wts("y ~ x + g", shuffled["id"], data, time=shuffled["time"], cov_struct="ar1").fit(), clean
    )
    model = WeightedScoresOrdinal(data["y"], shuffled[["x", "g"]], shuffled["id"], data["time"], cov_struct="ar1")
    assert_same_fit(model.fit(), clean)


def test_data_may_come_second(data, clean):
    assert_same_fit(ordinal_wts("y ~ x + g", data, groups="id", time="time", cov_struct="ar1").fit(), clean)


@pytest.mark.parametrize(
    "terms",
    [
        "x:C(time) + g + x",
        "C(time, Sum) * C(g, Treatment(1))",
        "bs(x, df=4) + C(g):standardize(time)",
        "cr(x, df=3, constraints='center'):C(g) + np.log1p(time)",
        "C(time, Poly) + Q('x')",
    ],
)
def test_the_design_is_patsys(data, terms):
    expected, results = patsy.dmatrix(terms, data, return_type="dataframe"), fit(data, f"y ~ {terms}")
    assert list(results.params.index[:-3]) == list(expected.columns[1:])
    assert_allclose(results.model.exog, expected.iloc[:, 1:])
    assert_allclose(results.predict(data.iloc[5:7]), results.predict().iloc[5:7])


def test_formulas_see_the_callers_names_and_odd_columns(data, clean):
    def same(values):
        return values

    arm = data["g"].to_numpy()
    renamed = data.rename(columns={"x": "pain score"}).drop(columns="g")
    results = ordinal_wts("y ~ same(`pain score`) + arm", "id", renamed, time="time", cov_struct="ar1").fit()
    assert_same_fit(results, clean)
    assert_allclose(results.predict(renamed.assign(arm=arm)), clean.predict())


@pytest.mark.parametrize(
    ("name", "link"),
    [("logit", "Logit"), ("probit", "Probit"), ("cloglog", "CLogLog"), ("loglog", "LogLog"), ("cauchit", "Cauchy")],
)
def test_statsmodels_links_are_translated(data, name, link):
    assert_same_fit(fit(data, link=getattr(sm.families.links, link)()), fit(data, link=name))


@pytest.mark.slow
def test_statsmodels_structures_are_translated(data):
    theirs = sm.cov_struct
    given = theirs.Exchangeable(), theirs.Autoregressive(grid=True), theirs.Unstructured(), theirs.Independence()
    names = "exchangeable", "ar1", "unstructured", "independence", "stationary"
    for structure, name in zip([*given, theirs.Stationary(max_lag=3, grid=True)], names, strict=True):
        assert_same_fit(fit(data, cov_struct=structure), fit(data, cov_struct=name))


def test_nothing_is_shared_with_the_user(data):
    structure = Exchangeable()
    model = build(data, cov_struct=structure)
    first = model.fit()
    rho, predicted = first.cov_struct.dep_params.copy(), first.predict()
    data.loc[:, ["x", "y"]] = 0
    model.fit(reweight=True)
    assert structure.dep_params is None
    assert_array_equal(first.cov_struct.dep_params, rho)
    assert_array_equal(model.fit().predict(), predicted)


def test_long_ids_stay_exact_beside_a_missing_one(data):
    given = pl.from_pandas(data).with_columns(id=pl.when(pl.col("id") > 0).then(pl.col("id") + 10**17))
    assert_same_fit(fit(given), fit(data[data["id"] > 0]))


def test_powers_of_large_whole_numbers_do_not_overflow(arthritis):
    found = fit(arthritis.assign(age=arthritis["age"] * 10**6), "y ~ I(age ** 3)")
    assert_allclose(found.tvalues, fit(arthritis, "y ~ I(age ** 3)").tvalues, rtol=1e-7)


def test_an_offset_that_is_also_a_covariate_only_shifts_its_slope(arthritis):
    plain, shifted = (fit(arthritis, "y ~ trt + age", link="cloglog", offset=offset) for offset in (None, "age"))
    assert_allclose(shifted.params, plain.params - (plain.params.index == "age"), atol=1e-7)
    assert_allclose(shifted.get_margeff().margeff, plain.get_margeff().margeff, atol=1e-7)
    assert_allclose(*(results.get_prediction(at={"age": 30}).predicted for results in (shifted, plain)), atol=1e-7)
    assert_allclose(shifted.predict(offset=arthritis["age"]), plain.predict(), atol=1e-7)
