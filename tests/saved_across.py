"""Results saved in one environment open in another.

python tests/saved_across.py write FOLDER     in one
python tests/saved_across.py read FOLDER      in the other, which fits the same models and compares

The files of each format from 2 on in tests/saved were written by the first command. Once released they never change.
Those of `fits_with_code` hold bytecode, which only the same minor version of Python opens.
"""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.stats import norm

import statsmodels_wts as wts
from statsmodels_wts._storage.state import VERSION


def messy_frame():
    """The Koch trial, with columns of every kind that pandas has a class for."""
    data = wts.datasets.load_koch()
    start = pd.Timestamp("2024-03-25", tz="Europe/Paris")
    text = "string[pyarrow]" if importlib.util.find_spec("pyarrow") else "string"
    return data.assign(
        patient=("P" + data["id"].astype(str)).astype(text),
        site=(data["id"] % 18).astype("Int64"),
        arm=data["trt"].map({0: "placebo", 1: "drug"}),
        rating=pd.Categorical.from_codes(data["y"] - 1, ["poor", "fair", "good"], ordered=True),
        age=20 + data["id"] * 37 % 41,
        band=pd.cut(data["id"] % 7, [-1, 2, 6]),
        date=start + pd.to_timedelta(data["day"], unit="D"),
        month=pd.PeriodIndex([pd.Period("2024-01", "M") + int(day) for day in data["day"]]),
        elapsed=pd.to_timedelta(data["day"], unit="D"),
        events=(data["y"] + data["id"] % 4) ** 2 // 3,
        weight=1 + data["id"] % 3,
    ).set_index(pd.Index([f"row {number}" for number in range(len(data))], dtype=text))


def fits(data):
    nested = data.set_index(["patient", "date"], drop=False)
    return {
        "text": wts.ordinal_wts("rating ~ arm + band + bs(age, df=3)", "patient", data, time="month").fit(),
        "dates": wts.ordinal_wts(
            "y ~ arm + C(date)", "patient", nested, time="date", cov_struct=wts.Autoregressive(grid=False)
        ).fit(),
        "survey": wts.ordinal_wts(
            "y ~ arm + np.log(age)", ["site", "patient"], data, time="elapsed", weights="weight", cluster="site"
        ).fit(cov_type="cr2"),
        "count": wts.WeightedScoresCount.from_formula(
            "events ~ arm", "patient", data, time="day", family="nb2", cov_struct="ar1", exposure="weight"
        ).fit(),
        "nominal": wts.WeightedScoresNominal.from_formula("rating ~ arm + day", "patient", data, time="day").fit(),
    }


def later_fits(data):
    """Fits that need format 4."""
    data = data.assign(level=data["y"] + data["id"] * 7 % 11 / 10, stratum=data["id"] % 3)
    weights = pd.DataFrame({k: data["weight"] * (data["id"] % 9 != k) * 9 / 8 for k in range(9)})
    designs = {
        "replicates": ("y", {"weights": "weight", "replicates": wts.Replicates(weights, "jk1")}),
        "finite": ("y", {"strata": "stratum", "cluster": "site", "fpc": 20}),
        "bins": ("level", {"bins": 8}),
        "spread": ("y", {"spread": "arm"}),
    }
    return {
        name: wts.ordinal_wts(f"{response} ~ arm + day", "patient", data, time="day", **design).fit()
        for name, (response, design) in designs.items()
    }


def fits_with_code(data):
    """Fits whose function and structure are saved as code, along with values of NumPy's and pandas' own types."""
    knots, width, log = np.array([30.0, 45.0]), np.float64(10), np.log
    scores = pd.Series([0.5, 2.0], pd.CategoricalIndex(["placebo", "drug"], name="arm"))
    opening = pd.Timestamp("2024-03-31 12:00", tz="Europe/Paris")

    def risk(age, arm, date):
        band = np.searchsorted(knots, age) / np.linalg.norm(knots)
        return log(age / width) + band * scores[arm].to_numpy() + norm.cdf(date > opening)

    class Banded(wts.LatentCovStruct):
        shares = np.array([1.0, 0.8, 0.7])

        def correlation(self, params, pairs):
            return params[0] * self.shares[pairs.lag - 1]

    formula = "y ~ arm + risk(age, arm, date)"
    model = wts.ordinal_wts(formula, "patient", data, time="day", cov_struct=Banded(), eval_env={"risk": risk})
    return {"code": model.fit()}


def assert_same_results(found, expected, data, whole, tolerance=1e-7):
    """By default to the rounding error of other versions of NumPy and SciPy."""
    reports = [
        lambda results: results.conf_int(),
        lambda results: results.cov_params(),
        lambda results: results.corr,
        lambda results: getattr(results, "bins", None),
        lambda results: results.predict(data),
    ]
    if whole:
        reports += [lambda results: results.predict(), lambda results: results.get_influence().summary_frame()]
    for report in reports:
        ours, theirs = pd.DataFrame(report(found)), pd.DataFrame(report(expected))
        assert_allclose(ours, theirs, rtol=10 * tolerance, atol=tolerance / 10)
        assert ours.index.tolist() == theirs.index.tolist()
        assert ours.columns.tolist() == theirs.columns.tolist()
    assert type(found.cov_struct).__name__ == type(expected.cov_struct).__name__
    assert type(found.model) is type(expected.model)
    assert all(name in str(found.summary()) for name in expected.params.index)


def file_name(name, whole, version=VERSION):
    return f"format{version}_{name}_{'whole' if whole else 'without_data'}.pickle"


def main(action, folder):
    data = messy_frame()
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, results in (fits(data) | later_fits(data) | fits_with_code(data)).items():
        for whole in True, False:
            path = Path(folder, file_name(name, whole))
            if action == "write":
                results.save(path, remove_data=not whole)
            else:
                assert_same_results(wts.WeightedScoresResults.load(path), results, data, whole)
    print(f"{action}: done under pandas {pd.__version__} and NumPy {np.__version__}")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("write", "read"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
