"""The robust criteria, against their definition written out with a table for every pair."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from literal import bivariate_cdf, derivative
from numpy.testing import assert_allclose
from other_panels import LABELS, count_model, distribution, draw_counts, draw_labels, nominal_model
from panels import Damped, build, draw, fit, literal, text_of
from scipy import special, stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from statsmodels_wts import Autoregressive, Stationary, ordinal_wts
from statsmodels_wts._core.criteria import robust
from statsmodels_wts._core.criteria.tables import FittedCopula
from statsmodels_wts._core.margins.base import Margin
from statsmodels_wts._core.margins.links import LINKS
from statsmodels_wts._core.margins.ordinal import OrdinalMargin
from statsmodels_wts._core.workers import working


class Definition:
    """`masses(params)` is (n, K), in latent order. The data may have weights w, and clusters in `school`."""

    def __init__(self, results, data, masses, correlation):
        self.size, self.masses, self.correlation = len(results.params), masses, correlation
        self.point = np.concatenate([results.independence_params, results.cov_struct.dep_params])
        self.y, self.time, ids = (data[name].to_numpy() for name in ("y", "time", "id"))
        self.w = np.asarray(data["w"] / data["w"].mean()) if "w" in data else np.ones(len(data))
        schools = data.get("school", data["id"]).to_numpy()
        self.schools = np.unique(schools)
        self.member = (self.schools[:, None] == schools).astype(float)
        self.j, self.k = np.nonzero(np.triu(ids[:, None] == ids, 1))
        self.others = (ids[:, None] == ids).sum(axis=1) - 1

    def row_logs(self, point):
        return np.log(np.maximum(self.masses(point[: self.size]), 1e-300))

    def pair_logs(self, point):
        below = np.clip(self.masses(point[: self.size]).cumsum(axis=1)[:, :-1], 1e-15, 1 - 1e-15)
        z = np.pad(special.ndtri(below), ((0, 0), (1, 1)), constant_values=(-40, 40))
        rho = [self.correlation(point[self.size :], s, t) for s, t in self.time[[self.j, self.k]].T]
        corners = bivariate_cdf(z[self.j, :, None], z[self.k, None, :], np.reshape(rho, (-1, 1, 1)))
        return np.log(np.maximum(np.diff(np.diff(corners, axis=1), axis=2), 1e-13))

    def seen(self, rows, pairs):
        """The entries of the observed outcomes."""
        return rows[np.arange(len(self.y)), self.y], pairs[np.arange(len(self.j)), self.y[self.j], self.y[self.k]]

    def by_school(self, rows, pairs):
        """Each cluster's l, or its derivatives, from those of the observed rows and pairs."""
        ratios = pairs - rows[self.j] - rows[self.k]
        return (self.member * self.w) @ rows + (self.member[:, self.k] * self.w[self.k] / self.others[self.k]) @ ratios

    def loglike(self):
        return self.by_school(*self.seen(self.row_logs(self.point), self.pair_logs(self.point))).sum()

    def factors(self):
        """Each cluster's inv(A) g, its g, and its dl."""
        rows, pairs = derivative(self.row_logs, self.point), derivative(self.pair_logs, self.point)
        row_mass, pair_mass, size = np.exp(self.row_logs(self.point)), np.exp(self.pair_logs(self.point)), self.size
        a = np.einsum("n,na,nap,naq->pq", self.w, row_mass, rows, rows)
        a[size:] = np.einsum("n,nab,nabr,nabp->rp", self.w[self.k], pair_mass, pairs[..., size:], pairs)
        rows, pairs = self.seen(rows, pairs)
        g = (self.member * self.w) @ rows
        g[:, size:] = (self.member * self.w)[:, self.k] @ pairs[:, size:]
        g -= g.mean(axis=0)  # zero already, unless the correlations were repaired
        return np.linalg.solve(a, g.T).T, g, self.by_school(rows, pairs)

    def check(self, results, rtol=2e-5):
        influences, _, slopes = self.factors()
        loglike, penalty = self.loglike(), np.vdot(influences, slopes)
        assert_allclose(results.robust_llf, loglike, rtol=1e-8)
        assert_allclose(results.robust_penalty, penalty, rtol=rtol)
        expected = -2 * loglike + np.array([2, np.log(len(self.schools))]) * penalty
        assert_allclose([results.robust_aic, results.robust_bic], expected, rtol=rtol)


def ordinal(results, data, structure, **options):
    model = literal(data, structure, **options)
    return Definition(results, data, lambda params: model.margins(params)[1], model.correlation)


def exchangeable(dep, s, t):
    return dep[0]


@pytest.mark.slow
@pytest.mark.parametrize("given", [{}, {"weights": "w", "cluster": "school"}])
@pytest.mark.parametrize("structure", ["independence", "exchangeable", "ar1", "stationary", "unstructured", "damped"])
def test_every_structure_agrees_with_the_definition(structure, given):
    data = draw(clusters=50, categories=3, rho=0.6, decay=0.7, keep=0.65)
    assert data["id"].value_counts().min() == 1
    if given:
        data = data.assign(w=1 + data["time"] * (data["id"] % 3), school=data["id"] % 15)
    results = fit(data, cov_struct=Damped() if structure == "damped" else structure, **given)
    ordinal(results, data, structure).check(results)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "name", "decay"), [("exchangeable", "exchangeable", 1.0), (Autoregressive(grid=False), "ar1", 0.5)]
)
def test_long_groups_agree_with_the_definition(structure, name, decay):
    data = draw(clusters=8, visits=30, categories=2, decay=decay, keep=0.9)
    results = fit(data, cov_struct=structure)
    ordinal(results, data, name).check(results)


@pytest.mark.slow
def test_a_diary_with_a_correlation_near_one_agrees_with_the_definition():
    data = draw(clusters=8, visits=20, categories=5, rho=0.95)
    results = fit(data, "y ~ x", cov_struct="ar1")
    ordinal(results, data, "ar1", columns=["x"]).check(results)


@pytest.mark.slow
def test_nonparallel_slopes_an_offset_and_another_link_agree_with_the_definition(data):
    results = fit(data, nonparallel="g", offset=0.3 * data["time"], link="cloglog")
    options = {"link": "cloglog", "columns": ["x"], "w": data[["g"]], "offset": 0.3 * data["time"].to_numpy()}
    ordinal(results, data, "exchangeable", **options).check(results)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_a_spread_agrees_with_the_definition(structure):
    """With weights, the CL1 penalty and the error of the correlation come from the same factors."""
    data = draw(clusters=60, visits=3, categories=4, decay=0.8).assign(w=lambda frame: 1 + frame["id"] % 2)
    results = fit(data, spread="time", cov_struct=structure, weights="w")

    def masses(params):
        g = (params[3:] - (data[["x", "g"]].to_numpy() @ params[:2])[:, None]) / np.exp(
            params[2] * data[["time"]].values
        )
        return np.diff(special.expit(g), prepend=0, append=1)

    definition = Definition(results, data, masses, literal(data, structure).correlation)
    definition.check(results)
    influences, scores, _ = definition.factors()
    assert_allclose(results.cl1_penalty, np.vdot(influences, scores), rtol=1e-6)
    assert_allclose(results.corr_summary()["se"], np.linalg.norm(influences[:, -1]), rtol=1e-6)


def test_a_model_without_covariates_agrees_with_the_definition(data):
    results = fit(data, "y ~ 1")
    ordinal(results, data, "exchangeable", columns=[]).check(results)


def test_repaired_correlations_agree_with_the_definition():
    pieces = [draw(seed, 40, 2, 3, rho) for seed, rho in enumerate([0.8, 0.8, -0.6])]
    for number, (piece, visits) in enumerate(zip(pieces, itertools.combinations(range(3), 2), strict=True)):
        piece["time"], piece["id"] = np.take(visits, piece["time"]), piece["id"] + 100 * number
    data = pd.concat(pieces, ignore_index=True)
    with pytest.warns(EstimationWarning, match="not positive definite"):
        results = fit(data, cov_struct="unstructured")
    ordinal(results, data, "unstructured").check(results)


def test_a_correlation_on_its_bound_agrees_with_the_definition(data):
    data["y"] = data.groupby("id")["y"].transform("first")
    with pytest.warns(EstimationWarning, match="on its bound"):
        results = fit(data, "y ~ g")
    ordinal(results, data, "exchangeable", columns=["g"]).check(results, rtol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "mean", "rtol"), [("poisson", 2, 1e-4), ("nb1", 2, 1e-4), ("nb2", 7, 3e-3)])
def test_counts_agree_with_the_definition(family, mean, rtol):
    """Counts as large as the last are merged into categories for the correlation's part of A."""
    data = draw_counts(clusters=25, visits=2, family=family, mean=mean, alpha=0.8 if family == "nb1" else 0.15)
    results, x = count_model(data, family=family).fit(), np.column_stack([np.ones(len(data)), data[["x", "g"]]])

    def masses(params):
        return distribution(family, np.exp(x @ params[:3])[:, None], params[-1]).pmf(np.arange(16 + 7 * mean))

    Definition(results, data, masses, exchangeable).check(results, rtol)


@pytest.mark.slow
def test_alpha_on_its_bound_gives_the_criteria_of_the_poisson_model():
    data = draw_counts(family="poisson").assign(y=lambda frame: frame["y"].clip(2, 4))
    with pytest.warns(EstimationWarning, match="no overdispersion"):
        results = count_model(data, family="nb2").fit()
    assert_allclose(results.robust_bic, count_model(data).fit().robust_bic)


def test_unordered_categories_agree_with_the_definition():
    data = draw_labels(clusters=50, visits=3)
    results = nominal_model(data, levels=list(LABELS[:3]), latent_order="levels").fit()
    x = np.column_stack([np.ones(len(data)), data[["x", "g"]]])

    def masses(params):
        return special.softmax(np.pad(x @ params.reshape(2, 3).T, ((0, 0), (1, 0))), axis=1)

    Definition(results, data.assign(y=data["y"].map(list(LABELS).index)), masses, exchangeable).check(results)


def test_strata_centre_both_factors_of_each_penalty_and_the_errors_of_the_correlation():
    """The subset leaves some subjects no row, and stratum 9 has one subject."""
    survey = draw(clusters=61, visits=3, categories=3)
    survey["stratum"] = np.where(survey["id"] == 60, 9, survey.groupby("id")["y"].transform("sum") // 2)
    inside = survey["id"] % 7 != 0
    with pytest.warns(EstimationWarning, match="only one cluster"):
        results = fit(survey, strata="stratum", subset=inside)
    definition, strata = ordinal(results, survey[inside], "exchangeable"), survey.groupby("id")["stratum"].first()

    def product(left, right):
        total = 0.0
        for _, members in strata.groupby(strata):
            pick, n = (members.index.to_numpy()[:, None] == definition.schools).astype(float), len(members)
            centre = (np.eye(n) - 1 / n) * n / (n - 1) if n > 1 else np.eye(1)
            total = total + (pick @ left).T @ centre @ (pick @ right)
        return total

    influences, scores, slopes = definition.factors()
    assert_allclose(results.robust_penalty, np.trace(product(influences, slopes)), rtol=2e-5)
    assert_allclose(results.cl1_penalty, np.trace(product(influences, scores)), rtol=1e-6)
    assert_allclose(results.corr_summary()["se"], np.sqrt(product(influences, influences)[-1, -1]), rtol=1e-6)


@pytest.mark.slow
def test_the_penalty_is_near_the_cost_of_leaving_each_subject_out():
    data = draw(clusters=70, visits=4, categories=3)
    results, held_out = fit(data), 0.0
    definition = ordinal(results, data, "exchangeable")
    for subject in range(70):
        others = fit(data[data["id"] != subject])
        point = np.concatenate([others.independence_params, others.cov_struct.dep_params])
        held_out += definition.by_school(*definition.seen(definition.row_logs(point), definition.pair_logs(point)))[
            subject
        ]
    assert_allclose(results.robust_penalty, results.robust_llf - held_out, rtol=0.1)


def check_sample(model, monkeypatch):
    """The cap is lowered to a quarter of the pairs. The error of the sample is within the one that it reports."""
    results = model.fit()
    problem, steps = results.record.problem, results.record.fit
    latent = steps.first_pairwise.latent(problem.dependence)
    copula = FittedCopula(problem.margin, problem.panel, latent, steps.independence.params)

    def penalty(cap):
        monkeypatch.setattr(robust, "MOST_CELLS", cap * (problem.margin.n_cuts + 1) ** 2)
        with working() as workers:
            return robust.robust_fit(copula, copula.likelihood(workers), workers)[1]

    monkeypatch.setattr(robust, "FEWEST_PAIRS", 1)
    monkeypatch.setattr(robust, "PAIRS_PER_PARAMETER", 1)
    sampled, whole = penalty(copula.band.n_pairs // 4), penalty(copula.band.n_pairs)
    assert whole.error == robust.LEAST_ERROR
    assert abs(sampled.value - whole.value) < 3 * sampled.error < 0.1 * whole.value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "clusters", "visits"), [("exchangeable", 12, 70), ("ar1", 12, 70), ("unstructured", 200, 11)]
)
def test_a_sample_of_the_pairs_gives_the_penalty_of_all_of_them(structure, clusters, visits, monkeypatch):
    data = draw(clusters=clusters, visits=visits, rho=0.4, decay=0.9).assign(w=lambda frame: 1 + frame["id"] % 5)
    data = data[(data["time"] > 0) | (data["id"] % 6 == 0)]  # a rare visit, whose correlations need all their pairs
    check_sample(build(data, cov_struct=structure, weights="w"), monkeypatch)


def rare_counts():
    """Most rows are all but sure to be zero, and say next to nothing of the correlation."""
    data = draw_counts(clusters=300, family="poisson", mean=1000)
    uniform, x = data["y"].rank() / (len(data) + 1), np.random.default_rng(0).normal(size=len(data))
    return count_model(data.assign(x=x, y=stats.poisson.ppf(uniform, 0.03 * np.exp(2 * x))))


def strong_covariate():
    data = draw(clusters=150, categories=1000, rho=0.8)
    x = np.random.default_rng(0).normal(size=len(data))
    latent = special.logit((data["y"] + 0.5) / 1000) + 3 * x
    return build(data.assign(x=x, y=np.digitize(latent, np.arange(-2, 3, 0.5))), cov_struct="ar1")


def noisy_counts():
    """A pair's term in A21 follows its covariates, even one that hardly moves its mean."""
    data = draw_counts(3, clusters=30, visits=8, rho=0.6, mean=0.5, alpha=1)
    return count_model(data.assign(z=np.random.default_rng(0).normal(size=len(data))), "y ~ x + g + z", family="nb2")


def uneven_weights():
    data = draw(clusters=200, visits=6, categories=5)
    return build(data.assign(w=np.random.default_rng(1).lognormal(0, 1.5, len(data))), weights="w")


HARD_TO_SAMPLE = {
    "rare counts": rare_counts,
    "counts and a covariate of noise": noisy_counts,
    "uneven weights": uneven_weights,
    "a trend under a weak AR(1)": lambda: count_model(
        draw_counts(rho=0.2, mean=1).assign(y=lambda frame: frame["y"] * (1 + frame["time"] // 2)),
        "y ~ time + g",
        family="nb2",
        cov_struct="ar1",
    ),
    "a strong correlation in few clusters": lambda: count_model(
        draw_counts(5, clusters=20, visits=30, rho=0.9, mean=0.5, alpha=1), family="nb2", cov_struct="ar1"
    ),
    "a long scale and a strong covariate": strong_covariate,
    "nonparallel": lambda: build(draw(clusters=160, visits=6, decay=0.7), nonparallel="g", cov_struct=Damped()),
    "unordered": lambda: nominal_model(draw_labels(clusters=250, visits=6, categories=4)),
    "no correlation at long lags": lambda: build(draw(clusters=100, visits=12, decay=0.5), cov_struct=Stationary(2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_TO_SAMPLE)
def test_so_it_does_for_other_outcomes_and_uneven_rows(name, monkeypatch):
    check_sample(HARD_TO_SAMPLE[name](), monkeypatch)


def test_a_correlation_with_few_pairs_keeps_them_all_in_a_sample(monkeypatch):
    data = draw(clusters=1500, visits=3, categories=3)
    model = build(data[(data["time"] > 0) | (data["id"] < 25)], cov_struct="unstructured")
    whole = model.fit().robust_penalty
    monkeypatch.setattr(robust, "MOST_CELLS", 0)
    assert_allclose(model.fit().robust_penalty, whole, atol=0.02)


def test_reweighting_and_the_covariance_type_do_not_change_the_criteria(data):
    assert_allclose(build(data).fit(reweight=True, cov_type="cr2").robust_bic, fit(data).robust_bic, rtol=1e-12)


@pytest.mark.parametrize(("visits", "is_shown"), [(4, False), (5, True)])
def test_the_summary_shows_them_for_large_groups_and_they_outlive_the_data(visits, is_shown):
    data = draw(visits=visits)
    expected, results = fit(data).robust_bic, fit(data)
    results.remove_data()
    results = pickle.loads(pickle.dumps(results))
    text = text_of(results.summary())
    assert results.robust_bic == expected
    assert "CL1BIC:" in text
    assert "WARNING" not in text
    assert (f"Robust BIC: {expected:.2f}" in text) == is_shown


def test_the_summary_of_a_survey_without_groups_says_nothing_of_pairs(data):
    text = text_of(ordinal_wts("y ~ x", data=data, cluster="id").fit().summary())
    assert "Robust BIC:" in text
    assert not any(word in text.lower() for word in ("cl1", "pair"))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_the_short_form_of_the_information_is_the_general_one_in_the_far_tails_too(link):
    rng = np.random.default_rng(0)
    x, weights = rng.standard_cauchy((200, 2)), rng.uniform(0.5, 1.5, 200)
    margin = OrdinalMargin(x, np.zeros((200, 0)), rng.normal(size=200), 4, LINKS[link], rng.integers(5, size=200))
    given = np.array([1.5, -0.5, -2, 0.1, 0.1001, 1]), slice(20, 200), weights[20:], False
    with np.errstate(all="ignore"):
        assert_allclose(margin.information(*given), Margin.information(margin, *given), rtol=1e-7, atol=1e-8)
