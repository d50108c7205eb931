"""The criteria of the candidates of a selection. They need the first two steps of a fit, and no weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.criteria.penalty import Penalty, cl1_penalty
from .._core.equations.independence import IndependenceFit
from .._core.fit import first_pass
from .._core.workers import Workers, working
from .._input.formula.read import Formula
from .._input.from_frame import formula_sample
from .._input.messages import Notes
from .._input.response import Reader
from .._input.roles import RoleColumns
from .._input.sample import DataDescription, Sample
from .._outcomes import Outcome
from ..cov_struct import LatentCovStruct
from .diagnosis import Diagnosis
from .setup import ModelSetup


@dataclass(frozen=True)
class Candidate:
    formula: str
    variant: dict[str, str]  # its link or family, by the model's keyword
    structure: int  # among those of the search
    llf_pairwise: float = np.nan
    penalty: Penalty | None = None
    refined: bool = False
    warnings: str = ""
    error: str = ""


@dataclass(frozen=True)
class Search:
    """What all candidates share."""

    reader: Reader  # these two are the model's
    read_outcome: Callable[..., Outcome]
    roles: RoleColumns
    levels: Any
    options: dict[str, Any]  # further keywords of the model
    threads: int | None
    structures: tuple[LatentCovStruct, ...] = ()
    rows: Array | None = None  # the positions that are complete for every formula

    def sample(self, formula: Formula, notes: Notes) -> tuple[DataDescription, Sample]:
        description, sample = formula_sample(
            formula, self.roles, self.levels, "drop", notes, within=self.rows, reader=self.reader
        )
        if self.rows is not None and len(sample.positions) < len(self.rows):
            raise ValueError("A term has no value in some of the common rows. Compute it as a column beforehand.")
        return description, sample

    def outcome(self, formula: Formula, candidate: Candidate, notes: Notes) -> tuple[Outcome, Sample]:
        description, sample = self.sample(formula, notes)
        return self.read_outcome(description, sample, notes, **candidate.variant, **self.options), sample


def evaluate(search: Search, job: tuple[Formula, list[Candidate]]) -> list[Candidate]:
    """Candidates that differ in their structure alone, and so share the design and the first step."""
    (formula, candidates), shared = job, Notes(quiet=True)
    try:
        outcome, sample = search.outcome(formula, candidates[0], shared)
    except ValueError as error:
        return [replace(candidate, error=str(error)) for candidate in candidates]
    found, first = [], None
    with working(search.threads) as workers:
        for candidate in candidates:
            notes = Notes(quiet=True)
            try:
                setup = ModelSetup.of(outcome, sample, search.structures[candidate.structure], notes)
                first, llf_pairwise, penalty = _criteria(setup, first, candidate.refined, notes, workers)
            except Exception as error:  # a user's structure can raise anything
                reason = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                found.append(replace(candidate, error=reason or type(error).__name__))
            else:
                warnings = " ".join(shared.messages + notes.messages)
                found.append(replace(candidate, llf_pairwise=llf_pairwise, penalty=penalty, warnings=warnings))
    return found


def _criteria(
    setup: ModelSetup, first: IndependenceFit | None, precise: bool, notes: Notes, workers: Workers
) -> tuple[IndependenceFit, float, Penalty]:
    steps = first_pass(setup.data.problem, workers, first)
    first, pairwise, setup = steps.independence, steps.pairwise, setup.with_n_params(len(steps.params))
    problem, diagnosis = setup.data.problem, Diagnosis(setup, notes)
    if setup.is_on_bound:
        setup.outcome.check_estimates(problem.margin, [], notes)
    diagnosis.independence(first)
    if not first.converged:
        raise ValueError(notes.messages[-1])
    diagnosis.pairwise(pairwise)
    if not pairwise.converged:
        raise ValueError(" ".join(notes.messages))
    latent = pairwise.latent(problem.dependence)
    return first, pairwise.loglike, cl1_penalty(problem.margin, problem.panel, latent, first.params, workers, precise)
