"""Step 3: the weights U_i = C_i' inv(O_i), where O_i is the covariance of a cluster's scores under the copula."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import dense, factor
from .arrays import Array, slices, transpose
from .dependence import Latent
from .margin import Basis, Margin
from .panel import Block, Panel
from .workers import Workers

CELLS = 2**19  # numbers in a block's largest array

# Some of a block's visits, their basis, and inv(O) C for them: (m, visits, q, P).
Solved = tuple[slice, Basis, Array]


@dataclass(frozen=True)
class Weights:
    columns: Array | None  # (2, n, P) the columns of U at each row's two observed cuts; None under independence
    information: Array  # (P, P) H


def compute_weights(margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers) -> Weights:
    runs, route = _plan(margin, panel, latent, params)
    size = margin.n_params
    columns = None if latent.common == 0 else np.empty((2, panel.n_rows, size))

    def part(clusters: slice) -> list[Array]:
        block, information = panel.block(clusters), np.zeros((size, size))
        for visits, basis, solved in route(block):
            information += basis.slopes.reshape(-1, size).T @ solved.reshape(-1, size)
            if columns is not None:
                # Written as the independence weights plus a correction, which stays accurate in the far tails.
                real = block.real[:, visits]
                rows = block.rows[:, visits]
                correction = basis.cut_coordinates(margin.y[rows]) @ (solved - basis.slopes)
                columns[:, rows[real]] = margin.edge_gradients(rows[real]) + correction[real].swapaxes(0, 1)
        return [information]

    (information,) = workers.sum(part, runs, "Weights")
    return Weights(columns, (information + information.T) / 2)


def cluster_information(
    margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers
) -> Iterable[tuple[slice, Array]]:
    """Runs of clusters with their H_i, (m, P, P). The fit does not keep these: they can fill the memory."""
    runs, route = _plan(margin, panel, latent, params)

    def part(clusters: slice) -> tuple[slice, Any]:
        shape = clusters.stop - clusters.start, -1, margin.n_params
        parts = route(panel.block(clusters))
        return clusters, sum(
            transpose(basis.slopes.reshape(shape)) @ solved.reshape(shape) for _, basis, solved in parts
        )

    return workers.map(part, runs, "Leverage")


def _plan(
    margin: Margin, panel: Panel, latent: Latent, params: Array
) -> tuple[list[slice], Callable[[Block], Iterable[Solved]]]:
    """The blocks, and the function that solves one by the cheapest route."""
    q, size, rho = margin.n_cuts, margin.n_params, latent.common

    if rho is None or rho < factor.MOST_NEGATIVE:

        def general(block: Block) -> Iterator[Solved]:
            basis = margin.basis(params, block.rows, block.real)
            correlations = latent.matrices(panel.visit[block.rows], panel.times, block.real)
            yield slice(None), basis, dense.solve(basis, lambda target: dense.fill(target, basis, correlations))

        return panel.runs(4 * CELLS, q * (size + 2 * dense.longest_series(q)) + size**2 / 2, q * q), general

    if rho == 0:

        def independent(block: Block) -> Iterator[Solved]:
            for visits in slices(block.rows.shape[1], CELLS // (q * size)):
                basis = margin.basis(params, block.rows[:, visits], block.real[:, visits])
                yield visits, basis, basis.slopes

        return panel.runs(CELLS, (q + size / 2) * size), independent

    loadings = factor.Loadings(rho, int(panel.sizes[-1]), margin.latent_cells(params)[0])
    per_row = q * (size + loadings.rank + q)

    def exchangeable(block: Block) -> Iterable[Solved]:
        def basis_of(visits: slice) -> Basis:
            return margin.basis(params, block.rows[:, visits], block.real[:, visits])

        d = block.rows.shape[1]
        if d * q > 2 * loadings.rank and d > 1:
            return factor.solve(loadings, basis_of, slices(d, 8 * CELLS // per_row))
        basis = basis_of(slice(None))
        return [(slice(None), basis, dense.solve(basis, lambda target: loadings.fill(target, basis)))]

    return panel.runs(CELLS, per_row + size**2 / 2), exchangeable
