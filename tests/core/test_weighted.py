"""Row weights, a second level, many dummies and the CR2 covariance, against the literal method."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from panels import assert_same_fit, build, draw, fit, literal

WEIGHTS = {
    "none": lambda data: None,
    "by subject": lambda data: 1 + data["id"] % 3,
    "by row": lambda data: 1 + data["id"] % 4 * data["time"] / 2,
}


def assert_literal(data, structure, formula="y ~ x + g", columns=("x", "g"), weights=None, cluster=None):
    """Each step, each covariance and the degrees of freedom."""
    results = build(data, formula, cov_struct=structure, weights=weights, cluster=cluster).fit(cov_type="cr2")
    reference = literal(data, structure, columns=columns, weights=weights, units=cluster)
    first, dep = results.independence_params.to_numpy(), results.cov_struct.dep_params
    assert_allclose(first, reference.independence(first), atol=1e-7)
    if len(dep):
        assert_allclose(reference.pairwise_score(first, dep), 0, atol=1e-4)
    params, covariances = reference.weighted(first, dep)
    assert_allclose(results.params, params, atol=1e-6)
    for kind in "robust", "bias_reduced":
        assert_allclose(results.standard_errors(kind) ** 2, np.diag(covariances[kind]), rtol=1e-5)
    cov, dof = reference.cr2(first, dep, params)
    rows = np.eye(len(params))
    assert_allclose(results.cov_params(), cov, rtol=1e-5, atol=1e-7)
    assert_allclose(results.dof, [dof([row]) for row in rows], rtol=1e-5)

    many = np.random.default_rng(1).normal(size=(400, len(params)))  # enough to be found from quadratic forms
    assert_allclose(results.record.distribution.dof(many)[:2], [dof([row]) for row in many[:2]], rtol=1e-5)

    joint = np.random.default_rng(0).normal(size=(3, len(params)))
    eta, wald = dof(joint), joint @ params @ np.linalg.solve(joint @ cov @ joint.T, joint @ params)
    test = results.wald_test(joint)
    assert_allclose([test.df_denom, test.statistic], [eta - 2, wald * (eta - 2) / (3 * eta)], rtol=1e-4)


@pytest.mark.parametrize("second_level", [False, True])
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("structure", ["independence", "exchangeable", "ar1", "unstructured"])
@pytest.mark.slow
def test_weights_and_sites_follow_the_literal_method(structure, weights, second_level):
    data = draw(seed=3, clusters=36, keep=0.85)
    assert_literal(data, structure, weights=WEIGHTS[weights](data), cluster=data["id"] % 13 if second_level else None)


@pytest.mark.parametrize(
    ("structure", "weights", "second_level"),
    [("exchangeable", "none", False), ("exchangeable", "by subject", True), ("ar1", "by row", False)],
)
@pytest.mark.slow
def test_many_dummies_follow_the_literal_method(structure, weights, second_level):
    data = draw(seed=1, clusters=112, visits=3, categories=3, keep=0.9).assign(site=lambda data: data["id"] % 14)
    dummies = pd.get_dummies(data["site"], prefix="site", drop_first=True, dtype=float)
    data, columns = data.join(dummies), ["x", *dummies]
    cluster = data["id"] // 3 if second_level else None
    assert_literal(data, structure, "y ~ " + " + ".join(columns), columns, WEIGHTS[weights](data), cluster)


def test_the_scale_of_the_weights_and_the_order_of_the_rows_change_nothing(data):
    data = data.assign(w=WEIGHTS["by row"](data))
    other = data.assign(w=1e6 * data["w"]).sample(frac=1, random_state=0)
    assert_same_fit(fit(other, weights="w"), fit(data, weights="w"))
    assert_same_fit(fit(data.assign(w=7.0), weights="w", cluster="id"), fit(data))


def test_whole_weights_give_the_estimates_of_repeated_subjects(data):
    copies = WEIGHTS["by subject"](data)
    repeated = pd.concat(data[copies > k].assign(id=lambda part, k=k: part["id"] + 1000 * k) for k in range(3))
    assert_allclose(
        fit(data, cov_struct="ar1", weights=copies).params, fit(repeated, cov_struct="ar1").params, atol=1e-7
    )


def test_a_weighted_binary_fit_under_independence_is_statsmodels_gee():
    data = draw(categories=2, keep=0.9)
    weights = WEIGHTS["by subject"](data)
    theirs = sm.GEE.from_formula("y ~ x + g", "id", data, family=sm.families.Binomial(), weights=weights).fit()
    ours = fit(data, cov_struct="independence", weights=weights)
    assert_allclose(ours.params[["x", "g"]], theirs.params[["x", "g"]], atol=1e-6)
    assert_allclose(ours.bse[["x", "g"]], theirs.bse[["x", "g"]], atol=1e-6)


def test_cr2_for_two_balanced_arms_is_welch_with_equal_arms():
    """Each arm's share of successes is a mean over its subjects, so the answer is that of a two-sample t test."""
    data = draw(clusters=16, visits=5, categories=2)
    results = build(data, "y ~ g", cov_struct="independence").fit(cov_type="cr2")
    shares = data.groupby(["g", "id"])["y"].mean().groupby("g")
    binomial = shares.mean() * (1 - shares.mean())
    assert_allclose(results.bse["g"] ** 2, (shares.var() / 8 / binomial**2).sum())
    assert_allclose(results.dof["g"], 7 * (1 / binomial).sum() ** 2 / (1 / binomial**2).sum())
