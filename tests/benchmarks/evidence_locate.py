"""The evidence in docs/locate.md. All of it is seeded, and none is a timing.

python tests/benchmarks/evidence_locate.py [alarms] [ltown] [battledim]
"""

import sys
from functools import partial
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from campaigns import campaign_on, inlets, logged
from scipy.stats import binomtest

from leaklab.datasets import load_network
from leaklab.errors import InputError, SolveError
from leaklab.network import distances
from leaklab.parallel import parallel_map
from leaklab_field.locate.locator import locate_leak
from leaklab_field.records.reader import read_series

SEED = 33550336  # the method was set with other seeds
RECORDS = Path(__file__).resolve().parents[3] / "shared" / "reference"

CASES = {  # sensors, leak in m³/s, trials
    "hanoi": (4, 0.100, 60),
    "Net1": (3, 0.020, 40),
    "Net3": (5, 0.050, 80),
    "ky3": (6, 0.010, 60),
    "ky5": (6, 0.015, 48),
    "ltown": (10, 0.005, 48),
    "BWSN_Network_1": (6, 0.005, 32),
    "ky6": (6, 0.007, 12),
    "ky7": (6, 0.007, 88),
}
BASELINE, METERED, ALONE = "baseline", "metered", "alone"
GIVEN = {BASELINE: "A baseline", METERED: "The inlets' flows too", ALONE: "No baseline"}
BURSTS = ("p523", "p827", "p280", "p514", "p331", "p142", "p426")


def spread_layout(name):
    """Each sensor as far as can be from the others, so that `locate` is judged without `place`."""
    network = campaign_on(name).network
    layout = [0]
    for _ in range(CASES[name][0]):
        layout.append(distances(network, layout).min(axis=0)[: network.n_junctions].argmax())
    return layout[1:]


def try_locate(name, spread, trial):
    """One leak-free pair of days and one with a leak, each given to `locate_leak` in two ways."""
    rng = np.random.default_rng([SEED, list(CASES).index(name), trial])
    field, (sensors, flow, _) = campaign_on(name), CASES[name]
    network = field.network
    anywhere = rng.choice(network.n_junctions, sensors, replace=False)
    layout = anywhere if trial % 2 else spread
    junction, flow = int(rng.integers(network.n_junctions)), flow * rng.uniform(0.5, 1.5)
    meters = inlets(network)

    def pair(flow):  # each day from an hour that `locate_leak` is not told
        days = field.record(junction, flow, rng, meters)
        return [logged(field, np.roll(d, rng.integers(24), axis=0), layout, meters) for d in days]

    try:
        pairs = {q > 0: pair(q) for q in (0.0, flow)}
    except SolveError:  # EPANET cannot solve this draw; the table counts the trials that are left
        return []
    rows = []
    for given in (BASELINE, METERED if trial % 4 < 2 else ALONE):
        for leaking, days in pairs.items():
            before, during = (day if given == METERED else day.iloc[:, :sensors] for day in days)
            row = {"given": given, "network": name, "leaking": leaking}
            try:
                found = locate_leak(network, during, None if given == ALONE else before)
            except InputError:
                rows.append(row | {"refused": True, "alarm": False})
                continue
            row |= {"refused": False, "alarm": found.leak_detected}
            if leaking and found.leak_detected:
                best = found.candidates.iloc[0]
                row["held"] = float(network.node_ids[junction] in found.search_area)
                row["area"] = len(found.search_area) / network.n_junctions
                row["missed"] = distances(network, [junction])[0, network.node_index(best.node)]
                row["flow"] = abs(best.flow_lps / 1000 / flow - 1)
            rows.append(row)
    return rows


def share(outcomes, digits=0):
    """The percentage with Wilson's 95 % interval."""
    hits, count = int(outcomes.sum()), len(outcomes)
    if not count:
        return ""
    low, high = binomtest(hits, count).proportion_ci(method="wilson")
    return "{:.{d}f} ({:.{d}f}–{:.{d}f})".format(*100 * np.r_[hits / count, low, high], d=digits)


def summary(rows):
    calm, leaks = rows[~rows.leaking & ~rows.refused], rows[rows.leaking]
    detected = leaks[leaks.alarm]

    def median(values):
        return f"{values.median():,.0f}" if len(values) else ""

    return {
        "Trials": len(leaks),
        "Refused": int(rows.refused.sum()),
        "False alarms (%)": share(calm.alarm, 1),
        "Detected (%)": round(100 * leaks.alarm.mean()),
        "Of those, in the 90 % area (%)": share(detected.held),
        "Area (%)": median(100 * detected.area),
        "Distance (m)": median(detected.missed),
        "Error of flow (%)": median(100 * detected.flow),
    }


def alarms():
    rows = []
    for name, (*_, count) in CASES.items():
        trials = parallel_map(partial(try_locate, name, spread_layout(name)), range(count), name)
        rows += [row for trial in trials for row in trial]
    trials = pd.DataFrame(rows)
    overall = [{"Given": words} | summary(trials[trials.given == g]) for g, words in GIVEN.items()]
    harness.write_evidence("locate", pd.DataFrame(overall))
    for given, part in trials.groupby("given"):
        table = [
            {"Network": name, "Sensors": sensors, "Leak (L/s)": round(1000 * flow)}
            | summary(part[part.network == name])
            for name, (sensors, flow, _) in CASES.items()
        ]
        harness.write_evidence(f"locate_{given}", pd.DataFrame(table))


def against_pipe(network, found, pipe):
    """How `found` compares with a leak in the middle of `pipe`."""
    if not found.leak_detected:
        return {"Distance (m)": "not detected"}
    link = network.link_index(pipe)
    away = distances(network, network.link_nodes[link]).min(axis=0)
    area = away[[network.node_index(node) for node in found.search_area]]
    return {
        "Distance (m)": f"{area[0] + network.lengths[link] / 2:,.0f}",
        "Flow (L/s)": f"{found.candidates.flow_lps[0]:.1f}",
        "Junctions in the area": str(len(area)),
        "It holds an end of the pipe": "yes" if area.min() == 0 else "no",
    }


def ltown():
    if not (RECORDS / "ltown").is_dir():
        print("The L-Town records are not in ../shared/reference/ltown; skipped.")
        return
    network, rows = load_network("ltown"), []
    for pipe in ("p158", "p232", "p538", "p628"):
        before, during = (RECORDS / "ltown" / f"{pipe}_{day}.csv" for day in ("before", "during"))
        with_baseline, alone = (
            against_pipe(network, locate_leak(network, during, baseline), pipe)
            for baseline in (before, None)
        )
        rows.append(
            {"Pipe": pipe, **with_baseline, "Without a baseline (m)": alone["Distance (m)"]}
        )
    harness.write_evidence("locate_ltown", pd.DataFrame(rows))


def battledim():
    """Each burst of 2019 that has a night of pressures before it and one after."""
    folder = RECORDS / "battledim"
    if not folder.is_dir():
        print("The BattLeDIM records are not in ../shared/reference/battledim; skipped.")
        return
    network, rows = load_network("ltown"), []
    files = ("pressures_2019_nights.csv", "levels_2019.csv.gz", "flows_2019.csv.gz")
    pressures, levels, flows = (folder / name for name in files)
    records = (
        read_series([pressures, levels, flows], network=network, flow_unit="m3/h"),
        read_series(pressures, network=network),
    )
    starts = pd.read_csv(folder / "leaks.csv", index_col="pipe").start
    true_flows = pd.read_csv(folder / "leak_flows_lps.csv.gz", index_col="time")
    for pipe in BURSTS:
        with_flows, alone = (
            against_pipe(network, locate_leak(network, record, since=starts[pipe]), pipe)
            for record in records
        )
        row = {"Pipe": pipe, "True flow (L/s)": f"{true_flows[pipe][starts[pipe] :].iloc[6]:.1f}"}
        row |= with_flows | {"Pressures alone (m)": alone["Distance (m)"]}
        rows.append(row | {"Their area holds an end": alone.get("It holds an end of the pipe", "")})
    harness.write_evidence("locate_battledim", pd.DataFrame(rows))


def main(parts=()):
    known = {part.__name__: part for part in (alarms, ltown, battledim)}
    if unknown := set(parts) - set(known):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for part in parts or known:
        known[part]()


if __name__ == "__main__":
    main(sys.argv[1:])
