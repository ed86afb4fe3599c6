"""This package holds the shared basics: input errors, size limits and values by period."""

__all__: list[str] = []
