"""A whole policy as the steps of one period, in the plant's own names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from netmodel import Network
from netmodel.core.errors import join_names
from policies.engine.effects import supply_of
from policies.reports.tables import rounded
from policies.rule.binding import bind_rule
from policies.rule.choices import BY_SHARES
from policies.rule.keys import schedules_in
from policies.simulation.policy import Policy


def sentences(policy: Policy, network: Network) -> list[str]:
    """In the order in which the rule takes them. Each ends with its keys in the policy file."""
    words = _Words(policy, network)
    parts = (words.limits, words.demand, words.refills, words.surplus)
    return [f"{text}. [{keys}]" if keys else f"{text}." for part in parts for text, keys in part()]


class _Words:
    def __init__(self, policy: Policy, network: Network) -> None:
        self._policy = policy
        self._rule = bind_rule(policy, network)
        self._levels = schedules_in(policy)
        self._sourcing, self._structure = self._rule.sourcing, self._rule.structure
        self._names = {supply_of(m): f"the supply of {m}" for m in network.materials}

    def limits(self) -> Iterator[tuple[str, str]]:
        for material, chain, state in self._keys("shifts"):
            kind, _, node = chain.partition(".")
            amount = self._level("shifts", material, chain, state)
            yield (
                f"While the {kind} of {node} is {state}, change the levels of {material} by "
                f"{amount}",
                "shifts",
            )
        for (source,) in self._keys("caps"):
            cap, name = self._level("caps", source), self._source(source)
            yield (
                f"Do not use {name}" if cap == "0" else f"Use {name} for at most {cap} a period",
                "caps",
            )
        for (material,) in self._keys("least_runs"):
            least = self._level("least_runs", material)
            text = f"Make {material} in runs of at least {least}, or not at all"
            if material in self._rule.mrp_items:
                text = f"Do not cut a run of {material} to less than {least}, unless some is owed"
            yield text, "least_runs"
        for (material,) in self._keys("usage_rates"):
            yield (
                f"Do not count the stock of {material} that would expire before an order arrives, "
                f"at a use of {self._level('usage_rates', material)} a period",
                "usage_rates",
            )
        for material, unit in self._keys("reserves"):
            yield (
                f"Let {unit} draw {material} no lower than "
                f"{self._level('reserves', material, unit)}",
                "reserves",
            )
        for (material,) in self._keys("held_back"):
            yield (
                f"Keep {self._level('held_back', material)} of {material} back even from its "
                "customers",
                "held_back",
            )
        for (material,) in self._keys("ceilings"):
            ceiling = self._level("ceilings", material)
            yield (
                f"Run nothing that takes the co-product {material} above {ceiling}, even if "
                "customers wait",
                "ceilings",
            )

    def demand(self) -> Iterator[tuple[str, str]]:
        choices, order = self._rule.choices, self._rule.demand_order
        late = [m for m in order if m in choices.served_after_stock]
        if pooled := self._rule.pooled:
            shares = ", ".join(f"{m} {self._level('shares', m)}" for m in pooled)
            yield (
                f"If the next step cannot serve all demand, share the shortfall as {shares}",
                "rationing, shares",
            )
        if first := [m for m in order if m not in late]:
            text = (
                f"Serve demand for {_in_turn(first)}, from stock and with what can be made at once"
            )
            yield text, "priorities" * (len(first) > 1 and bool(choices.priorities))
        for material in choices.served_last:
            yield (
                f"Customers of {material} wait until the other products have drawn on it",
                "served_last",
            )
        for material, source in choices.demand_only:
            yield (
                f"Use {self._source(source)} only for demand for {material}, never for stock",
                "demand_only",
            )
        firsts = [m for m in self._rule.stock_order if ("first_levels", m) in self._levels]
        if firsts:
            each = [
                f"{m}{self._counting(m, *self._sourcing.shared[m])} to "
                f"{self._level('first_levels', m)}"
                for m in firsts
            ]
            text = f"Before anything is filled up, raise {_in_turn(each)}"
            if any(
                self._levels["first_levels", m].entries.max() > self._lowest_level(m)
                for m in firsts
            ):
                text += ", but never beyond the level that a later step gives"
            if not self._rule.mrp_items.isdisjoint(firsts):
                text += "; one with a reorder point only if it is below that"
            yield text, "first_levels"
        if late:
            yield (
                f"Only then serve demand for {_in_turn(late)}: those customers may have to wait",
                "served_after_stock",
            )

    def refills(self) -> Iterator[tuple[str, str]]:
        choices, sourcing, order = self._rule.choices, self._sourcing, self._rule.stock_order
        own = [(m, s) for m in order for s in sourcing.with_own_level[m]]
        yield from (self._own_level(m, s) for m, s in own if sourcing.goes_first(m, s))
        if choices.rationing == "proportional":
            yield (
                "If an input is short for the next steps, give each the same fraction of what it "
                "asks",
                "rationing",
            )
        elif choices.rationing in BY_SHARES:
            shares = ", ".join(f"{m} {self._level('shares', m)}" for (m,) in self._keys("shares"))
            yield (
                "If an input is short for the next steps, share the shortfall "
                f"{f'as {shares}' if shares else 'equally'}",
                "shares",
            )
        pulled = [m for m in order if m in self._rule.mrp_items and self._is_pulled(m)]
        if pulled:
            yield (
                f"If a run in the next steps lacks {join_names(pulled)}, make what is missing at "
                "once, in whole lots; cut the run back to what all its stages can complete",
                "mrp_order" if self._policy.mrp_order else "",
            )
        for material in (material for material in order if sourcing.shared[material]):
            by = _in_turn([*map(self._source, sourcing.shared[material])])
            if material in self._policy.min_max:
                low = self._level("min_max", material, "min")
                high = self._level("min_max", material, "max")
                counting = self._counting(material, *sourcing.shared[material])
                text = f"When {material}{counting} is below {low}, raise it to {high}, by {by}"
                yield text, "min_max"
            elif ("basestocks", material) not in self._levels:
                yield f"Make {material} lot for lot, by {by}", ""
            elif (
                material in self._structure.needed
                or self._levels["basestocks", material].entries.any()
            ):
                yield self._refill(material)
        for material, sources in choices.routes:
            if material not in order:
                yield f"Get {material} from {_in_turn([*map(self._source, sources)])}", "routes"
        if choices.surplus_first and any(len(sourcing.shared[m]) > 1 for m in order):
            yield (
                "In those steps a later source goes first while its inputs are in surplus",
                "surplus_first",
            )
        if not choices.pass_through and self._structure.on_lines:
            yield "Feed no tank on a line beyond its own level, even to pass it on", "pass_through"
        yield from (self._own_level(m, s) for m, s in own if not sourcing.goes_first(m, s))

    def surplus(self) -> Iterator[tuple[str, str]]:
        for unit, drawn, _ in self._sourcing.outlets:
            ends = [
                self._until(("outlets", unit, m), m == drawn)
                for u, m in self._keys("outlets")
                if u == unit
            ]
            text = f"Run {unit} further, until {' or '.join(ends)}"
            if self._levels["outlets", unit, drawn].entries.min() < 0:
                text += f"; below 0 means that so much {drawn} is made for it"
            yield text, "outlets"
        keys = sorted(self._keys("trades"))
        for less, more in dict.fromkeys(key[:2] for key in keys):
            recipe = self._structure.recipes.trading(less, more)
            assert recipe
            ends = [
                self._until(("trades", *key), key[2] in recipe.uses)
                for key in keys
                if key[:2] == (less, more)
            ]
            yield f"Run {more} in place of {less}, until {' or '.join(ends)}", "trades"
        for (material,) in self._keys("disposal_levels"):
            yield (
                f"Throw away {material} above {self._level('disposal_levels', material)}",
                "disposal_levels",
            )

    def _refill(self, material: str) -> tuple[str, str]:
        sources, keys = self._sourcing.shared[material], ["basestocks"]
        text = (
            f"Raise {material}{self._counting(material, *sources)} to "
            f"{self._level('basestocks', material)}, by {_in_turn([*map(self._source, sources)])}"
        )
        if ("stock_limits", material) in self._levels:
            text += (
                f", but stop at {self._level('stock_limits', material)} of its own on hand and "
                "under way"
            )
            keys.append("stock_limits")
        if ("reorder_gaps", material) in self._levels:
            level = self._levels["basestocks", material].entries
            gap = self._levels["reorder_gaps", material].entries
            point = f"more than {self._level('reorder_gaps', material)} below that"
            if not (np.ptp(level) or np.ptp(gap)):
                point = (
                    f"below its reorder point of {rounded(float(f'{level[0] - gap[0]:.4g}'), 0)}"
                )
            text += f"; start a lot only when it is {point}"
            keys.append("reorder_gaps")
        if self._levels["basestocks", material].entries.min() < 0:
            text += "; below 0 means to stock none until that much is owed"
        return text, ", ".join(keys + ["routes"] * (len(sources) > 1))

    def _own_level(self, material: str, source: str) -> tuple[str, str]:
        level = self._level("source_levels", material, source)
        text = (
            f"Raise {material}{self._counting(material, source)} to {level}, by "
            f"{self._source(source)}"
        )
        keys = [key for key in self._keys("relief_levels") if key[0] == material]
        if not keys or not self._sourcing.lead_time(source):
            return text, "source_levels"
        rivals = [
            f"{rival} is below {self._level('relief_levels', material, rival)}" for _, rival in keys
        ]
        text += f"; order more while {' or '.join(rivals)}, to free what that lacks"
        return text, "source_levels, relief_levels"

    def _counting(self, material: str, *sources: str) -> str:
        """What its position holds besides its net stock."""
        parts, window = [], self._sourcing.window(material, *sources)
        if self._sourcing.lead_time(*self._sourcing.sources[material]) and window != 0:
            parts.append(
                "what is under way"
                if window is None
                else f"what arrives within {window} period{'s' * (window > 1)}"
            )
        below = [name for m, name, weight in self._rule.choices.weights if m == material and weight]
        if below and material not in self._rule.mrp_items:
            parts.append(
                f"what has gone into {', '.join(below[:4])}{' and others' * (len(below) > 4)}"
            )
        return f" (with {' and '.join(parts)})" if parts else ""

    def _is_pulled(self, material: str) -> bool:
        is_used = bool(self._structure.topology.weights[material])
        return is_used and material in self._structure.made_at_once

    def _lowest_level(self, material: str) -> float:
        """The least that the material is raised to in any period."""
        for key in (("basestocks", material), ("min_max", material, "max")):
            if key in self._levels:
                return float(self._levels[key].entries.min())
        return 0.0

    def _until(self, key: tuple[str, ...], is_drawn: bool) -> str:
        return f"{key[-1]} is {'down' if is_drawn else 'up'} to {self._level(*key)}"

    def _keys(self, table: str) -> list[tuple[str, ...]]:
        return [key[1:] for key in self._levels if key[0] == table]

    def _source(self, source: str) -> str:
        return self._names.get(source, source)

    def _level(self, *key: str) -> str:
        entries = self._levels[key].entries
        low, high = (rounded(float(f"{x:.4g}"), 0) for x in (entries.min(), entries.max()))
        return low if low == high else f"the period's figure ({low} to {high})"


def _in_turn(names: Sequence[str]) -> str:
    return ", then ".join(names)
