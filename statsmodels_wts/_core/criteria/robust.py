"""The robust criteria: a log-likelihood that counts each row once, and the optimism of that quantity.

For a group of d rows,

    l = sum_j w_j log P(y_j) + 1 / (d - 1) sum_{j<k} w_k log[P(y_j, y_k) / (P(y_j) P(y_k))]

The penalty is the sum over clusters of v_i' dl_i, where v_i = inv(A) g_i is the cluster's influence on the estimates of
steps 1 and 2. Each term is a derivative along v_i, so one more pass over the pairs gives all of them.
"""

from dataclasses import replace

import numpy as np

from ..arrays import positive_inverse
from ..equations.sums import expected_information
from ..pairwise.band import pairs_as_groups
from ..pairwise.likelihood import PairwiseLikelihood
from ..pairwise.structures import Indexed
from ..workers import Workers
from .influences import ObservedTerms
from .penalty import Penalty
from .sensitivity import sensitivity
from .tables import FittedCopula

LEAST_ERROR = 0.005  # the numerical error of the penalty that a ranking always allows for

# A21 and A22 take a K x K table for each pair of rows. The cap on the pairs is the largest that these give.
MOST_CELLS, FEWEST_PAIRS, PAIRS_PER_PARAMETER = 2**19, 1000, 200
SAMPLES = 4  # above the cap, so many independent samples share it, and their spread gives the numerical error
LISTED = 2**19  # pairs, from which a sample for each parameter is drawn


def robust_fit(copula: FittedCopula, likelihood: PairwiseLikelihood, workers: Workers) -> tuple[float, Penalty]:
    """Return the log-likelihood of the robust criteria, and their penalty. The `likelihood` is that of the copula."""
    panel = copula.panel
    inverse = positive_inverse(expected_information(copula.margin, panel, copula.params, workers))
    on_margin = panel.covariance_product(copula.margin_scores @ inverse)
    terms = ObservedTerms.of(copula, likelihood, on_margin)
    share = 1 / np.maximum(panel.sizes - 1, 1)  # of each group's log ratios
    loglike = panel.row_weights @ likelihood.logp + share @ terms.log_ratios
    penalty = np.vdot(on_margin, terms.margin_scores) + share @ terms.ratio_changes

    slopes, by_theta = panel.by_cluster(share[:, None] * terms.ratio_slopes), []
    for sample in _samples(copula):
        on_theta = terms.influences(sensitivity(sample, workers, inverse=inverse))[1]
        by_theta.append(np.vdot(panel.covariance_product(on_theta), slopes))
    error = np.std(by_theta) / np.sqrt(max(len(by_theta) - 1, 1))
    return float(loglike), Penalty(float(penalty + np.mean(by_theta)), float(LEAST_ERROR + error))


def _samples(copula: FittedCopula) -> list[FittedCopula]:
    """Return the models whose pairs give A21 and A22: this one or, above the cap, some samples of its pairs."""
    size = copula.latent.dependence.size
    cap = max(MOST_CELLS // (copula.margin.n_cuts + 1) ** 2, FEWEST_PAIRS, PAIRS_PER_PARAMETER * size)
    if not size or copula.band.n_pairs <= cap:
        return [copula]
    return [_sample(copula, cap // SAMPLES, seed) for seed in range(SAMPLES)]


def _sample(copula: FittedCopula, count: int, seed: int) -> FittedCopula:
    """Return the model of about `count` random pairs. If each pair has one of several parameters, stratify by that."""
    dependence = copula.latent.dependence
    if isinstance(dependence, Indexed) and dependence.size > 1:
        first, second, weight = copula.band.sample(LISTED, seed)
        parameter = dependence.index(copula.panel.pairs(first, second)) + 1  # 0 for a pair that has none
        listed = np.bincount(parameter)[parameter]
        chance = (parameter > 0) * count / dependence.size / listed
        taken = np.random.default_rng([seed, 1]).random(len(chance)) < chance
        weight = (weight * listed)[taken] / np.bincount(parameter[taken])[parameter[taken]]
        first, second = first[taken], second[taken]
    else:
        first, second, weight = copula.band.sample(count, seed)
    panel, rows = pairs_as_groups(copula.panel, first, second, weight)
    return replace(copula, margin=copula.margin.take(rows), panel=panel)
