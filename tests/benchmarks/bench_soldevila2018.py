"""Placement for the Bayesian classifier: exhaustive search, and the solves behind its data."""

from itertools import combinations

import harness
import numpy as np
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from threadpoolctl import threadpool_limits

from leaklab.datasets import load_network
from leaklab.network import Solver
from leaklab.network.gradient import gravity_solver
from leaklab.sensors import bayes
from leaklab.sensors.bayes.data import daily_demands


def search_with_scikit_learn(training, validation):
    def rows(data, sensors):
        features = data.features(sensors)
        classes = np.repeat(np.arange(features.shape[1]), features.shape[2])
        return features.reshape(len(features), -1).T, classes

    def distance(sensors):
        # The default tolerance takes a residual of millimetres for a singular covariance.
        classifier = QuadraticDiscriminantAnalysis(tol=1e-12).fit(*rows(training, sensors))
        features, classes = rows(validation, sensors)
        return validation.hops[classes, classifier.predict(features)].mean()

    return min(combinations(training.network.junction_ids, 2), key=distance)


def time_exhaustive_search(rng):
    hanoi, uncertainty = load_network("hanoi"), bayes.DataUncertainty((0.025, 0.075))
    data = [bayes.simulate_data(hanoi, uncertainty, days, rng) for days in (4, 2)]
    found = set()
    ours = harness.best_time(lambda: found.add(bayes.search_exhaustively(*data, 2).sensors))
    theirs = harness.best_time(lambda: found.add(search_with_scikit_learn(*data)), repeats=2)
    if len(found) > 1:
        raise AssertionError(f"The two searches disagree: {found}")
    what = "Bayes placement, all 465 pairs on Hanoi"
    harness.report_ratio(what, ours, "scikit-learn's QDA for each pair", theirs, 10)


def time_solves(rng):
    network = load_network("limassol_standin")
    demands = np.tile(daily_demands(network), (20, 1))
    demands *= rng.uniform(0.9, 1.1, demands.shape)
    demands[:, 100] += rng.uniform(0.004, 0.006, len(demands))
    with Solver(network) as solver:
        gravity = gravity_solver(network, solver.solve())
        ours = harness.best_time(lambda: gravity.pressures(demands))
        solver.set_demands(demands)
        times = network.pattern_step * np.arange(len(demands))
        theirs = harness.best_time(lambda: [solver.solve(time, warm=True) for time in times])
    what = f"{len(demands)} solves of the Limassol stand-in by our gravity solver"
    harness.report_ratio(what, ours, "warm EPANET solves", theirs, 3)


def main():
    rng = np.random.default_rng(0)
    with threadpool_limits(limits=1):
        time_exhaustive_search(rng)
        time_solves(rng)


if __name__ == "__main__":
    main()
