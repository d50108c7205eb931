"""Saving, copying and multiple imputation."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from panels import Damped, draw, fit
from statsmodels.imputation.mice import MICE, MICEData

from statsmodels_wts import Autoregressive, WeightedScoresOrdinal, WeightedScoresResults, _storage, ordinal_wts


def assert_same_reports(found, expected, new):
    assert str(found.summary()) == str(expected.summary())
    for report in (
        lambda results: results.get_prediction(new).summary_frame(),
        lambda results: results.wald_test_terms().table,
        lambda results: results.t_test_pairwise("C(time)").result_frame,
        lambda results: results.cov_params(),
        lambda results: results.corr,
    ):
        pd.testing.assert_frame_equal(report(found), report(expected))


@pytest.mark.parametrize("structure", ["unstructured", Autoregressive(grid=False), Damped()], ids=str)
@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_open_whole(tmp_path, structure, remove_data):
    data = draw(rho=0.7, decay=0.7)
    results, new = (
        fit(data, "y ~ C(g):bs(x, df=3) + C(time) + center(np.exp(x))", cov_struct=structure),
        data[:7].copy(),
    )
    data.loc[:, "x"] = 0.0
    results.save(tmp_path / "fit.pickle", remove_data=remove_data)
    loaded = WeightedScoresResults.load(tmp_path / "fit.pickle")
    assert_same_reports(loaded, results, new)
    assert len(results.predict()) == len(data)
    if not remove_data:
        assert_allclose(loaded.model.fit().params, results.params)
        assert_allclose(loaded.get_influence().dfbetas, results.get_influence().dfbetas)


def test_copies_and_array_models_survive(trial, arthritis, data):
    assert_same_reports(copy.deepcopy(trial), trial, arthritis[:5])
    results = WeightedScoresOrdinal(data["y"].to_numpy(), data["x"].to_numpy(), data["id"].to_numpy()).fit()
    loaded = pickle.loads(pickle.dumps(results))
    loaded.remove_data()
    assert_allclose(loaded.predict([0.1, 0.2]), results.predict([0.1, 0.2]))


def test_remove_data_leaves_no_rows():
    data = draw(clusters=2000).assign(id=lambda d: "patient-" + d["id"].astype(str), note="secret")
    results = fit(data)
    model = results.model
    assert b"secret" not in pickle.dumps(results)
    results.remove_data()
    assert b"patient-" not in pickle.dumps(results)
    assert len(pickle.dumps(results)) < 10_000
    for needs_rows in results.predict, results.get_influence, results.test_parallel, results.model.fit:
        with pytest.raises(ValueError, match="remove_data"):
            needs_rows()
    assert_allclose(results.get_margeff(data=data).margeff, model.fit().get_margeff().margeff, atol=1e-9)


def test_a_formula_with_a_local_function_can_be_saved(data):
    def squash(x):
        return np.tanh(x)

    results = ordinal_wts("y ~ squash(x)", "id", data).fit()
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(data), results.predict())


def test_a_failed_save_leaves_the_old_file(data, tmp_path):
    class Local(Damped):
        pass

    path = tmp_path / "fit.pickle"
    path.write_text("old")
    with pytest.raises(ValueError, match="top level of a module"):
        fit(draw(rho=0.7, decay=0.7), cov_struct=Local()).save(path)
    assert path.read_text() == "old"


def test_a_newer_format_is_refused(clean, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "VERSION", _storage.VERSION + 1)
        saved = pickle.dumps(clean)
    with pytest.raises(ValueError, match="Upgrade statsmodels-wts"):
        pickle.loads(saved)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "saved").glob("*.pickle")), ids=lambda path: path.name
)
def test_files_of_every_released_format_open(path, arthritis):
    loaded = sm.load(path)
    expected = fit(arthritis, "y ~ C(time) + C(trt) + bs(age, df=3)", cov_struct="ar1")
    assert_allclose(loaded.params, expected.params, atol=1e-6)
    assert_allclose(loaded.get_prediction(arthritis).se, expected.get_prediction(arthritis).se, atol=1e-6)
    assert_allclose(loaded.cl1bic, expected.cl1bic, atol=0.2)
    if "whole" in path.name:
        assert_allclose(loaded.corr_summary(), expected.corr_summary(), atol=1e-6)
        assert_allclose(loaded.get_influence().dfbetas, expected.get_influence().dfbetas, atol=1e-6)


def rubin(fits):
    params = np.array([results.params for results in fits])
    within = np.mean([results.bse**2 for results in fits], axis=0)
    return params.mean(axis=0), np.sqrt(within + (1 + 1 / len(fits)) * params.var(axis=0, ddof=1))


@pytest.fixture
def gappy(data):
    np.random.seed(0)
    return data.astype(float).assign(x=data["x"].mask(data.index % 9 == 0))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mice_pools_our_fits(gappy):
    options = {"groups": "id", "time": "time", "cov_struct": "ar1"}
    imputer = MICE("y ~ x + g", WeightedScoresOrdinal, MICEData(gappy), n_skip=0, init_kwds=options)
    pooled = imputer.fit(n_burnin=1, n_imputations=4)
    assert_allclose([pooled.params, pooled.bse], rubin(imputer.results_list))
    assert {results.nobs for results in imputer.results_list} == {len(gappy)}
    assert "cut[0/1]" in str(pooled.summary())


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
