"""Reads what rumoca makes of a Modelica model."""
