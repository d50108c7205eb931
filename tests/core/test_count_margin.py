"""The count distributions and their basis, against SciPy and sums over every count."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from other_panels import differences, distribution
from scipy import special

from statsmodels_wts._core.margins.basis import category_probabilities
from statsmodels_wts._core.margins.count import CountMargin
from statsmodels_wts._core.normal.bivariate import cdf_change, grid_points, hermite_terms

CASES = [
    ("poisson", 0.01, 0),
    ("poisson", 4, 0),
    ("poisson", 21, 0),
    ("poisson", 3e4, 0),
    ("nb1", 0.05, 3),
    ("nb1", 30, 0.01),
    ("nb1", 200, 40),
    ("nb2", 2, 1),
    ("nb2", 80, 0.4),
    ("nb2", 300, 8),
    ("nb2", 2e4, 0.02),
    ("nb2", 5e4, 2e-5),
]


def margin_of(family, mean, alpha, y=(0,)):
    margin = CountMargin(np.ones((len(y), 1)), np.zeros(len(y)), np.array(y), family)
    return margin, np.array([np.log(mean), alpha])[: margin.n_params]


def all_counts(family, mean, alpha):
    return np.arange(int(distribution(family, mean, alpha).isf(1e-15)) + 3)


@pytest.mark.parametrize("case", CASES)
def test_probabilities_and_cells_are_scipys(case):
    known = distribution(*case)
    y = np.unique(known.ppf([1e-9, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-9])).astype(int)
    margin, params = margin_of(*case, y)
    with np.errstate(all="ignore"):
        cells, logp = margin.latent_cells(params)
    assert_allclose(logp, known.logpmf(y), atol=1e-9)
    assert_allclose(special.ndtr(cells[0]), known.cdf(y - 1), rtol=2e-6)
    assert_allclose(special.ndtr(-cells[1]), known.sf(y), rtol=2e-6)


@pytest.mark.parametrize("alpha", [0.5, 1e-6])
@pytest.mark.parametrize("family", ["nb1", "nb2"])
def test_a_shift_moves_each_row_by_its_own_amount_even_past_an_alpha_of_zero(family, alpha):
    y, shift = np.array([1, 2, 6, 9]), 1e-5 * np.array([[1, -2, 0, 3], [2, 1, -3, -1]])
    margin, params = margin_of(family, 3, alpha, y)

    def known(share):
        """Go along the shift or against it, whichever raises alpha."""
        share = share * np.sign(shift[1])
        moved = distribution(family, 3 * np.exp(share * shift[0]), alpha + share * shift[1])
        return np.array([special.ndtri(moved.cdf(y - 1)), special.ndtri(moved.cdf(y)), moved.logpmf(y)])

    with np.errstate(all="ignore"):
        change = np.vstack(margin.latent_cells(params, shift)) - np.vstack(margin.latent_cells(params))
    slope = (4 * known(10) - known(20) - 3 * known(0)) / 20
    assert_allclose(change, np.sign(shift[1]) * slope, atol=2e-8)


@pytest.mark.parametrize("case", [("poisson", 3, 0), ("nb1", 3, 0.5), ("nb2", 3, 20), ("nb2", 2000, 1e-3)])
def test_a_wild_count_has_the_cell_of_its_log_tail(case):
    y = 10**5
    margin, params = margin_of(*case, [y])
    with np.errstate(all="ignore"):
        lower = margin.latent_cells(params)[0][0, 0]
    tail = special.logsumexp(distribution(*case).logpmf(np.arange(y, y + 5000)))
    assert_allclose(special.log_ndtr(-lower), tail, atol=2e-3, rtol=0)


@pytest.mark.parametrize("alpha", [0.7, 1e-3, -0.02])
@pytest.mark.parametrize("family", ["nb1", "nb2"])
def test_derivatives_are_those_of_the_log_probability(family, alpha):
    margin, params = margin_of(family, 5.0, alpha, [0, 1, 4, 11, 12, 40])
    with np.errstate(all="ignore"):
        found = margin.observed(params)
        score = differences(lambda at: margin.observed(at).logp, params, 1e-6)
        hessian = differences(lambda at: margin.observed(at).score, params, 1e-6)
    assert_allclose(found.score, score.T, rtol=1e-6, atol=1e-7)
    assert_allclose(found.hessian, hessian.swapaxes(1, 2), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("alpha", [1e-12, 0.0])
@pytest.mark.parametrize("mean", [3.0, 1000.0])
def test_next_to_no_overdispersion_gives_the_poisson_limit(mean, alpha):
    y = np.round(mean + np.sqrt(mean) * np.array([-1.5, 0.4, 3])).astype(int)
    margin, params = margin_of("nb2", mean, alpha, y)
    with np.errstate(all="ignore"):
        found = margin.observed(params)
    assert_allclose(found.logp, distribution("poisson", mean, 0).logpmf(y), atol=1e-8)
    assert_allclose(found.score, [y - mean, ((y - mean) ** 2 - y) / 2], rtol=1e-6)


def test_huge_counts_keep_their_digits():
    y, size, mean = 10**12 + 10**11, 4, 10**12
    choose = Fraction(math.comb(y + size - 1, size - 1)) * Fraction(size, size + mean) ** size
    margin, params = margin_of("nb2", mean, 1 / size, [y])
    with np.errstate(all="ignore"):
        found = margin.observed(params).logp
    assert_allclose(found, math.log(choose) - y * math.log1p(size / mean), atol=1e-12, rtol=0)


@pytest.mark.parametrize("case", CASES)
def test_the_basis_gives_the_sums_over_every_count(case):
    k = all_counts(*case)
    margin, params = margin_of(*case, k)
    with np.errstate(all="ignore"):
        scores = margin.observed(params).score
        margin = margin.resolved(params, 0.5)
        basis = margin.narrow_basis(params, slice(1))
    assert margin.n_cuts <= 48
    known = distribution(*case)
    functions = margin.duals(params, basis, slice(1))[0].T @ scores
    assert_allclose(functions * known.pmf(k) @ functions.T, np.eye(len(params)), atol=2e-5)
    assert_allclose(basis.slopes[0].T @ functions, scores, atol=1e-9 * np.abs(scores).max())

    z = np.clip(np.where(k < known.mean(), special.ndtri(known.cdf(k)), -special.ndtri(known.sf(k))), -40, 40)
    exact = -np.diff(functions) @ hermite_terms(z[:-1], 6)[0].T
    assert_allclose(basis.whiten(hermite_terms(basis.z, 6)[0].transpose(1, 2, 0))[0], exact, atol=2e-5)


@pytest.mark.parametrize("case", CASES)
def test_rows_that_share_a_table_get_the_basis_that_they_have_alone(case):
    margin, params = margin_of(*case, np.zeros(400, dtype=int))
    margin = replace(margin, offset=np.linspace(-1, 1, 400) / np.sqrt(1 + case[1]))

    def summary(rows):
        basis = margin.resolved(params, 0.5).narrow_basis(params, rows)
        return basis.whiten(hermite_terms(basis.z, 4)[0].transpose(1, 2, 0)), basis.slopes

    with np.errstate(all="ignore"):
        together, alone = summary(slice(None)), summary(slice(None, None, 133))
    assert_allclose(together[0][::133], alone[0], atol=2e-6)
    assert_allclose(together[1][::133], alone[1], rtol=2e-6)


@pytest.mark.parametrize("rho", [0.9, 0.99, 0.999])
@pytest.mark.parametrize("case", [*CASES, ("nb2", 1e6, 0.4), ("nb2", 1e9, 5)])
def test_two_rows_are_less_correlated_than_their_latent_variables(case, rho):
    """O is positive definite while this stays below one. Long steps would push it above rho."""
    margin, params = margin_of(*case)
    with np.errstate(all="ignore"):
        basis = margin.resolved(params, rho).narrow_basis(params, slice(1))
    cuts = basis.z.shape[1]
    indicators = cdf_change(grid_points(basis.z, basis.z), 0.0, rho).reshape(1, cuts, cuts)
    block = basis.whiten(basis.whiten(indicators).swapaxes(1, 2))
    assert cuts <= 200
    assert 0 < np.linalg.eigvalsh(block).max() < rho + 0.1 * (1 - rho)


@pytest.mark.parametrize("case", CASES)
def test_merged_categories_are_runs_of_counts_that_keep_most_of_the_information(case):
    family, _, alpha = case
    margin, params = margin_of(*case)
    with np.errstate(all="ignore"):
        cells = margin.narrow_categories(params, slice(1))
        whole = margin.resolved(params, 0).narrow_basis(params, slice(1)).slopes[0]
    live = (cells.below[0] > 1e-6) & (cells.above[0] > 1e-6)
    k = distribution(*case).ppf(cells.below[0, live] - 1e-7)
    step = np.array([1e-7, 1e-3 * alpha])[: len(params)]

    def cdf(move):
        log_mean, *dispersion = params + move * step
        return distribution(family, np.exp(log_mean), (dispersion or [0])[0]).cdf(k)

    expected = differences(cdf, np.zeros(len(params)), 1.0) / step
    assert_allclose(cells.cdf_slopes[0, live] / np.abs(expected).max(0), expected / np.abs(expected).max(0), atol=1e-3)
    assert_allclose(category_probabilities(cells.below, cells.above).sum(), 1)
    kept = (cells.slopes[0] ** 2).sum(axis=0) / (whole**2).sum(axis=0)
    assert kept.min() > 0.95 and kept.max() < 1.001


@pytest.mark.parametrize(("family", "alpha"), [("poisson", 0), ("nb1", 3), ("nb2", 0.02), ("nb2", 4)])
def test_normal_scores_give_both_tails(family, alpha):
    means = np.array([[0.02], [3], [40], [200], [900]])
    k = np.floor(means * np.linspace(0, 1.2, 20)) + np.arange(20)
    margin, params = margin_of(family, 1, alpha)
    counts, expected = replace(margin.distribution(params), mean=means), distribution(family, means, alpha)
    with np.errstate(all="ignore"):
        z = counts.normal_score(k)
    assert_allclose(special.ndtr(z), expected.cdf(k), rtol=1e-9, atol=1e-270)
    assert_allclose(special.ndtr(-z), expected.sf(k), rtol=1e-9)
