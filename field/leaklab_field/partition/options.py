"""Divide a network into metered districts, and choose the meters and valves between them."""

import argparse
from typing import Any

import leaklab
from leaklab_field.options import add_common_arguments, given

_IDS = "ids with commas between, or @FILE with one id a line"


def _option(kind: Any, metavar: str, text: str) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text}


def _ids(text: str) -> dict[str, Any]:
    return {"action": "append", "metavar": "IDS", "help": text}


def _count_or_file(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


_OPTIONS: dict[str, dict[str, Any]] = {
    "min_pressure": {
        "type": float,
        "required": True,
        "metavar": "M",
        "help": "the pressure that every junction must keep, in metres whatever the file's units",
    },
    "districts": _option(
        int, "N", "how many districts (default: as many as give each 500 to 5,000 connections)"
    ),
    "fire_flow": _option(
        float, "LPS", "every junction that gives this flow today, in L/s, still does"
    ),
    "fire_pressure": _option(
        float, "M", "what the junctions keep in a fire, or while a feed has failed (default: 14)"
    ),
    "hydrants": _ids(
        f"the only junctions whose fire flow counts: {_IDS}, and perhaps its own flow"
    ),
    "feeds": _option(
        int, "N", "2: no district depends on one pipe, unless it does today (default: 1)"
    ),
    "trunk_diameter": _option(
        float, "MM", "pipes this wide are trunk mains, which stay open and belong to no district"
    ),
    "trunk": _ids(f"trunk mains: {_IDS}"),
    "most_depth": _option(
        int, "N", "the most districts that water passes on its way to one, with that one counted"
    ),
    "keep_open": _ids(f"pipes that must stay open: {_IDS}"),
    "closable": _ids(f"the only pipes that have a valve: {_IDS}"),
    "metered": _ids(f"links that have a meter already: {_IDS}"),
    "balance": {
        "choices": ("demand", "connections"),
        "help": "what the districts should have equally much of (default: demand)",
    },
    "connections": _option(
        _count_or_file,
        "N",
        "the network's customer connections, or @FILE with the columns node and "
        "connections (default: one per 0.035 L/s of peak demand)",
    ),
    "costs": {
        "metavar": "FILE",
        "help": "a table with the columns diameter, meter and valve (default: an illustrative one)",
    },
    "design": _option(
        int, "N", "which row of designs.csv to hand over (default: the recommended one)"
    ),
    "objective": {
        "choices": ("power", "velocity"),
        "help": "what to lose least of, among layouts that cost about the same (default: power)",
    },
    "tolerance": _option(
        float, "M", "the metres that a junction already below the minimum may lose (default: 0.05)"
    ),
    "effort": _option(float, "X", "scales the search (default: 1)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    for name, settings in _OPTIONS.items():
        parser.add_argument("--" + name.replace("_", "-"), **settings)


def run(arguments: argparse.Namespace) -> None:
    options = given(arguments, *_OPTIONS, "seed", "encoding", "crs")
    design = leaklab.partition(arguments.network, **options)
    design.save(arguments.out)
    print(design, f"Results are in {arguments.out}.", sep="\n")
