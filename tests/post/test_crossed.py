"""What holds only if separate features know of each other."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts
from panels import build, draw, fit, text_of, with_dropout
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from statsmodels_wts import pool


def reports(results):
    with pytest.warns(ValueWarning, match="same estimates"):
        pooled = pool([results, results])
    return map(text_of, (results.contrast("g"), results.get_margeff(), pooled, pooled.contrast("g")))


def test_every_report_repeats_the_warnings_of_its_fit():
    data = draw()
    with pytest.warns(EstimationWarning, match="only 3 clusters"):
        results = build(data.assign(site=data["id"] % 3), "y ~ x + g + time", cluster="site").fit(cov_type="cr2")
    for text in reports(results):
        assert text.count("WARNING: There are only 3 clusters") == 1


@pytest.mark.slow
def test_every_report_repeats_the_specification_alarm():
    results = fit(with_dropout(draw(clusters=600, rho=0.7)), "y ~ time + g")
    assert results.test_specification()["alarm"].any()
    for text in reports(results):
        assert text.count("See test_specification()") == 1


def test_a_rate_ratio_is_for_one_unit_of_an_exposure_that_is_also_a_covariate():
    data = draw_counts()
    results = count_model(data.assign(days=1 + data["time"]), "y ~ days + g", exposure="days").fit()
    days = {"days": [1, 2]}
    assert_allclose(results.contrast(days).summary_frame()["estimate"], np.exp(results.params["days"]))
    for report in results.contrast(days, scale="mean"), results.get_margeff():
        assert "days is also the exposure" in text_of(report)
    for report in results.contrast(days), results.contrast(days, scale="mean", exposure=1), results.contrast("g"):
        assert "also the exposure" not in text_of(report)


def test_at_least_names_its_categories_on_a_scale_that_runs_downwards():
    data = draw()
    upwards = fit(data).contrast("g", scale="difference", at_least=2)
    downwards = fit(data, levels=[3, 2, 1, 0]).contrast("g", scale="difference", at_least=1)
    assert "P(y >= 2)" in text_of(upwards)
    assert "P(y in {1, 0})" in text_of(downwards)
    assert_allclose(downwards.summary_frame()["estimate"], -upwards.summary_frame()["estimate"], rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
def test_the_summary_tests_that_subgroups_differ(data, cov_type):
    results = build(data.assign(site=data["id"] % 3), "y ~ g * C(site) + x").fit(cov_type=cov_type)
    contrast, test = results.contrast("g", by="site"), results.wald_test("g:C(site)[T.1] = 0, g:C(site)[T.2] = 0")
    for each in pickle.loads(pickle.dumps(contrast)), contrast:
        note = next(line for line in each.summary().extra_txt.splitlines() if "differs with site" in line)
        assert note.endswith(f" = {test.statistic:.2f}, p = {test.pvalue:.4f}.")
    assert "interaction" not in text_of(results.contrast("g", at={"site": [0, 1], "x": 0}))


@pytest.mark.parametrize("scale", ["odds_ratio", "mean"])
def test_subgroups_without_an_interaction_get_no_test(data, scale):
    results = fit(data, "y ~ g * x + C(time)")
    for rows in {"by": "time"}, {"at": {"time": [0, 3]}}:
        text = text_of(results.contrast("g", scale=scale, **rows))
        assert "The model has no interaction of g and time" in text
        assert "Test that" not in text


def test_effects_on_a_threshold_add_up_those_on_its_categories(clean):
    whole = clean.get_margeff().margeff
    assert_allclose(clean.get_margeff(at_least=2).margeff[">= 2"], whole[[2, 3]].sum(axis=1))
    effects, contrast = clean.get_margeff(at_most=1, dummy=True), clean.contrast("g", scale="difference", at_most=1)
    assert_allclose(effects.summary_frame().iloc[1, :2], contrast.summary_frame().iloc[0, :2])
    assert effects.summary().title == "Average Marginal Effects on P(y <= 1)"
    with pytest.raises(ValueError, match="takes in every category"):
        clean.get_margeff(at_least=0)


def test_a_summary_does_not_warn_of_a_test_that_the_clusters_cannot_carry():
    data = draw(clusters=120).assign(site=lambda frame: frame["id"] % 3, kind=lambda frame: frame["id"] // 20)
    with pytest.warns(EstimationWarning):
        results = fit(data, "y ~ x * C(kind)", cluster="site")
    assert "the clusters are too few" in text_of(results.contrast({"x": [0, 1]}, by="kind"))


def test_answers_by_bin_say_so(data):
    results = fit(data.assign(y=data["y"] + np.random.default_rng(0).random(len(data))), bins=6)
    for answer in results.get_margeff(), results.contrast("g", scale="difference"):
        assert "Each category is a bin, labelled by its mean." in text_of(answer)
        assert f" {results.bins['mean'][0]:.7g} " in text_of(answer)
