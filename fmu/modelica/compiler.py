"""Runs rumoca on a Modelica file, and turns its failures into the toolkit's errors."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ocp.checks import is_number, listing, suggestion
from ocp.errors import DataError, ModelError
from ocp.fmu.modelica.flat import Flat

INSTALL = 'pip install ".[modelica]"'
SCHEMA = 43
MODIFIED = "ModifiedByOcp"
COMMENT_OR_STRING = re.compile(r'"(?:\\.|[^"\\])*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
CLASS_OR_END = re.compile(
    r"\b(partial\s+)?(model|block|class|package|connector|record|function|type)\s+(?:extends\s+)?(\w+)(\s*=)?"
    r"|\bend\s+(\w+)\s*;"
)


class Compiler:
    """One class of one file, with the libraries that it uses."""

    def __init__(self, path: Any, model: str | None, libraries: Any) -> None:
        try:
            import rumoca
        except ImportError:
            raise ModelError(f"Reading Modelica text needs rumoca. Install it with: {INSTALL}") from None
        self._rumoca = rumoca
        self._path = _path(path, "The Modelica file")
        self._text = _read(self._path)
        code = COMMENT_OR_STRING.sub(" ", self._text)
        within = re.match(r"\s*within\s+([\w.]+)\s*;", code)
        self._prefix = f"{within[1]}." if within else ""
        self._models = [self._prefix + name for name in _models_in(code)]
        self.name = self._chosen(model)
        self._session = rumoca.Session(_roots(libraries))

    def flatten(self, modifiers: Mapping[str, Any]) -> Flat:
        """The flat equations, with these parameters changed in the text."""
        text, name = self._text, self.name
        if modifiers:
            changes = _nested({key: _literal(key, value) for key, value in modifiers.items()})
            text += f"\nmodel {MODIFIED} extends {name}({changes}); end {MODIFIED};\n"
            name = self._prefix + MODIFIED
        try:
            # Given a path, rumoca would also read every other file in its folder.
            compiled = self._session.loads(text, model=name, filename=str(self._path))
            document = compiled.to_dict("dae")
        except BaseException as error:
            if not (isinstance(error, self._rumoca.RumocaError) or type(error).__name__ == "PanicException"):
                raise
            raise self._explained(str(error).replace(name, self.name), modifiers) from None
        if document.get("schema_version") != SCHEMA:
            raise ModelError(
                f"This rumoca writes schema version {document.get('schema_version')}; expected {SCHEMA}, "
                f"as rumoca 0.10.2 does. Install that with: {INSTALL}"
            )
        # The DAE no longer says which asserts apply at the start only.
        initial = compiled.to_dict("flat")["initial_assert_equations"]
        return Flat(document, text, [statement["span"] for statement in initial])

    def _chosen(self, model: str | None) -> str:
        if model is None and len(self._models) == 1:
            return self._models[0]
        if model is None:
            self._check_syntax()
            if not self._models:
                raise ModelError(f"{self._path} holds no model or block.")
            raise ModelError(f"{self._path} holds {listing(self._models)}. Choose one with model=.")
        if not isinstance(model, str):
            raise ModelError(f"`model` must be the name of a Modelica class; got {model!r:.60}.")
        return self._prefix + model if self._prefix + model in self._models else model

    def _check_syntax(self) -> None:
        for found in self._rumoca.validate_source(self._text):
            place = re.search(r"\[[^\]]*:(\d+):\d+\]", found.message)
            if found.level == "error" and found.message.startswith("EP"):
                what = re.search(r"× (.*)", found.message)
                line = f", line {place[1]}" if place else ""
                raise ModelError(f"Syntax error in {self._path}{line}: {what[1] if what else found.message}.")

    def _explained(self, message: str, modifiers: Mapping[str, Any]) -> ModelError:
        self._check_syntax()
        if self.name not in self._models and re.search("resolve/parse failed|not found", message):
            return ModelError(
                f"{self._path} has no model {self.name!r}. {suggestion(self.name, self._models)}"
            )
        if "must name a coordinate classified as a continuous state" in message:
            start, end = map(int, re.findall(r"BytePos\((\d+)\)", message)[:2] or (0, 0))
            call = self._text.encode()[start:end].decode(errors="replace")
            call = call if call.startswith("der") else "der()"
            return ModelError(
                f"{self.name!r} has {call} of an input or a parameter. Make the rate the input."
            )
        message = message.partition("\nRelated failures")[0].rstrip(".")
        changed = f" with the given {listing(modifiers)}" if modifiers else ""
        hint = " If this is part of a library, pass its folder in `libraries`." * ("unresolved" in message)
        return ModelError(f"rumoca cannot flatten {self.name!r} in {self._path}{changed}: {message}.{hint}")


def _path(path: Any, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"{what} must be given as a path; got {path!r:.60}.")
    return Path(path).expanduser()


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DataError(f"The Modelica file {path} cannot be read: {error.strerror}.") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # Modelica's own syntax is ASCII, so only prose can suffer
    if "\0" in text:
        raise DataError(f"{path} is not Modelica text in UTF-8. For an FMU, use ocp.fmu.load.")
    return re.sub(r"\r\n?", "\n", text)


def _roots(libraries: Any) -> list[str]:
    several = isinstance(libraries, list | tuple)
    roots = [
        _path(root, "A library") for root in (libraries if several else [libraries] if libraries else [])
    ]
    for root in roots:
        if not root.exists():
            raise DataError(f"The library {root} does not exist. Give its folder, or its one .mo file.")
    return [str((root.parent if root.name == "package.mo" else root).resolve()) for root in roots]


def _models_in(code: str) -> list[str]:
    """The full names of the complete models that lie at the top or in packages."""
    models = []
    enclosing: list[tuple[str, str]] = []
    for partial, kind, name, short, ended in CLASS_OR_END.findall(code):
        if ended:
            if enclosing and enclosing[-1][1] == ended:
                enclosing.pop()
            continue
        if kind in ("model", "block", "class") and not partial and all(k == "package" for k, _ in enclosing):
            models.append(".".join([*(outer for _, outer in enclosing), name]))
        if not short:
            enclosing.append((kind, name))
    return models


def _nested(values: Mapping[str, str]) -> str:
    """Modifiers as `a(b = 1, c = 2)`: rumoca misreads `a.b = 1` in an extends clause."""
    parts: dict[str, dict[str, str]] = {}
    for name, value in values.items():
        first, _, rest = name.partition(".")
        parts.setdefault(first, {})[rest] = value
    return ", ".join(
        f"{name} = {inner['']}" if "" in inner else f"{name}({_nested(inner)})"
        for name, inner in parts.items()
    )


def _literal(name: str, value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return "{" + ", ".join(_literal(name, entry) for entry in value) + "}"
    if isinstance(value, bool):
        return str(value).lower()
    if (is_number(value) and np.isfinite(value)) or (
        isinstance(value, str) and re.fullmatch(r"\w+(\.\w+)+", value)
    ):
        return str(value)
    raise ModelError(
        f"The value of {name!r} must be a number, True or False, an enumeration's full name or a list of "
        f"these; got {value!r:.60}."
    )
