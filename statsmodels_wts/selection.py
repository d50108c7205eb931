"""Choosing covariates, correlation structure and link or family by an information criterion."""

import inspect
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from ._fit.candidates import Candidate, Reading, Search, evaluate
from ._fit.jobs import run_jobs
from ._fit.setup import ModelSetup
from ._input import options
from ._input.checks.structure import MOST_VISITS
from ._input.formula.read import caller_namespace
from ._input.formula.spread import read_with_spread
from ._input.from_frame import read_roles
from ._input.messages import Notes, listing, suggestion, warn
from ._input.sample import DataDescription, SampleBuilder
from ._input.sampling.groups import TIME_KINDS
from ._input.spec import ModelSpec
from ._outcomes.base import find_term
from ._outcomes.count import FAMILIES
from .cov_struct import Autoregressive, Exchangeable, Independence, LatentCovStruct, Unstructured, read_cov_struct
from .model import WeightedScoresOrdinal
from .model.base import WeightedScoresModel
from .post import criteria
from .post.ranking import Selection, rank

MOST_REFINED = 5  # candidates; at the sizes that need it, each can take a minute
KEPT_VALUES = 2**22  # in the samples of all the formulas; past this, each formula is read a second time


@options.takes_data_second
@options.checks_keywords
def select(
    formulas: str | Sequence[str],
    groups: Any = None,
    data: Any = None,
    *,
    time: Any = None,
    model: type[WeightedScoresModel] = WeightedScoresOrdinal,
    cov_structs: Any = None,
    links: Any = None,
    families: Any = None,
    criterion: str = "cl1bic",
    levels: Sequence[Any] | None = None,
    bins: int | None = None,
    spread: Any = None,
    nonparallel: str | Sequence[str] | bool | None = None,
    latent_order: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    fpc: Any = None,
    replicates: Any = None,
    subset: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    eval_env: Any = None,
) -> Selection:
    """Rank every combination of formula, correlation structure and link or family by an information criterion.

    All candidates use the same rows: those that are complete for every formula. P-values and intervals of a model
    that was chosen on the same data are optimistic.

    Parameters
    ----------
    formulas : str or list of str
        Formulas with the same response. `all_subsets` makes such a list.
    groups, data, time, offset, exposure, weights, cluster, strata, fpc, replicates, subset, eval_env
        As for the model's ``from_formula``.
    levels, bins, spread, latent_order
        Likewise, and the same for every candidate.
    model : class
        `WeightedScoresOrdinal`, `WeightedScoresCount` or `WeightedScoresNominal`.
    cov_structs : sequence, optional
        Correlation structures, by name or as objects. By default those of "exchangeable", "ar1" and "unstructured"
        that the times allow: without `time`, only the first. If every group has one row, or `groups` is left out,
        "independence".
    links : sequence, optional
        Links of the ordinal model. By default "logit".
    families : sequence, optional
        Families of the count model. By default "poisson".
    criterion : {"cl1bic", "cl1aic", "robust_bic", "robust_aic"}
        The one to sort by. The CL1 criteria suit groups of two to four rows: in larger ones they often keep terms that
        are only noise. The robust ones take groups of any size.
    nonparallel : str, list of str or True, optional
        Terms of the ordinal model that get a slope for each cutpoint, in every formula that has them; True for all.
    n_jobs : int
        Workers, as in joblib. The table is the same for every value.
    progress : bool, optional
        Show a bar: by default only once the work proves long.

    Returns
    -------
    Selection
        With ``table``, ``best`` and ``summary()``. A candidate that fails stays in the table, with its reason.

    Examples
    --------
    >>> from statsmodels_wts import all_subsets, datasets, select
    >>> choice = select(all_subsets("y ~ trt + sex + baseline"), "id", datasets.load_arthritis(), time="time")
    >>> choice.table.loc[0, ["formula", "cov_struct"]].tolist()
    ['y ~ trt + baseline', 'exchangeable']
    """
    criterion = options.choice("criterion", criterion, criteria.LABELS)
    _check_keywords(model, link=links, family=families, exposure=exposure, latent_order=latent_order)
    _check_keywords(model, levels=levels, bins=bins, spread=spread, nonparallel=nonparallel)
    variants = _variants(model, links, families)
    spec = ModelSpec(
        groups=groups,
        time=time,
        offset=offset,
        exposure=exposure,
        weights=weights,
        cluster=cluster,
        strata=strata,
        fpc=fpc,
        replicates=replicates,
        subset=subset,
        levels=levels,
        bins=bins,
        spread=spread,
        latent_order="auto" if latent_order is None else latent_order,
    )
    frame, roles = read_roles(data, spec)
    threads = None if options.thread_count(n_jobs) == 1 else 1
    search = Search(model.reader, model.outcome_of, roles, spec, criterion in criteria.ROBUST, threads)

    texts = list(dict.fromkeys(_several("formulas", formulas)))
    usable, refused = _read_formulas(texts, frame, caller_namespace(eval_env), search)
    usable = _with_nonparallel(usable, nonparallel)
    description, rows = [*usable.values()][-1].description, [reading.positions for reading in usable.values()]
    _check_pairs(search, description)
    common = reduce(partial(np.intersect1d, assume_unique=True), rows)
    if not len(common):
        raise ValueError("No rows are complete for all the formulas at once. Leave out a covariate with many gaps.")
    search = replace(search, rows=common, structures=_structures(cov_structs, description))

    def batches(text: str, error: str = "") -> list[list[Candidate]]:
        numbers = range(len(search.structures))
        return [[Candidate(text, variant, number, error=error) for number in numbers] for variant in variants]

    def run(jobs: list[list[Candidate]], title: str) -> list[Candidate]:
        paired = [(usable[batch[0].formula], batch) for batch in jobs]
        found = run_jobs(partial(evaluate, search), paired, n_jobs=n_jobs, progress=progress, description=title)
        return [candidate for batch in found for candidate in batch]

    candidates = run([batch for text in usable for batch in batches(text)], "Candidates")
    candidates += [candidate for text in refused for batch in batches(text, refused[text]) for candidate in batch]
    fitted = next((candidate for candidate in candidates if not candidate.error), None)
    if fitted is None:
        raise ValueError(f"No candidate could be fitted. The first failed thus: {candidates[0].error}")
    description = search.outcome(usable[fitted.formula], fitted, Notes(quiet=True))[0].description  # of the common rows
    _check_pairs(search, description)
    names = [structure.name for structure in search.structures]
    table = rank(candidates, names, criterion, description.n_clusters)
    while not search.robust and (close := _worth_refining(candidates, table)):
        again = run([[replace(candidates[number], refined=True)] for number in close], "Near ties")
        for number, refined in zip(close, again, strict=True):
            candidates[number] = refined
        table = rank(candidates, names, criterion, description.n_clusters)

    winner = candidates[table.index[0]]
    best = _fit(model, search, usable[winner.formula], winner)
    formulas_differ = len({candidate.formula for candidate in candidates if not candidate.error}) > 1
    caveats = [] if search.robust else criteria.caveats(best.record, formulas_differ)
    if winner.unpenalised and not all(candidate.unpenalised or candidate.error for candidate in candidates):
        caveats.append(
            f"{winner.formula} may have won only because single clusters determine some of its slopes, as with a dummy "
            "for each cluster, and those escape the penalty. Merge such levels, or leave that formula out."
        )
    for caveat in caveats:
        warn(caveat, EstimationWarning)
    if failed := int((table["error"] != "").sum()):
        warn(
            f"{failed} of {len(table)} candidates could not be fitted; see the table's error column. The first: "
            f"{table['error'].iloc[-failed]}",
            EstimationWarning,
        )
    notes = [f"WARNING: {caveat}" for caveat in caveats]
    if spread is not None:
        notes.append(f"Every candidate has spread={spread!r}.")
    if nonparallel:
        notes.append(f"The terms of nonparallel={nonparallel!r} have a slope for each cutpoint, wherever they occur.")
    return Selection(table.reset_index(drop=True), best, criterion, max(map(len, rows)) - len(common), notes)


def _several(name: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one.")
    return values


def _check_keywords(model: Any, **given: Any) -> None:
    if not (isinstance(model, type) and issubclass(model, WeightedScoresModel)):
        raise ValueError(
            "model must be one of the classes WeightedScoresOrdinal, WeightedScoresCount and WeightedScoresNominal, "
            f"not {model!r}."
        )
    for name, value in given.items():
        if value is not None and name not in inspect.signature(model).parameters:
            ours = {"link": "links", "family": "families"}.get(name, name)
            raise ValueError(f"{model.__name__} has no {name}. Leave out {ours}=, or pass the model= that has one.")


def _variants(model: type[WeightedScoresModel], links: Any, families: Any) -> list[dict[str, str]]:
    """Return the links or families to try, as keywords of the model."""
    keywords = inspect.signature(model).parameters
    if "link" in keywords:
        given = _several("links", keywords["link"].default if links is None else links)
        return [{"link": name} for name in dict.fromkeys(options.read_link(link).name for link in given)]
    if "family" in keywords:
        given = _several("families", keywords["family"].default if families is None else families)
        return [{"family": name} for name in dict.fromkeys(options.choice("family", one, FAMILIES) for one in given)]
    return [{}]


def _structures(given: Any, description: DataDescription) -> tuple[LatentCovStruct, ...]:
    if given is not None:
        return tuple(read_cov_struct(structure) for structure in _several("cov_structs", given))
    if description.group_sizes[1] < 2:
        return (Independence(),)
    visits = description.visits
    usual = Exchangeable(), Autoregressive(), *([Unstructured()] if len(visits.labels) <= MOST_VISITS else [])
    return tuple(one for one in usual if TIME_KINDS.index(one.time_needed) <= TIME_KINDS.index(visits.kind))


def _read_formulas(
    texts: list[str], frame: pd.DataFrame, namespace: Any, search: Search
) -> tuple[dict[str, Reading], dict[str, str]]:
    """Return the readings of the formulas that have a design, and the reasons why the others have none."""
    usable, refused = {}, {}
    earlier: dict[str, SampleBuilder] = {}
    for text in texts:
        notes = Notes(quiet=True)
        try:
            formula = read_with_spread(text, search.spec.spread, frame, namespace)
            reading = search.read(formula, notes, earlier)
        except ValueError as error:
            refused[text] = str(error)
        else:
            is_large = len(texts) * len(reading.positions) * (len(reading.description.design.names) + 10) > KEPT_VALUES
            usable[text] = replace(reading, sample=None) if is_large or notes.messages else reading
    if not usable:
        raise ValueError(refused[texts[0]])
    if len(responses := {reading.formula.response for reading in usable.values()}) > 1:
        raise ValueError(
            f"The formulas have different responses, {listing(sorted(responses))}: select on each in turn."
        )
    return usable, refused


def _with_nonparallel(readings: dict[str, Reading], asked: Any) -> dict[str, Reading]:
    """Give each formula those of the nonparallel terms that it has."""
    if isinstance(asked, bool | None):
        return {text: replace(reading, nonparallel=asked) for text, reading in readings.items()}
    own: dict[str, list[str]] = {text: [] for text in readings}
    for name in asked if isinstance(asked, list | tuple | set) else [asked]:
        is_found = False
        for text, reading in readings.items():
            with suppress(ValueError):  # this formula does not have the term
                own[text].append(find_term(reading.description, name, "nonparallel"))
                is_found = True
        if not is_found:
            terms = dict.fromkeys(term for reading in readings.values() for term in reading.description.design.terms)
            raise ValueError(f"nonparallel names {name!r}, which is a term of no formula. {suggestion(name, terms)}")
    return {text: replace(readings[text], nonparallel=own[text]) for text in readings}


def _check_pairs(search: Search, description: DataDescription) -> None:
    """Refuse a CL1 criterion for data that have no pairs of rows."""
    if not search.robust and description.group_sizes[1] < 2:
        cause = "every group has only one row" if "groups" in description.sources else "no groups are given"
        raise ValueError(
            f"The CL1 criteria judge a model by pairs of rows of a group, but {cause}. For independent rows use "
            'criterion="robust_bic". Otherwise check that groups names the subject.'
        )


def _worth_refining(candidates: list[Candidate], table: pd.DataFrame) -> list[int]:
    """Return the best candidate and those tied with it, where more work would make the penalty more precise."""
    if not table["tied"].any():
        return []
    close = [(number, candidates[number]) for number in [table.index[0], *table.index[table["tied"]]]]
    rough = [number for number, one in close if one.penalty and not (one.penalty.precise or one.refined)]
    return rough[: MOST_REFINED - sum(candidate.refined for candidate in candidates)]


def _fit(model: type[WeightedScoresModel], search: Search, reading: Reading, winner: Candidate) -> Any:
    notes = Notes()
    outcome, sample = search.outcome(reading, winner, notes)
    best = model.from_setup(ModelSetup.of(outcome, sample, search.structures[winner.structure], notes)).fit()
    cache, penalty = best.record.cache, winner.penalty
    assert penalty is not None
    if search.robust:
        cache.robust_llf, cache.robust_penalty = winner.loglike, penalty.value
    else:  # it may have been refined
        cache.penalty = penalty
    return best
