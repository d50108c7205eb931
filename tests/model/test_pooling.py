"""Pooling, against Rubin's rules written out."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import pool, summary_col

FORMULA = "y ~ C(time) * C(g) + x"


def completed(number):
    """One panel, with a fifth of its responses and covariates drawn afresh."""
    data, rng = draw(visits=3), np.random.default_rng(number)
    for name, gaps in ("y", data.index % 5 == 0), ("x", data.index % 5 == 1):
        data.loc[gaps, name] = rng.choice(data[name], gaps.sum())
    return data


FRAMES = [completed(number) for number in range(4)]


@pytest.fixture(scope="module")
def fits():
    return [fit(frame, FORMULA) for frame in FRAMES]


def rubin(values, errors, complete):
    """The estimate, its error, its degrees of freedom and the missing share."""
    m = len(values)
    added = (1 + 1 / m) * np.var(values, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + added
    old, observed = (m - 1) / (added / total) ** 2, (complete + 1) / (complete + 3) * complete * (1 - added / total)
    return np.mean(values, axis=0), np.sqrt(total), old * observed / (old + observed), added / total


@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
def test_parameters_follow_rubins_rules(cov_type):
    fits = [build(frame, FORMULA).fit(cov_type=cov_type) for frame in FRAMES]
    complete = np.mean([each.dof for each in fits], axis=0) if cov_type == "cr2" else 60 - 6
    value, se, dof, share = rubin([each.params for each in fits], [each.bse for each in fits], complete)
    half, pvalues = stats.t.ppf(0.975, dof) * se, 2 * stats.t.sf(np.abs(value / se), dof)
    pooled = pool(iter(fits))
    assert_allclose(pooled.summary_frame().T, [value, se, value - half, value + half, pvalues, dof, share])
    assert_allclose(np.diag(pooled.cov_params()), se**2)
    assert_allclose(pooled.t_test(np.eye(9)).pvalue, pvalues)
    assert_allclose(pooled.wald_test("x").pvalue, pooled.pvalues["x"])
    assert_allclose(pooled.odds_ratios()["ci_upper"], np.exp(value + half)[:6])


def reiter(r, t, complete):
    """Reiter's (2007) degrees of freedom, term by term."""
    a, v = r * t / (t - 2), complete * (complete + 1) / (complete + 3)
    two, four = v - 2 * (1 + a), v - 4 * (1 + a)
    first = a**2 * two / ((1 + a) ** 2 * four)
    second = 8 * a**2 * two / ((1 + a) * four**2) + 4 * a**2 / ((1 + a) * four)
    third = 4 * a**2 / (four * two) + 16 * a**2 * two / four**3 + 8 * a**2 / four**2
    return 4 + 1 / (1 / four + (first + second + third) / (t - 4))


def test_reiters_degrees_of_freedom_equal_those_of_mitml():
    """From version 0.4-4 of that R package, for two hypotheses and 4 or 10 imputations."""
    found = [reiter(r, t, complete) for complete in (15, 54) for r, t in ((0.23255172195, 6), (0.211198656387, 18))]
    assert_allclose(found, [7.49989656583, 11.685951214529, 18.36459918474, 44.180482082100])


def test_a_survey_with_nothing_missing_has_the_joint_test_of_one_fit():
    one = fit(FRAMES[0].eval("h = id % 15").eval("psu = id // 30"), FORMULA, strata="h", cluster="psu")
    with pytest.warns(ValueWarning, match="same estimates"):
        pooled = pool([one] * 5)
    assert pooled.wald_test(np.eye(4, 9)).pvalue == pytest.approx(one.wald_test(np.eye(4, 9)).pvalue)


@pytest.mark.parametrize("m", [3, 4])
def test_joint_tests_are_d1(fits, m):
    names = ["C(time)[T.1]:C(g)[T.1]", "C(time)[T.2]:C(g)[T.1]"]
    values = np.array([each.params[names] for each in fits[:m]])
    inverse = np.linalg.inv(np.mean([each.cov_params().loc[names, names] for each in fits[:m]], axis=0))
    r, t = (1 + 1 / m) * np.trace(np.cov(values.T) @ inverse) / 2, 2 * (m - 1)
    statistic = values.mean(axis=0) @ inverse @ values.mean(axis=0) / (2 * (1 + r))
    large = t * 1.5 * (1 + 1 / r) ** 2 / 2
    dof = reiter(r, t, 54) if t > 4 else 1 / (1 / large + (1 + r) / (54 * 55 / 57))
    found = pool(fits[:m]).wald_test_terms(type=3).table.loc["C(time):C(g)"]
    assert_allclose(found, [statistic, stats.f.sf(statistic, 2, dof), 2, dof])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "link", "slope"),
    [
        ("difference", np.positive, np.ones_like),
        ("odds_ratio", np.log, np.reciprocal),
        ("win_probability", special.logit, lambda p: 1 / (p * (1 - p))),
    ],
)
def test_a_contrast_is_found_in_each_imputation_and_then_pooled(fits, scale, link, slope):
    question = {"at": {"time": [0, 2]}, "scale": scale}
    frames = [each.contrast("g", **question).summary_frame() for each in fits]
    errors = [frame["se"] * slope(frame["estimate"]) for frame in frames]
    value, se, dof, _ = rubin([link(frame["estimate"]) for frame in frames], errors, 54)
    found = pool(fits).contrast("g", **question)
    limits = link(found.summary_frame()[["ci_lower", "ci_upper"]])
    assert_allclose(limits.T, [value - stats.t.ppf(0.975, dof) * se, value + stats.t.ppf(0.975, dof) * se])
    assert found.wald_test().df_num == 2


def test_a_pooled_linear_contrast_is_the_contrast_of_the_pool(fits):
    pooled = pickle.loads(pickle.dumps(pool(fits)))
    found = pooled.contrast("time", at={"g": 0}, pairs="all").wald_test()
    expected = pooled.wald_test("C(time)[T.1], C(time)[T.2]")
    assert_allclose([found.statistic, found.df_denom], [expected.statistic, expected.df_denom])


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
def test_a_pickled_pool_names_no_class_that_a_release_may_change(cov_type, remove_data):
    named = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(name)
            return super().find_class(module, name)

    fits = [build(frame, FORMULA).fit(cov_type=cov_type) for frame in (FRAMES[0], FRAMES[1][3:])]
    for one in fits if remove_data else ():
        one.remove_data()
    with pytest.warns(ValueWarning, match="completed versions"):
        pooled = pool(fits)
    loaded = Listing(io.BytesIO(pickle.dumps(pooled))).load()
    assert named <= {"PooledResults", "WeightedScoresOrdinal", "Exchangeable"}
    assert str(loaded.summary()) == str(pooled.summary())
    pd.testing.assert_frame_equal(*(each.contrast("g", data=FRAMES[0]).summary_frame() for each in (loaded, pooled)))


@pytest.mark.slow
def test_averages_are_pooled_over_each_imputations_own_rows():
    fits = [fit(frame, FORMULA) for frame in FRAMES]
    each = [one.get_prediction(which="mean", by="g") for one in fits]
    expected = rubin([one.predicted for one in each], [one.se for one in each], 54)[:2]
    for one in fits:
        one.remove_data()
    found = pool(fits).get_prediction(FRAMES, "mean", by="g")
    assert_allclose([found.predicted, found.se], expected)


def test_parameters_are_matched_by_name():
    same, mixed = (
        pool([fit(FRAMES[0], "y ~ x + g"), fit(FRAMES[1], formula)]) for formula in ("y ~ x + g", "y ~ g + x")
    )
    pd.testing.assert_frame_equal(mixed.summary_frame(), same.summary_frame())
    assert_allclose(*(each.contrast("g", scale="mean").summary_frame() for each in (same, mixed)))


def test_imputations_that_agree_add_nothing(fits):
    with pytest.warns(ValueWarning, match="All 3 fits have the same estimates.*copy"):
        pooled = pool([fits[0]] * 3)
    assert_allclose(pooled.bse, fits[0].bse)
    assert_allclose(pooled.dof, 54 * 55 / 57)
    assert_allclose(pooled.wald_test("x, cut[0/1]").df_denom, 54 * 55 / 57)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": 10 * FRAMES[2]["y"]}, {}, "the categories of the response: it has 10, 20, 30 and lacks 1, 2, 3"),
        ({}, {"levels": [3, 2, 1, 0]}, "the categories of the response: it has the order 3, 2, 1, 0"),
        ({"g": 2 * FRAMES[2]["g"] - 1}, {}, r"the levels of C\(g\): it has -1 and lacks 0"),  # the names are the same
        ({}, {"formula": "y ~ C(time) * C(g)"}, "its terms: it lacks 'x'"),
        ({}, {"link": "probit"}, "its link: it has 'probit', not 'logit'"),
        ({}, {"nonparallel": "x"}, "its nonparallel terms"),
        ({}, {"offset": "x"}, "its options: it has 'offset'"),
    ],
)
def test_fits_that_differ_are_refused_by_number(fits, change, options, message):
    odd = fit(FRAMES[2].assign(**change), **{"formula": FORMULA} | options)
    with pytest.raises(ValueError, match=f"Imputation 3 differs from imputation 1 in {message}"):
        pool([*fits[:2], odd])


def test_other_mistakes_are_refused(fits):
    for given, message in (fits[:1], "two or more"), (fits[0], "a list of fits"), ([fits[0], 3], "In imputation 2"):
        with pytest.raises(ValueError, match=message):
            pool(given)
    other = pool([fit(FRAMES[0]), fit(FRAMES[1].eval("g = 2 * g"))])
    with pytest.raises(ValueError, match="Imputation 2 gives other rows"):
        other.contrast("g")


@pytest.mark.slow
def test_what_makes_a_pool_doubtful_is_warned_of_and_repeated(fits):
    with pytest.warns(ValueWarning, match="Imputation 2 has 170 rows"):
        pool([fits[0], fit(FRAMES[1][:170], FORMULA)])
    with pytest.warns(ValueWarning, match=r"bs\(x, df=4\) learned another"):
        pooled = pool([fit(frame, "y ~ center(time) + bs(x, df=4)") for frame in FRAMES[:2]])
    assert len(pooled.notes) == 1
    assert "WARNING: The term bs(x, df=4)" in text_of(pooled)
    with pytest.warns(Warning, match="converge"):
        pooled = pool([fits[0], build(FRAMES[1], FORMULA).fit(maxiter=1)])
    assert "The fit to imputation 2 did not converge" in text_of(pooled)
    assert "did not converge" in text_of(pooled.contrast("g"))


def test_a_pool_stands_beside_a_fit_in_a_table(fits):
    pooled = pool(fits)
    table = summary_col([fits[0], pooled], model_names=["one", "pooled"], cutpoints=False).tables[0]
    assert table["pooled"].tolist()[-2:] == [f"{pooled.params['x']:.4f}", f"({pooled.bse['x']:.4f})"]


@pytest.mark.slow
def test_a_pool_has_marginal_effects_a_forest_and_an_f_test(fits):
    pooled, each = pool(fits), [one.get_margeff() for one in fits]
    value, se, dof, _ = rubin([one.margeff for one in each], [one.margeff_se for one in each], 60 - 6)
    effects = pooled.get_margeff()
    assert_allclose([effects.margeff, effects.margeff_se], [value, se])
    assert_allclose(effects.conf_int()[:, 1], (value + stats.t.ppf(0.975, dof) * se).ravel())
    assert_allclose(pooled.f_test("x = 0").pvalue, pooled.pvalues["x"])
    assert pooled.conf_int(cols=["x"]).equals(pooled.conf_int().loc[["x"]])
    ends = [segment[:, 0] for segment in pooled.plot_forest(Figure().subplots()).axes[0].collections[0].get_segments()]
    assert_allclose(ends, np.exp(pooled.conf_int()[:6]))


@pytest.mark.slow
@pytest.mark.parametrize("remove_data", [False, True])
def test_a_pool_is_saved_and_loaded_at_any_path(tmp_path, remove_data):
    class Somewhere:
        def __fspath__(self):
            return str(tmp_path / "pool.pickle")

    frames = [frame.assign(id="PATIENT" + frame["id"].astype(str)) for frame in FRAMES]
    pooled = pool([fit(frame, FORMULA) for frame in frames])
    pooled.save(Somewhere(), remove_data=remove_data)
    loaded = type(pooled).load(Somewhere())
    assert (b"PATIENT" in (tmp_path / "pool.pickle").read_bytes()) != remove_data
    assert str(loaded.summary()) == str(pooled.summary())
    assert_allclose(loaded.contrast("g", data=frames).summary_frame(), pooled.contrast("g").summary_frame())


def test_the_summary_of_a_pool_counts_dropped_rows():
    fits = [fit(frame.assign(x=frame["x"].where(frame.index >= 7))) for frame in FRAMES]
    assert "Rows dropped (missing): 7 " in text_of(pool(fits).summary())


@pytest.mark.slow
def test_the_order_of_a_formula_does_not_change_pooled_effects():
    same = pool([fit(frame, "y ~ x + g") for frame in FRAMES[:2]])
    mixed = pool([fit(FRAMES[0], "y ~ x + g"), fit(FRAMES[1], "y ~ g + x")])
    assert_allclose(mixed.get_margeff().summary_frame(), same.get_margeff().summary_frame(), atol=1e-6)


def test_a_pool_takes_what_code_for_a_fit_passes(fits):
    pooled = pool(fits)
    assert pooled.nobs == len(FRAMES[0])
    assert pooled.conf_int(cols=slice(0, 2)).equals(pooled.conf_int()[:2])
    assert pooled.wald_test("x = 0", use_f=True).pvalue == pytest.approx(pooled.pvalues["x"])
    with pytest.raises(ValueError, match="only an F test"):
        pooled.wald_test("x = 0", use_f=False)


def test_copies_are_found_whatever_the_order_of_their_terms():
    with pytest.warns(ValueWarning, match="have the same estimates"):
        pool([fit(FRAMES[0], "y ~ x + g"), fit(FRAMES[0].astype({"id": str}), "y ~ g + x")])


@pytest.mark.slow
def test_monte_carlo_errors_are_those_of_the_mean_over_the_imputations(fits):
    pooled = pool(fits)
    assert_allclose(pooled.mc_error, stats.sem([each.params for each in fits]))
    questions = [
        (lambda results: results.get_prediction(by="g"), "predicted"),
        (lambda results: results.get_margeff(), "margeff"),
    ]
    for ask, name in questions:
        assert_allclose(ask(pooled).mc_error, stats.sem([getattr(ask(each), name) for each in fits]))
        assert ask(fits[0]).mc_error is None
    logs = np.log([each.contrast("g").summary_frame()["estimate"] for each in fits])
    assert_allclose(pooled.contrast("g").mc_error, np.exp(logs.mean()) * stats.sem(logs))
    for answer in pooled, pooled.contrast("g"), *(ask(pooled) for ask, _ in questions):
        assert f"{np.ravel(answer.mc_error)[0]:.4f}" in text_of(answer.summary())
        assert "Monte Carlo" in text_of(answer.summary())


@pytest.mark.slow
def test_fits_that_differ_in_a_category_pool_their_slopes_and_answers_but_no_cutpoints():
    frames = [*FRAMES[:3], FRAMES[3].assign(y=FRAMES[3]["y"].replace(1, 0))]
    fits = [fit(frame, FORMULA) for frame in frames[::-1]]
    with pytest.warns(ValueWarning, match="differ in the categories of the response .only 3 with 1"):
        pooled = pickle.loads(pickle.dumps(pool(fits)))
    value, se, dof, _ = rubin([each.params[:6] for each in fits], [each.bse[:6] for each in fits], 54)
    assert_allclose([pooled.params, pooled.bse, pooled.dof], [value, se, dof])
    assert_allclose(pooled.t_test(np.eye(6)).pvalue, pooled.pvalues)
    assert pooled.wald_test_terms(type=3).table.loc["x", "pvalue"] == pytest.approx(pooled.pvalues["x"])
    assert "do not share their cutpoints" in text_of(pooled.summary(cutpoints=True))
    assert f"{np.exp(pooled.params['x']):.4f}" in str(summary_col([pooled], exponentiate=True, float_format="%.4f"))

    each = [one.get_prediction(average=True, at_least=2).predicted for one in fits]
    assert_allclose(pooled.get_prediction(average=True, at_least=2).predicted, np.mean(each))
    each = pd.concat([one.get_prediction(average=True).summary_frame() for one in fits]).xs(1, level="category")
    found = pooled.get_prediction(average=True)
    assert_allclose([found.predicted[1].item(), found.se[1].item()], rubin(each["predicted"], each["se"], 54)[:2])
    assert "1 of these estimates rest on fewer imputations, as few as 3" in text_of(found.summary())
    assert pooled.contrast("g", scale="difference").wald_test().df_num == 1


@pytest.mark.slow
@pytest.mark.parametrize(("lacking", "whole"), [("c", ["C(site)[T.b]", "x"]), ("a", ["x"])])
@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
def test_what_an_imputation_without_a_level_cannot_estimate_is_pooled_over_the_others(lacking, whole, cov_type):
    frames = [frame.assign(site=np.array(list("abc"))[frame["id"] % 3]) for frame in FRAMES]
    frames[0]["site"] = frames[0]["site"].replace(lacking, "b")
    fits = [build(frame, "y ~ C(site) + x").fit(cov_type=cov_type, use_t=True) for frame in frames]
    with pytest.warns(ValueWarning, match=rf"levels of C\(site\) .only 3 with '{lacking}'"):
        pooled = pool(fits)
    assert ("cut[0/1]" in pooled.params) == (lacking == "c")
    for name in "C(site)[T.b]", "C(site)[T.c]", "x":
        used = fits if name in whole else fits[1:]
        values, errors, dofs = np.transpose([(each.params[name], each.bse[name], each.dof[name]) for each in used])
        assert_allclose(
            pooled.summary_frame().loc[name, ["estimate", "se", "dof"]], rubin(values, errors, dofs.mean())[:3]
        )
        assert pooled.mc_error[name] == pytest.approx(stats.sem(values))
    assert "Only 3 of the 4 imputations can estimate" in text_of(pooled)
    for variable in "site", {"site": ["a", "c"]}:
        found = pooled.contrast(variable).summary_frame().loc["c vs a"]
        assert_allclose(found[["estimate", "ci_lower", "ci_upper"]], pooled.odds_ratios().loc["C(site)[T.c]"][:3])
    assert pooled.contrast("site", scale="mean").wald_test().df_num == 2


def test_a_level_that_one_imputation_alone_has_is_left_out():
    frames = [frame.assign(site=frame["id"] % count) for frame, count in zip(FRAMES, [3, 2, 2], strict=False)]
    with pytest.warns(ValueWarning, match="only 1 with 2"):
        pooled = pool([fit(frame, "y ~ C(site)") for frame in frames])
    assert pooled.odds_ratios().index.tolist() == ["C(site)[T.1]"]
    assert pooled.contrast("site").summary_frame()["estimate"].isna().tolist() == [False, True]


@pytest.mark.slow
def test_fits_with_different_bins_pool_what_is_in_the_responses_units():
    fits = [fit(frame.eval("y = y + x / 10"), FORMULA, bins=8) for frame in FRAMES]
    pooled = pool(fits)
    assert (len(pooled.params), pooled.bins) == (6, None)
    for question in {"scale": "median"}, {"scale": "mean"}, {"scale": "difference", "at_least": 1.05}:
        frame = pd.concat([each.contrast("g", **question).summary_frame() for each in fits])
        found = pooled.contrast("g", **question).summary_frame()
        assert_allclose(found.iloc[0, :2], rubin(frame["estimate"], frame["se"], 54)[:2])
    with pytest.raises(ValueError, match=r"different bins.* median"):
        pooled.get_prediction(by="g")


def test_a_long_scale_gets_one_line_for_its_cutpoints():
    pooled = pool([fit(frame.assign(y=6 * frame["y"] + frame.index % 6)) for frame in FRAMES[:2]])
    assert "cut[" not in text_of(pooled)
    assert "The 23 cutpoints are not shown" in text_of(pooled)
    assert text_of(pooled.summary(cutpoints=True)).count("cut[") == 23


@pytest.mark.parametrize("frames", [[FRAMES[0]] * 2, FRAMES])
@pytest.mark.filterwarnings("ignore:All 2 fits", "ignore:.*clusters (for|do not)")
def test_a_survey_allows_a_pool_no_more_hypotheses_than_one_fit(frames):
    surveys = [frame.assign(h=frame["id"] % 4, psu=frame["id"] // 4 % 2) for frame in frames]
    pooled = pool([fit(frame, FORMULA, strata="h", cluster="psu") for frame in surveys])
    with pytest.warns(Warning, match="too few to test 5 hypotheses"):
        assert np.isnan(pooled.wald_test(np.eye(5, 9)).pvalue)


@pytest.mark.slow
def test_a_fit_that_lacks_the_reference_level_adds_to_the_contrasts_but_not_to_its_slopes():
    frames = [frame.assign(s=np.where(frame["id"] < 6, "a", np.where(frame["id"] % 3, "b", "c"))) for frame in FRAMES]
    fits = [fit(frame, "y ~ s + x") for frame in (frames[0].query("s != 'a'"), *frames[1:])]
    with pytest.warns(ValueWarning) as caught:
        pooled = pool(fits)
    assert "only 3 with 'a'" in str(caught[0].message)
    assert_allclose(pooled.params["s[T.c]"], np.mean([each.params["s[T.c]"] for each in fits[1:]]))
    differences = [each.params["s[T.c]"] - each.params.get("s[T.b]", 0) for each in fits]
    found = pooled.contrast({"s": ["b", "c"]}, scale="linear").summary_frame()["estimate"]
    assert_allclose(found, np.mean(differences))
