"""Receding-horizon Monte Carlo studies (section 11 of the paper)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

import netmodel
from lpkit.files import PathLike
from netmodel import InputError, Scenarios
from netmodel.core.errors import within
from netmodel.lp.closing import closing_values
from netmodel.network.targets import at_implied_costs
from netmodel.scenarios.scenarios import require_memory_for_sample
from policies.analysis import diagnostics
from policies.analysis.implied_costs import implied_cost_notes, long_run_implied_costs
from policies.core.problem import Problem, fresh_seed
from policies.core.progress import progress_bar
from policies.core.settings import Options, check_enforce, first_given, resolve_settings
from policies.core.sources import Source, open_source
from policies.core.storage.study_folder import Store
from policies.results.study import Study
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.policy import Policy
from policies.strategies import planner_class
from policies.studies.cluster import ClusterError
from policies.studies.futures import STREAM, make_futures
from policies.studies.manifest import make_manifest, release_notes, sizes_of
from policies.studies.replication import Design, Entrant, ReplicationError, Strategy, replicate
from policies.studies.workers import Workers, run_tasks

Given = str | Policy | Strategy


class StudyError(RuntimeError):
    """Some replications failed. `study` holds those that finished (None if none did)."""

    def __init__(self, message: str, study: Study | None = None) -> None:
        super().__init__(message)
        self.study = study


def study(
    source: Source,
    strategies: Sequence[Given] | Mapping[str, Given] | None = None,
    *,
    replications: int | None = None,
    length: int | None = None,
    realisations: Scenarios | PathLike | None = None,
    before: Any = None,
    jobs: Workers = None,
    out: PathLike | None = None,
    fill_rate: float | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Study:
    """Let each strategy run the plant, period by period, through the same futures.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategies: A list, or a dict by label, of names with a sample size (`"search:1000"`),
            policies, paths of policy files, and objects that follow `Strategy`.
        replications: How many futures (default: 25, or all that are given).
        length: The periods in each (default: 12, or all that are given).
        realisations: Futures to replay instead of drawing them: `Scenarios`, a table's path, or
            "history" for the histories' own rows from the date `before` on.
        before: A date; forecasts use only the history before it.
        jobs: A number of local processes (default: one per core), the address of a Dask
            scheduler, or any `concurrent.futures.Executor`.
        out: A folder for the report. Each replication is stored there as it finishes, and the
            same call resumes. One with more `replications` adds to them.
        fill_rate: As in `plan`. Strategies get the shortage costs that the targets imply.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        **options: See `Options`. `periods` is how far each plan looks ahead.

    Raises:
        netmodel.InputError: A setting is invalid, or `out` holds another study.
        StudyError: A strategy failed in some replication.

    Example:
        >>> import policies
        >>> strategies = ["two-stage:10", "search:100"]
        >>> result = policies.study("series", strategies, replications=2, jobs=1)
        >>> result.costs("search:100").shape
        (2,)
    """
    whole_network, defaults = open_source(source, fill_rate)
    network = whole_network if before is None else whole_network.before(before)
    settings = resolve_settings(network, defaults, options)
    settings = replace(settings, threads=settings.threads or 1, progress=False)
    entrants = _entrants(
        first_given(strategies, defaults.get("strategies")), defaults.get("scenarios")
    )
    realisations = first_given(realisations, defaults.get("realisations"))
    if isinstance(realisations, str) and realisations == "history":
        if before is None:
            raise InputError("to replay the history, give the date 'before' which forecasts stop.")
        realisations = netmodel.replay(
            whole_network,
            before,
            first_given(length, defaults.get("length")),
            seed=fresh_seed(settings.seed, STREAM),
        )
    store = None if out is None else Store(out)
    stored = store.settings() if store and store.exists else {}
    futures = make_futures(
        network, defaults, realisations, replications, length, settings.seed, sizes_of(stored)
    )
    network.check_horizon(len(futures.periods))
    notes = list(network.notes)
    looks_ahead = not all(isinstance(entrant.method, Policy) for entrant in entrants.values())
    furthest = len(futures.periods) + settings.periods - 1
    goes_on = network.format >= 2 or settings.ending == "continue"
    if goes_on and looks_ahead and min(network.horizons.values(), default=np.inf) < furthest:
        notes.append("Plans that look past the end of a list assume its last value.")
    planned = network.continued if goes_on else network
    costs = long_run_implied_costs(planned, settings) if looks_ahead else {}
    notes += implied_cost_notes(costs)
    design = Design(
        network=planned,
        priced=at_implied_costs(planned, costs),
        entrants=entrants,
        settings=settings,
        values=closing_values(network, futures, settings.ending),
        ignored_values=diagnostics.ignored_values(network, futures, options, defaults),
    )
    _check(design, futures)

    manifest = make_manifest(design, futures, realisations is not None, stored)
    if store:
        notes += release_notes(stored)
        store.claim(manifest)
    records, failures = store.finished() if store else {}, {}
    tasks = {
        number: (
            design,
            number,
            replace(futures, values=futures.values[:, :, [number]], probability=np.ones(1)),
        )
        for number in range(len(futures))
        if number not in records
    }
    bar = progress_bar(
        bool(options.get("progress")), "study", "replications", len(futures), len(records)
    )
    with (
        bar,
        closing(
            run_tasks(replicate, tasks, first_given(scheduler, jobs, defaults.get("jobs")))
        ) as results,
    ):
        try:
            for number, result in results:
                if isinstance(result, BaseException):
                    failures[number] = result
                else:
                    records[number] = result
                    if store:
                        store.add(number, result)
                bar.update()
        except ClusterError as error:
            partial = (
                Study(settings=manifest, records=records, network=network) if records else None
            )
            raise StudyError(f"{error} {_kept(len(records), out)}", partial) from None

    if np.ptp(futures.probability) > 1e-12:
        notes.append("The realisations' probabilities are not used: each counts once.")
    distorted = _run_down_notes(design, records)
    if looks_ahead:
        first = Problem(network=network, scenarios=futures, state=network.state, settings=settings)
        distorted += diagnostics.horizon_notes(first, options, defaults)
    diagnostics.warn(distorted)
    done = Study(settings=manifest, records=records, network=network, notes=(*distorted, *notes))
    if failures:
        raise StudyError(
            _failure_text(failures, len(records), out), done if records else None
        ) from failures[min(failures)]
    if out is not None:
        done.save(out)
    return done


def _run_down_notes(design: Design, records: Mapping[int, Any]) -> list[str]:
    """Also a strategy that has merely run more down than another looks cheaper than it is."""
    lives = [[record[label] for record in records.values()] for label in design.entrants]
    if not records:
        return []
    hidden = [np.mean([life.get("run_down", 0) for life in own]) for own in lives]
    stake = min(np.mean([sum(life["holding"] + life["stockout"]) for life in own]) for own in lives)
    worst = max(np.ptp(hidden), *hidden, key=abs)
    return diagnostics.ending_notes(design.ignored_values, float(worst), float(stake))


def _entrants(strategies: Any, scenarios: Any) -> dict[str, Entrant]:
    strategies = ["two-stage:10", "search:1000"] if strategies is None else strategies
    if not isinstance(strategies, Mapping):
        listed = list(strategies) if isinstance(strategies, list | tuple) else [strategies]
        labels = [item if isinstance(item, str) else type(item).__name__ for item in listed]
        if len(set(labels)) < len(labels):
            raise InputError(
                f"{max(labels, key=labels.count)!r} is listed twice. Drop one, or use a dict."
            )
        strategies = dict(zip(labels, listed, strict=True))
    if not strategies:
        raise InputError("a study needs at least one strategy.")
    default = scenarios if isinstance(scenarios, int) else None
    return {str(label): Entrant.of(given, default) for label, given in strategies.items()}


def _check(design: Design, futures: Scenarios) -> None:
    """Refuse now what would make every replication fail."""
    network, settings, length = design.priced, design.settings, len(futures.periods)
    check_enforce(settings)
    for label, entrant in design.entrants.items():
        with within(label):
            if isinstance(entrant.method, Policy):
                bind_levels(entrant.method, bind_rule(entrant.method, network), futures.periods)
                network.check_horizon(length)
                continue
            with within(f"looking {settings.periods} periods ahead from the last of {length}"):
                network.check_horizon(length + settings.periods - 1)
            require_memory_for_sample(len(network.uncertain), settings.periods, entrant.scenarios)
            if isinstance(entrant.method, str):
                planner = planner_class(entrant.method)()
                if network.uncertain:
                    planner.check_size(network, entrant.scenarios, settings.periods)
                if hasattr(planner, "formulate"):
                    sample = netmodel.sample(
                        network, entrant.scenarios if network.uncertain else 1, settings.periods
                    )
                    planner.formulate(
                        Problem(
                            network=network,
                            scenarios=sample,
                            state=network.state,
                            settings=settings,
                        )
                    )


def _failure_text(
    failures: Mapping[int, BaseException], finished: int, out: PathLike | None
) -> str:
    lines = [
        str(error)
        if isinstance(error, ReplicationError)
        else f"replication {number} was lost: {error!r}"
        for number, error in sorted(failures.items())[:5]
    ]
    return "\n  ".join([f"{len(failures)} replication(s) failed. {_kept(finished, out)}", *lines])


def _kept(finished: int, out: PathLike | None) -> str:
    kept = "" if out is None else f" and are kept in {out}; the same command retries the rest"
    return f"{finished} finished{kept}."
