"""Death and other final states, in `carry_forward`, `impute` and `dropout_weights`."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from panels import text_of
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from statsmodels_wts import carry_forward, datasets, dropout_weights, impute, ordinal_wts, pool

LABELS = ["dead", "poor", "fair", "good", "cured"]


def trial(patients=80, final=(0,), seed=0, missed=0.1):
    """A random walk on 0 to 4 that stops in the `final` states. Low scorers leave, and some visits are missed.

    `full` is everyone's score, and `y` what was seen: nothing after the first final state.
    """
    rng, scores, seen = np.random.default_rng(seed), [], []
    score, present = rng.choice(5, patients, p=[0.04, 0.3, 0.32, 0.3, 0.04]), np.ones(patients, dtype=bool)
    for visit in range(4):
        is_final = np.isin(score, final)
        scores.append(score)
        seen.append(present & (is_final | (visit == 0) | (rng.random(patients) > missed)))
        present = present & ~is_final & (rng.random(patients) > 0.3 / np.maximum(score, 1))
        score = np.where(is_final, score, np.clip(score + rng.integers(-1, 2, patients), 0, 4))
    data = pd.DataFrame({"id": np.repeat(range(patients), 4), "time": np.tile(range(4), patients)})
    data = data.assign(trt=data["id"] % 2, full=np.ravel(scores, "F"))
    return data.assign(y=data["full"].where(np.ravel(seen, "F")))


def by_hand(data, final=(0,)):
    """The response with each final state carried forward."""
    return data["y"].fillna(data["y"].where(data["y"].isin(final)).groupby(data["id"]).ffill())


DATA = trial()
SEEN = DATA.dropna().drop(columns="full").astype({"y": int})


def carried(data, final=0):
    return carry_forward("y", "id", data, time="time", final=final)


def imputed(data, final=0, **keywords):
    options = {"time": "time", "m": 3, "seed": 0, "cov_struct": "exchangeable"} | keywords
    return impute("y ~ trt + time", "id", data, final=final, **options)


def weigh(data, final=0):
    return dropout_weights("y + trt", "id", data, time="time", response="y", final=final)


def table(frame):
    return frame.pivot(index="id", columns="time", values="y").to_numpy(dtype=float)


@pytest.mark.parametrize("final", [[0], [4], [0, 4]])
def test_later_visits_get_the_final_state_whether_their_rows_are_blank_absent_or_filled_in(final):
    data = trial(final=final).drop(columns="full")
    before, expected = data.copy(), data.assign(y=by_hand(data, final))
    assert expected.query("time == 0")["y"].isin(final).any()
    assert_frame_equal(carried(data, final), expected)
    assert_frame_equal(carried(expected, final), expected)
    assert_frame_equal(data, before)
    seen = data.dropna().astype({"y": "int8"}).sample(frac=1, random_state=0)
    found = carried(seen, final)
    assert_frame_equal(found.head(len(seen)), seen)
    expected = expected.dropna().astype({"y": "int8"})
    assert_frame_equal(found.sort_values(["id", "time"]).set_axis(expected.index), expected)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [object, "string", "category", pd.CategoricalDtype(LABELS, ordered=True)])
def test_text_labels_are_carried_in_their_own_type(dtype):
    def as_text(frame):
        return frame.assign(y=frame["y"].map(dict(enumerate(LABELS))).astype(dtype))

    assert_frame_equal(carried(as_text(SEEN), "dead"), as_text(carried(SEEN)))
    assert_allclose(
        *(
            dropout_weights("trt", "id", frame, time="time", response="y", final=final).weights
            for frame, final in ((as_text(carried(SEEN)), "dead"), (carried(SEEN), 0))
        )
    )


def test_a_subjects_column_that_cannot_be_carried_gets_a_warning():
    with pytest.warns(ValueWarning, match="'trt' is constant within subjects, but has gaps"):
        carried(SEEN.assign(trt=SEEN["trt"].mask(SEEN.index == SEEN.query("time == 1").index[0])))
    found = carried(SEEN.assign(first=SEEN["y"].where(SEEN["time"] == 0), varying=SEEN.index))
    assert found[["first", "varying"]][len(SEEN) :].isna().all(axis=None)


def test_nobody_is_carried_to_one_subjects_late_visit():
    late = SEEN.query("time == 3 and y > 0").head(1).assign(time=17)
    with pytest.warns(ValueWarning, match="after time 3, at 17"):
        assert len(carried(pd.concat([SEEN, late], ignore_index=True))) == len(carried(SEEN)) + 1


@pytest.mark.parametrize("job", [carried, imputed, weigh])
def test_what_is_no_final_state_is_refused(job):
    back = pd.DataFrame({"id": 500, "time": [0, 1, 3], "trt": 0, "y": [2, 0, 4]})
    for data, final, message in [
        (pd.concat([SEEN, back]), 0, "Subject 500 is in the final state 0 at time 1, but has 4 at time 3"),
        (pd.concat([trial(final=(0, 4)).dropna().astype(int), back]), [0, 4], "Subject 500"),
        (SEEN, 2, "final names 2, but must be the lowest .* Choose from 0, 4"),
        (SEEN, [0, "dead"], "final names 'dead'"),
        (SEEN.assign(time="week " + SEEN["time"].astype(str)), 0, "order of the visits"),
    ]:
        with pytest.raises(ValueError, match=message):
            job(data, final)


@pytest.mark.slow
@pytest.mark.parametrize(("final", "seed"), [([0], 1), ([4], 2), ([0, 4], 3)])
def test_under_no_assumption_does_anyone_leave_a_final_state_or_an_observation_change(final, seed):
    data = trial(final=final, seed=seed, missed=0.3)
    imputations, known = imputed(data, final), table(data.assign(y=by_hand(data, final)))
    rng, imputed_one = np.random.default_rng(seed), False
    for delta in 0, -50, 50, *rng.normal(0, 3, 3), lambda frame: rng.normal(0, 9, len(frame)):
        for reference in None, {"trt": 0}:
            for y in map(table, imputations.frames(delta=delta, reference=reference)):
                assert not np.isnan(y).any()
                assert (y == known)[~np.isnan(known)].all()
                assert (y[:, 1:] == y[:, :-1])[np.isin(y[:, :-1], final)].all()
                imputed_one |= np.isin(y[np.isnan(known)], final).any()
    assert imputed_one


@pytest.mark.slow
def test_imputations_are_the_same_whether_or_not_deaths_were_carried_and_however_they_are_coded():
    expected = imputed(DATA).frames(delta=-1)[1]
    for data in SEEN, carried(SEEN).sample(frac=1, random_state=0), carried(DATA):
        assert_allclose(table(imputed(data).frames(delta=-1)[1]), table(expected))
    text = imputed(DATA.assign(y=DATA["y"].map(dict(enumerate(LABELS)))), "dead", levels=LABELS)
    assert text.frames(delta=-1)[1]["y"].tolist() == [LABELS[int(k)] for k in expected["y"]]


@pytest.mark.slow
def test_pools_and_tipping_points_fit_the_frames_with_their_dead():
    imputations = imputed(SEEN)
    fits = [ordinal_wts("y ~ trt + time", "id", frame, time="time").fit() for frame in imputations.frames(delta=-2)]
    assert_frame_equal(imputations.pool(delta=-2).summary_frame(), pool(fits).summary_frame())
    found = imputations.tipping_point("trt", [0, -2], scale="difference", at_most=0).summary_frame().loc[-2.0]
    assert_frame_equal(found, pool(fits).contrast("trt", scale="difference", at_most=0).summary_frame())
    count = by_hand(DATA).count() - len(SEEN)
    for report in imputations, imputations.pool():
        assert f"it is carried forward to {count} later visits" in text_of(report.summary())


@pytest.mark.slow
@pytest.mark.parametrize("deaths", [2, 80])
def test_a_final_value_of_a_binned_response_is_kept_apart_from_the_rest_of_its_bin(deaths):
    data = trial(missed=0.3)
    noise = np.random.default_rng(0).random(len(data))
    dies = data["id"].isin(data.query("y == 0")["id"][:deaths])
    data["y"] = (data["y"] + noise).mask((data["y"] == 0) & dies, 0)
    for y in map(table, imputed(data, bins=4).frames(delta=-2)):
        assert (y[:, 1:] == 0)[y[:, :-1] == 0].all()


@pytest.mark.slow
def test_imputation_and_weights_recover_the_share_dead():
    data = trial(1500, missed=0)
    last, whole = (data["time"] == 3).to_numpy(), carried(data)
    truth = (data["full"][last] == 0).mean()
    frames = impute("y ~ C(time)", "id", data, time="time", final=0, nonparallel=True, m=4, seed=0).frames()
    assert np.mean([frame["y"][last] == 0 for frame in frames]) == pytest.approx(truth, abs=0.02)
    weights = dropout_weights("C(y)", "id", whole, time="time", response="y", final=0).weights[last].dropna()
    assert np.average(whole["y"][weights.index] == 0, weights=weights) == pytest.approx(truth, abs=0.02)


def test_the_dead_cannot_drop_out_and_keep_their_weight():
    data = carried(DATA).dropna()
    trials = data.assign(stays=data.duplicated("id", keep="last").astype(int)).query("time < 3 and y > 0")
    chance = smf.logit("stays ~ y + trt", trials).fit(disp=0).predict(trials).reindex(data.index, fill_value=1.0)
    assert_allclose(weigh(data).weights, chance / chance.groupby(data["id"]).cumprod(), rtol=1e-6)
    for short in DATA, SEEN, data.drop(data.index.difference(SEEN.index)[:1]):
        with pytest.raises(ValueError, match="carry_forward"):
            weigh(short)


def test_a_study_does_not_end_where_nearly_everyone_has_died():
    scores = [2, 0, np.nan] * 38 + [2, 1, 1] * 2
    data = pd.DataFrame({"id": np.repeat(range(40), 3), "time": [0, 1, 2] * 40, "y": scores})
    assert carried(data.dropna())["time"].value_counts().tolist() == [40] * 3


@pytest.mark.slow
@pytest.mark.parametrize("job", [imputed, weigh])
def test_an_end_that_ten_reach_and_nobody_leaves_gets_a_warning_that_names_it(job):
    early = SEEN.query("y == 0 and time < 3")["id"]
    with pytest.warns(SpecificationWarning, match="reach 0 before the last visit.* pass final=0:"):
        job(SEEN[~SEEN["id"].isin(early[10:])], None)
    job(SEEN[~SEEN["id"].isin(early[9:])], None)
    job(SEEN, [])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in dir(datasets) if name.startswith("load_")])
def test_no_bundled_data_set_gets_that_warning(name):
    data = getattr(datasets, name)()
    time, response = data.columns.intersection(["time", "period", "week", "day"])[0], "y" if "y" in data else "weight"
    with warnings.catch_warnings(record=True, action="always") as caught:
        dropout_weights("1", "id", data, time=time, response=response)
    assert not [each for each in caught if "final" in str(each.message)]


@pytest.mark.slow
@pytest.mark.parametrize("job", [carried, imputed, lambda data: weigh(carried(data, [0, 4]))])
def test_naming_one_final_state_does_not_hide_the_other(job):
    with pytest.warns(SpecificationWarning, match=r"who reach 4 .*final=\[0, 4\]"):
        job(trial(final=(0, 4)))


def test_deaths_between_the_visits_are_pointed_out():
    data = trial(1000).dropna()
    early = data.assign(time=data["time"] - 0.5 * ((data["y"] == 0) & (data["time"] == 2)))
    with pytest.warns(ValueWarning, match=r"Every response at time 1.5 is a final state.*next planned visit"):
        carried(early)


def test_a_flag_that_is_set_or_blank_is_no_cause_for_a_warning():
    frame = carried(SEEN.assign(event=np.where(SEEN["y"] % 2, "Y", None)))
    assert frame["event"].notna().sum() == (SEEN["y"] % 2).sum()
