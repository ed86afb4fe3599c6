"""Turns the search's policy into a solution of the logic model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Trajectory
from policies.rule.choices import Choices
from policies.strategies.logic.statements import Statements

_REPAIR = {"mip_max_nodes": 200}  # a limit on nodes, so that the same call gives the same model


def find_start(
    logic: Statements, choices: Choices, levels: Floats, run: Trajectory
) -> tuple[dict[str, Floats], float] | None:
    """The value of every variable by its name, and their cost. `levels` are shaped as the model's.

    The binaries are read off the rule's trajectory. Should that break the paper's logic, they
    are left to the solver under the same policy, and failing that under any.
    """
    model, tree = logic.model, logic.balance.tree
    at_nodes = {name: values[tree.step, tree.scenario] for name, values in vars(run).items()}
    policy: dict[lpkit.Variable, Any] = {logic.level: levels}
    for first, order, arrangement in zip(
        logic.first, choices.priorities, logic.balance.network.topology.parallel, strict=True
    ):
        place = np.array([order.index(name) for name in arrangement.materials])
        policy[first] = place[:, None] < place
    flows = {logic.balance.variables[name]: at_nodes[name] for name in ("rates", "supply")}
    for fixed in (policy | flows, policy, {}):
        if (result := solve_with(model, fixed)).objective is not None:
            # With the binaries settled, an LP moves the levels and flows to their best.
            polished = solve_with(model, {x: result.value(x).round() for x in logic.binaries})
            result = result if polished.objective is None else polished
            values = {name: result.value(x) for name, x in model.variables.items()}
            return values, float(result.objective or 0)
    return None


def solve_with(model: lpkit.Model, fixed: Mapping[lpkit.Variable, Any]) -> lpkit.Result:
    loaded = model.load()
    for variable, values in fixed.items():
        inside = np.clip(values, variable.lower, variable.upper)
        loaded.set_bounds(variable, inside, inside)
    result = loaded.solve(options=_REPAIR, gap=1e-3)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
