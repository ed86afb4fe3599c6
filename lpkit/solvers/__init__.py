"""This package connects lpkit to the solvers that run in process.

To add a solver, write a module with a subclass of `Backend` called `Solver`, and list it in
`BACKENDS`. A back end is imported only on first use, because its solver may not be installed.
"""

from importlib import import_module

from lpkit.errors import SolverError
from lpkit.program import Program, warn_of_small_coefficients
from lpkit.solvers.base import Backend, Capabilities, NoColumnsBackend

# For each solver, the module of its back end and the package that the module needs.
BACKENDS = {
    "highs": ("lpkit.solvers.highs", "highspy"),
    "gurobi": ("lpkit.solvers.gurobi", "gurobipy"),
    "cplex": ("lpkit.solvers.cplex", "cplex"),
    "scip": ("lpkit.solvers.scip", "pyscipopt"),
}

__all__: list[str] = []


def _import_backend(solver: str) -> type[Backend]:
    """Return the class of a solver's back end. Refuse a solver that is unknown or not installed."""
    if solver not in BACKENDS:
        raise SolverError(f"Unknown solver {solver!r}; choose from {', '.join(BACKENDS)}.")
    module, package = BACKENDS[solver]
    try:
        import_module(package)
    except ImportError as error:
        raise SolverError(
            f"The solver {solver!r} needs the package {package}: pip install {package}"
        ) from error
    backend_class: type[Backend] = import_module(module).Solver
    return backend_class


def capabilities(solver: str) -> Capabilities:
    """Return the optional features that lpkit supports with a solver.

    Args:
        solver: "highs", "gurobi", "cplex" or "scip".

    Returns:
        A record of features. `indicators` says whether the solver takes `logic="indicator"`,
        `keeps_basis` whether a changed LP restarts from its last basis, and `threads` whether it
        can use several threads. It may drop matrix entries whose magnitude is
        `smallest_coefficient` or less. Without `sos` or `semicontinuous`, it gets binaries in their
        place.

    Raises:
        SolverError: The solver is unknown or its package is not installed.

    Examples:
        >>> import lpkit
        >>> lpkit.capabilities("highs").indicators
        False
    """
    return _import_backend(solver).capabilities


def open_backend(solver: str, program: Program) -> Backend:
    """Load a program into a solver, and warn of coefficients that the solver may drop.

    Raises:
        SolverError: The solver is unknown or not installed, or cannot take the program.
    """
    backend_class = _import_backend(solver)
    if len(program.indicators.row) and not backend_class.capabilities.indicators:
        raise SolverError(f"{solver} has no indicator constraints; use logic='big-m' or 'hull'.")
    backend = backend_class(program) if len(program.cost) else NoColumnsBackend(program)
    warn_of_small_coefficients(program, backend_class.capabilities.smallest_coefficient, solver)
    return backend
