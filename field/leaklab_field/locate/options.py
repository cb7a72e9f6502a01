"""Tell from pressure readings whether there is a leak, and where to search for it."""

import argparse
from pathlib import Path

import leaklab
from leaklab_field.options import (
    ERRORS,
    add_common_arguments,
    add_error_arguments,
    add_series_arguments,
    given,
    series_options,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument(
        "readings",
        nargs="+",
        type=Path,
        metavar="READINGS.csv",
        help="a time column, then a column of pressures for each node id, and any flows;"
        " or several files, or a folder",
    )
    parser.add_argument(
        "--baseline",
        nargs="+",
        action="extend",
        type=Path,
        metavar="BEFORE.csv",
        help="readings from before the leak, which cancel most of the model's error",
    )
    parser.add_argument(
        "--since",
        metavar="TIME",
        help="in place of --baseline: when the leak began, such as 2025-03-14T06:30;"
        " both windows are cut from the readings",
    )
    add_error_arguments(parser)
    add_series_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options = given(arguments, "baseline", "since", "encoding", "crs", *ERRORS)
    options |= series_options(arguments)
    found = leaklab.locate(arguments.network, arguments.readings, **options)
    found.save(arguments.out)
    print(found, f"Results are in {arguments.out}", sep="\n")


def bind_baseline(words: list[str]) -> list[str]:
    """Keep `--baseline` from taking the other files, on a line that has only one of each.

    >>> bind_baseline(["net.inp", "--baseline", "before.csv", "during.csv"])
    ['net.inp', '--baseline=before.csv', 'during.csv']
    """
    files, is_value = 0, False
    for word in words:
        is_option = word.startswith("--") and not is_value
        if not (is_option or is_value):
            files += 1
        is_value = is_option and word != "--" and "=" not in word  # each option takes a value
    bound = list(words)
    while files == 2 and "--baseline" in bound[:-1]:
        at = bound.index("--baseline")
        if bound[at + 1].startswith("-"):
            break  # the parser will say that the file is missing
        bound[at : at + 2] = [f"--baseline={bound[at + 1]}"]
    return bound
