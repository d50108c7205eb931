"""Time fits to a continuous response, its quantiles, and a spread: ``python benchmarks/speed_continuous.py``."""

import resource
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import Exchangeable
from statsmodels.genmod.generalized_estimating_equations import GEE

from statsmodels_wts import ordinal_wts

FORMULA = "y ~ trt * C(time) + x"
VISITS = 5


def panel(groups: int, categories: int | None = None) -> pd.DataFrame:
    """A log-normal response, or so many categories of it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(groups), VISITS), "time": np.tile(range(VISITS), groups)})
    data = data.assign(trt=data["id"] % 2, x=rng.normal(size=len(data)))
    noise = (rng.normal(size=groups)[data["id"]] + rng.normal(size=len(data))) * (1 + data["time"] / 8)
    y = np.exp((0.2 * data["trt"] * data["time"] + 0.5 * data["x"] + noise) / 2)
    return data.assign(y=y if categories is None else pd.qcut(y, categories, labels=False))


def seconds(job: Callable[[], Any], turns: int = 3) -> float:
    return min(timeit.repeat(job, number=1, repeat=turns))


def fit(data: pd.DataFrame, **options: Any) -> Any:
    return ordinal_wts(FORMULA, "id", data, time="time", **options).fit()


def main() -> None:
    data = panel(4000)
    gee = seconds(lambda: GEE.from_formula(FORMULA, "id", data, cov_struct=Exchangeable()).fit())
    print(f"20,000 continuous rows: linear GEE {gee:.2f} s")
    for structure in "exchangeable", "ar1", "unstructured":
        print(f"  {structure} {seconds(partial(fit, data, cov_struct=structure)):.2f} s", flush=True)
    contrast = partial(fit(data).contrast, "trt", at={"time": range(VISITS)})
    for scale in "mean", "median":
        print(f"  five contrasts of the {scale} {seconds(partial(contrast, scale=scale)):.2f} s")

    print("A fit with a spread, in fits without it")
    for groups, categories in (300, 5), (4000, 5), (300, None), (4000, None):
        data = panel(groups, categories)
        for structure in "independence", "exchangeable", "ar1":
            plain = partial(fit, data, cov_struct=structure)
            base = seconds(plain)
            ratios = [f"{terms} {seconds(partial(plain, spread=terms)) / base:.1f}" for terms in ("C(time)", "x")]
            print(f"  {groups} x {VISITS} x {categories or 'bins'}, {structure}, {base:.3f} s:", *ratios, flush=True)

    data = panel(200_000)
    taken = seconds(partial(fit, data), turns=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"A million continuous rows: {taken:.0f} s, and the process peaked at {peak:.0f} MB")


if __name__ == "__main__":
    main()
