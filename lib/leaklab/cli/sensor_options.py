"""The arguments that `place` and `locate` share."""

import argparse
from typing import Any

ERRORS = ("noise", "demand_error")


def add_error_arguments(parser: argparse.ArgumentParser) -> None:
    """`--noise` and `--demand-error`."""
    parser.add_argument(
        "--noise",
        type=float,
        metavar="M",
        help="a logger's noise, as a standard deviation in m (default: 0.02)",
    )
    parser.add_argument(
        "--demand-error",
        type=float,
        metavar="FRACTION",
        help="how much a junction's demand differs from day to day (default: 0.1)",
    )


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those options that were given, as keyword arguments; the library holds the defaults."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
