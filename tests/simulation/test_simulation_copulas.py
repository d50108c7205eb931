"""Each sampler against its copula's cdf."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from statsmodels_wts.simulation import Gaussian, Gumbel, MaxId, StudentT

CORR = np.array([[1, -0.5, -0.3], [-0.5, 1, 0.3], [-0.3, 0.3, 1]])
EXCHANGEABLE = np.full((3, 3), 0.6) + 0.4 * np.eye(3)


def gumbel_cdf(u, theta):
    return np.exp(-(sum((-np.log(value)) ** theta for value in u) ** (1 / theta)))


def max_id_cdf(u, theta, pair_thetas):
    """Joe and Hu's mixture, term by term: the Laplace transform of minus the logs of bivariate copulas."""
    inner = np.exp(-((-np.log(u)) ** theta) / (len(u) - 1))
    total = -sum(np.log(gumbel_cdf(*pair)) for pair in zip(combinations(inner, 2), pair_thetas, strict=True))
    return np.exp(-(total ** (1 / theta)))


def normal_cdf(u, corr):
    return stats.multivariate_normal(cov=corr, seed=0).cdf(stats.norm.ppf(u))


def t_cdf(u, corr, df):
    return stats.multivariate_t(shape=corr, df=df, seed=0).cdf(stats.t.ppf(u, df))


@pytest.mark.parametrize(
    ("copula", "n_visits", "cdf"),
    [
        (Gaussian(0.6), 3, lambda u: normal_cdf(u, EXCHANGEABLE)),
        (Gaussian(CORR), 3, lambda u: normal_cdf(u, CORR)),
        (StudentT([-0.5, -0.3, 0.3], df=2), 3, lambda u: t_cdf(u, CORR, 2)),
        (Gumbel(1), 3, np.prod),
        (Gumbel(3), 2, lambda u: gumbel_cdf(u, 3)),
        (Gumbel(3), 4, lambda u: gumbel_cdf(u, 3)),
        (Gumbel(25), 3, lambda u: gumbel_cdf(u, 25)),
        (MaxId(1.2, [1.5, 1.1, 2.7]), 3, lambda u: max_id_cdf(u, 1.2, [1.5, 1.1, 2.7])),
        (MaxId(1, [4, 1, 4]), 3, lambda u: max_id_cdf(u, 1, [4, 1, 4])),
        (MaxId(1.5, [5, 1, 2, 1, 3, 1.2]), 4, lambda u: max_id_cdf(u, 1.5, [5, 1, 2, 1, 3, 1.2])),
    ],
    ids=lambda value: "" if callable(value) else str(value),
)
@pytest.mark.slow
def test_draws_follow_the_cdf(copula, n_visits, cdf):
    n = 60_000
    draws = copula.rvs(n, n_visits, seed=1)
    for point in map(np.array, product([0.3, 0.9], repeat=n_visits)):
        expected = cdf(point)
        assert (draws <= point).all(axis=1).mean() == pytest.approx(
            expected, abs=4 * np.sqrt(expected * (1 - expected) / n)
        )
    assert min(stats.kstest(column[:5000], "uniform").pvalue for column in draws.T) > 1e-3


@pytest.mark.parametrize("copula", [Gaussian(0.5), StudentT(0.5, 4), Gumbel(2), MaxId(2, [1, 2, 3])], ids=repr)
def test_a_seed_fixes_the_draws_and_one_group_keeps_its_shape(copula):
    first = copula.rvs(1, 3, seed=5)
    assert first.shape == (1, 3)
    np.testing.assert_array_equal(first, copula.rvs(1, 3, seed=5))
    assert (first != copula.rvs(1, 3, seed=6)).all()


def test_pair_parameters_are_read_row_by_row_from_a_matrix():
    matrix = [[0, 2, 3, 4], [2, 0, 5, 6], [3, 5, 0, 7], [4, 6, 7, 0]]
    assert repr(MaxId(1.5, matrix)) == "MaxId(theta=1.5, pair_thetas=[2.0, 3.0, 4.0, 5.0, 6.0, 7.0])"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gaussian(1), "strictly between -1 and 1"),
        (lambda: Gaussian("high"), "corr is not numeric"),
        (lambda: Gaussian(np.nan), "missing or infinite"),
        (lambda: Gaussian([0.9, 0.9, -0.9]), "positive definite"),
        (lambda: Gaussian(2 * np.eye(3)), "unit diagonal"),
        (lambda: Gaussian([[1, 0.2], [0.5, 1]]), "not a symmetric matrix"),
        (lambda: Gaussian([0.1, 0.2]), "one for each pair of visits"),
        (lambda: Gaussian(-0.5).rvs(10, 4), "give one above -0.333"),
        (lambda: Gaussian(CORR).rvs(10, 4), "describes 3 visits, not 4"),
        (lambda: StudentT(0.5, 0), "at least 1"),
        (lambda: Gumbel(0.5), r"from 1 \(independence\) to 25"),
        (lambda: Gumbel([2, 3]), "give one number"),
        (lambda: Gumbel(2).rvs(10), "n_visits is None"),
        (lambda: Gumbel(2).rvs(2.5, 3), "n_clusters is 2.5"),
        (lambda: MaxId(2, [1, 0.5, 2]), "pair_thetas is 0.5"),
    ],
)
def test_bad_parameters_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
