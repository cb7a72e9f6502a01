"""The command-line options that several jobs share."""

import argparse
from pathlib import Path
from typing import Any

_SERIES_OPTIONS: dict[str, dict[str, Any]] = {
    "time_column": {
        "action": "append",
        "metavar": "HEADING",
        "help": "the column of times; repeat it for a date and a time of day",
    },
    "id_column": {
        "action": "append",
        "metavar": "HEADING",
        "help": "the column that names each row's sensor",
    },
    "value_column": {
        "action": "append",
        "metavar": "HEADING",
        "help": "a column of readings; may be repeated, and other numbers and flags are ignored",
    },
    "flag_column": {
        "action": "append",
        "metavar": "HEADING",
        "help": "a column of quality flags; may be repeated",
    },
    "tags": {
        "type": Path,
        "metavar": "TAGS.csv",
        "help": "a table with the columns tag and id, where sensors are not named by their ids",
    },
    "unit": {"help": "such as m, ft, psi, bar or kPa, where a file states none (default: m)"},
    "flow_unit": {"help": "such as L/s, m3/h or gpm, where a file states none"},
    "time_unit": {
        "choices": ("ms", "s", "min", "h", "d"),
        "help": "of times that are bare numbers (default: s, unless they look like hours)",
    },
    "decimal": {"choices": ("point", "comma"), "help": "the decimal mark"},
    "date_order": {"choices": ("dmy", "mdy", "ymd"), "help": "for dates such as 01/02/2024"},
    "timezone": {
        "metavar": "ZONE",
        "help": "of the logger's clock, such as Europe/Madrid; UTC if it ignores summer time",
    },
    "repeats": {
        "choices": ("mean", "first", "last"),
        "help": "what to keep where one time has different values",
    },
    "missing": {
        "action": "append",
        "default": [],
        "metavar": "MARK",
        "help": "a value or a quality flag that marks a gap; may be repeated",
    },
    "sheet": {"metavar": "NAME", "help": "the sheet of an .xlsx workbook"},
}
ERRORS = ("noise", "demand_error")


def add_common_arguments(parser: argparse.ArgumentParser) -> None:
    """The network file, `--out`, `--seed`, `--encoding` and `--crs`."""
    parser.add_argument("network", type=Path, metavar="NET.inp", help="an EPANET input file")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument("--seed", type=_seed, default=0, help="for all that is random (default: 0)")
    parser.add_argument(
        "--encoding",
        metavar="NAME",
        help="the code page of files that are not Unicode, such as cp1252, cp1251 or gbk",
    )
    parser.add_argument(
        "--crs",
        metavar="EPSG:CODE",
        help="the system of the network's coordinates; adds longitude and latitude to the results",
    )


def add_series_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `read_series`."""
    group = parser.add_argument_group("where readings or a trace leave something in doubt")
    for name, settings in _SERIES_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)


def add_scheduler_argument(parser: argparse.ArgumentParser) -> None:
    """`--scheduler`, for `parallel.use_scheduler`."""
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="send the independent runs to a Dask cluster, such as tcp://HOST:8786",
    )


def series_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_series` that `add_series_arguments` asked for."""
    return {name: getattr(arguments, name) for name in _SERIES_OPTIONS}


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 0, not {text!r}")
    return int(text)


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
