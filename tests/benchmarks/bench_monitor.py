"""`leaklab monitor` from start to exit, on simulated records at 5 minutes."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import duration, report, report_limit, report_run, run_leaklab

from leaklab.datasets import load_network
from leaklab.network.epanet import package_folder
from leaklab_field.benchmark.records import Scenario, record_table, simulate_record

YEAR = 364


def timed(name: str, scenario: Scenario, lengths: list[int]) -> list[tuple[float, float]]:
    """Seconds and GB for the first days of one record, filled in to a row every 5 minutes."""
    table = record_table(simulate_record(scenario, np.random.default_rng(0))[0])
    table = table.resample("5min").interpolate(limit=11)
    with tempfile.TemporaryDirectory() as folder:
        (network := Path(folder, f"{name}.inp")).write_text(scenario.network.text, "utf-8")
        record, runs = Path(folder, "record.csv"), []
        for days in lengths:
            kept = table.index < table.index[0] + pd.Timedelta(days=days)
            table[kept].to_csv(record, float_format="%.3f")
            runs.append(run_leaklab("monitor", network, record, "--out", Path(folder, "out")))
    return runs


def main() -> None:
    ltown = Scenario(load_network("ltown"), 33, 20, (0.0015, 0.008), YEAR)
    (half, _), whole = timed("ltown", ltown, [YEAR // 2, YEAR])
    report_run("`monitor`, L-Town, 33 sensors, a year at 5 minutes", whole, (120, 2))
    report("The same, half a year", duration(half))
    path = package_folder("wntr") / "library" / "networks" / "Net6.inp"
    # A whole year would take a third of an hour to simulate and follow.
    first, last = 14, 84
    net6 = Scenario(load_network(path), 40, 3, (0.01, 0.04), last, step=3600)
    (start, _), (end, memory) = timed("Net6", net6, [first, last])
    report(f"`monitor`, Net6, 40 sensors, {last} days", f"{duration(end)}, {memory:.1f} GB")
    year = start + (end - start) * (YEAR - first) / (last - first)
    report_limit("A year at that rate", year, "s", 600)
