"""The evidence in docs/locate.md. All of it is seeded, and none is a timing.

python tests/benchmarks/evidence_locate.py [alarms] [ltown]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from campaigns import CASES, field_of, random_leak

from leaklab.datasets import load_network
from leaklab.network import distances
from leaklab.parallel import parallel_map
from leaklab.sensors.location import locate_leak

SEED = 2025
RECORDS = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ltown"


def spread_layout(name):
    """Each sensor as far as can be from the others, so that `locate` is judged without `place`."""
    network = field_of(name).network
    layout = [0]
    for _ in range(CASES[name][0]):
        layout.append(distances(network, layout).min(axis=0)[: network.n_junctions].argmax())
    return layout[1:]


def try_locate(name, layout, rng):
    """One leak-free pair of days and one with a leak, each with and without its baseline."""
    field = field_of(name)
    network, ids = field.network, [field.network.node_ids[node] for node in layout]

    def logged(day):  # from an hour that `locate_leak` is not told
        return pd.DataFrame(np.roll(day[:, layout], rng.integers(24), axis=0), field.times, ids)

    calm = [logged(day) for day in field.record(0, 0.0, rng)]
    junction, flow, *days = random_leak(name, rng)
    before, during = map(logged, days)
    rows = []
    for has_baseline in (True, False):
        alarm = locate_leak(network, calm[1], calm[0] if has_baseline else None).leak_detected
        found = locate_leak(network, during, before if has_baseline else None)
        row = {
            "baseline": has_baseline,
            "network": name,
            "alarm": alarm,
            "seen": found.leak_detected,
        }
        if found.leak_detected:
            best = found.candidates.iloc[0]
            row["held"] = float(network.node_ids[junction] in found.search_area)
            row["area"] = len(found.search_area)
            row["missed"] = distances(network, [junction])[0, network.node_index(best.node)]
            row["flow"] = abs(best.flow_lps / 1000 / flow - 1)
        rows.append(row)
    return rows


def alarms():
    rows = []
    for name, (*_, count) in CASES.items():
        if count:
            streams = np.random.default_rng([SEED, 2]).spawn(count)
            trials = parallel_map(partial(try_locate, name, spread_layout(name)), streams, name)
            rows += [row for trial in trials for row in trial]
    table = (
        pd.DataFrame(rows)
        .groupby(["baseline", "network"], sort=False)
        .agg(
            trials=("alarm", "size"),
            false_alarms=("alarm", "sum"),
            detected=("seen", "sum"),
            in_area=("held", "sum"),
            median_area=("area", "median"),
            median_distance=("missed", "median"),
            median_flow_error=("flow", "median"),
        )
    )
    print(table.sort_index(level=0, sort_remaining=False, ascending=False).round(2).to_string())


def ltown():
    if not RECORDS.is_dir():
        print("The L-Town records are not in ../shared/reference/ltown; skipped.")
        return
    network, rows = load_network("ltown"), []
    for pipe in ("p158", "p232", "p538", "p628"):
        link = network.link_index(pipe)
        away = distances(network, network.link_nodes[link]).min(axis=0) + network.lengths[link] / 2
        before, during = (RECORDS / f"{pipe}_{window}.csv" for window in ("before", "during"))
        for baseline in (before, None):
            found = locate_leak(network, during, baseline)
            row = {"pipe": pipe, "baseline": bool(baseline), "log10_odds": found.log10_odds}
            if found.leak_detected:
                area = away[[network.node_index(node) for node in found.search_area]]
                row |= {"to_pipe_middle": area[0], "area": len(area), "area_to_middle": area.min()}
                row |= {"half_pipe": network.lengths[link] / 2, "L/s": found.candidates.flow_lps[0]}
            rows.append(row)
    print(pd.DataFrame(rows).round(1).to_string(index=False))


def main(parts=()):
    known = {part.__name__: part for part in (alarms, ltown)}
    if unknown := set(parts) - set(known):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for part in parts or known:
        known[part]()
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
