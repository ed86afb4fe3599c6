"""The process graph of a site while its tables are being read."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from netmodel.core.calendar import PlanningCalendar
from netmodel.io.site.records import Findings, Record, Records

_LONGEST_PERIOD_DAYS = {"day": 1, "week": 7, "month": 31}  # so that 31 days are one month
_ROUNDING = 1e-9


@dataclass(kw_only=True)
class SiteDraft:
    """What is known of a site so far.

    Attributes:
        tables: The rows of each table that has any.
        findings: The faults, notes and warnings.
        period: The length of a period.
        calendar: The calendar, whose start is settled once the orders have been read.
        items: The filled cells of each item's row.
        materials: The keys of each material, as under `[materials]` in a case file.
        units: The keys of each unit, as under `[units]`.
    """

    tables: dict[str, Records]
    findings: Findings
    period: str
    calendar: PlanningCalendar
    items: dict[str, Record] = field(default_factory=dict)
    materials: dict[str, dict[str, Any]] = field(default_factory=dict)
    units: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def measures(self) -> dict[str, str]:
        """The unit of measure of each item that states one."""
        return {item: record["unit"] for item, record in self.items.items() if "unit" in record}

    def whole_periods(self, days: float) -> int:
        """Return a number of days in periods, rounded up. A faulty number counts as 0."""
        if math.isnan(days):
            return 0
        return math.ceil(days / _LONGEST_PERIOD_DAYS[self.period] - _ROUNDING)

    def has_start_for(self, records: Records) -> bool:
        """Return whether a table's dates can be placed, or else collect a fault."""
        if self.calendar.start is None:
            self.findings.faults.add(
                f"{records.source.origin}: its dates need the first day of the plan. Add the "
                "setting 'start'."
            )
        return self.calendar.start is not None
