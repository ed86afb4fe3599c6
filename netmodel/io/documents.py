"""Hand-written TOML and JSON files are parsed here, with hints for common typing mistakes."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from lpkit.files import PathLike
from netmodel.core.errors import Faults, InputError, within
from netmodel.tables.text import read_text

_MAX_QUOTED_LINE_LENGTH = 80  # characters of a faulty line that a message repeats

# The first pattern that matches an invalid line of TOML selects the hint.
_TOML_HINTS = {
    "[\u201c\u201d\u2018\u2019\u00a0]": "Use straight quotes and plain spaces.",
    r"\\": "Write paths with /, or inside 'single quotes'.",
    r"= *\d+,\d": "Write decimals with a point.",
}
_DEFAULT_TOML_HINT = 'Put text, and names with spaces or accents, in "quotes".'


def read_document(path: PathLike, is_json: bool = False) -> Any:
    """Return the contents of a JSON or TOML file, whatever its extension.

    The file is read as JSON if `is_json` is set or if it starts with a brace.
    """
    text = read_text(path, [])
    with within(path):
        if is_json or text.lstrip().startswith("{"):
            return parse_json(text)
        return parse_toml(text)


def check_format(document: Mapping[str, Any], newest: int, faults: Faults) -> None:
    """Check that a document states a format version from 1 to `newest`.

    A missing or invalid version is added to `faults`. A newer version is refused at once, since
    the rest of such a document cannot be judged.
    """
    version = document.get("format")
    if isinstance(version, int) and version > newest:
        raise InputError(f"it has format {version}, which needs a later release of basestock.")
    if version not in range(1, newest + 1) or version is True:
        faults.add(f"it must state its 'format', as a number; the newest is {newest}.")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, and refuse invalid text with the faulty line and a hint."""
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line_number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(line_number[1]) - 1].strip() if line_number else ""
        quoted = line[:_MAX_QUOTED_LINE_LENGTH]
        hint = _toml_hint(line)
        raise InputError(f"this is not valid TOML: {error}: {quoted!r}. {hint}") from None


def _toml_hint(line: str) -> str:
    """Return advice on the most likely mistake in an invalid line of TOML."""
    for pattern, hint in _TOML_HINTS.items():
        if re.search(pattern, line):
            return hint
    return _DEFAULT_TOML_HINT


def parse_json(text: str) -> Any:
    """Parse JSON, and refuse invalid text and objects with duplicate keys."""
    try:
        return json.loads(text, object_pairs_hook=_dict_with_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "Check for curly quotes, decimal commas and a comma before a bracket."
        ) from None
    except InputError:  # It is a ValueError too, but must keep its message.
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"this JSON cannot be read: {error}.") from None


def _dict_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return the pairs as a dict, and refuse a duplicate key, which `json` would overwrite."""
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise InputError(f"the key {max(keys, key=keys.count)!r} appears twice. Remove one.")
    return dict(pairs)
