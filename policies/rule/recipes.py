"""The ways to obtain each material: a unit or a supply, with whatever must run alongside it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import networkx as nx
import numpy as np

from netmodel import Network

_MOST_RECIPES = 8
_MOST_TRIES = 200
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Recipe:
    """What it takes and what it gives to gain one unit of a material."""

    source: str
    rates: dict[str, float]  # of units and supplies
    uses: dict[str, float]
    gives: dict[str, float]  # at once, net of its own use
    sends: dict[str, float]  # after a lead time

    def is_instant_for(self, material: str) -> bool:
        return material in self.gives


def supply_of(material: str) -> str:
    """The name of a material's supply, which the rule treats as a unit without inputs."""
    return f"supply.{material}"


class Cookbook:
    """A network's recipes by material and source."""

    def __init__(self, network: Network) -> None:
        topology, index = network.topology, network.index
        graph = topology.graph
        self._now: dict[str, dict[str, float]] = {}
        self._later: dict[str, dict[str, float]] = defaultdict(dict)
        for unit in network.units:
            self._now[unit] = defaultdict(
                float, {m: -e["ratio"] for m, e in graph.pred[unit].items()}
            )
            for material, edge in graph[unit].items():
                if network.lead_time[index[unit]]:
                    self._later[unit][material] = edge["ratio"]
                else:
                    self._now[unit][material] += edge["ratio"]
        self.sources: dict[str, list[str]] = {}
        for material, supplied in zip(network.materials, network.supplied, strict=True):
            # A unit is not run for its recycle, unless that is all it is good for.
            makers = [u for u in graph.pred[material] if topology.flow.has_edge(u, material)]
            makers += [
                u for u, m in topology.recycles if m == material and u not in topology.useful
            ]
            self.sources[material] = [supply_of(material)] * bool(supplied) + makers
            self._now[supply_of(material)] = {material: 1.0}
        # What can be neither stored nor thrown away must balance exactly. Where it is a co-product
        # or in a loop, that ties several units together.
        looped = {
            n for part in nx.strongly_connected_components(graph) if len(part) > 1 for n in part
        }
        self._tied = {
            m: list(graph[m])
            for i, m in enumerate(network.materials)
            if not (network.room[i] or network.disposable[i])
            and (m in looped or any(len(graph[unit]) > 1 for unit in graph.pred[m]))
        }
        self._demanded = {m for m in self._tied if network.demanded[index[m]]}
        self.recipes = {
            (material, source): self._recipes(material, source)
            for material, sources in self.sources.items()
            for source in sources
        }

    def _recipes(self, material: str, source: str) -> list[Recipe]:
        closures = islice(self._close(material, [source], [], frozenset()), _MOST_TRIES)
        return list(islice((recipe for recipe in closures if recipe), _MOST_RECIPES))

    def _close(
        self, target: str, running: list[str], balanced: list[str], left: frozenset[str]
    ) -> Iterator[Recipe | None]:
        """Add one unit for each tied material that is out of balance. None marks a dead end."""
        rates = self._rates(running, balanced)
        if rates is None:
            yield None
            return
        now, later = (self._net(rates, table) for table in (self._now, self._later))
        open_ = [m for m in now if m in self._tied and m != target and m not in left]
        if not open_:
            gain = now.get(target, 0) if now.get(target, 0) > 0 else later.get(target, 0)
            if gain <= 0:
                yield None
                return
            yield Recipe(
                running[0],
                {name: rate / gain for name, rate in rates.items()},
                {m: -amount / gain for m, amount in now.items() if amount < 0},
                {m: amount / gain for m, amount in now.items() if amount > 0},
                {m: amount / gain for m, amount in later.items()},
            )
            return
        material = open_[0]
        surplus = now[material] > 0
        if surplus and material in self._demanded:
            yield from self._close(target, running, balanced, left | {material})
        for other in self._tied[material] if surplus else self.sources[material]:
            if other not in running:
                yield from self._close(target, [*running, other], [*balanced, material], left)
        yield None

    def _rates(self, running: list[str], balanced: list[str]) -> dict[str, float] | None:
        """Rates, the first of them 1, at which the `balanced` materials net to nothing."""
        if not balanced:
            return {running[0]: 1.0}
        matrix = np.array([[self._now[name].get(m, 0) for name in running] for m in balanced])
        if np.linalg.cond(matrix[:, 1:]) > 1 / _NEGLIGIBLE:
            return None
        rates = np.linalg.solve(matrix[:, 1:], -matrix[:, 0])
        return (
            dict(zip(running, [1.0, *rates.tolist()], strict=True)) if (rates > 0).all() else None
        )

    @staticmethod
    def _net(rates: dict[str, float], table: dict[str, dict[str, float]]) -> dict[str, float]:
        net: dict[str, float] = defaultdict(float)
        gross: dict[str, float] = defaultdict(float)
        for name, rate in rates.items():
            for material, ratio in table[name].items():
                net[material] += rate * ratio
                gross[material] += abs(rate * ratio)
        return {m: amount for m, amount in net.items() if abs(amount) > _NEGLIGIBLE * gross[m]}
