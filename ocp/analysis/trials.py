"""One solve among several, whose failure must not cost the others."""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np

from ocp.errors import Error, Interrupted, ResultWarning
from ocp.methods import Method
from ocp.problem import Problem
from ocp.results import DEFAULT_TOLERANCE, Solution, Verification, Violation
from ocp.solvers import within


@dataclass(frozen=True)
class Trial:
    """`seconds` are those of the solve alone. `note` holds any `error` and warnings."""

    solution: Solution | None
    check: Verification | None
    seconds: float
    error: Error | None
    note: str


def attempted(
    problem: Problem, method: Method | None, seconds: float, tolerance: float = DEFAULT_TOLERANCE
) -> Trial:
    """Solve within so many seconds, and verify."""
    solution = check = failure = taken = None
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        try:
            with within(seconds):
                solution = problem.solve(method)
            taken = time.perf_counter() - began
            check = solution.verify(tolerance)
        except Interrupted:
            raise
        except Error as error:
            failure = error
    notes = [f"{type(failure).__name__}: {failure}"] if failure else []
    notes += [str(warning.message) for warning in caught if warning.category is ResultWarning]
    return Trial(solution, check, taken or time.perf_counter() - began, failure, " ".join(notes))


def worst_violation(check: Verification) -> tuple[str, Violation]:
    """Of a hard constraint, with its name, which is empty if all hold."""
    hard = {name: miss for name, miss in check.violations.items() if not miss.soft and miss.amount != 0}
    name = max(hard, key=lambda name: np.nan_to_num(hard[name].relative, nan=np.inf), default="")
    return name, hard.get(name, Violation(0.0, 0.0, None))


def tell(is_wanted: bool, progress: str) -> None:
    if is_wanted:
        print(progress, file=sys.stderr, flush=True)
