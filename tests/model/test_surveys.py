"""Strata, against the survey formula written out on scores from statsmodels' GLM."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts, draw_labels, nominal_model
from panels import build, draw, fit, literal, text_of
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning
from survey_designs import DESIGN, people

from statsmodels_wts import WeightedScoresOrdinal, compare_gee, ordinal_wts, pool, simulation


@pytest.fixture
def survey():
    """One row for each person, in 8 strata of 2 to 4 sampling units whose ids restart."""
    rng = np.random.default_rng(0)
    units = pd.DataFrame([(h, i) for h in range(8) for i in range(2 + h % 3)], columns=["stratum", "psu"])
    units["shared"] = rng.normal(0, 0.5, len(units)) + 0.2 * units["stratum"] - 0.7
    rows = units.loc[units.index.repeat(40)].reset_index(drop=True)
    rows[["x", "z"]], rows["w"] = rng.normal(size=(len(rows), 2)), rng.uniform(1, 5, len(rows))
    return rows.assign(y=(rows["shared"] + rows["x"] + rng.logistic(size=len(rows)) > 0).astype(int))


def design_cov(influences, stratum):
    """From a row for every sampled unit."""
    cov = 0
    for own in (influences[stratum == h] for h in set(stratum)):
        centred = own - own.mean(axis=0) * (len(own) > 1)
        cov = cov + centred.T @ centred * len(own) / max(len(own) - 1, 1)
    return cov


def logistic_influences(survey, used):
    """Slopes and cutpoint, and each person's influence on them: zero outside the rows used."""
    x, w = np.column_stack([survey["x"], survey["z"], -np.ones(len(survey))]), survey["w"].to_numpy() * used
    params = sm.GLM(survey["y"][used], x[used], sm.families.Binomial(), var_weights=w[used]).fit(tol=1e-13).params
    p = 1 / (1 + np.exp(-x @ params.to_numpy()))
    scores = x * (w * (survey["y"].to_numpy() - p))[:, None]
    return params.to_numpy(), pd.DataFrame(scores @ np.linalg.inv(x.T * (w * p * (1 - p)) @ x))


def by_unit(survey, values):
    sums = pd.DataFrame(values).groupby([survey["stratum"], survey["psu"]]).sum()
    return sums.to_numpy(), sums.index.get_level_values(0)


@pytest.mark.parametrize("how", ["whole", "subset", "missing", "zero weight"])
def test_errors_follow_the_design_and_count_units_without_rows(survey, how):
    outside = ((survey["stratum"] == 1) & (survey["psu"] > 0)) | (survey["stratum"] == 3) | (survey["z"] > 1)
    used = np.ones(len(survey), dtype=bool) if how == "whole" else ~outside.to_numpy()
    frame = {"missing": survey.assign(x=survey["x"].where(used)), "zero weight": survey.assign(w=survey["w"] * used)}
    subset = used if how == "subset" else None
    results = ordinal_wts("y ~ x + z", frame.get(how, survey), subset=subset, **DESIGN).fit()
    params, influences = logistic_influences(survey, used)
    cov, dof = design_cov(*by_unit(survey, influences)), 23 - 8 if how == "whole" else 19 - 7
    assert_allclose(results.cov_params(), cov, rtol=1e-6)
    assert_allclose(results.conf_int()[1], params + stats.t.ppf(0.975, dof) * np.sqrt(np.diag(cov)), rtol=1e-6)
    statistic = params[:2] @ np.linalg.solve(cov[:2, :2], params[:2]) * (dof - 1) / (2 * dof)
    assert_allclose(results.wald_test("x, z").pvalue, stats.f.sf(statistic, 2, dof - 1), rtol=1e-5)
    assert_allclose(results.contrast({"x": [0, 1]}).dof, dof)


def test_without_clusters_each_row_is_sampled(survey):
    results = ordinal_wts("y ~ x + z", data=survey, weights="w", strata="stratum").fit(use_t=False)
    influences = logistic_influences(survey, np.ones(len(survey), dtype=bool))[1].to_numpy()
    assert_allclose(results.cov_params(), design_cov(influences, survey["stratum"].to_numpy()), rtol=1e-6)
    assert np.isinf(results.dof).all()
    arrays = WeightedScoresOrdinal(survey["y"], survey[["x", "z"]], weights=survey["w"], strata=survey["stratum"])
    assert_allclose(arrays.fit().bse, results.bse)


def test_a_stratum_of_one_unit_is_named_and_adds_its_square(survey):
    survey = survey[(survey["stratum"] != 6) | (survey["psu"] == 0)].reset_index(drop=True)
    with pytest.warns(EstimationWarning, match="only one cluster.*stratum 6"):
        results = ordinal_wts("y ~ x + z", survey, **DESIGN).fit()
    influences = logistic_influences(survey, np.ones(len(survey), dtype=bool))[1]
    assert_allclose(results.cov_params(), design_cov(*by_unit(survey, influences)), rtol=1e-6)


def test_a_panel_survey_centres_the_influences_of_its_groups(data):
    results = fit(data, cov_struct="ar1", strata=data["id"] % 4)
    method = literal(data, "ar1")
    terms, parts = method.equations(results.independence_params.to_numpy(), results.cov_struct.dep_params)
    influences = terms(results.params.to_numpy()) @ np.linalg.inv(np.sum(parts, axis=0))
    assert_allclose(results.cov_params(), design_cov(influences, np.unique(data["id"]) % 4), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("model", "frame"), [(build, draw), (count_model, draw_counts), (nominal_model, draw_labels)])
def test_one_stratum_is_the_plain_sandwich_times_n_over_n_less_one(model, frame):
    data = frame().assign(everyone="all")
    plain, stratified = model(data).fit(), model(data, strata="everyone").fit()
    factor = np.sqrt(plain.n_groups / (plain.n_groups - 1))
    assert_allclose(stratified.bse, plain.bse * factor, rtol=1e-6)
    assert_allclose(stratified.corr_summary()["se"], plain.corr_summary()["se"] * factor, rtol=1e-5)
    assert_allclose(stratified.test_specification()["se"], plain.test_specification()["se"] * factor, rtol=1e-5)


@pytest.mark.slow
def test_the_bootstrap_draws_within_strata(survey):
    survey["y"] = (survey["y"] + survey["stratum"] % 2 * (survey["z"] > -1)).clip(upper=1)  # strata that differ much
    results = ordinal_wts("y ~ x", survey, subset=survey["psu"] + survey["stratum"] != 2, **DESIGN).fit()
    ignoring = ordinal_wts("y ~ x", survey, weights="w", cluster=["stratum", "psu"]).fit()
    assert ignoring.bse.iloc[-1] > 1.25 * results.bse.iloc[-1]
    assert_allclose(results.bootstrap(300, progress=False).bse, results.bse, rtol=0.12)


def test_the_summary_of_a_survey_gives_its_design_and_nothing_on_pairs(survey):
    text = text_of(ordinal_wts("y ~ x", survey, **DESIGN).fit().summary())
    for part in "No. strata: 8", "No. clusters: 23", "Design df: 15", "t(15)", "within the strata (stratum)":
        assert part in text
    assert not any(word in text.lower() for word in ("pair", "cl1", "warning", "latent", "cr2", "group"))


def test_saved_and_pooled_surveys_keep_their_design(survey):
    fits = [ordinal_wts("y ~ x + z", survey.assign(z=survey["z"] + 1e-9 * k), **DESIGN).fit() for k in range(2)]
    for remove_data in False, True:
        fits[0].save(file := io.BytesIO(), remove_data)
        loaded = type(fits[0]).load(io.BytesIO(file.getvalue()))
        assert_allclose(loaded.wald_test("x, z").pvalue, fits[0].wald_test("x, z").pvalue)
    with pytest.warns(ValueWarning, match="the same estimates"):
        assert_allclose(pool(fits).dof, 15 * 16 / 18)  # Barnard and Rubin's, with nothing missing
    with pytest.raises(ValueError, match="strata"):
        pool([fits[0], ordinal_wts("y ~ x + z", survey, weights="w", cluster=["stratum", "psu"]).fit()])


def test_what_cannot_honour_strata_refuses_by_name(data):
    model = build(data, strata=data["id"] % 4)
    for cov_type in "cr2", "bias_reduced", "naive":
        for ask in model.fit, model.fit().standard_errors:
            with pytest.raises(ValueError, match=f'"{cov_type}" cannot honour strata'):
                ask(cov_type=cov_type)
    for ask in lambda: compare_gee(model.fit()), lambda: simulation.fit_copula(model):
        with pytest.raises(ValueError, match="strata"):
            ask()


def test_bad_designs_are_refused(data, survey):
    with pytest.raises(ValueError, match="group 0 lies in more than one stratum"):
        build(data, strata=data["time"] // 2)
    with pytest.raises(ValueError, match="no groups were given"):
        ordinal_wts("y ~ x", survey, cov_struct="exchangeable", **DESIGN)
    with pytest.raises(ValueError, match=r"groups is needed.*cluster= or strata="):
        ordinal_wts("y ~ x", survey)
    with pytest.warns(EstimationWarning), pytest.raises(ValueError, match="no degrees of freedom"):
        fit(data, strata="id")


@pytest.mark.parametrize("use_t", [True, False])
def test_more_hypotheses_than_the_design_has_degrees_of_freedom_are_not_tested(survey, use_t):
    survey["cell"] = np.arange(len(survey)) % 18  # 17 slopes, and 23 units less 8 strata
    results = ordinal_wts("y ~ C(cell)", survey, **DESIGN).fit(use_t=use_t)
    for test in results.contrast("cell").wald_test, lambda: results.wald_test(np.eye(18)[:17]):
        with pytest.warns(EstimationWarning, match="too few to test 17 hypotheses"):
            assert np.isnan(test().pvalue)
    assert np.isfinite(results.contrast({"cell": list(range(16))}, pairs="all").wald_test().pvalue)


def test_a_mask_of_numbers_is_not_read_as_labels_of_an_index_that_repeats(survey):
    survey.index = np.arange(len(survey)) % 40
    with pytest.raises(ValueError, match="mask of 0 and 1"):
        ordinal_wts("y ~ x", survey, subset=(survey["z"] > 0) * 1, **DESIGN)


def test_times_without_groups_or_clusters_suggest_a_forgotten_id(survey):
    with pytest.warns(ValueWarning, match="time is given without groups"):
        ordinal_wts("y ~ x", survey, time=np.arange(len(survey)) % 4, strata="stratum")


def test_a_missing_code_among_strata_is_not_blamed_on_the_clusters(survey):
    with pytest.warns(ValueWarning) as caught:
        ordinal_wts("y ~ x", survey.replace({"stratum": {7: -9}}), **DESIGN)
    assert [str(each.message).split()[0] for each in caught] == ["strata"]


def test_a_domain_share_matches_ids_that_were_read_as_text(survey):
    def error(results, data):
        asked = {"at_least": 1, "agg_weights": "w", "average": True, "unconditional": True}
        return results.get_prediction(data, **asked).summary_frame()["se"]

    results = ordinal_wts("y ~ x", survey, **DESIGN).fit()
    assert_allclose(error(results, survey.astype({"psu": str})), error(results, survey))


def test_another_sample_that_reuses_the_ids_keeps_its_own_clusters(survey):
    survey["id"] = np.arange(len(survey))
    results = ordinal_wts("y ~ x", "id", survey, cov_struct="independence", **DESIGN).fit()
    other = survey.assign(psu=survey["psu"] + 10)
    reused, fresh = (
        results.get_prediction(rows, average=True, agg_weights="w", unconditional=True).summary_frame()
        for rows in (other, other.assign(id=other["id"] + 10_000))
    )
    assert_allclose(reused, fresh)


# From survey 4.1.1, for trt, age and the intercept, and then degf(design):
#   design <- svydesign(~psu, strata=~stratum, weights=~w, nest=TRUE, data=x)    with fpc=~size, or ~unit and no strata
#   SE(svyglm(good ~ trt + age, design, family=quasibinomial(), control=glm.control(epsilon=1e-14)))
@pytest.mark.parametrize(
    ("design", "subset", "errors", "dof"),
    [
        (DESIGN, None, [0.2493709, 0.01163506, 0.5473995], 7),
        (DESIGN, "unit > 2 and age > 40", [0.2937892, 0.02340653, 1.228061], 5),
        (DESIGN | {"fpc": "size"}, None, [0.2278019, 0.007236024, 0.289495], 7),
        (DESIGN | {"fpc": "share"}, "unit > 2 and age > 40", [0.2625885, 0.02042019, 1.011538], 5),
        ({"weights": "w", "cluster": "unit", "fpc": 40}, None, [0.2345705, 0.009206156, 0.4873012], 13),
        ({"weights": "w", "cluster": "unit", "fpc": 0}, None, [0.290949, 0.01141883, 0.6044228], 13),
        ({"weights": "w", "fpc": 1000}, None, [0.2095619, 0.00937869, 0.5759923], 292),
    ],
)
def test_errors_and_degrees_of_freedom_equal_those_of_rs_svyglm_and_degf(design, subset, errors, dof):
    data = people().eval("share = 2 / size")
    results = ordinal_wts("good ~ trt + age", data, subset=subset and data.eval(subset), **design).fit()
    assert_allclose(results.bse, errors, rtol=1e-6)
    assert_allclose(results.dof, dof)


def test_the_share_of_a_domain_in_a_finite_population_equals_rs_svyby():
    results = ordinal_wts("good ~ trt", people(), fpc="size", **DESIGN).fit()
    for rows in {}, {"data": people(), "agg_weights": "w"}:
        found = results.get_prediction(at_least=1, by="trt", unconditional=True, **rows)
        assert_allclose(found.se, [0.030442857, 0.040958522], rtol=1e-6)
    assert "from a finite population (size) within the strata" in text_of(results.summary())


def test_a_stratum_that_is_sampled_whole_adds_no_variance_and_no_warning(survey):
    survey = survey[(survey["stratum"] != 6) | (survey["psu"] == 0)].reset_index(drop=True)
    results = ordinal_wts("y ~ x + z", survey, fpc=survey["stratum"].isin([2, 6]) * 1, **DESIGN).fit()
    sums, stratum = by_unit(survey, logistic_influences(survey, np.ones(len(survey), dtype=bool))[1])
    sampled = ~stratum.isin([2, 6])
    assert_allclose(results.cov_params(), design_cov(sums[sampled], stratum[sampled]), rtol=1e-6)


@pytest.mark.slow
def test_the_bootstrap_shrinks_with_the_finite_population(survey):
    results = ordinal_wts("y ~ x", survey, fpc=0.75, **DESIGN).fit()
    assert_allclose(results.bse, ordinal_wts("y ~ x", survey, **DESIGN).fit().bse / 2)
    assert_allclose(results.bootstrap(200, progress=False).bse, results.bse, rtol=0.15)


def test_a_bad_fpc_is_refused(survey):
    for fpc, message in (
        (3, "fpc is 3 in stratum 2, below the 4"),
        (-1, "below the"),
        (survey["psu"] + 9, "varies within"),
    ):
        with pytest.raises(ValueError, match=message):
            ordinal_wts("y ~ x", survey, fpc=fpc, **DESIGN)
    with pytest.raises(ValueError, match='"cr2" cannot honour fpc'):
        ordinal_wts("y ~ x", survey, fpc=5000).fit(cov_type="cr2")


def test_with_weights_alone_each_row_is_a_unit(survey):
    results = ordinal_wts("y ~ x + z", survey, weights="w").fit()
    influences = logistic_influences(survey, np.ones(len(survey), dtype=bool))[1].to_numpy()
    assert_allclose(results.cov_params(), influences.T @ influences, rtol=1e-6)
    assert "take the rows as independent" in text_of(results.summary())


@pytest.mark.parametrize("unconditional", [False, True])
@pytest.mark.parametrize("given", [False, True], ids=["rows used", "data"])
def test_a_domain_has_its_own_degrees_of_freedom(survey, given, unconditional):
    survey["north"] = survey["stratum"] < 2  # 5 units in 2 strata, which leaves 18 in 6
    results = ordinal_wts("y ~ x * north", survey, **DESIGN).fit()
    asked = {"by": "north", "unconditional": unconditional} | ({"data": survey, "agg_weights": "w"} if given else {})
    mean = results.get_prediction(which="linear", at={"x": [1, 2]}, **asked).summary_frame()
    assert_allclose((mean["ci_upper"] - mean["predicted"]) / mean["se"], stats.t.ppf(0.975, [12, 3, 12, 3]))
    contrast = results.contrast({"x": [0, 1]}, **asked)
    assert contrast.dof.tolist() == [12, 3]
    assert "t(3 to 12)" in text_of(contrast)
    change = contrast.contrast("north")
    assert change.dof.tolist() == [3]
    assert_allclose(change.wald_test().pvalue, change.summary_frame()["pvalue"])


def test_a_domain_needs_the_columns_of_the_design_and_keeps_them_in_a_pool(survey):
    survey["north"] = survey["stratum"] < 2
    fits = [ordinal_wts("y ~ x", survey.assign(x=survey["x"] + k * survey["z"] / 9), **DESIGN).fit() for k in range(3)]
    dof = pool(fits).contrast({"x": [0, 1]}, data=survey, agg_weights="w", by="north").dof
    assert dof.iloc[1] <= 3 < dof.iloc[0] <= 12
    unknown = fits[0].contrast({"x": [0, 1]}, data=survey[["north"]], by="north")
    assert unknown.dof.tolist() == [15, 15]
    assert "the whole survey's" in text_of(unknown)
