"""Hands a simulation to the kernel, split among threads, and gathers the results.

The blocks of scenarios are divided into chunks, each of which has its own partial sums. The chunks
depend only on the job, so the results are the same, bit for bit, for any number of threads.
"""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.limits import require_memory
from policies.engine import kernel
from policies.engine.lanes import LANES, PARTS
from policies.engine.tape import Code

BYTES_PER_FLOAT = 8
_MIN_CHUNK_WORK = 60_000  # steps on a block of lanes, which take under a millisecond
_MAX_CHUNKS = 8  # and so the most threads that a job can use
_GRADIENT_WORK = 3  # the work of a run with slopes, as a multiple of one without
_CACHE_LINE = 64  # bytes


@dataclass(frozen=True, eq=False, kw_only=True)
class Perturbation:
    """Offsets that give each scenario its own parameters.

    In period t, a scenario's parameters are the common ones plus `factors[t]` times its offsets in
    row `rows[t]`, but no less than `floors`.

    Attributes:
        offsets: The offsets, by block, row, parameter and lane.
        rows: The row of offsets that applies in each period.
        factors: The scale of the offsets, by period and parameter.
        floors: The lower limit of each parameter.
    """

    offsets: Floats
    rows: Ints
    factors: Floats
    floors: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """The inputs of one simulation. Scenarios are laid out in blocks of `LANES` lanes.

    Attributes:
        code: The steps of one period.
        start: The initial state vector.
        scalars: By period, the rule's parameters followed by the known data.
        prices: The cost of one unit, by period and output.
        data: The uncertain quantities, by block, period, quantity and lane.
        weights: Each scenario's weight in the means and slopes, by block and lane.
        total_weights: The weights for `JobResult.totals` by period and output, if it is wanted.
        perturbation: The offsets of each scenario's parameters, if there are any.
    """

    code: Code
    start: Floats
    scalars: Floats
    prices: Floats
    data: Floats
    weights: Floats
    total_weights: Floats | None = None
    perturbation: Perturbation | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class JobResult:
    """The results of a job. One that was not asked for is empty, or 0 if it is a state vector.

    Attributes:
        costs: The total cost of each scenario, including those that only pad the last block.
        totals: The sums over the periods at `Job.total_weights`, by output and scenario.
        means: The mean outputs, by period and output.
        mean_end: The mean final state vector, which comes with the means.
        first_end: The final state vector of the first scenario.
        scalar_slopes: By period, the slopes of the mean cost in the scalars, and then in the
            logarithms of the uncertain quantities.
        state_slopes: The slopes of the mean cost in the initial state vector.
    """

    costs: Floats
    totals: Floats
    means: Floats
    mean_end: Floats
    first_end: Floats
    scalar_slopes: Floats
    state_slopes: Floats


class Runner:
    """Runs jobs on up to `threads` threads, keeping their working memory from job to job."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._buffers: dict[tuple[int, str], Floats] = {}

    def run(
        self, job: Job, slopes: bool = False, means: bool = False, record: Floats | None = None
    ) -> JobResult:
        """Simulate a job, with slopes and means if asked.

        If `record` is given, it is filled with every output, by block, period, output and lane.
        """
        code = job.code
        blocks = len(job.data)
        periods, outputs = job.prices.shape
        chunks = _count_chunks(job, slopes)
        threads = min(self._threads, chunks)
        saved_periods = periods if slopes else 1
        perturbation = job.perturbation or _no_perturbation(blocks, periods)
        # The kernel needs an array of the right type even for a result that is switched off.
        total_weights = job.prices if job.total_weights is None else job.total_weights
        recorded = np.empty((0, 0, 0, 0)) if record is None else record

        costs = np.zeros((blocks, LANES))
        totals = np.zeros((0 if job.total_weights is None else blocks, outputs, LANES))
        mean_flows = np.zeros((chunks, periods if means else 0, outputs))
        inputs = job.scalars.shape[1] + job.data.shape[2]
        scalar_slopes = np.zeros((chunks, periods if slopes else 0, inputs))
        mean_ends, first_ends, state_slopes = np.zeros((3, chunks, len(job.start)))

        def run_chunks(thread: int) -> None:
            working_memory = (
                self._buffer((thread, "registers"), code.register_count),
                self._buffer((thread, "slopes"), code.register_count),
                self._buffer((thread, "state"), len(job.start)),
                np.empty((saved_periods, PARTS * len(code.steps)), np.uint8),  # the branches
                self._buffer((thread, "operands"), saved_periods, 2 * code.product_count),
            )
            for chunk in range(thread, chunks, threads):
                span = slice(blocks * chunk // chunks, blocks * (chunk + 1) // chunks)
                kernel.run(
                    code.steps,
                    code.constants,
                    code.next_state,
                    code.outputs,
                    job.start,
                    job.scalars,
                    job.prices,
                    job.data[span],
                    job.weights[span],
                    perturbation.offsets[span],
                    perturbation.rows,
                    perturbation.factors,
                    perturbation.floors,
                    total_weights,
                    *working_memory,
                    costs[span],
                    mean_flows[chunk],
                    mean_ends[chunk],
                    first_ends[chunk],
                    recorded[span],
                    totals[span],
                    scalar_slopes[chunk],
                    state_slopes[chunk],
                )

        workers = [_pool(os.getpid()).submit(run_chunks, thread) for thread in range(1, threads)]
        run_chunks(0)
        for worker in workers:
            worker.result()
        return JobResult(
            costs=costs.reshape(-1),
            totals=totals.transpose(1, 0, 2).reshape(outputs, len(totals) * LANES),
            means=_sum_chunks(mean_flows),
            mean_end=_sum_chunks(mean_ends),
            first_end=first_ends[0],
            scalar_slopes=_sum_chunks(scalar_slopes),
            state_slopes=_sum_chunks(state_slopes),
        )

    def _buffer(self, key: tuple[int, str], *shape: int) -> Floats:
        """Return a reused array of shape `(*shape, LANES)` that starts on a cache line.

        It is zero when first allocated, and afterwards holds what the last job left in it.
        """
        size = math.prod(shape) * LANES
        if key not in self._buffers or len(self._buffers[key]) < size:
            require_memory(BYTES_PER_FLOAT * size, "The simulation", "Look fewer periods ahead.")
            padded = np.zeros(size + _CACHE_LINE // BYTES_PER_FLOAT)
            start = (-padded.ctypes.data % _CACHE_LINE) // BYTES_PER_FLOAT
            self._buffers[key] = padded[start : start + size]
        return self._buffers[key][:size].reshape(*shape, LANES)


def _count_chunks(job: Job, slopes: bool) -> int:
    """Return the number of chunks for a job: one, or an even number that two threads can share."""
    blocks = len(job.data)
    work = len(job.code.steps) * blocks * len(job.prices)
    if slopes:
        work *= _GRADIENT_WORK
    chunks = min(blocks, _MAX_CHUNKS, work // _MIN_CHUNK_WORK)
    return max(1, chunks - chunks % 2)


def _sum_chunks(by_chunk: Floats) -> Floats:
    return np.asarray(by_chunk[0] if len(by_chunk) == 1 else by_chunk.sum(axis=0))


def _no_perturbation(blocks: int, periods: int) -> Perturbation:
    """Return a perturbation that covers no parameter."""
    return Perturbation(
        offsets=np.empty((blocks, 1, 0, LANES)),
        rows=np.zeros(periods, np.intp),
        factors=np.empty((periods, 0)),
        floors=np.empty(0),
    )


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Return this process's thread pool. A forked child needs a new one, as threads stay behind."""
    return ThreadPoolExecutor(_MAX_CHUNKS)
