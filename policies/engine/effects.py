"""What running a unit or taking a supply does to each material, read from the period's balance."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from netmodel import Network
from netmodel.dynamics.period import period_of

_NEGLIGIBLE = 1e-12


def supply_of(material: str) -> str:
    """The name of a material's supply, which is a source like a unit without inputs."""
    return f"supply.{material}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Mix:
    """Sources that run in fixed proportions, and their net effect."""

    rates: dict[str, float]
    uses: dict[str, float]
    gives: dict[str, float]  # at once, net of its own use
    sends: dict[str, float]  # after a lead time


class Effects:
    """By source and material, the change `now` and that `later`, for one unit of rate."""

    def __init__(self, network: Network) -> None:
        graph = network.topology.graph
        self.now = {u: dict.fromkeys([*graph.pred[u], *graph[u]], 0.0) for u in network.units}
        self.now |= {supply_of(m): {m: 0.0} for m in network.materials}
        self.later: dict[str, dict[str, float]] = {source: {} for source in self.now}
        self.setup: dict[str, dict[str, float]] = {}  # what a set-up uses, by unit
        needs = network.lots.inputs.tocoo()
        for row, column, amount in zip(needs.row, needs.col, needs.data.tolist(), strict=True):
            self.setup.setdefault(network.units[row], {})[network.materials[column]] = amount
        sources = {"rates": network.units, "supply": list(map(supply_of, network.materials))}
        for term in period_of(network).equations["balance"].terms:
            if term.flow in sources:
                cells = term.matrix.tocoo()
                for row, column, ratio in zip(
                    cells.row, cells.col, cells.data.tolist(), strict=True
                ):
                    own = (self.later if term.lag else self.now)[sources[term.flow][row]]
                    own[network.materials[column]] = own.get(network.materials[column], 0) + ratio

    def of(self, rates: Mapping[str, float]) -> Mix:
        now, later = (_net(rates, table) for table in (self.now, self.later))
        return Mix(
            rates=dict(rates),
            uses={m: -amount for m, amount in now.items() if amount < 0},
            gives={m: amount for m, amount in now.items() if amount > 0},
            sends=later,
        )

    def unbalanced(self, rates: Mapping[str, float]) -> dict[str, float]:
        return _net(rates, self.now)


@lru_cache(maxsize=16)
def effects_of(network: Network) -> Effects:
    return Effects(network)


@lru_cache(maxsize=16)
def usual_lead_times(network: Network) -> dict[str, int]:
    """By unit; the mean, rounded, where it is uncertain."""
    fixed = dict(zip(network.units, network.lead_time.tolist(), strict=True))
    return fixed | {unit: round(own.mean_lead_time) for unit, own in network.deliveries.items()}


def _net(rates: Mapping[str, float], table: dict[str, dict[str, float]]) -> dict[str, float]:
    net: dict[str, float] = defaultdict(float)
    gross: dict[str, float] = defaultdict(float)
    for name, rate in rates.items():
        for material, ratio in table[name].items():
            net[material] += rate * ratio
            gross[material] += abs(rate * ratio)
    return {m: amount for m, amount in net.items() if abs(amount) > _NEGLIGIBLE * gross[m]}
