"""The study runner, on the mean of a normal sample, for which every answer is known."""

import warnings
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.regression.linear_model import OLS

from statsmodels_wts import WeightedScoresOrdinal
from statsmodels_wts.simulation import efficiency_panel, run_study

N, MEAN = 9, 0.6
TRUTH = {"mean": MEAN}


def draw(rng):
    return rng.normal(MEAN, 1, N)


def z_test(sample, shift=0.0, **attributes):
    """The least that the runner needs of results, for a mean with known variance."""
    mean, se = sample.mean() + shift, 1 / np.sqrt(N)
    return SimpleNamespace(
        params=pd.Series([mean], ["mean"]),
        bse=[se],
        pvalues=[2 * special.ndtr(-abs(mean) / se)],
        conf_int=lambda alpha: [mean + se * special.ndtri([alpha / 2, 1 - alpha / 2])],
        **attributes,
    )


@pytest.mark.slow
def test_measures_and_their_errors_match_normal_theory():
    samples, bias, sd, z = 3000, 0.2, 1 / 3, stats.norm.isf(0.05)
    study = run_study(draw, lambda y: z_test(y, bias), TRUTH, n_samples=samples, alpha=0.1, seed=0, progress=False)
    row = study.table.loc["fit", "mean"]
    rmse = np.hypot(bias, sd)
    coverage = stats.norm.cdf(z - bias / sd) - stats.norm.cdf(-z - bias / sd)
    power = stats.norm.sf(z - (MEAN + bias) / sd) + stats.norm.cdf(-z - (MEAN + bias) / sd)
    expected = {  # the value, and its Monte Carlo error times the root of the number of samples
        "bias": (bias, sd),
        "sd": (sd, sd / np.sqrt(2)),
        "rmse": (rmse, np.sqrt(2 * sd**4 + 4 * bias**2 * sd**2) / (2 * rmse)),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage))),
        "rejection": (power, np.sqrt(power * (1 - power))),
    }
    for name, (value, spread) in expected.items():
        assert row[name] == pytest.approx(value, abs=4 * spread / np.sqrt(samples)), name
        assert row[f"{name}_mcse"] == pytest.approx(spread / np.sqrt(samples), rel=0.1), name
    assert (row["n_ok"], row["n_failed"], row["mean_se"]) == (samples, 0, pytest.approx(sd))


def test_statsmodels_results_are_read_by_name_with_their_own_reference_distribution():
    x = pd.DataFrame({"other": np.arange(N) - 4.0, "mean": 1.0})
    study = run_study(draw, lambda y: OLS(y, x).fit(), {"mean": MEAN, "other": 0}, n_samples=3, seed=1)
    line = stats.linregress(x["other"], draw(np.random.default_rng(1).spawn(3)[2]))
    half_width = stats.t.isf(0.025, N - 2) * line.stderr
    expected = [line.slope, line.stderr, line.slope - half_width, line.slope + half_width, line.pvalue]
    np.testing.assert_allclose(study.estimates.loc["fit", 2, "other"], expected)
    assert study.estimates.loc[("fit", 2, "mean"), "estimate"] == pytest.approx(line.intercept)


def raises_if_low(sample):
    if sample.mean() < MEAN:
        raise np.linalg.LinAlgError("Singular matrix")
    return z_test(sample)


@pytest.mark.parametrize(
    ("fit", "reason"),
    [
        (raises_if_low, "LinAlgError: Singular matrix"),
        (lambda y: z_test(y, converged=y.mean() >= MEAN), "did not converge"),
        (lambda y: z_test(y, mle_retvals={"converged": y.mean() >= MEAN}), "did not converge"),
        (lambda y: z_test(y, 0 if y.mean() >= MEAN else np.nan), "not finite"),
    ],
)
def test_failed_fits_are_counted_and_shown(fit, reason):
    study = run_study(draw, {"sound": z_test, "fragile": fit}, TRUTH, n_samples=40, seed=2)
    means = np.array([draw(rng).mean() for rng in np.random.default_rng(2).spawn(40)])
    low = means < MEAN
    assert list(study.table["n_failed"]) == [0, low.sum()]
    np.testing.assert_allclose(study.table["bias"], [means.mean() - MEAN, means[~low].mean() - MEAN])
    assert list(study.fits.loc["fragile", "failure"].str.contains(reason)) == list(low)
    assert f"fragile, {low.sum()} x " in repr(study)
    assert reason in study.summary()


def test_an_estimator_that_always_fails_warns_with_the_reason():
    with pytest.warns(UserWarning, match=r"failed on every sample.*\['average'\], but the parameters are \['mean'\]"):
        study = run_study(draw, z_test, {"average": MEAN}, n_samples=3, seed=0)
    assert study.table.loc["fit", "average"].drop(["truth", "n_ok", "n_failed"]).isna().all()
    assert "fit, 3 x ValueError" in study.summary()


def test_warnings_are_collected_and_are_not_failures():
    def noisy(sample):
        warnings.warn("a small sample", RuntimeWarning, stacklevel=1)
        return z_test(sample)

    study = run_study(draw, noisy, TRUTH, n_samples=4, seed=0)
    assert list(study.table["n_failed"]) == [0]
    assert "fit, 4 x RuntimeWarning: a small sample" in study.summary()


def test_an_estimator_cannot_change_the_sample_of_the_next():
    def in_place(sample):
        sample += 1
        return z_test(sample)

    bias = run_study(draw, {"first": in_place, "second": z_test}, TRUTH, n_samples=4, seed=0).table["bias"]
    assert bias["first", "mean"] - bias["second", "mean"] == pytest.approx(1)


def test_a_longer_study_extends_a_shorter_one_and_another_seed_does_not():
    short, long, other = (run_study(draw, z_test, TRUTH, n_samples=n, seed=s) for n, s in [(3, 7), (5, 7), (3, 8)])
    np.testing.assert_array_equal(short.estimates, long.estimates.iloc[:3])
    assert not np.isin(short.estimates["estimate"], other.estimates["estimate"]).any()


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar_obeys(progress, capsys):
    run_study(draw, z_test, TRUTH, n_samples=4, seed=0, progress=progress)
    assert ("Samples" in capsys.readouterr().err) == progress


def ordinal_study(n_jobs):
    return run_study(
        lambda rng: efficiency_panel(40, seed=rng),
        lambda data: WeightedScoresOrdinal.from_formula("y ~ x1 + x4", "id", data, link="probit").fit(),
        {"x4": 0},
        n_samples=6,
        seed=3,
        n_jobs=n_jobs,
        progress=False,
    )


@pytest.fixture(scope="module")
def serial():
    study = ordinal_study(1)
    assert list(study.table["n_ok"]) == [6]
    return study


@pytest.mark.slow
def test_worker_processes_give_the_same_table(serial):
    pd.testing.assert_frame_equal(ordinal_study(2).table, serial.table, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(serial):
    from distributed import Client, LocalCluster, get_task_stream

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            scheduler_kwargs={"dashboard": False},
            **loopback,
        ) as cluster,
        Client(cluster),
        get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        study = ordinal_study(-1)
    assert stream.data, "no work reached the cluster"
    pd.testing.assert_frame_equal(study.table, serial.table, check_exact=True)


def test_an_error_in_the_simulation_is_raised_not_counted():
    with pytest.raises(ValueError, match="n_clusters is 0"):
        run_study(lambda rng: efficiency_panel(0, seed=rng), z_test, TRUTH)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulate": np.zeros(N)}, "simulate is not a function"),
        ({"fit": {"a": 1}}, "fit must be a function"),
        ({"truth": [MEAN]}, "give a dict"),
        ({"truth": {}}, "truth is empty"),
        ({"n_samples": 1}, "at least 2"),
        ({"alpha": 5}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        run_study(**{"simulate": draw, "fit": z_test, "truth": TRUTH} | changes)
