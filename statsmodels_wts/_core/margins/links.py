"""The latent error distributions F in P(Y <= k) = F(g_k), accurate in both tails."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ..arrays import Array

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Link(ABC):
    """A distribution on the real line, symmetric about zero unless `sf`, `logsf` and `_log_tail` are overridden."""

    name: str
    log_concave = True  # so that the likelihood has one maximum

    @abstractmethod
    def cdf(self, g: Array) -> Array: ...

    @abstractmethod
    def logpdf(self, g: Array) -> Array: ...

    @abstractmethod
    def dlogpdf(self, g: Array) -> Array:
        """Return f'(g) / f(g)."""

    @abstractmethod
    def ppf(self, p: Array) -> Array: ...

    def logcdf(self, g: Array) -> Array:
        return np.log(self.cdf(g))

    def sf(self, g: Array) -> Array:
        return self.cdf(-g)

    def logsf(self, g: Array) -> Array:
        return self.logcdf(-g)

    def pdf(self, g: Array) -> Array:
        return np.exp(self.logpdf(g))

    def _log_tail(self, g: Array, mirrored: Array) -> Array:
        """Return log F(g), or where `mirrored` the same for the distribution of minus the error."""
        return self.logcdf(g)

    def log_interval(self, lower: Array, upper: Array) -> Array:
        """Return log(F(upper) - F(lower)), from the nearer tail; NaN where the ends are out of order."""
        mirrored = lower + upper > 0
        large = self._log_tail(np.where(mirrored, -lower, upper), mirrored)
        small = self._log_tail(np.where(mirrored, -upper, lower), mirrored)
        return large + np.log(-np.expm1(small - large))

    def normal_score(self, g: Array) -> Array:
        """Return the z with Phi(z) = F(g)."""
        mirrored = g > 0
        z = special.ndtri_exp(self._log_tail(-np.abs(g), mirrored))
        return np.where(mirrored, -z, z)


class Logit(Link):
    name = "logit"

    def cdf(self, g: Array) -> Array:
        return special.expit(g)

    def logcdf(self, g: Array) -> Array:
        return np.minimum(g, 0) - np.log1p(np.exp(-np.abs(g)))

    def logpdf(self, g: Array) -> Array:
        size = np.abs(g)
        return -size - 2 * np.log1p(np.exp(-size))

    def dlogpdf(self, g: Array) -> Array:
        return -np.tanh(g / 2)

    def ppf(self, p: Array) -> Array:
        return special.logit(p)


class Probit(Link):
    name = "probit"

    def cdf(self, g: Array) -> Array:
        return special.ndtr(g)

    def logcdf(self, g: Array) -> Array:
        return special.log_ndtr(g)

    def logpdf(self, g: Array) -> Array:
        return -0.5 * g * g - LOG_ROOT_TWO_PI

    def dlogpdf(self, g: Array) -> Array:
        return -g

    def ppf(self, p: Array) -> Array:
        return special.ndtri(p)

    def normal_score(self, g: Array) -> Array:
        return g


class Cauchit(Link):
    name = "cauchit"
    log_concave = False

    def cdf(self, g: Array) -> Array:
        return np.arctan2(1, -g) / np.pi

    def logpdf(self, g: Array) -> Array:
        return -np.log(np.pi) - np.log1p(g * g)

    def dlogpdf(self, g: Array) -> Array:
        return -2 * g / (1 + g * g)

    def ppf(self, p: Array) -> Array:
        return np.tan(np.pi * (p - 0.5))


def _exp(g: Array) -> Array:
    """Return exp(g), kept finite so that a vanishing density times its slope is zero."""
    return np.exp(np.minimum(g, 600.0))


class CLogLog(Link):
    name = "cloglog"

    def cdf(self, g: Array) -> Array:
        return -np.expm1(-_exp(g))

    def sf(self, g: Array) -> Array:
        return np.exp(-_exp(g))

    def logcdf(self, g: Array) -> Array:
        return np.where(g < -40, g, np.log(self.cdf(np.maximum(g, -40))))

    def logsf(self, g: Array) -> Array:
        return -_exp(g)

    def logpdf(self, g: Array) -> Array:
        return np.minimum(g, 600.0) - _exp(g)

    def dlogpdf(self, g: Array) -> Array:
        return 1 - _exp(g)

    def ppf(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def _log_tail(self, g: Array, mirrored: Array) -> Array:
        return np.where(mirrored, self.logsf(-g), self.logcdf(g))


class LogLog(Link):
    """The mirror image of `CLogLog`."""

    name = "loglog"
    _mirror = CLogLog()

    def cdf(self, g: Array) -> Array:
        return self._mirror.sf(-g)

    def sf(self, g: Array) -> Array:
        return self._mirror.cdf(-g)

    def logcdf(self, g: Array) -> Array:
        return self._mirror.logsf(-g)

    def logsf(self, g: Array) -> Array:
        return self._mirror.logcdf(-g)

    def logpdf(self, g: Array) -> Array:
        return self._mirror.logpdf(-g)

    def dlogpdf(self, g: Array) -> Array:
        return -self._mirror.dlogpdf(-g)

    def ppf(self, p: Array) -> Array:
        return -np.log(-np.log(p))

    def _log_tail(self, g: Array, mirrored: Array) -> Array:
        return self._mirror._log_tail(g, ~mirrored)


LINKS: dict[str, Link] = {link.name: link for link in (Logit(), Probit(), CLogLog(), LogLog(), Cauchit())}
NORMAL = LINKS["probit"]
