"""What counts and unordered categories get from the shared machinery."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts, draw_labels, nominal_model

from statsmodels_wts import LatentCovStruct

KINDS = {
    "poisson": (draw_counts, count_model, {}),
    "nb1": (draw_counts, count_model, {"family": "nb1"}),
    "nb2": (draw_counts, count_model, {"family": "nb2"}),
    "nominal": (draw_labels, nominal_model, {}),
}


class OwnExchangeable(LatentCovStruct):
    start_params, bounds, param_names = (0.3,), ((0, 0.99),), ("rho",)

    def correlation(self, params, pairs):
        return np.full(len(pairs.lag), params[0])


class OwnAutoregressive(OwnExchangeable):
    def correlation(self, params, pairs):
        return params[0] ** pairs.lag


@pytest.mark.parametrize(("name", "own"), [("exchangeable", OwnExchangeable), ("ar1", OwnAutoregressive)])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_fast_routes_agree_with_a_structure_written_out(kind, weights, name, own):
    draw, build, options = KINDS[kind]
    data = draw(clusters=14, visits=40).eval("w = 1 + time / 40").sample(frac=0.8, random_state=0)
    found, expected = (build(data, cov_struct=given, weights=weights, **options).fit() for given in (name, own()))
    assert_allclose((found.params - expected.params) / expected.bse, 0, atol=1e-4)
    assert_allclose(found.bse, expected.bse, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_weights_and_clusters_under_independence_give_the_clustered_glm():
    data = draw_counts().eval("w = 1 + time").eval("site = id // 3")
    fit = count_model(data, cov_struct="independence", weights="w", cluster="site").fit()
    glm = sm.GLM.from_formula("y ~ x + g", data, family=sm.families.Poisson(), var_weights=data["w"].to_numpy())
    expected = glm.fit(tol=1e-12, cov_type="cluster", cov_kwds={"groups": data["site"], "use_correction": False})
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(fit.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_influence_and_the_bootstrap_agree_with_refits_and_the_sandwich(kind):
    draw, build, options = KINDS[kind]
    data = draw(clusters=100, visits=3)
    fit, without = (build(rows, **options).fit() for rows in (data, data.query("id != 7")))
    assert_allclose(fit.get_influence().dfbetas.loc[7], (fit.params - without.params) / fit.bse, atol=0.03)
    assert_allclose(fit.bootstrap(30).bse, fit.bse, rtol=0.4)


@pytest.mark.filterwarnings("ignore:The counts show no overdispersion")
def test_influence_with_alpha_held_at_zero_is_that_of_the_poisson_fit():
    data = draw_counts().eval("y = y % 2")
    found, expected = (count_model(data, family=family).fit().get_influence() for family in ("nb2", "poisson"))
    assert_allclose(found.summary_frame()["cooks_d"], expected.summary_frame()["cooks_d"])
