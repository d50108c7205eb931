"""Data on which a straightforward implementation returns NaN, or a wrong number in silence."""

import re

import numpy as np
import pandas as pd
import pytest
from literal import DISTRIBUTIONS
from numpy.testing import assert_allclose
from panels import build, draw, fit, literal, text_of
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, SpecificationWarning

from statsmodels_wts import Autoregressive, LatentCovStruct


def assert_sound(results):
    assert results.converged
    assert np.isfinite([*results.params, results.cl1bic]).all()
    assert (results.bse > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("size", [200, 1e6, 1e12])
def test_an_extreme_covariate_that_agrees_with_the_outcome_changes_nothing(link, structure, size):
    data = draw(link=link)
    lone = pd.DataFrame({"id": [-1], "time": 0, "x": size, "g": 0, "y": 3})
    results = fit(pd.concat([data, lone]), link=link, cov_struct=structure)
    assert_sound(results)
    assert_allclose(
        results.params, fit(data, link=link, cov_struct=structure).params, atol=1e-3 if link == "cauchit" else 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured"])
@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize(("size", "y"), [(30, 0), (300, 1), (1e6, 0), (-300, 0)])
def test_an_extreme_covariate_in_a_group_converges(link, structure, size, y):
    data = draw(clusters=300, link=link)
    data.loc[5, ["x", "y"]] = size, y
    assert_sound(fit(data, link=link, cov_struct=structure))


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured"])
@pytest.mark.parametrize("label", [-1, 1.5, 4])
@pytest.mark.parametrize("row", [0, 41])
def test_a_category_seen_once_converges(structure, label, row):
    data = draw(rho=0.7).astype({"y": float})
    data.loc[row, "y"] = label
    assert_sound(fit(data, cov_struct=structure))


@pytest.mark.slow
def test_101_categories_converge():
    results = fit(draw(clusters=400, visits=3, categories=101))
    assert results.converged
    assert len(results.params) == 102
    assert_allclose(results.params[["x", "g"]], [0.8, 0.5], atol=3 * results.bse["g"])


@pytest.mark.slow
def test_groups_of_one_and_of_1000_rows_together():
    large, small = draw(clusters=4, visits=1000, rho=0.1), draw(1, clusters=60, visits=1)
    results = fit(pd.concat([large, small.assign(id=small["id"] + 4)]))
    assert results.converged
    assert_allclose(results.params["x"], 0.8, atol=0.25)


@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured", Autoregressive(grid=False)], ids=str)
def test_nobody_changing_category_puts_the_correlation_on_its_bound(structure):
    data = draw()
    data["y"] = data.groupby("id")["y"].transform("first")
    with pytest.warns(EstimationWarning, match="on its bound"):
        results = fit(data, "y ~ g", cov_struct=structure)
    assert_sound(results)
    assert_allclose(results.cov_struct.dep_params, 0.999)
    with pytest.warns(SpecificationWarning):
        once = fit(data[data["time"] == 0], "y ~ g")
    assert_allclose((results.params - once.params) / once.bse, 0, atol=0.05)
    assert_allclose(results.bse, once.bse, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured"])
def test_one_jump_from_lowest_to_highest_at_a_correlation_of_098(structure):
    data = draw(clusters=400, visits=3, categories=7, rho=0.98, link="probit")
    data.loc[:2, "y"] = 0, 6, 6
    results = fit(data, link="probit", cov_struct=structure)
    assert_sound(results)
    assert (results.cov_struct.dep_params > 0.95).all()
    assert_allclose(results.params["x"], 0.8, atol=3 * results.bse["x"])


class TwoLags(LatentCovStruct):
    start_params = (0.1, 0.1)

    def correlation(self, params, pairs):
        return params[pairs.lag - 1]


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["unstructured", "stationary", TwoLags()], ids=str)
def test_pairwise_estimates_that_are_not_positive_definite_are_repaired(structure):
    parts = [draw(seed, clusters=100, visits=2, rho=rho) for seed, rho in enumerate([0.8, 0.8, 0.1])]
    parts = [part.assign(id=part["id"] + 100 * i) for i, part in enumerate(parts)]
    parts[1]["time"] += 1
    parts[2]["time"] *= 2
    data = pd.concat([*parts, draw(clusters=2, visits=3).assign(id=lambda part: part["id"] - 2)], ignore_index=True)
    with pytest.warns(EstimationWarning, match="not positive definite"):
        results = fit(data, cov_struct=structure)
    assert_sound(results)
    used = results.corr.to_numpy()[np.triu_indices(3, 1)]
    assert np.linalg.eigvalsh(results.corr)[0] > 0
    assert_allclose(used, [0.8, 0.1, 0.8], atol=0.2)
    expected = literal(data, "unstructured").weighted(results.independence_params.to_numpy(), used)[0]
    assert_allclose(results.params, expected, atol=1e-6)
    assert "not positive definite" in text_of(results.summary())


def test_a_negative_exchangeable_correlation_fits_the_largest_group():
    pairs, large = draw(clusters=300, visits=2, rho=-0.7), draw(clusters=1, visits=6, rho=0.0)
    with pytest.warns(EstimationWarning, match="not positive definite"):
        results = fit(pd.concat([pairs, large.assign(id=-1)]))
    assert_sound(results)
    assert -1 / 5 < results.cov_struct.dep_params[0] < -0.19


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize(
    "culprit",
    [lambda d: d["y"] == 3, lambda d: (d["y"] == 0) & (d["id"] < 9), lambda d: d["y"] + 0.1 * d["x"] ** 2],
    ids=["top category", "a few rows", "complete"],
)
def test_separation_is_named(data, link, culprit):
    with pytest.warns() as caught:
        results = fit(data.assign(bad=culprit(data).astype(float)), "y ~ x + bad + g", link=link)
    assert caught[0].category is ConvergenceWarning
    assert "separation in 'bad'" in str(caught[0].message)
    assert not any(issubclass(warning.category, RuntimeWarning) for warning in caught)
    assert not results.converged
    assert "NOT CONVERGED" in text_of(results.summary())


def test_running_out_of_iterations_is_reported(data):
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        assert not build(data).fit(maxiter=1).converged


def test_crossing_curves_are_reported():
    data = draw(categories=3)
    data.loc[(data["y"] == 1) & (data["x"] > -0.2), "y"] = 2
    with pytest.warns(SpecificationWarning, match="curves cross in"):
        results = fit(data, nonparallel="x")
    assert "curves cross" in text_of(results.summary())
    with pytest.warns(SpecificationWarning, match="cross in 1 row"):
        predicted = results.predict({"x": [-0.8, 5], "g": [0, 0]})
    assert predicted.isna().all(axis=1).tolist() == [False, True]


def test_equations_without_a_root_fall_back_on_a_weaker_correlation():
    data = draw(1, clusters=60, visits=3, rho=0.97).assign(y=lambda d: d["y"] + 1)
    data.loc[data.index[data["y"] == 1][6], "y"] = 0
    with pytest.warns(EstimationWarning, match="no usable solution") as caught:
        results = fit(data)
    assert_sound(results)
    damping = float(re.search(r"use ([\d.]+) times", str(caught[0].message))[1])
    first, dep = results.independence_params.to_numpy(), damping * results.cov_struct.dep_params
    assert literal(data, "exchangeable").distance(first, dep, results.params.to_numpy()) < 1e-5


def test_a_slope_that_one_cluster_decides_is_pointed_out(data):
    assert "One cluster holds" not in text_of(fit(data).summary())
    data.loc[5, ["x", "y"]] = 100, 1
    assert "One cluster holds most of the information on x" in text_of(fit(data).summary())


def test_cauchit_finds_the_higher_of_two_maxima():
    data = draw(clusters=300, link="cauchit")
    expected = fit(data.drop(5), link="cauchit")
    data.loc[5, ["x", "y"]] = 1e6, 0
    assert_allclose(fit(data, link="cauchit").params, expected.params, atol=0.03)


def test_zeros_that_are_rounding_errors_do_not_alias_a_column():
    data = draw(clusters=150, visits=3, categories=3, keep=0.85).assign(stage=lambda d: d["id"] // 2 % 3)
    polynomial = fit(data, "y ~ C(time, Poly) * C(g, Poly) * C(stage, Poly)")
    assert_allclose(polynomial.predict(), fit(data, "y ~ C(time) * C(g) * C(stage)").predict(), atol=1e-7)
