"""Intervals of contrasts by simulation. At the level of one half, few samples show a wrong width."""

import numpy as np
import pytest
from panels import draw, fit
from scipy import special, stats

from statsmodels_wts import pool

SAMPLES = 80
CUTS = special.logit([0.25, 0.5, 0.75]) + 0.25  # those of `draw`


def covers(contrast, truth):
    frame = contrast.summary_frame(alpha=0.5)
    return ((frame["ci_lower"] < truth) & (truth < frame["ci_upper"])).all()


def true_contrasts(x):
    new, old = (np.diff([0, *special.expit(CUTS - 0.8 * x[:, None] - arm).mean(axis=0), 1]) for arm in (0.5, 0))
    return {
        ("odds_ratio", None): np.exp(0.5),
        ("difference", 2): new[2:].sum() - old[2:].sum(),
        ("ratio", 3): new[3] / old[3],
        ("mean", None): (new - old) @ np.arange(4),
        ("win_probability", None): new @ (old.cumsum() - old / 2),
    }


def assert_half_cover(found):
    low, high = stats.binom.interval(0.998, SAMPLES, 0.5)
    counts = np.sum(found, axis=0)
    assert np.all((low <= counts) & (counts <= high)), counts


@pytest.mark.slow
def test_each_scale_covers_and_max_t_covers_all_visits_at_once():
    found = []
    for seed in range(SAMPLES):
        data = draw(seed, clusters=100)
        results = fit(data, "y ~ C(time) * g + x")
        truths = true_contrasts(data["x"].to_numpy()).items()
        each = [covers(results.contrast("g", scale=scale, at_least=k), truth) for (scale, k), truth in truths]
        found.append([*each, covers(results.contrast("g", by="time", adjust="max-t"), np.exp(0.5))])
    assert_half_cover(found)


@pytest.mark.slow
def test_a_pooled_contrast_covers_though_most_responses_are_imputed():
    found = []
    for seed in range(SAMPLES):
        data, rng = draw(seed, clusters=400, visits=2, rho=0.0), np.random.default_rng([seed, 1])
        gaps, fits = rng.random(len(data)) < 0.7, []
        for _ in range(3):
            y = data["y"].to_numpy(copy=True)
            for arm in data["g"] == 0, data["g"] == 1:  # each arm's shares are drawn from their posterior
                y[arm & gaps] = rng.choice(4, (arm & gaps).sum(), p=rng.dirichlet(np.bincount(y[arm & ~gaps])))
            fits.append(fit(data.assign(y=y), "y ~ C(g)", cov_struct="independence"))
        truth = true_contrasts(data["x"].to_numpy())["win_probability", None]
        found.append(covers(pool(fits).contrast("g", scale="win_probability"), truth))
    assert_half_cover(found)
