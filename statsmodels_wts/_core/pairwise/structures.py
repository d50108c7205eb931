"""Latent correlation structures in terms of free parameters theta, on a scale where Newton's method behaves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, slices
from ..panel import Pairs, Panel

BOUND = 0.999  # the largest correlation, in size, that a built-in structure estimates
LARGEST = 1 - 1e-9  # the largest correlation of any one pair
THETA_BOUND = float(np.arctanh(BOUND))
UNSEEN = -2  # in place of a parameter's number, for visits whose correlation the data say nothing about


class Dependence(ABC):
    """The correlation of each pair as a function of theta, which lies between `lower` and `upper`."""

    lower: Array  # (r,)
    upper: Array  # (r,)

    @property
    def size(self) -> int:
        return len(self.lower)

    @abstractmethod
    def start(self, overall: float, adjacent: float) -> Array:
        """Return a first theta, from rough correlations of all pairs and of neighbouring rows."""

    @abstractmethod
    def to_params(self, theta: Array) -> Array:
        """Return the parameters that users see, each a monotone function of its own theta."""

    @abstractmethod
    def correlation(self, theta: Array, pairs: Pairs) -> Array: ...

    @abstractmethod
    def jacobian(self, theta: Array, pairs: Pairs) -> sparse.csr_array:
        """Return the derivatives of `correlation`, (pairs, r)."""

    @abstractmethod
    def chain(self, theta: Array, pairs: Pairs, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian in theta of a sum over pairs, from its terms' derivatives in rho.

        A diagonal Hessian is returned as a vector.
        """


class Separable(Dependence):
    """A structure in which each pair depends on one parameter."""

    def __init__(self, size: int) -> None:
        self.lower, self.upper = np.full(size, -THETA_BOUND), np.full(size, THETA_BOUND)

    @abstractmethod
    def slopes(self, theta: Array, pairs: Pairs) -> tuple[Array, Array, Array]:
        """Return for each pair its parameter's number, and the first and second derivative of its correlation."""

    def start(self, overall: float, adjacent: float) -> Array:
        return np.full(self.size, np.arctanh(overall))

    def to_params(self, theta: Array) -> Array:
        return np.tanh(theta)

    def jacobian(self, theta: Array, pairs: Pairs) -> sparse.csr_array:
        index, slope, _ = self.slopes(theta, pairs)
        return sparse.csr_array((slope, index, np.arange(len(index) + 1)), shape=(len(index), self.size))

    def chain(self, theta: Array, pairs: Pairs, first: Array, second: Array) -> tuple[Array, Array]:
        index, slope, bend = self.slopes(theta, pairs)
        gradient, hessian = first * slope, second * slope * slope + first * bend
        if self.size == 1:
            return gradient.sum(keepdims=True), hessian.sum(keepdims=True)
        return np.bincount(index, gradient, self.size), np.bincount(index, hessian, self.size)


class Indexed(Separable):
    """Each pair's correlation is one of the parameters, or zero where `index` gives -1, or NaN for UNSEEN."""

    @abstractmethod
    def index(self, pairs: Pairs) -> Array:
        """Return the number of each pair's parameter."""

    def correlation(self, theta: Array, pairs: Pairs) -> Array:
        return np.append(np.tanh(theta), [np.nan, 0.0])[self.index(pairs)]

    def slopes(self, theta: Array, pairs: Pairs) -> tuple[Array, Array, Array]:
        index, rho = self.index(pairs), np.tanh(theta)
        slope = 1 - rho * rho
        return np.maximum(index, 0), np.append(slope, [0, 0])[index], np.append(-2 * rho * slope, [0, 0])[index]


class Uncorrelated(Indexed):
    def __init__(self) -> None:
        super().__init__(0)

    def index(self, pairs: Pairs) -> Array:
        return np.full(pairs.first.shape, -1)


class ExchangeableDependence(Indexed):
    """One correlation for all pairs."""

    def __init__(self) -> None:
        super().__init__(1)

    def index(self, pairs: Pairs) -> Array:
        return np.zeros(pairs.first.shape, dtype=int)


class StationaryDependence(Indexed):
    """`table`, (visits,), gives the parameter of each lag."""

    def __init__(self, size: int, table: Array) -> None:
        super().__init__(size)
        self.table = table

    def index(self, pairs: Pairs) -> Array:
        return self.table[pairs.lag]


class UnstructuredDependence(Indexed):
    """`table`, (visits, visits), gives the parameter of each earlier and later visit."""

    def __init__(self, size: int, table: Array) -> None:
        super().__init__(size)
        self.table = table

    def index(self, pairs: Pairs) -> Array:
        return self.table[pairs.first, pairs.second]


class AR1Dependence(Separable):
    """AR(1): a pair's correlation is that of a step, to the power of the distance between its rows."""

    @abstractmethod
    def distance(self, pairs: Pairs) -> Array:
        """Return the number of steps between the rows of each pair."""

    @abstractmethod
    def log_step(self, theta: Array) -> tuple[float, float, float]:
        """Return the log of the size of a step's correlation, and its two derivatives in theta."""


class AR1ByLag(AR1Dependence):
    """A pair's correlation is rho ** lag."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(1)
        rows = panel.neighbours()
        self._usual_lag = float(np.median(panel.pairs(rows, rows + 1).lag))
        self.upper = np.arctanh([BOUND ** (1 / self._usual_lag)])
        self.lower = -self.upper

    def start(self, overall: float, adjacent: float) -> Array:
        # At zero the likelihood is flat when no pair has a lag of one.
        size = max(abs(adjacent), 0.05) ** (1 / self._usual_lag)
        return np.arctanh([-size if adjacent < 0 and self._usual_lag % 2 == 1 else size])

    def distance(self, pairs: Pairs) -> Array:
        return pairs.lag

    def log_step(self, theta: Array) -> tuple[float, float, float]:
        rho = float(np.tanh(theta[0])) or 1e-100
        return np.log(abs(rho)), 1 / rho - rho, rho**2 - rho**-2

    def correlation(self, theta: Array, pairs: Pairs) -> Array:
        lag = pairs.lag
        return (np.tanh(theta[0]) ** np.arange(lag.max(initial=0) + 1))[lag]

    def slopes(self, theta: Array, pairs: Pairs) -> tuple[Array, Array, Array]:
        lag, rho = pairs.lag, np.tanh(theta[0])
        power, rate = np.arange(lag.max(initial=0) + 1), 1 - rho * rho
        slope = power * rho ** np.maximum(power - 1, 0) * rate
        bend = power * (power - 1) * rho ** np.maximum(power - 2, 0) * rate**2 - 2 * rho * slope
        return np.zeros_like(lag), slope[lag], bend[lag]


class AR1ByTime(AR1Dependence):
    """A pair's correlation is rho ** gap. theta is the log rate of decay over the usual gap, in any unit of time."""

    def __init__(self, panel: Panel) -> None:
        rows = panel.neighbours()
        gaps = panel.pairs(rows, rows + 1).gap
        self.usual_gap = float(np.median(gaps))
        self.lower = np.log([-np.log(BOUND)])
        self.upper = np.log([14 * self.usual_gap / gaps.min()])  # no pair's correlation is then above 1e-6

    def start(self, overall: float, adjacent: float) -> Array:
        return np.log([-np.log(max(adjacent, 0.1))])

    def to_params(self, theta: Array) -> Array:
        return np.exp(-np.exp(theta) / self.usual_gap)

    def distance(self, pairs: Pairs) -> Array:
        return pairs.gap / self.usual_gap

    def log_step(self, theta: Array) -> tuple[float, float, float]:
        value = -float(np.exp(theta[0]))
        return value, value, value

    def correlation(self, theta: Array, pairs: Pairs) -> Array:
        return np.minimum(np.exp(pairs.gap * (-np.exp(theta[0]) / self.usual_gap)), LARGEST)

    def slopes(self, theta: Array, pairs: Pairs) -> tuple[Array, Array, Array]:
        exponent, rho = pairs.gap * (-np.exp(theta[0]) / self.usual_gap), self.correlation(theta, pairs)
        slope = exponent * rho * (rho < LARGEST)
        return np.zeros(len(rho), dtype=int), slope, slope * (1 + exponent)


class Custom(Dependence):
    """Any function of bounded parameters, differentiated numerically."""

    STEP = 1e-4

    def __init__(self, function: Callable[[Array, Pairs], Array], start: Array, low: Array, high: Array) -> None:
        self._function = function
        self._kind = [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)]
        self._low, self._high = np.where(self._kind[1], low, 0.0), np.where(self._kind[2], high, 0.0)
        self.upper = np.where((low == -1) & (high == 1), THETA_BOUND, np.where(self._kind[0], 8.0, 25.0))
        self.lower = -self.upper
        with np.errstate(all="ignore"):
            choices = [np.arctanh((2 * start - low - high) / (high - low)), np.log(start - low), -np.log(high - start)]
        self._start = np.select(self._kind, choices, np.arcsinh(start))

    def start(self, overall: float, adjacent: float) -> Array:
        return self._start

    def to_params(self, theta: Array) -> Array:
        low, high = self._low, self._high
        choices = [(low + high + (high - low) * np.tanh(theta)) / 2, low + np.exp(theta), high - np.exp(-theta)]
        return np.select(self._kind, choices, np.sinh(theta))

    def correlation(self, theta: Array, pairs: Pairs) -> Array:
        """Return NaN where the function leaves [-1, 1]."""
        rho = np.broadcast_to(np.asarray(self._function(self.to_params(theta), pairs), float), pairs.first.shape)
        return np.where(np.abs(rho) <= 1, np.clip(rho, -LARGEST, LARGEST), np.nan)

    def _around(self, theta: Array, pairs: Pairs, move: Array) -> tuple[Array, Array]:
        return self.correlation(theta + self.STEP * move, pairs), self.correlation(theta - self.STEP * move, pairs)

    def _dense_jacobian(self, theta: Array, pairs: Pairs) -> Array:
        columns = [np.subtract(*self._around(theta, pairs, move)) for move in np.eye(self.size)]
        return np.column_stack(columns) / (2 * self.STEP)

    def jacobian(self, theta: Array, pairs: Pairs) -> sparse.csr_array:
        return sparse.csr_array(self._dense_jacobian(theta, pairs))

    def chain(self, theta: Array, pairs: Pairs, first: Array, second: Array) -> tuple[Array, Array]:
        jacobian, rho, moves = self._dense_jacobian(theta, pairs), self.correlation(theta, pairs), np.eye(self.size)
        along = np.zeros((self.size, self.size))  # second derivatives along e_i + e_j
        for i, j in zip(*np.triu_indices(self.size), strict=True):
            ahead, behind = self._around(theta, pairs, moves[i] + moves[j])
            along[i, j] = along[j, i] = first @ (ahead + behind - 2 * rho) / self.STEP**2
        bend = (along - np.add.outer(np.diag(along), np.diag(along)) / 4) / 2
        return first @ jacobian, jacobian.T @ (second[:, None] * jacobian) + bend


@dataclass(frozen=True)
class Latent:
    """A structure at fitted values. `shrink` scales all its correlations."""

    dependence: Dependence
    theta: Array
    shrink: float = 1.0

    @property
    def shared_rho(self) -> float | None:
        """The correlation, if all pairs share one."""
        if not self.dependence.size or not self.shrink:
            return 0.0
        return (
            self.shrink * float(np.tanh(self.theta[0])) if isinstance(self.dependence, ExchangeableDependence) else None
        )

    def correlation(self, pairs: Pairs) -> Array:
        return self.shrink * self.dependence.correlation(self.theta, pairs)

    def jacobian(self, pairs: Pairs) -> sparse.csr_array:
        jacobian = self.dependence.jacobian(self.theta, pairs)
        return jacobian if self.shrink == 1 else self.shrink * jacobian

    def squared_slopes(self, pairs: Pairs, weights: Array) -> Array:
        """Return J' diag(weights) J for the `jacobian` J; as a vector where it is diagonal."""
        return self.shrink**2 * self.dependence.chain(self.theta, pairs, np.zeros(len(weights)), weights)[1]

    def matrices(self, visit: Array, times: Array, real: Array | None = None) -> Array:
        """Return the correlation matrices, (m, d, d), of sorted visits, (m, d). Rows not `real` are uncorrelated."""
        m, d = visit.shape
        matrices, position = np.zeros((m, d, d)), np.arange(d)
        matrices[:, position, position] = 1.0
        real = np.ones((m, d), dtype=bool) if real is None else real
        for part in slices(d - 1, 2**20 // (m * d)):
            group, j, k = np.nonzero((position[part, None] < position) & real[:, None, :])
            j += part.start
            rho = self.correlation(Pairs(visit[group, j], visit[group, k], times))
            matrices[group, j, k] = matrices[group, k, j] = rho
        return matrices
