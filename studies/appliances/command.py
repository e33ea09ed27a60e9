"""The flags of `ocp study appliances`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ocp.studies import flags

if TYPE_CHECKING:
    from ocp.studies.report import Report

SUMMARY = "on/off plans for a room, a fridge, a freezer and a water heater"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--weather",
        type=Path,
        metavar="FILE",
        help="EPW, TMY3, .mos, Open-Meteo or plain CSV (default: a synthetic December day in Huelva)",
    )
    parser.add_argument(
        "--start", metavar="DATE", help="the day; a typical year ignores its year (default: 15 December)"
    )
    flags.add_prices(parser)
    flags.add_timezone(parser)
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=NUMBER",
        help="change an assumption, as in freezer.cop=0.9; each run lists them all in settings.csv",
    )
    parser.add_argument(
        "--skip-comparison", action="store_true", help="leave out the slow comparison of methods and seeds"
    )


def run(options: argparse.Namespace) -> Report:
    # Imported here so that --help is quick.
    from ocp.studies.appliances import study
    from ocp.studies.appliances.day import choose_day
    from ocp.studies.appliances.methods import Effort
    from ocp.studies.appliances.settings import read_settings
    from ocp.studies.report import naming_flags, prepare_folder

    settings = read_settings(options.set)
    with naming_flags("timezone", "zone"):
        day = choose_day(options.weather, options.start, options.prices, options.zone, options.timezone)
    prepare_folder(options.out)
    return study.run(day, settings, None if options.skip_comparison else Effort())
