"""Keeps what a compiler made of a model, under a digest of all that went into it."""

import contextlib
import gzip
import hashlib
import json
import zlib
from typing import Any

from ocp.errors import DataError
from ocp.support.files import cache_folder, write_whole

KIND = "modelica"


class Entry:
    """One result. An entry that is damaged, or a cache that cannot be written, only costs time."""

    def __init__(self, *ingredients: Any) -> None:
        self._name = hashlib.sha256(json.dumps(ingredients).encode()).hexdigest() + ".json.gz"

    def read(self) -> Any:
        try:
            return json.loads(gzip.decompress((cache_folder(KIND) / self._name).read_bytes()))
        except (OSError, EOFError, ValueError, zlib.error):
            return None

    def write(self, contents: Any) -> None:
        packed = gzip.compress(json.dumps(contents).encode(), compresslevel=1)
        with contextlib.suppress(DataError):
            write_whole(cache_folder(KIND), {self._name: lambda path: path.write_bytes(packed)})
