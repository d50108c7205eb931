"""The degrees of freedom of CR2 with many dummies, against the matrix G written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_wts._core.covariance.satterthwaite import NEGLIGIBLE, Satterthwaite
from statsmodels_wts._core.panel import Panel
from statsmodels_wts._core.weights.compute import Information


def matrix_power(matrices, power):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * values[..., None, :] ** power @ vectors.swapaxes(-1, -2)


@pytest.mark.parametrize("imbalance", [0.003, 1.0])  # with the first, most clusters say nothing about a dummy
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_leaving_out_negligible_clusters_keeps_the_degrees_of_freedom(weighted, imbalance):
    rng, m, sites = np.random.default_rng(0), 280, 70
    x = rng.normal(size=(m, 2, 1))
    x -= (1 - imbalance) * x.mean(axis=1, keepdims=True)
    design = np.concatenate([x, np.eye(sites)[np.arange(m) % sites, None].repeat(2, axis=1)], axis=2)
    own = rng.uniform(0.2, 2, (m, 1, 1)) * np.array([[1, -0.4], [-0.4, 1]])
    weights = rng.uniform(0.3, 3, (m, 1, 1)) if weighted else 1.0
    parts = design.swapaxes(1, 2) @ own @ design

    def runs(matrices):
        return [Information(run, matrices[run], design[run]) for run in (slice(0, 100), slice(100, m))]

    panel, contrasts = Panel(np.arange(m + 1), np.zeros(m, int), np.zeros(1)), np.eye(sites + 1)
    found = Satterthwaite(parts.sum(axis=0), runs(own), runs(weights * own) if weighted else None, panel, contrasts)

    root = matrix_power(parts.sum(axis=0), -0.5)
    shares, expected = root @ parts @ root, []
    for a in (matrix_power(contrasts - shares, -0.5) @ root).transpose(2, 0, 1):
        t, b = (np.einsum("mpq,mq->mp", matrices, a) for matrices in (shares, weights * shares))
        g = np.diag((a * b).sum(axis=1)) - b @ t.T - t @ b.T + t @ (weights * shares).sum(axis=0) @ t.T
        expected.append(np.trace(g) ** 2 / (g**2).sum())
    assert_allclose(found.dof(contrasts), expected, rtol=NEGLIGIBLE)
