"""JSON that people can read and edit, and digests that tell one content from another."""

from __future__ import annotations

import hashlib
import json
import re
from typing import Any


def dump_json(document: Any) -> bytes:
    """Indented, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    return (
        re.sub(r"\[\n[-+.,\de\s]+\]", lambda m: f"[{' '.join(m[0][1:-1].split())}]", text) + "\n"
    ).encode()


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]
