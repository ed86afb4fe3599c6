"""Cost and stock against the fill rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netmodel import Network


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """`Frontier` documents each of these."""

    points: Sequence[Mapping[str, Any]]
    network: Network
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
