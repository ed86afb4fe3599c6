"""The linear programs of a network: on a scenario tree, and in steady operation."""

__all__: list[str] = []
