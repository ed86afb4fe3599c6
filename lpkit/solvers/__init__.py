"""The solver back ends. A new one is a `Backend` in its own file, and a line in `BACKENDS`."""

from importlib import import_module

from lpkit.errors import SolverError
from lpkit.program import Program, warn_of_small_coefficients
from lpkit.solvers.base import Backend, Capabilities, NoColumns

# name: (module of the back end, the package that it needs)
BACKENDS = {
    "highs": ("lpkit.solvers.highs", "highspy"),
    "gurobi": ("lpkit.solvers.gurobi", "gurobipy"),
    "cplex": ("lpkit.solvers.cplex", "cplex"),
    "scip": ("lpkit.solvers.scip", "pyscipopt"),
}

__all__: list[str] = []


def backend_class(solver: str) -> type[Backend]:
    if solver not in BACKENDS:
        raise SolverError(f"Unknown solver {solver!r}; choose from {', '.join(BACKENDS)}.")
    module, package = BACKENDS[solver]
    try:
        import_module(package)
    except ImportError as error:
        raise SolverError(
            f"The solver {solver!r} needs the package {package}: pip install {package}"
        ) from error
    backend: type[Backend] = import_module(module).Solver
    return backend


def capabilities(solver: str) -> Capabilities:
    """What a solver's back end can do.

    Raises:
        SolverError: The solver is unknown or its package is not installed.

    Example:
        >>> import lpkit
        >>> lpkit.capabilities("highs").indicators
        False
    """
    return backend_class(solver).capabilities


def open_backend(solver: str, program: Program) -> Backend:
    backend = backend_class(solver)
    if len(program.indicators.row) and not backend.capabilities.indicators:
        raise SolverError(f"{solver} has no indicator constraints; use logic='big-m' or 'hull'.")
    opened = backend(program) if len(program.cost) else NoColumns(program)
    warn_of_small_coefficients(program, backend.capabilities.smallest_coefficient, solver)
    return opened
