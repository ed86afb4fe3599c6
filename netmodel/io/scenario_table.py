"""Scenarios and realisations from a table, or from the end of a history."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, suggest, whole_number, within
from netmodel.dynamics.operation import present_data
from netmodel.network.network import Network
from netmodel.network.state import State
from netmodel.scenarios.scenarios import Scenarios, Seed, mean_scenario, sample
from netmodel.tables.cells import Table, clean, fold, text_of
from netmodel.tables.numbers import read_numbers
from netmodel.tables.table import read_table
from netmodel.tables.totals import is_called_total

_KEYS = ("scenario", "period", "probability")


def read_scenarios(
    network: Network,
    path: PathLike,
    *,
    state: State | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Scenarios:
    """Read a CSV or xlsx table of scenarios or realisations.

    Its columns are `scenario`, `period`, optionally `probability`, and quantities such as
    `demand.m3`. Periods count from the present; if 0 is left out, it comes from the state.
    `decimal`, `encoding` and `sheet` are needed only where the file leaves them open.

    Raises:
        InputError: The table has faults; it lists them by row and column.
    """
    state = state or network.state
    table = read_table(path, _KEYS[:2], _titles(network), encoding, sheet)
    with within(path):
        foot = np.arange(len(table.rows))[-3:]
        leads = [text_of(table.columns[0][row]) for row in range(len(table.rows))]
        totals = [row for row in foot[is_called_total(table, foot)] if leads.count(leads[row]) == 1]
        if totals and len(table.rows) > len(totals):
            table = table.take(np.setdiff1d(np.arange(len(table.rows)), totals))
        columns = _read_columns(network, table, decimal)
        period, chance = columns.pop("period"), columns.pop("probability", None)
        labels, scenario = _scenario_numbers(table)
        rows = _grid(table, labels, scenario, period)
        values = np.array([cells[rows] for cells in columns.values()]).reshape(-1, *rows.shape)
        probability = np.full(len(labels), 1 / len(labels))
        if chance is not None:
            probability = _probabilities(chance[rows], labels)
    assumed: tuple[str, ...] = ()
    if period.min() > 0:
        data = present_data(network, state)
        usual: dict[str, float] = {}
        for unit, own in network.deliveries.items():
            usual |= {f"lead_time.{unit}": own.likeliest(), f"yield_factor.{unit}": own.mean_yield}
        present = [
            usual.get(name) or data[name.partition(".")[0]][network.index[name.partition(".")[2]]]
            for name in columns
        ]
        values = np.insert(values, 0, np.reshape(present, (-1, 1)), axis=1)
        assumed = mean_scenario(network, 1, state=state).assumed
    paths = dict(zip(columns, values, strict=True))
    for unit, delivery in network.deliveries.items():
        starts = (paths.pop(f"{kind}.{unit}", None) for kind in ("lead_time", "yield_factor"))
        for name, seen in delivery.from_starts(unit, *starts).items():
            paths[name], seen[0] = seen, state.observed.get(name, seen[0])
    values = np.array(list(paths.values())).reshape(-1, *values.shape[1:])
    return Scenarios(tuple(paths), values, probability, state.period, assumed=assumed)


def _titles(network: Network, quantities: Collection[str] | None = None) -> list[str]:
    """The columns for these quantities. Arrivals are given by the run that they belong to."""
    names = network.quantity_names if quantities is None else quantities
    return list(
        dict.fromkeys(
            re.sub(r"^arrival_\d+", "lead_time", re.sub(r"^yield_\d+", "yield_factor", name))
            for name in names
        )
    )


def _read_columns(network: Network, table: Table, decimal: str | None) -> dict[str, Floats]:
    known = [*_KEYS, *_titles(network)]
    exact = {name for name in known if name in table.header}
    folded = {fold(title) for title in table.header if title not in exact}
    names = [name for name in known if name in exact or fold(name) in folded]
    found, faults, columns = {table.require(name): name for name in names}, Faults(), {}
    for column, title in enumerate(table.header):
        # Remarks and a nameless row counter are passed over; other numbers may be meant to count.
        has_numbers = any(
            re.fullmatch(r"[\W\de]*\d\W*", str(cell)) for cell in table.columns[column].distinct
        )
        if column not in found and has_numbers and (title or column):
            faults.add(f"unknown column {title!r}. {suggest(title, known)}")
    faults.found += [
        f"there is no column {name!r}, which is uncertain in the case. Add it."
        for name in _titles(network, network.uncertain)
        if name not in names
    ]
    for column, name in found.items():
        if name == "scenario":
            continue
        with faults.at():
            values = columns[name] = read_numbers(table, column, decimal)
            conditions = {
                "the cell is empty. Fill it in.": np.isnan(values),
                "it must not be negative.": values < 0,
                "it must be finite.": np.isinf(values)
                & (not name.startswith(("supply.", "capacity."))),
                "its law has no such lead time.": name.startswith("lead_time.")
                and (values >= 0)
                & ~np.isin(values, network.deliveries[name.partition(".")[2]].ages),
                "it must be a whole number.": (name == "period") & (np.floor(values) < values),
            }
            for text, rows in conditions.items():
                faults.found += [
                    f"{table.place(int(r), column)}: {text}" for r in np.flatnonzero(rows)
                ]
    faults.raise_if_any()
    return {name: columns[name] for name in names if name in columns}


def _scenario_numbers(table: Table) -> tuple[list[str], Ints]:
    """The labels in an order that does not depend on that of the rows, and each row's number."""
    column = table.require("scenario")
    cells = [fold(text_of(clean(cell))) for cell in table.columns[column].raw]
    if "" in cells:
        raise InputError(f"{table.place(cells.index(''), column)}: the cell is empty. Fill it in.")
    labels = sorted(set(cells), key=lambda label: (len(label), label))
    numbers = {label: number for number, label in enumerate(labels)}
    return labels, np.array([numbers[cell] for cell in cells])


def _grid(table: Table, labels: list[str], scenario: Ints, period: Floats) -> Ints:
    """The row that holds each period and scenario."""
    periods, step = np.unique(period, return_inverse=True)
    if (gap := periods != np.arange(len(periods)) + min(periods[0], 1)).any():
        absent = int(np.argmax(gap) + min(periods[0], 1))
        raise InputError(
            f"no row has period {absent}. Number the periods 0 (or 1), 1, 2 and so on."
        )
    key = scenario * len(periods) + step
    order = np.argsort(key, kind="stable")
    faults = Faults()
    for row in order[1:][np.diff(key[order]) == 0]:
        faults.add(
            f"row {table.rows[row]} repeats scenario {labels[scenario[row]]}, "
            f"period {period[row]:g}. Remove one of the two."
        )
    for short in np.flatnonzero(np.bincount(np.unique(key) // len(periods)) < len(periods))[:50]:
        lacking = np.setdiff1d(periods, period[scenario == short])[0]
        faults.add(f"scenario {labels[short]} has no row for period {lacking:g}. Add it.")
    faults.raise_if_any()
    return order.reshape(len(labels), len(periods)).T


def _probabilities(given: Floats, labels: list[str]) -> Floats:
    if (differs := (given != given[0]).any(axis=0)).any():
        raise InputError(
            f"scenario {labels[np.argmax(differs)]} must have one probability in all its rows."
        )
    if abs((total := given[0].sum()) - 1) > 1e-6:
        raise InputError(f"the scenarios' probabilities sum to {total:.8g}, but must sum to 1.")
    return np.asarray(given[0] / total)


def replay(network: Network, since: Any, length: int | None = None, *, seed: Seed = 0) -> Scenarios:
    """The network's histories from a date on, as realisations for a back-test.

    Study them on `network.before(since)`. With `length`, they are cut into consecutive runs
    that each start at the same place in the season. Quantities without a history are drawn.

    Raises:
        InputError: There is no history, or too few rows follow the date.
    """
    histories = network.histories
    if not histories:
        raise InputError("the network has no history to replay. Give the futures in a table.")
    tails = []
    for history in histories.values():
        series = history.series
        first = series.step_of(since)
        if not np.array_equal(series.steps[series.steps >= first], np.arange(first, series.end)):
            raise InputError(f"{series.origin} has skipped rows after {since}; fill them in.")
        tails.append(series.values[series.steps >= first])
    rows = min(map(len, tails))
    length = max(rows, 1) if length is None else whole_number(length, "length", 1)
    if rows < length:
        raise InputError(f"the history has {rows} rows from {since} on: too few. Start earlier.")
    season = int(np.lcm.reduce([history.season for history in histories.values()]))
    starts = np.arange(0, rows - length + 1, -(-length // season) * season)
    futures = sample(
        network, len(starts), length, seed=seed, method="monte-carlo", draw_present=True
    )
    for name, tail in zip(histories, tails, strict=True):
        futures.values[futures.quantities.index(name)] = tail[np.arange(length)[:, None] + starts]
    return replace(futures, sampled=False)
