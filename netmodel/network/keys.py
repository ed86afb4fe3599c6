"""The table of case keys: what a material or a unit can have, and how each value is read.

The checks on a graph, the prices that a network tabulates, and the reference page come from here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from netmodel.core.errors import InputError, parse_flag, whole_number
from netmodel.core.limits import MAX_LEAD_TIME
from netmodel.core.schedule import Schedule, parse_number, parse_numbers
from netmodel.network.arrivals import parse_lead_time, parse_yield
from netmodel.network.lines import parse_amounts, parse_changeovers, parse_line_name
from netmodel.network.receipts import parse_receipts

Attributes = dict[str, Any]  # of one node, by key
LABELS = ("name", "currency", "period")  # the keys of the whole case that are words
CASE_KEYS = (*LABELS, "start")
SHORTAGE_COSTS = ("backorder_cost", "lost_sale_cost")


@dataclass(frozen=True, kw_only=True)
class CaseKey:
    """What is known of one key of a material or a unit.

    Attributes:
        meaning: What it says, for the manual.
        default: What holds without it, for the manual.
        parse: Reads its value, or raises `InputError`. It is None for a quantity, which may be a
            distribution and is read by `parse_quantity`.
        is_dated: Whether `parse` also takes the case's calendar.
        is_price: Whether it is a cost by period.
        makes_lots: Whether a unit with this key runs in lots, so that its rate can jump.
        needs: Another key that the node must then have, and the fault if it has not.
    """

    meaning: str
    default: str = "none"
    parse: Callable[..., Any] | None = None
    is_dated: bool = False
    is_price: bool = False
    makes_lots: bool = False
    needs: tuple[str, str] | None = None


def parse_fill_rate(raw: Any) -> float:
    """Read a fill-rate target."""
    share = parse_number(raw)
    if not 0 < share <= 1:
        raise InputError(f"it is a share above 0 and up to 1, such as 0.98, not {share:g}.")
    return share


def _parse_label(raw: Any) -> str:
    if not isinstance(raw, str):
        raise InputError(f'expected a label in quotes, such as "t", not {raw!r}.')
    return raw


def _parse_min_max(raw: Any) -> tuple[float, float]:
    pair = parse_numbers(raw, "expected [min, max]")
    if pair.shape != (2,) or pair[0] > pair[1]:
        raise InputError(f"expected [min, max], with the min not above the max, not {raw!r}.")
    return float(pair[0]), float(pair[1])


_price = partial(CaseKey, parse=Schedule.parse, is_price=True)
_NEEDS_DEMAND = ("demand", "it has a cost for unmet demand, but no demand.")

MATERIAL_KEYS = {
    "supply": CaseKey(
        meaning="The most that can be taken in a period, or `inf`. The rest is gone.",
    ),
    "demand": CaseKey(
        meaning=(
            "What customers ask for in a period. It needs a `fill_rate`, a `backorder_cost` or a "
            "`lost_sale_cost`."
        ),
    ),
    "initial": CaseKey(
        meaning="The stock before period 0. It is negative for a backlog.",
        default="`min_stock`",
        parse=partial(parse_number, negative=True),
    ),
    "receipts": CaseKey(
        meaning="Open orders, such as `[{ due = 2027-02-11, amount = 96 }]`.",
        parse=parse_receipts,
        is_dated=True,
    ),
    "min_stock": CaseKey(
        meaning=(
            "Stock that is never drawn. It counts in stock, holding cost, levels and `max_stock`."
        ),
        default="0",
        parse=parse_number,
    ),
    "max_stock": CaseKey(
        meaning="The size of the tank.",
        default="no limit",
        parse=partial(parse_number, infinite=True),
    ),
    "shelf_life": CaseKey(
        meaning=(
            "The periods in which it can be used, that of its arrival included. The oldest is used "
            "first. What is left is thrown away at the `disposal_cost`, and pays no holding cost. "
            "The initial stock counts as one period old. It needs a `disposal_cost`, which may "
            "be 0."
        ),
        default="no limit",
        parse=lambda raw: whole_number(raw, "it", 1, MAX_LEAD_TIME),
        needs=(
            "disposal_cost",
            (
                "what outlives its shelf_life is thrown away, so it needs a disposal_cost; it may "
                "be 0."
            ),
        ),
    ),
    "must_take": CaseKey(
        meaning="Whether all of the supply has to be taken.", default="false", parse=parse_flag
    ),
    "fill_rate": CaseKey(
        meaning="The share of demand to serve on time, such as 0.98.",
        parse=parse_fill_rate,
        needs=("demand", "it has a fill_rate, but no demand."),
    ),
    "unit": CaseKey(
        meaning='The unit of measure for the reports, such as `"t"`.', parse=_parse_label
    ),
    "price": CaseKey(
        meaning="The value of each amount in stock. It is only used in the reports.",
        default="what it costs to buy or make",
        parse=parse_number,
    ),
    "min_max": CaseKey(
        meaning="Today's settings as `[min, max]`, which `--against current` prices.",
        parse=_parse_min_max,
    ),
    "priority": CaseKey(
        meaning="Under today's settings, the material with the lowest number is made first.",
        default="the costliest shortage first",
        parse=parse_number,
    ),
    "supply_cost": _price(
        meaning="The cost of each amount that is taken.",
        default="0",
        needs=("supply", "it has a supply_cost, but no supply."),
    ),
    "holding_cost": _price(
        meaning=(
            "The cost of each amount on hand at the end of a period. Without it, nothing can be "
            "stored."
        ),
    ),
    "backorder_cost": _price(
        meaning="The cost of each amount, for each period that it is owed.", needs=_NEEDS_DEMAND
    ),
    "lost_sale_cost": _price(
        meaning=(
            "The cost, paid once, of each amount that is not served in its period. A material "
            "cannot have both this and a `backorder_cost`."
        ),
        needs=_NEEDS_DEMAND,
    ),
    "disposal_cost": _price(
        meaning="The cost of each amount thrown away. Without it, nothing may be.",
    ),
}

UNIT_KEYS = {
    "capacity": CaseKey(meaning="The highest rate in a period.", default="no limit"),
    "cost": _price(meaning="The cost of each unit of rate.", default="0"),
    "lead_time": CaseKey(
        meaning=(
            "The periods until the outputs can be used. It may be a `discrete` or `poisson` "
            "distribution, from which each run draws its own, of at least 1. Runs may overtake "
            "each other."
        ),
        default="0",
        parse=parse_lead_time,
    ),
    "in_progress": CaseKey(
        meaning=(
            "The rates under way, oldest first, one for each period of the longest lead time. "
            "Further entries are open orders. One number is the rate that was started in each "
            "period."
        ),
        default="0",
        parse=lambda raw: parse_numbers(raw, "expected a number or a list of numbers"),
    ),
    "yield_factor": CaseKey(
        meaning=(
            "Multiplies the outputs. It may be a `normal`, `gamma`, `discrete` or `scipy` "
            "distribution, which needs a lead time."
        ),
        default="1",
        parse=parse_yield,
    ),
    "setup_cost": _price(
        meaning=(
            "The cost of a set-up. Without a `line`, it is paid in each period in which the unit "
            "runs."
        ),
        makes_lots=True,
    ),
    "setup_inputs": CaseKey(
        meaning="What a set-up uses, such as `{ hours = 3 }`.",
        parse=parse_amounts,
        makes_lots=True,
    ),
    "min_rate": CaseKey(
        meaning="The unit runs at this rate or more, or not at all.",
        default="0",
        parse=parse_number,
        makes_lots=True,
    ),
    "batch": CaseKey(
        meaning="The rate is a whole multiple of this.", parse=parse_number, makes_lots=True
    ),
    "line": CaseKey(
        meaning=(
            "Any name. Units with the same one share equipment, which stays set up for the last of "
            "them that it ran."
        ),
        parse=parse_line_name,
        makes_lots=True,
    ),
    "changeovers": CaseKey(
        meaning=(
            "By the unit before it on its line, the `cost` and `inputs` that replace its "
            "`setup_cost` and `setup_inputs`. One that is left out stays as it is."
        ),
        parse=parse_changeovers,
        needs=("line", "it has changeovers, but no line. Give it the line of those units."),
    ),
    "set_up": CaseKey(
        meaning="Whether its line is set up for it before period 0.",
        default="false",
        parse=parse_flag,
        needs=("line", "it has set_up, but no line. Give it one, or remove set_up."),
    ),
}

KEYS_BY_KIND = {"material": MATERIAL_KEYS, "unit": UNIT_KEYS}
PRICES = tuple(key for key, facts in (MATERIAL_KEYS | UNIT_KEYS).items() if facts.is_price)
LOT_KEYS = tuple(key for key, facts in UNIT_KEYS.items() if facts.makes_lots)
