"""A survey's replicate weights, as users describe them and as the core takes them."""

import re
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from .. import options
from ..columns import aligned, as_frame, as_numbers, column, is_missing, plain
from ..messages import Notes, listing

METHODS = ("jk1", "jkn", "brr", "fay", "sdr", "bootstrap")
STRAY = 20  # a set of weights whose total is this many times too large or too small is no replicate


@dataclass(frozen=True, eq=False)
class Replicates:
    """A survey's replicate weights, for the ``replicates`` of a model.

    The model is fitted again under each set of weights. With R sets, the covariance of the estimates is ``scale`` times
    the sum of each replicate's multiplier times the square of its estimate less the centre.

    Parameters
    ----------
    weights : str, list of str, DataFrame or ndarray
        A regular expression that matches the whole names of the columns; a list of those names; or the values, rows by
        replicates. They are whole weights, not factors on the model's ``weights``.
    method : {"jk1", "jkn", "brr", "fay", "sdr", "bootstrap"}
        The jackknife without and with strata, balanced repeated replication, Fay's version of it, successive
        differences, or the bootstrap. Their scales are ``(R - 1) / R``, 1, ``1 / R``, ``1 / (R (1 - fay) ** 2)``,
        ``4 / R`` and ``1 / (R - 1)``.
    fay : float, optional
        Fay's coefficient, which "fay" needs: 0.3 if the weights were multiplied by 0.3 and 1.7.
    scale : float, optional
        Replaces the method's scale.
    multipliers : array_like, optional
        One for each replicate, in the order of the columns or labelled by their names.
        "jkn" needs them: ``(n - 1) / n`` for a stratum of n units.
    dof : int, optional
        The degrees of freedom of intervals and tests; by default ``R - 1``. Under "jkn" give the units less the strata.
    center : {"full", "mean"}
        The centre: the estimate from the model's own weights, or the mean of the replicates' estimates.

    Examples
    --------
    >>> from statsmodels_wts import Replicates, datasets, ordinal_wts
    >>> data = datasets.load_arthritis().query("time == 5")
    >>> data = data.assign(**{f"rep{k}": (data["id"] % 20 != k) * 20 / 19 for k in range(20)})
    >>> ordinal_wts("y ~ trt", data, replicates=Replicates(r"rep\\d+", "jk1")).fit().df_resid
    19
    """

    weights: Any
    method: str
    _: KW_ONLY
    fay: float | None = None
    scale: float | None = None
    multipliers: Any = None
    dof: int | None = None
    center: str = "full"

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", options.choice("method", self.method, METHODS))
        object.__setattr__(self, "center", options.choice("center", self.center, ("full", "mean")))
        if (self.method == "fay") != (self.fay is not None):
            raise ValueError(
                "method='fay' and the coefficient fay= go together, as in Replicates(..., 'fay', fay=0.5)."
            )
        if self.fay is not None and not (isinstance(self.fay, Real) and 0 <= self.fay < 1):
            raise ValueError(f"fay must be at least 0 and below 1, not {self.fay!r}. Give the smaller of its factors.")
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < np.inf):
            raise ValueError(f"scale must be a positive number, not {self.scale!r}. For several, use multipliers=.")
        if self.method == "jkn" and self.multipliers is None:
            raise ValueError(
                "method='jkn' needs multipliers=, one for each replicate: (n - 1) / n if it leaves out a unit of a "
                "stratum of n. For a jackknife without strata use 'jk1'."
            )
        if self.dof is not None:
            options.count("dof", self.dof)


@dataclass(frozen=True)
class ReplicateMethod:
    """What is known of the replicates without their weights."""

    method: str
    names: tuple[str, ...]
    scale: float
    multipliers: tuple[float, ...]
    dof: int
    center: str


@dataclass(frozen=True)
class ReplicateColumns:
    """The replicate weights on all rows of the input."""

    method: ReplicateMethod
    columns: list[pd.Series]
    source: tuple[Any, ...] | None  # their names in the data, or None if values were given

    @classmethod
    def read(cls, given: Any, frame: pd.DataFrame, index: pd.Index | None, main: Any) -> "ReplicateColumns":
        """Find the columns. `main` is the name of the model's own weights."""
        if not isinstance(given, Replicates):
            raise ValueError(
                "replicates must say how the weights were made, as in replicates=Replicates(r'rep\\d+', 'brr'), but it "
                f"is a {type(given).__name__}."
            )
        if (source := _names(given.weights, frame)) is not None:
            names, columns = list(source), [column(frame, name, "replicates") for name in source]
        else:
            names, columns = _values(given.weights, index, len(frame))
        if main is not None and main in names:
            raise ValueError(
                f"The replicates include {main!r}, which is the model's own weights. Leave it out: a pattern that ends "
                "in \\d+ takes only the numbered columns."
            )
        if len(names) < 2 or len(set(names)) < len(names):
            raise ValueError(f"replicates needs two or more columns, each once, but has {listing(names) or 'none'}.")
        return cls(_method(given, names), columns, source)

    def factors(self, rows: Array, weights: Array, notes: Notes) -> Array:
        """Return `ReplicateWeights.factors` on these rows, whose own weights are as the user gave them."""
        factors = read_factors(dict(zip(self.method.names, self.columns, strict=True)), rows, weights, notes)
        totals = factors @ weights / weights.sum()
        factors /= np.where(totals > 0, totals, 1.0)[:, None]
        return factors


def _names(given: Any, frame: pd.DataFrame) -> tuple[Any, ...] | None:
    """Return the names of the columns that a pattern or a list means; None if values were given."""
    if not isinstance(given, str | re.Pattern):
        return tuple(given) if not hasattr(given, "columns") and np.ndim(given) == 1 else None
    try:
        names = tuple(name for name in frame.columns if re.fullmatch(given, str(name)))
    except re.error as error:
        raise ValueError(f"The replicates' pattern {given!r} is no regular expression: {error}.") from error
    if not names:
        raise ValueError(
            f"The replicates' pattern {given!r} matches no column. It must match whole names, as r'rep\\d+' does rep1 "
            f"and rep80. The columns are {listing(frame.columns, 12)}. A model of arrays needs the values themselves."
        )
    return names


def _values(given: Any, index: pd.Index | None, n_rows: int) -> tuple[list[Any], list[pd.Series]]:
    """Return the names and the columns of a frame or a matrix."""
    if hasattr(given, "columns"):
        frame = as_frame(given)
        names, parts = list(frame.columns), [values for _, values in frame.items()]
        parts = parts if isinstance(given, pd.DataFrame) else [values.to_numpy() for values in parts]  # no index
    elif np.ndim(given) == 2:
        parts = list(np.asarray(given).T)
        names = [f"replicate {number}" for number in range(1, len(parts) + 1)]
    else:
        raise ValueError(
            "The replicates' weights must be a pattern, a list of names, or a matrix of rows by replicates."
        )
    return names, [aligned(values, index, n_rows, "each column of replicates") for values in parts]


def _method(given: Replicates, names: list[Any]) -> ReplicateMethod:
    count, fay = len(names), given.fay or 0.0
    scales = {"jk1": (count - 1) / count, "jkn": 1.0, "sdr": 4 / count, "bootstrap": 1 / (count - 1)}
    scale = given.scale or scales.get(given.method, 1 / (count * (1 - fay) ** 2))
    multipliers: Any = 1.0 if given.multipliers is None else given.multipliers
    if hasattr(multipliers, "keys") and set(multipliers.keys()) == set(names):
        multipliers = [multipliers[name] for name in names]
    listed = np.full(count, multipliers) if np.ndim(multipliers) == 0 else np.ravel(multipliers)
    if len(listed) != count:
        raise ValueError(f"There are {len(listed)} multipliers for {count} replicates. Give one for each.")
    numbers = as_numbers(pd.Series(listed), "multipliers")
    if not ((numbers >= 0).all() and numbers.any()):
        raise ValueError("multipliers must be zero or more, not missing, and not all zero. Correct them.")
    dof, labels = int(given.dof or count - 1), tuple(map(str, names))
    return ReplicateMethod(given.method, labels, float(scale), tuple(numbers.tolist()), dof, given.center)


def read_factors(columns: dict[Any, pd.Series], rows: Array, weights: Array, notes: Notes) -> Array:
    """Return (R, n) the replicate weights of these rows over their own weights."""
    factors = np.empty((len(columns), len(rows)))
    for place, (name, values) in enumerate(columns.items()):
        if count := int((is_missing(values) | values.isin([np.inf, -np.inf]).to_numpy())[rows].sum()):
            raise ValueError(
                f"The replicate weight {name!r} is missing or infinite in {count} row(s) that are used. Fill it in, "
                "with 0 where the replicate leaves a row out, or drop those rows."
            )
        factors[place] = as_numbers(plain(values, rows), f"The replicate weight {name!r}") / weights
    if negative := [name for name, lowest in zip(columns, factors.min(axis=1), strict=True) if lowest < 0]:
        notes.add(f"Some replicate weights are negative, in {listing(negative)}. They count as zero.", ValueWarning)
    totals = np.maximum(factors, 0, out=factors) @ weights / weights.sum()
    if _disagree(factors, weights) or ((totals > STRAY) | ((totals > 0) & (totals < 1 / STRAY))).any():
        notes.add(
            "The replicate weights are far from the model's weights, which are 1 if none are given: their means "
            f"are {totals.min():.3g} to {totals.max():.3g} times as large. They must be whole weights, so multiply "
            "factors by the weight. Check too that weights= is the weight that they were made for.",
            ValueWarning,
        )
    return factors


def _disagree(factors: Array, weights: Array) -> bool:
    """Say whether the rows' mean replicate weights are far from their own weights.

    They are if they differ by more than a tenth plus twice their standard errors, or lie much nearer to a constant.
    """
    means, count = factors.mean(axis=0), len(factors)
    errors = np.sqrt(np.maximum(np.einsum("rn,rn->n", factors, factors) / count - means**2, 0) / count)
    to_constant = np.abs(means - np.mean(means * weights) / weights)
    to_multiple = np.abs(means - np.average(means, weights=weights))  # of the weights, which would do no harm
    distances = [np.abs(means - 1), errors, to_constant, to_multiple]
    gap, noise, from_constant, from_multiple = np.average(distances, axis=1, weights=weights)
    return bool(gap > 0.1 + 2 * noise or from_multiple > 0.01 + 2 * from_constant)
