"""The pairwise likelihood by all its routes, against a sum over every pair."""

import pickle

import numpy as np
import pytest
from literal import bivariate_cdf, derivative
from numpy.testing import assert_allclose, assert_array_equal
from panels import build, draw, literal
from scipy import special, stats

from statsmodels_wts._core.margins.basis import FAR
from statsmodels_wts._core.margins.links import NORMAL
from statsmodels_wts._core.normal.tails import log_rectangle
from statsmodels_wts._core.pairwise.band import Band
from statsmodels_wts._core.pairwise.likelihood import PairwiseLikelihood
from statsmodels_wts._core.pairwise.rectangles import Cells
from statsmodels_wts._core.pairwise.series import ar1_plan
from statsmodels_wts._core.pairwise.structures import AR1ByLag, AR1ByTime, ExchangeableDependence, Latent
from statsmodels_wts._core.panel import Panel
from statsmodels_wts._core.workers import working


def diary(rng, sizes, weighted=False):
    """Visits are skipped, and their times come in bursts."""
    visits = int(1.2 * max(sizes))
    times = np.cumsum(rng.choice([0.05, 1.0, 30.0], visits, p=[0.3, 0.68, 0.02]))
    visit = np.concatenate([np.sort(rng.choice(visits, size, replace=False)) for size in sizes])
    weights = rng.uniform(0.2, 1.8, len(visit)) if weighted else None
    return Panel(np.cumsum([0, *sizes]), visit, times, weights)


def every_pair(panel):
    pairs = [start + np.array(np.triu_indices(size, 1)) for start, size in zip(panel.starts, panel.sizes, strict=False)]
    return np.hstack(pairs)


def observed_cells(rng, panel, latent):
    """Four categories, drawn from the copula."""
    visits = np.split(panel.visit, panel.starts[1:-1])
    roots = [np.linalg.cholesky(latent.matrices(visit[None], panel.times)[0]) for visit in visits]
    z = np.concatenate([root @ rng.normal(size=len(root)) for root in roots])
    cuts = np.array([-40, -0.7, 0.1, 0.9, 40]) + rng.uniform(-0.4, 0.4, (len(z), 1))
    y = (z[:, None] > cuts).sum(axis=1)
    edges = np.array([cuts[np.arange(len(z)), y - 1], cuts[np.arange(len(z)), y]])
    return edges, np.log(special.ndtr(edges[1]) - special.ndtr(edges[0]))


def structure(kind, rho, panel):
    """The structure, and its correlations written out."""
    pairs = panel.pairs(*every_pair(panel))
    if kind == "elapsed":
        decay = AR1ByTime(panel)
        return Latent(decay, np.log([-np.log(rho)])), lambda theta: np.exp(-np.exp(theta) * pairs.gap / decay.usual_gap)
    dependence, power = (AR1ByLag(panel), pairs.lag) if kind == "ar1" else (ExchangeableDependence(), 1)
    return Latent(dependence, np.arctanh([rho])), lambda theta: np.tanh(theta) ** power


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("kind", "rho"),
    [
        ("ar1", 0.0),
        ("ar1", 0.5),
        ("ar1", -0.8),
        ("ar1", 0.98),
        ("elapsed", 0.6),
        ("elapsed", 0.97),
        ("exchangeable", 0.4),
    ],
)
def test_long_groups_agree_with_a_sum_over_every_pair(kind, rho, weighted):
    rng = np.random.default_rng(3)
    panel = diary(rng, [1, 3, 21, 150], weighted)
    latent, correlation = structure(kind, rho, panel)
    edges, logp = observed_cells(rng, panel, latent)
    j, k = every_pair(panel)

    def by_group(theta):
        corners = bivariate_cdf(edges[:, None, j], edges[None, :, k], correlation(theta))
        terms = np.log(corners[1, 1] - corners[1, 0] - corners[0, 1] + corners[0, 0])
        return np.bincount(panel.group[j], terms * (panel.weights[k] if weighted else 1))

    with working() as workers:
        likelihood = PairwiseLikelihood(edges, logp, panel, workers)
        for move in 1.5, -0.1:  # the plan and the probabilities of earlier evaluations must not mislead
            likelihood.evaluate(Latent(latent.dependence, latent.theta + move))
        value, gradient, hessian = likelihood.evaluate(latent)
        log_ratios, scores, _ = likelihood.by_group(latent)
    behind, here, ahead = (by_group(latent.theta + move).sum() for move in (-1e-3, 0, 1e-3))
    expected = derivative(by_group, latent.theta)
    assert_allclose(value, here, atol=1e-7, rtol=0)
    independent = np.bincount(panel.group[j], (logp[j] + logp[k]) * (panel.weights[k] if weighted else 1))
    assert_allclose(log_ratios, by_group(latent.theta) - independent, atol=1e-7, rtol=0)
    assert_allclose(scores, expected, atol=1e-5, rtol=1e-7)
    assert_allclose(gradient, expected.sum(), atol=1e-5, rtol=1e-7)
    assert_allclose(hessian, (ahead - 2 * here + behind) / 1e-6, rtol=1e-4)


@pytest.mark.parametrize(("kind", "rho"), [("ar1", 0.8), ("elapsed", 0.6), ("exchangeable", 0.4)])
def test_cells_that_are_moved_a_little_give_an_accurate_difference(kind, rho):
    rng, rtol = np.random.default_rng(3), 1e-7
    panel = diary(rng, [1, 21, 150], weighted=True)
    latent, correlation = structure(kind, rho, panel)
    edges, logp = observed_cells(rng, panel, latent)
    moved, (j, k) = edges + 1e-7 * rng.normal(1, 1, panel.n_rows), every_pair(panel)
    moved_logp = np.log(np.diff(special.ndtr(moved), axis=0)[0])

    def log_ratios(edges, logp, theta=latent.theta):
        corners = bivariate_cdf(edges[:, None, j], edges[None, :, k], correlation(theta))
        terms = np.log(corners[1, 1] - corners[1, 0] - corners[0, 1] + corners[0, 0]) - logp[j] - logp[k]
        return np.bincount(panel.group[j], terms * panel.weights[k])

    with working() as workers:
        likelihood = PairwiseLikelihood(edges, logp, panel, workers)
        likelihood.evaluate(Latent(latent.dependence, latent.theta + 4e-3))
        logs, scores, change = likelihood.by_group(latent, Cells(moved, moved_logp))
    expected = log_ratios(moved, moved_logp) - log_ratios(edges, logp)
    slopes = derivative(lambda theta: log_ratios(edges, logp, theta), latent.theta)
    assert_allclose(logs, log_ratios(edges, logp), rtol=rtol / 100)
    assert_allclose(scores, slopes, atol=rtol * np.abs(slopes).max())
    assert_allclose(change, expected, atol=1e-11 + rtol * np.abs(expected).max())


@pytest.mark.parametrize(("kind", "rho"), [("ar1", 0.6), ("ar1", 0.99), ("elapsed", 0.8), ("exchangeable", 0.3)])
def test_rows_in_the_far_tails_keep_their_long_reach(kind, rho):
    rng = np.random.default_rng(4)
    panel = diary(rng, [90], weighted=True)
    latent, correlation = structure(kind, rho, panel)
    edges, logp = observed_cells(rng, panel, latent)
    for row, depth in (2, 190.0), (30, 6.0), (40, 26.5), (41, 26.6), (55, 150.0), (88, 12.0):
        edges[:, row], logp[row] = (depth, FAR), special.log_ndtr(-depth)
    j, k = every_pair(panel)

    def total(theta):
        rho = correlation(theta)
        return panel.weights[k] @ log_rectangle(edges[:, j], edges[:, k], np.where(rho < 1e-14, 1e-14, rho))

    with working() as workers:
        value, gradient, _ = PairwiseLikelihood(edges, logp, panel, workers).evaluate(latent)
        assert_allclose(value, total(latent.theta), atol=1e-5, rtol=0)
        assert_allclose(gradient, derivative(total, latent.theta), rtol=1e-6)


@pytest.mark.parametrize("rho", [-0.9, 0.05, 0.6, 0.99])
def test_moved_edges_change_a_pair_by_its_derivative_in_the_far_tails_too(rho):
    kinds = np.array([(-FAR, -1), (-0.3, 0.4), (1, 1.01), (2, 45), (6, 7), (-27, -26.5), (60, FAR), (-FAR, -190)]).T
    edges = kinds[:, np.array(np.triu_indices(8)).T.ravel()]
    rng = np.random.default_rng(0)
    moves, panel = rng.normal(size=edges.shape) * (np.abs(edges) < FAR), diary(rng, [2] * 36)

    def cells(step):
        return Cells(edges + step * moves, NORMAL.log_interval(*(edges + step * moves)))

    def log_ratios(step):
        moved = cells(step[0])
        return log_rectangle(moved.edges[:, ::2], moved.edges[:, 1::2], np.full(36, rho)) - moved.logp.reshape(
            -1, 2
        ).sum(1)

    with working() as workers:
        likelihood = PairwiseLikelihood(edges, cells(0).logp, panel, workers)
        change = likelihood.by_group(Latent(ExchangeableDependence(), np.arctanh([rho])), cells(1e-6))[2]
    assert_allclose(change / 1e-6, derivative(log_ratios, [0.0])[:, 0], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("size", [2, 40])
def test_very_narrow_cells_give_the_density_of_the_copula(size):
    rng = np.random.default_rng(5)
    panel = diary(rng, [size] * 20)
    z = np.sqrt(0.5) * (rng.normal(size=panel.n_rows) + rng.normal(size=20)[panel.group])
    logp, points = stats.norm.logpdf(z) + np.log(1e-9), z[every_pair(panel)].T

    def total(theta):
        rho = np.tanh(theta[0])
        return (stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(points) + 2 * np.log(1e-9)).sum()

    with working() as workers:
        likelihood = PairwiseLikelihood(np.array([z, z + 1e-9]), logp, panel, workers)
        value, gradient, _ = likelihood.evaluate(Latent(ExchangeableDependence(), np.array([0.3])))
    assert_allclose(value, total([0.3]), atol=1e-6 * len(points), rtol=0)
    assert_allclose(gradient, derivative(total, [0.3]), atol=1e-6 * len(points), rtol=0)


def test_the_pairs_visited_under_ar1_are_linear_in_a_groups_length():
    def visited(rows):
        panel = Panel(np.array([0, rows]), np.arange(rows), np.arange(rows, dtype=float))
        cells = Cells(np.tile([[0.0], [FAR]], rows), np.full(rows, np.log(0.5)))
        band, tiles = ar1_plan(cells, panel, AR1ByLag(panel), -np.log(0.8))
        return band.n_pairs + sum(len(tile.left) * tile.size**2 for tile in tiles)

    assert visited(10_000) < 11 * visited(1000)


def test_a_band_holds_the_pairs_within_its_distance_and_thinning_keeps_their_weight():
    panel = diary(np.random.default_rng(6), [1, 2, 400, 500])
    j, k = every_pair(panel)
    near = panel.pairs(j, k).gap <= 200.02
    band = Band.within(panel, panel.times, 200.02)
    assert_array_equal(np.hstack([band.pairs(rows)[:2] for rows in band.chunks(1000)]), [j[near], k[near]])

    first, second, weight = band.thinned(4).pairs(slice(0, panel.n_rows))
    assert len(first) < near.sum() / 4
    assert_array_equal(np.bincount(first, weight), np.bincount(j[near]))
    for function in (lambda ahead: 0.98**ahead), (lambda ahead: ahead % 7 == 0):
        assert_allclose(weight @ function(second - first), function((k - j)[near]).sum(), rtol=0.02)


def test_a_sample_gives_every_pair_the_same_chance_and_takes_none_twice():
    panel = diary(np.random.default_rng(6), [1, 1, 2, 3, 6], weighted=True)
    j, k = every_pair(panel)
    totals = np.zeros((panel.n_rows, panel.n_rows))
    for seed in range(500):
        first, second, weight = Band.whole(panel).sample(12, seed)
        assert len(set(zip(first, second, strict=True))) == 12
        totals[first, second] += weight / 500
    assert np.count_nonzero(totals) == len(j)
    assert_allclose(totals[j, k], panel.weights[k], rtol=0.14)  # four standard errors


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["exchangeable", "ar1", "unstructured"])
def test_the_estimate_is_within_the_tolerance_of_the_maximum(name, seed):
    data = draw(seed, clusters=40, visits=3, categories=3 + seed, rho=0.7, decay=0.8)
    results = build(data, cov_struct=name).fit()
    score = literal(data, name).pairwise_score(results.independence_params.to_numpy(), results.cov_struct.dep_params)
    assert np.abs(score).max() < 2e-6  # the second derivative is about 100


@pytest.mark.parametrize("name", ["independence", "exchangeable", "ar1", "stationary", "unstructured"])
def test_structures_survive_plain_pickle(data, name):
    problem = build(data, cov_struct=name).setup.data.problem
    pairs, theta = problem.panel.pairs(*every_pair(problem.panel)), np.linspace(0.1, 0.5, problem.dependence.size)
    copy = pickle.loads(pickle.dumps(problem.dependence))
    assert_array_equal(copy.correlation(theta, pairs), problem.dependence.correlation(theta, pairs))
