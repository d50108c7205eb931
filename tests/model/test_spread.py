"""The location-scale model."""

import io

import numpy as np
import pandas as pd
import pytest
from literal import DISTRIBUTIONS, derivative
from numpy.testing import assert_allclose
from panels import build, draw, fit, literal, text_of
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, SpecificationWarning

from statsmodels_wts import Replicates, WeightedScoresOrdinal, WeightedScoresResults


@pytest.fixture
def fanning(data):
    return data.assign(z=3 + data["time"], w=1 + data["id"] % 3, site=data["id"] // 3, shift=np.sin(data["id"]))


def probabilities(params, data, link="logit"):
    """Of "y ~ x + g" with spread="z + g", written out."""
    location, spread = data[["x", "g"]].to_numpy() @ params[:2], np.exp(data[["z", "g"]].to_numpy() @ params[2:4])
    below = DISTRIBUTIONS[link].cdf((params[4:] - location[:, None]) / spread[:, None])
    return np.diff(below, prepend=0, append=1)


@pytest.mark.slow
@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_under_independence_it_maximises_the_likelihood(fanning, link):
    def loss(params):
        return -np.log(
            np.maximum(probabilities(params, fanning, link)[np.arange(len(fanning)), fanning["y"]], 1e-300)
        ).sum()

    best = optimize.minimize(loss, [0, 0, 0, 0, -1, 0, 1], method="BFGS", jac="3-point", options={"gtol": 1e-7})
    results = fit(fanning, spread="z + g", link=link, cov_struct="independence")
    assert list(results.params.index[:5]) == ["x", "g", "spread[z]", "spread[g]", "cut[0/1]"]
    assert_allclose(results.params, best.x, atol=1e-5)
    assert_allclose(results.model.loglike(results.params), -best.fun, atol=1e-8)


def test_the_score_and_the_hessian_are_derivatives_of_the_likelihood(fanning):
    model = build(fanning, spread="z + g", weights="w", offset="shift", nonparallel="x")
    params = np.array([0.4, 0.5, 0.6, 0.7, 0.05, -0.2, -1, 0.2, 1.5])
    assert_allclose(model.score(params), derivative(model.loglike, params), atol=1e-5)
    assert_allclose(model.hessian(params), derivative(model.score, params), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "link", "options"),
    [
        ("exchangeable", "logit", {}),
        ("ar1", "probit", {"offset": "shift"}),
        ("unstructured", "cloglog", {"weights": "w", "cluster": "site"}),
        ("stationary", "loglog", {"nonparallel": "x"}),
    ],
)
def test_under_dependence_it_follows_the_five_steps(fanning, structure, link, options):
    """H is taken at step 1's estimates, with the spread's columns centred: so these are centred to begin with."""
    model = build(fanning, spread="center(z) + center(g)", link=link, cov_struct=structure, **options)
    results = model.fit()
    names = {"offset": "offset", "weights": "weights", "cluster": "units"}
    given = {names[key]: fanning[name] for key, name in options.items() if key in names}
    given |= {"columns": ["g"], "w": fanning[["x"]]} if "nonparallel" in options else {}
    plain = literal(fanning, structure, link, z=fanning[["z", "g"]] - fanning[["z", "g"]].mean(), **given)
    first, dep = plain.independence(results.independence_params.to_numpy() + 0.01), results.cov_struct.dep_params
    params, covariances = plain.weighted(first, dep)
    assert_allclose(results.independence_params, first, atol=1e-6)
    assert_allclose(plain.pairwise_score(first, dep), 0, atol=1e-4)
    assert_allclose(results.params, params, atol=1e-5)
    assert_allclose(results.cov_params(), covariances["robust"], rtol=1e-4, atol=1e-7)
    assert_allclose(results.standard_errors("bias_reduced") ** 2, np.diag(covariances["bias_reduced"]), rtol=1e-4)
    cov, dof = plain.cr2(first, dep, params)
    corrected = model.fit(cov_type="cr2")
    assert_allclose(corrected.bse**2, np.diag(cov), rtol=1e-4)
    assert_allclose(corrected.dof.iloc[0], dof(np.eye(len(params))[:1]), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Zero lies far")
@pytest.mark.parametrize("recoded", ["I(z + 2020) + g", "I(1e6 * z) + I(1 - g)", "center(z) + C(g, Sum)"])
def test_the_origin_and_units_of_the_spread_change_no_answer(fanning, recoded):
    plain, other = (fit(fanning, spread=spread) for spread in ("z + g", recoded))
    for answer in (
        lambda results: results.contrast("g", at={"z": [3, 6]}).summary_frame(),
        lambda results: results.get_prediction(which="median", by="z", unconditional=True).summary_frame(),
        lambda results: np.sort(np.abs(results.tvalues.filter(like="spread"))),
        lambda results: results.corr_summary(),
        lambda results: results.test_specification().loc["overall", "statistic"],
    ):
        assert_allclose(answer(other), answer(plain), rtol=1e-5)


@pytest.mark.slow
def test_answers_follow_the_model_and_the_delta_method(fanning):
    results = fit(fanning, spread="z + g")
    params, cov = results.params.to_numpy(), results.cov_params().to_numpy()

    def difference(of):
        return lambda params: np.subtract(
            *(of(probabilities(params, fanning.assign(g=g))).mean(axis=0) for g in (1, 0))
        )

    for options, function in [
        ({"scale": "difference"}, difference(lambda p: p)),
        ({"scale": "mean"}, difference(lambda p: p @ np.arange(4)[:, None])),
        ({"scale": "linear"}, difference(lambda p: -special.logit(p.cumsum(axis=1)[:, :3]))),
        (
            {"at_least": 2},
            lambda params: np.exp(difference(lambda p: special.logit(p[:, 2:].sum(axis=1)[:, None]))(params)),
        ),
        ({"at_most": 0}, lambda params: np.exp(difference(lambda p: special.logit(p[:, :1]))(params))),
    ]:
        found, gradient = results.contrast("g", **options).summary_frame(), derivative(function, params)
        assert_allclose(found["estimate"], function(params), rtol=1e-9)
        assert_allclose(found["se"], np.sqrt(np.diag(gradient @ cov @ gradient.T)), rtol=1e-6)
    rows = results.get_prediction(fanning.head(5))
    gradient = derivative(lambda params: probabilities(params, fanning.head(5)), params)
    assert_allclose(rows.predicted, probabilities(params, fanning.head(5)))
    assert_allclose(rows.se, np.sqrt(np.einsum("nkp,pq,nkq->nk", gradient, cov, gradient)), rtol=1e-6)
    assert_allclose(results.predict(which="linear"), fanning[["x", "g"]] @ params[:2])
    slope = derivative(lambda step: probabilities(params, fanning.assign(z=fanning["z"] + step[0])).mean(axis=0), [0])
    assert_allclose(results.get_margeff().margeff.loc["z"], slope[:, 0], atol=1e-7)


def test_no_effect_at_any_cutpoint_is_no_slope_and_no_spread(fanning):
    results = fit(fanning, spread="z + g")
    expected = results.wald_test("g = 0, spread[g] = 0")
    for scale in "odds_ratio", "difference":
        assert_allclose(results.contrast("g", scale=scale).wald_test().pvalue, expected.pvalue)


def test_each_term_of_the_spread_has_a_test(fanning):
    results = fit(fanning, spread="C(time) * g")
    with pytest.warns(SpecificationWarning, match=r"tests spread\[C\(time\)\] only at g = 0"):
        table = results.wald_test_terms().table
    assert list(table.index) == ["x", "g", "spread[C(time)]", "spread[g]", "spread[C(time):g]"]
    assert list(table["df_constraint"]) == [1, 1, 3, 1, 3]
    averaged = fit(fanning, spread="C(time) * C(g)").wald_test_terms(type=3).table["statistic"].iloc[2:]
    summed = fit(fanning, spread="C(time, Sum) * C(g, Sum)").wald_test_terms().table["statistic"].iloc[2:]
    assert_allclose(averaged, summed, rtol=1e-6)


@pytest.mark.slow
def test_the_test_of_parallel_slopes_leaves_out_the_terms_of_the_spread(fanning):
    results = fit(fanning, spread="C(g)", cov_struct="independence").model.fit(cov_type="naive")
    assert list(results.test_parallel().index) == ["overall", "x"]
    wider = build(fanning, spread="C(g)", nonparallel="x", cov_struct="independence")
    x, *others = results.params
    params = np.array([others[0], x, x, x, *others[1:]])
    plain = literal(fanning, "independence", columns=["g"], w=fanning[["x"]], z=fanning[["g"]])
    score, information = wider.score(params), sum(plain.equations(params, [])[1])
    assert_allclose(results.test_parallel().loc["x", "statistic"], score @ np.linalg.solve(information, score), 1e-5)
    with pytest.raises(ValueError, match="every term is in the spread"):
        fit(fanning, spread="x + g").test_parallel()


@pytest.mark.parametrize("named", [True, False])
def test_arrays_give_the_fit_of_the_formula(fanning, named):
    expected, exog, spread = fit(fanning, spread="z + g"), fanning[["x", "g"]], fanning[["z", "g"]]
    exog, spread = (exog, spread.sample(frac=1, random_state=0)) if named else (exog.to_numpy(), spread.to_numpy())
    results = WeightedScoresOrdinal(fanning["y"], exog, fanning["id"], spread=spread).fit()
    assert_allclose(results.params, expected.params, atol=1e-7)
    arm, new = ("g", fanning) if named else ("x2", fanning[["x", "g", "z"]].to_numpy())
    assert_allclose(results.contrast(arm).summary_frame(), expected.contrast("g").summary_frame(), rtol=1e-5)
    assert_allclose(results.predict(new), expected.predict(), atol=1e-7)


def test_a_row_with_a_gap_in_the_spread_is_dropped(fanning):
    gaps = fit(fanning.assign(z=fanning["z"].mask(fanning.index < 9)), spread="z")
    assert_allclose(gaps.params, fit(fanning.iloc[9:], spread="z").params)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_gives_the_same_answers(fanning, remove_data):
    results = fit(fanning, spread="bs(z, df=3) + g")
    results.save(file := io.BytesIO(), remove_data)
    loaded = WeightedScoresResults.load(io.BytesIO(file.getvalue()))
    for answer in lambda r: r.independence_params, lambda r: r.contrast("g", data=fanning).summary_frame():
        assert_allclose(answer(loaded), answer(results))


def test_a_spread_far_from_zero_is_pointed_out(fanning):
    with pytest.warns(SpecificationWarning, match=r"Zero lies far from the values of 'spread\[I\(z \+ 2020\)\]'"):
        build(fanning, spread="I(z + 2020) + g")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Zero lies far")
def test_replicates_ask_for_a_spread_far_from_zero_to_be_centred(fanning):
    jackknife = Replicates(1.0 * (fanning["id"].to_numpy()[:, None] % 20 != np.arange(20)), "jk1")
    with pytest.warns(EstimationWarning, match=r"Wrap the numbers of spread in center\(\)"):
        fit(fanning, spread="I(z + 2020)", replicates=jackknife)
    assert fit(fanning, spread="center(z + 2020)", replicates=jackknife).notes == ()


def test_the_estimates_can_start_another_fit(fanning):
    results = fit(fanning, spread="z", cov_struct="independence")
    assert_allclose(results.model.fit(start_params=results.params, maxiter=1).params, results.params)


def test_a_slope_is_not_shown_as_an_odds_ratio(fanning):
    results = fit(fanning, spread="z")
    with pytest.raises(ValueError, match=r"no log odds ratio.*contrast\("):
        results.odds_ratios()
    assert "(cut_k - x'b) / exp(z'g)" in text_of(results.summary())


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logit", "probit", "cauchit"])
@pytest.mark.parametrize("scores", [[1], [0, 1], [1, 2], [0, 3]])
@pytest.mark.parametrize("level", [0, 1])
def test_a_spread_that_runs_away_is_named(level, scores, link):
    data = draw(seed=3).eval("odd = 1 * (id < 20)")
    data["y"] = data["y"].mask(data["odd"] == level, np.resize(scores, len(data)))
    with pytest.warns(Warning) as caught:
        results = fit(data, "y ~ odd", spread="odd", link=link)
    assert not results.converged
    assert any(one.category is ConvergenceWarning and "'spread[odd]'" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spread": "1"}, "constant"),
        ({"spread": "0 + C(g)"}, "spread can have no constant"),
        ({"spread": "I(0 * z + 1)"}, "spread can have no constant"),
        ({"spread": "z + I(2 * z)"}, r"spread\[I\(2 \* z\)\] is aliased"),
        ({"spread": "C(g)", "nonparallel": "g"}, "both nonparallel and in the spread"),
        ({"spread": "g", "nonparallel": True}, "both nonparallel and in the spread"),
        ({"spread": "y"}, "response y is also in spread"),
        ({"spread": "y ~ g"}, "no left-hand side"),
        ({"spread": "tiem"}, "Did you mean 'time'"),
        ({"spread": True}, "right side of a formula"),
        ({"spread": "g", "formula": "I(y > 1) ~ x"}, "three or more categories"),
        ({"spread": "I(z + 1e6)"}, r"center\(year\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:Zero lies far")
def test_refusals(fanning, options, message):
    with pytest.raises(ValueError, match=message):
        fit(fanning, **options)


def test_two_columns_of_one_name_are_refused(fanning):
    with pytest.raises(ValueError, match="each have a column 'g'"):
        WeightedScoresOrdinal(fanning["y"], fanning[["g"]], fanning["id"], spread=pd.DataFrame({"g": fanning["z"]}))


def test_a_model_of_arrays_takes_the_names_of_its_own_columns(data):
    arguments = data["y"], data[["x", "g"]], data["id"]
    found, expected = WeightedScoresOrdinal(*arguments, spread="g").fit(), fit(data, spread="g")
    assert_allclose(found.params, expected.params)
    assert_allclose(*(each.contrast("g", scale="mean").summary_frame() for each in (found, expected)))
    with pytest.raises(ValueError, match="does not name columns of exog"):
        WeightedScoresOrdinal(*arguments, spread="time")
    with pytest.raises(ValueError, match="each have a column 'g', with different values"):
        WeightedScoresOrdinal(*arguments, spread=data["time"].rename("g"))
