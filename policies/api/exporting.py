"""The function `export`, which writes a strategy's model for an outside solver."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Unpack

from lpkit.arrays import power_of_ten_scale
from lpkit.files import PathLike
from netmodel.network.sizes import typical_sizes
from policies.analysis import diagnostics
from policies.analysis.implied_costs import implied_cost_notes, implied_costs
from policies.api.models import formulation_of, problem_for, reformulation, strategy_with_model
from policies.core.settings import Options
from policies.core.sources import ScenarioSource, Source, StateSource, open_source, open_state

_SCALED_NOTE = (
    "Very large or small flows are counted in powers of ten in this file, so that the solver's "
    "tolerances suit them. plan --solution gives them in your own units."
)


def export(
    source: Source,
    path: PathLike,
    strategy: str | None = None,
    scenarios: ScenarioSource | None = None,
    *,
    state: StateSource | None = None,
    fill_rate: float | None = None,
    target: str | None = None,
    names: str = "readable",
    indicators: bool = False,
    **options: Unpack[Options],
) -> dict[str, Any]:
    """Write a strategy's model as an MPS or LP file.

    A `logic` model comes with a MIP start beside it. `plan(..., solution=FILE)` with the same
    arguments turns the outside solver's answer into a plan.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        path: The file to write. It ends in `.mps` or `.lp`, and then in `.gz` to be compressed.
        strategy: "logic" (the default), "deterministic", "two-stage" or "multistage".
        scenarios: A count, "all", the path of a table, or `Scenarios`.
        state: Where the plant stands, or a state file (default: as in the network).
        fill_rate: The target of every material with demand that has none of its own.
        target: The solver whose dialect is written, as in `lpkit.Model.write`. Without one, the
            start is written for Gurobi.
        names: How columns and rows are named, as in `lpkit.Model.write`.
        indicators: Whether to write indicator constraints in place of big-M rows.
        **options: See `Options`.

    Returns:
        The paths of the `model` and of the `start` (or None), the model's `size`, and `notes`.

    Raises:
        netmodel.InputError: The network or a setting is invalid, or the strategy has no model.
        lpkit.FileFormatError: The file's ending is unknown, or its format cannot hold the model.

    Examples:
        >>> import policies
        >>> policies.export("series", "series.mps")["start"]
        'series.mst'
    """
    network, defaults = open_source(source, fill_rate)
    state = open_state(network, state, defaults)
    strategy = strategy_with_model(strategy, defaults)
    problem = problem_for(strategy, network, defaults, scenarios, state, None, options)
    notes = diagnostics.model_notes(problem, options, defaults)
    diagnostics.warn(notes)
    notes += diagnostics.list_notes(network, problem, horizon_is_stated=True)
    notes += diagnostics.state_notes(network, state)
    shortage_costs = implied_costs(problem)
    notes += implied_cost_notes(shortage_costs)

    formulation = formulation_of(strategy, problem.priced(shortage_costs))
    model = formulation.balance.model
    logic = reformulation(indicators)
    model.write(path, target=target, names=names, logic=logic)
    start = None
    if formulation.start and target != "glpk":  # GLPK reads no MIP start
        suffix = ".mst" if target in (None, "gurobi", "cplex") else ".start.sol"
        start = str(Path(str(path).removesuffix(".gz")).with_suffix(suffix))
        model.write_start(
            start, formulation.start, target=target or "gurobi", names=names, logic=logic
        )
    if any((power_of_ten_scale(sizes) != 1).any() for sizes in typical_sizes(network)):
        notes.append(_SCALED_NOTE)
    return {"model": str(path), "start": start, "size": model.compile(logic).size, "notes": notes}
