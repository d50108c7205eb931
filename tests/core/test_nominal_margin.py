"""The nominal basis where a category all but vanishes."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from statsmodels_wts._core.margins.nominal import NominalMargin
from statsmodels_wts._core.normal.bivariate import cdf_change, grid_points


def test_a_vanishing_middle_category_leaves_the_correlation_of_a_binary_outcome():
    x = np.column_stack([np.ones(200), np.linspace(-45, -25, 200)])
    margin = NominalMargin(x, np.zeros(200), np.zeros(200, dtype=int), 2, np.arange(3))
    with np.errstate(all="ignore"):
        basis = margin.narrow_basis(np.array([0, 1, np.log(3), 0]), slice(None))  # the outer two have 1/4 and 3/4
    indicators = cdf_change(grid_points(basis.z, basis.z), 0.0, 0.8).T.reshape(-1, 2, 2)
    sizes = np.linalg.eigvalsh(basis.whiten(basis.whiten(indicators).swapaxes(1, 2)))
    both = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(stats.norm.ppf([0.25, 0.25]))
    assert_allclose(sizes, np.tile([0, (both - 1 / 16) / (3 / 16)], (200, 1)), atol=1e-4)
