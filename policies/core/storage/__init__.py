"""Stored files, each with the version of its format."""

__all__: list[str] = []
