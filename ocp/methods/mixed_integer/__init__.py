"""Mixed-integer linear programming on an exact discretisation, by HiGHS."""

from ocp.methods.mixed_integer.method import MixedInteger

__all__ = ["MixedInteger"]
