"""Check pooled intervals and tests by simulation: ``python benchmarks/validation_pooling.py chain``.

chain    Whether thinning or the number of imputations limits coverage, with AR(1) at 0.9 and about 62% gone.
survey   How often a pooled test of 4 true hypotheses rejects, with 15 degrees of freedom and 20% missing.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from validation import FIVE, LAGS, Found
from validation_imputation import FORMULA, MODEL, TRUTH, estimates, judged, summarise

from statsmodels_wts import WeightedScoresOrdinal, impute, ordinal_wts, pool
from statsmodels_wts import simulation as sim


def chain(seed: int, patients: int = 100) -> dict[str, list[Found]]:
    """Pool 40 imputations of one chain at once, in four runs of ten, and in four sets of every fourth."""
    design = sim.trial_design(n_per_arm=patients // 2, times=range(4)).eval("progress = time / 3")
    full = sim.simulate_panel(design, {"progress": 0.7, "trt:progress": 0.6}, FIVE, sim.Gaussian(0.9**LAGS), seed=seed)
    leaves = pd.Series(np.random.default_rng([1, seed]).random(len(full)) < special.expit(1.5 - 0.75 * full["y"]))
    data = full.assign(y=full["y"].where(leaves.groupby(design["id"]).cumsum() == leaves))
    frames = impute(FORMULA, "id", data, time="time", m=40, seed=[2, seed], progress=False).frames()
    fits = [ordinal_wts(FORMULA, "id", frame, **MODEL).fit() for frame in frames]
    analyses = {
        "no dropout": [ordinal_wts(FORMULA, "id", full, **MODEL).fit()],
        "m=10, thin=5": [pool(fits[start : start + 10]) for start in range(0, 40, 10)],
        "m=10, thin=20": [pool(fits[start::4]) for start in range(4)],
        "m=40, thin=5": [pool(fits)],
    }
    gone = {"missing last": data["y"][data["time"] == 3].isna().mean()}
    return {name: [gone | judged(estimates(results), TRUTH) for results in each] for name, each in analyses.items()}


def survey_fits(seed: int, strata: int = 15, m: int = 20) -> tuple[object, list[object]]:
    """Return the fit with nothing missing, and those to m imputations by the approximate Bayesian bootstrap."""
    rng, psu = np.random.default_rng([3, seed]), np.repeat(np.arange(2 * strata), 30)
    latent = 0.3 * rng.normal(size=2 * strata)[psu] + rng.logistic(size=len(psu))
    data = pd.DataFrame({"y": np.digitize(latent, FIVE), "g": rng.integers(5, size=len(psu)), "psu": psu})
    missing, responses = rng.random(len(psu)) < 0.2, np.tile(data["y"].to_numpy(), (m + 1, 1))
    for y in responses[1:]:
        for level in range(5):
            seen, lost = (np.flatnonzero((data["g"] == level) & rows) for rows in (~missing, missing))
            y[lost] = y[rng.choice(rng.choice(seen, len(seen)), len(lost))]
    exog = pd.get_dummies(data["g"], prefix="g", drop_first=True, dtype=float).to_numpy()
    fits = [WeightedScoresOrdinal(y, exog, cluster=psu, strata=psu // 2).fit() for y in responses]
    return fits[0], fits[1:]


def survey(seed: int) -> dict[str, list[Found]]:
    whole, fits = survey_fits(seed)
    analyses = {"nothing missing": whole, "m=5": pool(fits[:5]), "m=20": pool(fits)}
    tests = {name: results.wald_test(np.eye(4, len(whole.params))) for name, results in analyses.items()}
    return {name: [{"rejected": test.pvalue < 0.05, "df": test.df_denom}] for name, test in tests.items()}


STUDIES = {"chain": chain, "survey": survey}


def quietly(study: str, seed: int) -> dict[str, list[Found]]:
    with warnings.catch_warnings(action="ignore"):
        try:
            return STUDIES[study](seed)
        except ValueError:
            return {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=list(STUDIES))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    jobs = (delayed(quietly)(arguments.study, seed) for seed in range(arguments.samples))
    samples = [sample for sample in Parallel(arguments.n_jobs)(jobs) if sample]
    table = {name: summarise([found for sample in samples for found in sample[name]]) for name in samples[0]}
    print(f"{len(samples)} of {arguments.samples} samples", pd.DataFrame(table).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
