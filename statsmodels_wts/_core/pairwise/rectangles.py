"""The probability of a pair's observed rectangle of the normal scale, by integrating its density over rho."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import special

from ..arrays import Array
from ..margins.links import NORMAL
from ..normal.bivariate import Correlation, cdf_change, exp_in_place, hermite_terms, squares
from ..normal.tails import log_rectangle
from ..panel import Pairs, Panel

DIGITS = 11
SMALL = 1e-7  # a rectangle below this needs relative accuracy
NARROW = 2e-3
UNDERFLOW = -300  # a rectangle with a log probability below this is differentiated in logs
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])  # of the four corners

Known = tuple[Correlation, Array]  # correlations, and the probabilities of the rectangles there


class Cells:
    """The interval of the normal scale that each row's outcome covers: `edges`, (2, n), and their log masses.

    All that is asked of a pair is the ratio of its probability to that under independence. For a narrow cell, such as
    that of a large count, the ratio hardly depends on the width, while differences between its edges lose their digits.
    So it is widened, which moves a correlation by less than NARROW^2 / 12.
    """

    def __init__(self, edges: Array, logp: Array) -> None:
        self.depth = np.maximum(np.maximum(edges[0], -edges[1]), 0.0)  # how far into a tail the cell lies
        width = NARROW / np.maximum(self.depth, 1.0)
        narrow = edges[1] - edges[0] < width
        if narrow.any():
            edges = np.where(narrow, edges.mean(axis=0) + np.outer([-0.5, 0.5], width), edges)
            logp = np.where(narrow, NORMAL.log_interval(edges[0], edges[1]), logp)
        self.edges, self.logp, self.mass = edges, logp, np.exp(logp)
        # A pair's ratio can be trusted if, times these two, it exceeds SMALL. Errors shrink with a cell's width, until
        # rounding takes over, so a cell counts for the mass of its tail more than for its own.
        self.bulk = np.minimum(np.exp(-0.5 * self.depth**2) / (3 + self.depth), 20 * self.mass)
        self.bulk[self.mass < SMALL**2] = 0.0  # no pair with such a row passes, even if its ratio overflows

    def features(self, rows: Array, terms: int) -> tuple[Array, Array]:
        """Return f, (terms, ...), and s, (terms,), of Mehler's series for a ratio: 1 + sum of rho^m s_m f_m f_m."""
        hermite, factors = hermite_terms(self.edges[:, rows], terms)
        features = hermite[:, 1] - hermite[:, 0]
        features /= self.mass[rows]
        return features, factors


class Rectangles:
    """A batch of N pairs of rows, `first` and `second`, with their weights."""

    def __init__(self, cells: Cells, panel: Panel, first: Array, second: Array, weight: Array) -> None:
        self.first, self.second, self.weight = first, second, weight
        self._edges, self._logp, self._panel = cells.edges, cells.logp, panel
        self._corners = squares(cells.edges.take(first, 1)[:, None], cells.edges.take(second, 1)).reshape(2, 4, -1)
        self._independent = cells.logp[first] + cells.logp[second]
        self._least_ratio = SMALL / (cells.bulk[first] * cells.bulk[second])

    @cached_property
    def pairs(self) -> Pairs:
        return self._panel.pairs(self.first, self.second)

    def at(self, rho: Correlation, order: int = 2, known: Known | None = None) -> tuple[list[Array], Known]:
        """Return each pair's log ratio, and its first `order` derivatives in rho.

        The last value returned can be passed back as `known`: the integral then starts there, and takes few nodes.
        """
        origin, ratio = known or (0.0, 1.0)
        ratio = ratio + SIGNS @ cdf_change(self._corners, origin, rho, DIGITS) * np.exp(-self._independent)
        logs = np.log(ratio)
        small = np.flatnonzero(~(ratio > self._least_ratio))
        if len(small):
            first, second = self._edges[:, self.first[small]], self._edges[:, self.second[small]]
            logs[small] = log_rectangle(first, second, np.broadcast_to(rho, ratio.shape)[small])
            logs[small] -= self._independent[small]
        derivatives = islice(self._derivatives(rho, logs + self._independent), order)
        return [logs, *derivatives], (rho, ratio)

    def change(self, rho: Correlation, logs: Array, moves: Array) -> Array:
        """Return what the log ratios `logs` gain, to first order, as the edges move outwards by `moves`, (2, n).

        An edge adds its density, times the probability there of the other row's cell.
        """
        rows, joint = np.stack([self.first, self.second]), logs + self._independent
        own = self._edges.take(rows, 1)
        scale = 1 / np.sqrt(1 - rho * rho)
        low, high = own[:, None, ::-1] * scale - own * (rho * scale)
        side, log_density = np.copysign(1.0, -low - high), NORMAL.logpdf(own)  # the nearer tail keeps the digits
        gain = np.abs(special.ndtr(side * high) - special.ndtr(side * low)) * exp_in_place(log_density - joint)
        if len(far := np.flatnonzero(joint < UNDERFLOW)):
            other = NORMAL.log_interval(low[..., far], high[..., far])
            gain[..., far] = np.exp(log_density[..., far] + other - joint[far])
        gain -= exp_in_place(log_density - self._logp[rows])
        return np.asarray(np.einsum("esn,esn->n", moves.take(rows, 1), gain))

    def _derivatives(self, rho: Correlation, logp: Array) -> Iterator[Array]:
        """Yield the two derivatives of `logp` in rho. That of the cdf is the density, here at the four corners."""
        (plus, minus), over, under = self._corners, 1 / (1 + rho), 1 / (1 - rho)
        exponent = plus * -over
        exponent -= minus * under
        exponent += np.log(over * under) / 2 - np.log(2 * np.pi) - logp
        density = exp_in_place(exponent)
        first = SIGNS @ density
        yield first
        second = SIGNS @ (density * plus) * over**2 - SIGNS @ (density * minus) * under**2
        yield second + first * (rho * over * under - first)
