"""The settings that a case may state under `[defaults]`, and how each is read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from netmodel.core.errors import Faults, InputError, parse_flag, whole_number
from netmodel.core.limits import MAX_PERIODS
from netmodel.core.schedule import parse_number
from netmodel.network.keys import parse_fill_rate

CURRENT = "current"  # stands for the policy of today's min/max settings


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
LIST_KEYS = ("fill_rates", "strategies", "sizes")
_DEFAULTS_WITH_PATHS = ("scenarios", "realisations", "against", "state")
_WORDS_THAT_ARE_NO_PATHS = ("all", "history")


def relative_to(folder: Path, path: str) -> Path:
    """Return a path that a case file gives, which may have Windows' backslashes."""
    return folder / path.replace("\\", "/")


def parse_defaults(raw: Mapping[str, Any], folder: Path, faults: Faults) -> dict[str, Any]:
    """Return the checked settings, with their paths taken relative to the case's folder."""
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
            path = relative_to(folder, value)
            if value != CURRENT or path.is_file():
                defaults[key] = str(path)
    return defaults
