"""The test of parallel slopes, influence, residuals, the bootstrap and the plots."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning


def unequal_slopes(seed):
    """Three categories, with an effect of g on the upper cut alone."""
    data = draw(seed, clusters=200, visits=3, categories=6)
    return data.assign(y=(data["y"] >= 2) * 1 + (data["y"] >= 4 - data["g"]))


@pytest.mark.slow
def test_parallel_test_holds_its_size():
    pvalues = pd.DataFrame([fit(draw(seed, clusters=150, visits=3)).test_parallel()["pvalue"] for seed in range(200)])
    assert list(pvalues.columns) == ["overall", "x", "g"]
    assert (pvalues < 0.05).mean().between(0.015, 0.09).all()


@pytest.mark.slow
def test_parallel_test_holds_its_size_with_sparse_cells():
    def sparse(seed):
        data = draw(seed, clusters=150, visits=3, categories=40)
        return data.assign(y=np.digitize(data["y"], [1, 15, 30, 39]), site=np.minimum(data["id"] // 12, 3))

    tables = [fit(sparse(seed), "y ~ x + C(site)").test_parallel().loc["C(site)"] for seed in range(100)]
    assert all(row["sparse"] for row in tables)
    assert np.mean([row["pvalue"] < 0.05 for row in tables]) <= 0.1


@pytest.mark.slow
def test_parallel_test_finds_the_term_at_fault():
    rejected = pd.DataFrame([fit(unequal_slopes(seed)).test_parallel()["pvalue"] < 0.05 for seed in range(20)]).mean()
    assert min(rejected["overall"], rejected["g"]) >= 0.9
    assert rejected["x"] <= 0.2


@pytest.mark.parametrize("cov_type", ["robust", "naive", "bias_reduced"])
def test_parallel_test_of_a_nonparallel_term_is_walds(cov_type):
    model = build(unequal_slopes(0), nonparallel="g")
    results = model.fit(cov_type=cov_type, reweight=True, use_t=True)
    wald = results.wald_test("g[0/1] = g[1/2]")
    assert_allclose(results.test_parallel()[["statistic", "pvalue"]].loc["g"], [wald.statistic, wald.pvalue], rtol=1e-3)


@pytest.mark.parametrize(
    ("roles", "cov_type"),
    [
        ({}, "cr2"),
        ({"weights": "w", "cluster": "site"}, "cr2"),
        ({"weights": "w", "cluster": "site"}, "robust"),
        ({"weights": "w", "cluster": "site", "strata": "region"}, "robust"),
    ],
)
def test_parallel_test_follows_the_design_as_walds_does(roles, cov_type):
    data = draw(clusters=300, visits=3).eval("w = 1 + id % 3").eval("site = id % 15").eval("region = site % 4")
    results = build(data, nonparallel="g", **roles).fit(cov_type=cov_type, reweight=True, use_t=True)
    wald, row = results.wald_test("g[0/1] = g[1/2], g[1/2] = g[2/3]"), results.test_parallel().loc["g"]
    found = [row["statistic"], row["df_denom"], row["pvalue"]]
    assert_allclose(found, [wald.statistic, wald.df_denom, wald.pvalue], rtol=1e-3)


def test_parallel_test_needs_the_degrees_of_freedom_of_the_strata():
    data = draw(clusters=300, visits=3).eval("site = id % 6").eval("region = site % 3")
    with pytest.warns(EstimationWarning, match="6 clusters in 3 strata are too few.*'overall'") as caught:
        table = build(data, "y ~ x + g", cluster="site", strata="region").fit().test_parallel()
    assert table["pvalue"].isna().tolist() == [True, False, False]
    assert sum("to test" in str(warning.message) for warning in caught) == 1


def test_parallel_test_says_when_it_cannot_be_made(data):
    with pytest.raises(ValueError, match="3 or more categories"):
        fit(data.assign(y=data["y"] > 1)).test_parallel()
    with pytest.warns(EstimationWarning, match="too few.*'overall'"):
        table = fit(draw(clusters=12, visits=20, categories=8)).test_parallel()
    assert table["pvalue"].isna().tolist() == [True, False, False]


def test_a_saturated_nonparallel_model_is_binary_gee_at_each_cut(data):
    results = fit(data, "y ~ g", nonparallel=True, cov_struct="independence")
    for k in range(3):
        binary = GEE.from_formula("above ~ g", "id", data.assign(above=(data["y"] > k) * 1), family=Binomial()).fit()
        names = [f"cut[{k}/{k + 1}]", f"g[{k}/{k + 1}]"]
        assert_allclose(results.params[names], binary.params * [-1, 1], atol=1e-6)
        assert_allclose(results.bse[names], binary.bse, rtol=1e-5)


@pytest.mark.slow
def test_influence_is_close_to_refitting_without_the_cluster():
    data = draw(clusters=100, keep=0.8).assign(id=lambda d: "p" + d["id"].astype(str))
    results = fit(data)
    influence = results.get_influence()
    change = pd.DataFrame({i: results.params - fit(data[data["id"] != i]).params for i in data["id"].unique()}).T
    assert influence.dfbetas.index.equals(change.index)
    assert_allclose(influence.dfbetas, change / results.bse, atol=0.05)
    distance = (change @ np.linalg.inv(results.cov_params()) * change.to_numpy()).sum(axis=1) / 5
    assert np.corrcoef(influence.summary_frame()["cooks_d"], distance)[0, 1] > 0.98
    assert_allclose(influence.cooks_distance.mean(), distance.mean(), rtol=0.05)
    assert_allclose(influence.leverage.sum(), 5)


def test_probability_residuals_follow_their_definition(data):
    data = data.sample(frac=1, random_state=0)
    results = fit(data, cov_struct="independence")
    side = np.sign(data["y"].to_numpy()[:, None] - np.arange(4))
    pd.testing.assert_series_equal(results.resid_prob, (results.predict() * side).sum(axis=1), check_names=False)
    assert_allclose(results.resid_prob @ data["x"], 0, atol=1e-6)  # they are the logit model's scores


@pytest.mark.slow
def test_bootstrap_resamples_clusters():
    results = fit(draw(clusters=150, visits=6, rho=0.8), cov_struct="independence")
    found = results.bootstrap(200, seed=1)
    assert_allclose(found.bse, results.bse, rtol=0.15)
    assert found.bse["g"] > 1.6 * results.standard_errors("naive")["g"]  # which resampling rows would give
    assert_allclose(found.conf_int(), results.conf_int(), atol=0.15)


@pytest.mark.slow
def test_bootstrap_is_seeded_for_any_number_of_workers(clean):
    first = clean.bootstrap(24, seed=3).replicates
    pd.testing.assert_frame_equal(clean.bootstrap(24, seed=3, n_jobs=2).replicates, first, check_exact=True)
    assert not clean.bootstrap(24, seed=4).replicates.equals(first)


def test_bootstrap_counts_its_failures(data):
    data["rare"] = data["id"].isin([0, 1])
    data.loc[data["id"] == 0, "y"], data.loc[data["id"] == 1, "y"] = 0, 3  # either of them alone separates
    with pytest.warns(EstimationWarning), pytest.warns(ConvergenceWarning, match="separation"):
        found = fit(data, "y ~ x + rare", cov_struct="independence").bootstrap(20)
    assert found.n_failed == 20 - len(found.replicates) > 0
    assert f"{found.n_failed} of 20 resamples" in text_of(found)


def resampled(data, seed, nrep, unit="id"):
    """The frames that the bootstrap draws, with a new id for each copy. Every unit must have equally many rows."""
    units = [rows for _, rows in data.groupby(unit)]
    for own in np.random.default_rng(seed).integers(2**63, size=nrep):
        drawn = np.random.default_rng(own).integers(len(units), size=len(units))
        yield pd.concat([units[k].assign(id=units[k]["id"] + 1000 * copy) for copy, k in enumerate(drawn)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("options", [{}, {"spread": "C(site)"}, {"nonparallel": "x"}], ids=str)
def test_a_resample_that_lacks_a_level_or_a_category_gives_what_a_fit_to_it_does(options):
    data = draw(clusters=120, visits=3, categories=3).eval("site = id // 20")
    data.loc[(data["site"] == 2) & (data["y"] == 2) & (data["id"] % 2 == 0), "y"] = 3
    data["y"] = data["y"].clip(upper=2) if "nonparallel" in options else data["y"]
    found = fit(data, "y ~ x + g + C(site)", cluster="site", **options).bootstrap(6, seed=2, progress=False)
    assert found.n_failed == 0 < found.n_missing["C(site)[T.2]"]
    for number, frame in enumerate(resampled(data, 2, 6, "site")):
        expected = fit(frame, "y ~ x + g + C(site)", **options).params
        if 0 not in frame["site"].to_numpy():  # the reference level, on which the constant and the unit of spread rest
            expected = expected.filter(regex="^$" if "spread" in options else "^[xg]")
        estimated = found.replicates.loc[number].dropna()
        assert list(estimated.index) == list(expected.index)
        assert_allclose(estimated, expected, atol=1e-5)
    assert "have no estimate of" in text_of(found)


@pytest.mark.slow
def test_the_bootstrap_of_a_long_scale_keeps_every_resample_and_lists_the_slopes():
    data = draw(clusters=60, visits=2, categories=30)
    results = fit(data.assign(y=data["y"].mask(data.index == 0, 30)), cov_struct="independence")
    found = results.bootstrap(20)
    assert found.n_failed == 0 == found.n_missing["g"] < found.n_missing.iloc[-1]
    assert (found.replicates.iloc[:, 2:].diff(axis=1) == 0).any(axis=None)  # where an inner category is absent
    assert results.params.index[10] not in text_of(found)
    assert results.params.index[10] in text_of(found.summary(cutpoints=True))


def test_cooks_distance_does_not_depend_on_the_origin(data):
    found = [
        fit(data.assign(time=data["time"] + start), "y ~ time + I(time ** 2)").get_influence() for start in (0, 2015)
    ]
    assert_allclose(found[0].cooks_distance, found[1].cooks_distance, rtol=1e-5)
