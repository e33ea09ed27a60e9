"""The study's assumptions by name, the user's changes to them, and the appliances that they describe."""

import difflib
import math
from collections.abc import Sequence
from typing import Any

from ocp import DataError
from ocp.models import AirConditionedRoom, Freezer, Fridge, WaterHeater

Settings = dict[str, float]
KJ = 1 / 3600  # in kWh
NETWORKS: dict[str, Any] = {"room": AirConditionedRoom, "fridge": Fridge, "freezer": Freezer}
APPLIANCES = (*NETWORKS, "heater")
BAND = ("comfort_min_c", "min_c", "start_c", "max_c", "comfort_max_c")
DRAWS = {"morning": (7.0, 25.0), "noon": (13.5, 10.0), "evening": (19.0, 15.0), "night": (21.5, 30.0)}
MAY_BE_ZERO = ("_at_h", "draw_l", "area_m2", "door_w_per_k", "_on_minutes", "_off_minutes")
MOST = {"_at_h": 23.5, "efficiency": 1.0}


def _resistance_name(pair: tuple[str, str]) -> str:
    return f"{pair[0]}_{pair[1].removesuffix('_c')}_k_per_w"


def _defaults() -> Settings:
    groups: dict[str, Settings] = {
        "room": dict(zip(BAND, (19, 20, 21, 22, 23), strict=True)),
        "fridge": dict(zip(BAND, (2, 3, 4, 5, 6), strict=True)),
        "freezer": dict(zip(BAND, (-22, -20, -18, -16, -14), strict=True)),
        "heater": dict(zip(BAND, (45, 50, 55, 60, 65), strict=True)),
        "pv": {"area_m2": 24.2, "efficiency": 0.2},
        "event": {"starts_at_h": 19, "minutes": 30},
        "door": {"opens_at_h": 13},
        "supervisor": {"tolerance_k": 0.3},
    }
    groups["room"] |= {"envelope_start_c": 20.3, "alone_in_c": 10, "door_w_per_k": 100, "door_minutes": 10}
    groups["fridge"] |= {"alone_in_c": 21, "door_w_per_k": 8, "door_minutes": 2}
    groups["freezer"] |= {"envelope_start_c": -7, "alone_in_c": 21, "door_w_per_k": 2, "door_minutes": 2}
    groups["heater"] |= {"power_kw": 0.5, "water_kj_per_k": 863.4, "water_ambient_k_per_w": 1.52}
    groups["heater"] |= {"inlet_c": 15}
    for name in APPLIANCES:
        groups[name] |= {"min_on_minutes": 0, "min_off_minutes": 0}
    for draw, (hour, litres) in DRAWS.items():
        groups["heater"] |= {f"{draw}_draw_at_h": hour, f"{draw}_draw_l": litres}
    for name, kind in NETWORKS.items():
        groups[name] |= {"power_kw": kind.POWER_KW, "cop": kind.COP}
        groups[name] |= {f"{node}_kj_per_k": c / KJ for node, c in kind.CAPACITIES_KWH_PER_K.items()}
        groups[name] |= {_resistance_name(pair): r / 1000 for pair, r in kind.RESISTANCES_K_PER_KW.items()}
    return {
        f"{group}.{key}": round(float(value), 9)
        for group, values in groups.items()
        for key, value in values.items()
    }


DEFAULTS = _defaults()


def read_settings(changes: Sequence[str] = ()) -> Settings:
    """The defaults, changed by texts such as "freezer.cop=0.9"."""
    settings = dict(DEFAULTS)
    for change in changes:
        name, _, text = (part.strip() for part in change.partition("="))
        if name not in settings:
            near = difflib.get_close_matches(name, settings, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"Known names: {', '.join(settings)}."
            raise DataError(f"--set knows no {name!r}. {hint}")
        try:
            value = settings[name] = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise DataError(f"--set takes a number, as in {name}={DEFAULTS[name]:g}; got {change!r}.")
        if not name.endswith("_c") and (value < 0 if name.endswith(MAY_BE_ZERO) else value <= 0):
            least = "at least" if name.endswith(MAY_BE_ZERO) else "above"
            raise DataError(f"--set {name} must be {least} 0; got {value:g}.")
        for most in (most for ending, most in MOST.items() if name.endswith(ending) and value > most):
            raise DataError(f"--set {name} must be at most {most:g}; got {value:g}.")
    for name in APPLIANCES:
        edges = [settings[f"{name}.{key}"] for key in BAND]
        if edges != sorted(edges) or edges[1] == edges[3]:
            given = ", ".join(f"{name}.{key}={edge:g}" for key, edge in zip(BAND, edges, strict=True))
            raise DataError(
                "The start must lie in the operating band, and that band in the comfort band. Use --set to "
                f"put these in rising order: {given}."
            )
    return settings


def describe(settings: Settings) -> str:
    changed = [f"{name}={value:g}" for name, value in settings.items() if value != DEFAULTS[name]]
    return (
        "assumed: the paper's tables with three misprints corrected, and COPs, bands, starts, hot-water "
        "draws, events and doors that it does not give; see settings.csv, and change them with --set"
        + (f". Changed: {', '.join(changed)}" if changed else "")
    )


def operating_band(settings: Settings, name: str) -> tuple[float, float]:
    return settings[f"{name}.min_c"], settings[f"{name}.max_c"]


def comfort_band(settings: Settings, name: str) -> tuple[float, float]:
    return settings[f"{name}.comfort_min_c"], settings[f"{name}.comfort_max_c"]


def build(settings: Settings, name: str, **options: Any) -> Any:
    """An appliance in its operating band. Its surroundings are inputs, unless `options` say otherwise."""
    own = {key.partition(".")[2]: value for key, value in settings.items() if key.startswith(f"{name}.")}
    options |= {key: own[key] for key in ("power_kw", "min_c", "max_c")}
    options["switching"] = {rule: 60 * own[f"{rule}_minutes"] for rule in ("min_on", "min_off")}
    if name == "heater":
        return WaterHeater(
            volume_l=own["water_kj_per_k"] / WaterHeater.KJ_PER_L_K,
            loss_w_per_k=1 / own["water_ambient_k_per_w"],
            start_c=own["start_c"],
            inlet_c=own["inlet_c"],
            **options,
        )
    kind = NETWORKS[name]
    return kind(
        cop=own["cop"],
        start_c={node: own.get(f"{node}_start_c", own["start_c"]) for node in kind.CAPACITIES_KWH_PER_K},
        capacities_kwh_per_k={node: own[f"{node}_kj_per_k"] * KJ for node in kind.CAPACITIES_KWH_PER_K},
        resistances_k_per_kw={pair: own[_resistance_name(pair)] * 1000 for pair in kind.RESISTANCES_K_PER_KW},
        **options,
    )


def room_mode(settings: Settings, outdoor_c: float) -> str:
    """One mode for the whole day, by its mean temperature."""
    return "heating" if outdoor_c < sum(operating_band(settings, "room")) / 2 else "cooling"
