"""What it takes to create instances of one FMU."""

from __future__ import annotations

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
from ocp.fmu.messages import Log
from ocp.fmu.openmodelica_log import redirect
from ocp.fmu.signature import Signature

Library = Any  # FMPy's object for a loaded binary, and for one instance of it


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
        self._spare: list[Library] = []
        self._is_loaded = False
        self.caller = Log()  # of the instance last called, for messages that name none
        self._printers: list[Any] = []

    def borrow(self) -> Library:
        """A binary for one more instance. An FMU that allows one instance a process is copied for each."""
        if self._spare:
            return self._spare.pop() if self._is_single else copy.copy(self._spare[0])
        folder = self.archive.folder
        if self._is_single and self._is_loaded:
            folder = Path(tempfile.mkdtemp(dir=self.archive.scratch))
            shutil.copytree(self.archive.folder, folder, dirs_exist_ok=True)
        kinds = ((fmi2.FMU2Model, fmi2.FMU2Slave), (fmi3.FMU3Model, fmi3.FMU3Slave))
        with contextlib.chdir(os.getcwd()):  # FMPy changes the directory, and stays there if loading fails
            library = kinds[self.is_3][self.stepped](
                guid=self.archive.description.guid,
                modelIdentifier=self.interface.modelIdentifier,
                unzipDirectory=str(folder),
            )
        self._is_loaded = True
        if (self.archive.description.generationTool or "").startswith("OpenModelica"):
            self._printers.append(redirect(library.dll, lambda status, text: self.caller.hear(status, text)))
        if not self._is_single:
            self._spare.append(copy.copy(library))
        return library

    def give_back(self, library: Library) -> None:
        """Its instance is gone. It is never unloaded, since some binaries crash then."""
        if self._is_single:
            self._spare.append(library)
