"""Tests of terms, odds ratios beside interactions, and every kind of test under CR2 with clusters."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from statsmodels_wts import WeightedScoresOrdinal


@pytest.fixture
def factors():
    data = draw(clusters=150, visits=3, categories=3, keep=0.85)
    return data.assign(stage=data["id"] // 2 % 3, age=50 + 10 * data["x"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "nonparallel"),
    [
        ("y ~ C(time{}) * C(g{}) + x", False),
        ("y ~ C(time{}) * C(g{}) * C(stage{})", False),
        ("y ~ C(time{}) * x + C(g{}) * C(stage{})", True),
        ("y ~ C(g{}) / C(time{})", False),
    ],
)
def test_type_3_is_the_test_of_a_refit_with_sum_coding(factors, formula, nonparallel):
    expected = fit(factors, formula.format(*[", Sum"] * 3), nonparallel=nonparallel).wald_test_terms().table
    for coding in "", ", Treatment(1)", ", Helmert":
        results = fit(factors, formula.format(*[coding] * 3), nonparallel=nonparallel)
        assert_allclose(results.wald_test_terms(type=3).table, expected, rtol=1e-5)


def test_type_3_with_one_nonparallel_main_effect(factors):
    results = fit(factors, "y ~ C(time) * C(g)", nonparallel="C(g)")
    expected = fit(factors, "y ~ C(time, Sum) * C(g, Sum)", nonparallel="g").wald_test_terms().table
    results.remove_data()
    assert_allclose(results.wald_test_terms(type=3).table, expected, rtol=1e-5)


def test_the_default_warns_that_it_tests_the_treatment_at_the_first_visit(trial):
    with pytest.warns(SpecificationWarning, match=r"C\(trt\) only at C\(time\) = 1\. Use type=3"):
        assert trial.wald_test_terms().table.loc["C(trt)", "pvalue"] == pytest.approx(0.130, abs=5e-4)
    assert trial.wald_test_terms(type=3).table.loc["C(trt)", "pvalue"] == pytest.approx(0.002, abs=5e-4)
    with pytest.warns(SpecificationWarning, match=r"levels of C\(time\) only at C\(trt\) = 1"):
        trial.t_test_pairwise("time")
    with pytest.raises(ValueError, match="Use type=3"):
        trial.wald_test_terms(type=2)


@pytest.mark.parametrize("kind", [None, 3])
def test_a_test_at_age_zero_is_warned_of_unless_age_is_centred(factors, kind):
    with pytest.warns(SpecificationWarning, match=r"only at age = 0\. Wrap a number in center"):
        fit(factors, "y ~ C(g, Sum) * age").wald_test_terms(type=kind)
    centred = [
        fit(factors, f"y ~ C(g, Sum) * {age}").wald_test_terms(type=kind) for age in ("center(age)", "I(age-50)")
    ]
    assert_allclose(centred[0].table.iloc[1:], centred[1].table.iloc[1:], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Because of interactions")
def test_terms_are_combined_by_variable(factors):
    results = fit(factors, "y ~ C(stage) + age * g + I(age**2)")
    table = results.wald_test_terms(combine_terms=["age", "stage", "C(stage)"]).table
    assert_allclose(table["statistic"].iloc[-3], results.wald_test(np.eye(8)[[2, 4, 5]]).statistic)
    assert table["df_constraint"].tolist()[-3:] == [3, 2, 2]
    with pytest.raises(ValueError, match=r"none of the terms\. Choose from the variables 'stage'"):
        fit(factors, "y ~ C(stage)").wald_test_terms(combine_terms="age")
    columns = pd.get_dummies(factors[["age", "stage"]], columns=["stage"], drop_first=True, dtype=float)
    arrays = WeightedScoresOrdinal(factors["y"], columns.assign(**{"age:g": factors.eval("age * g")}), factors["id"])
    assert arrays.fit().wald_test_terms(combine_terms=["age", "stage"]).table["df_constraint"].tolist()[-2:] == [2, 2]


def test_hypotheses_that_follow_from_others_are_not_counted(clean):
    with pytest.warns(ValueWarning, match="2 of the 3"):
        found = clean.wald_test("x, g, 1000 * x - 0.001 * g")
    slopes = clean.params[:2]
    assert_allclose(found.statistic, slopes @ np.linalg.solve(clean.cov_params().iloc[:2, :2], slopes))


@pytest.mark.slow
def test_odds_ratios_say_what_an_interaction_means(trial, factors):
    for shown in text_of(trial.odds_ratios().round(2)), trial.odds_ratios()._repr_html_():
        assert "(C(time):C(trt)) the value is a ratio of odds ratios" in shown
        assert "C(trt) at C(time) = 1" in shown
    for formula in "y ~ g + x", "y ~ C(time) / g":  # the second has a true odds ratio at each visit
        assert "ratio of" not in str(fit(factors, formula).odds_ratios())


@pytest.mark.parametrize("cluster", [None, "site"])
def test_every_kind_of_test_agrees_under_cr2(cluster):
    data = draw(clusters=42, keep=0.8).eval("site = id // 3")
    model = build(data, "y ~ C(time) + x + g", cluster=cluster)
    results = model.fit(cov_type="cr2")
    params, bse, dof = results.params, results.bse, results.dof
    assert dof.nunique() == len(dof)
    assert dof.max() < results.n_clusters
    pvalues, half = 2 * stats.t.sf(np.abs(params / bse), dof), stats.t.ppf(0.975, dof) * bse
    each = results.t_test(np.eye(len(params)))
    for found in (results.pvalues, results.conf_int()), (each.pvalue, each.conf_int()):
        assert_allclose(found[0], pvalues)
        assert_allclose(found[1], np.column_stack([params - half, params + half]))
    assert_allclose(each.summary_frame()["P>|t|"], pvalues)

    pairs = results.t_test_pairwise("time").result_frame["P>|t|"]
    assert_allclose(pairs[:3], pvalues[:3])
    assert_allclose(pairs["3-1"], results.wald_test("C(time)[T.3] = C(time)[T.1]").pvalue)
    table, joint = results.wald_test_terms().table, results.wald_test(np.eye(len(params))[:3])
    assert_allclose(table.loc[["x", "g"], ["pvalue", "df_denom"]], np.column_stack([pvalues, dof])[3:5])
    wald = params[:3] @ np.linalg.solve(results.cov_params().iloc[:3, :3], params[:3])
    statistic = wald / 3 * joint.df_denom / (joint.df_denom + 2)  # Hotelling's
    expected = [statistic, stats.f.sf(statistic, 3, joint.df_denom), 3, joint.df_denom]
    assert_allclose(table.loc["C(time)"], expected)
    for each in results, model.fit(cov_type="cr2", use_t=False):
        assert_allclose(each.f_test(np.eye(len(params))[:3]).pvalue, expected[1])
    assert_allclose(results.wald_test(np.eye(len(params))[:3], use_f=False).pvalue, stats.chi2.sf(wald, 3))


@pytest.mark.parametrize(
    ("terms", "held"),
    [
        ("C(g) + C(time) + g:time", "C(g) only at time = 0; C(time) only at g = 0"),
        ("C(g) + C(time) + Q('g'):np.log1p(time)", "C(g) only at np.log1p(time) = 0; C(time) only at Q('g') = 0"),
        ("g + time + I(g * time)", "g only at time = 0; time only at g = 0"),
        ("C(g) + C(time) + I((g == 1) & (time > 1))", "C(g) only at (time > 1) = 0; C(time) only at (g == 1) = 0"),
        ("g * center(age) + I(age ** 2)", "center(age) only at g = 0"),
        ("C(g) + age + I(g * center(age))", "age only at g = 0"),
    ],
)
def test_an_interaction_is_found_by_its_variables(factors, terms, held):
    results = fit(factors, f"y ~ {terms}")
    for _ in "with data", "without":
        with pytest.warns(SpecificationWarning, match=re.escape(f"this tests {held}. ")):
            results.wald_test_terms(type=3)
        results.remove_data()


@pytest.mark.parametrize("terms", ["age + I(age * age)", "C(g) + C(g):I(time - 1) + np.exp(time)", "g + I(2 * age)"])
def test_terms_that_only_share_a_variable_are_not_interactions(factors, terms):
    fit(factors, f"y ~ {terms}").wald_test_terms(type=3)


@pytest.mark.parametrize(
    "product",
    ["I(g * time / 12)", "np.multiply(g, time)", "g.mul(time)", "np.where(g == 1, time, 0)", "center(g * time)"],
)
def test_a_product_in_any_spelling_holds_its_main_effects_at_zero(product):
    with pytest.warns(SpecificationWarning, match=r"C\(g\) only at time = 0"):
        fit(draw(), f"y ~ C(g) + time + {product}").wald_test_terms(type=3)


def test_a_single_number_in_a_product_is_no_partner():
    with pytest.warns(SpecificationWarning, match=r"tests g only at time = 0\. "):
        fit(draw(), "y ~ g + I(x.mean() * g * time)").wald_test_terms(type=3)
