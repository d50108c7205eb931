"""Check strata and unconditional errors by simulation: ``python benchmarks/validation_designs.py``.

A strong baseline covariate x is drawn anew for each sample, so the true share of responders is an integral over x.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from validation import FIVE, Found, repeat
from validation_contrasts import covered

from statsmodels_wts import impute, ordinal_wts
from statsmodels_wts import simulation as sim

SLOPES = {"trt": 0.7, "x": 2.0}
FORMULA = "y ~ trt + x"
STRATUM_MEANS = np.linspace(-1, 1, 15)


def share(trt: int, centres: np.ndarray) -> float:
    """P(Y >= 4) where x has a standard deviation of one around one of the centres, each as likely."""
    nodes, weights = special.roots_hermitenorm(80)
    linear = SLOPES["trt"] * trt + SLOPES["x"] * (centres[:, None] + nodes)
    return float((special.expit(linear - FIVE[2]) @ weights).mean() / weights.sum())


def visits(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    design = people.assign(id=np.arange(len(people))).merge(pd.DataFrame({"time": range(3)}), how="cross")
    return sim.simulate_panel(design, SLOPES, FIVE, sim.Gaussian(0.5), seed=rng)


def trial(patients: int, cov_type: str, imputations: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    """With imputations, a third of the patients, mostly those with a low first score, miss the later visits."""
    data = visits(pd.DataFrame({"trt": np.arange(patients) % 2, "x": rng.normal(size=patients)}), rng)
    if not imputations:
        return ordinal_wts(FORMULA, "id", data).fit(cov_type=cov_type), np.zeros(1)
    first = data.loc[data["time"] == 0, "y"].to_numpy()
    leaves = rng.random(patients) < special.expit(0.7 - 0.45 * first)
    data["y"] = data["y"].mask(leaves[data["id"]] & (data["time"] > 0))
    imputed = impute(
        FORMULA, "id", data, time="time", m=imputations, cov_struct="exchangeable", seed=rng, progress=False
    )
    return imputed.pool(), np.zeros(1)


def schools(count: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    """Schools of 15 pupils are randomised, and a fifth of the variance of x lies between them."""
    school = np.repeat(np.arange(count), 15)
    x = rng.normal(0, 0.2**0.5, count)[school] + rng.normal(0, 0.8**0.5, len(school))
    data = visits(pd.DataFrame({"school": school, "trt": school % 2, "x": x}), rng)
    return ordinal_wts(FORMULA, "id", data, cluster="school").fit(cov_type="cr2"), np.zeros(1)


def survey(strata: str | None, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    """Two units from each of 15 equally large strata; every other stratum is sampled at half the rate."""
    stratum = np.repeat(np.arange(15), 2)
    unit = np.repeat(np.arange(30), 20 * (1 + stratum % 2))
    x = (STRATUM_MEANS[stratum] + rng.normal(0, 0.1**0.5, 30))[unit] + rng.normal(0, 0.9**0.5, len(unit))
    people = pd.DataFrame({"unit": unit, "stratum": stratum[unit], "x": x, "trt": rng.integers(2, size=len(x))})
    data = visits(people.assign(w=2 - people["stratum"] % 2), rng).query("time == 0")
    return ordinal_wts(FORMULA, data, weights="w", cluster="unit", strata=strata).fit(), STRATUM_MEANS


def study(design: Any, seed: int) -> Found:
    results, centres = design(np.random.default_rng(seed))
    treated, untreated = (share(trt, centres) for trt in (1, 0))
    found = {"slope": covered(results.contrast("trt", scale="linear").summary_frame(), SLOPES["trt"])}
    for name, flag in ("fixed", False), ("unconditional", True):
        arm = results.get_prediction(at={"trt": 1}, at_least=4, unconditional=flag).summary_frame()
        gain = results.contrast("trt", scale="difference", at_least=4, unconditional=flag).summary_frame()
        found |= {f"share, {name}": covered(arm, treated), f"difference, {name}": covered(gain, treated - untreated)}
    return found


DESIGNS = {
    "200 patients": partial(trial, 200, "robust", 0),
    "30 patients, cr2": partial(trial, 30, "cr2", 0),
    "20 schools, cr2": partial(schools, 20),
    "survey with strata": partial(survey, "stratum"),
    "survey, strata ignored": partial(survey, None),
    "200 patients, 10 imputations": partial(trial, 200, "robust", 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for label, design in DESIGNS.items():
        samples = arguments.samples // (3 if "imputations" in label else 1)
        found = repeat(partial(study, design), samples, arguments.n_jobs)
        print(f"\n{label}, {samples} samples", pd.Series(found).round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
