"""The executable rule: compiled once from the graph, then run on many scenarios at a time."""

__all__: list[str] = []
