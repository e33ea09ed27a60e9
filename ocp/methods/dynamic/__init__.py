"""Dynamic programming: values backward on a grid, and then a plan forward on exact states."""

from ocp.methods.dynamic.method import DynamicProgramming

__all__ = ["DynamicProgramming"]
