"""What a route is given, and what it gives back."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ocp.support.checks import Array

POINTS = 3  # Radau points in each element
START_SOC = 0.5
COOLING_GUESS_KW = 125.0


@dataclass(frozen=True)
class Task:
    """One problem on a mesh of even elements.

    `length` is in hours, except for Van der Pol. `inputs` has the district's weather and `price` at
    `times_s`; they are interpolated for "paper", and else held over each element. `measured` has a row for
    each step of MPC, with the building's published states and then the SOC. Our toolkit ignores `tolerance`
    and `scaled`.
    """

    problem: str
    elements: int
    length: float
    tolerance: float
    times_s: Array = field(default_factory=lambda: np.empty(0))
    inputs: dict[str, Array] = field(default_factory=dict)
    measured: Array = field(default_factory=lambda: np.empty((0, 0)))
    scaled: bool = True

    @property
    def step(self) -> float:
        return self.length / self.elements


@dataclass(frozen=True)
class Outcome:
    """`solve_s` is the time in the solver or, for MPC, the median of the whole warm steps."""

    objectives: list[float]
    solve_s: float
    iterations: float
    variables: int
    remark: str = ""


def follow(task: Task, step: Callable[[int, Array], Outcome]) -> Outcome:
    """Call a controller on each measured state. The first step builds and starts cold, so it is not timed."""
    steps, seconds = [], []
    for number, state in enumerate(task.measured):
        began = time.perf_counter()
        steps.append(step(number, state))
        seconds.append(time.perf_counter() - began)
    return Outcome(
        [outcome.objectives[0] for outcome in steps],
        float(np.median(seconds[1:])),
        float(np.median([outcome.iterations for outcome in steps[1:]])),
        steps[-1].variables,
    )
