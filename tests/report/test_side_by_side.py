"""The table of a paper: ratios, intervals and reference rows, for fits, pools and contrasts."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from other_panels import count_model, draw_counts, draw_labels, nominal_model
from panels import build, draw, fit, text_of
from scipy import stats
from statsmodels.iolib import summary2
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import ordinal_wts, pool, summary_col

PAPER = {"exponentiate": True, "intervals": True}


def cell(estimate, lower, upper):
    return f"{estimate:.2f} ({lower:.2f}, {upper:.2f})"


def ratio_cell(results, name, quantile=1.959963985):
    return cell(*np.exp(results.params[name] + results.bse[name] * np.array([0, -quantile, quantile])))


@pytest.mark.slow
def test_without_the_options_the_table_is_that_of_statsmodels(clean, paper_fit):
    options = {"stars": True, "info_dict": {"N": lambda results: str(results.nobs)}}
    expected = summary2.summary_col([clean, paper_fit], "%.3f", **options).tables[0]
    assert summary_col([clean, paper_fit], "%.3f", **options).tables[0].equals(expected)


@pytest.mark.slow
def test_each_column_has_its_own_intervals():
    model = build(draw(clusters=12))
    fits = [model.fit(), model.fit(use_t=True), model.fit(cov_type="cr2")]
    fits.append(pool([fit(draw(seed, clusters=12)) for seed in range(3)]))
    report = summary_col(fits, model_names=["z", "t", "cr2", "pooled"], alpha=0.1, **PAPER)
    quantiles = stats.t.ppf(0.95, [np.inf, 10, fits[2].dof["g"], fits[3].dof["g"]])
    assert list(report.tables[0].index) == ["x", "g"]
    assert list(report.tables[0].loc["g"]) == [
        ratio_cell(each, "g", q) for each, q in zip(fits, quantiles, strict=True)
    ]
    assert report.extra_txt[0] == "90% intervals in parentheses."
    assert "robust errors, pooled over 3 imputations by Rubin's rules. Odds ratio of a higher y." in text_of(report)


@pytest.mark.slow
def test_only_slopes_become_ratios():
    counts, nominal = count_model(draw_counts(), family="nb2").fit(), nominal_model(draw_labels()).fit()
    report = summary_col([counts, nominal], model_names=["a", "b"], **PAPER)
    slopes = [name for name in nominal.params.index if not name.startswith("Intercept")]
    assert list(report.tables[0].index) == ["x", "g", *slopes]
    assert list(report.tables[0]["a"]) == [ratio_cell(counts, "x"), ratio_cell(counts, "g"), *[""] * 4]
    assert list(report.tables[0]["b"][2:]) == [ratio_cell(nominal, name) for name in slopes]
    assert "Rate ratio of y" in text_of(report)
    assert "reference category bus" in text_of(summary_col(nominal))


def test_intervals_and_ratios_come_apart(clean):
    limits = summary_col(clean, intervals=True).tables[0]["y"]
    assert limits["cut[0/1]"] == cell(clean.params["cut[0/1]"], *clean.conf_int().loc["cut[0/1]"])
    assert list(summary_col(clean, intervals=True, cutpoints=False).tables[0].index) == ["x", "g"]
    ratio, errors = np.exp(clean.params["x"]), summary_col(clean, exponentiate=True)
    assert list(errors.tables[0]["y"][:2]) == [f"{ratio:.4f}", f"({ratio * clean.bse['x']:.4f})"]
    assert "delta method" in errors.extra_txt[0]


def test_the_options_of_statsmodels_still_hold(clean):
    options = {"stars": True, "regressor_order": ["g", "x"], "info_dict": {"N": lambda results: str(results.nobs)}}
    column = summary_col(clean, "%.1f", **options, **PAPER).tables[0]["y"]
    lower, upper = np.exp(clean.conf_int().loc["x"])
    assert clean.pvalues["x"] < 0.01
    assert list(column.index) == ["g", "x", "N"]
    assert list(column[1:]) == [f"{np.exp(clean.params['x']):.1f} ({lower:.1f}, {upper:.1f})***", str(clean.nobs)]


def test_a_narrow_interval_gets_more_decimals(data):
    results = fit(data.assign(x=1000 * data["x"]))
    lower, upper = summary_col(results, **PAPER).tables[0].loc["x", "y"].split(" (")[1].strip(")").split(", ")
    assert float(lower) < float(upper)


@pytest.mark.slow
def test_fits_of_statsmodels_show_their_slopes_alone(data):
    data["well"] = (data["y"] > 1).astype(int)
    fits = [
        smf.logit("well ~ x + C(g)", data).fit(disp=False),
        smf.gee("well ~ x + C(g)", "id", data, family=sm.families.Binomial()).fit(),
        smf.negativebinomial("y ~ x + C(g)", draw_counts()).fit(disp=False),
        OrderedModel.from_formula("y ~ x + C(g)", data, distr="logit").fit(method="bfgs", disp=False),
    ]
    table = summary_col(fits, reference_rows=True, **PAPER).tables[0]
    assert list(table.index) == ["C(g)[T.0]", "C(g)[T.1]", "x"]
    assert list(table.loc["x"]) == [ratio_cell(results, "x") for results in fits]
    assert set(table.loc["C(g)[T.0]"]) == {"1 (reference)"}
    baselines = smf.logit("well ~ 0 + C(g) + x", data).fit(disp=False)
    assert list(summary_col(baselines, **PAPER).tables[0].index) == ["x"]


@pytest.mark.slow
def test_slopes_that_are_not_log_ratios_are_refused(data, clean):
    data["well"] = (data["y"] > 1).astype(int)
    probit = sm.families.Binomial(sm.families.links.Probit())
    others = [
        (fit(data, link="probit"), "probit slopes"),
        (smf.ols("y ~ x", data).fit(), "OLS slopes"),
        (smf.glm("well ~ x", data, family=probit).fit(), "GLM slopes"),
        (clean.contrast("g", scale="mean"), "Difference in the mean of y"),
    ]
    for other, held in others:
        with pytest.raises(ValueError, match=f"the column 'b' holds {held}"):
            summary_col([clean, other], model_names=["a", "b"], exponentiate=True)
    with pytest.raises(ValueError, match="fits, pools or contrasts"):
        summary_col([clean.get_prediction(by="g").summary_frame()])


@pytest.mark.slow
def test_reference_rows_stand_above_their_factors(data):
    fits = [fit(data, "y ~ C(g) * x + C(time, Treatment(2))"), fit(data, "y ~ x + C(time, Sum)")]
    table = summary_col(fits, reference_rows=True, intervals=True, cutpoints=False).tables[0]
    references = table.index[table.iloc[:, 0] == "0 (reference)"]
    assert list(references) == ["C(g)[T.0]", "C(time, Treatment(2))[T.2]"]
    assert list(table.index[table.index.get_indexer(references) + 1]) == ["C(g)[T.1]", "C(time, Treatment(2))[T.0]"]
    assert "0 (reference)" not in list(table.iloc[:, 1])
    assert "a ratio of odds ratios" in text_of(summary_col(fits, **PAPER))
    nominal = nominal_model(draw_labels(), "y ~ C(g)").fit()
    rows = summary_col(nominal, reference_rows=True, **PAPER).tables[0].index
    assert list(rows) == [f"C(g)[T.{g}][{level}]" for level in ("car", "walk") for g in (0, 1)]


@pytest.mark.slow
def test_contrasts_share_their_rows(trial):
    odds = trial.contrast("trt", at={"time": [1, 3, 5]}, adjust="max-t")
    gain = trial.contrast("trt", at={"time": [3.0, 5.0]}, scale="difference", at_least=4)
    report = summary_col([odds, gain], model_names=["OR", "Gain"], intervals=True)
    table = report.tables[0]
    assert list(table.index) == [f"time = {time}, 2 vs 1" for time in (1, 3, 5)]
    for name, contrast, gap in ("OR", odds, []), ("Gain", gain, [""]):
        rows = contrast.summary_frame()[["estimate", "ci_lower", "ci_upper"]].to_numpy()
        assert list(table[name]) == gap + [cell(*row) for row in rows]
    assert summary_col(odds, **PAPER).tables[0].iloc[:, 0].equals(table["OR"])
    assert any(note.startswith("OR: ") and "max-t" in note for note in report.extra_txt)
    assert any(note.startswith("Gain: Difference in P(y >= 4) for trt. Averaged over") for note in report.extra_txt)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_contrast_repeats_the_warnings_of_its_fit(data, clean):
    contrasts = [clean.contrast("g"), build(data).fit(maxiter=1).contrast("g")]
    assert "WARNING (b): " in text_of(summary_col(contrasts, model_names=["a", "b"], intervals=True))


@pytest.mark.parametrize("style", [None, "%6.2f", "%-8.2f", "%+.1E"])
def test_a_negative_estimate_is_no_formula_in_csv(clean, style):
    reports = [summary_col(clean, style, intervals=intervals, stars=True) for intervals in (False, True)]
    for report in *reports, clean.summary2(float_format=style or "%.4f"):
        rows = csv.reader(io.StringIO(report.as_csv()))
        assert next(row[1] for row in rows if row[:1] == ["cut[0/1]"]).lstrip().startswith("-")


def test_the_note_of_a_survey_counts_its_strata(data):
    survey = data.assign(stratum=data["id"] % 5)
    results = ordinal_wts("y ~ x", None, survey, cluster="id", strata="stratum").fit()
    assert "in 60 clusters in 5 strata, 4 categories, logit link, robust errors." in text_of(summary_col(results))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_options_of_statsmodels_give_its_table(data, seed):
    rng = np.random.default_rng(seed)
    fits = [fit(data, "y ~ x"), smf.ols("y ~ g + x", data).fit(), fit(data, "y ~ x + C(time) + g")]
    fits = [fits[place] for place in rng.permutation(3)[: 1 + seed % 3]]
    information = {"N": lambda results: f"{results.nobs:.0f}", "AIC": lambda results: f"{results.aic:.1f}"}
    options = {
        "float_format": "%.3f",
        "stars": True,
        "model_names": ["a", "b", "a"][: len(fits)],
        "info_dict": information | ({"OLS": {"F": lambda results: f"{results.fvalue:.1f}"}} if seed > 3 else {}),
        "include_r2": False,
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.7}
    if seed % 2:
        options |= {"regressor_order": ["g", "absent", "x"], "drop_omitted": True}
    found, expected = summary_col(fits, **options), summary2.summary_col(fits, **options)
    pd.testing.assert_frame_equal(found.tables[0], expected.tables[0])
    assert found.extra_txt[: len(expected.extra_txt)] == expected.extra_txt


def staged(data, *order):
    return data.assign(stage=pd.Categorical(np.array(["I", "II", "III"])[data["id"] % 3], order or None))


@pytest.mark.parametrize("kind", ["fit", "statsmodels", "effects"])
def test_levels_against_different_references_have_rows_of_their_own(data, kind):
    frames, formula = [staged(data), staged(data, "II", "I", "III")], "y ~ stage * x"
    fits = [
        fit(frames[0], formula),
        smf.ols(formula, frames[1]).fit() if kind == "statsmodels" else fit(frames[1], formula),
    ]
    given = [each.get_margeff(at_least=2) for each in fits] if kind == "effects" else fits
    report = summary_col(given, model_names=["a", "b"], intervals=True, cutpoints=False)
    table = report.tables[0]
    assert list(table.index[:4]) == ["stage[T.II] vs I", "stage[T.III] vs I", "stage[T.I] vs II", "stage[T.III] vs II"]
    assert ((table.filter(like="stage", axis=0) != "").sum(axis=1) == 1).all()
    assert "The reference level of stage differs: it is I in a, II in b." in text_of(report)


def test_reference_rows_show_each_columns_own(data):
    fits = [fit(frame, "y ~ stage") for frame in (staged(data), staged(data, "II", "I", "III"))]
    table = summary_col(fits, reference_rows=True, **PAPER).tables[0]
    assert len(table) == 3
    assert list(np.diag(table.loc[["stage[T.I]", "stage[T.II]"]])) == ["1 (reference)"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [1, 2, 3])
def test_a_level_that_the_first_fit_lacks_stands_among_its_terms_levels(data, lacking):
    formula = "y ~ C(time) * x + g"
    fits = [fit(data[data["time"] != lacking], formula), fit(data, formula)]
    assert list(summary_col(fits, intervals=True).tables[0].index) == list(fits[1].params.index)
    labels = draw_labels().assign(visit=lambda frame: frame.index % 4)
    fits = [nominal_model(frame, "y ~ C(visit) + x").fit() for frame in (labels[labels["visit"] != lacking], labels)]
    assert list(summary_col(fits, intervals=True).tables[0].index) == list(fits[1].params.index)


@pytest.mark.slow
def test_fixed_effects_are_found_however_they_are_written(data):
    data = data.assign(site=np.array(["a", "b", "c"])[data["id"] % 3], site_size=data["id"] % 7, website=data["g"] == 1)
    terms = ["site", "C(site)", "C(site, Treatment('b'))", "Q('site')", "C(site, Sum)", "site_size", "website"]
    fits = [*(fit(data, f"y ~ {term} + x") for term in terms), smf.ols("y ~ 0 + site + x", data).fit()]
    information = {}
    options = {"fixed_effects": ["site"], "fe_absent": "No", "info_dict": information, "include_r2": False}
    table = summary_col(fits, cutpoints=False, **options).tables[0]
    assert list(table.index) == ["x", "", "site_size", "", "website[T.True]", "", "site FE"]
    assert list(table.loc["site FE"]) == ["Yes"] * 5 + ["No", "No", "Yes"]
    assert information == {}


def cells_of(frame):
    return [cell(*row) for row in frame.iloc[:, [0, 2, 3]].to_numpy()]


@pytest.mark.slow
def test_each_arms_rate_stands_beside_the_contrasts(trial):
    visits = {"time": [1, 3, 5]}
    rates = trial.get_prediction(at={"trt": [1, 2]} | visits, at_least=4)
    contrasts = [trial.contrast("trt", at=visits, scale="difference", at_least=4), trial.contrast("trt", at=visits)]
    expected = [cells_of(rates.summary_frame().loc[arm]) for arm in (1, 2)]
    expected += [cells_of(each.summary_frame()) for each in contrasts]
    arms = [trial.get_prediction(at=visits | {"trt": arm}, at_least=4) for arm in (1, 2)]
    for given, count in ([rates, *contrasts], 4), ([*arms, *contrasts], 4), (arms, 2):
        table = summary_col(given, intervals=True).tables[0]
        assert list(table.index) == ["time = 1", "time = 3", "time = 5"]
        assert table.T.to_numpy().tolist() == expected[:count]
        titles = ["P(y >= 4), trt = 1", "P(y >= 4), trt = 2", "Difference in P(y >= 4) for trt, 2 vs 1"]
        assert list(table.columns) == [*titles, "Odds ratio for trt, 2 vs 1"][:count]

    report = summary_col([rates, *contrasts], model_names=["Rate", "Gain", "OR"], stars=True)
    assert list(report.tables[0].columns) == ["Rate, trt = 1", "Rate, trt = 2", "Gain", "OR"]
    assert ["*" in text for text in report.tables[0].loc["time = 5"]] == [False, False, True, True]
    assert "OR: Odds ratio for trt, 2 vs 1." in text_of(report)
    assert list(summary_col([rates, *contrasts], model_names=list("abcd")).tables[0].columns) == list("abcd")
    with pytest.raises(ValueError, match="model_names has 2 names"):
        summary_col([rates, *contrasts], model_names=["a", "b"])
    with pytest.raises(ValueError, match=r"holds P\(y >= 4\)"):
        summary_col([rates, *contrasts], exponentiate=True)


def test_rows_that_differ_never_share_a_name(clean):
    rows = pd.DataFrame({"x": [0.0, 1.0], "g": 0})
    assert list(summary_col(clean.get_prediction(rows, "mean"), intervals=True).tables[0].index) == ["0", "1"]
    with pytest.raises(ValueError, match="index without repeats"):
        summary_col(clean.get_prediction(rows.set_axis([0, 0]), "mean"))


@pytest.mark.slow
def test_marginal_effects_of_nested_models(data):
    effects = [fit(data, formula).get_margeff(at_least=2) for formula in ("y ~ C(g)", "y ~ C(g) + x")]
    table = summary_col(effects, model_names=["a", "b"]).tables[0]
    assert list(table.index) == ["g[T.1]", "", "x", ""]
    assert list(table["a"]) == [
        f"{effects[0].margeff.iloc[0, 0]:.4f}",
        f"({effects[0].margeff_se.iloc[0, 0]:.4f})",
        "",
        "",
    ]
    assert table["b"].iloc[2] == f"{effects[1].margeff.loc['x', '>= 2']:.4f}"
    by_category = summary_col(fit(data, "y ~ x").get_margeff(), intervals=True).tables[0]
    assert by_category.iloc[0, 0].startswith(f"{fit(data, 'y ~ x').get_margeff().margeff.iloc[0, 0]:.3f} (")
    assert list(by_category.index) == [f"x, category {level}" for level in range(4)]


@pytest.mark.slow
def test_a_nominal_gee_has_odds_ratios():
    labels = draw_labels().assign(y=lambda frame: pd.factorize(frame["y"])[0])
    gee = sm.NominalGEE.from_formula("y ~ x", "id", labels).fit()
    slopes = gee.params.filter(like="x[")
    table = summary_col(gee, exponentiate=True).tables[0]
    assert [name for name in table.index if name] == list(slopes.index)
    assert list(table.iloc[::2, 0]) == [f"{ratio:.4f}" for ratio in np.exp(slopes)]


def test_a_spread_shows_its_parameters_and_no_odds_ratios(data):
    results = fit(data, spread="C(g)")
    assert list(summary_col(results, intervals=True, cutpoints=False).tables[0].index) == [
        "x",
        "g",
        "spread[C(g)[T.1]]",
    ]
    assert "spread[C(g)[T.1]]" in text_of(results.summary(cutpoints=False))
    for as_ratios in lambda: summary_col(results, exponentiate=True), results.plot_forest:
        with pytest.raises(ValueError, match=r"no log odds ratio.*contrast\(\)"):
            as_ratios()


def test_references_that_differ_are_found_however_the_factor_is_written(data):
    fits = [fit(data, f"y ~ C(time) * {arm}") for arm in ("C(g)", "C(g, Treatment(1))")]
    assert "The reference level of g differs: it is 0 in A, 1 in B" in text_of(summary_col(fits, model_names="AB"))


def test_marginal_effects_against_different_references_never_share_a_row(data):
    effects = [fit(data, f"y ~ C(time, Treatment({level}))").get_margeff(at_least=2) for level in (0, 1)]
    rows = summary_col(effects, reference_rows=True).tables[0].index
    assert {"time[T.2] vs 0", "time[T.2] vs 1"} <= set(rows)


def test_names_that_fit_no_column_are_pointed_out(clean):
    assert list(summary_col(clean, model_names="Crude").tables[0].columns) == ["Crude"]
    with pytest.warns(ValueWarning, match="2 names, and the table only 1"):
        summary_col(clean, model_names=["Placebo", "Drug"])
