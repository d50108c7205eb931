"""Values as they come from Stata, SAS, SPSS and surveys are read for what they are, in the fit and in new rows."""

import io
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from panels import assert_same_fit, build, draw, fit
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from statsmodels_wts import WeightedScoresOrdinal, ordinal_wts

DOSES = ["low", "medium", "high"]
DAY = pd.Timedelta(days=1)
START = pd.Timestamp("2020-01-01")


def ordered(codes, labels):
    return pd.Categorical.from_codes(codes, labels, ordered=True)


# The three values of v in the fit, a term, and the same three values as a user might type them.
RETYPED = {
    "order from text": (ordered([0, 1, 2], DOSES), "I(v >= 'medium')", DOSES),
    "order from another order": (ordered([0, 1, 2], DOSES), "I(v >= 'medium')", pd.Categorical(DOSES, ordered=True)),
    "order from bytes": (ordered([0, 1, 2], DOSES), "v.cat.codes", [dose.encode() for dose in DOSES]),
    "order of numbers": (ordered([0, 1, 2], [7, 2, 9]), "I(v > 7)", [7.0, 2.0, 9.0]),
    "bins from text": (pd.cut([1, 4, 9], [0, 2, 5, 9]), "v", ["(0, 2]", "(2, 5]", "(5, 9]"]),
    "numbers from text": ([2, 10, 30], "I(v > 5)", ["2", "10", "30"]),
    "numbers from a Categorical": ([2, 10, 30], "np.log(v)", pd.Categorical([2, 10, 30])),
    "whole from floats": ([0, 1, 2], "v.astype(str).str.endswith('1')", [0.0, 1.0, 2.0]),
    "text from numbers": (["1", "2", "3"], "I(v == '2')", [1, 2.0, 3]),
    "booleans from numbers": ([True, False, True], "I(1.0 * ~v)", [1, 0, 1]),
    "single from decimals": (np.float32([0.1, 0.7, 0.9]), "I(v >= 0.9) + I(v <= 0.1)", [0.1, 0.7, 0.9]),
    "single from doubles": (np.float32([0.1, 0.7, 0.9]), "I(v >= 0.7)", np.float32([0.1, 0.7, 0.9]).tolist()),
    "double from singles": ([0.1, 0.7, 0.9], "I(v >= 0.7)", np.float32([0.1, 0.7, 0.9])),
    "thirds": (np.float32([1, 2, 4]) / 3, "C(v)", [1 / 3, 2 / 3, 4 / 3]),
    "dates from text": (START + DAY * np.arange(3), "v.dt.day", ["2020-01-01", "2020-01-02", "2020-01-03"]),
    "dates in a zone": (
        pd.date_range(START, periods=3, tz="Asia/Tokyo"),
        "v.dt.day",
        pd.date_range(START, periods=3, tz="Asia/Tokyo").tz_convert("UTC"),
    ),
    "durations from text": (DAY * np.arange(3), "v.dt.days", ["0 days", "1 days", "2 days"]),
}


@pytest.mark.parametrize("case", RETYPED)
@pytest.mark.slow
def test_new_values_take_the_type_of_the_fit(data, case):
    values, term, typed = RETYPED[case]
    results = fit(data.assign(v=pd.Series(values).array[data["id"].to_numpy() % 3]), f"y ~ {term}")
    expected = results.predict().groupby(data["id"] % 3).first()
    assert_allclose(results.get_prediction(at={"v": list(typed)}).predicted, expected, atol=1e-7)
    results.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(pd.DataFrame({"v": typed})), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("case", "value", "message"),
    [
        ("order from text", "huge", "level 'huge', which the model was not fitted on"),
        ("numbers from text", "many", "must be numeric"),
        ("booleans from numbers", 2, "must be True or False"),
        ("dates from text", 18262, "must be a date"),
        ("dates from text", "01/02/2020", "must be a date"),
    ],
)
def test_a_value_with_no_meaning_in_that_type_is_refused(data, case, value, message):
    values, term, _ = RETYPED[case]
    with pytest.raises(ValueError, match=message):
        fit(data.assign(v=pd.Series(values).array[data["id"].to_numpy() % 3]), f"y ~ {term}").predict({"v": [value]})


def as_read(column):
    rows = np.arange(len(column))
    return WeightedScoresOrdinal(rows % 2, column, rows // 2).exog[:, 0]


def test_singles_become_the_decimals_that_numpy_prints():
    rng = np.random.default_rng(0)
    typed = np.concatenate([np.round(rng.normal(size=500) * 10.0**k, 5 - k) for k in range(-8, 4)])
    singles = typed.astype(np.float32)
    assert_array_equal(as_read(singles), singles.astype(str).astype(float))
    singles = rng.normal(size=2000).astype(np.float32)
    assert_array_equal(as_read(singles).astype(np.float32), singles)


@pytest.mark.parametrize(
    "term",
    [
        "C(mg)",
        "C(mg, Treatment(0.7))",
        "I(mg >= 0.7)",
        "I(mg > middle)",
        "I(mg > {middle})",
        "mg.isin([0.1])",
        "mg.map({{0.1: 1, 0.7: 2, 0.9: 5}})",
        "pd.cut(mg, [0, 0.1, 1])",
    ],
)
@pytest.mark.slow
def test_single_precision_gives_the_fit_of_double(data, term):
    fits = []
    for kind in "f4", "f8":
        frame = data.assign(mg=np.array([0.1, 0.7, 0.9], kind)[data["id"] % 3], y=(data["y"] / 10).astype(kind))
        names = {"pd": pd, "middle": float(frame["mg"].median())}
        fits.append(fit(frame, "y ~ " + term.format(**names), eval_env=names))
    assert_same_fit(*fits)
    assert fits[0].model.levels == [0, 0.1, 0.2, 0.3]
    assert_allclose(*(results.get_prediction(at={"mg": [0.1, 0.7]}).predicted for results in fits))
    assert "{middle}" in term or list(fits[0].params.index) == list(fits[1].params.index)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.slow
def test_bytes_are_text(data, encoding, kind):
    words = ["nul", "léger", "modéré", "sévère"]
    text = data.assign(y=np.array(words)[data["y"]], arm=np.where(data["g"], "dosé", "none"), id=data["id"].astype(str))
    raw = text.assign(
        **{name: text[name].astype(object).str.encode(encoding).astype(kind) for name in ("y", "arm", "id")}
    )
    found, expected = (
        fit(raw, "y ~ arm", levels=[w.encode(encoding) for w in words]),
        fit(text, "y ~ arm", levels=words),
    )
    pd.testing.assert_series_equal(found.params, expected.params)
    assert_allclose(found.predict(text), expected.predict(raw))
    for term in "I(arm == b'none')", "I(arm == 'none')", "C(arm, Treatment(first))":
        assert_same_fit(fit(raw, f"y ~ {term}", levels=words, eval_env={"first": "dosé".encode()}), expected)


def test_a_stata_file_with_its_missing_values_kept(data):
    data = data.assign(x=data["x"].round(1).mask(data.index % 9 == 0), y=data["y"].mask(data.index % 11 == 0))
    data.astype({"x": "f4"}).to_stata(file := io.BytesIO(), write_index=False)
    file.seek(0)
    stata = pd.read_stata(file, convert_missing=True)
    before, expected = stata.astype(str), fit(data, "y ~ x + I(x >= 0.7)")
    results = fit(stata, "y ~ x + I(x >= 0.7)")
    assert_same_fit(results, expected)
    assert_allclose(results.predict(stata), expected.predict(data))
    assert_same_fit(WeightedScoresOrdinal(stata["y"], stata[["x", "g"]], stata["id"]).fit(), fit(data))
    assert stata.astype(str).equals(before)


def test_columns_that_are_not_used_may_be_of_any_type(data):
    odd = pl.from_pandas(data).with_columns(
        struct=pl.struct("g", pl.concat_list("x", "id").alias("list")),
        array=pl.concat_list("g", "id").list.to_array(2),
        long=pl.col("id").cast(pl.Int128),
        nothing=None,
        time=pl.col("time") // 2,
    )
    results = fit(odd)
    assert_same_fit(results, fit(data))
    assert_allclose(results.predict(odd), results.predict())
    with pytest.raises(ValueError, match="'struct' holds lists or records"):
        build(odd, "y ~ struct")


def with_scale(scale):
    """A response that takes each value of the scale; text makes it an ordered Categorical."""
    data = draw(clusters=100, categories=len(scale))
    text = any(isinstance(label, str) for label in scale)
    return data.assign(y=ordered(data["y"], scale) if text else np.array(scale)[data["y"]])


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ([1, 2, 3, 9], "category 9, which looks like a code"),
        ([-99, 1, 2, 3], "category -99,"),
        ([-9, -8, 0, 1, 2], "category -9, -8,"),
        ([-1, 1, 2, 3, 4, 5], "category -1,"),
        ([1, 2, 3, 4, 5, 7, 9], "category 7, 9,"),
        ([*range(11), 77, 99], "category 77, 99,"),
        ([*range(40), 99], "category 99,"),
        ([0, 50, 100, 999], "category 999,"),
        (["poor", "fair", "good", 9], "category 9,"),
        (["poor", "fair", "good", "Refused"], "category 'Refused',"),
        (["Don\u2019t Know", "poor", "fair"], "category 'Don\u2019t Know',"),
        (["poor", "Not applicable", "fair"], "category 'Not applicable',"),
        (["0", "1", "10", "2"], "puts '10' before '2'"),
        (["-1", "-2", "0"], "puts '-1' before '-2'"),
        (["1 - none", "10 - worst", "2"], "puts '10 - worst' before '2'"),
        (["grade 1", "grade 10", "grade 2"], "puts 'grade 10' before 'grade 2'"),
        (["high", "low", "medium"], "puts 'high' before 'low'"),
        (["Mild", "Moderate", "None", "Severe"], "puts 'Moderate' before 'None'"),
        ([".", "poor", "good"], "blank label '.'"),
    ],
)
def test_a_suspect_scale_is_pointed_out(scale, message):
    with pytest.warns(ValueWarning, match=message):
        build(with_scale(scale))


@pytest.mark.parametrize(
    "scale",
    [
        [0, 50, 100],
        [0, 1, 2, 4, 8],
        [1, 3, 9],
        [1, 3, 5, 7, 9],
        [0, 1, 4, 9],
        [1, 2, 3, 5, 8],
        [0, 33, 66, 99],
        [-2, -1, 1, 2],
        [-1, 1, 3],
        [*range(8), 9],
        [*range(1, 10)],
        [*range(55, 90), 99],
        ["agree", "don't know", "disagree"],
        ["mild", "moderate", "severe"],
        ["18 months", "2 years", "3 years"],
        ["no response", "partial response", "complete response"],
        ["not sure", "somewhat sure", "very sure"],
        ["declined", "stable", "improved"],
        ["no pain", *range(1, 10), "worst"],
    ],
    ids=str,
)
def test_a_real_scale_is_not(scale):
    assert fit(with_scale(scale)).notes == ()


def test_a_number_that_is_declared_is_meant():
    assert fit(with_scale([1, 2, 3, 9]), levels=[1, 2, 3, 9]).notes == ()
    scale = with_scale([0, 1, 2, 9])
    with pytest.warns(ValueWarning, match="never takes the declared level") as caught:
        build(scale.assign(y=pd.Categorical(scale["y"], range(11), ordered=True)))
    assert len(caught) == 1


@pytest.mark.slow
def test_suspect_covariates_and_times_are_pointed_out(data):
    age = 20 + data["id"]
    for code in 999, -99, -9:
        coded = data.assign(age=age.mask(data["id"] == 3, code))
        with pytest.warns(ValueWarning, match=f"age holds {code}, far from"):
            build(coded, "y ~ center(age)")
        with pytest.warns(ValueWarning, match=f"age holds {code}, far from"):
            WeightedScoresOrdinal(coded["y"], coded["age"], coded["id"])
        build(coded, f"y ~ I(age * (age != {code}))")
    build(data.assign(age=age.mask(data["id"] == 3, 99)), "y ~ age")
    build(data.assign(year=np.array([92, 93, 95, 99])[data["time"]]), "y ~ year")
    with pytest.warns(ValueWarning, match=r"looks numeric \('Refused'"):
        build(data.assign(age=ordered(data["id"] % 4, [20, 30, 40, "Refused"])), "y ~ age")
    text = data.assign(dose=np.array(DOSES)[data["id"] % 3])
    for frame in text, text.astype({"dose": pd.CategoricalDtype(ordered=True)}):
        for term in "I(dose >= 'medium')", "C(dose, Poly)":
            with pytest.warns(ValueWarning, match="alphabetical order"):
                build(frame, f"y ~ {term}")
        build(frame, "y ~ dose")
    with pytest.warns(ValueWarning, match="puts 'week 15' before 'week 5'"):
        build(
            data.assign(time=pd.Categorical("week " + (5 * data["time"]).astype(str), ordered=True)), cov_struct="ar1"
        )


def test_text_that_a_term_compares_is_checked_too(data):
    arm = pd.Series(np.where(data["g"], "drug", "placebo"))
    for stray, message in ("", "blank label ''"), ("Drug ", "differ only in case"):
        with pytest.warns(ValueWarning, match=message):
            build(data.assign(arm=arm.mask(data["id"] == 3, stray)), "y ~ I(arm == 'drug')")
    build(data.assign(arm=arm.mask(data["id"] % 5 == 0, "")), "y ~ I(arm == '')")
    results = fit(data.assign(arm=arm), "y ~ I(arm == 'drug')")
    results.predict({"arm": ["drug", "placebo"]})
    with pytest.warns(ValueWarning, match="'Drug' of arm is not the 'drug'"):
        results.get_prediction(at={"arm": "Drug"})
    with pytest.warns(ValueWarning, match="time holds 999"):
        build(data.assign(time=data["time"].mask(data.index == 5, 999)))


@pytest.mark.parametrize(
    ("levels", "scores", "guessed"),
    [
        (["0", "1", "10"], [0, 1, 10], False),
        (["none", "mild", "bad"], [1, 2, 3], False),
        (["0 = none", "1", "3 - worst"], [0, 1, 3], False),
        (["[0] none", "[5] some"], [0, 5], False),
        (["grade 0", "grade 1"], [0, 1], False),
        ([0, 1, "2 or more"], [0, 1, 2], False),
        (["never", "1-2 times", "3-5 times"], [1, 2, 3], False),
        (["1 week", "3 weeks", "6 months"], [1, 2, 3], False),
        (["no pain", 1, 2, 4, "worst"], [0, 1, 2, 4, 5], True),
        (["bad", "-1", "neutral", "1", "good"], [-2, -1, 0, 1, 2], True),
        (["none", 10, 20, "most"], [0, 10, 20, 30], True),
        (["Grade 0", "Grade 1", "Grade 4"], [0, 1, 4], False),
        (["0 none", "1 mild", "3 severe"], [0, 1, 3], False),
        (["0 days", "1 day", "7 days"], [0, 1, 7], False),
        (["0%", "50%", "100%"], [0, 50, 100], False),
        (["0,0", "0,5", "1,0"], [0, 0.5, 1], False),
        (["\u22121", "0", "+1"], [-1, 0, 1], False),
    ],
)
def test_categories_count_as_the_numbers_in_their_labels(levels, scores, guessed):
    data = draw(clusters=20, categories=len(levels))
    data["y"] = np.array(levels, dtype=object)[data["y"]]
    results = fit(data, levels=levels, cov_struct="independence")
    with pytest.warns(ValueWarning, match="the mean counts") if guessed else nullcontext():
        assert_allclose(results.predict(which="mean"), results.predict() @ scores)


def test_copied_rows_are_pointed_out_but_two_eyes_are_not(data):
    twice = pd.concat([data, data[data["id"] < 3]])
    for options in {}, {"cov_struct": "independence"}:
        with pytest.warns(ValueWarning, match=rf"^{(data['id'] < 3).sum()} row\(s\) repeat another"):
            build(twice.assign(tags=[["a"]] * len(twice), gap=np.nan), **options)
    eyes = pd.concat([data.assign(eye="left"), data.assign(eye="right", y=data["y"].to_numpy()[::-1])])
    for frame in eyes, eyes.drop(columns="eye"), eyes.assign(y=data["y"]).set_index("eye"):
        assert fit(frame).notes == ()
    with pytest.warns(ValueWarning, match=r"^5 row\(s\) repeat another"):
        build(pd.concat([eyes, eyes[:5]]))


def test_an_option_without_a_counterpart_is_named(data):
    theirs = sm.cov_struct
    lost = {
        "dist_func": theirs.Autoregressive(dist_func=lambda a, b: abs(a - b).sum() ** 0.5, grid=False),
        "cov_nearest_method": theirs.Unstructured(cov_nearest_method="nearest"),
        "grid=False": theirs.Stationary(2, grid=False),
    }
    for option, structure in lost.items():
        with pytest.warns(SpecificationWarning, match=option):
            assert option in fit(data.assign(time=2 * data["time"]), cov_struct=structure).notes[0]
    for structure in theirs.Autoregressive(grid=False), theirs.Stationary(2, grid=False):
        assert ordinal_wts("y ~ x", "id", data, time="time", cov_struct=structure).fit().notes == ()


@pytest.mark.parametrize("structure", ["independence", "exchangeable", "ar1", "stationary", "unstructured"])
def test_plain_pickle_sends_a_model_with_any_structure(data, structure):
    model = build(data, cov_struct=structure)
    assert_same_fit(pickle.loads(pickle.dumps(model)).fit(), model.fit())
