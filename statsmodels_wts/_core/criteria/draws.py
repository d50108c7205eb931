"""Draws of the latent normal variables of a run of groups.

A *point* is REPLICATES independent draws of each group. The random numbers depend on nothing but the point and the
run's place in the panel, so models of the same rows see the same ones.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special
from scipy.linalg import lapack
from scipy.stats import qmc

from ..arrays import Array, transpose
from ..pairwise.structures import AR1Dependence, Latent
from ..panel import Panel

SEED = 151007376
REPLICATES = 16
LONG = 32  # rows in a group, past which AR(1) is drawn row by row

Draws = Callable[[slice], Array]  # from a range of points to (rows, points * REPLICATES)


def latent_draws(panel: Panel, latent: Latent, groups: slice, points: int) -> Draws:
    """Return the function that draws these groups' latent variables, for any range within so many points."""
    if isinstance(latent.dependence, AR1Dependence) and panel.sizes[groups.stop - 1] > LONG:
        return _ar1_draws(panel, latent, groups)
    return _sobol_draws(panel, latent, groups, points)


def _sobol_draws(panel: Panel, latent: Latent, groups: slice, points: int) -> Draws:
    """Draw scrambled Sobol points, shifted for each group and replicate, times a root of the correlation matrix."""
    block = panel.block(groups)
    m, d = block.rows.shape
    # The first Sobol coordinates are the most even. Cosines are close to the principal components of most structures
    # and, unlike the components themselves, do not jump with rounding error.
    values, vectors = np.linalg.eigh(latent.matrices(panel.visit[block.rows], panel.times, block.real))
    root = fft.dct((vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ transpose(vectors), norm="ortho")
    sobol = (qmc.Sobol(d, bits=32, seed=SEED).random(points).T * 2.0**32).astype(np.uint32, order="C")
    shifts = np.random.default_rng([SEED, groups.start]).integers(2**32, size=(m, d, 1, REPLICATES), dtype=np.uint32)

    def draw(part: slice) -> Array:
        uniform = ((shifts ^ sobol[:, part, None]).reshape(m, d, -1) + 0.5) / 2.0**32
        return np.asarray((root @ special.ndtri(uniform)).astype(np.float32)[block.real])

    return draw


def _ar1_draws(panel: Panel, latent: Latent, groups: slice) -> Draws:
    """Draw Z_k = rho Z_(k-1) + sqrt(1 - rho^2) e_k by a bidiagonal system, in time linear in a group's length."""
    span = panel.rows_of(groups)
    rows = np.arange(span.start, span.stop)
    followed = np.flatnonzero(np.diff(panel.group[span]) == 0)
    rho = np.zeros(len(rows))  # with the next row
    rho[followed] = latent.correlation(panel.pairs(rows[followed], rows[followed + 1]))
    system, spread = np.array([np.ones(len(rows)), -rho]), np.sqrt(1 - np.roll(rho, 1) ** 2)

    def draw(part: slice) -> Array:
        streams = (np.random.default_rng([SEED, groups.start, point]) for point in range(part.start, part.stop))
        innovations = np.concatenate([stream.standard_normal((REPLICATES, len(rows))) for stream in streams]) * spread
        return np.ascontiguousarray(
            lapack.dtbtrs(system, innovations.T, "L", "N", "U", overwrite_b=True)[0], np.float32
        )

    return draw
