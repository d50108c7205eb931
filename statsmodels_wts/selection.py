"""Choosing covariates, correlation structure and link by the CL1 criteria."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from ._core.arrays import Array
from ._core.criteria.penalty import cl1_penalty
from ._core.fit import first_pass
from ._core.workers import working
from ._diagnosis import Diagnosis
from ._input import options
from ._input.formula import Formula, caller_namespace, read_formula
from ._input.from_frame import formula_sample, read_layout
from ._input.messages import Notes, listing, warn
from ._input.sample import Description, Layout, Sample
from ._jobs import run_jobs
from ._outcomes.ordinal import Ordinal
from ._setup import Setup
from .cov_struct import LatentCovStruct, read_cov_struct
from .model import WeightedScoresOrdinal
from .post.ranking import Selection, rank


@dataclass(frozen=True)
class _Search:
    """What all candidates share."""

    layout: Layout
    levels: Any
    structures: list[LatentCovStruct]
    threads: int | None
    rows: Array | None = None

    def sample(self, formula: Formula, notes: Notes) -> tuple[Description, Sample]:
        return formula_sample(formula, self.layout, self.levels, "drop", notes, self.rows)


@options.takes_data_second
@options.checks_keywords
def select(
    formulas: str | Sequence[str],
    groups: Any,
    data: Any,
    *,
    time: Any = None,
    cov_structs: Any = ("exchangeable", "ar1", "unstructured"),
    links: Any = ("logit",),
    criterion: str = "cl1bic",
    levels: Sequence[Any] | None = None,
    offset: Any = None,
    subset: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    eval_env: Any = None,
) -> Selection:
    """Rank every combination of formula, correlation structure and link by a CL1 criterion.

    All candidates use the same rows: those that are complete for every formula. P-values and intervals of a model
    that was chosen on the same data are optimistic.

    Parameters
    ----------
    formulas : str or list of str
        Formulas with the same response. `all_subsets` makes such a list.
    groups, data, time, levels, offset, subset, eval_env
        As for `WeightedScoresOrdinal.from_formula`.
    cov_structs : sequence
        Correlation structures, by name or as objects.
    links : sequence
        Links.
    criterion : {"cl1bic", "cl1aic"}
        The one to sort by.
    n_jobs : int
        Workers, as in joblib. The table is the same for every value.
    progress : bool, optional
        Show a bar: by default only once the work proves long.

    Returns
    -------
    Selection
        With ``table``, ``best`` and ``summary()``. A candidate that fails stays in the table, with its reason.
    """
    criterion = options.choice("criterion", criterion, ("cl1aic", "cl1bic"))
    texts = list(dict.fromkeys(_several("formulas", formulas)))
    structures = [read_cov_struct(given) for given in _several("cov_structs", cov_structs)]
    link_names = list(dict.fromkeys(options.read_link(given).name for given in _several("links", links)))
    frame, layout = read_layout(groups, data, subset, time, offset)
    namespace = caller_namespace(eval_env)
    search = _Search(layout, levels, structures, None if options.thread_count(n_jobs) == 1 else 1)

    usable, refused, rows = {}, {}, []
    for text in texts:
        try:
            formula = read_formula(text, frame, namespace)
            rows.append(search.sample(formula, Notes(quiet=True))[1].positions)
            usable[text] = formula
        except ValueError as error:
            refused[text] = str(error)
    if not usable:
        raise ValueError(refused[texts[0]])
    if len(responses := {formula.response for formula in usable.values()}) > 1:
        raise ValueError(
            f"The formulas have different responses, {listing(sorted(responses))}: select on each in turn."
        )
    common = reduce(partial(np.intersect1d, assume_unique=True), rows)
    if not len(common):
        raise ValueError("No rows are complete for all the formulas at once. Leave out a covariate with many gaps.")
    search = replace(search, rows=common)

    jobs = list(itertools.product(usable.values(), link_names))
    found = run_jobs(partial(_evaluate, search), jobs, n_jobs=n_jobs, progress=progress, description="Candidates")
    records = [record for batch in found for record in batch]
    for text, link in itertools.product(refused, link_names):
        records += [_record(text, link, search, number, error=refused[text]) for number in range(len(structures))]
    table = rank(pd.DataFrame(records), criterion)
    winner = table.iloc[0]
    if winner["error"]:
        raise ValueError(f"No candidate could be fitted. The first failed thus: {winner['error']}")

    notes = Notes()
    description, sample = search.sample(usable[winner["formula"]], notes)
    setup = Setup.of(Ordinal.read(description, winner["link"]), sample, structures[winner["number"]], notes)
    best = WeightedScoresOrdinal.from_setup(setup).fit()
    best.record.kept["penalty"] = winner["penalty"]
    selection = Selection(table, best, criterion, lost=max(map(len, rows)) - len(common))
    if failed := int((table["error"] != "").sum()):
        warn(
            f"{failed} of {len(table)} candidates could not be fitted; see the table's error column. The first: "
            f"{table['error'].iloc[-failed]}",
            EstimationWarning,
        )
    return selection


def _several(name: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one.")
    return values


def _record(text: str, link: str, search: _Search, number: int, **found: Any) -> dict[str, Any]:
    names = [structure.name for structure in search.structures]
    name = names[number] + (f" #{number + 1}" if names.count(names[number]) > 1 else "")
    blank = {"llf_pairwise": np.nan, "penalty": None, "n_groups": 1, "warnings": "", "error": ""}
    return {"formula": text, "cov_struct": name, "link": link, "number": number} | blank | found


def _evaluate(search: _Search, job: tuple[Formula, str]) -> list[dict[str, Any]]:
    """All structures for one formula and link: they share the design and the first stage, and need no weights."""
    formula, link = job
    record, shared = partial(_record, formula.text, link, search), Notes(quiet=True)
    with working(search.threads) as workers:
        try:
            description, sample = search.sample(formula, shared)
            if search.rows is not None and len(sample.positions) < len(search.rows):
                raise ValueError("A term has no value in some of the common rows. Compute it as a column beforehand.")
            outcome = Ordinal.read(description, link)
        except ValueError as error:
            return [record(number, error=str(error)) for number in range(len(search.structures))]

        records, first = [], None
        for number, structure in enumerate(search.structures):
            notes = Notes(quiet=True)
            try:
                setup = Setup.of(outcome, sample, structure, notes)
                problem, diagnosis = setup.data.problem, Diagnosis(setup, notes)
                first, pairwise = first_pass(problem, workers, first)
                diagnosis.independence(first)
                if not first.converged:
                    raise ValueError(notes.messages[-1])
                diagnosis.pairwise(pairwise)
                if not pairwise.converged:
                    raise ValueError(" ".join(notes.messages))
                latent = pairwise.latent(problem.dependence)
                penalty = cl1_penalty(problem.margin, problem.panel, latent, first.params, workers)
            except Exception as error:  # a user's structure can raise anything
                reason = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                records.append(record(number, error=reason or type(error).__name__))
                continue
            found = {"llf_pairwise": pairwise.loglike, "penalty": penalty, "n_groups": description.n_groups}
            records.append(record(number, warnings=" ".join(shared.messages + notes.messages), **found))
    return records
