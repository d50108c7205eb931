"""Check `impute` by simulation: ``python benchmarks/validation_imputation.py``.

A trial has four visits and five categories. The treatment's slope grows to 0.6 at the last visit, both arms gain 0.7,
and patients leave after low scores. The targets are the treatment's slope and the controls' gain, at the last visit.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from statsmodels.imputation.mice import MICEData
from validation import FIVE, LAGS, Found

from statsmodels_wts import dropout_weights, impute, ordinal_wts, pool
from statsmodels_wts import simulation as sim

FORMULA = "y ~ C(time) * trt"
MODEL = {"time": "time", "cov_struct": "unstructured"}
TARGETS = {"effect": "trt + C(time)[T.3]:trt", "gain": "C(time)[T.3]"}
TRUTH = {"effect": 0.6, "gain": 0.7}
COPULAS = {"gaussian": sim.Gaussian(0.7**LAGS), "gumbel": sim.Gumbel(2.0), "strong": sim.Gaussian(0.9)}
M = 10


def trial(copula: str, patients: int, seed: int) -> pd.DataFrame:
    """Return all planned rows: `full` is the score of a patient who stays, and `jumped` if leaving ends the effect."""
    design = sim.trial_design(n_per_arm=patients // 2, times=range(4)).eval("progress = time / 3")
    full, untreated = (
        sim.simulate_panel(design, {"progress": 0.7, "trt:progress": effect}, FIVE, COPULAS[copula], seed=seed)["y"]
        for effect in (0.6, 0.0)
    )
    leaves = pd.Series(np.random.default_rng([1, seed]).random(len(full)) < special.expit(0.55 - 0.75 * full))
    seen = leaves.groupby(design["id"]).cumsum() == leaves
    return design.assign(full=full, y=full.where(seen), jumped=full.where(seen, untreated))


def by_impute(data: pd.DataFrame, seed: int, **assumption: object) -> object:
    return impute(FORMULA, "id", data, time="time", m=M, seed=[2, seed], progress=False).pool(**assumption)


def by_weights(data: pd.DataFrame, seed: int) -> object:
    weights = dropout_weights("y + trt", "id", data, time="time", response="y").weights
    return ordinal_wts(FORMULA, "id", data, weights=weights, **MODEL).fit()


def by_mice(data: pd.DataFrame, seed: int) -> object:
    wide = data.pivot(index=["id", "trt"], columns="time", values="y").add_prefix("y").reset_index("trt")
    imputer, fits = MICEData(wide.reset_index(drop=True), rng=np.random.default_rng([2, seed])), []
    imputer.update_all(3)
    for _ in range(M):
        imputer.update_all(2)
        completed = data.assign(y=imputer.data.drop(columns="trt").to_numpy().ravel())
        fits.append(ordinal_wts(FORMULA, "id", completed, **MODEL).fit())
    return pool(fits)


METHODS: dict[str, Callable] = {
    "complete": lambda data, seed: ordinal_wts(FORMULA, "id", data.assign(y=data["full"]), **MODEL).fit(),
    "observed": lambda data, seed: ordinal_wts(FORMULA, "id", data, **MODEL).fit(),
    "weights": by_weights,
    "impute": by_impute,
    "mice": by_mice,
    "jump": partial(by_impute, reference={"trt": 0}),
}


def estimates(results: object) -> dict[str, tuple[float, ...]]:
    """Return each target's estimate, its error and the limits of its interval."""
    tests = {name: results.t_test(text) for name, text in TARGETS.items()}
    return {name: (test.effect.item(), test.sd.item(), *test.conf_int()[0]) for name, test in tests.items()}


def truth_after_jump(copula: str) -> Found:
    """Return the targets of a very large trial in which those who leave do lose the effect."""
    data = trial(copula, 200_000, 10**6)
    results = ordinal_wts(FORMULA, "id", data.assign(y=data["jumped"]), **MODEL).fit()
    return {name: found[0] for name, found in estimates(results).items()}


def judged(answers: dict, truths: Found) -> Found:
    """Set each answer, which is an estimate, its error and its limits, against its truth."""
    found = {}
    for name, (estimate, se, lower, upper) in answers.items():
        truth = truths[name]
        found |= {f"{name} bias": estimate - truth, f"{name} se": se, f"{name} cover": lower < truth < upper}
    return found


def one_sample(method: str, copula: str, patients: int, truth: Found, seed: int) -> Found:
    data = trial(copula, patients, seed)
    found = {"missing last": data["y"][data["time"] == 3].isna().mean()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            results = METHODS[method](data, seed)
        except ValueError:
            return {"failed": 1}
    found |= judged(estimates(results), truth)
    slow = any("mixes slowly" in str(warning.message) for warning in caught)
    return found | {"warned": bool(caught), "warned of mixing": slow, "failed": 0}


def summarise(samples: list[Found]) -> pd.Series:
    """Return the means, and the standard deviation of the estimates."""
    frame = pd.DataFrame(samples, dtype=float)
    spread = frame.filter(like="bias").std().rename(lambda name: name.replace("bias", "sd"))
    return pd.concat([frame.mean(), spread]).sort_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--copulas", nargs="+", choices=list(COPULAS), default=list(COPULAS))
    parser.add_argument("--patients", nargs="+", type=int, default=[100, 300])
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for method in arguments.only:
        table = {}
        for copula in arguments.copulas:
            truth = truth_after_jump(copula) if method == "jump" else TRUTH
            for patients in arguments.patients:
                jobs = (delayed(one_sample)(method, copula, patients, truth, seed) for seed in range(arguments.samples))
                table[f"{copula}, {patients}"] = summarise(Parallel(arguments.n_jobs)(jobs))
        print(
            f"\n{method}, {arguments.samples} samples", pd.DataFrame(table).round(3).to_string(), sep="\n", flush=True
        )


if __name__ == "__main__":
    main()
