"""Reactive power. All values are synthetic."""

import numpy as np
import pytest
from pytest import approx

import ocp
from ocp.models import PV, Battery, Feeder, Household, Line, Load

IMPEDANCE = 0.2 + 0.15j


def on_a_line(part, **limits):
    m = ocp.Model()
    line = Line("source", "a", IMPEDANCE.real, IMPEDANCE.imag)
    return m, m.add(Feeder([line], voltage_v=400, phases=3, loads={"a": m.add(part)}, **limits))


def voltage_pu(kva):
    volts = 400 + 0j
    for _ in range(100):
        volts = 400 - IMPEDANCE * np.conj(1000 * kva / volts)
    return abs(volts) / 400


def test_reactive_power_passes_through_nested_households():
    flat = Household(
        [Load(12, power_factor=0.6, leading=True), PV(peak_kw=2, irradiance_w_m2=500)], name="flat"
    )
    m, feeder = on_a_line(Household([Load(20, power_factor=0.8), flat]))
    assert ocp.simulate(m, "1h").at(feeder.voltage_pu["a"], 0) == approx(voltage_pu(31 + 15j - 16j))


@pytest.mark.parametrize(
    ("irradiance", "options", "kw", "kvar"),
    [(600, {}, 3, 4), (0, {}, 0, 5), (600, {"max_reactive_kvar": 2}, 3, 2), (1200, {}, 5, 0)],
)
def test_pv_has_what_its_generation_leaves(irradiance, options, kw, kvar):
    pv = PV(peak_kw=5, irradiance_w_m2=irradiance, inverter_kva=5, **options)
    m, feeder = on_a_line(Household([pv]))
    p = ocp.Problem(m, "1h")
    p.minimize(p.integral(feeder.voltage_pu["a"]))
    sol = p.solve()
    assert [sol.at(pv.generation_kw, "1h"), sol.at(pv.reactive_kvar, "1h")] == approx([kw, kvar], abs=5e-3)
    assert sol.at(feeder.voltage_pu["a"], "1h") == approx(voltage_pu(complex(-kw, kvar)), abs=1e-5)


@pytest.mark.parametrize("efficiency", [1, 0.9])
def test_a_battery_shares_its_rating(efficiency):
    battery = Battery(capacity_kwh=50, max_power_kw=9, inverter_kva=5, charge_efficiency=efficiency)
    p = ocp.Problem(battery, "1h")
    p.maximize(p.integral(-3 * battery.power_kw - 4 * battery.reactive_kvar))
    sol = p.solve()
    assert [sol.at(battery.power_kw, "1h"), sol.at(battery.reactive_kvar, "1h")] == approx([-3, -4], abs=1e-4)


def test_a_rating_without_reactive_power_is_linear():
    battery = Battery(capacity_kwh=50, max_power_kw=9, inverter_kva=5, max_reactive_kvar=0)
    p = ocp.Problem(battery, "1h")
    p.maximize(p.final(battery.soc))
    assert p.solve(ocp.MixedInteger(2)).objective == approx(0.6)


def test_a_controller_holds_the_voltage_with_reactive_power():
    pv = PV(peak_kw=20, irradiance_w_m2=1000, inverter_kva=25, curtailable=True)
    m, _ = on_a_line(pv, max_voltage_pu=voltage_pu(-20 + 10j))
    p = ocp.Problem(m, "2h")
    p.minimize(p.integral(pv.power_kw + 1e-4 * pv.reactive_kvar**2))
    run = ocp.MPC(p, step="1h").simulate()
    assert [run.at(pv.power_kw, "90min"), run.at(pv.reactive_kvar, "90min")] == approx([-20, 10], abs=1e-2)


def test_there_is_no_reactive_power_without_a_rating():
    assert "reactive_kvar" not in PV(peak_kw=5)
    with pytest.raises(ocp.ModelError, match="needs the rating"):
        PV(peak_kw=5, max_reactive_kvar=2)
