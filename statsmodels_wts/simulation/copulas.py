"""Copulas for the dependence between the visits of a group."""

from abc import ABC, abstractmethod
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.spatial.distance import squareform
from statsmodels.distributions.copula.api import GaussianCopula, GumbelCopula, StudentTCopula

from .._core.arrays import Array
from .._input import options
from ._checks import Seed, as_floats, as_scalar

# Kendall's tau is then 0.96. Much further on, the positive stable variable of the samplers overflows.
MAX_THETA = 25.0


class Copula(ABC):
    """A joint distribution of uniform variables, one for each visit."""

    #: The number of visits that the parameters describe, or None if the copula is exchangeable and takes any number.
    n_visits: int | None = None

    def rvs(self, n_clusters: int, n_visits: int | None = None, *, seed: Seed = None) -> Array:
        """Draw dependent uniform variables.

        Parameters
        ----------
        n_clusters : int
            The number of groups, which are drawn independently.
        n_visits : int, optional
            The length of a draw. Needed when the parameters do not fix it.
        seed : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        ndarray
            Shape (n_clusters, n_visits).
        """
        n_clusters = options.count("n_clusters", n_clusters)
        n_visits = options.count("n_visits", self.n_visits if n_visits is None else n_visits)
        if self.n_visits not in (None, n_visits):
            raise ValueError(
                f"The copula describes {self.n_visits} visits, not {n_visits}; give it parameters for {n_visits}."
            )
        rng = np.random.default_rng(seed)
        if n_visits == 1:
            return rng.random((n_clusters, 1))
        return self._draw(n_clusters, n_visits, rng).reshape(n_clusters, n_visits)

    @abstractmethod
    def _draw(self, n_groups: int, n_visits: int, rng: np.random.Generator) -> Array:
        """Draw the uniforms. statsmodels gets `rng` by position, since 0.14 and 0.15 name it differently."""

    def __repr__(self) -> str:
        arguments = (f"{name}={np.asarray(value).tolist()}" for name, value in vars(self).items() if name != "n_visits")
        return f"{type(self).__name__}({', '.join(arguments)})"


class _Elliptical(Copula):
    def __init__(self, corr: ArrayLike) -> None:
        values = as_floats(corr, "corr")
        if values.ndim == 0:
            if abs(values) >= 1:
                raise ValueError(f"corr is {values}; give a correlation strictly between -1 and 1.")
        else:
            values = _pair_matrix(values, "corr")
            if not np.allclose(np.diag(values), 1) or np.linalg.eigvalsh(values)[0] <= 1e-8:
                raise ValueError("corr is not a correlation matrix; give a positive definite one with a unit diagonal.")
            self.n_visits = len(values)
        self.corr = values

    def _matrix(self, n_visits: int) -> Array:
        if self.corr.ndim:
            return self.corr
        if 1 + (n_visits - 1) * self.corr <= 1e-8:
            least = -1 / (n_visits - 1)
            raise ValueError(
                f"{n_visits} visits cannot all have the correlation {self.corr}; give one above {least:.3g}."
            )
        return np.where(np.eye(n_visits, dtype=bool), 1.0, self.corr)


class Gaussian(_Elliptical):
    """The Gaussian copula, which is the working model of the weighted scores method.

    Parameters
    ----------
    corr : float or array_like
        The latent correlation: one number for all pairs of any number of visits, a matrix with a row for each visit,
        or the entries above its diagonal in the order 12, 13, ..., 23, ...

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.Gaussian([0.6, 0.4, 0.6]).n_visits
    3
    """

    def _draw(self, n_groups: int, n_visits: int, rng: np.random.Generator) -> Array:
        return GaussianCopula(self._matrix(n_visits), k_dim=n_visits).rvs(n_groups, (), rng)


class StudentT(_Elliptical):
    """The t copula, under which extreme responses go together in both tails.

    Parameters
    ----------
    corr : float or array_like
        The latent correlation, as for `Gaussian`.
    df : float
        The degrees of freedom, at least 1.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.StudentT(0.5, df=4).rvs(100, 3, seed=0).shape
    (100, 3)
    """

    def __init__(self, corr: ArrayLike, df: float) -> None:
        super().__init__(corr)
        self.df = as_scalar(df, "df")
        if self.df < 1:
            raise ValueError(f"df is {df}; give degrees of freedom of at least 1.")

    def _draw(self, n_groups: int, n_visits: int, rng: np.random.Generator) -> Array:
        return StudentTCopula(self._matrix(n_visits), self.df, k_dim=n_visits).rvs(n_groups, (), rng)


class Gumbel(Copula):
    """The Gumbel copula: exchangeable, with high responses more dependent than low ones.

    Parameters
    ----------
    theta : float
        From 1, which is independence, to 25. Kendall's tau is ``1 - 1 / theta``.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.Gumbel(2).rvs(100, 3, seed=0).shape
    (100, 3)
    """

    def __init__(self, theta: float) -> None:
        self.theta = as_scalar(theta, "theta")
        _check_theta(self.theta, "theta")

    def _draw(self, n_groups: int, n_visits: int, rng: np.random.Generator) -> Array:
        return _draw_gumbel(self.theta, n_groups, n_visits, rng)


class MaxId(Copula):
    r"""A mixture of max-infinitely divisible copulas: Gumbel dependence shared by all visits, and more for some pairs.

    Parameters
    ----------
    theta : float
        The dependence that all visits share, from 1 (none) to 25.
    pair_thetas : array_like
        The further dependence of each pair, from 1 (none) to 25: a symmetric matrix, whose diagonal is ignored, or
        the entries above its diagonal in the order 12, 13, ..., 23, ...

    Notes
    -----
    With :math:`d` visits and :math:`a_j = (-\log u_j)^\theta / (d - 1)`, the cdf is

    .. math::

        C(u) = \exp\Big(-\Big[\sum_{j<k} (a_j^{\theta_{jk}} + a_k^{\theta_{jk}})^{1/\theta_{jk}}\Big]^{1/\theta}\Big).

    It is ``Gumbel(theta)`` when every :math:`\theta_{jk}` is 1.

    Examples
    --------
    >>> from statsmodels_wts import simulation as sim
    >>> sim.MaxId(1.2, [2, 1, 2]).rvs(100, seed=0).shape
    (100, 3)
    """

    def __init__(self, theta: float, pair_thetas: ArrayLike) -> None:
        self.theta = as_scalar(theta, "theta")
        matrix = _pair_matrix(np.atleast_1d(as_floats(pair_thetas, "pair_thetas")), "pair_thetas")
        self.n_visits = len(matrix)
        self.pair_thetas = matrix[np.triu_indices(len(matrix), 1)]
        _check_theta(self.theta, "theta")
        for value in self.pair_thetas:
            _check_theta(value, "An entry of pair_thetas")

    def _draw(self, n_groups: int, n_visits: int, rng: np.random.Generator) -> Array:
        # u_j = phi((d - 1) min_k(-log U_jk) / V), where V has the Laplace transform phi(t) = exp(-t^(1/theta)).
        largest = np.zeros((n_groups, n_visits))
        for pair, theta in zip(combinations(range(n_visits), 2), self.pair_thetas, strict=True):
            largest[:, pair] = np.maximum(largest[:, pair], _draw_gumbel(theta, n_groups, 2, rng))
        stable = _draw_positive_stable(self.theta, n_groups, rng)
        return np.exp(-((-(n_visits - 1) * np.log(largest) / stable) ** (1 / self.theta)))


def _draw_gumbel(theta: float, n_groups: int, n_visits: int, rng: np.random.Generator) -> Array:
    if theta == 1:  # which statsmodels refuses
        return rng.random((n_groups, n_visits))
    return GumbelCopula(theta, k_dim=n_visits).rvs(n_groups, (), rng)


def _draw_positive_stable(theta: float, n_groups: int, rng: np.random.Generator) -> Array:
    if theta == 1:
        return np.ones((n_groups, 1))
    scale = np.cos(np.pi / (2 * theta)) ** theta
    return stats.levy_stable.rvs(1 / theta, 1.0, scale=scale, size=(n_groups, 1), random_state=rng)


def _check_theta(theta: float, name: str) -> None:
    if not 1 <= theta <= MAX_THETA:
        raise ValueError(f"{name} is {theta:g}; give a value from 1 (independence) to {MAX_THETA:g}.")


def _pair_matrix(values: Array, name: str) -> Array:
    """Return a symmetric matrix, given whole or as the entries above a diagonal of ones."""
    if values.ndim == 1:
        size = round((1 + np.sqrt(1 + 8 * len(values))) / 2)
        if size < 2 or size * (size - 1) != 2 * len(values):
            raise ValueError(f"{name} has {len(values)} entries; give one for each pair of visits: 1, 3, 6, 10, ...")
        return squareform(values) + np.eye(size)
    if values.ndim != 2 or len(values) < 2 or values.shape != values.T.shape or not np.allclose(values, values.T):
        raise ValueError(f"{name} is not a symmetric matrix; give one with a row for each of two or more visits.")
    return values
