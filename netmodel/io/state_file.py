"""Today's stock, orders and data, from a file that must leave nothing out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, join_names, within
from netmodel.dynamics.operation import observe
from netmodel.io.documents import check_format, read_document
from netmodel.network.network import Network
from netmodel.network.state import State
from netmodel.tables.stock import read_stock

FORMAT = 1


def read_state(network: Network, path: PathLike) -> State:
    """Read a JSON or TOML state file.

    Its `period`, `stock`, `in_progress`, `receipts` and `now` are as `observe` takes them, but
    every tank, every unit with a lead time and every Markov chain must be named. Stock may also
    come from the table that `stock_table` describes.

    Raises:
        InputError: The file has faults, or a name is unknown or missing.
    """
    document, faults = read_document(path), Faults()
    with within(path):
        faults.check_keys(
            document, ("format", "period", "stock", "stock_table", "in_progress", "receipts", "now")
        )
        check_format(document, FORMAT, faults)
        if "period" not in document:
            faults.add("it must state the 'period', counted from 0 as in the case.")
        parts = {
            key: document.get(key, {})
            for key in ("stock", "in_progress", "receipts", "now", "stock_table")
        }
        for key in (key for key, part in parts.items() if not isinstance(part, dict)):
            faults.add(f"{key}: expected a table of names and values, not {parts[key]!r}.")
        faults.raise_if_any()
        stock, now = parts["stock"], _flat(parts["now"])
        notes: list[str] = []
        if "stock_table" in document:
            with within("stock_table"):
                counted, notes = read_stock(
                    network.materials, parts["stock_table"], Path(path).parent
                )
            if twice := sorted(counted.keys() & stock.keys()):
                raise InputError(f"{twice[0]!r} is both under stock and in the table. Remove one.")
            stock = stock | counted
            tanks = _named(network.materials, network.storable | network.backordered)
            if counted and (absent := [name for name in tanks if name not in stock]):
                stock |= dict.fromkeys(absent, 0)
                notes.append(
                    f"The stock_table has no row for {join_names(absent)}, so the stock counts "
                    "as 0. If it goes by another code there, say so under 'items'."
                )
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
                [
                    n
                    for n, distribution in network.uncertain.items()
                    if distribution.kind == "markov"
                ],
                network.quantity_names,
            ),
        ):
            faults.check_keys(given, known, key)
            if missing := [repr(name) for name in needed if name not in given]:
                faults.add(
                    f"{key}: it lacks {join_names(missing)}. Give each its value, "
                    "even if that is 0."
                    + " No row of the stock_table has its name or code."
                    * (key == "stock" and "stock_table" in document)
                )
        faults.raise_if_any()
        # Half a ship never arrives, and nothing may be made from one that has not.
        now = {name: 0 for name in network.uncertain if name.startswith("arrival_")} | now
        state = observe(
            network, document["period"], stock, parts["in_progress"], now, parts["receipts"]
        )
    return replace(state, notes=(*notes, *state.notes))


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
