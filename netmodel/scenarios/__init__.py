"""Samples of a network's uncertain quantities, and the scenario trees that they form."""

__all__: list[str] = []
