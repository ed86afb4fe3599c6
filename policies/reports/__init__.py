"""Presents results as terminal text, tables, figures, HTML pages and workbooks."""

__all__: list[str] = []
