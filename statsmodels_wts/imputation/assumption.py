"""What is assumed of the subjects who left: missing at random, jump to reference, or a shift by delta."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from .._core.arrays import Array
from .._input.columns import as_numbers, column, for_rows, is_missing, plain
from .._input.messages import listing, warn
from .._input.sampling.visit_grid import VisitGrid


class Assumption:
    """A checked `reference` and `where`, with one delta or several. They act after a subject's last response."""

    def __init__(self, grid: VisitGrid, reference: Any, deltas: Sequence[Any], where: Any) -> None:
        self._grid, self._reference, self._deltas, self._where = grid, reference, deltas, where
        self._shifted, x = grid.matching(where, "where") & grid.imputed, grid.rows.x
        if reference is not None:
            x = np.where(grid.after_last()[grid.rows.complete, None], self._at_reference(), x)
        self.x = x[grid.imputed[grid.rows.complete]]  # the design of the imputed rows
        self._shifts = any(not _is_number(delta) or delta != 0 for delta in deltas)
        if self._shifts:
            self._shifted &= grid.after_last()
        self.offsets = [self._offset(delta) for delta in deltas]  # of those rows, for each delta
        if grid.imputed.any():
            self._warn_of_a_missed_aim()

    def _at_reference(self) -> Array:
        """Return the design with the covariates of `reference` set, after checking that some rows have those values."""
        grid, reference = self._grid, self._reference
        if not isinstance(reference, Mapping) or any(map(pd.api.types.is_list_like, reference.values())):
            raise ValueError(f"reference needs one value a covariate, as in {{'arm': 'placebo'}}, not {reference!r}.")
        rows = grid.rows.setting(reference)
        grid.matching(reference, "reference")
        if tied := grid.determined_by(list(reference)):
            warn(
                f"{listing(tied)} follows from {listing(reference)} and the visit, but keeps its own values under this "
                "reference. Name it in reference too, or write it in the formula as a term of those.",
                SpecificationWarning,
            )
        return rows.x

    def _offset(self, delta: Any) -> Array:
        """Return the shift of each imputed row."""
        offset = np.zeros(len(self._shifted))
        if isinstance(delta, str) or callable(delta):
            offset[self._shifted] = self._by_row(delta)
        elif _is_number(delta):
            offset[self._shifted] = delta
        else:
            shown = f"a {type(delta).__name__}" if np.ndim(delta) else repr(delta)
            raise ValueError(
                f"delta must be a finite number, a column's name or a function of the frame, not {shown}. To try "
                "several numbers, use tipping_point."
            )
        return np.asarray(offset[self._grid.imputed])

    def _by_row(self, delta: Any) -> Array:
        """Return the values of a column, or of a function of the frame, in the rows that are shifted."""
        frame = self._grid.frame
        given = delta(frame.copy()) if callable(delta) else column(frame, delta, "delta")
        values = for_rows(given, frame.index, "delta")
        if count := int(is_missing(values)[self._shifted].sum()):
            raise ValueError(
                f"delta is empty at {count} visit(s) after a subject's last response. Give all of a subject's rows the "
                "value, or 0 for no shift. If it varies over the visits, give the missed ones rows that hold it."
            )
        return as_numbers(plain(values, self._shifted), "delta") if self._shifted.any() else np.zeros(0)

    def _warn_of_a_missed_aim(self) -> None:
        where = self._where
        if where and not self._shifts and self._reference is not None:
            warn("where picks the rows that get delta, and does not limit reference. Leave it out.", ValueWarning)
        if self._shifts and where and (empty := self._grid.left_empty(where)):
            warn(
                f"where uses {listing(empty)}, which is empty at some visits after a subject's last response, so "
                "those get no delta. Give all of a subject's rows the value.",
                ValueWarning,
            )
        if self._shifts and not self._shifted.any():
            among = f" matches where={where!r}" if where else " was imputed"
            warn(f"delta changes nothing, since no visit after a subject's last response{among}.", ValueWarning)

    def remarks(self, formula: str) -> list[str]:
        """Return the assumption in words."""
        grid = self._grid
        if not grid.imputed.any():
            return ["No response had to be imputed, so the completed data sets are all the same."]
        source = f"{grid.imputed.sum()} responses were imputed from {formula}"
        if not self._reference and not self._shifts:
            return [f"{source}, as missing at random."]
        remarks = [f"{source}. Gaps before a subject's last response are missing at random."]
        if self._reference:
            remarks.append(
                f"Jump to reference: the {grid.after_last()[grid.imputed].sum()} visits after a subject's last "
                f"response are imputed as if {in_words(self._reference)}. Rubin's intervals tend to be too wide under "
                "this assumption."
            )
        if self._shifts:
            remarks.append(
                f"Shift: {self._delta_in_words()} is added to x'b in the {self._shifted.sum()} visits after a "
                "subject's last response" + (f" that have {in_words(self._where)}." if self._where else ".")
            )
        return remarks

    def _delta_in_words(self) -> str:
        delta, used = self._deltas[0], self.offsets[0][self._shifted[self._grid.imputed]]
        if _is_number(delta):
            return f"{float(delta):g}" if len(self._deltas) == 1 else "delta"
        span = f", from {used.min():g} to {used.max():g}," if len(used) else ""
        return (f"the column {delta!r}" if isinstance(delta, str) else "each row's own delta") + span


def _is_number(delta: Any) -> bool:
    return not np.ndim(delta) and np.asarray(delta).dtype.kind in "iuf" and bool(np.isfinite(delta))


def in_words(values: Mapping[str, Any]) -> str:
    return " and ".join(f"{name} = {value}" for name, value in values.items())
