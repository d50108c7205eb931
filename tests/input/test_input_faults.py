"""Input that gets a refusal or a warning, which names the cause."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from panels import assert_same_fit, build, draw, fit, text_of
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, SpecificationWarning, ValueWarning

from statsmodels_wts import Autoregressive, Exchangeable, LatentCovStruct, WeightedScoresOrdinal, ordinal_wts


def weeks(data):
    return "week " + (5 * data["time"]).astype(str)


def first_is(name, value):
    return lambda data: [value, *data[name].iloc[1:]]


REFUSALS = {
    "text response": ({"y": lambda d: np.array(list("lmhx"))[d["y"]]}, {}, "holds text.*levels="),
    "one word among numbers": ({"y": first_is("y", "n/a")}, {}, "holds text \\('n/a'"),
    "unordered response": ({"y": lambda d: pd.Categorical(d["y"])}, {}, "unordered.*levels="),
    "outside levels": ({}, {"levels": [0, 1, 2]}, "holds 3, which is not in levels"),
    "repeated level": ({}, {"levels": [0, 1, 1, 2, 3]}, "each category once"),
    "levels as a set": ({}, {"levels": {0, 1, 2, 3}}, "lowest to highest"),
    "one category": ({"y": 2}, {}, "only one category"),
    "text times": ({"time": weeks}, {"cov_struct": "ar1"}, "order of the visits.*'week 0'"),
    "text times by lag": ({"time": weeks}, {"cov_struct": "stationary"}, "order of the visits"),
    "no distances": (
        {"time": lambda d: pd.Categorical(weeks(d), ordered=True)},
        {"cov_struct": Autoregressive(grid=False)},
        "time between the visits",
    ),
    "no time": ({}, {"time": None, "cov_struct": "unstructured"}, "Pass time="),
    "repeated visit": (
        {"time": lambda d: d["time"].where(d["id"] != 7, 1)},
        {"cov_struct": "ar1"},
        "Group 7 has more than one row at time 1",
    ),
    "never together": (
        {"time": lambda d: d["time"] + d["g"]},
        {"cov_struct": "unstructured"},
        "visits 0 and 4 are never seen together",
    ),
    "infinite covariate": ({"x": first_is("x", np.inf)}, {}, "x is infinite in 1 row"),
    "infinite response": ({"y": first_is("y", np.inf)}, {}, "'y' is infinite"),
    "infinite time": ({"time": first_is("time", -np.inf)}, {}, "time is infinite"),
    "infinite offset": ({}, {"offset": np.full(240, np.inf)}, "offset is infinite"),
    "short time": ({}, {"time": [1, 2, 3]}, "time has length 3, but there are 240"),
    "foreign index": ({}, {"time": pd.Series(np.arange(240), np.arange(240) + 5)}, "index of time does not match"),
    "duplicate column": ({"g": lambda d: 3 * d["x"]}, {}, "g is aliased.*combination of 'x'"),
    "constant column": ({"g": 4.2}, {}, "g is aliased.*constant"),
    "shares of one": ({"g": lambda d: 1 - d["x"]}, {}, "g is aliased.*'x' and a constant"),
    "no rows": ({"x": np.nan}, {}, "No rows are left.*x \\(240\\)"),
    "missing not allowed": ({"x": first_is("x", np.nan)}, {"missing": "raise"}, "missing in .*x \\(1\\)"),
    "unknown link": ({}, {"link": "logistic"}, "Did you mean 'logit'"),
    "unsupported link": ({}, {"link": sm.families.links.Log()}, "Log is not supported"),
    "unknown structure": ({}, {"cov_struct": "exchangable"}, "Did you mean 'exchangeable'"),
    "unsupported structure": ({}, {"cov_struct": sm.cov_struct.Nested()}, "no latent counterpart"),
    "empty structure": ({}, {"cov_struct": LatentCovStruct()}, "needs a method correlation"),
    "unknown term": ({}, {"nonparallel": "z"}, "'z', which is not a term"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_formulas_and_arrays_refuse(case):
    changes, options, message = REFUSALS[case]
    data = draw().assign(**changes)
    with pytest.raises(ValueError, match=message):
        build(data, **options)
    with pytest.raises(ValueError, match=message):
        WeightedScoresOrdinal(data["y"], data[["x", "g"]], data["id"], **{"time": data["time"]} | options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 0 + C(g)", r"C\(g\)\[1\] is aliased.*Remove '0 \+'"),
        ("y ~ C(time > 1) * C(time == 3)", r"C\(time > 1\)\[T.True\]:C\(time == 3\)\[T.True\] is aliased"),
        ("y ~ C(time > 2):g + C(id < 0)", r"C\(id < 0\) is constant"),
        ("y ~ xx", "'xx', which is not a column.*Did you mean 'x'"),
        ("y ~ type", "'type', which is not a column"),
        ("y ~ log(x)", "Write np.log"),
        ("y ~ np.log(time)", r"np.log\(time\) is infinite"),
        ("y ~ x + (1 | id)", "random effect"),
        ("y ~ x + offset(g)", "offset="),
        ("x + g", "one response"),
        ("y ~ x + y", "also on the right"),
        ("y ~ x +", "could not be read"),
        ("y ~ C(g, Treatment(5))", "could not be coded"),
    ],
)
def test_faulty_formulas_are_refused(data, formula, message):
    with pytest.raises(ValueError, match=message):
        build(data, formula)


def test_faulty_arguments_are_refused(data):
    with pytest.raises(ValueError, match=r"groups names 'ID'.*Did you mean 'id'"):
        ordinal_wts("y ~ x", "ID", data)
    with pytest.raises(ValueError, match="No rows are left"):
        build(data, subset=data["id"] < 0)
    with pytest.raises(ValueError, match="make it boolean"):
        build(data, subset=data["g"].to_numpy())
    with pytest.raises(ValueError, match="groups has length 5"):
        WeightedScoresOrdinal(data["y"], data["x"], np.arange(5))
    with pytest.raises(ValueError, match="exog has 5 rows"):
        WeightedScoresOrdinal(data["y"], data["x"][:5], data["id"])
    with pytest.raises(ValueError, match="Pass the values themselves"):
        WeightedScoresOrdinal(data["y"], data["x"], "id")
    with pytest.raises(ValueError, match="exog column arm must be numeric"):
        WeightedScoresOrdinal(data["y"], pd.DataFrame({"arm": weeks(data)}), data["id"])
    with pytest.raises(ValueError, match="For GEE use"):
        sm.GEE(data["y"], data["x"], data["id"], cov_struct=Exchangeable())


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "HC0"}, {"maxiter": 0}, {"tol": -1}, {"n_jobs": 0}, {"use_t": "no"}, {"start_params": [1, 2]}],
    ids=str,
)
def test_faulty_fit_options_are_refused(data, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        build(data).fit(**options)


def test_a_misspelt_keyword_is_not_swallowed(data):
    with pytest.raises(TypeError, match=r"'cov_strcut'.*'cov_struct'"):
        build(data, cov_strcut="ar1")
    with pytest.raises(TypeError, match=r"'ofset'.*'offset'"):
        WeightedScoresOrdinal(data["y"], data["x"], data["id"], ofset=data["x"])
    with pytest.raises(TypeError, match=r"'ctol'.*'tol'"):
        build(data).fit(ctol=1e-6)
    with pytest.raises(TypeError, match=r"'whch'.*'which'"):
        fit(data).predict(whch="mean")


@pytest.mark.parametrize(
    ("rows", "categories", "structure", "message"),
    [
        (51, 3, "unstructured", "limit for Unstructured is 50"),
        (2001, 5, "stationary", "2,001 rows x 4 cutpoints = 8,004.*8,000"),
        (10_001, 3, "exchangeable", "10,001 rows.*10,000"),
        (1002, 2, "stationary", "1,001 different lags"),
    ],
)
def test_limits_are_met_before_memory_is_taken(rows, categories, structure, message):
    row = np.arange(2 * rows)
    data = pd.DataFrame({"id": row // rows, "time": row % rows, "y": row % categories})
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            build(data, "y ~ time", cov_struct=structure)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("grid", [True, False])
def test_autoregressive_has_no_limit_on_rows_times_cutpoints(grid):
    row = np.arange(4002)
    data = pd.DataFrame({"id": row // 2001, "time": row % 2001, "y": row % 5})
    assert len(build(data, "y ~ time", cov_struct=Autoregressive(grid)).endog) == 4002


WARNINGS = {
    "unused level": ({}, {"levels": [0, 1, 2, 2.5, 3]}, ValueWarning, "declared level 2.5, which is dropped"),
    "unused category": (
        {"y": lambda d: pd.Categorical(d["y"], range(5), ordered=True)},
        {},
        ValueWarning,
        "declared level 4",
    ),
    "unused covariate level": (
        {"g": lambda d: pd.Categorical(d["g"], [9, 0, 1])},
        {},
        ValueWarning,
        "declared level 9",
    ),
    "ids in two cases": (
        {"id": lambda d: ("p" + d["id"].astype(str)).replace("p3", "P4 ")},
        {},
        ValueWarning,
        "'P4 ', 'p4'",
    ),
    "ids once floats": ({"id": lambda d: ["7.0", *d["id"].astype(str)[1:]]}, {}, ValueWarning, "'7', '7.0'"),
    "nan as text": ({"id": lambda d: d["id"].astype(str).replace("3", "nan")}, {}, ValueWarning, "blank label 'nan'"),
    "rounded ids": ({"id": lambda d: d["id"] * 64 + 1e17}, {}, ValueWarning, "too large to be exact"),
    "blank id": ({"id": lambda d: d["id"].astype(str).replace("3", "")}, {}, ValueWarning, "blank label"),
    "labels in two cases": ({"g": lambda d: np.where(d["g"], "drug", "Drug")}, {}, ValueWarning, "'Drug', 'drug'"),
    "decimal commas": ({"g": lambda d: np.where(d["g"], "1,5", "2,5")}, {}, ValueWarning, "looks numeric"),
    "numbers and a word": (
        {"g": lambda d: np.array(["54 ", "61", "n/a"])[d["id"] % 3]},
        {},
        ValueWarning,
        "looks numeric ('n/a'",
    ),
    "sparse grid": (
        {"time": lambda d: d["time"] * 30 + d["id"] % 17},
        {"cov_struct": "ar1"},
        SpecificationWarning,
        "grid=False",
    ),
    "one row each": ({"id": lambda d: d.index}, {}, SpecificationWarning, "only one row"),
    "few clusters": (
        {"id": lambda d: d["id"] // 30},
        {"cov_struct": "independence"},
        EstimationWarning,
        "only 2 clusters for 2 slopes",
    ),
    "a level in one cluster": ({"g": lambda d: d["id"] == 4}, {}, EstimationWarning, "about 'g[T.True]'"),
}


@pytest.mark.parametrize("case", WARNINGS)
@pytest.mark.slow
def test_a_warning_points_at_the_user_and_is_repeated_in_the_summary(case):
    changes, options, category, message = WARNINGS[case]
    data = draw().assign(**changes)
    with pytest.warns(category) as caught:
        results = ordinal_wts("y ~ x + g", "id", data, time="time", **options).fit()
    assert message in str(caught[0].message)
    assert caught[0].filename == __file__
    assert results.converged
    assert message in text_of(results.summary())


def test_a_level_seen_only_in_dropped_rows_leaves_no_column(data):
    data["arm"] = np.where(data["g"], "b", "a")
    expected = fit(data[1:], "y ~ arm")
    data.loc[0, ["arm", "y"]] = "rare", np.nan
    assert_same_fit(fit(data, "y ~ arm"), expected)


def test_rows_that_a_term_cannot_compute_are_dropped_with_a_warning(data):
    with pytest.warns(ValueWarning, match=r"np.log\(x \+ 0.9\) has no value in"):
        results = fit(data, "y ~ np.log(x + 0.9)")
    assert_same_fit(results, fit(data[data["x"] > -0.9], "y ~ np.log(x + 0.9)"))


def test_clusters_of_one_row_give_the_independence_fit(data):
    data["id"] = data.index
    with pytest.warns(SpecificationWarning):
        results = fit(data, cov_struct="unstructured")
    assert_same_fit(results, fit(data, cov_struct="independence"))
    assert results.cl1_penalty == 5


def test_a_reference_level_that_went_with_its_rows_is_pointed_out(data):
    with pytest.warns(ValueWarning, match="reference is the level 2"):
        build(data.assign(x=data["x"].mask(data["time"] == 1)), "y ~ C(time, Treatment(1)) + x")


def test_a_structure_that_starts_where_it_has_no_effect_has_not_converged(data):
    class Squared(LatentCovStruct):
        start_params = (0.0,)

        def correlation(self, params, pairs):
            return params[0] ** 2

    with pytest.warns(ConvergenceWarning, match="start_params"):
        assert not fit(data, cov_struct=Squared()).converged


def test_a_models_structure_cannot_be_swapped(data):
    with pytest.raises(AttributeError):
        build(data).cov_struct = Autoregressive()
