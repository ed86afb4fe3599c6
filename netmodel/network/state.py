"""The state of the plant at the start of a period, and the decision that is taken in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lpkit.arrays import Floats


@dataclass(frozen=True, eq=False)
class State:
    """The plant when a period's data have become known, and before anything runs.

    `netmodel.observe` makes one from names and numbers.

    Attributes:
        period: The present period, on the network's calendar.
        stock: The amount on hand, by material.
        backlog: The unmet demand that is still owed, by material.
        in_progress: Rates under way, by unit and oldest first.
        observed: This period's supply, capacity and demand, by names such as `demand.m3`.
        received: For shelf lives, what came in 1, 2 and more periods ago, by material. The stock
            is the newest of it. None means that all stock is fresh.
        receipts: Open orders by material, as pairs of the period in which they are due and the
            amount. They are already paid for.
        notes: What was assumed while it was read.
        lines: By line, the unit that it is set up for, or None.
    """

    period: int
    stock: Floats
    backlog: Floats
    in_progress: Floats
    observed: Mapping[str, float]
    received: Floats | None = None
    receipts: Mapping[str, tuple[tuple[int, float], ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    lines: Mapping[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Decision:
    """What to do in one period, by name. A unit that is not listed stands still.

    For a material that is not listed, supply is taken as far as it is needed, demand is served
    as far as possible, and only an overflow is thrown away.

    Attributes:
        rates: Each unit's rate.
        supply: The supply taken.
        disposal: The amount thrown away.
        unmet: The backlog left, or the sales lost.
        sequences: By line, its units in the order in which it runs them, beginning with the one
            that it is set up for. A unit may be listed only to be set up. A line that is not
            listed takes the units that run in the network's order.
    """

    rates: Mapping[str, float]
    supply: Mapping[str, float] = field(default_factory=dict)
    disposal: Mapping[str, float] = field(default_factory=dict)
    unmet: Mapping[str, float] = field(default_factory=dict)
    sequences: Mapping[str, Sequence[str]] = field(default_factory=dict)
