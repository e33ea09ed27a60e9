"""Compiles an FMU's C sources into a shared library."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from ocp.errors import DataError

TIME_LIMIT_S = 900


def compile_library(
    sources: list[Path], include_dirs: list[Path], target: Path, defines: Sequence[str] = ()
) -> None:
    """Build `target` with the compiler in the variable CC, or else cc. The FMI headers are FMPy's."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        raise DataError(
            f"This needs a C compiler, and {compiler[0]!r} was not found. Install gcc, or set CC."
        )
    folders = [*include_dirs, resources.files("fmpy") / "c-code"]
    flags = ["-O2", "-shared", "-fPIC", *(f"-I{folder}" for folder in folders)]
    flags += [f"-D{name}" for name in defines]
    run_build([*compiler, *flags, *map(str, sources), "-o", str(target), "-lm"], target.parent)


def run_build(command: Sequence[str], folder: Path) -> None:
    """Run one step of a build, and raise with its first errors if it fails."""
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=TIME_LIMIT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise DataError(f"The FMU's sources could not be compiled: {error}") from None
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines()
        shown = [line for line in lines if "error" in line.lower()][:5] or lines[-5:]
        raise DataError("The FMU's sources could not be compiled:\n  " + "\n  ".join(shown))
