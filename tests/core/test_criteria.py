"""The CL1 criteria and the errors of the latent correlation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import Damped, build, draw, fit, literal, text_of

from statsmodels_wts import Autoregressive, LatentCovStruct


@pytest.mark.parametrize(
    ("structure", "design", "tolerance"),
    [
        ("exchangeable", {"rho": 0.7}, 1e-3),
        ("exchangeable", {"rho": -0.05, "seed": 6}, 1e-3),
        ("exchangeable", {"rho": -0.3, "visits": 3}, 0.02),
        ("ar1", {"rho": 0.7, "decay": 0.7}, 0.02),
        ("stationary", {"rho": 0.5, "decay": 0.7}, 0.02),
        ("unstructured", {"rho": 0.4, "categories": 2, "clusters": 50}, 0.02),
        ("damped", {"rho": 0.7, "decay": 0.5}, 0.02),
        ("independence", {}, 1e-3),
    ],
)
def test_penalty_agrees_with_full_enumeration(structure, design, tolerance):
    data = draw(**{"seed": 2, "clusters": 24, "categories": 3, "keep": 0.75} | design)
    results = fit(data, cov_struct=Damped() if structure == "damped" else structure)
    exact = literal(data, structure).penalty(results.independence_params.to_numpy(), results.cov_struct.dep_params)
    assert abs(results.cl1_penalty - exact) < tolerance
    assert 0 <= results.cl1_penalty_se < tolerance / 3
    assert_allclose(results.cl1aic, -2 * results.llf_pairwise + 2 * exact, atol=2 * tolerance, rtol=0)
    assert_allclose(results.cl1bic - results.cl1aic, (np.log(results.n_groups) - 2) * results.cl1_penalty)


class OwnExchangeable(LatentCovStruct):
    def correlation(self, params, pairs):
        return params[0]


@pytest.mark.parametrize("rho", [0.6, -0.03])
def test_sampling_and_quadrature_agree_at_many_visits(rho):
    data = draw(clusters=40, visits=12, rho=rho, keep=0.9)
    exact, sampled = fit(data), fit(data, cov_struct=OwnExchangeable())
    assert abs(sampled.cl1_penalty - exact.cl1_penalty) < 4 * sampled.cl1_penalty_se
    assert sampled.cl1_penalty_se < max(0.02, 0.002 * exact.cl1_penalty) / 4


def test_penalty_is_repeatable_and_leaves_the_global_random_state_alone(data):
    np.random.seed(1)
    expected = np.random.random()
    np.random.seed(1)
    first = fit(data, cov_struct="ar1").cl1_penalty
    assert np.random.random() == expected
    assert fit(data, cov_struct="ar1").cl1_penalty == first


def test_penalty_without_times_ignores_row_order():
    data = draw(visits=3, rho=-0.3)
    found = [fit(rows, time=None).cl1_penalty for rows in (data, data.sample(frac=1, random_state=0))]
    assert_allclose(*found, rtol=1e-6)


def test_summary_does_not_stall_on_a_large_problem():
    results = fit(draw(clusters=12, visits=400, rho=0.1))
    assert "not computed" in text_of(results.summary())
    assert "results.cl1aic" in text_of(results.summary())


@pytest.mark.parametrize(("structure", "decay"), [("exchangeable", 1.0), (Autoregressive(grid=False), 0.6)])
def test_correlation_intervals_cover(structure, decay):
    tables = [
        fit(draw(seed, clusters=150, visits=3, rho=0.6, decay=decay), cov_struct=structure).corr_summary().iloc[0]
        for seed in range(200)
    ]
    estimate, se, lower, upper = np.transpose(tables)
    assert 0.91 <= np.mean((lower < 0.6) & (upper > 0.6)) <= 0.99
    assert_allclose(se.mean(), estimate.std(), rtol=0.15)


@pytest.mark.parametrize("reweight", [False, True])
def test_correlation_errors_agree_with_the_jackknife(reweight):
    data = draw(clusters=120, visits=3, rho=0.85, categories=3)
    options = {"formula": "y ~ x + g", "cov_struct": "unstructured"}
    left_out = [fit(data[data["id"] != i], **options).cov_struct.dep_params for i in range(120)]
    table = build(data, **options).fit(reweight=reweight).corr_summary()
    assert list(table.index) == ["rho[0, 1]", "rho[0, 2]", "rho[1, 2]"]
    assert_allclose(table["se"], np.std(left_out, axis=0) * np.sqrt(119), rtol=0.08)
    assert (table["ci_upper"] < 1).all()
