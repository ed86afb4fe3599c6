"""Inventory positions in the middle of a period, as the rule sees them when it orders."""

from __future__ import annotations

from collections.abc import Mapping

from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.layout import Layout

Known = dict[str, Value]  # what each material adds to the echelons upstream, once worked out


class Positions:
    """Works out positions from the ledger as it stands.

    The methods share three arguments. `known` has the echelon positions downstream that are still
    valid, and gains those that had to be worked out. `window` is the number of periods within which
    an arrival counts, or None for all. `can_still_sell` says that the order arrives at once, so
    that a sale which would be lost can still be served.
    """

    def __init__(
        self,
        layout: Layout,
        ledger: Ledger,
        basestocks: Mapping[str, Value],
        usage_rates: Mapping[str, Value],
        surplus_limits: Mapping[str, Value],
    ) -> None:
        self._layout = layout
        self._ledger = ledger
        self._basestocks = basestocks
        self._usage_rates = usage_rates
        self._surplus_limits = surplus_limits

    def of(
        self,
        material: str,
        known: Known | None = None,
        window: int | None = None,
        can_still_sell: bool = False,
    ) -> Value:
        """Return what a material's levels are set against: its own position or its echelon's."""
        if material in self._layout.mrp_items:
            return self._on_hand(material, can_still_sell) + self._on_order(material, window)
        return self._echelon(material, {} if known is None else known, window, can_still_sell)

    def for_basestock(
        self, material: str, known: Known | None = None, can_still_sell: bool = False
    ) -> Value:
        """Return the position as it counts for the sources that follow the basestock."""
        sourcing = self._layout.sourcing
        window = sourcing.window(material, *sourcing.shared[material])
        return self.of(material, known, window, can_still_sell)

    def seen_from_upstream(self, material: str, known: Known) -> Value:
        """Return a material's echelon position, without any surplus beyond its limit."""
        position = self._echelon(material, known)
        limit = self._surplus_limits.get(material)
        if limit is None:
            return position
        return position - (self.of(material, known) - self._basestocks[material] - limit).positive()

    def _echelon(
        self, material: str, known: Known, window: int | None = None, can_still_sell: bool = False
    ) -> Value:
        """Return a material's own position, plus its content of all positions downstream."""
        position = self._on_hand(material, can_still_sell)
        for downstream, weight in self._layout.weights[material].items():
            if downstream not in known:
                known[downstream] = self.seen_from_upstream(downstream, known)
            position += weight * known[downstream]
        return position + self._on_order(material, window)

    def _on_hand(self, material: str, can_still_sell: bool) -> Value:
        """Return the net stock, without what is lost or expires before it can be of use."""
        ledger = self._ledger
        network = self._layout.structure.network
        i = network.index[material]
        stock = ledger.net[material]
        if not network.storable[i]:
            stock = stock.at_most(ledger.tape.zero)
        if network.lost_sales[i] and not can_still_sell:
            stock = stock.at_least(ledger.min_stock[material])
        unexpired = ledger.keeps(material)
        if unexpired is not None:
            stock = stock.at_most(unexpired)
        usage = self._usage_rates.get(material)
        if usage is None:
            return stock
        sourcing = self._layout.sourcing
        lead_time = sourcing.lead_time(*sourcing.shared[material][:1])
        for wait in range(1, lead_time):
            unexpired = ledger.keeps(material, further=wait)
            if unexpired is not None:
                stock = stock.at_most(unexpired + wait * usage)
        if network.lost_sales[i]:  # no order can serve what is lost before it arrives
            stock = stock.at_least((lead_time - 1) * usage - ledger.under_way[material])
        return stock

    def _on_order(self, material: str, window: int | None) -> Value:
        """Return what is under way, and the open orders due before a new one could arrive."""
        ledger = self._ledger
        if window is None:
            sourcing = self._layout.sourcing
            lead_time = sourcing.lead_time(*sourcing.sources[material])
            return ledger.under_way[material] + ledger.due_within(material, lead_time)
        return ledger.arriving(material, window) + ledger.due_within(material, window)
