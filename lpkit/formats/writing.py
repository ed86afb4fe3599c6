"""Chooses the writer for a file."""

from lpkit.files import PathLike, model_format, write_atomically
from lpkit.formats import lp_writer, mps_writer
from lpkit.formats.portable import restate
from lpkit.program import Program

_WRITERS = {"mps": mps_writer.write, "lp": lp_writer.write}


def write_program(program: Program, path: PathLike, target: str | None, names: str) -> None:
    form = model_format(path)
    write_atomically(path, _WRITERS[form](restate(program, form, target, names)))
