"""The evidence in docs/monitor.md from records that others made. They are not in this repository.

python tests/benchmarks/evidence_monitor.py FOLDER [year] [battledim] [demand]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import leaklab
from leaklab.datasets import load_network
from leaklab.network.reader import parse_network
from leaklab.network.sections import join_sections
from leaklab.studies.monitoring.scoring import score

DAY = pd.Timedelta(days=1)


def truth(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The leaks that flow in the record, and their flows in m³/s."""
    flows = pd.read_csv(folder / "leak_flows_lps.csv.gz", index_col=0, parse_dates=True) / 1000
    leaks = pd.read_csv(folder / "leaks.csv", parse_dates=["start", "peak", "repaired"])
    leaks = leaks.set_index("pipe").loc[flows.columns].rename_axis("pipe").reset_index()
    return leaks.assign(end=leaks.repaired.fillna(flows.index[-1])), flows


def year(folder: Path) -> None:
    network, (leaks, flows) = load_network("ltown"), truth(folder)
    found = leaklab.monitor(network, [folder / "pressures.csv.gz", folder / "flows.csv.gz"])
    print(found)
    final = pd.concat([found.leaks, found.withdrawn], ignore_index=True)
    first = final.assign(pipe=[*found.leaks.first_pipe, *found.withdrawn["pipe"]])
    for label, reports in (
        ("The leaks as listed", found.leaks),
        ("With the withdrawn alarms", final),
        ("And as placed at the alarm", first),
    ):
        result = score(network, reports, leaks, flows)
        counts = result.reports.outcome.value_counts().to_dict()
        print(f"{label}: {result.euros / result.perfect:.1%}, {counts} of {len(leaks)} leaks")


def battledim(folder: Path) -> None:
    leaks, flows = truth(folder)
    files = [folder / "flows_2019.csv.gz", folder / "levels_2019.csv.gz"]
    found = leaklab.monitor(load_network("ltown"), files, flow_unit="m3/h")
    print(found)
    for leak in leaks[leaks.start == leaks.peak].itertuples():
        size = 1000 * flows[leak.pipe][leak.start + DAY : leak.start + 2 * DAY].mean()
        delays = (found.leaks.reported - leak.start) / DAY
        own = found.leaks[(delays > 0) & (abs(found.leaks.start - leak.start) < 2 * DAY)]
        said = [f"{own.flow_lps[n]:.1f} L/s after {delays[n]:.1f} days" for n in own.index]
        print(f"{leak.pipe}, {leak.start:%d %b}, {size:.1f} L/s: {'; '.join(said) or 'missed'}")


def demand(folder: Path) -> None:
    """No model of these districts is public, so each is one junction behind its meter."""
    inflows = pd.read_csv(folder / "bwdf_inflows.csv", index_col=0, parse_dates=True)
    for column, inflow in inflows.items():
        inflow = inflow[~inflow.index.duplicated()].dropna()
        first = inflow[: inflow.index[0] + 14 * DAY]
        sections = {
            "JUNCTIONS": [["J", 0, 1, "day"]],
            "RESERVOIRS": [["R", 50]],
            "PIPES": [["Inlet", "R", "J", 1000, 500, 120]],
            "PATTERNS": [["day", each] for each in first.groupby(first.index.hour).mean()],
            "OPTIONS": [["Units", "LPS"]],
        }
        network = parse_network(join_sections(sections), "district")
        found = leaklab.monitor(network, inflow.to_frame("Inlet (L/s)"))
        years = (inflow.index[-1] - inflow.index[0]) / DAY / 365
        alarms = len(found.leaks) + len(found.withdrawn)
        sizes = np.round(found.flows.max().to_numpy(), 1)
        print(
            f"{column}, mean {inflow.mean():.0f}: {alarms / years:.1f} alarms a year; {sizes} L/s"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for part in (year, battledim, demand):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1], part.__name__))
