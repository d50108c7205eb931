"""The cost of each answer as a multiple of its fit, at one size and at ten times it. `speed.py` runs this."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import statsmodels_wts as wts
from statsmodels_wts import simulation as sim

FORMULA = "y ~ trt * C(time) + x + bs(age, df=6)"  # 20 parameters
VISITS = {"time": [0, 1, 2, 3, 4]}
CUTS = sim.cutpoints_for(np.full(5, 0.2), "logit")
SURVEY = {"strata": "stratum", "cluster": "site", "weights": "w"}

# For each answer: the keywords of the model and of its fit, and what is asked of the results.
ANSWERS: dict[str, tuple[dict[str, Any], dict[str, Any], Callable[[Any], Any]]] = {
    "summary": ({}, {}, lambda results: str(results.summary())),
    "predictions of all rows": ({}, {}, lambda results: results.get_prediction().summary_frame()),
    "the same under cr2": ({}, {"cov_type": "cr2"}, lambda results: results.get_prediction().summary_frame()),
    "the same in 40 sites": ({"cluster": "site"}, {"cov_type": "cr2"}, lambda r: r.get_prediction().summary_frame()),
    "five odds ratios": ({}, {}, lambda results: results.contrast("trt", at=VISITS).summary_frame()),
    "five visits' differences": ({}, {}, lambda r: r.contrast("trt", at=VISITS, scale="difference").summary_frame()),
    "differences in change": ({}, {}, lambda r: r.contrast("trt", at=VISITS, scale="mean").contrast("time").test()),
    "responders, unconditional": (
        {},
        {},
        lambda results: results.get_prediction(at={"trt": [0, 1], "time": 4}, at_least=4, unconditional=True),
    ),
    "the same in a survey": (
        SURVEY,
        {},
        lambda results: results.get_prediction(at={"trt": [0, 1], "time": 4}, at_least=4, unconditional=True),
    ),
    "marginal effects": ({}, {}, lambda results: results.get_margeff().summary_frame()),
    "test_parallel": ({}, {}, lambda results: results.test_parallel()),
    "test_specification": ({}, {}, lambda results: results.test_specification()),
    "get_influence": ({}, {}, lambda results: results.get_influence()),
    "corr_summary": ({}, {}, lambda results: results.corr_summary()),
    "robust_bic": ({}, {}, lambda results: results.robust_bic),
    "cl1bic": ({}, {}, lambda results: results.cl1bic),
}


def panel(groups: int, visits: int = 5) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(groups), "trt": rng.integers(2, size=groups), "age": rng.normal(50, 10, groups)})
    design = people.eval("site = id % 40\nstratum = site % 10\nw = 1 + site % 3")
    design = design.merge(pd.DataFrame({"time": range(visits)}), how="cross")
    design["x"] = rng.normal(size=len(design))
    return sim.simulate_panel(design, {"trt": 0.5, "x": 0.8}, CUTS, sim.Gaussian(0.6), seed=rng)


def measure(fit: Callable[[], Any], answer: Callable[[Any], Any]) -> tuple[float, float, float]:
    """The least seconds of the fit and of the answer in three turns, and the megabytes that the answer allocates."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        results = fit()
        middle = time.perf_counter()
        answer(results)
        seconds.append((middle - start, time.perf_counter() - middle))
    results = fit()
    tracemalloc.start()
    answer(results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return *np.min(seconds, axis=0), peak / 1e6


def of_answer(name: str, groups: int) -> tuple[float, float, float]:
    data, (model, settings, answer) = panel(groups), ANSWERS[name]
    return measure(lambda: wts.ordinal_wts(FORMULA, "id", data, time="time", **model).fit(**settings), answer)


def of_imputation(patients: int) -> tuple[float, float, float]:
    """Fifty imputations beside one unstructured fit, with 30% of the patients leaving."""
    data, formula = panel(patients, 4), "y ~ trt * C(time) + age"
    data["y"] = data["y"].where(data["time"] <= data["id"] % 10)
    return measure(
        lambda: wts.ordinal_wts(formula, "id", data, time="time", cov_struct="unstructured").fit(),
        lambda _: wts.impute(formula, "id", data, time="time", seed=0, progress=False),
    )


def main() -> None:
    def show(name: str, sizes: list[tuple[float, float, float]]) -> None:
        cells = [f"{answer / fit:7.2f} x {fit:6.3f} s {megabytes:5.0f} MB" for fit, answer, megabytes in sizes]
        print(f"{name:28}" + "    ".join(cells), flush=True)

    warnings.simplefilter("ignore")
    print("A multiple of the fit's time, and the memory allocated, for 2,000 and for 20,000 groups of five rows")
    for name in ANSWERS:
        show(name, [of_answer(name, groups) for groups in (2000, 20_000)])
    print("For 300 and for 3,000 patients at four visits")
    show("fifty imputations", [of_imputation(patients) for patients in (300, 3000)])


if __name__ == "__main__":
    main()
