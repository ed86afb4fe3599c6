"""The look that all pictures share, and how they become files."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from policies.reports.tables import NOT_IN_XML

COLOURS = ("#1f6fb2", "#d9730d", "#2e8b57", "#a23b8f", "#8a6d1d", "#c0392b", "#0f9aa8", "#5b5f97")
GREY = "#6b7280"
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # a name with $ in it is text
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "basestock",
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def short(name: str, most: int = 28) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= most else name[: most - 3] + "..."


def render(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        if form == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            buffer, format=form, dpi=130, metadata={"Date": None} if form == "svg" else None
        )
    if form == "svg":
        return NOT_IN_XML.sub("?", buffer.getvalue().decode()).encode()
    return buffer.getvalue()
