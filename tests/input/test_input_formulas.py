"""A formula gives patsy's design, or an error that names the cause."""

import re
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from panels import build, draw, fit, text_of, with_dropout
from statsmodels.tools.sm_exceptions import SpecificationWarning

from statsmodels_wts import dropout_weights, ordinal_wts

# Names that can stand bare in a formula, and names that need quoting.
BARE = [
    "age",
    "dose_\u00b5g",
    "\u00e2ge",
    "\u5e74\u9f62",
    "\ufb01t",
    "C",
    "I",
    "Q",
    "scale",
    "bs",
    "type",
    "_x",
    "Intercept_",
]
QUOTED = [
    "pain score",
    "a+b",
    "a:b",
    "x.1",
    "2020",
    "class",
    "None",
    "it's",
    'say "a"',
    "(1|id)",
    "a^2",
    "a**2",
    "~",
    "a\\b",
    "%",
    "#",
]
NUMERIC = ["{}", "{}", "I({} ** 2)", "np.exp({})", "center({})", "bs({}, df=3)", "I({} > 0)", "I(({} > 0) | (g == 1))"]
FACTOR = ["{}", "C({})", "C({}, Sum)", "C({}, Treatment('b'))", "C({}, Helmert)", "I({} == 'a')"]


def random_formula(rng, expressions):
    if len(expressions) == 1:
        return expressions[0]
    split = rng.integers(1, len(expressions))
    left, right = random_formula(rng, expressions[:split]), random_formula(rng, expressions[split:])
    joined = f"({left} {rng.choice(['+', '+', '+', '*', '*', ':', '/'])} {right})"
    return rng.choice([joined, joined, joined, f"{joined} ** 2", f"({joined} - {expressions[-1]})"])


def random_case(seed):
    """A frame with plain names, its formula, and both again with odd names."""
    rng, data = np.random.default_rng(seed), draw(clusters=150, visits=3)
    odd, expressions = {}, []
    for number, name in enumerate(rng.choice(BARE + QUOTED, rng.integers(1, 5), replace=False).tolist()):
        numeric = rng.random() < 0.6
        data[f"v{number}"] = rng.normal(size=len(data)) if numeric else rng.choice(list("abc"), len(data))
        odd[f"v{number}"] = name
        expressions.append(rng.choice(NUMERIC if numeric else FACTOR).format(f"v{number}"))
    plain = rng.choice(["y ~ ", "y ~ ", "y ~ 1 + ", "y ~ 0 + "]) + random_formula(rng, expressions)
    spelt = {key: rng.choice([f"Q({name!r})", f"`{name}`", name][: 2 + (name in BARE)]) for key, name in odd.items()}
    return data, plain, data.rename(columns=odd), re.sub(r"v\d", lambda found: spelt[found[0]], plain)


def has_idle_operator(message):
    """Whether patsy agrees with the message that an operator changes nothing."""
    found = re.search(r"so '(.*)' means just '(.*)'\. For arithmetic", message)
    return bool(found) and len({patsy.ModelDesc.from_formula(text).describe() for text in found.groups()}) == 1


@pytest.mark.filterwarnings("ignore:In a formula")
@pytest.mark.parametrize("batch", range(4))
@pytest.mark.slow
def test_random_formulas_with_odd_names_give_patsys_design(batch):
    agreed = 0
    for seed in range(30 * batch, 30 * batch + 30):
        data, plain, renamed, formula = random_case(seed)
        theirs = patsy.dmatrices(plain, data, return_type="dataframe")[1].drop(columns="Intercept", errors="ignore")
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = ordinal_wts(formula, "id", renamed, cov_struct="independence")
        except ValueError as error:
            aliased = np.linalg.matrix_rank(np.column_stack([np.ones(len(data)), theirs])) <= theirs.shape[1]
            assert "aliased" in str(error) and aliased, formula
            continue
        assert all(has_idle_operator(str(each.message)) for each in caught), formula
        assert_allclose(model.exog, theirs, atol=1e-12, err_msg=formula)
        assert ordinal_wts(plain, "id", data).exog_names[:-3] == list(theirs.columns)
        results = model.fit()
        assert_allclose(results.predict(renamed[:7]), results.predict()[:7], atol=1e-12)
        agreed += 1
    assert agreed >= 15


@pytest.mark.parametrize(
    ("terms", "cure"),
    [
        ("x + I(id^2)", "Write I(id ** 2)."),
        ("id^2", "Write I(id ** 2)."),
        ("np.log1p(x + id^time)", "Write np.log1p(x + id ** time)."),
        ("(x - 3)**2", "wrap the whole term in I()"),
        ("(x + g)^2", "(a + b)**2"),
        ("I(time > 1 & g)", "each comparison in parentheses"),
        ("I(0 < x < 1)", "(1 < x) & (x < 5)"),
        ("factor(time)", "write C(time)"),
        ("as.factor(time)", "write C(time)"),
        ("poly(x, 2)", "x + I(x ** 2)"),
        ("ns(x, df=3)", "cr(x, df=3, constraints='center')"),
        ("ifelse(x > 0, 1, 0)", "np.where(x > 0, 1, 0)"),
        ("i.time", "write C(time)"),
        (".", "Name each of them"),
        ("x + (1 + time | id)", "random effect"),
        ("x + (time || id)", "random effect"),
        ("cr(x, df=3)", "add constraints='center'"),
        ("g * cc(x, df=3)", "add constraints='center'"),
        ("pain score", "`backticks`"),
    ],
)
def test_a_formula_that_would_be_misread_gets_its_cure(data, terms, cure):
    with pytest.raises(ValueError, match=re.escape(cure)):
        build(data, f"y ~ {terms}")


@pytest.mark.parametrize(
    ("terms", "cure"), [("x + x**2", "I(x ** 2)"), ("x * x", "I(x * x)"), ("g + x - time", "I(x - time)")]
)
def test_an_operator_without_effect_gets_a_warning_that_the_summary_repeats(data, terms, cure):
    with pytest.warns(SpecificationWarning, match=re.escape(cure)):
        model = build(data, f"y ~ {terms}")
    assert_allclose(model.exog, patsy.dmatrix(terms, data)[:, 1:])
    assert cure in text_of(model.fit().summary())


@pytest.mark.parametrize("terms", ["I((x > 0) ^ (g == 1))", "(x + g)**2 - x", "I((id & 2) > 0)", "I(g ^ (x > 0))"])
def test_operators_keep_their_real_meaning(data, terms):
    assert_allclose(build(data, f"y ~ {terms}").exog, patsy.dmatrix(terms, data)[:, 1:])


def test_a_column_is_found_under_a_name_that_reads_the_same(data):
    for label, name in (2020, "`2020`"), ("dose_\u00b5g", "dose_\u03bcg"), ("a\u0302ge", "\u00e2ge"):
        assert_allclose(build(data.rename(columns={"x": label}), f"y ~ {name}").exog[:, 0], data["x"])
    assert_allclose(build(data.assign(np=data["g"]), "y ~ np + np.exp(x)").exog.T, [data["g"], np.exp(data["x"])])
    both = data.rename(columns={"x": "\u00b5", "g": "\u03bc"})
    assert_allclose(build(both, "y ~ I(\u00b5 - \u03bc)").exog[:, 0], data["x"] - data["g"])


def test_each_treatment_coded_factor_has_a_reference_level(data):
    data["arm"] = pd.Categorical(np.where(data["g"], "drug", "placebo"), ["placebo", "drug"])
    results = fit(data, "y ~ arm * C(time, Treatment(2)) + I(x > 0) + C(id % 3, Sum) + x:C(id % 5)")
    assert "levels: arm = placebo, C(time, Treatment(2)) = 2, I(x > 0) = False." in text_of(results.summary())


@pytest.mark.parametrize("terms", ["{0} * {1} * x", "{0} / {1} + bs(x, df=3):{1}", "x"])
def test_type_3_tests_are_those_of_sum_coding(terms):
    codings = ("C(g)", "C(time, Poly)"), ("C(g, Sum)", "C(time, Sum)")
    fits = [fit(draw(), "y ~ " + terms.format(*codes), cov_struct="independence") for codes in codings]
    with warnings.catch_warnings(action="ignore", category=SpecificationWarning):  # some hold only where x is 0
        assert_allclose(fits[0].wald_test_terms(type=3).table, fits[1].wald_test_terms().table, rtol=1e-5)


def test_a_right_side_alone_is_computed_on_the_rows_that_it_is_fitted_on():
    data, roles = with_dropout(draw()), {"time": "time", "response": "y"}
    exog = dropout_weights("center(x) + x.shift(fill_value=0)", "id", data, **roles).results.model.data.orig_exog
    x = data["x"][exog.index]
    assert len(x) < len(data)
    assert_allclose(exog.iloc[:, 1:].T, [x - x.mean(), data["x"].shift(fill_value=0)[exog.index]])
    with pytest.raises(ValueError, match=r"values are missing in np.log\(x\)"):
        dropout_weights("~ np.log(x)", "id", data, **roles)
