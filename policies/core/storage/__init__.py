"""Stores answers and studies in folders, without ever losing a file of the user's."""

__all__: list[str] = []
