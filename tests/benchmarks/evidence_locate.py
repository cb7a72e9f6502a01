"""The evidence in docs/locate.md. All of it is seeded, and none is a timing.

python tests/benchmarks/evidence_locate.py [alarms] [ltown] [battledim]
"""

import sys
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from campaigns import field_of, inlets, logged
from scipy.stats import binomtest

from leaklab.datasets import load_network
from leaklab.errors import InputError, SolveError
from leaklab.network import distances
from leaklab.parallel import parallel_map
from leaklab.sensors.location import locate_leak
from leaklab.series import read_series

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
BASELINE, METERED, ALONE = "With a baseline", "With the inlets' flows too", "Without a baseline"
BURSTS = ("p523", "p827", "p280", "p514", "p331", "p142", "p426")


@cache
def spread_layout(name):
    """Each sensor as far as can be from the others, so that `locate` is judged without `place`."""
    network = field_of(name).network
    layout = [0]
    for _ in range(CASES[name][0]):
        layout.append(distances(network, layout).min(axis=0)[: network.n_junctions].argmax())
    return layout[1:]


def try_locate(name, trial):
    """One leak-free pair of days and one with a leak, each given to `locate_leak` in two ways."""
    rng = np.random.default_rng([SEED, list(CASES).index(name), trial])
    field, (sensors, flow, _) = field_of(name), CASES[name]
    network = field.network
    anywhere = rng.choice(network.n_junctions, sensors, replace=False)
    layout = anywhere if trial % 2 else spread_layout(name)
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


def share(outcomes):
    """The count, and the percentage with Wilson's 95 % interval."""
    hits, count = int(outcomes.sum()), len(outcomes)
    if not count:
        return "none"
    low, high = binomtest(hits, count).proportion_ci(method="wilson")
    return f"{hits}/{count}: {100 * hits / count:.1f} ({100 * low:.1f}-{100 * high:.1f})"


def summary(rows):
    calm, leaks = rows[~rows.leaking & ~rows.refused], rows[rows.leaking]
    detected = leaks[leaks.alarm]
    return {
        "refused": int(rows.refused.sum()),
        "false alarms": share(calm.alarm),
        "detected": share(leaks.alarm),
        "in the area": share(detected.held),
        "area %": round(100 * detected.area.median(), 1),
        "distance m": round(detected.missed.median(), 0),
        "flow error %": round(100 * detected.flow.median(), 0),
    }


def alarms():
    rows = []
    for name, (*_, count) in CASES.items():
        trials = parallel_map(partial(try_locate, name), range(count), name)
        rows += [row for trial in trials for row in trial]
    groups = {name: [name] for name in CASES} | {"all": CASES}
    for given, part in pd.DataFrame(rows).groupby("given", sort=False):
        table = {
            label: summary(part[part.network.isin(list(names))]) for label, names in groups.items()
        }
        print(given)
        print(pd.DataFrame(table).T.to_string())


def against_pipe(network, found, pipe):
    """How `found` compares with a leak in the middle of `pipe`."""
    row = {"log10_odds": found.log10_odds, "explained": found.explained}
    if found.leak_detected:
        link = network.link_index(pipe)
        away = distances(network, network.link_nodes[link]).min(axis=0)
        area = away[[network.node_index(node) for node in found.search_area]]
        row |= {"distance m": area[0] + network.lengths[link] / 2, "area": len(area)}
        row |= {"holds an end": area.min() == 0, "L/s": found.candidates.flow_lps[0]}
    return row


def ltown():
    if not (RECORDS / "ltown").is_dir():
        print("The L-Town records are not in ../shared/reference/ltown; skipped.")
        return
    network, rows = load_network("ltown"), []
    for pipe in ("p158", "p232", "p538", "p628"):
        before, during = (RECORDS / "ltown" / f"{pipe}_{day}.csv" for day in ("before", "during"))
        for baseline in (before, None):
            found = locate_leak(network, during, baseline)
            rows.append(
                {"pipe": pipe, "baseline": bool(baseline)} | against_pipe(network, found, pipe)
            )
    print(pd.DataFrame(rows).round(1).to_string(index=False))


def battledim():
    """Each burst of 2019 that has a night of pressures before it and one after."""
    folder = RECORDS / "battledim"
    if not folder.is_dir():
        print("The BattLeDIM records are not in ../shared/reference/battledim; skipped.")
        return
    network, rows = load_network("ltown"), []
    files = ("pressures_2019_nights.csv", "levels_2019.csv.gz", "flows_2019.csv.gz")
    pressures, levels, flows = (folder / name for name in files)
    records = {
        "pressures": read_series(pressures, network=network),
        "and flows": read_series([pressures, levels, flows], network=network, flow_unit="m3/h"),
    }
    starts = pd.read_csv(folder / "leaks.csv", index_col="pipe").start
    true_flows = pd.read_csv(folder / "leak_flows_lps.csv.gz", index_col="time")
    for (given, record), pipe in product(records.items(), BURSTS):
        found = locate_leak(network, record, since=starts[pipe])
        row = {"given": given, "pipe": pipe, "true L/s": true_flows[pipe][starts[pipe] :].iloc[6]}
        rows.append(row | against_pipe(network, found, pipe))
    print(pd.DataFrame(rows).round(1).to_string(index=False))


def main(parts=()):
    known = {part.__name__: part for part in (alarms, ltown, battledim)}
    if unknown := set(parts) - set(known):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for part in parts or known:
        known[part]()
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
