"""Case files: a network and its default settings, in TOML."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx

from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, suggest, whole_number, within
from netmodel.core.limits import MOST_PERIODS
from netmodel.core.schedule import parse_number
from netmodel.io.documents import check_format, parse_toml
from netmodel.network.network import Network
from netmodel.network.schema import KEYS, LABELS, parse_fill_rate, with_fill_rate
from netmodel.tables.text import read_text

FORMAT = 2
EXAMPLES = Path(__file__).parent.with_name("examples")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {value!r}.")
    return value


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, not {value!r}.")
    return value


def _list_of(check: Callable[[Any], Any]) -> Callable[[Any], list[Any]]:
    return lambda value: [check(item) for item in (value if isinstance(value, list) else [value])]


def _count(least: int, most: float = float("inf")) -> Callable[[Any], int]:
    return lambda value: whole_number(value, "it", least, most)


_DEFAULTS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("strategy", "solver", "levels", "enforce", "sampling", "realisations"), _text),
    **dict.fromkeys(("ending", "against", "state"), _text),
    "fill_rate": parse_fill_rate,
    "fill_rates": _list_of(parse_fill_rate),
    "long_run": _flag,
    "min_max": _flag,
    "certify": lambda value: value if isinstance(value, bool) else parse_number(value),
    **dict.fromkeys(("replications", "samples", "jobs"), _count(1)),
    **dict.fromkeys(("periods", "length"), _count(1, MOST_PERIODS)),
    **dict.fromkeys(("seed", "warmup", "holdout"), _count(0)),
    **dict.fromkeys(("time_limit", "gap"), parse_number),
    "scenarios": lambda value: value if isinstance(value, str) else _count(1)(value),
    "strategies": _list_of(_text),
    "sizes": _list_of(_count(1)),
}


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
    """Read a case file, or an example by its name, such as "series".

    `fill_rate` is the target of every material with demand that has none of its own.

    Raises:
        InputError: The file has faults; it lists them all.

    Example:
        >>> import netmodel
        >>> netmodel.read_case("kondili").network
        Network(materials: 10, units: 5, uncertain quantities: 5)
    """
    path, examples = Path(source), sorted(file.stem for file in EXAMPLES.glob("*.toml"))
    if not path.is_file():
        if str(source) not in examples:
            raise InputError(
                f"{source} is neither a file nor an example. {suggest(source, examples)}"
            )
        path = EXAMPLES / f"{source}.toml"
    notes: list[str] = []
    with within(path):
        document = parse_toml(read_text(path, notes))
        faults = Faults()
        faults.check_keys(document, ("format", *LABELS, "materials", "units", "defaults"))
        check_format(document, FORMAT, faults)
        graph = _graph(document, path.parent, faults)
        graph.graph.update({key: document[key] for key in ("format", *LABELS) if key in document})
        defaults = _defaults(
            _table(document, "defaults", "[defaults]", faults), path.parent, faults
        )
        with faults.at():
            graph = with_fill_rate(
                graph, defaults.get("fill_rate") if fill_rate is None else fill_rate
            )
            network = Network(graph)
        faults.raise_if_any()
    network.notes += tuple(notes)
    return Case(path.stem, graph, network, defaults)


def _table(parent: Mapping[str, Any], key: str, place: str, faults: Faults) -> dict[str, Any]:
    value = parent.get(key, {})
    if not isinstance(value, dict):
        faults.add(f"{place} must be a table such as {{ name = value }}, not {value!r}.")
        return {}
    return value


def _graph(document: Mapping[str, Any], folder: Path, faults: Faults) -> nx.DiGraph[str]:
    graph: nx.DiGraph[str] = nx.DiGraph()
    materials = _table(document, "materials", "[materials]", faults)
    for kind, section in (
        ("material", materials),
        ("unit", _table(document, "units", "[units]", faults)),
    ):
        for name in section:
            place = f"{kind} {name!r}"
            if kind == "unit" and name in materials:
                faults.add(f"{place}: a material has the same name. Rename one.")
                continue
            given = _table(section, name, place, faults)
            sides = ("inputs", "outputs") if kind == "unit" else ()
            faults.check_keys(given, (*KEYS[kind], *sides), place)
            graph.add_node(
                name,
                kind=kind,
                **{k: _located(v, folder) for k, v in given.items() if k in KEYS[kind]},
            )
            for side in sides:
                for material, ratio in _table(given, side, f"{place}, {side}", faults).items():
                    if material not in materials:
                        faults.add(
                            f"{place}, {side}: {material!r} is not under [materials]. "
                            + suggest(material, materials)
                        )
                    else:
                        edge = (material, name) if side == "inputs" else (name, material)
                        graph.add_edge(*edge, ratio=ratio)
    return graph


def _located(value: Any, folder: Path) -> Any:
    """The value, with its file (if any) found relative to the case file."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        return value | {"file": folder / value["file"].replace("\\", "/")}
    return value


def _defaults(given: Mapping[str, Any], folder: Path, faults: Faults) -> dict[str, Any]:
    given = {key.replace("-", "_"): value for key, value in given.items()}
    faults.check_keys(given, _DEFAULTS, "[defaults]")
    defaults = {}
    for key in (key for key in given if key in _DEFAULTS):
        with faults.at(f"[defaults], {key}"):
            value = defaults[key] = _DEFAULTS[key](given[key])
            if (
                key in ("scenarios", "realisations", "against", "state")
                and isinstance(value, str)
                and value not in ("all", "history")
            ):
                defaults[key] = str(folder / value.replace("\\", "/"))
    return defaults
