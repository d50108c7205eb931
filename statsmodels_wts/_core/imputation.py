"""The chain behind multiple imputation. Each round draws the missing latent normals, and then the parameters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .arrays import Array
from .equations.independence import fit_independence
from .fit import MAXITER, FirstPass, Problem, first_pass
from .margins.ordinal import OrdinalMargin, Predictor
from .pairwise.structures import Latent
from .pairwise.validity import make_valid
from .panel import Panel
from .workers import Workers, progress_bar, working

SWEEPS = 3  # of the Gibbs sampler, in each round
BURN_IN = 4  # in multiples of the rounds between two kept ones
FEWEST_ROUNDS = 100  # a shorter chain could not show that it mixes slowly
ATTEMPTS = 25  # at the refit of one round
TOL = 1e-3  # of a refit, which is a random draw and needs no more digits


@dataclass(frozen=True)
class Draws:
    """What the chain keeps for each of m imputations, and how it went."""

    params: Array  # (m, P)
    normals: Array  # (m, missing rows) the latent z, in the order of the panel
    rounds: int
    failures: int  # refits that were drawn again
    persistence: float  # the correlation between successive rounds, of the parameter or visit that moves most slowly


def run_chain(
    problem: Problem,
    missing: Array,
    limits: Array,
    start: FirstPass,
    m: int,
    thin: int,
    rng: np.random.Generator,
    bar: bool | None,
) -> Draws:
    """Keep every `thin`-th round. `problem` has all rows, and any category where `missing`, (n,), is true.

    `limits`, (2, n), has the lowest and the highest category that each row can be in.
    """
    margin, panel = problem.margin, problem.panel
    assert isinstance(margin, OrdinalMargin)
    sampler, to_fill = LatentSampler(margin, panel, missing, limits), margin.take(np.flatnonzero(missing))
    rounds = max((BURN_IN + m) * thin, FEWEST_ROUNDS)
    keep = range(rounds - 1, -1, -thin)[:m]
    fit, kept, trace, failures = start, [], [], 0
    with working(1 if problem.is_small else None) as workers:
        for number in progress_bar(range(rounds), rounds, bar, "Imputing"):
            params, corr = fit.params, _correlation(fit.pairwise.latent(problem.dependence), panel.times)
            for _ in range(ATTEMPTS):
                normals, y = sampler.draw(params, corr, rng), margin.y.copy()
                y[missing] = np.clip(categories(to_fill, params, normals)[0], *limits[:, missing])
                fit = _refit(replace(problem, margin=replace(margin, y=y)), params, rng, workers)
                if fit.independence.converged and fit.pairwise.converged:
                    break
                failures += 1
            else:
                raise ValueError(
                    f"The imputation model failed to converge on {ATTEMPTS} completed data sets in a row. Use fewer "
                    "terms, fewer nonparallel ones, a simpler cov_struct or fewer categories."
                )
            if number in keep:
                kept.append((params, normals))
            # The level of a sparse visit moves most slowly, and need not be any one parameter.
            trace.append(np.concatenate([fit.params, fit.pairwise.theta, np.bincount(panel.visit, y)]))
    kept_params, kept_normals = map(np.array, zip(*kept, strict=True))
    return Draws(kept_params, kept_normals, rounds, failures, _persistence(np.array(trace[thin:])))


def categories(predictor: Predictor, params: Array, normals: Array) -> tuple[Array, Array]:
    """Return the category of each row's latent normal, and the share of that category's probability below it.

    Sorting the cuts puts crossing curves in order.
    """
    with np.errstate(all="ignore"):
        cuts = np.sort(predictor.link.normal_score(predictor.cuts(params)))
        category = (cuts < normals[:, None]).sum(axis=1)
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        lower, upper = special.ndtr(edges[np.arange(len(cuts)), [category, category + 1]])
        return category, np.nan_to_num((special.ndtr(normals) - lower) / (upper - lower))


def _refit(problem: Problem, start: Array, rng: np.random.Generator, workers: Workers) -> FirstPass:
    """Draw the parameters, by running steps 1 and 2 with a random exponential weight for each group."""
    weights = rng.exponential(size=problem.panel.n_groups)[problem.panel.group]
    weighted = replace(problem, panel=replace(problem.panel, weights=weights / weights.mean()))
    first = fit_independence(problem.margin, start, MAXITER, TOL, workers, weighted.panel.weights)
    return first_pass(weighted, workers, first)


def _correlation(latent: Latent, times: Array) -> Array:
    """Return a valid matrix for all visits. A fit ensures one only for the visits that some group has."""
    everywhere = Panel(np.array([0, len(times)]), np.arange(len(times)), times)
    if np.isnan(latent.matrices(everywhere.visit[None], times)).any():
        raise ValueError("No subject was seen at some lag, so its correlation is not known. Use cov_struct='ar1'.")
    valid = make_valid(replace(latent, shrink=1.0), everywhere)[0]
    return np.asarray(valid.matrices(everywhere.visit[None], times)[0])


def _persistence(trace: Array) -> float:
    """Return the largest lag-one autocorrelation of the columns, leaving out those that do not move."""
    centred = (trace - trace.mean(axis=0))[:, np.ptp(trace, axis=0) > 1e-6]
    return float(((centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)).max(initial=0))


class LatentSampler:
    """Draws the latent normals of the missing rows, given the observed categories of their groups.

    It holds a table of groups by visits, for the groups that miss something. The Gibbs sweeps cover the observed rows
    alone, and the missing ones are then drawn jointly and exactly, so that they do not slow the sweeps down. A missing
    row whose `limits` rule out some category counts as observed to lie within them.
    """

    def __init__(self, margin: OrdinalMargin, panel: Panel, missing: Array, limits: Array) -> None:
        groups = np.unique(panel.group[missing])
        observed = np.flatnonzero((limits[1] - limits[0] < margin.n_cuts) & np.isin(panel.group, groups))
        self._lowest, self._highest = (replace(margin, y=y).take(observed) for y in limits)
        self._observed, self._missing = (
            (np.searchsorted(groups, panel.group[rows]), panel.visit[rows]) for rows in (observed, missing)
        )
        self._seen = np.zeros((len(groups), len(panel.times)), dtype=bool)
        self._seen[self._observed] = True
        self._patterns, pattern = np.unique(self._seen, axis=0, return_inverse=True)
        self._pattern = pattern.ravel()
        self._z = np.zeros(self._seen.shape)

    def draw(self, params: Array, corr: Array, rng: np.random.Generator) -> Array:
        """Move the observed rows' normals on from where they were, and return new ones for the missing rows."""
        lower, upper = np.full(self._z.shape, -np.inf), np.full(self._z.shape, np.inf)
        lower[self._observed] = self._lowest.latent_cells(params)[0][0]
        upper[self._observed] = self._highest.latent_cells(params)[0][1]
        both = self._patterns[:, :, None] & self._patterns[:, None, :]
        # The inverse correlation of each group's observed visits, with zeros for the other visits
        precision = (np.linalg.inv(np.where(both, corr, np.eye(len(corr)))) * both)[self._pattern]
        self._z = np.clip(self._z, lower, upper)
        for _ in range(SWEEPS):
            self._sweep(precision, lower, upper, rng)
        # A free draw, corrected by the regression on the observed visits, has the conditional distribution.
        free = rng.standard_normal(self._z.shape) @ np.linalg.cholesky(corr).T
        return np.asarray((free + np.einsum("gjk,gk->gj", precision, self._z - free) @ corr)[self._missing])

    def _sweep(self, precision: Array, lower: Array, upper: Array, rng: np.random.Generator) -> None:
        """Move each visit in turn, and then all of a group's together, which a high correlation would else prevent."""
        z = self._z
        for visit, seen in enumerate(self._seen.T):
            row = precision[seen, visit]
            mean = z[seen, visit] - np.einsum("gk,gk->g", row, z[seen]) / row[:, visit]
            z[seen, visit] = truncated_normal(mean, row[:, visit] ** -0.5, lower[seen, visit], upper[seen, visit], rng)
        seen = np.flatnonzero(self._seen.any(axis=1))
        row = precision.sum(axis=1)[seen]
        total, room = row.sum(axis=1), ((lower - z)[seen].max(axis=1), (upper - z)[seen].min(axis=1))
        shift = truncated_normal(-np.einsum("gk,gk->g", row, z[seen]) / total, total**-0.5, *room, rng)
        z[seen] += shift[:, None] * self._seen[seen]


def truncated_normal(mean: Array, sd: Array, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Draw normals within finite limits. It inverts the log of the nearer tail, so the limits may lie far out."""
    sd = np.where(lower + upper > 2 * mean, -sd, sd)
    share = rng.random(len(mean))
    first, last = special.log_ndtr((np.array([lower, upper]) - mean) / sd)
    log_tail = np.logaddexp(first + np.log1p(-share), last + np.log(share))
    return np.asarray(np.clip(mean + sd * special.ndtri_exp(log_tail), lower, upper))
