"""Runs numbered tasks in this process, in local ones, on Dask or on the caller's executor."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from typing import Any

import psutil

from netmodel import InputError
from netmodel.errors import whole

Workers = int | str | Executor | None


def run_tasks(
    task: Callable[..., Any], arguments: Mapping[int, tuple[Any, ...]], workers: Workers
) -> Generator[tuple[int, Any], None, None]:
    """Each task's number and its result, or the exception that it raised, as they finish."""
    with _executor(workers, len(arguments)) as executor:
        if executor is None:
            for number, given in arguments.items():
                try:
                    result = task(*given)
                except Exception as error:
                    result = error
                yield number, result
            return
        futures = {executor.submit(task, *given): number for number, given in arguments.items()}
        try:
            for future in as_completed(futures):
                if isinstance(failure := future.exception(), KeyboardInterrupt):
                    raise failure
                yield futures[future], failure or future.result()
        finally:
            for future in futures if not isinstance(workers, int | None) else ():
                future.cancel()


@contextmanager
def _executor(workers: Workers, tasks: int) -> Iterator[Executor | None]:
    if isinstance(workers, Executor):
        yield workers
    elif isinstance(workers, str) and tasks:
        with _connect(workers) as client:
            yield client.get_executor(pure=False)
    else:
        import loky  # unlike the standard pool, it needs no main guard and sends lambdas

        jobs = loky.cpu_count() if workers is None or not tasks else whole(workers, "jobs", 1)
        if min(jobs, tasks) <= 1:
            yield None
            return
        pool = loky.ProcessPoolExecutor(
            min(jobs, tasks),
            initializer=_follow,
            initargs=(os.getpid(),),
            env={"OMP_NUM_THREADS": "1"},
        )
        try:
            yield pool
            pool.shutdown()
        finally:
            pool.shutdown(kill_workers=True)  # they are still there only if the work was cut short


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(process: psutil.Process) -> None:
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()
