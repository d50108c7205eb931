"""The criteria of the candidates of a selection. They need only steps 1 and 2 of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._core.arrays import Array
from .._core.criteria.penalty import Penalty, cl1_penalty, is_observed
from .._core.criteria.robust import robust_fit
from .._core.criteria.tables import FittedCopula
from .._core.equations.independence import IndependenceFit
from .._core.fit import FirstPass, first_pass
from .._core.workers import Workers, working
from .._input.formula.read import Formula
from .._input.from_frame import formula_sample
from .._input.messages import Notes, without_rows
from .._input.response import Reader
from .._input.roles import RoleColumns
from .._input.sample import DataDescription, Sample, SampleBuilder
from .._input.spec import ModelSpec
from .._outcomes import Outcome
from ..cov_struct import LatentCovStruct
from .diagnosis import Diagnosis
from .setup import ModelSetup


@dataclass(frozen=True)
class Candidate:
    """One model of a selection, and what its evaluation found."""

    formula: str
    variant: dict[str, Any]  # its link or family, by the model's keyword
    structure: int  # among those of the search
    loglike: float = np.nan  # these two are those of the search's criteria
    penalty: Penalty | None = None
    refined: bool = False  # whether its CL1 penalty is computed to full precision
    unpenalised: bool = False  # whether it has slopes that single clusters determine
    warnings: str = ""
    error: str = ""


@dataclass(frozen=True)
class Reading:
    """A formula, read on the rows that are complete for it."""

    formula: Formula
    description: DataDescription
    positions: Array
    sample: Sample | None  # None if the formula must be read again, to save memory or to repeat its warnings
    nonparallel: list[str] | bool | None = None  # the terms of that option which this formula has


@dataclass(frozen=True)
class Search:
    """What all candidates share."""

    reader: Reader  # these two are the model's
    outcome_of: Callable[..., Outcome]
    roles: RoleColumns
    spec: ModelSpec
    robust: bool  # whether the criteria are the robust ones, or CL1
    threads: int | None
    structures: tuple[LatentCovStruct, ...] = ()
    rows: Array | None = None  # the positions that are complete for every formula

    def read(self, formula: Formula, notes: Notes, earlier: dict[str, SampleBuilder] | None = None) -> Reading:
        description, sample = formula_sample(
            formula, self.roles, self.spec, notes, within=self.rows, reader=self.reader, earlier=earlier
        )
        if self.rows is not None and len(sample.positions) < len(self.rows):
            raise ValueError("A term has no value in some of the common rows. Compute it as a column beforehand.")
        return Reading(formula, description, sample.positions, sample)

    def outcome(self, reading: Reading, candidate: Candidate, notes: Notes) -> tuple[Outcome, Sample]:
        """Return a candidate's outcome and sample on the common rows. The formula is read again only if need be."""
        spec = replace(self.spec, nonparallel=reading.nonparallel, **candidate.variant)
        if reading.sample is None or (self.rows is not None and len(reading.positions) > len(self.rows)):
            reading = self.read(reading.formula, notes)
        assert reading.sample is not None
        return self.outcome_of(reading.description, reading.sample, spec, notes), reading.sample


def evaluate(search: Search, job: tuple[Reading, list[Candidate]]) -> list[Candidate]:
    """Return the candidates with their criteria. They differ only in structure, so they share the design and step 1."""
    (reading, candidates), shared = job, Notes(quiet=True)
    try:
        outcome, sample = search.outcome(reading, candidates[0], shared)
    except ValueError as error:
        return [replace(candidate, error=str(error)) for candidate in candidates]
    found, first, unpenalised = [], None, False
    with working(search.threads) as workers:
        for candidate in candidates:
            notes = Notes(quiet=True)
            try:
                setup = ModelSetup.of(outcome, sample, search.structures[candidate.structure], notes)
                setup, steps = _first_steps(setup, first, notes, workers)
                problem = setup.data.problem
                latent = steps.pairwise.latent(problem.dependence)
                copula = FittedCopula(problem.margin, problem.panel, latent, steps.params)
                if first is None and (search.robust or is_observed(problem.panel)):
                    unpenalised = _has_free_slopes(setup, copula.margin_scores, shared)
                first = steps.independence
                loglike, penalty = _criteria(copula, steps, search.robust, candidate.refined, workers)
            except Exception as error:  # a user's structure can raise anything
                reason = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                found.append(replace(candidate, error=reason or type(error).__name__))
            else:
                judged = replace(candidate, loglike=loglike, penalty=penalty, unpenalised=unpenalised)
                found.append(replace(judged, warnings=" ".join(map(without_rows, shared.messages + notes.messages))))
    return found


def _first_steps(
    setup: ModelSetup, first: IndependenceFit | None, notes: Notes, workers: Workers
) -> tuple[ModelSetup, FirstPass]:
    """Return the setup that steps 1 and 2 solved, and their estimates. Raise a ValueError if they failed."""
    problem = setup.data.problem
    steps = first_pass(problem, workers, first)
    first, pairwise, setup = steps.independence, steps.pairwise, setup.with_n_params(len(steps.params))
    diagnosis = Diagnosis(setup, notes)
    if setup.is_on_bound:
        setup.outcome.check_estimates(setup.data.problem.margin, [], notes)
    diagnosis.independence(first)
    if not first.converged:
        raise ValueError(notes.messages[-1])
    diagnosis.pairwise(pairwise)
    if not pairwise.converged:
        raise ValueError(" ".join(notes.messages))
    return setup, steps


def _has_free_slopes(setup: ModelSetup, scores: Array, notes: Notes) -> bool:
    """Tell, with a note, whether single clusters determine some slopes. A penalty found from clusters misses those."""
    if slopes := Diagnosis(setup, notes).unvarying(scores, np.eye(scores.shape[1])):
        notes.add(
            f"The criterion has no penalty for slopes that single clusters determine, such as {slopes}, so it flatters "
            "this model.",
            EstimationWarning,
        )
    return bool(slopes)


def _criteria(
    copula: FittedCopula, steps: FirstPass, robust: bool, precise: bool, workers: Workers
) -> tuple[float, Penalty]:
    """Return the log-likelihood and the penalty."""
    if not robust:
        model = copula.margin, copula.panel, copula.latent, copula.params
        return steps.pairwise.loglike, cl1_penalty(*model, workers, precise)
    return robust_fit(copula, steps.likelihood, workers)
