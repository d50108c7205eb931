"""What holds only if separate features know of each other."""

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
        results = build(data.assign(site=data["id"] % 3), cluster="site").fit(cov_type="cr2")
    for text in reports(results):
        assert text.count("WARNING: There are only 3 clusters") == 1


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
