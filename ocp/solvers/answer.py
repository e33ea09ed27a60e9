"""What every solver returns."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ocp.support.checks import Array

Status = Literal[
    "solved", "infeasible", "unbounded", "infeasible or unbounded",
    "iteration limit", "time limit", "interrupted", "not a number", "failed",
]  # fmt: skip
NOTHING = np.empty(0)
COARSE = (
    "The problem's magnitudes differ so widely that this optimum may be inaccurate. Replace a vast bound by "
    "None, or lower a huge price."
)


@dataclass(frozen=True)
class Answer:
    """Where a solver ended, in the program's own units. `values` is empty if it has no point to show.

    A multiplier is positive where an upper bound presses. No point's cost is below `bound`.
    """

    status: Status
    values: Array
    row_multipliers: Array = field(default_factory=NOTHING.copy)
    bound_multipliers: Array = field(default_factory=NOTHING.copy)
    detail: str = ""  # the solver's own word for the status
    bound: float = -math.inf
    iterations: int = 0
    restart: Any = None  # what the same solver needs to go on from here
    is_coarse: bool = False  # found on scales that were far off, and not confirmed on better ones

    @property
    def solved(self) -> bool:
        return self.status == "solved"
