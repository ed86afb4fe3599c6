"""The public functions that plan, evaluate, export and describe a network."""

__all__: list[str] = []
