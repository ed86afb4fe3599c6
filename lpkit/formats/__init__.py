"""This package reads and writes MPS and LP files, reads solution files and writes MIP starts."""

__all__: list[str] = []
