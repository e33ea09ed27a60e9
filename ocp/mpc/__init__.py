"""Model predictive control: a problem solved again at each step, from the measured state."""

from ocp.mpc.controller import MPC

__all__ = ["MPC"]
