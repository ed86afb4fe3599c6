"""Fits what matters most of a summary into one screen of a terminal."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Sequence

from policies.reports.tables import ReportTable, Summary, counted, printable

_LINES = 36  # with the lines that follow it, and a prompt, the screen has under 40
_MIN_WIDTH = 40
_DEFAULT_SIZE = (100, 40)  # of the screen, if the output goes to no terminal
_MIN_FIRST_TABLE = 10  # the lines that are kept free for the first table
_MAX_ATTENTION = 9
_CLOSING_LINES = 3


def first_screen(summary: Summary) -> str:
    """Return the lead, the warnings, what needs attention and the first table, and more if it fits.

    The parts are fitted in the order of their importance, and then shown in the summary's order.
    """
    width = max(shutil.get_terminal_size(_DEFAULT_SIZE).columns, _MIN_WIDTH)
    screen = _Screen(width, _LINES - _CLOSING_LINES)
    first, *others = summary.tables
    kept_free = min(len(first.rows) + 3, _MIN_FIRST_TABLE)
    lead = screen.sentences(summary.lead, "", screen.room - kept_free)
    warnings = screen.sentences(summary.notes, "Note: ", screen.room - kept_free)
    room = min(screen.room - kept_free, _MAX_ATTENTION)
    attention = screen.sentences(summary.attention, "  ", room, "Needs attention")
    later_notes = [note for note in summary.footnotes if note not in summary.attention]
    tables = [screen.table(first, may_cut=True)]
    notes = screen.sentences(later_notes, "Note: ", screen.room)
    tables += [screen.table(table, may_cut=False) for table in others if table.rows]

    parts = [lead, attention, *tables, warnings, notes]
    if screen.left_out or not all(tables):
        rest = f"{counted(screen.left_out, 'more remark')} and " if screen.left_out else ""
        parts.append(textwrap.wrap(f"--full shows {rest}all tables, and --out a report.", width))
    return printable("\n\n".join("\n".join(part) for part in parts if part))


class _Screen:
    """Hands out the lines of a screen. Each part also takes the blank line after it.

    Attributes:
        room: The lines that are still free.
        left_out: The number of sentences that did not fit.
    """

    def __init__(self, width: int, room: int) -> None:
        self._width = width
        self.room = room
        self.left_out = 0

    def sentences(
        self, texts: Sequence[str], prefix: str, limit: int, title: str = ""
    ) -> list[str]:
        """Return as many whole sentences as fit into `limit` lines."""
        lines = [title] if title else []
        indent = " " * min(len(prefix) + 2, 4) if prefix else ""
        for text in texts:
            wrapped = textwrap.wrap(prefix + text, self._width, subsequent_indent=indent)
            if len(lines) + len(wrapped) < limit:
                lines += wrapped
            else:
                self.left_out += 1
        return self._taken([] if lines == [title] else lines)

    def table(self, table: ReportTable, may_cut: bool) -> list[str]:
        """Return a table's lines if they fit. One that may be cut loses rows until it does."""
        if not table.rows:
            return self._taken(textwrap.wrap(table.remark, self._width))
        counts = range(min(len(table.rows), self.room), 0, -1) if may_cut else [len(table.rows)]
        for count in counts:
            lines = table.text(self._width, count).splitlines() if count <= self.room else []
            if 0 < len(lines) < self.room:
                return self._taken(lines)
        return []

    def _taken(self, lines: list[str]) -> list[str]:
        if lines:
            self.room -= len(lines) + 1
        return lines
