"""Write the made-up town in examples/, readings from around one leak, and a longer record."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.files import write_text
from leaklab.network import read_network
from leaklab.network.inp import join_sections
from leaklab_field.benchmark.campaigns import CampaignErrors, SimulatedCampaign
from leaklab_field.benchmark.records import Scenario, record_table, simulate_record

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
COLUMNS, ROWS, BLOCK = 12, 8, 150  # a grid of streets, BLOCK m apart
LEAK_NODE, LEAK_FLOW = "J57", 0.004
SENSORS = ["J72", "J50", "J32", "J64", "J94"]
PATTERN = (
    "0.45 0.35 0.3 0.3 0.4 0.7 1.2 1.6 1.5 1.3 1.15 1.1 "
    "1.15 1.1 1.0 1.0 1.1 1.3 1.5 1.45 1.25 1.1 0.9 0.6"
)


def draw_town(rng: Generator) -> str:
    """One reservoir, a main along the fourth street, and side streets with some links missing."""
    junctions, pipes = [], [["Feed", "Source", f"J{3 * COLUMNS + 1}", 400, 250, 130]]
    coordinates = [["Source", -300, 3 * BLOCK]]
    for row, column in np.ndindex(ROWS, COLUMNS):
        number = row * COLUMNS + column + 1
        x, y = BLOCK * np.array([column, row]) + rng.integers(-25, 26, 2)
        demand = round(rng.uniform(0.15, 0.6), 2)
        junctions.append([f"J{number}", round(10 + x / 200 + y / 150, 1), demand, "day"])
        coordinates.append([f"J{number}", x, y])
        neighbours = [(number - COLUMNS, 100)] if row else []
        if column and (row == 3 or rng.random() < 0.55):
            neighbours.append((number - 1, 200 if row == 3 and column < 7 else 100))
        for other, diameter in neighbours:
            pipes.append([f"P{len(pipes)}", f"J{other}", f"J{number}", BLOCK, diameter, 120])
    return join_sections(
        {
            "TITLE": [["A made-up town, written by tools/make_town_example.py"]],
            "JUNCTIONS": junctions,
            "RESERVOIRS": [["Source", 65]],
            "PIPES": pipes,
            "PATTERNS": [["day", PATTERN.split()[hour]] for hour in range(24)],
            "TIMES": [["Duration", "24:00"]],
            "OPTIONS": [["Units", "LPS"], ["Headloss", "H-W"]],
            "COORDINATES": coordinates,
        }
    )


def main() -> None:
    rng = np.random.default_rng(0)
    write_text(EXAMPLES / "town.inp", draw_town(rng))
    town = read_network(EXAMPLES / "town.inp")
    field = SimulatedCampaign(town, CampaignErrors(), step=900)
    days = field.record(town.node_index(LEAK_NODE), LEAK_FLOW, rng)
    for name, date, day in zip(("before", "during"), ("03-04", "03-11"), days, strict=True):
        times = pd.Timestamp(f"2025-{date}") + pd.to_timedelta(field.times, unit="s")
        table = pd.DataFrame(day, times.rename("time"), town.junction_ids)[SENSORS]
        table.to_csv(EXAMPLES / f"town_{name}.csv", float_format="%.2f", lineterminator="\n")
    series, truth = simulate_record(Scenario(town, 8, 3, (0.002, 0.005), days=84, step=3600), rng)
    record_table(series).to_csv(
        EXAMPLES / "town_record.csv", float_format="%.2f", lineterminator="\n"
    )
    print(truth.leaks, truth.faults, sep="\n")


if __name__ == "__main__":
    main()
