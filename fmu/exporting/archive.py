"""Puts an FMU's description, sources and binary together in one file."""

from __future__ import annotations

import os
import re
import tempfile
import zipfile
from functools import partial
from importlib import resources
from pathlib import Path

import fmpy

from ocp.errors import DataError, warn
from ocp.fmu.compiler import compile_library
from ocp.fmu.exporting.description import build_description, model_description
from ocp.fmu.exporting.layout import Layout
from ocp.fmu.exporting.source import model_source
from ocp.statement import Model, declarations_of
from ocp.support.checks import spellchecked
from ocp.support.files import FilePath, replace_whole

RUNTIME = ("runtime.h", "evaluation.c", "lifecycle.c", "newton.c", "unsupported.c", "variables.c")


@spellchecked
def export(model: Model, path: FilePath) -> Path:
    """Write a model as an FMI 3.0 Model Exchange FMU, and return its path. This needs a C compiler.

    Controls and inputs become the FMU's inputs; parameters and outputs stay what they are; states and
    algebraics can be read. The FMU holds its C sources and a binary for this platform, and runs without
    Python or CasADi. A file at `path` is replaced only once the new one is complete.
    """
    layout = Layout(model)
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f'export() needs the path of a file, such as "house.fmu"; got {path!r:.60}.')
    target = Path(os.path.expanduser(path))
    try:
        if target.is_dir():
            raise IsADirectoryError("it is a folder")
        replace_whole(target.parent, {target.name: partial(_write, layout, _identifier(target.stem))})
    except OSError as error:
        raise DataError(
            f"The FMU could not be written to {str(target)!r}: {error.strerror or error}. "
            "Give the path of a file in a folder that exists and is writable."
        ) from None
    for pair in declarations_of(model).gathered("exclusions"):
        warn(
            f"An FMU cannot state the rule {pair.name!r}, so whoever drives it can use both controls at once."
        )
    return target


def _identifier(stem: str) -> str:
    """The binary's name, which FMI wants to be valid in C."""
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)[:100]
    return name if name[:1].isalpha() else f"model_{name}"


def _write(layout: Layout, identifier: str, path: Path) -> None:
    code, token = model_source(layout)
    sources = {name: (resources.files(__package__) / name).read_bytes() for name in RUNTIME}
    sources["model.c"] = code.encode()
    compiled = [name for name in sources if name.endswith(".c")]
    sources["buildDescription.xml"] = build_description(identifier, compiled)
    with (
        zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive,
        tempfile.TemporaryDirectory() as temporary,
    ):
        folder = Path(temporary)
        (folder / "modelDescription.xml").write_bytes(model_description(layout, identifier, token))
        code_folder = folder / "sources"
        binary = folder / "binaries" / fmpy.platform_tuple / (identifier + fmpy.sharedLibraryExtension)
        code_folder.mkdir()
        binary.parent.mkdir(parents=True)
        for name, content in sources.items():
            (code_folder / name).write_bytes(content)
        compile_library([code_folder / name for name in compiled], [code_folder], binary)
        for file in (folder / "modelDescription.xml", binary, *(code_folder / name for name in sources)):
            archive.write(file, file.relative_to(folder).as_posix())
