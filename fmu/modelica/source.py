"""The user's Modelica file and libraries, before any compiler has seen them."""

from __future__ import annotations

import codecs
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ocp.errors import DataError, ModelError
from ocp.support.checks import listing

COMMENT_OR_STRING = re.compile(r'"(?:[^"\\]+|\\.)*+"|//[^\n]*|/\*.*?\*/', re.DOTALL)
CLASS_OR_END = re.compile(
    r"\b(partial\s+)?(model|block|class|package|connector|record|function|type)\s+(?:extends\s+)?(\w+)(\s*=)?"
    r"|\bend\s+(\w+)\s*;"
)
OPTIMICA = re.compile(r"\boptimization\s+(\w+)\b.*?\bend\s+\1\s*;", re.DOTALL)
IDENTIFIER = r"""(?:[A-Za-z_]\w*|'[^'"\\\n]*')"""
CLASS_NAME = re.compile(rf"{IDENTIFIER}(?:\.{IDENTIFIER})*", re.ASCII)


@dataclass(frozen=True)
class Source:
    """`code` is `text` with blanks for its comments and strings. `prefix` is the package that it lies in."""

    path: Path
    text: str
    code: str
    prefix: str
    libraries: list[Path]

    @classmethod
    def read(cls, path: Any, libraries: Any) -> Source:
        path = _path(path, "The Modelica file")
        text = read_text(path, "The Modelica file")
        code = blanked(text)
        if found := OPTIMICA.search(code):
            raise _optimica_error(path, found[1], code.count("\n", 0, found.start()) + 1)
        within = re.match(r"\s*within\s+([\w.]+)\s*;", code)
        return cls(path, text, code, f"{within[1]}." if within else "", _roots(libraries))

    @cached_property
    def models(self) -> list[str]:
        """The full names of the complete models that lie at the top or in packages."""
        models = []
        enclosing: list[tuple[str, str]] = []
        for partial, kind, name, short, ended in CLASS_OR_END.findall(self.code):
            if ended:
                if enclosing and enclosing[-1][1] == ended:
                    enclosing.pop()
                continue
            is_in_packages = all(k == "package" for k, _ in enclosing)
            if kind in ("model", "block", "class") and not partial and is_in_packages:
                models.append(self.prefix + ".".join([*(outer for _, outer in enclosing), name]))
            if not short:
                enclosing.append((kind, name))
        return models

    def chosen(self, model: str | None) -> str:
        """The full name of the class to load."""
        models = self.models
        if model is None and len(models) != 1:
            if not models:
                raise ModelError(f"{self.path} holds no model or block. Name one of a library with model=.")
            raise ModelError(f"{self.path} holds {listing(models)}. Choose one with model=.")
        if model is None:
            return models[0]
        if not (isinstance(model, str) and CLASS_NAME.fullmatch(model)):
            raise ModelError(f"`model` must be the name of a Modelica class; got {model!r:.60}.")
        return self.prefix + model if self.prefix + model in models else model


def blanked(text: str) -> str:
    """Modelica text with spaces in place of comments and strings, so that everything keeps its place."""
    return COMMENT_OR_STRING.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), text)


def read_text(path: Path, what: str) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DataError(f"{what} {path} cannot be read: {error.strerror}.") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # Modelica's own syntax is ASCII, so only prose can suffer
    if "\0" in text:
        raise DataError(f"{path} is not Modelica text in UTF-8. For an FMU, use ocp.fmu.load.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _path(path: Any, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"{what} must be given as a path; got {path!r:.60}.")
    return Path(path).expanduser()


def _roots(libraries: Any) -> list[Path]:
    several = isinstance(libraries, list | tuple)
    roots = [
        _path(root, "A library") for root in (libraries if several else [libraries] if libraries else [])
    ]
    for root in roots:
        if not root.exists():
            raise DataError(f"The library {root} does not exist. Give its folder, or its one .mo file.")
    return [(root.parent if root.name == "package.mo" else root).resolve() for root in roots]


def _optimica_error(path: Path, name: str, line: int) -> ModelError:
    return ModelError(
        f"{path} holds the Optimica class {name!r}, at line {line}. Optimica is JModelica's extension "
        "of Modelica, and is not read. Remove that class, load the model that it extends, and state the "
        "problem in Python:\n"
        "  input u, parameter k(free = true)  ->  m = load_modelica(path, controls=['u'], free=['k'])\n"
        "  startTime, finalTime               ->  p = ocp.Problem(m, (start, end)), or ocp.Free(guess)\n"
        "  objective = x(finalTime)           ->  p.minimize(p.final(m['x']))\n"
        "  objectiveIntegrand = u^2           ->  p.minimize(p.integral(m['u'] ** 2))\n"
        "  constraint x <= 2;                 ->  p.subject_to(m['x'] <= 2)\n"
        "  initialGuess = 1                   ->  p.guess('u', 1)"
    )
