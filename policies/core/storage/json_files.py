"""Writes JSON that people can read and edit, and computes digests of plain data."""

from __future__ import annotations

import hashlib
import json
import re
from typing import Any

_LIST_OF_NUMBERS = re.compile(r"\[\n([-+.,\de\s]+)\]")  # as `json.dumps` indents it
_DIGEST_LENGTH = 20  # hexadecimal digits; stored files hold such digests, so this cannot change


def dump_json(document: Any) -> bytes:
    """Return a document as indented JSON in UTF-8, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    text = _LIST_OF_NUMBERS.sub(lambda match: f"[{' '.join(match[1].split())}]", text)
    return f"{text}\n".encode()


def digest(data: Any) -> str:
    """Return a short hash of data that JSON can hold. The order of keys does not matter."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:_DIGEST_LENGTH]
