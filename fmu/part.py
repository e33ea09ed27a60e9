"""What both kinds of FMU have in common as parts of a model."""

from typing import Any

from ocp.fmu.signature import check_value
from ocp.fmu.source import Source
from ocp.statement import External


class Part(External):
    def __init__(self, source: Source) -> None:
        self.source, self.inner_variables = source, source.signature.inner

    def check_inner_start(self, name: str, value: Any) -> None:
        check_value(self.source.signature.inner[name], value)
