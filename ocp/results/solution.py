"""What a method returns."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Final, NamedTuple

import numpy as np

from ocp.errors import Interrupted, ModelError, SolveError, warn
from ocp.results.external_checks import doubts_about
from ocp.results.handover import limit_due_next
from ocp.results.plan import Plan
from ocp.results.verification import DEFAULT_TOLERANCE, Verification, Violation, verify, violations
from ocp.simulation import Controller, Result, Values, determined_starts, labelled
from ocp.statement import ByName, Inputs, Scenario, named
from ocp.support.checks import Array, number, spellchecked, suggestion
from ocp.support.interrupts import heeding_ctrl_c
from ocp.symbolic import Quantity

SolveAgain = Callable[[Inputs | None, ByName | None, ByName | None], "Solution"]


@dataclass(frozen=True)
class Stats:
    """The size of the last program solved, and the work on all of them. Times are in seconds.

    No plan on the same steps beats `bound`, if the method gives one. `gap` is the objective's distance from
    it, relative to the objective.
    """

    variables: int
    constraints: int
    elements: int
    iterations: int
    build_time: float
    solve_time: float
    method: str = ""
    bound: float | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Sensitivities:
    """How the optimum responds: `costates` has a row for each time of the table and a column a state."""

    shadow_prices: dict[str, float] = field(default_factory=dict)
    costates: Array | None = None


class Origin(NamedTuple):
    """The method that made a solution, the scenario that it answers, and how `resolve` goes on from it."""

    method: object
    scenario: Scenario
    again: SolveAgain | None = None


class Solution(Result):
    """An optimal plan. Read it with `sol[name]`, and check it with `verify()`."""

    def __init__(
        self,
        plan: Plan,
        stats: Stats,
        *,
        caveat: str = "",
        sensitivities: Sensitivities | None = None,
        origin: Origin | None = None,
        make_policy: Callable[[], Controller] | None = None,
    ) -> None:
        # `caveat` is what the user should hear of the plan. An error's last iterate has no `origin`.
        super().__init__(plan)
        self.stats: Final = stats
        self._plan: Final = plan
        self._caveat: Final = caveat
        self._sensitivities: Final = sensitivities or Sensitivities()
        self._origin: Final = origin
        self._solve_again: Final = origin.again if origin else None
        self._make_policy: Final = make_policy

    @cached_property
    def objective(self) -> float:
        """The objective as the method computed it, with the price of any soft constraints violated."""
        return self._plan.objective

    @cached_property
    def soft_violations(self) -> dict[str, Violation]:
        """The worst violation of each soft constraint, at the method's own points."""
        formulation = self._plan.formulation
        return violations(self._plan, [c for c in formulation.constraints if c.soft], formulation)

    @spellchecked
    def verify(self, tolerance: float = DEFAULT_TOLERANCE) -> Verification:
        """Replay the controls in an adaptive integrator on the true inputs, and report what happens.

        `tolerance` is relative. Raises `SolveError` if the plan cannot be simulated at all.
        """
        return verify(self._plan, number(tolerance, "The tolerance", above=0))

    @property
    def policy(self) -> Controller:
        """The best controls for any time and state: `policy(time, {state: value})`, a controller.

        Only `DynamicProgramming` gives one.
        """
        self._check_not_unpickled("policy")
        if self._make_policy is None:
            raise ModelError("Only ocp.DynamicProgramming gives a policy. For other methods, use ocp.MPC.")
        return self._make_policy()

    def shadow_price(self, name: str) -> float:
        """How much the objective improves if a constraint is loosened by one of its own units.

        A bound is named like "T.max". For `a == b`, it is the improvement if `b` rises by one.
        """
        prices = self._sensitivities.shadow_prices
        if not prices:
            raise ModelError("There are no shadow prices: only an optimum of ocp.Radau has them.")
        if name not in prices:
            raise ModelError(f"There is no shadow price for {name!r}. {suggestion(name, prices)}")
        return prices[name]

    def costate(self, state: Quantity) -> Values:
        """The change in the objective for one more unit of a state, as a series over time."""
        plan = self._plan
        indices = plan.dae.indices(state, plan.dae.x, "a state")
        if self._sensitivities.costates is None:
            raise ModelError("There are no costates: this is not an optimum, or its method gives none.")
        return labelled(self._sensitivities.costates[:, indices], plan.horizon.index(plan.times), state)

    @spellchecked
    @heeding_ctrl_c()
    def resolve(
        self, *, inputs: Inputs | None = None, parameters: ByName | None = None, start: ByName | None = None
    ) -> Solution:
        """Solve again from this solution, with some inputs, parameters or start values replaced.

        Each argument is a dictionary by name. This solution and its problem stay as they are.
        """
        self._check_not_unpickled("resolve()")
        if self._solve_again is None:
            raise ModelError("This is not an optimum. To go on from it, use p.guess(it) and p.solve().")
        dae = self._plan.dae
        if self._plan.formulation.is_outdated():
            warn(
                "The problem or its model has changed since this solution was made, and resolve() solves it "
                "as it was. For the problem as it is now, use p.guess(sol) and p.solve()."
            )
        for name in named(start, "start"):
            if dae.inner_variable(name):
                continue
            tied = dae.indices(name, dae.x, "a state")
            if np.isin(tied, determined_starts(self._plan.scenario)).any():
                raise ModelError(
                    f"The start of {str(name)!r} follows from an initial equation, so it cannot be replaced. "
                    "Change the parameters in that equation, or declare the state with a number as its start."
                )
        return announced(self._solve_again(inputs, parameters, start))

    def __repr__(self) -> str:
        return f"Solution(objective={self.objective:.8g}, {self.stats})"

    def _check_not_unpickled(self, what: str) -> None:
        if self._plan.dae.is_unpickled:
            raise ModelError(
                f"A solution from a pickle or a sweep has no {what}. State the problem here, and use "
                "p.guess(solution) and p.solve(method)."
            )

    def _kept(self) -> dict[str, Any]:
        # What needs a compiled part is worked out now, while that is at hand.
        if self._plan.dae.externals and not self._plan.dae.is_detached:
            with contextlib.suppress(SolveError):
                self.verify()
        known = {"objective": self.objective}
        return vars(self) | known | dict.fromkeys(["_origin", "_solve_again", "_make_policy"])


def plan_of(solution: Solution) -> Plan:
    return solution._plan


def caveat_of(solution: Solution) -> str:
    return solution._caveat


def origin_of(solution: Solution) -> Origin | None:
    return solution._origin


def adopted(solution: Solution, stats: Stats, origin: Origin | None, caveat: str = "") -> Solution:
    """The same answer, as that of a method which has passed its task on, and may add a `caveat`."""
    return Solution(
        solution._plan,
        stats,
        caveat=f"{caveat} {solution._caveat}".strip(),
        sensitivities=solution._sensitivities,
        origin=origin,
        make_policy=solution._make_policy,
    )


def announced(solution: Solution) -> Solution:
    """The solution, once the user has been warned of whatever is doubtful about it."""
    plan = solution._plan
    try:
        doubts = doubts_about(plan)
    except KeyboardInterrupt:
        last = Solution(plan, solution.stats)
        raise Interrupted("The solve was interrupted as it ended.", "interrupted", last) from None
    for doubt in filter(None, [*doubts, limit_due_next(plan), solution._caveat]):
        warn(doubt)
    return solution
