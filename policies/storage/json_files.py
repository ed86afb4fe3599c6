"""JSON that people can read and edit, and digests that tell one content from another."""

from __future__ import annotations

import hashlib
import json
import re
from typing import Any

from lpkit.files import PathLike
from netmodel import InputError
from netmodel.errors import within
from netmodel.tables.text import read_text


def dump_json(document: Any) -> bytes:
    """Indented, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    return (
        re.sub(r"\[\n[-+.,\de\s]+\]", lambda m: f"[{' '.join(m[0][1:-1].split())}]", text) + "\n"
    ).encode()


def load_json(path: PathLike) -> Any:
    text = read_text(path, [])
    with within(path):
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


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise InputError(f"the key {max(keys, key=keys.count)!r} appears twice. Remove one.")
    return dict(pairs)
