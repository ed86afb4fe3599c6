"""Today's stock, orders and data, from a file that must leave nothing out."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lpkit.files import PathLike
from netmodel.documents import check_format, read_document
from netmodel.errors import InputError, Problems, listed, one_of, suggest, within
from netmodel.network import Network
from netmodel.operation import observe
from netmodel.state import State
from netmodel.tables.cells import clean, fold, text_of
from netmodel.tables.numbers import read_numbers
from netmodel.tables.table import read_table
from netmodel.tables.totals import is_called_total

FORMAT = 1
_TABLE_KEYS = ("file", "names", "column", "others", "sheet", "decimal", "encoding")


def read_state(network: Network, path: PathLike) -> State:
    """Read a JSON or TOML state file: `format`, `period`, `stock`, `in_progress` and `now`.

    They are as `observe` takes them, but every tank, every unit with a lead time and every Markov
    chain must be named. Stock may also come from the table that `stock_table` describes.

    Raises:
        InputError: The file has faults, or a name is unknown or missing.
    """
    with within(path):
        document, problems = read_document(Path(path)), Problems()
        problems.check_keys(
            document, ("format", "period", "stock", "stock_table", "in_progress", "now")
        )
        check_format(document, FORMAT, problems)
        if "period" not in document:
            problems.add("it must state the 'period', counted from 0 as in the case.")
        parts = {
            key: document.get(key, {}) for key in ("stock", "in_progress", "now", "stock_table")
        }
        for key in (key for key, part in parts.items() if not isinstance(part, dict)):
            problems.add(f"{key}: expected a table of names and values, not {parts[key]!r}.")
        problems.stop()
        stock, now = parts["stock"], _flat(parts["now"])
        if "stock_table" in document:
            with within("stock_table"):
                counted = _stock_from(network, parts["stock_table"], Path(path).parent)
            if twice := sorted(counted.keys() & stock.keys()):
                raise InputError(f"{twice[0]!r} is both under stock and in the table. Remove one.")
            stock = stock | counted
        for key, given, needed, known in (
            (
                "stock",
                stock,
                _named(network.materials, network.storable | network.backordered),
                network.materials,
            ),
            (
                "in_progress",
                parts["in_progress"],
                _named(network.units, network.lead_time),
                network.units,
            ),
            (
                "now",
                now,
                [n for n, law in network.uncertain.items() if law.kind == "markov"],
                network.quantity_names,
            ),
        ):
            problems.check_keys(given, known, key)
            if missing := [repr(name) for name in needed if name not in given]:
                problems.add(
                    f"{key}: it lacks {listed(missing)}. Give each its value, even if that is 0."
                )
        problems.stop()
        return observe(network, document["period"], stock, parts["in_progress"], now)


def _named(names: tuple[str, ...], mask: Any) -> list[str]:
    return [names[i] for i in np.flatnonzero(mask)]


def _flat(now: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted `demand.glycol` as a table within a table."""
    nested = {
        f"{kind}.{name}": value
        for kind, own in now.items()
        if isinstance(own, dict)
        for name, value in own.items()
    }
    return nested | {name: value for name, value in now.items() if not isinstance(value, dict)}


def _stock_from(network: Network, settings: Mapping[str, Any], folder: Path) -> dict[str, float]:
    """Rows of one material, such as its batches or storage places, are added up."""
    problems = Problems()
    problems.check_keys(settings, _TABLE_KEYS)
    for key in _TABLE_KEYS:
        if not isinstance(settings.get(key, None if key in _TABLE_KEYS[:3] else ""), str):
            problems.add(
                f"it needs {key!r} as text: a 'file', its column of 'names', and the 'column' of "
                "amounts."
            )
    problems.stop()
    ignores = one_of(settings.get("others", "error"), "others", ("error", "ignore")) == "ignore"
    file, titles = folder / settings["file"], (settings["names"], settings["column"])
    table = read_table(file, titles, (), settings.get("encoding"), settings.get("sheet"))
    with within(file):
        names, amounts = map(table.require, titles)
        cells = [text_of(clean(cell)) for cell in table.columns[names].raw]
        folded = {fold(name): name for name in network.materials}
        folded = folded if len(folded) == len(network.materials) else {}
        exact = set(network.materials)
        found = [cell if cell in exact else folded.get(fold(cell)) for cell in cells]
        is_total = is_called_total(table, np.arange(len(cells)))
        for row, cell in enumerate(cells):
            if not (found[row] or is_total[row] or (ignores and cell)):
                fault = (
                    f"{cell!r} is no material of the case. {suggest(cell, network.materials)} To "
                    'pass over such rows, set others = "ignore".'
                )
                problems.add(
                    f"{table.place(row, names)}: "
                    f"{fault if cell else 'the name is empty. Fill it in.'}"
                )
        kept = [
            row
            for row, name in enumerate(found)
            if name and not (is_total[row] and found.count(name) > 1)
        ]
        own, stock = table.take(np.array(kept, np.intp)), dict[str, float]()
        for place, amount in enumerate(
            read_numbers(own, amounts, settings.get("decimal")).tolist()
        ):
            if np.isnan(amount):
                problems.add(f"{own.place(place, amounts)}: the cell is empty. Fill it in.")
            name = str(found[kept[place]])
            stock[name] = stock.get(name, 0.0) + amount
        problems.stop()
    return stock
