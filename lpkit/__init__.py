"""lpkit builds linear and mixed-integer programs from arrays with named axes.

Start from `Model`, which creates variables, collects constraints, and either solves the program in
this process or writes it to an MPS or LP file. `read` turns such a file back into a model.

These terms recur throughout the package:

- A *cell* is one entry of an array. It is identified by its flat, row-major position.
- A *column* is one scalar variable of the program, and a *row* is one scalar constraint.
- A *block* is the run of consecutive columns or rows that one named array occupies.
- The *limits* of a row are the lower and upper bounds on the sum of its terms.

Examples:
    >>> import lpkit
    >>> m = lpkit.Model()
    >>> make = m.add_variables("make", {"period": 3}, upper=5)
    >>> stock = m.add_variables("stock", {"period": 3})
    >>> _ = m.add_constraints("balance", stock - stock.shift(period=1) == make - [2, 4, 8])
    >>> m.minimize(stock.sum())
    >>> m.solve().value(make)
    array([4., 5., 5.])
"""

from lpkit.conflict import Conflict
from lpkit.constraint import Constraint
from lpkit.errors import FileFormatError, ModelError, NoSolutionError, SolverError
from lpkit.expression import Expression
from lpkit.loaded import LoadedModel
from lpkit.model import Model
from lpkit.program import Program
from lpkit.quadratic import Quadratic
from lpkit.reading import read
from lpkit.result import Result, Status
from lpkit.rows import Rows
from lpkit.solvers import capabilities
from lpkit.variable import Variable

__all__ = [
    "Conflict",
    "Constraint",
    "Expression",
    "FileFormatError",
    "LoadedModel",
    "Model",
    "ModelError",
    "NoSolutionError",
    "Program",
    "Quadratic",
    "Result",
    "Rows",
    "SolverError",
    "Status",
    "Variable",
    "capabilities",
    "read",
]
