"""What follows from a network's structure and a policy's choices, before any level is known."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from policies.rule.campaigns import Wheel, wheel_of
from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.sourcing import Sourcing
from policies.rule.structure import Structure


class Layout:
    """The orders, sources and weights by which the steps of a rule go.

    Attributes:
        structure: What the network's shape gives the rule to work with.
        choices: The policy's discrete choices.
        mrp_items: The materials that go by their own position, and are pulled in lots.
    """

    def __init__(self, structure: Structure, choices: Choices) -> None:
        self.structure = structure
        self.choices = choices
        self.mrp_items = frozenset(choices.mrp_order)

    @cached_property
    def sourcing(self) -> Sourcing:
        """The sources of each material, in their order and with their recipes."""
        return Sourcing(self.structure, self.choices)

    @cached_property
    def weights(self) -> dict[str, dict[str, float]]:
        """The echelon weights, by material and next stocked material."""
        weights: dict[str, dict[str, float]] = defaultdict(dict)
        weights.update({material: {} for material in self.structure.stocked})
        for material, downstream, weight in self.choices.weights:
            weights[material][downstream] = weight
        return weights

    @cached_property
    def has_default_weights(self) -> bool:
        return self.choices.weights == defaults_of(self.structure).choices.weights

    @cached_property
    def demand_order(self) -> list[str]:
        """The materials with demand, in the order in which it is served. MRP items are left out."""
        network = self.structure.network
        order = defaults_of(self.structure).demand_order(self.choices.priorities)
        sold = [m for m in order if network.demanded[network.index[m]] and m not in self.mrp_items]
        return sorted(sold, key=lambda material: material in self.choices.served_last)

    @cached_property
    def stock_order(self) -> list[str]:
        """The stocked materials, downstream first and otherwise the most urgent first."""
        orders: Sequence[Sequence[str]] = self.choices.priorities
        if self.mrp_items:
            others = [[m for m in order if m not in self.mrp_items] for order in orders]
            orders = [self.choices.mrp_order, *others]
        return defaults_of(self.structure).stock_order(orders)

    @cached_property
    def wheels(self) -> dict[str, list[Wheel]]:
        """The lines in campaigns, each under the first of its materials to have its turn."""
        wheels: dict[str, list[Wheel]] = defaultdict(list)
        for line, units in self.choices.campaigns:
            wheel = wheel_of(self.structure, line, units)
            materials = {grade.material for grade in wheel.grades}
            wheels[next(m for m in self.stock_order if m in materials)].append(wheel)
        return wheels

    @cached_property
    def refilling_sources(self) -> dict[str, list[str]]:
        """By material, the sources that follow its basestock and do not run in campaigns."""
        wheels = [wheel for group in self.wheels.values() for wheel in group]
        grades = {(grade.material, grade.unit) for wheel in wheels for grade in wheel.grades}
        return {
            material: [source for source in sources if (material, source) not in grades]
            for material, sources in self.sourcing.shared.items()
        }

    @cached_property
    def pooled(self) -> list[str]:
        """The products whose customers share a shortfall."""
        if self.choices.rationing != "pooled":
            return []
        apart = {*self.choices.served_last, *self.choices.served_after_stock, *self.mrp_items}
        return [material for material in self.structure.made_to_order if material not in apart]

    @cached_property
    def sweeps(self) -> int:
        """How often the main steps run in a period.

        A second sweep takes up what the first has freed: a recycle, a lot, or room in a tank.
        """
        structure = self.structure
        has_ceilings = self.has("ceilings")
        can_block = has_ceilings or not structure.hard_limited.isdisjoint(structure.by_products)
        awaited = set(structure.made_in_lots)
        if self.mrp_items:  # these are pulled in turn, so none of them has to wait for a sweep
            not_pulled = structure.made_at_once - self.mrp_items
            awaited &= not_pulled
            can_block = can_block and bool(not_pulled)
        lots_feed_units = any(structure.topology.flow[material] for material in awaited)
        return 2 if can_block or lots_feed_units or structure.topology.recycles else 1

    def has(self, table: str) -> bool:
        """Tell whether the policy has any level under this key."""
        return any(key[0] == table for key in self.choices.extras)
