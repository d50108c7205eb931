"""compare_gee gives the rival what a user who called it directly would."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of
from statsmodels.genmod.cov_struct import GlobalOddsRatio, OrdinalIndependence
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from statsmodels_wts import (
    LocalOddsRatio,
    Replicates,
    WeightedScoresCount,
    WeightedScoresNominal,
    compare_gee,
    datasets,
)
from statsmodels_wts.simulation import Gumbel, efficiency_panel


def assert_is_direct_fit(comparison, data, structure, timed=False):
    time = data[["time"]] if timed else None
    direct = sm.OrdinalGEE(data["y"], data[["x", "g"]], data["id"], time, cov_struct=structure).fit()
    table = comparison.table
    assert_allclose(table["gee_coef"], [*direct.params.iloc[3:], *-direct.params.iloc[:3]], atol=1e-5)
    assert_allclose(table["gee_se"], [*direct.bse.iloc[3:], *direct.bse.iloc[:3]], atol=1e-5)
    assert_allclose(table["variance_ratio"], (table["gee_se"] / table["wts_se"]) ** 2)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_gee_coincides_under_independence(link):
    data = draw(link=link, keep=0.9).sample(frac=1, random_state=0)
    data.loc[3, "x"] = np.nan
    results = fit(data, link=link, cov_struct="independence", offset=0.2 * data["time"])
    table = compare_gee(results, OrdinalIndependence()).table
    assert_allclose(table["gee_coef"], results.params, atol=1e-5)
    assert_allclose(table["variance_ratio"], 1, atol=1e-4)


@pytest.mark.parametrize("link", ["probit", "loglog"])
def test_gee_is_compared_under_any_link_on_real_data(link):
    results = fit(datasets.load_koch(), "y ~ trt", time="day", link=link)
    table = compare_gee(results, OrdinalIndependence()).table
    assert_allclose(table["gee_coef"], results.independence_params, atol=1e-5)


@pytest.mark.parametrize("structure", [None, LocalOddsRatio("category.exch")], ids=repr)
@pytest.mark.slow
def test_without_time_gee_gets_the_rows_in_the_order_of_the_data(data, structure):
    data = data.sample(frac=1, random_state=1)
    comparison = compare_gee(fit(data, time=None), structure)
    assert structure is None or structure.dep_params is None
    assert "failed" not in text_of(comparison.summary())
    assert_is_direct_fit(comparison, data, structure or GlobalOddsRatio("ordinal"))


@pytest.mark.slow
def test_with_time_gee_gets_the_rows_in_order_of_time_and_ties_as_they_came(data):
    data = data.sample(frac=1, random_state=1)
    comparison = compare_gee(fit(data), LocalOddsRatio("category.exch"))
    assert_is_direct_fit(comparison, data, LocalOddsRatio("category.exch"), timed=True)

    tied = data.assign(time=data["time"] // 2)
    results, ordered = fit(tied), tied.sort_values("time", kind="stable")
    assert_is_direct_fit(compare_gee(results), ordered, GlobalOddsRatio("ordinal"))
    comparison = compare_gee(results, LocalOddsRatio())
    assert_is_direct_fit(comparison, ordered, LocalOddsRatio())
    assert "on the order of the rows is shown instead" in text_of(comparison.summary())


@pytest.mark.slow
def test_local_odds_ratios_stand_in_when_the_global_odds_ratio_fails(paper_fit):
    comparison = compare_gee(paper_fit)
    assert "GlobalOddsRatio (one of its 2 x 2 tables has an empty cell)" in text_of(comparison.summary())
    assert set(comparison.table["gee_cov_struct"]) == {"LocalOddsRatio (GlobalOddsRatio failed)"}
    assert_allclose(comparison.table.loc["trt", ["gee_coef", "gee_se"]].astype(float), [0.507, 0.168], atol=5e-4)


@pytest.mark.slow
def test_independence_is_the_last_resort_and_the_notes_name_the_visits():
    data = draw(visits=2).eval("time = 4 + 8 * time")
    data["y"] = np.maximum(data.groupby("id")["y"].transform("first"), data["time"] // 12)  # nobody changes places
    comparison = compare_gee(fit(data, cov_struct="independence"))
    assert "visits 4 and 12 cannot be fitted" in text_of(comparison.summary())
    assert_is_direct_fit(comparison, data, OrdinalIndependence())


@pytest.mark.slow
def test_the_units_of_a_covariate_do_not_make_gee_fail(data):
    plain, scaled = (compare_gee(fit(data.assign(x=data["x"] * unit)), LocalOddsRatio()).table for unit in (1, 1e9))
    assert set(scaled["gee_cov_struct"]) == {"LocalOddsRatio"}
    assert_allclose(scaled["variance_ratio"], plain["variance_ratio"], rtol=1e-4)


@pytest.mark.slow
def test_gee_that_converges_slowly_is_given_the_time():
    seed = np.random.default_rng([151007376, 0, 1, 50, 2]).spawn(6)[5]  # it needs about 80 steps, and allows 60
    results = fit(efficiency_panel(50, copula=Gumbel(5), seed=seed), "y ~ x1 + x2 + x3 + x4", link="probit")
    assert set(compare_gee(results, LocalOddsRatio()).table["gee_cov_struct"]) == {"LocalOddsRatio"}


@pytest.mark.slow
def test_what_gee_cannot_match_is_refused_by_name(data):
    data = data.assign(w=1.0, site=data["id"] // 2, size=600)
    halves = Replicates(np.column_stack([1 + 0.5 * (-1) ** (data["id"] // k) for k in range(1, 9)]), "fay", fay=0.5)
    for option, value in {
        "weights": "w",
        "cluster": "site",
        "nonparallel": "g",
        "spread": "g",
        "fpc": "size",
        "replicates": halves,
    }.items():
        with pytest.raises(ValueError, match=f"without {option}="):
            compare_gee(fit(data, **{option: value} | ({"weights": "w"} if option == "replicates" else {})))
    with pytest.raises(ValueError, match="bins=8"):
        compare_gee(fit(data.assign(y=data["y"] + data.index / len(data)), bins=40))
    with pytest.raises(ValueError, match="GEE has no cov_type='cr2'"):
        compare_gee(build(data).fit(cov_type="cr2"))


@pytest.mark.parametrize(
    ("family", "structure", "theirs"),
    [
        ("poisson", "exchangeable", sm.cov_struct.Exchangeable()),
        ("nb1", "ar1", sm.cov_struct.Autoregressive(grid=True)),
        ("nb2", "unstructured", sm.cov_struct.Unstructured()),
    ],
)
@pytest.mark.slow
def test_counts_are_compared_with_gee_under_the_like_structure(family, structure, theirs):
    data = draw(categories=6).eval("y = y * y").eval("days = 1 + id % 3").eval("week = 2.5 * time")
    options = {"time": "week", "family": family, "cov_struct": structure, "exposure": "days"}
    results = WeightedScoresCount.from_formula("y ~ x + g", "id", data.sample(frac=1, random_state=0), **options).fit()
    variance = sm.families.NegativeBinomial(alpha=results.params.iloc[-1]) if family == "nb2" else sm.families.Poisson()
    options = {"time": data["time"].to_numpy(), "family": variance, "cov_struct": theirs, "exposure": "days"}
    direct = sm.GEE.from_formula("y ~ x + g", "id", data, **options).fit()
    table = compare_gee(results).table
    assert_allclose(table["gee_coef"][:3], direct.params, atol=1e-5)
    assert_allclose(table["gee_se"][:3], direct.bse, atol=1e-5)
    assert table["gee_coef"][3:].isna().all()
    with pytest.raises(ValueError, match="LocalOddsRatio is for another kind of outcome"):
        compare_gee(results, LocalOddsRatio())


@pytest.mark.slow
def test_nominal_gee_under_independence_is_the_multinomial_logit():
    data = datasets.load_housing().dropna().query("id % 3 == 0")
    results = WeightedScoresNominal.from_formula("y ~ time + sec", "id", data, levels=[1, 2, 0]).fit()
    logit = sm.MNLogit((data["y"] - 1) % 3, sm.add_constant(data[["time", "sec"]])).fit(disp=0)
    params, bread = logit.params.to_numpy().ravel("F"), logit.cov_params().to_numpy()
    scores = (data["id"].unique()[:, None] == data["id"].to_numpy()) @ logit.model.score_obs(params)
    table = compare_gee(results, sm.cov_struct.NominalIndependence()).table
    assert_allclose(table["gee_coef"], params, atol=1e-6)
    assert_allclose(table["gee_se"], np.linalg.norm(scores @ bread, axis=0), rtol=1e-5)
    assert set(compare_gee(results).table["gee_cov_struct"]) == {"GlobalOddsRatio"}


class Restless(GlobalOddsRatio):
    def update(self, params):
        warnings.warn("restless", ConvergenceWarning, stacklevel=2)  # as statsmodels' own structures do
        super().update(params)


@pytest.mark.slow
def test_gee_is_silent_and_leaves_the_warning_filters_as_they_were(data):
    results, filters = fit(data), list(warnings.filters)
    with pytest.warns(ConvergenceWarning, match="restless"):
        sm.OrdinalGEE(data["y"], data[["x"]], data["id"], cov_struct=Restless("ordinal")).fit()
    with ThreadPoolExecutor(2) as pool:  # the warning would be an error, if it got out
        comparisons = list(pool.map(lambda _: compare_gee(results, Restless("ordinal")), range(2)))
    assert {comparison.table["gee_cov_struct"].iloc[0] for comparison in comparisons} == {"Restless"}
    assert warnings.filters == filters


@pytest.mark.parametrize("structure", [LocalOddsRatio(), GlobalOddsRatio("ordinal"), OrdinalIndependence()])
@pytest.mark.slow
def test_a_comparison_pickles_under_every_structure(structure):
    comparison = compare_gee(fit(draw(clusters=150, categories=3)), cov_struct=structure)
    assert type(pickle.loads(pickle.dumps(comparison)).gee_results.cov_struct) is type(structure)
