"""How the model hands on weights, a second level and the CR2 covariance."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, fit
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import EstimationWarning

from statsmodels_wts import WeightedScoresOrdinal, ordinal_wts


@pytest.fixture
def survey(data):
    return data.assign(w=1 + data["id"] % 3, site=data["id"] % 12).sample(frac=1, random_state=0)


def test_arrays_and_formulas_take_weights_and_clusters_alike(survey):
    model = build(survey, weights="w", cluster="site")
    arrays = WeightedScoresOrdinal(
        survey["y"], survey[["x", "g"]], survey["id"], survey["time"], weights=7 * survey["w"], cluster=survey["site"]
    )
    assert_allclose(arrays.fit().conf_int(), model.fit().conf_int())
    assert_allclose(model.weights, survey["w"] / survey["w"].mean())
    assert model.cluster.tolist() == survey["site"].tolist()
    results = model.fit(use_t=True)
    assert (results.n_groups, results.n_clusters, results.df_resid) == (survey["id"].nunique(), 12, 10)
    assert_allclose(results.pvalues, 2 * stats.t.sf(abs(results.tvalues), 10))


def test_the_weighted_likelihood_is_that_of_repeated_rows(survey):
    model, repeated = build(survey, weights="w"), build(survey.loc[survey.index.repeat(survey["w"])], time=None)
    params, scale = model.fit().params, survey["w"].mean()
    assert_allclose(model.loglike(params) * scale, repeated.loglike(params))
    assert_allclose(model.score(params) * scale, repeated.score(params))
    assert_allclose(model.hessian(params), approx_fprime(params, model.score, centered=True), atol=1e-4)
    assert_allclose(model.score(model.fit().independence_params), 0, atol=1e-5)


@pytest.mark.parametrize(("option", "cause"), [({"weights": "w"}, "frequencies"), ({"cluster": "site"}, "cluster=")])
def test_the_naive_covariance_is_refused(survey, option, cause):
    with pytest.raises(ValueError, match=cause):
        build(survey, **option).fit(cov_type="naive")
    with pytest.raises(ValueError, match=cause):
        fit(survey, **option).standard_errors("naive")


def test_too_few_clusters_are_counted_at_the_second_level(survey):
    with pytest.warns(EstimationWarning, match="only 2 clusters for 2 slopes"):
        fit(survey.assign(site=survey["site"] // 6), cluster="site")


def test_two_equal_arms_have_the_degrees_of_freedom_of_the_t_test():
    y = np.tile([0, 0, 1, 1, 1, 0, 0, 0, 1, 1, 0, 1], 4)  # both arms have half ones
    data = pd.DataFrame({"y": y, "id": np.arange(48) // 4, "arm": np.arange(48) // 24})
    results = ordinal_wts("y ~ arm", "id", data, cov_struct="independence").fit(cov_type="cr2")
    assert_allclose(results.dof, [10, 5])  # the cutpoint rests on one arm
    assert_allclose(results.t_test("arm - cut[0/1] = 0").df_denom, 5)  # and this on the other


@pytest.fixture
def few():
    return build(draw(clusters=15), "y ~ x + g + C(time)").fit(cov_type="cr2")


def test_every_test_of_a_parameter_uses_its_own_degrees_of_freedom(few):
    assert few.dof.nunique() == len(few.params)
    assert_allclose(few.pvalues, 2 * stats.t.sf(abs(few.tvalues), few.dof))
    assert_allclose(few.conf_int()[1], few.params + stats.t.ppf(0.975, few.dof) * few.bse)
    each = few.t_test(np.eye(len(few.params)))
    assert_allclose(each.pvalue, few.pvalues)
    assert_allclose(each.conf_int(), few.conf_int())
    assert_allclose(few.wald_test("g = 0").pvalue, few.pvalues["g"])
    assert "x" in str(few.summary()) and str(each.summary())
    assert_allclose(few.model.fit(cov_type="cr2", use_t=False).pvalues, 2 * stats.norm.sf(abs(few.tvalues)))


def test_without_data_a_combination_takes_the_smallest_degrees_of_freedom(few):
    dof, limits = few.dof, few.conf_int()
    assert few.t_test("x + g = 0").df_denom != pytest.approx(dof[["x", "g"]].min())
    few.remove_data()
    assert_allclose(few.dof, dof)
    assert_allclose(few.conf_int(), limits)
    assert_allclose(few.t_test("x + g = 0").df_denom, dof[["x", "g"]].min())
    assert_allclose(few.wald_test("x = 0, g = 0").df_denom, dof[["x", "g"]].min() - 1)


def test_a_joint_test_is_hotellings(few):
    """If a covariance has n - 1 degrees of freedom, T-squared (n - k) / (k (n - 1)) is F."""
    few.remove_data()
    names = ["x", "g"]
    n, params = few.dof[names].min() + 1, few.params[names]
    squared = params @ np.linalg.solve(few.cov_params().loc[names, names], params)
    assert_allclose(few.wald_test("x, g").pvalue, stats.f.sf(squared * (n - 2) / (2 * (n - 1)), 2, n - 2))


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize("cov_type", ["robust", "bias_reduced", "cr2"])
def test_a_joint_test_of_more_hypotheses_than_the_clusters_allow_says_so(cov_type, use_t):
    data = draw(clusters=80, categories=12).eval("site = id % 8")
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        results = build(data, cluster="site").fit(cov_type=cov_type, use_t=use_t)
    for count in 8, 13:
        with pytest.warns(EstimationWarning, match=f"too few to test {count} hypotheses.* 7 degrees"):
            assert np.isnan(results.wald_test(np.eye(13)[:count]).pvalue)
    assert np.isfinite(results.wald_test("x, g").pvalue)
    if not use_t:  # the clusters do not limit a covariance from elsewhere
        given = results.wald_test(np.eye(13), cov_p=np.eye(13))
        assert_allclose(given.statistic, results.params @ results.params)


def test_a_pickled_contrast_keeps_its_degrees_of_freedom_and_later_ones_take_the_fewest():
    results = build(draw(clusters=15), "y ~ g * C(time)").fit(cov_type="cr2")
    contrast = results.contrast("g", at={"time": [1, 2]})
    loaded = pickle.loads(pickle.dumps(contrast))
    assert_allclose(loaded.summary_frame(), contrast.summary_frame())
    assert_allclose(loaded.contrast("time").dof, results.dof[["g:C(time)[T.1]", "g:C(time)[T.2]"]].min())


@pytest.mark.slow
@pytest.mark.parametrize(("clusters", "copies", "tolerance"), [(15, 15_000, 1e-12), (400, 40, 1e-3)])
def test_a_rows_interval_hardly_depends_on_how_many_others_are_asked_for(clusters, copies, tolerance):
    """So many rows take the parameters' fewest degrees of freedom, but only if those are ample."""
    data = draw(clusters=clusters)
    results, many = build(data).fit(cov_type="cr2"), data.iloc[np.tile(data.index, copies)]
    alone = results.get_prediction(data, "cumprob").conf_int()
    assert_allclose(results.get_prediction(many, "cumprob").conf_int()[: len(alone)], alone, atol=tolerance, rtol=0)
