"""Simulated panels have the margins, dependence and design that were asked for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from statsmodels_wts.simulation import Gaussian, Gumbel, cutpoints_for, efficiency_panel, simulate_panel, trial_design

ERRORS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


def agreement(rho):
    """The chance that two normal variables have the same sign (Sheppard's formula)."""
    return 0.5 + np.arcsin(rho) / np.pi


@pytest.mark.parametrize("link", ERRORS)
def test_margins_follow_the_cumulative_link_model(link):
    n, cuts = 20_000, np.array([-1.0, 0.2, 1.5])
    design = trial_design(n, [0, 2]).assign(exposure=0.3)
    slopes = {"trt": 0.8, "time": -0.2, "trt:time": 0.35}
    data = simulate_panel(design, slopes, cuts, Gumbel(2), link=link, offset="exposure", seed=2)
    for (trt, time), y in data.groupby(["trt", "time"])["y"]:
        expected = ERRORS[link].cdf(cuts - 0.8 * trt + 0.2 * time - 0.35 * trt * time - 0.3)
        np.testing.assert_allclose([(y <= k).mean() for k in (1, 2, 3)], expected, atol=4 * 0.5 / np.sqrt(n))


@pytest.mark.parametrize("link", ERRORS)
def test_cutpoints_give_the_probabilities(link):
    np.testing.assert_allclose(ERRORS[link].cdf(cutpoints_for([0.1, 0.6, 0.3], link)), [0.1, 0.7])


def test_visits_are_matched_by_time_in_shuffled_rows_with_gaps():
    design = trial_design(15_000, [2, 10, 30]).sample(frac=0.8, random_state=0)
    data = simulate_panel(design, {}, [0], Gaussian([0.8, -0.4, 0.1]), seed=3)
    wide = data.pivot(index="id", columns="time", values="y")
    for pair, rho in {(2, 10): 0.8, (2, 30): -0.4, (10, 30): 0.1}.items():
        both = wide[list(pair)].dropna().to_numpy()
        assert (both[:, 0] == both[:, 1]).mean() == pytest.approx(agreement(rho), abs=4 * 0.5 / np.sqrt(len(both)))


def test_exchangeable_groups_of_any_size_need_no_times():
    sizes = np.tile([1, 2, 5], 8000)
    design = pd.DataFrame({"clinic": np.repeat(np.arange(len(sizes)), sizes)}).sample(frac=1, random_state=0)
    data = simulate_panel(design, {}, [0], Gaussian(0.7), groups="clinic", seed=4)
    ends = data.groupby("clinic")["y"].agg(["first", "last", "size"])
    observed = (ends["first"] == ends["last"]).groupby(ends["size"]).mean()
    np.testing.assert_allclose(observed[[2, 5]], agreement(0.7), atol=4 * 0.5 / np.sqrt(8000))
    assert np.mean(np.diff(ends["first"]) == 0) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(len(sizes)))


def test_the_design_is_kept_and_left_unchanged():
    design = trial_design(2, [0, 4]).set_axis(list("aabbccdd"))
    assert design.to_dict("list") == {"id": [0, 0, 1, 1, 2, 2, 3, 3], "time": [0, 4] * 4, "trt": [0] * 4 + [1] * 4}
    data = simulate_panel(design, {"trt": 100}, [40, 60], Gaussian(0.5), seed=0)
    pd.testing.assert_frame_equal(data.drop(columns="y"), design)
    assert list(data["y"]) == [1] * 4 + [3] * 4


def test_the_efficiency_design_is_the_papers():
    data = efficiency_panel(8000, 2, 4, seed=5)
    wide = data.pivot(index="id", columns="time")
    assert (wide["x1"][0] == wide["x1"][1]).all()
    assert (data["x3"] == data["x1"] * data["x2"]).all()
    assert stats.kendalltau(wide["x2"][0], wide["x2"][1]).statistic == pytest.approx(0.5, abs=0.025)
    assert stats.kstest(data["x4"], stats.uniform(-1, 2).cdf).pvalue > 1e-3
    # The paper adds its linear predictor to the cutpoints.
    predictor = -0.5 * data["x1"] + 0.5 * data["x2"] + 0.5 * data["x3"]
    for k in 1, 2, 3:
        residual = (data["y"] <= k) - stats.norm.cdf(stats.norm.ppf(k / 4) + predictor)
        for weight in 1, data["x1"], data["x2"], data["x3"], data["x4"]:
            by_group = (residual * weight).groupby(data["id"]).sum()
            assert abs(by_group.mean()) < 4 * by_group.sem()


def test_the_efficiency_design_takes_long_groups_and_many_categories():
    data = efficiency_panel(20, 1000, 25, seed=0)
    assert len(data) == 20_000
    assert set(data["y"]) == set(range(1, 26))


DESIGN = trial_design(3, [0, 1, 2])
BY_PAIR = Gaussian([0.5, 0.2, 0.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": DESIGN.to_numpy()}, "must be a pandas DataFrame"),
        ({"design": DESIGN.assign(trt="drug")}, "'trt' is not numeric"),
        ({"design": DESIGN.assign(trt=np.nan)}, "'trt' has missing values"),
        ({"design": DESIGN.assign(trt=np.inf)}, "infinite"),
        ({"design": DESIGN.assign(time=["week 1", "week 2", "week 10"] * 6), "copula": BY_PAIR}, "have no order"),
        ({"design": DESIGN.query("time > 0"), "copula": BY_PAIR}, "describes 3 visits but 'time' has 2"),
        ({"design": pd.concat([DESIGN, DESIGN.tail(1)]), "copula": BY_PAIR}, "Group 5 has the same time twice"),
        ({"slopes": [0.5]}, "give a dict"),
        ({"slopes": {"trt:age": 1}}, "no column 'age'"),
        ({"cutpoints": [1, 0]}, "strictly increasing"),
        ({"copula": 0.5}, r"such as Gaussian\(0.5\)"),
        ({"link": "log"}, "link='log' is not known"),
        ({"groups": "subject"}, "no column 'subject'"),
    ],
)
def test_a_bad_panel_is_refused(changes, message):
    arguments = {"design": DESIGN, "slopes": {"trt": 1}, "cutpoints": [0, 1], "copula": Gumbel(2)}
    with pytest.raises(ValueError, match=message):
        simulate_panel(**arguments | changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cutpoints_for([20, 80]), "sum to 100"),
        (lambda: cutpoints_for([0.5, 0, 0.5]), "positive number"),
        (lambda: trial_design(10, 4), "list the times"),
        (lambda: trial_design(0, [0, 1]), "n_per_arm is 0"),
        (lambda: efficiency_panel(10, 3, 1), "n_categories is 1"),
    ],
)
def test_a_bad_design_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
