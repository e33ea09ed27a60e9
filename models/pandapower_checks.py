"""Finds the element of a pandapower network that a feeder cannot take."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.support.checks import listing

REGULATING = (
    "gen",
    "xward",
    "dcline",
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "asymmetric_load",
    "asymmetric_sgen",
    "controller",
)
WINDINGS = ("hv", "mv", "lv")
POWERS = ("p_mw", "q_mvar", "scaling")
FINITE = {
    "ext_grid": ("va_degree",),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (*(f"{kind}_{side}_percent" for kind in ("vk", "vkr") for side in WINDINGS), "pfe_kw"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "load": POWERS,
    "sgen": POWERS,
    "storage": POWERS,
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "shunt": ("p_mw", "q_mvar", "step"),
}
POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": (*(f"sn_{side}_mva" for side in WINDINGS), *(f"vn_{side}_kv" for side in WINDINGS)),
    "impedance": ("sn_mva",),
    "motor": ("cos_phi", "efficiency_percent"),
}
# Taking a branch out also cures a fault in anything behind it, so the branches come last.
SUSPECTS = (
    "load",
    "sgen",
    "storage",
    "motor",
    "ward",
    "shunt",
    "switch",
    "trafo3w",
    "trafo",
    "impedance",
    "line",
)
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def in_service(net: Any, table: str) -> pd.DataFrame:
    rows = net[table]
    return rows[rows["in_service"].astype(bool)] if "in_service" in rows else rows


def check_network(net: Any) -> None:
    """Refuse what a feeder does not model, and values that pandapower would fail on or pass over."""
    _check_kinds(net)
    for table in ("bus", *FINITE, "switch"):
        _check_references(net, table)
        _check_values(net, table)
    _check_impedances(net)
    _check_source(net)


def culprit(net: Any, fails: Callable[[Any], bool]) -> str:
    """The element that makes a network fail, such as "trafo 3", found by bisection; else "the network"."""

    def fails_with_first(table: str, count: int) -> bool:
        part = copy.deepcopy(net)
        removed = part[table].index[count:]
        part[table] = part[table].drop(removed)
        is_loose = (part.switch.et.map(SWITCHED) == table) & part.switch.element.isin(removed)
        part.switch = part.switch[~is_loose]
        return fails(part)

    for table in SUSPECTS:
        if net[table].empty or fails_with_first(table, 0):
            continue
        sound = 0
        broken = len(net[table])
        while broken - sound > 1:
            middle = (sound + broken) // 2
            sound, broken = (sound, middle) if fails_with_first(table, middle) else (middle, broken)
        return f"{table} {net[table].index[sound]}"
    return "the network"


def _check_kinds(net: Any) -> None:
    found = {table: in_service(net, table).index for table in REGULATING if table in net}
    if named := [f"{table!r} {listing(rows.tolist())}" for table, rows in found.items() if len(rows)]:
        raise ModelError(
            f"The network has elements that a Feeder does not model: {'; '.join(named)}. Take them out of "
            "service, or replace them by loads and static generators."
        )
    options = net.get("user_pf_options") or {}
    if options.get("tdpf"):
        raise ModelError("A Feeder's lines do not warm up. Take `tdpf` out of net.user_pf_options.")
    loads = in_service(net, "load")
    dependent = loads.index[loads.filter(regex="^const_[zi]").fillna(0).any(axis=1)]
    if len(dependent) and options.get("voltage_depend_loads", True):
        raise ModelError(
            f"A Feeder's loads have constant power, but load {listing(dependent)} depends on voltage."
        )


def _check_references(net: Any, table: str) -> None:
    rows = net[table]
    for index in rows.index[rows.index.duplicated()]:
        raise ModelError(f"The network has {table} {index} twice. Give each its own index.")
    for column in rows.columns.intersection(BUS_COLUMNS):
        for index, bus in rows[column][~rows[column].isin(net.bus.index)].items():
            raise ModelError(f"The {column} of {table} {index} is {bus}, but the network has no such bus.")
    if table == "switch":
        for index, kind, element in zip(rows.index, rows.et, rows.element, strict=True):
            if kind not in SWITCHED or element not in net[SWITCHED[kind]].index:
                raise ModelError(
                    f"The network lacks {SWITCHED.get(kind, kind)} {element}, which switch {index} is on."
                )


def _check_values(net: Any, table: str) -> None:
    rows = in_service(net, table)
    positive = POSITIVE.get(table, ())
    for column in rows.columns.intersection([*FINITE.get(table, ()), *positive]):
        values = pd.to_numeric(rows[column], errors="coerce").astype(float)
        is_bad = ~np.isfinite(values) | ((values <= 0) & (column in positive))
        for index, value in rows[column][is_bad].items():
            wanted = "a number above zero" if column in positive else "a finite number"
            raise ModelError(f"The {column} of {table} {index} must be {wanted}; got {value!r}.")


def _check_impedances(net: Any) -> None:
    lines = in_service(net, "line")
    for index in lines.index[(lines.r_ohm_per_km == 0) & (lines.x_ohm_per_km == 0)]:
        raise ModelError(f"The impedance of line {index} is zero. Join its buses by a switch instead.")
    for table, sides in (("trafo", [""]), ("trafo3w", [f"_{side}" for side in WINDINGS])):
        for side in sides:
            whole, real = (in_service(net, table)[f"{kind}{side}_percent"] for kind in ("vk", "vkr"))
            for index in whole.index[(whole == 0) | (real.abs() > whole.abs())]:
                raise ModelError(
                    f"The {whole.name} of {table} {index} must be above zero and at least its {real.name}; "
                    f"got {whole[index]} and {real[index]}."
                )


def _check_source(net: Any) -> None:
    grids = in_service(net, "ext_grid")
    if len(grids) != 1:
        raise ModelError(
            f"A Feeder has one source, but the network has {len(grids)} external grids in service "
            f"(ext_grid: {listing(grids.index.tolist())})."
        )
    if not net.bus.in_service[bus := grids.bus.iloc[0]]:
        raise ModelError(f"The source, ext_grid {grids.index[0]}, is at bus {bus}, which is out of service.")
