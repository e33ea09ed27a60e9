"""Tanks against closed forms. All values are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import poisson

import ocp
from ocp.models import Feeder, Household, Line, ThermalStorage, WaterHeater, energy_cost

KWH_PER_K = 300 * 4.18 / 3600
METHODS = pytest.mark.parametrize("method", [None, ocp.MixedInteger("1h", gap=0)], ids=["default", "MILP"])


def tank(**options):
    return ThermalStorage(**{"volume_l": 300, "loss_w_per_k": 0, "start_c": 60, "ambient_c": 20} | options)


def cheap_until_noon(model, power_kw):
    price = ocp.held(pd.Series([0.1, 0.3], [0, 12 * 3600]))
    p = ocp.Problem(model, "24h", {model.input("price"): price})
    p.minimize(energy_cost(p, power_kw, "price"))
    return p


@pytest.mark.parametrize("layers", [1, 4])
def test_newtons_law_of_cooling(layers):
    store = tank(loss_w_per_k=5, heat_in_kw=0.3, heat_out_kw=0.2, layers=layers)
    run = ocp.simulate(store, "48h")
    end = 40 + 20 * math.exp(-48 * 0.005 / KWH_PER_K)
    assert run.at(store.temperature, "48h") == approx(end)
    assert run.at(store.stored_kwh, "48h") == approx(KWH_PER_K * (end - 60))
    assert run.at(store.loss_kw, "48h") == approx(0.005 * (end - 20))


@pytest.mark.parametrize(("layers", "buoyancy"), [(1, None), (6, None), (6, True)])
def test_a_draw_washes_out_tanks_in_series(layers, buoyancy):
    store = tank(layers=layers, draw_l_per_min=10, inlet_c=10, buoyancy=buoyancy)
    top = ocp.simulate(store, "20min").at(store.temperature, "20min")
    assert top == approx(10 + 50 * poisson.cdf(layers - 1, layers * 200 / 300), abs=1e-3)


def test_conduction_evens_two_layers_out():
    store = tank(layers=2, start_c=[60, 20], conductance_w_per_k=4)
    top = ocp.simulate(store, "24h").at(store.temperature, "24h")
    assert top == approx(40 + 20 * math.exp(-24 * 4 * 0.004 / KWH_PER_K))


def test_heat_from_below_rises_only_through_colder_water():
    store = tank(layers=3, start_c=[60, 20, 20], heated_layers=2, heat_in_kw=2)
    run = ocp.simulate(store, "2h")
    top, middle, bottom = (run.at(store.layers_c[layer], "2h") for layer in range(3))
    assert top == approx(60, abs=1e-3) and 0 < bottom - middle < 1
    assert (middle + bottom) / 2 == approx(20 + 4 / (KWH_PER_K * 2 / 3), abs=1e-3)


@METHODS
@pytest.mark.parametrize("layers", [1, 3])
def test_a_cyclic_day_shifts_one_tankful(method, layers):
    store = tank(start_c=None, min_c=40, max_c=60, heater_kw=3, heat_out_kw=1, layers=layers)
    house = Household([store])
    p = cheap_until_noon(house, house.power_kw)
    p.subject_to(p.final(store.layers_c) == p.initial(store.layers_c))
    sol = p.solve(method)
    shifted = 20 * KWH_PER_K
    assert sol.objective == approx(0.1 * (12 + shifted) + 0.3 * (12 - shifted), rel=1e-4)
    assert sol.at(store.stored_kwh, ["12h", "24h"]).tolist() == approx([shifted, 0], abs=1e-3)


@METHODS
def test_a_water_heater_on_a_cyclic_day(method):
    heater = WaterHeater(
        power_kw=2, volume_l=300, loss_w_per_k=0, start_c=None, min_c=40, max_c=60, draw_l_per_min=0,
        inlet_c=10, ambient_c=20,
    )  # fmt: skip
    p = cheap_until_noon(heater, heater.power_kw)
    p.subject_to(p.final(heater.temperature) == p.initial(heater.temperature) + 4 / KWH_PER_K)
    sol = p.solve(method)
    assert [sol.objective, sol.at(heater.stored_kwh, "24h")] == approx([0.4, 4])


def test_a_free_volume_holds_the_dear_half_of_the_day():
    m = ocp.Model()
    volume = m.parameter("volume", 200, free=True, min=50, max=2000)
    store = m.add(tank(volume_l=volume, start_c=40, min_c=40, max_c=60, heater_kw=3, heat_out_kw=1))
    p = cheap_until_noon(m, store.power_kw)
    p.minimize(energy_cost(p, store.power_kw, "price") + 1e-3 * volume)
    assert p.solve()[volume] == approx(12 * 3600 / 4.18 / 20, rel=1e-3)


@pytest.mark.parametrize("heated", [None, 2])
def test_layers_under_a_controller_on_a_feeder(heated):
    m = ocp.Model()
    store = tank(layers=3, heated_layers=heated, heater_kw=3, min_c=55, draw_l_per_min=1, inlet_c=10)
    house = m.add(Household([store]))
    feeder = m.add(Feeder([Line("source", "a", 0.1)], voltage_v=230, phases=1, loads={"a": house}))
    p = ocp.Problem(m, "4h")
    p.minimize(energy_cost(p, feeder.power_kw, 0.2))
    run = ocp.MPC(p, step="1h", horizon="3h").simulate()
    assert run[store.temperature].min() == approx(55, abs=0.3)
    drawn = run.integral(4.18 / 60 * (store.temperature - 10)) / 3600
    assert run.at(store.stored_kwh, "4h") == approx(run.integral(store.power_kw) / 3600 - drawn, abs=1e-4)


def test_a_linear_tank_refuses_to_turn_over():
    store = tank(layers=3, start_c=20, draw_l_per_min=5, inlet_c=40, heater_kw=1)
    with pytest.raises(ocp.InfeasibleError, match="stratified"):
        cheap_until_noon(store, store.power_kw).solve()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": 0}, "layers must be"),
        ({"layers": 3, "start_c": [60, 50]}, "each of the 3 layers"),
        ({"layers": 3, "heated_layers": 3}, "from 0 to 2"),
        ({"layers": 3, "heated_layers": [2], "buoyancy": False}, "heated_layers lie below"),
        ({"layers": 2, "start_c": np.array([20, 60]), "buoyancy": False}, "rises downwards"),
        ({"inlet_c": 10}, "no draw_l_per_min"),
        ({"conductance_w_per_k": 1}, "need `layers`"),
        ({"start_c": "periodic"}, "unless .cyclic. or None"),
    ],
)
def test_bad_tanks(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        tank(**options)
