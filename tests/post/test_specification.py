"""The specification test, and the other checks of a fit under weights and a second level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, fit, literal, text_of, with_dropout
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

ALARM = "test_specification"


def influence(reference, anchor, dep, params):
    terms, parts = reference.equations(anchor, dep)
    return np.linalg.solve(sum(parts), terms(params).T).T


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_the_difference_and_its_covariance_are_the_literal_ones(data, weighted):
    weights, sites = (1 + data["id"] % 3 * data["time"], data["id"] % 20) if weighted else (None, None)
    results = fit(data, cov_struct="ar1", weights=weights, cluster=sites)
    first, final, dep = results.independence_params.to_numpy(), results.params.to_numpy(), results.cov_struct.dep_params
    moves = influence(literal(data, "ar1", weights=weights, units=sites), first, dep, final)
    moves -= influence(literal(data, "independence", weights=weights, units=sites), first, dep, first)
    cov, difference = (moves.T @ moves)[:2, :2], (final - first)[:2]
    table = results.test_specification()
    assert list(table.index) == ["overall", "x", "g"]
    assert_allclose(table.loc[["x", "g"], ["estimate", "se"]].T, [difference, np.sqrt(np.diag(cov))], rtol=1e-5)
    statistics = [difference @ np.linalg.solve(cov, difference), *(difference**2 / np.diag(cov))]
    assert_allclose(table["pvalue"], stats.chi2.sf(statistics, [2, 1, 1]), rtol=1e-4)


@pytest.mark.slow
def test_dropout_rings_the_alarm_and_it_outlives_the_data():
    complete = draw(clusters=1500, rho=0.8)
    assert ALARM not in text_of(fit(complete, "y ~ x + g + time").summary())
    results = fit(with_dropout(complete), "y ~ x + g + time")
    results.remove_data()
    assert ALARM in text_of(results.summary())
    assert results.test_specification().loc["time", "alarm"]


def test_a_covariate_that_reacts_to_the_last_outcome_rings_the_alarm():
    data = draw(clusters=500, rho=0.7)
    data["rescue"] = (data.groupby("id")["y"].shift(fill_value=3) == 0).astype(int)
    assert fit(data, "y ~ x + g + rescue").test_specification().loc["rescue", "alarm"]


def test_a_small_but_significant_move_is_no_alarm():
    table = fit(with_dropout(draw(clusters=3000, rho=0.06)), "y ~ x + g + time").test_specification()
    assert table.loc["time", "pvalue"] < 0.001
    assert not table["alarm"].any()


def test_slopes_that_cannot_move_have_no_test(data):
    with pytest.warns(SpecificationWarning, match="no test"):
        assert fit(data, cov_struct="independence").test_specification()["pvalue"].isna().all()
    with pytest.warns(SpecificationWarning, match="no test"):  # a saturated model of balanced data
        assert fit(draw(categories=2), "y ~ g").test_specification()["pvalue"].isna().all()


def test_influence_is_by_site_and_predicts_leaving_one_out():
    data = draw(clusters=400).assign(site=lambda d: "site " + (d["id"] * 7 % 40).astype(str), w=lambda d: 1 + d["time"])
    results = fit(data, weights="w", cluster="site")
    found = results.get_influence()
    assert list(found.dfbeta.index) == list(data["site"].unique())
    assert_allclose(found.leverage.sum(), len(results.params))
    site = found.cooks_distance.idxmax()
    change = results.params - fit(data[data["site"] != site], weights="w", cluster="site").params
    assert_allclose(found.dfbeta.loc[site], change, atol=0.1 * change.abs().max())


@pytest.mark.slow
def test_the_bootstrap_resamples_sites_and_keeps_the_weights():
    """Each site holds four copies of one subject, so taking the subjects as independent would halve the errors."""
    data = draw(clusters=250).assign(site=lambda d: d["id"], w=lambda d: 1 + 9 * (d["id"] % 5 == 0))
    copies = data.loc[data.index.repeat(4)].assign(id=lambda d: 4 * d["id"] + np.arange(len(d)) % 4)
    found = fit(copies, weights="w", cluster="site").bootstrap(100)
    assert_allclose(found.bse, fit(data, weights="w").bse, rtol=0.25)


@pytest.mark.parametrize("cov_type", ["robust", "bias_reduced", "cr2"])
def test_the_parallel_test_counts_sites_and_not_their_copies_of_a_subject(cov_type):
    data = draw(clusters=150).assign(site=lambda d: d["id"], w=lambda d: 1 + d["id"] % 2 * d["time"])
    copies = data.loc[data.index.repeat(2)].assign(id=lambda d: 2 * d["id"] + np.arange(len(d)) % 2)
    expected = build(data, weights="w").fit(cov_type=cov_type).test_parallel()
    found = build(copies, weights="w", cluster="site").fit(cov_type=cov_type).test_parallel()
    assert_allclose(found["pvalue"], expected["pvalue"], rtol=1e-5)
