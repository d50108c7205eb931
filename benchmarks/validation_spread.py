"""Check the location-scale model by simulation: ``python benchmarks/validation_spread.py``.

Two arms are seen four times on a scale of seven categories, and the spread doubles from the first visit to the last.
The truth is a cumulative logit model with an exchangeable Gaussian copula.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from validation_continuous import summarise

from statsmodels_wts import ordinal_wts

CUTS, RHO, LAST, THRESHOLD = np.array([-2.5, -1.2, 0.0, 1.2, 2.5, 4.0]), 0.6, 3, 5
SLOPES = {"time": 0.1, "trt:time": 0.25, "spread[time]": np.log(2) / LAST}


def trial(subjects: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(range(subjects), LAST + 1), "time": np.tile(range(LAST + 1), subjects)})
    data["trt"] = data["id"] % 2
    normal = np.sqrt(RHO) * rng.normal(size=subjects)[data["id"]] + np.sqrt(1 - RHO) * rng.normal(size=len(data))
    location = (SLOPES["time"] + SLOPES["trt:time"] * data["trt"]) * data["time"]
    latent = location + np.exp(SLOPES["spread[time]"] * data["time"]) * special.logit(special.ndtr(normal))
    return data.assign(y=np.searchsorted(CUTS, latent))


def estimates(subjects: int, seed: int) -> pd.DataFrame:
    """A row of estimate and limits for each quantity, with and without a spread."""
    data, rows = trial(subjects, seed), {}
    for method, spread in ("with", "time"), ("without", None):
        results = ordinal_wts("y ~ time + trt:time", "id", data, time="time", spread=spread).fit()
        for name in SLOPES if spread else ():
            rows[name, method] = [results.params[name], *results.conf_int().loc[name], results.converged]
        rate = results.get_prediction(at={"trt": 1, "time": LAST}, at_least=THRESHOLD).summary_frame().iloc[0]
        rows["responders", method] = [*rate[["predicted", "ci_lower", "ci_upper"]], results.converged]
    frame = pd.DataFrame(rows, ["estimate", "lower", "upper", "converged"], dtype=float).T
    return frame.rename_axis(["quantity", "method"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--subjects", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    location = (SLOPES["time"] + SLOPES["trt:time"]) * LAST
    truth = SLOPES | {"responders": special.expit((location - CUTS[THRESHOLD - 1]) / 2)}
    jobs = (delayed(estimates)(arguments.subjects, seed) for seed in range(arguments.samples))
    found = pd.concat(Parallel(arguments.n_jobs)(jobs))
    table = summarise(found, truth).assign(mean=found.groupby(["quantity", "method"])["estimate"].mean())
    print(table.assign(true=table.index.get_level_values("quantity").map(truth)).round(3).to_string())


if __name__ == "__main__":
    main()
