"""What a candidate of a robust selection costs beside its fit: ``python benchmarks/speed_selection.py``.

Four formulas are ranked under one structure, so the candidates share no step 1. The processor time of that, less the
winner's fit, is set against building and fitting the four models, all on one thread: each the least of two turns.
The memory is the most that each side allocates at one time.
"""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from threadpoolctl import threadpool_limits

import statsmodels_wts as wts

FORMULAS = wts.all_subsets("y ~ x1 + x2 + x3", keep="x1")
TURNS = 2
CASES = [  # groups, rows, the categories or the family of counts, the structure, the latent correlation
    (300, 3, 5, "exchangeable", 0.4),
    (3000, 5, 5, "exchangeable", 0.4),
    (200, 8, 5, "unstructured", 0.4),
    (100, 20, 25, "exchangeable", 0.4),
    (1000, 5, "nb2", "exchangeable", 0.4),
    (50, 1000, 5, "ar1", 0.7),
    (30, 1000, 5, "exchangeable", 0.2),
]


def panel(groups: int, rows: int, outcome: int | str, structure: str, rho: float) -> pd.DataFrame:
    """x1 and x3 vary within groups, and x2 between them. Only the first two matter."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(groups), rows), "time": np.tile(range(rows), groups)})
    data[["x1", "x3"]] = rng.normal(size=(len(data), 2))
    data["x2"] = rng.normal(size=groups)[data["id"]]
    lags = np.abs(np.subtract.outer(range(rows), range(rows)))
    corr = rho ** (lags if structure == "ar1" else np.sign(lags))
    uniform = special.ndtr(rng.normal(size=(groups, rows)) @ np.linalg.cholesky(corr).T).ravel()
    predictor = 0.5 * data["x1"] + 0.25 * data["x2"]
    if isinstance(outcome, str):
        return data.assign(y=stats.nbinom.ppf(uniform, 2, 2 / (2 + 4 * np.exp(predictor))))
    return data.assign(y=pd.qcut(special.logit(uniform) + predictor, outcome, labels=False))


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def megabytes(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(groups: int, rows: int, outcome: int | str, structure: str, rho: float) -> str:
    data, is_count = panel(groups, rows, outcome, structure, rho), isinstance(outcome, str)
    model = wts.WeightedScoresCount if is_count else wts.WeightedScoresOrdinal
    of_fit, of_select = ({"family": outcome}, {"families": outcome}) if is_count else ({}, {})

    def fit_all() -> None:
        for formula in FORMULAS:
            model.from_formula(formula, "id", data, time="time", cov_struct=structure, **of_fit).fit()

    def choose() -> Any:
        options = {"model": model, "cov_structs": structure, "criterion": "robust_bic", "progress": False}
        return wts.select(FORMULAS, "id", data, time="time", **options, **of_select)

    turns = []
    for _ in range(TURNS):
        fits, (chosen, choice) = timed(fit_all)[0], timed(choose)
        turns.append((fits, chosen, timed(choice.best.model.fit)[0]))
    fits, chosen, winner = np.min(turns, axis=0)
    ratio, seconds = (chosen - winner) / fits, (chosen - winner) / len(FORMULAS)
    return f"{ratio:5.2f} fits, {seconds:6.3f} s; {megabytes(choose):4.0f} MB against {megabytes(fit_all):4.0f} MB"


def main() -> None:
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for case in CASES:
            print(f"{' '.join(map(str, case)):32}{measure(*case)}", flush=True)


if __name__ == "__main__":
    main()
