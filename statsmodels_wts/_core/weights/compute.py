"""The weights U_i = C_i' inv(O_i), where O_i is the covariance of a group's scores under the copula."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..margins.base import Margin, widen
from ..pairwise.structures import Latent
from ..panel import Panel
from ..workers import Workers
from .dense import Dense
from .independent import Independent
from .route import LARGEST_SYSTEM, Batch, Route, Task
from .sweep import Sweep
from .tabulated import Tabulated

ROUTES: list[type[Route]] = [Independent, Tabulated, Sweep, Dense]


@dataclass(frozen=True)
class Weights:
    """The result of step 3."""

    columns: Array  # (e, n, P) each row's U
    information: Array  # (P, P) H
    largest_share: Array  # (P,) the most that one cluster adds to each diagonal entry of H, as a fraction


@dataclass(frozen=True)
class Information:
    """The H_i of a run of groups, as Z' A Z.

    A group sees the slopes only through its own rows' values of x'beta. Where those are far fewer than the slopes,
    as with many dummies, it is solved in them, and no P x P matrix is formed for it. Otherwise Z is the identity.
    """

    groups: slice
    own: Array  # (m, S, S) A
    design: Array | None  # (m, S, P) Z

    def transformed(self, basis: Array) -> "Information":
        """Return basis' H_i basis, for a `basis` of shape (P, any)."""
        if self.design is None:
            return replace(self, own=basis.T @ self.own @ basis)
        return replace(self, design=np.tensordot(self.design, basis, 1))


def choose_route(task: Task) -> Route:
    """Return the cheapest route that applies, prepared for use."""
    routes = [route(task) for route in ROUTES if route.applies(task)]
    costs = [task.total(route.cost(task.sizes[0])) for route in routes]
    for place in np.argsort(costs):
        if np.isfinite(costs[place]) and routes[place].prepare():
            return routes[place]
    raise ValueError(
        f"The weights would need a matrix of more than {LARGEST_SYSTEM:,} rows for one group, because so many of its "
        "rows lie close together in time, with latent correlations above 0.999. Use Autoregressive(grid=True) with "
        "the rows' order as the time, or an exchangeable structure."
    )


def compute_weights(
    margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers, rough: bool = False
) -> Weights:
    """Compute the weights at `params`. `rough` ones may have the noise of single precision, so cannot be iterated."""
    route, size = choose_route(replace(_task(margin, panel, latent, params), rough=rough)), margin.n_params
    shape = len(margin.gradients(params, slice(1))), panel.n_rows, size
    # With few parameters, rows last in memory give long inner loops.
    columns = np.empty(shape) if size > 64 else np.empty((size, *shape[:2])).transpose(1, 2, 0)
    diagonals = np.empty((panel.n_groups, size))

    def part(groups: slice) -> list[Array]:
        information, own_columns = _solve(route, groups, panel.weights, with_columns=True)
        columns[:, panel.rows_of(groups)] = own_columns
        if information.design is None:
            diagonals[groups] = np.diagonal(information.own, axis1=1, axis2=2)
            return [information.own.sum(axis=0)]
        product = information.own @ information.design
        diagonals[groups] = np.einsum("msp,msp->mp", information.design, product)
        return [information.design.reshape(-1, size).T @ product.reshape(-1, size)]

    (total,) = workers.sum(part, route.runs(), "Weights")
    return Weights(columns, (total + total.T) / 2, panel.by_cluster(diagonals).max(axis=0) / np.diag(total))


def group_information(
    margin: Margin, panel: Panel, latent: Latent, params: Array, workers: Workers, power: int = 1
) -> Iterator[Information]:
    """Yield each group's H_i, which the fit does not keep because they can fill the memory.

    With the row weights to the `power` 2 it is U_i O_i U_i', the variance of the group's term under the copula.
    """
    route = choose_route(_task(margin, panel, latent, params))
    weights = None if panel.weights is None else panel.weights**power
    yield from workers.map(lambda groups: _solve(route, groups, weights)[0], route.runs(), "Leverage")


def _local_width(margin: Margin, d: int) -> int | None:
    """Return S for a group of d rows if it pays to solve it in its rows' values of x'beta, and otherwise None."""
    width = margin.n_linear * d + margin.n_others
    return width if 2 * width <= margin.n_params else None


def _task(margin: Margin, panel: Panel, latent: Latent, params: Array) -> Task:
    width = _local_width(margin, int(panel.sizes[panel.n_groups // 2]))
    strongest = latent.shared_rho
    if strongest is None:
        rows = panel.neighbours()
        strongest = float(np.abs(latent.correlation(panel.pairs(rows, rows + 1))).max(initial=0.0))
    margin = margin.resolved(params, abs(strongest))
    return Task(margin, panel, latent, params, width or margin.n_params)


def _solve(
    route: Route, groups: slice, weights: Array | None, with_columns: bool = False
) -> tuple[Information, Array | None]:
    """Return a run's H_i and, on request, its rows' U as (e, n, P)."""
    margin, panel = route.task.margin, route.task.panel
    block, rows = panel.block(groups), panel.rows_of(groups)
    (m, d), x = block.rows.shape, margin.x[block.rows]
    local = _local_width(margin, d) is not None
    varying = weights[block.rows] if weights is not None and panel.weights_vary else None
    batch = Batch(route.task, block, np.broadcast_to(np.eye(d), (m, d, d)) if local else x, varying)
    own, columns = route.solve(batch)
    if weights is not None and varying is None:
        scale = weights[block.rows[:, 0], None, None]
        own, columns = own * scale, columns * scale[..., None]
    information = Information(groups, own, _local_design(margin, x) if local else None)
    if not with_columns:
        return information, None

    alone = widen(margin.gradients(route.task.params, rows).swapaxes(0, 1), batch.x[block.real], margin.n_linear)
    real = slice(None) if block.real.all() else block.real.ravel()
    columns = columns.reshape(m * d, -1, batch.width)
    columns[real] += alone if weights is None else alone * weights[rows, None, None]
    if information.design is not None:
        columns = (columns.reshape(m, -1, batch.width) @ information.design).reshape(m * d, -1, margin.n_params)
    return information, columns[real].swapaxes(0, 1)


def _local_design(margin: Margin, x: Array) -> Array:
    """Return Z, (m, S, P): the derivatives in all parameters of each row's x'beta and of the other parameters."""
    (m, d, p), others = x.shape, margin.n_others
    design = np.zeros((m, margin.n_linear * d + others, margin.n_params))
    for linear in range(margin.n_linear):
        design[:, linear * d : (linear + 1) * d, linear * p : (linear + 1) * p] = x
    design[:, margin.n_linear * d :, margin.n_linear * p :] = np.eye(others)
    return design
