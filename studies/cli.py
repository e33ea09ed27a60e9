"""The `ocp` command."""

from __future__ import annotations

import argparse
import importlib
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ocp import Error

if TYPE_CHECKING:
    from ocp.studies.report import Report

STUDIES = ("district", "thermostat", "appliances", "water-heater", "household")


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
    for name in STUDIES:
        module = importlib.import_module(f"ocp.studies.{name.replace('-', '_')}.command")
        own = studies.add_parser(name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False)
        own.set_defaults(command=partial(_study, module.run))
        module.add_arguments(own)
        own.add_argument(
            "--out",
            type=Path,
            default=Path("results", name),
            metavar="DIR",
            help="for plots and CSV files (default: %(default)s)",
        )
        own.add_argument("--json", action="store_true", help="print only the figures, as JSON")
    fmu = commands.add_parser(
        "fmu", help="list an FMU's variables, and say how it can be optimised", allow_abbrev=False
    )
    fmu.add_argument("file", type=Path, metavar="FILE", help="its native code is run")
    fmu.add_argument("--all", action="store_true", help="list every variable, however many")
    fmu.set_defaults(command=_fmu)
    return parser


def _fmu(options: argparse.Namespace) -> None:
    from ocp.fmu import summarise
    from ocp.studies.report import show, table

    summary = summarise(options.file, options.all)
    show([summary.title, table("Variables", summary.HEADERS, summary.rows), *summary.verdict])
    if summary.error:
        raise summary.error


def _study(run: Callable[[argparse.Namespace], Report], options: argparse.Namespace) -> None:
    report = run(options)
    if options.json:
        print(report.to_json())
    else:
        report.show()
    print(f"Wrote {len(report.write(options.out))} files to {options.out}", file=sys.stderr)
