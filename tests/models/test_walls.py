"""Walls against exact solutions of the heat equation and against energy balances."""

import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc

import ocp
from ocp import models
from ocp.models.walls.diffusion import DiffusionWall
from ocp.models.walls.layered import LayeredWall
from ocp.models.walls.materials import Layer, Material, PhaseChange
from ocp.models.walls.sol_air import sol_air_temperature
from ocp.signals.series import is_held
from ocp.statement.dae import Dae

DAY = 86400
INTERIOR = {"thickness_m": 0.4, "diffusivity_m2_per_s": 8.3e-7, "conductance_w_m_per_k": 45}
# Conductivity, density, specific heat and thickness, from Shafie-khah et al. (2016).
MORTAR, BRICK, XPS = (0.4, 1529.5, 1000, 0.02), (0.77, 1976, 835, 0.1), (0.034, 32, 1400, 0.03)
PLAIN = [MORTAR, BRICK, XPS, BRICK, MORTAR]


def material(conductivity, density, heat, *changes):
    return Material(
        conductivity_w_per_m_k=conductivity,
        density_kg_per_m3=density,
        specific_heat_j_per_kg_k=heat,
        phase_changes=changes,
    )


def layers(rows, cells=None):
    return [Layer(material(*row[:3]), row[3], cells=cells) for row in rows]


def wax(range_k):
    return material(0.2, 800, 2000, PhaseChange(melting_c=22, latent_j_per_kg=150e3, range_k=range_k))


def hybrid_layers(range_k=3):
    changes = [
        PhaseChange(melting_c=melting, latent_j_per_kg=130e3, range_k=range_k, mass_fraction=0.1834 / 3)
        for melting in (5, 21, 23)
    ]
    return [*layers(PLAIN[:-1]), Layer(material(0.3, 1309.8, 1000, *changes), 0.02)]


def test_diffusion_wall_tends_to_the_fourier_series():
    time, odd, errors = 4 * 3600, np.arange(1, 200, 2), []
    decay = np.exp(-8.3e-7 * (odd * np.pi / 0.4) ** 2 * time)
    for nodes in (9, 19, 39):
        run = ocp.simulate(DiffusionWall(**INTERIOR, nodes=nodes, start_c=28, surface_c=22), time)
        waves = np.sin(np.outer(np.arange(1, nodes + 1) / (nodes + 1), odd * np.pi))
        temperature, heat = 22 + waves @ (24 / np.pi / odd * decay), 2 * 45 * 24 / 0.4 * decay.sum() / 1000
        errors.append(
            [np.abs(run.at("temperature", time) - temperature).max(), abs(run.at("heat_kw", time) / heat - 1)]
        )
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(np.full((2, 2), 2), abs=0.1)
    assert errors[-1][0] < 0.005 and errors[-1][1] < 0.002


def test_one_node_decays_exponentially():
    run = ocp.simulate(DiffusionWall(**INTERIOR, nodes=1, start_c=28), DAY, {"surface_c": 22})
    excess = 6 * math.exp(-2 * 8.3e-7 / 0.2**2 * DAY)
    assert run.at("heat_kw", DAY) == pytest.approx(2 * 45 * excess / 0.2 / 1000, rel=1e-5)


@pytest.mark.parametrize("argument", INTERIOR)
def test_diffusion_wall_recovers_a_free_parameter(argument):
    m = ocp.Model()
    free = m.parameter("factor", 1.5, free=True, min=0.5, max=3)
    given = INTERIOR | {argument: free * INTERIOR[argument]}
    wall = m.add(DiffusionWall(**given, nodes=1, start_c=28, surface_c=22))
    p = ocp.Problem(m, DAY)
    p.minimize(p.integral((wall.heat_kw - 2.7 * ca.exp(-4.15e-5 * m.time)) ** 2))
    assert p.solve(ocp.Radau(10))["factor"] == pytest.approx(1, abs=1e-4)


def test_diffusion_wall_starts_steady():
    run = ocp.simulate(DiffusionWall(**INTERIOR, nodes=3, start_c="steady"), 3600, {"surface_c": 23})
    assert run.at("temperature", 3600) == pytest.approx([23] * 3)


@pytest.mark.parametrize("inside", [-10, 21.002, 22, 22.5, 40])
@pytest.mark.parametrize("range_k", [3, 0.01])
def test_steady_wall_passes_its_u_value(inside, range_k):
    wall = LayeredWall(hybrid_layers(range_k), area_m2=10, start_c="steady", outside_film_w_per_m2_k=20)
    resistances = np.cumsum([1 / 20, 0.02 / 0.4, 0.1 / 0.77, 0.03 / 0.034, 0.1 / 0.77, 0.02 / 0.3])
    u_value = 1 / (resistances[-1] + 1 / 7.7)
    flux = u_value * (2 - inside)
    profile = np.interp(wall.depths_m, [0, 0.02, 0.12, 0.15, 0.25, 0.27], 2 - flux * resistances)
    run = ocp.simulate(wall, DAY, {"outside_c": 2, "inside_c": inside})
    assert wall.u_value_w_per_m2_k == pytest.approx(u_value, rel=1e-12)
    for time in (0, DAY):
        assert run.at("temperature", time) == pytest.approx(profile, abs=1e-6)
        assert [run.at("heat_kw", time), run.at("outside_heat_kw", time)] == pytest.approx([flux / 100] * 2)
        assert run.at("outside_surface_c", time) == pytest.approx(2 - flux / 20)
        assert run.at("inside_surface_c", time) == pytest.approx(inside + flux / 7.7)


def daily_errors(rows, cells=None):
    """Relative errors of the complex heat flow into the room, for a daily wave outside and one inside."""
    rate, exact = 2j * np.pi / DAY, np.array([[1, 1 / 25], [0, 1]])
    for conductivity, density, heat, thickness in rows:
        wave = np.sqrt(rate * density * heat / conductivity)
        cosh, sinh = np.cosh(wave * thickness), np.sinh(wave * thickness)
        exact = exact @ [[cosh, sinh / (conductivity * wave)], [conductivity * wave * sinh, cosh]]
    exact = exact @ [[1, 1 / 7.7], [0, 1]]
    wall = LayeredWall(layers(rows, cells), area_m2=1000, start_c=0)
    dae = Dae(wall)
    slopes = ca.jacobian(ca.vertcat(dae.ode, wall.heat_kw), dae.part(np.append(dae.x, dae.w)))
    system, n = ca.evalf(slopes).full(), len(dae.x)  # evalf takes only constants, so the wall is linear
    assert dae.z.size == 0
    gains = system[n, :n] @ np.linalg.solve(rate * np.eye(n) - system[:n, :n], system[:n, n:]) + system[n, n:]
    return np.abs(gains / [1 / exact[0, 1], -exact[0, 0] / exact[0, 1]] - 1)


@pytest.mark.parametrize("rows", [PLAIN, [(1.7, 2300, 900, 0.2)], [(0.13, 500, 1600, 0.1)]])
def test_default_cells_follow_a_daily_wave(rows):
    assert daily_errors(rows).max() < 0.03
    assert daily_errors(rows, 8) / daily_errors(rows, 16) == pytest.approx([4, 4], rel=0.03)


def test_melting_wax_needs_no_algebraics():
    dae = Dae(LayeredWall([Layer(wax(1), 0.01)], area_m2=1, start_c=20))
    assert dae.z.size == dae.initial.numel() == 0


def stefan_errors(cells, face=32, start=18):
    """Errors against Neumann's solution after 4 h: of the front and the heat, relative, and in kelvin."""
    time, diffusivity, near, far = 4 * 3600, 0.2 / 800 / 2000, abs(face - 22), abs(22 - start)
    root = brentq(
        lambda x: np.exp(-x * x) * (near / erf(x) - far / erfc(x)) - x * np.sqrt(np.pi) * 150e3 / 2000,
        0.01,
        2,
    )
    films = {"outside_film_w_per_m2_k": math.inf, "inside_film_w_per_m2_k": 0}
    wall = LayeredWall([Layer(wax(0.01), 0.15, cells=cells)], area_m2=1, start_c=start, **films)
    run = ocp.simulate(wall, time, {"outside_c": face, "inside_c": 0})
    reach = 2 * np.sqrt(diffusivity * time)
    depth = wall.depths_m / reach
    exact = np.where(
        depth < root,
        face + (22 - face) * erf(depth) / erf(root),
        start + (22 - start) * erfc(depth) / erfc(root),
    )
    heat = 2 * 0.2 * (face - 22) * np.sqrt(time / np.pi / diffusivity) / erf(root)
    front = 0.15 * abs(run.at("melted_share", time) - (start > 22))
    return (
        abs(front / (root * reach) - 1),
        abs(1000 * run.integral("outside_heat_kw") / heat - 1),
        np.abs(run.at("temperature", time) - exact).max(),
    )


@pytest.mark.parametrize(("face", "start"), [(32, 18), (12, 26)], ids=["melting", "freezing"])
def test_stefan_problem(face, start):
    front, heat, temperature = stefan_errors(50, face, start)
    assert front < 0.01 and heat < 0.01 and temperature < 0.3


@pytest.mark.parametrize("range_k", [4, 1e-4])
def test_a_melt_and_a_freeze_conserve_energy(range_k):
    wall = LayeredWall([*layers([MORTAR]), Layer(wax(range_k), 0.01)], area_m2=2, start_c=10)
    air = ocp.held(pd.Series([35.0, 10.0], [0, 2 * DAY]))
    run = ocp.simulate(wall, 4 * DAY, {"outside_c": air, "inside_c": air})
    expected = 2 * (0.02 * 1529.5 * 1000 * 25 + 0.01 * 800 * (2000 * 25 + 150e3)) / 3.6e6
    stored = run.at("stored_kwh", [0, 2 * DAY, 4 * DAY]).to_numpy()
    net = wall.outside_heat_kw - wall.heat_kw
    assert np.diff(stored) == pytest.approx([expected, -expected], rel=1e-6)
    assert run.integral(net * (wall.time <= 2 * DAY)) / 3600 == pytest.approx(expected, rel=1e-5)
    assert run.integral(net) / 3600 == pytest.approx(0, abs=1e-5 * expected)
    assert run.at("melted_share", [0, 2 * DAY, 4 * DAY]).tolist() == pytest.approx([0, 1, 0], abs=1e-6)


def test_one_step_across_a_narrow_range_keeps_the_latent_heat():
    m = ocp.Model()
    sheet = [Layer(wax(1e-4), 0.01, cells=1)]
    wall = m.add(LayeredWall(sheet, area_m2=1, start_c=10, outside_c=0, outside_film_w_per_m2_k=0))
    m.connect("wall.inside_c", m.control("air", guess=30))
    p = ocp.Problem(m, 10_000)
    p.subject_to(wall.heat_kw == -0.16)
    p.minimize(p.final(wall.temperature))
    # 200 kJ/kg go in: 150 melt the wax, and 50 warm it by 25 K.
    assert p.solve(ocp.Radau(1, points=1)).objective == pytest.approx(35, abs=1e-5)


def curve_of(solid, temperatures):
    """The J/kg and the melted share of a material that starts at each of these temperatures."""
    wall = LayeredWall([Layer(solid, 1e-3, cells=1)], area_m2=1, start_c="steady", outside_c=0, inside_c=0)
    (state,) = Dae(wall).variables[:1]
    of = ca.Function("of", [state.symbol], [wall.temperature, wall.stored_kwh * 3.6e6, wall.melted_share])
    found, stored, share = (part.full().ravel() for part in of(np.linspace(-1e5, 4e5, 20_001)[None]))
    assert (np.diff(found) > 0).all() and (np.diff(share) >= -1e-12).all()
    return np.interp(temperatures, found, stored), np.interp(temperatures, found, share)


def test_overlapping_phase_changes_add_up():
    changes = [
        PhaseChange(melting_c=20, latent_j_per_kg=100e3, range_k=4, mass_fraction=0.2),
        PhaseChange(melting_c=23, latent_j_per_kg=200e3, range_k=6, mass_fraction=0.3),
    ]
    stored, share = curve_of(material(1, 1000, 1000, *changes), [-5, 0, 19, 21, 24, 40])
    latent = np.array([0, 0, 5e3, 25e3, 60e3, 80e3])
    assert stored == pytest.approx(1000 * np.array([-5, 0, 19, 21, 24, 40]) + latent, abs=1)
    assert share == pytest.approx(latent / 80e3, abs=1e-5)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_measured_curve_is_followed(kind):
    table = kind({t: 1000 + 9000 * math.exp(-(((t - 21) / 2) ** 2)) for t in np.linspace(10, 32, 221)})
    temperatures = np.linspace(-5, 45, 201)
    stored, share = curve_of(material(1, 1000, table), temperatures)

    def exact(t):
        return 1000 * t + 9000 * np.sqrt(np.pi) * (1 + erf((t - 21) / 2))

    assert (exact(temperatures - 0.12) < stored).all() and (stored < exact(temperatures + 0.12)).all()
    assert stored[-1] == pytest.approx(exact(45), rel=1e-6)
    assert share[[0, 104, -1]] == pytest.approx([0, 0.5, 1], abs=0.01)


def test_the_curve_has_two_continuous_derivatives():
    wall = LayeredWall([Layer(wax(2), 0.01, cells=1)], area_m2=1, start_c=20)
    state = wall["layer0_j_per_kg"]
    bend = ca.Function("bend", [state], [ca.hessian(wall.temperature, state)[0]])
    values = bend(np.linspace(0, 3e5, 60_001)[None]).full().ravel()
    assert np.abs(np.diff(values)).max() < 0.03 * np.abs(values).max()


def test_insulation_can_be_sized():
    m = ocp.Model()
    thickness = m.parameter("thickness", 0.05, free=True, min=0.01, max=0.5)
    parts = [Layer(material(*XPS[:3]), thickness, cells=2), Layer(wax(2), 0.01, cells=1)]
    wall = m.add(LayeredWall(parts, area_m2=10, start_c="steady", outside_c=0, inside_c=20))
    p = ocp.Problem(m, 3600)
    p.subject_to(p.final(wall.heat_kw) >= -0.05)
    p.minimize(thickness)
    expected = 0.034 * (4 - 1 / 25 - 1 / 7.7 - 0.01 / 0.2)
    assert p.solve(ocp.Radau(2))["thickness"] == pytest.approx(expected, rel=1e-5)


def room():
    m = ocp.Model()
    heater = m.add(models.HVAC(max_heating_kw=1.5, heating_cop=1))
    outside = 11 - 5 * ca.cos(2 * np.pi * m.time / DAY)
    wall = m.add(LayeredWall(hybrid_layers(), area_m2=116.5, start_c=20, outside_c=outside))
    air = models.RCNetwork(
        capacities_kwh_per_k={"air": 0.5},
        resistances_k_per_kw={},
        heat_kw={"air": heater.heat_kw + wall.heat_kw},
        start_c=20,
    )
    m.connect("wall.inside_c", m.add(air)["air"])
    return m, heater, wall, air["air"]


def test_a_room_under_a_relay_balances_its_energy():
    m, heater, wall, air = room()
    run = ocp.simulate(
        m, "72h", controller=models.Relay("building.air", "hvac.heating_kw", on_at=19.5, off_at=20.5, on=1.5)
    )
    start, end = run.at(wall.stored_kwh + 0.5 * air, [0, 3 * DAY])
    assert run.integral(heater.heat_kw + wall.outside_heat_kw) / 3600 == pytest.approx(end - start, abs=1e-4)
    assert [run[air].min(), run[air].max()] == pytest.approx([19.5, 20.5], abs=1e-3)


def test_a_room_is_optimised_through_the_melt():
    m, heater, wall, air = room()
    p = ocp.Problem(m, "24h")
    p.subject_to([air >= 20, air <= 24])
    p.minimize(models.energy_cost(p, heater.power_kw, ca.if_else(m.time < DAY / 2, 0.1, 0.3)))
    sol = p.solve(ocp.Radau(96, controls="constant"))
    start, noon, end = sol.at(wall.melted_share, [0, DAY / 2, DAY])
    assert sol.verify().ok and noon > max(start, end) + 0.03


def test_sol_air_of_numbers_and_expressions():
    assert sol_air_temperature(5, 500, absorptance=0.6, film_w_per_m2_k=20, longwave_loss_w_m2=60) == 17
    sun = ca.SX.sym("sun")
    assert float(ca.Function("f", [sun], [sol_air_temperature(5, sun, absorptance=0.5)])(500)) == 15


def test_sol_air_keeps_the_meaning_of_series():
    air, sun = pd.Series([0.0, 4, 2, 6], [0, 1, 2, 3]), pd.Series([0.0, 100, 200, 50], [0, 1, 2, 3])
    for outdoor, irradiance, expected, steps in [
        (air, sun, [0, 6, 6, 7], False),
        (ocp.held(air), ocp.held(sun), [0, 6, 6, 7], True),
        (1, ocp.held(sun), [1, 3, 5, 2], True),
        (air, ocp.held(sun), [2, 5, 8], True),
    ]:
        result = sol_air_temperature(outdoor, irradiance, absorptance=0.5)
        assert result.tolist() == expected and is_held(result) == steps


def test_sol_air_keeps_the_integral_over_uneven_steps():
    air, sun = pd.Series([0.0, 4, 2], [0, 1, 4]), ocp.held(pd.Series([0.0, 100, 0], [0, 1, 4]))
    m = ocp.Model()
    m.input("outside")
    run = ocp.simulate(m, 4, {"outside": sol_air_temperature(air, sun, absorptance=0.5)})
    assert run.integral("outside") == pytest.approx(2 + 3 * (3 + 2))


def test_sol_air_refuses_series_with_other_times():
    with pytest.raises(ocp.DataError, match="different times"):
        sol_air_temperature(pd.Series([1, 2], [0, 1]), pd.Series([1, 2], [0, 2]), absorptance=0.5)


def brick_wall(**options):
    return LayeredWall(layers([BRICK]), **{"area_m2": 1, "start_c": 20} | options)


CHANGE, SYMBOL = PhaseChange(melting_c=20, latent_j_per_kg=1e5), ca.SX.sym("p")
SEALED = {"outside_film_w_per_m2_k": 0, "inside_film_w_per_m2_k": 0}


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: DiffusionWall(**INTERIOR, nodes=0, start_c=20), "nodes must be a whole number"),
        (lambda: DiffusionWall(**INTERIOR, nodes=3, start_c="stedy"), '"steady"'),
        (lambda: PhaseChange(melting_c=20, latent_j_per_kg=1e5, range_k=0), "range_k"),
        (lambda: PhaseChange(melting_c=20, latent_j_per_kg=1e5, mass_fraction=18), "mass_fraction"),
        (lambda: material(0, 1000, 1000), "conductivity_w_per_m_k"),
        (lambda: material(1, 1000, 1000, CHANGE, CHANGE), "add up to 2"),
        (lambda: material(1, 1000, 1000, 20), "list of PhaseChange"),
        (lambda: material(1, 1000, SYMBOL, CHANGE), "With phase changes"),
        (lambda: material(1, 1000, {20: 1000}), "two or more"),
        (lambda: material(1, 1000, pd.Series([1, 2, 3], [20, 20, 21])), "each of them once"),
        (lambda: material(1, 1000, {20: 1000, 21: -5}), "at 21"),
        (lambda: Layer(0.1, wax(1)), "takes a Material"),
        (lambda: Layer(wax(1), SYMBOL), "needs cells="),
        (lambda: Layer(wax(1), 20), "in metres"),
        (lambda: LayeredWall([], area_m2=1, start_c=20), "at least one layer"),
        (lambda: LayeredWall([wax(1)], area_m2=1, start_c=20), "list of Layer"),
        (lambda: brick_wall(start_c=[1, 2]), "start_c has 2 values; expected 4"),
        (lambda: brick_wall(inside_film_w_per_m2_k=-1), "inside_film_w_per_m2_k"),
        (lambda: brick_wall(start_c="steady", **SEALED), "both films"),
        (lambda: sol_air_temperature(5, 100, absorptance=60), "absorptance"),
        (lambda: sol_air_temperature(5, 100, absorptance=pd.Series([0.5, 60])), "Each value of absorptance"),
        (lambda: sol_air_temperature(SYMBOL, pd.Series([1.0]), absorptance=0.6), "through an input"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(ocp.ModelError, match=words):
        build()
