"""A state file gives the plant's present stock, open orders and observed data.

Unlike `observe`, which takes what is missing from the network, the reader insists on a complete
state, so that a forgotten tank is not silently planned with the case's initial stock.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lpkit.files import PathLike
from netmodel.core.calendar import as_date
from netmodel.core.errors import Faults, InputError, join_names, within
from netmodel.dynamics.operation import observe
from netmodel.io.documents import check_format, read_document
from netmodel.network.network import Network
from netmodel.network.state import State
from netmodel.tables.stock import read_stock

FORMAT = 1  # the newest version of the file format
_SECTIONS = ("stock", "stock_table", "in_progress", "receipts", "now", "lines")  # hold tables
_KEYS = ("format", "period", "date", *_SECTIONS)


def read_state(network: Network, path: PathLike) -> State:
    """Read the state of a plant from a JSON or TOML file.

    The keys `period`, `stock`, `in_progress`, `receipts`, `now` and `lines` are as in `observe`.
    If the case has a `start`, a `date` may stand for the `period`. The file must name every
    material that can be stored or backordered, every unit with a lead time and every Markov chain.
    Stock may also come from a CSV file or workbook, which the key `stock_table` describes.

    Args:
        network: The network that the state belongs to.
        path: The state file. The path of a stock table is relative to its folder.

    Returns:
        The state. Its `notes` say what was assumed while it was read.

    Raises:
        InputError: The file has faults, or a name is unknown or missing.
    """
    document = read_document(path)
    with within(path):
        sections = _read_sections(document)
        stock = sections["stock"]
        in_progress = sections["in_progress"]
        now = _flatten(sections["now"])
        notes: list[str] = []
        has_stock_table = "stock_table" in document
        if has_stock_table:
            folder = Path(path).parent
            stock, notes = _merge_stock_table(network, stock, sections["stock_table"], folder)
        _require_complete(network, stock, in_progress, now, has_stock_table)
        # A run has not arrived unless the file says so. The usual default, the mean, would let a
        # fraction of it arrive and be used.
        no_arrivals = {name: 0 for name in network.uncertain if name.startswith("arrival_")}
        state = observe(
            network,
            _present_period(network, document),
            stock,
            in_progress,
            no_arrivals | now,
            sections["receipts"],
            sections["lines"],
        )
    unstated = [line for line in network.lines.units if line not in sections["lines"]]
    if unstated:
        notes.append(
            f"The state does not say what {join_names(unstated)} is set up for, so that is as in "
            "the case. Name the unit under 'lines'."
        )
    return replace(state, notes=(*notes, *state.notes))


def _read_sections(document: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Check the document's top level, and return its tables by key. An absent one is empty."""
    faults = Faults()
    faults.check_keys(document, _KEYS)
    check_format(document, FORMAT, faults)
    if ("period" in document) == ("date" in document):
        faults.add("it must state the 'period', counted from 0 as in the case, or else the 'date'.")
    sections = {key: document.get(key, {}) for key in _SECTIONS}
    for key, section in sections.items():
        if not isinstance(section, dict):
            faults.add(f"{key}: expected a table of names and values, not {section!r}.")
    faults.raise_if_any()
    return sections


def _present_period(network: Network, document: Mapping[str, Any]) -> Any:
    if "period" in document:
        return document["period"]
    with within("date"):
        date = as_date(document["date"])
        period = network.calendar.period_of(date)
        if period < 0:
            raise InputError(
                f"{date} is before the case's start, {network.calendar.start}. Correct one of them."
            )
    return period


def _merge_stock_table(
    network: Network, stock: dict[str, Any], settings: Mapping[str, Any], folder: Path
) -> tuple[dict[str, Any], list[str]]:
    """Return `stock` together with the amounts in the stock table, and notes on that table."""
    with within("stock_table"):
        from_table, notes = read_stock(network.materials, settings, folder)
    duplicates = sorted(from_table.keys() & stock.keys())
    if duplicates:
        raise InputError(f"{duplicates[0]!r} is both under stock and in the table. Remove one.")
    merged = stock | from_table
    absent = [name for name in _materials_with_stock(network) if name not in merged]
    if from_table and absent:
        merged |= dict.fromkeys(absent, 0)
        notes.append(
            f"The stock_table has no row for {join_names(absent)}, so the stock counts "
            "as 0. If it goes by another code there, say so under 'items'."
        )
    return merged, notes


def _require_complete(
    network: Network,
    stock: Mapping[str, Any],
    in_progress: Mapping[str, Any],
    now: Mapping[str, Any],
    has_stock_table: bool,
) -> None:
    """Refuse a state with unknown names, or without a name that the network requires."""
    faults = Faults()

    def check(
        key: str, section: Mapping[str, Any], required: Sequence[str], known: Collection[str]
    ) -> None:
        faults.check_keys(section, known, key)
        missing = [repr(name) for name in required if name not in section]
        if missing:
            problem = (
                f"{key}: it lacks {join_names(missing)}. Give each its value, even if that is 0."
            )
            if key == "stock" and has_stock_table:
                problem += " No row of the stock_table has its name or code."
            faults.add(problem)

    units_with_lead_time = [network.units[i] for i in np.flatnonzero(network.lead_time)]
    markov_chains = [
        name for name, distribution in network.uncertain.items() if distribution.kind == "markov"
    ]
    check("stock", stock, _materials_with_stock(network), network.materials)
    check("in_progress", in_progress, units_with_lead_time, network.units)
    check("now", now, markov_chains, network.quantity_names)
    faults.raise_if_any()


def _materials_with_stock(network: Network) -> list[str]:
    """Return the materials whose net stock can be nonzero: those stored or backordered."""
    return [network.materials[i] for i in np.flatnonzero(network.storable | network.backordered)]


def _flatten(now: Mapping[str, Any]) -> dict[str, Any]:
    """Restore dotted names, since TOML reads an unquoted `demand.glycol` as a nested table."""
    nested = {
        f"{kind}.{name}": value
        for kind, table in now.items()
        if isinstance(table, dict)
        for name, value in table.items()
    }
    return nested | {name: value for name, value in now.items() if not isinstance(value, dict)}
