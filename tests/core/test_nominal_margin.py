"""The nominal basis where a category all but vanishes."""

import numpy as np
from numpy.testing import assert_allclose

from statsmodels_wts._core.margins.nominal import NominalMargin
from statsmodels_wts._core.normal.bivariate import cdf_change, grid_points


def test_a_vanishing_middle_category_leaves_the_correlation_of_a_binary_outcome():
    logits = np.linspace(-45, -25, 200)
    margin = NominalMargin(logits[:, None], 0 * logits, np.zeros(200, dtype=int), 2, np.arange(3))
    with np.errstate(all="ignore"):
        basis = margin.narrow_basis(np.array([1.0, 0.0]), slice(None))
    indicators = cdf_change(grid_points(basis.z, basis.z), 0.0, 0.8).T.reshape(-1, 2, 2)
    sizes = np.linalg.eigvalsh(basis.whiten(basis.whiten(indicators).swapaxes(1, 2)))
    assert_allclose(sizes, np.tile([0, 2 / np.pi * np.arcsin(0.8)], (200, 1)), atol=1e-6)  # Sheppard's formula
