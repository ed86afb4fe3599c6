"""What plans, studies and frontiers found, as plain data that can be pickled, shown and saved."""

__all__: list[str] = []
