"""WeightedScoresCount, against statsmodels, a literal estimator and exact values."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from other_panels import count_model, distribution, draw_counts, literal_equations
from panels import assert_same_fit, text_of
from statsmodels.genmod import families
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, SpecificationWarning, ValueWarning

from statsmodels_wts import WeightedScoresCount, datasets, select

FAMILIES = ["poisson", "nb1", "nb2"]


@pytest.fixture
def counts():
    data = draw_counts()
    return data.assign(days=1 + data["id"] % 3, shift=0.1 * data["time"])


def test_the_epilepsy_trial_has_its_exact_values():
    formula = "y ~ trt + np.log(base) + np.log(age) + period"
    fit = count_model(datasets.load_epilepsy(), formula, time="period", family="nb2").fit()
    expected = [-2.484801233, -0.21792077, 1.058051294, 0.347351793, -0.05451128, 0.380920288]
    assert list(fit.params.index) == ["Intercept", "trt[T.progabide]", "np.log(base)", "np.log(age)", "period", "alpha"]
    assert_allclose((fit.params - expected) / fit.bse, 0, atol=1e-4)
    assert_allclose(fit.cov_struct.dep_params, 0.384022521, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_independence_is_statsmodels_fit(counts, family):
    model = count_model(counts, family=family, cov_struct="independence", exposure="days", offset="shift")
    given = {"exposure": counts["days"], "offset": counts["shift"]}
    if family == "poisson":
        theirs = smf.poisson("y ~ x + g", counts, **given)
    else:
        theirs = smf.negativebinomial("y ~ x + g", counts, loglike_method=family, **given)
    fit = model.fit()
    expected = theirs.fit(fit.params + 0.02, method="newton", disp=0, tol=1e-12)
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(model.loglike(fit.params), expected.llf)
    assert_allclose(np.linalg.inv(model.information(fit.params)), expected.cov_params(), rtol=1e-5)
    assert_allclose(fit.fittedvalues, expected.predict(), rtol=1e-7)
    assert_allclose(fit.resid_pearson, expected.resid_pearson, atol=1e-6)
    assert_allclose(model.offset, counts["shift"], atol=1e-15)


@pytest.mark.parametrize("rho", [0.3, 0.9])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_estimate_solves_the_literal_equations(family, rho):
    data = draw_counts(1, 25, 3, rho, family, mean=12.0, alpha=0.3 if family == "nb2" else 4).iloc[1:]
    fit, x = count_model(data, family=family).fit(), np.column_stack([data["x"] ** 0, data["x"], data["g"]])
    terms, information = literal_equations(
        lambda g: distribution(family, np.exp(g[:, :1]), g[:, 1:]).logpmf(np.arange(350)),
        lambda params: np.column_stack([x @ params[:3], np.tile(params[3:], (len(x), 1))]),
        data["y"].to_numpy(),
        data["id"].to_numpy(),
        fit.independence_params.to_numpy(),
        fit.cov_struct.dep_params[0],
    )
    moves = terms(fit.params.to_numpy()) @ np.linalg.inv(information)
    assert_allclose(moves.sum(axis=0) / fit.bse, 0, atol=1e-4)
    assert_allclose(fit.bse, np.linalg.norm(moves, axis=0), rtol=1e-4)
    assert_allclose(fit.standard_errors("naive"), np.diag(np.linalg.inv(information)) ** 0.5, rtol=1e-4)


@pytest.mark.slow
def test_arrays_and_text_give_the_same_fit(counts):
    expected = count_model(counts, family="nb2", exposure="days").fit()
    exog = counts[["x", "g"]].to_numpy()
    for y, x in (counts["y"].astype(str), exog), (counts["y"] / 7 * 7, np.column_stack([exog[:, 0] ** 0, exog])):
        found = WeightedScoresCount(y, x, counts["id"], family="nb2", exposure=counts["days"]).fit()
        assert_same_fit(found, expected)


def test_a_constant_exposure_moves_only_the_intercept(counts):
    plain, scaled = (count_model(counts.assign(t=t), family="nb1", exposure="t").fit() for t in (1.0, 1e9))
    assert_allclose(plain.params - scaled.params, [np.log(1e9), 0, 0, 0], atol=1e-7)


def test_many_dummies_give_the_fit_of_their_cell_means():
    data = draw_counts(clusters=90, visits=2, mean=9.0).eval("site = id % 15")
    fit = count_model(data, "y ~ C(site)").fit()
    means = data.groupby("site")["y"].mean()
    assert_allclose(fit.rate_ratios()["rate_ratio"], means[1:] / means[0], rtol=1e-7)


@pytest.mark.parametrize("which", ["mean", "linear"])
def test_predictions_follow_the_delta_method(counts, which):
    fit, new = count_model(counts, family="nb2").fit(), pd.DataFrame({"x": [0.3], "g": [1]})
    row = np.array([1, 0.3, 1, 0])
    value, factor = (np.exp(row @ fit.params),) * 2 if which == "mean" else (row @ fit.params, 1)
    found = fit.get_prediction(new, which=which)
    assert_allclose(found.predicted, value)
    assert_allclose(found.se, factor * np.sqrt(row @ fit.cov_params() @ row))


def test_probability_residuals(counts):
    fit = count_model(counts, family="nb2").fit()
    known = distribution("nb2", fit.fittedvalues, fit.params["alpha"])
    assert_allclose(fit.resid_prob, known.cdf(counts["y"] - 1) - known.sf(counts["y"]), atol=1e-12)


@pytest.mark.parametrize("family", ["nb1", "nb2"])
@pytest.mark.slow
def test_no_overdispersion_gives_the_poisson_fit(counts, family):
    data = counts.assign(y=np.random.default_rng(0).binomial(6, 0.5, len(counts)))
    expected = count_model(data).fit()
    with pytest.warns(EstimationWarning, match="no overdispersion"):
        fit = count_model(data, family=family).fit()
    for found in fit, pickle.loads(pickle.dumps(fit)):
        assert found.converged and "no overdispersion" in text_of(found.summary())
        assert_allclose(found.params, [*expected.params, 0])
        assert_allclose(found.standard_errors("cr2"), [*expected.standard_errors("cr2"), 0])
        assert_allclose(found.cl1aic, expected.cl1aic)
    assert_allclose(fit.bootstrap(5).bse, [*expected.bootstrap(5).bse, 0])
    table = select("y ~ x + g", "id", data, model=WeightedScoresCount, families=["poisson", family]).table
    assert_allclose(table["cl1aic"], expected.cl1aic)
    assert table["warnings"].str.contains("no overdispersion").tolist() == [False, True]


@pytest.mark.filterwarnings("ignore:The counts show no overdispersion")
@pytest.mark.slow
def test_poisson_counts_never_give_a_negative_alpha_or_a_failure():
    fits = [count_model(draw_counts(seed, 40, family="poisson"), family="nb2").fit() for seed in range(16)]
    assert all(fit.converged and fit.params["alpha"] >= 0 for fit in fits)
    assert {bool(fit.notes) for fit in fits if fit.params["alpha"] > 0} == {False}
    assert {len(fit.notes) for fit in fits if fit.params["alpha"] == 0} == {1}


@pytest.mark.parametrize(
    ("family", "mean", "alpha"),
    [
        ("poisson", 1e6, 0),
        ("nb1", 1e6, 1e5),
        ("nb1", 1e12, 1e11),
        ("nb2", 1e6, 0.5),
        ("nb2", 1e6, 1e-5),
        ("poisson", 0.05, 0),
        ("nb2", 0.1, 6),
        ("nb2", 1e4, 20),
    ],
)
@pytest.mark.slow
def test_the_truth_is_found_for_counts_of_any_size(family, mean, alpha):
    fit = count_model(draw_counts(2, 400, 4, 0.5, family, mean, alpha), family=family).fit()
    assert fit.converged
    assert_allclose((fit.params - [np.log(mean), 0.5, -0.3, alpha][: len(fit.params)]) / fit.bse, 0, atol=3)
    assert_allclose(fit.bse, fit.standard_errors("naive"), rtol=0.3)
    assert_allclose(fit.cov_struct.dep_params, 0.5, atol=0.15)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("wild", [10**3, 10**6, 10**12])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_one_wild_count_is_fitted_and_is_the_most_influential(counts, family, wild):
    counts.loc[5, "y"] = wild
    fit = count_model(counts, family=family).fit()
    assert fit.converged and np.isfinite([*fit.params, *fit.bse, fit.llf_pairwise]).all()
    assert fit.get_influence().summary_frame()["cooks_d"].idxmax() == 1


@pytest.mark.parametrize("family", FAMILIES)
def test_a_group_of_zeros_is_separation(counts, family):
    with pytest.warns(ConvergenceWarning, match="separation in 'g'"):
        assert not count_model(counts.eval("y = y * g"), family=family).fit().converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("y = y - 1", "negative in"),
        ("y = y / 2", "fractional in .* exposure="),
        ("y = 0", "zero in every row"),
        ("y = y * 1e17", "limit for a count"),
        ("days = days - 1", "exposure"),
        ("days = -days", "exposure"),
    ],
)
def test_what_is_not_a_count_is_refused(counts, change, message):
    with pytest.raises(ValueError, match=message):
        count_model(counts.eval(change), exposure="days")


def test_likely_mistakes_get_a_warning(counts):
    with pytest.warns(ValueWarning, match="pass it as exposure="):
        count_model(counts.eval("days = 30 * days"), offset="days")
    with pytest.warns(ValueWarning, match="holds 999"):
        count_model(counts.assign(y=counts["y"].where(counts.index > 2, 999)))
    with pytest.warns(EstimationWarning, match="Only 2 count"):
        count_model(counts.assign(y=counts.index.isin([3, 50])), "y ~ x", cov_struct="independence").fit()


def test_wrong_options_are_named(counts):
    with pytest.raises(ValueError, match="family"):
        count_model(counts, family=families.NegativeBinomial(alpha=1.0))
    assert count_model(counts, family=families.Poisson()).family == "poisson"
    with pytest.raises(ValueError, match="alpha, the last parameter, cannot be negative"):
        count_model(counts, family="nb2").loglike([1, 0, 0, -0.1])
    with pytest.warns(SpecificationWarning, match="always has one"):
        assert "Intercept" in count_model(counts, "y ~ 0 + x").exog_names
    fit = count_model(counts, "y ~ 1").fit()
    assert_allclose(fit.params, np.log(counts["y"].mean()))
    assert not any(hasattr(fit, name) for name in ("test_parallel", "odds_ratios"))
