"""Array algebra for linear and mixed-integer programs, solved in process or written to a file.

Example:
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
    "Result",
    "Rows",
    "SolverError",
    "Status",
    "Variable",
    "capabilities",
    "read",
]
