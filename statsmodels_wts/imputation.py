"""Multiple imputation from the working model, under several assumptions about the subjects who left."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning, ValueWarning

from ._core.arrays import Array
from ._core.fit import first_pass
from ._core.imputation import Draws, categories, run_chain
from ._core.scaling import Scaling, standardised_design
from ._core.workers import progress_bar, working
from ._fit.diagnosis import Diagnosis
from ._fit.setup import ModelSetup
from ._input import options
from ._input.columns import take
from ._input.formula.design import Design
from ._input.formula.expression import syntax
from ._input.formula.read import caller_namespace, read_formula
from ._input.from_frame import formula_sample, read_roles
from ._input.messages import Notes, listing, warn, without_rows
from ._input.roles import ROLES
from ._input.sampling.groups import arrange, encode_groups
from ._input.sampling.visit_grid import ORDINAL_ONLY, VisitGrid, complete_grid, read_ordinal, response_column
from ._outcomes.ordinal import Ordinal
from .cov_struct import read_cov_struct
from .model import WeightedScoresOrdinal
from .pooling import PooledResults, pool_with_remarks
from .post.contrasts import Contrast
from .post.display.drawing import informative_rows
from .report import plots
from .report.tables import Report, Summarised, Table, frame_table
from .results import record_of

SLOW = 0.3  # a correlation between successive imputations above this gets a warning


@options.takes_data_second
@options.checks_keywords
def impute(
    formula: str,
    groups: Any,
    data: Any,
    *,
    time: Any,
    m: int = 50,
    link: Any = "logit",
    cov_struct: Any = "unstructured",
    levels: Sequence[Any] | None = None,
    nonparallel: str | Sequence[str] | bool | None = None,
    thin: int = 5,
    seed: Any = None,
    progress: bool | None = None,
    eval_env: Any = None,
) -> "Imputations":
    """Impute the missing values of an ordinal or binary response, from the model and each subject's other visits.

    Parameters
    ----------
    formula : str
        The imputation model, with a column on the left. It should hold every term of the later analysis.
    groups : str, list of str or array_like
        Each row's subject.
    data : DataFrame
        In long form. A missed visit needs no row if each covariate is constant within subjects or within visits.
    time : str or array_like
        Each row's planned visit. Every subject is imputed at every visit.
    m : int
        The number of imputations.
    link, cov_struct, levels, nonparallel, eval_env
        As for `WeightedScoresOrdinal.from_formula`.
    thin : int
        The rounds of the chain for each imputation. A warning says when it needs more.
    seed : int or numpy.random.Generator, optional
        Makes the imputations repeatable.
    progress : bool, optional
        Whether to show progress bars, here and when pooling. By default one appears after two seconds.

    Returns
    -------
    Imputations
        The random draws, from which come the completed frames and the pooled fits under any assumption.
    """
    m, thin, rng = options.count("m", m, 2), options.count("thin", thin), np.random.default_rng(seed)
    if "log" in (str(link).lower(), type(link).__name__.lower()):
        raise ValueError(f"The log link is for counts. {ORDINAL_ONLY}")
    frame, roles = read_roles({"groups": groups, "data": data, "time": time})
    parsed, notes = read_formula(formula, frame, caller_namespace(eval_env)), Notes()
    response = response_column(parsed, frame)
    if not isinstance(data, pd.DataFrame) and frame[response].dtype == object:  # as polars' integers with gaps are
        roles = replace(roles, frame=frame.assign(**{response: frame[response].convert_dtypes()}))
    description, sample = formula_sample(parsed, roles, levels, "drop", notes, reader=read_ordinal)
    grid = complete_grid(roles, response, description, sample)
    outcome = Ordinal.read(description, link, nonparallel)
    setup = ModelSetup.of(outcome, sample, read_cov_struct(cov_struct), notes)
    if left_out := len(grid.frame) - int(grid.rows.complete.sum()):
        notes.add(
            f"{left_out} row(s) have a missing covariate, id or time. They are neither used nor imputed, which leaves "
            f"{int((grid.missing & ~grid.rows.complete).sum())} response(s) missing. Fill in those columns first.",
            ValueWarning,
        )
    draws = None
    if grid.imputed.any():
        draws = _draw(setup, grid, m, thin, rng, progress)
        _note_draws(draws, outcome, grid, thin, notes)
    own_model = {"formula": formula, "link": link, "cov_struct": setup.cov_struct, "levels": levels, **grid.roles}
    own_model["nonparallel"] = nonparallel
    return Imputations(m, tuple(notes.messages), outcome, grid, draws, own_model, progress)


def _draw(setup: ModelSetup, grid: VisitGrid, m: int, thin: int, rng: Any, progress: bool | None) -> Draws:
    """Run the chain from the fit to the observed rows. Return its draws in the user's parameters and order of rows."""
    observed, outcome, failure = setup.data, setup.outcome, Notes(quiet=True)
    assert isinstance(outcome, Ordinal)
    with working() as workers:
        start = first_pass(observed.problem, workers)
    Diagnosis(setup, failure).independence(start.independence)
    if failure.messages:
        raise ValueError(f"Nothing can be imputed from this model. {failure.messages[0]}")

    used = grid.rows.complete
    group = encode_groups([pd.Series(grid.group[used])], Notes(quiet=True))[0]
    order, panel = arrange(group, grid.visit[used], observed.problem.panel.times, [])
    x, missing = grid.rows.x[order], grid.missing[used][order]
    common, by_cut, to_original = standardised_design(x, Scaling.of(x), outcome.by_cut, outcome.n_cuts)
    y, offset = grid.y[used][order], np.zeros(len(x))
    margin = replace(outcome.plain_margin(observed.sample), x=common, w=by_cut, offset=offset, y=y)
    params = np.linalg.solve(to_original, observed.to_original @ start.params)
    start = replace(start, independence=replace(start.independence, params=params))
    draws = run_chain(replace(observed.problem, margin=margin, panel=panel), missing, start, m, thin, rng, progress)
    return replace(draws, params=draws.params @ to_original.T, normals=draws.normals[:, np.argsort(order[missing])])


def _note_draws(draws: Draws, outcome: Ordinal, grid: VisitGrid, thin: int, notes: Notes) -> None:
    x = grid.rows.x[grid.missing[grid.rows.complete]]
    if outcome.predictor(x, np.zeros(len(x))).crossing(draws.params.mean(axis=0)).any():
        notes.add(
            "The cumulative probability curves cross in some imputed rows, where they were put in order. Make fewer "
            "terms nonparallel, or merge rare categories.",
            SpecificationWarning,
        )
    if draws.persistence**thin > SLOW:
        notes.add(
            f"The chain mixes slowly: successive imputations correlate by about {draws.persistence**thin:.2f}, so "
            f"pooled intervals may be too narrow. Pass thin={int(np.ceil(np.log(0.1) / np.log(draws.persistence)))} "
            "or more, or use fewer terms or a simpler cov_struct where few subjects were seen.",
            ConvergenceWarning,
        )
    if draws.failures > draws.rounds / 10:
        notes.add(
            f"{draws.failures} refits failed in {draws.rounds} rounds and were drawn again, so the imputations may "
            "vary too little. Use fewer terms, or merge rare categories.",
            ConvergenceWarning,
        )


@dataclass(repr=False, eq=False)
class Imputations(Summarised):
    """What `impute` returns. All assumptions share its random draws, so their results differ by the assumption alone.

    Attributes
    ----------
    n_imputations : int
        The number of completed data sets.
    notes : tuple of str
        The warnings about the data and the chain, which its summary and those of its pools repeat.
    """

    n_imputations: int
    notes: tuple[str, ...]
    _outcome: Ordinal
    _grid: VisitGrid
    _draws: Draws | None  # None if nothing had to be imputed
    _own_model: dict[str, Any]  # the arguments of `from_formula`
    _progress: bool | None

    @options.checks_keywords
    def frames(self, *, reference: Any = None, delta: float = 0, where: Any = None) -> list[pd.DataFrame]:
        """Give the completed data sets. By default the responses are taken as missing at random.

        `reference` and `delta` act on the visits after a subject's last response. Earlier gaps stay missing at random.

        Parameters
        ----------
        reference : dict, optional
            Jump to reference: impute as if these covariates had these values, as in ``{"arm": "placebo"}``.
        delta : float
            Added to ``x'beta``. Under the logit link it multiplies the odds of a higher category by ``exp(delta)``.
        where : dict, optional
            The rows that get `delta`: a value, or a list of values, for each of some columns. By default all. It does
            not limit `reference`.

        Returns
        -------
        list of pandas DataFrame
            The input with its response filled in, followed by the rows added for missed visits.
        """
        return [self._grid.filled(y) for y in self._responses(reference, [delta], where)[0]]

    def pool(
        self, formula: str | None = None, *, reference: Any = None, delta: float = 0, where: Any = None, **keywords: Any
    ) -> PooledResults:
        """Fit a model to each completed data set, and pool the fits.

        Parameters
        ----------
        formula : str, optional
            By default the imputation's own model. Another formula keeps its link and `cov_struct`, but not its
            `nonparallel`. The response may be derived from the imputed one, as in ``"I(y >= 4) ~ arm"``.
        reference, delta, where
            The assumption, as for `frames`.
        **keywords
            Those of `WeightedScoresOrdinal.from_formula` and of its ``fit``, such as ``cluster`` or ``cov_type``.

        Returns
        -------
        PooledResults
            Its reports state the assumption.
        """
        responses = self._responses(reference, [delta], where)[0]
        remarks = self._remarks(reference, f"{float(delta):g}" if delta else "", where)
        return self._pooled(next(self._fits(formula, [responses], keywords)), remarks)

    def tipping_point(
        self, variable: Any, deltas: Sequence[float], *, where: Any = None, reference: Any = None, **keywords: Any
    ) -> "TippingPoint":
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
            Those of ``contrast``, such as ``at`` and ``scale``; and for another analysis those of `pool`, such as
            ``formula``, ``cluster`` and ``cov_type``.

        Returns
        -------
        TippingPoint
            The contrasts, as a table or a plot.
        """
        if np.ndim(deltas) != 1 or not 0 < len(deltas) == len(set(deltas)):
            raise ValueError(f"deltas must be a list of different numbers, such as [0, -0.5, -1], not {deltas!r}.")
        contrasts, converged, remarks = {}, True, self._remarks(reference, "delta", where)
        asked = inspect.signature(PooledResults.contrast).parameters
        analysis = {name: keywords.pop(name) for name in list(keywords) if name not in asked}
        found = self._fits(analysis.pop("formula", None), self._responses(reference, deltas, where), analysis)
        for delta, fits in zip(deltas, found, strict=True):
            pooled = self._pooled(fits, remarks)
            contrasts[float(delta)], converged = pooled.contrast(variable, **keywords), converged and pooled.converged
        return TippingPoint(contrasts, converged)

    def _responses(self, reference: Any, deltas: Sequence[Any], where: Any) -> list[Array]:
        """Return for each delta the categories of the imputed rows, (m, imputed rows)."""
        grid, draws = self._grid, self._draws
        for delta in deltas:
            if np.ndim(delta) or np.asarray(delta).dtype.kind not in "iuf" or not np.isfinite(delta):
                raise ValueError(f"delta must be a finite number, not {delta!r}. For several, use tipping_point.")
        x, shifted = grid.rows.x, grid.matching(where, "where")
        if reference is not None:
            x = np.where(grid.after_last()[grid.rows.complete, None], self._at_reference(reference), x)
        if draws is None:
            return [np.zeros((self.n_imputations, 0), dtype=int) for _ in deltas]
        if where and not any(deltas) and reference is not None:
            warn("where picks the rows that get delta, and does not limit reference. Leave it out.", ValueWarning)
        if any(deltas):
            if where and (empty := grid.left_empty(where)):
                warn(
                    f"where uses {listing(empty)}, which is empty at some visits after a subject's last response, so "
                    "those get no delta. Give all of a subject's rows the value.",
                    ValueWarning,
                )
            shifted = shifted & grid.after_last()
            if not shifted[grid.imputed].any():
                among = f" matches where={where!r}" if where else " was imputed"
                warn(f"delta changes nothing, since no visit after a subject's last response{among}.", ValueWarning)
        x, kept = x[grid.imputed[grid.rows.complete]], list(zip(draws.params, draws.normals, strict=True))
        predictors = [self._outcome.predictor(x, float(delta) * shifted[grid.imputed]) for delta in deltas]
        return [np.array([categories(predictor, *draw) for draw in kept]) for predictor in predictors]

    def _at_reference(self, reference: Any) -> Array:
        """Return the design with the covariates of `reference` set, after checking that some rows have those values."""
        grid = self._grid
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

    def _fits(self, formula: str | None, responses: list[Array], keywords: dict[str, Any]) -> Iterator[list[Any]]:
        """Yield the m fits for each set of responses. The formula is read once, if its response is the imputed one."""
        grid, fit_names = self._grid, inspect.signature(WeightedScoresOrdinal.fit).parameters
        _check_analysis(keywords, grid)
        for_fit = {name: value for name, value in keywords.items() if name in fit_names}
        another: dict[str, Any] = {"eval_env": self._outcome.description.design.context}
        if formula is not None:
            another = {"formula": formula, "nonparallel": None, "eval_env": None}
        arguments = self._own_model | another | {name: value for name, value in keywords.items() if name not in for_fit}
        parsed = read_formula(arguments["formula"], grid.frame, caller_namespace(arguments["eval_env"]))
        if grid.response not in parsed.uses[parsed.response]:
            raise ValueError(
                f"Only {grid.response!r} was imputed, so the response must be computed from it in the formula, as in "
                f"I({grid.response} >= 4). {parsed.response} is not."
            )
        if getattr(syntax(parsed.response), "id", None) != grid.response:
            arguments["levels"] = keywords.get("levels")

        def read(y: Array) -> WeightedScoresOrdinal:
            return WeightedScoresOrdinal.from_formula(data=grid.filled(y), **arguments)

        def swapped(y: Array) -> WeightedScoresOrdinal:
            """Return the first model with other imputed values."""
            codes, filled = grid.y.copy(), take(grid.filled_response(y), sample.positions)
            codes[grid.imputed] = y
            other = replace(sample, y=codes[sample.positions], variables=sample.variables | {grid.response: filled})
            data = ModelSetup.of(first.outcome, other, first.cov_struct, Notes(quiet=True)).data
            return WeightedScoresOrdinal.from_setup(replace(first, stored_data=data))

        first, asked = read(responses[0][0]).setup, read_roles({"data": grid.frame, **arguments})[1].positions
        sample, description = first.data.sample, first.outcome.description
        if lost := int(grid.imputed[np.setdiff1d(asked, sample.positions)].sum()):
            raise ValueError(
                f"This model would leave out {lost} imputed row(s), in which one of its columns has no value, and so "
                "undo the imputation. Fill that column in before imputing, or leave those rows out with subset=."
            )
        only_response_varies = (
            (description.response, description.levels) == (grid.response, self._outcome.description.levels)
            and np.array_equal(sample.positions, np.flatnonzero(grid.rows.complete))
            and grid.response not in description.design.variables
        )
        model = swapped if only_response_varies else read
        for number, ys in enumerate(responses, 1):
            stage = "Fitting" if len(responses) == 1 else f"Delta {number} of {len(responses)}"
            yield [model(y).fit(**for_fit) for y in progress_bar(ys, len(ys), self._progress, stage)]

    def _pooled(self, fits: list[Any], remarks: list[str]) -> PooledResults:
        """Pool the fits with the remarks, less the warnings about the data that the fits repeat by themselves."""
        record, known = record_of(fits[0]), _variables_of_terms(self._outcome.description.design).values()
        repeated = [f"WARNING: {without_rows(note)}" for note in record.notes]
        remarks = [remark for remark in remarks if remark not in repeated]
        terms = _variables_of_terms(record.description.design)
        others = [name for name, used in terms.items() if not any(used <= each for each in known)]
        if others and self._draws is not None:
            remarks.append(f"The imputation did not use {listing(others)}, so its own effect is biased towards none.")
        return pool_with_remarks(fits, remarks)

    def _remarks(self, reference: Any, delta: str, where: Any) -> list[str]:
        """Return the warnings, and the assumption in words."""
        grid, remarks = self._grid, [f"WARNING: {without_rows(note)}" for note in self.notes]
        if self._draws is None:
            return [*remarks, "No response had to be imputed, so every completed data set is the data as given."]
        source = f"{grid.imputed.sum()} responses were imputed from {self._own_model['formula']}"
        if not reference and not delta:
            return [*remarks, f"{source}, as missing at random."]
        remarks.append(f"{source}. Gaps before a subject's last response are missing at random.")
        after = grid.after_last()
        if reference:
            remarks.append(
                f"Jump to reference: the {after[grid.imputed].sum()} visits after a subject's last response are "
                f"imputed as if {_in_words(reference)}. Rubin's intervals tend to be too wide under this assumption."
            )
        if delta:
            count = (after & grid.matching(where, "where"))[grid.imputed].sum()
            remarks.append(
                f"Shift: {delta} is added to x'b in the {count} visits after a subject's last response"
                + (f" that have {_in_words(where)}." if where else ".")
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
        counts = {"observed": ~grid.missing, "imputed": grid.imputed}
        if grid.visits.kind != "label":
            counts["of which after the last response"] = grid.imputed & grid.after_last()
        table = pd.DataFrame(counts)[grid.visit >= 0].groupby(grid.visit[grid.visit >= 0]).sum()
        tables = [Table(facts, None, "lrlr"), frame_table(table.set_axis(grid.visits.labels.rename("visit")))]
        return Report("Multiple Imputation", tables, self._remarks(None, "", None))


def _variables_of_terms(design: Design) -> dict[str, set[str]]:
    return {term: {name for name in design.variables if term in design.terms_using(name)} for term in design.terms}


def _check_analysis(keywords: dict[str, Any], grid: VisitGrid) -> None:
    """Refuse other data, and values or labels for the input's rows where rows were added to those."""
    if "data" in keywords:
        raise ValueError("pool fits the completed data. Leave out data=, or fit your own models to frames().")
    for name in "subset", *ROLES:
        given: Any = keywords.get(name)
        is_names = name != "subset" and isinstance(given, list | tuple) and all(map(grid.frame.__contains__, given))
        if grid.n_added and pd.api.types.is_list_like(given) and not is_names and len(given) != len(grid.frame):
            raise ValueError(
                f"{grid.n_added} rows were added for missed visits, and {name} does not cover them. Give "
                + ("a function, as in subset=lambda d: d['site'] == 1." if name == "subset" else "a column's name.")
            )


def _in_words(values: Mapping[str, Any]) -> str:
    return " and ".join(f"{name} = {value}" for name, value in values.items())


class TippingPoint(Summarised):
    """A pooled contrast at each of several deltas. Its rows run over ``delta``, and then as those of the contrast."""

    def __init__(self, contrasts: dict[float, Contrast], converged: bool) -> None:
        self._contrasts, self._converged = contrasts, converged
        self._first = next(iter(contrasts.values()))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``, at the level ``1 - alpha``."""
        return pd.concat({delta: each.summary_frame(alpha) for delta, each in self._contrasts.items()}, names=["delta"])

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that says between which deltas a test at the level `alpha` changes."""
        frame, null = self.summary_frame(alpha), self._first.null
        sides = np.where(frame["estimate"] > null, f"significantly above {null:g}", f"significantly below {null:g}")
        verdicts = np.where(frame["pvalue"] < alpha, sides, "not significant").reshape(len(self._contrasts), -1)
        deltas, rows = np.array(list(self._contrasts)), frame.index.droplevel(0).to_frame(index=False)
        order, notes = np.argsort(deltas if deltas[0] < deltas[-1] else -deltas), []
        for row, verdict in zip(rows.to_dict("records"), verdicts[order].T, strict=False):
            changes = [
                f"between delta = {deltas[order[i]]:g} and {deltas[order[i + 1]]:g}, from {verdict[i]} to "
                f"{verdict[i + 1]}"
                for i in np.flatnonzero(verdict[1:] != verdict[:-1])
            ]
            found = f"changes {', and '.join(changes)}" if changes else f"is the same at every delta: {verdict[0]}"
            name = ", ".join(str(value) if key == "contrast" else f"{key} = {value}" for key, value in row.items())
            notes.append(f"{name}: at the {100 * alpha:g}% level, the conclusion {found}.")
        for contrast in self._contrasts.values():
            notes += (contrast.summary(alpha).extra_txt or "").splitlines()
        table = frame_table(frame, {"pvalue": "%.4f"})
        return Report(f"Tipping Point: {self._first.label}", [table], list(dict.fromkeys(notes)))

    @options.checks_keywords
    def plot(self, ax: Any = None, *, alpha: float = 0.05, label: str | None = None) -> Any:
        """Plot the estimates and intervals along delta, and return the figure. `label` names this analysis on `ax`."""
        frame, axis = informative_rows(self.summary_frame(alpha), self._first.label)
        axis, alert = f"{axis}, with {100 * (1 - alpha):g}% interval", "" if self._converged else "NOT CONVERGED"
        return plots.curves(frame, axis, "delta", ax, alert, self._first.null, self._first.is_ratio, name=label)
