"""Reads a site from a planner's tables: items, bills of materials, routings, orders and so on.

`columns` lists the tables and their columns. `sources` finds them in a workbook, a folder, a case
file's mappings or DataFrames, and `records` reads their cells. `settings`, `items`, `production`,
`demand` and `opening` each turn some of them into parts of the process graph, which `reading` puts
together. `template` writes an example.
"""
