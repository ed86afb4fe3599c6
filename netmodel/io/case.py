"""Reads a case file, which holds a network and its default settings in TOML."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx

from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, parse_flag, suggest, whole_number, within
from netmodel.core.limits import MAX_PERIODS
from netmodel.core.schedule import parse_number
from netmodel.io.documents import check_format, parse_toml
from netmodel.network.keys import LABELS, MATERIAL_KEYS, UNIT_KEYS, parse_fill_rate
from netmodel.network.network import Network
from netmodel.network.schema import with_fill_rate
from netmodel.tables.text import read_text

FORMAT = 2
EXAMPLES = Path(__file__).parent.with_name("examples")


def _parse_text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {value!r}.")
    return value


def _list_of(parse: Callable[[Any], Any]) -> Callable[[Any], list[Any]]:
    """Return a parser for a list of such values, or for a single one."""
    return lambda value: [parse(item) for item in (value if isinstance(value, list) else [value])]


def _count(minimum: int, maximum: float = float("inf")) -> Callable[[Any], int]:
    """Return a parser for a whole number within these limits."""
    return lambda value: whole_number(value, "it", minimum, maximum)


# The keys of `[defaults]`, each with its parser.
DEFAULT_KEYS: dict[str, Callable[[Any], Any]] = {
    "strategy": _parse_text,
    "solver": _parse_text,
    "levels": _parse_text,
    "enforce": _parse_text,
    "sampling": _parse_text,
    "realisations": _parse_text,
    "ending": _parse_text,
    "against": _parse_text,
    "state": _parse_text,
    "fill_rate": parse_fill_rate,
    "fill_rates": _list_of(parse_fill_rate),
    "long_run": parse_flag,
    "min_max": parse_flag,
    "certify": lambda value: value if isinstance(value, bool) else parse_number(value),
    "replications": _count(1),
    "samples": _count(1),
    "jobs": _count(1),
    "periods": _count(1, MAX_PERIODS),
    "length": _count(1, MAX_PERIODS),
    "seed": _count(0),
    "warmup": _count(0),
    "holdout": _count(0),
    "time_limit": parse_number,
    "gap": parse_number,
    "scenarios": lambda value: value if isinstance(value, str) else _count(1)(value),
    "strategies": _list_of(_parse_text),
    "sizes": _list_of(_count(1)),
}
_DEFAULTS_WITH_PATHS = ("scenarios", "realisations", "against", "state")
_WORDS_THAT_ARE_NO_PATHS = ("all", "history")


@dataclass(frozen=True)
class Case:
    """A case file's contents.

    Attributes:
        name: The file's name without its ending.
        graph: The process graph, which can be changed and given to `Network`.
        network: The validated network.
        defaults: The settings under `[defaults]`.
    """

    name: str
    graph: nx.DiGraph[str]
    network: Network
    defaults: Mapping[str, Any]


def read_case(source: PathLike, *, fill_rate: float | None = None) -> Case:
    """Read a case file, or a bundled example.

    Args:
        source: The path of a TOML file, or the name of an example, such as "series".
        fill_rate: The target of every material with demand that has none of its own.

    Returns:
        The case, with its graph, its checked network and its defaults.

    Raises:
        InputError: The file is missing or has faults; it lists them all.

    Example:
        >>> import netmodel
        >>> netmodel.read_case("kondili").network
        Network(materials: 10, units: 5, uncertain quantities: 5)
    """
    path = _find(source)
    notes: list[str] = []
    faults = Faults()
    with within(path):
        document = parse_toml(read_text(path, notes))
        faults.check_keys(document, ("format", *LABELS, "materials", "units", "defaults"))
        check_format(document, FORMAT, faults)
        graph = _graph(document, path.parent, faults)
        graph.graph.update({key: document[key] for key in ("format", *LABELS) if key in document})
        raw_defaults = _subtable(document, "defaults", "[defaults]", faults)
        defaults = _parse_defaults(raw_defaults, path.parent, faults)
        if fill_rate is None:
            fill_rate = defaults.get("fill_rate")
        with faults.at():
            graph = with_fill_rate(graph, fill_rate)
            network = Network(graph)
        faults.raise_if_any()
    network.notes += tuple(notes)
    return Case(path.stem, graph, network, defaults)


def _find(source: PathLike) -> Path:
    """Return the path of a case: the file itself, or else the example of that name."""
    if Path(source).is_file():
        return Path(source)
    examples = sorted(file.stem for file in EXAMPLES.glob("*.toml"))
    if str(source) not in examples:
        raise InputError(f"{source} is neither a file nor an example. {suggest(source, examples)}")
    return EXAMPLES / f"{source}.toml"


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
    """Return the value, with its `file`, if it has one, found relative to the case file."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        return value | {"file": _relative_to(folder, value["file"])}
    return value


def _relative_to(folder: Path, path: str) -> Path:
    return folder / path.replace("\\", "/")


def _parse_defaults(raw: Mapping[str, Any], folder: Path, faults: Faults) -> dict[str, Any]:
    raw = {key.replace("-", "_"): value for key, value in raw.items()}  # flags have hyphens
    faults.check_keys(raw, DEFAULT_KEYS, "[defaults]")
    defaults = {}
    for key in raw:
        if key in DEFAULT_KEYS:
            with faults.at(f"[defaults], {key}"):
                defaults[key] = DEFAULT_KEYS[key](raw[key])
    for key in _DEFAULTS_WITH_PATHS:
        value = defaults.get(key)
        if isinstance(value, str) and value not in _WORDS_THAT_ARE_NO_PATHS:
            defaults[key] = str(_relative_to(folder, value))
    return defaults
