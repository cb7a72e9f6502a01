"""Find leaks, blockages and deteriorated reaches from a recorded transient."""

import argparse
from pathlib import Path

import leaklab
from leaklab_field.options import add_common_arguments, add_series_arguments, series_options

_UNCERTAINTIES = {
    "wave_speed": "all wave speeds together (default: 0.03)",
    "pipe_wave_speed": "each pipe's wave speed (default: 0.01)",
    "pipe_diameter": "each pipe's diameter (default: 0.01)",
    "pipe_friction": "each pipe's head loss (default: 0.15)",
    "junction_demand": "each junction's demand (default: 0.1)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument("test", type=Path, metavar="TEST.yaml", help="the test that was made")
    parser.add_argument(
        "trace",
        nargs="+",
        type=Path,
        metavar="TRACE.csv",
        help="a time column, then a column of heads for each sensor; or several files",
    )
    parser.add_argument(
        "--noise", type=float, metavar="M", help="of one reading, in m (default: estimated)"
    )
    parser.add_argument(
        "--most-faults", type=int, default=6, metavar="N", help="to look for (default: 6)"
    )
    group = parser.add_argument_group("how far the model may be off, as standard deviations")
    for name, meaning in _UNCERTAINTIES.items():
        flag = f"--{name.replace('_', '-')}-error"
        group.add_argument(flag, dest=name, type=float, metavar="FRACTION", help=meaning)
    add_series_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    found = leaklab.diagnose(
        arguments.network,
        arguments.test,
        arguments.trace,
        **{name: getattr(arguments, name) for name in ("noise", "most_faults", "encoding", "crs")},
        **{f"{name}_error": getattr(arguments, name) for name in _UNCERTAINTIES},
        **series_options(arguments),
    )
    found.save(arguments.out)
    print(found, f"Results are in {arguments.out}", sep="\n")
