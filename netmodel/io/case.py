"""Reads a case: a network and its default settings, from a TOML file or from a site's tables."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import networkx as nx

from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, join_names, suggest, within
from netmodel.io.defaults import parse_defaults, relative_to
from netmodel.io.documents import check_format, parse_toml
from netmodel.io.site.reading import Site, read_site
from netmodel.io.site.sources import (
    SiteSources,
    is_site,
    sources_at,
    sources_of_frames,
    sources_of_mappings,
)
from netmodel.network.keys import CASE_KEYS, MATERIAL_KEYS, SHORTAGE_COSTS, UNIT_KEYS
from netmodel.network.network import Network
from netmodel.network.schema import with_fill_rate
from netmodel.tables.cells import caching_tables
from netmodel.tables.text import read_text

FORMAT = 2
EXAMPLES = Path(__file__).parent.with_name("examples")
_SECTIONS = ("materials", "units", "defaults")
_USUAL_FILL_RATE = 0.95  # for the items of a site that have neither a target nor a shortage cost


@dataclass(frozen=True)
class Case:
    """The contents of a case file, or of a site's tables.

    Attributes:
        name: The file's name without its ending.
        graph: The process graph, which can be changed and given to `Network`.
        network: The validated network.
        defaults: The settings under `[defaults]`.
        tables: For a site, the `source` and the number of `rows` of each of its tables.
    """

    name: str
    graph: nx.DiGraph[str]
    network: Network
    defaults: Mapping[str, Any]
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # The graph before a target was assumed for any item, or None if none was.
    _without_assumed_targets: nx.DiGraph[str] | None = field(default=None, repr=False)


@caching_tables()
def read_case(source: PathLike, *, fill_rate: float | None = None) -> Case:
    """Read a case file, a site's tables, or a bundled example.

    Args:
        source: The path of a TOML file, of a workbook or of a folder of tables; or the name of an
            example, such as "series".
        fill_rate: The target of every material with demand that has none of its own.

    Returns:
        The case, with its graph, its checked network and its defaults.

    Raises:
        InputError: The file is missing or has faults; it lists them all.

    Examples:
        >>> import netmodel
        >>> netmodel.read_case("kondili").network
        Network(materials: 10, units: 5, uncertain quantities: 5)
    """
    path = _find(source)
    notes: list[str] = []
    faults = Faults()
    if is_site(path):
        with within(path):
            sources = sources_at(path)
        # A fault in a workbook's table names the workbook by itself.
        with within(path) if path.is_dir() else nullcontext():
            site = read_site(sources, {})
        with within(path):
            folder = path if path.is_dir() else path.parent
            return _case(path.resolve().stem, {"format": FORMAT}, site, folder, fill_rate, faults)
    with within(path):
        document = parse_toml(read_text(path, notes))
        site_keys = ("tables", "holding_rate") if "tables" in document else ("tables",)
        faults.check_keys(document, ("format", *CASE_KEYS, *_SECTIONS, *site_keys))
        check_format(document, FORMAT, faults)
        mapped_site = None
        if "tables" in document:
            faults.raise_if_any()
            mapped_site = read_site(_site_sources(document["tables"], path.parent), document)
        case = _case(path.stem, document, mapped_site, path.parent, fill_rate, faults)
    case.network.notes += tuple(notes)
    return case


@caching_tables()
def from_tables(
    items: Any,
    *,
    bom: Any = None,
    routings: Any = None,
    lines: Any = None,
    changeovers: Any = None,
    orders: Any = None,
    forecast: Any = None,
    stock: Any = None,
    receipts: Any = None,
    downtime: Any = None,
    settings: Any = None,
    suppliers: Any = None,
    fill_rate: float | None = None,
) -> Case:
    """Make a case from a site's tables, each a pandas DataFrame or the path of a file.

    The columns are as in the workbook that `basestock template` writes. Messages number the rows
    of a DataFrame by position, from 0.

    Args:
        items: Each item, with its price, lead time, lots and target.
        bom: The bills of materials.
        routings: The lines on which each item is made, with its rate and set-up there.
        lines: The working hours of each line.
        changeovers: The set-ups that depend on the item before.
        orders: The history of customers' order lines.
        forecast: The demand that is expected, by month, week or day.
        stock: The stock at the start.
        receipts: The open orders.
        downtime: The days on which a line stands still.
        settings: The start, the period and so on. It may also be a dict.
        suppliers: Further sources of items, each with its price and lead time.
        fill_rate: The target of every item with demand that has none of its own.

    Returns:
        The case, which every function of `policies` takes.

    Raises:
        InputError: The tables have faults; it lists them all.

    Examples:
        >>> import netmodel, pandas as pd
        >>> items = pd.DataFrame({"item": ["soda"], "price": [300], "lead_days": [10]})
        >>> forecast = pd.DataFrame({"item": ["soda"], "2027-01": [310], "2027-02": [280]})
        >>> netmodel.from_tables(items, forecast=forecast).network.units
        ('buy soda',)
    """
    frames = {
        "items": items,
        "bom": bom,
        "routings": routings,
        "lines": lines,
        "changeovers": changeovers,
        "orders": orders,
        "forecast": forecast,
        "stock": stock,
        "receipts": receipts,
        "downtime": downtime,
        "settings": settings,
        "suppliers": suppliers,
    }
    site = read_site(sources_of_frames(frames), {})
    return _case("site", {"format": FORMAT}, site, Path(), fill_rate, Faults())


def with_stated_fill_rate(case: Case, fill_rate: float | None) -> Case:
    """Return the case with this target in place of any that was only assumed."""
    if fill_rate is None or case._without_assumed_targets is None:
        return case
    graph = with_fill_rate(case._without_assumed_targets, fill_rate)
    return replace(case, graph=graph, network=Network(graph), _without_assumed_targets=None)


def _site_sources(tables: Any, folder: Path) -> SiteSources:
    """Return the tables that a case file names: a whole workbook or folder, or each by itself."""
    if isinstance(tables, Mapping):
        return sources_of_mappings(tables, folder)
    if not isinstance(tables, str):
        raise InputError('tables is a path such as "site.xlsx", or has a section for each table.')
    with within(f"tables = {tables!r}"):
        return sources_at(folder / tables.replace("\\", "/"))


def _case(
    name: str,
    document: Mapping[str, Any],
    site: Site | None,
    folder: Path,
    fill_rate: float | None,
    faults: Faults,
) -> Case:
    """Return the case that a document describes, on top of a site's tables if there are any."""
    if site:
        document = _merged(site.document, document, faults)
    graph = _graph(document, folder, faults)
    graph.graph.update({key: document[key] for key in ("format", *CASE_KEYS) if key in document})
    if site:
        graph.graph.update(notes=tuple(site.notes), warnings=tuple(site.warnings))
    defaults = parse_defaults(_subtable(document, "defaults", "[defaults]", faults), folder, faults)
    with faults.at():
        stated = with_fill_rate(
            graph, defaults.get("fill_rate") if fill_rate is None else fill_rate
        )
        graph = _with_assumed_targets(stated) if site else stated
        network = Network(graph)
    faults.raise_if_any()
    tables = site.tables if site else {}
    return Case(name, graph, network, defaults, tables, None if graph is stated else stated)


def _merged(of_tables: Mapping[str, Any], own: Mapping[str, Any], faults: Faults) -> dict[str, Any]:
    """Return what the tables give, with a case file's own entries added or put in their place."""
    merged = {**own, **of_tables}
    merged["defaults"] = of_tables["defaults"] | _subtable(own, "defaults", "[defaults]", faults)
    for section in ("materials", "units"):
        nodes = merged[section] = dict(of_tables[section])
        entries = _subtable(own, section, f"[{section}]", faults)
        for name in entries:
            keys = _subtable(entries, name, f"{section[:-1]} {name!r}", faults)
            nodes[name] = _merged_node(nodes.get(name, {}), keys)
    return merged


def _merged_node(given: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return a node's keys. A demand without a `kind` adds its keys to the one from the tables."""
    merged = {**given, **own}
    demand = own.get("demand")
    is_partial = isinstance(demand, dict) and demand.keys().isdisjoint(("kind", "cycle", "except"))
    if is_partial and "demand" in given:
        merged["demand"] = given["demand"] | demand
    return merged


def _with_assumed_targets(graph: nx.DiGraph[str]) -> nx.DiGraph[str]:
    """Return the graph, or a copy with a target where nothing says what a shortage costs."""
    lacking = [
        name
        for name, keys in graph.nodes(data=True)
        if "demand" in keys and keys.keys().isdisjoint(("fill_rate", *SHORTAGE_COSTS))
    ]
    if not lacking:
        return graph
    graph = graph.copy()
    for name in lacking:
        graph.nodes[name]["fill_rate"] = _USUAL_FILL_RATE
    graph.graph["notes"] += (
        f"There is no fill_rate or shortage cost for {join_names(lacking)}, so the target is "
        f"{_USUAL_FILL_RATE:.0%}. --fill-rate changes that.",
    )
    return graph


def _find(source: PathLike) -> Path:
    """Return the path of a case: the file or folder itself, or else the example of that name."""
    path = Path(source)
    examples = {file.stem: file for file in sorted(EXAMPLES.glob("*.toml"))}
    examples |= {file.parent.name: file.parent for file in EXAMPLES.glob("*/items.csv")}
    # A folder of answers may have the name of the example that it came from.
    is_folder_of_tables = path.is_dir() and (
        str(source) not in examples or any(path.glob("items.*"))
    )
    if path.is_file() or is_folder_of_tables:
        return path
    if str(source) not in examples:
        raise InputError(f"{source} is neither a file nor an example. {suggest(source, examples)}")
    return examples[str(source)]


def _subtable(parent: Mapping[str, Any], key: str, place: str, faults: Faults) -> dict[str, Any]:
    """Return the TOML table under a key. It is empty if the key is absent or faulty."""
    value = parent.get(key, {})
    if not isinstance(value, dict):
        faults.add(f"{place} must be a table such as {{ name = value }}, not {value!r}.")
        return {}
    return value


def _graph(document: Mapping[str, Any], folder: Path, faults: Faults) -> nx.DiGraph[str]:
    """Turn `[materials]` and `[units]` into a process graph."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    materials = _subtable(document, "materials", "[materials]", faults)
    units = _subtable(document, "units", "[units]", faults)
    for name in materials:
        place = f"material {name!r}"
        raw = _subtable(materials, name, place, faults)
        faults.check_keys(raw, MATERIAL_KEYS, place)
        attributes = {key: _located(raw[key], folder) for key in raw if key in MATERIAL_KEYS}
        graph.add_node(name, kind="material", **attributes)
    for name in units:
        place = f"unit {name!r}"
        if name in materials:
            faults.add(f"{place}: a material has the same name. Rename one.")
            continue
        raw = _subtable(units, name, place, faults)
        faults.check_keys(raw, (*UNIT_KEYS, "inputs", "outputs"), place)
        attributes = {key: _located(raw[key], folder) for key in raw if key in UNIT_KEYS}
        graph.add_node(name, kind="unit", **attributes)
        for side in ("inputs", "outputs"):
            for material, ratio in _subtable(raw, side, f"{place}, {side}", faults).items():
                if material not in materials:
                    hint = suggest(material, materials)
                    faults.add(f"{place}, {side}: {material!r} is not under [materials]. {hint}")
                elif side == "inputs":
                    graph.add_edge(material, name, ratio=ratio)
                else:
                    graph.add_edge(name, material, ratio=ratio)
    return graph


def _located(value: Any, folder: Path) -> Any:
    """Return the value, with any `file` of it or of its forecast found relative to the case."""
    if not isinstance(value, dict):
        return value
    if "forecast" in value:
        value = value | {"forecast": _located(value["forecast"], folder)}
    if isinstance(value.get("file"), str):
        return value | {"file": relative_to(folder, value["file"])}
    return value
