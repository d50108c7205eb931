"""LocalOddsRatio in statsmodels' own OrdinalGEE."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from panels import draw
from statsmodels.tools.sm_exceptions import SpecificationWarning

from statsmodels_wts import LocalOddsRatio, datasets, local_odds

STRUCTURES = ["uniform", "category.exch"]


def gee(data, structure="uniform", columns=("x", "g"), time="time", **options):
    structure = LocalOddsRatio(structure) if isinstance(structure, str) else structure
    time = data[[time]] if time else None
    return sm.OrdinalGEE(data["y"], data[list(columns)], data["id"], time, cov_struct=structure, **options)


def poisson_odds_ratios(data, shared):
    """The log-linear model, fitted by a Poisson GLM to the tables without their empty rows and columns."""
    wide = data.pivot(index="id", columns="time", values="y")
    tables = [pd.crosstab(wide[s].rename("a"), wide[t].rename("b")) for s, t in itertools.combinations(wide, 2)]
    cells = pd.concat([table.stack().rename("n").reset_index().assign(pair=k) for k, table in enumerate(tables)])
    effects = [pd.get_dummies(100 * cells["pair"] + cells[side], dtype=float) for side in "ab"]
    product = pd.get_dummies(cells["pair"] * (not shared)).mul(cells["a"] * cells["b"], axis=0)
    design = np.hstack([product, effects[0], effects[1].loc[:, (effects[1].columns // 100).duplicated()]])
    fitted = sm.Poisson(cells["n"].to_numpy(), design).fit(np.zeros(design.shape[1]), maxiter=100, disp=0)
    return np.exp(fitted.params[: product.shape[1]])


def literal_table(odds_ratio, rows, columns):
    table = odds_ratio ** np.outer(np.arange(len(rows)), np.arange(len(rows)))
    while np.abs(table.sum(axis=1) - rows).max() > 1e-12:
        table *= (rows / table.sum(axis=1))[:, None]
        table *= columns / table.sum(axis=0)
    return table


class Literal(sm.cov_struct.CovStruct):
    """The working covariance, one pair of rows at a time, for the visits 0 to 3 and four categories."""

    def __init__(self, odds_ratios):
        super().__init__()
        self.odds_ratios = dict(zip(itertools.combinations(range(4), 2), np.broadcast_to(odds_ratios, 6), strict=True))

    def update(self, params):
        pass

    def covariance_matrix(self, means, index):
        times = self.model.time_li[index][::3, 0].astype(int)
        probabilities = -np.diff(means.reshape(-1, 3), prepend=1, append=0)
        above = np.triu(np.ones((4, 4)), 1)[:3]

        def block(s, p, t, q):
            table = np.diag(p) if s == t else literal_table(self.odds_ratios[min(s, t), max(s, t)], p, q)
            return above @ (table - np.outer(p, q)) @ above.T

        rows = list(zip(times, probabilities, strict=True))
        return np.block([[block(*one, *other) for other in rows] for one in rows]), False


@pytest.mark.slow
def test_the_papers_column_for_the_arthritis_trial():
    data = datasets.load_arthritis().dropna()
    steps = {
        f"{name}{k}": 1.0 * (data[name] >= k) for name, ks in [("time", (3, 5)), ("baseline", (2, 3, 4, 5))] for k in ks
    }
    results = gee(data.assign(**steps), columns=[*steps, "trt", "age"]).fit()
    # From R's multgee; the paper prints 0.507 (0.168) and -2.081 (0.637).
    assert_allclose(results.cov_struct.dep_params, [2.257361919], atol=1e-7)
    assert_allclose(results.params[["trt", "I(y>1.0)"]], [0.506776455, 2.081048922], atol=1e-6)
    assert_allclose(results.bse[["trt", "I(y>1.0)"]], [0.167637976, 0.636741174], atol=1e-6)
    assert results.cov_struct.summary() == "Local odds ratio: 2.257"


@pytest.mark.slow
def test_an_odds_ratio_for_each_pair_of_visits_agrees_with_multgee():
    probit = sm.families.Binomial(sm.families.links.Probit())
    results = gee(datasets.load_koch(), "category.exch", ["trt", "day"], "day", family=probit).fit()
    expected = [3.114603457, 12.2816199, 2.273296608, 3.574096063, 3.481728347, 1.836309405]
    assert_allclose(results.cov_struct.dep_params, expected, rtol=1e-6)
    assert_allclose(results.params, [2.055833555, 0.403216362, -0.657122649, -0.112851822], atol=1e-6)
    assert_allclose(results.bse, [0.206294262, 0.167981122, 0.189787681, 0.013045425], atol=1e-6)
    assert results.cov_struct.summary().splitlines()[1] == "Local odds ratio, visits 3 and 10: 12.282"


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.filterwarnings("ignore:Perfect separation")  # the model of a 2 x 2 table is saturated
@pytest.mark.parametrize(("seed", "rho", "categories"), [(0, 0.5, 2), (1, 0.9, 6), (2, -0.3, 4)])
def test_odds_ratios_are_those_of_a_poisson_model(structure, seed, rho, categories):
    data = draw(seed, categories=categories, rho=rho, keep=0.8).sample(frac=1, random_state=0)
    if categories > 2:
        data = data[(data["time"] != 1) | (data["y"] != 1)]  # a category unseen at a visit
    found = gee(data, structure).cov_struct.dep_params
    assert_allclose(found, poisson_odds_ratios(data, structure == "uniform"), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_fit_agrees_with_tables_scaled_one_at_a_time(structure, monkeypatch):
    monkeypatch.setattr(local_odds, "BATCH_CELLS", 200)  # several batches, and groups of one row among them
    data = draw(3, clusters=45, keep=0.7).sample(frac=1, random_state=0)
    data["id"] = "p" + data["id"].astype(str)
    options = {"offset": 0.2 * data["time"], "family": sm.families.Binomial(sm.families.links.Probit())}
    found = gee(data, structure, **options).fit(cov_type="bias_reduced", ctol=1e-8)
    literal = gee(data, Literal(found.cov_struct.dep_params), **options)
    expected = literal.fit(cov_type="bias_reduced", start_params=found.params)
    assert found.converged
    assert_allclose(found.params, expected.params, atol=1e-7)
    assert_allclose(found.bse, expected.bse, rtol=1e-7)


@pytest.mark.slow
def test_without_time_the_rows_are_the_visits_in_order():
    data = draw().sort_values("time", kind="stable")
    found, expected = gee(data, "category.exch", time=None).fit(), gee(data, "category.exch").fit()
    assert_allclose(found.params, expected.params, rtol=1e-9)
    assert "visits 1 and 2 (in the order of the rows)" in found.cov_struct.summary()


@pytest.mark.slow
def test_one_instance_serves_several_models_and_survives_pickling():
    structure, panels = LocalOddsRatio(), [draw(0), draw(1, clusters=40, categories=3, rho=0.8)]
    models = [gee(data, structure) for data in panels]
    for model, data in zip(models, panels, strict=True):
        found, expected = pickle.loads(pickle.dumps(model.fit())), gee(data).fit()
        assert_allclose(found.cov_struct.dep_params, expected.cov_struct.dep_params)
        assert_allclose(found.bse, expected.bse)
        assert_allclose(found.model.fit().params, expected.params, atol=1e-8)
    assert_allclose(structure.dep_params, expected.cov_struct.dep_params)


@pytest.mark.slow
def test_statsmodels_can_vary_the_odds_ratio():
    data = draw(clusters=25)
    at_one, _ = gee(data).fit().params_sensitivity(1.0, 2.0, 2)
    assert_allclose(at_one.params, gee(data, sm.cov_struct.OrdinalIndependence()).fit().params, atol=1e-6)


@pytest.mark.slow
def test_groups_of_one_row_get_the_independence_fit():
    data = draw(visits=1)
    with pytest.warns(SpecificationWarning, match="only one row"):
        model = gee(data, "category.exch")
    assert_allclose(model.fit().params, gee(data, sm.cov_struct.OrdinalIndependence()).fit().params, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y, before: before, "infinite"),
        (lambda y, before: 3 - before, "zero"),
        (lambda y, before: y.where(before.isna()), "fewer than two subjects"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_named(change, cause):
    wide = draw().pivot(index="id", columns="time", values="y").astype(float)
    wide.loc[:20, 1] = np.nan
    wide[3] = change(wide[3], wide[1]).fillna(wide[3].where(wide[1].isna()))
    data = wide.melt(value_name="y", ignore_index=False).dropna().reset_index().astype(float).eval("x = id % 3")
    with pytest.raises(ValueError, match=f"visits 1 and 3 cannot be fitted: .*{cause}.*'uniform'"):
        gee(data, "category.exch", ["x"])
    assert gee(data, "uniform", ["x"]).fit().converged
    if cause != "fewer than two subjects":
        with pytest.raises(ValueError, match=f"visits 1 and 3 cannot be fitted: .*{cause}.*OrdinalIndependence"):
            gee(data.query("time in (1, 3)"), "uniform", ["x"])


def test_a_visit_with_one_category_has_no_odds_ratio_of_its_own():
    data = draw()
    data.loc[data["time"] == 2, "y"] = 1
    with pytest.raises(ValueError, match=r"visits 0 and 2 .* same category"):
        gee(data, "category.exch")
    assert_allclose(gee(data).cov_struct.dep_params, poisson_odds_ratios(data.query("time != 2"), True), rtol=1e-7)


@pytest.mark.slow
def test_input_that_would_give_wrong_numbers_is_refused():
    data = draw()
    with pytest.raises(ValueError, match="Group 0 has two rows at time 2"):
        gee(data.assign(time=data["time"].clip(upper=2)))
    with pytest.raises(ValueError, match="round the times"):
        gee(data.assign(time=data["time"] + data["id"] / 100))
    with pytest.raises(ValueError, match="none missing"):
        gee(data.assign(time=data["time"].mask(data.index == 5)))
    with pytest.raises(ValueError, match="missing values"):
        gee(data.assign(y=data["y"].mask(data.index == 5)))
    with pytest.raises(ValueError, match=r"missing values|zip"):  # statsmodels 0.15 stops first
        gap = data.assign(x=data["x"].mask(data.index == 5))
        sm.OrdinalGEE.from_formula("y ~ 0 + x", "id", gap, cov_struct=LocalOddsRatio())
    with pytest.raises(ValueError, match=r"limit .* is 8,000"):
        gee(draw(clusters=700).assign(id=0), time=None)
    with pytest.raises(ValueError, match="not for GEE"):
        sm.GEE(data["y"], data["x"], data["id"], cov_struct=LocalOddsRatio())
    with pytest.raises(ValueError, match=r"Did you mean 'category\.exch'"):
        LocalOddsRatio("category_exch")
