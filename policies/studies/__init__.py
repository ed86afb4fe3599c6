"""Closed-loop studies and the residual expected value."""

__all__: list[str] = []
