"""This package reads case files, state files and scenario tables."""

__all__: list[str] = []
