"""Reads a site's table of settings."""

from __future__ import annotations

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netmodel.core.calendar import date_of_day
from netmodel.core.errors import InputError, one_of, suggest, whole_number
from netmodel.io.defaults import DEFAULT_KEYS, LIST_KEYS
from netmodel.io.site.records import Records, read_dates
from netmodel.network.keys import CASE_KEYS
from netmodel.tables.cells import Table, fold, fold_title, text_of
from netmodel.tables.dates import DATE_ORDERS, MINUTES_PER_DAY
from netmodel.tables.numbers import read_numbers
from netmodel.tables.periods import STEPS

SPELLING_KEYS = ("decimal", "date_order")
FORMAT = 1  # the newest version of the tables; a site that states none has version 1
_KEYS = ("format", *CASE_KEYS, "holding_rate", *SPELLING_KEYS, *DEFAULT_KEYS)
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_CHOICES = {"period": STEPS, "decimal": (".", ","), "date_order": tuple(DATE_ORDERS)}


@dataclass
class SiteSettings:
    """The settings of a site.

    Attributes:
        values: Its name, currency, period, start, holding_rate, decimal and date_order, if stated.
        defaults: The keys of `[defaults]` that are stated, checked but as they were written.
    """

    values: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)


def read_settings(records: Records | None) -> SiteSettings:
    """Return the settings in a table. Its faults are collected by `records`."""
    settings = SiteSettings()
    if records is None:
        return settings
    names, cells = (records.table.columns[records.columns[key]] for key in ("setting", "value"))
    rows: dict[str, int] = {}
    for row in range(len(records)):
        key = fold_title(text_of(names[row]).replace("-", " ")).replace(" ", "_")
        if key not in _KEYS:
            records.fault(row, "setting", f"unknown setting {names[row]!r}. {suggest(key, _KEYS)}")
        elif key in rows:
            records.fault(row, "setting", f"{key!r} is set twice. Remove one row.")
        elif cells[row] != "":
            rows[key] = row
    # How numbers and dates are written must be known before any is read.
    for key in sorted(rows, key=lambda key: key not in SPELLING_KEYS):
        try:
            value = _read_value(records, rows[key], key, settings.values)
            if key in DEFAULT_KEYS:
                DEFAULT_KEYS[key](value)
            (settings.defaults if key in DEFAULT_KEYS else settings.values)[key] = value
        except InputError as error:
            records.fault(rows[key], "value", f"{key}: {error}")
    return settings


def _read_value(records: Records, row: int, key: str, earlier: dict[str, Any]) -> Any:
    column = records.columns["value"]
    table = records.table.take(np.array([row]))
    cell = table.columns[column][0]
    text = text_of(cell)
    if key in ("name", "currency"):
        return text
    if key in _CHOICES:
        return one_of(fold(text), "it", _CHOICES[key])
    if key == "start":
        return _read_start(table, column, earlier.get("date_order"))
    if key in LIST_KEYS:
        return [_number_or_text(word) for word in text.replace(";", " ").replace(", ", " ").split()]
    if fold(text) in _FLAGS:
        return _FLAGS[fold(text)]
    value: Any = text
    with suppress(InputError):
        # No setting needs a thousands separator, so a lone mark is taken for the decimal one.
        mark = earlier.get("decimal") or ("," if "," in text else ".")
        value = float(read_numbers(table, column, mark)[0])
    if key == "format" and whole_number(value, "it", 1) > FORMAT:
        raise InputError(f"tables of format {text} need a later release of basestock.")
    return parse_holding_rate(value) if key == "holding_rate" else value


def parse_holding_rate(raw: Any) -> float:
    """Read the yearly cost of holding stock, as a share of its price."""
    if isinstance(raw, bool) or not isinstance(raw, int | float) or not 0 <= raw <= 1:
        raise InputError(f"it is a share of the price, such as 0.2 for 20%, not {text_of(raw)}.")
    return float(raw)


def _read_start(table: Table, column: int, date_order: str | None) -> dt.date:
    timeline = read_dates(table, column, date_order)
    if timeline.alternatives or not (timeline.has_dates and timeline.has_tick[0]):
        raise InputError(
            f"{table.columns[column][0]!r} is not a clear date. Write it like 2027-01-31, or add "
            "the setting date_order."
        )
    return date_of_day(timeline.ticks[0] // MINUTES_PER_DAY)


def _number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
