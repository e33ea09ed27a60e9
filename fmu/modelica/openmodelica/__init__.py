"""Reads what OpenModelica makes of a Modelica model."""
