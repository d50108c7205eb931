"""Check replicate weights and domains: ``python benchmarks/validation_surveys.py [--nhanes FILE]``.

The file comes from R: ``data(nhanes, package="survey"); write.csv(nhanes, "nhanes.csv")``.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from validation import FIVE, Found, repeat
from validation_contrasts import covered

from statsmodels_wts import Replicates, ordinal_wts
from statsmodels_wts import simulation as sim

DESIGN = {"strata": "stratum", "cluster": "psu", "weights": "w"}


def jackknife(data: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Add the weights that leave out each unit in turn, and return the model's keywords for them."""
    units = data[["stratum", "psu"]].drop_duplicates()
    sizes = units.groupby("stratum")["psu"].transform("size").to_numpy()
    same_stratum, same_unit = (data[[name]].to_numpy() == units[name].to_numpy() for name in units)
    weights = data[["w"]].to_numpy() * np.where(same_stratum, ~same_unit * sizes / (sizes - 1), 1.0)
    dof = len(units) - units["stratum"].nunique()
    replicates = Replicates(r"rep\d+", "jkn", multipliers=(sizes - 1) / sizes, dof=dof)
    return data.join(pd.DataFrame(weights, data.index).add_prefix("rep")), {"weights": "w", "replicates": replicates}


def nhanes(path: str) -> pd.DataFrame:
    """Return the range of the jackknife's errors over the design's."""
    names = {"SDMVSTRA": "stratum", "SDMVPSU": "psu", "WTMEC2YR": "w"}
    data, replicated = jackknife(pd.read_csv(path).rename(columns=names))

    def errors(subset: Any, design: dict[str, Any]) -> dict[str, Any]:
        results = ordinal_wts("HI_CHOL ~ C(race) + agecat", data, subset=subset, **design).fit()
        return {
            "slopes": results.bse.iloc[:-1],
            "contrasts": results.contrast("race", scale="difference", at_least=1).summary_frame()["se"],
            "unconditional averages": results.get_prediction(by="race", at_least=1, unconditional=True).se,
        }

    ranges = {}
    for label, subset in ("all", None), ("RIAGENDR == 2", data["RIAGENDR"] == 2):
        ours, design = errors(subset, replicated), errors(subset, DESIGN)
        ranges |= {(label, name): (ours[name] / design[name]).agg(["min", "max"]) for name in ours}
    return pd.DataFrame(ranges).T


def study(seed: int) -> Found:
    """Two units of 40 people from each of 15 strata, with a latent correlation of 0.1. The domain is two strata."""
    rng, unit = np.random.default_rng(seed), np.arange(1200) // 40
    people = pd.DataFrame({"id": unit, "time": np.arange(1200) % 40, "stratum": unit // 2, "psu": unit % 2})
    people = people.assign(x=rng.normal(size=1200), w=rng.uniform(1, 3, 1200), north=unit // 2 < 2)
    data, replicated = jackknife(sim.simulate_panel(people, {"x": 0.8}, FIVE, sim.Gaussian(0.1), seed=rng))
    nodes, weights = special.roots_hermitenorm(80)
    share = np.average(special.expit(0.8 * nodes - FIVE[2]), weights=weights)
    found = {}
    for name, design in ("strata", DESIGN), ("jackknife", replicated):
        results = ordinal_wts("y ~ x + north", data, **design).fit()
        shares = results.get_prediction(by="north", at_least=4, unconditional=True).summary_frame()
        found[f"slope, {name}"] = covered(results.contrast({"x": [0, 1]}, scale="linear").summary_frame(), 0.8)
        found[f"domain, {name}"] = covered(shares.iloc[1:], share)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nhanes")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.nhanes:
        print(nhanes(arguments.nhanes).round(3), flush=True)
    print("\nCoverage", repeat(study, arguments.samples, arguments.n_jobs).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
