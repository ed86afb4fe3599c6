"""The colours and matplotlib settings that all figures share, and their rendering to files."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from policies.reports.tables import NOT_IN_XML

GREY = "#6b7280"
FIGURE_WIDTH = 9  # inches
_COLOURS = ("#1f6fb2", "#d9730d", "#2e8b57", "#a23b8f", "#8a6d1d", "#c0392b", "#0f9aa8", "#5b5f97")
_DOTS_PER_INCH = 130
_MAX_LABEL_LENGTH = 28  # characters that fit above one of three panels
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # a name with $ in it is text
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "basestock",  # the same figure gives the same file
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the shared matplotlib settings within the block."""
    with matplotlib.rc_context(_STYLE):
        yield


def colour(number: int) -> str:
    """Return the palette's colour of this number. The palette repeats."""
    return _COLOURS[number % len(_COLOURS)]


def short_label(name: str, max_length: int = _MAX_LABEL_LENGTH) -> str:
    """Return a name that fits a figure: cut to length, with unprintable characters blanked."""
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= max_length else name[: max_length - 3] + "..."


def legend_label(name: str) -> str:
    """Return a name for a legend. A leading space keeps matplotlib from hiding one like "_a"."""
    return " " + short_label(name)


def render(figure: Figure, file_format: str) -> bytes:
    """Return the contents of a figure's file in a format such as "svg", "png" or "pdf"."""
    is_svg = file_format == "svg"
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        if is_svg:  # its text is drawn with the browser's fonts
            warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Date": None} if is_svg else None
        figure.savefig(buffer, format=file_format, dpi=_DOTS_PER_INCH, metadata=metadata)
    if is_svg:
        return NOT_IN_XML.sub("?", buffer.getvalue().decode()).encode()
    return buffer.getvalue()
