"""Holds each method to what the manual promises of it.

A judge returns a `Verdict`, or fails an assertion if the answer is wrong and nothing said so. A plan that
keeps its limits in the oracle's simulator and costs what is claimed cannot be better than the optimum, and
one that costs no more than the oracle's plan cannot be worse. That brackets the continuous optimum too.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import ocp
from tests.generated import oracle
from tests.generated.stating import Stated

VERIFIED = 1e-3  # the default tolerance of verify()
EXACT = 1e-6
GAP = 1e-4  # MixedInteger's default

RIGHT = "right"
INFEASIBLE = "rightly infeasible"
WARNED = "warned"
REFUSED = "refused"
FLAGGED = "flagged by verify() or the log"


class Verdict(NamedTuple):
    outcome: str
    remark: str = ""


@dataclass(frozen=True)
class Promise:
    """`method` makes the method from a count of steps, and `steps` says what it holds controls over.

    `optimal` is "always", "never", or "if convex": without on/off controls or a gain from wasting energy.
    A method that is not `verified` keeps limits at its nodes alone.
    """

    method: Callable
    steps: str | None
    optimal: str
    verified: bool = True
    accuracy: float = VERIFIED


PROMISES = {
    "default": Promise(lambda _: None, None, "if convex"),
    "Radau refined": Promise(lambda _: ocp.Radau(tolerance=1e-4), None, "if convex"),
    "Radau fixed": Promise(lambda count: ocp.Radau(count, controls="constant"), "slots", "if convex", False),
    "MixedInteger": Promise(ocp.MixedInteger, "steps", "always", accuracy=EXACT),
    "DynamicProgramming": Promise(ocp.DynamicProgramming, "steps", "never", accuracy=EXACT),
    "Genetic": Promise(
        lambda count: ocp.Genetic(count, population=30, generations=6), "steps", "never", accuracy=EXACT
    ),
    "Shooting": Promise(lambda count: ocp.Shooting(count, max_iterations=50), "slots", "if convex", False),
    "MPC by MixedInteger": Promise(lambda _: ocp.MixedInteger(), "steps", "always", False),
    "MPC by DynamicProgramming": Promise(lambda _: ocp.DynamicProgramming(), "steps", "never", False),
    "MPC by Radau": Promise(lambda _: ocp.Radau(), "steps", "if convex", False),
}


def attempt(action):
    """What an action returns, or the toolkit's error, and the first doubt that it voiced."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ocp.ResultWarning)
        try:
            result = action()
        except ocp.Error as error:
            result = error
    doubts = (str(each.message) for each in caught if issubclass(each.category, ocp.ResultWarning))
    return result, next(doubts, "")


def judge(name, case, wording):
    trial = _Trial(PROMISES[name], case, wording)
    return trial.in_closed_loop() if name.startswith("MPC") else trial.in_open_loop()


class _Trial:
    def __init__(self, promise, case, wording):
        self.promise = promise
        self.case = case
        self.stated = Stated(case, wording)
        self.held_slots = {"steps": case.slots_per_step, "slots": 1, None: None}[promise.steps]
        self.method = promise.method(case.slots // (self.held_slots or 1))

    def in_open_loop(self):
        solution, doubt = attempt(lambda: self.stated.problem.solve(self.method))
        if isinstance(solution, ocp.Error):
            return self._judge_error(solution)
        if doubt:
            return Verdict(WARNED, doubt)
        plan = self.stated.plan_of(solution)
        score = oracle.simulate(self.case, plan)
        claimed = self.stated.money(solution.objective)
        report = solution.verify()
        self._check_close(self.stated.money(report.objective), score.cost, VERIFIED, "verify()'s cost")
        assert report.ok or not self.promise.verified, f"The plan was not warned of, but: {report}"
        self._check_limits(score, between_nodes=report.ok)
        if report.ok:
            accuracy = VERIFIED if score.kinked_cost else self.promise.accuracy
            self._check_close(claimed, score.cost, accuracy, "The claimed cost")
        self._check_not_too_cheap(score)
        remark = self._check_optimal(claimed, plan.edges[-1])
        if solution.stats.bound is not None:
            self._check_bound(self.stated.money(solution.stats.bound), claimed)
        return Verdict(RIGHT if report.ok else FLAGGED, remark)

    def in_closed_loop(self):
        controller = ocp.MPC(self.stated.problem, self.method, step=self.stated.duration(self.held_slots))
        run, doubt = attempt(controller.simulate)
        if isinstance(run, ocp.Error):
            return self._judge_error(run)
        if doubt:
            return Verdict(WARNED, f"{doubt} {controller.log['note'].max()}")
        score = oracle.simulate(self.case, self.stated.plan_of(run))
        assert not score.broken_rules, f"The closed loop breaks {score.broken_rules}."
        log = controller.log
        if (log["status"] != "solved").any():
            if self._witness() is None:
                return Verdict(INFEASIBLE)
            if not self._is_exact() or (log["status"].iloc[0] == "solved" and self.case.has_bends):
                return Verdict(FLAGGED, log["note"].max())  # limits between nodes may have led it astray
        # By Bellman's principle, a shrinking window on a perfect model follows the open-loop optimum.
        self._check_limits(score, between_nodes=False)
        self._check_not_too_cheap(score)
        remark = self._check_optimal(score.cost - score.kinked_cost, self.case.hours)
        if self._is_exact():
            first_claim = self.stated.money(log["objective"].iloc[0])
            allowed = self._tolerance(score.cost, VERIFIED) + score.kinked_cost
            assert abs(first_claim - score.cost) <= allowed, f"Planned {first_claim}, but paid {score.cost}."
        return Verdict(RIGHT, remark)

    def _witness(self, end=None):
        """The oracle's best plan among those open to the method, or None."""
        case = self.case
        if self.held_slots or case.has_on_off:
            return oracle.achievable(case, self.held_slots or 1, end=end)
        plan = oracle.achievable(case, end=end, both_ways=True)
        return oracle.achievable(case, 1, end=end) if plan and plan.uses_both_ways() else plan

    def _is_exact(self, end=None):
        if self.promise.optimal != "if convex":
            return self.promise.optimal == "always"
        if self.case.has_on_off or not self.case.has_exclusion:
            return not self.case.has_on_off
        plan = oracle.achievable(self.case, self.held_slots, end=end, both_ways=True)
        return plan is None or not plan.uses_both_ways()

    def _judge_error(self, error):
        remark = f"{type(error).__name__}: {error}"
        if not isinstance(error, ocp.InfeasibleError):
            return Verdict(REFUSED, remark)
        case = self.case
        ends = np.linspace(case.earliest_end, case.hours, 4) if case.is_free else [case.hours]
        solvable = [end for end in ends if self._witness(end)]
        if not solvable:
            return Verdict(INFEASIBLE)
        assert not self._is_exact(solvable[0]), f"The oracle has a plan, but: {error}"
        return Verdict(REFUSED, remark)

    def _tolerance(self, cost, accuracy):
        return accuracy * (abs(cost) + 0.1 * self.case.stake)

    def _check_close(self, claimed, simulated, accuracy, what):
        # The simulator's own trapezoids, on soft limits of states, are good to about 1e-5.
        if any(limit.soft for device in self.case.devices for limit in device.limits):
            accuracy += 1e-4
        allowed = self._tolerance(simulated, accuracy)
        assert abs(claimed - simulated) <= allowed, f"{what} is {claimed}, but the plan costs {simulated}."

    def _check_limits(self, score, *, between_nodes):
        assert not score.broken_rules, f"The plan breaks {score.broken_rules}."
        for name, (anywhere, at_nodes, size) in score.misses.items():
            excess = anywhere if between_nodes else at_nodes
            assert excess <= 1.1 * VERIFIED * size, f"The plan misses {name} by {excess}, of {size}."

    def _check_not_too_cheap(self, score):
        case = self.case
        if not self.held_slots or case.is_free:
            return
        allowance = max(0, *(anywhere for anywhere, _, _ in score.misses.values())) + EXACT
        least = oracle.least_cost(case, self.held_slots, allowance)
        assert score.cost >= least - self._tolerance(least, GAP), f"{score.cost} beats the optimum, {least}."

    def _ceiling(self, end):
        """The most that the optimum can cost, also by a method's own quadrature of soft limits."""
        witness = self._witness(end)
        if witness is None:
            return np.inf
        score = oracle.simulate(self.case, witness)
        assert max(anywhere for anywhere, _, _ in score.misses.values()) < 1e-5, (
            "The oracle's plan is unsound."
        )
        ceiling = score.cost + (score.kinked_cost if self.held_slots else 0)
        return ceiling + self._tolerance(ceiling, self.promise.accuracy + GAP)

    def _check_optimal(self, cost, end):
        """Of a heuristic, a poor plan is only remarked on."""
        case = self.case
        if not self._is_exact(end):
            is_poor = cost > self._ceiling(end) + 0.05 * case.stake
            return "Dearer than the optimum by over 5 % of the stake" if is_poor else ""
        ends = [end]
        if case.is_free and not self.held_slots:  # the optimum in the end is local, so only neighbours count
            ends += list(np.clip(end + case.slot_h * np.array([-0.05, 0.05]), case.earliest_end, case.hours))
        elif case.is_free and end < case.hours - oracle.INSTANT_H:
            return ""  # the mesh has stretched with the end, so its steps are not the oracle's
        ceiling = min(self._ceiling(each) for each in ends)
        assert cost <= ceiling, f"It costs {cost}, but the optimum is at most {ceiling}."
        return ""

    def _check_bound(self, bound, claimed):
        assert bound <= claimed + self._tolerance(claimed, VERIFIED), f"The bound {bound} exceeds {claimed}."
        if self.held_slots:
            ceiling = self._ceiling(self.case.hours)
            assert bound <= ceiling, f"The bound is {bound}, but the optimum is at most {ceiling}."


def _cost_by(name, case, wording):
    """A method's cost, infinite if it finds the case infeasible; or else a verdict that there is none."""
    stated = Stated(case, wording)
    solution, doubt = attempt(lambda: stated.problem.solve(PROMISES[name].method(case.slots)))
    if isinstance(solution, ocp.InfeasibleError):
        return np.inf
    if isinstance(solution, ocp.Error):
        return Verdict(REFUSED, f"{type(solution).__name__}: {solution}")
    return Verdict(WARNED, doubt) if doubt else stated.money(solution.objective)


def _judge_order(name, cheaper, dearer, *, or_reverse=False):
    """Each of the two is a case and its wording."""
    costs = [_cost_by(name, *cheaper), _cost_by(name, *dearer)]
    for cost in costs:
        if isinstance(cost, Verdict):
            return cost
    if min(costs) == np.inf:
        return Verdict(INFEASIBLE)
    case = cheaper[0]
    is_refined = name == "default" or any(limit.soft for device in case.devices for limit in device.limits)
    allowed = 2 * (VERIFIED if is_refined else GAP) * (abs(min(costs)) + 0.1 * case.stake)
    drop = abs(costs[0] - costs[1]) if or_reverse else costs[0] - costs[1]
    assert drop <= allowed, f"The costs are {costs[0]} and {costs[1]}."
    return Verdict(RIGHT)


def judge_rewording(name, case, wording, other):
    return _judge_order(name, (case, wording), (case, other), or_reverse=True)


def judge_tightening(name, case, wording, what):
    device = case.devices[0]
    margin = 0.2 * (device.high - device.low)
    if what == "floor":
        device = replace(device, low=min(device.low + margin, device.start))
    elif what == "final":
        device = replace(device, least_final=(device.least_final or device.start) + margin)
    elif device.rules:
        device = replace(device, rules=replace(device.rules, min_on=(device.rules.min_on or 1) + 1))
    else:
        device = replace(device, power_kw=0.6 * device.power_kw)
    tighter = replace(case, devices=(device, *case.devices[1:]))
    return _judge_order(name, (case, wording), (tighter, wording))
