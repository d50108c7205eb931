"""Random panels of counts and of unordered categories, and a literal estimator for any margin."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

from statsmodels_wts import WeightedScoresCount, WeightedScoresNominal

LABELS = np.array(["bus", "walk", "car", "bike", "tram"])  # in their latent order


def distribution(family, mean, alpha):
    if family == "poisson":
        return stats.poisson(mean)
    size = (mean if family == "nb1" else 1) / alpha
    return stats.nbinom(size, size / (size + mean))


def _panel(seed, clusters, visits, rho):
    rng = np.random.default_rng(seed)
    latent = np.sqrt(rho) * rng.normal(size=(clusters, 1)) + np.sqrt(1 - rho) * rng.normal(size=(clusters, visits))
    data = pd.DataFrame({"id": np.repeat(np.arange(clusters), visits), "time": np.tile(np.arange(visits), clusters)})
    data["x"], data["g"] = rng.uniform(-1, 1, len(data)), data["id"] % 2
    return data, special.ndtr(latent.ravel())


def draw_counts(seed=0, clusters=60, visits=4, rho=0.5, family="nb2", mean=3.0, alpha=0.5):
    """log E[y] = log(mean) + 0.5 x - 0.3 g, with an exchangeable Gaussian copula."""
    data, uniform = _panel(seed, clusters, visits, rho)
    means = mean * np.exp(0.5 * data["x"] - 0.3 * data["g"]).to_numpy()
    return data.assign(y=distribution(family, means, alpha).ppf(uniform).astype(int))


def draw_labels(seed=0, clusters=80, visits=4, rho=0.6, categories=3):
    data, uniform = _panel(seed, clusters, visits, rho)
    logits = np.outer(data["x"], [0, 0.8, -0.5, 0.3, 0]) + np.outer(data["g"], [0, -0.4, 0.5, 0, 0.2])
    below = special.softmax(logits[:, :categories], axis=1).cumsum(axis=1)
    return data.assign(y=LABELS[(uniform[:, None] > below[:, :-1]).sum(axis=1)])


def count_model(data, formula="y ~ x + g", **options):
    return WeightedScoresCount.from_formula(formula, "id", data, **{"time": "time"} | options)


def nominal_model(data, formula="y ~ x + g", **options):
    return WeightedScoresNominal.from_formula(formula, "id", data, **{"time": "time"} | options)


def differences(function, at, step=1e-5):
    """Central differences, in a new last axis."""
    return np.stack([(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(len(at))], -1)


def literal_equations(log_pmf, predictors, y, groups, anchor, rho):
    """The clusters' terms u_i(params), and H, for an exchangeable copula, from tables of every outcome.

    `predictors(params)` is (n, e), and `log_pmf(g)` is (n, outcomes) with the outcomes in their latent order.
    """

    def scores(params):
        g = predictors(params)
        return differences(lambda move: log_pmf(g + move), np.zeros(g.shape[1]))

    p, s, chain = np.exp(log_pmf(predictors(anchor))), scores(anchor), differences(predictors, anchor)
    z = special.ndtri(np.clip(p.cumsum(axis=1), 0, 1))
    nodes, weights = special.roots_hermitenorm(300)
    given = np.diff(special.ndtr((z[..., None] - np.sqrt(rho) * nodes) / np.sqrt(1 - rho)), axis=1, prepend=0)
    means = np.einsum("nke,nkf->nef", s, given) * np.sqrt(weights / weights.sum())  # given the shared factor
    own = np.einsum("nk,nke,nkf->nef", p, s, s)

    clusters, information = [], 0.0
    for rows in (np.flatnonzero(groups == group) for group in np.unique(groups)):
        blocks = [own[j] if j == k else means[j] @ means[k].T for j, k in itertools.product(rows, rows)]
        covariance = np.block([blocks[i : i + len(rows)] for i in range(0, len(blocks), len(rows))])
        slopes = np.vstack(own[rows] @ chain[rows])
        clusters.append((rows, np.linalg.solve(covariance, slopes).T))
        information = information + clusters[-1][1] @ slopes

    def terms(params):
        observed = scores(params)[np.arange(len(y)), y]
        return np.array([weight @ observed[rows].ravel() for rows, weight in clusters])

    return terms, information
