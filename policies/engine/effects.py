"""Tabulates how running a unit or taking a supply changes the amount of each material.

Units and supplies are both called sources. Their effects are read from the period's balance.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from scipy import sparse

from netmodel import Network
from netmodel.dynamics.period import period_of

# A net effect below this share of the gross effect is rounding error, and is dropped.
# Stored policies depend on this value.
_CANCELLATION_TOLERANCE = 1e-12


def supply_of(material: str) -> str:
    """Return the name of a material's supply, which is a source like a unit without inputs."""
    return f"supply.{material}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Mix:
    """Sources that run in fixed proportions, and the net effect of one unit of that mix.

    Attributes:
        rates: The rate of each source.
        uses: The net consumption in this period, by material.
        gives: The net production in this period, by material.
        sends: The production that arrives after a lead time, by material.
    """

    rates: dict[str, float]
    uses: dict[str, float]
    gives: dict[str, float]
    sends: dict[str, float]


class Effects:
    """The effect of each of a network's sources on each material.

    Attributes:
        now: By source and material, the change in this period for one unit of rate.
        later: By source and material, the mean amount that arrives later for one unit of rate.
        own_setup: By unit and material, the amount that its own set-up consumes.
        setup: By unit and material, the most that its own set-up or any changeover consumes.
    """

    def __init__(self, network: Network) -> None:
        graph = network.topology.graph
        self.now = {
            unit: dict.fromkeys([*graph.pred[unit], *graph[unit]], 0.0) for unit in network.units
        }
        self.now |= {supply_of(material): {material: 0.0} for material in network.materials}
        self.later: dict[str, dict[str, float]] = {source: {} for source in self.now}
        self.own_setup: dict[str, dict[str, float]] = {}
        for row, column, amount in _nonzeros(network.lots.inputs):
            self.own_setup.setdefault(network.units[row], {})[network.materials[column]] = amount
        self.setup = {unit: dict(inputs) for unit, inputs in self.own_setup.items()}
        for unit in network.lines.changeovers:
            for material, amount in network.lines.changeover_inputs(unit).items():
                largest = self.setup.setdefault(unit, {})
                largest[material] = max(largest.get(material, 0.0), amount)

        sources = {"rates": network.units, "supply": list(map(supply_of, network.materials))}
        for term in period_of(network).equations["balance"].terms:
            if term.flow not in sources:
                continue
            table = self.later if term.lag else self.now
            for row, column, ratio in _nonzeros(term.matrix):
                changes = table[sources[term.flow][row]]
                material = network.materials[column]
                changes[material] = changes.get(material, 0) + ratio

    def of(self, rates: Mapping[str, float]) -> Mix:
        """Return the mix in which the sources run at these rates."""
        now = _net_effect(rates, self.now)
        return Mix(
            rates=dict(rates),
            uses={material: -amount for material, amount in now.items() if amount < 0},
            gives={material: amount for material, amount in now.items() if amount > 0},
            sends=_net_effect(rates, self.later),
        )

    def unbalanced(self, rates: Mapping[str, float]) -> dict[str, float]:
        """Return the net change in this period of each material that does not cancel out."""
        return _net_effect(rates, self.now)


@lru_cache(maxsize=16)
def effects_of(network: Network) -> Effects:
    """Return the network's `Effects`, which are cached and must not be modified."""
    return Effects(network)


@lru_cache(maxsize=16)
def usual_lead_times(network: Network) -> dict[str, int]:
    """Return each unit's lead time, or its rounded mean where it is uncertain."""
    lead_times = dict(zip(network.units, network.lead_time.tolist(), strict=True))
    for unit, delivery in network.deliveries.items():
        lead_times[unit] = round(delivery.mean_lead_time)
    return lead_times


def _nonzeros(matrix: sparse.csr_array) -> Iterator[tuple[int, int, float]]:
    """Iterate over the row, the column and the value of each stored entry."""
    cells = matrix.tocoo()
    return zip(cells.row, cells.col, cells.data.tolist(), strict=True)


def _net_effect(rates: Mapping[str, float], table: dict[str, dict[str, float]]) -> dict[str, float]:
    """Sum the effects in `table` at these rates, and drop the materials that cancel out."""
    net: dict[str, float] = defaultdict(float)
    gross: dict[str, float] = defaultdict(float)
    for source, rate in rates.items():
        for material, ratio in table[source].items():
            net[material] += rate * ratio
            gross[material] += abs(rate * ratio)
    return {
        material: amount
        for material, amount in net.items()
        if abs(amount) > _CANCELLATION_TOLERANCE * gross[material]
    }
