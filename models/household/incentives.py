"""Demand response that pays for drawing less than a baseline, beside the tariff."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.models.component import Amount
from ocp.models.tariffs.periods import Days, Hours, Months, Period, always_applies
from ocp.models.tariffs.schedule import Schedule
from ocp.models.tariffs.tariff import Tariff
from ocp.models.tariffs.wall_clock import Zone
from ocp.problem import Problem, horizon_of, looked_up, specification_of
from ocp.signals import Horizon, Span, held, integration_matrix, lobatto, merge_times, read_signal, sides_of
from ocp.simulation import Result
from ocp.support.checks import Array, number, spellchecked
from ocp.support.settled import Settled
from ocp.symbolic import Quantity, scalar


class Event(NamedTuple):
    """`reduction_kwh` is the baseline less the import: an expression or a number, and maybe negative.

    `share` is how much of the event is counted. It is less than one where MPC's window ends within it.
    """

    length_h: float
    baseline_kwh: float
    reduction_kwh: Any
    share: Any


class Incentive(Settled):
    """A programme that is settled event by event. An event is an unbroken span of the times given."""

    def __init__(self, baseline_kw: Any, timezone: Any, **times: Any) -> None:
        period = Period(1.0, **times)
        if always_applies(period):
            raise ModelError(f"{type(self).__name__} needs the times of its events: `hours` or `during`.")
        # A price of 1 marks the events, so that they follow the calendar exactly as a tariff does.
        self._calendar = Tariff([period, 0.0], timezone=timezone)
        self._baseline = baseline_kw

    @spellchecked
    def cost(self, over: Problem | Result, power_kw: Quantity) -> Amount:
        """Penalties less payments for `power_kw`, the power drawn from the grid, as an expression or a name.

        For a problem it is an expression to add to the tariff's cost, and for a result it is the number.
        """
        if not isinstance(over, Problem | Result):
            raise ModelError(f"cost() takes a problem, a solution or a simulation; got {over!r:.60}.")
        total = sum((self._settle(event) for event in self._events(over, power_kw)), 0.0)
        return total if isinstance(over, Problem) else float(total)

    def _settle(self, event: Event) -> Any:
        raise NotImplementedError

    def _events(self, over: Problem | Result, power_kw: Any) -> Iterator[Event]:
        imports = ca.fmax(0, scalar(looked_up(over, power_kw), "power_kw"))
        schedule = Schedule(self._calendar, horizon_of(over), None)
        edges = schedule.imports.edges
        for piece in np.flatnonzero(schedule.imports.values):
            span = edges[piece : piece + 2]
            length_h = float(span[1] - span[0]) / schedule.per_hour
            baseline = self._mean_baseline(horizon_of(over), span) * length_h
            reduction, share = _means(over, [baseline - length_h * imports, ca.SX(1)], span)
            yield Event(length_h, baseline, reduction, share)

    def _mean_baseline(self, horizon: Horizon, span: Array) -> float:
        """The baseline is needed only during events."""
        part = Horizon(span[0], span[1], horizon.origin, unit=horizon.unit)
        signal = read_signal(self._baseline, part, "baseline_kw")
        edges, nodes = merge_times(span[0], span[1], signal.edges), lobatto(max(signal.degree + 1, 2))
        values = signal(*sides_of(edges, nodes))
        means = np.maximum(values, 0).reshape(-1, len(nodes)) @ integration_matrix(nodes)[-1]
        return float(np.average(means, weights=np.diff(edges)))


class EmergencyIncentive(Incentive):
    """Pays `incentive_per_kwh` for the energy by which an event's import stays below `baseline_kw`.

    Taking part is voluntary: drawing more costs nothing extra. Exports are no further reduction. The
    baseline is a number or a series. The events' times are as for a `Period`, in `timezone`.
    """

    @spellchecked
    def __init__(
        self,
        *,
        incentive_per_kwh: float,
        baseline_kw: float | pd.Series,
        hours: Hours | None = None,
        days: Days | None = None,
        months: Months | None = None,
        during: Span | Sequence[Span] | None = None,
        timezone: Zone | None = None,
    ) -> None:
        super().__init__(baseline_kw, timezone, hours=hours, days=days, months=months, during=during)
        self._incentive = number(incentive_per_kwh, "incentive_per_kwh", least=0)

    def _settle(self, event: Event) -> Any:
        return -self._incentive * ca.fmax(0, event.reduction_kwh)


class InterruptibleService(Incentive):
    """A contract to draw less than `baseline_kw` in each event: by `contract_kw`, or by `contract_share`.

    Each kWh of the contract earns `incentive_per_kwh`. Each kWh drawn above the baseline less the contract
    loses that and costs `penalty_per_kwh` too. The baseline and the events are as for `EmergencyIncentive`.
    """

    @spellchecked
    def __init__(
        self,
        *,
        penalty_per_kwh: float,
        baseline_kw: float | pd.Series,
        contract_kw: float | None = None,
        contract_share: float | None = None,
        incentive_per_kwh: float = 0.0,
        hours: Hours | None = None,
        days: Days | None = None,
        months: Months | None = None,
        during: Span | Sequence[Span] | None = None,
        timezone: Zone | None = None,
    ) -> None:
        super().__init__(baseline_kw, timezone, hours=hours, days=days, months=months, during=during)
        if (contract_kw is None) == (contract_share is None):
            raise ModelError("An InterruptibleService needs either contract_kw or contract_share.")
        self._kw = 0.0 if contract_kw is None else number(contract_kw, "contract_kw", above=0)
        self._share = (
            0.0 if contract_share is None else number(contract_share, "contract_share", above=0, most=1)
        )
        self._penalty = number(penalty_per_kwh, "penalty_per_kwh", least=0)
        self._incentive = number(incentive_per_kwh, "incentive_per_kwh", least=0)

    def _settle(self, event: Event) -> Any:
        # No import can fall by more than the baseline.
        contract = min(self._kw * event.length_h + self._share * event.baseline_kwh, event.baseline_kwh)
        contract *= event.share
        shortfall = ca.fmax(0, contract - event.reduction_kwh)
        return self._penalty * shortfall - self._incentive * (contract - shortfall)


def _means(over: Problem | Result, exprs: list[ca.SX], span: Array) -> list[Any]:
    if isinstance(over, Result):
        return [float(over.trajectory.means(expr, span)[0]) for expr in exprs]
    horizon = horizon_of(over)
    edges = merge_times(horizon.start, horizon.end, span)
    inside = np.isclose(edges, span[0], rtol=0, atol=horizon.shortest_span).astype(float)
    gate = specification_of(over).add_signal("event", held(pd.Series(inside, horizon.index(edges))))
    return [over.integral(gate * expr) / float(span[1] - span[0]) for expr in exprs]
