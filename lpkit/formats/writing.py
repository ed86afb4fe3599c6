"""This module writes a program to a file in the format that the file's name implies."""

from lpkit.files import PathLike, model_format, write_atomically
from lpkit.formats import lp_writer, mps_writer
from lpkit.formats.portable import make_portable
from lpkit.program import Program

_WRITERS = {"mps": mps_writer.write, "lp": lp_writer.write}


def write_program(program: Program, path: PathLike, target: str | None, names: str) -> None:
    """Write an MPS or LP file for the solver `target`, or for every solver if that is None.

    `names` is the style of the names in the file, "readable" or "short".
    """
    file_format = model_format(path)
    portable = make_portable(program, file_format, target, names)
    write_atomically(path, _WRITERS[file_format](portable))
