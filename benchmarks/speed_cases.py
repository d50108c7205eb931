"""The data and the calls that `speed.py` times. Run as a script, it measures one call and prints the figures."""

import json
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import GlobalOddsRatio
from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE

from statsmodels_wts import Autoregressive, WeightedScoresOrdinal, datasets
from statsmodels_wts.simulation import Gaussian, efficiency_panel

COVARIATES = ["x1", "x2", "x3", "x4"]
ARTHRITIS_TERMS = "time3 + time5 + trt + base2 + base3 + base4 + base5 + age"


def load(case: str) -> pd.DataFrame:
    """A case is "arthritis", or clusters x visits x categories, followed by "trial" or "unbalanced" if wanted."""
    if case == "arthritis":
        # Complete rows and numeric steps, since OrdinalGEE takes neither missing values nor a formula's factors.
        data = datasets.load_arthritis().dropna()
        steps = {f"time{k}": data["time"] >= k for k in (3, 5)} | {
            f"base{k}": data["baseline"] >= k for k in range(2, 6)
        }
        return data.assign(**{name: step.astype(float) for name, step in steps.items()})
    size, _, variant = case.partition(" ")
    clusters, visits, categories = map(int, size.split("x"))
    data = efficiency_panel(clusters, visits, categories, Gaussian(0.1) if variant == "trial" else None, seed=0)
    if variant == "unbalanced":  # every size up to `visits`, hardly two patterns alike, and no two times equal
        rng = np.random.default_rng(1)
        data = data[rng.random(len(data)) < rng.random(clusters)[data["id"]]]
        data = data.assign(time=data["time"] + rng.uniform(0, 0.9, len(data)))
    return data


def prepare(case: str, method: str) -> Callable[[], Any]:
    """The whole call, building the model included. "criteria" before a structure adds CL1BIC.

    Both sides use their default link, the logit: with the probit OrdinalGEE fails at 25 and 49 categories.
    """
    data, formula = load(case), case == "arthritis"
    structure = method.removeprefix("criteria ")

    def gee() -> Any:
        options = {"cov_struct": GlobalOddsRatio("ordinal")} if method == "gee odds ratio" else {}
        if formula:
            return OrdinalGEE.from_formula(f"y ~ 0 + {ARTHRITIS_TERMS}", "id", data, **options).fit()
        arrays = [data[name].to_numpy() for name in ("y", COVARIATES, "id")]
        return OrdinalGEE(*arrays, **options).fit()

    def ours() -> Any:
        cov_struct = Autoregressive(grid=False) if structure == "ar1" and "unbalanced" in case else structure
        if formula:
            model = WeightedScoresOrdinal.from_formula(
                f"y ~ {ARTHRITIS_TERMS}", "id", data, None, "time", cov_struct=cov_struct
            )
        else:
            arrays = [data[name].to_numpy() for name in ("y", COVARIATES, "id", "time")]
            model = WeightedScoresOrdinal(*arrays, cov_struct=cov_struct)
        results = model.fit()
        if method != structure and not np.isfinite(results.cl1bic):
            raise ValueError("the criterion is not finite")
        return results

    return gee if method.startswith("gee") else ours


def measure(case: str, method: str) -> dict[str, Any]:
    """The median of 3 to 15 calls, after a small one to warm up. A call over 10 seconds is not repeated."""
    warnings.simplefilter("ignore")
    prepare("40x3x3", "gee" if method.startswith("gee") else method)()
    call, seconds = prepare(case, method), list[float]()
    while len(seconds) < 15 and (sum(seconds) < 4 or (len(seconds) < 3 and seconds[0] < 10)):
        start = time.perf_counter()
        try:
            converged = call().converged
        except Exception as error:
            return {"failed": type(error).__name__}
        seconds.append(time.perf_counter() - start)
        if not converged:
            return {"failed": "no convergence"}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": statistics.median(seconds), "megabytes": peak / 1e6}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
