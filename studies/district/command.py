"""The flags of `ocp study district`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ocp import DataError
from ocp.studies import flags

if TYPE_CHECKING:
    from ocp.studies.report import Report

SUMMARY = "three offices with PV and batteries on a feeder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--weather",
        type=Path,
        metavar="FILE",
        help="EPW, TMY3, .mos, Open-Meteo, plain CSV or the authors' façade CSV (default: Greensboro, NC)",
    )
    parser.add_argument(
        "--start", metavar="DATE", help="the first day; a typical year ignores its year (default: 19 July)"
    )
    flags.add_prices(parser)
    flags.add_timezone(parser)
    flags.add_site(parser)
    parser.add_argument(
        "--elements", type=int, metavar="N", help="default: 576, converged; the paper: 24, 48, 96"
    )
    parser.add_argument(
        "--compare", action="store_true", help="also solve scenario 3 by a genetic algorithm and by DP"
    )


def run(options: argparse.Namespace) -> Report:
    # Imported here so that --help is quick.
    from ocp.studies.days import FarFromSunError
    from ocp.studies.district import rivals, study
    from ocp.studies.district.weather import choose_weather
    from ocp.studies.prices import read_price_files
    from ocp.studies.report import naming_flags, prepare_folder

    if options.zone and not options.prices:
        raise DataError("--zone picks a column of the price files, so it needs --prices.")
    with naming_flags("timezone", "zone"):
        try:
            weather = choose_weather(options.weather, options.start, options.timezone, options.site)
        except FarFromSunError:
            if options.weather or not options.prices:
                raise
            # The zone is that of a distant market, so the built-in weather keeps its own clock.
            weather = choose_weather(None, options.start)
        prices = options.prices and read_price_files(
            options.prices, weather.days, options.zone, options.timezone
        )
    prepare_folder(options.out)
    report = study.run(weather, options.elements, prices)
    if options.compare:
        rivals.add_comparison(report, weather, prices or None)
    return report
