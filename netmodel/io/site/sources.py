"""Finds a site's tables in a workbook, a folder, a case file's mappings or DataFrames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from netmodel.core.errors import Faults, InputError, close_match, join_names, suggest, within
from netmodel.io.site.columns import TABLES
from netmodel.tables.cells import Column, Table, cached, fold_title
from netmodel.tables.selection import parse_where
from netmodel.tables.table import read_records
from netmodel.tables.text import read_bytes
from netmodel.tables.workbooks import SIGNATURES, sheet_names

WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
GUIDE_SHEET = "guide"  # the template's explanations
_FILE_ENDINGS = (".csv", ".tsv", ".txt", *WORKBOOK_ENDINGS)
_TEXT_SETTINGS = ("sheet", "encoding", "decimal", "date_order", "rows")


@dataclass(frozen=True, kw_only=True)
class TableSource:
    """Where one of a site's tables is, and how to read it.

    Attributes:
        name: The table's key in `TABLES`.
        file: Its file, or None for a DataFrame.
        frame: Its DataFrame, or None.
        titles: By column, the title that it has in the file, where that is another.
        where: By title, the values of the rows to keep.
        settings: Any of "sheet", "encoding", "decimal", "date_order" and "rows".
    """

    name: str
    file: Path | None = None
    frame: Any = None
    titles: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, list[str]] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)

    @property
    def origin(self) -> str:
        """The table's file and sheet, for messages."""
        if self.file is None:
            return self.name
        sheet = self.settings.get("sheet")
        return f"{self.file.name}, sheet {sheet!r}" if sheet else self.file.name

    def read(self) -> Table | None:
        """Return the table, or None if it has no rows."""
        if self.file is None:
            with within(self.name):
                return _table_of_frame(self.frame, self.name)
        columns = TABLES[self.name]
        required = [self.titles.get(key, key) for key in columns if columns[key].is_required]
        hints = [*(self.titles.get(key, key) for key in columns), *self.where]
        encoding = self.settings.get("encoding")
        return read_records(self.file, required, hints, encoding, self.settings.get("sheet"))


@dataclass
class SiteSources:
    """The tables of one site.

    Attributes:
        tables: The source of each table that the site has.
        unused: The names of the other files or sheets that stand beside them.
    """

    tables: dict[str, TableSource]
    unused: list[str] = field(default_factory=list)


def is_site(path: Path) -> bool:
    """Return whether a path is a folder or a workbook, and so is read as tables."""
    return path.is_dir() or path.suffix.lower() in WORKBOOK_ENDINGS


def sources_at(path: Path) -> SiteSources:
    """Return the tables in a folder or a workbook."""
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if _is_table_file(file)]
        names, unused = _match_names({file.name: _stem(file) for file in files})
        tables = {key: TableSource(name=key, file=path / name) for key, name in names.items()}
        return SiteSources(tables, unused)
    data = cached(("bytes", path.resolve()), read_bytes, path)
    if not data.startswith(SIGNATURES):
        raise InputError("this is no workbook. Save it as xlsx, or its sheets as CSV in a folder.")
    names, unused = _match_names({sheet: sheet for sheet in sheet_names(data)})
    tables = {
        key: TableSource(name=key, file=path, settings={"sheet": sheet})
        for key, sheet in names.items()
    }
    return SiteSources(tables, [name for name in unused if fold_title(name) != GUIDE_SHEET])


def sources_of_frames(frames: Mapping[str, Any]) -> SiteSources:
    """Return the tables that were given as DataFrames, or as paths."""
    tables = {}
    for name, frame in frames.items():
        if isinstance(frame, str | Path):
            tables[name] = TableSource(name=name, file=Path(frame))
        elif frame is not None:
            tables[name] = TableSource(name=name, frame=frame)
    return SiteSources(tables)


def sources_of_mappings(mappings: Mapping[str, Any], folder: Path) -> SiteSources:
    """Return the tables that a case file's `[tables]` describes."""
    faults = Faults()
    faults.check_keys(mappings, TABLES, "[tables]")
    tables = {}
    for name in TABLES:
        if name in mappings:
            with faults.at(f"[tables.{name}]"):
                tables[name] = _mapped_source(name, mappings[name], folder)
    faults.raise_if_any()
    return SiteSources(tables)


def _mapped_source(name: str, mapping: Any, folder: Path) -> TableSource:
    if not isinstance(mapping, Mapping) or not isinstance(mapping.get("file"), str):
        raise InputError(f'it needs a file, such as file = "{name}.csv".')
    faults = Faults()
    faults.check_keys(mapping, ("file", "where", "columns", *_TEXT_SETTINGS))
    titles = mapping.get("columns", {})
    if not isinstance(titles, Mapping):
        raise InputError('columns is a table such as { item = "ProductID" }.')
    faults.check_keys(titles, TABLES[name], "columns")
    faults.raise_if_any()
    return TableSource(
        name=name,
        file=folder / mapping["file"].replace("\\", "/"),
        titles={key: str(title) for key, title in titles.items()},
        where=parse_where(mapping.get("where", {})),
        settings={key: str(mapping[key]) for key in _TEXT_SETTINGS if key in mapping},
    )


def _is_table_file(file: Path) -> bool:
    is_hidden = file.name.startswith((".", "~$"))  # such as a spreadsheet's lock file
    has_ending = file.name.lower().removesuffix(".gz").endswith(_FILE_ENDINGS)
    return file.is_file() and has_ending and not is_hidden


def _stem(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).stem


def _match_names(stems: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """Return the file or sheet of each table, and the others. Refuse a double or a near miss."""
    faults = Faults()
    found: dict[str, str] = {}
    unused = []
    for name, stem in stems.items():
        key = fold_title(stem)
        if key not in TABLES:
            unused.append(name)
        elif found.setdefault(key, name) != name:
            faults.add(f"both {found[key]!r} and {name!r} hold the {key}. Remove or rename one.")
    for name in unused:
        meant = close_match(stems[name], TABLES.keys() - found.keys())
        if meant:
            faults.add(
                f"{name!r} is not read. Call it {meant!r} or, if it is none, something else."
            )
    if "items" not in found and not faults.found:
        present = f"It has {join_names(list(stems))}." if stems else ""
        faults.add(f"it has no table 'items'. {present} `basestock template` writes an example.")
    faults.raise_if_any()
    return found, unused


def _table_of_frame(frame: Any, name: str) -> Table | None:
    """Return a DataFrame as a table, whose rows are numbered by position, from 0."""
    import pandas as pd

    if isinstance(frame, Mapping) and name == "settings" and "setting" not in frame:
        frame = pd.DataFrame({"setting": list(frame), "value": list(frame.values())}, dtype=object)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a pandas DataFrame or a path, not a {type(frame).__name__}.")
    if any(level is not None and level not in frame for level in frame.index.names):
        frame = frame.reset_index()
    if frame.empty:
        return None
    columns = [Column(_cells_of(frame.iloc[:, i])) for i in range(frame.shape[1])]
    header = [str(title) for title in frame.columns]
    _require_titles(header, (key for key, facts in TABLES[name].items() if facts.is_required))
    source = (name, id(frame))
    return Table(
        header=header, columns=columns, rows=np.arange(len(frame)), delimiter=",", source=source
    )


def _cells_of(series: Any) -> list[Any]:
    """Return a pandas Series as Python objects, each distinct one converted once."""
    codes, distinct = series.factorize()
    cells = np.array([*distinct.tolist(), ""], object)  # a missing value has the code -1
    return list(cells[codes].tolist())


def _require_titles(header: list[str], required: Iterable[str]) -> None:
    present = set(map(fold_title, header))
    for title in required:
        if fold_title(title) not in present:
            raise InputError(f"there is no column {title!r}. {suggest(title, header)}")
