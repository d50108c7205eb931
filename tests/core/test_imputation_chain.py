"""The chain's draws, against SciPy's distributions and rejection sampling."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from statsmodels_wts import datasets, impute
from statsmodels_wts._core import imputation as chain
from statsmodels_wts._core.margins.links import LINKS
from statsmodels_wts._core.margins.ordinal import OrdinalMargin, Predictor
from statsmodels_wts._core.panel import Panel


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (0.3, 0.31), (40, 41), (-300, -200), (9, 1e4), (-1e4, 1e4)])
def test_truncated_normals_follow_scipy_however_far_out(lower, upper):
    ones, rng = np.ones(4000), np.random.default_rng(0)
    drawn = chain.truncated_normal(3 * ones, 2 * ones, 3 + 2 * lower * ones, 3 + 2 * upper * ones, rng)
    assert stats.kstest((drawn - 3) / 2, stats.truncnorm(lower, upper).cdf).pvalue > 0.01


@pytest.mark.parametrize(("rho", "lowest"), [(-0.4, 0), (0.7, 0), (0.999, 0), (-0.4, 1), (0.3, 1)])
def test_missing_normals_follow_those_of_simulated_subjects_with_the_same_categories(rho, lowest):
    """The second visit is known to be in the category `lowest` or above."""
    rng, n, cuts = np.random.default_rng(1), 3000, np.array([-0.5, 0.8])
    corr = rho ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    everyone = rng.multivariate_normal(np.zeros(4), corr, 100_000)
    alike = everyone[(special.ndtr(everyone[:, [0, 2]]) > special.expit(cuts[1])).all(axis=1)]
    alike = alike[special.ndtr(alike[:, 1]) > lowest * special.expit(cuts[0])]

    nothing, missing = np.zeros((4 * n, 0)), np.tile([False, True], 2 * n)
    margin = OrdinalMargin(nothing, nothing, np.zeros(4 * n), 2, LINKS["logit"], np.full(4 * n, 2))
    limits = np.tile([[2, lowest, 2, 0], [2, 2, 2, 2]], n)
    panel = Panel(4 * np.arange(n + 1), np.tile(range(4), n), np.arange(4.0))
    sampler = chain.LatentSampler(margin, panel, missing, limits)
    with np.errstate(all="ignore"):
        drawn = [sampler.draw(cuts, corr, rng) for _ in range(2)][-1].reshape(n, 2)
    for combination in [1, 0], [0, 1], [1, -1]:
        assert stats.ks_2samp(drawn @ combination, alike[:, [1, 3]] @ combination).pvalue > 0.001


def test_crossing_curves_are_put_in_order():
    predictor = Predictor(np.zeros((3, 0)), np.ones((3, 1)), np.zeros(3), 2, LINKS["probit"])
    params = np.array([-2.0, 2.0, -1.0, 1.0])  # the cuts are 1 and -1
    assert chain.categories(predictor, params, np.array([-1.5, 0, 1.5]))[0].tolist() == [0, 1, 2]


def failing(monkeypatch, fails):
    """Make the refits report no convergence where `fails` says so of their number."""
    refit, calls = chain.fit_independence, []

    def fit_independence(*arguments):
        calls.append(fails(len(calls)))
        return replace(refit(*arguments), converged=not calls[-1])

    monkeypatch.setattr(chain, "fit_independence", fit_independence)
    return calls


@pytest.mark.slow
def test_failed_refits_are_drawn_again_and_counted(monkeypatch):
    calls = failing(monkeypatch, lambda number: number % 5 == 0)
    with pytest.warns(ConvergenceWarning, match="25 refits failed in 100 rounds"):
        imputed = impute("y ~ trt", "id", datasets.load_arthritis(), time="time", m=2, seed=0)
    assert (len(calls), sum(calls)) == (125, 25)
    assert "Refits drawn again: 25" in " ".join(str(imputed).split())


@pytest.mark.slow
def test_refits_that_keep_failing_end_in_an_error(monkeypatch):
    calls = failing(monkeypatch, lambda number: True)
    with pytest.raises(ValueError, match="failed to converge on 25 completed data sets in a row"):
        impute("y ~ trt", "id", datasets.load_arthritis(), time="time", seed=0)
    assert len(calls) == 25
