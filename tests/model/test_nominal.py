"""WeightedScoresNominal, against statsmodels, a literal estimator and exact values."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from other_panels import LABELS, differences, draw_labels, literal_equations, nominal_model
from panels import assert_same_fit, build, text_of
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, ValueWarning

from statsmodels_wts import WeightedScoresNominal, datasets


@pytest.fixture
def labels():
    return draw_labels()


def test_the_housing_trial_has_its_exact_values():
    data = datasets.load_housing()
    fit = nominal_model(data, "y ~ C(time) * sec", levels=[1, 0, 2], latent_order="levels").fit()
    expected = {"Intercept[0]": 0.494296322, "C(time)[T.6][0]": -1.631770995, "C(time)[T.24]:sec[2]": 0.970837074}
    assert_allclose(fit.params[list(expected)], list(expected.values()), atol=1e-6)
    assert_allclose(fit.cov_struct.dep_params, 0.293752695, atol=1e-6)
    assert_allclose(fit.cl1_penalty, 17.67616887, atol=0.02)


def test_independence_is_statsmodels_fit():
    data = draw_labels(categories=4)
    model = nominal_model(data, cov_struct="independence")
    fit, expected = model.fit(), smf.mnlogit("code ~ x + g", data.assign(code=model.endog)).fit(disp=0, tol=1e-12)
    assert model.levels == ["bike", "bus", "car", "walk"]
    assert list(fit.params.index[:4]) == ["Intercept[bus]", "x[bus]", "g[bus]", "Intercept[car]"]
    assert_allclose(fit.params, expected.params.to_numpy().T.ravel(), rtol=1e-7)
    assert_allclose(fit.standard_errors("naive"), expected.bse.to_numpy().T.ravel(), rtol=1e-7)
    assert_allclose(model.loglike(fit.params), expected.llf)
    assert_allclose(model.hessian(fit.params), expected.model.hessian(fit.params.to_numpy()), atol=1e-9)
    assert_allclose(fit.predict(), expected.predict(), rtol=1e-7)
    assert_allclose(fit.get_margeff().margeff.loc["x"], expected.get_margeff().margeff[0], rtol=1e-5)


def test_the_estimate_solves_the_literal_equations():
    data = draw_labels(1, 50, 3, categories=4).iloc[1:]
    model = nominal_model(data)
    fit, x = model.fit(), np.column_stack([data["x"] ** 0, data["x"], data["g"]])
    order = [model.levels.index(level) for level in model.latent_order]
    assert order != sorted(order)
    terms, information = literal_equations(
        lambda g: special.log_softmax(np.pad(g, ((0, 0), (1, 0))), axis=1)[:, order],
        lambda params: x @ params.reshape(3, 3).T,
        data["y"].map(model.latent_order.index).to_numpy(),
        data["id"].to_numpy(),
        fit.independence_params.to_numpy(),
        fit.cov_struct.dep_params[0],
    )
    moves = terms(fit.params.to_numpy()) @ np.linalg.inv(information)
    assert_allclose(moves.sum(axis=0) / fit.bse, 0, atol=1e-6)
    assert_allclose(fit.bse, np.linalg.norm(moves, axis=0), rtol=1e-6)


@pytest.mark.parametrize("cov_struct", ["exchangeable", "ar1", "unstructured"])
def test_two_categories_give_the_ordinal_fit(cov_struct):
    data = draw_labels(categories=2).assign(w=lambda data: 1 + data["time"], site=lambda data: data["id"] // 2)
    options = {"levels": ["bus", "walk"], "cov_struct": cov_struct, "weights": "w", "cluster": "site"}
    fit, expected = (make(data, **options).fit(cov_type="cr2") for make in (nominal_model, build))
    assert_allclose(fit.params, expected.params.iloc[[2, 0, 1]] * [-1, 1, 1], rtol=1e-6)
    assert_allclose(fit.bse, expected.bse.iloc[[2, 0, 1]], rtol=1e-6)
    assert_allclose(fit.cl1aic, expected.cl1aic)


@pytest.mark.slow
def test_the_latent_order_is_found():
    model = nominal_model(draw_labels(clusters=300, categories=5))
    assert model.latent_order in (list(LABELS), list(LABELS[::-1]))
    assert "along the order 'bus', 'walk', 'car', 'bike', 'tram'" in text_of(model.fit().summary())


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_the_reference_changes_no_prediction(rho):
    data = draw_labels(rho=rho)
    found = [nominal_model(data, levels=levels).fit().get_prediction() for levels in itertools.permutations(LABELS[:3])]
    for other in found[1:]:
        assert_allclose(other.predicted[LABELS[:3]], found[0].predicted[LABELS[:3]], rtol=1e-7)
        assert_allclose(other.se[LABELS[:3]], found[0].se[LABELS[:3]], rtol=1e-7)


@pytest.mark.parametrize("which", ["prob", "linear"])
def test_predictions_follow_the_delta_method(labels, which):
    fit = nominal_model(labels).fit()

    def predict(params):
        logits = params.reshape(2, 3) @ [1, 0.3, 1]
        return logits if which == "linear" else special.softmax([0, *logits])

    found = fit.get_prediction(pd.DataFrame({"x": [0.3], "g": [1]}), which=which)
    gradient = differences(predict, fit.params.to_numpy())
    assert_allclose(found.predicted.iloc[0], predict(fit.params.to_numpy()))
    assert_allclose(found.se.iloc[0] ** 2, np.diag(gradient @ fit.cov_params().to_numpy() @ gradient.T), rtol=1e-7)


@pytest.mark.slow
def test_every_form_of_the_labels_gives_the_same_fit(labels):
    expected, numbers = nominal_model(labels).fit(), labels["y"].map({"bus": 2, "car": 10, "walk": 99})
    for y in labels["y"].astype("category"), labels["y"].to_numpy(), numbers, numbers.astype(str):
        assert_same_fit(WeightedScoresNominal(y, labels[["x", "g"]], labels["id"]).fit(), expected)
    declared = labels.assign(y=pd.Categorical(labels["y"], ["walk", "boat", "car", "bus"]))
    with pytest.warns(ValueWarning, match="never takes the declared level 'boat'"):
        assert nominal_model(declared).levels == ["walk", "car", "bus"]


def test_a_category_seen_once_gets_a_warning(labels):
    labels.loc[9, "y"] = "tram"
    with pytest.warns(EstimationWarning, match="'tram' is seen in no more rows"):
        assert nominal_model(labels, "y ~ x").fit().converged


def test_a_category_that_one_group_lacks_is_separation(labels):
    with pytest.warns(ConvergenceWarning, match=r"separation in 'g\[walk\]'"):
        assert not nominal_model(labels.query("y != 'walk' or g == 0")).fit().converged


def test_an_extreme_covariate_with_vanishing_probabilities_changes_nothing(labels):
    extreme = pd.DataFrame({"id": 0, "time": [4, 5], "x": [2000, -80], "g": 0, "y": ["walk", "car"]})
    fit = nominal_model(pd.concat([labels, extreme], ignore_index=True)).fit()
    expected = nominal_model(labels).fit()
    assert_allclose(fit.params, expected.params, atol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=1e-5)


def test_what_has_no_meaning_is_refused_or_absent(labels):
    with pytest.raises(ValueError, match="only one category"):
        nominal_model(labels.assign(y="bus"))
    with pytest.raises(ValueError, match=r"240 categories.*limit of a nominal model"):
        nominal_model(labels.assign(y=labels.index % 240), "y ~ x * g * C(time)")
    with pytest.raises(ValueError, match="latent_order"):
        nominal_model(labels, latent_order="sorted")
    fit = nominal_model(labels).fit()
    with pytest.raises(ValueError, match="offset"):
        fit.predict(labels, offset=1.0)
    assert not any(hasattr(fit, name) for name in ("test_parallel", "resid_prob", "rate_ratios"))
