"""The user's front door: states an optimal control problem, and has it solved.

May import: errors, support, signals, symbolic, statement, simulation, results, methods.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.methods import Guess, Method, Task, check_method, choose_method, given_signals, solved
from ocp.results import Solution, announced
from ocp.signals import (
    Duration,
    Horizon,
    HorizonLike,
    Signal,
    Span,
    Time,
    When,
    number_spans,
    read_signals,
    read_window,
)
from ocp.simulation import Result, bound, examined_views
from ocp.statement import (
    Constraint,
    Formulation,
    Inputs,
    Model,
    Scenario,
    Setpoints,
    Specification,
    declarations_of,
    read_inputs,
)
from ocp.support.checks import Array, number, spellchecked, vector, whole_number
from ocp.support.interrupts import heeding_ctrl_c
from ocp.support.settled import Settled
from ocp.symbolic import (
    DURATION,
    Condition,
    Expression,
    Quantity,
    comparisons,
    expression,
    scalar,
    symbols_in,
)


class Problem(Settled):
    """A model, a span of time, an objective and constraints.

    `horizon` is a length (a number, or a duration such as "24h"), a pair of numbers or of timestamps, or
    `ocp.Free(...)`. With a duration or timestamps the clock counts seconds from the start.

    `inputs` gives each of the model's inputs a number, a function of the clock or a pandas series. A
    series is interpolated linearly, unless it is marked with `ocp.held`.
    """

    _ALSO_SETTLED: ClassVar = {
        "model": "Make a new Problem for another model.",
        "inputs": "Make a new Problem, or use sol.resolve(inputs=...).",
        "objective": "Use p.minimize(...) or p.maximize(...).",
        "constraints": "Use p.subject_to(...).",
        "parameters": "Use sol.resolve(parameters=...).",
        "method": "Use p.solve(method).",
    }

    @spellchecked
    def __init__(self, model: Model, horizon: HorizonLike, inputs: Inputs | None = None) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"A problem needs an ocp.Model; got {model!r:.60}.")
        self.model = model
        declared = declarations_of(model)
        span = Horizon.parse(horizon, min(declared.all_time_units(), default=""))
        known = [variable for variable in declared.named() if variable.kind == "input"]
        self._stated = Specification(model, span, read_inputs(inputs, known, span))
        self._guess = Guess()

    @property
    def duration(self) -> ca.SX:
        """The horizon's length in the clock's units, as a symbol."""
        return DURATION

    def at(self, expr: Quantity, t: Time | Iterable[Time] | ca.SX) -> ca.SX:
        """The value of an expression at a time, or at each of a list of times.

        Where it jumps, this is the value just before. `t` may also be a fraction of `p.duration`.
        """
        expr = self._expression(expr, "at")
        if isinstance(t, ca.SX):
            return self._stated.functionals.create("at", expr, fraction=_fraction_of_duration(t))
        times = self._stated.horizon.read_times(t, "The time given to at()")
        return self._stated.functionals.create_at_times(expr, times)

    def initial(self, expr: Quantity) -> ca.SX:
        """The value of an expression at the start."""
        return self._stated.functionals.create("at", self._expression(expr, "initial"), fraction=0.0)

    def final(self, expr: Quantity) -> ca.SX:
        """The value of an expression at the end."""
        return self._stated.functionals.create("at", self._expression(expr, "final"), fraction=1.0)

    def integral(self, expr: Quantity) -> ca.SX:
        """The integral of an expression over the horizon, in its units times the clock's."""
        return self._stated.functionals.create("integral", self._expression(expr, "integral"))

    def starts(self, on: Quantity) -> ca.SX:
        """How often an on/off control switches on. Being on at first counts, unless it `was_on`."""
        return self._stated.functionals.create("starts", self._expression(on, "starts"))

    @spellchecked
    def peak(self, expr: Quantity, *, when: When | None = None, over: Sequence[Span] | None = None) -> ca.SX:
        """The largest value of an expression, to be minimised or kept below a limit.

        `when` is as in `subject_to`. With `over`, a list of spans (from, to) such as metering intervals, it
        is instead the largest mean over one of them, or over its part within the horizon.
        """
        expr = self._expression(expr, "peak")
        owner = f"peak #{len(self._stated.hidden) + 1}"
        if over is None:
            return self._stated.functionals.create("peak", expr, window=self._window(when, owner))
        if when is not None or self._stated.horizon.free:
            raise ModelError("A peak `over` spans takes no `when`, and needs a fixed horizon.")
        numbered = number_spans(over, self._stated.horizon, f"The `over` of {owner}")
        window = self._stated.add_hidden(f"`over` of {owner}", numbered)
        return self._stated.functionals.create("peak", expr, window=window, averaged=True)

    @spellchecked
    def subject_to(
        self, cond: Condition, *, name: str | None = None, when: When | None = None, soft: float | None = None
    ) -> None:
        """Require a comparison (`<=`, `>=` or `==`), or a list of them under one `name`.

        One that varies in time holds throughout, or only `when`: a pair (from, to), a list of pairs, a
        series of True and False, a function of the clock, or a condition on inputs and time.

        `soft` is a price at which it may be violated: in the objective's units, per unit of violation
        and, if it varies in time, per unit of the clock.
        """
        taken = {constraint.name for constraint in self._stated.constraints}
        if name is None:
            numbered = (f"constraint {count}" for count in itertools.count(len(taken) + 1))
            name = next(label for label in numbered if label not in taken)
        elif not isinstance(name, str) or name in taken:
            raise ModelError(f"A constraint needs a name of its own; got {name!r}. One name can take a list.")
        parts = comparisons(cond, f"Constraint {name!r}", in_time=True)
        price = None if soft is None else number(soft, f"`soft`, the price of violating {name!r},", above=0)
        window = self._window(when, repr(name))
        self._stated.constraints += [
            Constraint(name, part.left, part.right, part.equal, window, price, is_strict=part.strict)
            for part in parts
        ]

    @spellchecked
    def setpoints(self, control: Quantity, count: int, *, period: Duration | None = None) -> None:
        """Let a control take only `count` values, at times that the optimiser chooses, as a timer does.

        With a `period`, in the clock's units or as a duration such as "24h", that schedule repeats. The
        first value begins with the horizon, and with each period.
        """
        horizon = self._stated.horizon
        length = horizon.length if period is None else horizon.read_length(period, "`period`")
        count = whole_number(count, "The count of set-points", 1, 10**6)
        rule = Setpoints(count, number(length, "`period`", above=0))
        self._stated.setpoints.append((self._expression(control, "setpoints"), rule))

    def minimize(self, objective: Quantity) -> None:
        """Make this number as small as possible. It replaces any earlier objective."""
        self._stated.objective = scalar(self._expression(objective, "minimize"), "The objective")
        self._stated.sign = 1

    def maximize(self, objective: Quantity) -> None:
        """Make this number as large as possible. It replaces any earlier objective."""
        self._stated.objective = scalar(self._expression(objective, "maximize"), "The objective")
        self._stated.sign = -1

    def guess(self, var: Quantity | Result, value: Signal | Sequence[Signal] | Array | None = None) -> None:
        """Say where the solver starts.

        `guess(variable, value)` takes a number, a function of the clock or a series. `guess(result)`
        takes all variables of the same names from a simulation or a solution.
        """
        if isinstance(var, Result):
            self._guess = replace(self._guess, run=var.trajectory)
            return
        symbol = self._expression(var, "guess")
        for variable in declarations_of(self.model).named():
            unknown = variable.kind in ("state", "algebraic", "control") or variable.free
            if unknown and variable.size == symbol.numel() and ca.is_equal(variable.symbol, symbol):
                what = f"The guess of {variable.name!r}"
                if variable.free:  # a constant, so no series will do
                    numbers = vector(value, variable.size, what)
                    value = numbers if variable.size > 1 else numbers[0]
                span = self._stated.horizon.ending(self._stated.horizon.end)
                signals = {variable.name: read_signals(value, variable.size, span, what)}
                self._guess = replace(self._guess, signals=self._guess.signals | signals)
                return
        raise ModelError(f"Only a state, algebraic, control or free parameter takes a guess; got {var}.")

    @heeding_ctrl_c()
    def solve(self, method: Method | None = None) -> Solution:
        """Solve by the given method, or raise `SolveError`.

        Without one, a method that suits the problem is chosen, and `stats.method` names it. With continuous
        controls that is `Radau()`, which refines its mesh until the answer passes `verify()`, or warns.
        """
        check_method(method)
        formulation, scenario = formulated(self)
        try:
            method = choose_method(formulation, scenario) if method is None else method
            return announced(solved(Task(method, formulation, scenario, self._guess)))
        finally:
            scenario.release()

    def __copy__(self) -> Self:
        """A problem on the same model, to which more can be said without changing this one."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _stated=self._stated.copied())
        return other

    def _expression(self, expr: Any, method: str) -> ca.SX:
        return self.model[expr] if isinstance(expr, str) else expression(expr, f"The argument of {method}()")

    def _window(self, when: Any, owner: str) -> ca.SX | None:
        if when is None:
            return None
        window = read_window(when, self._stated.horizon, f"The `when` of {owner}")
        return self._stated.add_hidden(f"`when` of {owner}", window)


def specification_of(problem: Problem) -> Specification:
    return problem._stated


def guess_of(problem: Problem) -> Guess:
    return problem._guess


def started_from(problem: Problem, result: Result) -> Problem:
    """A copy whose only guess is this result."""
    other = copy.copy(problem)
    other._guess = Guess(run=result.trajectory)
    return other


def horizon_of(over: Problem | Result) -> Horizon:
    return over._stated.horizon if isinstance(over, Problem) else over.trajectory.horizon


def looked_up(over: Problem | Result, name: Quantity) -> Expression:
    """The expression that a name stands for."""
    if not isinstance(name, str):
        return name
    return over.model[name] if isinstance(over, Problem) else over.trajectory.dae.lookup(name)


def formulated(problem: Problem) -> tuple[Formulation, Scenario]:
    """The problem as methods read it. FMUs are first examined at the real start."""
    stated = problem._stated
    stated.close_cycles()
    dae = stated.flattened()
    scenario = stated.scenario(dae)
    if dae.externals and not dae.is_stepped:
        guesses = _first_guesses(scenario, problem._guess)
        dae = stated.flattened(views=examined_views(scenario, guesses, chooses_start=True))
        scenario = bound(stated.scenario(dae), guesses)
    formulation = stated.formulation(dae)
    stated.check_times(scenario)
    stated.check_numbers(formulation, scenario)
    return formulation, scenario


def _first_guesses(scenario: Scenario, guess: Guess) -> dict[str, float]:
    """The user's guesses at the start, by name."""
    dae = scenario.dae
    start = np.array([scenario.horizon.start])
    return {
        dae.names[index]: np.clip(signal(start, after=True)[0, 0], dae.lower[index], dae.upper[index])
        for index, signal in given_signals(scenario, guess).items()
    }


def _fraction_of_duration(time: ca.SX) -> float:
    if time.is_scalar() and symbols_in(time).keys() == symbols_in(DURATION).keys():
        slope = ca.jacobian(time, DURATION)
        offset = ca.substitute(time, DURATION, ca.SX(0))
        if slope.is_constant() and 0 <= float(slope) <= 1 and np.equal(float(offset), 0):
            return float(slope)
    raise ModelError(f"at() takes a fixed time, or a fraction from 0 to 1 of p.duration; got {time}.")
