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

Workers = int | str | Executor | None  # local processes, a Dask address, an executor, or all cores
Results = Generator[tuple[int, Any], None, None]  # each task's number, and its result or exception
Arguments = Mapping[int, tuple[Any, ...]]  # the positional arguments of each task, by its number

_MAX_RETRIES = 2  # of a task whose process died
_PARENT_POLL_INTERVAL = 0.5  # seconds


def run_tasks(task: Callable[..., Any], arguments: Arguments, workers: Workers) -> Results:
    """Call `task` with each set of arguments, and yield the results as they finish.

    Each item is a task's number, with its result or the exception that it raised. Only a
    `KeyboardInterrupt` is raised again. Closing the generator cancels the remaining tasks.
    """
    if not arguments:
        return
    if isinstance(workers, Executor):
        results = _run_on_executor(task, arguments, workers)
    elif isinstance(workers, str):
        results = run_on_dask(task, arguments, workers)
    else:
        import loky  # unlike the standard pool, it needs no main guard and can send lambdas

        jobs = loky.cpu_count() if workers is None else whole_number(workers, "jobs", 1)
        jobs = min(jobs, len(arguments))
        if jobs > 1:
            results = _run_in_processes(task, arguments, jobs)
        else:
            results = _run_serially(task, arguments)
    with closing(results):
        for number, result in results:
            if isinstance(result, KeyboardInterrupt):
                raise result
            yield number, result


def run_all_tasks(
    task: Callable[..., Any],
    arguments: Arguments,
    workers: Workers,
    on_result: Callable[[], object] = lambda: None,
) -> list[Any]:
    """Run all tasks, and return their results in the order of `arguments`.

    `on_result` is called whenever a task finishes. The first failure is raised, and stops the rest.
    """
    finished = {}
    with closing(run_tasks(task, arguments, workers)) as results:
        for number, result in results:
            if isinstance(result, BaseException):
                raise result
            finished[number] = result
            on_result()
    return [finished[number] for number in arguments]


def _run_serially(task: Callable[..., Any], arguments: Arguments) -> Results:
    for number, task_arguments in arguments.items():
        try:
            result = task(*task_arguments)
        except Exception as error:
            result = error
        yield number, result


def _run_on_executor(task: Callable[..., Any], arguments: Arguments, executor: Executor) -> Results:
    numbers = {executor.submit(task, *arguments[number]): number for number in arguments}
    try:
        for future in as_completed(numbers):
            yield numbers[future], future.exception() or future.result()
    finally:
        for future in numbers:
            future.cancel()


def _run_in_processes(task: Callable[..., Any], arguments: Arguments, jobs: int) -> Results:
    """Run the tasks in a pool of local processes, and survive the death of a process.

    One death breaks the whole pool, and does not tell which task caused it. So each task that was
    running is tried again in a new pool, and then runs alone.
    """
    waiting = list(arguments)
    crashes = dict.fromkeys(arguments, 0)
    while waiting:
        running: dict[Future[Any], int] = {}
        with _process_pool(jobs) as pool, suppress(BrokenExecutor):
            while waiting or running:
                while waiting and len(running) < jobs:
                    number = waiting[0]
                    if running and any(crashes[n] for n in (number, *running.values())):
                        break
                    running[pool.submit(task, *arguments[number])] = number
                    del waiting[0]  # only now, since `submit` fails if the pool is broken
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    failure = future.exception()
                    if isinstance(failure, BrokenExecutor):
                        raise failure
                    yield running.pop(future), failure or future.result()
        for number in running.values():  # these were running when the pool broke
            crashes[number] += 1
            if crashes[number] > _MAX_RETRIES:
                message = "its process died each time; the memory may have run out"
                yield number, RuntimeError(message)
            else:
                waiting.insert(0, number)


@contextmanager
def _process_pool(jobs: int) -> Iterator[Executor]:
    """Provide a pool of processes, which are killed if the block is cut short."""
    import loky

    pool = loky.ProcessPoolExecutor(
        jobs, initializer=_tie_to_parent, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"}
    )
    try:
        yield pool
        pool.shutdown()
    finally:
        pool.shutdown(kill_workers=True)


def _tie_to_parent(parent_id: int) -> None:
    """Make this worker process leave Ctrl-C to its parent, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_after(parent: psutil.Process) -> None:
        try:
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_PARENT_POLL_INTERVAL)
        finally:
            os._exit(1)

    threading.Thread(target=exit_after, args=(psutil.Process(parent_id),), daemon=True).start()
