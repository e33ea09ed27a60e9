"""The `ocp` command."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ocp.errors import DataError, Error


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit code: 0, 1 after an error, or 130 after Ctrl-C."""
    options = _parser().parse_args(arguments)
    try:
        options.command(options)
    except KeyboardInterrupt:
        print("ocp: interrupted; nothing was written.", file=sys.stderr)
        return 130
    except Error as error:
        print(f"ocp: {error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a flag added later must not break a script that shortened another.
    parser = argparse.ArgumentParser(
        "ocp", description="Optimal control of buildings and grids.", allow_abbrev=False
    )
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    study = commands.add_parser("study", help="reproduce a published study", allow_abbrev=False)
    studies = study.add_subparsers(title="studies", required=True, metavar="NAME")
    district = studies.add_parser(
        "district", help="three offices with PV and batteries on a feeder", allow_abbrev=False
    )
    district.set_defaults(command=_district)
    district.add_argument(
        "--weather",
        type=Path,
        metavar="FILE",
        help="EPW, TMY3, .mos, Open-Meteo, plain CSV or the authors' façade CSV (default: Greensboro, NC)",
    )
    district.add_argument(
        "--start", metavar="DATE", help="the first day; a typical year ignores its year (default: 19 July)"
    )
    district.add_argument(
        "--prices", type=Path, nargs="+", metavar="FILE", help="OMIE, ENTSO-E, SMARD or plain CSV"
    )
    district.add_argument("--zone", metavar="NAME", help="the bidding zone, if the price files hold several")
    district.add_argument(
        "--timezone", metavar="NAME", help="the district's clock, and that of files that name none"
    )
    district.add_argument(
        "--site", type=float, nargs=2, metavar=("LAT", "LON"), help="if the weather file does not say"
    )
    district.add_argument(
        "--elements", type=int, metavar="N", help="default: 576, converged; the paper: 24, 48, 96"
    )
    district.add_argument(
        "--out",
        type=Path,
        default=Path("results/district"),
        metavar="DIR",
        help="for plots and CSV files (default: %(default)s)",
    )
    district.add_argument("--json", action="store_true", help="print only the figures, as JSON")
    fmu = commands.add_parser(
        "fmu", help="list an FMU's variables, and say how it can be optimised", allow_abbrev=False
    )
    fmu.add_argument("file", type=Path, metavar="FILE", help="its native code is run")
    fmu.add_argument("--all", action="store_true", help="list internal variables too")
    fmu.set_defaults(command=_fmu)
    return parser


def _fmu(options: argparse.Namespace) -> None:
    from ocp.fmu.summary import HEADERS, summarise
    from ocp.studies.report import show, table

    summary = summarise(options.file, options.all)
    show([summary.title, table("Variables", HEADERS, summary.rows), *summary.verdict])
    if summary.error:
        raise summary.error


def _district(options: argparse.Namespace) -> None:
    # Imported here so that --help is quick.
    from ocp.studies.district.prices import read_price_files
    from ocp.studies.district.study import run
    from ocp.studies.district.weather import choose_weather
    from ocp.studies.report import prepare_folder

    if options.zone and not options.prices:
        raise DataError("--zone picks a column of the price files, so it needs --prices.")
    try:
        weather = choose_weather(options.weather, options.start, options.timezone, options.site)
        prices = options.prices and read_price_files(options.prices, weather, options.zone, options.timezone)
    except DataError as error:
        # The readers name their own arguments, and these two have flags.
        raise DataError(re.sub(r"\b(timezone|zone)=", r"--\1 ", str(error))) from None
    prepare_folder(options.out)
    report = run(weather, options.elements, prices)
    if options.json:
        print(report.to_json())
    else:
        report.show()
    print(f"Wrote {len(report.write(options.out))} files to {options.out}", file=sys.stderr)
