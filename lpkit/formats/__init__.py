"""MPS and LP files, solution files and MIP starts."""

__all__: list[str] = []
