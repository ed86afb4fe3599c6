"""Reads histories, scenario tables and stock lists from CSV files and workbooks.

The files are taken as ERP systems and spreadsheets export them, so the layout is detected, not
declared. Reading goes in stages:

1. `text`, `workbooks` and `grids` turn a file's bytes into rows of cells.
2. `headers` and `table` find the header, and return the rows under it as a `cells.Table`.
3. `numbers`, `dates`, `timeline` and `time_column` interpret the columns. `totals` finds the rows
   that only sum up others, and `selection` keeps the rows of one item.
4. `periods` and `transactions` place the rows on a calendar, and `series` adds them up to a
   history. `stock` adds up the rows of a stock list instead.
"""

__all__: list[str] = []
