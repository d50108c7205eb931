"""Check the handling of deaths by simulation: ``python benchmarks/validation_final_state.py``.

A score from 0 (dead) to 4 follows a Markov chain over four visits, which no copula describes. The ill leave more often.
The targets are the share dead, the mean score and the arms' difference in it at the last visit, and are known exactly.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from validation import Found
from validation_imputation import judged, summarise

from statsmodels_wts import carry_forward, dropout_weights, impute, ordinal_wts

START = np.array([0.0, 0.25, 0.35, 0.25, 0.15])  # at randomisation, which is no visit
CUTS = np.array([0.4, 1.9, 3.4, 4.9])
LEAVING = np.array([0.0, 0.35, 0.2, 0.1, 0.05])  # after each score
FORMULA = "y ~ C(time) * trt"
LAST_VISIT = {"nonparallel": True, "cov_struct": "independence"}


def transitions(trt: int) -> np.ndarray:
    """Return the chance of each score at a visit, given that at the one before."""
    below = special.expit(CUTS - 1.3 * np.arange(5)[:, None] - 0.6 * trt)
    matrix = np.diff(below, axis=1, prepend=0, append=1)
    matrix[0] = [1, 0, 0, 0, 0]
    return matrix


LAST = np.array([START @ np.linalg.matrix_power(transitions(trt), 4) for trt in (0, 1)])
TRUTH = {"dead": LAST[:, 0].mean(), "mean": (LAST @ range(5)).mean(), "difference": np.diff(LAST @ range(5)).item()}


def trial(patients: int, seed: int) -> pd.DataFrame:
    """Return all planned rows: `full` is everyone's score, and `y` is missing after leaving and after death."""
    rng, trt, visits = np.random.default_rng([4, seed]), np.arange(patients) % 2, []
    below = np.array([transitions(0), transitions(1)]).cumsum(axis=2)
    score, present = rng.choice(5, patients, p=START), np.ones(patients, dtype=bool)
    for time in range(4):
        score = (rng.random((patients, 1)) > below[trt, score]).sum(axis=1)
        columns = {"trt": trt, "time": time, "full": score, "y": np.where(present, score, np.nan)}
        visits.append(pd.DataFrame(columns).rename_axis("id").reset_index())
        present = present & (score > 0) & (rng.random(patients) > LEAVING[score])
    return pd.concat(visits, ignore_index=True)


def fit(data: pd.DataFrame, **options: object) -> object:
    """Fit the last visit alone, with a free distribution in each arm, so that the analysis assumes nothing."""
    return ordinal_wts("y ~ trt", "id", data, subset=data["time"] == 3, **LAST_VISIT, **options).fit()


def carried(data: pd.DataFrame) -> pd.DataFrame:
    return carry_forward("y", "id", data, time="time", final=0)


def by_weights(data: pd.DataFrame, seed: int) -> object:
    whole = carried(data)
    return fit(whole, weights=dropout_weights("C(y)", "id", whole, time="time", response="y", final=0).weights)


def by_impute(**options: object) -> Callable:
    def pooled(data: pd.DataFrame, seed: int) -> object:
        imputed = impute(FORMULA, "id", data, time="time", m=10, seed=[5, seed], progress=False, **options)
        return imputed.pool("y ~ trt", subset=data["time"] == 3, **LAST_VISIT)

    return pooled


METHODS: dict[str, Callable] = {
    "complete": lambda data, seed: fit(data.assign(y=data["full"])),
    "carried": lambda data, seed: fit(carried(data)),
    "weights": by_weights,
    "impute": by_impute(final=0),
    "nonparallel": by_impute(final=0, nonparallel="C(time)"),
    "no_final": by_impute(),
}


def one_sample(method: str, patients: int, seed: int) -> Found:
    with warnings.catch_warnings(action="ignore"):
        results = METHODS[method](trial(patients, seed), seed)
    population = pd.DataFrame({"trt": [0, 1]})
    answers = {
        "dead": results.get_prediction(population, average=True, at_most=0),
        "mean": results.get_prediction(population, "mean", average=True),
        "difference": results.contrast("trt", scale="mean"),
    }
    return judged({name: answer.summary_frame().iloc[0, :4] for name, answer in answers.items()}, TRUTH)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--patients", type=int, default=400)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    large = trial(100_000, 0)
    gone = carried(large)["y"][large["time"] == 3].isna().mean()
    print(pd.Series(TRUTH | {"left before the last visit": gone}).round(3).to_string())
    for method in arguments.only:
        jobs = (delayed(one_sample)(method, arguments.patients, seed) for seed in range(arguments.samples))
        found = summarise(Parallel(arguments.n_jobs)(jobs))
        print(f"\n{method}, {arguments.samples} samples", found.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
