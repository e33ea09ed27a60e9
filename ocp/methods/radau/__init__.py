"""Direct collocation on Radau points, solved by IPOPT."""

from ocp.methods.radau.method import Radau

__all__ = ["Radau"]
