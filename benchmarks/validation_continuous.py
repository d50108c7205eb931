"""Check fits to continuous responses by simulation, beside linear GEE: ``python benchmarks/validation_continuous.py``.

Two arms are seen four times. A logistic latent variable, with an exchangeable Gaussian copula, rises over the visits,
and more under treatment. Each response is an increasing function of it, so its true means and quantiles are known.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats
from statsmodels.genmod.cov_struct import Exchangeable
from statsmodels.genmod.generalized_estimating_equations import GEE

from statsmodels_wts import ordinal_wts

FORMULA = "y ~ trt * C(time)"
RHO, TREND, GAIN, LAST = 0.6, 0.1, 0.25, 3
RESPONSES = {
    "normal": lambda latent: 50 + 10 * special.ndtri(special.expit(latent)),
    "skewed": lambda latent: np.exp(0.4 * latent),  # log-logistic, with an infinite third moment
    "zero-heavy": lambda latent: np.maximum(latent + 0.4, 0) ** 1.5,  # 40% zeros at the first visit
}


def trial(response: str, subjects: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(range(subjects), LAST + 1), "time": np.tile(range(LAST + 1), subjects)})
    data["trt"] = data["id"] % 2
    normal = np.sqrt(RHO) * rng.normal(size=subjects)[data["id"]] + np.sqrt(1 - RHO) * rng.normal(size=len(data))
    latent = (TREND + GAIN * data["trt"]) * data["time"] + special.logit(special.ndtr(normal))
    return data.assign(y=RESPONSES[response](latent))


def truths(response: str) -> dict[str, float]:
    """Of the treated arm at the last visit, and of its difference from the other."""
    shape, control, treated = RESPONSES[response], TREND * LAST, (TREND + GAIN) * LAST
    means = [stats.logistic(shift).expect(shape, lb=-35, ub=35) for shift in (control, treated)]
    return {
        "slope": GAIN * LAST,
        "mean": means[1],
        "difference of means": means[1] - means[0],
        "median": shape(treated),
        "difference of medians": shape(treated) - shape(control),
        "90th centile": shape(treated + special.logit(0.9)),
    }


def estimates(response: str, subjects: int, seed: int) -> pd.DataFrame:
    """A row of estimate and limits for each quantity and method."""
    warnings.simplefilter("ignore")
    data, treated, last = trial(response, subjects, seed), {"trt": 1, "time": LAST}, {"time": LAST}
    results = ordinal_wts(FORMULA, "id", data, time="time").fit()
    answers = {
        "slope": results.contrast("trt", at=last, scale="linear"),
        "mean": results.get_prediction(which="mean", at=treated),
        "difference of means": results.contrast("trt", at=last, scale="mean"),
        "median": results.get_prediction(which="median", at=treated),
        "difference of medians": results.contrast("trt", at=last, scale="median"),
        "90th centile": results.get_prediction(which="quantile", q=0.9, at=treated),
    }
    rows = {(name, "ours"): answer.summary_frame().iloc[0, :4].to_numpy() for name, answer in answers.items()}
    gee, difference = GEE.from_formula(FORMULA, "id", data, cov_struct=Exchangeable()).fit(), "trt + trt:C(time)[T.3]"
    for name, terms in ("mean", f"Intercept + C(time)[T.3] + {difference}"), ("difference of means", difference):
        test = gee.t_test(gee.params.index.isin(terms.split(" + ")).astype(float))
        rows[name, "GEE"] = np.concatenate([test.effect, np.ravel(test.sd), test.conf_int()[0]])
    frame = pd.DataFrame(rows, ["estimate", "se", "lower", "upper"]).T.rename_axis(["quantity", "method"])
    return frame.assign(converged=results.converged)


def summarise(found: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    true = found.index.get_level_values("quantity").map(truth).to_numpy(dtype=float)
    found = found.assign(error=found["estimate"] - true, covered=(found["lower"] < true) & (true < found["upper"]))
    groups = found.groupby(["quantity", "method"], sort=False)
    table = groups.agg(sd=("error", "std"), coverage=("covered", "mean"), converged=("converged", "mean"))
    return table.assign(bias_in_sd=groups["error"].mean() / table["sd"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--subjects", type=int, nargs="+", default=[200, 50])
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for subjects in arguments.subjects:
        for number, response in enumerate(RESPONSES):
            seeds = range(number * arguments.samples, (number + 1) * arguments.samples)
            found = Parallel(arguments.n_jobs)(delayed(estimates)(response, subjects, seed) for seed in seeds)
            table = summarise(pd.concat(found), truths(response))
            print(f"\n{response}, {subjects} subjects", table.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
