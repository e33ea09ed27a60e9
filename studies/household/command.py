"""The flags of `ocp study household`."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ocp import DataError
from ocp.studies import flags

if TYPE_CHECKING:
    from ocp.studies.household.inputs import Inputs
    from ocp.studies.report import Report

SUMMARY = "appliances, a battery and phase-change walls under six programmes"
LOAD_OPTIONS = ("column", "unit", "stamped")
# A flag, and those of which it needs one.
NEEDS = {
    "zone": ("prices",),
    **dict.fromkeys(LOAD_OPTIONS, ("load",)),
    "site": ("weather",),
    "start": ("weather", "prices", "load"),
    "timezone": ("weather", "prices", "load"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--weather", type=Path, metavar="FILE", help="EPW, TMY3, .mos, Open-Meteo or CSV (default: synthetic)"
    )
    add("--start", metavar="DATE", help="the first of three days; the second is billed (default: 14 January)")
    flags.add_prices(parser, "real-time prices")
    add("--load", type=Path, metavar="FILE", help="a meter file of the load that cannot be moved")
    add("--column", metavar="NAME", help="the load's column, if the file has several")
    add("--unit", metavar="NAME", help="the load's unit, such as kW or kWh, if the file does not say")
    flags.add_stamped(parser)
    add(
        "--heat-capacity",
        type=Path,
        metavar="FILE",
        help="a table of °C, then J/(kg K) under 'single', 'hybrid' or both",
    )
    add("--connection", type=float, metavar="KW", help="the grid connection's limit (default: 10.35)")
    flags.add_timezone(parser)
    flags.add_site(parser)


def run(options: argparse.Namespace) -> Report:
    # Imported here so that --help is quick.
    from ocp.studies.household import study
    from ocp.studies.report import prepare_folder

    inputs = read_inputs(options)
    prepare_folder(options.out)
    return study.run(inputs)


def read_inputs(options: argparse.Namespace) -> Inputs:
    """The inputs that the flags ask for."""
    from ocp.studies.days import DAY, Days, read_date, read_zone
    from ocp.studies.household import inputs as read
    from ocp.studies.report import naming_flags

    for flag, others in NEEDS.items():
        if getattr(options, flag) and not any(getattr(options, other) for other in others):
            raise DataError(f"--{flag} says how to read a file, so it needs --{' or --'.join(others)}.")
    inputs, billed = read.Inputs(), Days(1, of_weather=False)
    zone = read_zone(options.timezone or "UTC")
    if (limit := options.connection) is not None:
        if not 0 < limit < math.inf:
            raise DataError(f"--connection must be a finite number, above 0; got {limit!r}.")
        inputs = replace(inputs, connection_kw=limit, own={"connection": f"{limit:g} kW"})
    if options.weather:
        with naming_flags("timezone"):
            inputs, billed = read.with_weather(
                inputs, options.weather, options.start, options.timezone, options.site
            )
    elif options.start:
        second = read_date(options.start) + DAY
        billed = replace(billed, first=second.tz_localize(zone, ambiguous=True, nonexistent="shift_forward"))
    if options.prices:
        with naming_flags("timezone", "zone"):
            inputs = read.with_prices(inputs, options.prices, billed, options.zone, options.timezone)
    if options.load:
        given = {name: getattr(options, name) for name in (*LOAD_OPTIONS, "timezone")}
        with naming_flags(*given):
            inputs = read.with_load(inputs, options.load, billed, **given)
    with naming_flags():
        return read.with_curves(inputs, options.heat_capacity) if options.heat_capacity else inputs
