"""Optimal control of buildings and distribution grids: one model, one problem, every answer checked."""

from typing import TYPE_CHECKING

from ocp.errors import DataError, Error, InfeasibleError, ModelError, ResultWarning, SolveError
from ocp.lazy import lazy_exports

if TYPE_CHECKING:
    from ocp.calibration import calibrate
    from ocp.horizon import Free
    from ocp.methods.radau import Radau
    from ocp.methods.shooting import Shooting
    from ocp.model import Model
    from ocp.problem import Problem
    from ocp.signals import held, interpolated
    from ocp.simulation import simulate
    from ocp.solution import Solution

__all__ = [
    "DataError",
    "Error",
    "Free",
    "InfeasibleError",
    "Model",
    "ModelError",
    "Problem",
    "Radau",
    "ResultWarning",
    "Shooting",
    "Solution",
    "SolveError",
    "calibrate",
    "held",
    "interpolated",
    "simulate",
]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "calibration": ["calibrate"],
            "horizon": ["Free"],
            "methods.radau": ["Radau"],
            "methods.shooting": ["Shooting"],
            "model": ["Model"],
            "problem": ["Problem"],
            "signals": ["held", "interpolated"],
            "simulation": ["simulate"],
            "solution": ["Solution"],
        },
        subpackages=["fmu", "models"],
    )
