"""Continuous and long scales: bins, quantiles, thresholds in a bin, and rounding error."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import derivative
from numpy.testing import assert_allclose, assert_array_equal
from panels import build, draw, fit, text_of
from scipy import special, stats
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning, ValueWarning

from statsmodels_wts import WeightedScoresNominal, WeightedScoresOrdinal, WeightedScoresResults, datasets


@pytest.fixture(scope="module")
def measured():
    """A positive, skewed response with 400 distinct values."""
    data = draw(clusters=100, categories=10**6)
    return data.assign(y=np.exp(0.5 * special.logit((data["y"] + 0.5) / 10**6)), w=1 + data["id"] % 4)


@pytest.fixture(scope="module")
def binned(measured):
    return fit(measured)


@pytest.mark.slow
def test_a_real_continuous_response_needs_no_further_argument():
    pigs = datasets.load_dietox()
    results = fit(pigs, "weight ~ C(copper) + week + start", time="week")
    assert results.converged
    assert results.notes == ()
    assert results.bins["rows"].sum() == len(pigs)
    assert_allclose(results.predict(which="mean").mean(), pigs["weight"].mean(), rtol=0.01)
    assert np.corrcoef(results.predict(which="median"), pigs["weight"])[0, 1] > 0.97


@pytest.mark.slow
def test_bins_are_equal_parts_of_the_normal_scores(measured):
    results = fit(measured, bins=8, weights="w")
    scores = special.ndtri((stats.rankdata(measured["y"]) - 0.5) / len(measured))
    part = np.minimum(8 * (scores - scores.min()) // np.ptp(scores), 7)
    assert np.bincount(part.astype(int)).min() >= 5
    groups = measured.eval("wy = w * y").groupby(part)
    assert_allclose(results.bins[["lowest", "highest", "rows"]], groups["y"].agg(["min", "max", "size"]))
    assert_allclose(results.bins["mean"], groups["wy"].sum() / groups["w"].sum())
    assert_allclose(results.params, fit(measured.assign(y=part), weights="w").params)
    assert "grouped into 8 bins" in text_of(results.summary())


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 60), st.integers(70, 400), st.floats(0, 0.7), st.floats(0, 0.2))
def test_bins_keep_ties_together_and_a_floor_and_a_ceiling_apart(seed, bins, rows, floor, ceiling):
    y = np.random.default_rng(seed).random(rows).round(3).clip(floor, 1 - ceiling)
    if len(set(y)) <= bins:
        return
    model = WeightedScoresOrdinal(y, None, np.arange(rows) // 2, bins=bins)
    found = pd.Series(y).groupby(model.endog).agg(["min", "max", "size"])
    assert 2 <= len(found) <= bins
    assert (found["max"].to_numpy()[:-1] < found["min"].to_numpy()[1:]).all()
    assert found["size"].min() >= 5 or len(found) == 2
    for end, value in (0, y.min()), (-1, y.max()):
        if bins >= 30 and (y == value).mean() > 0.1 and len(found) > 2:
            assert found["min"].iloc[end] == found["max"].iloc[end]


@pytest.mark.parametrize(
    "transform", [np.log, np.sqrt, lambda y: 1e9 + y, lambda y: -1 / y, lambda y: y**12, lambda y: 1e-12 * y**12]
)
def test_an_increasing_transformation_changes_no_slope(measured, binned, transform):
    other = fit(measured.assign(y=transform(measured["y"])))
    assert_allclose(other.params, binned.params, atol=1e-9)
    assert_allclose(other.bse, binned.bse, atol=1e-9)


@pytest.mark.parametrize(("values", "bins", "categories"), [(250, None, 250), (251, None, None), (12, 12, 12)])
def test_only_a_response_with_more_values_is_grouped(values, bins, categories):
    row = np.arange(5 * values)
    model = WeightedScoresOrdinal(row % values, None, row // 5, bins=bins)
    assert len(model.levels) == categories if categories else len(model.levels) <= 50


def test_a_short_scale_has_no_bins(clean):
    assert clean.bins is None


@pytest.mark.parametrize("form", [lambda y: y.astype(str), lambda y: pd.Categorical(y, ordered=True)])
def test_numbers_are_grouped_however_they_are_stored(measured, binned, form):
    assert_allclose(fit(measured.assign(y=form(measured["y"]))).params, binned.params)


def test_a_threshold_takes_its_share_of_a_bin(measured, binned):
    probabilities, (lowest, highest) = binned.predict().to_numpy(), binned.bins.iloc[7, :2]
    threshold = lowest + 0.3 * (highest - lowest)
    above = binned.get_prediction(at_least=threshold).predicted
    assert_allclose(above, 0.7 * probabilities[:, 7] + probabilities[:, 8:].sum(axis=1))
    assert_allclose(binned.get_prediction(at_most=threshold).predicted, 1 - above)
    assert_allclose(binned.get_prediction(at_least=threshold, at_most=highest).predicted, 0.7 * probabilities[:, 7])
    assert_allclose(binned.get_prediction(at_most=highest).predicted, binned.predict(which="cumprob")[highest])
    assert_allclose(binned.predict(which="mean"), probabilities @ binned.bins["mean"])


def test_a_floor_is_wholly_in_or_out(measured):
    results = fit(measured.assign(y=measured["y"].clip(lower=0.6)), bins=30)
    floor = results.predict().iloc[:, 0]
    assert_allclose(results.get_prediction(at_most=0.6).predicted, floor)
    assert_allclose(results.get_prediction(at_most=0.6 - 1e-12).predicted, floor)
    with pytest.raises(ValueError, match=r"every category.*values from 0.6"):
        results.get_prediction(at_least=0.6)


def mid_quantile(scores, probabilities, q):
    return np.interp(q, probabilities.cumsum() - probabilities / 2, scores)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*as at a floor")
@pytest.mark.parametrize("q", [0.002, 0.1, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("rows", [slice(1), slice(None)])
def test_a_quantile_and_its_error_are_those_of_the_averaged_distribution(measured, binned, q, rows):
    data, scores, params = measured.iloc[rows], binned.bins["mean"].to_numpy(), binned.params.to_numpy()

    def averaged(params):
        below = special.expit(params[2:] - (data[["x", "g"]].to_numpy() @ params[:2])[:, None])
        return np.diff(below.mean(axis=0), prepend=0, append=1)

    def heights(params):
        return averaged(params).cumsum() - averaged(params) / 2

    value = mid_quantile(scores, averaged(params), q)
    gradient = derivative(lambda params: np.interp(value, scores, heights(params)), params)
    sd = np.sqrt(gradient @ binned.cov_params().to_numpy() @ gradient)
    ends = np.clip([q - 1.96 * sd, q + 1.96 * sd], *heights(params)[[0, -1]])
    se = sd * np.ptp(mid_quantile(scores, averaged(params), ends)) / (np.ptp(ends) or 1)
    found = binned.get_prediction(data, "quantile", q=q, average=len(data) > 1).summary_frame()
    assert_allclose(found[["predicted", "se"]], [[value, se]], rtol=1e-6, atol=1e-12)


def test_a_contrast_of_quantiles_is_their_difference(binned):
    for which, q in ("median", None), ("quantile", 0.8):
        arms = binned.get_prediction(which=which, q=q, at={"g": [0, 1]}, unconditional=True)
        found = binned.contrast("g", scale=which, q=q, unconditional=True).summary_frame().iloc[0]
        assert_allclose(found["estimate"], arms.predicted.diff().iloc[1])
        assert_allclose(found["se"] ** 2, [-1, 1] @ arms.cov.to_numpy() @ [-1, 1])
    assert_allclose(binned.predict(which="median"), binned.predict(which="quantile", q=0.5))


def test_the_fitted_quantiles_of_a_saturated_model_are_the_sample_s(data):
    results = fit(data, "y ~ 1", cov_struct="independence")
    shares = data["y"].value_counts(normalize=True).sort_index()
    assert_allclose(results.predict(which="quantile", q=0.3), mid_quantile(shares.index, shares.to_numpy(), 0.3))


def test_a_reversed_scale_has_the_same_quantiles(data):
    ours, reverse = (
        fit(data, levels=levels).get_prediction(which="quantile", q=0.3, by="g") for levels in (None, [3, 2, 1, 0])
    )
    assert_allclose(reverse.summary_frame(), ours.summary_frame(), rtol=1e-6)


@pytest.mark.parametrize("size", [1, 1e5])
def test_rounding_error_makes_no_category(data, size):
    start = size * (1 + data["id"] % 7) / 10
    noisy, exact = fit(data.assign(y=start + (data["y"] - 1) / 10 - start)), fit(data.assign(y=(data["y"] - 1) / 10))
    assert noisy.model.levels == [-0.1, 0, 0.1, 0.2]
    for threshold in {"at_least": 0.3 - 0.2}, {"at_least": 0.1 + 1e-12}, {"at_most": -1e-17}:
        typed = {name: round(value, 1) for name, value in threshold.items()}
        assert_allclose(noisy.get_prediction(**threshold).predicted, exact.get_prediction(**typed).predicted)


@pytest.mark.parametrize(
    ("kind", "stored", "levels"),
    [
        ("f4", np.asarray, None),
        ("f8", lambda y: pd.Categorical(y, ordered=True), None),
        ("f8", np.asarray, [-0.1, 0, 0.1, 0.2]),
    ],
)
def test_rounding_error_is_mended_however_the_score_is_stored(data, kind, stored, levels):
    before, change = 5 + data["id"] % 37 / 10, (data["y"] - 1) / 10
    noisy = stored((before + change).astype(kind) - before.astype(kind))
    assert len(set(noisy)) > 4
    assert fit(data.assign(y=noisy), levels=levels).model.levels == [-0.1, 0, 0.1, 0.2]


def test_a_median_on_a_floor_is_pointed_out(measured):
    results = fit(measured.assign(y=np.maximum(measured["y"] - 1.5, 0)), bins=30)
    with pytest.warns(ValueWarning, match="median of some average lies within the lowest.*at_most="):
        found = results.get_prediction(which="median", by="g")
    assert "WARNING: The median" in text_of(found.summary())
    with pytest.warns(ValueWarning, match="lowest"):
        low = results.get_prediction(which="quantile", q=0.35, by="g").summary_frame()
    assert_allclose(low["ci_lower"], np.maximum(low["predicted"] - stats.norm.isf(0.025) * low["se"], 0))
    results.get_prediction(which="quantile", q=0.8, by="g")


def test_a_threshold_in_a_bin_that_a_floor_shares_is_pointed_out(measured):
    results = fit(measured.assign(y=measured["y"].mask(measured["y"].rank() <= 10, 0)), bins=4)
    with pytest.warns(ValueWarning, match="a floor or a ceiling shares with other values.*more bins"):
        results.get_prediction(average=True, at_most=0.01)
    with pytest.raises(ValueError, match="more bins"):
        results.get_prediction(average=True, at_most=0)


def test_a_wild_value_is_pointed_out_in_a_mean(measured):
    results = fit(measured.assign(y=measured["y"].mask(measured.index == 3, 4321)))
    with pytest.warns(ValueWarning, match="One value of y holds most of its variance"):
        results.contrast("g", scale="mean")
    results.contrast("g", scale="median")


def test_the_limit_on_a_group_s_size_advises_fewer_bins():
    row = np.arange(4000)
    with pytest.raises(ValueError, match="as with bins=40"):
        WeightedScoresOrdinal(np.sin(row), None, row // 200, row % 200, cov_struct="stationary", bins=100)


def test_an_outlier_does_not_join_the_other_values(data):
    assert fit(data.assign(y=data["y"].replace(3, 1.234e12))).model.levels == [0, 1, 2, 1.234e12]


def test_a_level_that_nobody_scored_is_a_threshold(data):
    words = ["none", "slight", "mild", "moderate", "severe"]
    with pytest.warns(ValueWarning, match="never takes"):
        results = fit(data.assign(y=np.delete(words, 2)[data["y"]]), levels=words)
    assert_allclose(results.get_prediction(at_least="mild").predicted, results.predict().iloc[:, 2:].sum(axis=1))
    assert_allclose(results.get_prediction(at_most="mild").predicted, results.predict().iloc[:, :2].sum(axis=1))


def test_only_slopes_count_against_the_clusters():
    data = draw(clusters=12, visits=10, categories=40)
    assert fit(data).notes == ()
    assert fit(data.assign(site=data["id"] % 3), cluster="site").notes == ()
    with pytest.warns(EstimationWarning, match="do not vary in what they say about"):
        fit(data, "y ~ x + I(id == 3)")
    with pytest.warns(EstimationWarning, match="only 12 clusters for 12 slopes"):
        fit(data, "y ~ x + C(id)", cov_struct="independence")


def test_what_suits_few_categories_says_what_to_use(binned):
    with pytest.warns(SpecificationWarning, match="refit with the suspected terms in spread="):
        binned.test_parallel()
    with pytest.warns(ValueWarning, match="which='median'"):
        binned.predict(which="class")
    assert "which='mean', 'median' or 'quantile'" in text_of(binned.get_prediction(by="g").summary())


def test_separation_in_a_binned_response_advises_fewer_bins(measured):
    with pytest.warns(Warning) as caught:
        fit(measured.assign(top=measured["y"].rank() > 200), "y ~ top", bins=2, cov_struct="independence")
    assert "bins=2" in str(caught[0].message)
    assert "categories" not in str(caught[0].message)


def test_a_code_for_a_missing_measurement_is_pointed_out(measured):
    with pytest.warns(ValueWarning, match="holds 999"):
        build(measured.assign(y=measured["y"].mask(measured.index < 4, 999)))


@pytest.mark.slow
def test_a_file_without_data_keeps_the_bins(measured, binned):
    binned.save(file := io.BytesIO(), remove_data=True)
    loaded = WeightedScoresResults.load(io.BytesIO(file.getvalue()))
    assert_array_equal(loaded.bins, binned.bins)
    for options in {"scale": "median"}, {"scale": "ratio", "at_least": 1.234}:
        found, expected = (one.contrast("g", data=measured, **options).summary_frame() for one in (loaded, binned))
        assert_allclose(found, expected)
    inner = measured["y"][~measured["y"].isin(binned.bins[["lowest", "highest"]].to_numpy().ravel())]
    assert not any(value.tobytes() in file.getvalue() for value in inner.to_numpy())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda y: y.mask(y.index == 3, np.inf), {}, "infinite in 1 row"),
        (lambda y: y, {"bins": 1}, "at least 2"),
        (lambda y: y, {"bins": 2.5}, "whole number"),
        (lambda y: y, {"bins": 300}, "limit is 250"),
        (lambda y: pd.cut(y, [0, 1, 2, 99], labels=["low", "mid", "high"]), {"bins": 2}, "Only numbers"),
        (lambda y: pd.Categorical("v" + y.astype(str), ordered=True), {}, "limit is 250 categories"),
    ],
)
def test_refusals_of_a_response(measured, change, options, message):
    with pytest.raises(ValueError, match=message):
        build(measured.assign(y=change(measured["y"])), **options)


def test_unordered_categories_are_never_grouped(measured):
    with pytest.raises(ValueError, match="limit is 250 categories"):
        WeightedScoresNominal.from_formula("y ~ x", "id", measured)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.predict(which="quantile"), "q must be a number between 0 and 1, not None"),
        (lambda r: r.get_prediction(which="quantile", q=1), "between 0 and 1, not 1"),
        (lambda r: r.contrast("g", scale="quantile", q=90), "between 0 and 1, not 90"),
        (lambda r: r.contrast("g", scale="median", q=0.9), "needs scale='quantile'"),
        (lambda r: r.get_prediction(q=0.9), "needs which='quantile'"),
        (lambda r: r.get_prediction(at_least="high"), "must be a number in the units of y"),
        (lambda r: r.contrast("g", scale="median", at_least=1), "A threshold compares probabilities"),
    ],
)
def test_refusals_of_a_question(binned, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(binned)


def test_words_have_no_quantiles(data):
    words = ["none", "mild", "moderate", "severe"]
    with pytest.raises(ValueError, match="needs a scale of numbers"):
        fit(data.assign(y=np.take(words, data["y"])), levels=words).contrast("g", scale="median")
