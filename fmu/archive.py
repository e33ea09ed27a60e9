"""Unpacks an FMU into a private temporary folder, and reads its description."""

import shutil
import stat
import tempfile
import weakref
import zipfile
import zlib
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import fmpy

from ocp.errors import DataError

MOST_BYTES = 2 * 10**9
MOST_FILES = 100_000
DESCRIPTION = "modelDescription.xml"


class Archive:
    """An unpacked FMU. Its `folder` is removed when this is no longer in use, or at exit.

    The C sources can be most of an archive and are seldom needed, so they wait for `unpack_sources`.
    """

    def __init__(self, path: Any) -> None:
        try:
            self.path = Path(path)
        except TypeError:
            raise DataError(f"Expected the path of an FMU; got {path!r:.60}.") from None
        self.scratch = Path(tempfile.mkdtemp(prefix="ocp-fmu-"))
        remove = weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
        self.folder = self.scratch / "fmu"
        try:
            self._unpack(sources=False)
            self.description = self._describe()
        except BaseException:
            remove()
            raise
        self.version = int(self.description.fmiVersion[0])

    def library(self, identifier: str, folder: Path | None = None) -> Path:
        """Where the binary for this platform belongs."""
        platform = fmpy.platform if self.version == 2 else fmpy.platform_tuple
        return (folder or self.folder) / "binaries" / platform / (identifier + fmpy.sharedLibraryExtension)

    def unpack_sources(self) -> None:
        self._unpack(sources=True)

    def _unpack(self, sources: bool) -> None:
        name = self.path.name
        try:
            with zipfile.ZipFile(self.path) as archive:
                members = archive.infolist()
                # A member cannot grow past its declared size: zipfile stops there, and fails its checksum.
                if (size := sum(member.file_size for member in members)) > MOST_BYTES or len(
                    members
                ) > MOST_FILES:
                    raise DataError(
                        f"{name} unpacks to {size / 1e9:.3g} GB in {len(members):,} files; the limits are "
                        f"{MOST_BYTES / 1e9:g} GB and {MOST_FILES:,} files."
                    )
                for member in members:
                    path = inner_path(member.filename, name)
                    if (path.parts[:1] == ("sources",) and path.suffix != ".xml") == sources:
                        _extract(archive, member, self.folder / path)
            # Each instance is told of this folder, and some refuse to start without it.
            (self.folder / "resources").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"Cannot read the FMU {self.path}: {error.strerror or error}.") from None
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
            is_text = self.path.suffix == ".mo"
            advice = "For Modelica text, use ocp.fmu.load_modelica." if is_text else "Export it again."
            raise DataError(
                f"{name} is not a whole zip archive, as an FMU must be ({error}). {advice}"
            ) from None

    def _describe(self) -> Any:
        name = self.path.name
        if not (self.folder / DESCRIPTION).is_file():
            raise DataError(f"{name} has no {DESCRIPTION} at its top level, so it is not an FMU.")
        try:
            # Some tools' files fail the schema and run well.
            description = fmpy.read_model_description(self.folder, validate=False)
        except Exception as error:  # FMPy raises plain exceptions
            raise DataError(f"The {DESCRIPTION} of {name} cannot be read: {error}") from None
        if description.fmiVersion[0] not in "23":
            raise DataError(f"{name} is FMI {description.fmiVersion}. Export it again as FMI 2 or FMI 3.")
        for interface in (description.modelExchange, description.coSimulation):
            if interface and len(inner_path(interface.modelIdentifier or "", name).parts) != 1:
                raise DataError(
                    f"{name} has the model identifier {interface.modelIdentifier!r}; expected a name."
                )
        if description.fmiVersion[0] == "3" and description.modelExchange:
            description.modelExchange.providesDirectionalDerivative = _offers_slopes(
                self.folder / DESCRIPTION
            )
        return description


def _offers_slopes(description: Path) -> bool:
    """FMI 3 has renamed this flag, and FMPy looks only for the old name."""
    with description.open("rb") as file:
        elements = (element for _, element in ElementTree.iterparse(file, ["start"]))
        exchange = next(element for element in elements if element.tag == "ModelExchange")
        return exchange.get("providesDirectionalDerivatives") in ("true", "1")


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path) -> None:
    if member.filename.endswith(("/", "\\")):
        target.mkdir(parents=True, exist_ok=True)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(member) as source, target.open("wb") as sink:
        shutil.copyfileobj(source, sink)
    # Zip keeps Unix permissions in the upper half of this field. Set-user-ID and the like are left behind.
    if permissions := member.external_attr >> 16 & 0o777:
        target.chmod(permissions | stat.S_IRUSR | stat.S_IWUSR)


def inner_path(text: str, owner: str) -> PurePosixPath:
    """A path from inside an FMU, checked to stay there."""
    path = PurePosixPath(text.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or PureWindowsPath(text).drive:
        raise DataError(f"{owner} holds the path {text!r}, which leads out of the archive.")
    return path
