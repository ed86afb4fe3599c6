"""The function `frontier`, which makes one plan for each fill rate, in parallel."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, Unpack

import networkx as nx

from lpkit.files import PathLike
from netmodel import Case, InputError, Network
from netmodel.core.errors import within
from netmodel.core.inputs import recording_inputs
from netmodel.core.limits import MAX_FILL_RATES
from netmodel.core.progress import progress_bar
from netmodel.network.keys import parse_fill_rate
from netmodel.network.targets import with_targets
from policies.analysis import diagnostics
from policies.api.planning import ONLY_FIGURES, plan
from policies.core.settings import Options, first_given, resolve_settings
from policies.core.sources import (
    ANY_TARGET,
    ScenarioSource,
    Source,
    StateSource,
    open_source,
    open_state,
    products_of,
)
from policies.core.storage.reservation import reserve_folder
from policies.results.frontier import Frontier
from policies.studies.workers import Workers, run_all_tasks

_DEFAULT_FILL_RATES = (0.9, 0.95, 0.98, 0.99)
_IGNORED_DEFAULTS = ("strategy", "certify", "against")  # they are for a single plan


@recording_inputs()
def frontier(
    source: Source,
    fill_rates: Sequence[float] | None = None,
    *,
    long_run: bool | None = None,
    scenarios: ScenarioSource | None = None,
    state: StateSource | None = None,
    jobs: Workers = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Frontier:
    """Plan for each fill rate, as the target of every product. Shortage costs play no part.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        fill_rates: The targets (default: 0.9, 0.95, 0.98 and 0.99).
        long_run: Whether each plan finds levels to keep, as in `plan`.
        scenarios: A count, "all", the path of a table, or `Scenarios`.
        state: Where the plant stands, or a state file (default: as in the network).
        jobs: The number of worker processes, or an executor, as in `study`.
        scheduler: The address of a Dask scheduler, to use in place of `jobs`.
        out: A folder to `save` the frontier in.
        **options: See `Options`.

    Returns:
        The cost, service and stock at each fill rate.

    Raises:
        netmodel.InputError: The network or a setting is invalid, or nothing has demand.

    Examples:
        >>> import policies
        >>> points = policies.frontier("series", [0.95, 0.99], jobs=1).points
        >>> [point["met"] for point in points], points[0]["holding"] < points[1]["holding"]
        ([True, True], True)
    """
    network, defaults = open_source(source, ANY_TARGET)
    fill_rates = first_given(fill_rates, defaults.get("fill_rates"), _DEFAULT_FILL_RATES)
    with within("fill_rates"):
        targets = _parse_fill_rates(fill_rates, network)
    resolve_settings(network, defaults, options)  # to report faults before any worker starts
    if out is not None:
        reserve_folder(out, "frontier")
    workers = first_given(scheduler, jobs, defaults.get("jobs"))
    is_parallel = workers != 1 and len(targets) > 1
    arguments = {
        **options,
        "progress": False,
        "threads": options.get("threads") or (1 if is_parallel else None),
        "long_run": long_run,
        "scenarios": scenarios,
        "state": open_state(network, state, defaults),
    }
    defaults = {key: value for key, value in defaults.items() if key not in _IGNORED_DEFAULTS}
    defaults[ONLY_FIGURES] = True  # a frontier shows no marginal values, so none are worked out
    tasks = {}
    for number, target in enumerate(targets):
        aimed = with_targets(network, dict.fromkeys(products_of(network), target), costs=False)
        tasks[number] = (aimed, defaults, arguments)
    with progress_bar(bool(options.get("progress")), "frontier", "plans", len(tasks)) as bar:
        results = run_all_tasks(_plan_point, tasks, workers, bar.update)
    points, notes_by_point, warnings_by_point = zip(*results, strict=True)
    answer = Frontier(
        points=list(points),
        network=network,
        notes=tuple(dict.fromkeys(chain(*notes_by_point))),
        warnings=tuple(dict.fromkeys(chain(*warnings_by_point))),
    )
    # Each plan of a format-1 case recommends format 2, with its own figure. Once is enough.
    diagnostics.warn([note for note in answer.warnings if "format = 2" in note][-1:])
    if out is not None:
        answer.save(out)
    return answer


def _parse_fill_rates(given: Any, network: Network) -> list[float]:
    """Return the distinct targets in ascending order."""
    if isinstance(given, float | int | str):
        given = [given]
    targets = sorted({parse_fill_rate(target) for target in given})
    if len(targets) > MAX_FILL_RATES:
        raise InputError(
            f"{len(targets):,} are too many to plan for. Give at most {MAX_FILL_RATES}."
        )
    if not targets or not products_of(network):
        raise InputError("it needs at least one, and a material with demand.")
    return targets


def _plan_point(
    network: Network, defaults: Mapping[str, Any], arguments: dict[str, Any]
) -> tuple[dict[str, Any], tuple[str, ...], tuple[str, ...]]:
    """Plan for one target. Return its point, its notes, and the warnings among those."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", diagnostics.DistortionWarning)
        answer = plan(Case("", nx.DiGraph(), network, defaults), **arguments)
    if answer.status == "interrupted":
        raise KeyboardInterrupt
    evaluation = answer.evaluation
    periods = evaluation.periods
    half_width = evaluation.half_width
    point = {
        "fill_rate": next(iter(network.targets.values())),
        "cost_per_period": evaluation.cost_per_period,
        "holding": evaluation.holding / periods,
        "service_levels": evaluation.service_levels,
        "met": all(outcome["met"] for outcome in evaluation.targets.values()),
        "half_width": None if half_width is None else half_width / periods,
        "unavoidable": evaluation.unavoidable / periods,
        "stock": {name: tank["mean"] for name, tank in evaluation.tanks.items()},
        "implied_costs": dict(answer.implied_costs),
    }
    return point, answer.notes, answer.warnings
