"""Runs numbered tasks in this process, in local ones, on Dask or on the caller's executor."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import closing, contextmanager, suppress
from typing import Any

import psutil

from netmodel.core.errors import whole_number
from policies.studies.cluster import run_on_dask

Workers = int | str | Executor | None
Results = Generator[tuple[int, Any], None, None]
Arguments = Mapping[int, tuple[Any, ...]]
_TRIES_ALONE = 2


def run_tasks(task: Callable[..., Any], arguments: Arguments, workers: Workers) -> Results:
    """Each task's number and its result, or the exception that it raised, as they finish."""
    if not arguments:
        return
    if isinstance(workers, Executor):
        results = _on_executor(task, arguments, workers)
    elif isinstance(workers, str):
        results = run_on_dask(task, arguments, workers)
    else:
        import loky  # unlike the standard pool, it needs no main guard and sends lambdas

        jobs = min(
            loky.cpu_count() if workers is None else whole_number(workers, "jobs", 1),
            len(arguments),
        )
        results = _in_processes(task, arguments, jobs) if jobs > 1 else _here(task, arguments)
    with closing(results):
        for number, result in results:
            if isinstance(result, KeyboardInterrupt):
                raise result
            yield number, result


def all_results(
    task: Callable[..., Any],
    arguments: Arguments,
    workers: Workers,
    tick: Callable[[], object] = lambda: None,
) -> list[Any]:
    """In the order of `arguments`. The first failure is raised, and stops the rest."""
    found = {}
    with closing(run_tasks(task, arguments, workers)) as results:
        for number, result in results:
            if isinstance(result, BaseException):
                raise result
            found[number] = result
            tick()
    return [found[number] for number in arguments]


def _here(task: Callable[..., Any], arguments: Arguments) -> Results:
    for number, given in arguments.items():
        try:
            result = task(*given)
        except Exception as error:
            result = error
        yield number, result


def _on_executor(task: Callable[..., Any], arguments: Arguments, executor: Executor) -> Results:
    futures = {executor.submit(task, *given): number for number, given in arguments.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()


def _in_processes(task: Callable[..., Any], arguments: Arguments, jobs: int) -> Results:
    """A worker's death takes its pool along. What was running then runs again, one at a time."""
    waiting, deaths = list(arguments), dict.fromkeys(arguments, 0)
    while waiting:
        running: dict[Future[Any], int] = {}
        with _pool(jobs) as pool, suppress(BrokenExecutor):
            while waiting or running:
                while waiting and len(running) < jobs:
                    if running and any(deaths[n] for n in (waiting[0], *running.values())):
                        break
                    running[pool.submit(task, *arguments[waiting[0]])] = waiting[0]
                    del waiting[0]
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    if isinstance(failure := future.exception(), BrokenExecutor):
                        raise failure
                    yield running.pop(future), failure or future.result()
        for number in running.values():
            deaths[number] += 1
            if deaths[number] > _TRIES_ALONE:
                yield (
                    number,
                    RuntimeError("its process died each time; the memory may have run out"),
                )
            else:
                waiting.insert(0, number)


@contextmanager
def _pool(jobs: int) -> Iterator[Executor]:
    import loky

    pool = loky.ProcessPoolExecutor(
        jobs, initializer=_follow, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"}
    )
    try:
        yield pool
        pool.shutdown()
    finally:
        pool.shutdown(kill_workers=True)  # they are still there only if the work was cut short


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
