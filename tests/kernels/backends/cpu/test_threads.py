import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from duolux.kernels.backends.cpu.jit import kernel
from duolux.kernels.backends.cpu.threads import in_bands


@kernel
def visit(first, last, visits, failing_row):
    visits[first:last] += 1
    if first <= failing_row < last:
        raise ZeroDivisionError


def visited(rows, times=1):
    visits = np.zeros(rows, int)
    for _ in range(times):
        in_bands(visit, rows, visits, -1, min_rows=1)
    return visits


@pytest.mark.parametrize("rows", [1, 2, 3, 17, 1001])
def test_bands_cover_every_row_once(rows):
    assert (visited(rows, 500) == 500).all()


@pytest.mark.parametrize("row", [0, 500, 1000])
def test_an_error_in_any_band_is_raised_and_the_next_job_runs(row):
    with pytest.raises(ZeroDivisionError):
        in_bands(visit, 1001, np.zeros(1001, int), row)
    assert (visited(1001) == 1).all()


def test_more_callers_than_the_board_holds_each_get_their_own_rows():
    with ThreadPoolExecutor(9) as callers:
        results = list(callers.map(visited, range(20_000, 20_009), [400] * 9))
    assert all((visits == 400).all() for visits in results)


def test_workers_sleep_when_there_is_no_work():
    visited(1001)
    began = time.process_time()
    time.sleep(0.5)
    assert time.process_time() - began < 0.25


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_starts_its_own_workers():
    visited(1001)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(visited, (1001, 50)).get(60) == 50).all()
