"""Runs the relay, the schedules and the optimised heating, and reports."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

import ocp
from ocp.studies.household import assumed, day, plots, published, tables
from ocp.studies.household.findings import check_findings
from ocp.studies.household.heating import OPTIMISED, THERMOSTATS, Heating, plan_heating
from ocp.studies.household.inputs import Inputs
from ocp.studies.household.programmes import TITLES, tariff_of
from ocp.studies.household.room import HEATING, run_relay
from ocp.studies.household.schedules import VARIANTS, Schedule, baseline_kw, solve_schedule
from ocp.studies.report import Report, with_progress

Cases = dict[str, dict[str, float]]
Pair = tuple[str, str]  # a programme and a mortar
COMPARED = ("plain", "hybrid")
HEATED = tuple((programme, mortar) for programme in ("tou", "cpp", "rtp") for mortar in COMPARED)
ELEMENTS = 48


def run(
    inputs: Inputs,
    programmes: Sequence[str] = tuple(TITLES),
    heated: Sequence[Pair] = HEATED,
    elements: int = ELEMENTS,
    relay_k: float = assumed.RELAY_K,
) -> Report:
    """The whole study. The heating is optimised for the `heated` pairs, on so many `elements`."""
    relays = {
        mortar: run_relay(mortar, inputs, relay_k)
        for mortar in with_progress(published.MORTARS, "three days under the relay, {} mortar".format)
    }
    baselines = {mortar: baseline_kw(inputs, relays[mortar].heating_kw) for mortar in COMPARED}
    pairs = [(programme, mortar) for programme in programmes for mortar in COMPARED]
    schedules = {
        (programme, mortar): solve_schedule(programme, inputs, relays[mortar].heating_kw, baselines[mortar])
        for programme, mortar in with_progress(pairs, lambda pair: "scheduling {}, {} mortar".format(*pair))
    }
    cases = {f"heater-{mortar}": relay.figures for mortar, relay in relays.items()}
    for programme in programmes:
        cases |= _variants(programme, schedules)
    plans, skipped = _optimise_heating(heated, inputs, schedules, elements)
    for pair, own in plans.items():
        cases |= _heating_cases(pair, own, inputs, schedules[pair])
    shown = {programme: schedules[programme, "hybrid"].frame for programme in programmes}
    findings = check_findings(cases, shown)

    sources = inputs.sources | {
        "other assumptions": (
            f"absorptance {assumed.ABSORPTANCE}; a relay of ±{relay_k:g} K; interruptions at "
            f"{' and '.join(f'{low}-{high}' for low, high in assumed.CALLED_HOURS.values())} h, paid like an "
            f"emergency, with a penalty of {assumed.PENALTY_PER_KWH} € per kWh; a comfort band of "
            "{:g} to {:g} °C".format(*assumed.COMFORT_C)
        ),
        "parameters": "wall, room, tariffs, battery and appliances from Shafie-khah et al. (2016)",
    }
    frames = {f"schedule-{name}-{mortar}": own.frame for (name, mortar), own in schedules.items()}
    frames |= {f"relay-{mortar}": plots.sampled(relay) for mortar, relay in relays.items()}
    frames |= {
        f"heating-{programme}-{mortar}": _by_hour(own["optimised"].plan.to_frame())
        for (programme, mortar), own in plans.items()
    }
    frames["summary"] = pd.DataFrame(cases).T.rename_axis("case")
    sections = [*tables.sections(cases, shown, findings, list(plans), inputs), *skipped]
    figures = plots.draw(cases, frames, shown, plans, inputs)
    cases["findings"] = {finding.name: int(finding.holds) for finding in findings}
    return Report("household", sources, cases, sections, figures, frames)


def _variants(programme: str, schedules: dict[Pair, Schedule]) -> Cases:
    base, cases = schedules[programme, "plain"].unmanaged["cost"], {}
    for variant, (mortar, is_managed) in VARIANTS.items():
        schedule = schedules[programme, mortar]
        figures = schedule.managed if is_managed else schedule.unmanaged
        saving = base - figures["cost"]
        share = {"saving_percent": 100 * saving / base} if base > 0 else {}
        cases[f"{programme}-{variant}"] = figures | {"saving": saving} | share
    return cases


def _optimise_heating(
    pairs: Sequence[Pair], inputs: Inputs, schedules: dict[Pair, Schedule], elements: int
) -> tuple[dict[Pair, dict[str, Heating]], list[str]]:
    """Each pair's four plans, around its schedule; and a note for each pair that has none."""
    plans, skipped, thermostats = {}, [], {}
    for pair in with_progress(pairs, lambda pair: "optimising the heating for {}, {} mortar".format(*pair)):
        (programme, mortar), frame = pair, schedules[pair].frame
        other_kw = day.steps((frame["grid_kw"] - frame["heating_kw"]).set_axis(3600 * frame.index))
        plan, tariff = partial(plan_heating, mortar, inputs), tariff_of(programme, inputs.prices)
        try:
            if mortar not in thermostats:
                thermostats[mortar] = {name: plan(lowest, elements) for name, lowest in THERMOSTATS.items()}
            optimised = {name: plan(lowest, elements, tariff, other_kw) for name, lowest in OPTIMISED.items()}
            plans[pair] = thermostats[mortar] | optimised
        except ocp.InfeasibleError as error:
            missed = ", ".join(repr(conflict.name) for conflict in error.conflicts) or "its limits"
            skipped.append(
                f"No optimised heating for {programme} with {mortar} mortar: if this day repeats, a heater "
                f"of {published.HEATER_KW} kW cannot meet {missed}."
            )
    return plans, skipped


def _heating_cases(pair: Pair, plans: dict[str, Heating], inputs: Inputs, schedule: Schedule) -> Cases:
    """Exports earn the import price, so the bill is that of the rest plus that of the heater."""
    tariff = tariff_of(pair[0], inputs.prices)
    rest = schedule.managed["cost"] - schedule.managed["heating_cost"]
    costs = {name: tariff.bill(heating.plan, HEATING).total for name, heating in plans.items()}
    cases = {
        name: {"cost": rest + cost, "heating_cost": cost} | plans[name].figures
        for name, cost in costs.items()
    }
    cases["preheated"]["saving_shifting"] = costs["thermostat"] - costs["preheated"]
    cases["optimised"]["saving_cooler"] = costs["thermostat"] - costs["cooler"]
    cases["optimised"]["saving_shifting"] = costs["cooler"] - costs["optimised"]
    return {"-".join([*pair, name]): figures for name, figures in cases.items()}


def _by_hour(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.Index(day.hours_of(frame.index), name="hour"))
