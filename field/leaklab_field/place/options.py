"""Choose the junctions where pressure sensors will locate leaks best."""

import argparse

import leaklab
from leaklab_field.options import ERRORS, add_common_arguments, add_error_arguments, given

_LISTS = {
    "installed": "nodes that have a sensor already",
    "allowed": "the only junctions where a new sensor may go",
    "forbidden": "junctions where none may go",
    "meters": "links that have a flow meter already",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument(
        "--sensors", type=int, required=True, metavar="N", help="how many, with those installed"
    )
    for name, meaning in _LISTS.items():
        parser.add_argument(
            f"--{name}",
            action="append",
            metavar="IDS",
            help=f"{meaning}: ids with commas between, or @FILE with one id a line",
        )
    parser.add_argument(
        "--criterion",
        choices=("distance", "casillas", "soldevila"),
        help="the expected distance to the leak (default), or one of the papers' criteria",
    )
    parser.add_argument(
        "--leak-lps",
        type=float,
        metavar="FLOW",
        help="the leak to plan for, in L/s (default: one that a few sensors can see)",
    )
    add_error_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options = given(arguments, "criterion", "leak_lps", "seed", "encoding", "crs", *_LISTS, *ERRORS)
    plan = leaklab.place(arguments.network, arguments.sensors, **options)
    plan.save(arguments.out)
    print(plan, f"Results are in {arguments.out}", sep="\n")
