"""Reads Modelica text as a symbolic model: rumoca or OpenModelica flattens it, and the rest is done here."""

from ocp.fmu.modelica.loading import load_modelica

__all__ = ["load_modelica"]
