"""Random panels and shorthands that the tests share."""

import itertools

import numpy as np
import pandas as pd
from literal import DISTRIBUTIONS, Literal
from numpy.testing import assert_allclose
from scipy import special

from statsmodels_wts import LatentCovStruct, ordinal_wts

PAPER_TERMS = {
    "time": "I(time >= 3) + I(time >= 5)",
    "trt": "trt",
    "baseline": "I(baseline >= 2) + I(baseline >= 3) + I(baseline >= 4) + I(baseline >= 5)",
    "age": "age",
    "sex": "sex",
}


def paper_formula(names):
    return "y ~ " + " + ".join(PAPER_TERMS[name] for name in names.split())


class Damped(LatentCovStruct):
    start_params = (0.5, 0.5)
    bounds = ((0, 1), (0, None))
    param_names = ("first", "decay")

    def correlation(self, params, pairs):
        return params[0] * np.exp(-params[1] * (pairs.lag - 1))


def draw(seed=0, clusters=60, visits=4, categories=4, rho=0.5, decay=1.0, link="logit", keep=1.0):
    """y = 0, 1, ... on x (slope 0.8) and the arm g (0.5), with latent correlation rho * decay ** (lag - 1)."""
    rng = np.random.default_rng(seed)
    lag = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    corr = np.where(lag == 0, 1.0, rho * decay ** np.maximum(lag - 1, 0)) if np.ndim(rho) == 0 else rho
    latent = rng.normal(size=(clusters, visits)) @ np.linalg.cholesky(corr).T
    data = pd.DataFrame({"id": np.repeat(np.arange(clusters), visits), "time": np.tile(np.arange(visits), clusters)})
    data["x"], data["g"] = rng.uniform(-1, 1, len(data)), data["id"] % 2
    error = DISTRIBUTIONS[link].ppf(special.ndtr(latent.ravel()))
    cuts = DISTRIBUTIONS[link].ppf(np.arange(1, categories) / categories) + 0.25
    data["y"] = np.searchsorted(cuts, 0.8 * data["x"] + 0.5 * data["g"] + error)
    return data[rng.random(len(data)) < keep].reset_index(drop=True)


def with_dropout(data, leaving=(0.4, 0.2, 0.08, 0.03), seed=1):
    """After each visit a subject leaves with the chance that `leaving` gives for its category."""
    leaves = pd.Series(np.random.default_rng(seed).random(len(data)) < np.take(leaving, data["y"]), data.index)
    return data[leaves.groupby(data["id"]).cumsum() == leaves]


def build(data, formula="y ~ x + g", **options):
    return ordinal_wts(formula, "id", data, **{"time": "time"} | options)


def fit(data, formula="y ~ x + g", **options):
    return build(data, formula, **options).fit()


def literal(data, structure, link="logit", columns=("x", "g"), **options):
    """The literal implementation, for a panel from `draw`."""
    pairs = list(itertools.combinations(sorted(set(data["time"])), 2))
    correlation = {
        "exchangeable": lambda dep, s, t: dep[0],
        "ar1": lambda dep, s, t: dep[0] ** (t - s),
        "stationary": lambda dep, s, t: dep[t - s - 1],
        "unstructured": lambda dep, s, t: dep[pairs.index((s, t))],
        "independence": lambda dep, s, t: 0.0,
        "damped": lambda dep, s, t: dep[0] * np.exp(-dep[1] * (t - s - 1)),
    }[structure]
    return Literal(data["y"], data[list(columns)], data["id"], data["time"], link, correlation, **options)


def assert_same_fit(found, expected):
    assert found.converged
    assert (found.nobs, found.n_groups) == (expected.nobs, expected.n_groups)
    assert_allclose(found.params, expected.params, rtol=1e-7, atol=1e-9)
    assert_allclose(found.bse, expected.bse, rtol=1e-7)
    assert_allclose(found.cov_struct.dep_params, expected.cov_struct.dep_params, atol=1e-8)


def text_of(report):
    """A report's text without its line breaks and padding."""
    return " ".join(str(report).split())
