"""This module writes MIP starts, each in the file format that its solver reads."""

from collections.abc import Iterator

import numpy as np

from lpkit.arrays import Floats
from lpkit.errors import ModelError
from lpkit.formats.names import CONSTANT, column_file_names, row_file_names
from lpkit.formats.portable import dialect_of
from lpkit.formats.text import INDEX_TEXT, format_doubles, join_pieces
from lpkit.program import Program


def write(program: Program, start: Floats, target: str, names: str) -> Iterator[bytes]:
    """Yield the contents of a MIP start file for the solver `target` in chunks.

    `start` has one value for each column, with NaN where the solver is to choose. `names` is the
    style of the names in the model file, "readable" or "short".
    """
    dialect_of(target)  # refuses an unknown solver
    all_names = column_file_names(program.column_blocks, names)
    columns = np.flatnonzero(~np.isnan(start))
    column_names = all_names[columns]
    values = start[columns]
    if target == "gurobi":
        yield b"# MIP start\n"
        yield join_pieces(column_names, format_doubles(values, " ", "\n"))
    elif target == "cplex":
        yield b'<?xml version="1.0" encoding="UTF-8"?>\n<CPLEXSolutions version="1.2">\n'
        yield b' <CPLEXSolution version="1.2">\n  <header solutionName="start"/>\n  <variables>\n'
        line_ends = format_doubles(values, '" value="', '"/>\n')
        yield join_pieces(b'   <variable name="', column_names, line_ends)
        yield b"  </variables>\n </CPLEXSolution>\n</CPLEXSolutions>\n"
    elif target == "cbc":
        yield b"Stopped on iterations - objective value 0\n"
        line_ends = format_doubles(values, " ", " 0\n")
        yield join_pieces(columns.astype(INDEX_TEXT), b" ", column_names, line_ends)
    elif target == "highs":
        yield b"Model status\nUnknown\n\n# Primal solution values\nFeasible\nObjective 0\n"
        yield f"# Columns -{len(columns)}\n".encode()  # a negative count announces a sparse list
        value_texts = format_doubles(values, " ", " ")
        yield join_pieces(column_names, value_texts, columns.astype(INDEX_TEXT), b"\n")
    elif target == "scip":
        yield join_pieces(column_names, format_doubles(values, " ", "\n"))
        # SCIP reads every unlisted column as 0, including the slack that it adds to an indicator.
        yield join_pieces(all_names[np.isnan(start)], b" unknown\n")
        if len(program.indicators.row):
            row_names = row_file_names(program.row_blocks, names)[program.indicators.row]
            yield join_pieces(b"indslack_", row_names, b" unknown\n")
        if program.constant:
            yield f"{CONSTANT} 1\n".encode()
    else:
        raise ModelError(f"{target} does not read MIP starts by name.")
