"""Each route to the weights against the literal method, at correlations that are given and not estimated."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from literal import Literal
from numpy.testing import assert_allclose
from panels import build, draw, literal
from scipy import linalg, special

from statsmodels_wts._core.arrays import inverse_cholesky, solve_positive
from statsmodels_wts._core.equations.sums import group_scores
from statsmodels_wts._core.margins.count import CountMargin
from statsmodels_wts._core.margins.links import LINKS
from statsmodels_wts._core.margins.ordinal import OrdinalMargin
from statsmodels_wts._core.margins.spread import SpreadMargin
from statsmodels_wts._core.pairwise.structures import (
    AR1ByLag,
    AR1ByTime,
    ExchangeableDependence,
    Latent,
    StationaryDependence,
)
from statsmodels_wts._core.panel import Panel
from statsmodels_wts._core.weights import compute, dense, sweep
from statsmodels_wts._core.weights.dense import Dense
from statsmodels_wts._core.weights.reduced import n_functions
from statsmodels_wts._core.weights.route import Task
from statsmodels_wts._core.weights.series import Series
from statsmodels_wts._core.weights.sweep import Sweep
from statsmodels_wts._core.weights.tabulated import Tabulated
from statsmodels_wts._core.workers import working


def make_task(kind, rho, sizes, categories=4, shrink=1.0, varying=False, link="logit", spread=1.0):
    """Rows with missed visits or, for "elapsed", with near ties; and the correlation of times s < t."""
    rng, sizes = np.random.default_rng(3), np.sort(sizes)
    n, starts = sizes.sum(), np.append(0, np.cumsum(sizes))
    gaps = rng.choice([1, 1, 1, 1, 2, 3], n)
    if kind == "elapsed":
        gaps = np.where(rng.random(n) < 0.25, 10 ** rng.uniform(-6, -1, n), rng.uniform(0.3, 2, n))
    time = np.cumsum(gaps) - np.repeat(np.cumsum(gaps)[starts[:-1]], sizes)
    times = np.unique(time) if kind == "elapsed" else np.arange(time.max() + 1.0)
    weights = rng.uniform(0.2, 3, n)
    panel = Panel(starts, np.searchsorted(times, time), times, weights / weights.mean() if varying else None)

    x, cuts = spread * rng.uniform(-1, 1, (n, 2)), special.logit(np.arange(1, categories) / categories) / 1.5
    params = np.concatenate([[0.8, -0.3], cuts])
    y = np.searchsorted(cuts, x @ params[:2] + rng.normal(size=n))
    y[np.argmax(x @ params[:2])] = categories - 1
    margin = OrdinalMargin(x, np.zeros((n, 0)), np.zeros(n), categories - 1, LINKS[link], y)

    theta, correlation = np.arctanh([rho]), lambda _, s, t: shrink * rho ** (t - s)
    if kind == "exchangeable":
        dependence, correlation = ExchangeableDependence(), lambda _, s, t: shrink * rho
    elif kind == "stationary":
        lags = np.arange(len(times))
        dependence, theta = StationaryDependence(len(lags), lags), np.arctanh(rho / np.maximum(lags, 1) ** 0.02)
        correlation = lambda _, s, t: shrink * rho / (t - s) ** 0.02  # noqa: E731
    elif kind == "ar1":
        dependence = AR1ByLag(panel)
    else:
        dependence = AR1ByTime(panel)
        theta = np.log([-np.log(rho) * dependence.usual_gap])
    return Task(margin, panel, Latent(dependence, theta, shrink), params, len(params)), correlation


def solve(task, rough=False):
    """H, and each group's term of the equations."""
    with working(1) as workers:
        weights = compute.compute_weights(task.margin, task.panel, task.latent, task.params, workers, rough)
        return weights.information, group_scores(task.margin, task.panel, task.params, weights.columns)


def assert_same(found, expected, tolerance=1e-5):
    """In units of the standard errors."""
    white = np.linalg.inv(np.linalg.cholesky(expected[0]))
    assert_allclose(white @ found[0] @ white.T, np.eye(len(white)), atol=tolerance)
    scores = expected[1] @ white.T
    assert_allclose(found[1] @ white.T, scores, atol=tolerance * max(1, np.abs(scores).max()))


def literal_solution(task, correlation, link="logit"):
    margin, panel = task.margin, task.panel
    time = panel.times[panel.visit]
    reference = Literal(margin.y, margin.x, panel.group, time, link, correlation, weights=panel.weights)
    terms, parts = reference.equations(task.params, None)
    return sum(parts), terms(task.params)


MIXED = [1, 2, 5, 26, 31, 33]
CASES = [
    (Dense, "stationary", 0.5, [1, 2, 3, 6, 6], {"categories": 9}),
    (Dense, "stationary", 0.9, [7, 12, 12], {"categories": 12}),
    (Dense, "elapsed", 0.97, [1, 4, 9, 9], {}),
    (Dense, "exchangeable", 0.8, [3] * 40, {}),
    (Dense, "exchangeable", -0.9, [2] * 40, {}),
    (Tabulated, "exchangeable", 0.8, [3, 4] * 30, {"categories": 9}),
    (Tabulated, "exchangeable", -0.2, [3, 4] * 30, {}),
    (Sweep, "exchangeable", 0.8, MIXED, {"categories": 12}),
    (Sweep, "exchangeable", -0.03, MIXED, {}),
    (Sweep, "ar1", 0.92, [9, 10], {"categories": 26}),
    (Sweep, "ar1", 0.25, MIXED, {"categories": 8}),
    (Sweep, "ar1", -0.3, MIXED, {}),
    (Sweep, "ar1", -0.9, MIXED, {"link": "cloglog", "spread": 0.5}),
    (Sweep, "ar1", 0.9, MIXED, {"shrink": 0.7}),
    (Sweep, "ar1", -0.999, MIXED, {"link": "probit"}),
    (Sweep, "ar1", 0.999, [70], {"categories": 2}),
    (Sweep, "elapsed", 0.7, MIXED, {}),
    (Sweep, "elapsed", 0.7, [70], {"categories": 2, "spread": 5}),
    (Sweep, "elapsed", 0.99, MIXED, {"shrink": 0.9}),
    (Sweep, "elapsed", 0.999, [45], {}),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "kind", "rho", "sizes", "options", "varying"),
    [(*case, varying) for case in CASES for varying in (False, True) if case[0] in (Dense, Sweep) or not varying],
)
def test_each_route_gives_the_literal_weights(monkeypatch, route, kind, rho, sizes, options, varying):
    task, correlation = make_task(kind, rho, sizes, varying=varying, **options)
    expected = literal_solution(task, correlation, options.get("link", "logit"))
    monkeypatch.setattr(compute, "ROUTES", [route])
    assert_same(solve(task), expected)
    monkeypatch.setattr(sweep, "CELLS", 1024)  # so that a group is solved in several parts
    assert_same(solve(task), expected)


@pytest.mark.slow
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("route", "kind", "rho"),
    [
        (Dense, "stationary", 0.5),
        (Dense, "ar1", -0.6),
        (Sweep, "ar1", 0.6),
        (Sweep, "ar1", 0.2),
        (Sweep, "exchangeable", -0.08),
    ],
)
def test_a_long_scale_is_solved_in_the_terms_of_the_series_with_the_same_weights(
    monkeypatch, route, kind, rho, varying
):
    task, correlation = make_task(kind, rho, [1, 2, 9, 10], categories=46, varying=varying, spread=2)
    monkeypatch.setattr(compute, "ROUTES", [route])
    for module in dense, sweep:
        monkeypatch.setattr(module, "limits_for", lambda _: np.array([abs(rho) + 1e-9]))  # so that none is integrated
    chosen = compute.choose_route(task)
    series = chosen.series if route is Dense else chosen.plan.series
    assert n_functions(45, series.rank, False) < 45
    found = solve(task)
    assert_same(found, literal_solution(task, correlation))
    for module in dense, sweep:
        monkeypatch.setattr(module, "n_functions", lambda q, *_: q)
    assert_same(found, solve(task), 1e-9)


@pytest.mark.parametrize(("rho", "n_slopes"), [(0.6, 2), (-0.2, 2), (0.6, 0), (0.6, 30)])
def test_the_tables_give_the_weights_of_the_full_solution_under_a_spread(monkeypatch, rho, n_slopes):
    task, _ = make_task("exchangeable", rho, [1] + [3, 4] * 150, categories=6)
    rng, margin = np.random.default_rng(0), task.margin
    x, z = rng.uniform(-1, 1, (len(margin.y), n_slopes)), rng.integers(2, size=(len(margin.y), 2)) - 0.4
    margin = SpreadMargin(x, margin.w, 0.1 * z[:, 0], margin.n_cuts, margin.link, margin.y, z=z)
    params = np.concatenate([rng.normal(0, 1, n_slopes) / (1 + n_slopes), [0.4, -0.25], task.params[2:]])
    task = replace(task, margin=margin, params=params)
    monkeypatch.setattr(compute, "ROUTES", [Tabulated])
    found = solve(task)
    monkeypatch.setattr(compute, "ROUTES", [Dense])
    assert_same(found, solve(task))


@pytest.mark.slow
@pytest.mark.parametrize("limit", [0.3, 0.6, 0.85, 0.95])
@pytest.mark.parametrize(("kind", "rho"), [("ar1", -0.9), ("elapsed", 0.8)])
def test_the_sweep_does_not_depend_on_which_pairs_are_integrated(monkeypatch, kind, rho, limit):
    task, correlation = make_task(kind, rho, [44, 50], varying=True)
    monkeypatch.setattr(compute, "ROUTES", [Sweep])
    monkeypatch.setattr(sweep, "limits_for", lambda _: np.array([limit]))
    monkeypatch.setattr(sweep, "CELLS", 2048)
    assert_same(solve(task), literal_solution(task, correlation))


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("kind", "rho"), [("exchangeable", 0.999), ("ar1", 0.999), ("ar1", -0.999), ("elapsed", 0.999), ("elapsed", 0.01)]
)
def test_no_long_group_is_solved_in_full_where_another_route_applies(monkeypatch, kind, rho, varying):
    task, _ = make_task(kind, rho, [2] * 5000 + [8001], categories=2, varying=varying)
    monkeypatch.setattr(Series, "prepare", lambda _: None)
    monkeypatch.setattr(compute, "ROUTES", [Dense, Sweep])
    assert isinstance(compute.choose_route(task), Sweep)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "nb2"])
@pytest.mark.parametrize(("kind", "rho"), [("exchangeable", 0.9), ("ar1", -0.9), ("elapsed", 0.8)])
def test_the_series_of_counts_agree_with_integrating_every_pair(monkeypatch, family, kind, rho):
    task, _ = make_task(kind, rho, [3, 64], varying=True)
    x = np.column_stack([np.ones(67), task.margin.x])
    margin = CountMargin(x, np.zeros(67), 2 * task.margin.y, family)
    task = replace(task, margin=margin, params=np.array([1.0, 0.5, -0.3, 0.4])[: margin.n_params])
    monkeypatch.setattr(compute, "ROUTES", [Sweep])
    found = solve(task)
    monkeypatch.setattr(compute, "ROUTES", [Dense])
    monkeypatch.setattr(dense, "limits_for", lambda _: [0.1])
    assert_same(found, solve(task))


@pytest.mark.slow
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("route", "kind", "rho", "single"),
    [(Dense, "ar1", 0.92, True), (Sweep, "ar1", 0.92, True), (Dense, "ar1", 0.99, False), (Sweep, "ar1", -0.99, False)],
)
def test_single_precision_is_used_only_where_it_is_enough(monkeypatch, route, kind, rho, single, varying):
    task, _ = make_task(kind, rho, [12] * 60, categories=20, varying=varying, spread=2)
    monkeypatch.setattr(compute, "ROUTES", [route])
    monkeypatch.setattr(Task, "suits_short_series", False)
    rough, exact = solve(task, rough=True), solve(task)
    assert np.array_equal(rough[0], exact[0]) != single
    assert_same(rough, exact)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The clusters do not vary")
def test_rounding_in_a_long_scale_upsets_neither_reweighting_nor_a_lone_cluster():
    data = draw(seed=1, clusters=60, visits=10, categories=21, rho=0.85, decay=0.85)
    model = build(data, "y ~ x + I(id == 7)", cov_struct="ar1")
    assert model.fit(reweight=True, maxiter=50).converged
    robust, reduced = model.fit(), model.fit(cov_type="bias_reduced")
    assert (reduced.bse < 1.2 * robust.bse).all()


def test_thousands_of_rows_at_nearly_one_time_are_refused():
    task, _ = make_task("ar1", 0.7, [20_000], categories=2)
    times = np.cumsum(np.where(np.arange(20_000) < 9000, 1e-9, 1.0))
    panel = replace(task.panel, visit=np.arange(20_000), times=times)
    with pytest.raises(ValueError, match="close together in time"):
        compute.choose_route(replace(task, panel=panel, latent=Latent(AR1ByTime(panel), np.zeros(1))))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exchangeable", "ar1"])
def test_the_sweep_holds_only_a_stretch_of_a_long_group(monkeypatch, kind):
    monkeypatch.setattr(sweep, "CELLS", 2**13)
    task, _ = make_task(kind, 0.5, [1500], categories=20, varying=True)
    with working(1) as workers:
        tracemalloc.start()
        compute.compute_weights(task.margin, task.panel, task.latent, task.params, workers)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 8 * 1500 * 19 * task.width  # less than C alone


def test_a_weight_that_is_constant_in_each_group_scales_its_term():
    task, _ = make_task("ar1", 0.7, MIXED)
    by_group = np.arange(1.0, 7) / np.arange(1.0, 7)[task.panel.group].mean()
    weighted = replace(task, panel=replace(task.panel, weights=by_group[task.panel.group]))
    assert_allclose(solve(weighted)[1], by_group[:, None] * solve(task)[1], rtol=1e-9)


@pytest.mark.parametrize(("m", "size"), [(1, 1), (200, 5), (3, 30), (60, 30), (2, 130)])
def test_weighted_solutions_follow_the_cholesky_factor(m, size):
    rng = np.random.default_rng(size)
    roots, right, weights = rng.normal(size=(m, size, 2 * size)), rng.normal(size=(m, size, 3)), rng.random((m, size))
    matrices = roots @ roots.swapaxes(1, 2)
    inverse = np.array([linalg.inv(linalg.cholesky(matrix, lower=True)) for matrix in matrices])
    assert_allclose(inverse_cholesky(np.triu(matrices)), inverse, atol=1e-10)
    found = solve_positive(np.concatenate([np.triu(matrices), right], axis=2), weights)
    assert_allclose(found, inverse.swapaxes(1, 2) @ (weights[..., None] * (inverse @ right)), atol=1e-10)


def test_a_matrix_that_rounding_has_made_singular_still_has_a_factor():
    matrices = np.array([[[1, 1 + 1e-9], [1 + 1e-9, 1]], [[4, 0], [0, 1]]])
    lower = np.linalg.inv(inverse_cholesky(matrices))
    assert_allclose(lower @ lower.swapaxes(1, 2), matrices, atol=1e-8)


@pytest.mark.slow
def test_the_short_series_of_a_long_scale_keeps_the_literal_estimates():
    data = draw(seed=2, clusters=100, visits=10, categories=16, rho=0.92, decay=0.92)
    results = build(data, cov_struct="ar1").fit()
    first, dep = results.independence_params.to_numpy(), results.cov_struct.dep_params
    assert literal(data, "ar1").distance(first, dep, results.params.to_numpy()) < 1e-4
