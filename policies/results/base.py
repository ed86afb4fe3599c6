"""The base class of all results, which hands them to the reports to be shown or saved.

The reports read the results, and so lie above them. This module is the one exception to that
order. It imports them on first use, so that a result has methods such as `save`.
"""

from __future__ import annotations

from pathlib import Path
from types import ModuleType


class Reportable:
    """A result that can show itself as text, and write its report."""

    def __repr__(self) -> str:
        """Return the summary, without the parts that would have to be simulated first."""
        return str(_presentation().summary_of(self, may_simulate=False).text())

    def __str__(self) -> str:
        """Return the summary as the command prints it. For a plan, that is one screen."""
        return str(_presentation().text_of(self))

    def _repr_html_(self) -> str:
        """Return the summary as HTML, which a notebook shows."""
        return str(_presentation().html_of(self))

    def _write_report(self, folder: Path) -> list[str]:
        """Write the report's files, and return a note for each file that was in the way."""
        return list(_presentation().write_report(self, folder))


def _presentation() -> ModuleType:
    from policies.reports import presentation

    return presentation
