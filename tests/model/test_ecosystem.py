"""statsmodels' own tools and habits: multiple imputation, and inherited methods."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.tools.numdiff import approx_fprime

from statsmodels_wts import WeightedScoresCount, WeightedScoresNominal, WeightedScoresOrdinal


@pytest.mark.parametrize("name", ["expandparams", "reduceparams", "hessian_factor"])
def test_inherited_methods_that_do_not_apply_say_so(clean, name):
    assert not hasattr(clean.model, name)
    with pytest.raises(AttributeError, match=f"{name} does not apply"):
        getattr(clean.model, name)


def test_every_other_inherited_method_of_the_model_works(clean):
    model, params = clean.model, clean.params
    inherited = {name for name in dir(GenericLikelihoodModel) if name[0] != "_" and hasattr(model, name)}
    for name in inherited - {"endog_names", "exog_names", "fit", "from_formula", "initialize"}:
        assert np.isfinite(getattr(model, name)(params)).all()
    assert_allclose(model.information(params), -approx_fprime(params, model.score), atol=1e-3)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (WeightedScoresOrdinal, "Use resid_prob"),
        (WeightedScoresCount, "resid_pearson"),
        (WeightedScoresNominal, "less"),
    ],
)
def test_a_missing_residual_names_those_that_exist(data, model, advice):
    with pytest.raises(AttributeError, match=advice):
        _ = model.from_formula("y ~ x", "id", data).fit().resid


@pytest.mark.slow
def test_setting_use_t_changes_every_test(clean):
    before, expected = clean.pvalues, clean.model.fit(use_t=True)
    clean.use_t = True
    assert (clean.pvalues > before).all()
    assert_allclose(clean.conf_int(), expected.conf_int())
    assert str(clean.summary()) == str(expected.summary())


def rubin(fits):
    params = np.array([results.params for results in fits])
    within = np.mean([results.bse**2 for results in fits], axis=0)
    return params.mean(axis=0), np.sqrt(within + (1 + 1 / len(fits)) * params.var(axis=0, ddof=1))


@pytest.fixture
def gappy(data):
    np.random.seed(0)
    return data.astype(float).assign(x=data["x"].mask(data.index % 9 == 0))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_mice_pools_our_fits(gappy):
    options = {"groups": "id", "time": "time", "cov_struct": "ar1"}
    imputer = MICE("y ~ x + g", WeightedScoresOrdinal, MICEData(gappy), n_skip=0, init_kwds=options)
    pooled = imputer.fit(n_burnin=1, n_imputations=4)
    assert_allclose([pooled.params, pooled.bse], rubin(imputer.results_list))
    assert {results.nobs for results in imputer.results_list} == {len(gappy)}
    assert "cut[0/1]" in str(pooled.summary())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mi_pools_our_fits(gappy):
    def arguments(imputed):
        return {"groups": "id", "data": gappy.assign(x=np.asarray(imputed)[:, 0])}

    imputer = sm.BayesGaussMI(gappy[["x", "y"]].copy())
    pooling = sm.MI(
        imputer, WeightedScoresOrdinal, formula="y ~ x + g", model_kwds_fn=arguments, burn=2, nrep=4, skip=0
    )
    pooled = pooling.fit(results_cb=lambda results: results)
    assert_allclose([pooled.params, pooled.bse], rubin(pooled.results))
    assert "cut[0/1]" in str(pooled.summary())
