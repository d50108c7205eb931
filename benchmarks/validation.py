"""Check intervals, tests and the sampled penalty by simulation: ``python benchmarks/validation.py``."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from statsmodels_wts import LatentCovStruct, datasets, ordinal_wts
from statsmodels_wts import simulation as sim

LAGS = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
FIVE = sim.cutpoints_for(np.full(5, 0.2), "logit")
ARTHRITIS = "y ~ C(time) * C(trt) + C(baseline) + age"


def panel(seed: int, clusters: int, corr: np.ndarray | float, visits: int = 4) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    design = sim.trial_design(n_per_arm=clusters // 2, times=range(visits))
    design["x"] = rng.uniform(-1, 1, len(design))
    return sim.simulate_panel(design, {"trt": 0.5, "x": 0.8}, FIVE, sim.Gaussian(corr), seed=rng)


def correlation_covers(structure: str, corr: np.ndarray, clusters: int, seed: int) -> float:
    model = ordinal_wts("y ~ trt + x", "id", panel(seed, clusters, corr), time="time", cov_struct=structure)
    first = model.fit().corr_summary().iloc[0]
    return float(first["ci_lower"] < corr[0, 1] < first["ci_upper"])


def slope_covers(clusters: int, corrected: bool, seed: int) -> float:
    options = {"cov_type": "bias_reduced", "use_t": True} if corrected else {}
    lower, upper = ordinal_wts("y ~ trt + x", "id", panel(seed, clusters, 0.6)).fit(**options).conf_int().loc["trt"]
    return float(lower < 0.5 < upper)


def parallel_rejects(clusters: int, spread: float, seed: int) -> float:
    """The treatment's slope runs evenly from 0.5 - spread at the first cutpoint to 0.5 + spread at the last."""
    data, rng = panel(seed, clusters, 0.6), np.random.default_rng([1, seed])
    error = special.logit(sim.Gaussian(0.6).rvs(clusters, 4, seed=rng).ravel())
    cuts = FIVE - np.outer(data["trt"], 0.5 + spread * np.linspace(-1, 1, 4))
    data["y"] = ((0.8 * data["x"].to_numpy() + error)[:, None] > cuts).sum(axis=1)
    return float(ordinal_wts("y ~ trt + x", "id", data).fit().test_parallel().loc["overall", "pvalue"] < 0.05)


def parallel_rejects_when_sparse(data: pd.DataFrame, cumulative: np.ndarray, seed: int) -> float:
    uniform = sim.Gaussian(0.5).rvs(data["id"].max() + 1, 3, seed=seed)[data["id"], data["time"] // 2]
    results = ordinal_wts(ARTHRITIS, "id", data.assign(y=(uniform[:, None] > cumulative).sum(axis=1))).fit()
    return float(results.test_parallel().loc["overall", "pvalue"] < 0.05)


class SampledExchangeable(LatentCovStruct):
    """As a user's structure its penalty is sampled, where the built-in one's is exact."""

    def correlation(self, params: np.ndarray, pairs: object) -> np.ndarray:
        return params[0]


def penalty_error(seed: int) -> float:
    """As a share of the promised tolerance."""
    rng = np.random.default_rng(seed)
    data = panel(seed, int(rng.choice([40, 200])), rng.uniform(0.1, 0.9), int(rng.choice([3, 6, 12])))
    exact, sampled = (
        ordinal_wts("y ~ trt + x", "id", data, time="time", cov_struct=structure).fit(n_jobs=1).cl1_penalty
        for structure in ("exchangeable", SampledExchangeable())
    )
    return abs(sampled - exact) / max(0.02, 0.002 * exact)


def repeat(function: Callable[[int], float], samples: int, n_jobs: int) -> np.ndarray:
    """NaN for a sample that could not be analysed."""

    def one(seed: int) -> float:
        with warnings.catch_warnings(action="ignore"):
            try:
                return function(seed)
            except ValueError:
                return np.nan

    return np.array(Parallel(n_jobs)(delayed(one)(seed) for seed in range(samples)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()

    rates = {}
    for structure, label, corr in [
        ("exchangeable", "0.5", np.where(LAGS, 0.5, 1)),
        ("exchangeable", "0.9", np.where(LAGS, 0.9, 1)),
        ("ar1", "0.7", 0.7**LAGS),
        ("ar1", "-0.4", (-0.4) ** LAGS),
        ("unstructured", "0.7", 0.7**LAGS),
    ]:
        for n in 50, 200:
            rates[f"correlation covered, {structure} {label}, {n}"] = partial(correlation_covers, structure, corr, n)
    for n in 20, 50:
        rates[f"slope covered, robust, {n}"] = partial(slope_covers, n, False)
        rates[f"slope covered, bias_reduced with t, {n}"] = partial(slope_covers, n, True)
    for spread in 0.0, 0.3:
        for n in 50, 200:
            rates[f"parallel rejected, spread {spread}, {n}"] = partial(parallel_rejects, n, spread)
    data = datasets.load_arthritis().dropna()
    cumulative = ordinal_wts(ARTHRITIS, "id", data).fit().predict(which="cumprob").to_numpy()[:, :-1]
    rates["parallel rejected, arthritis design"] = partial(parallel_rejects_when_sparse, data, cumulative)

    for name, function in rates.items():
        found = repeat(function, arguments.samples, arguments.n_jobs)
        print(f"{name:50}{np.nanmean(found):.3f}   failed: {np.isnan(found).sum()}", flush=True)
    errors = repeat(penalty_error, arguments.samples // 10, arguments.n_jobs)
    print(f"sampled penalty's error over its tolerance: mean {errors.mean():.2f}, largest {errors.max():.2f}")


if __name__ == "__main__":
    main()
