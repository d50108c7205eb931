"""Contrasts of contrasts, margins, thresholds and what an answer says of itself, against literal computations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from literal import derivative
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts
from panels import build, draw, fit, text_of
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import pool

VISITS = {"time": [0, 1, 2, 3]}
INTERACTIONS = [f"C(g)[T.1]:C(time)[T.{time}]" for time in (1, 2, 3)]


@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
@pytest.mark.parametrize("pooled", [False, True])
def test_the_ratio_of_odds_ratios_is_the_interaction(data, cov_type, pooled):
    frames = [data.assign(x=data["x"] + 0.2 * np.sin(k * data.index)) for k in range(1 + 2 * pooled)]
    fits = [build(frame, "y ~ C(g) * C(time) + x").fit(cov_type=cov_type) for frame in frames]
    results = pool(fits) if pooled else fits[0]
    change = results.contrast("g", at=VISITS).contrast("time")
    table = change.summary_frame()
    assert table.index.tolist() == [(f"{time} vs 0", "1 vs 0") for time in (1, 2, 3)]
    assert_allclose(table[["ci_lower", "ci_upper"]], np.exp(results.conf_int().loc[INTERACTIONS]), rtol=1e-6)
    assert_allclose(change.wald_test().pvalue, results.wald_test(", ".join(INTERACTIONS)).pvalue, rtol=1e-5)


def test_the_difference_of_changes_is_the_same_in_either_order(data):
    results = fit(data, "y ~ g * time + x")

    def literally(params):
        def mean(g, time):
            linear = params[:4] @ np.array(np.broadcast_arrays(g, time, g * time, data["x"]))
            return special.expit(linear[:, None] - params[4:]).sum(axis=1).mean()

        return np.array([mean(1, 3) - mean(1, 0) - mean(0, 3) + mean(0, 0)])

    gradient = np.ravel(derivative(literally, results.params.to_numpy()))
    expected = [literally(results.params.to_numpy())[0], np.sqrt(gradient @ results.cov_params() @ gradient)]
    by_visit = results.contrast("g", at={"time": [0, 3]}, scale="mean").contrast("time")
    by_arm = results.contrast({"time": [0, 3]}, at={"g": [0, 1]}, scale="mean").contrast("g")
    for found in by_visit, by_arm:
        assert_allclose(found.summary_frame()[["estimate", "se"]].iloc[0], expected, rtol=1e-6)


def test_contrasts_of_contrasts_keep_categories_references_and_missing_cells(data):
    data["band"] = np.where(data["x"] > 0, "high", "low")
    data = data[(data["time"] != 1) | (data["band"] == "low")]
    results = fit(data, "y ~ g * C(time, Treatment(2)) + band")
    first = results.contrast("g", by=["band", "time"], scale="difference")
    rows, found = first.summary_frame()["estimate"], first.contrast("time").summary_frame()["estimate"]
    pairs = [(band, time) for band in ("high", "low") for time in (0, 1, 3) if (band, time) != ("high", 1)]
    assert found.index.droplevel([2, 3]).unique().tolist() == [(band, f"{time} vs 2") for band, time in pairs]
    assert_allclose(found, np.concatenate([rows[band, time] - rows[band, 2] for band, time in pairs]), atol=1e-12)


def test_win_probabilities_are_compared_by_their_odds(data):
    wins = fit(data, "y ~ g * time").contrast("g", at={"time": [0, 3]}, scale="win_probability")
    early, late = wins.summary_frame()["estimate"]
    assert_allclose(wins.contrast("time").summary_frame()["estimate"], late / (1 - late) / (early / (1 - early)))


def test_a_change_that_the_model_rules_out_has_no_test(data):
    results = fit(data, "y ~ g + C(time) + x")
    row = results.contrast("g", by="time").contrast("time").summary_frame().iloc[0]
    assert (row["estimate"], row["se"]) == (1, 0) and np.isnan(row["pvalue"])
    with pytest.raises(ValueError, match="Add the interaction"):
        results.contrast("g", at=VISITS, scale="mean").contrast("time").wald_test()
    with pytest.raises(ValueError, match=r"variable of at= or by=, not 'x'. Choose from 'time'"):
        results.contrast("g", at=VISITS).contrast("x")
    with pytest.raises(ValueError, match="two or more values"):
        results.contrast("g", at={"time": 1}).contrast("time")


def test_margins_are_tested_on_the_scale_of_the_interval(data):
    results = build(data).fit(use_t=True)
    odds, t = results.contrast("g"), stats.t(results.df_resid)
    low, high = (results.params["g"] - np.log([0.8, 4])) / results.bse["g"]
    assert_allclose(odds.test(0.8, "larger").iloc[0], [np.exp(results.params["g"]), t.sf(low)])
    assert_allclose(odds.test(4, "smaller")["pvalue"], t.cdf(high))
    assert_allclose(odds.test(4)["pvalue"], 2 * t.sf(abs(high)))
    assert_allclose(odds.test((0.8, 4), "equivalence")["pvalue"], max(t.sf(low), t.cdf(high)))
    for scale in "win_probability", "mean":
        contrast = results.contrast("g", scale=scale)
        assert_allclose(contrast.test(contrast.summary_frame()["ci_lower"].iloc[0], "larger")["pvalue"], 0.025)
        assert_allclose(contrast.test()["pvalue"], contrast.summary_frame()["pvalue"])
    for null, alternative, message in [
        (-0.2, "larger", "scale shown, where no effect is 1"),
        (0.8, "equivalence", "pair of margins"),
        ((2, 0.5), "equivalence", "lower and then the upper"),
        ((0.5, 2), "larger", "one number"),
        (1, "greater", "not known"),
    ]:
        with pytest.raises(ValueError, match=message):
            odds.test(null, alternative)


@pytest.mark.slow
@pytest.mark.parametrize("margin", [0.7, 3])
def test_one_sided_tests_follow_the_adjustment(data, margin):
    results = fit(data, "y ~ g * C(time)")
    linear = results.contrast("g", at=VISITS, scale="linear")
    value, cov = linear.summary_frame()["estimate"].to_numpy(), linear.cov.to_numpy()
    se = np.sqrt(np.diag(cov))
    z = (value - np.log(margin)) / se
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), cov / np.outer(se, se), 400_000).max(axis=1)
    found = results.contrast("g", at=VISITS, adjust="max-t").test(margin, "larger")["pvalue"]
    assert_allclose(found, (draws > z[:, None]).mean(axis=1), atol=0.003)
    found = results.contrast("g", at=VISITS, adjust="bonferroni").test(margin, "larger")["pvalue"]
    assert_allclose(found, np.minimum(4 * stats.norm.sf(z), 1))


@pytest.mark.parametrize(
    ("threshold", "scores"),
    [
        ({"at_least": 20}, [20, 50]),
        ({"at_least": 11}, [20, 50]),
        ({"at_most": 10}, [0, 10]),
        ({"at_most": 49.5}, [0, 10, 20]),
        ({"at_least": 5, "at_most": 20}, [10, 20]),
    ],
)
def test_a_threshold_adds_up_categories_whether_or_not_it_occurs(data, threshold, scores):
    results = fit(data.assign(y=np.take([0, 10, 20, 50], data["y"])))
    chosen, each = np.isin([0, 10, 20, 50], scores), results.get_prediction(at={"g": [0, 1]})
    adding = np.kron(np.eye(2), chosen)
    found = results.get_prediction(at={"g": [0, 1]}, **threshold)
    assert_allclose(found.predicted, [results.predict(data.assign(g=g))[scores].sum(axis=1).mean() for g in (0, 1)])
    assert_allclose(found.cov, adding @ each.cov @ adding.T)
    assert_allclose(results.get_prediction(**threshold).predicted, results.predict()[scores].sum(axis=1))
    gain = results.contrast("g", scale="difference", **threshold).summary_frame()["estimate"]
    assert_allclose(gain, np.diff(found.predicted))


def test_thresholds_that_split_nothing_are_refused(data):
    results = fit(data.assign(y=np.take([*"abcd"], data["y"])), levels=[*"abcd"])
    for options, message in [
        ({"at_least": 2}, "not a category of the response. Choose one of 'a', 'b', 'c', 'd'"),
        ({"at_most": "d"}, "every category"),
        ({"at_least": "c", "at_most": "b"}, "no category"),
        ({"at_least": "c", "which": "mean"}, "leave out which='mean'"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.get_prediction(average=True, **options)


def test_by_follows_the_order_of_the_formula(data):
    order = ["start", "middle", "late", "end"]
    data["visit"] = np.take(order, data["time"])
    results = fit(data[(data["g"] == 1) | (data["time"] > 0)], f"y ~ g + C(visit, levels={order})")
    assert results.get_prediction(which="mean", by="visit").predicted.index.tolist() == order
    assert results.get_prediction(by=["g", "visit"]).summary_frame().index.levels[1].tolist() == order


def test_an_exposure_beside_an_offset_warns_and_every_answer_names_both():
    data = draw_counts().eval("days = 1 + id % 5\nlogdays = log(days)")
    by_offset, by_exposure = (count_model(data, **role).fit() for role in ({"offset": "logdays"}, {"exposure": "days"}))
    for ask in by_offset.predict, by_offset.get_prediction, by_offset.get_margeff:
        with pytest.warns(ValueWarning, match="offset=0"):
            ask(exposure=1)
    rates = by_offset.contrast("g", scale="mean", exposure=1, offset=0)
    assert_allclose(rates.summary_frame(), by_exposure.contrast("g", scale="mean", exposure=1).summary_frame())
    assert "The offset is 0. The exposure is 1." in text_of(rates)
    for answer in (
        by_exposure.contrast("g", scale="mean"),
        by_exposure.get_margeff(),
        by_exposure.get_prediction(by="g"),
    ):
        assert "Each row has its own exposure (days)." in text_of(answer.summary())


def test_an_average_that_loses_the_weights_warns(data):
    data["w"] = 1 + data["id"] % 3
    results = fit(data, weights="w")
    for ask in results.get_margeff, lambda data: results.contrast("g", data=data):
        with pytest.warns(ValueWarning, match="agg_weights='w'"):
            ask(data=data)
    equal = results.get_prediction(data, "mean", agg_weights=1)
    assert_allclose(equal.predicted, results.predict(which="mean").mean())
    assert "counted equally" in text_of(equal.summary())


@pytest.mark.slow
def test_pickled_answers_hold_no_ids_and_keep_their_numbers(data):
    ids = "PATIENT" + data["id"].astype(str)
    with pytest.warns(ValueWarning, match="PATIENT"):
        frames = [data.assign(id=ids.mask(data.index == 0, ids[0] + " "), x=data["x"] + k) for k in (0, 1e-3)]
        fits = [build(frame, "y ~ g * C(time) + x").fit(cov_type="cr2") for frame in frames]
    for results in fits[0], pool(fits):
        contrast = results.contrast("g", at=VISITS, scale="mean", unconditional=True)
        for answer in contrast, results.get_prediction(by="g"), results.get_margeff():
            content = pickle.dumps(answer)
            assert b"PATIENT" not in content and data["x"].to_numpy()[5].tobytes() not in content
            pd.testing.assert_frame_equal(pickle.loads(content).summary_frame(), answer.summary_frame())
        fresh = results.contrast("g", at=VISITS, scale="mean", unconditional=True)
        assert pickle.loads(pickle.dumps(contrast)).wald_test().pvalue == fresh.wald_test().pvalue


def test_intervals_of_some_parameters_and_of_effects(data):
    results = fit(data)
    for cols in [1, 0], ["g", "x"]:
        pd.testing.assert_frame_equal(results.conf_int(0.1, cols=cols), results.conf_int(0.1).loc[["g", "x"]])
    with pytest.raises(ValueError, match="names or positions of the 5 parameters"):
        results.conf_int(cols=["age"])
    effects = results.get_margeff()
    half = stats.norm.ppf(0.95) * effects.margeff_se.to_numpy().ravel()
    assert_allclose(effects.conf_int(0.1), effects.margeff.to_numpy().reshape(-1, 1) + np.outer(half, [-1, 1]))


def test_visits_with_several_rows_are_counted_in_the_summary():
    data = draw()
    assert "more than one row" not in text_of(fit(data).summary())
    merged = data.assign(id=data["id"].mask(data["id"].isin([58, 59]), 0))
    assert "At 4 visit(s) a group has more than one row" in text_of(fit(merged).summary())


def test_a_margin_in_percentage_points_is_refused():
    gain = fit(draw()).contrast("g", scale="difference", at_least=2)
    with pytest.raises(ValueError, match="not a possible value"):
        gain.test(-10, "larger")
