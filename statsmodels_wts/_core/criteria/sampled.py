"""The penalty's three- and four-row terms for any structure, from outcomes drawn from the fitted copula.

The draws are scrambled Sobol points, shifted afresh for each cluster and replicate. The shifts depend on nothing but
a cluster's place in the panel, so models of the same rows see the same points.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, sparse, special
from scipy.stats import qmc

from ..arrays import Array, inverse_root, slices, transpose
from ..margins.ordinal import Margin
from ..pairwise.structures import Latent
from ..panel import Panel
from ..workers import Workers
from .sensitivity import Sensitivity
from .tables import Run

SEED = 151007376
REPLICATES = 16
MOST_DRAWS = 2**26  # of a cluster's outcomes, over all clusters
MOST_LOOKUPS = 2**35  # of a pair's score


def sampled_remainder(
    margin: Margin,
    panel: Panel,
    latent: Latent,
    params: Array,
    expected: Sensitivity,
    target: Callable[[float], float],
    workers: Workers,
) -> tuple[float, float]:
    """The estimate and its standard error, with more points until that is below `target(estimate)`."""
    categories, r = margin.n_cuts + 1, latent.dependence.size
    root = _sparse_root(expected.latent)
    projection = expected.margin_inverse @ (root.T @ expected.cross).T  # (P, r)
    runs = panel.runs(2**21, 64 * categories + 16 * r, 64 + categories**2 / 2, smallest=2)
    clusters = panel.n_clusters - runs[0].start

    def part(points: int, run: slice) -> tuple[float, float]:
        values = _replicates(Run(margin, panel, latent, params, run), root, projection, points)
        return values.mean(axis=1).sum(), values.var(axis=1, ddof=1).sum() / REPLICATES

    most = max(1, min(MOST_DRAWS / clusters, MOST_LOOKUPS / panel.n_pairs) / REPLICATES)
    wanted = np.clip(16 * categories**2 * clusters, 2**16, 2**19) / clusters / REPLICATES
    while True:
        points = 2 ** int(np.ceil(np.log2(np.clip(wanted, 1, most))))
        estimate, variance = workers.sum(partial(part, points), runs, "Criteria")
        excess = variance / target(estimate) ** 2
        if not excess > 1 or points >= most:
            return float(estimate), float(np.sqrt(variance))
        wanted = points * min(excess, 16)


def _sparse_root(matrix: Array) -> sparse.csr_array:
    """R with R R' = inv(matrix); diagonal when the matrix is."""
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return sparse.diags_array(np.where(diagonal > 0, diagonal**-0.5, 0.0), format="csr")
    return sparse.csr_array(inverse_root(matrix))


def _replicates(run: Run, root: sparse.csr_array, projection: Array, points: int) -> Array:
    """(m, REPLICATES) each cluster's mean of U'(U - V) less its pairs' own terms, with U and V scaled by `root`."""
    panel, block = run.panel, run.panel.block(run.clusters)
    (m, d), (size, r) = block.rows.shape, projection.shape
    rows = block.rows - run.rows.start
    categories = run.basis.z.shape[1] + 1

    scores = np.concatenate([tables.score.astype(np.float32).ravel() for tables in run.tables()])
    j, k = panel.pair_rows(run.rows)
    cluster = panel.cluster[j] - run.clusters.start
    jacobian = (run.latent.jacobian(panel.pairs(j, k)) @ root).astype(np.float32).tocoo()
    pair, owner = jacobian.row, cluster[jacobian.row]
    to_total = sparse.csr_array((jacobian.data, (owner * r + jacobian.col, pair)), shape=(m * r, len(j)))
    to_own = sparse.csr_array((jacobian.data**2, (owner, pair)), shape=(m, len(j)))
    first, second = (cluster * d + row - panel.starts[panel.cluster[j]] for row in (j, k))  # places in the block
    table_start = np.arange(len(j))[:, None] * categories**2

    # V is summed over rows in the narrower of its own space and the margin's.
    carried = run.margin_scores(projection if r <= size else np.eye(size))[rows] * block.real[..., None, None]
    carried = carried.reshape(m * d * categories, -1).astype(np.float32)
    carried_start = np.arange(m * d)[:, None] * categories

    # The first Sobol coordinates are the most even. Cosines are close to the principal components of most structures
    # and, unlike the components themselves, do not jump with rounding error.
    values, vectors = np.linalg.eigh(run.latent.matrices(panel.visit[block.rows], panel.times, block.real))
    factor = fft.dct((vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ transpose(vectors), norm="ortho")
    cuts = run.basis.z[rows].reshape(m * d, -1).astype(np.float32)
    base = qmc.Sobol(d, bits=32, seed=SEED).random(points).T * 2.0**32
    base = np.ascontiguousarray(base.astype(np.uint32))
    shifts = np.random.default_rng([SEED, run.clusters.start]).integers(2**32, size=(m, d, REPLICATES), dtype=np.uint32)

    sums = np.zeros((m, REPLICATES))
    for part in slices(points * REPLICATES, max(16, 2**19 // (len(j) + m * (d * carried.shape[1] + r)))):
        replicate, point = np.divmod(np.arange(part.start, part.stop), points)
        normal = special.ndtri(((shifts[..., replicate] ^ base[:, point]) + 0.5) / 2.0**32)
        normal = (factor @ normal).reshape(m * d, -1).astype(np.float32)
        y = np.zeros(normal.shape, dtype=np.uint8)
        for cut in cuts.T:
            y += normal > cut[:, None]
        cell = (y * np.uint16(categories))[first]
        cell += y[second]
        score = scores.take(cell + table_start)
        total = (to_total @ score).reshape(m, r, -1)
        through_margin = carried.take(y + carried_start, axis=0).reshape(m, d, len(point), -1).sum(axis=1)
        if r > size:
            through_margin = through_margin @ projection.astype(np.float32)
        values = np.einsum("mrt,mrt->mt", total, total - through_margin.swapaxes(1, 2)) - to_own @ (score * score)
        sums += values.astype(float) @ (replicate[:, None] == np.arange(REPLICATES))
    return sums / points
