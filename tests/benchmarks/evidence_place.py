"""The evidence in docs/place.md. All of it is seeded, and none is a timing."""

from functools import cache

import numpy as np
import pandas as pd
from campaigns import CASES, field_of, random_leak

from leaklab.network import distances
from leaklab.parallel import parallel_map
from leaklab.sensors.operation import DEMAND_ERROR, NOISE, simulate_operation
from leaklab.sensors.placement import place_sensors
from leaklab.sensors.placement.assessment import leak_probabilities
from leaklab.sensors.placement.problem import Problem

SEED = 2025
RIVALS = ("casillas", "soldevila", "best random")


@cache
def plan_of(name, criterion):
    n_sensors, flow = CASES[name][:2]
    rng = np.random.default_rng(SEED)
    return place_sensors(
        field_of(name).network, n_sensors, rng, criterion=criterion, leak_flow=flow
    )


def layout_of(name, criterion="distance"):
    return [field_of(name).network.node_index(id_) for id_ in plan_of(name, criterion).sensors]


def compare_layouts(name):
    """Mean distances in m. Every layout meets the same leaks, and the same locator."""
    network, (n_sensors, flow, count, _) = field_of(name).network, CASES[name]
    rng = np.random.default_rng([SEED, 3])
    leaks = (random_leak(name, rng) for _ in range(count))
    truths, changes = zip(
        *((j, (after - before).mean(axis=0)) for j, _, before, after in leaks), strict=True
    )
    changes, apart = np.nan_to_num(changes), distances(network, truths)[:, : network.n_junctions]
    sites = np.arange(network.n_junctions)
    problem = Problem(
        simulate_operation(network, 1), sites, 0, n_sensors, flow, NOISE, DEMAND_ERROR
    )
    model = problem.daily_change(sites)

    def misses(layout):
        factor = np.linalg.cholesky(model.covariance[np.ix_(layout, layout)])
        whitened = np.linalg.solve(factor, changes[:, layout].T).T
        chances = leak_probabilities(model.whitened(layout), whitened)
        first = apart[np.arange(count), chances.round(9).argmax(axis=1)]
        return {"expected": (chances * apart).sum(axis=1), "first": first}

    chosen = {each: misses(layout_of(name, each)) for each in ("distance", "casillas", "soldevila")}
    at_random = [misses(rng.choice(sites, n_sensors, replace=False)) for _ in range(100)]
    rows = []
    for measure in ("expected", "first"):
        ours, *papers = (missed[measure] for missed in chosen.values())
        randoms = [missed[measure] for missed in at_random]
        best = min(randoms, key=np.mean)  # picked on these very leaks, which is in its favour
        row = {"measure": measure, "network": name, "junctions": len(sites), "sensors": n_sensors}
        row |= {"L/s": 1000 * flow, "leaks": count, "distance": round(ours.mean())}
        for rival, missed in zip(RIVALS, (*papers, best), strict=True):
            row[rival] = f"{missed.mean():.0f} ± {(missed - ours).std(ddof=1) / count**0.5:.0f}"
        plan = plan_of(name, "distance")
        row["median random"] = round(np.median(np.mean(randoms, axis=1)))
        row["forecast"] = round(plan.expected_distance)
        rows.append(row | {"blind %": round(100 * plan.junctions.blind.mean())})
    return rows


def layouts():
    print("Mean distance to the leak (m); ± is the standard error of the gap to `distance`")
    table = pd.DataFrame(row for rows in parallel_map(compare_layouts, CASES) for row in rows)
    print(table.sort_values("measure", kind="stable").to_string(index=False))


if __name__ == "__main__":
    layouts()
