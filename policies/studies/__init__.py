"""Compares strategies, in closed loop or by the residual expected value of a first decision."""

__all__: list[str] = []
