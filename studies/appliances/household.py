"""The four appliances over one day, under thermostats or by a plan, and what their meter shows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.studies.appliances.day import Day
from ocp.studies.appliances.settings import APPLIANCES, DRAWS, Settings, build, operating_band, room_mode

DRAW_MINUTES = 5
# The paper's equations (4), (5) and (6), and the figure of a run that each one minimises.
OBJECTIVES = {"cost": "cost", "energy": "energy_kwh", "solar": "discounted_cost"}


@dataclass(frozen=True)
class Run:
    """One appliance's simulated day. `heat_per_kwh` is its COP, negative if it cools."""

    appliance: Any
    inputs: dict[str, Any]
    simulation: ocp.Simulation
    heat_per_kwh: float
    options: dict[str, Any]


def discount(day: Day, settings: Settings) -> pd.Series:
    """The paper's factor (7) in each minute, before it is clipped at zero."""
    installed_kw = sum(settings[f"{name}.power_kw"] for name in APPLIANCES)
    return 1 - _peak_kw(settings) * day.sun_w_m2.iloc[: day.minutes] / 1000 / installed_kw


def weights(day: Day, settings: Settings) -> dict[str, pd.Series]:
    """What each figure counts for a kWh, in each minute."""
    price = day.price
    discounted = price * discount(day, settings).clip(lower=0)
    prices = {"energy_kwh": 0 * price + 1, "cost": price, "discounted_cost": discounted}
    return {goal: ocp.held(series) for goal, series in prices.items()}


def run_thermostats(day: Day, settings: Settings) -> dict[str, Run]:
    """Each appliance under a relay that switches at the edges of its operating band."""

    def simulate(name: str, appliance: Any, inputs: dict[str, Any], heats: bool) -> ocp.Simulation:
        on_at, off_at = operating_band(settings, name)[:: 1 if heats else -1]
        relay = models.Relay("temperature", "on", on_at=on_at, off_at=off_at, on=1)
        return ocp.simulate(appliance, day.seconds, inputs, controller=relay)

    return _in_turn(day, settings, simulate)


def run_plans(day: Day, settings: Settings, objective: str) -> dict[str, Run]:
    """Each appliance by its own best plan."""
    weight = weights(day, settings)[OBJECTIVES[objective]]

    def plan(name: str, appliance: Any, inputs: dict[str, Any], heats: bool) -> ocp.Simulation:
        inputs["weight"], symbol = weight, appliance.input("weight")
        problem = ocp.Problem(appliance, day.seconds, inputs)
        problem.minimize(models.energy_cost(problem, appliance.power_kw, symbol))
        try:
            return problem.solve(ocp.DynamicProgramming(day.minutes)).verify().simulation
        except ocp.InfeasibleError as error:
            low, high = operating_band(settings, name)
            outdoor = day.outdoor_c.loc[: day.seconds]
            error.args = (
                f"no on/off plan by the minute was found that keeps the {name} from {low:g} to {high:g} °C "
                f"by {'heating' if heats else 'cooling'}, with {outdoor.min():.0f} to {outdoor.max():.0f} °C "
                f"outdoors. Try another day, or --set {name}.power_kw or a wider band.\n{error}",
            )
            raise

    return _in_turn(day, settings, plan)


def _in_turn(
    day: Day, settings: Settings, run: Callable[[str, Any, dict[str, Any], bool], ocp.Simulation]
) -> dict[str, Run]:
    """The room goes first, and its temperature then surrounds the others."""
    mode = room_mode(settings, day.outdoor_c.loc[: day.seconds].mean())
    runs: dict[str, Run] = {}
    for name in APPLIANCES:
        if name == "room":
            options, inputs = {"mode": mode}, {"outdoor_c": day.outdoor_c}
        else:
            options, inputs = {}, {"ambient_c": runs["room"].simulation.at("temperature", day.edges)}
        if name == "heater":
            inputs["draw_l_per_min"] = _draws(day, settings)
        heats = name == "heater" or (name == "room" and mode == "heating")
        appliance, cop = build(settings, name, **options), settings.get(f"{name}.cop", 1.0)
        runs[name] = Run(
            appliance, inputs, run(name, appliance, inputs, heats), cop if heats else -cop, options
        )
    return runs


def measure(day: Day, settings: Settings, runs: dict[str, Run]) -> tuple[dict[str, float], pd.DataFrame]:
    """The figures of a day, and its course by the minute.

    A figure that ends in "_adjusted" also counts the electricity that would bring every node back to its
    start temperature, bought at the day's mean price.
    """
    frame = _meter(day, settings, runs)
    figures: dict[str, float] = {}
    for name, run in runs.items():
        simulation, (low, high) = run.simulation, operating_band(settings, name)
        frame[f"{name}_c"] = simulation.at("temperature", day.edges)
        seen = simulation.at("temperature", np.union1d(simulation["on"].index, np.arange(0, day.seconds, 10)))
        figures |= {
            f"{name}_kwh": models.imported_energy(simulation, "power_kw"),
            f"{name}_owed_kwh": -simulation.at("stored_kwh", day.seconds) / run.heat_per_kwh,
            f"{name}_mean_c": simulation.integral("temperature") / day.seconds,
            f"{name}_outside_band_k": max(low - seen.min(), seen.max() - high, 0.0),
            f"{name}_starts": int((np.diff(steps(simulation, "on"), prepend=0) > 0).sum()),
        }
    owed = sum(figures[f"{name}_owed_kwh"] for name in runs)
    totals: dict[str, float] = {"owed_kwh": owed}
    for figure in (*OBJECTIVES.values(), "bill_with_pv"):
        totals[figure] = float(frame[figure].iloc[-1])
        per_kwh = 1.0 if figure == "energy_kwh" else float(day.price.mean())
        totals[f"{figure}_adjusted"] = totals[figure] + owed * per_kwh
    return totals | figures, frame


def steps(simulation: ocp.Simulation, name: str) -> pd.Series:
    """A switched quantity as a held series of its changes, closed at the horizon's end."""
    before = simulation[name]
    after = pd.Series(before.to_numpy()[1:], before.index[:-1])
    changes = after[after.diff() != 0]
    changes.loc[before.index[-1]] = after.iloc[-1]
    return ocp.held(changes)


def _meter(day: Day, settings: Settings, runs: dict[str, Run]) -> pd.DataFrame:
    """Running totals. PV offsets only what is drawn at the same instant, and exports earn nothing."""
    home, counted = ocp.Model(time_unit="s"), weights(day, settings)
    drawn = sum(home.add(models.Load(name=name)).power_kw for name in runs)
    pv = home.add(models.PV(peak_kw=_peak_kw(settings)))
    rates = {figure: home.input(f"{figure}_weight") * drawn for figure in counted}
    rates["bill_with_pv"] = home["cost_weight"] * ca.fmax(0, drawn + pv.power_kw)
    for figure, rate in rates.items():
        home.equation(3600 * home.der(home.state(figure, start=0)) == rate)
    inputs = {f"{name}.power_kw": steps(run.simulation, "power_kw") for name, run in runs.items()}
    inputs |= {f"{figure}_weight": weight for figure, weight in counted.items()}
    metered = ocp.simulate(home, day.seconds, inputs | {"pv.irradiance_w_m2": day.sun_w_m2})
    return pd.DataFrame({figure: metered.at(figure, day.edges) for figure in rates}).rename_axis("time_s")


def _peak_kw(settings: Settings) -> float:
    return settings["pv.area_m2"] * settings["pv.efficiency"]  # at 1 kW/m²


def _draws(day: Day, settings: Settings) -> pd.Series:
    flow = np.zeros(day.minutes)
    for draw in DRAWS:
        first = round(60 * settings[f"heater.{draw}_draw_at_h"])
        flow[first : first + DRAW_MINUTES] += settings[f"heater.{draw}_draw_l"] / DRAW_MINUTES
    return ocp.held(pd.Series(flow, day.edges[:-1]))
