"""Writes a model as an FMI 3.0 Model Exchange FMU."""

from ocp.fmu.exporting.archive import export

__all__ = ["export"]
