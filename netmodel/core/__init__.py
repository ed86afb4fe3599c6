"""The shared basics: input errors, size limits, the calendar, values by period and progress."""

__all__: list[str] = []
