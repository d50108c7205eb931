"""The numerical building blocks, against high-precision values."""

import mpmath as mp
import numpy as np
import pytest
from literal import DISTRIBUTIONS, bivariate_cdf
from numpy.testing import assert_allclose
from scipy import special

from statsmodels_wts._core.arrays import solve_positive
from statsmodels_wts._core.margins.basis import FAR
from statsmodels_wts._core.margins.links import LINKS
from statsmodels_wts._core.normal.bivariate import cdf_change, hermite_terms, series_length, squares
from statsmodels_wts._core.normal.tails import log_rectangle


def precise_log_rectangle(first, second, rho):
    """The integral over x of phi(x) P(Y in second | x) in 25 digits, on panels that close in on the peak."""
    with mp.workdps(25):
        rho = mp.mpf(rho)
        spread = mp.sqrt(1 - rho**2)

        def integrand(x):
            low, high = ((edge - rho * x) / spread for edge in second)
            return mp.npdf(x) * (mp.ncdf(high) - mp.ncdf(low) if low + high < 0 else mp.ncdf(-low) - mp.ncdf(-high))

        start, stop = left, right = mp.mpf(max(first[0], -80)), mp.mpf(min(first[1], 80))
        for _ in range(50):
            a, b = left + (right - left) / 3, right - (right - left) / 3
            left, right = (a, right) if integrand(a) < integrand(b) else (left, b)
        knots = [left + sign * 3.0**power for sign in (-1, 1) for power in range(-9, 4)]
        knots += [(edge + steps * spread) / rho for edge in second for steps in (-6, 0, 6)]
        knots = sorted({start, stop, *(knot for knot in knots if start < knot < stop)})
        peak = integrand(left)
        return float(mp.log(peak * mp.quad(lambda x: integrand(x) / peak, knots, method="gauss-legendre", maxdegree=3)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "rho"),
    [
        ((-0.3, 0.4), (0.1, 1.2), 0.5),
        ((-FAR, -2), (2, FAR), 0.98),
        ((-FAR, -1.3), (1.3, FAR), 0.999),
        ((-FAR, -20), (-FAR, -19), 0.7),
        ((-FAR, -20), (-10, -9), 0.5),
        ((37, FAR), (-0.5, 0.1), 0.3),
        ((8, 8.001), (7.9, 8.2), 0.995),
        ((5, FAR), (4, FAR), -0.9),
        ((-6, -5.5), (6, FAR), -0.6),
        ((6, 7), (-FAR, 0.5), 0.01),
    ],
)
def test_rectangles_have_small_relative_error_in_the_far_tails(first, second, rho):
    with np.errstate(all="ignore"):
        found = log_rectangle(np.reshape(first, (2, 1)), np.reshape(second, (2, 1)), rho)
    assert_allclose(found, precise_log_rectangle(first, second, rho), atol=1e-8, rtol=0)


@pytest.mark.parametrize("rho", [-0.999, -0.6, 1e-4, 0.3, 0.9, 0.99, 0.999999])
def test_cdf_agrees_with_owens_t(rho):
    a, b = np.random.default_rng(0).normal(size=(2, 1, 300)) * 2
    b[:, :100] = np.sign(rho) * a[:, :100] + 0.01 * b[:, :100]
    varied = rho * np.linspace(0.5, 1, 300)
    for correlation in rho, varied:
        found = cdf_change(squares(a, b), 0.0, correlation) + special.ndtr(a) * special.ndtr(b)
        assert_allclose(found, bivariate_cdf(a, b, correlation), atol=1e-13, rtol=0)


@pytest.mark.parametrize("rho", [-0.8, 0.2, 0.97])
def test_mehler_series_reaches_its_tolerance(rho):
    z = np.random.default_rng(1).normal(size=(2, 200)) * 2
    terms, factors = hermite_terms(z, int(series_length(rho, 1e-12)))
    found = (factors * rho ** np.arange(1, len(factors) + 1)) @ terms.prod(axis=1) + special.ndtr(z).prod(axis=0)
    assert_allclose(found, bivariate_cdf(*z, rho), atol=1e-12, rtol=0)


@pytest.mark.parametrize("name", LINKS)
def test_links_agree_with_scipy(name):
    link, known, g = LINKS[name], DISTRIBUTIONS[name], np.linspace(-6, 6, 25)
    for method in "cdf", "sf", "pdf", "logpdf":
        assert_allclose(getattr(link, method)(g), getattr(known, method)(g), rtol=1e-12)
    assert_allclose(link.ppf(np.array([0.01, 0.4, 0.9])), known.ppf([0.01, 0.4, 0.9]))
    assert_allclose(link.dlogpdf(g), (known.logpdf(g + 1e-6) - known.logpdf(g - 1e-6)) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("name", "edge"), [("logit", 800.0), ("probit", 190.0)])
def test_intervals_do_not_underflow(name, edge):
    tail = {"logit": lambda g: 1 / (1 + mp.exp(g)), "probit": lambda g: mp.ncdf(-g)}[name]
    found = LINKS[name].log_interval(np.array([edge, -edge - 1]), np.array([edge + 1, -edge]))
    assert_allclose(found, float(mp.log(tail(edge) - tail(edge + 1))), rtol=1e-14)


@pytest.mark.parametrize("size", [1, 7, 30, 130])
def test_block_solver_agrees_with_lapack(size):
    rng = np.random.default_rng(size)
    root, right = rng.normal(size=(3, size, 2 * size)), rng.normal(size=(3, size, 4))
    matrices = root @ root.swapaxes(1, 2)
    found = solve_positive(np.concatenate([np.triu(matrices), right], axis=2))
    assert_allclose(found, np.linalg.solve(matrices, right), rtol=1e-9, atol=1e-13)
