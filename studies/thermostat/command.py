"""The flags of `ocp study thermostat`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ocp import DataError
from ocp.studies import flags

if TYPE_CHECKING:
    from ocp.studies.report import Report

SUMMARY = "thermostat programs under a demand charge, and the prices that suit the utility"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--weather",
        type=Path,
        metavar="FILE",
        help="EPW, TMY3, .mos, Open-Meteo or plain CSV of a hot place (default: synthetic Phoenix days)",
    )
    parser.add_argument(
        "--start", metavar="DATE", help="the first day; a typical year ignores its year (default: 12 July)"
    )
    parser.add_argument(
        "--power",
        type=Path,
        metavar="FILE",
        help="a table of times, power_kw, setpoint_c and outdoor_c to calibrate on (default: synthetic)",
    )
    flags.add_timezone(parser)


def run(options: argparse.Namespace) -> Report:
    # Imported here so that --help is quick.
    from ocp.studies.report import naming_flags, prepare_folder
    from ocp.studies.thermostat import study
    from ocp.studies.thermostat.calibration import read_record
    from ocp.studies.thermostat.weather import choose_weather

    if options.timezone and not (options.weather or options.power):
        raise DataError("--timezone is the clock of a file, so it needs --weather or --power.")
    with naming_flags("timezone"):
        weather = choose_weather(options.weather, options.start, options.timezone)
        record = options.power and read_record(options.power, options.timezone)
    prepare_folder(options.out)
    return study.run(weather, record)
