"""A locator that is fitted to each layout from full EPANET runs alone.

It uses no linearisation, and no covariance or code of any placement criterion.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from leaklab.errors import SolveError
from leaklab.network import Solver, distances

PERIODS = 6
STUDENT_DOF = 4  # degrees of freedom of Student's t, since a pump that switches early is far out
FLOW_PRECISION = 12  # one over the variance of the relative flow


@dataclass(frozen=True)
class Scenarios:
    junctions: np.ndarray  # of the leaks
    sizes: np.ndarray  # their flows, over the one planned for
    changes: np.ndarray  # (scenarios, periods, junctions): the leak's day less the day before, m


def period_means(day):
    return np.nan_to_num(day.reshape(PERIODS, -1, day.shape[1]).mean(axis=1))


def leak_days(field, flow, count, rng):
    """Yields a junction, a relative flow and two days. What EPANET cannot solve is drawn again."""
    for _ in range(2 * count):
        junction, size = int(rng.integers(field.network.n_junctions)), rng.uniform(0.5, 1.5)
        with suppress(SolveError):
            yield junction, size, *field.record(junction, size * flow, rng)
            count -= 1
        if not count:
            return
    raise SolveError(f"{field.network.name}: most scenarios cannot be solved.")


def draw_scenarios(field, flow, count, rng):
    days = leak_days(field, flow, count, rng)
    rows = [(j, size, period_means(during - before)) for j, size, before, during in days]
    return Scenarios(*map(np.array, zip(*rows, strict=True)))


def simulate_signatures(field, flow):
    """(leaks, periods, junctions): a day of the model with each leak, less its day without."""
    network, size = field.network, field.network.n_junctions
    signatures = np.zeros((size, PERIODS, size))
    with Solver(network, allow_cut_off=True) as solver:

        def day():
            states = solver.run(int(field.times[-1]), field.step)
            return np.array([state.pressures[:size] for state in states])

        intact = day()
        emitters = flow / np.fmax(intact.mean(axis=0), 1) ** network.emitter_exponent
        for leak in range(size):
            solver.set_emitter(leak, network.emitters[leak] + emitters[leak])
            with suppress(SolveError):
                signatures[leak] = period_means(day() - intact)
            solver.restore()
    return signatures


class Judge:
    """Knows each leak's signature, and learns from `training` all that those leave unexplained."""

    def __init__(self, field, flow, training):
        size = field.network.n_junctions
        self.apart = distances(field.network)[:size, :size]
        self.signatures = simulate_signatures(field, flow)
        explained = training.sizes[:, None, None] * self.signatures[training.junctions]
        self.errors = training.changes - explained

    def misses(self, layout, scenarios):
        """Distances in m from each leak to the best guess, and to the likeliest junction.

        The best guess is the junction with the least expected distance to the leak.
        """
        errors, signatures, changes = (
            each[:, :, layout].reshape(len(each), -1).T
            for each in (self.errors, self.signatures, scenarios.changes)
        )
        weights, power = np.ones(errors.shape[1]), STUDENT_DOF + len(errors)
        for _ in range(6):  # expectation maximisation for the scatter of a t distribution
            factor = np.linalg.cholesky((errors * weights) @ errors.T / weights.sum())
            lengths = (solve_triangular(factor, errors, lower=True) ** 2).sum(axis=0)
            weights = power / (STUDENT_DOF + lengths)
        signatures, changes = (
            solve_triangular(factor, x, lower=True) for x in (signatures, changes)
        )
        norms = (signatures**2).sum(axis=0) + FLOW_PRECISION
        projections = np.maximum(changes.T @ signatures + FLOW_PRECISION, 0)
        misfits = (changes**2).sum(axis=0)[:, None] + FLOW_PRECISION - projections**2 / norms
        chances = softmax(-(power * np.log(STUDENT_DOF + misfits) + np.log(norms)) / 2, axis=1)
        guesses = (chances @ self.apart).round(3).argmin(axis=1), chances.round(9).argmax(axis=1)
        return self.apart[scenarios.junctions, guesses]
