"""What lpkit raises."""


class ModelError(ValueError):
    """The algebra or its data do not make a valid model."""


class FileFormatError(ValueError):
    """A model or solution file is malformed, unsupported, or belongs to another model."""


class SolverError(RuntimeError):
    """A solver is missing, refuses the model or an option, or fails."""


class NoSolutionError(RuntimeError):
    """Values were asked of a result that has none."""
