"""Check intervals, tests, weights and the sampled penalty by simulation: ``python benchmarks/validation.py``.

A study is a function of its settings and a seed that gives a few numbers; their means over the seeds are printed.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from statsmodels_wts import LatentCovStruct, datasets, dropout_weights, ordinal_wts
from statsmodels_wts import simulation as sim

Found = dict[str, float]
Study = Callable[[int], Found]

LAGS = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
FIVE = sim.cutpoints_for(np.full(5, 0.2), "logit")
ARTHRITIS = "y ~ C(time) * C(trt) + C(baseline) + age"


def panel(seed: int, clusters: int, corr: np.ndarray | float, visits: int = 4) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    design = sim.trial_design(n_per_arm=clusters // 2, times=range(visits))
    design["x"] = rng.uniform(-1, 1, len(design))
    return sim.simulate_panel(design, {"trt": 0.5, "x": 0.8}, FIVE, sim.Gaussian(corr), seed=rng)


def covers(limits: pd.Series, truth: float) -> float:
    return float(limits.iloc[0] < truth < limits.iloc[1])


def few_clusters(design: str, clusters: int, seed: int) -> Found:
    """The coverage of the treatment's slope, and of the joint region of all three slopes."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(5, 60, clusters) if design == "unequal sizes" else np.full(clusters, 4)
    treated = round(clusters / (4 if design == "unequal arms" else 2))
    data = pd.DataFrame({"id": np.repeat(np.arange(clusters), sizes)})
    data = data.assign(trt=1.0 * (data["id"] < treated), x=rng.uniform(-1, 1, len(data)), z=rng.normal(size=len(data)))
    copula = sim.Gaussian(0.15 if design == "unequal sizes" else 0.6)
    model = ordinal_wts(
        "y ~ trt + x + z", "id", sim.simulate_panel(data, {"trt": 0.5, "x": 0.8}, FIVE, copula, seed=rng)
    )
    found = {}
    for cov_type in "robust", "bias_reduced", "cr2":
        results = model.fit(cov_type=cov_type, use_t=cov_type != "robust")
        if not results.converged:
            raise ValueError("no convergence")
        found[cov_type] = covers(results.conf_int().loc["trt"], 0.5)
        found[f"joint {cov_type}"] = results.wald_test("trt = 0.5, x = 0.8, z = 0").pvalue > 0.05
    return found


def correlation(structure: str, corr: np.ndarray, clusters: int, seed: int) -> Found:
    model = ordinal_wts("y ~ trt + x", "id", panel(seed, clusters, corr), time="time", cov_struct=structure)
    tables = {cov_type: model.fit(cov_type=cov_type).corr_summary() for cov_type in ("robust", "cr2")}
    return {name: covers(table.iloc[0][["ci_lower", "ci_upper"]], corr[0, 1]) for name, table in tables.items()}


def leaky_trial(seed: int, corr: np.ndarray, clusters: int = 300) -> pd.DataFrame:
    """A gain of 0.7 by the last visit in both arms, and dropout after low scores."""
    rng = np.random.default_rng(seed)
    design = sim.trial_design(n_per_arm=clusters // 2, times=range(4))
    design["progress"] = design["time"] / 3
    data = sim.simulate_panel(design, {"trt": 0.5, "progress": 0.7}, FIVE, sim.Gaussian(corr), seed=rng)
    rank = data["y"] - data["y"].min()
    leaves = pd.Series(rng.random(len(data)) < special.expit(-0.2 - 0.75 * rank), data.index)
    return data[leaves.groupby(data["id"]).cumsum() == leaves]


def dropout(corr: np.ndarray, structure: str, weighted: bool, seed: int) -> Found:
    data = leaky_trial(seed, corr)
    weights = dropout_weights("y + trt", "id", data, time="time", response="y").weights if weighted else None
    results = ordinal_wts("y ~ trt + progress", "id", data, time="time", cov_struct=structure, weights=weights).fit()
    error = results.params["progress"] - 0.7
    return {
        "left": 1 - (data["time"] == 3).sum() / data["id"].nunique(),
        "bias": error,
        "mean squared error": error**2,
        "se": results.bse["progress"],
        "coverage": covers(results.conf_int().loc["progress"], 0.7),
        "alarm": results.test_specification()["alarm"].any(),
    }


def specification(truth: str, clusters: int, seed: int) -> Found:
    """The working structure is exchangeable. Under "feedback" a rescue drug with no effect follows each low score."""
    corr = 0.7**LAGS if truth == "wrong structure" else 0.6
    data = panel(seed, clusters, corr)
    data = data[np.random.default_rng([2, seed]).random(len(data)) < 0.85]
    formula = "y ~ trt + x + time"
    if truth == "feedback":
        data, formula = (
            data.assign(rescue=1.0 * (data.groupby("id")["y"].shift() == data["y"].min())),
            formula + " + rescue",
        )
    table = ordinal_wts(formula, "id", data, time="time").fit().test_specification()
    return {"overall rejects": table.loc["overall", "pvalue"] < 0.05, "alarm": table["alarm"].any()}


def parallel(clusters: int, spread: float, seed: int) -> Found:
    """The treatment's slope runs evenly from 0.5 - spread at the first cutpoint to 0.5 + spread at the last."""
    data, rng = panel(seed, clusters, 0.6), np.random.default_rng([1, seed])
    error = special.logit(sim.Gaussian(0.6).rvs(clusters, 4, seed=rng).ravel())
    cuts = FIVE - np.outer(data["trt"], 0.5 + spread * np.linspace(-1, 1, 4))
    data["y"] = ((0.8 * data["x"].to_numpy() + error)[:, None] > cuts).sum(axis=1)
    model = ordinal_wts("y ~ trt + x", "id", data)
    return {
        name: model.fit(cov_type=name).test_parallel().loc["overall", "pvalue"] < 0.05 for name in ("robust", "cr2")
    }


def parallel_when_sparse(data: pd.DataFrame, cumulative: np.ndarray, seed: int) -> Found:
    uniform = sim.Gaussian(0.5).rvs(data["id"].max() + 1, 3, seed=seed)[data["id"], data["time"] // 2]
    results = ordinal_wts(ARTHRITIS, "id", data.assign(y=(uniform[:, None] > cumulative).sum(axis=1))).fit()
    return {"robust": results.test_parallel().loc["overall", "pvalue"] < 0.05}


class SampledExchangeable(LatentCovStruct):
    """As a user's structure its penalty is sampled, where the built-in one's is exact."""

    def correlation(self, params: np.ndarray, pairs: object) -> np.ndarray:
        return params[0]


def sampled_penalty(seed: int) -> Found:
    """The error in units of ``cl1_penalty_se``: if that is honest, its square has a mean of one."""
    rng = np.random.default_rng(seed)
    data = panel(seed, int(rng.choice([40, 200])), rng.uniform(0.1, 0.9), int(rng.choice([3, 6, 12])))
    exact, sampled = (
        ordinal_wts("y ~ trt + x", "id", data, time="time", cov_struct=structure).fit(n_jobs=1)
        for structure in ("exchangeable", SampledExchangeable())
    )
    error = abs(sampled.cl1_penalty - exact.cl1_penalty)
    return {"error": error, "squared, in errors": (error / sampled.cl1_penalty_se) ** 2}


def studies() -> dict[str, dict[str, Study]]:
    correlations = {
        "exchangeable 0.5": np.where(LAGS, 0.5, 1),
        "exchangeable 0.9": np.where(LAGS, 0.9, 1),
        "ar1 0.7": 0.7**LAGS,
        "ar1 -0.4": (-0.4) ** LAGS,
        "unstructured 0.7": 0.7**LAGS,
    }
    data = datasets.load_arthritis().dropna()
    cumulative = ordinal_wts(ARTHRITIS, "id", data).fit().predict(which="cumprob").to_numpy()[:, :-1]
    return {
        "few": {
            f"{design}, {n}": partial(few_clusters, design, n)
            for design in ("balanced", "unequal arms", "unequal sizes")
            for n in (10, 15, 20, 40)
        },
        "correlation": {
            f"{name}, {n}": partial(correlation, name.split()[0], corr, n)
            for name, corr in correlations.items()
            for n in (20, 50)
        },
        "dropout": {
            f"true {truth}, {structure}" + ", weighted" * weighted: partial(dropout, corr, structure, weighted)
            for truth, corr in (("exchangeable", np.where(LAGS, 0.7, 1)), ("ar1", 0.7**LAGS))
            for structure in ("independence", "exchangeable", "ar1")
            for weighted in (False, True)
        },
        "specification": {
            f"{truth}, {n}": partial(specification, truth, n)
            for truth in ("right model", "wrong structure", "feedback")
            for n in (20, 50, 300)
        },
        "parallel": {f"spread {spread}, {n}": partial(parallel, n, spread) for spread in (0.0, 0.3) for n in (50, 200)}
        | {"arthritis design": partial(parallel_when_sparse, data, cumulative)},
        "penalty": {"sampled against exact": sampled_penalty},
    }


def repeat(study: Study, samples: int, n_jobs: int) -> pd.Series:
    """The means, and the number of samples that could not be analysed."""

    def one(seed: int) -> Found | None:
        with warnings.catch_warnings(action="ignore"):
            try:
                return study(seed)
            except ValueError:
                return None

    found = [numbers for numbers in Parallel(n_jobs)(delayed(one)(seed) for seed in range(samples)) if numbers]
    return pd.Series({**pd.DataFrame(found, dtype=float).mean(), "failed": samples - len(found)})


def main() -> None:
    every = studies()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(every), default=list(every))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.only:
        samples = arguments.samples // 10 if name == "penalty" else arguments.samples
        table = pd.DataFrame({label: repeat(study, samples, arguments.n_jobs) for label, study in every[name].items()})
        print(f"\n{name}, {samples} samples", table.T.round(4).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
