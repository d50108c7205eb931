"""Plots show the right numbers, and their labels fit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from other_panels import count_model, draw_counts, draw_labels, nominal_model
from panels import draw, fit
from statsmodels.tools.sm_exceptions import ValueWarning

from statsmodels_wts import datasets
from statsmodels_wts.report import plots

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


def test_unordered_categories_are_never_merged(ax, monkeypatch):
    monkeypatch.setattr("statsmodels_wts.post.display.figures.MOST_CATEGORIES", 2)
    monkeypatch.setattr("statsmodels_wts.post.display.figures.BANDS", 2)
    data = draw_labels(categories=4)
    nominal_model(data).fit().plot_fitted(ax)
    assert ticks(ax.get_legend().get_texts()) == ["walk", "car", "bus", "bike", "observed"]
    assert_allclose(ax.lines[0].get_ydata()[::3], (data["y"] == "bike").groupby(data["time"]).mean())


def test_a_long_scale_is_shown_in_bands(ax):
    data = draw(clusters=150, categories=49)
    results = fit(data)
    results.plot_fitted(ax)
    bands = [[int(end) for end in name.split(" to ")] for name in ticks(ax.get_legend().get_texts())[-2::-1]]
    assert [value for low, high in bands for value in range(low, high + 1)] == list(range(49))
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


def test_correlation_plot_keeps_its_label_on_the_figure():
    assert_legible(fit(datasets.load_housing(), "y ~ time").plot_corr())


def test_plots_draw_any_labels_on_a_figure_of_their_own(data, ax):
    labels = [r"$\bad{$", "_b", "c", "d"]
    results = fit(data.assign(y=np.array(labels)[data["y"]]), levels=labels, time=None, link="probit", nonparallel="g")
    for figure in results.plot_forest(), results.plot_fitted(by=data["id"] > 9), results.plot_corr():
        assert_legible(figure)
        assert figure is not ax.figure


@pytest.mark.parametrize("categories", [4, 49])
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


def estimates(**levels):
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    values = np.arange(1.0, len(index) + 1)
    return pd.DataFrame({"estimate": values, "ci_lower": values - 0.5, "ci_upper": values + 0.25}, index)


def test_curves_run_in_the_order_of_time_with_their_bands(ax):
    plots.curves(estimates(arm=["a", "b"], time=[5, 1, 3]), "Mean", "time", ax)
    assert_allclose(ax.lines[1].get_xydata(), [[1, 5], [3, 6], [5, 4]])
    corners = {tuple(corner) for corner in ax.collections[1].get_paths()[0].vertices}
    assert corners == {(1, 4.5), (3, 5.5), (5, 3.5), (1, 5.25), (3, 6.25), (5, 4.25)}
    assert ticks(ax.get_legend().get_texts()) == ["a", "b"]


def test_each_category_has_a_panel_unless_the_scale_is_long():
    few = plots.curves(estimates(time=[1, 2], category=[7, 8, 9]), "P", "time", None).axes
    assert [ax.get_title("left") for ax in few] == ["category 7", "category 8", "category 9"]
    assert_allclose(few[1].lines[0].get_ydata(), [2, 5])
    many = plots.curves(estimates(time=[1, 2], category=range(20)), "P", "time", None).axes
    assert [ax.get_title("left") for ax in many] == ["time = 1", "time = 2"]
    assert_allclose(many[1].lines[0].get_ydata(), range(21, 41))


def test_estimates_at_one_time_make_a_forest(ax):
    plots.curves(estimates(time=[5], contrast=["b vs a", "c vs a"]), "Odds ratio", "time", ax, null=1, log=True)
    assert (ticks(ax.get_yticklabels()), ax.get_title("left")) == (["b vs a", "c vs a"], "time = 5")
    assert ax.get_xscale() == "log"


def test_a_curve_of_one_point_keeps_its_interval(ax):
    plots.curves(estimates(arm=["a", "b"], time=[1, 3]).iloc[[0, 3]], "Mean", "time", ax)
    assert_allclose([bars.get_segments()[0][:, 1] for bars in ax.collections], [[0.5, 1.25], [3.5, 4.25]])


def test_a_variable_may_be_called_category(data):
    results = fit(data.rename(columns={"g": "category"}), "y ~ category + time")
    panels = results.get_prediction(by=["category", "time"]).plot().axes
    assert [len(ax.lines) for ax in panels] == [2] * 4


def test_curves_refuse_what_could_not_be_read():
    with pytest.raises(ValueError, match="Use one of 'time'"):
        plots.curves(estimates(time=[1, 2]), "P", "week", None)
    with pytest.raises(ValueError, match="too many to read"):
        plots.curves(estimates(time=range(20), category=range(20)), "P", "time", None)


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


def test_visits_are_joined_and_codes_are_not(two_fits):
    for other, style in (TIMES, "-"), (SITES, "None"):
        ax = two_fits[0].get_prediction(which="mean", at=ARMS | other).plot().axes[0]
        assert (ax.get_xlabel(), [line.get_linestyle() for line in ax.lines]) == (*other, [style] * 2)
    forest = two_fits[0].contrast("arm", at=SITES).plot().axes[0]
    assert ticks(forest.get_yticklabels()) == [f"site = {site}" for site in SITES["site"]]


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


def test_forests_with_other_rows_share_their_lines_by_name(two_fits):
    first, second = (
        results.contrast("arm", at={"site": at}) for results, at in zip(two_fits, ([1, 2], [3, 1]), strict=True)
    )
    ax = first.plot().axes[0]
    second.plot(ax)
    assert ticks(ax.get_yticklabels()) == ["site = 1", "site = 2", "site = 3"]
    assert [line.get_ydata().round().tolist() for line in marked(ax)] == [[0, 1], [2, 0]]
    assert_legible(ax.figure)


def test_an_axes_holds_one_scale_until_it_is_cleared(two_fits, ax):
    two_fits[0].contrast("arm", at=TIMES).plot(ax)
    means = two_fits[0].get_prediction(which="mean", at=TIMES)
    with pytest.warns(ValueWarning, match=r"already shows 'Odds ratio for arm.*another scale"):
        means.plot(ax)
    assert len(marked(ax)) == 2
    ax.clear()
    means.plot(ax)
    assert (len(ax.lines), ax.get_legend()) == (1, None)


def test_the_legend_names_the_analysis_that_did_not_converge(ax):
    plots.curves(estimates(time=[1, 2]), "Mean", "time", ax, "NOT CONVERGED")
    plots.curves(estimates(time=[1, 2]), "Mean", "time", ax)
    assert (legend(ax), ax.get_title("right")) == (["analysis 1 (NOT CONVERGED)", "analysis 2"], "")


def test_a_level_may_start_with_an_underscore(ax):
    plots.curves(estimates(arm=["_a", "b"], time=[1, 3]), "Mean", "time", ax)
    assert legend(ax) == ["_a", "b"]


def test_dates_stay_dates_under_a_second_analysis(ax):
    frame = estimates(time=pd.date_range("2020-01-01", periods=4, freq="YS"))
    for _ in range(2):
        plots.curves(frame, "Mean", "time", ax)
    assert all(name.startswith("202") for name in ticks(ax.get_xticklabels()))


def test_changes_between_visits_are_no_trend(two_fits):
    changes = two_fits[0].contrast("arm", at=TIMES).contrast("time")
    ax = changes.plot().axes[0]
    assert ticks(ax.get_yticklabels()) == [f"time = {time} vs 0" for time in (1, 2, 3)]
    assert_allclose(marked(ax)[0].get_xdata(), changes.summary_frame()["estimate"])


def test_comparisons_with_another_value_for_no_effect_do_not_share_an_axes(two_fits, ax):
    two_fits[0].contrast("arm", at=TIMES, scale="mean").plot(ax)
    with pytest.warns(ValueWarning, match="another scale"):
        two_fits[0].contrast("arm", at=TIMES, scale="win_probability").plot(ax)
