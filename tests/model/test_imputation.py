"""`impute`, its assumptions and its reports."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning, ValueWarning

from statsmodels_wts import datasets, impute, ordinal_wts, pool
from statsmodels_wts import simulation as sim
from statsmodels_wts._core import imputation as chain

FORMULA = "y ~ trt * time"
CUTS = np.array([-1.0, 0.0, 1.0])


def trial(n_per_arm=60, cuts=CUTS):
    """Patients leave after low scores. Patient 0 is never seen, and patient 1 misses the middle visit alone."""
    design = sim.trial_design(n_per_arm=n_per_arm, times=range(3))
    data = sim.simulate_panel(design, {"trt:time": 0.6}, cuts, sim.Gaussian(0.7), seed=3).assign(full=lambda d: d["y"])
    data["id"] -= data["id"].min()
    leaves = pd.Series(np.random.default_rng(4).random(len(data)) < special.expit(1 - data["y"]))
    seen = (leaves.groupby(data["id"]).cumsum() == leaves) & (data["id"] != 0)
    return data.assign(y=data["y"].where(seen.mask(data["id"] == 1, data["time"] != 1)), site=data["id"] // 2 % 20)


DATA = trial()
LEFT = DATA["y"].isna() & (DATA["id"] != 1)


def quick(data, formula=FORMULA, groups="id", **keywords):
    """Impute with a chain of a few rounds, which shows how the data are handled."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chain, "FEWEST_ROUNDS", 0)
        patch.setattr(chain, "BURN_IN", 0)
        return impute(formula, groups, data, **{"time": "time", "m": 2, "thin": 2, "seed": 0} | keywords)


def responses(imputed, **assumption):
    return np.array([frame["y"] for frame in imputed.frames(**assumption)])


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def imputed():
    return impute(FORMULA, "id", DATA, time="time", m=4, seed=0)


@pytest.fixture(scope="module")
def large():
    data = trial(1000)
    return data, impute(FORMULA, "id", data, time="time", m=8, seed=0)


@pytest.mark.slow
def test_the_imputed_values_have_the_distribution_of_those_that_were_lost(large):
    data, imputed = large
    lost = data["y"].isna().to_numpy()
    assert data["y"].mean() - data["full"][lost].mean() > 0.5
    shares = [
        np.bincount(y.astype(int).ravel()) / y.size for y in (responses(imputed)[:, lost], data["full"][lost].values)
    ]
    np.testing.assert_allclose(*shares, atol=0.04)
    assert imputed.pool().params["time"] == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize(("assumption", "shift"), [({"reference": {"trt": 0}}, 0), ({"delta": -1}, 0.2)])
@pytest.mark.slow
def test_an_assumption_gives_the_scores_of_a_trial_in_which_it_is_true(large, assumption, shift):
    data, imputed = large
    changed = sim.simulate_panel(data, {"trt": shift}, CUTS, sim.Gaussian(0.7), seed=3)["y"]  # the same latent values
    rows = (data["y"].isna() & (data["trt"] == 1) & (data["time"] == 2)).to_numpy()
    assert data["full"][rows].mean() - changed[rows].mean() > 0.4
    assert responses(imputed, **assumption)[:, rows].mean() == pytest.approx(changed[rows].mean(), abs=0.12)


@pytest.mark.slow
def test_the_imputations_vary_as_much_as_the_estimates_are_uncertain():
    """With independent binary rows, half of them missing, half of the information on their share is missing."""
    data = sim.trial_design(n_per_arm=50, times=range(2))
    data["y"] = np.resize([0, 1, np.nan, np.nan], len(data))
    imputed = impute("y ~ 1", "id", data, time="time", m=200, thin=2, cov_struct="independence", seed=0)
    shares = responses(imputed).mean(axis=1)
    assert shares.var() == pytest.approx(0.25 / 100 - 0.25 / 200, rel=0.25)


@pytest.mark.slow
def test_assumptions_share_their_draws_and_touch_only_the_visits_after_the_last_response(imputed):
    plain, treated = responses(imputed), DATA["trt"] == 1
    lower, lowest = (responses(imputed, delta=delta, where={"trt": 1}) for delta in (-0.5, -50))
    assert (lowest <= lower).all()
    assert (lower <= plain).all()
    np.testing.assert_array_equal(lowest, np.where(LEFT & treated, 1, plain))
    np.testing.assert_array_equal(responses(imputed, delta=50), np.where(LEFT, 4, plain))
    late = responses(imputed, delta=50, where={"time": [0, 2], "trt": 0})
    np.testing.assert_array_equal(late, np.where(LEFT & ~treated & (DATA["time"] != 1), 4, plain))
    moved = (responses(imputed, reference={"trt": 0}) != plain).any(axis=0)
    assert moved.any()
    assert not moved[~(LEFT & treated)].any()


def test_a_frame_is_the_input_with_its_response_filled_in(imputed):
    frames = imputed.frames()
    assert len(frames) == 4
    for frame in frames:
        assert frame["y"].isin([1, 2, 3, 4]).all()
        assert_frame_equal(frame.assign(y=frame["y"].where(DATA["y"].notna())), DATA)
    frames[0].loc[:, "trt"] = 9
    assert_frame_equal(DATA, trial())
    assert imputed.frames()[0]["trt"].equals(DATA["trt"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "for_model", "for_fit"),
    [
        (None, {}, {}),
        ("y ~ trt + C(time)", {"cluster": "site", "cov_struct": "ar1"}, {"cov_type": "bias_reduced"}),
        ("I(y >= 3) ~ trt", {"subset": DATA["time"] > 0, "link": "probit"}, {}),
    ],
)
def test_pool_equals_the_pooled_fits_to_the_frames(imputed, formula, for_model, for_fit):
    arguments = {"time": "time", "cov_struct": "unstructured"} | for_model
    fits = [ordinal_wts(formula or FORMULA, "id", each, **arguments).fit(**for_fit) for each in imputed.frames(delta=1)]
    assert_frame_equal(
        imputed.pool(formula, delta=1, **for_model, **for_fit).summary_frame(), pool(fits).summary_frame()
    )


@pytest.mark.slow
def test_reports_state_the_assumption_and_count_the_rows(imputed):
    assert f"{DATA['y'].isna().sum()} responses were imputed from {FORMULA}, as missing at random" in words(
        imputed.pool()
    )
    pooled = imputed.pool(reference={"trt": 0}, delta=-1, where={"trt": 1})
    for report in words(pooled), words(pooled.contrast("trt")):
        assert f"the {LEFT.sum()} visits after a subject's last response are imputed as if trt = 0" in report
        assert f"-1 is added to x'b in the {(LEFT & (DATA['trt'] == 1)).sum()} visits" in report
    middle = DATA["y"][DATA["time"] == 1]
    assert f" 1 {middle.count()} {middle.isna().sum()} {middle.isna().sum() - 1} " in words(imputed)


@pytest.mark.slow
def test_the_tipping_point_holds_each_deltas_contrast_and_says_where_the_conclusion_changes(imputed):
    deltas, question = [0, -30, -0.1], {"at": {"time": [0, 2]}, "scale": "win_probability"}
    tipping = imputed.tipping_point("trt", deltas, where={"trt": 1}, **question)
    frame = tipping.summary_frame(0.1)
    assert frame.index.get_level_values("delta").tolist() == np.repeat(deltas, 2).tolist()
    alone = imputed.pool(delta=-30, where={"trt": 1}).contrast("trt", **question)
    assert_frame_equal(frame.xs(-30), alone.summary_frame(0.1))
    assert (frame["pvalue"] < 0.05).tolist() == [False, True, False, False, False, True]
    report = words(tipping)
    assert "time = 0, 1 vs 0: at the 5% level, the conclusion is the same at every delta: not significant" in report
    assert "changes between delta = -0.1 and -30, from significantly above 0.5 to not significant" in report
    ax = tipping.plot().axes[0]
    assert ax.get_xlabel() == "delta"
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [[-30, -0.1, 0], frame["estimate"].iloc[[3, 5, 1]]])


@pytest.mark.slow
def test_a_seed_repeats_whatever_the_order_of_the_rows_and_whether_missed_visits_have_any():
    def scores(data, **keywords):
        return quick(data, **keywords).frames(delta=-1)[1].sort_values(["id", "time"])["y"].tolist()

    sparse = DATA[DATA["y"].notna() | (DATA.index == 0)].sample(frac=1, random_state=0)
    assert scores(DATA) == scores(sparse) == scores(sparse, groups=sparse["id"].to_numpy(), time=sparse["time"])
    assert scores(DATA) != scores(DATA, seed=1)


@pytest.mark.slow
def test_added_rows_carry_what_is_constant_within_a_subject_or_a_visit():
    whole = DATA[DATA["id"] > 0].assign(day=lambda d: 30 * d["time"], arm=lambda d: d["trt"].astype("category"))
    data = whole.dropna().astype({"y": "int8"})
    imputed = quick(data)
    frame = imputed.frames()[0]
    assert_frame_equal(frame.head(len(data)), data.astype({"full": "Int64"}))
    added, lost = frame.iloc[len(data) :], whole[whole["y"].isna()]
    assert_frame_equal(added.drop(columns=["y", "full"]).set_axis(lost.index), lost.drop(columns=["y", "full"]))
    assert added["full"].isna().all()
    assert frame.index.is_unique
    report = words(imputed.pool("y ~ trt + day + C(arm):day", cluster="site"))
    assert f"No. Observations: {len(whole)}" in report
    assert "The imputation did not use 'day', 'C(arm):day'" in report
    with pytest.raises(ValueError, match=f"leave out {len(lost)} imputed row"):
        imputed.pool("y ~ trt", weights="full")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reindex", "last"),
    [
        (lambda d: d.set_index(["id", "time"]), (1, 1)),
        (lambda d: d.set_axis([f"row {n}" for n in range(len(d))]), "added 1"),
        (lambda d: d.set_axis(np.arange(len(d)) % 7), 7),
    ],
)
def test_an_added_row_gets_a_label_that_suits_the_index(reindex, last):
    data = reindex(DATA.drop(index=4))
    imputed = quick(data)
    assert imputed.frames()[0].index.tolist() == [*data.index, last]
    assert imputed.pool().params.to_numpy() == pytest.approx(quick(DATA).pool().params.to_numpy())


LABELS = ["poor", "fair", "good", "best"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recode", "levels"),
    [
        (lambda y: (10 * y).astype("Int16"), None),
        (lambda y: (y / 10).astype("float32"), None),
        (lambda y: y.map(dict(enumerate(LABELS, 1))), LABELS),
        (lambda y: y.map(dict(enumerate(LABELS, 1))).astype(pd.CategoricalDtype(LABELS, ordered=True)), None),
    ],
)
def test_any_coding_of_the_response_gets_the_same_categories_in_its_own_type(recode, levels):
    expected, imputed = quick(DATA), quick(DATA.assign(y=recode(DATA["y"])), levels=levels)
    pd.testing.assert_series_equal(imputed.frames()[1]["y"], recode(expected.frames()[1]["y"]))
    assert imputed.pool().params.to_numpy() == pytest.approx(expected.pool().params.to_numpy())


@pytest.mark.slow
def test_a_boolean_response_stays_boolean():
    data = DATA.assign(y=(DATA["y"] > 2).astype("boolean").mask(DATA["y"].isna()))
    for given in data, data.dropna().astype({"y": bool}):
        filled = quick(given).frames(delta=50)[0]["y"]
        assert filled.dtype == given["y"].dtype
        assert filled.sum() >= data["y"].sum() + LEFT.sum() - 3


@pytest.mark.slow
def test_a_polars_frame_gives_pandas_frames():
    polars = pytest.importorskip("polars")
    columns = {name: [None if pd.isna(value) else int(value) for value in values] for name, values in DATA.items()}
    assert_frame_equal(quick(polars.DataFrame(columns)).frames()[0], quick(DATA).frames()[0].astype({"y": "Int64"}))


@pytest.mark.slow
def test_a_long_scale_keeps_its_rare_categories():
    data = trial(cuts=sim.cutpoints_for(np.full(49, 1 / 49)))
    data["y"] = data["full"].where(DATA["y"].notna()).mask(data.index == 3, 50)
    assert data["y"].value_counts().min() == 1
    assert len(quick(data).pool().params) == 3 + data["y"].nunique() - 1


@pytest.mark.slow
def test_rows_with_a_missing_covariate_are_counted_and_left_alone():
    data = DATA.assign(trt=DATA["trt"].mask(DATA.index.isin([1, 5])))
    with pytest.warns(ValueWarning, match=r"2 row\(s\) have a missing covariate.* leaves 1 response"):
        imputed = quick(data)
    plain = responses(imputed)
    assert np.flatnonzero(np.isnan(plain[0])).tolist() == [1]
    np.testing.assert_array_equal(responses(imputed, delta=50)[:, 4], plain[:, 4])  # row 5 still shows a return
    assert "WARNING: 2 row(s) have a missing covariate" in words(imputed.pool())


@pytest.mark.slow
def test_a_warning_about_the_data_stands_once_in_each_report():
    with pytest.warns(ValueWarning, match="declared level 5"):
        imputed = quick(DATA, levels=[1, 2, 3, 4, 5])
    with pytest.warns(ValueWarning, match="declared level 5"):
        reports = imputed, imputed.pool(), imputed.pool("I(y > 2) ~ trt")
    assert [words(report).count("declared level 5") for report in reports] == [1, 1, 1]


def test_complete_data_are_said_to_be_so():
    data = DATA.assign(y=DATA["full"])
    imputed = quick(data)
    assert_frame_equal(imputed.frames(delta=1)[0], data)
    assert "No response had to be imputed" in words(imputed.pool())


@pytest.mark.slow
def test_slow_mixing_gets_a_warning_with_its_cure():
    data = DATA.assign(y=DATA["full"].mask((DATA["time"] == 2) & (DATA["id"] % 12 > 0)))
    with (
        pytest.warns(ConvergenceWarning, match=r"mixes slowly.* Pass thin=\d\d"),
        pytest.warns(ValueWarning, match="Only 10"),
    ):
        impute("y ~ C(time)", "id", data, time="time", m=20, cov_struct="independence", seed=0)


@pytest.mark.slow
def test_curves_that_cross_in_an_imputed_row_get_a_warning():
    data = DATA.assign(x=np.where(DATA["id"] == 0, 1e3, DATA["id"] % 5))
    with pytest.warns(SpecificationWarning, match="cross in some imputed rows"):
        assert quick(data, "y ~ x", nonparallel="x").frames()[0]["y"].isin([1, 2, 3, 4]).all()


@pytest.mark.slow
def test_an_assumption_that_misses_its_aim_gets_a_warning(imputed):
    with pytest.warns(ValueWarning, match="delta changes nothing"):
        imputed.frames(delta=-1, where={"id": 1})
    imputed = quick(DATA.eval("dose = trt * time"), "y ~ trt + time + dose")
    with pytest.warns(SpecificationWarning, match="'dose' follows from 'trt' and the visit"):
        imputed.frames(reference={"trt": 0})
    by_term = responses(quick(DATA), reference={"trt": 0})
    np.testing.assert_array_equal(responses(imputed, reference={"trt": 0, "dose": 0}), by_term)


@pytest.mark.slow
def test_visits_without_an_order_serve_only_for_missing_at_random():
    imputed = quick(DATA.assign(visit=DATA["time"].map("week {}".format)), time="visit")
    np.testing.assert_array_equal(responses(imputed), responses(quick(DATA)))
    assert "week 2" in words(imputed)
    with pytest.raises(ValueError, match="need the order of the visits"):
        imputed.frames(delta=1)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (DATA.dropna().eval("dose = trt * time"), {"formula": "y ~ dose"}, "'dose' varies both"),
        (DATA, {"formula": "y ~ trt + time.shift(fill_value=0)"}, "uses other rows"),
        (DATA, {"formula": "y ~ y.shift()"}, "uses the response"),
        (DATA, {"formula": "I(y > 2) ~ trt"}, "is not one"),
        (DATA, {"formula": "y ~ outside", "eval_env": {"outside": np.arange(len(DATA))}}, "'outside' is not"),
        (DATA, {"link": "log"}, "counts"),
        (datasets.load_epilepsy(), {"formula": "y ~ trt", "time": "period"}, "looks like a count"),
        (DATA.assign(y=DATA["y"].map(dict(enumerate(LABELS, 1)))), {}, "levels=.*nominal"),
        (pd.concat([DATA, DATA.head(1)]), {}, "Subject 0 has more than one row at time 0"),
        (DATA.assign(time=DATA["time"] + DATA["id"] / 1000), {}, "planned visit"),
        (DATA.assign(y=DATA["y"].where(DATA["time"] < 2)), {}, "No complete row has a response at time 2"),
        (
            DATA.assign(y=DATA["y"].mask(DATA["y"].notna(), DATA["trt"])),
            {"formula": "y ~ trt", "final": []},
            "separation in 'trt'",
        ),
        (DATA[DATA["time"] != DATA["id"] % 2 * 2], {"cov_struct": "stationary"}, "seen at some lag"),
        (pd.DataFrame({"id": 0, "time": range(8000), "y": [0, 1] * 4000}), {"formula": "y ~ 1"}, "past the limit"),
        (DATA, {"time": None}, "time is needed"),
        (DATA, {"m": 1}, "at least 2"),
        (DATA, {"m": 10**9}, "GB of memory.* m can be at most"),
        (
            DATA.query("trt == 0 or time < 2"),
            {"formula": "y ~ trt * C(time)"},
            "No subject with trt = 1 has a .* time 2",
        ),
        (DATA.eval("twin = 2 * trt"), {"formula": "y ~ (trt + twin) * C(time)"}, "twin is aliased"),
        (DATA.assign(y=DATA["y"].where(DATA["trt"] == 0)), {}, "No row with trt = 1 has a response"),
        (DATA, {"spread": "y"}, "also in spread"),
    ],
)
def test_data_that_cannot_be_imputed_are_refused_by_cause(data, keywords, message):
    with pytest.raises(ValueError, match=message):
        quick(data, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reference": {"trt": 2}}, "trt = 2, which no row has"),
        ({"reference": {"site": 0}}, "not a variable of the model"),
        ({"reference": {"trt": [0, 1]}}, "one value a covariate"),
        ({"where": {"trt": "drug"}}, "trt = 'drug', which no row has"),
        ({"where": {"arm": 1}}, "not a column"),
        ({"where": DATA["trt"] == 1}, "must be a dict"),
        ({"delta": [0, 1]}, "use tipping_point"),
        ({"delta": np.nan}, "finite number"),
        ({"delta": "shift"}, "delta names 'shift', which is not a column"),
        ({"delta": "y"}, f"delta is empty at {LEFT.sum()} visit"),
        ({"delta": lambda frame: [1, 2]}, "one value for each row"),
        ({"formula": "full ~ trt"}, "Only 'y' was imputed"),
    ],
)
def test_an_assumption_or_analysis_without_meaning_is_refused(imputed, keywords, message):
    with pytest.raises(ValueError, match=message):
        imputed.pool(**keywords)


@pytest.mark.slow
def test_values_for_the_rows_given_are_refused_once_rows_were_added():
    seen = DATA.dropna()
    imputed = quick(seen)
    for name, given in {"subset": seen.index[seen["site"] < 9], "cluster": seen["site"]}.items():
        with pytest.raises(ValueError, match=f"rows were added for missed visits, and {name} does not cover them"):
            imputed.pool(**{name: given})
    kept = imputed.pool(subset=lambda d: d["site"] < 9, cluster=["site"])
    assert kept.nobs == 3 * seen.query("site < 9")["id"].nunique()


def test_what_was_recorded_at_one_visit_is_not_copied_to_missed_ones():
    seen = DATA.dropna().assign(pressure=lambda d: (100.0 + d["id"]).where(d["time"] == 0))
    imputed = quick(seen)
    assert imputed.frames()[0]["pressure"][len(seen) :].isna().all()
    with pytest.warns(ValueWarning) as caught:
        imputed.frames(delta=-1, where={"pressure": 102})
    assert "where uses 'pressure', which is empty at some visits" in str(caught[0].message)


@pytest.mark.slow
def test_imputations_pickle_though_the_formula_names_a_module():
    imputed = quick(DATA.rename(columns={"y": "my y"}), 'Q("my y") ~ trt * np.sqrt(time)')
    assert pickle.loads(pickle.dumps(imputed)).pool().params.equals(imputed.pool().params)


@pytest.mark.slow
def test_a_tipping_point_takes_another_analysis(imputed):
    analysis, asked = {"cluster": "site", "cov_type": "cr2"}, {"at": {"time": 2}}
    found = imputed.tipping_point("trt", pd.Series([0, -1], [3, 4]), **asked, **analysis).summary_frame()
    assert_frame_equal(found.loc[-1.0], imputed.pool(delta=-1, **analysis).contrast("trt", **asked).summary_frame())


@pytest.mark.slow
def test_an_interaction_that_the_imputation_lacks_is_pointed_out():
    assert "did not use 'trt:time'" in words(quick(DATA, "y ~ trt + time").pool(FORMULA))


@pytest.mark.slow
def test_delta_may_be_a_column_or_a_function_of_the_frame():
    imputed = quick(DATA.assign(shift=np.where(DATA["trt"] == 1, -2, 0.5)))
    by_arm = np.where(DATA["trt"] == 1, responses(imputed, delta=-2), responses(imputed, delta=0.5))
    np.testing.assert_array_equal(responses(imputed, delta="shift"), by_arm)
    np.testing.assert_array_equal(responses(imputed, delta=lambda frame: 0.5 - 2.5 * frame["trt"]), by_arm)
    only = {"where": {"trt": 1}}
    np.testing.assert_array_equal(responses(imputed, delta="shift", **only), responses(imputed, delta=-2, **only))
    assert f"'shift', from -2 to 0.5, is added to x'b in the {LEFT.sum()} visits" in words(imputed.pool(delta="shift"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "subset",
    [
        lambda d: d["years"] > 0,
        lambda d: (d["years"] > 0) | (d["site"] < 3),
        lambda d: (d["years"] > 0) & (d["time"] == 2),
    ],
)
def test_a_subset_that_drops_the_imputed_rows_gets_a_warning_in_every_report(subset):
    imputed = quick(DATA.dropna().eval("years = 1 + id + time / 12"))
    with pytest.warns(ValueWarning, match="the subset drops those rather than the observed ones"):
        tipping = imputed.tipping_point("trt", [0, -1], formula="y ~ trt", cov_struct="independence", subset=subset)
    assert "WARNING: The fits use" in words(tipping)


@pytest.mark.slow
def test_a_pool_of_a_subset_counts_the_imputed_rows_that_it_uses(imputed):
    lost = DATA["y"].isna()
    report = words(imputed.pool(subset=DATA["site"] < 9))
    assert f"The fits use {(lost & (DATA['site'] < 9)).sum()} of the {lost.sum()} responses" in report


@pytest.mark.slow
def test_one_subjects_late_visit_changes_nothing():
    seen = DATA.dropna()
    late = pd.concat([seen, seen.query("time == 2").head(1).assign(time=17)], ignore_index=True)
    with pytest.warns(ValueWarning, match="Only 1 of .* after time 2, at 17"):
        imputed = quick(late)
    assert imputed.frames()[0]["time"].tolist().count(17) == 1
    pooled = imputed.pool(delta=-1)
    assert_frame_equal(pooled.summary_frame(), quick(seen).pool(delta=-1).summary_frame())
    assert "leave out 1 row(s) after the study's last visit" in words(pooled)


@pytest.mark.slow
def test_one_subjects_visit_between_the_others_gets_a_warning():
    extra = pd.concat([DATA, DATA.dropna().query("time == 2").head(1).assign(time=1.5)], ignore_index=True)
    with pytest.warns(ValueWarning, match="Only 1 subject.* at time 1.5"):
        quick(extra, cov_struct="exchangeable")


@pytest.mark.slow
def test_the_offset_of_a_tipping_point_goes_to_its_fits(imputed):
    found = imputed.tipping_point("trt", [0], offset=0.5 * DATA["trt"]).summary_frame()
    plain = imputed.tipping_point("trt", [0], offset=1).summary_frame()
    np.testing.assert_allclose(found["estimate"], plain["estimate"] * np.exp(-0.5), rtol=1e-5)


@pytest.mark.slow
def test_a_tipping_point_says_which_verdicts_another_seed_may_change(imputed):
    tipping = imputed.tipping_point("trt", [0, -3], where={"trt": 1}, at={"time": 2})
    alone = imputed.pool(delta=-3, where={"trt": 1}).contrast("trt", at={"time": 2})
    assert tipping.mc_error.iloc[1] == alone.mc_error.item()
    assert f"{alone.mc_error.item():.4f}" in words(tipping)
    pvalue = alone.summary_frame()["pvalue"].item()
    assert "At delta = -3 the verdict is within Monte Carlo error" in words(tipping.summary(1.2 * pvalue))
    assert "would settle it." in words(tipping.summary(1.2 * pvalue))
    assert "No practical m" in words(tipping.summary(1.0001 * pvalue))
    assert "within Monte Carlo error" not in words(tipping.summary(1e-30))


def measured(n_per_arm=100, growth=0.0):
    """A continuous response whose spread grows by the factor exp(growth) at each visit."""
    data, rng = trial(n_per_arm), np.random.default_rng(5)
    noise = 0.8 * rng.normal(size=2 * n_per_arm)[data["id"]] + 0.6 * rng.normal(size=len(data))
    full = 0.5 * data["trt"] * data["time"] + noise * np.exp(growth * data["time"])
    leaves = pd.Series(rng.random(len(data)) < special.expit(-1.5 - full))
    return data.assign(full=full, y=full.where(leaves.groupby(data["id"]).cumsum() == leaves))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*within the highest value or bin")
@pytest.mark.parametrize("bins", [None, 3])
def test_a_continuous_response_is_filled_with_observed_values_from_all_over_their_bins(bins):
    data = measured()
    imputed, lost = quick(data, bins=bins, m=4), data["y"].isna()
    filled = responses(imputed)[:, lost]
    assert np.isin(filled, data["y"]).all()
    assert len(np.unique(filled)) > 100
    assert (responses(imputed, delta=-0.1) <= responses(imputed)).all()
    increasing = responses(quick(data.assign(y=np.exp(data["y"])), bins=bins, m=4))
    np.testing.assert_allclose(np.log(increasing), responses(imputed))

    question = {"at": {"time": 2}, "scale": "quantile", "q": 0.75}
    model = {"time": "time", "cov_struct": "unstructured", "bins": bins}
    fits = [ordinal_wts(FORMULA, "id", frame, **model).fit() for frame in imputed.frames(delta=-1)]
    each = [fit.contrast("trt", **question).summary_frame()["estimate"].item() for fit in fits]
    found = imputed.tipping_point("trt", [-1], **question).summary_frame()
    assert found["estimate"].item() == pytest.approx(np.mean(each))


@pytest.mark.slow
def test_a_spread_is_imputed_and_follows_reference_and_delta():
    data = measured(600, growth=0.5)
    imputed = quick(data, link="probit", spread="time", bins=15, m=4, thin=4)
    lost = (data["y"].isna() & (data["time"] == 2)).to_numpy()
    assert responses(imputed)[:, lost].std() == pytest.approx(data["full"][lost].std(), rel=0.1)
    pooled = imputed.pool()
    assert pooled.params["spread[time]"] == pytest.approx(0.5, abs=0.06)
    assert "spread[time]" not in imputed.pool("y ~ trt").params
    treated = lost & (data["trt"] == 1)
    for assumption in {"reference": {"trt": 0}}, {"delta": -1 / np.e}:  # the effect there is 1, and the spread e
        fall = responses(imputed) - responses(imputed, **assumption)
        assert fall[:, treated].mean() == pytest.approx(1, abs=0.25)
