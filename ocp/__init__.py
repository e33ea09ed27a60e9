"""Optimal control of buildings and distribution grids: one model, one problem, every answer checked."""

from typing import TYPE_CHECKING

from ocp.errors import DataError, Error, InfeasibleError, ModelError, ResultWarning, SolveError
from ocp.support.lazy import lazy_exports

if TYPE_CHECKING:
    from ocp.analysis.comparison import compare
    from ocp.estimation.calibration import Calibration, calibrate
    from ocp.methods.dynamic.method import DynamicProgramming
    from ocp.methods.genetic.method import Genetic
    from ocp.methods.interface import Method, Task
    from ocp.methods.mixed_integer.method import MixedInteger
    from ocp.methods.radau.method import Radau
    from ocp.methods.shooting import Shooting
    from ocp.mpc.controller import MPC
    from ocp.problem import Problem
    from ocp.results.solution import Solution
    from ocp.signals.horizon import Free
    from ocp.signals.series import held, interpolated, is_held
    from ocp.simulation.run import Simulation
    from ocp.simulation.running import simulate
    from ocp.statement.model import Model
    from ocp.support.files import write_whole
    from ocp.sweeps.sweeping import sweep

__all__ = [
    "MPC",
    "Calibration",
    "DataError",
    "DynamicProgramming",
    "Error",
    "Free",
    "Genetic",
    "InfeasibleError",
    "Method",
    "MixedInteger",
    "Model",
    "ModelError",
    "Problem",
    "Radau",
    "ResultWarning",
    "Shooting",
    "Simulation",
    "Solution",
    "SolveError",
    "Task",
    "calibrate",
    "compare",
    "held",
    "interpolated",
    "is_held",
    "simulate",
    "sweep",
    "write_whole",
]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "estimation.calibration": ["Calibration", "calibrate"],
            "analysis.comparison": ["compare"],
            "signals.horizon": ["Free"],
            "methods.dynamic.method": ["DynamicProgramming"],
            "methods.genetic.method": ["Genetic"],
            "methods.mixed_integer.method": ["MixedInteger"],
            "methods.interface": ["Method", "Task"],
            "methods.radau.method": ["Radau"],
            "methods.shooting": ["Shooting"],
            "statement.model": ["Model"],
            "mpc.controller": ["MPC"],
            "problem": ["Problem"],
            "signals.series": ["held", "interpolated", "is_held"],
            "simulation.run": ["Simulation"],
            "support.files": ["write_whole"],
            "simulation.running": ["simulate"],
            "results.solution": ["Solution"],
            "sweeps.sweeping": ["sweep"],
        },
        subpackages=["fmu", "models"],
    )
