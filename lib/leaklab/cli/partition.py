"""Divide a network into metered districts, and choose the meters and valves between them."""

import argparse
from typing import TYPE_CHECKING

from leaklab.cli.options import add_common_arguments, open_network

if TYPE_CHECKING:
    from leaklab.districts import Partition

_MOST_NAMED = 5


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
    parser.add_argument(
        "--connections",
        type=int,
        metavar="N",
        help="the network's customer connections (default: one per 0.035 L/s of peak demand)",
    )
    parser.add_argument(
        "--objective",
        choices=("power", "velocity"),
        default="power",
        help="what to lose least of, among layouts with equally few meters (default: power)",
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
    from leaklab.districts import partition
    from leaklab.report import new_figure
    from leaklab.report.district_maps import plot_districts, plot_pressures
    from leaklab.report.results import write_results

    network = open_network(arguments)
    design = partition(
        network,
        arguments.min_pressure,
        arguments.districts,
        connections=arguments.connections,
        objective=arguments.objective,
        tolerance=arguments.tolerance,
        effort=arguments.effort,
        seed=arguments.seed,
    )
    pressures = design.pressure_table
    district_map, axes = new_figure(size=(9, 8))
    plot_districts(design.network, design.districts, design.meters, design.valves, axes)
    histogram, axes = new_figure()
    plot_pressures(pressures.before_m, pressures.after_m, arguments.min_pressure, axes)
    result = {
        "districts": design.districts,
        "meters": design.meters,
        "valves": design.valves,
        "min_pressure": round(design.min_pressure, 3),
        "min_pressure_overall": float(pressures.after_m.min()),
        "required_pressure": arguments.min_pressure,
        "already_low": design.already_low,
        "fewest_meters": design.fewest_meters,
        "modularity": round(design.modularity, 4),
        "notes": design.notes,
    }
    files = {
        "partitioned.inp": design.inp,
        "districts.csv": design.district_table,
        "boundary.csv": design.boundary_table,
        "pressures.csv": pressures,
        "tanks.csv": design.tank_table,
        "map.png": district_map,
        "pressures.png": histogram,
    }
    write_results(arguments.out, result, files, inputs=[arguments.network])
    print(*_summary(design, arguments), sep="\n")


def _summary(design: "Partition", arguments: argparse.Namespace) -> list[str]:
    pressures = design.pressure_table
    served = pressures[~pressures.already_low]
    lines = [
        f"Districts: {len(design.district_table)}. Meters: {len(design.meters)} (no layout has "
        f"fewer than {design.fewest_meters}). Closed valves: {len(design.valves)}.",
        f"Lowest pressure: {design.min_pressure:.2f} m at node {served.after_m.idxmin()}; "
        f"before: {served.before_m.min():.2f} m.",
    ]
    if design.already_low:
        lowest = pressures[pressures.already_low].after_m.sort_values(kind="stable")
        named = ", ".join(
            f"{node} ({pressure:.2f} m)".replace("(nan m)", "(cut off)")
            for node, pressure in lowest.head(_MOST_NAMED).items()
        )
        rest = f" and {len(lowest) - _MOST_NAMED} more" if len(lowest) > _MOST_NAMED else ""
        lines.append(
            f"Already below {arguments.min_pressure:g} m, left out above and held to within "
            f"{arguments.tolerance:g} m of today: {named}{rest}."
        )
    return [*lines, *design.notes, f"Results are in {arguments.out}."]
