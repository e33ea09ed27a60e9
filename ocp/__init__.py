"""Optimal control of buildings and distribution grids: one model, one problem, every answer checked."""

from typing import TYPE_CHECKING

from ocp.errors import DataError, Error, InfeasibleError, ModelError, ResultWarning, SolveError
from ocp.lazy import lazy_exports

if TYPE_CHECKING:
    from ocp.calibration import calibrate
    from ocp.comparison import compare
    from ocp.horizon import Free
    from ocp.methods.dynamic import DynamicProgramming
    from ocp.methods.genetic import Genetic
    from ocp.methods.mixed_integer import MixedInteger
    from ocp.methods.radau import Radau
    from ocp.methods.shooting import Shooting
    from ocp.model import Model
    from ocp.mpc import MPC
    from ocp.problem import Problem
    from ocp.signals import held, interpolated
    from ocp.simulation import simulate
    from ocp.solution import Solution
    from ocp.sweeping import sweep

__all__ = [
    "MPC",
    "DataError",
    "DynamicProgramming",
    "Error",
    "Free",
    "Genetic",
    "InfeasibleError",
    "MixedInteger",
    "Model",
    "ModelError",
    "Problem",
    "Radau",
    "ResultWarning",
    "Shooting",
    "Solution",
    "SolveError",
    "calibrate",
    "compare",
    "held",
    "interpolated",
    "simulate",
    "sweep",
]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "calibration": ["calibrate"],
            "comparison": ["compare"],
            "horizon": ["Free"],
            "methods.dynamic": ["DynamicProgramming"],
            "methods.genetic": ["Genetic"],
            "methods.mixed_integer": ["MixedInteger"],
            "methods.radau": ["Radau"],
            "methods.shooting": ["Shooting"],
            "model": ["Model"],
            "mpc": ["MPC"],
            "problem": ["Problem"],
            "signals": ["held", "interpolated"],
            "simulation": ["simulate"],
            "solution": ["Solution"],
            "sweeping": ["sweep"],
        },
        subpackages=["fmu", "models"],
    )
