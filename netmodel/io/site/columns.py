"""The tables of a site and their columns. The reader, the template and the manual go by this."""

from __future__ import annotations

from typing import Literal, NamedTuple


class SiteColumn(NamedTuple):
    """One column of a site's table.

    Attributes:
        holds: What its cells are. An amount is a number that is not negative, and a "cell" is
            interpreted by the table's own reader.
        meaning: What it says, for the template and the manual.
        is_required: Whether the table must have it, filled in on every row.
    """

    holds: Literal["text", "amount", "number", "cell"]
    meaning: str
    is_required: bool = False


def _key(meaning: str) -> SiteColumn:
    return SiteColumn("text", meaning, is_required=True)


def _amount(meaning: str, is_required: bool = False) -> SiteColumn:
    return SiteColumn("amount", meaning, is_required)


_ITEM = _key("The item's code.")
_LINE = _key("The line's name.")
_UNIT = SiteColumn("text", "The unit of measure. It must be the item's own.")

TABLES: dict[str, dict[str, SiteColumn]] = {
    "settings": {
        "setting": _key(
            "format (1), name, start (the first day of the plan), period (day, week or month), "
            "currency, "
            "holding_rate (a year, as a share of the price), decimal, date_order, or a default "
            "such as fill_rate or periods."
        ),
        "value": SiteColumn("cell", "Its value.", is_required=True),
    },
    "items": {
        "item": _key("The item's code. It is text, so 0047 is not 47."),
        "unit": SiteColumn("text", "The unit of measure of all its quantities, such as t."),
        "price": _amount("What one unit costs to buy, or is worth in stock if it is made."),
        "holding_cost": _amount(
            "The cost of holding one unit for a period. It replaces holding_rate times price."
        ),
        "lead_days": _amount("The days from ordering it, or starting a run, until it can be used."),
        "min_order": _amount("The smallest order or run."),
        "multiple": _amount("An order or run is a whole multiple of this."),
        "order_cost": _amount("The fixed cost of an order or run."),
        "min_stock": _amount(
            "Stock that is never drawn, such as a tank's heel. It is no safety stock."
        ),
        "max_stock": _amount("The most that can be stored."),
        "fill_rate": _amount("The share of demand to serve on time, such as 0.98."),
        "backorder_cost": _amount("The cost of owing one unit for a period."),
        "lost_sale_cost": _amount(
            "The cost of losing the sale of one unit, if customers do not wait."
        ),
        "disposal_cost": _amount(
            "The cost of throwing one unit away. Without it, none may be, unless the item has "
            "shelf_days. The cost is then 0."
        ),
        "shelf_days": _amount("The days for which it keeps."),
        "min": _amount("Today's reorder point, for comparison."),
        "max": _amount("Today's order-up-to level, for comparison."),
        "priority": _amount(
            "Under today's min and max, the item with the lowest number gets a line or a "
            "component first."
        ),
    },
    "suppliers": {
        "item": _key("An item that can also be bought here, besides its usual source."),
        "supplier": _key("The supplier's name."),
        "price": _amount("What one unit costs from this supplier.", is_required=True),
        "lead_days": _amount("The days from ordering until it can be used.", is_required=True),
        "min_order": _amount("The smallest order."),
        "multiple": _amount("An order is a whole multiple of this."),
        "order_cost": _amount("The fixed cost of an order."),
    },
    "bom": {
        "parent": _key("The item that is made. A blank repeats the one above."),
        "component": _key("An item that goes into it."),
        "quantity": SiteColumn(
            "number", "How much of the component is used. It is negative for a co-product.", True
        ),
        "per": _amount("The quantity of the parent for which that is stated. The default is 1."),
        "unit": _UNIT,
    },
    "routings": {
        "item": _key("The item that is made. Several rows for one item are alternatives."),
        "line": _key("The line that makes it."),
        "rate": _amount("The units made in an hour.", is_required=True),
        "setup_hours": _amount("The hours that it takes to set the line up for this item."),
        "setup_cost": _amount("The cost of that set-up."),
        "min_run": _amount("The smallest run."),
        "batch": _amount("A run is a whole multiple of this."),
        "cost": _amount("The cost of making one unit, without its components."),
    },
    "lines": {
        "line": _LINE,
        "hours": _amount("The hours that it works in a day.", is_required=True),
        "days": _amount("The days that it works in a week, from Monday on. The default is 7."),
        "set_up_for": SiteColumn("text", "The item for which it is set up at the start."),
    },
    "changeovers": {
        "line": _LINE,
        "from": _key("The item that the line is set up for."),
        "to": _key("The item that it makes next."),
        "hours": _amount("The hours of this changeover. They replace the routing's setup_hours."),
        "cost": _amount("Its cost, which replaces the routing's setup_cost."),
    },
    "orders": {
        "date": SiteColumn("cell", "The day for which a customer wanted it.", is_required=True),
        "item": _ITEM,
        "quantity": SiteColumn("cell", "The quantity ordered.", is_required=True),
        "unit": _UNIT,
    },
    "forecast": {
        "item": _key("The item's code. A column for each month or week may follow it."),
        "date": SiteColumn("cell", "The month, week or day, if they have no columns of their own."),
        "quantity": SiteColumn("cell", "The demand expected then."),
        "unit": _UNIT,
    },
    "stock": {
        "item": _key("The item's code. Several rows for one item are added up."),
        "quantity": SiteColumn(
            "number", "The stock at the start. It is negative for a backlog.", is_required=True
        ),
        "unit": _UNIT,
    },
    "receipts": {
        "item": _ITEM,
        "quantity": _amount("The quantity that is on order, or being made.", is_required=True),
        "due": SiteColumn("cell", "The day on which it arrives.", is_required=True),
        "unit": _UNIT,
    },
    "downtime": {
        "line": _LINE,
        "from": SiteColumn("cell", "The first day on which it stands still.", is_required=True),
        "to": SiteColumn("cell", "The last such day.", is_required=True),
    },
}
