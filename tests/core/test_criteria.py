"""The CL1 criteria and the errors of the latent correlation."""

import numpy as np
import pytest
from literal import derivative, joint_table
from numpy.testing import assert_allclose
from panels import Damped, build, draw, fit, literal, text_of
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from statsmodels_wts import Autoregressive, LatentCovStruct
from statsmodels_wts._core.criteria import draws, penalty, sampled
from statsmodels_wts._core.criteria.sensitivity import sensitivity
from statsmodels_wts._core.criteria.tables import FittedCopula
from statsmodels_wts._core.workers import working


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "design", "tolerance"),
    [
        ("exchangeable", {"rho": 0.7}, 1e-3),
        ("exchangeable", {"rho": -0.05, "seed": 6}, 1e-3),
        ("exchangeable", {"rho": -0.3, "visits": 3}, 0.02),
        ("ar1", {"rho": 0.7, "decay": 0.7}, 0.02),
        ("stationary", {"rho": 0.5, "decay": 0.7}, 0.02),
        ("unstructured", {"rho": 0.4, "categories": 2, "clusters": 50}, 0.02),
        ("damped", {"rho": 0.7, "decay": 0.5}, 0.02),
        ("independence", {}, 1e-3),
    ],
)
def test_penalty_agrees_with_full_enumeration(structure, design, tolerance):
    data = draw(**{"seed": 2, "clusters": 24, "categories": 3, "keep": 0.75} | design)
    results = fit(data, cov_struct=Damped() if structure == "damped" else structure)
    exact = literal(data, structure).penalty(results.independence_params.to_numpy(), results.cov_struct.dep_params)
    assert abs(results.cl1_penalty - exact) < tolerance
    assert 0 <= results.cl1_penalty_se < tolerance / 3
    assert_allclose(results.cl1aic, -2 * results.llf_pairwise + 2 * exact, atol=2 * tolerance, rtol=0)
    assert_allclose(results.cl1bic - results.cl1aic, (np.log(results.n_groups) - 2) * results.cl1_penalty)


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "tolerance"), [("exchangeable", 1e-3), ("ar1", 0.02)])
def test_so_it_does_under_a_spread(structure, tolerance):
    data = draw(seed=2, clusters=24, visits=3, categories=3)
    results = fit(data, cov_struct=structure, spread="time")
    exact = literal(data, structure, z=data[["time"]])
    penalty = exact.penalty(results.independence_params.to_numpy(), results.cov_struct.dep_params)
    assert abs(results.cl1_penalty - penalty) < tolerance


class OwnExchangeable(LatentCovStruct):
    def correlation(self, params, pairs):
        return params[0]


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.6, -0.03])
def test_sampling_and_quadrature_agree_at_many_visits(rho):
    data = draw(clusters=40, visits=12, rho=rho, keep=0.9)
    exact, sampled = fit(data), fit(data, cov_struct=OwnExchangeable())
    assert abs(sampled.cl1_penalty - exact.cl1_penalty) < 4 * sampled.cl1_penalty_se
    assert sampled.cl1_penalty_se < max(0.02, 0.002 * exact.cl1_penalty) / 4


@pytest.mark.slow
def test_penalty_is_repeatable_and_leaves_the_global_random_state_alone(data):
    np.random.seed(1)
    expected = np.random.random()
    np.random.seed(1)
    first = fit(data, cov_struct="ar1").cl1_penalty
    assert np.random.random() == expected
    assert fit(data, cov_struct="ar1").cl1_penalty == first


@pytest.mark.slow
def test_penalty_without_times_ignores_row_order():
    data = draw(visits=3, rho=-0.3)
    found = [fit(rows, time=None).cl1_penalty for rows in (data, data.sample(frac=1, random_state=0))]
    assert_allclose(*found, rtol=1e-6)


@pytest.mark.slow
def test_summary_does_not_stall_on_a_large_problem():
    results = fit(draw(clusters=12, visits=400, rho=0.1))
    assert "not computed" in text_of(results.summary())
    assert "results.cl1aic" in text_of(results.summary())


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "decay"), [("exchangeable", 1.0), (Autoregressive(grid=False), 0.6)])
def test_correlation_intervals_cover(structure, decay):
    tables = [
        fit(draw(seed, clusters=150, visits=3, rho=0.6, decay=decay), cov_struct=structure).corr_summary().iloc[0]
        for seed in range(200)
    ]
    estimate, se, lower, upper = np.transpose(tables)
    assert 0.91 <= np.mean((lower < 0.6) & (upper > 0.6)) <= 0.99
    assert_allclose(se.mean(), estimate.std(), rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("reweight", [False, True])
def test_correlation_errors_agree_with_the_jackknife(reweight):
    data = draw(clusters=120, visits=3, rho=0.85, categories=3)
    options = {"formula": "y ~ x + g", "cov_struct": "unstructured"}
    left_out = [fit(data[data["id"] != i], **options).cov_struct.dep_params for i in range(120)]
    table = build(data, **options).fit(reweight=reweight).corr_summary()
    assert list(table.index) == ["rho[0, 1]", "rho[0, 2]", "rho[1, 2]"]
    assert_allclose(table["se"], np.std(left_out, axis=0) * np.sqrt(119), rtol=0.08)
    assert (table["ci_upper"] < 1).all()


def observed_pieces(data, structure, params, dep):
    """Each school's part of A and its terms in the stacked equations, and L2, a row and a pair at a time."""
    model, both, size = literal(data, structure), np.concatenate([params, dep]), len(params)
    weights, schools = (data["w"] / data["w"].mean()).to_numpy(), data["school"].to_numpy()
    _, mass, scores = model.margins(params)
    first = np.einsum("nkq,nqp->nkp", scores, model.design)
    sensitivity, terms = np.zeros((schools.max() + 1, len(both), len(both))), np.zeros((schools.max() + 1, len(both)))
    np.add.at(sensitivity[:, :size, :size], schools, np.einsum("n,nk,nka,nkb->nab", weights, mass, first, first))
    np.add.at(terms[:, :size], schools, weights[:, None] * first[np.arange(len(data)), model.y])
    pairs = [pair[:2] for cluster in model.clusters for pair in model.pairs(cluster, dep)]

    def log_tables(values):
        z = model.margins(values[:size])[0]
        rho = [model.correlation(values[size:], model.time[j], model.time[k]) for j, k in pairs]
        return np.log([joint_table(z[j], z[k], r) for (j, k), r in zip(pairs, rho, strict=True)])

    loglike = 0.0
    for (j, k), logs, slopes in zip(pairs, log_tables(both), derivative(log_tables, both), strict=True):
        own = np.einsum("ab,abr,abp->rp", np.exp(logs), slopes[..., size:], slopes)
        sensitivity[schools[k], size:] += weights[k] * own
        terms[schools[k], size:] += weights[k] * slopes[model.y[j], model.y[k], size:]
        loglike += weights[k] * logs[model.y[j], model.y[k]]
    return sensitivity, terms, loglike


@pytest.mark.slow
@pytest.mark.parametrize("given", [{"weights": "w"}, {"cluster": "school"}, {"weights": "w", "cluster": "school"}])
@pytest.mark.parametrize("structure", ["independence", "exchangeable", "ar1", "unstructured"])
def test_with_weights_or_clusters_the_criteria_and_errors_take_the_observed_terms(structure, given):
    data = draw(clusters=45, visits=3, categories=3, keep=0.85)
    data["w"] = 1 + data["time"] * (data["id"] % 3) if "weights" in given else 1.0
    data["school"] = data["id"] % 15 if "cluster" in given else data["id"]
    results = fit(data, cov_struct=structure, **given)
    params, dep = results.independence_params.to_numpy(), results.cov_struct.dep_params
    slopes, terms, loglike = observed_pieces(data, structure, params, dep)
    moves = np.linalg.solve(slopes.sum(axis=0), terms.T)
    assert_allclose(terms.sum(axis=0), 0, atol=1e-5)
    assert_allclose(results.llf_pairwise, loglike, rtol=1e-9)
    assert_allclose(results.cl1_penalty, np.trace(moves @ terms), rtol=1e-6)
    assert_allclose(results.corr_summary()["se"], np.linalg.norm(moves[len(params) :], axis=1), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("given", [{}, {"weights": "w", "cluster": "school"}])
@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured"])
def test_cr2_errors_of_the_correlations_leave_each_cluster_out_of_both_steps(structure, given):
    data = draw(clusters=30, visits=3, categories=3, keep=0.9)
    data["w"], data["school"] = (1 + data["time"] * (data["id"] % 3), data["id"] % 13) if given else (1.0, data["id"])
    results = build(data, cov_struct=structure, **given).fit(cov_type="cr2")
    params, rho = results.independence_params.to_numpy(), results.cov_struct.dep_params
    parts, terms, _ = observed_pieces(data, structure, params, rho)
    parts[:, len(params) :, : len(params)], cross = 0.0, parts[:, len(params) :, : len(params)].sum(axis=0)
    others = parts.sum(axis=0) - parts
    others[:, len(params) :, : len(params)] = cross
    moves = np.linalg.solve(others, terms[..., None])[:, len(params) :, 0]
    se, dof = np.linalg.norm(moves, axis=0), (moves**2).sum(axis=0) ** 2 / (moves**4).sum(axis=0)

    table = results.corr_summary(alpha=0.1)
    assert_allclose(table[["se", "dof"]], np.column_stack([se, dof]), rtol=1e-5)

    # The intervals are centred where each school's margins are half way to those fitted without it.
    margin_moves, change = np.linalg.solve(others, terms[..., None])[:, : len(params), 0], 0.0
    for school, rows in data.assign(w=data["w"] / data["w"].mean()).groupby("school"):
        for sign in -1, 1:
            change += sign * school_score(rows, structure, params - sign * 0.01 * margin_moves[school], rho) / 0.04
    shift = change / np.diag(parts.sum(axis=0))[len(params) :]
    for column, sign in ("ci_lower", -1), ("ci_upper", 1):
        end = np.arctanh(rho) + (shift + sign * stats.t.ppf(0.95, dof) * se) / (1 - rho**2)
        assert_allclose(table[column], np.tanh(end), atol=1e-4)


def school_score(rows, structure, params, rho):
    """The weighted pairwise score of some rows of a panel of three visits and three categories."""
    g = params[2:] - (rows[["x", "g"]].to_numpy() @ params[:2])[:, None]
    z = np.pad(stats.norm.ppf(stats.logistic.cdf(g)), ((0, 0), (1, 1)), constant_values=(-40, 40))
    ids, time, y, w = (rows[name].to_numpy() for name in ("id", "time", "y", "w"))

    def term(dep, j, k):
        by_structure = {"exchangeable": dep[0], "ar1": dep[0] ** (time[k] - time[j])}
        correlation = by_structure[structure] if structure in by_structure else dep[time[j] + time[k] - 1]
        return w[k] * np.log(joint_table(z[j], z[k], correlation)[y[j], y[k]])

    pairs = np.argwhere(np.triu(ids[:, None] == ids, 1))
    return derivative(lambda dep: sum(term(dep, j, k) for j, k in pairs), rho)


def test_cr2_intervals_of_large_groups_are_symmetric_in_fishers_transformation():
    results = build(draw(clusters=14, visits=22, rho=0.1)).fit(cov_type="cr2")
    wide, narrow = (results.corr_summary(alpha).iloc[0] for alpha in (0.01, 0.2))

    def ends(row):
        rho = row[["ci_lower", "ci_upper"]].to_numpy()
        return np.log((1 + 19 * rho) / (1 - rho)) / 2

    rate = (19 / (1 + 19 * wide["estimate"]) + 1 / (1 - wide["estimate"])) / 2
    assert_allclose(ends(wide).mean(), ends(narrow).mean())
    assert_allclose(np.ptp(ends(wide)) / 2, stats.t.ppf(0.995, wide["dof"]) * wide["se"] * rate)


@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
def test_a_correlation_that_one_cluster_alone_informs_has_no_error(cov_type):
    data = draw(clusters=200, visits=3).assign(school=lambda frame: frame["id"] % 10)
    data = data[(data["time"] < 2) | (data["school"] == 0)]
    results = build(data, "y ~ x", cov_struct="unstructured", cluster="school").fit(cov_type=cov_type)
    with pytest.warns(EstimationWarning, match="undetermined"):
        table = results.corr_summary()
    assert list(np.isinf(table["se"])) == [False, True, True]
    assert (table["ci_upper"] - table["ci_lower"]).iloc[1:].min() > 1.99


class OwnAutoregressive(LatentCovStruct):
    """Takes every pair, and Sobol points."""

    def correlation(self, params, pairs):
        return params[0] ** pairs.lag


def long_panel(structure="ar1", **design):
    """The arguments of `cl1_penalty`."""
    data = draw(**{"clusters": 6, "visits": 60, "categories": 2, "rho": 0.6, "decay": 0.6, "keep": 0.85} | design)
    record = fit(data, cov_struct=structure).record
    latent = record.fit.pairwise.latent(record.problem.dependence)
    return record.problem.margin, record.problem.panel, latent, record.fit.independence.params


@pytest.mark.slow
def test_ar1_without_its_far_pairs_has_the_penalty_of_all_pairs():
    with working() as workers:
        banded, whole = (penalty.cl1_penalty(*long_panel(kind), workers) for kind in ("ar1", OwnAutoregressive()))
    assert abs(banded.value - whole.value) < 4 * np.hypot(banded.error, whole.error) < 0.02 * whole.value


@pytest.mark.slow
def test_two_pieces_of_a_group_have_all_the_terms_of_the_whole(monkeypatch):
    model, found = long_panel(), []
    monkeypatch.setattr(sampled, "PILOT", 1e7)
    monkeypatch.setattr(penalty, "tolerance", lambda value: value)
    for length in 30, 60:
        monkeypatch.setattr(sampled, "piece_length", lambda copula, length=length: length)
        with working() as workers:
            found.append(penalty.cl1_penalty(*model, workers).value)
    assert_allclose(*found, rtol=1e-6)


@pytest.mark.slow
def test_a_thinned_band_gives_the_expectations_of_the_whole():
    model = long_panel(clusters=4, visits=250, rho=0.95, decay=0.95)
    thinned, whole = FittedCopula(*model, enough_pairs=1), FittedCopula(*model)
    with working() as workers:
        found, expected = sensitivity(thinned, workers), sensitivity(whole, workers)
    assert thinned.band.n_pairs < whole.band.n_pairs / 2
    assert 0 < abs(found.margin_trace - expected.margin_trace) < 3 * np.sqrt(found.trace_variance)
    assert_allclose(found.latent, expected.latent, rtol=0.005)
    assert_allclose(found.cross, expected.cross, atol=0.01 * np.abs(expected.cross).max())


@pytest.mark.slow
def test_a_large_problem_is_held_to_one_percent_with_an_honest_error_and_can_be_refined(monkeypatch):
    model, found = long_panel(visits=45, clusters=4, rho=0.4, decay=0.4), []
    monkeypatch.setattr(penalty, "AMPLE", 0)
    monkeypatch.setattr(sampled, "PILOT", 0)
    monkeypatch.setattr(penalty, "tolerance", lambda value: 0.008 * value)  # four times the usual, for a quick test
    with working() as workers:
        precise = penalty.cl1_penalty(*model, workers, precise=True)
        for seed in range(20):
            monkeypatch.setattr(draws, "SEED", seed)
            found.append(penalty.cl1_penalty(*model, workers))
    assert precise.precise
    assert all(rough.accurate and not rough.precise for rough in found)
    z = np.array([(rough.value - precise.value) / rough.error for rough in found])
    assert 0.6 < np.sqrt(np.mean(z**2)) < 1.5
