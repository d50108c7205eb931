"""Choosing covariates, correlation structure and link or family by the CL1 criteria."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from ._core.arrays import Array
from ._fit.candidates import Candidate, Search, evaluate
from ._fit.jobs import run_jobs
from ._fit.setup import ModelSetup
from ._input import options
from ._input.checks.structure import MOST_VISITS
from ._input.formula.read import Formula, caller_namespace, read_formula
from ._input.from_frame import read_roles
from ._input.groups import TIME_KINDS
from ._input.messages import Notes, listing, warn
from ._input.sample import DataDescription
from ._outcomes.count import FAMILIES
from .cov_struct import Autoregressive, Exchangeable, LatentCovStruct, Unstructured, read_cov_struct
from .model import WeightedScoresOrdinal
from .model.base import WeightedScoresModel
from .post import criteria
from .post.ranking import Selection, rank

MOST_REFINED = 5  # candidates; at the sizes that need it, each can take a minute


@options.takes_data_second
@options.checks_keywords
def select(
    formulas: str | Sequence[str],
    groups: Any,
    data: Any,
    *,
    time: Any = None,
    model: type[WeightedScoresModel] = WeightedScoresOrdinal,
    cov_structs: Any = None,
    links: Any = None,
    families: Any = None,
    criterion: str = "cl1bic",
    levels: Sequence[Any] | None = None,
    latent_order: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    weights: Any = None,
    cluster: Any = None,
    subset: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    eval_env: Any = None,
) -> Selection:
    """Rank every combination of formula, correlation structure and link or family by a CL1 criterion.

    All candidates use the same rows: those that are complete for every formula. P-values and intervals of a model
    that was chosen on the same data are optimistic.

    Parameters
    ----------
    formulas : str or list of str
        Formulas with the same response. `all_subsets` makes such a list.
    groups, data, time, levels, latent_order, offset, exposure, weights, cluster, subset, eval_env
        As for the model's ``from_formula``.
    model : class
        `WeightedScoresOrdinal`, `WeightedScoresCount` or `WeightedScoresNominal`.
    cov_structs : sequence, optional
        Correlation structures, by name or as objects. By default those of "exchangeable", "ar1" and "unstructured"
        that the times allow: without `time`, only the first.
    links : sequence, optional
        Links of the ordinal model. By default "logit".
    families : sequence, optional
        Families of the count model. By default "poisson".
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
    _check_keywords(model, link=links, family=families, levels=levels, latent_order=latent_order, exposure=exposure)
    variants = _variants(model, links, families)
    frame, roles = read_roles(locals())
    more = {} if latent_order is None else {"latent_order": latent_order}
    search = Search(
        model.reader, model.read_outcome, roles, levels, more, threads=None if options.thread_count(n_jobs) == 1 else 1
    )

    texts = list(dict.fromkeys(_several("formulas", formulas)))
    usable, refused, rows, description = _read_formulas(texts, frame, caller_namespace(eval_env), search)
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
    n_clusters = _common_clusters(search, usable[fitted.formula])
    table = _table(candidates, search, criterion, n_clusters)
    while close := _worth_refining(candidates, table):
        again = run([[replace(candidates[number], refined=True)] for number in close], "Near ties")
        for number, refined in zip(close, again, strict=True):
            candidates[number] = refined
        table = _table(candidates, search, criterion, n_clusters)

    winner = candidates[table.index[0]]
    best = _fit(model, search, usable[winner.formula], winner)
    for caveat in criteria.caveats(best.record):
        warn(caveat, EstimationWarning)
    if failed := int((table["error"] != "").sum()):
        warn(
            f"{failed} of {len(table)} candidates could not be fitted; see the table's error column. The first: "
            f"{table['error'].iloc[-failed]}",
            EstimationWarning,
        )
    return Selection(table.reset_index(drop=True), best, criterion, lost=max(map(len, rows)) - len(common))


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
    """The links or families to try, as keywords of the model."""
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
    visits = description.visits
    usual = Exchangeable(), Autoregressive(), *([Unstructured()] if len(visits.labels) <= MOST_VISITS else [])
    return tuple(one for one in usual if TIME_KINDS.index(one.time_needed) <= TIME_KINDS.index(visits.kind))


def _read_formulas(
    texts: list[str], frame: pd.DataFrame, namespace: Any, search: Search
) -> tuple[dict[str, Formula], dict[str, str], list[Array], DataDescription]:
    """The formulas that have a design; why the others do not; the former's complete rows; and the last one's data."""
    usable, refused, rows = {}, {}, []
    for text in texts:
        try:
            formula = read_formula(text, frame, namespace)
            description, sample = search.sample(formula, Notes(quiet=True))
        except ValueError as error:
            refused[text] = str(error)
        else:
            usable[text] = formula
            rows.append(sample.positions)
    if not usable:
        raise ValueError(refused[texts[0]])
    if len(responses := {formula.response for formula in usable.values()}) > 1:
        raise ValueError(
            f"The formulas have different responses, {listing(sorted(responses))}: select on each in turn."
        )
    return usable, refused, rows, description


def _common_clusters(search: Search, formula: Formula) -> int:
    description = search.sample(formula, Notes(quiet=True))[0]
    if description.group_sizes[1] < 2:
        raise ValueError(
            "Every group has only one row, and the criteria judge a model by pairs of rows. Check that groups names "
            "the subject. For independent rows, compare ordinary likelihood fits by their AIC or BIC."
        )
    return description.n_clusters


def _table(candidates: list[Candidate], search: Search, criterion: str, n_clusters: int) -> pd.DataFrame:
    """Ranked, and indexed by the candidates' numbers."""
    names = [structure.name for structure in search.structures]
    names = [name + (f" #{number}" if names.count(name) > 1 else "") for number, name in enumerate(names, 1)]
    records = [
        {
            "formula": candidate.formula,
            "cov_struct": names[candidate.structure],
            **candidate.variant,
            "llf_pairwise": candidate.llf_pairwise,
            "cl1_penalty": candidate.penalty.value if candidate.penalty else np.nan,
            "cl1_penalty_se": candidate.penalty.error if candidate.penalty else np.nan,
            "warnings": candidate.warnings,
            "error": candidate.error,
        }
        for candidate in candidates
    ]
    return rank(pd.DataFrame(records), criterion, n_clusters)


def _worth_refining(candidates: list[Candidate], table: pd.DataFrame) -> list[int]:
    """The best candidate and those tied with it, where more work would make the penalty more precise."""
    if not table["tied"].any():
        return []
    close = [(number, candidates[number]) for number in [table.index[0], *table.index[table["tied"]]]]
    rough = [number for number, one in close if one.penalty and not (one.penalty.precise or one.refined)]
    return rough[: MOST_REFINED - sum(candidate.refined for candidate in candidates)]


def _fit(model: type[WeightedScoresModel], search: Search, formula: Formula, winner: Candidate) -> Any:
    notes = Notes()
    outcome, sample = search.outcome(formula, winner, notes)
    best = model.from_setup(ModelSetup.of(outcome, sample, search.structures[winner.structure], notes)).fit()
    best.record.cache.penalty = winner.penalty
    return best
