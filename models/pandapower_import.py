"""Reads a network's admittances, limits and loads from pandapower."""

import copy
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ocp.errors import ModelError, warn
from ocp.models.network import NO_LIMITS_PU, Branch, Limits, Network
from ocp.models.pandapower_checks import WINDINGS, check_network, culprit, in_service
from ocp.support.checks import Array, listing, number

NO_LIMIT_KA = 9999  # pandapower's converted cases use such numbers for "none"
NO_LIMIT_MW = 1e9
# These stored options say what the network is. The others only say how pandapower solves it.
PHYSICAL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "enforce_p_lims",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_loading",
    "trafo_model",
    "voltage_depend_loads",
)
SCALED = ("load", "sgen")
UNSCALED = ("storage", "motor", "ward")


class _End(NamedTuple):
    """Where a branch meets a bus. `position` counts pandapower's own branches, and `side` is 0 or 1."""

    position: int
    side: int
    bus: int
    rated_ka: float
    rated_kv: float


def from_pandapower(net: Any, *, current_limits: bool, source_limits: bool) -> Network:
    """The network as pandapower's own power flow sees it, with switches, taps and shunts applied."""
    try:
        import pandapower
    except ImportError:
        raise ModelError('This needs pandapower. In the checkout, run: pip install ".[pandapower]"') from None
    if not isinstance(net, pandapower.pandapowerNet):
        raise ModelError(f"Expected a pandapower network; got a {type(net).__name__}.")
    try:
        check_network(net)
    except (AttributeError, KeyError, TypeError) as error:
        raise ModelError(f"A table of the network is incomplete or malformed: {error}.") from error
    net = _solved(net)
    # pandapower has no public form of its admittances; the tests compare the outcome with its results.
    case = net._ppc["internal"]
    if "Ybus" not in case:
        raise ModelError("The network has no bus in service but that of the external grid.")
    live = net.res_bus.index[net.res_bus.vm_pu.notna()]
    buses: dict[Hashable, int] = {int(bus): int(net._pd2ppc_lookups["bus"][bus]) for bus in live}
    source = int(case["ref"][0])
    _warn_of_omissions(net, live, current_limits)
    return Network(
        admittance=sparse.csr_matrix(case["Ybus"]) * 1000 * net.sn_mva,
        buses=buses,
        source=source,
        source_voltage=complex(case["V"][source]),
        branches=_branches(net, current_limits),
        demand=_demand(net, SCALED, buses),
        fixed_demand=_demand(net, UNSCALED, buses),
        voltage_limits={bus: _voltage_limits(net, bus) for bus in buses},
        source_limits=_source_limits(net) if source_limits else {},
    )


def _run(net: Any) -> Any:
    """A copy of the network that holds its power flow."""
    import pandapower

    net = copy.deepcopy(net)
    stored = net.get("user_pf_options") or {}
    net.user_pf_options = options = {name: stored[name] for name in PHYSICAL_OPTIONS if name in stored}
    # The usual start, a DC power flow, divides by each line's reactance.
    start = "flat" if (in_service(net, "line").x_ohm_per_km == 0).any() else "auto"
    pandapower.runpp(net, numba=False, init=start, **{"calculate_voltage_angles": True} | options)
    return net


def _solved(net: Any) -> Any:
    from pandapower import LoadflowNotConverged

    def fails(part: Any) -> bool:
        try:
            _run(part)
        except Exception:
            return True
        return False

    try:
        return _run(net)
    except LoadflowNotConverged:
        raise ModelError(
            f"pandapower's power flow does not converge. Look at {culprit(net, fails)}: reduce the "
            "loads, and check the units, which in pandapower are MW, kV and km."
        ) from None
    except Exception as error:  # pandapower raises whatever its libraries do
        raise ModelError(
            f"pandapower cannot read {culprit(net, fails)}: {type(error).__name__}: {error}"
        ) from error


def _warn_of_omissions(net: Any, live: pd.Index, current_limits: bool) -> None:
    cut_off = in_service(net, "bus").index.difference(live)
    for table in (*SCALED, *UNSCALED):
        rows = in_service(net, table)
        if lost := rows.index[rows.bus.isin(cut_off)].tolist():
            warn(f"No path joins {table} {listing(lost)} to the source, so the feeder leaves that out.")
    if current_limits and "in_ka" in net.switch and (rated := net.switch.in_ka.dropna().index.tolist()):
        warn(f"A Feeder does not limit a switch's current, so it ignores in_ka of switch {listing(rated)}.")


def _demand(net: Any, tables: tuple[str, ...], buses: dict[Hashable, int]) -> Array:
    """What the elements of these tables draw at each node, in kW + j kvar."""
    demand = np.zeros(len(net._ppc["internal"]["bus"]), dtype=complex)
    for table in tables:
        rows = in_service(net, table)
        rows = rows[rows.bus.isin(list(buses))]
        result = net[f"res_{table}"].loc[rows.index]
        if table == "ward":  # the rest of its result is an impedance, and so among the admittances
            result = pd.DataFrame({"p_mw": rows.ps_mw, "q_mvar": rows.qs_mvar})
        drawn = (-1000 if table == "sgen" else 1000) * (result.p_mw + 1j * result.q_mvar).to_numpy(complex)
        np.add.at(demand, np.array([buses[bus] for bus in rows.bus], dtype=int), drawn)
    return demand


def _stored(net: Any, table: str, index: Any, column: str, **allowed: float) -> float | None:
    """A limit, or None where the network holds none."""
    value = net[table].at[index, column] if column in net[table] else None
    if pd.isna(value) or value in (math.inf, -math.inf):
        return None
    return number(value, f"The {column} of {table} {index}", **allowed)


def _voltage_limits(net: Any, bus: Hashable) -> Limits:
    stored = {side: _stored(net, "bus", bus, f"{side}_vm_pu", least=0) for side in NO_LIMITS_PU}
    return {side: value for side, value in stored.items() if value is not None}


def _source_limits(net: Any) -> dict[str, Limits]:
    grid = in_service(net, "ext_grid").index[0]
    limits: dict[str, Limits] = {"power_kw": {}, "reactive_kvar": {}}
    for name, column in zip(limits, ("p_mw", "q_mvar"), strict=True):
        for side in ("min", "max"):
            value = _stored(net, "ext_grid", grid, f"{side}_{column}")
            if value is not None and abs(value) < NO_LIMIT_MW:
                limits[name][side] = 1000 * value
        if limits[name].get("min", -math.inf) > limits[name].get("max", math.inf):
            raise ModelError(f"The min_{column} of ext_grid {grid} is above its max_{column}.")
    return limits


def _branches(net: Any, limits: bool) -> list[Branch]:
    is_live = net._ppc["internal"]["branch_is"]
    branches = []
    for table in ("line", "trafo", "trafo3w"):
        first = net._pd2ppc_lookups["branch"].get(table, (0, 0))[0]
        for position, index in enumerate(net[table].index, first):
            if ends := [end for end in _ends(net, table, index, position) if is_live[end.position]]:
                branches.append(_branch(net, table, index, ends, limits))
    return branches


def _ends(net: Any, table: str, index: Any, position: int) -> list[_End]:
    row = net[table].loc[index]

    def winding(name: str, position: int, mva: float) -> _End:
        kv = row[f"vn_{name}_kv"]
        return _End(position, int(name != "hv"), row[f"{name}_bus"], mva / (math.sqrt(3) * kv), kv)

    if table == "line":
        ka = _stored(net, table, index, "max_i_ka", least=0) if row.in_service else None
        rated = math.inf if ka is None or ka >= NO_LIMIT_KA else ka * row.df * row.parallel
        return [
            _End(position, side, bus, rated, np.nan) for side, bus in enumerate((row.from_bus, row.to_bus))
        ]
    if table == "trafo":
        return [winding(name, position, row.sn_mva * row.df * row.parallel) for name in ("hv", "lv")]
    # Each winding is a branch to the star point, and pandapower lists all of one kind together.
    count = len(net[table])
    return [winding(name, position + k * count, row[f"sn_{name}_mva"]) for k, name in enumerate(WINDINGS)]


def _branch(net: Any, table: str, index: Any, ends: list[_End], limits: bool) -> Branch:
    case = net._ppc["internal"]
    row_of = np.cumsum(case["branch_is"]) - 1
    rows = []
    for end in ends:
        amperes = 1000 * net.sn_mva / (math.sqrt(3) * net.bus.vn_kv[end.bus])
        # A winding counts by its share of its own rating, in amperes of the high-voltage side.
        weight = 1.0 if table == "line" else ends[0].rated_ka / end.rated_ka
        rows.append(case[("Yf", "Yt")[end.side]][row_of[end.position]] * amperes * weight)
    if table == "line" and abs(rows[0] + rows[1]).max() == 0:
        rows = rows[:1]
    name = f"{table}{index}"
    currents = sparse.vstack(rows, "csr")
    if not limits or math.isinf(ends[0].rated_ka):
        return Branch(name, currents, None)
    percent = _stored(net, table, index, "max_loading_percent", least=0) or 100  # to pandapower, 0 is none
    limit = 1000 * ends[0].rated_ka * percent / 100
    if table == "line" or net.user_pf_options.get("trafo_loading") != "power":
        return Branch(name, currents, limit)
    voltages = sparse.lil_matrix(currents.shape)
    for place, end in enumerate(ends):
        node = int(case["branch"][row_of[end.position], end.side].real)
        voltages[place, node] = net.bus.vn_kv[end.bus] / end.rated_kv
    return Branch(name, currents, limit, voltages.tocsr())
