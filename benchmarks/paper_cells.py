"""The designs and estimators of the paper's studies, and one batch of samples of each."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import statsmodels_wts as wts
from statsmodels_wts import simulation as sim
from statsmodels_wts.simulation.designs import EFFICIENCY_SLOPES

SEED = 151007376
BATCH = 100
SIZES = (50, 100, 300)

EFFICIENCY_COPULAS = {
    "Gumbel 3": sim.Gumbel(3),
    "Gumbel 5": sim.Gumbel(5),
    "max-id": sim.MaxId(1.2, [1.5, 1.1, 2.7]),
}


class QuickProbit(sm.families.links.Probit):
    """The probit link without the overhead of scipy.stats, which OrdinalGEE pays several times a cluster."""

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return special.ndtr(z)

    def inverse_deriv(self, z: np.ndarray) -> np.ndarray:
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def fit_gee(data: pd.DataFrame, copula: str) -> Any:
    family = sm.families.Binomial(QuickProbit())
    structure = wts.LocalOddsRatio("category.exch" if copula == "max-id" else "uniform")
    columns = data["y"], data[list(EFFICIENCY_SLOPES)], data["id"], data[["time"]]
    model = sm.OrdinalGEE(*columns, family=family, cov_struct=structure)
    # OrdinalGEE's own start is a second, logit, GEE fit; a GLM on the same indicators is closer and far cheaper.
    return model.fit(maxiter=300, start_params=sm.GLM(model.endog, model.exog, family=family).fit().params)


def efficiency_model(data: pd.DataFrame, copula: str) -> Any:
    structure = "unstructured" if copula == "max-id" else "exchangeable"
    return wts.WeightedScoresOrdinal(
        data["y"], data[list(EFFICIENCY_SLOPES)], data["id"], data["time"], link="probit", cov_struct=structure
    )


def fit_weighted_scores(data: pd.DataFrame, copula: str, **options: Any) -> Any:
    return efficiency_model(data, copula).fit(**options)


def fit_likelihood(data: pd.DataFrame, copula: str) -> Any:
    return sim.fit_copula(efficiency_model(data, copula), "maxid" if copula == "max-id" else "gumbel")


ESTIMATORS: dict[str, Callable[..., Any]] = {
    "ws": fit_weighted_scores,
    "bias_reduced": partial(fit_weighted_scores, cov_type="bias_reduced", use_t=True),
    "reweight": partial(fit_weighted_scores, reweight=True),
    "ml": fit_likelihood,
    "gee": fit_gee,
}


def efficiency_batch(estimator: str, copula: str, n: int, batch: int) -> pd.DataFrame:
    """A row for each sample and slope. The seed leaves out the estimator, so all of them see the same samples."""
    study = sim.run_study(
        lambda rng: sim.efficiency_panel(n, copula=EFFICIENCY_COPULAS[copula], seed=rng),
        {estimator: partial(ESTIMATORS[estimator], copula=copula)},
        EFFICIENCY_SLOPES,
        n_samples=BATCH,
        seed=[SEED, 0, list(EFFICIENCY_COPULAS).index(copula), n, batch],
        progress=False,
    )
    return study.estimates.join(study.fits).reset_index()


# The paper's linear predictor is 0.25 - 0.25 x1 - 0.25 (visit - 1), added to cutpoints that it does not give.
SELECTION_SLOPES = {"x1": 0.25, "time": 0.25}
SELECTION_CUTPOINTS = sim.cutpoints_for([0.2] * 5, "probit") + 0.25
SELECTION_COPULAS = {
    "exchangeable": sim.Gumbel(2),
    "ar1": sim.MaxId(1.5, [4, 1, 4]),
    "unstructured": sim.StudentT([-0.5, -0.3, 0.3], df=5),
}
FORMULAS = ["y ~ x1", "y ~ x1 + time", "y ~ x1 + time + x3", "y ~ x1 + time + x3 + x4"]
TRUE_FORMULA = FORMULAS[1]


def selection_sample(structure: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    design = pd.DataFrame(
        {
            "id": np.repeat(np.arange(n), 3),
            "time": np.tile(np.arange(3), n),
            "x1": rng.integers(2, size=3 * n),
            "x3": rng.uniform(-1, 1, 3 * n),
            "x4": rng.uniform(-1, 1, 3 * n),
        }
    )
    copula = SELECTION_COPULAS[structure]
    return sim.simulate_panel(design, SELECTION_SLOPES, SELECTION_CUTPOINTS, copula, link="probit", seed=rng)


def selection_batch(study: str, structure: str, n: int, batch: int) -> pd.DataFrame:
    """A row for each sample, with each criterion's choice. A sample fails if any of its candidates does."""
    formulas, structures, column = {
        "structure": ([TRUE_FORMULA], list(SELECTION_COPULAS), "cov_struct"),
        "variables": (FORMULAS, [structure], "formula"),
    }[study]
    rows = []
    for rng in np.random.default_rng([SEED, 1, list(SELECTION_COPULAS).index(structure), n, batch]).spawn(BATCH):
        data = selection_sample(structure, n, rng)
        try:
            table = wts.select(
                formulas, "id", data, time="time", cov_structs=structures, links=["probit"], progress=False
            ).table.set_index(column)
        except ValueError as error:
            rows.append({"cl1aic": "", "cl1bic": "", "failure": str(error)})
        else:
            rows.append({**table[["cl1aic", "cl1bic"]].idxmin(), "failure": max(table["error"])})
    return pd.DataFrame(rows).rename_axis("sample").reset_index()
