"""This package defines a policy, and measures what it does and costs on scenarios."""

__all__: list[str] = []
