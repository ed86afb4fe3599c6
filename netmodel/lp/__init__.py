"""The linear programs of a network: on a scenario tree, and in the steady state."""

__all__: list[str] = []
