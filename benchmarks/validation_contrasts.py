"""Check contrasts and pooling by simulation: ``python benchmarks/validation_contrasts.py``.

The true contrasts come from the simulation's own probabilities, averaged over each sample's covariates.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from validation import FIVE, Found, repeat

from statsmodels_wts import ordinal_wts, pool
from statsmodels_wts import simulation as sim

FORMULA = "y ~ C(time) * trt + x"
VISITS = [0, 1, 2]
RHO = 0.5
SCALES = {"odds_ratio": None, "difference": 4, "ratio": 4, "mean": None, "win_probability": None}  # with at_least


def trial(rng: np.random.Generator, patients: int, gain: float) -> pd.DataFrame:
    """The treatment's slope grows by `gain` at each visit; x is a baseline covariate."""
    design = pd.DataFrame({"id": np.arange(patients), "trt": np.arange(patients) % 2, "x": rng.normal(size=patients)})
    design = design.merge(pd.DataFrame({"time": VISITS}), how="cross").eval("effect = trt * time")
    return sim.simulate_panel(design, {"effect": gain, "x": 0.8}, FIVE, sim.Gaussian(RHO), seed=rng)


def true_contrasts(x: np.ndarray, slope: float) -> Found:
    below = [special.expit(FIVE - shift - 0.8 * x[:, None]).mean(axis=0) for shift in (slope, 0)]
    new, old = (np.diff([0, *each, 1]) for each in below)
    return {
        "odds_ratio": np.exp(slope),
        "difference": new[3:].sum() - old[3:].sum(),
        "ratio": new[3:].sum() / old[3:].sum(),
        "mean": (new - old) @ np.arange(5),
        "win_probability": new @ (old.cumsum() - old / 2),
    }


def covered(frame: pd.DataFrame, truth: object) -> float:
    return float(((frame["ci_lower"] < truth) & (truth < frame["ci_upper"])).all())


def coverage(results: object, data: pd.DataFrame, gain: float) -> Found:
    """Of each scale at the last visit, and of the three visits' odds ratios together."""
    truth, found = true_contrasts(data["x"].to_numpy(), 2 * gain), {}
    for scale, at_least in SCALES.items():
        contrast = results.contrast("trt", at={"time": 2}, scale=scale, at_least=at_least)
        found[scale] = covered(contrast.summary_frame(), truth[scale])
    for adjust in None, "max-t":
        frame = results.contrast("trt", at={"time": VISITS}, adjust=adjust).summary_frame()
        found[f"all three, {adjust or 'unadjusted'}"] = covered(frame, np.exp(gain * np.array(VISITS)))
    return found


def sizes(results: object, data: pd.DataFrame, gain: float) -> Found:
    """How often the joint test of the three visits rejects."""
    tests = {scale: results.contrast("trt", at={"time": VISITS}, scale=scale).wald_test() for scale in SCALES}
    return {scale: float(test.pvalue < 0.05) for scale, test in tests.items()}


def imputed(data: pd.DataFrame, rng: np.random.Generator, count: int) -> list[pd.DataFrame]:
    """Completed sets, after 40% of patients, mostly those with low scores at the second visit, miss the last.

    The last score is drawn from an ordinal regression on the rest of the wide row, with its parameters drawn too.
    """
    wide = data.pivot(index=["id", "trt", "x"], columns="time", values="y").add_prefix("y").reset_index()
    gone = rng.random(len(wide)) < special.expit(-0.5 - 0.6 * (wide["y1"] - 3))
    stayed = ordinal_wts("y2 ~ trt + x + y0 + y1", "id", wide[~gone], cov_struct="independence").fit(cov_type="naive")
    frames = []
    for params in rng.multivariate_normal(stayed.params, stayed.cov_params(), count):
        latent = wide[["trt", "x", "y0", "y1"]] @ params[:4] + rng.logistic(size=len(wide))
        last = wide["y2"].mask(gone, 1 + np.searchsorted(np.sort(params[4:]), latent))
        frames.append(data.assign(y=data["y"].mask(data["time"] == 2, data["id"].map(last))))
    return frames


def study(measure: object, gain: float, patients: int, cov_type: str, imputations: int, seed: int) -> Found:
    rng = np.random.default_rng(seed)
    data = trial(rng, patients, gain)
    frames = imputed(data, rng, imputations) if imputations else [data]
    fits = [ordinal_wts(FORMULA, "id", frame, time="time").fit(cov_type=cov_type) for frame in frames]
    return measure(pool(fits) if imputations else fits[0], data, gain)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    designs = {"200, robust": (200, "robust", 0), "30, cr2": (30, "cr2", 0), "200, 5 imputations": (200, "robust", 5)}
    for label, design in designs.items():
        for measure, gain in (coverage, 0.4), (sizes, 0.0):
            found = repeat(partial(study, measure, gain, *design), arguments.samples, arguments.n_jobs)
            print(f"\n{measure.__name__}: {label}", pd.Series(found).round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
