"""What must stay as it is for a program to be used again."""

from collections.abc import Callable

import numpy as np

from ocp.statement import Scenario
from ocp.support.checks import Array


class Assumptions:
    """Facts about a scenario that shaped a program, such as the nodes at which a constraint applies."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._made: list[tuple[Callable[[Scenario], Array], Array]] = []

    def make(self, fact: Callable[[Scenario], Array]) -> Array:
        self._made.append((fact, fact(self._scenario)))
        return self._made[-1][1]

    def hold_in(self, scenario: Scenario) -> bool:
        return all(np.array_equal(fact(scenario), value) for fact, value in self._made)
