"""Simulate the pressure waves of a test, with any leaks, blockages and deteriorated reaches."""

import argparse
import dataclasses
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from leaklab.cli.options import add_common_arguments, open_network, show_notes
from leaklab.errors import InputError

if TYPE_CHECKING:
    from leaklab.transient import Simulation

_MOST_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument(
        "test", type=Path, metavar="TEST.yaml", help="the excitation, sensors and faults"
    )


def run(arguments: argparse.Namespace) -> None:
    from leaklab.report.results import write_results
    from leaklab.report.traces import plot_heads
    from leaklab.transient import VapourWarning, read_test, simulate

    network = open_network(arguments)
    test = read_test(arguments.test, encoding=arguments.encoding)
    if "time" in test.sensors:
        raise InputError(
            f"{arguments.test}: the sensor 'time' would share its name with the time column of "
            "heads.csv. Rename the node."
        )
    with warnings.catch_warnings(action="ignore", category=VapourWarning):
        simulation = simulate(network, test)
    heads, vapour = simulation.heads, simulation.vapour
    result = _result(simulation)
    files: dict[str, Any] = {
        "heads.csv": heads,
        "pipes.csv": simulation.pipes,
        "heads.png": plot_heads(heads, vapour.time if vapour else None),
    }
    write_results(arguments.out, result, files, inputs=[arguments.network, arguments.test])
    print(_summary(result))
    print(f"The results are in {arguments.out}.")
    if simulation.cut_off:
        count, first = len(simulation.cut_off), simulation.cut_off[0]
        show_notes(f"closed links cut off {count} node(s), such as {first}; they are left out.")
    show_notes(*(f"{arguments.test}: {note}" for note in simulation.notes))
    if vapour:
        print(f"leaklab: warning: {vapour}", file=sys.stderr)


def _result(simulation: "Simulation") -> dict[str, Any]:
    heads, pipes, vapour = simulation.heads, simulation.pipes, simulation.vapour
    adjustments = pipes["adjustment"].dropna()
    worst = adjustments.abs().idxmax() if adjustments.any() else None
    return {
        "time_step": simulation.time_step,
        "steps": len(heads) - 1,
        "reaches": int(pipes["reaches"].sum()),
        "lumped_pipes": len(pipes) - len(adjustments),
        "wave_speed_adjustment": {
            "mean": simulation.mean_adjustment,
            "largest": 0.0 if worst is None else float(adjustments[worst]),
            "pipe": worst,
        },
        "vapour": dataclasses.asdict(vapour) if vapour else None,
        "cut_off": list(simulation.cut_off),
        "notes": list(simulation.notes),
        "sensors": {
            sensor: {"steady": trace.iloc[0], "lowest": trace.min(), "highest": trace.max()}
            for sensor, trace in heads.round(6).items()
        },
    }


def _summary(result: dict[str, Any]) -> str:
    adjustment = result["wave_speed_adjustment"]
    lines = [
        f"{result['steps']:,} steps of {result['time_step']:g} s on {result['reaches']:,} reaches."
    ]
    if adjustment["largest"]:
        lines.append(
            f"To fit the grid, wave speeds were adjusted by {adjustment['mean']:.2%} on average, "
            f"and most, by {adjustment['largest']:+.1%}, in pipe {adjustment['pipe']}."
        )
    else:
        lines.append("The wave speeds fit the grid as they are.")
    if result["lumped_pipes"]:
        lines.append(f"Pipes too short or too narrow to carry a wave: {result['lumped_pipes']}.")
    for sensor, heads in list(result["sensors"].items())[:_MOST_LISTED]:
        lines.append(
            f"Head at {sensor}: {heads['steady']:.2f} m at rest, "
            f"then between {heads['lowest']:.2f} and {heads['highest']:.2f} m."
        )
    return "\n".join(lines)
