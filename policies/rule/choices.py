"""The rule's discrete choices: who goes first, by which route, and which levels there are."""

from __future__ import annotations

from dataclasses import dataclass, field

RATIONING = ("priority", "proportional", "balanced", "pooled")
BY_SHARES = ("balanced", "pooled")  # pooled is balanced, for demand as well as for stock
Key = tuple[str, ...]  # a key of the policy, and the names that lead to one level under it


@dataclass(frozen=True, kw_only=True)
class Choices:
    """All that shapes the rule, apart from the values of its levels.

    Rules with equal choices share their compiled code, so all fields are tuples. Those without a
    description here are as in `PolicyKeys`.

    Attributes:
        priorities: An order of materials for each parallel arrangement.
        routes: Each material that has several sources, with those sources in order.
        demand_only: Pairs of a material and a source that never builds its stock.
        campaigns: Each line that runs in campaigns, with its units in order.
        extras: The levels beyond the basestocks, sorted.
        weights: Triples of a material, the next stocked material, and its echelon weight.
    """

    priorities: tuple[tuple[str, ...], ...]
    rationing: str
    routes: tuple[tuple[str, tuple[str, ...]], ...]
    demand_only: tuple[tuple[str, str], ...]
    surplus_first: bool
    pass_through: bool
    served_last: tuple[str, ...]
    served_after_stock: tuple[str, ...] = ()
    mrp_order: tuple[str, ...] = ()
    campaigns: tuple[tuple[str, tuple[str, ...]], ...] = ()
    extras: tuple[Key, ...] = ()
    weights: tuple[tuple[str, str, float], ...] = field(hash=False)  # long, and rarely differs
