"""The data and the calls that `speed.py` times. Run as a script, it measures one call and prints the figures.

A case is "arthritis", or groups x visits x categories followed by words that vary the data; see `load`. A method is
one of `GEE_FITS`, or a structure followed by words that vary the call; see `ours`.
"""

import json
import resource
import statistics
import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.generalized_estimating_equations import GEE, NominalGEE, OrdinalGEE

import statsmodels_wts as wts
from statsmodels_wts.simulation import Gaussian, efficiency_panel

COVARIATES = ["x1", "x2", "x3", "x4"]
ARTHRITIS_TERMS = "time3 + time5 + trt + base2 + base3 + base4 + base5 + age"
GEE_FITS = {
    "OrdinalGEE": lambda: (OrdinalGEE, {}),
    "GlobalOddsRatio": lambda: (OrdinalGEE, {"cov_struct": cov_struct.GlobalOddsRatio("ordinal")}),
    "LocalOddsRatio": lambda: (OrdinalGEE, {"cov_struct": wts.LocalOddsRatio()}),
    "NominalGEE": lambda: (NominalGEE, {}),
    "GEE poisson": lambda: (GEE, {"cov_struct": cov_struct.Exchangeable(), "family": families.Poisson()}),
    "GEE nb": lambda: (GEE, {"cov_struct": cov_struct.Exchangeable(), "family": families.NegativeBinomial(alpha=0.5)}),
}


def load(case: str) -> pd.DataFrame:
    """By default the paper's efficiency design."""
    if case == "arthritis":
        # Complete rows and numeric steps, since OrdinalGEE takes neither missing values nor a formula's factors.
        data = wts.datasets.load_arthritis().dropna()
        steps = {f"time{k}": data["time"] >= k for k in (3, 5)}
        steps |= {f"base{k}": data["baseline"] >= k for k in range(2, 6)}
        return data.assign(**{name: step.astype(float) for name, step in steps.items()})
    size, _, variant = case.partition(" ")
    groups, visits, categories = map(int, size.split("x"))
    rng = np.random.default_rng(1)
    if variant in ("serial", "close", "counts"):
        return serial_panel(groups, visits, categories, variant, rng)
    data = efficiency_panel(groups, visits, categories, Gaussian(0.1) if variant == "trial" else None, seed=0)
    if variant == "unbalanced":  # every size up to `visits`, and hardly two patterns alike
        data = data[rng.random(len(data)) < rng.random(groups)[data["id"]]]
    return data.assign(day=data["time"] + rng.uniform(0, 0.9, len(data)), weight=rng.uniform(1, 3, len(data)))


def serial_panel(groups: int, visits: int, categories: int, variant: str, rng: np.random.Generator) -> pd.DataFrame:
    """A latent AR(1) at 0.7, or at 0.92 if "close". The "counts" are negative binomial, with `categories` as mean."""
    rho, latent = 0.92 if variant == "close" else 0.7, rng.normal(size=(groups, visits))
    for visit in range(1, visits):
        latent[:, visit] = rho * latent[:, visit - 1] + np.sqrt(1 - rho**2) * latent[:, visit]
    data = pd.DataFrame(rng.normal(size=(latent.size, len(COVARIATES))), columns=COVARIATES)
    data["id"], data["time"] = np.divmod(data.index, visits)
    data["day"], predictor = data["time"] + rng.uniform(0, 0.9, len(data)), 0.3 * data["x1"] - 0.2 * data["x2"]
    if variant == "counts":
        return data.assign(
            y=stats.nbinom.ppf(special.ndtr(latent.ravel()), 2, 2 / (2 + categories * np.exp(predictor)))
        )
    return data.assign(y=pd.qcut(latent.ravel() + predictor, categories, labels=False))


def gee(data: pd.DataFrame, method: str) -> Any:
    """All sides use their default link. With the probit, OrdinalGEE fails at 25 and 49 categories."""
    model, options = GEE_FITS[method]()
    times = data[["time"]].to_numpy()
    if "age" in data:
        return model.from_formula(f"y ~ 0 + {ARTHRITIS_TERMS}", "id", data, time=times, **options).fit()
    exog = data[COVARIATES] if model is OrdinalGEE else data[COVARIATES].assign(constant=1.0)
    return model(data["y"].to_numpy(), exog.to_numpy(), data["id"].to_numpy(), times, **options).fit()


def ours(data: pd.DataFrame, method: str) -> Any:
    """The structure "elapsed" is AR(1) at irregular times. The words after it are a kind of outcome, a covariance,
    "criteria", "weights", which vary by row, and "sites=N", which adds that many dummies."""
    structure, *words = method.split()
    model, options = wts.WeightedScoresNominal if "nominal" in words else wts.WeightedScoresOrdinal, {}
    for family in {"poisson", "nb1", "nb2"}.intersection(words):
        model, options = wts.WeightedScoresCount, {"family": family}
    options["cov_struct"] = wts.Autoregressive(grid=False) if structure == "elapsed" else structure
    options["time"] = data["day" if structure == "elapsed" else "time"].to_numpy()
    options["weights"] = data["weight"].to_numpy() if "weights" in words else None
    sites = [f"C(id % {word.removeprefix('sites=')})" for word in words if word.startswith("sites=")]
    if "age" in data or sites:
        terms = ARTHRITIS_TERMS if "age" in data else " + ".join(COVARIATES + sites)
        built = model.from_formula(f"y ~ {terms}", "id", data, **options)
    else:
        built = model(*(data[name].to_numpy() for name in ("y", COVARIATES, "id")), **options)
    results = built.fit(cov_type=next((word for word in words if word in ("bias_reduced", "cr2")), "robust"))
    answer = results.cl1bic if "criteria" in words else results.pvalues if "cr2" in words else 0.0
    if not np.isfinite(answer).all():
        raise ValueError("the answer is not finite")
    return results


def measure(case: str, method: str) -> dict[str, Any]:
    """The median of 3 to 15 whole calls, after a small one to warm up. A call over 10 seconds is not repeated."""
    warnings.simplefilter("ignore")
    gee(load("40x3x3"), "OrdinalGEE") if method in GEE_FITS else ours(load("40x3x3"), "ar1")
    call, seconds = partial(gee if method in GEE_FITS else ours, load(case), method), list[float]()
    while len(seconds) < 15 and (sum(seconds) < 4 or (len(seconds) < 3 and seconds[0] < 10)):
        start = time.perf_counter()
        try:
            converged = call().converged
        except Exception as error:
            return {"failed": type(error).__name__}
        seconds.append(time.perf_counter() - start)
        if not converged:
            return {"failed": f"no convergence, after {seconds[-1]:.3g} s"}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": statistics.median(seconds), "megabytes": peak / 1e6}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
