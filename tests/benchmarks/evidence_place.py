"""The evidence in docs/place.md. All of it is seeded, and none is a timing.

python tests/benchmarks/evidence_place.py [NETWORK ...]

The protocol:
- The leak is the default of `place` for the network, times 0.5 to 1.5, at a random junction.
- Training scenarios fit the `Judge` to each layout, and pick the best of 100 random layouts.
- Other scenarios score all layouts. The measure is the mean distance along the pipes from the leak
  to the judge's best guess. The distance to its likeliest junction is shown too.
- A gap of over two standard errors is a win or a loss; a smaller one is level.
- On three networks, `locate_leak` checks the judge with the first of those scenarios.
"""

import sys

import numpy as np
import pandas as pd
from campaigns import field_of
from judge import Judge, draw_scenarios, leak_days

from leaklab.errors import InputError
from leaklab.parallel import parallel_map
from leaklab.sensors.location import locate_leak
from leaklab.sensors.placement import place_sensors

SEED = 7301
CRITERIA = ("distance", "casillas", "soldevila")
NETWORKS = {  # sensors, and scenarios: for training, for scoring, and for `locate_leak`
    # The method and the judge were developed on these, with other seeds.
    "hanoi": (4, 1000, 1500, 0),
    "Net3": (5, 500, 500, 50),
    "ky3": (6, 400, 400, 50),
    "ky5": (6, 300, 300, 0),
    "Balerma": (8, 400, 300, 0),
    # These had no part in development.
    "foss_poly_1": (4, 500, 1000, 0),
    "ky6": (6, 300, 300, 0),
    "ky7": (6, 300, 300, 50),
    # An earlier form of the method was scored on these.
    "limassol_standin": (4, 400, 300, 0),
    "RuralNetwork": (6, 300, 300, 0),
    "kl": (8, 300, 250, 0),
    "ltown": (10, 250, 120, 0),
}


def stream(purpose):
    return np.random.default_rng([SEED, purpose])


def compare_layouts(name):
    """A row for each measure. Every layout meets the same leaks."""
    field, (n_sensors, n_training, n_scoring, n_checks) = field_of(name), NETWORKS[name]
    network = field.network
    plans = {
        each: place_sensors(network, n_sensors, stream(0), criterion=each) for each in CRITERIA
    }
    layouts = {each: list(map(network.node_index, plan.sensors)) for each, plan in plans.items()}
    plan, flow = plans["distance"], plans["distance"].leak_flow
    training = draw_scenarios(field, flow, n_training, stream(1))
    scoring = draw_scenarios(field, flow, n_scoring, stream(2))
    judge, rng = Judge(field, flow, training), stream(3)
    randoms = [rng.choice(network.n_junctions, n_sensors, replace=False) for _ in range(100)]
    trained = np.array([judge.misses(layout, training).mean(axis=1) for layout in randoms])
    scored = np.array([judge.misses(layout, scoring) for layout in randoms])
    chosen = {each: judge.misses(layout, scoring) for each, layout in layouts.items()}

    rows = []
    for index, measure in enumerate(("best guess", "likeliest junction")):
        misses = {each: missed[index] for each, missed in chosen.items()}
        misses["best random"] = scored[trained[:, index].argmin(), index]
        means = scored[:, index].mean(axis=1)
        row = {"measure": measure, "network": name, **with_errors(misses)}
        rows.append(row | {"in hindsight": round(means.min()), "median": round(np.median(means))})
    rows[0] |= {
        "junctions": network.n_junctions,
        "sensors": n_sensors,
        "L/s": 1000 * flow,
        "leaks": n_scoring,
        "blind %": round(100 * plan.junctions.blind.mean()),
        "forecast": round(plan.expected_distance),
    }
    if n_checks:
        layouts["best random"] = randoms[trained[:, 0].argmin()]
        days = list(leak_days(field, flow, n_checks, stream(2)))
        found = {each: locate(field, layout, days, judge.apart) for each, layout in layouts.items()}
        misses = {each: missed for each, (missed, _) in found.items()}
        rows.append({"measure": "by locate_leak", "network": name, **with_errors(misses)})
        counts = {each: f"{seen} of {n_checks}" for each, (_, seen) in found.items()}
        rows.append({"measure": "detected by locate_leak", "network": name, **counts})
    return rows


def locate(field, layout, days, apart):
    """The misses of the best guess, and the detections. An unseen leak may be anywhere."""
    network, misses, seen = field.network, [], 0
    ids = [network.node_ids[node] for node in layout]
    for junction, _, before, during in days:
        logs = (pd.DataFrame(day[:, layout], field.times, ids) for day in (during, before))
        chances = np.ones(len(apart))
        try:
            found = locate_leak(network, *logs)
        except InputError:  # readings that it refuses count as a leak unseen
            found = None
        if found and found.leak_detected:
            seen += 1
            chances = found.candidates.set_index("node").probability[list(network.junction_ids)]
        misses.append(apart[junction, (np.asarray(chances) @ apart).round(3).argmin()])
    return np.array(misses), seen


def with_errors(misses):
    ours = misses.pop("distance")
    return {"distance": round(ours.mean())} | {
        rival: f"{missed.mean():.0f} ± {(missed - ours).std(ddof=1) / len(ours) ** 0.5:.0f}"
        for rival, missed in misses.items()
    }


def main(names=()):
    if unknown := set(names) - set(NETWORKS):
        sys.exit(f"No such network: {', '.join(unknown)}. Choose from {', '.join(NETWORKS)}.")
    rows = [row for rows in parallel_map(compare_layouts, names or NETWORKS) for row in rows]
    print("Mean distance to the leak (m); ± is the standard error of the gap to `distance`")
    for measure in dict.fromkeys(row["measure"] for row in rows):
        table = pd.DataFrame(row for row in rows if row["measure"] == measure)
        print(f"\n{measure}\n{table.drop(columns='measure').to_string(index=False)}")


if __name__ == "__main__":
    main(sys.argv[1:])
