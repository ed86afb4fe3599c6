"""The rule's discrete choices: who goes first, by which route, and how a shortage is shared."""

from __future__ import annotations

from dataclasses import dataclass, field

RATIONING = ("priority", "proportional")
Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """All that shapes the rule apart from its levels. Equal choices share compiled code."""

    priorities: tuple[tuple[str, ...], ...]  # an order for each parallel arrangement
    rationing: str
    routes: tuple[tuple[str, tuple[str, ...]], ...]  # sources in order, where there are several
    demand_only: Pairs  # (material, source) that never builds stock
    surplus_first: bool
    pass_through: bool
    has_ceilings: bool
    served_last: tuple[str, ...]
    weights: tuple[tuple[str, str, float], ...] = field(hash=False)  # long, and rarely differs
