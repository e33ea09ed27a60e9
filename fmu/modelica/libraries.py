"""Finds the libraries that a Modelica file needs."""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ocp.fmu.modelica.source import Source, blanked, read_text

USES = re.compile(r"\buses\s*\(((?:[^()]|\([^()]*\))*)\)")


@dataclass(frozen=True)
class Library:
    """A top-level package. `path` is its folder or its one file, whose name may end in a version."""

    path: Path

    @property
    def name(self) -> str:
        return re.split(r"[ .-]", self.path.name)[0] if self.path.is_file() else self._declared_name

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
        return {
            word
            for file in self.files
            for word in re.findall(r"\w+", blanked(read_text(Path(file), "The file")))
        }

    @cached_property
    def _code(self) -> str:
        return blanked(read_text(self.main_file, "The library"))

    @cached_property
    def _declared_name(self) -> str:
        found = re.search(r"\bpackage\s+(\w+)", self._code)
        return found[1] if found else self.path.name


def needed_libraries(source: Source, model: str, fallbacks: tuple[Path, ...] = ()) -> list[Library]:
    """Those given, those around the file, and what these use from folders of libraries and MODELICAPATH."""
    searched = [Path(folder) for folder in os.environ.get("MODELICAPATH", "").split(os.pathsep) if folder]
    chosen: dict[str, Library] = {}
    for path in [*source.libraries, *_enclosing(source)]:
        if _is_library(path):
            chosen.setdefault(Library(path).name, Library(path))
    offered: dict[str, Library] = {}
    for folder in [*source.libraries, *searched, *fallbacks]:
        for library in _libraries_in(folder):
            offered.setdefault(library.name, library)
    defined = {name.partition(".")[0] for name in source.models if not source.prefix}
    words = set(re.findall(r"\w+", f"{source.code} {model}")) - defined
    pending = list(chosen.values())
    while offered.keys() - chosen.keys():
        while pending:
            words |= pending.pop().words - defined
        pending = [library for name, library in offered.items() if name in words and name not in chosen]
        if not pending:
            break
        chosen |= {library.name: library for library in pending}
    return list(chosen.values())


def _is_library(path: Path) -> bool:
    return (path / "package.mo").is_file() or (path.suffix == ".mo" and path.is_file())


def _libraries_in(folder: Path) -> list[Library]:
    """Of several versions, the latest comes first."""
    if _is_library(folder) or not folder.is_dir():
        return [Library(folder.resolve())] if _is_library(folder) else []
    paths = [path for path in folder.resolve().iterdir() if _is_library(path)]
    paths.sort(key=lambda path: ([-int(number) for number in re.findall(r"\d+", path.name)], path.name))
    return [Library(path) for path in paths]


def _enclosing(source: Source) -> list[Path]:
    """The library that the file says it is a part of."""
    path = source.path.resolve()
    depth = source.prefix.count(".") + (path.name == "package.mo")
    return [path.parents[depth - 1]] if 0 < depth <= len(path.parents) else []
