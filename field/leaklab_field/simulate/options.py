"""Simulate the pressure waves of a test, with any leaks, blockages and deteriorated reaches."""

import argparse
import sys
import warnings
from pathlib import Path

import leaklab
from leaklab_field.options import add_common_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument(
        "test", type=Path, metavar="TEST.yaml", help="the excitation, sensors and faults"
    )


def run(arguments: argparse.Namespace) -> None:
    from leaklab_field.simulate.result import VapourWarning

    with warnings.catch_warnings(action="ignore", category=VapourWarning):
        simulation = leaklab.simulate(
            arguments.network, arguments.test, encoding=arguments.encoding, crs=arguments.crs
        )
    simulation.save(arguments.out)
    print(simulation, f"The results are in {arguments.out}.", sep="\n")
    if simulation.vapour:
        print(f"leaklab: warning: {simulation.vapour}", file=sys.stderr)
