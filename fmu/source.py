"""What it takes to create instances of one FMU."""

import contextlib
import copy
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fmpy import fmi2, fmi3

from ocp.fmu.archive import Archive
from ocp.fmu.messages import WARNING, Log
from ocp.fmu.openmodelica_log import redirect
from ocp.fmu.signature import Signature

Library = Any  # FMPy's object for a loaded binary, and for one instance of it
MOST_RENEWALS = 200  # each copy of a binary stays in memory


class Source:
    """`settings` are the values, by name, of the variables that are set only before initialisation."""

    def __init__(
        self, archive: Archive, signature: Signature, stepped: bool, settings: Mapping[str, Any]
    ) -> None:
        self.archive, self.signature, self.stepped, self.settings = archive, signature, stepped, settings
        self.interface = archive.description.coSimulation if stepped else archive.description.modelExchange
        self.name, self.is_3 = archive.path.name, archive.version == 3
        self.takes_early_inputs = True  # until it has refused them
        self._is_single = self.interface.canBeInstantiatedOnlyOncePerProcess
        self._is_openmodelica = (archive.description.generationTool or "").startswith("OpenModelica")
        self._spare: dict[bool, list[Library]] = {False: [], True: []}  # by whether they are reserved
        self._loaded = 0
        self.caller = Log()  # of the instance last called, for messages that name none
        self._printers: list[Any] = []

    def borrow(self, log: Log) -> Library:
        """A binary for one more instance. An FMU that allows one instance a process is copied for each."""
        spare = self._spare_for(log)
        if not spare:
            spare.append(self._load())
        return spare.pop() if self._is_single else copy.copy(spare[0])

    def give_back(self, library: Library, log: Log) -> None:
        """Its instance is gone. It is never unloaded, since some binaries crash then."""
        if self._is_single:
            self._spare_for(log).append(library)

    def _spare_for(self, log: Log) -> list[Library]:
        """OpenModelica's binaries give each warning once, so one is reserved for logs that the user hears."""
        return self._spare[self._is_openmodelica and log.is_heard]

    def _load(self) -> Library:
        archive, identifier, folder = self.archive, self.interface.modelIdentifier, self.archive.folder
        if self._loaded and self._is_single:
            folder = Path(tempfile.mkdtemp(dir=archive.scratch))
            shutil.copytree(archive.folder, folder, dirs_exist_ok=True)
        binary = archive.library(identifier, folder)
        if self._loaded and not self._is_single:  # only a file of another name is loaded anew
            binary = Path(shutil.copy(binary, binary.with_stem(f"{binary.stem}-{self._loaded}")))
        kinds = ((fmi2.FMU2Model, fmi2.FMU2Slave), (fmi3.FMU3Model, fmi3.FMU3Slave))
        with contextlib.chdir(os.getcwd()):  # FMPy changes the directory, and stays there if loading fails
            library = kinds[self.is_3][self.stepped](
                guid=archive.description.guid,
                modelIdentifier=identifier,
                unzipDirectory=str(folder),
                libraryPath=str(binary),
            )
        self._loaded += 1
        if self._is_openmodelica:
            self._printers.append(redirect(library.dll, self._hear_printed))
        return library

    def _hear_printed(self, status: int, text: bytes) -> None:
        if status == WARNING and self.caller.is_heard and self._loaded < MOST_RENEWALS:
            self._spare[True] = []
        self.caller.hear(status, text)
