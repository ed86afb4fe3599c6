"""A process graph, checked and turned into arrays, with its topology and its opening state."""

__all__: list[str] = []
