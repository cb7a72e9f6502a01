"""Tell from pressure readings whether there is a leak, and where to search for it."""

import argparse
from pathlib import Path

from leaklab.cli.options import (
    add_common_arguments,
    add_series_arguments,
    open_network,
    open_series,
    show_notes,
)
from leaklab.cli.sensor_options import ERRORS, add_error_arguments, given

_LEAST_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    parser.add_argument(
        "readings",
        type=Path,
        metavar="READINGS.csv",
        help="a time column, then a column of pressures for each node id",
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="BEFORE.csv",
        help="readings from before the leak, which cancel most of the model's error",
    )
    add_error_arguments(parser)
    add_series_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from leaklab.report.results import write_results
    from leaklab.report.sensor_maps import plot_leak_location
    from leaklab.sensors.location import locate_leak
    from leaklab.sensors.location.records import as_record

    network = open_network(arguments)
    paths = [path for path in (arguments.readings, arguments.baseline) if path]
    records = [as_record(open_series(arguments, p, network), network, str(p)) for p in paths]
    found = locate_leak(network, *records, **given(arguments, *ERRORS))

    candidates = found.candidates.round({"probability": 8, "flow_lps": 3})
    listed = candidates.head(max(len(found.search_area), _LEAST_LISTED))
    result = {
        "leak_detected": found.leak_detected,
        "explained": found.explained,
        "log10_odds": round(found.log10_odds, 2),
        "candidates": listed.to_dict("records"),
        "sensors": list(found.sensors),
        "baseline": arguments.baseline is not None,
        "notes": list(found.notes),
    }
    outputs = {"candidates.csv": candidates, "location.png": plot_leak_location(network, found)}
    write_results(arguments.out, result, outputs, inputs=[arguments.network, *paths])

    show_notes(*found.notes)
    if arguments.unit and not found.explained:
        show_notes(f"Check that every file is in {arguments.unit}: --unit applies to them all.")
    rounded = float(f"{10 ** min(found.log10_odds, 6):.2g}")
    odds = "over a million" if found.log10_odds > 6 else f"{rounded:,.8g}"
    if not found.explained:
        print("No reliable answer: something other than one leak may have changed. See the note.")
        if found.leak_detected:
            print(f"If it is a leak after all, it is likeliest at {listed.node.iloc[0]}.")
    elif found.leak_detected:
        print(f"Leak detected: the odds are {odds} to 1. The likeliest places:")
        for row in listed.head(5).itertuples():
            print(f"  {row.node:<12} {100 * row.probability:5.1f} %  {row.flow_lps:.3g} L/s")
        print(f"The 90 % search area has {len(found.search_area)} of {len(candidates)} junctions.")
    else:
        print(f"No leak detected: the odds of one are {odds} to 1, and an alarm needs 10 to 1.")
        print("A small leak, or one far from every sensor, can still go unseen.")
    print(f"Results are in {arguments.out}")
