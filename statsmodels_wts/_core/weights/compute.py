"""Step 3: the weights U_i = C_i' inv(O_i), where O_i is the covariance of a cluster's scores under the copula."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, slices, transpose
from ..margins.ordinal import Basis, Margin
from ..pairwise.structures import Latent, Power
from ..panel import Block, Panel
from ..workers import Workers
from . import dense, factor
from .markov import Chain
from .tabulated import Tabulated

CELLS = 2**19  # numbers in a block's largest array

# A route takes a block and gives H_i, (m, P, P), and what to add to the independence weights at each row's two observed
# cuts, (m, d, 2, P). Weights written as that sum stay accurate in the far tails.
Route = Callable[[Block], tuple[Array, Array]]


@dataclass(frozen=True)
class Weights:
    columns: Array  # (2, n, P) the columns of U at each row's two observed cuts
    information: Array  # (P, P) H
    largest_share: Array  # (P,) the most that one cluster adds to each diagonal entry of H, as a fraction


def compute_weights(margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers) -> Weights:
    runs, route = _plan(margin, panel, latent, params)
    columns, largest = np.empty((margin.n_params, 2, panel.n_rows)).transpose(1, 2, 0), []

    def part(clusters: slice) -> list[Array]:
        block, rows = panel.block(clusters), panel.rows_of(clusters)
        information, correction = route(block)
        columns[:, rows] = margin.edge_gradients(rows) + correction[block.real].swapaxes(0, 1)
        largest.append(np.diagonal(information, axis1=1, axis2=2).max(axis=0))
        return [information.sum(axis=0)]

    (information,) = workers.sum(part, runs, "Weights")
    return Weights(columns, (information + information.T) / 2, np.max(largest, axis=0) / np.diag(information))


def cluster_information(
    margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers
) -> Iterable[tuple[slice, Array]]:
    """Runs of clusters with their H_i, (m, P, P). The fit does not keep these: they can fill the memory."""
    runs, route = _plan(margin, panel, latent, params)
    return workers.map(lambda clusters: (clusters, route(panel.block(clusters))[0]), runs, "Leverage")


def _plan(margin: Margin, panel: Panel, latent: Latent, params: Array) -> tuple[list[slice], Route]:
    """The blocks, and the cheapest route."""
    q, size, rho = margin.n_cuts, margin.n_params, latent.common

    def basis_of(block: Block, visits: slice = slice(None)) -> Basis:
        return margin.basis(params, block.rows[:, visits], block.real[:, visits])

    def loadings_of(rho: float) -> factor.Loadings:
        return factor.Loadings(rho, int(panel.sizes[-1]), margin.latent_cells(params)[0])

    if isinstance(latent.dependence, Power) and latent.theta[0] > 0 and latent.shrink == 1:
        step = loadings_of(float(np.tanh(latent.theta[0])))
        if (chain := Chain(step)).is_cheaper(int(panel.sizes @ panel.sizes) // panel.n_rows, q):

            def markov(block: Block) -> tuple[Array, Array]:
                basis = basis_of(block)
                return _collect(margin, block, [(slice(None), basis, chain.solve(basis, panel.visit[block.rows]))])

            per_cluster = 4 * step.rank**2 * panel.n_clusters / panel.n_rows
            return panel.runs(2 * CELLS, q * (size + step.rank) + per_cluster), markov

    if rho is None or rho < factor.MOST_NEGATIVE:

        def general(block: Block) -> tuple[Array, Array]:
            basis, correlations = basis_of(block), latent.matrices(panel.visit[block.rows], panel.times, block.real)
            solved = dense.solve(basis, lambda target: dense.fill(target, basis, correlations))
            return _collect(margin, block, [(slice(None), basis, solved)])

        return panel.runs(4 * CELLS, q * (size + dense.longest_series(q)) + size**2 / 2, q * q), general

    if rho == 0:

        def unweighted(block: Block) -> Iterator[factor.Solved]:
            for visits in slices(block.rows.shape[1], CELLS // (q * size)):
                basis = basis_of(block, visits)
                yield visits, basis, basis.slopes

        return panel.runs(CELLS, (q + size / 2) * size), lambda block: _collect(margin, block, unweighted(block))

    loadings = loadings_of(rho)
    if tabulated := Tabulated.attempt(margin, params, loadings):
        per_cluster = (tabulated.rank + size) ** 2 * panel.n_clusters / panel.n_rows
        return panel.runs(CELLS, tabulated.degree + 2 * (tabulated.rank + size) + per_cluster), tabulated.route
    per_row = q * (size + loadings.rank + q)

    def exchangeable(block: Block) -> tuple[Array, Array]:
        d = block.rows.shape[1]
        if d > 1 and d * q > 2 * loadings.rank:
            parts = slices(d, 4 * CELLS // per_row)
            return _collect(margin, block, factor.solve(loadings, lambda visits: basis_of(block, visits), parts))
        basis = basis_of(block)
        solved = dense.solve(basis, lambda target: loadings.fill(target, basis))
        return _collect(margin, block, [(slice(None), basis, solved)])

    return panel.runs(CELLS, per_row + size**2 / 2), exchangeable


def _collect(margin: Margin, block: Block, parts: Iterable[factor.Solved]) -> tuple[Array, Array]:
    """What a route gives, from inv(O) C."""
    (m, d), size = block.rows.shape, margin.n_params
    information, correction = np.zeros((m, size, size)), np.empty((m, d, 2, size))
    for visits, basis, solved in parts:
        information += transpose(basis.slopes.reshape(m, -1, size)) @ solved.reshape(m, -1, size)
        columns = basis.cut_coordinates(margin.y[block.rows[:, visits], None] + np.array([-1, 0]))
        correction[:, visits] = columns @ solved - columns @ basis.slopes
    return information, correction
