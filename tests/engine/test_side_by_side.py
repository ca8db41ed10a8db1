"""Tiles on threads of their own."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import tvstudio as tv
from tests.reference import blocks
from tvstudio.engine.geometry import blocks as geometry
from tvstudio.engine.running.side_by_side import side_by_side
from tvstudio.errors import Cancelled
from tvstudio.interrupts import checkpoint, watching
from tvstudio.jit.blas import one_blas_thread
from tvstudio.jit.compiled import mapped, thread_count


def test_items_run_at_once_and_share_the_threads(monkeypatch):
    monkeypatch.setenv("TVSTUDIO_THREADS", "6")
    meeting = threading.Barrier(3, timeout=30)

    def work(item):
        meeting.wait()
        return item * thread_count()

    assert dict(side_by_side(work, iter(range(6)), 3)) == {item: 2 * item for item in range(6)}


@pytest.mark.parametrize("error", [Cancelled, tv.InputError])
def test_a_cancel_or_an_error_reaches_the_caller_and_stops_the_others(error):
    started, stopped = threading.Event(), threading.Event()

    def work(item):
        if item:
            started.wait(30)
            if error is tv.InputError:
                raise error("Bad.")
        try:
            while True:
                started.set()
                checkpoint()
        finally:
            stopped.set()

    def check():
        if error is Cancelled and started.is_set():
            raise Cancelled

    with pytest.raises(error), watching(check):
        list(side_by_side(work, iter(range(2)), 2))
    assert stopped.wait(30)


@pytest.mark.parametrize("task", [tv.denoise, tv.despeckle, lambda image: tv.deblur(image, tv.psf.disk(2))])
def test_a_tiled_result_does_not_depend_on_the_number_of_threads(task, monkeypatch):
    monkeypatch.setattr(geometry, "WHOLE", 10_000)
    monkeypatch.setattr(geometry, "TILE", 100)
    image, results = blocks((150, 290), 3).astype(np.float32), []
    for threads in "14":
        monkeypatch.setenv("TVSTUDIO_THREADS", threads)
        results.append(task(image))
    assert np.array_equal(*results)


def test_mapped_keeps_the_order_and_passes_errors_on(monkeypatch):
    monkeypatch.setenv("TVSTUDIO_THREADS", "3")
    assert mapped(lambda item: (item, thread_count()), range(9)) == [(item, 1) for item in range(9)]
    with pytest.raises(ZeroDivisionError):
        mapped(lambda item: 1 / item, range(-4, 4))


def test_blas_gets_its_threads_back_when_the_last_user_leaves():
    before, first, second = threadpool_info(), one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert all(each["num_threads"] == 1 for each in threadpool_info() if "numpy" in each["filepath"])
    second.__exit__(None, None, None)
    assert threadpool_info() == before
