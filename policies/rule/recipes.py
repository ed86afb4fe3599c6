"""The ways to obtain each material: a unit or a supply, with whatever must run alongside it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import networkx as nx
import numpy as np

from netmodel import Network
from policies.engine.effects import Mix, effects_of, supply_of

_MOST_RECIPES = 8
_MOST_TRIES = 200
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe(Mix):
    """What it takes and what it gives to gain one unit of a material."""

    def is_instant_for(self, material: str) -> bool:
        return material in self.gives


class Recipes:
    """Each material's `sources`, and the recipes `of` each material and source."""

    def __init__(self, network: Network) -> None:
        topology, index = network.topology, network.index
        graph, self._effects = topology.graph, effects_of(network)
        self.sources: dict[str, list[str]] = {}
        for material, supplied in zip(network.materials, network.supplied, strict=True):
            # A unit is not run for its recycle, unless that is all it is good for.
            makers = [u for u in graph.pred[material] if topology.flow.has_edge(u, material)]
            makers += [
                u for u, m in topology.recycles if m == material and u not in topology.useful
            ]
            self.sources[material] = [supply_of(material)] * bool(supplied) + makers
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
        self.of = {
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
        now = self._effects.unbalanced(rates)
        open_ = [m for m in now if m in self._tied and m != target and m not in left]
        if not open_:
            mix = self._effects.of(rates)
            gain = mix.gives.get(target) or mix.sends.get(target, 0)
            scaled = {name: rate / (gain or 1) for name, rate in rates.items()}
            yield Recipe(**vars(self._effects.of(scaled))) if gain > 0 else None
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
        matrix = np.array(
            [[self._effects.now[name].get(m, 0) for name in running] for m in balanced]
        )
        if np.linalg.cond(matrix[:, 1:]) > 1 / _NEGLIGIBLE:
            return None
        rates = np.linalg.solve(matrix[:, 1:], -matrix[:, 0])
        return (
            dict(zip(running, [1.0, *rates.tolist()], strict=True)) if (rates > 0).all() else None
        )
