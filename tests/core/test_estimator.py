"""The estimates, against the paper, statsmodels, a literal implementation and identities."""

import numpy as np
import pandas as pd
import pytest
from literal import DISTRIBUTIONS, derivative
from numpy.testing import assert_allclose, assert_array_equal
from panels import Damped, assert_same_fit, build, draw, fit, literal, paper_formula
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE
from statsmodels.miscmodels.ordinal_model import OrderedModel

from statsmodels_wts import Autoregressive, Stationary, WeightedScoresOrdinal, datasets


def assert_literal(model, reference):
    results = model.fit()
    dep = results.cov_struct.dep_params
    first = reference.independence(results.independence_params.to_numpy() + 0.002)
    assert results.converged
    assert_allclose(results.independence_params, first, atol=1e-7)
    assert_allclose(results.llf_pairwise, reference.pairwise_terms(first, dep).sum(), atol=1e-6, rtol=0)
    if len(dep):
        assert_allclose(reference.pairwise_score(first, dep), 0, atol=2e-3)
    params, covariances = reference.weighted(first, dep)
    assert_allclose((results.params - params) / results.bse, 0, atol=1e-5)
    for cov_type, expected in covariances.items():
        scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
        assert_allclose(model.fit(cov_type=cov_type).cov_params() / scale, expected / scale, atol=1e-5)
        assert_allclose(results.standard_errors(cov_type), np.sqrt(np.diag(expected)), rtol=1e-5)


def test_arthritis_estimates_are_the_papers(paper_fit):
    """Nikoloulopoulos (arXiv:1510.07376), with the slopes negated."""
    params = [0.007, 0.370, 0.620, 0.567, 1.369, 1.417, 0.511, -0.013, -2.050, 0.058, 2.021, 4.329]
    bse = [0.121, 0.113, 0.380, 0.226, 0.236, 0.403, 0.168, 0.008, 0.638, 0.607, 0.612, 0.653]
    assert_allclose(paper_fit.params, params, atol=0.03, rtol=0)
    assert_allclose(paper_fit.bse, bse, atol=0.003, rtol=0)
    assert (paper_fit.nobs, paper_fit.n_groups) == (888, 301)


@pytest.mark.slow
def test_real_data_agree_with_a_separate_exact_implementation(paper_fit):
    assert_allclose(paper_fit.params[["trt", "cut[1/2]"]], [0.515180476, -2.023086929], atol=1e-6)
    assert_allclose(paper_fit.bse[["trt", "cut[1/2]"]], [0.16823858, 0.63597976], atol=1e-6)
    housing = fit(datasets.load_housing(), "y ~ C(time) * sec", cov_struct=Autoregressive(grid=False))
    koch = fit(datasets.load_koch(), "y ~ trt + day", time="day")
    assert_allclose([*housing.cov_struct.dep_params, *koch.cov_struct.dep_params], [0.921086245, 0.44464324])


@pytest.mark.slow
@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_independence_is_ordered_model(link):
    data = draw(link=link)
    theirs = OrderedModel(data["y"], data[["x", "g"]], distr=DISTRIBUTIONS[link])
    params = theirs.fit(method="bfgs", gtol=1e-7, disp=False).params.to_numpy()
    ours = fit(data, link=link, cov_struct="independence")
    assert_allclose(ours.params, [*params[:2], *theirs.transform_threshold_params(params)[1:-1]], atol=1e-5)
    assert_allclose(ours.model.loglike(ours.params), theirs.loglike(params))


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["robust", "naive", "bias_reduced"])
def test_independence_errors_are_gees(data, cov_type):
    theirs = OrdinalGEE(data["y"], data[["x", "g"]], data["id"]).fit(cov_type=cov_type, ctol=1e-10)
    ours = build(data, cov_struct="independence").fit(cov_type=cov_type)
    assert_allclose(ours.bse, np.roll(theirs.bse, 2), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "link", "design"),
    [
        ("exchangeable", "logit", {"rho": 0.6, "categories": 2}),
        ("exchangeable", "probit", {"rho": 0.95, "categories": 3}),
        ("exchangeable", "cloglog", {"rho": 0.7, "visits": 14, "categories": 8, "clusters": 16}),
        ("exchangeable", "logit", {"rho": 0.7, "visits": 4, "categories": 36, "clusters": 70}),
        ("exchangeable", "loglog", {"rho": 0.1, "visits": 18, "clusters": 12}),
        ("exchangeable", "probit", {"rho": -0.06, "visits": 12, "clusters": 16, "keep": 0.7}),
        ("exchangeable", "cauchit", {"rho": -0.7, "visits": 2, "clusters": 60}),
        ("ar1", "logit", {"rho": 0.6, "decay": 0.6, "visits": 10, "clusters": 20}),
        ("ar1", "probit", {"rho": 0.97, "decay": 0.97, "visits": 5, "categories": 6}),
        ("ar1", "loglog", {"rho": -0.6, "decay": -0.6}),
        ("stationary", "cauchit", {"rho": 0.6, "decay": 0.7}),
        ("unstructured", "cloglog", {"rho": -0.4, "decay": -0.5}),
        ("damped", "logit", {"rho": 0.7, "decay": 0.6}),
        ("independence", "probit", {}),
    ],
)
def test_fast_routes_agree_with_the_literal_method_on_unbalanced_panels(structure, link, design):
    data = draw(**{"seed": 3, "clusters": 40, "keep": 0.8, "link": link} | design).sample(frac=1, random_state=0)
    data["shift"] = 0.3 * np.sin(np.arange(len(data)))
    model = build(data, link=link, cov_struct=Damped() if structure == "damped" else structure, offset="shift")
    assert_literal(model, literal(data, structure, link, offset=data["shift"]))


@pytest.mark.slow
def test_continuous_times_agree_with_the_literal_method():
    data = draw(clusters=30, rho=0.8, decay=0.8, keep=0.8)
    data["time"] += np.random.default_rng(0).uniform(0, 0.9, len(data))
    assert_literal(build(data, cov_struct=Autoregressive(grid=False)), literal(data, "ar1"))


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_nonparallel_slopes_agree_with_the_literal_method(data, structure):
    model = build(data, nonparallel="g", cov_struct=structure)
    assert model.exog_names[:4] == ["x", "g[0/1]", "g[1/2]", "g[2/3]"]
    assert_literal(model, literal(data, structure, columns=["x"], w=data[["g"]]))


@pytest.mark.slow
def test_reweighting_ends_at_a_fixed_point(data):
    results, reference = build(data).fit(reweight=True), literal(data, "exchangeable")
    params, dep = results.params.to_numpy(), results.cov_struct.dep_params
    assert_allclose(reference.weighted(params, dep)[0], params, atol=1e-6)
    assert_allclose(reference.pairwise_score(params, dep), 0, atol=1e-3)
    assert results.cl1bic == fit(data).cl1bic


@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured"])
def test_row_order_changes_nothing(data, structure):
    found, expected = (fit(rows, cov_struct=structure) for rows in (data.sample(frac=1, random_state=1), data))
    assert_same_fit(found, expected)
    assert_allclose(found.cl1_penalty, expected.cl1_penalty, rtol=1e-6)


@pytest.mark.parametrize(("link", "mirror"), [("logit", "logit"), ("probit", "probit"), ("cloglog", "loglog")])
@pytest.mark.parametrize("structure", ["exchangeable", "unstructured"])
def test_reversing_the_categories_negates_the_estimates(data, link, mirror, structure):
    forward = fit(data, link=link, cov_struct=structure)
    backward = fit(data, link=mirror, cov_struct=structure, levels=[3, 2, 1, 0])
    assert_allclose(-backward.params.iloc[[0, 1, 4, 3, 2]], forward.params, atol=1e-7)
    assert_allclose(backward.bse.iloc[[0, 1, 4, 3, 2]], forward.bse, rtol=1e-6)


def test_an_offset_is_a_fixed_slope(data, clean):
    shifted = fit(data, cov_struct="ar1", offset=2 * data["x"] + 100)
    assert_allclose(shifted.params, clean.params + np.array([-2, 0, 100, 100, 100]), atol=1e-7)


def test_likelihood_derivatives_are_analytic_and_right(data):
    model = build(data, link="cloglog", nonparallel="x")
    params = model.fit().params.to_numpy() + 0.01
    assert isinstance(model, GenericLikelihoodModel)
    assert_allclose(model.score_obs(params), derivative(model.loglikeobs, params), atol=1e-7)
    assert_allclose(model.score(params), derivative(model.loglike, params), atol=1e-6)
    assert_allclose(model.hessian(params), derivative(model.score, params), atol=1e-5)


def test_arrays_give_the_formulas_fit(data, clean):
    arrays = [data[name].to_numpy() for name in ("y", ["x", "g"], "id", "time")]
    results = WeightedScoresOrdinal(*arrays, cov_struct="ar1").fit()
    assert_same_fit(results, clean)
    assert isinstance(results.params, np.ndarray)
    assert results.model.exog_names == ["x1", "x2", "cut[0/1]", "cut[1/2]", "cut[2/3]"]
    assert_array_equal([results.model.groups, results.model.time], arrays[2:])


def test_no_covariates_give_the_observed_cumulative_logits(data):
    shares = data["y"].value_counts(normalize=True).sort_index().cumsum().to_numpy()[:-1]
    assert_allclose(fit(data, "y ~ 1").independence_params, np.log(shares / (1 - shares)))
    assert_same_fit(WeightedScoresOrdinal(data["y"], None, data["id"]).fit(), fit(data, "y ~ 1"))


def test_start_params_do_not_change_the_answer(data, clean):
    for start in clean.params[::-1], np.zeros(5), [50, -50, 1, 2, 3]:
        assert_same_fit(clean.model.fit(start_params=start), clean)


def test_corr_is_labelled_by_visit(arthritis):
    results = fit(arthritis, paper_formula("time trt baseline age sex"), cov_struct="unstructured")
    assert_allclose(results.cov_struct.dep_params, [0.390966304, 0.504798432, 0.529985437], atol=1e-7)
    assert [results.corr.loc[pair] for pair in [(1, 3), (5, 1), (3, 5)]] == list(results.cov_struct.dep_params)


def test_stationary_is_zero_past_its_max_lag(data):
    data = draw(rho=0.3, decay=0.0)
    results = fit(data, cov_struct=Stationary(max_lag=1))
    (rho,) = results.cov_struct.dep_params
    assert_allclose(results.corr.iloc[0], [1, rho, 0, 0])
    assert_allclose(rho, fit(data, cov_struct="stationary").cov_struct.dep_params[0])


def test_many_sizes_and_patterns_share_a_few_blocks():
    rng, sizes = np.random.default_rng(0), np.arange(1, 101)
    data = pd.DataFrame({"id": np.repeat(sizes, sizes), "y": rng.integers(2, size=sizes.sum())})
    assert len(build(data, "y ~ 1", time=None).setup.data.problem.panel.runs(2**30, 1)) < 20
