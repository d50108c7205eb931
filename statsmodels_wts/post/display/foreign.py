"""What the table of a paper needs to know of statsmodels' own fits."""

from typing import Any

import numpy as np
from statsmodels.iolib import summary2

ODDS, RATES = "Odds ratio", "Ratio of means"
BY_LINK = {"logit": ODDS, "logistic": ODDS, "_multinomiallogit": ODDS, "log": RATES}
BY_MODEL = {
    **dict.fromkeys(["Logit", "ConditionalLogit"], ODDS),
    **dict.fromkeys(["Poisson", "ConditionalPoisson", "GeneralizedPoisson"], RATES),
    **dict.fromkeys(["NegativeBinomial", "NegativeBinomialP"], RATES),
    "PHReg": "Hazard ratio",
}


def ratio_name(model: Any) -> str | None:
    """Return what the exponentials of a model's slopes are, or None if they are not known to be ratios."""
    if hasattr(model, "family"):  # by name, since the classes of the probit and other links derive from Logit
        return BY_LINK.get(type(model.family.link).__name__.lower())
    if hasattr(model, "distr"):  # OrderedModel
        return BY_LINK.get(getattr(model.distr, "name", ""))
    return BY_MODEL.get(type(model).__name__)


def constants(fit: Any) -> list[str]:
    """Return the parameters that are not slopes: those of columns that add up to a constant, and those of no column."""
    x, names = fit.model.exog, summary2.summary_params(fit).index
    if x is None:
        raise ValueError("exponentiate needs the data of a fit of statsmodels, to find its intercept. Keep its data.")
    x = x / np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)
    shares = np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0]
    is_intercept = (np.abs(shares) > 1e-6) & np.allclose(x @ shares, 1, rtol=1e-9, atol=0)
    return [*names[: x.shape[1]][is_intercept], *names[x.shape[1] :]]


def factor_levels(model: Any) -> dict[str, Any]:
    """Return the levels of each factor in a model's formula, whether patsy or formulaic has read it."""
    data = getattr(model, "data", None)
    design: Any = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if hasattr(design, "factor_infos"):
        return {factor.name(): info.categories or () for factor, info in design.factor_infos.items()}
    return {str(factor): coding.levels for factor, coding in getattr(design, "factor_contrasts", {}).items()}
