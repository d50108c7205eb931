"""Pairwise estimates need not form a positive definite matrix. Find a valid one close by."""

import numpy as np

from ..arrays import Array
from ..panel import Pairs, Panel
from .structures import UNSEEN, AR1ByLag, AR1ByTime, ExchangeableDependence, Indexed, Latent

SINGULAR = 1e-8  # a smallest eigenvalue below this calls for repair
FLOOR = 0.01  # the smallest eigenvalue after it
LARGEST_TABLE = 1000  # with more visits than this, each group's own matrix is checked instead


def make_valid(latent: Latent, panel: Panel) -> tuple[Latent, float | None]:
    """Return the structure to use and, if it had to change, the smallest eigenvalue before."""
    dependence = latent.dependence
    if not dependence.size or isinstance(dependence, AR1ByLag | AR1ByTime):
        return latent, None
    if isinstance(dependence, ExchangeableDependence):
        others = int(panel.sizes[-1]) - 1
        smallest = 1 + others * float(np.tanh(latent.theta[0]))
        if smallest >= SINGULAR:
            return latent, None
        return Latent(dependence, np.arctanh([(FLOOR - 1) / others])), smallest

    index = _index_table(dependence, panel) if isinstance(dependence, Indexed) else None
    if index is not None:
        smallest = _smallest(_table(np.tanh(latent.theta), index))
        if smallest >= SINGULAR:
            return latent, None
        return Latent(dependence, np.arctanh(_project(np.tanh(latent.theta), index))), smallest

    blocks = map(panel.block, panel.runs(2**20, 0, 1, smallest=2))
    smallest = min(_smallest(latent.matrices(panel.visit[block.rows], panel.times, block.real)) for block in blocks)
    if smallest >= SINGULAR:
        return latent, None
    shrink = (1 - FLOOR) / (1 - smallest)
    if isinstance(dependence, Indexed):
        return Latent(dependence, np.arctanh(shrink * np.tanh(latent.theta))), smallest
    return Latent(dependence, latent.theta, shrink), smallest


def _smallest(matrices: Array) -> float:
    return float(np.linalg.eigvalsh(matrices).min())


def _index_table(dependence: Indexed, panel: Panel) -> Array | None:
    """Return the parameter of each pair of visits, if there are few visits and every such pair has a correlation."""
    visits = len(panel.times)
    if visits > LARGEST_TABLE:
        return None
    first, second = np.triu_indices(visits, 1)
    index = np.full((visits, visits), -1)
    index[first, second] = index[second, first] = dependence.index(Pairs(first, second, panel.times))
    return None if (index == UNSEEN).any() else index


def _table(params: Array, index: Array) -> Array:
    return np.append(params, 0.0)[index] + np.eye(len(index))


def _project(params: Array, index: Array) -> Array:
    """Use alternating projections: raise the eigenvalues, and restore the structure. Shrink away what is left."""
    free = index >= 0
    counts = np.bincount(index[free])
    for _ in range(200 if len(index) <= 100 else 20):
        values, vectors = np.linalg.eigh(_table(params, index))
        if values[0] > 0.9 * FLOOR:
            break
        params = np.bincount(index[free], ((vectors * np.maximum(values, FLOOR)) @ vectors.T)[free]) / counts
    return params * min(1.0, (1 - FLOOR) / (1 - _smallest(_table(params, index))))
