"""The rule's discrete choices: who goes first, by which route, and which levels there are."""

from __future__ import annotations

from dataclasses import dataclass, field

RATIONING = ("priority", "proportional", "balanced", "pooled")
BY_SHARES = RATIONING[2:]  # pooled is balanced, for demand as well as for stock
Pairs = tuple[tuple[str, str], ...]
Key = tuple[str, ...]  # a table of the policy, and the names that lead to one level in it

# Each table of levels: how many names lead to a level, and the first rule that has it.
TABLES = {
    "basestocks": (1, 1),  # material
    "disposal_levels": (1, 1),  # material
    "ceilings": (1, 1),  # material
    "source_levels": (2, 2),  # material, source
    "caps": (1, 2),  # source
    "stock_limits": (1, 2),  # material
    "reorder_gaps": (1, 2),  # material
    "least_runs": (1, 2),  # material
    "first_levels": (1, 2),  # material
    "shares": (1, 2),  # material
    "reserves": (2, 2),  # material, unit
    "held_back": (1, 2),  # material
    "outlets": (2, 2),  # unit, material
    "trades": (3, 2),  # unit that runs less, unit that runs more, material
    "shifts": (3, 2),  # material, chain, state
    "usage_rates": (1, 2),  # material
    "relief_levels": (2, 2),  # material, rival
}
ON_POSITIONS = ("basestocks", "source_levels", "first_levels")  # of the material first named
SIGNED = (*ON_POSITIONS, "outlets", "trades", "shifts", "relief_levels")


@dataclass(frozen=True, kw_only=True)
class Choices:
    """All that shapes the rule apart from its levels' values. Equal choices share compiled code."""

    priorities: tuple[tuple[str, ...], ...]  # an order for each parallel arrangement
    rationing: str
    routes: tuple[tuple[str, tuple[str, ...]], ...]  # sources in order, where there are several
    demand_only: Pairs  # (material, source) that never builds stock
    surplus_first: bool
    pass_through: bool
    served_last: tuple[str, ...]
    served_after_stock: tuple[str, ...] = ()
    mrp_order: tuple[str, ...] = ()  # the materials that are planned as in MRP, most urgent first
    extras: tuple[Key, ...] = ()  # the levels beyond the basestocks, sorted
    weights: tuple[tuple[str, str, float], ...] = field(hash=False)  # long, and rarely differs
