"""Small seeded versions of the studies in Nikoloulopoulos (arXiv:1510.07376), against its published figures.

Each bound is three Monte Carlo errors or its binomial equivalent. benchmarks/paper_studies.py runs the full studies.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from statsmodels_wts import WeightedScoresOrdinal, select
from statsmodels_wts.simulation import (
    Gumbel,
    MaxId,
    StudentT,
    cutpoints_for,
    efficiency_panel,
    fit_copula,
    run_study,
    simulate_panel,
)

N = 100
SLOPES = {"x1": 0.5, "x2": -0.5, "x3": -0.5, "x4": 0.0}
# Gumbel copula with theta = 3 and 100 groups: n times the bias (with our sign), the SD and the root mean variance.
PUBLISHED = {
    "ws": ([1.35, -1.54, -1.61, 0.00], [28.39, 27.06, 38.76, 5.79], [27.32, 25.64, 36.75, 5.68]),
    "ml": ([0.83, -0.79, -1.12, 0.02], [26.55, 24.99, 35.85, 5.42], [25.97, 24.35, 35.03, 5.34]),
}


def assert_plausible_count(count, trials, published_rate):
    assert stats.binomtest(int(count), trials, published_rate).pvalue > 0.0027


@pytest.fixture(scope="module")
def efficiency():
    def model(data):
        return WeightedScoresOrdinal(data["y"], data[list(SLOPES)], data["id"], link="probit")

    estimators = {"ws": lambda data: model(data).fit(), "ml": lambda data: fit_copula(model(data))}
    return run_study(
        lambda rng: efficiency_panel(N, seed=rng), estimators, SLOPES, n_samples=60, seed=0, progress=False
    )


@pytest.mark.parametrize("estimator", PUBLISHED)
@pytest.mark.slow
def test_bias_spread_and_standard_errors_are_as_published(efficiency, estimator):
    table = efficiency.table.loc[estimator]
    bias, sd, root_mean_variance = np.array(PUBLISHED[estimator]) / N
    variances = efficiency.estimates.loc[estimator, "se"].unstack()[list(SLOPES)] ** 2
    assert not table["n_failed"].any()
    np.testing.assert_array_less(abs(table["bias"] - bias), 3 * sd / np.sqrt(60))
    np.testing.assert_array_less(abs(table["sd"] - sd), 3 * sd / np.sqrt(2 * 60))
    np.testing.assert_array_less(abs(variances.mean() - root_mean_variance**2), 3 * variances.sem())


@pytest.mark.parametrize(("estimator", "published"), [("ws", 0.057), ("ml", 0.053)])
@pytest.mark.slow
def test_the_type_one_error_is_as_published(efficiency, estimator, published):
    assert_plausible_count(round(60 * efficiency.table.loc[(estimator, "x4"), "rejection"]), 60, published)


def choices(copula, formulas, structures, column, samples=12):
    """What CL1BIC picks in samples from the design of the selection studies."""
    picked = []
    for rng in np.random.default_rng(0).spawn(samples):
        design = pd.DataFrame({"id": np.repeat(np.arange(N), 3), "time": np.tile(np.arange(3), N)})
        design = design.assign(x1=rng.integers(2, size=3 * N), x3=rng.uniform(-1, 1, 3 * N))
        design["x4"] = rng.uniform(-1, 1, 3 * N)
        cutpoints = cutpoints_for([0.2] * 5, "probit") + 0.25
        data = simulate_panel(design, {"x1": 0.25, "time": 0.25}, cutpoints, copula, link="probit", seed=rng)
        found = select(formulas, "id", data, time="time", cov_structs=structures, links=["probit"], progress=False)
        picked.append(found.table[column].iloc[0])
    return picked


@pytest.mark.parametrize(
    ("truth", "copula", "published"),
    [
        ("exchangeable", Gumbel(2), 0.907),
        ("ar1", MaxId(1.5, [4, 1, 4]), 0.927),
        ("unstructured", StudentT([-0.5, -0.3, 0.3], df=5), 0.945),
    ],
    ids=["exchangeable", "ar1", "unstructured"],
)
@pytest.mark.slow
def test_the_true_structure_is_chosen_as_often_as_published(truth, copula, published):
    picked = choices(copula, ["y ~ x1 + time"], ["exchangeable", "ar1", "unstructured"], "cov_struct")
    assert_plausible_count(picked.count(truth), len(picked), published)


@pytest.mark.slow
def test_the_true_variables_are_chosen_as_often_as_published():
    formulas = ["y ~ x1", "y ~ x1 + time", "y ~ x1 + time + x3", "y ~ x1 + time + x3 + x4"]
    picked = choices(Gumbel(2), formulas, ["exchangeable"], "formula")
    assert_plausible_count(picked.count("y ~ x1 + time"), len(picked), 0.884)
