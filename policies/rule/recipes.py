"""The ways to obtain each material: a unit or a supply, with whatever must run alongside it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import networkx as nx
import numpy as np

from netmodel import InputError, Network, Topology
from policies.engine.effects import Mix, effects_of, supply_of

_MOST_RECIPES = 8
_MOST_TRIES = 200
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe(Mix):
    """What it takes and what it gives to gain one unit of a material."""

    lots: tuple[str, ...] = ()  # its units that have lots
    setup: tuple[str, ...] = ()  # the materials that their set-ups use

    def is_instant_for(self, material: str) -> bool:
        return material in self.gives

    @property
    def without_lots(self) -> Recipe:
        """The same flows, in any amount and without a set-up."""
        return replace(self, lots=(), setup=())


class Recipes:
    """Each material's `sources`, and the recipes `of` each material and source."""

    def __init__(self, network: Network, topology: Topology) -> None:
        index = network.index
        graph, self._effects = topology.graph, effects_of(network)
        self.sources: dict[str, list[str]] = {}
        for material, supplied in zip(
            network.materials, network.supplied & ~network.must_take, strict=True
        ):
            # A unit is not run for its recycle, unless that is all it is good for.
            makers = [u for u in graph.pred[material] if topology.flow.has_edge(u, material)]
            makers += [
                u for u, m in topology.recycles if m == material and u not in topology.useful
            ]
            makers += [u for u in topology.transfers if material in graph[u]]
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
        self._batch = {
            network.units[i]: network.lots.batch[i] for i in np.flatnonzero(network.lots.mask)
        }
        # A lot is not made on the spot for another unit, so without a tank the two run together.
        self._untanked = {
            m
            for u in self._batch
            for m in graph[u]
            if not network.room[index[m]]
            and u in self.sources[m]
            and not network.lead_time[index[u]]
        }
        self._demanded = {m for m in self._tied if network.demanded[index[m]]}
        self._equipment = {
            m
            for i, m in enumerate(network.materials)
            if network.supplied[i] and not (network.room[i] or network.must_take[i])
        }
        self.of = {
            (material, source): self._recipes(material, source, {})
            for material, sources in self.sources.items()
            for source in sources
        }

    def through_outlets(
        self, material: str, source: str, outlets: Mapping[str, list[str]]
    ) -> list[Recipe]:
        """Further recipes, in which a co-product goes straight on to one of its `outlets`."""
        found = self._recipes(material, source, outlets)
        return [
            r
            for r in found
            if any(u in r.rates for units in outlets.values() for u in units if u != source)
        ]

    def consuming(self, material: str, unit: str) -> Recipe | None:
        """What it takes and gives to use up one unit of a material in that unit."""
        mixes = islice(self._close(material, [unit], [], frozenset(), {}), _MOST_TRIES)
        return next(
            (self._per(mix, mix.uses[material]) for mix in mixes if mix and material in mix.uses),
            None,
        )

    def trading(self, less: str, more: str) -> Recipe | None:
        """One more of a unit's rate, for as much less of another's as frees what they share."""
        now, later = self._effects.now, self._effects.later
        shared = [m for m in sorted(now[more]) if now[more][m] < 0 and now[less].get(m, 0) < 0]
        if (
            not shared
            or later[less]
            or later[more]
            or less == more
            or {less, more} & self._batch.keys()
        ):
            return None
        scarce = min(shared, key=lambda m: m not in self._equipment)
        rates = {more: 1.0, less: -now[more][scarce] / now[less][scarce]}
        net = self._effects.unbalanced(rates)
        rates |= {supply_of(m): -amount for m, amount in net.items() if m in self._equipment}
        return Recipe(**vars(self._effects.of(rates)))

    def _recipes(
        self, material: str, source: str, outlets: Mapping[str, list[str]]
    ) -> list[Recipe]:
        mixes = islice(self._close(material, [source], [], frozenset(), outlets), _MOST_TRIES)
        gains = (
            (mix, mix.gives.get(material) or mix.sends.get(material, 0)) for mix in mixes if mix
        )
        return list(
            islice((self._per(mix, gain) for mix, gain in gains if gain > 0), _MOST_RECIPES)
        )

    def _per(self, mix: Mix, amount: float) -> Recipe:
        lots = tuple(unit for unit in mix.rates if unit in self._batch)
        return Recipe(
            **vars(self._effects.of({name: rate / amount for name, rate in mix.rates.items()})),
            lots=lots,
            setup=tuple(m for unit in lots for m in self._effects.setup.get(unit, ())),
        )

    def _close(
        self,
        target: str,
        running: list[str],
        balanced: list[str],
        left: frozenset[str],
        outlets: Mapping[str, list[str]],
    ) -> Iterator[Mix | None]:
        """Add one unit for each tied material that is out of balance. None marks a dead end."""
        rates = self._rates(running, balanced)
        if rates is None:
            yield None
            return
        now = self._effects.unbalanced(rates)
        tied = (
            m for m in now if m in self._tied or m in (outlets if now[m] > 0 else self._untanked)
        )
        material = next((m for m in tied if m != target and m not in left), None)
        if material is None:
            batched = [unit for unit in rates if self._batch.get(unit)]
            if len(batched) > 1:
                raise InputError(
                    f"{batched[0]!r} and {batched[1]!r} must run together, and the rule cannot "
                    "fit both their batches. Put a tank between them, remove one batch, or use "
                    "the strategy 'two-stage'."
                )
            yield self._effects.of(rates)
            return
        surplus = now[material] > 0
        if surplus and (material in self._demanded or material not in self._tied):
            yield from self._close(target, running, balanced, left | {material}, outlets)
        for other in (
            (self._tied.get(material) or outlets.get(material, []))
            if surplus
            else self.sources[material]
        ):
            if other not in running:
                yield from self._close(
                    target, [*running, other], [*balanced, material], left, outlets
                )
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
