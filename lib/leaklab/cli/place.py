"""Choose the junctions where pressure sensors will locate leaks best."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from leaklab.cli.options import add_common_arguments, open_network
from leaklab.cli.sensor_options import add_error_arguments, given_errors
from leaklab.errors import InputError, require_positive

if TYPE_CHECKING:
    from leaklab.network import Network
    from leaklab.sensors.placement import SensorPlan

_LISTS = {
    "installed": "nodes that have a sensor already",
    "allowed": "the only junctions where a new sensor may go",
    "forbidden": "junctions where none may go",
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
        default="distance",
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
    import numpy as np

    from leaklab.report.results import write_results
    from leaklab.report.sensor_maps import plot_sensor_plan
    from leaklab.sensors.placement import place_sensors

    network = open_network(arguments)
    if arguments.leak_lps is not None:
        require_positive("--leak-lps", arguments.leak_lps)
    files: list[Path] = []
    installed, allowed, forbidden = (_ids(arguments, name, network, files) for name in _LISTS)
    plan = place_sensors(
        network,
        arguments.sensors,
        np.random.default_rng(arguments.seed),
        criterion=arguments.criterion,
        installed=installed,
        allowed=allowed if arguments.allowed else None,
        forbidden=forbidden,
        leak_flow=arguments.leak_lps and arguments.leak_lps / 1000,
        **given_errors(arguments),
    )
    blind_share = float(plan.junctions.blind.mean())
    result = {
        "sensors": list(plan.sensors),
        "installed": list(plan.curve.node[plan.curve.installed]),
        "criterion": arguments.criterion,
        "leak_flow_lps": round(1000 * plan.leak_flow, 6),
        "expected_distance": round(plan.expected_distance, 1),
        "blind_share": round(blind_share, 4),
    }
    digits = {"expected_distance_m": 1, "blind_share": 4, "signal_to_noise": 2}
    outputs = {
        "sensors.csv": plan.curve.round(digits),
        "junctions.csv": plan.junctions.round(digits),
        "sensors.png": plot_sensor_plan(network, plan),
    }
    write_results(arguments.out, result, outputs, inputs=[arguments.network, *files])
    print(f"Sensors: {', '.join(plan.sensors)}")
    print(
        f"A leak of {1000 * plan.leak_flow:g} L/s could at best be placed "
        f"{plan.expected_distance:.0f} m off on average, and would go unseen at "
        f"{100 * blind_share:.0f} % of the junctions."
    )
    if blind_share > 0.5:
        print(_blind_advice(plan))
    print(f"Results are in {arguments.out}")


def _blind_advice(plan: "SensorPlan") -> str:
    from leaklab.sensors.placement.problem import BLIND_SIGNAL

    signal = plan.junctions.signal_to_noise.median()
    if signal < BLIND_SIGNAL / 20:  # too far to scale in proportion
        return "Half of them would hide a leak 20 times as large. Raise --leak-lps or --sensors."
    flow = float(f"{1000 * plan.leak_flow * BLIND_SIGNAL / signal:.2g}")
    return (
        f"To show at half of them, a leak would need about {flow:g} L/s. "
        "For smaller ones, plan for more --sensors."
    )


def _ids(
    arguments: argparse.Namespace, name: str, network: "Network", files: list[Path]
) -> list[str]:
    """The ids that one option lists. The files that it names are added to `files`."""
    from leaklab._files.disk import decode_text, read_bytes

    known, ids = set(network.node_ids), []
    for given in getattr(arguments, name) or ():
        places = {f"--{name}": given}
        if given.startswith("@") and given not in known:
            files.append(path := Path(given[1:]))
            lines = decode_text(read_bytes(path), str(path), arguments.encoding).split("\n")
            places = {f"{path}, line {number}": line for number, line in enumerate(lines, start=1)}
        for place, text in places.items():
            # An id may itself hold a comma or a space.
            words = [text] if text.strip(' \t"') in known else re.split(r"[,;\t]", text)
            for word in filter(None, (word.strip().strip('"') for word in words)):
                try:
                    network.node_index(word)
                except InputError as error:
                    raise InputError(f"{place}: {error}") from None
                ids.append(word)
    return ids
