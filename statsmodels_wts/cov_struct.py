"""Working correlation structures, on the latent normal scale of the Gaussian copula."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.genmod import cov_struct as gee
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ._core.arrays import Array
from ._core.pairwise import structures as core
from ._core.panel import Pairs
from ._input import options
from ._input.checks import structure
from ._input.messages import Notes
from ._input.sample import DataDescription, Sample
from ._input.sampling.groups import TIME_KINDS

__all__ = ["Autoregressive", "Exchangeable", "Independence", "LatentCovStruct", "Pairs", "Stationary", "Unstructured"]

CoreForm = tuple[core.Dependence, list[str]]  # a structure in the core's terms, and the names of its parameters


class LatentCovStruct(gee.CovStruct):
    """Base class of the latent correlation structures.

    To add a structure, set `start_params` and write `correlation`. Derivatives, standard errors and the CL1 criteria
    follow from those.

    Attributes
    ----------
    start_params : sequence of float
        Where the search for the parameters starts; one value for each, inside its bounds.
    bounds : sequence of (float, float), optional
        The open range of each parameter, with None for no limit. By default (-1, 1).
    param_names : sequence of str, optional
        Names for the parameters.
    time_needed : {"order", "elapsed", "label", "none"}
        What `correlation` must know of the times: their order (the default), also their distances, only which are
        equal, or nothing. With any but "none", a group may have one row at each time.
    dep_params : ndarray or None
        The estimates, on the copy that the results hold as ``cov_struct``.

    Examples
    --------
    >>> from statsmodels_wts import LatentCovStruct
    >>> class Damped(LatentCovStruct):
    ...     start_params = (0.5, 0.5)
    ...     bounds = ((0, 1), (0, 1))
    ...     def correlation(self, params, pairs):
    ...         return params[0] * params[1] ** (pairs.lag - 1)
    """

    start_params: Sequence[float] = (0.3,)
    bounds: Sequence[tuple[float | None, float | None]] | None = None
    param_names: Sequence[str] | None = None
    time_needed = "order"
    dep_params: Any = None
    _untranslated: tuple[str, ...] = ()  # options of the statsmodels structure that this one stands for

    def __init__(self) -> None:
        self.dep_params = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @property
    def name(self) -> str:
        """The structure's name in tables."""
        return type(self).__name__.lower()

    def correlation(self, params: Array, pairs: Pairs) -> Array:
        """Give the latent correlation of each pair of rows. A new structure overrides this.

        Parameters
        ----------
        params : ndarray
            The structure's parameters.
        pairs : Pairs
            Arrays ``first``, ``second``, ``lag`` and ``gap``, with one entry a pair.

        Returns
        -------
        ndarray
            A correlation for each pair.
        """
        raise NotImplementedError("This method is the hook for new structures. For a fitted one, see results.corr.")

    def summary(self) -> str:
        """Describe the structure and its estimates.

        Returns
        -------
        str
            One line.
        """
        if self.dep_params is None:
            return f"{self.name}, not fitted"
        names, values = self.param_names or (), self.dep_params
        if len(values) > 10:
            return f"{self.name}, {len(values)} parameters from {values.min():.4f} to {values.max():.4f}"
        return ", ".join([self.name, *(f"{name} = {value:.4f}" for name, value in zip(names, values, strict=True))])

    def initialize(self, model: Any) -> None:
        """Refuse to serve in statsmodels' GEE, whose correlations are those of the outcomes themselves."""
        raise ValueError(
            f"{self!r} is a latent correlation for weighted scores. For GEE use statsmodels.genmod.cov_struct."
        )

    def _bind(self, description: DataDescription, sample: Sample, notes: Notes) -> CoreForm:
        """Put a structure that is given by its `correlation` method in the core's terms."""
        start = np.atleast_1d(np.asarray(self.start_params, dtype=float))
        limits = np.array([(-1, 1)] * len(start) if self.bounds is None else self.bounds, dtype=float)
        names = [f"param{i}" for i in range(len(start))] if self.param_names is None else list(self.param_names)
        if limits.shape != (len(start), 2) or len(names) != len(start) or not len(start):
            raise ValueError(f"{self!r} needs one (low, high) in bounds, and one name, for each of its start_params.")
        low, high = np.where(np.isnan(limits), [-np.inf, np.inf], limits).T
        if not ((low < start) & (start < high)).all():
            raise ValueError(f"The start_params of {self!r} must lie strictly inside its bounds, (-1, 1) by default.")
        return core.Custom(self.correlation, start, low, high), names


class Independence(LatentCovStruct):
    """No working correlation: the estimates of ordinary ordinal regression, with cluster-robust errors.

    Examples
    --------
    >>> from statsmodels_wts import Independence, datasets, ordinal_wts
    >>> model = ordinal_wts("y ~ trt + day", "id", datasets.load_koch(), time="day", cov_struct=Independence())
    >>> model.fit().cov_struct.summary()
    'independence'
    """

    time_needed = "none"

    def _bind(self, description: DataDescription, sample: Sample, notes: Notes) -> CoreForm:
        return core.Uncorrelated(), []


class Exchangeable(LatentCovStruct):
    """One correlation for every two rows of a group. It needs no times.

    Examples
    --------
    >>> from statsmodels_wts import Exchangeable, datasets, ordinal_wts
    >>> model = ordinal_wts("y ~ trt + day", "id", datasets.load_koch(), time="day", cov_struct=Exchangeable())
    >>> model.fit().cov_struct.dep_params.round(2).tolist()
    [0.44]
    """

    time_needed = "none"

    def _bind(self, description: DataDescription, sample: Sample, notes: Notes) -> CoreForm:
        return core.ExchangeableDependence(), ["rho"]


class Autoregressive(LatentCovStruct):
    """AR(1): the correlation is rho to the power of the distance between two rows.

    Parameters
    ----------
    grid : bool
        If True, the distance is the lag, counted over the distinct times of the rows used, so that a skipped visit
        makes a lag of two. If False, it is the difference in time (days, for dates), and rho is not negative.

    Examples
    --------
    >>> from statsmodels_wts import Autoregressive, datasets, ordinal_wts
    >>> data = datasets.load_koch()
    >>> model = ordinal_wts("y ~ trt + day", "id", data, time="day", cov_struct=Autoregressive(grid=False))
    >>> model.fit().cov_struct.dep_params.round(2).tolist()
    [0.84]
    """

    def __init__(self, grid: bool = True) -> None:
        super().__init__()
        self.grid = options.flag("grid", grid)
        self.time_needed = "order" if self.grid else "elapsed"

    def __repr__(self) -> str:
        return f"{type(self).__name__}(grid={self.grid})"

    @property
    def name(self) -> str:
        """The structure's name in tables."""
        return ("ar1" if self.grid else "ar1(grid=False)") if type(self) is Autoregressive else super().name

    def _bind(self, description: DataDescription, sample: Sample, notes: Notes) -> CoreForm:
        if not self.grid:
            return core.AR1ByTime(sample.panel), ["rho"]
        structure.note_sparse_grid(repr(self), sample.panel, notes)
        return core.AR1ByLag(sample.panel), ["rho"]


class Stationary(LatentCovStruct):
    """One correlation for each lag, counted over the distinct times of the rows used.

    Parameters
    ----------
    max_lag : int, optional
        Rows further apart than this are uncorrelated. By default every lag has a parameter.
    grid : bool
        Taken as in statsmodels, but it must be True.

    Examples
    --------
    >>> from statsmodels_wts import Stationary, datasets, ordinal_wts
    >>> model = ordinal_wts("y ~ trt + day", "id", datasets.load_koch(), time="day", cov_struct=Stationary(max_lag=2))
    >>> model.fit().cov_struct.dep_params.round(2).tolist()
    [0.37, 0.62]
    """

    def __init__(self, max_lag: int | None = None, grid: bool = True) -> None:
        super().__init__()
        if not grid:
            raise ValueError("Stationary counts lags by visit. For elapsed time use Autoregressive(grid=False).")
        self.max_lag = None if max_lag is None else options.count("max_lag", max_lag)

    @property
    def name(self) -> str:
        """The structure's name in tables."""
        return super().name + ("" if self.max_lag is None else f"(max_lag={self.max_lag})")

    def _bind(self, description: DataDescription, sample: Sample, notes: Notes) -> CoreForm:
        structure.note_sparse_grid(repr(self), sample.panel, notes)
        lags = structure.seen_lags(sample.panel, self.max_lag, notes)
        index = np.full(len(sample.panel.times), core.UNSEEN)
        index[lags] = np.arange(len(lags))
        if self.max_lag is not None:
            index[self.max_lag + 1 :] = -1
        return core.StationaryDependence(len(lags), index), [f"lag {lag}" for lag in lags]


class Unstructured(LatentCovStruct):
    """A correlation for every two visits, in the order 12, 13, ..., 23, ...

    Examples
    --------
    >>> from statsmodels_wts import Unstructured, datasets, ordinal_wts
    >>> model = ordinal_wts("y ~ trt + day", "id", datasets.load_koch(), time="day", cov_struct=Unstructured())
    >>> model.fit().cov_struct.dep_params.round(2).tolist()
    [0.4, 0.76, 0.29, 0.46, 0.46, 0.23]
    """

    time_needed = "label"

    def _bind(self, description: DataDescription, sample: Sample, notes: Notes) -> CoreForm:
        labels = description.visits.labels
        structure.check_visit_pairs(sample.panel, labels)
        first, second = np.triu_indices(len(labels), 1)
        index = np.zeros((len(labels), len(labels)), dtype=int)
        index[first, second] = np.arange(len(first))
        text = labels.astype(str).tolist()
        names = [f"rho[{text[j]}, {text[k]}]" for j, k in zip(first, second, strict=True)]
        return core.UnstructuredDependence(len(first), index), names


BY_NAME: dict[str, type[LatentCovStruct]] = {
    "exchangeable": Exchangeable,
    "ar1": Autoregressive,
    "autoregressive": Autoregressive,
    "stationary": Stationary,
    "unstructured": Unstructured,
    "independence": Independence,
}


def read_cov_struct(given: Any) -> LatentCovStruct:
    """Return a new structure for a model, from a name, a class, or an instance of ours or of statsmodels'."""
    if given is None:
        return Exchangeable()
    if isinstance(given, str):
        return BY_NAME[options.choice("cov_struct", given, BY_NAME)]()
    if isinstance(given, type) and issubclass(given, gee.CovStruct) and given is not gee.GlobalOddsRatio:
        given = given()
    if isinstance(given, LatentCovStruct):
        if not _is_custom(given) and type(given)._bind is LatentCovStruct._bind:
            raise ValueError(f"{given!r} needs a method correlation(self, params, pairs). See LatentCovStruct.")
        options.choice("time_needed", given.time_needed, TIME_KINDS)
        own = copy.deepcopy(given)
        own.dep_params = None
        return own
    own = _translated(given)
    if lost := _untranslated_options(given):
        own._untranslated = lost
    return own


def _translated(given: Any) -> LatentCovStruct:
    if type(given) is gee.Autoregressive:
        return Autoregressive(grid=bool(given.grid))
    if type(given) is gee.Stationary:
        return Stationary(given.max_lag)
    if type(given) in (gee.Exchangeable, gee.Unstructured, gee.Independence, gee.OrdinalIndependence):
        return BY_NAME[type(given).__name__.removeprefix("Ordinal").lower()]()
    raise ValueError(
        f"cov_struct={type(given).__name__} has no latent counterpart. Use Exchangeable, Autoregressive, Stationary, "
        "Unstructured or Independence, or subclass LatentCovStruct."
    )


def _untranslated_options(given: Any) -> tuple[str, ...]:
    """Name the options of a statsmodels structure that are not at their defaults and have no counterpart here."""
    own_distance = getattr(getattr(given, "dist_func", gee.CovStruct), "__module__", None) != gee.__name__
    found = {
        "dist_func": own_distance,
        "cov_nearest_method": getattr(given, "cov_nearest_method", "clipped") != "clipped",
        "grid=False": type(given) is gee.Stationary and not given.grid,
    }
    return tuple(option for option, is_set in found.items() if is_set)


def _note_untranslated(cov_struct: LatentCovStruct, times: Array, notes: Notes) -> None:
    instead = {
        "dist_func": "The distance is the lag or the difference in time. For another, subclass LatentCovStruct.",
        "cov_nearest_method": "Correlations that are not positive definite are mended in one way only.",
        "grid=False": "Lags are counted over the distinct times of the data, and not in units of time.",
    }
    for option in cov_struct._untranslated:
        if option != "grid=False" or (np.diff(times) != 1).any():  # with times one apart, both count the same lags
            notes.add(
                f"The option {option} of statsmodels' {type(cov_struct).__name__} has no counterpart here and is not "
                f"used. {instead[option]}",
                SpecificationWarning,
            )


def _is_custom(cov_struct: LatentCovStruct) -> bool:
    return type(cov_struct).correlation is not LatentCovStruct.correlation


def bind(
    cov_struct: LatentCovStruct, description: DataDescription, sample: Sample, notes: Notes, n_scores: int | None = None
) -> CoreForm:
    """Check that the sample can carry the structure, and put it in the core's terms.

    `n_scores` is the number of a row's score functions: by default one fewer than the categories.
    """
    name, custom = repr(cov_struct), _is_custom(cov_struct)
    structure.check_times(name, cov_struct.time_needed, description, sample)
    structure.note_suspect_visits(description, notes)
    _note_untranslated(cov_struct, sample.panel.times, notes)
    if not sample.panel.n_pairs:
        if not isinstance(cov_struct, Independence):
            notes.add(
                "Every group has only one row, so there is no correlation to estimate and this is the independence "
                "fit. Check that groups names the subject, and that the data have a row for each visit.",
                SpecificationWarning,
            )
        return core.Uncorrelated(), []
    if custom or not isinstance(cov_struct, Independence):
        structure.check_weights(name, description, sample)
    if custom or not isinstance(cov_struct, Autoregressive | Exchangeable | Independence):
        structure.check_dense_size(name, description, n_scores or len(description.levels) - 1)
    return (LatentCovStruct._bind if custom else type(cov_struct)._bind)(cov_struct, description, sample, notes)
