"""Dropout weights against statsmodels' logistic regression and a product written out, and what they mend."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from panels import draw, fit, text_of, with_dropout
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from statsmodels_wts import dropout_weights


def weigh(data, formula="C(y) + g + C(time)", **options):
    return dropout_weights(formula, "id", data, **{"time": "time", "response": "y"} | options)


def by_hand(data, formula, certain=()):
    seen = data.dropna(subset="y")
    seen = seen.assign(stays=(seen["time"] < seen.groupby("id")["time"].transform("max")).astype(int))
    trials = seen[(seen["time"] < seen["time"].max()) & ~seen["time"].isin(certain)]
    model = smf.logit(f"stays ~ {formula}", trials).fit(disp=0)
    chance, weights = model.predict(trials).reindex(seen.index, fill_value=1.0), pd.Series(np.nan, data.index)
    for row, (subject, time) in seen[["id", "time"]].iterrows():
        weights[row] = 1 / chance[(seen["id"] == subject) & (seen["time"] < time)].prod()
    return weights, model


@pytest.fixture
def leaky():
    """With dropout, missed visits, and rows without a response."""
    data = with_dropout(draw(clusters=150, keep=0.9))
    return data.assign(y=data["y"].where(data.index % 17 != 0))


@pytest.mark.slow
def test_weights_are_one_over_the_product_of_the_earlier_chances(leaky):
    before, found = leaky.copy(), weigh(leaky)
    weights, model = by_hand(leaky, "C(y) + g + C(time)")
    assert_allclose(found.weights, weights, rtol=1e-7)
    assert_allclose(found.results.params, model.params, atol=1e-6)
    assert list(found.results.params.index) == list(model.params.index)
    pd.testing.assert_frame_equal(leaky, before)


def test_the_order_of_the_rows_their_index_and_empty_rows_change_nothing(leaky):
    expected = weigh(leaky).weights
    shuffled = leaky.dropna().sample(frac=1, random_state=0)
    labelled = shuffled.astype({"y": "Int64", "id": str}).set_index(shuffled["id"].rename("subject"))
    found = weigh(labelled).weights
    assert found.index.equals(labelled.index)
    assert_allclose(found, expected[shuffled.index], rtol=1e-7)


@pytest.mark.parametrize("certain", [[0], [0, 2]])
@pytest.mark.slow
def test_a_visit_after_which_nobody_leaves_has_chance_one(certain):
    data = with_dropout(draw(clusters=150))
    data = data[~data.groupby("id")["time"].transform("max").isin(certain)]
    formula = "C(y) + g" + " + C(time)" * (len(certain) == 1)
    assert_allclose(weigh(data).weights, by_hand(data, formula, certain)[0], rtol=1e-7)
    if len(certain) == 2:  # one visit is left, so time is a constant
        assert_allclose(weigh(data, "C(y) + g + time").weights, weigh(data).weights)


def test_a_category_that_nobody_leaves_has_chance_one():
    data = with_dropout(draw(clusters=200, visits=2))
    data = data[(data["y"] < 3) | (data.groupby("id")["time"].transform("max") == 1)]
    first = data[data["time"] == 0].set_index("id")["y"]
    second = data[data["time"] == 1]
    stayed = pd.Series(first.index.isin(second["id"]), first.index).groupby(first).transform("mean")
    assert_allclose(weigh(data, "C(y)").weights[second.index], 1 / stayed[second["id"]], rtol=1e-6)


def test_without_dropout_every_weight_is_one():
    found = weigh(draw())
    assert (found.weights == 1).all()
    assert "Nobody left" in text_of(found.summary())


@pytest.mark.slow
def test_the_summary_gives_the_range_and_the_effective_size(leaky):
    weights, text = by_hand(leaky, "C(y) + g + C(time)")[0].dropna(), text_of(weigh(leaky).summary())
    assert f"1 to {weights.max():.3g}" in text
    assert f"{weights.sum() ** 2 / (weights**2).sum():.1f} rows" in text
    assert "were missed" in text


@pytest.mark.slow
def test_extreme_weights_get_a_warning_or_a_cap():
    data = with_dropout(draw(clusters=3000, visits=5), leaving=(0.8, 0.5, 0.1, 0.05))
    with pytest.warns(EstimationWarning, match="extreme"):
        found = weigh(data)
    assert "extreme" in text_of(found.summary())
    capped = weigh(data, max_weight=10)
    assert_allclose(capped.weights, found.weights.clip(upper=10))
    assert "capped" in text_of(capped.summary())


def test_subjects_that_nobody_can_stand_in_for_get_a_warning():
    with pytest.warns(EstimationWarning, match="Hardly anyone"):
        weigh(with_dropout(draw(clusters=200), leaving=(1.0, 0.2, 0.1, 0.1)), final=[])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(time="week " + d["time"].astype(str)), {}, "order of the visits"),
        (lambda d: d.assign(time=d["time"] * 30 + d["id"] % 9), {}, "planned visit"),
        (lambda d: pd.concat([d, d.dropna()[:1]]), {}, "more than one response"),
        (lambda d: d.assign(g=d["g"].where(d["id"] != 3)), {}, "values are missing in g"),
        (lambda d: d, {"formula": "stay ~ g"}, "no left-hand side"),
        (lambda d: d, {"max_weight": 0.5}, "at least 1"),
        (lambda d: d, {"response": "yy"}, "not a column"),
    ],
)
def test_what_cannot_be_weighted_is_refused(leaky, change, options, message):
    with pytest.raises(ValueError, match=message):
        weigh(change(leaky), **options)


@pytest.mark.parametrize("structure", ["independence", "exchangeable"])
@pytest.mark.slow
def test_the_weights_remove_the_bias_of_dropout(structure):
    """The true slope of time is zero, and the true structure is neither of these."""
    data = with_dropout(draw(clusters=20_000, rho=0.7, decay=0.5))
    plain = fit(data, "y ~ x + g + time", cov_struct=structure)
    weighted = fit(data, "y ~ x + g + time", cov_struct=structure, weights=weigh(data, "C(y)").weights)
    assert abs(plain.tvalues["time"]) > 3.5
    assert (np.abs(weighted.params[:3] - [0.8, 0.5, 0.0]) < 3 * weighted.bse[:3]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "origin"), [(86_400e9, 0), (1e-12, 0), (1, 1e9)])
def test_units_and_origin_change_no_weight_and_the_model_is_in_the_users_units(leaky, unit, origin):
    weights, model = by_hand(leaky, "y + x")
    found = weigh(leaky.assign(day=(origin + leaky["y"]) * unit, twin=2 * leaky["x"]), "day + x + twin")
    assert_allclose(found.weights, weights, rtol=1e-7)
    results = found.results
    assert_allclose(results.params[1:] * [unit, 1], model.params[1:], rtol=1e-6)
    assert_allclose(results.tvalues[1:], model.tvalues[1:], rtol=1e-4)
    assert_allclose([results.llf, results.aic, results.df_resid], [model.llf, model.aic, model.df_resid], rtol=1e-6)
    assert "GLM" in str(results.summary())


@pytest.mark.parametrize("times", [[17], [17, 17, 20]])
def test_a_few_visits_after_the_end_make_no_dropouts(leaky, times):
    late = leaky[leaky["time"] == 3].dropna()[: len(times)].assign(time=times)
    with pytest.warns(ValueWarning, match="after time 3, at 17"):
        found = weigh(pd.concat([leaky, late], ignore_index=True))
    expected = weigh(leaky)
    assert_allclose(found.weights, [*expected.weights, *expected.weights[late.index]])
    assert found.visits["left"].sum() == expected.visits["left"].sum()


def test_the_summary_counts_the_subjects_who_were_never_seen(leaky):
    unseen = pd.DataFrame({"id": np.repeat(np.arange(1000, 1037), 2), "time": [0, 1] * 37, "g": 1})
    data = pd.concat([leaky, unseen], ignore_index=True)
    count = (data.groupby("id")["y"].count() == 0).sum()
    assert f"the {count} subject(s) who have rows but no response" in text_of(weigh(data).summary())


def test_perfect_prediction_is_reported_in_our_words():
    data = with_dropout(draw(clusters=200), leaving=(1, 0, 0, 0))
    with pytest.warns(EstimationWarning, match="Hardly anyone") as caught:
        weigh(data, "C(y)", final=[])
    assert len(caught) == 1


def test_a_visit_that_few_subjects_have_gets_a_warning_also_if_the_others_count_as_dropouts():
    data = draw(clusters=150)
    with pytest.warns(ValueWarning, match="Only 25 of 150 subjects .* the others count as dropouts"):
        weigh(data[(data["time"] < data["time"].max()) | (data["id"] < 25)], "g")
