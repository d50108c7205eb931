"""Ordinal responses for a given design."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._input.options import read_link
from ._checks import Seed, as_floats, as_named_floats
from .copulas import Copula


def cutpoints_for(probabilities: ArrayLike, link: str = "logit") -> Array:
    """Find the cutpoints that give each category a chosen probability where all covariates are zero.

    Parameters
    ----------
    probabilities : array_like
        The probabilities of the categories, lowest first. They are positive and sum to one.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        The link that the cutpoints are for.

    Returns
    -------
    ndarray
        One cutpoint fewer than there are categories.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.cutpoints_for([0.2, 0.3, 0.5]).round(2).tolist()
    [-1.39, 0.0]
    """
    shares = as_floats(probabilities, "probabilities")
    if shares.ndim != 1 or len(shares) < 2 or (shares <= 0).any():
        raise ValueError("probabilities must hold a positive number for each of two or more categories.")
    if abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"probabilities sum to {shares.sum():g}, not 1; divide them by their sum.")
    return read_link(link).ppf(np.cumsum(shares)[:-1] / shares.sum())


def simulate_panel(
    design: pd.DataFrame,
    slopes: Mapping[str, float],
    cutpoints: ArrayLike,
    copula: Copula,
    *,
    link: str = "logit",
    groups: str = "id",
    time: str = "time",
    offset: str | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw ordinal responses with ``P(Y <= k) = F(cutpoints[k] - x'slopes - offset)``, dependent within groups.

    Parameters
    ----------
    design : DataFrame
        A row for each visit of each group, in any order. Groups may miss visits.
    slopes : dict
        The slope of each numeric column, by name; ``"a:b"`` is the product of two columns. A positive slope means
        higher categories.
    cutpoints : array_like
        Increasing, and one fewer than the categories. See `cutpoints_for`.
    copula : Gaussian, StudentT, Gumbel or MaxId
        The dependence within a group.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        The distribution F.
    groups : str
        The column that names the group.
    time : str
        The column that names the visit. It is read only if the copula has parameters for each pair of visits, which
        are then matched to the distinct times in increasing order.
    offset : str, optional
        A column that enters with a slope of one.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    DataFrame
        A copy of `design` with the response, coded 1, 2, ..., in the column ``y``, which replaces any of that name.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> data = sim.simulate_panel(sim.trial_design(50, [0, 1]), {"time:trt": 0.5}, [-1, 1], sim.Gaussian(0.6), seed=0)
    >>> sorted(set(data["y"]))
    [1, 2, 3]
    """
    if not isinstance(design, pd.DataFrame) or design.empty:
        raise ValueError("design must be a pandas DataFrame with a row for each visit; trial_design makes one.")
    if not isinstance(copula, Copula):
        raise ValueError(f"copula is {copula!r}; give a Gaussian, StudentT, Gumbel or MaxId, such as Gaussian(0.5).")
    cuts = np.atleast_1d(as_floats(cutpoints, "cutpoints"))
    if cuts.ndim != 1 or not len(cuts) or (np.diff(cuts) <= 0).any():
        raise ValueError("cutpoints must be one or more strictly increasing numbers; cutpoints_for makes them.")
    distribution = read_link(link)

    linear = np.zeros(len(design)) if offset is None else _numbers(design, offset)
    for term, slope in as_named_floats(slopes, "slopes").items():
        factors = [term] if term in design.columns else str(term).split(":")
        linear += slope * np.prod([_numbers(design, name) for name in factors], axis=0)

    rng = np.random.default_rng(seed)
    group = pd.factorize(_column(design, groups))[0]
    if copula.n_visits is None:
        uniforms = _draw_by_size(copula, group, rng)
    else:
        visit = _visits(design, time, groups, copula.n_visits)
        uniforms = copula.rvs(int(group.max()) + 1, seed=rng)[group, visit]
    with np.errstate(divide="ignore"):  # a uniform that rounds to 0 or 1 belongs to an outer category
        latent = linear + distribution.ppf(uniforms)
    return design.assign(y=np.searchsorted(cuts, latent) + 1)


def _draw_by_size(copula: Copula, group: Array, rng: np.random.Generator) -> Array:
    """Draw each row's uniform from an exchangeable copula. One call for each group size keeps memory linear."""
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    uniforms = np.empty(len(group))
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        uniforms[rows] = copula.rvs(len(rows), int(size), seed=rng)
    return uniforms


def _visits(design: pd.DataFrame, time: str, groups: str, n_visits: int) -> Array:
    """Return the rank of each row's time among the distinct times."""
    times = _column(design, time)
    is_ordered = times.cat.ordered if times.dtype == "category" else times.dtype.kind in "biufmM"
    if not is_ordered:
        raise ValueError(f"The times in {time!r} have no order; give numbers, dates or an ordered Categorical.")
    visit, labels = pd.factorize(times, sort=True)
    if len(labels) != n_visits:
        raise ValueError(
            f"The copula describes {n_visits} visits but {time!r} has {len(labels)} distinct times; "
            f"give it parameters for {len(labels)} visits."
        )
    repeated = design.duplicated([groups, time]).to_numpy()
    if repeated.any():
        raise ValueError(f"Group {design[groups][repeated].iloc[0]} has the same time twice; keep one row a visit.")
    return visit


def _column(design: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str) or name not in design.columns:
        raise ValueError(f"design has no column {name!r}; name one of {list(design.columns)}.")
    if design[name].isna().any():
        raise ValueError(f"Column {name!r} has missing values; fill them in or drop those rows.")
    return design[name]


def _numbers(design: pd.DataFrame, name: str) -> Array:
    column = _column(design, name)
    if not pd.api.types.is_numeric_dtype(column):
        raise ValueError(f"Column {name!r} is not numeric; code it as numbers, for example with pandas.get_dummies.")
    return as_floats(column, f"Column {name!r}")
