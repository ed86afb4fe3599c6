"""What each fill rate costs: one plan for each, on the workers of a study."""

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
from netmodel.core.limits import MOST_FILL_RATES
from netmodel.network.network import with_targets
from netmodel.network.schema import parse_fill_rate
from policies.analysis import diagnostics
from policies.api.planning import plan
from policies.core.problem import (
    ANY_TARGET,
    Options,
    ScenarioSource,
    Source,
    StateSource,
    first_given,
    open_source,
    open_state,
    products_of,
    resolve_settings,
)
from policies.core.progress import progress_bar
from policies.results.answers import Frontier, reserve
from policies.studies.workers import Workers, all_results

_USUAL = (0.9, 0.95, 0.98, 0.99)
_NOT_FOR_POINTS = ("strategy", "certify", "against")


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

    The other arguments are as in `plan` and `study`.

    Example:
        >>> import policies
        >>> points = policies.frontier("series", [0.95, 0.99], jobs=1).points
        >>> [point["met"] for point in points], points[0]["holding"] < points[1]["holding"]
        ([True, True], True)
    """
    network, defaults = open_source(source, ANY_TARGET)
    given = first_given(fill_rates, defaults.get("fill_rates"), _USUAL)
    with within("fill_rates"):
        rates = sorted(
            {
                parse_fill_rate(x)
                for x in ([given] if isinstance(given, float | int | str) else given)
            }
        )
        if len(rates) > MOST_FILL_RATES:
            raise InputError(
                f"{len(rates):,} are too many to plan for. Give at most {MOST_FILL_RATES}."
            )
        if not rates or not products_of(network):
            raise InputError("it needs at least one, and a material with demand.")
    resolve_settings(network, defaults, options)
    if out is not None:
        reserve(out, "frontier")
    workers = first_given(scheduler, jobs, defaults.get("jobs"))
    threads = options.get("threads") or (None if workers == 1 or len(rates) == 1 else 1)
    settings = {**options, "progress": False, "threads": threads, "long_run": long_run}
    settings |= {"scenarios": scenarios, "state": open_state(network, state, defaults)}
    defaults = {key: value for key, value in defaults.items() if key not in _NOT_FOR_POINTS}
    tasks = {
        number: (
            with_targets(network, dict.fromkeys(products_of(network), rate), costs=False),
            defaults,
            settings,
        )
        for number, rate in enumerate(rates)
    }
    with progress_bar(bool(options.get("progress")), "frontier", "plans", len(rates)) as bar:
        points, *texts = zip(*all_results(_point, tasks, workers, bar.update), strict=True)
    notes, alerts = (tuple(dict.fromkeys(chain(*own))) for own in texts)
    answer = Frontier(points=list(points), network=network, notes=notes, warnings=alerts)
    diagnostics.warn([note for note in alerts if "format = 2" in note][-1:])
    if out is not None:
        answer.save(out)
    return answer


def _point(
    network: Network, defaults: Mapping[str, Any], settings: dict[str, Any]
) -> tuple[dict[str, Any], tuple[str, ...], tuple[str, ...]]:
    """The point, its notes, and the warnings among those."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", diagnostics.DistortionWarning)
        made = plan(Case("", nx.DiGraph(), network, defaults), **settings)
    if made.status == "interrupted":
        raise KeyboardInterrupt
    result, periods = made._outlook, made._outlook.periods
    point = {
        "fill_rate": next(iter(network.targets.values())),
        "cost_per_period": result.cost_per_period,
        "holding": result.holding / periods,
        "service_levels": result.service_levels,
        "met": all(own["met"] for own in result.targets.values()),
        "half_width": result.half_width and result.half_width / periods,
        "unavoidable": result.unavoidable / periods,
        "stock": {name: tank["mean"] for name, tank in result.tanks.items()},
        "implied_costs": dict(made.implied_costs),
    }
    return point, made.notes, made._warnings
