"""Compiles a policy's choices to the list of steps that the rule takes in each period."""

from __future__ import annotations

from policies.rule.layout import Layout
from policies.rule.steps.base import Step
from policies.rule.steps.demand import ServeDemand, ServeLateDemand, SetDemandAside, ShareOutDemand
from policies.rule.steps.feeders import MakeUpFeeders, PutFeedersOnCall
from policies.rule.steps.limits import (
    CapSources,
    EndOnLargestUnit,
    ProtectStock,
    RequireLeastRuns,
    ShiftLevels,
)
from policies.rule.steps.own_levels import OrderToOwnLevels
from policies.rule.steps.replenishment import RaiseToFirstLevels, Replenish
from policies.rule.steps.surplus import RunOutlets, ThrowAway, Trade


def compile_steps(layout: Layout) -> list[Step]:
    """Return the steps in their order. A step for which the policy has no level does nothing.

    Stored policies depend on this order.
    """
    preparation: list[Step] = [
        ShiftLevels(),
        CapSources(),
        RequireLeastRuns(),
        EndOnLargestUnit(),
        ProtectStock(),
        SetDemandAside(),
    ]
    sweep: list[Step] = [
        PutFeedersOnCall(),
        ShareOutDemand(),
        ServeDemand(),
        RaiseToFirstLevels(),
        ServeLateDemand(),
        OrderToOwnLevels(quick_sources=True),
        Replenish(),
        OrderToOwnLevels(quick_sources=False),
        MakeUpFeeders(),
        RunOutlets(),
    ]
    return [*preparation, *sweep * layout.sweeps, Trade(), ThrowAway()]
