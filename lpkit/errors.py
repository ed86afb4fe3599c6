"""This module defines the exceptions that lpkit raises."""


class ModelError(ValueError):
    """The algebra, its data or an argument does not make a valid model."""


class FileFormatError(ValueError):
    """A model or solution file is malformed, is unsupported, or belongs to another model."""


class SolverError(RuntimeError):
    """A solver is unknown or not installed, refuses the model or an option, or fails."""


class NoSolutionError(RuntimeError):
    """Values or duals were requested from a result that has none."""
