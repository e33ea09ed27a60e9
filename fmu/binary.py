"""Makes sure that an FMU has a binary that loads here, compiling and caching one if it has sources."""

import contextlib
import ctypes
import hashlib
import os
import re
import shutil
import sysconfig
from functools import partial
from pathlib import Path

import fmpy

from ocp.errors import DataError
from ocp.fmu.archive import Archive, inner_path
from ocp.fmu.compiler import compile_library, run_build
from ocp.support.checks import listing
from ocp.support.files import cache_folder, write_whole


def provide_binary(archive: Archive, identifier: str) -> bool:
    """Put a loadable binary in its place, and say whether it came from the sources."""
    library, name = archive.library(identifier), archive.path.name
    from_sources = not library.is_file()
    if from_sources:
        archive.unpack_sources()
        if not any((archive.folder / "sources").rglob("*.c")):
            others = sorted({path.parent.name for path in archive.folder.glob("binaries/*/*")})
            raise DataError(
                f"{name} has no binary for this platform, {library.parent.name}, and no sources; "
                "its binaries are "
                f"for: {listing(others)}. Export it for {library.parent.name}, or with its source code."
            )
        _from_cache_or_sources(archive, identifier, library)
    try:
        ctypes.CDLL(str(library))
    except OSError as error:
        missing = re.match(r"(\S+): cannot open shared object file", str(error))
        if missing and missing[1] != str(library):
            raise DataError(
                f"{name} needs the system library {missing[1]}, which is not installed. Install it, "
                "add its folder to LD_LIBRARY_PATH before Python starts, or export the FMU with its "
                "libraries included."
            ) from None
        raise DataError(
            f"The binary of {name} does not load here: {str(error).replace(f'{library}: ', '')}"
        ) from None
    return from_sources


def _from_cache_or_sources(archive: Archive, identifier: str, library: Path) -> None:
    with archive.path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    cache = cache_folder("fmu")
    cached = cache / f"{digest}-{fmpy.platform_tuple}-{library.name}"
    library.parent.mkdir(parents=True, exist_ok=True)
    if cached.is_file():
        shutil.copy(cached, library)
        return
    _compile(archive, identifier, library)
    with contextlib.suppress(DataError):  # without a cache it is only slower
        write_whole(cache, {cached.name: partial(shutil.copy, library)})


def _compile(archive: Archive, identifier: str, library: Path) -> None:
    sources, name = archive.folder / "sources", archive.path.name
    if (sources / "CMakeLists.txt").is_file():
        # FMPy brings cmake along, but an environment that is not activated has it off the PATH.
        cmake = shutil.which("cmake", path=sysconfig.get_path("scripts")) or "cmake"
        build = archive.scratch / "build"
        run_build(
            [cmake, "-S", str(sources), "-B", str(build), "-DCMAKE_BUILD_TYPE=Release"], archive.scratch
        )
        run_build([cmake, "--build", str(build), "--parallel", str(os.cpu_count() or 1)], archive.scratch)
        built = next(archive.scratch.rglob(f"*{library.name}"), None)
        if built is None:
            raise DataError(f"The CMake project of {name} does not build {library.name}.")
        built.replace(library)
        return
    configurations = [
        c for c in archive.description.buildConfigurations if c.modelIdentifier in (identifier, None)
    ]
    sets = configurations[0].sourceFileSets if configurations else []
    files = [sources / inner_path(file, name) for files in sets for file in files.sourceFiles]
    if not files:
        raise DataError(f"{name} has sources, but its description lists none to compile.")
    folders = [sources / inner_path(folder, name) for files in sets for folder in files.includeDirectories]
    definitions = [d for files in sets for d in files.preprocessorDefinitions if not d.optional]
    # Sources prefix their functions with the model's name unless they are told that they are a library.
    defines = [f"FMI{archive.version}_OVERRIDE_FUNCTION_PREFIX"]
    defines += [f"{d.name}={d.value or 1}" for d in definitions]
    compile_library(files, [sources, *folders], library, defines)
