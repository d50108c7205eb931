"""What `impute` returns: random draws, from which come completed frames, pooled fits and tipping points."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.imputation import Draws, categories
from .._core.margins.ordinal import Predictor
from .._core.margins.spread import SpreadPredictor
from .._core.workers import progress_bar
from .._input import options
from .._input.messages import without_rows
from .._input.sampling.visit_grid import VisitGrid
from .._outcomes.ordinal import Ordinal
from ..pooling import PooledResults, pool_with_remarks
from ..report.tables import Report, Summarised, Table, frame_table
from ..results import record_of
from .analysis import Analysis
from .assumption import Assumption
from .donors import Donors
from .tipping import TippingPoint


@dataclass(repr=False, eq=False)
class Imputations(Summarised):
    """What `impute` returns. All assumptions share its random draws, so their results differ by the assumption alone.

    Attributes
    ----------
    n_imputations : int
        The number of completed data sets.
    notes : tuple of str
        The warnings about the data and the chain, which its summary and those of its pools repeat.

    Examples
    --------
    >>> from statsmodels_wts import datasets, impute
    >>> imputed = impute("y ~ time * sec", "id", datasets.load_housing(), time="time", m=2, seed=1)
    >>> [int(frame["y"].isna().sum()) for frame in imputed.frames()]
    [0, 0]
    """

    n_imputations: int
    notes: tuple[str, ...]
    _outcome: Ordinal
    _grid: VisitGrid
    _draws: Draws | None  # None if nothing had to be imputed
    _own_model: dict[str, Any]  # the arguments of `from_formula`
    _progress: bool | None

    @options.checks_keywords
    def frames(self, *, reference: Any = None, delta: Any = 0, where: Any = None) -> list[pd.DataFrame]:
        """Give the completed data sets. By default the responses are taken as missing at random.

        `reference` and `delta` act on the visits after a subject's last response. Earlier gaps stay missing at random.

        Parameters
        ----------
        reference : dict, optional
            Jump to reference: impute as if these covariates had these values, as in ``{"arm": "placebo"}``.
        delta : float, str or callable
            Added to ``x'beta``. Under the logit link it multiplies the odds of a higher category by ``exp(delta)``. The
            name of a column, or a function of the frame, gives each row its own.
        where : dict, optional
            The rows that get `delta`: a value, or a list of values, for each of some columns. By default all. It does
            not limit `reference`.

        Returns
        -------
        list of pandas DataFrame
            The input with its response filled in, followed by the rows added for missed visits.

        Examples
        --------
        >>> from statsmodels_wts import datasets, impute
        >>> imputed = impute("y ~ C(time) * sec", "id", datasets.load_housing(), time="time", m=2, seed=1)
        >>> [int(frame["y"].count()) for frame in imputed.frames(reference={"sec": 0})]
        [1448, 1448]
        """
        assumption = Assumption(self._grid, reference, [delta], where)
        return [self._grid.filled(donors) for donors in self._donors(assumption.x, assumption.offsets[0])]

    def pool(
        self, formula: str | None = None, *, reference: Any = None, delta: Any = 0, where: Any = None, **keywords: Any
    ) -> PooledResults:
        """Fit a model to each completed data set, and pool the fits.

        Parameters
        ----------
        formula : str, optional
            By default the imputation's own model. Another formula keeps its link, `cov_struct` and `bins`, but not
            its `spread` or `nonparallel`. The response may be derived, as in ``"I(y >= 4) ~ arm"``.
        reference, delta, where
            The assumption, as for `frames`.
        **keywords
            Those of `WeightedScoresOrdinal.from_formula` and of its ``fit``, such as ``cluster`` or ``cov_type``.

        Returns
        -------
        PooledResults
            Its reports state the assumption.

        Examples
        --------
        >>> from statsmodels_wts import datasets, impute
        >>> imputed = impute("y ~ C(time) * sec", "id", datasets.load_housing(), time="time", m=2, seed=1)
        >>> imputed.pool("I(y == 2) ~ sec", delta=-1, where={"sec": 1}).params.index.tolist()
        ['sec', 'cut[False/True]']
        """
        return next(self._pools(Assumption(self._grid, reference, [delta], where), keywords | {"formula": formula}))

    def tipping_point(
        self, variable: Any, deltas: Sequence[float], *, where: Any = None, reference: Any = None, **keywords: Any
    ) -> TippingPoint:
        """Find a pooled contrast at each delta, to see where the conclusion changes.

        Parameters
        ----------
        variable : str or dict
            What to compare, as for `WeightedScoresResults.contrast`.
        deltas : sequence of float
            The values of `delta` to try.
        where, reference
            As for `frames`.
        **keywords
            Those of ``contrast``, such as ``at``, ``scale`` and ``q``; and for another analysis those of `pool`, such
            as ``formula``, ``cluster`` and ``cov_type``. An ``offset`` goes to the fits, unless it is one number.

        Returns
        -------
        TippingPoint
            The contrasts, as a table or a plot.

        Examples
        --------
        >>> from statsmodels_wts import datasets, impute
        >>> imputed = impute("y ~ C(time) * sec", "id", datasets.load_housing(), time="time", m=2, seed=1)
        >>> tipping = imputed.tipping_point("sec", [0, -8], where={"sec": 1}, at={"time": 24})
        >>> (tipping.summary_frame()["pvalue"] < 0.05).tolist()
        [True, False]
        """
        are_numbers = np.ndim(deltas) == 1 and all(isinstance(delta, Real) for delta in deltas)
        if not are_numbers or not 0 < len(deltas) == len(set(deltas)):
            raise ValueError(f"deltas must be a list of different numbers, such as [0, -0.5, -1], not {deltas!r}.")
        asked = set(inspect.signature(PooledResults.contrast).parameters)
        if not isinstance(keywords.get("offset"), Real):
            asked.remove("offset")
        question = {name: keywords.pop(name) for name in list(keywords) if name in asked}
        contrasts, converged = {}, True
        pools = self._pools(Assumption(self._grid, reference, list(deltas), where), keywords)
        for delta, pooled in zip(deltas, pools, strict=True):
            contrasts[float(delta)], converged = pooled.contrast(variable, **question), converged and pooled.converged
        return TippingPoint(contrasts, converged, self.n_imputations)

    def _donors(self, x: Array, offset: Array) -> list[Array]:
        """Return for each imputation the rows whose responses the imputed rows take, given their design and shift."""
        if self._draws is None:
            return [np.zeros(0, dtype=int)] * self.n_imputations
        donors, predictor = Donors(self._grid), self._outcome.predictor(x, offset)
        draws = zip(self._draws.params, self._draws.normals, strict=True)
        return [
            donors.choose(*categories(_in_spreads(predictor, params), params, normals)) for params, normals in draws
        ]

    def _pools(self, assumption: Assumption, keywords: dict[str, Any]) -> Iterator[PooledResults]:
        """Yield the pooled fits under each delta of the assumption."""
        analysis, count = None, len(assumption.offsets)
        for number, offset in enumerate(assumption.offsets, 1):
            donors, stage = self._donors(assumption.x, offset), f"Delta {number} of {count}" if count > 1 else "Fitting"
            analysis = analysis or Analysis(self._grid, self._outcome.description, self._own_model, keywords, donors[0])
            fits = [analysis.fit(each) for each in progress_bar(donors, len(donors), self._progress, stage)]
            repeated = [f"WARNING: {without_rows(note)}" for note in record_of(fits[0]).notes]  # by the fits themselves
            remarks = [remark for remark in self._remarks(assumption) if remark not in repeated]
            yield pool_with_remarks(fits, [*remarks, *analysis.remarks])

    def _remarks(self, assumption: Assumption) -> list[str]:
        """Return the warnings, and in words the assumption and any final state."""
        grid, remarks = self._grid, [f"WARNING: {without_rows(note)}" for note in self.notes]
        remarks += assumption.remarks(self._own_model["formula"])
        if grid.final:
            remarks.append(
                f"Subjects who reach {grid.response} = {' or '.join(map(str, grid.final))} stay there, whether that "
                f"was seen or imputed. Where it was seen, it is carried forward to {np.sum(grid.carried)} later visits."
            )
        return remarks

    def summary(self) -> Report:
        """Give the missing responses at each visit and the state of the chain, as text, HTML, LaTeX or CSV."""
        grid, draws = self._grid, self._draws
        facts = [
            ["Dep. Variable:", str(grid.response), "Imputations:", str(self.n_imputations)],
            ["Link:", self._outcome.link, "No. groups:", str(grid.group.max() + 1)],
            ["Latent correlation:", self._own_model["cov_struct"].name, "Rows added:", str(grid.n_added)],
        ]
        if draws is not None:
            facts.append(["Rounds of the chain:", str(draws.rounds), "Refits drawn again:", str(draws.failures)])
        counts = {"observed": ~(grid.missing | grid.carried)}
        if grid.final:
            counts["carried forward"] = np.asarray(grid.carried)
        counts["imputed"] = grid.imputed
        if grid.visits.kind != "label":
            counts["of which after the last response"] = grid.imputed & grid.after_last()
        table = pd.DataFrame(counts)[grid.visit >= 0].groupby(grid.visit[grid.visit >= 0]).sum()
        tables = [Table(facts, None, "lrlr"), frame_table(table.set_axis(grid.visits.labels.rename("visit")))]
        return Report("Multiple Imputation", tables, self._remarks(Assumption(grid, None, [0], None)))


def _in_spreads(predictor: Predictor, params: Array) -> Predictor:
    """Count the offset, which is delta, in each row's own spread, so that it shifts the log odds by that much."""
    if not isinstance(predictor, SpreadPredictor):
        return predictor
    return replace(predictor, offset=predictor.offset * predictor.spread(params, slice(None)))
