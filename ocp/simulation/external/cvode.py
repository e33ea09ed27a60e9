"""SUNDIALS CVODE, from the build that FMPy ships.

CasADi's integrators start afresh at each call. This one keeps its history, which saves most of the
evaluations of a model that is dear to evaluate.
"""

import ctypes
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from fmpy import sundials
from fmpy.sundials.libraries import sundials_core, sundials_cvode, sundials_nvecserial

from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c, putting_off_ctrl_c
from ocp.support.memory import check_table

MOST_STEPS = 5000  # from one asked time to the next
DONE = 0
TRY_SHORTER = 1
GIVE_UP = -1
RateFunction = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, *[ctypes.c_void_p] * 3)


class Cvode:
    """Integrates by backward differences, on a clock that each restart sets to zero.

    `rates(time, states, into)` writes the derivatives, and says whether it could.
    """

    def __init__(self, size: int, rates: Callable[[float, Array, Array], bool], tolerance: float) -> None:
        check_table(size**2, f"The Jacobian of {size:,} states around an FMU", "Use a smaller model.")
        self._size, self._rates, self._tolerance = size, rates, tolerance
        self._views: dict[int, Array] = {}
        self._interruption: BaseException | None = None
        self._callback = RateFunction(self._evaluate)
        context = sundials.SUNContext()
        sundials.SUNContext_Create(sundials.SUN_COMM_NULL, ctypes.byref(context))
        sundials_core.SUNContext_ClearErrHandlers(context)  # it would print what is also returned
        self._vector, self._allowed = (sundials.N_VNew_Serial(size, context) for _ in range(2))
        self.states = self._view(_address(self._vector))
        self.states[:] = 0
        self._memory = memory = ctypes.c_void_p(sundials.CVodeCreate(sundials.CV_BDF, context))
        matrix = sundials.SUNDenseMatrix(size, size, context)
        solver = sundials.SUNLinSol_Dense(self._vector, matrix, context)
        sundials.CVodeInit(memory, ctypes.cast(self._callback, sundials.CVRhsFn), 0.0, self._vector)
        sundials.CVodeSetLinearSolver(memory, solver, matrix)
        sundials.CVodeSetMaxNumSteps(memory, MOST_STEPS)
        sundials_cvode.CVodeSetMaxHnilWarns(memory, -1)
        self._reached = ctypes.byref(ctypes.c_double())
        weakref.finalize(self, _free, memory, solver, matrix, (self._vector, self._allowed), context)

    def restart(self, states: Array, scale: Array) -> None:
        """A state below its `scale` is held to the error of one that large."""
        self.states[:], self.scale = states, scale
        self._view(_address(self._allowed))[:] = self._tolerance * scale
        sundials.CVodeReInit(self._memory, 0.0, self._vector)
        sundials.CVodeSVtolerances(self._memory, self._tolerance, self._allowed)

    def limit(self, end: float, longest_step: float) -> None:
        """Never evaluate beyond `end`."""
        sundials.CVodeSetMaxStep(self._memory, longest_step)
        sundials_cvode.CVodeSetStopTime(self._memory, ctypes.c_double(end))

    def advance(self, time: float) -> bool:
        """Bring `states` to this time, and say whether that worked."""
        with putting_off_ctrl_c():  # ctypes would drop one that came between C and the callback's `try`
            flag = sundials.CVode(self._memory, time, self._vector, self._reached, sundials.CV_NORMAL)
        if self._interruption:
            error, self._interruption = self._interruption, None
            raise error
        return bool(flag >= 0)

    def _evaluate(self, time: float, states: int, rates: int, _: int) -> int:
        try:
            check_ctrl_c()
            return DONE if self._rates(time, self._view(states), self._view(rates)) else TRY_SHORTER
        except BaseException as error:  # nothing can be raised through C
            self._interruption = error
            return GIVE_UP

    def _view(self, address: int) -> Array:
        if address not in self._views:
            data = sundials.NV_DATA_S(ctypes.cast(address, sundials.N_Vector))
            self._views[address] = np.ctypeslib.as_array(data, (self._size,))
        return self._views[address]


def _address(pointer: Any) -> int:
    return int(ctypes.cast(pointer, ctypes.c_void_p).value or 0)


def _free(memory: ctypes.c_void_p, solver: int, matrix: int, vectors: tuple[Any, ...], context: Any) -> None:
    sundials.CVodeFree(ctypes.byref(memory))
    sundials_core.SUNLinSolFree(ctypes.c_void_p(solver))
    sundials_core.SUNMatDestroy(ctypes.c_void_p(matrix))
    for vector in vectors:
        sundials_nvecserial.N_VDestroy_Serial(vector)
    sundials_core.SUNContext_Free(ctypes.byref(context))
