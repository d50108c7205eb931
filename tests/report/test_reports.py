"""Summaries, tables, tests by name, and what the results do not offer."""

import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of
from scipy import stats
from stargazer.stargazer import Stargazer
from statsmodels.genmod.cov_struct import OrdinalIndependence
from statsmodels.iolib import summary2

from statsmodels_wts import compare_gee, select, summary_col


@pytest.mark.slow
def test_summary_states_the_model_and_the_data(paper_fit):
    for report in paper_fit.summary(), paper_fit.summary2():
        for fact in (
            "logit P(y <= k) = cut_k - x'b",
            "A positive slope means higher categories",
            "No. Observations: 888",
            "Rows dropped (missing): 18",
            "No. clusters: 301",
            "Groups dropped: 1",
            "exchangeable, rho = 0.4782",
            "Covariance type: robust",
            "Converged: True",
            "CL1BIC: 4341.40",
            "cut[1/2] -2.0231 0.6360",
        ):
            assert fact in text_of(report)
    assert_allclose(paper_fit.summary2().tables[1].iloc[:, 4:], paper_fit.conf_int())


@pytest.mark.parametrize("labels", [[-1.5, 0, 2, 20], ["no pain", "1/2", "a=b, c", "[50%]"]], ids=["numbers", "text"])
def test_every_printed_name_works_in_t_test(data, labels):
    data["y"] = np.array(labels, dtype=object)[data["y"]]
    results = fit(data, "y ~ x:C(time) + I(x > 0) + g", levels=labels, nonparallel="g")
    printed = [row[0] for row in results.summary().tables[1].data[1:]]
    assert_allclose([results.t_test(f"{name} = 0").tvalue.item() for name in printed], results.tvalues)
    assert_allclose(
        results.t_test("I(x > 0)[T.True] = 1/2").tvalue, (results.params.iloc[0] - 0.5) / results.bse.iloc[0]
    )


@pytest.mark.filterwarnings("ignore:Because of interactions")
def test_terms_are_tested_by_name(data):
    results = fit(data, "y ~ x:C(g) + C(time) + x")
    table = results.wald_test_terms(combine_terms=["x"]).table
    for row, part in (0, "C(time)"), (1, "x"), (2, "x:C(g)"), (3, "x"):
        names = ["x"] if row == 1 else [name for name in results.params.index if name.startswith(part)]
        slopes, cov = results.params[names], results.cov_params().loc[names, names]
        assert_allclose(table["statistic"].iloc[row], slopes @ np.linalg.solve(cov, slopes))
        assert table["df_constraint"].iloc[row] == len(names)
    assert list(table.index) == ["C(time)", "x", "x:C(g)", "x"]
    assert list(results.wald_test_terms(skip_single=True).table.index) == ["C(time)"]


def test_pairwise_comparisons_do_not_depend_on_the_coding(data):
    plain = fit(data, "y ~ x + C(time)")
    frame = fit(data, "y ~ x + C(time, Sum)").t_test_pairwise("C(time, Sum)").result_frame
    assert_allclose(frame.loc["3-0", ["coef", "std err"]].astype(float), [plain.params.iloc[2], plain.bse.iloc[2]])
    assert_allclose(frame.loc["3-1", "coef"], plain.params.iloc[2] - plain.params.iloc[0])
    with pytest.raises(ValueError, match="categorical main effect"):
        plain.t_test_pairwise("x")


def test_use_t_counts_clusters():
    results = build(draw(clusters=20)).fit(use_t=True, cov_type="bias_reduced")
    assert (results.df_model, results.df_resid) == (2, 18)
    assert_allclose(results.pvalues, 2 * stats.t.sf(abs(results.tvalues), 18))
    assert_allclose(results.conf_int()[1], results.params + stats.t.ppf(0.975, 18) * results.bse)
    assert_allclose(results.f_test("x = 0").pvalue, results.pvalues["x"])
    assert_allclose(results.wald_test_terms().table["pvalue"], results.pvalues[:2])
    assert_allclose(np.log(results.odds_ratios()[["ci_lower", "ci_upper"]]), results.conf_int()[:2])
    linear = results.get_prediction({"x": [1], "g": [0]}, "linear").summary_frame()
    assert_allclose(linear[["ci_lower", "ci_upper"]], results.conf_int()[:1])
    assert "t(18)" in text_of(results.summary())
    assert "fewer than 50" not in text_of(results.summary())
    assert 'Use fit(cov_type="cr2")' in text_of(results.model.fit().summary())


@pytest.mark.parametrize(
    "name", ["llf", "aic", "bic", "llnull", "hessv", "covjac", "covjhj", "bsejhj", "df_modelwc", "resid"]
)
def test_likelihood_leftovers_say_what_to_use(clean, name):
    with pytest.raises(AttributeError, match=f"no {name}. Use "):
        getattr(clean, name)


def test_odds_ratios_state_their_direction(data, clean):
    table = clean.odds_ratios()
    below = clean.predict({"x": [0, 1], "g": [0, 0]}, "cumprob")[1]
    odds = (1 - below) / below
    assert_allclose(table.loc["x", "odds_ratio"], odds[1] / odds[0])
    assert "odds of a higher y" in str(table)
    with pytest.raises(ValueError, match="only under the logit link"):
        fit(data, link="probit").odds_ratios()


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_labels_stay_text_in_every_format(data):
    labels = ["<b>none</b>", "50% & $1_a", r"\input{x}", '=a,"b"']
    data = data.assign(y=np.array(labels)[data["y"]]).rename(columns={"x": "<i>x_1"})
    formula = "y ~ Q('<i>x_1')"
    results = fit(data, formula, levels=labels)
    choice = select(formula, "id", data, levels=labels, cov_structs="exchangeable")
    reports = [results.summary(), results.summary2(), summary_col([results, results]), choice.summary()]
    reports += [results.get_margeff().summary(), compare_gee(results, OrdinalIndependence()).summary()]
    for report in reports:
        page, latex = Page(report.as_html()), report.as_latex()
        assert not page.tags & {"b", "i"}
        assert "<i>x_1" in page.text
        assert r"$<$i$>$x\_1" in latex
        assert r"\input" not in latex
        assert "%" not in latex.replace(r"\%", "")
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert any("<i>x_1" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    assert r'cut[\input{x}/=a,"b"]' in [row[0] for row in csv.reader(io.StringIO(results.summary().as_csv())) if row]


@pytest.mark.slow
def test_other_packages_tabulate_our_fits(paper_fit, trial):
    info = {"N": lambda results: str(results.nobs), "AIC": lambda results: results.aic}
    assert "trt 0.5152*** (0.1682)" in text_of(summary2.summary_col([paper_fit, trial], stars=True, info_dict=info))
    html = Stargazer([paper_fit, trial]).render_html()
    assert "0.515" in html
    assert "(0.168)" in html
    assert "Residual Std. Error" not in html


def test_summary_names_the_reference_levels(arthritis):
    results = fit(arthritis, "y ~ C(trt, Treatment(2)) + C(time) + C(baseline, Sum) + age")
    assert "Reference levels: C(trt, Treatment(2)) = 2, C(time) = 1. " in text_of(results.summary())


def test_summary_can_leave_the_cutpoints_out(data):
    results = fit(data, nonparallel="g")
    slopes = ["x", "g[0/1]", "g[1/2]", "g[2/3]"]
    assert [row[0] for row in results.summary(cutpoints=False).tables[1].data[1:]] == slopes
    assert "Only the slopes are shown." in text_of(results.summary(cutpoints=False))
    for xname in list("abcd"), list("abcdefg"), dict(zip(slopes, "abcd", strict=True)):
        table = results.summary2(xname=xname, cutpoints=False).tables[1]
        assert list(table.index) == list("abcd")
        assert_allclose(table["Coef."], results.params[slopes])
    with pytest.raises(ValueError, match="xname has 2 names, but there are 7"):
        results.summary(xname=["a", "b"])
    table = summary_col([results, fit(data)], cutpoints=False, info_dict={"N": lambda fit: str(fit.nobs)}).tables[0]
    assert list(table.index) == [label for name in [*slopes, "g"] for label in (name, "")] + ["N"]


def test_summary_states_weights_and_both_levels():
    data = draw().assign(w=lambda frame: 1 + 2 * (frame["id"] // 30), site=lambda frame: frame["id"] // 5)
    model = build(data, weights="w", cluster="site")
    text = text_of(model.fit().summary())
    for fact in "No. clusters: 12", "No. groups: 60", "Group size: 4", "clusters (site)", "weights (w)", '"cr2"':
        assert fact in text
    assert "Weights (mean 1): 0.5 to 1.5" in text
    assert f"Effective no. rows: {240 / 1.25:.0f}" in text
    corrected = model.fit(cov_type="cr2")
    assert_allclose(corrected.summary2().tables[1]["df"], corrected.dof)
    assert "too narrow" not in text_of(corrected.summary())
    assert "240 weighted rows in 12 clusters, 4 categories, logit link, exchangeable structure, cr2" in text_of(
        summary_col(corrected)
    )


def test_small_numbers_are_hidden_only_beside_a_large_error(data):
    results = fit(data.assign(x=1e4 * data["x"]), "y ~ x + g")
    slope, error = results.params["x"], results.bse["x"]
    assert f"x {slope:.2e} {error:.2e}" in text_of(results.summary())
    near_zero = fit(data, offset=(results.params["g"] - 6e-5) * data["g"])
    assert " g 0.0001 0." in text_of(near_zero.summary())


def latex_rows(results, labels):
    return results.summary(xname=labels, cutpoints=False).tables[1].as_latex_tabular().splitlines()[5:7]


def test_latex_wraps_a_long_label_and_no_other(clean):
    short, long = latex_rows(clean, ["short_name", "a_long_name:" * 4])
    assert short.startswith(rf"short\_name & {clean.params['x']:.4f} & ")
    assert long.startswith(r"\parbox")
    assert long.count(r"\allowbreak") == 12


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("US$<20", r"US\$$<$20"),
        (">$5", r"$>$\$5"),
        ("$$", r"\$\$"),
        ("a<>~b", r"a$<>\sim$b"),
        ("1--2 !`", "1-{}-2 !{}`"),
        ("a\r\n\r\nb", "a    b"),
    ],
)
def test_signs_stay_text_in_latex(clean, label, latex):
    assert latex_rows(clean, [label, "g"])[0].startswith(f"{latex} & ")


def test_line_breaks_and_dollars_stay_inside_their_cells(clean):
    labels = ["a\r", "b\nc", "$1 to $2", "\t=1+1", "-1+A1"]
    table = clean.summary(xname=labels).tables[1]
    read = list(csv.reader(io.StringIO(table.as_csv(), newline="")))
    assert [row[0] for row in read[1:]] == [*labels[:3], "'\t=1+1", "'-1+A1"]
    assert len(table.as_text().splitlines()) == 2 + len(labels)
    assert "$1 to $2" in Page(table.as_html()).text
    assert "$1 to $2" not in table.as_html()  # which a notebook would set as mathematics


@pytest.mark.slow
def test_a_fit_to_a_subset_says_so(data, clean):
    part, outside = fit(data, subset=data["time"] > 0), int((data["time"] == 0).sum())
    assert f"Rows outside the subset: {outside}" in text_of(part.summary())
    assert f"a subset that leaves out {outside} rows" in text_of(summary_col(part))
    assert "subset" not in text_of(clean.summary()) + text_of(summary_col(clean))


@pytest.mark.slow
@pytest.mark.parametrize(("categories", "listed"), [(21, 20), (22, 0)])
def test_past_twenty_cutpoints_they_get_one_line(categories, listed):
    results = fit(draw(clusters=100, categories=categories))
    for table in results.summary, results.summary2, lambda **options: summary_col(results, **options):
        assert text_of(table()).count("cut[") == listed
        assert text_of(table(cutpoints=True)).count("cut[") == categories - 1
    assert ("The 21 cutpoints are not shown" in text_of(results.summary())) == (not listed)
    assert ("Cutpoints 21 not shown" in text_of(summary_col(results))) == (not listed)
    for answer in results.get_margeff(), results.contrast("g", scale="difference"):
        assert ("Use at_least= or at_most=" in text_of(answer)) == (not listed)
    assert "Use at_least" not in text_of(results.get_margeff(at_least=9))


def test_latex_stacks_a_long_header(clean):
    latex = summary_col(clean, model_names=["Adjusted for age, sex & site"]).as_latex()
    assert r" & \shortstack[l]{\strut Adjusted for age,\\\strut sex \& site} \\" in latex
