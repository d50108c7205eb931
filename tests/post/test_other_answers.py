"""Contrasts, effects and pools for counts and for unordered categories."""

import numpy as np
import pandas as pd
import pytest
from literal import derivative
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts, draw_labels, nominal_model
from panels import text_of
from scipy import special
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from statsmodels_wts import pool


def assert_delta(frame, function, results):
    params = results.params.to_numpy()
    gradient = derivative(function, params)
    se = np.sqrt(np.diag(gradient @ results.cov_params().to_numpy() @ gradient.T))
    assert_allclose(frame.iloc[:, :2].T, [function(params), se], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "nb2"])
def test_counts_are_compared_at_their_own_exposure_or_at_one_given(family):
    data = draw_counts().eval("weeks = 1 + id % 3")
    results = count_model(data, family=family, exposure="weeks").fit()
    ratio = results.contrast("g").summary_frame().iloc[0]
    assert_allclose(ratio.drop("se"), results.rate_ratios().loc["g"])
    for given, weeks in (None, data["weeks"]), (52, 52):

        def gap(b, weeks=weeks):
            return np.array([np.mean(weeks * np.exp(b[0] + b[1] * data["x"])) * np.expm1(b[2])])

        assert_delta(results.contrast("g", scale="mean", exposure=given).summary_frame(), gap, results)
        assert_delta(results.get_margeff(dummy=True, exposure=given).summary_frame()[1:], gap, results)
    assert "The exposure is 52." in text_of(results.contrast("g", scale="mean", exposure=52))
    rates = results.get_prediction(data[["x", "g"]], exposure=1).predicted
    assert_allclose(rates * data["weeks"], results.predict())
    assert_allclose(results.predict(exposure=2), 2 * rates)
    for options in {"scale": "win_probability"}, {"at_least": 2}:
        with pytest.raises(ValueError, match="hoose from 'rate_ratio', 'linear', 'mean'"):
            results.contrast("g", **options)


@pytest.mark.slow
def test_unordered_categories_have_the_scales_that_need_no_order():
    data = draw_labels()
    results = nominal_model(data).fit()
    odds = results.contrast("g").summary_frame().loc["1 vs 0"]
    assert list(odds.index) == ["car", "walk"]
    assert_allclose(odds["estimate"], np.exp(results.params[["g[car]", "g[walk]"]]))

    def gap(b):
        logits = [data.assign(one=1, g=g)[["one", "x", "g"]].to_numpy() @ b.reshape(2, 3).T for g in (1, 0)]
        return np.subtract(*(special.softmax(np.pad(each, ((0, 0), (1, 0))), axis=1).mean(axis=0) for each in logits))

    contrast = results.contrast("g", scale="difference")
    assert_delta(contrast.summary_frame(), gap, results)
    assert contrast.wald_test().df_denom == 2
    for options in {"scale": "mean"}, {"scale": "win_probability"}, {"scale": "ratio", "at_least": "car"}:
        with pytest.raises(ValueError, match=r"hoose from 'odds_ratio', 'linear', 'difference', 'ratio'\."):
            results.contrast("g", **options)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "draw"), [(count_model, draw_counts), (nominal_model, draw_labels)])
def test_type_3_and_pools_serve_every_outcome(model, draw):
    fits = [model(draw(seed), "y ~ C(time) * C(g)").fit() for seed in range(3)]
    summed = [model(draw(seed), "y ~ C(time, Sum) * C(g, Sum)").fit() for seed in range(3)]
    for found, expected in (fits[0], summed[0]), (pool(fits), pool(summed)):
        assert_allclose(found.wald_test_terms(type=3).table, expected.wald_test_terms().table, rtol=1e-5)
    logs = np.log([each.contrast("g", at={"time": 0}).summary_frame()["estimate"] for each in fits])
    assert_allclose(pool(fits).contrast("g", at={"time": 0}).summary_frame()["estimate"], np.exp(logs.mean(axis=0)))
    ratios = pool(fits).rate_ratios() if model is count_model else pool(fits).odds_ratios()
    slopes = pd.DataFrame([each.params for each in fits]).mean()[ratios.index]
    assert_allclose(ratios.iloc[:, 0], np.exp(slopes))


@pytest.mark.slow
def test_a_pool_keeps_to_one_family_but_takes_an_alpha_of_zero():
    data = draw_counts()
    with pytest.raises(ValueError, match="its family: it has 'nb1', not 'nb2'"):
        pool([count_model(data, family=family).fit() for family in ("nb2", "nb1")])
    with pytest.warns(EstimationWarning):
        fits = [
            count_model(draw_counts(seed).eval("y = 2 + y % 2"), family="nb2").fit(cov_type="cr2") for seed in (0, 1)
        ]
    with np.errstate(all="raise"):
        pooled = pool(fits)
    assert pooled.params["alpha"] == pooled.bse["alpha"] == 0
    assert_allclose(pooled.conf_int().loc["alpha"], 0)
    assert "no overdispersion" in str(pooled)
    with pytest.warns(ValueWarning, match="1 of the 2"):
        assert_allclose(pooled.wald_test("g, alpha").pvalue, pooled.pvalues["g"])
