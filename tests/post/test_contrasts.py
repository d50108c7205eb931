"""Contrasts, against averages of literal probabilities and their numerical derivatives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from literal import derivative
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of
from scipy import optimize, special, stats
from statsmodels.stats.multitest import multipletests
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from statsmodels_wts import pool
from statsmodels_wts.post.hypotheses.simultaneous import MaxT

FORMULA = "y ~ C(g) * time + g:x + x"
COLUMNS = ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]


def linear_predictors(params, names, rows):
    """(rows, cutpoints) for FORMULA, with the offset o, whether or not C(g) is nonparallel."""
    b = dict(zip(names, params, strict=True))
    g, time, x, o = (rows[name].to_numpy()[:, None] for name in ("g", "time", "x", "o"))
    arm = np.array([b.get(f"C(g)[T.1][{k}/{k + 1}]", b.get("C(g)[T.1]")) for k in range(3)])
    return g * (arm + b["C(g)[T.1]:time"] * time + b["g:x"] * x) + b["time"] * time + b["x"] * x + o


def literal_contrast(params, names, rows, scale, at_least, weights):
    """On the scale of the interval."""
    arms = [linear_predictors(params, names, rows.assign(g=g)) for g in (1, 0)]
    if scale in ("linear", "odds_ratio"):
        gap = np.average(arms[0] - arms[1], 0, weights)
        return gap[:1] if "C(g)[T.1]" in names else gap
    below = [np.average(special.expit(params[-3:] - arm), 0, weights) for arm in arms]
    new, old = (np.diff([0, *each, 1]) for each in below)
    if at_least:
        new, old = new[at_least:].sum(keepdims=True), old[at_least:].sum(keepdims=True)
    if scale == "win_probability":
        return special.logit([sum(new[j] * old[k] * ((j > k) + (j == k) / 2) for j in range(4) for k in range(4))])
    return {"difference": new - old, "ratio": np.log(new / old), "mean": [(new - old) @ np.arange(len(new))]}[scale]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"nonparallel": "C(g)", "weights": "w"}])
@pytest.mark.parametrize(
    ("scale", "at_least", "shown"),
    [
        ("linear", None, np.positive),
        ("odds_ratio", None, np.exp),
        ("difference", None, np.positive),
        ("difference", 2, np.positive),
        ("ratio", None, np.exp),
        ("ratio", 3, np.exp),
        ("mean", None, np.positive),
        ("win_probability", None, special.expit),
    ],
)
def test_each_scale_is_its_definition(data, scale, at_least, shown, options):
    data = data.assign(o=np.sin(data["id"]) / 2, w=1 + data["id"] % 5)
    results = fit(data, FORMULA, offset="o", **options)
    params, cov, names = results.params.to_numpy(), results.cov_params().to_numpy(), list(results.params.index)
    weights = data["w"] if options else None

    def working(params):
        at = [literal_contrast(params, names, data.assign(time=t), scale, at_least, weights) for t in (3, 1)]
        return np.concatenate(at)

    value, gradient, of_shown = (
        working(params),
        derivative(working, params),
        derivative(lambda p: shown(working(p)), params),
    )
    se = np.sqrt(np.diag(gradient @ cov @ gradient.T))
    half, shown_cov = stats.norm.ppf(0.95) * se, of_shown @ cov @ of_shown.T
    expected = shown(value), np.sqrt(np.diag(shown_cov)), shown(value - half), shown(value + half)
    question = {"at": {"time": [3, 1]}, "scale": scale, "at_least": at_least}
    contrast = results.contrast("g", **question)
    frame = contrast.summary_frame(alpha=0.1)
    assert list(frame.columns) == COLUMNS
    assert_allclose(frame.T, [*expected, 2 * stats.norm.sf(np.abs(value / se))], rtol=1e-5)
    assert_allclose(contrast.cov, shown_cov, rtol=1e-5, atol=1e-10)
    results.remove_data()
    again = results.contrast("g", data=data[["x", "o"]], agg_weights=weights, **question)
    pd.testing.assert_frame_equal(again.summary_frame(alpha=0.1), frame)


def test_the_default_is_the_odds_ratio_or_the_slope(trial, data):
    expected = trial.t_test("C(trt)[T.2] + C(time)[T.5]:C(trt)[T.2]")
    row = trial.contrast("trt", at={"time": [1, 3, 5]}).summary_frame().loc[5, "2 vs 1"]
    assert_allclose(np.log(row[["ci_lower", "ci_upper"]]), expected.conf_int()[0])
    probit = fit(data, link="probit")
    assert_allclose(probit.contrast({"x": [1, 3]}).summary_frame()["estimate"], 2 * probit.params["x"])


@pytest.mark.parametrize(
    ("variable", "pairs", "expected"),
    [
        ("time", "reference", [(0, 2), (1, 2), (3, 2)]),
        ("time", "consecutive", [(1, 0), (2, 1), (3, 2)]),
        ("time", "all", [(1, 0), (2, 0), (3, 0), (2, 1), (3, 1), (3, 2)]),
        ({"time": [3, 0, 1]}, "reference", [(0, 3), (1, 3)]),
    ],
)
def test_pairs_set_the_later_level_against_the_earlier(data, variable, pairs, expected):
    results = fit(data, "y ~ x + C(time, Treatment(2))")
    slopes = np.insert(results.params[:3].to_numpy(), 2, 0)
    frame = results.contrast(variable, pairs=pairs, scale="linear").summary_frame()
    assert list(frame.index) == [f"{one} vs {other}" for one, other in expected]
    assert_allclose(frame["estimate"], [slopes[one] - slopes[other] for one, other in expected])


def test_rows_run_over_scenarios_groups_pairs_and_categories(trial, arthritis):
    used = arthritis.dropna()
    at = pd.DataFrame({"age": [60, 40], "baseline": [2, 4]})
    frame = trial.contrast("time", at=at, by="sex", scale="difference", data=used).summary_frame()
    assert frame.index.names == ["age", "baseline", "sex", "contrast", "category"]
    rows = used[used["sex"] == 1].assign(age=40, baseline=4)
    expected = (trial.predict(rows.assign(time=5)) - trial.predict(rows.assign(time=1))).mean()
    assert frame.index[25] == (40, 4, 1, "5 vs 1", 1)
    assert_allclose(frame["estimate"][25:30], expected)


def test_the_effect_among_the_treated_groups_by_the_variable_itself(clean, data):
    treated = data[data["g"] == 1]
    expected = (clean.predict(treated, "mean") - clean.predict(treated.assign(g=0), "mean")).mean()
    for rows in None, data:
        found = clean.contrast("g", by="g", scale="mean", data=rows).summary_frame()
        assert_allclose(found.loc[(1, "1 vs 0"), "estimate"], expected)


def test_levels_keep_their_order_and_precision(data):
    doses = ["low", "medium", "high"]
    data["dose"] = pd.Categorical.from_codes(data["id"] % 3, doses, ordered=True)
    data["mg"] = np.array([0.1, 0.7, 0.9], dtype="f4")[data["id"] % 3]
    for formula, variable, labels in [
        ("y ~ I(dose >= 'medium')", "dose", ["medium vs low", "high vs medium"]),
        ("y ~ I(mg >= 0.7)", "mg", ["0.7 vs 0.1", "0.9 vs 0.7"]),
        ("y ~ I(mg >= 0.7)", {"mg": np.unique(data["mg"])}, ["0.7 vs 0.1", "0.9 vs 0.7"]),
    ]:
        results = fit(data, formula)
        found = results.contrast(variable, pairs="consecutive", scale="linear").summary_frame()["estimate"]
        assert found.to_dict() == pytest.approx(dict(zip(labels, [results.params.iloc[0], 0], strict=True)))


@pytest.mark.parametrize("cov_type", ["robust", "cr2"])
@pytest.mark.parametrize("scale", ["odds_ratio", "mean", "win_probability"])
def test_a_row_that_the_model_fixes_has_no_test_and_costs_nothing(data, scale, cov_type):
    results = build(data, "y ~ x + time + g:time").fit(cov_type=cov_type)
    contrast = results.contrast("g", at={"time": [0, 2]}, scale=scale, adjust="max-t")
    fixed, free = contrast.summary_frame().to_numpy()
    null = {"odds_ratio": 1, "mean": 0, "win_probability": 0.5}[scale]
    assert_allclose(fixed, [null, 0, null, null, np.nan])
    assert_allclose(free, results.contrast("g", at={"time": 2}, scale=scale).summary_frame().iloc[0])
    assert_allclose(contrast.wald_test().pvalue, free[-1])
    assert "has no test" in text_of(contrast)


@pytest.mark.slow
def test_the_joint_test_counts_each_hypothesis_once(trial):
    with pytest.warns(SpecificationWarning):
        expected = trial.wald_test_terms().table.loc["C(baseline)"]
    for scale in "odds_ratio", "difference", "ratio":
        found = trial.contrast("baseline", pairs="all", scale=scale, at={"time": [1, 5]}).wald_test()
        assert_allclose([found.statistic, found.pvalue, found.df_denom], expected)
    for pairs in "reference", "all":
        contrast = trial.contrast("baseline", pairs=pairs, scale="mean")
        gaps, cov = contrast.summary_frame()["estimate"][:4], contrast.cov.iloc[:4, :4]
        assert_allclose(contrast.wald_test().statistic, gaps @ np.linalg.solve(cov, gaps))


@pytest.mark.slow
def test_joint_tests_on_curved_scales_hold_their_size():
    """Taken at the rank of the estimates, the first two reject in more than four samples of ten."""
    rejected = []
    for seed in range(40):
        data = draw(seed, clusters=150, visits=3, categories=5).eval("a = id // 2 % 4 == 0").eval("b = id // 2 % 3")
        results = fit(data, "y ~ C(time) * a + x + C(b)", cov_struct="independence")
        tests = [
            results.contrast("a", scale="difference", at={"time": [0, 1, 2]}).wald_test(),
            results.contrast("b", scale="win_probability", pairs="all").wald_test(),
            results.contrast("b", scale="mean", by="time").wald_test(),
        ]
        assert [test.df_denom for test in tests] == [3, 2, 2]
        rejected.append([test.pvalue < 0.05 for test in tests])
    assert np.sum(rejected, axis=0).max() <= stats.binom.ppf(0.999, 40, 0.05)


def test_under_cr2_each_row_has_its_own_degrees_of_freedom():
    results = build(draw(clusters=16, keep=0.8), "y ~ g * C(time)").fit(cov_type="cr2")
    contrast = results.contrast("g", at={"time": [0, 3]}, scale="linear")
    for row, hypothesis in enumerate(["g", "g + g:C(time)[T.3]"]):
        expected = results.t_test(hypothesis)
        assert_allclose(contrast.dof.iloc[row], expected.df_denom)
        assert_allclose(contrast.summary_frame().iloc[row, 2:], [*expected.conf_int()[0], expected.pvalue])
    assert_allclose(contrast.wald_test().pvalue, results.wald_test("g, g:C(time)[T.3]").pvalue)
    results.remove_data()
    bare = results.contrast({"g": [0, 1]}, at={"time": 3}, data=pd.DataFrame(index=[0]))
    assert_allclose(bare.dof, results.dof[["g", "g:C(time)[T.3]"]].min())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["holm", "Bonferroni", "fdr_bh"])
def test_other_adjustments_are_statsmodels_own(trial, method):
    plain, adjusted = (trial.contrast("baseline", pairs="all", adjust=a).summary_frame() for a in (None, method))
    assert_allclose(adjusted["pvalue"], multipletests(plain["pvalue"], method=method.lower())[1])
    assert_allclose(adjusted[COLUMNS[:4]], plain[COLUMNS[:4]])


@pytest.mark.parametrize("dof", [6, np.inf])
@pytest.mark.parametrize("levels", [3, 8])
def test_max_t_of_all_pairs_is_tukeys_range(levels, dof):
    later, earlier = np.triu_indices(levels, 1)
    pairs = np.eye(levels)[later] - np.eye(levels)[earlier]
    largest, ranges, sizes = MaxT(pairs @ pairs.T), stats.studentized_range(levels, dof), np.array([0.5, 2.0, 3.5])
    assert_allclose(largest.pvalues(sizes, np.full(3, dof)), ranges.sf(sizes * np.sqrt(2)), rtol=5e-3)
    assert_allclose(ranges.sf(largest.critical(0.05, np.array([dof])) * np.sqrt(2)), 0.05, rtol=5e-3)


@pytest.mark.slow
def test_max_t_intervals_hold_together_under_the_joint_normal(trial):
    contrast = trial.contrast("trt", at={"time": [1, 3, 5]}, scale="linear", adjust="max-t")
    frame = contrast.summary_frame()
    joint = stats.multivariate_normal(cov=contrast.cov / np.outer(frame["se"], frame["se"]), seed=0)

    def inside(size):
        return joint.cdf(np.full(3, size), lower_limit=np.full(3, -size))

    width = optimize.brentq(lambda size: inside(size) - 0.95, 2, 3, xtol=1e-4)
    assert_allclose((frame["ci_upper"] - frame["estimate"]) / frame["se"], width, atol=2e-3)
    assert_allclose(frame["pvalue"], [1 - inside(z) for z in frame["estimate"] / frame["se"]], atol=2e-4)
    assert frame.equals(trial.contrast("trt", at={"time": [1, 3, 5]}, scale="linear", adjust="max-t").summary_frame())


@pytest.mark.slow
def test_the_summary_says_what_was_averaged_and_adjusted(data):
    results = fit(
        data.assign(w=1 + data["id"] % 3, y=data["y"].map(dict(enumerate("abcd")))), weights="w", levels=[*"abcd"]
    )
    text = text_of(results.contrast("g", by="time", scale="mean", adjust="holm"))
    for part in "count as 1, 2, 3, 4", f"{len(data)} rows used", "with the weights of the fit", "4 comparisons (Holm)":
        assert part in text
    text = text_of(results.contrast("g", scale="ratio", at_least="c", data=data[:7]))
    assert "Ratio of P(y >= c)" in text
    assert "7 rows given, counted equally, without the weights of the fit" in text


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("sex", {}, "not a variable of the model. Choose from 'time', 'trt', 'age', 'baseline'"),
        ("C(trt)", {}, "Name the column, 'trt'"),
        (["trt", "age"], {}, "compares one variable"),
        ("age", {}, r"give the ones to compare, as in contrast\({'age': \[\d+, \d+\]}\)"),
        ({"age": 40}, {}, "two or more values"),
        ({"age": [40, np.nan]}, {}, "missing value for 'age'"),
        ({"trt": [1, 3]}, {}, "level 3, which the model was not fitted on. Use one of 1, 2"),
        ("trt", {"at": {"time": 2}}, "Use one of 1, 3, 5"),
        ("trt", {"at": {"tmie": 1}}, "Did you mean 'time'"),
        ("trt", {"at": {"trt": 1}}, "is compared"),
        ("trt", {"at": pd.DataFrame({"time": []})}, "no value for 'time'"),
        ("trt", {"scale": "rate_ratio"}, "'odds_ratio', 'linear', 'difference', 'ratio', 'mean', .*'win_probability'"),
        ("trt", {"at_least": 4}, "needs scale='difference' or 'ratio'"),
        ("trt", {"at_least": 9, "scale": "ratio"}, "takes in no category.*splits 1, 2, 3, 4, 5"),
        ("trt", {"at_least": 1, "scale": "ratio"}, "takes in every category"),
        ("trt", {"pairs": "each"}, "'reference', 'all', 'consecutive'"),
        ("trt", {"adjust": "tukey"}, "'max-t'"),
        ("trt", {"exposure": 2}, "not a model for counts"),
    ],
)
def test_contrast_refuses_with_what_would_work(trial, variable, options, message):
    with pytest.raises(ValueError, match=message):
        trial.contrast(variable, **options)


def test_a_link_without_odds_and_a_fit_without_rows_say_what_they_need(data):
    results = fit(data, link="probit")
    with pytest.raises(ValueError, match=r"probit link\. Choose from 'linear', 'difference'"):
        results.contrast("g", scale="odds_ratio")
    expected = results.contrast("g", scale="mean").summary_frame()
    results.remove_data()
    with pytest.raises(ValueError, match="data="):
        results.contrast("g")
    pd.testing.assert_frame_equal(results.contrast("g", scale="mean", data=data).summary_frame(), expected)


@pytest.mark.slow
def test_the_plots_draw_the_estimates_along_time(trial):
    at = {"time": [1, 3, 5]}
    contrast, arms = trial.contrast("trt", at=at), trial.get_prediction(which="mean", at={"trt": [1, 2], **at})
    for drawn, expected in (contrast, contrast.summary_frame()["estimate"]), (arms, arms.predicted[2]):
        ax = drawn.plot(Figure().subplots()).axes[0]
        assert ax.get_xlabel() == "time"
        assert any(len(line.get_ydata()) == 3 and np.allclose(line.get_ydata(), expected) for line in ax.lines)
        assert ax.get_yscale() == ("log" if drawn is contrast else "linear")
    with pytest.raises(ValueError, match="Ask for averages"):
        trial.get_prediction().plot()


def test_answers_from_few_clusters_point_to_cr2():
    model = build(draw(clusters=20))
    for cov_type in "robust", "cr2":
        results = model.fit(cov_type=cov_type)
        with pytest.warns(ValueWarning, match="same estimates"):
            pooled = pool([results, results])
        for answer in results.contrast("g"), results.get_margeff(), pooled, pooled.contrast("g"):
            assert ('Use fit(cov_type="cr2")' in text_of(answer)) == (cov_type == "robust")


@pytest.mark.parametrize("scale", ["mean", "odds_ratio", "win_probability"])
def test_a_pickled_contrast_gives_the_same_contrast_of_contrasts(trial, scale):
    contrast = trial.contrast("trt", at={"time": [1, 5]}, scale=scale)
    found, expected = pickle.loads(pickle.dumps(contrast)).contrast("time"), contrast.contrast("time")
    assert (found.label, found.is_ratio) == (expected.label, expected.is_ratio)
    assert_allclose(found.summary_frame(), expected.summary_frame())
