"""What a pandapower network stores, judged by pandapower's own power flow. The networks are synthetic."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import ocp
from ocp.models import Feeder

END = 2


def street():
    net = pp.create_empty_network()
    for kv in (10, 0.4, 0.4):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 10/0.4 kV")
    pp.create_line(net, 1, END, 0.2, "NAYY 4x120 SE")
    pp.create_load(net, END, 0.01, 0.002)
    return net


def substation():
    net = pp.create_empty_network()
    for kv in (110, 20, 10, 20, 10):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 3, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    return net


def loaded_to_the_limit(net, bus=END, sign=1, **options):
    """pandapower's power flow, with as much drawn or fed in at the bus as the feeder allows."""
    m = ocp.Model()
    extra = m.control("extra", min=0, max=1e5, guess=10)
    m.add(Feeder.from_pandapower(net, loads={bus: sign * extra}, **options))
    p = ocp.Problem(m, 1)
    p.maximize(p.integral(extra))
    pp.create_load(net, bus, sign * p.solve(ocp.Radau(1, controls="constant")).objective / 1000)
    pp.runpp(net, numba=False)
    return net


def assert_same_power(feeder, net):
    pp.runpp(net, numba=False)
    run = ocp.simulate(feeder, 1)
    drawn = [run.at("power_kw", 0), run.at("reactive_kvar", 0)]
    assert drawn == approx(1000 * net.res_ext_grid.iloc[0].to_numpy(), abs=1e-2)


@pytest.mark.parametrize(
    ("table", "stored", "reached"),
    [("line", 50, 50), ("line", 120, 120), ("line", np.nan, 100), ("line", 0, 100), ("trafo", 40, 40)],
)
def test_stored_loading(table, stored, reached):
    net = street()
    net[table]["max_loading_percent"] = float(stored)
    assert loaded_to_the_limit(net)[f"res_{table}"].loading_percent[0] == approx(reached, abs=1e-3)


@pytest.mark.parametrize(("bus", "rated_by"), [(1, "current"), (2, "current"), (1, "power")])
def test_each_of_three_windings_keeps_its_own_rating(bus, rated_by):
    net = substation()
    net.trafo3w["max_loading_percent"] = [np.nan, 60.0]
    pp.set_user_pf_options(net, trafo_loading=rated_by)
    assert loaded_to_the_limit(net, bus).res_trafo3w.loading_percent[1] == approx(60, abs=1e-3)


@pytest.mark.parametrize(
    ("sign", "options", "reached"),
    [(1, {}, 0.97), (-1, {}, 1.02), (1, {"min_voltage_pu": 0.96}, 0.96), (-1, {"min_voltage_pu": 0.9}, 1.02)],
)
def test_stored_voltage_limits_hold_unless_replaced(sign, options, reached):
    net = street()
    net.bus.loc[END, ["min_vm_pu", "max_vm_pu"]] = 0.97, 1.02
    assert loaded_to_the_limit(net, sign=sign, **options).res_bus.vm_pu[END] == approx(reached, abs=1e-6)


def test_the_limits_of_the_external_grid():
    net = street()
    net.ext_grid["max_p_mw"] = 0.05
    assert loaded_to_the_limit(net).res_ext_grid.p_mw[0] == approx(0.05, abs=1e-6)


def test_stored_limits_can_be_lifted():
    net = street()
    net.ext_grid["max_p_mw"] = 0.05
    net.bus["min_vm_pu"] = 0.99
    loaded_to_the_limit(net, min_voltage_pu=0, source_limits=False)
    assert net.res_line.loading_percent[0] == approx(100, abs=1e-3)


def test_load_scale_leaves_all_but_loads_and_static_generators():
    net = street()
    pp.create_sgen(net, END, 0.004, 0.001, scaling=0.5)
    pp.create_load(net, END, 0.5, in_service=False)
    pp.create_storage(net, END, p_mw=0.01, q_mvar=0.003, max_e_mwh=0.05)
    pp.create_motor(net, 1, pn_mech_mw=0.01, cos_phi=0.9)
    pp.create_ward(net, 0, 0.01, 0.002, 0.003, 0.004)
    feeder = Feeder.from_pandapower(net, load_scale=3)
    net.load.scaling *= 3
    net.sgen.scaling *= 3
    assert_same_power(feeder, net)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "bfsw"},
        {"algorithm": "fdbx"},
        {"trafo_model": "pi"},
        {"consider_line_temperature": True},
    ],
)
def test_stored_options(options):
    net = street()
    net.load.p_mw = 0.1
    net.line["temperature_degree_celsius"] = 80.0
    net.line["alpha"] = 0.004
    pp.set_user_pf_options(net, **options)
    assert_same_power(Feeder.from_pandapower(net), net)
    assert net.user_pf_options == options


def test_options_for_pandapowers_solver_are_no_obstacle():
    net = street()
    pp.set_user_pf_options(net, max_iteration=1, init="results", only_v_results=True, tolerance_mva=1e-30)
    assert_same_power(Feeder.from_pandapower(net), street())


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "length_km", 0.0, "length_km of line 0"),
        ("line", "r_ohm_per_km", np.nan, "r_ohm_per_km of line 0"),
        ("line", ["r_ohm_per_km", "x_ohm_per_km"], 0.0, "impedance of line 0"),
        ("line", "to_bus", 9, "to_bus of line 0 is 9"),
        ("line", "max_loading_percent", -5.0, "max_loading_percent of line 0"),
        ("trafo", "vkr_percent", 50.0, "vk_percent of trafo 0"),
        ("trafo", "sn_mva", 0.0, "sn_mva of trafo 0"),
        ("trafo", "tap_dependency_table", True, "cannot read trafo 0"),
        ("bus", "in_service", False, "ext_grid 0, is at bus 0"),
        ("bus", "vn_kv", 0.0, "vn_kv of bus 0"),
        ("load", "p_mw", np.nan, "p_mw of load 0"),
        ("load", "p_mw", 10.0, "not converge. Look at load 0"),
    ],
)
def test_a_fault_is_named(table, column, value, message):
    net = street()
    net[table].loc[0, column] = value
    with pytest.raises(ocp.ModelError, match=message):
        Feeder.from_pandapower(net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_load(net, pp.create_bus(net, 0.4), 0.01), "No path joins load 1"),
        (lambda net: pp.create_switch(net, 1, 0, "l", in_ka=0.1), "in_ka of switch 0"),
        (lambda net: net.bus.insert(0, "max_vm_pu", 0.99), "holds bus 0 at 1 pu"),
    ],
)
def test_what_is_left_out_is_said(change, message):
    net = street()
    change(net)
    with pytest.warns(ocp.ResultWarning, match=message):
        Feeder.from_pandapower(net)
