"""Plots show the right numbers, and their labels fit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts, nominal_model
from panels import build, draw, fit
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from statsmodels_wts import datasets

LONG = {
    "y": "patient_global_assessment_of_disease_activity",
    "g": "randomised_treatment_allocation",
    "time": "scheduled_visit",
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return pyplot.subplots()[1]


def ticks(labels):
    return [label.get_text() for label in labels]


def heights(ax):
    """(bars, categories)."""
    return np.transpose([[bar.get_height() for bar in bars] for bars in ax.containers])


def assert_legible(figure):
    """Every text that is drawn lies within the figure, and none touches another."""
    drawn = []
    draw_text = Text.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, renderer: (drawn.append(text), draw_text(text, renderer)))
        figure.canvas.draw()
    boxes = {text: text.get_window_extent() for text in drawn if text.get_visible() and text.get_text()}
    assert len(boxes) > 5
    page = figure.bbox.padded(1)
    assert not [text for text, box in boxes.items() if not (page.contains(*box.min) and page.contains(*box.max))]
    assert not [pair for pair in itertools.combinations(boxes, 2) if boxes[pair[0]].padded(-1).overlaps(boxes[pair[1]])]
    assert all(min(ax.bbox.size) / figure.dpi > 1 for ax in figure.axes if ax.get_label() != "<colorbar>")


def test_forest_shows_the_odds_ratios(trial, ax):
    assert trial.plot_forest(ax=ax) is ax.figure
    slopes, limits = trial.params[:-4], trial.conf_int()[:-4]
    assert ticks(ax.get_yticklabels()) == list(slopes.index)
    assert_allclose(ax.lines[-1].get_xdata(), np.exp(slopes))
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], np.exp(limits))
    assert ticks(ax.child_axes[0].get_yticklabels())[2] == "1.35 (0.91 to 2.00)"
    assert 1 in ax.get_xticks()


def test_forest_takes_terms_and_labels(trial, ax):
    trial.plot_forest(ax, terms=["age", "trt", "C(baseline)[T.5]"], labels={"trt": "Auranofin"})
    assert ticks(ax.get_yticklabels()) == ["age", "Auranofin", "C(baseline)[T.5]"]
    assert_allclose(np.log(ax.lines[-1].get_xdata()), trial.params[["age", "C(trt)[T.2]", "C(baseline)[T.5]"]])
    assert ax.get_xlabel().endswith("Shown: C(trt) at C(time) = 1")
    assert ticks(trial.plot_forest(terms="time", labels=["a", "b"]).axes[0].get_yticklabels()) == ["a", "b"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "sex"}, "not a term of the model"),
        ({"terms": []}, "terms is empty"),
        ({"labels": ["one"]}, "1 names, but there are 10"),
        ({"labels": {"C(time)": "Month"}}, "not one parameter"),
        ({"ax": ["age"]}, "one matplotlib Axes"),
    ],
)
def test_forest_refuses_what_it_cannot_show(trial, options, message):
    with pytest.raises(ValueError, match=message):
        trial.plot_forest(**options)


@pytest.mark.parametrize(
    ("formula", "marked"),
    [("y ~ x * C(g)", ["x:C(g)[T.1]"]), ("y ~ time + time:g", ["time:g"]), ("y ~ C(g) + x:C(g)", [])],
)
def test_forest_marks_ratios_of_odds_ratios(data, ax, formula, marked):
    fit(data, formula).plot_forest(ax)
    names = ticks(ax.get_yticklabels())
    assert [names[int(row)] for marks in ax.collections[1:] for _, row in marks.get_offsets()] == marked
    legend = ticks(ax.get_legend().get_texts()) if ax.get_legend() else []
    assert legend == ["Interaction: a ratio of odds ratios"] * len(marked)


def test_fitted_and_observed_shares_follow_the_weights(data, ax):
    data["w"] = 1.0 + data["id"] % 5
    results = fit(data, weights="w")
    assert results.plot_fitted(ax=ax, by="g") is ax.figure

    def average(values):
        cells = [data["g"], data["time"]]
        return values.mul(data["w"], axis=0).groupby(cells).sum().div(data["w"].groupby(cells).sum(), axis=0)

    assert_allclose(heights(ax), average(results.predict()))
    assert_allclose(ax.lines[0].get_ydata()[1::3], average(data["y"] <= 1))


@pytest.mark.slow
def test_counts_are_shown_by_their_means(ax):
    data = draw_counts()
    results = count_model(data, "y ~ x * g").fit()
    results.plot_fitted(ax, by="g")
    cells = [data["g"], data["time"]]
    assert_allclose(heights(ax)[:, 0], results.predict().groupby(cells).mean())
    assert_allclose(ax.lines[0].get_ydata(), data["y"].groupby(cells).mean())
    forest = results.plot_forest().axes[0]
    assert ticks(forest.get_yticklabels()) == ["x", "g", "x:g"]
    assert ticks(forest.get_legend().get_texts()) == ["Interaction: a ratio of rate ratios"]


def test_unordered_categories_are_never_merged(ax):
    data = draw(clusters=100, visits=2, categories=12)
    data["y"] = np.array(list("abcdefghijkl"))[data["y"]]
    nominal_model(data, "y ~ 1", cov_struct="independence").fit().plot_fitted(ax)
    assert ticks(ax.get_legend().get_texts()) == [*"lkjihgfedcba", "observed"]
    assert_allclose(ax.lines[0].get_ydata()[::11], (data["y"] == "a").groupby(data["time"]).mean())


def test_a_scale_of_middling_length_is_shown_in_bands(ax):
    data = draw(clusters=150, categories=21)
    results = fit(data)
    results.plot_fitted(ax)
    bands = [[int(end) for end in name.split(" to ")] for name in ticks(ax.get_legend().get_texts())[-2::-1]]
    assert [value for low, high in bands for value in range(low, high + 1)] == list(range(21))
    assert len(bands) == 7
    low, high = bands[2]
    assert_allclose(heights(ax)[:, 2], results.predict().loc[:, low:high].sum(axis=1).groupby(data["time"]).mean())
    assert_allclose(ax.lines[0].get_ydata()[2::6], (data["y"] <= high).groupby(data["time"]).mean())


def test_many_times_are_shown_in_periods(ax):
    data = draw(clusters=20, visits=30)
    results = fit(data)
    results.plot_fitted(ax)
    assert_allclose(heights(ax), results.predict().groupby(data["time"] // 3).mean())
    assert ticks(ax.get_xticklabels())[1].split() == ["3", "to", "5"]


def test_correlation_plot_shows_the_matrix(clean, ax):
    assert clean.plot_corr(ax=ax) is ax.figure
    assert_allclose(ax.images[0].get_array(), clean.corr)


@pytest.mark.slow
def test_correlation_plot_keeps_its_label_on_the_figure():
    assert_legible(fit(datasets.load_housing(), "y ~ time").plot_corr())


@pytest.mark.slow
def test_plots_draw_any_labels_on_a_figure_of_their_own(data, ax):
    labels = [r"$\bad{$", "_b", "c", "d"]
    results = fit(data.assign(y=np.array(labels)[data["y"]]), levels=labels, time=None, link="probit", nonparallel="g")
    for figure in results.plot_forest(), results.plot_fitted(by=data["id"] > 9), results.plot_corr():
        assert_legible(figure)
        assert figure is not ax.figure


@pytest.mark.parametrize("categories", [4, 49])
@pytest.mark.slow
def test_long_labels_fit(categories):
    data = draw(clusters=150, visits=3, categories=categories)
    visits = [f"Follow-up visit {visit} (month {3 * visit})" for visit in range(3)]
    data["time"] = pd.Categorical.from_codes(data["time"], visits, ordered=True)
    data["g"] = data["g"].map({0: "Matching placebo twice daily with usual care", 1: "Active drug with usual care"})
    results = fit(data.rename(columns=LONG), "{y} ~ {time} * {g}".format(**LONG), time=LONG["time"])
    assert_legible(results.plot_forest())
    assert_legible(results.plot_fitted(by=LONG["g"]))
    assert_legible(results.plot_corr())
    for which in "prob", "mean":
        assert_legible(results.get_prediction(which=which, by=[LONG["g"], LONG["time"]]).plot())


def test_curves_run_in_the_order_of_time_with_their_bands(data, ax):
    means = fit(data, "y ~ g * time").get_prediction(which="mean", at={"g": [0, 1], "time": [3, 0, 1]})
    means.plot(ax)
    second = means.summary_frame().loc[1].loc[[0, 1, 3]].reset_index()
    assert_allclose(ax.lines[1].get_xydata(), second[["time", "predicted"]])
    corners = {tuple(corner) for corner in ax.collections[1].get_paths()[0].vertices}
    assert corners == {
        corner for end in ("ci_lower", "ci_upper") for corner in zip(second["time"], second[end], strict=True)
    }
    assert ticks(ax.get_legend().get_texts()) == ["0", "1"]


@pytest.mark.slow
def test_each_category_has_a_panel_unless_the_scale_is_long():
    few, many = (fit(draw(categories=count), "y ~ time").get_prediction(at={"time": [1, 2]}) for count in (3, 14))
    panels = few.plot().axes
    assert [ax.get_title("left") for ax in panels] == ["category 0", "category 1", "category 2"]
    assert_allclose(panels[1].lines[0].get_ydata(), few.predicted[1])
    panels = many.plot().axes
    assert [ax.get_title("left") for ax in panels] == ["time = 1", "time = 2"]
    assert_allclose(panels[1].lines[0].get_ydata(), many.predicted.loc[2])


def test_estimates_at_one_time_make_a_forest(data, ax):
    fit(data, "y ~ x + time").contrast({"x": [0, 1, 2]}, at={"time": 3}).plot(ax)
    assert (ticks(ax.get_yticklabels()), ax.get_title("left")) == (["1 vs 0", "2 vs 0"], "time = 3")
    assert ax.get_xscale() == "log"


def test_a_curve_of_one_point_keeps_its_interval(data, ax):
    means = fit(data, "y ~ g + time").get_prediction(which="mean", at=pd.DataFrame({"g": [0, 1], "time": [1, 3]}))
    means.plot(ax)
    assert_allclose([bars.get_segments()[0][:, 1] for bars in ax.collections], means.conf_int())


@pytest.mark.slow
def test_a_variable_may_be_called_category(data):
    results = fit(data.rename(columns={"g": "category"}), "y ~ category + time")
    panels = results.get_prediction(by=["category", "time"]).plot().axes
    assert [len(ax.lines) for ax in panels] == [2] * 4


def test_curves_refuse_what_could_not_be_read():
    probabilities = fit(draw(categories=14), "y ~ time").get_prediction(at={"time": range(20)})
    with pytest.raises(ValueError, match="Use one of 'time'"):
        probabilities.plot(x="week")
    with pytest.raises(ValueError, match="too many to read"):
        probabilities.plot()


VISITS = ["screening", "mid", "end", "after"]
ARMS, SITES, TIMES = {"arm": ["placebo", "drug"]}, {"site": [1, 2, 3, 4, 5, 6]}, {"time": [0, 1, 2, 3]}


@pytest.fixture(scope="module")
def study():
    data = draw(clusters=180)
    arm, visit = data["g"].map({0: "placebo", 1: "drug"}), np.array(VISITS)[data["time"]]
    return data.assign(site=data["id"] // 2 % 6 + 1, arm=arm, visit=visit, well=(data["y"] > 1).astype(int))


@pytest.fixture(scope="module")
def two_fits(study):
    return [fit(rows, "y ~ arm * (C(site) + C(time))") for rows in (study, study[study["id"] < 120])]


def marked(ax):
    """The lines that show estimates."""
    return [line for line in ax.lines if line.get_marker() != "None"]


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("hospital", ["S{}", "Regional teaching hospital of district {}"])
@pytest.mark.slow
def test_two_factors_go_on_the_axis_and_into_the_colours(study, hospital):
    results = fit(study.assign(site=study["site"].map(hospital.format)), "y ~ arm + site")
    sites = [hospital.format(site) for site in SITES["site"]]
    prediction = results.get_prediction(at=ARMS | {"site": sites})
    figure = prediction.plot()
    assert_legible(figure)
    assert sum(ax.get_position().width * ax.get_position().height for ax in figure.axes) > 0.45
    assert [ax.get_title("left") for ax in figure.axes] == [f"category {k}" for k in range(4)]
    assert [name.replace("\n", " ") for name in ticks(figure.axes[3].get_xticklabels())] == sites
    assert legend(figure.axes[1]) == ["placebo", "drug"]
    assert_allclose(figure.axes[2].lines[1].get_ydata(), prediction.predicted.loc["drug", 2])


@pytest.mark.slow
def test_visits_are_joined_and_codes_are_not(two_fits):
    for other, style in (TIMES, "-"), (SITES, "None"):
        ax = two_fits[0].get_prediction(which="mean", at=ARMS | other).plot().axes[0]
        assert (ax.get_xlabel(), [line.get_linestyle() for line in ax.lines]) == (*other, [style] * 2)
    forest = two_fits[0].contrast("arm", at=SITES).plot().axes[0]
    assert ticks(forest.get_yticklabels()) == [f"site = {site}" for site in SITES["site"]]


@pytest.mark.slow
@pytest.mark.parametrize("declared", ["by the formula", "by a Categorical", "by their numbers"])
def test_visits_keep_their_order_when_the_first_arm_lacks_one(study, declared):
    data, term, order = study[(study["arm"] != "drug") | (study["time"] != 1)], "visit", VISITS
    if declared == "by the formula":
        term = f"C(visit, levels={VISITS})"
    elif declared == "by a Categorical":
        data = data.assign(visit=pd.Categorical(data["visit"], VISITS, ordered=True))
    else:
        order = ["w2", "w6", "w12", "w24"]
        data = data.assign(visit=np.array(order)[data["time"]])
    results = fit(data, f"y ~ arm + {term}", time="visit")
    prediction = results.get_prediction(which="mean", by=["arm", "visit"])
    ax = prediction.plot().axes[0]
    assert ticks(ax.get_xticklabels()) == order
    assert_allclose(ax.lines[0].get_xydata(), [[k, prediction.predicted["drug", order[k]]] for k in (0, 2, 3)])
    bars = results.plot_fitted().axes[0]
    assert ticks(bars.get_xticklabels()) == order
    assert_allclose(heights(bars), results.predict().groupby(data["time"]).mean())


def test_bars_follow_the_levels_of_the_formula(study):
    results = fit(study, f"y ~ C(visit, levels={VISITS})", time=None)
    ax = results.plot_fitted(by="visit").axes[0]
    assert ticks(ax.get_xticklabels()) == VISITS
    assert_allclose(heights(ax), results.predict().groupby(study["time"]).mean())


def test_undeclared_visits_keep_the_order_that_was_asked_for(study):
    prediction = fit(study, "y ~ visit", time="visit").get_prediction(which="mean", at={"visit": VISITS})
    assert ticks(prediction.plot().axes[0].get_xticklabels()) == VISITS


@pytest.mark.slow
def test_a_binary_outcome_shows_one_probability(study):
    results = fit(study, "well ~ arm * C(time)", cov_struct="independence")
    shares = study.groupby(["arm", "time"])["well"].mean()  # the model is saturated
    (ax,) = results.get_prediction(at=ARMS | TIMES).plot().axes
    assert ax.get_ylabel().startswith("P(well = 1)")
    assert_allclose([line.get_ydata() for line in ax.lines], [shares["placebo"], shares["drug"]], rtol=1e-6)
    (ax,) = results.contrast("arm", at=TIMES, scale="difference").plot().axes
    assert_allclose([line.get_ydata() for line in marked(ax)], [shares["placebo"] - shares["drug"]], atol=1e-6)
    (ax,) = results.get_prediction(which="cumprob", at=ARMS | TIMES).plot().axes
    assert ax.get_ylabel().startswith("P(well <= 0)")
    assert_allclose(ax.lines[1].get_ydata(), 1 - shares["drug"], rtol=1e-6)
    ax = results.plot_fitted(by="arm").axes[0]
    assert ax.get_ylabel() == "P(well = 1)"
    assert_allclose([*heights(ax).T, ax.lines[0].get_ydata()], [shares, shares], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [["_all", "per protocol"], [None, None]])
@pytest.mark.parametrize(("at", "axis"), [(TIMES, 1), (SITES, 0)], ids=["curves", "forest"])
def test_analyses_on_one_axes_are_told_apart(two_fits, ax, labels, at, axis):
    own = ax.axhline(1.1)
    contrasts = [results.contrast("arm", at=at) for results in two_fits]
    for contrast, label in zip(contrasts, labels, strict=True):
        contrast.plot(ax, label=label)
    first, second = marked(ax)
    assert legend(ax) == (labels if labels[0] else ["analysis 1", "analysis 2"])
    assert first.get_color() != second.get_color()
    assert (first.get_xydata()[:, 1 - axis] < second.get_xydata()[:, 1 - axis]).all()
    for line, contrast in zip([first, second], contrasts, strict=True):
        assert_allclose(line.get_xydata()[:, axis], contrast.summary_frame()["estimate"])
    assert own in ax.lines
    assert_legible(ax.figure)


@pytest.mark.slow
def test_forests_with_other_rows_share_their_lines_by_name(two_fits):
    first, second = (
        results.contrast("arm", at={"site": at}) for results, at in zip(two_fits, ([1, 2], [3, 1]), strict=True)
    )
    ax = first.plot().axes[0]
    second.plot(ax)
    assert ticks(ax.get_yticklabels()) == ["site = 1", "site = 2", "site = 3"]
    assert [line.get_ydata().round().tolist() for line in marked(ax)] == [[0, 1], [2, 0]]
    assert_legible(ax.figure)


@pytest.mark.slow
def test_an_axes_holds_one_scale_until_it_is_cleared(two_fits, ax):
    two_fits[0].contrast("arm", at=TIMES).plot(ax)
    means = two_fits[0].get_prediction(which="mean", at=TIMES)
    with pytest.warns(ValueWarning, match=r"already shows 'Odds ratio for arm.*another scale"):
        means.plot(ax)
    assert len(marked(ax)) == 2
    ax.clear()
    means.plot(ax)
    assert (len(ax.lines), ax.get_legend()) == (1, None)


@pytest.mark.slow
def test_the_legend_names_the_analysis_that_did_not_converge(data, clean, ax):
    with pytest.warns(ConvergenceWarning):
        failed = build(data).fit(maxiter=1)
    for results in failed, clean:
        results.contrast("g", by="time").plot(ax)
    assert (legend(ax), ax.get_title("right")) == (["analysis 1 (NOT CONVERGED)", "analysis 2"], "")


def test_a_level_may_start_with_an_underscore(data, ax):
    fit(data.assign(g=data["g"].map({0: "_a", 1: "b"}))).get_prediction(which="mean", by=["g", "time"]).plot(ax)
    assert legend(ax) == ["_a", "b"]


@pytest.mark.slow
def test_dates_stay_dates_under_a_second_analysis(data, ax):
    results = fit(data.assign(time=pd.date_range("2020-01-01", periods=4, freq="YS")[data["time"]]))
    for _ in range(2):
        results.get_prediction(which="mean", by="time").plot(ax)
    assert all(name.startswith("202") for name in ticks(ax.get_xticklabels()))


def test_changes_between_visits_are_no_trend(two_fits):
    changes = two_fits[0].contrast("arm", at=TIMES).contrast("time")
    ax = changes.plot().axes[0]
    assert ticks(ax.get_yticklabels()) == [f"time = {time} vs 0" for time in (1, 2, 3)]
    assert_allclose(marked(ax)[0].get_xdata(), changes.summary_frame()["estimate"])


@pytest.mark.slow
def test_comparisons_with_another_value_for_no_effect_do_not_share_an_axes(two_fits, ax):
    two_fits[0].contrast("arm", at=TIMES, scale="mean").plot(ax)
    with pytest.warns(ValueWarning, match="another scale"):
        two_fits[0].contrast("arm", at=TIMES, scale="win_probability").plot(ax)


def test_a_long_scale_is_shown_by_its_centiles(ax):
    data = draw(clusters=40, visits=2, categories=100).assign(y=np.random.default_rng(0).permutation(80) ** 2)
    fit(data, "y ~ 1", time=None).plot_fitted(ax, by=np.zeros(80))
    # With no covariate the fitted shares are those observed, and without ties their centiles are Hazen's.
    expected = np.quantile(data["y"], [0.1, 0.25, 0.5, 0.75, 0.9], method="hazen")
    (box,) = ax.patches
    assert_allclose(ax.lines[0].get_ydata(), expected)
    assert_allclose([box.get_y(), box.get_y() + box.get_height()], expected[[1, 3]], rtol=0.05)
    assert len(ax.get_legend().get_texts()) == 4


@pytest.mark.slow
def test_answers_on_a_long_scale_are_curves_along_its_values():
    results = fit(draw(clusters=150, categories=30).assign(y=lambda frame: frame["y"] ** 2))
    answers = [results.get_prediction(by="g"), results.contrast("g", scale="difference"), results.get_margeff()]
    for answer in answers:
        (ax,) = answer.plot().axes
        assert_allclose(ax.lines[0].get_xdata(), np.arange(30) ** 2)
        assert_allclose(ax.lines[0].get_ydata(), answer.summary_frame().iloc[:30, 0])


@pytest.mark.slow
def test_marginal_effects_are_plotted(clean, ax):
    effects = clean.get_margeff(at_least=2)
    effects.plot(ax)
    assert ticks(ax.get_yticklabels()) == ["x", "g"]
    assert_allclose(ax.lines[1].get_xdata(), effects.margeff[">= 2"])
    assert_allclose([segment[:, 0] for segment in ax.collections[0].get_segments()], effects.conf_int())
    assert ax.get_xlabel().startswith("Effect on P(y >= 2)")
    (by_category,) = clean.get_margeff().plot().axes
    assert ticks(by_category.get_legend().get_texts()) == ["x", "g"]
    assert_allclose(by_category.lines[1].get_ydata(), clean.get_margeff().margeff.loc["g"])


@pytest.mark.slow
@pytest.mark.parametrize("named", [False, True])
def test_contrasts_that_share_no_row_sit_on_their_labels(arthritis, ax, named):
    arthritis["older"] = arthritis["age"] > 55
    results = fit(arthritis, "y ~ C(trt) * (C(sex) + older)")
    for factor in None, "sex", "older":
        results.contrast("trt", by=factor).plot(ax, label=str(factor) if named else None)
    assert ticks(ax.get_yticklabels()) == ["overall", "sex = 1", "sex = 2", "older = False", "older = True"]
    assert_allclose(np.concatenate([line.get_ydata() for line in ax.lines[1:]]), ax.get_yticks())
    assert (ax.get_legend() is not None) == named
