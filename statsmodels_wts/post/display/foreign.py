"""What the table of a paper needs to know of statsmodels' own fits."""

from typing import Any

import numpy as np
from statsmodels.iolib import summary2

ODDS, RATES = "Odds ratio", "Ratio of means"
BY_LINK = {"logit": ODDS, "logistic": ODDS, "log": RATES}
BY_MODEL = {
    **dict.fromkeys(["Logit", "ConditionalLogit", "NominalGEE"], ODDS),
    **dict.fromkeys(["Poisson", "ConditionalPoisson", "GeneralizedPoisson"], RATES),
    **dict.fromkeys(["NegativeBinomial", "NegativeBinomialP"], RATES),
    "PHReg": "Hazard ratio",
}


def ratio_name(model: Any) -> str | None:
    """Return what the exponentials of a model's slopes are, or None if they are not known to be ratios."""
    if type(model).__name__ in BY_MODEL:
        return BY_MODEL[type(model).__name__]
    if hasattr(model, "family"):  # by name, since the classes of the probit and other links derive from Logit
        return BY_LINK.get(type(model.family.link).__name__.lower())
    return BY_LINK.get(getattr(getattr(model, "distr", None), "name", ""))  # that of an OrderedModel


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
        return {factor.name(): info.categories for factor, info in design.factor_infos.items() if info.categories}
    return {str(factor): coding.levels for factor, coding in getattr(design, "factor_contrasts", {}).items()}


def reference_levels(factors: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Return the one level of each factor that no parameter's name holds as "factor[T.level]", if there is one."""
    found, text = {}, "\n".join(names)
    for factor, levels in factors.items():
        absent = [each for each in levels if f"{factor}[T.{each}]" not in text and f"{factor}[T.{each!r}]" not in text]
        if len(absent) == 1:
            found[factor] = absent[0]
    return found
