"""MIP starts, in the layout that each solver reads."""

from collections.abc import Iterator

import numpy as np

from lpkit.arrays import Floats
from lpkit.errors import ModelError
from lpkit.formats.names import CONSTANT, file_names
from lpkit.formats.portable import dialect_of
from lpkit.formats.text import lines, numbers
from lpkit.program import Program


def write(program: Program, start: Floats, target: str, names: str) -> Iterator[bytes]:
    dialect_of(target)
    given = np.flatnonzero(~np.isnan(start))
    columns, values = file_names(program.column_blocks, names, "x")[given], start[given]
    if target == "gurobi":
        yield b"# MIP start\n" + lines(columns, numbers(values, " ", "\n"))
    elif target == "cplex":
        yield b'<?xml version="1.0" encoding="UTF-8"?>\n<CPLEXSolutions version="1.2">\n'
        yield b' <CPLEXSolution version="1.2">\n  <header solutionName="start"/>\n  <variables>\n'
        yield lines(b'   <variable name="', columns, numbers(values, '" value="', '"/>\n'))
        yield b"  </variables>\n </CPLEXSolution>\n</CPLEXSolutions>\n"
    elif target == "cbc":
        yield b"Stopped on iterations - objective value 0\n"
        yield lines(given.astype("S10"), b" ", columns, numbers(values, " ", " 0\n"))
    elif target == "highs":
        yield b"Model status\nUnknown\n\n# Primal solution values\nFeasible\nObjective 0\n"
        yield f"# Columns -{len(given)}\n".encode()
        yield lines(columns, numbers(values, " ", " "), given.astype("S10"), b"\n")
    elif target == "scip":
        yield lines(columns, numbers(values, " ", "\n"))
        # SCIP takes what is not listed for 0, its own slack of each indicator included.
        yield lines(file_names(program.column_blocks, names, "x")[np.isnan(start)], b" unknown\n")
        if len(rows := program.indicators.row):
            yield lines(
                b"indslack_", file_names(program.row_blocks, names, "c")[rows], b" unknown\n"
            )
        yield f"{CONSTANT} 1\n".encode() if program.constant else b""
    else:
        raise ModelError(f"{target} does not read MIP starts by name.")
