"""Runs rumoca on a Modelica file, and turns its failures into the toolkit's errors."""

import contextlib
import hashlib
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocp.errors import ModelError
from ocp.fmu.modelica.cache import KIND, Entry
from ocp.fmu.modelica.libraries import Library, needed_libraries
from ocp.fmu.modelica.modifiers import MODIFIED, modified_class
from ocp.fmu.modelica.rumoca.classes import Classes
from ocp.fmu.modelica.rumoca.flat import Flat, Json
from ocp.fmu.modelica.rumoca.pitfalls import check_pitfalls, copied_names
from ocp.fmu.modelica.rumoca.rewriting import rewritten
from ocp.fmu.modelica.rumoca.spelling import check_spelling
from ocp.fmu.modelica.source import Source, read_text
from ocp.support.checks import listing, suggestion
from ocp.support.files import cache_folder

INSTALL = 'pip install ".[modelica]"'
SCHEMA = 43
# Rises with each change to the rewriting or to what is cached, so that older entries are not used.
REVISION = 1
# With fewer files in its libraries, rumoca is as quick as the cache.
FILES_WORTH_CACHING = 20


class Compiler:
    """One class of one file, with the libraries that it uses."""

    def __init__(self, source: Source, model: str | None) -> None:
        try:
            import rumoca
        except ImportError:
            raise ModelError(f"Reading Modelica text needs rumoca. Install it with: {INSTALL}") from None
        self._rumoca, self._source = rumoca, source
        if model is None and len(source.models) != 1:
            self._check_syntax()
        self.name = source.chosen(model)
        self._libraries = needed_libraries(source, self.name)
        self._is_cached = sum(len(library.files) for library in self._libraries) >= FILES_WORTH_CACHING

    def flatten(self, modifiers: Mapping[str, Any]) -> Flat:
        """The flat equations, with these parameters changed in the text."""
        modified = f"\n{modified_class(self.name, modifiers)}\n" if modifiers else ""
        text = rewritten(self._source.text + modified)
        libraries = [[str(library.path), library.digest] for library in self._libraries if self._is_cached]
        entry = Entry(["rumoca", SCHEMA, REVISION], [str(self._source.path), text, self.name], libraries)
        result = entry.read() if self._is_cached else None
        if result is None:
            result = self._compile(text, modifiers)
            if self._is_cached:
                entry.write(result)
        if "error" in result:
            raise ModelError(result["error"])
        return Flat(result["dae"], text, result["initial_asserts"], result["copied"])

    def _compile(self, text: str, modifiers: Mapping[str, Any]) -> Json:
        name = self._source.prefix + MODIFIED if modifiers else self.name
        with tempfile.TemporaryDirectory(prefix="ocp-rumoca-") as scratch:
            folder = self._copies(Path(scratch))
            copies = {
                library.path: folder / str(index) / library.path.name
                for index, library in enumerate(self._libraries)
            }
            # rumoca also reads every other file in the folder that the text is said to come from.
            path = self._source.path.resolve()
            within = [
                copy / path.relative_to(root) for root, copy in copies.items() if path.is_relative_to(root)
            ]
            alias = within[0] if within else Path(scratch, "own", path.name)
            try:
                session = self._rumoca.Session([str(folder)] if copies else [])
                compiled = session.loads(text, model=name, filename=str(alias))
                document = compiled.to_dict("dae")
            except BaseException as error:
                if not (
                    isinstance(error, self._rumoca.RumocaError) or type(error).__name__ == "PanicException"
                ):
                    raise
                message = str(error).replace(name, self.name).replace(str(alias), str(self._source.path))
                for root, copy in copies.items():
                    message = message.replace(str(copy), str(root))
                return {"error": str(self._explained(message, text, modifiers))}
        if document.get("schema_version") != SCHEMA:
            raise ModelError(
                f"This rumoca writes schema version {document.get('schema_version')}; expected {SCHEMA}, "
                f"as rumoca 0.10.2 does. Install that with: {INSTALL}"
            )
        files = document["source_map"]["files"]
        classes = Classes({path: contents for _, path, contents in files}, name)
        try:
            check_spelling(classes)
            check_pitfalls(classes)
        except ModelError as error:
            return {"error": str(error)}
        # The DAE no longer says which asserts apply at the start only.
        initial = compiled.to_dict("flat")["initial_assert_equations"]
        return {
            "dae": document,
            "initial_asserts": [statement["span"] for statement in initial],
            "copied": [sorted(names) for names in copied_names(classes)],
        }

    def _copies(self, scratch: Path) -> Path:
        """One folder of all libraries with their text rewritten.

        As separate roots, rumoca would read only those that the file itself names. A large folder is kept,
        since rumoca caches it by its path.
        """
        digest = hashlib.sha256(
            " ".join(f"{library.path.name} {library.digest}" for library in self._libraries).encode()
        ).hexdigest()
        kept, folder = cache_folder(KIND) / f"{digest[:32]}-{REVISION}", scratch / "libraries"
        if self._is_cached and kept.is_dir():
            return kept
        folder.mkdir()
        for index, library in enumerate(self._libraries):
            _write_rewritten(library, folder / str(index))
        if self._is_cached:
            with contextlib.suppress(OSError):
                kept.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=kept.parent, prefix=".writing-") as aside:
                    Path(shutil.copytree(folder, Path(aside, "whole"))).rename(kept)
                return kept
        return folder

    def _check_syntax(self) -> None:
        for found in self._rumoca.validate_source(self._source.text):
            place = re.search(r"\[[^\]]*:(\d+):\d+\]", found.message)
            if found.level == "error" and found.message.startswith("EP"):
                what = re.search(r"× (.*)", found.message)
                line = f", line {place[1]}" if place else ""
                raise ModelError(
                    f"Syntax error in {self._source.path}{line}: {what[1] if what else found.message}."
                )

    def _explained(self, message: str, text: str, modifiers: Mapping[str, Any]) -> ModelError:
        self._check_syntax()
        path, models = self._source.path, self._source.models
        if self.name not in models and re.search("resolve/parse failed|not found", message):
            return ModelError(f"{path} has no model {self.name!r}. {suggestion(self.name, models)}")
        if "must name a coordinate classified as a continuous state" in message:
            start, end = map(int, re.findall(r"BytePos\((\d+)\)", message)[:2] or (0, 0))
            call = text.encode()[start:end].decode(errors="replace")
            call = call if call.startswith("der") else "der()"
            return ModelError(
                f"{self.name!r} has {call} of an input or a parameter. Make the rate the input."
            )
        message = message.partition("\nRelated failures")[0].rstrip(".")
        changed = f" with the given {listing(modifiers)}" if modifiers else ""
        explained = f"rumoca cannot flatten {self.name!r} in {path}{changed}: {message}."
        if "unresolved" in message or "class not found" in message:
            explained += " If this is part of a library, pass its folder in `libraries`."
        return ModelError(explained)


def _write_rewritten(library: Library, folder: Path) -> None:
    for file in map(Path, library.files):
        target = folder / file.relative_to(library.path.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        text = read_text(file, "The library's file")
        try:
            target.write_text(rewritten(text) if file.suffix == ".mo" else text, encoding="utf-8")
        except ModelError as error:
            raise ModelError(f"In {file}: {error}") from None
