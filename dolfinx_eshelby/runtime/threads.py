"""Runs kernels on numba's number of threads, without oversubscribing the cores under MPI."""

import functools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import numba
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_CHUNKS_PER_THREAD = 16
_QUIET_SECONDS = 2.0


def _world() -> tuple[int, int]:
    """This process's rank and the number of ranks, without importing or starting MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return 0, 1
    return mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size


def num_threads() -> int:
    """Numba's thread count on one rank; one under MPI, unless `NUMBA_NUM_THREADS` is set."""
    if _world()[1] > 1 and "NUMBA_NUM_THREADS" not in os.environ:
        return 1
    return numba.get_num_threads()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS on the calling thread: our matrices are small, and the cores are taken."""
    return _libraries().limit(limits=1, user_api="blas")


@functools.cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """The workers of a process. A forked child inherits no threads, so it gets its own."""
    return ThreadPoolExecutor(size, thread_name_prefix="dolfinx_eshelby")


def progress(label: str | None, total: int | None = None, unit: str = "it") -> tqdm:
    """A progress bar that shows on the first rank once the work takes long."""
    silent = label is None or _world()[0] > 0
    pace = {"delay": _QUIET_SECONDS, "mininterval": 0.2 if sys.stderr.isatty() else 5.0}
    return tqdm(desc=label, total=total, unit=unit, leave=False, disable=silent, **pace)


def parallel_for(
    function: Callable[..., None], count: int, *args: Any, label: str | None = None
) -> None:
    """Call `function(start, stop, *args)` on disjoint ranges that cover `range(count)`.

    Args:
        function: A kernel that releases the GIL and writes only to its own items.
        count: The number of items.
        *args: Passed on to every call.
        label: What a progress bar calls the work; None for no bar.
    """
    threads = num_threads()
    if threads == 1 and label is None:
        return function(0, count, *args) if count else None
    chunks = min(count, _CHUNKS_PER_THREAD * threads)

    def run(chunk: int) -> None:
        function(count * chunk // chunks, count * (chunk + 1) // chunks, *args)

    apply = map if threads == 1 else _pool(threads, os.getpid()).map
    with progress(label, chunks) as bar:
        for _ in apply(run, range(chunks)):
            bar.update()
