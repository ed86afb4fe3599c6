"""A policy, and what it does and costs on scenarios."""

__all__: list[str] = []
