import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import io, linalg

import ocp
from ocp import models


def room(**options):
    """2 kWh/K behind 5 K/kW: a time constant of 10 h."""
    given = {
        "capacities_kwh_per_k": {"air": 2},
        "resistances_k_per_kw": {("air", "outdoor"): 5},
        "start_c": 20,
    }
    return models.RCNetwork(**given | options)


def test_rc_network_alone():
    run = ocp.simulate(room(heat_kw={"air": None}), "10h", {"outdoor": 0, "air_heat_kw": 1})
    assert run.at("air", 36000) == approx(5 + 15 / np.e)


def test_massless_node_and_steady_start():
    network = models.RCNetwork(
        capacities_kwh_per_k={"air": 1, "surface": 0, "wall": 9},
        resistances_k_per_kw={("air", "surface"): 1, ("surface", "wall"): 2, ("outdoor", "wall"): 4},
        boundaries_c={"outdoor": -5},
        heat_kw={"air": 3},
        start_c="steady",
    )
    assert ocp.simulate(network, "1h").to_frame().iloc[-1][["air", "surface", "wall"]].tolist() == approx(
        [16, 13, 7]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"heat_kw": {"aire": 1}}, "'aire'.*Did you mean 'air'"),
        ({"boundaries_c": {"outdoors": 1}}, "Did you mean 'outdoor'"),
        ({"resistances_k_per_kw": {("air", "outdoor"): 0}}, "resistance between 'air' and 'outdoor'"),
        ({"resistances_k_per_kw": {("a", "b"): 1}}, "one of them among 'air'"),
        ({"capacities_kwh_per_k": {"air": -1}}, "capacity of 'air'"),
        ({"start_c": {}}, "no temperature for 'air'"),
    ],
)
def test_bad_networks(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        room(**options)


def test_relay_switches_at_the_exact_instants():
    m = ocp.Model()
    heater = m.add(models.HVAC(max_heating_kw=6, heating_cop=1))
    m.add(room(boundaries_c={"outdoor": 0}, heat_kw={"air": heater.heat_kw}))
    relay = models.Relay("building.air", "hvac.heating_kw", on_at=19, off_at=21, on=6)
    cooling, warming = 36000 * np.log(20 / 19), 36000 * np.log(11 / 9)
    for _ in range(2):  # the relay is on at the end of the first run, and must start off again
        run = ocp.simulate(m, cooling + warming + 36000 * np.log(21 / 19) + 1800, controller=relay)
        assert (run["building.air"].min(), run["building.air"].max()) == approx((19, 21), abs=1e-7)
        assert models.imported_energy(run, heater.power_kw) == approx(6 * (warming + 1800) / 3600, rel=1e-6)


def test_a_relay_on_an_instant_response_is_an_error():
    m = ocp.Model()
    m.output("y", m.control("u"))
    with pytest.raises(ocp.SolveError, match="switches without end"):
        ocp.simulate(m, 1, controller=models.Relay("y", "u", on_at=1, off_at=2, on=3))


@pytest.mark.parametrize(("outdoor", "power"), [(0, 4 / 3), (-20, 8 / 2), (30, 1 / 3.5)])
def test_hvac_holds_the_band_by_its_cop_curves(outdoor, power):
    m = ocp.Model()
    plant = models.HVAC(
        max_heating_kw=9,
        heating_cop={-10: 2, 10: 4},
        max_cooling_kw=9,
        cooling_cop=lambda t: 5 - t / 20,
        outdoor_c=outdoor,
    )
    m.add(plant)
    start = 25 if outdoor > 20 else 20
    air = m.add(room(boundaries_c={"outdoor": outdoor}, heat_kw={"air": plant.heat_kw}, start_c=start))["air"]
    p = ocp.Problem(m, "2h")
    p.subject_to([air >= 20, air <= 25])
    p.minimize(models.imported_energy(p, plant.power_kw))
    assert p.solve().objective == approx(2 * power, rel=1e-5)


def test_a_cop_curve_that_crosses_zero_is_caught():
    plant = models.HVAC(max_cooling_kw=9, cooling_cop=lambda t: 5 - t / 8)
    p = ocp.Problem(plant, "2h", {"outdoor_c": pd.Series([30, 44], [0, 7200])})
    p.minimize(models.energy_cost(p, plant.power_kw, 0.2))
    with pytest.raises(ocp.InfeasibleError, match=r"cooling_cop\.min"):
        p.solve(ocp.Radau(5))


def test_state_space_building_against_the_matrix_exponential():
    a, b, c, d = (
        np.array([[-2e-4, 1e-4], [-1e-4, -3e-4]]),
        np.array([[1e-4, 0], [0, 2e-4]]),
        [[1, 2]],
        [[0.5, 0]],
    )
    building = models.StateSpaceBuilding(
        a, b, c, d, inputs={"gain": 4, "sun": None}, start=[300, 10], output_offset=-1
    )
    steady = -np.linalg.solve(a, b @ [4, 7])
    x = steady + linalg.expm(3600 * a) @ ([300, 10] - steady)
    assert ocp.simulate(building, "1h", {"sun": 7}).at("temperature", 3600) == approx(x @ [1, 2] + 2 - 1)
    with pytest.raises(ocp.ModelError, match="1 names, but B has 2 columns"):
        models.StateSpaceBuilding(a, b, c, inputs=["gain"], start=0)
    with pytest.raises(ocp.ModelError, match=r"C has the shape \(1, 3\); expected \(1, 2\)"):
        models.StateSpaceBuilding(a, b, [1, 2, 3], inputs=["gain", "sun"], start=0)


def test_to_continuous():
    a, b = models.to_continuous([[0.5, 0], [0, 1]], [[1], [3]], step_s=60)
    assert (np.diag(a), b[:, 0]) == (approx([-np.log(2) / 60, 0]), approx([2 * np.log(2) / 60, 3 / 60]))


def worst_gain_error(full, reduced):
    def gain(a, b, c, d, frequency):
        return c @ np.linalg.solve(1j * frequency * np.eye(len(a)) - a, b) + d

    small = reduced.A, reduced.B, reduced.C, reduced.D
    return max(np.linalg.norm(gain(*full, f) - gain(*small, f), 2) for f in [0, *np.logspace(-8, 1, 60)])


def synthetic_wall(nodes=120):
    a = 0.02 * (np.eye(nodes, k=1) + np.eye(nodes, k=-1) - 2 * np.eye(nodes))
    return a, 0.02 * np.eye(nodes)[:, [0, -1]], np.eye(nodes)[[10]], np.zeros((1, 2))


def test_hankel_values_and_bound_of_a_known_system():
    # Separate lags k / (s + a) have the Hankel values k / 2a; dropping one errs by twice its own.
    reduced = models.balanced_reduction(
        np.diag([-1, -4]), np.diag([6, 2]), np.eye(2), states=1, keep_steady_state=False
    )
    assert (reduced.hankel_singular_values, reduced.error_bound) == (approx([3, 0.25]), approx(0.5))


@pytest.mark.parametrize("keep_steady_state", [True, False])
@pytest.mark.parametrize("states", [2, 8])
def test_the_error_lies_between_the_next_hankel_value_and_the_bound(states, keep_steady_state):
    full = synthetic_wall()
    reduced = models.balanced_reduction(*full, states=states, keep_steady_state=keep_steady_state)
    assert reduced.hankel_singular_values[states] <= worst_gain_error(full, reduced) <= reduced.error_bound


def test_a_reduced_building_simulates_like_the_full_one():
    full = synthetic_wall()
    reduced = models.balanced_reduction(*full, max_error=1e-4)
    assert (
        reduced.error_bound <= 1e-4 < models.balanced_reduction(*full, states=len(reduced.A) - 1).error_bound
    )
    start = np.full(120, 20.0)
    small = models.StateSpaceBuilding(
        reduced.A,
        reduced.B,
        reduced.C,
        reduced.D,
        inputs={"inside": 25, "outside": 0},
        start=reduced.project(start),
    )
    steady = -np.linalg.solve(full[0], full[1] @ [25, 0])
    expected = (steady + linalg.expm(full[0] * 86400) @ (start - steady))[10]
    assert ocp.simulate(small, "24h").at("temperature", 86400) == approx(expected, abs=25e-4)


def test_an_office_of_100_states(shared_file):
    office = io.loadmat(shared_file("data/buildings/infrax-office-100-states.mat"))
    a, b = models.to_continuous(office["Ad"], office["Bd"], step_s=480)
    np.testing.assert_allclose(linalg.expm(480 * a), office["Ad"], atol=1e-9)
    full = a, b, office["Cd"].mean(axis=0, keepdims=True), np.zeros((1, b.shape[1]))
    reduced = models.balanced_reduction(*full, states=8)
    steady_gain = np.linalg.norm(full[2] @ np.linalg.solve(a, b))
    assert reduced.hankel_singular_values[8] <= worst_gain_error(full, reduced) <= reduced.error_bound
    assert reduced.error_bound < 0.01 * steady_gain
    with pytest.raises(ocp.ModelError, match="to_continuous"):
        models.balanced_reduction(office["Ad"], office["Bd"], office["Cd"], states=8)
