"""The evidence in docs/place.md. All of it is seeded, and none is a timing.

python tests/benchmarks/evidence_place.py [NETWORK ...]

The protocol:
- The leak is the default of `place` for the network, times 0.5 to 1.5, at a random junction.
- Training scenarios fit the `Judge` to each layout, and pick the best of 100 random layouts.
- Other scenarios score all layouts. The measure is the mean distance along the pipes from the leak
  to the judge's best guess. The distance to its likeliest junction is shown too.
- A gap of over two standard errors is a win or a loss; a smaller one is level.
"""

import sys

import harness
import numpy as np
import pandas as pd
from campaigns import campaign_on
from judge import Judge, draw_scenarios

from leaklab.parallel import parallel_map
from leaklab_field.place.planner import place_sensors

SEED = 7301
CRITERIA = ("distance", "casillas", "soldevila")
TABLES = ("place", "place_likeliest")  # by the judge's best guess, and by its likeliest junction
NETWORKS = {  # sensors, and scenarios: for training, and for scoring
    # The method and the judge were developed on these, with other seeds.
    "hanoi": (4, 1000, 1500),
    "Net3": (5, 500, 500),
    "ky3": (6, 400, 400),
    "ky5": (6, 300, 300),
    "Balerma": (8, 400, 300),
    # These had no part in development.
    "foss_poly_1": (4, 500, 1000),
    "ky6": (6, 300, 300),
    "ky7": (6, 300, 300),
    # An earlier form of the method was scored on these.
    "limassol_standin": (4, 400, 300),
    "RuralNetwork": (6, 300, 300),
    "kl": (8, 300, 250),
    "ltown": (10, 250, 120),
}


def stream(purpose):
    return np.random.default_rng([SEED, purpose])


def compare_layouts(name):
    """A row for each measure. Every layout meets the same leaks."""
    field, (n_sensors, n_training, n_scoring) = campaign_on(name), NETWORKS[name]
    network = field.network
    plans = {
        each: place_sensors(network, n_sensors, stream(0), criterion=each) for each in CRITERIA
    }
    layouts = {each: list(map(network.node_index, plan.sensors)) for each, plan in plans.items()}
    flow = plans["distance"].leak_flow
    training = draw_scenarios(field, flow, n_training, stream(1))
    scoring = draw_scenarios(field, flow, n_scoring, stream(2))
    judge, rng = Judge(field, flow, training), stream(3)
    randoms = [rng.choice(network.n_junctions, n_sensors, replace=False) for _ in range(100)]
    trained = np.array([judge.misses(layout, training).mean(axis=1) for layout in randoms])
    scored = np.array([judge.misses(layout, scoring) for layout in randoms])
    chosen = {each: judge.misses(layout, scoring) for each, layout in layouts.items()}

    rows = []
    for index in range(len(TABLES)):
        misses = {each: missed[index] for each, missed in chosen.items()}
        misses["Best random"] = scored[trained[:, index].argmin(), index]
        row = {"Network": name, "Junctions": network.n_junctions, "Sensors": n_sensors}
        row |= {"Leak (L/s)": round(1000 * flow), "Scenarios": n_scoring, **with_errors(misses)}
        rows.append(row)
    means = scored[:, 0].mean(axis=1)
    rows[0] |= {"Best in hindsight": round(means.min()), "Median random": round(np.median(means))}
    return rows


def with_errors(misses):
    """Each rival's mean, and the standard error of its gap; ‡ marks a gap of over two."""
    ours = misses.pop("distance")
    row = {"distance": round(ours.mean())}
    for rival, missed in misses.items():
        gaps = missed - ours
        error = gaps.std(ddof=1) / len(gaps) ** 0.5
        row[rival] = f"{missed.mean():.0f} ± {error:.0f}"
        if abs(gaps.mean()) > 2 * error:
            row[rival] += " ‡"
    return row


def main(names=()):
    if unknown := set(names) - set(NETWORKS):
        sys.exit(f"No such network: {', '.join(unknown)}. Choose from {', '.join(NETWORKS)}.")
    compared = parallel_map(compare_layouts, names or NETWORKS)
    for table, rows in zip(TABLES, zip(*compared, strict=True), strict=True):
        harness.write_evidence(table, pd.DataFrame(rows), key="Network")


if __name__ == "__main__":
    main(sys.argv[1:])
