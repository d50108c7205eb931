"""Threads, progress and interrupts."""

import _thread
import io
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import Damped, build, draw
from threadpoolctl import ThreadpoolController, threadpool_info

from statsmodels_wts._core import workers


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_every_thread_count_gives_the_same_numbers(structure):
    model = build(draw(clusters=4000, visits=8, categories=8, keep=0.9), cov_struct=structure)
    assert not model.setup.data.problem.is_small
    one = model.fit(n_jobs=1, cov_type="bias_reduced")
    for n_jobs in 3, -1:
        many = model.fit(n_jobs=n_jobs, cov_type="bias_reduced")
        assert_array_equal(many.params, one.params)
        assert_array_equal(many.cov_params(), one.cov_params())


@pytest.mark.slow
def test_a_start_from_a_sample_of_pairs_ends_at_the_same_correlation(monkeypatch):
    model = build(draw(clusters=100, visits=10, rho=0.8), cov_struct="ar1")
    expected = model.fit().cov_struct.dep_params
    monkeypatch.setattr("statsmodels_wts._core.pairwise.likelihood.SAMPLE", 256)
    assert_allclose(model.fit().cov_struct.dep_params, expected, atol=1e-8)


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


@pytest.fixture(autouse=True)
def limits():
    """A limit for each library that no fit would leave behind by accident."""
    controller = ThreadpoolController().select(user_api="blas")
    first = controller.select(filepath=[library["filepath"] for library in controller.info()[:1]])
    with controller.limit(limits=3), first.limit(limits=4):
        wanted = blas_threads()
        yield wanted
        assert blas_threads() == wanted


def test_blas_has_one_thread_during_a_fit(data, limits):
    seen = []

    class Watching(Damped):
        def correlation(self, params, pairs):
            seen.append(seen[0] if seen else blas_threads())
            return super().correlation(params, pairs)

    build(data, cov_struct=Watching()).fit()
    assert seen[0] == [1] * len(limits)


@pytest.mark.parametrize("first_ends_first", [True, False])
def test_fits_that_overlap_restore_blas(limits, first_ends_first):
    started, may_end = threading.Event(), threading.Event()

    def second():
        with workers.working():
            started.set()
            may_end.wait(10)

    with ThreadPoolExecutor(1) as pool:
        with workers.working():
            other = pool.submit(second)
            started.wait(10)
            if not first_ends_first:
                may_end.set()
                other.result()
                assert blas_threads() == [1] * len(limits)
        may_end.set()
        other.result()
        assert blas_threads() == limits


def test_a_small_fit_starts_no_thread(data, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda self: pytest.fail("a thread was started"))
    assert build(data).fit(n_jobs=4).converged


def test_progress_is_shown_only_on_request(data, capsys):
    build(data).fit()
    assert capsys.readouterr().err == ""
    build(data).fit(progress=True)
    assert "Weights" in capsys.readouterr().err


def closed_stream():
    stream = io.StringIO()
    stream.close()
    return stream


class ClaimsUnicode(io.StringIO):
    encoding = "utf-8"

    def write(self, text):
        return len(text.encode("ascii"))


@pytest.mark.parametrize("stream", [lambda: None, closed_stream, ClaimsUnicode, io.BytesIO])
def test_a_bar_that_cannot_be_shown_does_not_stop_the_work(data, monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream())
    assert build(data).fit(progress=True).converged


@pytest.mark.slow
def test_a_bar_leaves_no_thread_and_does_not_fix_the_start_method():
    script = """
import multiprocessing, threading
from statsmodels_wts import datasets, ordinal_wts
ordinal_wts("y ~ trt", "id", datasets.load_koch()).fit(progress=True)
print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1 None\n"


def test_an_interrupt_drops_the_remaining_blocks(monkeypatch, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    calls = []

    class Interrupting(Damped):
        def correlation(self, params, pairs):
            calls.append(1)
            if len(calls) == 1:
                _thread.interrupt_main()
            return super().correlation(params, pairs)

    monkeypatch.setattr("statsmodels_wts._core.pairwise.likelihood.CHUNK", 8)
    monkeypatch.setattr("statsmodels_wts._core.fit.Problem.is_small", False)
    model = build(draw(clusters=2000), cov_struct=Interrupting())
    with pytest.raises(KeyboardInterrupt):
        model.fit(n_jobs=2)
    assert len(calls) < 500  # of some 15,000 in one pass
