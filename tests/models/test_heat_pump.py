"""Heat pumps against a data sheet and closed forms. All other values are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp.models import Feeder, HeatPump, Household, Line, ThermalStorage, energy_cost, imported_energy

# Four EN 14511 rating points of the Dimplex LA 11 AS, as the IBPSA Modelica library quotes its data sheet.
HEAT_KW = pd.DataFrame([[6.6, 6.4], [11.3, 9.6]], index=[-7, 7], columns=[35, 45])
POWER_KW = pd.DataFrame([[2.444, 2.783], [3.139, 3.097]], index=[-7, 7], columns=[35, 45])
KWH_PER_K = 500 * 4.18 / 3600
HOURLY = ocp.MixedInteger("1h", gap=0)
METHODS = pytest.mark.parametrize("method", [None, HOURLY], ids=["default", "MILP"])


def rated(**options):
    return HeatPump(**{"capacity_kw": HEAT_KW, "cop": HEAT_KW / POWER_KW} | options)


def hourly(values):
    return ocp.held(pd.Series(values, 3600 * np.arange(len(values))))


def most_heat(pump, method=None, inputs=None):
    p = ocp.Problem(pump, "1h", inputs)
    p.maximize(p.integral(pump.heat_kw) / 3600)
    return p.solve(method)


def heating(pump, prices, demand_kw=1, max_c=60):
    """A tank that starts at its lowest temperature."""
    tank = ThermalStorage(
        volume_l=500, loss_w_per_k=0, ambient_c=20, start_c=40, min_c=40, max_c=max_c,
        heat_in_kw=pump.heat_kw, heat_out_kw=demand_kw,
    )  # fmt: skip
    house = Household([Household([pump, tank], name="flat")])
    if "sink_c" in pump:
        house.connect(pump.sink_c, tank.temperature)
    p = ocp.Problem(house, f"{len(prices)}h", {house.input("price"): hourly(prices)})
    p.minimize(energy_cost(p, house.power_kw, "price") + house.start_cost(p))
    return p, house, tank


@METHODS
@pytest.mark.parametrize(("source", "sink"), [(-7, 35), (-7, 45), (7, 35), (7, 45)])
def test_the_data_sheet_is_met_at_full_load(method, source, sink):
    pump = rated(sink_c=sink, min_modulation=0.3)
    sol = most_heat(pump, method, {"source_c": source})
    assert sol.objective == approx(HEAT_KW.loc[source, sink])
    assert imported_energy(sol, pump.power_kw) == approx(POWER_KW.loc[source, sink])


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [
        (HEAT_KW.iloc[::-1, ::-1].rename(columns=str), (6.6 + 11.3) / 2),
        (HEAT_KW[[35]], (6.6 + 11.3) / 2),
        (HEAT_KW[45], 8),
        ({2: 5, 7: 9}, None),
        ({-9: 5, -2: 9}, 9),
        (lambda source, sink: 12 + source - sink / 5, 5),
    ],
)
def test_the_forms_of_a_curve(capacity, expected):
    def make():
        return HeatPump(capacity_kw=capacity, cop=lambda source, sink: 3, source_c=0, sink_c=35)

    if expected is None:
        with pytest.warns(ocp.ResultWarning, match="read at its end, 2 °C"):
            make()
    else:
        assert most_heat(make()).objective == approx(expected)


def test_a_tank_warmed_at_a_share_of_carnots_cop():
    pump = HeatPump(
        capacity_kw=5, cop=lambda source, sink: 0.5 * (sink + 273.15) / (sink - source), source_c=0
    )
    p, _, tank = heating(pump, [1] * 4, demand_kw=0)
    p.subject_to(p.final(tank.temperature) >= 55)
    assert p.solve().objective == approx(2 * KWH_PER_K * (15 - 273.15 * math.log(328.15 / 313.15)), rel=1e-4)


def test_a_table_over_a_tanks_temperature():
    cop = pd.DataFrame([[4, 3.5, 3], [5, 4.5, 4]], index=[0, 10], columns=[40, 50, 60])
    p, _, tank = heating(HeatPump(capacity_kw=5, cop=cop, source_c=0), [1] * 4, demand_kw=0)
    p.subject_to(p.final(tank.temperature) >= 56)
    assert p.solve().objective == approx(KWH_PER_K * 20 * math.log(4 / 3.2), rel=1e-3)


@METHODS
def test_the_backup_covers_what_the_compressor_cannot(method):
    pump = HeatPump(capacity_kw=4, cop=2, backup_kw=6)
    assert "on" not in pump
    assert heating(pump, [1, 1], demand_kw=7)[0].solve(method).objective == approx(2 * (4 / 2 + 3))


@METHODS
@pytest.mark.parametrize(("price", "starts", "cost"), [(0.01, 2, 0.4 + 0.02), (0.5, 1, 0.6 + 0.5)])
def test_dear_starts_join_two_runs(method, price, starts, cost):
    pump = HeatPump(capacity_kw=2, cop=1, min_modulation=1, cost_per_start=price)
    p, house, _ = heating(pump, [0.1, 0.2, 0.1, 0.2])
    sol = p.solve(method)
    assert [sol.objective, house.start_cost(sol)] == approx([cost, starts * price], rel=1e-4)


@METHODS
def test_a_small_demand_is_met_in_bursts(method):
    pump = HeatPump(capacity_kw=8, cop=4, min_modulation=0.5, switching={"min_on": "1h"})
    sol = heating(pump, [1, 1, 1])[0].solve(method)
    heat = sol[pump.heat_kw]
    assert heat[heat > 1e-6].min() >= 4 - 1e-6
    assert sol.objective == approx(4 / 4, rel=1e-4)


@METHODS
def test_an_on_off_machine_follows_a_drifting_capacity(method):
    pump = HeatPump(capacity_kw=lambda source, sink: 6 + source / 5, cop=3, sink_c=35, min_modulation=1)
    sol = most_heat(pump, method, {"source_c": pd.Series([0, 10], [0, 3600])})
    assert sol.objective == approx(7)


def test_beyond_its_operating_limits_only_the_backup_heats():
    cold = HeatPump(capacity_kw=4, cop=2, backup_kw=1, source_c=-25, min_source_c=-20)
    assert most_heat(cold).objective == approx(1)
    p, _, tank = heating(HeatPump(capacity_kw=9, cop=2, max_sink_c=50), [1, 1], demand_kw=0)
    p.maximize(p.final(tank.temperature))
    assert p.solve(HOURLY).objective == approx(50)


@METHODS
def test_a_controller_counts_a_running_compressor_as_started(method):
    pump = HeatPump(capacity_kw=4, cop=2, min_modulation=0.25, cost_per_start=1)
    p, house, _ = heating(pump, [0.2] * 6, demand_kw=2)
    run = ocp.MPC(p, method, step="1h", horizon="3h").simulate()
    assert [house.start_cost(run), imported_energy(run, house.power_kw)] == approx([1, 6], abs=1e-4)


def test_on_a_feeder_the_line_limits_the_heat():
    m = ocp.Model()
    pump = m.add(rated(source_c=7, sink_c=35, min_modulation=0.3))
    m.add(Feeder([Line("source", "a", 1, max_current_a=10)], voltage_v=230, phases=1, loads={"a": pump}))
    p = ocp.Problem(m, "1h")
    p.maximize(p.integral(pump.heat_kw) / 3600)
    assert p.solve(ocp.Radau(2)).objective == approx(2.2 * 11.3 / 3.139, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity_kw": HEAT_KW.T}, "Transpose"),
        ({"capacity_kw": HEAT_KW.where(HEAT_KW > 6.5)}, "source of -7 °C and a sink of 45 °C"),
        ({"capacity_kw": HEAT_KW.set_axis([308, 318], axis=1)}, "in °C, must be"),
        ({"capacity_kw": HEAT_KW.set_axis(["W35", "W45"], axis=1)}, "got 'W35'"),
        ({"capacity_kw": HEAT_KW.set_axis([7, 7])}, "comes twice"),
        ({"cop": pd.Series([3, 4], pd.date_range("2026", periods=2))}, "through an input"),
        ({"cop": lambda source: 3}, "two temperatures"),
        ({"cop": lambda source, sink: max(1, source)}, "casadi's fmin"),
        ({"source_c": 280}, "source_c, in °C"),
        ({"cop": 0}, "cop must be"),
        ({"min_modulation": 30}, "a share of the capacity"),
        ({"cost_per_start": 0.1}, "needs a min_modulation"),
        ({"capacity_kw": 5, "cop": 3, "sink_c": 35}, "depends on sink_c"),
    ],
)
def test_bad_heat_pumps(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        rated(**options)


def test_a_fitted_cop_may_turn_negative_where_the_compressor_is_off():
    pump = HeatPump(
        capacity_kw=5, cop=lambda source, _: 3 + 0.2 * source, sink_c=40, min_source_c=-10, backup_kw=1
    )
    p = ocp.Problem(pump, "1h", {pump.source_c: -20})
    p.maximize(p.integral(pump.heat_kw) / 3600)
    assert p.solve().objective == pytest.approx(1)


def test_a_table_in_one_variable_goes_by_the_source():
    pump = HeatPump(capacity_kw=ocp.table([-7, 7], [6, 9], outside="linear"), cop=3, source_c=14)
    p = ocp.Problem(pump, "1h")
    p.maximize(p.integral(pump.heat_kw) / 3600)
    assert p.solve().objective == pytest.approx(10.5)
