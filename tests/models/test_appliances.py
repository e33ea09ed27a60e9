"""The on/off appliances, their flexibility and their supervisor, against closed forms and simulation."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import ocp
from ocp import models
from ocp.models.appliances.flexibility import flexibility
from ocp.models.appliances.supervisor import Supervisor
from ocp.models.appliances.thermal import AirConditionedRoom, Freezer, Fridge

# A tank of 41.8 kJ/K that loses 20 W/K to 20 °C: its time constant, and where 1.6 kW would take it.
TAU, HOT = 2090.0, 100.0


@pytest.fixture(scope="module", autouse=True)
def few_restarts():
    """The integrator's tolerance is unchanged, but 200 restarts would take most of each short run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ocp.simulation.marching.FEWEST_SPANS", 4)
        yield


def tank(**options):
    given = {"power_kw": 1.6, "volume_l": 10, "loss_w_per_k": 20, "start_c": 60}
    return models.WaterHeater(**given | {"draw_l_per_min": 0, "inlet_c": 10, "ambient_c": 20} | options)


def cycling(period, seconds):
    """On for the first half of each period."""
    times = np.arange(0, seconds, period / 2)
    return ocp.held(pd.Series(1.0 - np.arange(len(times)) % 2, times))


def pulse(start, end, height):
    return ocp.held(pd.Series([0, height, 0, 0], [0, start, end, 1e5]))


def run_lengths(run):
    on = run["on"]
    return np.diff(on.index[:-1][np.diff(on) != 0])


# Each in J/K, W/K and W: capacities, conductances between nodes and to the outside, and the heat when on.
ROOM = {"air": 8e4, "interior": 5e5, "envelope": 2e5}, {(0, 1): 1 / 0.007, (0, 2): 1 / 0.007}, [100, 0, 10]
FRIDGE = {"air": 11600, "evaporator": 343.42}, {(0, 1): 1 / 0.90348}, [1 / 0.90188, 0]
FREEZER = {"air": 4760, "evaporator": 1050, "envelope": 8110}, {(0, 1): 1 / 0.112, (0, 2): 1 / 0.497}


@pytest.mark.parametrize(
    ("build", "network", "heat_w"),
    [
        (lambda: AirConditionedRoom(start_c=5, outdoor_c=21), ROOM, [2000, 0, 0]),
        (lambda: AirConditionedRoom(start_c=5, outdoor_c=21, mode="cooling", cop=3), ROOM, [-6000, 0, 0]),
        (lambda: Fridge(start_c=5, ambient_c=21), FRIDGE, [0, -38]),
        (lambda: Freezer(start_c=5, ambient_c=21), (*FREEZER, [0, 0, 1 / 1.28]), [0, -46.08, 0]),
    ],
)
def test_networks_follow_their_matrix_exponential(build, network, heat_w):
    nodes, between, outside = network
    capacities, conductance = np.array(list(nodes.values())), np.diag(np.array(outside, float))
    for (a, b), value in between.items():
        conductance[[a, b, a, b], [a, b, b, a]] += [value, value, -value, -value]
    steady = 21 + np.linalg.solve(conductance, heat_w)
    expected = steady + expm(-conductance / capacities[:, None] * 1800) @ (5 - steady)
    run = ocp.simulate(build(), 1800, {"on": 1})
    assert [run.at(node, 1800) for node in nodes] == pytest.approx(expected, abs=1e-6)
    assert run.at("stored_kwh", 1800) == pytest.approx(capacities @ (expected - 5) / 3.6e6, abs=1e-7)


def test_the_freezer_as_printed_cannot_freeze_food():
    printed = Freezer(start_c=0, ambient_c=21, resistances_k_per_kw={("ambient_c", "envelope"): 128})
    assert ocp.simulate(printed, "48h", {"on": 1}).at("temperature", 172800) == pytest.approx(-7.8, abs=1e-3)


def test_door_and_gains_move_the_steady_state():
    fridge = Fridge(start_c=4, door_w_per_k=None, gains_kw=0.01)
    run = ocp.simulate(fridge, "48h", {"on": 1, "ambient_c": 21, "door_w_per_k": 3})
    assert run.at("temperature", 172800) == pytest.approx(21 - 28 / (3 + 1 / 0.90188), abs=1e-6)


def test_a_plan_keeps_band_and_dwell_times():
    fridge = Fridge(
        start_c=4, min_c=3, max_c=5, ambient_c=21, switching={"min_on": "8min", "min_off": "8min"}
    )
    p = ocp.Problem(fridge, "2h")
    p.minimize(models.imported_energy(p, fridge.power_kw))
    run = p.solve(ocp.DynamicProgramming(60, paths=200)).verify().simulation
    assert 4.9 < run.at("temperature", np.arange(0, 7200, 5)).max() <= 5.001
    assert run_lengths(run).min() == pytest.approx(480)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "dry"}, "'heating', 'cooling'"),
        ({"cop": 0}, "cop must be"),
        ({"power_kw": -1}, "power_kw must be"),
        ({"door_w_per_k": -1}, "door_w_per_k must be"),
        ({"capacities_kwh_per_k": {"envelop": 1}}, "Did you mean 'envelope'"),
        ({"capacities_kwh_per_k": {"air": 0}}, "above 0"),
        ({"resistances_k_per_kw": {("interior", "envelope"): 1}}, "has no entry"),
        ({"start_c": {"air": 20}}, "no temperature for 'interior'"),
        ({"min_c": 22, "max_c": 20}, "crossed"),
        ({"switching": {"minon": 5}}, "Did you mean 'min_on'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        AirConditionedRoom(**{"start_c": 21} | options)


def test_water_heater_with_a_steady_draw():
    run = ocp.simulate(tank(draw_l_per_min=0.3, efficiency=0.9), 900, {"on": 1})
    drawn = 4.18 * 0.3 / 60
    steady = (0.9 * 1.6 + 0.02 * 20 + drawn * 10) / (0.02 + drawn)
    expected = steady + (60 - steady) * np.exp(-900 * (0.02 + drawn) / 41.8)
    assert run.at("temperature", 900) == pytest.approx(expected, abs=1e-7)
    assert run.at("stored_kwh", 900) == pytest.approx(41.8 * (expected - 60) / 3600)
    assert models.imported_energy(run, "power_kw") == pytest.approx(0.4)


def test_a_draw_dilutes_the_tank_and_its_estimate_is_on_the_safe_side():
    heater = tank(loss_w_per_k=0, draw_l_per_min=None)
    drawn = ocp.simulate(heater, 300, {"on": 0, "draw_l_per_min": 0.4}).at("temperature", 300)
    assert drawn == pytest.approx(10 + 50 * np.exp(-2 / 10))
    idle = ocp.simulate(heater, 300, {"on": 0, "draw_l_per_min": 0})
    assert idle.at(heater.temperature_if(0.4, over="5min"), 0) == pytest.approx(50) and drawn > 50


def test_a_relay_is_the_hysteresis_thermostat():
    relay = models.Relay("temperature", "on", on_at=55, off_at=65, on=1)
    lengths = run_lengths(ocp.simulate(tank(), 1500, controller=relay))
    assert lengths[:2] == pytest.approx(TAU * np.log([(HOT - 55) / (HOT - 65), (65 - 20) / (55 - 20)]))


def test_flexibility_of_a_tank_in_closed_form():
    heater = tank()
    plan = ocp.simulate(heater, 3600, {"on": cycling(240, 3600)})
    offers = flexibility(plan, heater, comfort_c=(50, 70))
    times = 60.0 * np.arange(60)
    assert list(offers.index) == list(times)
    now = plan.at("temperature", times).to_numpy()

    def seconds_on(time):
        return 120 * (time // 240) + np.minimum(time % 240, 120)

    for offer, reach in (("shed", (now - 20) / (50 - 20)), ("add", (HOT - now) / (HOT - 70))):
        seconds = np.minimum(TAU * np.log(reach), 3600 - times)
        planned = seconds_on(times + seconds) - seconds_on(times)
        kilojoules = 1.6 * (planned if offer == "shed" else seconds - planned)
        # A straight line through a step of h seconds misses the crossing by at most h² / 8τ.
        assert offers[f"{offer}_s"].to_numpy() == pytest.approx(seconds, abs=60**2 / 8 / TAU)
        assert offers[f"{offer}_kw"].to_numpy() == pytest.approx(kilojoules / seconds, abs=1e-3)
        assert offers[f"{offer}_kwh"].to_numpy() == pytest.approx(kilojoules / 3600, abs=1e-4)
        assert list(offers[f"{offer}_to_end"]) == list(seconds == 3600 - times)


def test_flexibility_of_a_freezer_agrees_with_simulation():
    """In a model that also holds the room around it, whose own plan goes on."""
    home = ocp.Model()
    room = home.add(AirConditionedRoom(start_c=21, outdoor_c=10))
    starts = {"air": -18, "evaporator": -18, "envelope": -7}
    freezer = home.add(Freezer(start_c=starts, ambient_c=room.temperature))
    inputs = {"room.on": cycling(600, 5400), "freezer.on": cycling(480, 5400)}
    offers = flexibility(ocp.simulate(home, 5400, inputs), freezer, comfort_c=(-22, -14), step="10min")
    for offer, on, edge in (("shed", 0, -14), ("add", 1, -22)):
        planned = inputs["freezer.on"]
        called = ocp.held(pd.concat([planned[planned.index < 1200], pd.Series(on, [1200, 5400])]))
        run = ocp.simulate(home, 5400, inputs | {"freezer.on": called})
        assert run.at(freezer.temperature, 1200 + offers.loc[1200, f"{offer}_s"]) == pytest.approx(
            edge, abs=1e-3
        )


def test_no_offer_breaks_a_dwell_time_or_starts_outside_the_band():
    def offers(comfort_c=(50, 70), **switching):
        heater = tank(switching=switching)
        return flexibility(
            ocp.simulate(heater, 2400, {"on": cycling(600, 2400)}), heater, comfort_c=comfort_c
        )

    assert list(offers(min_on="3min")["shed_s"].iloc[10:16] > 0) == [True, False, False, True, True, True]
    # The plan is on from minute 10 to 15, and staying on would reach 70 °C after 10 minutes.
    assert not offers(min_on="15min")["add_s"].iloc[10:15].any() and offers()["add_s"].iloc[10:15].all()
    assert not offers((61, 70)).iloc[0].any()


def test_undisturbed_the_supervisor_repeats_a_plan_in_timestamps():
    span = pd.Timestamp("2026-01-15 08:00", tz="Europe/Madrid"), pd.Timestamp("2026-01-15 08:30+01:00")
    heater = tank(min_c=58, max_c=62)
    p = ocp.Problem(heater, span)
    p.minimize(models.imported_energy(p, heater.power_kw))
    plan = p.solve(ocp.DynamicProgramming(36))
    supervisor = Supervisor(plan, heater, comfort_c=(58, 62), step="1min")  # not the plan's 50 s
    run = ocp.simulate(heater, span, controller=supervisor)
    assert run.at("temperature", span[1]) == pytest.approx(plan.at("temperature", span[1]), abs=1e-6)
    assert supervisor.departures.empty

    event = "2026-01-15 08:05", "2026-01-15 08:10", "add"
    supervisor = Supervisor(plan, heater, comfort_c=(50, 70), events=[event], step="1min")
    ocp.simulate(heater, span, controller=supervisor)
    assert supervisor.departures["end"][0] == pd.Timestamp("2026-01-15 08:10+01:00")


def test_recovery_time_in_closed_form():
    """The plan is off, and a draw cools the tank: the fastest way back is to stay on."""
    heater = tank(draw_l_per_min=None)
    plan = ocp.simulate(heater, 600, {"on": 0, "draw_l_per_min": 0})
    supervisor = Supervisor(plan, heater, comfort_c=(30, 70), step=2)
    for _ in range(2):  # a second run starts afresh
        run = ocp.simulate(heater, 300, {"draw_l_per_min": pulse(100, 102, 30)}, controller=supervisor)
    gap = plan.at("temperature", 102) - run.at("temperature", 102)
    expected = TAU * np.log((HOT - 20 + gap) / (HOT - 20 + 0.15))
    ((cause, start, _, recovery),) = supervisor.departures.to_numpy()
    assert (cause, start) == ("disturbance", 102) and gap > 4 and expected <= recovery <= expected + 2


@pytest.mark.parametrize(("kind", "edge", "sign"), [("shed", 5.5, -1), ("add", 3, 1)])
def test_an_event_uses_the_comfort_band_despite_the_evaporators_lag(kind, edge, sign):
    fridge = Fridge(start_c={"air": 4, "evaporator": -13}, ambient_c=21)
    plan = ocp.simulate(fridge, 6000, {"on": cycling(240, 6000)})
    supervisor = Supervisor(plan, fridge, comfort_c=(3, 5.5), events=[(300, 2700, kind)], step=30)
    run, times = ocp.simulate(fridge, 6000, controller=supervisor), np.arange(0, 6000, 5)
    temperature = run.at("temperature", times)
    assert temperature.between(3, 5.5).all() and (temperature - edge).abs().min() < 0.1
    assert sign * (run.at("on", times) - plan.at("on", times)).loc[:2700].sum() > 0
    (recovery,) = supervisor.departures["recovery_s"]
    error = (temperature - plan.at("temperature", times)).abs()
    assert error.loc[2700] > 0.3 and error.loc[2700 + recovery :].max() <= 0.15


def test_shedding_ends_in_time_for_a_planned_draw():
    heater = tank(loss_w_per_k=0, power_kw=0.4, start_c=55, draw_l_per_min=None)
    inputs = {"draw_l_per_min": pulse(900, 960, 2)}
    plan = ocp.simulate(heater, 1200, inputs | {"on": 1})
    supervisor = Supervisor(plan, heater, comfort_c=(50, 70), events=[(0, 1100, "shed")], step=20)
    run = ocp.simulate(heater, 1200, inputs, controller=supervisor)
    assert 50 <= run["temperature"].min() < 50.3
    assert supervisor.departures["recovery_s"].isna().all()


def test_the_supervisor_keeps_dwell_times():
    heater = tank(switching={"min_on": "2min", "min_off": "2min"})
    plan = ocp.simulate(heater, 2400, {"on": cycling(240, 2400)})
    supervisor = Supervisor(plan, heater, comfort_c=(55, 65), events=[(30, 1500, "shed")], step=20)
    run = ocp.simulate(heater, 2400, controller=supervisor)
    assert run.at("on", 119) == 1 and run_lengths(run).min() >= 120 - 1e-6
    assert 55 <= run["temperature"].min() < 55.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"comfort_c": 55}, "must be a pair"),
        ({"comfort_c": (70, 50)}, "upper edge"),
        ({"comfort_c": (59, 70)}, "The plan runs from"),
        ({"events": (0, 60, "shed")}, "must be a list of"),
        ({"events": [(0, 60, "off")]}, "'shed', 'add'"),
        ({"events": [(60, 0, "shed")]}, "must end after"),
        ({"events": [(0, 60, "shed"), (30, 90, "add")]}, "overlap"),
        ({"events": [(0, 900, "shed")]}, "end of an event"),
        ({"step": 0}, "`step`"),
        ({"plan": None}, "a solution or a simulation"),
        ({"appliance": "heater"}, "must be a component"),
    ],
)
def test_bad_supervisors_are_refused(options, message):
    heater = tank()
    given = {"plan": ocp.simulate(heater, 300, {"on": 0}), "appliance": heater, "comfort_c": (50, 70)}
    with pytest.raises(ocp.ModelError, match=message):
        Supervisor(**given | options)


def test_plans_that_cannot_be_followed_are_refused():
    heater = tank()
    with pytest.raises(ocp.ModelError, match="not always 0 or 1"):
        flexibility(ocp.simulate(heater, 300, {"on": 0.5}), heater, comfort_c=(50, 70))
    supervisor = Supervisor(ocp.simulate(heater, "60s", {"on": 0}), heater, comfort_c=(50, 70))
    with pytest.raises(ocp.ModelError, match="Simulate within that span"):
        ocp.simulate(heater, "120s", controller=supervisor)
    root = heater.algebraic("root", guess=4)
    heater.equation(ca.exp(root) + root == heater.temperature)
    with pytest.raises(ocp.ModelError, match="no implicit algebraic"):
        flexibility(ocp.simulate(heater, "60s", {"on": 0}), heater, comfort_c=(50, 70))
