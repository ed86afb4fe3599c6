"""This module turns a policy from the search into a MIP start for the logic model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Trajectory
from policies.rule.choices import Choices
from policies.strategies.logic.statements import Statements

# The limit is on nodes rather than on time, so that the same call always gives the same model.
_SOLVER_OPTIONS = {"mip_max_nodes": 200}
_GAP = 1e-3  # a start need not be proven optimal


def find_start(
    logic: Statements, choices: Choices, levels: Floats, trajectory: Trajectory
) -> tuple[dict[str, Floats], float] | None:
    """Find a solution of the logic model that is close to a simulated policy.

    The first attempt fixes the policy and its flows, and solves for the rest. If those flows break
    the paper's logic, the second fixes only the policy, and the third fixes nothing.

    Args:
        logic: The model's policy logic.
        choices: The policy's discrete choices, of which the priorities are used.
        levels: The policy's basestock levels, shaped like `logic.level`.
        trajectory: What the policy does on the model's scenarios.

    Returns:
        The values of the variables by name, and their cost; or None if no attempt succeeds.
    """
    model = logic.model
    balance = logic.balance
    policy: dict[lpkit.Variable, Any] = {logic.level: levels}
    for precedes, order, arrangement in zip(
        logic.precedences, choices.priorities, balance.network.topology.parallel, strict=True
    ):
        rank = np.array([order.index(name) for name in arrangement.materials])
        policy[precedes] = rank[:, None] < rank
    at_nodes = (balance.tree.step, balance.tree.scenario)
    flows = {
        balance.variables["rates"]: trajectory.rates[at_nodes],
        balance.variables["supply"]: trajectory.supply[at_nodes],
    }
    for fixed in (policy | flows, policy, {}):
        result = solve_with_fixed(model, fixed)
        if result.objective is None:
            continue
        # With the binaries fixed, an LP moves the levels and flows to their best values.
        binaries = {binary: result.value(binary).round() for binary in logic.binaries}
        polished = solve_with_fixed(model, binaries)
        if polished.objective is not None:
            result = polished
        values = {name: result.value(variable) for name, variable in model.variables.items()}
        return values, float(result.objective or 0)
    return None


def solve_with_fixed(model: lpkit.Model, fixed: Mapping[lpkit.Variable, Any]) -> lpkit.Result:
    """Solve the model briefly, with some variables fixed at values clipped to their bounds."""
    loaded = model.load()
    for variable, values in fixed.items():
        clipped = np.clip(values, variable.lower, variable.upper)
        loaded.set_bounds(variable, clipped, clipped)
    result = loaded.solve(options=_SOLVER_OPTIONS, gap=_GAP)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
