"""Finds the recipes for each material: a unit or a supply, with whatever must run alongside it.

A material that can be neither stored nor thrown away must balance exactly in every period. Where
it is a co-product or lies on a loop, it ties the rates of several units together. A depth-first
search starts from one source and adds another for each tied material that is out of balance. A
linear system then gives the proportions in which they run.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import networkx as nx
import numpy as np

from netmodel import InputError, Network, Topology
from policies.engine.effects import Mix, effects_of, supply_of

# The most recipes that are kept for one material and source. Each lengthens the tape.
# Stored policies depend on this value.
_MAX_RECIPES = 8
# The most branches of one search, dead ends included, since their number can be exponential.
# Stored policies depend on this value.
_MAX_BRANCHES = 200
# Balance equations with a higher condition number count as singular.
# Stored policies depend on this value.
_MAX_CONDITION_NUMBER = 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe(Mix):
    """A mix of sources, scaled to one unit of the material that it is run for.

    Attributes:
        lots: The units of the mix that run in lots.
        setup: The materials that the set-ups of those units use.
    """

    lots: tuple[str, ...] = ()
    setup: tuple[str, ...] = ()

    def is_instant_for(self, material: str) -> bool:
        """Return whether the recipe gives a material in the period in which it runs."""
        return material in self.gives

    @property
    def without_lots(self) -> Recipe:
        """A copy of the recipe that can run in any amount and needs no set-up."""
        return replace(self, lots=(), setup=())


class Recipes:
    """All the recipes of a network.

    Attributes:
        sources: By material, its supply and the units that can be run for it.
        of: By material and source, the recipes that give one unit of the material.

    Raises:
        InputError: If two units with batch sizes would have to run together.
    """

    def __init__(self, network: Network, topology: Topology) -> None:
        index = network.index
        self._effects = effects_of(network)
        self.sources = _find_sources(network, topology)
        self._tied = _find_tied_materials(network, topology)
        self._tied_with_demand = {m for m in self._tied if network.demanded[index[m]]}
        self._batch_sizes = {  # of every unit with lots, and 0 where it has no batch size
            network.units[i]: network.lots.batch[i] for i in np.flatnonzero(network.lots.mask)
        }
        # A lot is not made on the spot for another unit, so without a tank the two run together.
        self._lots_without_tank = {
            material
            for unit in self._batch_sizes
            for material in topology.graph[unit]
            if not network.room[index[material]]
            and unit in self.sources[material]
            and not network.lead_time[index[unit]]
        }
        self._equipment = {  # supplies that cannot be stored, such as a line's hours
            material
            for i, material in enumerate(network.materials)
            if network.supplied[i] and not (network.room[i] or network.must_take[i])
        }
        self.of = {
            (material, source): self._find_recipes(material, source, {})
            for material, sources in self.sources.items()
            for source in sources
        }

    def through_outlets(
        self, material: str, source: str, outlets: Mapping[str, list[str]]
    ) -> list[Recipe]:
        """Return the further recipes in which a co-product goes straight on to an outlet.

        `outlets` lists, by co-product, the units that may use it up.
        """
        outlet_units = {unit for units in outlets.values() for unit in units} - {source}
        recipes = self._find_recipes(material, source, outlets)
        return [recipe for recipe in recipes if not outlet_units.isdisjoint(recipe.rates)]

    def consuming(self, material: str, unit: str) -> Recipe | None:
        """Return the recipe by which a unit uses up one unit of a material, or None."""
        for mix in self._balanced_mixes(material, unit, {}):
            if material in mix.uses:
                return self._scaled(mix, mix.uses[material])
        return None

    def trading(self, less: str, more: str) -> Recipe | None:
        """Return the recipe that shifts a shared input from the unit `less` to the unit `more`.

        It raises the rate of `more` by 1, and lowers that of `less` enough to free the input.
        The result is None unless they are two units with a shared input, no lead time and no lots.
        """
        now = self._effects.now
        later = self._effects.later
        shared = [m for m in sorted(now[more]) if now[more][m] < 0 and now[less].get(m, 0) < 0]
        has_lead_time = later[less] or later[more]
        has_lots = less in self._batch_sizes or more in self._batch_sizes
        if less == more or not shared or has_lead_time or has_lots:
            return None
        scarce = next((m for m in shared if m in self._equipment), shared[0])
        rates = {more: 1.0, less: -now[more][scarce] / now[less][scarce]}
        net = self._effects.unbalanced(rates)
        rates |= {supply_of(m): -amount for m, amount in net.items() if m in self._equipment}
        return Recipe(**vars(self._effects.of(rates)))

    def _find_recipes(
        self, material: str, source: str, outlets: Mapping[str, list[str]]
    ) -> list[Recipe]:
        """Return the first recipes in which a source gives a net gain of the material."""
        recipes = []
        for mix in self._balanced_mixes(material, source, outlets):
            gain = mix.gives.get(material) or mix.sends.get(material, 0)
            if gain > 0:
                recipes.append(self._scaled(mix, gain))
                if len(recipes) == _MAX_RECIPES:
                    break
        return recipes

    def _scaled(self, mix: Mix, divisor: float) -> Recipe:
        """Return the recipe whose rates are those of a mix over `divisor`."""
        rates = {source: rate / divisor for source, rate in mix.rates.items()}
        lots = tuple(unit for unit in mix.rates if unit in self._batch_sizes)
        setup = tuple(m for unit in lots for m in self._effects.setup.get(unit, ()))
        return Recipe(**vars(self._effects.of(rates)), lots=lots, setup=setup)

    def _balanced_mixes(
        self, target: str, source: str, outlets: Mapping[str, list[str]]
    ) -> Iterator[Mix]:
        """Iterate over the mixes around a source that balance the tied materials but `target`."""
        branches = self._search(target, [source], [], frozenset(), outlets)
        return (mix for mix in islice(branches, _MAX_BRANCHES) if mix is not None)

    def _search(
        self,
        target: str,
        running: list[str],
        balanced: list[str],
        left_over: frozenset[str],
        outlets: Mapping[str, list[str]],
    ) -> Iterator[Mix | None]:
        """Yield each mix that completes `running`, and None for each branch that has ended.

        Args:
            target: The material that the mix is run for, which need not balance.
            running: The sources so far.
            balanced: The material that each source after the first was added to balance.
            left_over: The materials whose surplus has been accepted.
            outlets: By co-product, the units that may use it up.
        """
        rates = self._balancing_rates(running, balanced)
        if rates is None:
            yield None
            return
        net = self._effects.unbalanced(rates)
        for material, amount in net.items():
            also_tied = outlets if amount > 0 else self._lots_without_tank
            is_tied = material in self._tied or material in also_tied
            if is_tied and material != target and material not in left_over:
                break
        else:
            self._refuse_two_batches(rates)
            yield self._effects.of(rates)
            return

        if net[material] > 0:
            if material in self._tied_with_demand or material not in self._tied:
                yield from self._search(target, running, balanced, left_over | {material}, outlets)
            candidates = self._tied.get(material) or outlets.get(material, [])
        else:
            candidates = self.sources[material]
        for source in candidates:
            if source not in running:
                yield from self._search(
                    target, [*running, source], [*balanced, material], left_over, outlets
                )
        yield None

    def _refuse_two_batches(self, rates: Mapping[str, float]) -> None:
        """Refuse a mix in which more than one unit has a batch size."""
        batched = [unit for unit in rates if self._batch_sizes.get(unit)]
        if len(batched) > 1:
            raise InputError(
                f"{batched[0]!r} and {batched[1]!r} must run together, and the rule cannot "
                "fit both their batches. Put a tank between them, remove one batch, or use "
                "the strategy 'two-stage'."
            )

    def _balancing_rates(self, running: list[str], balanced: list[str]) -> dict[str, float] | None:
        """Return the rates, the first of them 1, at which the `balanced` materials net to 0.

        The result is None unless those rates are unique and positive.
        """
        if not balanced:
            return {running[0]: 1.0}
        now = self._effects.now
        matrix = np.array([[now[source].get(m, 0) for source in running] for m in balanced])
        if np.linalg.cond(matrix[:, 1:]) > _MAX_CONDITION_NUMBER:
            return None
        rates = np.linalg.solve(matrix[:, 1:], -matrix[:, 0])
        if not (rates > 0).all():
            return None
        return dict(zip(running, [1.0, *rates.tolist()], strict=True))


def _find_sources(network: Network, topology: Topology) -> dict[str, list[str]]:
    """Return each material's optional supply, followed by the units that can be run for it."""
    graph = topology.graph
    has_optional_supply = network.supplied & ~network.must_take
    sources_by_material = {}
    for material, is_supplied in zip(network.materials, has_optional_supply, strict=True):
        sources = [supply_of(material)] if is_supplied else []
        sources += [unit for unit in graph.pred[material] if topology.flow.has_edge(unit, material)]
        # A unit is not run for its recycle, unless that is all it is good for.
        sources += [
            unit
            for unit, recycled in topology.recycles
            if recycled == material and unit not in topology.useful
        ]
        sources += [unit for unit in topology.transfers if material in graph[unit]]
        sources_by_material[material] = sources
    return sources_by_material


def _find_tied_materials(network: Network, topology: Topology) -> dict[str, list[str]]:
    """Return the materials that tie several units together, each with the units that use it."""
    graph = topology.graph
    components = nx.strongly_connected_components(graph)
    on_loops = {node for component in components if len(component) > 1 for node in component}
    tied = {}
    for i, material in enumerate(network.materials):
        if network.room[i] or network.disposable[i]:
            continue
        if material in on_loops or any(len(graph[unit]) > 1 for unit in graph.pred[material]):
            tied[material] = list(graph[material])
    return tied
