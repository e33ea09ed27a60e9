"""What a method is given, and what it must offer."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeVar, runtime_checkable
from weakref import WeakKeyDictionary

from ocp.errors import ModelError
from ocp.methods.held import HeldControls, Plans
from ocp.methods.start import Guess
from ocp.methods.steps import Steps, read_steps, spacing, step_edges
from ocp.results import Origin, Plan, Solution, adopted, origin_of, plan_of
from ocp.signals import Horizon
from ocp.solvers import Effort
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array

Built = TypeVar("Built")
USUAL_STEPS = 24


@runtime_checkable
class Method(Protocol):
    """A way to solve problems, for `Problem.solve`, `compare` and `MPC`. It needs only `solve`."""

    @abstractmethod
    def solve(self, task: Task) -> Solution:
        """Return `task.plans(steps).solution(values)` or another method's solution, or raise `SolveError`."""


@dataclass(frozen=True)
class Window:
    """One solve of many, as in MPC, which needs no check in simulation.

    `edges(spacing)` gives the step that will be applied and then steps of this length, or else of the
    controller's own. A count of steps refers to the `longest` window.
    """

    longest: float
    edges: Callable[[float | None], Array]
    built: WeakKeyDictionary[Method, Any]

    def steps(self, steps: Steps | None, horizon: Horizon) -> Array:
        return self.edges(spacing(steps, self.longest, horizon.unit))

    def kept(self, method: Method, build: Callable[[], Built]) -> Built:
        """What the method has built for an earlier window of this formulation, or else builds now."""
        if method not in self.built:
            self.built[method] = build()
        return self.built[method]


@dataclass(frozen=True)
class Task:
    """A problem as a method gets it. Search its `plans(steps)`, or pass it on to another method's `solve`."""

    method: Method
    formulation: Formulation
    scenario: Scenario
    guess: Guess
    window: Window | None = None
    # Keeps the best of the plans that are scored. `replace` makes a new one.
    _effort: Effort = field(default_factory=Effort, init=False, repr=False, compare=False)

    def plans(self, steps: Steps | None = None) -> Plans:
        """All plans that hold their controls over these steps.

        `steps` is a count, a duration such as "15min" or a list of boundaries. By default they are a
        24th of the horizon, at most an hour, and end at each jump; in MPC they are the controller's.
        """
        steps = read_steps(steps)
        if self.window:
            edges = self.window.steps(steps, self.scenario.horizon)
        else:
            edges = step_edges(steps, USUAL_STEPS, self.formulation, self.scenario)
        name = type(self.method).__name__
        held = HeldControls(name, self.formulation, self.scenario, edges, self.guess)
        return Plans(held, partial(origin_for, self, self.method), self._effort)


def check_method(method: object) -> None:
    solve = None if isinstance(method, type) else getattr(method, "solve", None)
    if method is not None and not callable(solve):
        raise ModelError(f"A solve takes a method such as ocp.Radau(elements=100); got {method!r:.60}.")


def solved(task: Task) -> Solution:
    """What its method makes of a task."""
    with task._effort.catching_ctrl_c():
        solution = task.method.solve(task)
    origin = origin_of(solution) if isinstance(solution, Solution) else None
    if origin is None or origin.scenario is not task.scenario:
        raise ModelError(
            f"{type(task.method).__name__}.solve(task) must return a solution of that task, such as "
            f"task.plans(steps).solution(values), and no earlier one or last iterate; got {solution!r:.60}."
        )
    if origin.method is task.method:
        return solution
    return adopted(solution, solution.stats, origin_for(task, task.method, plan_of(solution)))


def origin_for(task: Task, method: Method, plan: Plan) -> Origin:
    """That of a plan which `resolve` hands to the same method, as its guess."""

    def again(*changes: Any) -> Solution:
        scenario = task.scenario.changed(*changes)
        return solved(replace(task, method=method, scenario=scenario, guess=Guess(run=plan)))

    return Origin(method, task.scenario, again)


def parts_of(task: Task) -> tuple[Formulation, Scenario]:
    if not isinstance(task, Task):
        raise ModelError(f"Write problem.solve(method). A method's own solve takes a task; got {task!r:.60}.")
    return task.formulation, task.scenario
