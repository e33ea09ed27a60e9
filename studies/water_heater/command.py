"""The flags of `ocp study water-heater`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ocp import DataError
from ocp.studies import flags

if TYPE_CHECKING:
    from ocp.studies.report import Report

SUMMARY = "a block of flats' water heater under forecasts and robust MPC"
FILE_OPTIONS = ("column", "timezone", "stamped")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--draws", type=Path, metavar="FILE", help="a meter's litres per interval (default: synthetic)"
    )
    parser.add_argument(
        "--start",
        metavar="DATE",
        help="the first day (default: 15 July, or else the first that the file allows)",
    )
    parser.add_argument(
        "--forecaster",
        choices=("quantiles", "prophet"),
        default="quantiles",
        help="prophet is the paper's, and an extra (default: %(default)s)",
    )
    parser.add_argument("--column", metavar="NAME", help="the litres, if the file has several columns")
    flags.add_timezone(parser)
    flags.add_stamped(parser)


def run(options: argparse.Namespace) -> Report:
    # Imported here so that --help is quick.
    from ocp.studies.days import read_date
    from ocp.studies.report import naming_flags, prepare_folder
    from ocp.studies.water_heater import study
    from ocp.studies.water_heater.draws import read_draws, synthetic_draws
    from ocp.studies.water_heater.seasons import MIDDLES, choose_dates

    start = None if options.start is None else read_date(options.start)
    given = {name: value for name in FILE_OPTIONS if (value := getattr(options, name)) is not None}
    if options.draws:
        with naming_flags(*FILE_OPTIONS):
            draws = read_draws(options.draws, **given)
    elif given:
        raise DataError(f"--{next(iter(given))} says how to read a meter file, so it needs --draws.")
    else:
        start = start or MIDDLES["summer"]
        draws = synthetic_draws(start)
    dates = choose_dates(draws, start)
    prepare_folder(options.out)
    return study.run(draws, dates, options.forecaster)
