"""Predictions and marginal effects."""

import numpy as np
import pandas as pd
import patsy
import pytest
from literal import DISTRIBUTIONS, derivative
from numpy.testing import assert_allclose
from panels import fit, text_of
from statsmodels.discrete.discrete_model import Logit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import WeightedScoresOrdinal


def delta_errors(function, results):
    gradient = derivative(function, results.params)
    return np.sqrt(np.einsum("...p,pq,...q->...", gradient, results.cov_params(), gradient))


@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_predictions_are_ordered_models_at_the_same_parameters(data, link):
    results = fit(data.assign(y=10 * data["y"]), link=link)
    theirs = OrderedModel(data["y"], data[["x", "g"]], distr=DISTRIBUTIONS[link])
    params = np.concatenate([results.params[:3], np.log(np.diff(results.params[2:]))])
    expected, new = theirs.predict(params), data[["g", "x"]]
    assert_allclose(results.predict(new), expected, atol=1e-14)
    assert_allclose(results.predict(new, "cumprob"), expected.cumsum(axis=1))
    assert_allclose(results.predict(new, "linear"), theirs.predict(params, which="linpred"))
    assert_allclose(results.predict(new, "mean"), expected @ [0, 10, 20, 30])
    assert results.predict(new, "class").tolist() == list(10 * expected.argmax(axis=1))


@pytest.mark.parametrize("nonparallel", [None, "g"])
@pytest.mark.parametrize("which", ["prob", "cumprob", "linear", "mean"])
def test_errors_agree_with_finite_differences(data, which, nonparallel):
    results, new = fit(data, link="loglog", nonparallel=nonparallel), data[["x", "g"]].iloc[:9]
    weights = np.arange(9.0)

    def predict(params):
        return results.model.predict(params, new.to_numpy(), which)

    assert_allclose(results.get_prediction(new, which).se, delta_errors(predict, results), atol=1e-8)
    average = results.get_prediction(new, which, agg_weights=weights).summary_frame()
    assert_allclose(average["predicted"], weights @ predict(results.params) / 36)
    assert_allclose(average["se"], delta_errors(lambda params: weights @ predict(params) / 36, results), atol=1e-8)


@pytest.mark.parametrize("which", ["prob", "cumprob"])
def test_intervals_stay_inside_the_unit_interval(clean, which):
    frame = clean.get_prediction({"x": [-1e4, -30, -4, 0, 9, 50, 1e4], "g": 1}, which).summary_frame(alpha=0.001)
    ordered = np.column_stack([np.zeros(28), frame[["ci_lower", "predicted", "ci_upper"]], np.ones(28)])
    assert (np.diff(ordered) >= 0).all()


def test_a_cumulative_interval_is_the_wald_interval_of_its_logit(clean):
    limits = clean.t_test("cut[1/2] - 2 * x").conf_int()[0]
    frame = clean.get_prediction({"x": [2], "g": [0]}, "cumprob").summary_frame()
    assert_allclose(frame.loc[(0, 1), ["ci_lower", "ci_upper"]], 1 / (1 + np.exp(-limits)))


@pytest.mark.slow
def test_averages_by_group_and_at_set_values(trial, arthritis):
    used = arthritis.dropna()
    grouped = trial.get_prediction(by=["trt", "time"]).predicted
    pd.testing.assert_frame_equal(grouped, trial.predict(used).groupby([used["trt"], used["time"]]).mean())
    by_sex = trial.get_prediction(used, "mean", by="sex").predicted
    assert_allclose(by_sex, trial.predict(used, "mean").groupby(used["sex"]).mean())
    standardised = trial.get_prediction(used[["age", "baseline"]], at={"trt": [1, 2], "time": [1, 3, 5]})
    assert_allclose(standardised.predicted.loc[2, 3], trial.predict(used.assign(trt=2, time=3)).mean())
    assert standardised.summary_frame().index.names == ["trt", "time", "category"]


def test_missing_rows_keep_their_place(clean):
    new = pd.DataFrame({"x": [0.5, None, 0.1], "g": [1, 0, None]}, index=["a", "a", "b"]).convert_dtypes()
    for found in clean.predict(new), clean.predict(new, "class").to_frame(), clean.get_prediction(new).se:
        assert found.index.equals(new.index)
        assert found.isna().all(axis=1).tolist() == [False, True, True]
    assert clean.predict(new[1:]).isna().all(axis=None)
    assert clean.predict(new[:0]).shape == (0, 4)
    with pytest.warns(ValueWarning, match=r"2 row\(s\) have a missing value"):
        assert_allclose(clean.get_prediction(new, average=True).predicted, clean.predict(new[:1]))


def test_categories_are_matched_by_label(data):
    data["arm"] = np.where(data["g"], "drug", "placebo")
    results = fit(data, "y ~ arm + C(time)")
    expected = results.predict()[(data["g"] == 0) & (data["time"] == 2)].iloc[:1]
    for arm in ["placebo"], pd.Categorical(["placebo"], ["other", "placebo"]), pd.array(["placebo"], "string"):
        assert_allclose(results.predict(pd.DataFrame({"arm": arm, "time": 2.0})), expected)
    assert_allclose(results.predict(pd.Series({"arm": "placebo", "time": 2})), expected)
    assert_allclose(results.predict([{"arm": "placebo", "time": "2"}]), expected)


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("y ~ C(time)", {"time": [9]}, "level 9, which the model was not fitted on"),
        ("y ~ x + g", {"x": [1]}, "no column 'g'"),
        ("y ~ x", {"x": [np.inf]}, "infinite"),
        ("y ~ x", {"x": ["high"]}, "must be numeric"),
        ("y ~ x", np.ones((2, 1)), "must be a frame"),
        ("y ~ I(x - x.mean())", {"x": [1, 2]}, "uses other rows"),
        ("y ~ I(x > x.quantile(0.9))", {"x": [1, 2]}, "uses other rows"),
        ("y ~ x.clip(upper=x.quantile(0.9))", {"x": [1, 2]}, "uses other rows"),
        ("y ~ bs(x, df=3)", {"x": [5]}, "could not be computed"),
    ],
)
def test_predict_refuses(data, formula, new, message):
    with pytest.raises(ValueError, match=message):
        fit(data, formula).predict(new)


def test_an_offset_is_never_forgotten(data):
    named, unnamed = fit(data, offset="time"), fit(data, offset=data["time"].to_numpy())
    assert_allclose(named.predict(data, "linear"), data[["x", "g"]] @ named.params[:2] + data["time"])
    assert_allclose(unnamed.predict(data, offset=data["time"]), named.predict())
    for results in named, unnamed:
        with pytest.raises(ValueError, match="has an offset"):
            results.predict(data[["x", "g"]])


def test_array_models_match_columns_by_name_or_position(data):
    results = WeightedScoresOrdinal(data["y"], data[["x", "g"]], data["id"]).fit()
    for new in data[["g", "x"]], data[["x", "g"]].to_numpy(), data[["x", "g"]].to_numpy().tolist():
        assert_allclose(results.predict(new), results.fittedvalues)
    assert_allclose(results.predict(data[["x", "g"]].to_numpy()[0]), results.fittedvalues[:1])
    with pytest.raises(ValueError, match="3 columns, but the model has 2"):
        results.predict(np.zeros((2, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("nonparallel", [None, "C(g)"])
def test_effects_follow_a_variable_through_interactions_and_splines(data, nonparallel):
    terms = "C(g) * bs(x, df=4) + np.cos(6 * x):C(time)"
    results, info = fit(data, f"y ~ {terms}", nonparallel=nonparallel), patsy.dmatrix(terms, data).design_info
    inside = data[data["x"].abs() < 0.95]

    def average(params, **changes):
        return results.model.predict(params, np.asarray(patsy.dmatrix(info, inside.assign(**changes)))).mean(axis=0)

    expected = {
        "g[T.1]": lambda params: average(params, g=1) - average(params, g=0),
        "x": lambda params: (average(params, x=inside["x"] + 1e-4) - average(params, x=inside["x"] - 1e-4)) / 2e-4,
        "time[T.3]": lambda params: average(params, time=3) - average(params, time=0),
    }
    effects = results.get_margeff(data=inside)
    assert list(effects.margeff.index) == ["g[T.1]", "x", "time[T.1]", "time[T.2]", "time[T.3]"]
    for name, function in expected.items():
        assert_allclose(effects.summary_frame().loc[name, "dy/dx"], function(results.params), atol=1e-6)
        assert_allclose(effects.margeff_se.loc[name], delta_errors(function, results), atol=1e-6)
    assert_allclose(results.get_margeff().margeff.sum(axis=1), 0, atol=1e-9)


@pytest.mark.parametrize("dummy", [False, True])
def test_binary_effects_are_logits(data, dummy):
    data["y"] = (data["y"] > 1).astype(int)
    theirs = Logit.from_formula("y ~ x + g", data).fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": data["id"], "use_correction": False}
    )
    expected, found = theirs.get_margeff(dummy=dummy), fit(data, cov_struct="independence").get_margeff(dummy=dummy)
    assert_allclose(found.margeff[1], expected.margeff, rtol=1e-5)
    assert_allclose(found.margeff_se[1], expected.margeff_se, rtol=1e-5)


@pytest.mark.slow
def test_a_variable_cut_into_steps_has_an_effect_for_each_step(paper_fit, arthritis):
    used = arthritis.dropna()
    effects = paper_fit.get_margeff(at={"trt": 2}).margeff
    change = paper_fit.predict(used.assign(trt=2, time=5)) - paper_fit.predict(used.assign(trt=2, time=1))
    assert_allclose(effects.loc["time[T.5]"], change.mean())
    assert len(fit(used, "y ~ I(age > 50)").get_margeff().margeff) == 1
    as_number = fit(used, "y ~ I(1.0 * (age > 50))").get_margeff().margeff
    assert_allclose(as_number, fit(used, "y ~ I(age > 50)").get_margeff().margeff)


@pytest.mark.parametrize("step", ["I(age >= 50)", "I(1.0 * (age >= 50))"])
def test_a_jump_does_not_leak_into_a_derivative(arthritis, step):
    effects = fit(arthritis, f"y ~ {step} + age").get_margeff()
    expected = fit(arthritis.assign(old=arthritis["age"] >= 50), "y ~ old + age").get_margeff().margeff
    assert_allclose(effects.margeff.loc["age"], expected.loc["age"], rtol=1e-5)
    assert "without those steps" in " ".join(str(effects).split())


def test_effects_are_measured_from_the_reference_level(data):
    results = fit(data, "y ~ C(time, Treatment(2))")
    expected = results.predict({"time": [0, 1, 3]}) - results.predict({"time": [2]}).to_numpy()
    results.remove_data()
    assert_allclose(results.get_margeff(data=data[data["time"] == 0]).margeff, expected)


def test_an_average_over_rows_that_a_term_cannot_compute_is_refused(data):
    with pytest.raises(ValueError, match="no value in some rows"):
        fit(data, "y ~ np.log(x + 2)").get_prediction({"x": [0, -3]}, average=True)


def test_an_infinite_derivative_is_left_out_and_noted(data):
    effects = fit(data, "y ~ np.sqrt(time)").get_margeff()
    assert effects.margeff.abs().max(axis=None) < 0.1
    assert "turn vertical" in str(effects)


def test_a_weight_of_zero_leaves_a_row_out_of_every_average(data, clean):
    options, kept = {"at": {"x": [0, 1]}, "by": "g"}, data["id"] > 20
    found = clean.get_prediction(data, agg_weights=kept * 1.0, **options).summary_frame()
    pd.testing.assert_frame_equal(found, clean.get_prediction(data[kept], **options).summary_frame())


def test_averages_over_the_rows_used_follow_the_weights(data):
    data["w"] = 1 + data["id"] % 4 * (data["x"] > 0)
    results = fit(data, weights="w", cov_struct="independence")
    means = results.predict(which="mean")
    by_arm = (means * data["w"]).groupby(data["g"]).sum() / data["w"].groupby(data["g"]).sum()
    assert_allclose(results.get_prediction(which="mean", by="g").predicted, by_arm)
    assert_allclose(results.get_prediction(data, "mean", by="g", agg_weights="w").predicted, by_arm)
    for rows in {"data": data[["x", "g"]]}, {"agg_weights": np.ones(len(data))}:
        assert_allclose(results.get_prediction(which="mean", average=True, **rows).predicted, means.mean())
    change = results.predict(data.assign(g=1)) - results.predict(data.assign(g=0))
    assert_allclose(results.get_margeff(dummy=True).margeff.loc["g[T.1]"], np.average(change, 0, data["w"]))


def test_each_row_of_a_frame_is_one_scenario(trial, arthritis):
    found = trial.get_prediction(which="mean", at=pd.DataFrame({"trt": [2, 1], "age": [40.5, 60]})).predicted
    expected = [trial.predict(arthritis.dropna().assign(trt=t, age=a), "mean").mean() for t, a in [(2, 40.5), (1, 60)]]
    assert found.to_dict() == pytest.approx({(2, 40.5): expected[0], (1, 60): expected[1]})


def test_averages_have_a_covariance(clean, data):
    def arms(params):
        return np.concatenate([clean.model.predict(params, data[["x"]].assign(g=g)).mean(axis=0) for g in (0, 1)])

    found, gradient = clean.get_prediction(at={"g": [0, 1]}), derivative(arms, clean.params)
    assert_allclose(found.cov, gradient @ clean.cov_params().to_numpy() @ gradient.T, atol=1e-9)
    assert found.cov.index.equals(found.summary_frame().index)
    assert not hasattr(clean.get_prediction(), "cov")


def test_the_effect_of_an_indicator_says_that_it_is_a_derivative(clean):
    assert "g: a derivative, though it takes only the values 0 and 1" in text_of(clean.get_margeff())
    assert "derivative" not in text_of(clean.get_margeff(dummy=True))


def test_a_term_that_uses_other_rows_blocks_only_its_own_variable(data, clean):
    results = fit(data, "y ~ I(x - x.mean()) + g", cov_struct="ar1")
    with pytest.warns(ValueWarning, match="no effect for 'x'"):
        assert_allclose(results.get_margeff().margeff, clean.get_margeff().margeff.loc[["g"]], atol=1e-7)
    assert_allclose(*(each.contrast("g", scale="mean").summary_frame() for each in (results, clean)), atol=1e-7)
    with pytest.raises(ValueError, match="uses other rows"):
        results.contrast({"x": [0, 1]})


def test_a_gap_that_a_term_fills_has_no_slope(data):
    gaps = data.index % 5 == 0
    results = fit(data.assign(x=data["x"].mask(gaps)), "y ~ x.fillna(0) + g")
    filled = fit(data.assign(x=data["x"].mask(gaps, 0)))
    expected = filled.get_margeff(data=data[~gaps]).margeff.loc["x"] * (1 - gaps.mean())
    assert_allclose(results.get_margeff().margeff.loc["x"], expected, rtol=1e-5)
