"""The evidence in docs/monitor.md.

python tests/benchmarks/evidence_monitor.py districts
python tests/benchmarks/evidence_monitor.py FOLDER [year] [battledim] [demand]

The FOLDER holds records that others made, which are not in this repository.
"""

import sys
from pathlib import Path

import pandas as pd
from harness import write_evidence

import leaklab
from leaklab.datasets import load_network
from leaklab.network.inp import join_sections
from leaklab.network.reader import parse_network
from leaklab_studies.monitoring.experiment import score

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
    rows = []
    for label, reports in (("At the record's end", final), ("At its alarm", first)):
        result = score(network, reports, leaks, flows)
        outcomes = result.reports.outcome
        rows.append(
            {
                "Each leak's pipe as named": label,
                "Of the perfect score (%)": round(100 * result.euros / result.perfect),
                f"Found, of {len(leaks)}": (outcomes == "true").sum(),
                "False reports": (outcomes == "false").sum(),
            }
        )
    write_evidence("monitor_year", pd.DataFrame(rows))


def battledim(folder: Path) -> None:
    leaks, flows = truth(folder)
    files = [folder / "flows_2019.csv.gz", folder / "levels_2019.csv.gz"]
    found = leaklab.monitor(load_network("ltown"), files, flow_unit="m3/h")
    print(found)
    rows = []
    for leak in leaks[leaks.start == leaks.peak].itertuples():
        size = 1000 * flows[leak.pipe][leak.start + DAY : leak.start + 2 * DAY].mean()
        delays = (found.leaks.reported - leak.start) / DAY
        own = found.leaks[(delays > 0) & (abs(found.leaks.start - leak.start) < 2 * DAY)]
        said = [f"{own.flow_lps[n]:.1f} L/s after {delays[n]:.1f} days" for n in own.index]
        rows.append((leak.pipe, f"{leak.start:%d %b}", f"{size:.1f}", "; ".join(said) or "No"))
    columns = ["Burst in", "On", "Flow (L/s)", "A reported leak that starts within two days"]
    write_evidence("monitor_battledim", pd.DataFrame(rows, columns=columns))


def demand(folder: Path) -> None:
    """No model of these districts is public, so each is one junction behind its meter."""
    inflows = pd.read_csv(folder / "bwdf_inflows.csv", index_col=0, parse_dates=True)
    rows = []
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
        rows.append((column, f"{inflow.mean():.0f}", f"{years:.1f}", alarms))
    columns = ["District", "Mean inflow (L/s)", "Years", "Alarms"]
    write_evidence("monitor_demand", pd.DataFrame(rows, columns=columns))


def districts() -> None:
    """The example town as `partition` divides it, with another hidden burst for each seed."""
    design = leaklab.partition(leaklab.example("town.inp"), 20, districts=4)
    model = parse_network(design.inp.decode(), "partitioned.inp")
    sensors, rows = leaklab.place(model, 5, meters=design.meters).sensors, []
    for seed in range(100, 120):
        field = leaklab.simulated_field(model, seed=seed)
        ends = model.link_nodes[model.link_index(field.pipe)]
        sides = {design.districts.get(model.node_ids[node]) for node in ends}
        record = field.record(sensors, design.meters)
        for label, readings in {
            "Five pressures, the meters and the inlet": record,
            "The meters and the inlet": record.drop(columns=list(sensors)),
            "The meters between districts alone": record[[f"{m} (L/s)" for m in design.meters]],
        }.items():
            leaks = leaklab.monitor(model, readings).leaks
            named = leaks.district[leaks.reported > field.start].head(1)
            is_right = named.isin(sides).any()
            rows.append(
                {
                    "The record has": label,
                    "Bursts": 1,
                    "Right district": is_right,
                    "Wrong district": named.notna().any() and not is_right,
                    "Reported without one": named.isna().any(),
                    "Not reported": named.empty,
                    "Other alarms": len(leaks) - len(named),
                }
            )
    table = pd.DataFrame(rows).groupby("The record has", sort=False, as_index=False).sum()
    write_evidence("monitor_districts", table)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1:] == ["districts"]:
        districts()
        sys.exit()
    for part in (year, battledim, demand):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1], part.__name__))
