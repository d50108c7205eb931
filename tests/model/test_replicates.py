"""Replicate weights, against R's survey package and against refits by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts, draw_labels, nominal_model
from panels import build, draw, text_of
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, ValueWarning
from survey_designs import DESIGN, FAY, factors, people, with_design, with_replicates

from statsmodels_wts import (
    Replicates,
    WeightedScoresNominal,
    WeightedScoresOrdinal,
    compare_gee,
    ordinal_wts,
    pool,
    select,
    simulation,
)

PATTERN = r"rep\d+"
OPTIONS = {"jkn": {"multipliers": [0.5] * 14, "dof": 7}, "fay": {"fay": FAY}}
JKN = Replicates(PATTERN, "jkn", **OPTIONS["jkn"])

# From survey 4.1.1, for trt, age and the intercept, with mse=TRUE and then with mse=FALSE:
#   design <- svrepdesign(data=x, repweights="rep[0-9]+", weights=~w, type=..., mse=...)
#   SE(svyglm(good ~ trt + age, design, family=quasibinomial(), control=glm.control(epsilon=1e-14)))
# "JK1" was given scale=13/14, "JKn" scale=1 and rscales=rep(0.5, 14), and "Fay" rho=0.3.
R_ERRORS = {
    "jk1": ([0.2951751, 0.01158945, 0.6108126], [0.2951663, 0.01158942, 0.6108078]),
    "jkn": ([0.249932, 0.01167008, 0.5492701], [0.2499294, 0.01166913, 0.5492163]),
    "brr": ([0.2622167, 0.01197912, 0.5654949], [0.2621855, 0.01197253, 0.5650383]),
    "fay": ([0.257019, 0.01181599, 0.5567691], [0.2570058, 0.01181275, 0.556557]),
    "sdr": ([0.2649174, 0.01287498, 0.6613226], [0.2649119, 0.01287109, 0.661242]),
    "bootstrap": ([0.2506537, 0.01091875, 0.5284593], [0.2501885, 0.01027436, 0.5047207]),
}


@pytest.fixture(scope="module")
def survey():
    return with_replicates(people(), "jkn")


def replicated(data, formula="y ~ trt + age", replicates=JKN, **options):
    return ordinal_wts(formula, data, weights="w", replicates=replicates, **options)


def by_hand(estimate, coefficient=0.5, count=14):
    """The replicates' covariance of `estimate(name of the weights)`."""
    changes = np.array([estimate(f"rep{number}") for number in range(count)]) - np.asarray(estimate("w"))
    return coefficient * changes.T @ changes


@pytest.mark.slow
@pytest.mark.parametrize("method", R_ERRORS)
def test_errors_equal_those_of_r(method):
    data = with_replicates(people(), method)
    for center, expected in zip(("full", "mean"), R_ERRORS[method], strict=True):
        replicates = Replicates(PATTERN, method, center=center, **OPTIONS.get(method, {}))
        results = replicated(data, "good ~ trt + age", replicates).fit()
        assert_allclose(results.params, [0.29720302, -0.023570927, -0.497546], rtol=1e-6)
        assert_allclose(results.bse, expected, rtol=1e-6)
        assert_allclose(results.dof, 7 if method == "jkn" else data.filter(like="rep").shape[1] - 1)


@pytest.mark.slow
def test_the_share_of_a_domain_has_the_error_of_rs_svyby():
    """svyby(~good, ~trt, design, svymean), which a saturated model must match but for its linearisation."""
    results = replicated(with_replicates(people(), "jk1"), "good ~ trt", Replicates(PATTERN, "jk1")).fit()
    found = results.get_prediction(at_least=1, by="trt", unconditional=True)
    assert_allclose(found.predicted, [0.39993460, 0.47761675], rtol=1e-7)
    assert_allclose(found.se, [0.035733196, 0.058595991], rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "frame", "options"),
    [
        (build, draw, {"cov_struct": "ar1"}),
        (build, draw, {"nonparallel": "g", "cov_struct": "independence"}),
        (build, draw, {"spread": "g"}),
        (count_model, draw_counts, {"family": "nb2"}),
        (nominal_model, draw_labels, {"latent_order": "levels"}),
    ],
)
def test_each_replicate_is_the_whole_fit_again(model, frame, options):
    data = with_replicates(with_design(frame()), "jkn")
    results = model(data, weights="w", replicates=JKN, **options).fit()
    fits = {name: model(data, weights=name, **options).fit() for name in ["w", *data.filter(like="rep")]}
    assert_allclose(results.cov_params(), by_hand(lambda name: fits[name].params), rtol=1e-4, atol=1e-8)
    assert_allclose(results.standard_errors(), results.bse)
    if options.get("cov_struct") != "independence":
        rho = results.cov_struct.dep_params
        of_z = by_hand(lambda name: np.arctanh(fits[name].cov_struct.dep_params))
        assert_allclose(results.corr_summary()["se"], np.sqrt(np.diag(of_z)) * (1 - rho**2), rtol=1e-4)
        slopes = results.test_specification().iloc[1:]
        moves = by_hand(lambda name: (fits[name].params - fits[name].independence_params)[slopes.index])
        assert_allclose(slopes["se"], np.sqrt(np.diag(moves)), rtol=1e-3)


@pytest.mark.slow
def test_criteria_and_the_test_of_parallel_slopes_follow_the_design_that_made_the_replicates():
    """A stratified jackknife is exact for a total, if its replicates keep the total weight."""
    data = with_replicates(with_design(draw(clusters=140, categories=3)).assign(w=2.0), "jkn")
    ours, theirs = build(data, weights="w", replicates=JKN).fit(), build(data, **DESIGN).fit()
    assert_allclose([ours.cl1_penalty, ours.robust_penalty], [theirs.cl1_penalty, theirs.robust_penalty], rtol=1e-6)
    assert_allclose(ours.test_parallel().astype(float), theirs.test_parallel().astype(float), rtol=1e-6)
    assert abs(ours.robust_penalty - build(data, weights="w").fit().robust_penalty) > 0.1
    options = {"weights": "w", "replicates": JKN, "cov_structs": "exchangeable", "criterion": "robust_bic"}
    best = select(["y ~ x + g"], "id", data, time="time", progress=False, **options).best
    assert_allclose([*best.bse, best.robust_penalty], [*ours.bse, ours.robust_penalty], rtol=1e-5)


@pytest.mark.parametrize("given", [False, True], ids=["rows used", "data"])
@pytest.mark.slow
def test_an_unconditional_average_adds_its_own_change_under_each_replicate(survey, given):
    results = replicated(survey, "y ~ trt + age + sex", subset=survey["age"] > 30).fit()
    rows = survey[survey["age"] > 30]
    asked = {"which": "mean", "by": "sex"} | ({"data": rows.iloc[::-1], "agg_weights": "w"} if given else {})
    fitted, params = results.predict(rows, "mean"), results.params

    def averages(name):
        """The change in the parameters enters to first order."""
        step = 1e-6 * (ordinal_wts("y ~ trt + age + sex", rows, weights=name).fit().params - params)
        moved = (results.model.predict(params + step, which="mean") - fitted) / 1e-6
        sums = pd.DataFrame({"w": rows["w"], "own": rows[name], "moved": moved * rows["w"], "y": fitted * rows[name]})
        return sums.groupby(rows["sex"]).sum().eval("y / own + moved / w")

    assert_allclose(results.get_prediction(unconditional=True, **asked).cov, by_hand(averages), rtol=1e-4)
    with pytest.raises(ValueError, match="Add the column 'rep0'"):
        results.get_prediction(rows.drop(columns="rep3"), agg_weights="w", average=True, unconditional=True)


@pytest.mark.slow
def test_every_way_of_giving_the_weights_is_the_same(survey):
    expected, values = replicated(survey).fit().bse, survey.filter(like="rep")
    for weights in list(values), values.columns, values.iloc[::-1], values.to_numpy(), values.astype("Float64"):
        assert_allclose(replicated(survey, replicates=Replicates(weights, "jkn", multipliers=0.5)).fit().bse, expected)
    replicates = Replicates(values, "bootstrap", scale=0.5)
    arrays = WeightedScoresOrdinal(survey["y"], survey[["trt", "age"]], weights=survey["w"], replicates=replicates)
    assert_allclose(arrays.fit().bse, expected)
    assert_allclose(replicated(survey.sample(frac=1, random_state=0)).fit().bse, expected)


@pytest.mark.slow
def test_the_numbers_are_the_same_for_any_number_of_workers(survey):
    assert replicated(survey).fit(n_jobs=2).bse.equals(replicated(survey).fit().bse)


@pytest.mark.slow
def test_a_replicate_may_lack_an_inner_category(survey):
    """The category 2.5 is in one unit alone, and the replicate without it has two equal cutpoints."""
    data = survey.assign(y=survey["y"].mask((survey["unit"] == 3) & (survey["y"] == 3), 2.5))

    def params(name):
        found = ordinal_wts("y ~ trt + age", data, weights=name).fit().params.to_numpy()
        return found if len(found) == 7 else np.insert(found, 3, found[3])

    assert_allclose(replicated(data).fit().cov_params(), by_hand(params), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("lacking", ["level", "reference level", "end category"])
@pytest.mark.slow
def test_what_a_replicate_cannot_estimate_is_counted_and_the_rest_is_used(survey, lacking):
    rare = (survey["unit"] == 3) & (survey["sex"] == 2)
    data = survey.assign(
        place=np.where(rare, "a" if lacking == "reference level" else "z", survey["sex"].map(" mn".__getitem__))
    )
    if lacking == "end category":
        data = survey.assign(y=survey["y"].mask(rare & (survey["y"] >= 4), 6), place=survey["sex"])
    data["age"] += 2000  # so that an error in the cutpoints would show in every prediction
    with pytest.warns(EstimationWarning, match=r"no estimate of (place\[T.[mz]\]|cut\[5/6\]) \(1\)"):
        results = replicated(data, "y ~ trt + age + place").fit()
    fits = {
        name: ordinal_wts("y ~ trt + age + place", data, weights=name).fit() for name in ["w", *data.filter(like="rep")]
    }
    expected = by_hand(lambda name: fits[name].params[["trt", "age"]])
    assert_allclose(results.cov_params().loc[["trt", "age"], ["trt", "age"]], expected, rtol=1e-5)
    row = data[~rare].iloc[:1]
    lowest = by_hand(lambda name: fits[name].predict(row, "cumprob").iloc[0, 2:3])
    assert_allclose(results.get_prediction(row, "cumprob").se.iloc[0, 2], lowest[0, 0] ** 0.5, rtol=0.05)
    assert "Some replicates lack" in text_of(results.summary())


@pytest.mark.slow
def test_a_replicate_may_lack_one_of_unordered_categories():
    data = with_replicates(with_design(draw_labels()), "jkn")
    data["y"] = data["y"].astype(str).mask((data["unit"] == 3) & (data.index % 3 == 0), "cycle")

    def fitted(name, **options):
        model = WeightedScoresNominal.from_formula("y ~ x", "id", data, weights=name, latent_order="levels", **options)
        return model.fit()

    with pytest.warns(EstimationWarning, match=r"no estimate of Intercept\[cycle\] \(1\), x\[cycle\] \(1\)\."):
        results = fitted("w", replicates=JKN)
    names = ["Intercept[car]", "x[car]", "Intercept[walk]", "x[walk]"]
    assert_allclose(results.bse[names] ** 2, np.diag(by_hand(lambda name: fitted(name).params[names])), rtol=1e-4)


@pytest.mark.slow
def test_a_replicate_that_fails_is_named_and_the_others_stand_in(survey):
    with pytest.warns(ConvergenceWarning, match=r"1 of the 14 replicates .*no row has a weight.*'rep13'"):
        results = replicated(survey.assign(rep13=0)).fit()
    expected = by_hand(lambda name: ordinal_wts("y ~ trt + age", survey, weights=name).fit().params, 7 / 13, 13)
    assert_allclose(results.cov_params(), expected, rtol=1e-5)
    assert "'rep13'" in text_of(results.summary())


@pytest.mark.slow
def test_a_file_without_data_holds_no_weights_and_keeps_the_errors(survey):
    results, sizes = replicated(survey).fit(), []
    expected = results.contrast("trt", data=survey, agg_weights="w", scale="mean").summary_frame()
    for remove_data in False, True:
        results.save(file := io.BytesIO(), remove_data)
        loaded = type(results).load(io.BytesIO(file.getvalue()))
        assert_allclose(loaded.contrast("trt", data=survey, agg_weights="w", scale="mean").summary_frame(), expected)
        assert "No. replicates: 14" in text_of(loaded.summary())
        sizes.append(len(file.getvalue()))
    assert sizes[0] > 14 * len(survey) * 8 > 4 * sizes[1]


@pytest.mark.slow
def test_a_pool_takes_the_replicates_errors_and_degrees_of_freedom(survey):
    fits = [replicated(survey.assign(age=survey["age"] + k * survey["sex"])).fit() for k in range(2)]
    pooled, between = pool(fits), np.var([fit.params for fit in fits], axis=0, ddof=1)
    assert_allclose(pooled.bse**2, np.mean([fit.bse**2 for fit in fits], axis=0) + 1.5 * between)
    assert pooled.dof.max() <= 7
    with pytest.raises(ValueError, match="replicates"):
        pool([fits[0], ordinal_wts("y ~ trt + age", survey, weights="w").fit()])


@pytest.mark.slow
def test_what_cannot_honour_replicates_refuses_by_name(data):
    data = with_replicates(with_design(data).assign(w=1.0), "jkn")
    model = build(data, replicates=JKN, cov_struct="independence")
    results = model.fit()
    asked = [results.bootstrap, lambda: compare_gee(results), lambda: simulation.fit_copula(model)]
    asked += [lambda kind=kind: model.fit(cov_type=kind) for kind in ("cr2", "bias_reduced", "naive")]
    asked += [
        lambda role=role: build(data, replicates=JKN, **{role: "stratum"}) for role in ("strata", "cluster", "fpc")
    ]
    for ask in asked:
        with pytest.raises(ValueError, match="replicates"):
            ask()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": "REP"}, "matches no column"),
        ({"weights": "rep1"}, "two or more columns"),
        ({"weights": ["rep1", "rep1"]}, "each once"),
        ({"weights": "rep("}, "no regular expression"),
        ({"weights": r"w|rep\d+"}, "'w', which is the model's own weights"),
        ({"weights": ["rep1", "rap2"]}, "'rap2', which is not a column"),
        ({"weights": np.ones((5, 3))}, "has length 5"),
        ({"weights": 80}, "a pattern, a list of names"),
        ({"multipliers": [0.5] * 13}, "13 multipliers for 14 replicates"),
        ({"multipliers": [-1] * 14}, "zero or more"),
        ({"method": "jkn"}, "needs multipliers"),
        ({"method": "jackknife"}, "not known"),
        ({"method": "fay"}, "go together"),
        ({"fay": 0.5}, "go together"),
        ({"method": "fay", "fay": 1}, "below 1"),
        ({"scale": 0}, "positive number"),
        ({"dof": 0}, "at least 1"),
        ({"center": "median"}, "not known"),
    ],
)
def test_a_bad_description_is_refused(survey, arguments, message):
    with pytest.raises(ValueError, match=message):
        replicated(survey, replicates=Replicates(**{"weights": PATTERN, "method": "brr"} | arguments))


@pytest.mark.slow
def test_bad_weights_are_refused_or_warned_of(survey):
    with pytest.raises(ValueError, match="how the weights were made"):
        replicated(survey, replicates=PATTERN)
    gap = survey.assign(rep2=survey["rep2"].mask(survey.index == 0))
    with pytest.raises(ValueError, match="'rep2' is missing or infinite in 1 row"):
        replicated(gap)
    assert replicated(gap, subset=gap.index > 0).fit().nobs == len(gap) - 1
    with pytest.warns(ValueWarning, match="negative, in 'rep2'"):
        negative = replicated(survey.assign(rep2=survey["rep2"].replace(0, -5))).fit()
    assert_allclose(negative.bse, replicated(survey).fit().bse)

    as_factors = Replicates(factors(survey, "jkn"), "jkn", multipliers=0.5)
    for weights in survey["w"], survey["w"] / survey["w"].mean():
        with pytest.warns(ValueWarning, match="must be whole weights"):
            replicated(survey.assign(w=weights), replicates=as_factors)
    with pytest.warns(ValueWarning, match="1 if none are given"):
        ordinal_wts("y ~ trt", survey, replicates=JKN)


def test_replicates_that_vary_within_a_group_need_its_order(data):
    data = with_replicates(with_design(data), "jkn")
    data["rep5"] *= 1 + data["time"] / 10
    with pytest.raises(ValueError, match="vary within a group, so with these replicates"):
        build(data, time=None, weights="w", replicates=JKN)


def jackknife(data):
    """Twelve replicates, each without one of the units `id % 12`."""
    return data.assign(**{f"rep{k}": (data["id"] % 12 != k) * 12 / 11 for k in range(12)})


@pytest.mark.slow
def test_multipliers_with_labels_go_by_the_columns_names():
    data, multipliers = jackknife(draw()), pd.Series(np.linspace(0.5, 1, 12), [f"rep{k}" for k in range(12)])
    listed, *labelled = (
        build(data, replicates=Replicates(PATTERN, "jkn", multipliers=given)).fit().bse
        for given in (multipliers.tolist(), multipliers.sort_index(), multipliers[::-1].to_dict())
    )
    assert_allclose(labelled, [listed, listed])


@pytest.mark.slow
def test_a_subset_in_one_unit_has_no_errors_and_says_so():
    data = draw().assign(**{f"rep{k}": 1 + 0.5 * (-1) ** k for k in range(8)})
    with pytest.warns(EstimationWarning, match="replicates do not vary in what they say about"):
        build(data, replicates=Replicates(PATTERN, "fay", fay=0.5)).fit()


@pytest.mark.slow
def test_factors_in_the_rows_of_an_average_are_pointed_out():
    data = jackknife(draw())
    weighted = data.assign(w=100, **(100 * data.filter(like="rep")))
    results = build(weighted, weights="w", replicates=Replicates(PATTERN, "jk1")).fit()
    with pytest.warns(ValueWarning, match="must be whole weights"):
        results.get_prediction(data.assign(w=100), agg_weights="w", unconditional=True)


def test_an_infinite_replicate_weight_is_refused():
    data = jackknife(draw())
    with pytest.raises(ValueError, match="'rep3' is missing or infinite in 1 row"):
        build(data.assign(rep3=data["rep3"].mask(data.index == 0, np.inf)), replicates=Replicates(PATTERN, "jk1"))


def test_a_replicate_without_any_weight_is_named(survey):
    with pytest.warns(ConvergenceWarning, match=r"no row has a weight\): 'rep3'"):
        assert np.isfinite(replicated(survey.assign(rep3=0.0)).fit().bse).all()


def test_a_subgroup_that_a_replicate_leaves_out_gets_a_warning(survey):
    results, rows = replicated(survey).fit(), survey.assign(unit=survey["rep0"] == 0)
    with pytest.warns(EstimationWarning, match=r"1 subgroup\(s\) have no rows under some replicates"):
        results.get_prediction(rows, "mean", by="unit", agg_weights="w", unconditional=True)
