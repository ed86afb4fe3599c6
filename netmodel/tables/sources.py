"""Opens the table that a history's settings name, which is a file or data in memory."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netmodel.core.errors import InputError
from netmodel.tables.cells import Column, Table, cached, text_of
from netmodel.tables.table import read_table

_SERIES_TITLE = "value"  # of the column that a pandas Series becomes


def open_table(settings: Mapping[str, Any], hints: Sequence[str]) -> tuple[Table, str, str]:
    """Return a history's table, the title of its column, and the table's name for messages.

    `hints` are further titles or cells that a file is expected to have, as for `read_table`.
    """
    if ("file" in settings) == ("data" in settings):
        raise InputError("a history needs 'file' (or, in Python, 'data').")
    title = text_of(settings.get("column", ""))
    if "file" in settings:
        file = settings["file"]
        if not isinstance(file, str | Path) or not title:
            raise InputError("a history needs 'file' as a path, and 'column'.")
        encoding = None if settings.get("encoding") is None else str(settings["encoding"])
        return read_table(file, [title], hints, encoding, settings.get("sheet")), title, str(file)
    data = settings["data"]
    table = cached(("data", id(data)), _table_from_memory, data)
    if hasattr(data, "to_frame"):
        title = _SERIES_TITLE
    elif not title and len(table.header) == 1:
        title = table.header[0]
    return table, title, "the data"


def _table_from_memory(data: Any) -> Table:
    """Return an array, or a pandas Series or DataFrame, as a table."""
    if hasattr(data, "to_frame"):
        data = data.to_frame(_SERIES_TITLE)
    if hasattr(data, "columns"):
        # The index ties a Series to the other columns of the frame that it came from.
        source: Hashable = hash(tuple(map(str, data.index)))
        if data.index.dtype.kind not in "iu" or data.index.name:  # it may hold the dates
            data = data.reset_index()
        header = list(map(str, data.columns))
        columns = data.astype(object).where(data.notna(), "").to_numpy().T.tolist()
    else:
        try:
            array = np.asarray(data, np.float64)
            columns = array.reshape(len(array), -1).T.tolist()
        except (TypeError, ValueError):
            raise InputError("'data' is an array, a Series or a DataFrame of numbers.") from None
        source = id(data)
        header = [str(i) for i in range(len(columns))]
    if not columns or not columns[0]:
        raise InputError("'data' has no rows.")
    rows = np.arange(len(columns[0]))
    return Table(
        header=header, columns=list(map(Column, columns)), rows=rows, delimiter=",", source=source
    )
