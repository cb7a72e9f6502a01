"""The forecast of `place` against what `locate` achieves, as in docs/place.md. All of it is seeded.

python tests/benchmarks/evidence_forecast.py [NETWORK ...]
"""

import sys

import harness
import numpy as np
import pandas as pd
from campaigns import campaign_on, inlets, logged

from leaklab.errors import InputError, SolveError
from leaklab.network import distances
from leaklab.parallel import parallel_map
from leaklab_field.locate.locator import locate_leak
from leaklab_field.place.planner import place_sensors

SEED = 496  # the forecast was fitted with other seeds
CASES = (  # network, sensors, whether its inlets are metered, leaks
    # The forecast was fitted on these.
    ("hanoi", 4, False, 62),
    ("Net3", 5, False, 60),
    ("ky3", 6, False, 50),
    ("ky5", 6, False, 50),
    ("Balerma", 8, False, 50),
    # These had no part in it.
    ("foss_poly_1", 4, False, 72),
    ("ky6", 6, False, 50),
    ("ky7", 6, False, 50),
    ("kl", 8, False, 40),
    ("limassol_standin", 4, False, 50),
    ("limassol_standin", 4, True, 50),
    ("ltown", 10, True, 30),
)


def compare(case):
    name, n_sensors, is_metered, count = case
    field, rng = campaign_on(name), np.random.default_rng([SEED, CASES.index(case)])
    network, size = field.network, field.network.n_junctions
    meters = inlets(network) if is_metered else []
    plan = place_sensors(network, n_sensors, rng, meters=[network.link_ids[i] for i in meters])
    layout, apart = list(map(network.node_index, plan.sensors)), distances(network)[:size, :size]
    misses, unseen = [], []
    for junction in np.resize(rng.permutation(size), count):
        try:
            days = field.record(junction, plan.leak_flow * rng.uniform(0.5, 1.5), rng, meters)
        except SolveError:  # the table counts the leaks that are left
            continue
        chances = posterior(network, *(logged(field, day, layout, meters) for day in days))
        unseen.append(chances is None)
        risks = (np.ones(size) if chances is None else chances) @ apart
        misses.append(apart[junction, risks.round(3).argmin()])
    return {
        "Network": f"{name}, metered" if is_metered else name,
        "Sensors": n_sensors,
        "Leaks": len(misses),
        "Forecast (m)": round(plan.expected_distance),
        "locate (m)": f"{np.mean(misses):.0f} ± {np.std(misses, ddof=1) / len(misses) ** 0.5:.0f}",
        "Ratio": f"{np.mean(misses) / plan.expected_distance:.2f}",
        "Blind (%)": round(100 * plan.junctions.blind.mean()),
        "Unseen by locate (%)": round(100 * np.mean(unseen)),
    }


def posterior(network, before, during):
    """The probability of each junction, or None if no leak is seen or the readings are refused."""
    try:
        found = locate_leak(network, during, before)
    except InputError:
        return None
    if not found.leak_detected:
        return None
    return found.candidates.set_index("node").probability[list(network.junction_ids)].to_numpy()


if __name__ == "__main__":
    cases = [case for case in CASES if case[0] in sys.argv[1:] or not sys.argv[1:]]
    table = pd.DataFrame(parallel_map(compare, cases, "networks"))
    harness.write_evidence("place_forecast", table, key="Network")
