"""Reads a network's admittances, limits and loads from pandapower."""

import copy
import math
from typing import Any

import numpy as np
from scipy import sparse

from ocp.errors import ModelError
from ocp.models.network import Branch, Network
from ocp.support.checks import listing

REGULATING = (
    "gen",
    "xward",
    "dcline",
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "asymmetric_load",
    "asymmetric_sgen",
    "controller",
)
NO_LIMIT_KA = 9999  # pandapower's converted cases use such numbers for "none"


def from_pandapower(net: Any, limits: bool) -> Network:
    """The network as pandapower's own power flow sees it, with switches, taps and shunts applied."""
    try:
        import pandapower
    except ImportError:
        raise ModelError('This needs pandapower. In the checkout, run: pip install ".[pandapower]"') from None
    if not isinstance(net, pandapower.pandapowerNet):
        raise ModelError(f"Expected a pandapower network; got a {type(net).__name__}.")
    _refuse_unsupported(net)
    net = copy.deepcopy(net)
    try:
        pandapower.runpp(net, numba=False, calculate_voltage_angles=True)
    except pandapower.LoadflowNotConverged:
        raise ModelError(
            "pandapower's power flow does not converge on this network. Reduce its loads."
        ) from None
    # pandapower has no public form of its admittances; the tests compare the outcome with its results.
    case, lookup, kva = net._ppc["internal"], net._pd2ppc_lookups, 1000 * net.sn_mva
    if "Ybus" not in case:
        raise ModelError("The network has no bus in service but that of the external grid.")
    live = net.res_bus.index[net.res_bus.vm_pu.notna()]
    source = int(case["ref"][0])
    return Network(
        admittance=sparse.csr_matrix(case["Ybus"]) * kva,
        buses={int(bus): int(lookup["bus"][bus]) for bus in live},
        source=source,
        source_voltage=complex(case["V"][source]),
        branches=_branches(net, limits),
        demand=(case["bus"][:, 2] + 1j * case["bus"][:, 3]) * 1000,
    )


def _refuse_unsupported(net: Any) -> None:
    if found := [
        table for table in REGULATING if table in net and len(net[table]) and net[table].in_service.any()
    ]:
        raise ModelError(
            f"The network has elements that a Feeder does not model: {listing(found)}. Take them out of "
            "service, or replace them by loads and static generators."
        )
    if (grids := int(net.ext_grid.in_service.sum())) != 1:
        raise ModelError(f"A Feeder has one source, but the network has {grids} external grids in service.")
    loads = net.load[net.load.in_service]
    if len(dependent := loads.index[loads.filter(regex="^const_[zi]").fillna(0).any(axis=1)]):
        raise ModelError(
            f"A Feeder's loads have constant power, but load {listing(dependent)} depends on voltage."
        )


def _branches(net: Any, limits: bool) -> list[Branch]:
    case, branches = net._ppc["internal"], []
    row_of = np.cumsum(case["branch_is"]) - 1
    for table, ends in (("line", ("from_bus", "to_bus")), ("trafo", ("hv_bus", "lv_bus"))):
        first = net._pd2ppc_lookups["branch"].get(table, (0, 0))[0]
        for position, (index, element) in enumerate(net[table].iterrows(), first):
            if not case["branch_is"][position]:
                continue
            amperes = [1000 * net.sn_mva / (math.sqrt(3) * net.bus.vn_kv[element[end]]) for end in ends]
            if table == "line":
                rated_ka = element.max_i_ka
            else:  # both windings in amperes of the high-voltage side
                rated_ka = element.sn_mva / (math.sqrt(3) * element.vn_hv_kv)
                amperes[1] *= element.vn_lv_kv / element.vn_hv_kv
            rows = [
                case[side][row_of[position]] * base for side, base in zip(("Yf", "Yt"), amperes, strict=True)
            ]
            rows = rows if abs(rows[0] + rows[1]).max() > 0 else rows[:1]
            limit = (
                1000 * rated_ka * element.df * element.parallel if limits and rated_ka < NO_LIMIT_KA else None
            )
            branches.append(Branch(f"{table}{index}", sparse.vstack(rows, "csr"), limit))
    return branches
