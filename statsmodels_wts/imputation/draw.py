"""`impute`: from the user's data, through the chain, to its draws."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning, ValueWarning

from .._core.fit import first_pass
from .._core.imputation import Draws, run_chain
from .._core.workers import working
from .._fit.diagnosis import Diagnosis
from .._fit.setup import ModelSetup
from .._input import options
from .._input.columns import column
from .._input.formula.read import caller_namespace
from .._input.formula.spread import read_with_spread
from .._input.from_frame import formula_sample, read_roles
from .._input.messages import Notes
from .._input.sample import AliasedColumn
from .._input.sampling.groups import arrange, encode_groups
from .._input.sampling.schedule import Schedule
from .._input.sampling.visit_grid import VisitGrid, complete_grid
from .._input.spec import ModelSpec
from .._outcomes.ordinal import Ordinal
from ..cov_struct import read_cov_struct
from . import checks
from .donors import Donors
from .imputations import Imputations

SLOW = 0.3  # a correlation between successive imputations above this gets a warning
MOST_DRAWS = 250_000_000  # numbers that the chain keeps: 2 GB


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
    final: Any = None,
    bins: int | None = None,
    spread: Any = None,
    nonparallel: str | Sequence[str] | bool | None = None,
    thin: int = 5,
    seed: Any = None,
    progress: bool | None = None,
    eval_env: Any = None,
) -> Imputations:
    """Impute the missing values of an ordinal, binary or continuous response, from the subjects' other visits.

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
    final : label or list, optional
        An end of the scale in which subjects stay, such as death; or a list of both ends. It is carried forward,
        whether it was seen or imputed, and is never imputed before a visit in another state.
    link, cov_struct, levels, bins, spread, nonparallel, eval_env
        As for `WeightedScoresOrdinal.from_formula`. A response in bins is filled with observed values of the drawn bin.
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

    Examples
    --------
    >>> from statsmodels_wts import datasets, impute
    >>> imputed = impute("y ~ C(time) * sec", "id", datasets.load_housing(), time="time", m=5, seed=1)
    >>> imputed.pool().nobs
    1448
    """
    m, thin, rng = options.count("m", m, 2), options.count("thin", thin), np.random.default_rng(seed)
    if "log" in (str(link).lower(), type(link).__name__.lower()):
        raise ValueError(f"The log link is for counts. {checks.ORDINAL_ONLY}")
    spec = ModelSpec(groups=groups, time=time, levels=levels, bins=bins)
    frame, roles = read_roles(data, spec)
    namespace, notes = caller_namespace(eval_env), Notes()
    parsed = read_with_spread(formula, spread, frame, namespace)
    response = checks.response_column(parsed, frame)
    roles = checks.with_nullable_response(roles, response, data)
    schedule = Schedule.read(roles, column(roles.frame, response, "response"), levels, final, notes)
    schedule.note_rare_visits(notes)
    checks.refuse_unseen_arm(frame, schedule, [name for name in parsed.variables if name != response])
    planned = replace(roles, positions=np.flatnonzero(~schedule.carried & (schedule.visit <= schedule.end)))
    try:
        reader = partial(checks.read_ordinal, bins=bins)
        description, sample = formula_sample(parsed, planned, spec, notes, reader=reader)
    except AliasedColumn as error:
        checks.refuse_unseen_cell(frame, schedule, error.variables)
        raise
    schedule.responses.note_undeclared(final, schedule.end, notes)
    grid = complete_grid(roles, schedule, final, description, sample)
    outcome = Ordinal.read(description, link, nonparallel)
    setup = ModelSetup.of(outcome, sample, read_cov_struct(cov_struct), notes)
    _check_size(grid, len(outcome.names), m, thin)
    _note_left_out(grid, notes)
    draws = None
    if grid.imputed.any():
        draws = _draw(setup, grid, m, thin, rng, progress)
        _note_draws(draws, outcome, grid, thin, notes)
    own_model = {"formula": formula, "link": link, "cov_struct": setup.cov_struct, "levels": levels, **grid.roles}
    own_model |= {"bins": bins, "spread": spread, "nonparallel": nonparallel}
    return Imputations(m, tuple(notes.messages), outcome, grid, draws, own_model, progress)


def _check_size(grid: VisitGrid, n_params: int, m: int, thin: int) -> None:
    """Refuse too many imputations. Each keeps a number for each missing response, and the parameters of its rounds."""
    each = int((grid.missing | grid.carried).sum()) + thin * (n_params + len(grid.visits.labels))
    if m * each > MOST_DRAWS:
        raise ValueError(
            f"m={m:,} imputations of {each:,} numbers each would take {8e-9 * m * each:,.1f} GB of memory, and the "
            f"limit is {8e-9 * MOST_DRAWS:.1f} GB. With thin={thin}, m can be at most {MOST_DRAWS // each:,}."
        )


def _note_left_out(grid: VisitGrid, notes: Notes) -> None:
    if (left_out := ~(grid.rows.complete | grid.late)).any():
        notes.add(
            f"{left_out.sum()} row(s) have a missing covariate, id or time. They are neither used nor imputed, which "
            f"leaves {(grid.missing & left_out).sum()} response(s) missing. Fill in those columns first.",
            ValueWarning,
        )


def _draw(setup: ModelSetup, grid: VisitGrid, m: int, thin: int, rng: Any, progress: bool | None) -> Draws:
    """Run the chain from the fit to the observed rows. Return its draws in the user's parameters and order of rows.

    For the chain the score goes on after a final state, unseen, so the rows that were carried forward are missing.
    """
    observed, outcome, failure = setup.data, setup.outcome, Notes(quiet=True)
    with working() as workers:
        start = first_pass(observed.problem, workers)
    Diagnosis(setup, failure).independence(start.independence)
    if failure.messages:
        message = f"Nothing can be imputed from this model. {failure.messages[0]}"
        if grid.final and getattr(outcome, "nonparallel", False):
            message += (
                " A nonparallel visit needs someone who newly reaches the final state at it: try spread= instead."
            )
        raise ValueError(message)

    used = grid.rows.complete
    group = encode_groups([pd.Series(grid.group[used])], Notes(quiet=True))[0]
    order, panel = arrange(group, grid.visit[used], observed.problem.panel.times, [])
    rows = np.flatnonzero(used)[order]  # of the grid, at each place in the panel
    missing = (grid.missing | grid.carried)[rows]
    limits = np.where(missing, Donors(grid).limits()[:, rows], grid.y[rows])
    # With the scaling of the observed rows, the core's parameters keep their meaning.
    everyone = replace(observed.sample, x=grid.rows.x, y=grid.y[used], offset=np.zeros(len(rows)), order=order)
    problem = replace(observed.problem, margin=outcome.standard_margin(everyone)[0], panel=panel)
    draws = run_chain(problem, missing, limits, start, m, thin, rng, progress)
    places = np.argsort(rows[missing])
    imputed = places[grid.imputed[rows[missing][places]]]
    params = np.array([setup.original(each)[0] for each in draws.params])
    return replace(draws, params=params, normals=draws.normals[:, imputed])


def _note_draws(draws: Draws, outcome: Ordinal, grid: VisitGrid, thin: int, notes: Notes) -> None:
    x = grid.rows.x[grid.imputed[grid.rows.complete]]
    if outcome.predictor(x, np.zeros(len(x))).crossing(draws.params.mean(axis=0)).any():
        notes.add(
            "The cumulative probability curves cross in some imputed rows, where they were put in order. Make fewer "
            f"terms nonparallel, or {outcome.fewer_categories}.",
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
            f"vary too little. Use fewer terms, or {outcome.fewer_categories}.",
            ConvergenceWarning,
        )
