import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pytest import approx

import ocp
from ocp import models
from ocp.models import Feeder, Line


def flow(feeder):
    return ocp.Problem(feeder, 1).solve(ocp.Radau(1, points=1)).to_frame().iloc[-1]


def assert_agrees(result, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    live = net.res_bus.vm_pu.dropna()
    assert [result[f"{bus}.voltage_pu"] for bus in live.index] == approx(live.tolist(), abs=1e-8)
    assert result["power_kw"] == approx(1000 * net.res_ext_grid.p_mw.sum(), abs=1e-3)
    assert result["reactive_kvar"] == approx(1000 * net.res_ext_grid.q_mvar.sum(), abs=1e-3)
    for line, current in net.res_line.i_ka[net.line.in_service].dropna().items():
        assert result.get(f"line{line}.current_a", 0) == approx(1000 * current, abs=1e-4)


def by_hand(net):
    lines = [
        Line(row.from_bus, row.to_bus, row.r_ohm_per_km, row.x_ohm_per_km, name=f"line{row.Index}",
             b_siemens=2e-9 * np.pi * net.f_hz * row.c_nf_per_km)
        for row in net.line[net.line.in_service].itertuples()
    ]  # fmt: skip
    loads = {row.bus: 1000 * complex(row.p_mw, row.q_mvar) for row in net.load.itertuples()}
    return Feeder(lines, voltage_v=12660, phases=3, source=0, loads=loads)


@pytest.mark.parametrize("build", [Feeder.from_pandapower, by_hand])
def test_33_buses(build):
    net = networks.case33bw()
    result = flow(build(net))
    assert_agrees(result, net)
    # Baran and Wu's feeder; their bus 18 is index 17.
    assert (result["losses_kw"], result["17.voltage_pu"]) == (
        approx(202.677, abs=1e-3),
        approx(0.91309, abs=1e-5),
    )


@pytest.mark.parametrize("build", [Feeder.from_pandapower, by_hand])
def test_33_buses_meshed_and_with_cable_capacitance(build):
    net = networks.case33bw()
    net.line["in_service"], net.line["c_nf_per_km"] = True, 250.0
    assert_agrees(flow(build(net)), net)


@pytest.mark.parametrize(
    "name", ["create_cigre_network_mv", "create_cigre_network_lv", "simple_mv_open_ring_net"]
)
def test_transformers_switches_and_generators(name):
    net = getattr(networks, name)()
    pp.create_sgen(net, net.load.bus.iloc[-1], p_mw=0.05, q_mvar=0.01)
    pp.create_shunt(net, net.load.bus.iloc[1], q_mvar=-0.02)
    pp.create_bus(net, 20, name="not connected")
    result = flow(Feeder.from_pandapower(net, current_limits=False, load_scale=0.8))
    net.load["scaling"] = net.sgen["scaling"] = 0.8
    assert_agrees(result, net)
    rated = 1000 * net.trafo.sn_mva[0] / np.sqrt(3) / net.trafo.vn_hv_kv[0]
    assert 100 * result["trafo0.current_a"] / rated == approx(net.res_trafo.loading_percent[0])


def test_hosting_capacity_stops_at_pandapowers_limit():
    net, m = networks.case33bw(), ocp.Model()
    net.line.loc[16, "max_i_ka"] = 0.05
    export = m.control("export", min=0)
    m.add(Feeder.from_pandapower(net, loads={17: -export}, max_voltage_pu=1.05))
    p = ocp.Problem(m, 1)
    p.maximize(p.integral(export))
    pp.create_sgen(net, 17, p_mw=p.solve(ocp.Radau(2)).objective / 1000)
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent[16] == approx(100, abs=1e-4)


@pytest.mark.parametrize(
    ("phases", "limits", "line", "most_kw"),
    [
        (1, {"min_voltage_pu": 0.9}, {}, 360 * 40 / 1000),
        (3, {"min_voltage_pu": 0.9}, {}, 3 * (360 / np.sqrt(3)) * (40 / np.sqrt(3)) / 1000),
        (1, {}, {"max_current_a": 10}, 390 * 10 / 1000),
        (3, {}, {"max_current_a": 10}, 3 * (400 / np.sqrt(3) - 10) * 10 / 1000),
    ],
)
def test_limits_on_one_ohm(phases, limits, line, most_kw):
    m = ocp.Model()
    load = m.add(models.Load(m.control("draw", min=0)))
    m.add(
        Feeder(
            [Line("source", "A", 1.0, **line)], voltage_v=400, phases=phases, loads={"A": [load, 0]}, **limits
        )
    )
    p = ocp.Problem(m, 1)
    p.maximize(p.integral(load.power_kw))
    assert p.solve().objective == approx(most_kw)


def test_a_load_beyond_collapse_has_no_solution():
    feeder = Feeder([Line("source", "A", 1.0)], voltage_v=400, phases=1, loads={"A": 41})  # V² / 4R is 40 kW
    with pytest.raises(ocp.SolveError):
        flow(feeder)
    with pytest.raises(ocp.SolveError, match="no solution"):
        ocp.simulate(feeder, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": [Line("source", "A", 1), Line("B", "C", 1)]}, "joins the source to the bus 'B', 'C'"),
        ({"lines": [Line("source", "A", 1)] * 2}, "Two lines are named 'source-A'"),
        ({"source": "Source"}, "Did you mean 'source'"),
        ({"loads": {"a": 1}}, "no supplied bus 'a'. Did you mean 'A'"),
        ({"loads": {"A": (3, 1)}}, "is a tuple"),
        ({"phases": 2}, "1 or 3"),
        ({"max_voltage_pu": 253}, "per unit"),
        ({"min_voltage_pu": 1.1, "max_voltage_pu": 0.9}, "crossed"),
    ],
)
def test_bad_feeders(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        Feeder(**{"lines": [Line("source", "A", 1)], "voltage_v": 400, "phases": 3} | options)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net: pp.create_gen(net, 5, 0.1), "'gen'"),
        (lambda net: pp.create_ext_grid(net, 5), "2 external grids"),
        (lambda net: pp.create_load(net, 5, 0.1, const_z_p_percent=50), "load 32 depends on voltage"),
    ],
)
def test_what_pandapower_has_and_a_feeder_lacks_is_refused(add, message):
    net = networks.case33bw()
    add(net)
    with pytest.raises(ocp.ModelError, match=message):
        Feeder.from_pandapower(net)
