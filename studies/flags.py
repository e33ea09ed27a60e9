"""Flags that several studies take."""

import argparse
from pathlib import Path


def add_prices(parser: argparse.ArgumentParser, what: str = "prices") -> None:
    parser.add_argument(
        "--prices", type=Path, nargs="+", metavar="FILE", help=f"{what}: OMIE, ENTSO-E, SMARD or plain CSV"
    )
    parser.add_argument("--zone", metavar="NAME", help="the bidding zone, if the price files hold several")


def add_timezone(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timezone", metavar="NAME", help="the local clock, and that of files that name none"
    )


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--site", type=float, nargs=2, metavar=("LAT", "LON"), help="if the weather file does not say"
    )


def add_stamped(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stamped",
        choices=("start", "end", "register"),
        help="a meter row's time is its interval's start or end, or that of a running total",
    )
