"""Weights, a second level, ids of several columns and exposures, as a model reads them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import assert_same_fit, text_of
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import WeightedScoresCount, WeightedScoresOrdinal, ordinal_wts
from statsmodels_wts._input.messages import without_rows  # for a note that only an old file can hold


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([["a", "b", "c"], range(4), range(3)], names=["site", "id", "t"])
    frame = rows.to_frame(index=False).assign(y=np.arange(36) % 5 % 3, x=rng.normal(size=36), w=rng.uniform(1, 3, 36))
    return frame.assign(person=frame.site + frame.id.astype(str))


def model_of(frame, groups="person", time="t", **options):
    return ordinal_wts("y ~ x", groups, frame, time=time, **options)


def test_weights_are_scaled_and_rows_without_weight_go(frame):
    frame.loc[[0, 1, 2, 7], "w"] = [0, np.nan, 0, 0]
    kept = frame.w.drop([0, 1, 2, 7])
    model, scaled = model_of(frame, weights=frame.w * 1e200, cov_struct="independence"), kept / kept.mean()
    assert_allclose(model.weights, scaled)
    text = text_of(model.fit().summary())
    assert "Rows dropped (missing): 4" in text and "Groups dropped: 1" in text
    assert f"{scaled.min():.3g} to {scaled.max():.3g}" in text
    assert f"Effective no. rows: {kept.sum() ** 2 / (kept**2).sum():.0f}" in text


@pytest.mark.parametrize(("bad", "message"), [(-1, "negative in 1 row"), (np.inf, "infinite in 1 row")])
def test_impossible_weights_are_refused(frame, bad, message):
    frame.loc[3, "w"] = bad
    with pytest.raises(ValueError, match=message):
        model_of(frame, weights="w")
    with pytest.raises(ValueError, match="every weight is zero"):
        model_of(frame.assign(w=0), weights="w")


def test_the_fit_does_not_depend_on_the_order_of_the_rows(frame):
    frame = frame.assign(x=frame.id, y=(frame.index // 3 % 5 > 1) * 1)  # only the weights tell a group's rows apart
    one, other = (
        model_of(rows, time=None, weights="w", cluster="site", cov_struct="independence").fit()
        for rows in (frame, frame.sample(frac=1, random_state=1))
    )
    assert one.cov_params().equals(other.cov_params())


def test_rounding_error_does_not_make_weights_vary(frame):
    exact, rounded = (model_of(frame, time=None, weights=(frame.id + 1) * (1 + e * frame.t)) for e in (0, 2e-16))
    assert_same_fit(rounded.fit(), exact.fit())


def test_varying_weights_need_an_order_unless_the_rows_are_independent(frame):
    assert model_of(frame, time=None, weights="w", cov_struct="independence").fit().converged
    with pytest.raises(ValueError, match=r"weights vary within a group.*Pass time="):
        model_of(frame, time=None, weights="w")
    with pytest.raises(ValueError, match="ordered Categorical"):
        model_of(frame.assign(t="week " + frame.t.astype(str)), weights="w", cov_struct="unstructured")
    eyes = pd.concat([frame, frame.assign(x=frame.x**2)], ignore_index=True)
    assert model_of(eyes, weights="w").fit().converged
    with pytest.raises(ValueError, match="'a0' has rows with different weights at the same time"):
        model_of(eyes.assign(w=eyes.w + eyes.index), weights="w")


@pytest.mark.slow
def test_ids_of_several_columns_are_their_combinations(frame):
    frame.loc[4, "site"] = frame.loc[4, "person"] = None
    wanted = model_of(frame, weights="w", cluster="site").fit()
    for groups in ["site", "id"], ("site", "id"), frame[["site", "id"]], [frame.site, "id"]:
        model = model_of(frame, groups, weights="w", cluster=["site"])
        assert_same_fit(model.fit(), wanted)
        assert [f"{site}{number}" for site, number in model.groups] == frame.person.dropna().tolist()
    ids = frame[["site", "id"]].to_numpy()
    arrays = WeightedScoresOrdinal(frame.y, frame[["x"]], ids, frame.t, weights=frame.w, cluster=frame.site)
    assert_same_fit(arrays.fit(), wanted)
    with pytest.raises(ValueError, match="Did you mean 'site'"):
        model_of(frame, ["sight", "id"])


def test_a_group_in_two_clusters_is_refused_with_the_cure(frame):
    with pytest.raises(ValueError, match=r"group 0 lies in more than one cluster.*groups=\['site', 'id'\]"):
        model_of(frame, "id", cluster="site")


def test_an_exposure_enters_the_offset_by_its_logarithm(frame):
    results = WeightedScoresCount.from_formula("y ~ x", "person", frame, offset="x", exposure="w").fit()
    constant, slope = results.params
    linear = constant + slope * frame.x
    assert_allclose(results.predict(which="linear"), linear + frame.x + np.log(frame.w))
    assert_allclose(results.predict(which="linear", offset="x", exposure=2), linear + frame.x + np.log(2))
    assert_allclose(results.predict(which="linear", offset=0), linear + np.log(frame.w))
    at_one = constant + slope + 1
    assert_allclose(results.get_prediction(which="linear", at={"x": 1}).predicted, at_one + np.log(frame.w).mean())
    assert_allclose(results.predict({"x": [1.0], "w": [3.0]}, "linear"), at_one + np.log(3))
    with pytest.raises(ValueError, match="has an exposure, so new rows need one"):
        results.predict({"x": [1.0]})
    with pytest.raises(ValueError, match="exposure is zero or negative in 12 row"):
        WeightedScoresCount.from_formula("y ~ x", "person", frame, exposure="t")


def test_notes_have_a_form_without_ids(frame):
    with pytest.warns(ValueWarning, match="'a0'"):
        results = model_of(frame.assign(person=frame.person.where(frame.index != 0, "A0 "))).fit()
    results.remove_data()
    old = (
        "groups has labels that differ only in case, outer spaces or type, and they are treated as different: "
        "'A0 ', 'a0'. If they are the same, make them equal."
    )
    for note in results.notes[0], without_rows(old):
        assert note.endswith("treated as different. If they are the same, make them equal.")
