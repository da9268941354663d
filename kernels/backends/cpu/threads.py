"""Splits a kernel's rows among the cores.

The caller posts a job on a board and takes bands of it like any worker, so a late worker costs
nothing. No thread needs the GIL for that. Waking a core takes as long as a small pass does, so a
thread spins before it sleeps, but only briefly: OpenMP's spinning barriers stall for milliseconds
when a decoder takes a core.
"""

import os
from collections.abc import Callable
from functools import cache
from threading import Thread
from typing import Any

import numpy as np

from duolux.kernels.backends.cpu.jit import inline, leaf, specialised
from duolux.kernels.backends.cpu.sharing import (
    acquire,
    add,
    bound,
    new_lock,
    pause,
    peek,
    release,
    run_band,
    swap,
)
from duolux.kernels.passes.memory import Array

_MAX_THREADS = 8
_BANDS_PER_THREAD = 8
_SPINS = 4000
"""About 0.1 ms, which spans the Python between two passes."""
_JOBS = 4
"""Threads that can post a job at the same time. Any more work alone."""
_ENTRY = 16
"""The words of one entry on the board, which fill two cache lines. Workers follow the jobs."""
_ASLEEP, _LOCK = range(2)
"""A worker sleeps on its lock. A job's lock is released by whoever finishes its last band."""
_IN_USE, _FUNCTION, _ARGS, _ROWS, _BANDS, _FAILED = range(2, 8)
_UNCLAIMED, _UNFINISHED, _TOP, _BOTTOM = range(8, 12)
"""Counts of a job's bands, and the two ends of those that are unclaimed."""
_KERNEL: Any = None
"""The kernel that `specialised` puts in each copy of `_launch`."""
_boards: dict[int, Array] = {}
"""By process, since a fork has no workers."""


def in_bands(kernel: Callable[..., None], rows: int, *args: object, min_rows: int = 16) -> None:
    """Call `kernel(first, last, *args)` in parallel, on bands of `min_rows` or more of `rows`."""
    board, threads = _board()
    bands = max(min(rows // min_rows, _BANDS_PER_THREAD * threads), 1)
    if _launcher(kernel)(board, rows, bands, *args):
        # An exception cannot cross threads, so the kernel runs again here, only to raise it.
        kernel(0, rows, *args)
        raise MemoryError("a kernel failed on one thread, probably for want of scratch memory")


@cache
def _launcher(kernel: Callable[..., None]) -> Callable[..., int]:
    return specialised(_launch, "_KERNEL", kernel)


def _launch(board: Array, rows: int, bands: int, *args: object) -> int:
    function, packed = bound(_KERNEL, args)
    return _share(board, function, packed, rows, bands)


@cache
def _board() -> tuple[Array, int]:
    """The board, once its workers have started, and how many threads take a job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, _MAX_THREADS)
    board = np.zeros((_JOBS + threads - 1) * _ENTRY, np.int64)
    _add_locks(board)
    _serve(board, 0)  # Entry 0 is no worker, so this only loads it, once for them all.
    if _boards.setdefault(os.getpid(), board) is board:  # Another thread may have come first.
        for entry in range(_JOBS * _ENTRY, len(board), _ENTRY):
            Thread(target=_serve, args=(board, entry), name="duolux-kernel", daemon=True).start()
    return _boards[os.getpid()], threads


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_board.cache_clear)


@leaf
def _add_locks(board: Array) -> None:
    for entry in range(0, len(board), _ENTRY):
        board[entry + _LOCK] = new_lock()
        acquire(board[entry + _LOCK])


@inline
def _wake(board: Array, entry: int) -> None:
    if swap(board, entry + _ASLEEP, 0):
        release(board[entry + _LOCK])


@inline
def _work(board: Array, job: int, is_caller: bool) -> None:
    """The caller works down and the others up, so a core meets the rows that are in its cache."""
    while add(board, job + _UNCLAIMED, -1) > 0:  # The job lasts until this band is finished.
        band = add(board, job + _TOP, 1) if is_caller else add(board, job + _BOTTOM, -1) - 1
        rows, bands = board[job + _ROWS], board[job + _BANDS]
        first, last = rows * band // bands, rows * (band + 1) // bands
        if run_band(board[job + _FUNCTION], board[job + _ARGS], first, last):
            swap(board, job + _FAILED, 1)
        if add(board, job + _UNFINISHED, -1) == 1:
            release(board[job + _LOCK])


@leaf
def _serve(board: Array, worker: int) -> None:
    """Work for ever, unless `worker` is 0."""
    spins = 0
    while worker:
        for job in range(0, _JOBS * _ENTRY, _ENTRY):
            if peek(board, job + _UNCLAIMED) > 0:
                _work(board, job, False)
                spins = 0
        pause()
        spins += 1
        if spins > _SPINS:
            swap(board, worker + _ASLEEP, 1)
            acquire(board[worker + _LOCK])
            spins = 0


@leaf
def _share(board: Array, function: int, args: int, rows: int, bands: int) -> int:
    """Returns whether any band failed."""
    job, workers = 0, _JOBS * _ENTRY
    while bands > 1 and job < workers and swap(board, job + _IN_USE, 1):
        job += _ENTRY
    if bands == 1 or job == workers:
        return int(run_band(function, args, 0, rows))
    board[job + _FUNCTION], board[job + _ARGS], board[job + _ROWS] = function, args, rows
    board[job + _BANDS] = board[job + _UNFINISHED] = board[job + _BOTTOM] = bands
    board[job + _TOP] = 0
    swap(board, job + _UNCLAIMED, bands)
    for worker in range(workers, min(len(board), workers + (bands - 1) * _ENTRY), _ENTRY):
        _wake(board, worker)
    _work(board, job, True)
    for _ in range(_SPINS):
        if not peek(board, job + _UNFINISHED):
            break
        pause()
    acquire(board[job + _LOCK])
    failed = swap(board, job + _FAILED, 0)
    swap(board, job + _IN_USE, 0)
    return int(failed)
