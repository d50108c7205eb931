"""Averages over sampled covariates, against each cluster's influence written out."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from literal import derivative
from numpy.testing import assert_allclose
from panels import build, draw, fit, literal, text_of
from scipy import special

from statsmodels_wts import ordinal_wts, pool


def probabilities(params, rows):
    below = special.expit(params[2:] - (params[0] * rows["x"] + params[1] * rows["g"]).to_numpy()[:, None])
    return np.diff(below, prepend=0, append=1)


def average_influences(results, data, rows, value, weights):
    """The average of `value(params)` over the rows, and each subject's influence on it, by id."""
    params = results.params.to_numpy()
    method = literal(data, "exchangeable", weights=data.get("w"))
    terms, parts = method.equations(results.independence_params.to_numpy(), results.cov_struct.dep_params)
    gradient = derivative(lambda at: np.atleast_1d(np.average(value(at), weights=weights)), params)
    through = pd.Series(
        terms(params) @ np.linalg.inv(np.sum(parts, axis=0)) @ np.ravel(gradient), np.unique(data["id"])
    )
    mean = np.average(value(params), weights=weights)
    own = pd.Series(weights * (value(params) - mean) / weights.sum()).groupby(rows["id"].to_numpy()).sum()
    return mean, through.add(own, fill_value=0)


def variance(influences, design):
    """Subject i lies in site i % 12 and stratum i % 3."""
    if "cluster" in design:
        influences = influences.groupby(influences.index % 12).sum()
    if "strata" not in design:
        return (influences**2).sum()
    return influences.groupby(influences.index % 3).apply(lambda own: own.var() * len(own)).sum()


@pytest.mark.parametrize("given", [False, True], ids=["rows used", "patients"])
@pytest.mark.parametrize("design", ["", "weights", "cluster", "strata", "weights cluster strata"])
@pytest.mark.slow
def test_predictions_contrasts_and_effects_add_the_covariates_influence(design, given):
    data = draw(keep=0.85).eval("site = id % 12\nstratum = id % 3" + "\nw = 1 + id % 4" * ("weights" in design))
    options = {key: {"weights": "w", "cluster": "site", "strata": "stratum"}[key] for key in design.split()}
    results = fit(data.assign(y=data["y"].where(data["id"] >= 4)), **options)  # four were never seen
    seen = data[data["id"] >= 4]
    rows = data.drop_duplicates("id") if given else seen
    weights = rows["w"].to_numpy() if "weights" in design else np.ones(len(rows))
    asked = {"unconditional": True} | ({"data": rows, "agg_weights": weights} if given else {})

    def literally(value):
        mean, influences = average_influences(results, seen, rows, value, weights)
        return mean, influences.reindex(range(60), fill_value=0)

    (one, of_one), (zero, of_zero) = (
        literally(lambda at, g=g: probabilities(at, rows.assign(g=g))[:, 2:].sum(axis=1)) for g in (1, 0)
    )
    share = results.get_prediction(at={"g": 1}, at_least=2, **asked)
    assert_allclose([share.predicted.iloc[0], share.se.iloc[0] ** 2], [one, variance(of_one, design)], rtol=1e-4)
    assert "unconditional" in text_of(share.summary())
    ratio = results.contrast("g", scale="ratio", at_least=2, **asked).summary_frame().iloc[0]
    assert_allclose((ratio["se"] / ratio["estimate"]) ** 2, variance(of_one / one - of_zero / zero, design), rtol=1e-4)

    def slope(at):
        ahead, behind = (probabilities(at, rows.assign(x=rows["x"] + step))[:, 0] for step in (1e-3, -1e-3))
        return (ahead - behind) / 2e-3

    found = results.get_margeff(**asked).margeff_se.loc["x", 0]
    assert_allclose(found**2, variance(literally(slope)[1], design), rtol=1e-4)


def test_the_mean_of_a_saturated_model_has_the_error_of_the_sample_mean():
    data = draw(categories=2, visits=1, clusters=200).eval("band = x > 0")
    results = ordinal_wts("y ~ g * band", data, cluster="id").fit()
    whole = results.get_prediction(which="mean", average=True, unconditional=True)
    assert_allclose(whole.se, data["y"].std(ddof=0) / np.sqrt(200), rtol=1e-6)
    arms = results.get_prediction(which="mean", by="g", unconditional=True)
    assert_allclose(arms.se, data.groupby("g")["y"].std(ddof=0) / np.sqrt(100), rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
def test_what_is_the_same_in_every_row_gains_no_variance(data, cov_type):
    results = build(data, "y ~ C(g) * time + x").fit(cov_type=cov_type)
    fixed, sampled = (results.contrast("g", at={"time": [0, 1, 3]}, unconditional=flag) for flag in (False, True))
    assert_allclose(sampled.summary_frame(), fixed.summary_frame(), rtol=1e-7)
    assert_allclose(sampled.wald_test().pvalue, fixed.wald_test().pvalue, rtol=1e-6)


def test_a_pool_combines_the_unconditional_errors(data):
    fits = [fit(data.assign(x=data["x"] + 0.1 * np.sin(k * data.index))) for k in range(3)]
    each = [one.get_prediction(at={"g": 1}, at_least=2, unconditional=True) for one in fits]
    expected = np.mean([one.se**2 for one in each]) + 4 / 3 * np.var([one.predicted for one in each], ddof=1)
    assert_allclose(pool(fits).get_prediction(at={"g": 1}, at_least=2, unconditional=True).se ** 2, expected)


def test_rows_that_cannot_be_placed_are_refused(data):
    results = fit(data)
    with pytest.raises(ValueError, match=r"groups of the rows of data. Add the column 'id'"):
        results.contrast("g", data=data[["x"]], unconditional=True)
    with pytest.raises(ValueError, match="is for averages"):
        results.get_prediction(unconditional=True)
    with pytest.raises(ValueError, match="naive"):
        build(data).fit(cov_type="naive").get_margeff(unconditional=True)
    results.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        results.contrast("g", data=data, unconditional=True)


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"cluster": "site", "strata": "stratum"}])
def test_many_subgroups_have_the_errors_of_few_and_need_little_memory(design):
    data = draw(clusters=1500, visits=2).eval("site = id % 500\nstratum = id % 5\nlevel = (id + 7 * time) % 500")
    results, few = fit(data, **design), data[data["level"] < 9]
    asked = {"by": "level", "unconditional": True}
    tracemalloc.start()
    found = results.get_prediction(data, **asked)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * found.se.size**2 / 4
    expected = results.get_prediction(few, **asked)
    assert_allclose(found.summary_frame().iloc[:36], expected.summary_frame())
    assert_allclose(found.cov.iloc[:36, :36], expected.cov, atol=1e-12)
    found, expected = (
        results.contrast("g", data=rows, scale="difference", **asked).contrast("level") for rows in (data, few)
    )
    assert_allclose(found.summary_frame().iloc[:32], expected.summary_frame(), rtol=1e-6)


def test_the_notes_name_a_variable_that_is_constant_in_the_rows_given(data):
    results, first = fit(data, "y ~ g * C(time) + x"), data[data["time"] == 0]
    for answer in (
        results.contrast("g", data=first),
        results.get_margeff(data=first),
        results.get_prediction(first, by="g"),
    ):
        assert "All these rows have time = 0," in text_of(answer.summary())
    for answer in results.contrast("g", data=first, at={"time": 3}), results.contrast("time", data=first):
        assert "All these rows" not in text_of(answer.summary())
    assert "All these rows" not in text_of(results.contrast("g", data=data).summary())
