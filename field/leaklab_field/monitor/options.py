"""Find the leaks in weeks to years of readings: when, where, and how large."""

import argparse
from pathlib import Path

import leaklab
from leaklab_field.options import add_common_arguments, add_series_arguments, given, series_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    about = "files or folders with at least 14 days of pressures, flows, tank levels and heads"
    parser.add_argument("record", nargs="+", type=Path, metavar="RECORD", help=about)
    add_series_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options = given(arguments, "encoding", "crs") | series_options(arguments)
    found = leaklab.monitor(arguments.network, arguments.record, **options)
    found.save(arguments.out)
    print(found, f"Results are in {arguments.out}", sep="\n")
