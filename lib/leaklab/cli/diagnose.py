"""Find leaks, blockages and deteriorated reaches from a recorded transient."""

import argparse
from pathlib import Path

from leaklab.cli.options import (
    add_common_arguments,
    add_series_arguments,
    open_network,
    open_series,
    show_notes,
)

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
        type=Path,
        metavar="TRACE.csv",
        help="a time column, then a column of heads for each of the test's sensors",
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
    from leaklab.report.diagnoses import plot_diagnosis
    from leaklab.report.results import write_results
    from leaklab.transient import read_test
    from leaklab.transient.diagnosis import Uncertainty, diagnose

    network = open_network(arguments)
    given = {name: getattr(arguments, name) for name in _UNCERTAINTIES}
    found = diagnose(
        network,
        read_test(arguments.test, encoding=arguments.encoding),
        open_series(arguments, arguments.trace, network).values,
        noise=arguments.noise,
        uncertainty=Uncertainty(**{key: v for key, v in given.items() if v is not None}),
        most_faults=arguments.most_faults,
        name=str(arguments.trace),
    )

    calibration = found.calibration.round(5)
    common = ["wave_speed", "friction", "unsteady_friction", "demand"]
    common += ["valve_flow", "valve_time", "delay"]
    fitted: dict[str, object] = {name: round(found.fitted(name), 5) for name in common}
    for name in ("offset", "clock"):
        rows = calibration[calibration.parameter == name]
        fitted[name] = dict(zip(rows.place, rows.value, strict=True))
    result = {
        "faults": [finding.entry() for finding in found.findings],
        "explained": found.explained,
        "suspects": [finding.entry() for finding in found.suspects],
        "residual_over_noise": round(found.excess, 2),
        "noise": {sensor: round(level, 5) for sensor, level in found.noise.items()},
        "calibration": fitted,
        "notes": list(found.notes),
    }
    outputs = {
        "faults.csv": found.table,
        "calibration.csv": calibration,
        "fit.csv": found.heads.round(6),
        "evidence.csv": found.evidence.round(3),
        "diagnosis.png": plot_diagnosis(network, found),
    }
    inputs = [arguments.network, arguments.test, arguments.trace]
    write_results(arguments.out, result, outputs, inputs=inputs)

    show_notes(*found.notes)
    print(found)
    print(f"Results are in {arguments.out}")
