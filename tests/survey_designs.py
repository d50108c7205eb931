"""A small survey with replicate weights of each kind, made from the last visit of the arthritis trial."""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

from statsmodels_wts import datasets

DESIGN = {"weights": "w", "cluster": "psu", "strata": "stratum"}
FAY = 0.3


def with_design(data):
    """Put the subjects in 7 strata of two units. Stratum h has 2 + 3 h in the population: the first is taken whole."""
    data = data.assign(stratum=data["id"] % 7, psu=data["id"] // 7 % 2, w=10.0 + data["id"] * 7 % 23)
    return data.assign(unit=2 * data["stratum"] + data["psu"], size=2 + 3 * data["stratum"])


def people():
    data = datasets.load_arthritis().query("time == 5").dropna(subset="y").reset_index(drop=True)
    return with_design(data.assign(good=(data["y"] >= 4) * 1))


def factors(data, method):
    """Rows by replicates: what each method multiplies the weights by."""
    stratum, unit, units = data["stratum"].to_numpy(), data["unit"].to_numpy(), np.arange(14)
    half = hadamard(8)[stratum + 1] * (2 * data["psu"].to_numpy()[:, None] - 1)
    drawn = np.random.default_rng(0).integers(2, size=(7, 30))
    return {
        "jk1": (unit[:, None] != units) * 14 / 13,
        "jkn": np.where(stratum[:, None] == units // 2, 2.0 * (unit[:, None] != units), 1.0),
        "brr": 1.0 + half,
        "fay": 1 + (1 - FAY) * half,
        "sdr": 1 + (hadamard(16)[unit + 1] - hadamard(16)[unit + 2]) / 2**1.5,
        "bootstrap": 2.0 * (drawn[stratum] == data["psu"].to_numpy()[:, None]),
    }[method]


def with_replicates(data, method):
    weights = pd.DataFrame(factors(data, method), data.index).mul(data["w"], axis=0)
    return data.join(weights.add_prefix("rep"))
