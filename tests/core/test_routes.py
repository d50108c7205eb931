"""Each route to the weights against the literal method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, literal

from statsmodels_wts._core.weights import compute, dense, factor, markov, tabulated

LONG = {"visits": 12, "categories": 12, "clusters": 16}
CASES = [
    (dense.Dense, "unstructured", {"rho": 0.5, "categories": 9}),
    (dense.Dense, "ar1", {"rho": 0.97, "decay": 0.97}),
    (factor.SmallFactor, "exchangeable", {"rho": 0.8}),
    (factor.Woodbury, "exchangeable", {"rho": 0.8} | LONG),
    (factor.Woodbury, "exchangeable", {"rho": -0.04, "visits": 12, "clusters": 16}),
    (tabulated.Tabulated, "exchangeable", {"rho": 0.8, "categories": 9, "clusters": 60}),
    (tabulated.Tabulated, "exchangeable", {"rho": -0.2, "clusters": 60}),
    (markov.Markov, "ar1", {"rho": 0.9, "decay": 0.9, "visits": 20, "categories": 16, "clusters": 20}),
    (markov.Markov, "ar1", {"rho": 0.25, "decay": 0.25, "visits": 14, "categories": 8, "clusters": 16}),
]


@pytest.mark.parametrize(("route", "structure", "design"), CASES)
def test_each_route_solves_the_literal_equations(monkeypatch, route, structure, design):
    monkeypatch.setattr(compute, "ROUTES", [route])
    monkeypatch.setattr(factor, "CELLS", 1024)  # so that a cluster is solved in several parts
    data = draw(**{"seed": 5, "clusters": 40, "keep": 0.8} | design)
    results = build(data, cov_struct=structure).fit(cov_type="naive")
    first, dep = results.independence_params.to_numpy(), results.cov_struct.dep_params
    reference = literal(data, structure)
    assert reference.distance(first, dep, results.params.to_numpy()) < 1e-5
    assert_allclose(results.bse**2, np.diag(np.linalg.inv(sum(reference.equations(first, dep)[1]))), rtol=1e-6)
