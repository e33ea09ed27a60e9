"""Runs OpenModelica's compiler, `omc`, to flatten a model."""

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import psutil

from ocp.errors import DataError, ModelError, warn
from ocp.fmu.modelica.cache import Entry
from ocp.fmu.modelica.libraries import needed_libraries
from ocp.fmu.modelica.modifiers import MODIFIED, as_string
from ocp.fmu.modelica.openmodelica.files import Resources
from ocp.fmu.modelica.openmodelica.tokens import STRING, unquoted
from ocp.fmu.modelica.source import CLASS_OR_END, Source
from ocp.support.checks import suggestion

INSTALL = "conda install -c conda-forge omcompiler, or see https://openmodelica.org/download"
REVISION = 1  # of what is cached
TIME_LIMIT_S = 300.0
OPTIONS = "--loadMissingLibraries=false --evaluateStructuralParameters=strictlyNecessary"
MESSAGE = re.compile(r"^(?:\[(.*?):(\d+):\d+-\d+:\d+:\w+\] )?(Error|Warning|Notification): ", re.MULTILINE)
# With these warnings, something that the user wrote has no effect.
IGNORED = re.compile(r"[Ii]gnor|non-array modification")
ADVICE = {
    r"[Cc]lass \S+ not found": "If this is part of a library, pass its folder in `libraries`.",
    r"Parameter (\S+) has neither value": "The parameter {!r} has no value. Give it one in `parameters`.",
    r"override final element (\S+)": "The parameter {!r} is final. Change those it is bound to.",
}
MOST_MESSAGES = 3
PACKAGE_MANAGER = Path("~/.openmodelica/libraries")


def find_omc() -> Path | None:
    """The compiler on the PATH, or under OPENMODELICAHOME."""
    home = os.environ.get("OPENMODELICAHOME")
    found = shutil.which("omc") or (shutil.which("omc", path=Path(home, "bin")) if home else None)
    return Path(found).absolute() if found else None


class Compiler:
    """One class, with the libraries that it uses.

    `unset` names, without subscripts, the parameters of the last flat text that were given only a start.
    """

    def __init__(self, source: Source, name: str) -> None:
        if (omc := find_omc()) is None:
            raise ModelError(f"OpenModelica's compiler `omc` is not on the PATH. Install it with: {INSTALL}")
        self.unset: set[str] = set()
        self._omc, self._source, self._name = omc, source, name
        self.libraries = needed_libraries(source, name, (PACKAGE_MANAGER.expanduser(),))
        folders = {name: library.main_file.parent for library in self.libraries for name in library.names}
        own = {found[2]: source.path.absolute().parent for found in CLASS_OR_END.findall(source.code)[:1]}
        own |= {model.partition(".")[0]: source.path.absolute().parent for model in source.models}
        self.resources = Resources(own | folders)

    def flatten(self, modified: str = "") -> str:
        """The flat text of the class, or of the class `MODIFIED` that is given as text."""
        program = self._omc.resolve().stat()
        entry = Entry(
            [str(self._omc), program.st_size, program.st_mtime_ns, OPTIONS, REVISION],
            [str(self._source.path.absolute()), self._source.text, self._name, modified],
            [[str(library.path), library.digest] for library in self.libraries],
        )
        result = entry.read()
        if result is None or result["files"] != self._digests(list(result["files"])):
            result = self._compile(modified)
            # The compiler may have read a data file, as for a size or a site's latitude.
            strings = re.findall(STRING, "\n".join([result["text"], self._source.text, modified]))
            names = {unquoted(string) for string in strings if re.search(r"\.\w{1,4}\"$", string)}
            result["files"] = self._digests(sorted(names))
            entry.write(result)
        if result["errors"]:
            raise self._explained(result["errors"])
        for message in result["warnings"]:
            warn(f"OpenModelica warns: {message}")
        self.unset = set(result["unset"])
        return str(result["text"])

    def _digests(self, addresses: list[str]) -> dict[str, str]:
        digests = dict.fromkeys(addresses, "")
        for address in addresses:
            with contextlib.suppress(OSError, ValueError, DataError):
                if (path := self.resources.path(address)).is_file():
                    digests[address] = hashlib.sha256(path.read_bytes()).hexdigest()
        return digests

    def _compile(self, modified: str) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="ocp-omc-") as scratch:
            folder = Path(scratch)
            (folder / "source.txt").write_text(self._source.text, encoding="utf-8")
            (folder / "flatten.mos").write_text(self._script(folder, modified), encoding="utf-8")
            printed = self._run(folder / "flatten.mos")
            text, loading, log = (
                path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
                for path in (folder / "flat.txt", folder / "loading.txt", folder / "log.txt")
            )
        errors = _messages(loading, "Error") or ([] if text.strip() else _messages(log, "Error"))
        if not (errors or text.strip()):
            last = " ".join(printed.replace("true\n", "").split())[-500:]
            raise ModelError(f"OpenModelica stopped without flattening {self._name!r}. It printed: {last!r}")
        warnings = [
            m for m in _messages(log, "Warning") if IGNORED.search(m) and str(self._source.path.name) in m
        ]
        unset = re.findall(r"Parameter (\S+) has no value", log)
        return {"text": text, "errors": errors, "warnings": warnings[:MOST_MESSAGES], "unset": unset}

    def _script(self, folder: Path, modified: str) -> str:
        """Every name and path is a string in it. Unless told not to, omc would download missing libraries."""

        def file(name: str) -> str:
            return as_string(str(folder / name))

        path = self._source.path.resolve()
        lines = [f"setCommandLineOptions({as_string(OPTIONS)})"]
        lines += [f"loadFile({as_string(str(library.main_file))}, uses=false)" for library in self.libraries]
        packages = self._source.prefix.split(".")[:-1]
        if packages and not any(packages[0] in library.names for library in self.libraries):
            # The file has been taken out of its library.
            empty = [*(f"package {name}" for name in packages), *(f"end {name};" for name in packages[::-1])]
            lines.append(f"loadString({as_string(' '.join(empty))}, uses=false)")
        if not any(str(path) in library.files for library in self.libraries):
            lines.append(f"loadString(readFile({file('source.txt')}), {as_string(str(path))}, uses=false)")
        if modified:
            lines.append(f'loadString({as_string(modified)}, "parameters", uses=false)')
        name = as_string(MODIFIED if modified else self._name)
        lines += [
            "ocpLoading := getErrorString()",
            f"writeFile({file('loading.txt')}, ocpLoading)",
            f"writeFile({file('flat.txt')}, instantiateModel(stringTypeName({name})))",
            "ocpLog := getErrorString()",
            f"writeFile({file('log.txt')}, ocpLog)",
        ]
        return ";\n".join(lines) + ";\n"

    def _run(self, script: Path) -> str:
        try:
            process = psutil.Popen(
                [self._omc, script],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=os.environ | {"LANGUAGE": "en"},
            )
        except OSError as error:
            raise ModelError(
                f"OpenModelica's compiler {self._omc} cannot be run: {error.strerror}."
            ) from None
        with process:
            try:
                return str(process.communicate(timeout=_time_limit())[0].decode(errors="replace"))
            except subprocess.TimeoutExpired as error:
                raise ModelError(
                    f"OpenModelica has not flattened {self._name!r} within {error.timeout:g} s. "
                    "To wait longer, "
                    "set the environment variable OCP_OMC_TIME_LIMIT to more seconds."
                ) from None
            finally:
                with contextlib.suppress(psutil.NoSuchProcess):
                    for running in [*process.children(recursive=True), process]:
                        running.kill()

    def _explained(self, errors: list[str]) -> ModelError:
        source, name = self._source, self._name
        if name not in source.models and any(
            re.search(rf"[Cc]lass {re.escape(name)}\b.* not found", e) for e in errors
        ):
            return ModelError(f"{source.path} has no model {name!r}. {suggestion(name, source.models)}")
        message = " ".join(errors[:MOST_MESSAGES]).replace(MODIFIED, name)
        message = message.replace("parameters, line 1: ", "In `parameters`: ")
        for pattern, advice in ADVICE.items():
            if found := re.search(pattern, message):
                message += " " + advice.format(*found.groups())
        return ModelError(f"OpenModelica cannot flatten {name!r}: {message}")


def _time_limit() -> float:
    given = os.environ.get("OCP_OMC_TIME_LIMIT", str(TIME_LIMIT_S))
    if not re.fullmatch(r"\d{1,6}(\.\d*)?", given):
        raise ModelError(f"OCP_OMC_TIME_LIMIT must be a number of seconds; got {given!r:.60}.")
    return float(given)


def _messages(log: str, level: str) -> list[str]:
    """omc's messages of one level, each with its file and line. A notification may give the next one's."""
    found = list(MESSAGE.finditer(log))
    messages, place = [], ""
    for message, end in zip(found, [*(later.start() for later in found[1:]), len(log)], strict=False):
        text = " ".join(log[message.end() : end].split())
        place = f"{place}{message[1]}, line {message[2]}: " if message[1] else place
        if message[3] == level and not text.startswith("Error occurred while flattening"):
            messages.append(f"{place}{text:.400}")
        if not text.startswith("From here"):
            place = ""
    return list(dict.fromkeys(messages))
