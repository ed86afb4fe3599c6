"""Scenarios and realisations are read here from a table, or replayed from a history.

A scenario table has one row for each scenario and period, and one column for each quantity. It
gives lead times and yields by the period in which a run starts. They are converted to the
`arrival_` and `yield_` quantities of `netmodel.network.arrivals`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from lpkit.files import PathLike
from netmodel.core.cycles import whole_cycles
from netmodel.core.errors import Faults, InputError, suggest, whole_number, within
from netmodel.core.limits import PROBABILITY_TOLERANCE
from netmodel.dynamics.operation import present_data
from netmodel.network.network import Network
from netmodel.network.state import State
from netmodel.scenarios.scenarios import Scenarios, Seed, mean_scenario, sample
from netmodel.tables.cells import Table, clean, fold, text_of
from netmodel.tables.numbers import read_numbers
from netmodel.tables.series import Series
from netmodel.tables.table import read_table
from netmodel.tables.totals import is_called_total

_REQUIRED_COLUMNS = ("scenario", "period")
_FOOTER_ROWS = 3  # at the end of a table, that are searched for totals
_MAX_INCOMPLETE_REPORTED = 50  # scenarios with missing rows that one error names
_NUMBER_PATTERN = r"[\W\de]*\d\W*"  # digits among signs, separators and an exponent


def read_scenarios(
    network: Network,
    path: PathLike,
    *,
    state: State | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Scenarios:
    """Read scenarios or realisations from a CSV file or workbook.

    The table has the columns `scenario`, `period` and optionally `probability`, and a column such
    as `demand.m3` for at least each uncertain quantity. Periods count from the present, which is
    period 0. If the table starts at period 1, the present is taken from the state.

    Args:
        network: The network that the scenarios are for.
        path: The file to read.
        state: The state that the scenarios continue from. The default is the network's.
        decimal: The decimal mark, if it cannot be inferred from the file.
        encoding: The text encoding, if it cannot be inferred from the file.
        sheet: The workbook's sheet, if it cannot be inferred from the file.

    Returns:
        The scenarios, which are equally likely unless the table gives probabilities. They are
        sorted by label, with shorter labels first.

    Raises:
        InputError: The table has faults. The error lists them by row and column.
    """
    state = state or network.state
    titles = _column_titles(network.quantity_names)
    table = read_table(path, _REQUIRED_COLUMNS, titles, encoding, sheet)
    with within(path):
        table = _without_totals(table)
        columns = _read_columns(network, table, decimal)
        period = columns.pop("period")
        row_probability = columns.pop("probability", None)
        labels, scenario = _number_scenarios(table)
        rows = _row_grid(table, labels, scenario, period)
        values = np.array([cells[rows] for cells in columns.values()]).reshape(-1, *rows.shape)
        if row_probability is None:
            probability = np.full(len(labels), 1 / len(labels))
        else:
            probability = _scenario_probabilities(row_probability[rows], labels)
    assumed: tuple[str, ...] = ()
    if period.min() > 0:
        present = _present_values(network, state, columns)
        values = np.insert(values, 0, np.reshape(present, (-1, 1)), axis=1)
        assumed = mean_scenario(network, 1, state=state).assumed
    paths = dict(zip(columns, values, strict=True))
    _convert_to_arrivals(network, state, paths)
    values = np.array(list(paths.values())).reshape(-1, *values.shape[1:])
    return Scenarios(tuple(paths), values, probability, state.period, assumed=assumed)


def _column_titles(quantities: Iterable[str]) -> list[str]:
    """Return the titles of the columns that give these quantities.

    All the `arrival_` quantities of a unit share its `lead_time` column, and all its `yield_`
    quantities share its `yield_factor` column.
    """
    titles = (
        re.sub(r"^arrival_\d+", "lead_time", re.sub(r"^yield_\d+", "yield_factor", name))
        for name in quantities
    )
    return list(dict.fromkeys(titles))


def _without_totals(table: Table) -> Table:
    """Return the table without the rows of totals at its end."""
    all_rows = np.arange(len(table.rows))
    footer = all_rows[-_FOOTER_ROWS:]
    first_cells = [text_of(table.columns[0][row]) for row in range(len(table.rows))]
    # A label that other rows share is the name of a scenario, even if it reads like a total.
    totals = [
        row
        for row in footer[is_called_total(table, footer)]
        if first_cells.count(first_cells[row]) == 1
    ]
    if totals and len(table.rows) > len(totals):
        return table.take(np.setdiff1d(all_rows, totals))
    return table


def _read_columns(network: Network, table: Table, decimal: str | None) -> dict[str, Floats]:
    """Return the numbers in every column but `scenario` by name, and refuse faulty columns."""
    known = [*_REQUIRED_COLUMNS, "probability", *_column_titles(network.quantity_names)]
    exact_titles = {name for name in known if name in table.header}
    folded_titles = {fold(title) for title in table.header if title not in exact_titles}
    names = [name for name in known if name in exact_titles or fold(name) in folded_titles]
    name_by_column = {table.require(name): name for name in names}

    faults = Faults()
    for column, title in enumerate(table.header):
        # Remarks and an untitled row counter are ignored. Other numbers may be meant as data.
        is_row_counter = column == 0 and not title
        if column not in name_by_column and not is_row_counter and _has_numbers(table, column):
            faults.add(f"unknown column {title!r}. {suggest(title, known)}")
    for name in _column_titles(network.uncertain):
        if name not in names:
            faults.add(f"there is no column {name!r}, which is uncertain in the case. Add it.")

    columns = {}
    for column, name in name_by_column.items():
        if name == "scenario":
            continue
        with faults.at():
            columns[name] = read_numbers(table, column, decimal)
            for problem, is_faulty in _faulty_cells(network, name, columns[name]).items():
                for row in np.flatnonzero(is_faulty):
                    faults.add(f"{table.place(int(row), column)}: {problem}")
    faults.raise_if_any()
    return {name: columns[name] for name in names if name in columns}


def _has_numbers(table: Table, column: int) -> bool:
    return any(re.fullmatch(_NUMBER_PATTERN, str(cell)) for cell in table.columns[column].distinct)


def _faulty_cells(network: Network, name: str, values: Floats) -> dict[str, Bools]:
    """Return, for each message that applies to the column `name`, a mask of the rows at fault."""
    masks = {
        "the cell is empty. Fill it in.": np.isnan(values),
        "it must not be negative.": values < 0,
    }
    if not name.startswith(("supply.", "capacity.")):
        masks["it must be finite."] = np.isinf(values)
    if name.startswith("lead_time."):
        lead_times = network.deliveries[name.partition(".")[2]].ages
        masks["its distribution has no such lead time."] = (values >= 0) & ~np.isin(
            values, lead_times
        )
    if name == "period":
        masks["it must be a whole number."] = np.floor(values) < values
    return masks


def _number_scenarios(table: Table) -> tuple[list[str], Ints]:
    """Return the sorted scenario labels, and each row's index into them."""
    column = table.require("scenario")
    cells = [fold(text_of(clean(cell))) for cell in table.columns[column].raw]
    if "" in cells:
        raise InputError(f"{table.place(cells.index(''), column)}: the cell is empty. Fill it in.")
    labels = sorted(set(cells), key=lambda label: (len(label), label))  # "9" comes before "10"
    numbers = {label: number for number, label in enumerate(labels)}
    return labels, np.array([numbers[cell] for cell in cells])


def _row_grid(table: Table, labels: list[str], scenario: Ints, period: Floats) -> Ints:
    """Return the table's row indices by period and scenario, and refuse missing or repeated rows.

    `scenario` and `period` give each row's index into `labels` and its period.
    """
    periods, step = np.unique(period, return_inverse=True)
    expected_periods = np.arange(len(periods)) + min(periods[0], 1)
    is_unexpected = periods != expected_periods
    if is_unexpected.any():
        absent = int(expected_periods[np.argmax(is_unexpected)])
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
    period_counts = np.bincount(np.unique(key) // len(periods))  # by scenario
    for incomplete in np.flatnonzero(period_counts < len(periods))[:_MAX_INCOMPLETE_REPORTED]:
        missing = np.setdiff1d(periods, period[scenario == incomplete])[0]
        faults.add(f"scenario {labels[incomplete]} has no row for period {missing:g}. Add it.")
    faults.raise_if_any()
    return order.reshape(len(labels), len(periods)).T


def _scenario_probabilities(cells: Floats, labels: list[str]) -> Floats:
    """Return each scenario's probability, from the column's cells by period and scenario."""
    differs = (cells != cells[0]).any(axis=0)
    if differs.any():
        raise InputError(
            f"scenario {labels[np.argmax(differs)]} must have one probability in all its rows."
        )
    total = cells[0].sum()
    if abs(total - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"the scenarios' probabilities sum to {total:.8g}, but must sum to 1.")
    return np.asarray(cells[0] / total)


def _present_values(network: Network, state: State, titles: Iterable[str]) -> list[float]:
    """Return the value in period 0 of each column, for a table that starts at period 1.

    A run that starts now gets its most likely lead time and its mean yield.
    """
    data = present_data(network, state)
    run_defaults: dict[str, float] = {}
    for unit, delivery in network.deliveries.items():
        run_defaults[f"lead_time.{unit}"] = delivery.most_likely_lead_time()
        run_defaults[f"yield_factor.{unit}"] = delivery.mean_yield
    values = []
    for title in titles:
        kind, _, node = title.partition(".")
        values.append(run_defaults.get(title) or data[kind][network.index[node]])
    return values


def _convert_to_arrivals(network: Network, state: State, paths: dict[str, Floats]) -> None:
    """Replace the lead times and yield factors in `paths` by `arrival_` and `yield_` quantities."""
    for unit, delivery in network.deliveries.items():
        lead_times = paths.pop(f"lead_time.{unit}", None)
        yields = paths.pop(f"yield_factor.{unit}", None)
        for name, values in delivery.arrival_paths(unit, lead_times, yields).items():
            values[0] = state.observed.get(name, values[0])
            paths[name] = values


def replay(network: Network, since: Any, length: int | None = None, *, seed: Seed = 0) -> Scenarios:
    """Return the network's histories from a date on, as realisations for a back-test.

    Study them on `network.before(since)`, which knows only the earlier rows. Uncertain quantities
    without a history are sampled.

    Args:
        network: A network in which at least one quantity has a history.
        since: The date from which to replay, or a number if the history's rows are numbered.
        length: The number of periods in each realisation. The rows are cut into consecutive
            realisations that all start at the same position in the season. By default, all the
            rows form one realisation.
        seed: The random seed for the quantities without a history.

    Returns:
        The realisations, as equally likely scenarios.

    Raises:
        InputError: There is no history, the date or length is invalid, or the rows from the date
            on are too few or have gaps.
    """
    histories = network.histories
    if not histories:
        raise InputError("the network has no history to replay. Give the scenarios in a table.")
    recent = {name: _values_since(history.series, since) for name, history in histories.items()}
    row_count = min(map(len, recent.values()))
    length = max(row_count, 1) if length is None else whole_number(length, "length", 1)
    if row_count < length:
        raise InputError(
            f"the history has {row_count} rows from {since} on: too few. Start earlier."
        )
    season = int(np.lcm.reduce([history.season for history in histories.values()]))
    stride = whole_cycles(length, season)
    starts = np.arange(0, row_count - length + 1, stride)
    realisations = sample(
        network, len(starts), length, seed=seed, method="monte-carlo", draw_present=True
    )
    rows = np.arange(length)[:, None] + starts  # by period and realisation
    for name, values in recent.items():
        realisations.values[realisations.quantities.index(name)] = values[rows]
    return replace(realisations, sampled=False)


def _values_since(series: Series, since: Any) -> Floats:
    """Return the values of a series from a date on, and refuse gaps among them."""
    first_step = series.step_of(since)
    is_recent = series.steps >= first_step
    if not np.array_equal(series.steps[is_recent], np.arange(first_step, series.end)):
        raise InputError(f"{series.origin} has skipped rows after {since}; fill them in.")
    return series.values[is_recent]
