"""Energy, cost and emissions of a power drawn from the grid.

Each takes a `Problem` and gives an expression to minimise, or takes a solution or a simulation and gives
the number.
"""

from __future__ import annotations

from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.models.component import SECONDS_PER_HOUR, Amount
from ocp.problem import Problem, horizon_of, looked_up
from ocp.signals import SECONDS_IN
from ocp.simulation import Result
from ocp.support.checks import spellchecked
from ocp.symbolic import Quantity, scalar

PER_HOUR = {unit: SECONDS_PER_HOUR / seconds for unit, seconds in SECONDS_IN.items()}


@spellchecked
def imported_energy(over: Problem | Result, power_kw: Quantity) -> Amount:
    """The energy drawn, in kWh. Exports do not reduce it."""
    return _weighted_energy(over, power_kw, 1.0, 0.0)


@spellchecked
def energy_cost(
    over: Problem | Result, power_kw: Quantity, price: Quantity, export_price: Quantity | None = None
) -> Amount:
    """The bill at `price` per kWh. Exports earn `export_price`, by default the same price."""
    return _weighted_energy(over, power_kw, price, export_price)


@spellchecked
def co2_emissions(
    over: Problem | Result, power_kw: Quantity, kg_per_kwh: Quantity, *, credit_exports: bool = False
) -> Amount:
    """The emissions in kg. Exports reduce them only with `credit_exports`."""
    return _weighted_energy(over, power_kw, kg_per_kwh, None if credit_exports else 0.0)


def check_over(over: Any) -> None:
    """Refuse what no cost can be taken over."""
    if not isinstance(over, Problem | Result):
        raise ModelError(
            f"The first argument must be a problem, a solution or a simulation; got {over!r:.60}."
        )


def _weighted_energy(over: Problem | Result, power_kw: Any, importing: Any, exporting: Any) -> Any:
    check_over(over)
    if horizon_of(over).unit not in PER_HOUR:
        raise ModelError(
            "Energy in kWh needs the clock's unit. Give the horizon as a duration or in timestamps, or set "
            "Model(time_unit=...) to 's', 'min', 'h' or 'd'."
        )

    def read(value: Any, what: str) -> ca.SX:
        return scalar(looked_up(over, value), what)

    power, weight = read(power_kw, "power_kw"), read(importing, "The price or emission factor")
    export_weight = weight if exporting is None else read(exporting, "export_price")
    rate = export_weight * power + (weight - export_weight) * ca.fmax(0, power)
    return over.integral(rate) / PER_HOUR[horizon_of(over).unit]
