"""TOML and JSON as people type them, and the format that each stored file states."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, within
from netmodel.tables.text import read_text


def read_document(path: PathLike, is_json: bool = False) -> Any:
    """Either of the two, whatever the file is called."""
    text = read_text(path, [])
    with within(path):
        return (parse_json if is_json or text.lstrip().startswith("{") else parse_toml)(text)


def check_format(document: Mapping[str, Any], newest: int, faults: Faults) -> None:
    version = document.get("format")
    if isinstance(version, int) and version > newest:
        raise InputError(f"it has format {version}, which needs a later release of basestock.")
    if version not in range(1, newest + 1) or version is True:
        faults.add(f"it must state its 'format', as a number; the newest is {newest}.")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hints = {
            "[\u201c\u201d\u2018\u2019\u00a0]": "Use straight quotes and plain spaces.",
            r"\\": "Write paths with /, or inside 'single quotes'.",
            r"= *\d+,\d": "Write decimals with a point.",
        }
        hint = next(
            (text for pattern, text in hints.items() if re.search(pattern, line)),
            'Put text, and names with spaces or accents, in "quotes".',
        )
        raise InputError(f"this is not valid TOML: {error}: {line[:80]!r}. {hint}") from None


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "Check for curly quotes, decimal commas and a comma before a bracket."
        ) from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"this JSON cannot be read: {error}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise InputError(f"the key {max(keys, key=keys.count)!r} appears twice. Remove one.")
    return dict(pairs)
