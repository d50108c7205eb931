"""Weights, a second level, ids of several columns and exposures, as far as the checked sample."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from statsmodels_wts._input.formula.read import read_formula
from statsmodels_wts._input.from_arrays import array_sample
from statsmodels_wts._input.from_frame import formula_sample, read_roles
from statsmodels_wts._input.messages import Notes, without_rows
from statsmodels_wts._input.new_rows import fitted_rows, new_rows
from statsmodels_wts._input.response import encode_response
from statsmodels_wts.cov_struct import bind, read_cov_struct


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([["a", "b", "c"], range(4), range(3)], names=["site", "id", "t"])
    frame = rows.to_frame(index=False).assign(y=np.arange(36) % 5 % 3, x=rng.normal(size=36), w=rng.uniform(1, 3, 36))
    return frame.assign(person=frame.site + frame.id.astype(str))


def sample_of(frame, groups="person", time="t", offset=None, notes=None, missing="drop", **roles):
    data, layout = read_roles({"groups": groups, "data": frame, "time": time, "offset": offset} | roles)
    return formula_sample(read_formula("y ~ x", data, {}), layout, None, missing, notes or Notes())


def test_weights_are_scaled_and_rows_without_weight_go(frame):
    frame.loc[[0, 1, 2, 7], "w"] = [0, np.nan, 0, 0]
    kept = frame.w.drop([0, 1, 2, 7])
    description, sample = sample_of(frame, weights=frame.w * 1e200)
    assert_allclose(sample.weights, kept / kept.mean())
    assert (description.rows_dropped, description.groups_dropped) == (4, 1)
    assert_allclose(description.weight_range, [kept.min() / kept.mean(), kept.max() / kept.mean()])
    assert_allclose(description.effective_size, kept.sum() ** 2 / (kept**2).sum())


@pytest.mark.parametrize(("bad", "message"), [(-1, "negative in 1 row"), (np.inf, "infinite in 1 row")])
def test_impossible_weights_are_refused(frame, bad, message):
    frame.loc[3, "w"] = bad
    with pytest.raises(ValueError, match=message):
        sample_of(frame, weights="w")
    with pytest.raises(ValueError, match="every weight is zero"):
        sample_of(frame.assign(w=0), weights="w")


def test_the_panel_does_not_depend_on_the_order_of_the_rows(frame):
    frame = frame.assign(x=frame.id, y=frame.id % 2)  # only the weights tell a group's rows apart
    one, other = (
        sample_of(rows, time=None, weights="w", cluster="site")[1].panel
        for rows in (frame, frame.sample(frac=1, random_state=1))
    )
    assert_array_equal(one.weights, other.weights)
    assert_array_equal(one.cluster, np.repeat([0, 1, 2], 4))
    assert_array_equal(other.cluster, one.cluster)


def test_rounding_error_does_not_make_weights_vary(frame):
    weights = (frame.id + 1) * (1 + 2e-16 * frame.t)
    assert not sample_of(frame, weights=weights)[1].panel.weights_vary


def test_varying_weights_need_an_order_unless_the_rows_are_independent(frame):
    def bound(structure, rows, **options):
        return bind(read_cov_struct(structure), *sample_of(rows, weights="w", **options), Notes())[1]

    assert bound("independence", frame, time=None) == []
    with pytest.raises(ValueError, match=r"weights vary within a group.*Pass time="):
        bound("exchangeable", frame, time=None)
    with pytest.raises(ValueError, match="ordered Categorical"):
        bound("unstructured", frame.assign(t="week " + frame.t.astype(str)))
    eyes = pd.concat([frame, frame.assign(x=-frame.x)], ignore_index=True)
    assert bound("exchangeable", eyes) == ["rho"]
    with pytest.raises(ValueError, match="'a0' has rows with different weights at the same time"):
        bound("exchangeable", eyes.assign(w=eyes.w + eyes.index))


def test_ids_of_several_columns_are_their_combinations(frame):
    frame.loc[4, "site"] = frame.loc[4, "person"] = None
    wanted = sample_of(frame)[1]
    for groups in ["site", "id"], ("site", "id"), frame[["site", "id"]], [frame.site, "id"]:
        description, sample = sample_of(frame, groups, cluster=["site"])
        assert_array_equal(sample.order, wanted.order)
        assert [f"{site}{number}" for site, number in sample.ids] == list(wanted.ids)
        assert (description.n_groups, description.n_clusters, list(sample.cluster_ids)) == (12, 3, ["a", "b", "c"])
    roles = {"groups": frame[["site", "id"]].to_numpy(), "time": frame.t, "weights": frame.w, "cluster": frame.site}
    sample = array_sample(frame.y, frame[["x"]], roles, None, "drop", Notes(), encode_response)[1]
    assert_array_equal(sample.order, wanted.order)
    assert_allclose(sample.weights, frame.w.drop(4) / frame.w.drop(4).mean())
    with pytest.raises(ValueError, match="Did you mean 'site'"):
        sample_of(frame, ["sight", "id"])


def test_a_group_in_two_clusters_is_refused_with_the_cure(frame):
    with pytest.raises(ValueError, match=r"group 0 lies in more than one cluster.*groups=\['site', 'id'\]"):
        sample_of(frame, "id", cluster="site")


def test_an_exposure_enters_the_offset_by_its_logarithm(frame):
    description, sample = sample_of(frame, offset="x", exposure="w")
    assert_allclose(sample.offset, frame.x + np.log(frame.w))
    assert_allclose(fitted_rows(description, sample, None, 2).offset, frame.x + np.log(2))
    assert_allclose(fitted_rows(description, sample, 0).offset, np.log(frame.w))
    assert_allclose(fitted_rows(description, sample, None).setting({"x": 1}).offset, 1 + np.log(frame.w))
    assert_allclose(new_rows(description, {"x": [1.0], "w": [3.0]}, None, False).offset, 1 + np.log(3))
    with pytest.raises(ValueError, match="has an exposure, so new rows need one"):
        new_rows(description, {"x": [1.0]}, None, False)
    with pytest.raises(ValueError, match="exposure is zero or negative in 12 row"):
        sample_of(frame, exposure="t")


def test_notes_have_a_form_without_ids(frame):
    notes = Notes(quiet=True)
    sample_of(frame.assign(person=frame.person.where(frame.index != 0, "A0 ")), notes=notes)
    old = (
        "groups has labels that differ only in case, outer spaces or type, and they are treated as different: "
        "'A0 ', 'a0'. If they are the same, make them equal."
    )
    for note in notes.messages[0], old:
        assert "'a0'" in note
        assert without_rows(note).endswith("treated as different. If they are the same, make them equal.")
