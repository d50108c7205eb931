"""The cost of replicate weights and of many subgroups: ``python benchmarks/speed_surveys.py``.

Times are CPU seconds on one thread. Memory is the peak that NumPy and Python allocate, beyond the data frame. A fit
includes reading the data.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import statsmodels_wts as wts
from statsmodels_wts import simulation as sim

FORMULA = "y ~ trt + x + age + C(region)"
CUTS = sim.cutpoints_for(np.full(5, 0.2), "logit")
REPLICATES = 80


def survey(people: int, visits: int) -> pd.DataFrame:
    """Return people with the replicate weights of successive differences."""
    rng, ids = np.random.default_rng(0), np.arange(people)
    frame = pd.DataFrame({"id": ids, "trt": ids % 2, "region": ids // 2 % 4, "w": rng.uniform(20, 200, people)})
    frame[["x", "age"]] = rng.normal([0, 50], [1, 10], (people, 2))
    signs, rows = hadamard(128)[:, :REPLICATES], rng.integers(1, 127, people)
    weights = frame[["w"]].to_numpy() * (1 + (signs[rows] - signs[rows + 1]) / 2**1.5)
    design = frame.merge(pd.DataFrame({"time": range(visits)}), how="cross")
    data = sim.simulate_panel(design, {"trt": 0.5, "x": 0.8}, CUTS, sim.Gaussian(0.5), seed=rng)
    return data.join(pd.DataFrame(weights).add_prefix("rep"), on="id")


def cost(job: Callable[[], Any]) -> tuple[float, float]:
    """Return the seconds and the megabytes that a job takes."""
    tracemalloc.start()
    start = time.process_time()
    job()
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def replicates(rows: int, visits: int) -> dict[str, float]:
    data = survey(rows // visits, visits)

    def fit(**options: Any) -> None:
        wts.ordinal_wts(FORMULA, "id" if visits > 1 else None, data, weights="w", **options).fit(n_jobs=1)

    replicated = partial(fit, replicates=wts.Replicates(r"rep\d+", "sdr"))
    one, every = min(cost(fit) for _ in range(3)), cost(replicated)
    return {
        "one fit, s": one[0],
        "replicates, s": every[0],
        "in fits": every[0] / one[0],
        "one fit, MB": one[1],
        "the weights, MB": 8 * REPLICATES * len(data) / 1e6,
        "replicates, MB": every[1],
    }


def subgroups(levels: int, **design: str) -> dict[str, float]:
    data = survey(10_000, 4).eval(f"level = id % {levels}")
    results = wts.ordinal_wts(FORMULA, "id", data, **design).fit(n_jobs=1)

    def answer() -> None:
        results.get_prediction(data, by="level", unconditional=True).summary_frame()

    return dict(zip(["s", "MB"], cost(answer), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    rows = parser.parse_args().rows
    costs = {"one row each": replicates(rows, 1), "four visits, exchangeable": replicates(rows, 4)}
    print(f"{REPLICATES} replicates on {rows:,} rows", pd.DataFrame(costs).round(2), sep="\n", flush=True)
    costs = {f"{levels} levels": subgroups(levels) for levels in (1000, 2000)}
    costs["2000 levels, strata"] = subgroups(2000, strata="region")
    print("\nUnconditional probabilities by subgroup, 10,000 subjects", pd.DataFrame(costs).round(2), sep="\n")


if __name__ == "__main__":
    main()
