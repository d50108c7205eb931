"""One model, fitted to each completed data set."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._fit.setup import ModelSetup
from .._input.columns import take
from .._input.formula.design import Design
from .._input.formula.expression import syntax
from .._input.formula.read import caller_namespace, read_formula
from .._input.from_frame import subset_positions
from .._input.messages import Notes, listing, warn
from .._input.sample import DataDescription
from .._input.sampling.visit_grid import VisitGrid
from .._input.spec import ROLES
from ..model import WeightedScoresOrdinal


class Analysis:
    """The model of `Imputations.pool`, checked on the completed data set that some donors give.

    `imputer` describes the data of the imputation model, whose arguments are `own_model`.
    """

    def __init__(
        self, grid: VisitGrid, imputer: DataDescription, own_model: dict[str, Any], given: dict[str, Any], donors: Array
    ) -> None:
        _check_keywords(given, grid)
        fit_names = inspect.signature(WeightedScoresOrdinal.fit).parameters
        self._grid, self._imputer = grid, imputer
        self._for_fit = {name: value for name, value in given.items() if name in fit_names}
        self._arguments = self._model_arguments(own_model, {k: v for k, v in given.items() if k not in fit_names})
        self._subset = self._arguments.get("subset")
        if np.any(grid.late):
            self._arguments["subset"] = self._rows_asked_for
        self._first = self._read(donors).setup
        sample, description = self._first.data.sample, self._first.outcome.description
        self._used = np.isin(np.arange(len(grid.frame)), sample.positions)
        filled_in = (grid.imputed | grid.carried) & grid.rows.complete
        if lost := int((filled_in & self._rows_asked_for(grid.filled(donors)) & ~self._used).sum()):
            raise ValueError(
                f"This model would leave out {lost} imputed row(s), in which one of its columns has no value, and so "
                "undo the imputation. Fill that column in before imputing, or leave those rows out with subset=."
            )
        self._only_response_varies = (
            (description.response, description.levels) == (grid.response, imputer.levels)
            and description.bins is None
            and self._subset is None
            and np.array_equal(self._used, (grid.y >= 0) & grid.rows.complete | grid.imputed)
            and grid.response not in description.design.variables
        )
        self.remarks = [*self._on_rows_left_out(filled_in), *self._on_other_terms(description.design)]

    def _model_arguments(self, own_model: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments of `from_formula`: those given, and the imputation's own where they still apply."""
        response, arguments = self._grid.response, own_model | {"eval_env": self._imputer.design.context}
        if given.get("formula") is not None:
            arguments |= {"nonparallel": None, "spread": None, "eval_env": None}
        elif given.get("spread") is not None:
            arguments["eval_env"] = {**caller_namespace(None), **arguments["eval_env"]}
        arguments |= given | {"formula": given.get("formula") or own_model["formula"]}
        parsed = read_formula(arguments["formula"], self._grid.frame, caller_namespace(arguments["eval_env"]))
        if response not in parsed.uses[parsed.response]:
            raise ValueError(
                f"Only {response!r} was imputed, so the response must be computed from it in the formula, as in "
                f"I({response} >= 4). {parsed.response} is not."
            )
        if getattr(syntax(parsed.response), "id", None) != response:
            arguments["levels"] = given.get("levels")
        return arguments

    def _rows_asked_for(self, frame: pd.DataFrame) -> Array:
        """Return a mask of the subset, without any rows after the study's last visit."""
        positions = subset_positions(frame, self._subset)
        return np.asarray(np.isin(np.arange(len(frame)), positions) & ~np.asarray(self._grid.late))

    def _read(self, donors: Array) -> WeightedScoresOrdinal:
        return WeightedScoresOrdinal.from_formula(data=self._grid.filled(donors), **self._arguments)

    def _swapped(self, donors: Array) -> WeightedScoresOrdinal:
        """Return the first model with other imputed values, which saves reading the formula again."""
        grid, first, sample = self._grid, self._first, self._first.data.sample
        codes, filled = grid.y.copy(), take(grid.filled_response(donors), sample.positions)
        codes[grid.imputed] = grid.y[donors]
        other = replace(sample, y=codes[sample.positions], variables=sample.variables | {grid.response: filled})
        data = ModelSetup.of(first.outcome, other, first.cov_struct, Notes(quiet=True)).data
        return WeightedScoresOrdinal.from_setup(replace(first, stored_data=data))

    def fit(self, donors: Array) -> Any:
        return (self._swapped if self._only_response_varies else self._read)(donors).fit(**self._for_fit)

    def _on_rows_left_out(self, filled_in: Array) -> list[str]:
        """Count the imputed rows that the fits use, and warn if the subset singles them out.

        It does if it keeps none; or if, of the subjects and visits that it keeps, it drops all that were imputed, or
        twice the share that it drops of the observed rows.
        """
        grid, used, n_late = self._grid, self._used, np.sum(self._grid.late)
        remarks = [f"The fits leave out {n_late} row(s) after the study's last visit."] if n_late else []
        count = f"The fits use {used[filled_in].sum()} of the {filled_in.sum()} responses that were filled in"
        among = np.isin(grid.group, grid.group[used]) & np.isin(grid.visit, grid.visit[used]) & grid.rows.complete
        kinds = among & filled_in, among & ~filled_in
        imputed, observed = ((rows & ~used).sum() / max(rows.sum(), 1) for rows in kinds)  # the shares dropped
        if kinds[0].any() and not imputed and observed:
            remarks.append("Of the same subjects and visits, the subset drops observed rows but no imputed one.")
        if used[filled_in].all():
            return remarks
        if used[filled_in].any() and imputed < 1 and imputed <= 2 * observed:
            return [*remarks, f"{count}."]
        message = (
            f"{count}: the subset drops those rather than the observed ones, which undoes the imputation. A column "
            "that varies over the visits is empty in added rows. Choose the subset by subject or by visit."
        )
        warn(message, ValueWarning)
        return [f"WARNING: {message}", *remarks]

    def _on_other_terms(self, design: Design) -> list[str]:
        known = [self._imputer.design.variables_of(term) for term in self._imputer.design.terms]
        others = [term for term in design.terms if not any(design.variables_of(term) <= each for each in known)]
        if not others or not self._grid.imputed.any():
            return []
        return [f"The imputation did not use {listing(others)}, so its own effect is biased towards none."]


def _check_keywords(keywords: dict[str, Any], grid: VisitGrid) -> None:
    """Refuse other data, and values or labels for the input's rows where rows were added to those."""
    if "data" in keywords:
        raise ValueError("pool fits the completed data. Leave out data=, or fit your own models to frames().")
    for name in "subset", "replicates", *ROLES:
        given: Any = keywords.get(name)
        given = getattr(given, "weights", None) if name == "replicates" else given
        is_names = name != "subset" and isinstance(given, list | tuple) and all(map(grid.frame.__contains__, given))
        if grid.n_added and pd.api.types.is_list_like(given) and not is_names and len(given) != len(grid.frame):
            raise ValueError(
                f"{grid.n_added} rows were added for missed visits, and {name} does not cover them. Give "
                + ("a function, as in subset=lambda d: d['site'] == 1." if name == "subset" else "a column's name.")
            )
