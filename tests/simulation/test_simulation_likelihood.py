"""Maximum likelihood against a literal likelihood, written from the copulas' definitions."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from statsmodels.distributions.copula.api import GumbelCopula
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from statsmodels_wts import WeightedScoresOrdinal
from statsmodels_wts.simulation import Gaussian, Gumbel, MaxId, efficiency_panel, fit_copula


def model_of(data, link="probit", time="time", **options):
    return WeightedScoresOrdinal.from_formula("y ~ x1 + x2", "id", data, time=time, link=link, **options)


def copula_cdf(u, thetas):
    d = u.shape[1]
    if len(thetas) == 1:
        return GumbelCopula(thetas[0], k_dim=d).cdf(u)
    inner = np.exp(-((-np.log(u)) ** thetas[0]) / (d - 1))
    pairs = zip(combinations(range(d), 2), thetas[1:], strict=True)
    total = -sum(np.log(GumbelCopula(theta).cdf(inner[:, pair])) for pair, theta in pairs)
    return np.exp(-(total ** (1 / thetas[0])))


def literal_loglike(data, errors):
    """For two slopes, three categories, and x4 as the offset."""
    wide = data.pivot(index="id", columns="time")
    x1, x2, offset, y = (wide[name].to_numpy(dtype=float) for name in ("x1", "x2", "x4", "y"))
    missed, category = np.isnan(y), np.nan_to_num(y, nan=1).astype(int)

    def loglike(params):
        cuts, linear = np.r_[-np.inf, params[2:4], np.inf], params[0] * x1 + params[1] * x2 + offset
        with np.errstate(all="ignore"):
            lower = np.where(missed, 0, errors.cdf(cuts[category - 1] - linear))
            upper = np.where(missed, 1, errors.cdf(cuts[category] - linear))
            corners = product([0, 1], repeat=y.shape[1])
            return np.log(
                sum((-1) ** sum(c) * copula_cdf(np.where(c, lower, upper), params[4:]) for c in corners)
            ).sum()

    return loglike


@pytest.mark.parametrize(
    ("family", "copula", "visits", "link", "errors"),
    [
        ("gumbel", Gumbel(3), 3, "probit", stats.norm),
        ("gumbel", Gumbel(1.5), 4, "cloglog", stats.gumbel_l),
        ("maxid", MaxId(1.3, [2, 1.5, 3]), 3, "logit", stats.logistic),
    ],
    ids=["gumbel-probit", "gumbel-cloglog", "maxid-logit"],
)
@pytest.mark.slow
def test_the_fit_maximises_the_literal_likelihood(family, copula, visits, link, errors):
    data = efficiency_panel(400, visits, 3, copula, seed=1).sample(frac=0.85, random_state=0)
    data["x4"] /= 10
    res = fit_copula(model_of(data, link, offset="x4"), family)
    loglike = literal_loglike(data, errors)
    params = np.r_[res.params, res.copula.theta, getattr(res.copula, "pair_thetas", [])]
    covariance = np.linalg.inv(-approx_hess(params, loglike))
    newton_step = covariance @ approx_fprime(params, loglike, centered=True)
    se = np.sqrt(np.diag(covariance))

    assert res.converged
    assert list(res.params.index) == ["x1", "x2", "cut[1/2]", "cut[2/3]"]
    assert res.llf == pytest.approx(loglike(params), abs=1e-8)
    assert np.abs(newton_step / se).max() < 1e-3
    np.testing.assert_allclose(res.cov_params(), covariance[:4, :4], rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(res.conf_int(0.1), np.transpose(stats.norm.interval(0.9, params, se))[:4], atol=1e-4)
    np.testing.assert_allclose(res.pvalues, stats.chi2.sf((params / se)[:4] ** 2, 1), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gumbel", "maxid"])
def test_negative_dependence_gives_the_independence_fit(family):
    data = efficiency_panel(200, copula=Gaussian(-0.45), seed=2)
    res = fit_copula(model_of(data), family)
    peer = OrderedModel(data["y"], data[["x1", "x2"]]).fit(method="newton", disp=False)
    assert res.converged
    assert res.copula.theta == pytest.approx(1)
    assert res.llf == pytest.approx(peer.llf, abs=1e-6)
    np.testing.assert_allclose(res.params[:3], peer.params[:3], atol=1e-5)
    np.testing.assert_allclose(res.bse[:3], peer.bse[:3], rtol=1e-3)


@pytest.mark.slow
def test_the_visit_limit_is_eight():
    res = fit_copula(model_of(efficiency_panel(60, 8, 3, Gumbel(2), seed=3)))
    assert res.converged
    assert res.copula.theta == pytest.approx(2, abs=0.6)
    with pytest.raises(ValueError, match="9 visits, and the limit for maximum likelihood is 8"):
        fit_copula(model_of(efficiency_panel(20, 9, seed=3)))


@pytest.mark.slow
def test_probabilities_lost_in_rounding_are_reported():
    data = efficiency_panel(100, 6, 3, Gumbel(1), seed=3)
    data["offset"] = np.where(data["id"] == 0, np.where(data["y"] == 3, -5.0, 5.0), 0.0)
    with pytest.warns(ConvergenceWarning, match="lost in rounding error"):
        assert not fit_copula(model_of(data, offset="offset")).converged


def test_separation_is_not_convergence():
    data = efficiency_panel(40, n_categories=2, seed=4)
    with pytest.warns(ConvergenceWarning, match="No maximum"):
        assert not fit_copula(model_of(data.assign(y=data["y"].where(data["x1"] == 0, 2)))).converged


def test_responses_that_never_change_put_theta_on_its_bound():
    data = efficiency_panel(60, seed=5)
    with pytest.warns(EstimationWarning, match="bound of 25"):
        fit_copula(model_of(data.assign(y=data.groupby("id")["y"].transform("first"))))


def test_a_pair_of_visits_on_its_bound_gets_a_warning():
    data = efficiency_panel(60, copula=MaxId(1.2, [1.5, 1.1, 2.7]), seed=5)
    data["y"] = data["y"].where(data["time"] < 2, data["y"].shift(fill_value=1))
    with pytest.warns(EstimationWarning, match="pair of visits is on its bound"):
        assert fit_copula(model_of(data), "maxid").copula.pair_thetas[2] == pytest.approx(25)


def test_what_cannot_be_fitted_is_refused():
    data = efficiency_panel(40, seed=6)
    with pytest.raises(ValueError, match="give a WeightedScoresOrdinal"):
        fit_copula(data)
    with pytest.raises(ValueError, match="clayton"):
        fit_copula(model_of(data), "clayton")
    with pytest.raises(ValueError, match="needs each row's visit"):
        fit_copula(model_of(data, time=None), "maxid")
    with pytest.raises(ValueError, match="more than one row at time"):
        fit_copula(model_of(data.assign(time=data["time"] // 2)), "maxid")
    for design in "cluster", "strata", "spread":
        with pytest.raises(ValueError, match=f"takes no {design}="):
            fit_copula(model_of(data.assign(site=data["id"] % 10), **{design: "site"}))
    with pytest.raises(ValueError, match="With two visits"):
        fit_copula(model_of(data.query("time < 2")), "maxid")


def test_the_copulas_name_may_have_capitals():
    model = WeightedScoresOrdinal.from_formula("y ~ x2", "id", efficiency_panel(40, seed=0))
    assert isinstance(fit_copula(model, "Gumbel").copula, Gumbel)
