"""Square tables with one local odds ratio."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_wts._core import odds_tables


@pytest.mark.slow
@pytest.mark.parametrize("phi", [-6, -0.5, 0, 0.3, 3, 9])
@pytest.mark.parametrize("size", [2, 7, 25])
def test_scaled_tables_have_their_margins_and_odds_ratio_however_extreme(phi, size):
    rng = np.random.default_rng(size)
    rows, columns = (odds_tables.shares(rng.dirichlet(np.full(size, 0.1), 30).T) for _ in range(2))
    tables = odds_tables.scale(np.array([phi], float), rows, columns)[0]
    assert_allclose(tables.sum(axis=1), rows, rtol=1e-9, atol=1e-14)
    assert_allclose(tables.sum(axis=0), columns, rtol=1e-9, atol=1e-14)
    local = np.diff(np.diff(np.log(np.where(tables > 1e-200, tables, np.nan)), axis=0), axis=1)
    assert_allclose(np.nanmax(np.abs(local - phi)), 0, atol=1e-8)


def test_one_change_of_places_is_enough_for_an_odds_ratio():
    counts = np.array([[5000.0, 1], [1, 3000]])[..., None]
    assert_allclose(np.exp(odds_tables.estimate(counts, False)), 5000 * 3000, rtol=1e-6)
