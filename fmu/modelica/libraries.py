"""Finds the libraries that a Modelica file needs."""

import hashlib
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ocp.errors import DataError
from ocp.fmu.modelica.outline import Outline
from ocp.fmu.modelica.source import CLASS_OR_END, Source, blanked, read_text

USES = re.compile(r"\buses\s*\(((?:[^()]|\([^()]*\))*)\)")


@dataclass(frozen=True)
class Library:
    """A top-level package, or a loose file. `path` is its folder or its one file."""

    path: Path

    @cached_property
    def names(self) -> list[str]:
        """Of the classes at its top. A loose file may have several, and need not be named after any."""
        if self.path.is_dir():
            return re.findall(r"\bpackage\s+(\w+)", self._code)[:1]
        return _top_classes(self._code)

    @property
    def main_file(self) -> Path:
        return self.path / "package.mo" if self.path.is_dir() else self.path

    @cached_property
    def files(self) -> list[str]:
        """Only a folder with a `package.mo` is a part of the package. For thousands, `Path` is slow."""
        if not self.path.is_dir():
            return [str(self.path)]
        found = []
        for folder, below, names in os.walk(self.path, followlinks=True):
            if "package.mo" not in names:
                below.clear()
                continue
            below.sort()
            found += [
                os.path.join(folder, name) for name in sorted(names) if name.endswith((".mo", ".order"))
            ]
        return found

    @cached_property
    def digest(self) -> str:
        """Changes with the contents of any of its files."""
        digest, skipped = hashlib.sha256(), len(str(self.path))
        for file in self.files:
            with open(file, "rb", buffering=0) as stream:
                digest.update(os.fsencode(file[skipped:]) + b"\0" + stream.read() + b"\0")
        return digest.hexdigest()

    @property
    def words(self) -> set[str]:
        """The libraries that it says it uses, or if it does not say, every word that might name one."""
        if uses := USES.search(self._code):
            return set(re.findall(r"\w+", uses[1]))
        texts = (blanked(read_text(Path(file), "The file")) for file in self.files)
        return {word for text in texts for word in re.findall(r"\w+", text)}

    @cached_property
    def _code(self) -> str:
        try:
            return blanked(read_text(self.main_file, "The library"))
        except DataError:  # it may be of no concern; if it is needed, reading it for the compiler will fail
            return ""


def needed_libraries(source: Source, model: str, fallbacks: tuple[Path, ...] = ()) -> list[Library]:
    """Those given, the one around the file, and whatever else these name.

    That is sought in the given folders, on MODELICAPATH, beside the file, and in the `fallbacks`.
    """
    chosen: list[Library] = []
    for library in map(Library, filter(_is_library, [*source.libraries, *_enclosing(source)])):
        if not any(library.path == other.path or library.names == other.names for other in chosen):
            chosen.append(library)
    searched = [Path(folder) for folder in os.environ.get("MODELICAPATH", "").split(os.pathsep) if folder]
    offered = [library for folder in [*source.libraries, *searched] for library in _libraries_in(folder)]
    for folder in [*([] if chosen and source.prefix else [source.path.parent]), *fallbacks]:
        offered += _libraries_in(folder, is_deep=False)
    offered = [library for library in offered if library.path != source.path.resolve()]
    # A file that is named after its class goes before a copy of it.
    offered.sort(key=lambda library: library.path.is_file() and library.path.stem not in library.names)
    taken = {name for library in chosen for name in library.names} | {*_top_classes(source.code)}
    wanted = set(re.findall(r"\w+", f"{source.code} {model}"))
    wanted -= {found[2] for found in CLASS_OR_END.findall(source.code)}
    unread = list(chosen)
    while offered := [library for library in offered if taken.isdisjoint(library.names)]:
        while unread:
            wanted |= unread.pop().words
        found = next((library for library in offered if not wanted.isdisjoint(library.names)), None)
        if found is None:
            break
        chosen.append(found)
        unread.append(found)
        taken.update(found.names)
    return chosen


def _top_classes(code: str) -> list[str]:
    outline = Outline(code)
    nested = {inner for outer in outline.classes for inner in outer.nested}
    return [found.name for found in outline.classes if found not in nested]


def _is_library(path: Path) -> bool:
    return os.path.isfile(path / "package.mo") or (path.suffix == ".mo" and os.path.isfile(path))


def _libraries_in(folder: Path, is_deep: bool = True) -> list[Library]:
    """Of several versions, the latest comes first."""
    if _is_library(folder):
        return [Library(folder.resolve())]
    try:
        paths = [path for path in folder.resolve().iterdir() if not path.name.startswith(".")]
    except OSError:
        return []
    paths.sort(key=lambda path: ([-int(number) for number in re.findall(r"\d+", path.name)], path.name))
    found = [Library(path) for path in paths if _is_library(path)]
    folders = [path for path in paths if is_deep and not (_is_library(path) or path.is_symlink())]
    return found + [library for below in folders if below.is_dir() for library in _libraries_in(below)]


def _enclosing(source: Source) -> list[Path]:
    """The library that the file says it is a part of."""
    path = source.path.resolve()
    depth = source.prefix.count(".") + (path.name == "package.mo")
    return [path.parents[depth - 1]] if 0 < depth <= len(path.parents) else []
