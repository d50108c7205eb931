"""select and all_subsets."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import Damped, assert_same_fit, draw, fit, paper_formula, text_of
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from statsmodels_wts import Replicates, WeightedScoresCount, WeightedScoresNominal, all_subsets, ordinal_wts, select
from statsmodels_wts._core.criteria.penalty import Penalty
from statsmodels_wts._fit import candidates

FULL = "time trt baseline age sex"
PAPER_PROBIT = {  # Nikoloulopoulos (arXiv:1510.07376)
    (FULL, "exchangeable"): (4280.92, 4357.81),
    (FULL, "ar1"): (4298.97, 4374.26),
    (FULL, "unstructured"): (4279.97, 4362.37),
    ("time trt baseline age", "exchangeable"): (4277.91, 4348.03),
    ("time trt baseline sex", "exchangeable"): (4287.24, 4357.54),
    ("time trt baseline", "exchangeable"): (4284.22, 4347.71),
    ("trt baseline", "exchangeable"): (4305.09, 4363.89),
    ("time trt", "exchangeable"): (4491.15, 4529.31),
    ("time", "exchangeable"): (4515.26, 4546.00),
    ("trt", "exchangeable"): (4511.37, 4545.76),
}


@pytest.mark.slow
def test_one_call_gives_the_papers_arthritis_table(arthritis):
    formulas = [paper_formula(terms) for terms, _ in PAPER_PROBIT]
    choice = select(formulas, "id", arthritis, time="time", links=("probit", "logit"))
    table = choice.table.set_index(["formula", "cov_struct", "link"])[["cl1aic", "cl1bic"]]
    for (terms, structure), expected in PAPER_PROBIT.items():
        assert_allclose(table.loc[paper_formula(terms), structure, "probit"], expected, atol=0.25, rtol=0)
    assert len(table) == 48
    assert table["cl1bic"].is_monotonic_increasing
    assert_allclose(choice.table["delta"], table["cl1bic"] - 4340.11, atol=0.01)  # from a separate implementation
    assert_same_fit(choice.best, fit(arthritis, paper_formula("time trt baseline")))


@pytest.mark.slow
def test_candidates_share_their_rows(data):
    data.loc[:9, "g"] = np.nan
    choice = select(["y ~ x", "y ~ x + g"], "id", data, cov_structs="exchangeable", criterion="cl1aic")
    expected = {formula: fit(data.dropna(), formula).cl1aic for formula in ("y ~ x", "y ~ x + g")}
    assert_allclose(choice.table["cl1aic"], choice.table["formula"].map(expected))
    assert "10 rows with missing values are left out; some candidate could have used 10" in text_of(choice)


def test_a_failed_candidate_stays_with_its_reason(data):
    data["top"], data["empty"] = data["y"] == 3, np.nan
    formulas = ["y ~ x", "y ~ nope", "y ~ x + I(2 * x)", "y ~ top", "y ~ empty"]
    with pytest.warns(EstimationWarning, match="9 of 10 candidates"):
        choice = select(formulas, "id", data, cov_structs=["exchangeable", "ar1"])
    reasons = choice.table.set_index(["formula", "cov_struct"])["error"]
    for formula, word in zip(formulas, ["", "'nope'", "aliased", "separation", "No rows"], strict=True):
        assert word in reasons[formula, "exchangeable"]
    assert "time=" in reasons["y ~ x", "ar1"]
    assert choice.table["cl1bic"].isna().tolist() == [False] + [True] * 9
    assert choice.best.nobs == len(data)
    assert "separation" in text_of(choice)


@pytest.mark.parametrize("criterion", ["cl1bic", "robust_bic"])
def test_a_gap_within_the_numerical_error_is_marked(data, criterion):
    structures = ["ar1", "exchangeable", "independence"]
    choice = select("y ~ x + g", "id", data[data["time"] < 2], time="time", cov_structs=structures, criterion=criterion)
    assert choice.table["tied"].tolist() == [False, True, False]
    assert "tie:" in text_of(choice)


@pytest.mark.slow
def test_near_ties_are_refined_and_the_others_are_not(data, monkeypatch):
    def noisy(margin, panel, latent, params, workers, precise):
        """Until it is refined, the penalty favours the model with the useless term."""
        calls.append(precise)
        found = exact(margin, panel, latent, params, workers, precise)
        return found if precise else Penalty(found.value - 5 * (margin.n_params == 6), 1.5)

    calls, exact = [], candidates.cl1_penalty
    data["noise"] = np.random.default_rng(0).normal(size=len(data))
    arguments = ["y ~ x + g", "y ~ x + g + noise", "y ~ 1"], "id", data
    expected = select(*arguments).table
    monkeypatch.setattr(candidates, "cl1_penalty", noisy)
    choice = select(*arguments)
    assert calls == [False, False, False, True, True]
    pd.testing.assert_frame_equal(choice.table[:2], expected[:2])
    assert choice.best.cl1_penalty == expected["cl1_penalty"][0]


@pytest.mark.slow
def test_the_default_structures_are_those_that_the_times_allow(data):
    def tried(time):
        return set(
            select("y ~ x", "id", data.assign(week="week " + data["time"].astype(str)), time=time).table.cov_struct
        )

    assert tried(None) == {"exchangeable"}
    assert tried("week") == {"exchangeable", "unstructured"}
    assert tried("time") == {"exchangeable", "ar1", "unstructured"}


def test_the_criteria_warn_when_many_rows_are_in_no_pair(data):
    few = data[(data["id"] % 3 == 0) | ~data["id"].duplicated()]
    with pytest.warns(EstimationWarning, match="alone in their group"):
        choice = select(["y ~ x", "y ~ x + g"], "id", few)
    assert "alone in their group" in text_of(choice)
    results = fit(few)
    results.remove_data()
    with pytest.warns(EstimationWarning, match="alone in their group"):
        assert results.cl1aic > 0
    with pytest.raises(ValueError, match="only one row"):
        select("y ~ x", "id", data.drop_duplicates("id"))


@pytest.mark.slow
def test_select_honours_weights_and_clusters(data):
    data = data.assign(w=1 + data["id"] % 4, site=data["id"] % 20)
    choice = select(["y ~ x", "y ~ x + g"], "id", data, weights="w", cluster="site")
    fits = [fit(data, formula, weights="w", cluster="site") for formula in choice.table["formula"]]
    assert_allclose(choice.table["cl1bic"], [-2 * one.llf_pairwise + np.log(20) * one.cl1_penalty for one in fits])
    assert_allclose(choice.table["cl1bic"], [one.cl1bic for one in fits])
    assert_allclose(choice.best.bse, fits[0].bse)
    assert abs(choice.best.llf_pairwise - fit(data, choice.table["formula"][0]).llf_pairwise) > 1
    assert "weighted rows in 60 groups within 20 clusters" in text_of(choice)


@pytest.mark.slow
def test_a_robust_ranking_has_the_criteria_of_the_fits(data):
    data = data.assign(w=1 + data["id"] % 4, site=data["id"] % 20, g=data["g"].mask(data.index < 6))
    given = {"weights": "w", "cluster": "site"}
    choice = select(["y ~ x", "y ~ x + g"], "id", data, time="time", criterion="robust_aic", **given)
    table, numbers = choice.table, ["robust_aic", "robust_bic", "robust_llf", "robust_penalty"]
    fits = [fit(data.dropna(), row.formula, cov_struct=row.cov_struct, **given) for row in table.itertuples()]
    assert_allclose(table[numbers], [[getattr(one, name) for name in numbers] for one in fits])
    assert list(table.loc[:, "link":]) == ["link", *numbers[:2], "delta", "tied", *numbers[2:], "warnings", "error"]
    assert table["robust_aic"].is_monotonic_increasing
    assert_same_fit(choice.best, fits[0])
    assert_allclose(choice.best.cl1_penalty, fits[0].cl1_penalty)
    assert "Model Selection by Robust AIC" in text_of(choice)
    assert "fewer than 50 clusters" in text_of(choice)


@pytest.mark.slow
def test_every_candidate_has_the_bins_of_the_common_rows(data):
    data = data.assign(y=data["y"] + np.random.default_rng(0).random(len(data)), g=data["g"].mask(data.index < 6))
    choice = select(["y ~ x", "y ~ x + g"], "id", data, bins=6)
    fits = [fit(data.dropna(), formula, bins=6) for formula in choice.table["formula"]]
    assert_allclose(choice.table["cl1bic"], [one.cl1bic for one in fits])
    assert_same_fit(choice.best, fits[0])
    assert choice.best.params.index.str.startswith("cut").sum() == 5


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["cl1bic", "robust_bic"])
def test_every_candidate_has_the_spread_and_its_rows(data, criterion):
    data["z"] = data["time"].mask(data.index < 6)
    choice = select(["y ~ x", "y ~ x + g"], "id", data, spread="np.sqrt(z)", criterion=criterion)
    fits = [fit(data, formula, spread="np.sqrt(z)") for formula in choice.table["formula"]]
    assert_allclose(choice.table[criterion], [getattr(one, criterion) for one in fits])
    assert_same_fit(choice.best, fits[0])


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["cl1aic", "robust_aic"])
def test_the_penalty_follows_a_surveys_design(criterion):
    def penalty(**design):
        choice = select("y ~ x + g", "id", data, weights="w", criterion=criterion, **design)
        assert_allclose(choice.best.bse, fit(data, weights="w", **design).bse)
        return choice.table.filter(like="penalty").iloc[0, 0]

    data = draw(clusters=120).assign(site=lambda rows: rows["id"] // 6, w=1.0, sites=80)
    jackknife = Replicates(np.column_stack([(data["site"] != k) * 20 / 19 for k in range(20)]), "jk1")
    whole = penalty(cluster="site", strata="w")
    assert_allclose(penalty(replicates=jackknife), whole, rtol=1e-3)
    assert_allclose(penalty(cluster="site", fpc="sites"), (1 - 20 / 80) * whole, rtol=1e-3)


@pytest.mark.slow
def test_a_selection_without_its_data_holds_no_ids(data):
    data = data.assign(id="PATIENT" + data["id"].astype(str), time=data["time"].replace(3, 2))
    data.loc[0, "id"] += " "
    with pytest.warns(ValueWarning, match="PATIENT"), pytest.warns(EstimationWarning, match="1 of 2.*PATIENT"):
        choice = select(
            "y ~ twice(x)",
            "id",
            data,
            time="time",
            cov_structs=["exchangeable", "ar1"],
            eval_env={"twice": lambda x: 2 * x},
        )
    assert_allclose(pickle.loads(pickle.dumps(choice)).best.predict(), choice.best.predict())
    choice.remove_data()
    assert b"PATIENT" not in (content := pickle.dumps(choice))
    assert "differ only in case" in text_of(pickle.loads(content))
    assert "Failed" in text_of(pickle.loads(content))


@pytest.mark.slow
def test_a_warning_about_the_shared_columns_reaches_every_candidate(data):
    data["w"] = np.where(data.index == 3, 999, 1 + data["id"] % 3)
    with pytest.warns(ValueWarning, match="999"):
        table = select(
            ["y ~ x", "y ~ g", "y ~ x + g"], "id", data, time="time", weights="w", criterion="robust_bic"
        ).table
    assert table["warnings"].str.contains("999").all()


@pytest.mark.slow
def test_in_large_groups_cl1_keeps_noise_and_says_so_and_the_robust_bic_leaves_it_out():
    data = draw(clusters=50, visits=15)
    data[["a", "b", "c"]] = np.random.default_rng(0).normal(size=(len(data), 3))
    formulas = all_subsets("y ~ x + a + b + c", keep="x")
    with pytest.warns(EstimationWarning, match=r"group of 15 rows.*robust_bic"):
        choice = select(formulas, "id", data)
    assert choice.table["formula"][0] != "y ~ x"
    assert "WARNING: The average row" in text_of(choice)
    assert select(formulas, "id", data, criterion="robust_bic").table["formula"][0] == "y ~ x"


@pytest.mark.slow
def test_the_warning_needs_several_formulas_and_follows_the_average_row():
    data = draw(visits=10)
    assert "WARNING" not in text_of(select("y ~ x", "id", data, links=["logit", "probit"]))
    assert "WARNING" not in text_of(select(["y ~ 1", "y ~ x"], "id", data[data["time"] < 4]))
    with pytest.warns(EstimationWarning, match=r"group of 5.33 rows"):  # the average group has 3
        select(["y ~ 1", "y ~ x"], "id", data[(data["time"] < 2) | (data["id"] % 8 == 0)][lambda rows: rows["id"] < 56])


@pytest.mark.slow
def test_a_robust_criterion_takes_groups_of_one_row_and_surveys_without_groups(data):
    rows = data.assign(row=data.index, stratum=data["id"] % 5)
    assert set(select("y ~ x", "row", rows, criterion="robust_bic").table["cov_struct"]) == {"independence"}
    design = {"data": rows, "strata": "stratum", "cluster": "id"}
    choice = select(["y ~ x", "y ~ x + g"], criterion="robust_bic", **design)
    fits = [ordinal_wts(formula, **design).fit() for formula in choice.table["formula"]]
    assert_allclose(choice.table["robust_bic"], [one.robust_bic for one in fits])
    assert f"{len(data)} rows in 60 clusters from 5 strata" in text_of(choice)
    with pytest.raises(ValueError, match=r"no groups are given.*robust_bic"):
        select("y ~ x", **design)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["cl1bic", "robust_bic"])
def test_nonparallel_applies_to_the_formulas_that_have_the_term(data, criterion):
    choice = select(["y ~ x", "y ~ x + C(g)"], "id", data, nonparallel="g", criterion=criterion)
    fits = {"y ~ x": fit(data, "y ~ x"), "y ~ x + C(g)": fit(data, "y ~ x + C(g)", nonparallel="g")}
    assert_allclose(choice.table[criterion], [getattr(fits[text], criterion) for text in choice.table["formula"]])
    assert "nonparallel='g'" in text_of(choice)
    everywhere = select("y ~ x + g", "id", data, nonparallel=True, criterion=criterion)
    assert_same_fit(everywhere.best, fit(data, nonparallel=True))


@pytest.mark.parametrize(
    ("model", "options", "columns"),
    [(WeightedScoresCount, {"exposure": "days"}, ["family"]), (WeightedScoresNominal, {"latent_order": "levels"}, [])],
)
@pytest.mark.slow
def test_select_takes_the_other_models(data, model, options, columns):
    data["days"] = 1 + data["id"] % 2
    choice = select(["y ~ x", "y ~ x + g"], "id", data, model=model, **options)
    fits = [model.from_formula(formula, "id", data, **options).fit() for formula in choice.table["formula"]]
    assert_allclose(choice.table["cl1bic"], [one.cl1bic for one in fits])
    assert_allclose(choice.best.params, fits[0].params)
    assert list(choice.table.loc[:, :"cl1aic"]) == ["formula", "cov_struct", *columns, "cl1aic"]


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.slow
def test_workers_give_the_same_table(data, backend):
    def twice(x):
        return 2 * x

    arguments = ["y ~ twice(x)", "y ~ np.exp(x) + g"], "id", data
    serial = select(*arguments, time="time", cov_structs=["ar1", Damped()])
    with joblib.parallel_config(backend=backend):
        parallel = select(*arguments, time="time", cov_structs=["ar1", Damped()], n_jobs=2)
    pd.testing.assert_frame_equal(serial.table, parallel.table, check_exact=True)


@pytest.mark.slow
def test_select_takes_the_input_that_a_model_takes(data, capsys):
    expected = select("y ~ x", "id", data, time="time").table
    words = ["none", "mild", "bad", "worst"]
    messy = data.assign(y=np.array(words)[data["y"]]).convert_dtypes().sample(frac=1, random_state=0).set_index("id")
    found = select("y ~ x", "id", messy, time="time", levels=words, progress=True).table
    assert_allclose(found["cl1bic"], expected["cl1bic"])
    assert "Candidates" in capsys.readouterr().err
    with pytest.raises(ValueError, match="levels="):
        select("y ~ x", "id", messy, time="time")


@pytest.mark.parametrize(
    ("formulas", "options", "error", "message"),
    [
        (["y ~ x", "g ~ x"], {}, ValueError, "different responses"),
        ([], {}, ValueError, "formulas is empty"),
        ("y ~ x", {"model": "ordinal"}, ValueError, "one of the classes"),
        ("y ~ x", {"families": "nb2"}, ValueError, "has no family.*model="),
        ("y ~ x", {"model": WeightedScoresCount, "families": ["poisson", "nb3"]}, ValueError, "'nb3' is not known"),
        ("y ~ x", {"model": WeightedScoresCount, "links": "logit"}, ValueError, "has no link"),
        ("y ~ x", {"exposure": "x"}, ValueError, "has no exposure"),
        (["y ~ x", "y ~ g"], {"nonparallel": ["x", "gg"]}, ValueError, "'gg', which is a term of no formula"),
        ("y ~ x", {"model": WeightedScoresCount, "nonparallel": "x"}, ValueError, "has no nonparallel"),
        ("y ~ x", {"model": WeightedScoresCount, "bins": 5}, ValueError, "has no bins"),
        ("y ~ x", {"bins": 1}, ValueError, "bins"),
        ("y ~ x", {"criterion": "bic"}, ValueError, "cl1bic"),
        ("y ~ x", {"cov_struct": "ar1"}, TypeError, "cov_structs"),
        ("y ~ x", {"cov_structs": "ar1"}, ValueError, "No candidate.*time="),
    ],
)
def test_select_refuses(data, formulas, options, error, message):
    with pytest.raises(error, match=message):
        select(formulas, "id", data, **options)


def test_subsets_keep_the_main_effects_of_interactions():
    assert all_subsets("y ~ a * b") == ["y ~ 1", "y ~ a", "y ~ b", "y ~ a + b", "y ~ a + b + a:b"]
    assert len(all_subsets("y ~ a * b * c")) == 19  # the Dedekind number for three, less the model without a constant
    assert all_subsets("y ~ a * b + c", keep=["b:a"]) == ["y ~ a + b + a:b", "y ~ a + b + a:b + c"]
    assert all_subsets("y ~ C(a) + I(b + 1)", keep="a") == ["y ~ C(a)", "y ~ C(a) + I(b + 1)"]
    with pytest.raises(ValueError, match="'d', which is not a term"):
        all_subsets("y ~ a", keep="d")
    with pytest.raises(ValueError, match="more than 4,096"):
        all_subsets("y ~ " + " + ".join(f"x{i}" for i in range(40)))


@pytest.mark.parametrize("criterion", ["robust_bic", "cl1bic"])
def test_a_dummy_for_each_cluster_does_not_win_in_silence(criterion):
    data = draw(clusters=120).eval("site = id % 20")
    with pytest.warns(EstimationWarning) as caught:
        found = select(["y ~ x", "y ~ x + C(site)"], "id", data, cluster="site", criterion=criterion)
    assert any("may have won only because single clusters" in str(each.message) for each in caught)
    assert found.table.set_index("formula")["warnings"].str.contains("no penalty").to_dict() == {
        "y ~ x": False,
        "y ~ x + C(site)": True,
    }
