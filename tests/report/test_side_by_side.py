"""The table of a paper: ratios, intervals and reference rows, for fits, pools and contrasts."""

import csv
import io

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from other_panels import count_model, draw_counts, draw_labels, nominal_model
from panels import build, draw, fit, text_of
from scipy import stats
from statsmodels.iolib import summary2
from statsmodels.miscmodels.ordinal_model import OrderedModel

from statsmodels_wts import ordinal_wts, pool, summary_col

PAPER = {"exponentiate": True, "intervals": True}


def cell(estimate, lower, upper):
    return f"{estimate:.2f} ({lower:.2f}, {upper:.2f})"


def ratio_cell(results, name, quantile=1.959963985):
    return cell(*np.exp(results.params[name] + results.bse[name] * np.array([0, -quantile, quantile])))


def test_without_the_options_the_table_is_that_of_statsmodels(clean, paper_fit):
    options = {"stars": True, "info_dict": {"N": lambda results: str(results.nobs)}}
    expected = summary2.summary_col([clean, paper_fit], "%.3f", **options).tables[0]
    assert summary_col([clean, paper_fit], "%.3f", **options).tables[0].equals(expected)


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
        summary_col([clean.get_prediction(by="g")])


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


def test_a_negative_estimate_is_no_formula_in_csv(clean):
    rows = csv.reader(io.StringIO(summary_col(clean, intervals=True, stars=True).as_csv()))
    assert next(row[1] for row in rows if row[0] == "cut[0/1]").startswith("-")


def test_the_note_of_a_survey_counts_its_strata(data):
    survey = data.assign(stratum=data["id"] % 5)
    results = ordinal_wts("y ~ x", None, survey, cluster="id", strata="stratum").fit()
    assert "in 60 clusters in 5 strata, 4 categories, logit link, robust errors." in text_of(summary_col(results))
