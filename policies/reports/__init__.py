"""Pictures, pages and tables."""

__all__: list[str] = []
