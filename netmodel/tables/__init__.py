"""The one reader behind histories, scenario tables and realisations."""

__all__: list[str] = []
