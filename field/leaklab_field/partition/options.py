"""Divide a network into metered districts, and choose the meters and valves between them."""

import argparse
from typing import Any

import leaklab
from leaklab_field.options import add_common_arguments, given

_IDS = "ids with commas between, or @FILE with one id a line"
_LIST = {"action": "append", "metavar": "IDS"}


def _count_or_file(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


_WISHES: dict[str, dict[str, Any]] = {
    "fire_flow": {
        "type": float,
        "metavar": "LPS",
        "help": "every junction that gives this flow today, in L/s, still does",
    },
    "fire_pressure": {
        "type": float,
        "metavar": "M",
        "help": "what the junctions keep in a fire, or while a feed has failed (default: 14)",
    },
    "hydrants": {
        **_LIST,
        "help": f"the only junctions whose fire flow counts: {_IDS}, and perhaps its own flow",
    },
    "feeds": {
        "type": int,
        "metavar": "N",
        "help": "2: no district depends on one pipe, unless it does today (default: 1)",
    },
    "trunk_diameter": {
        "type": float,
        "metavar": "MM",
        "help": "pipes this wide are trunk mains, which stay open and belong to no district",
    },
    "trunk": {**_LIST, "help": f"trunk mains: {_IDS}"},
    "most_depth": {
        "type": int,
        "metavar": "N",
        "help": "the most districts that water passes on its way to one, with that one counted",
    },
    "keep_open": {**_LIST, "help": f"pipes that must stay open: {_IDS}"},
    "closable": {**_LIST, "help": f"the only pipes that have a valve: {_IDS}"},
    "metered": {**_LIST, "help": f"links that have a meter already: {_IDS}"},
    "balance": {
        "choices": ("demand", "connections"),
        "help": "what the districts should have equally much of (default: demand)",
    },
    "connections": {
        "type": _count_or_file,
        "metavar": "N",
        "help": "the network's customer connections, or @FILE with the columns node and "
        "connections (default: one per 0.035 L/s of peak demand)",
    },
    "costs": {
        "metavar": "FILE",
        "help": "a table with the columns diameter, meter and valve (default: an illustrative one)",
    },
    "design": {
        "type": int,
        "metavar": "N",
        "help": "which row of designs.csv to hand over (default: the recommended one)",
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument(
        "--min-pressure",
        type=float,
        required=True,
        metavar="M",
        help="the pressure that every junction must keep, in metres whatever the file's units",
    )
    parser.add_argument(
        "--districts",
        type=int,
        metavar="N",
        help="how many districts (default: as many as give each 500 to 5,000 connections)",
    )
    for name, settings in _WISHES.items():
        parser.add_argument("--" + name.replace("_", "-"), **settings)
    parser.add_argument(
        "--objective",
        choices=("power", "velocity"),
        default="power",
        help="what to lose least of, among layouts that cost about the same (default: power)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.05,
        metavar="M",
        help="the metres that a junction already below the minimum may lose (default: 0.05)",
    )
    parser.add_argument(
        "--effort", type=float, default=1.0, metavar="X", help="scales the search (default: 1)"
    )


def run(arguments: argparse.Namespace) -> None:
    design = leaklab.partition(
        arguments.network,
        arguments.min_pressure,
        arguments.districts,
        objective=arguments.objective,
        tolerance=arguments.tolerance,
        effort=arguments.effort,
        seed=arguments.seed,
        encoding=arguments.encoding,
        crs=arguments.crs,
        **given(arguments, *_WISHES),
    )
    design.save(arguments.out)
    print(design, f"Results are in {arguments.out}.", sep="\n")
