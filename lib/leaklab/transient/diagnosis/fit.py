"""One explanation of a record, and what its slopes say about those nearby."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from leaklab._arrays import Floats
from leaklab.transient.diagnosis.calibration import Run
from leaklab.transient.diagnosis.guesses import Guess


@dataclass(frozen=True, eq=False)
class Fit:
    """One explanation of the record.

    Slopes are the heads' derivatives, a row for each parameter. They are kept from earlier fits for
    as long as they serve, since each row costs a run.
    """

    corrections: Floats
    guesses: tuple[Guess, ...]
    room: Floats  # (2, values of all guesses): how far each may fall, and rise
    run: Run
    residual: Floats  # measured less fitted, m
    correction_slopes: Floats
    guess_slopes: tuple[Floats, ...]

    @property
    def slopes(self) -> Floats:
        """Those of the corrections, then those of each guess."""
        return np.vstack([self.correction_slopes, *self.guess_slopes])

    def cost(self, weights: Floats) -> float:
        """Twice the negative logarithm of the posterior density, but for a constant."""
        cost = np.sum((weights * self.residual) ** 2) + self.corrections @ self.corrections
        return float(cost) if np.isfinite(cost) else np.inf


class Linearised:
    """A fit's parameters taken as linear: what they would absorb of any change in the heads.

    A value that presses against its limit can absorb nothing, and is held if `holding`.
    """

    def __init__(self, fit: Fit, weights: Floats, *, holding: bool = True) -> None:
        self.weights, count = weights, len(fit.corrections)
        slopes = fit.slopes * weights
        normal = slopes @ slopes.T
        # A value that hardly shows is still known to lie within its range.
        ranges = np.append(np.ones(count), 3 * fit.room.sum(axis=0).clip(1e-30))
        normal[np.diag_indices_from(normal)] += ranges**-2
        self.scales = 1 / np.sqrt(normal.diagonal())
        self.slopes = slopes * self.scales[:, None]
        self.normal = normal * np.outer(self.scales, self.scales)
        self._factorise()
        below, above = fit.room
        ahead = np.where(self.step(fit)[count:] < 0, below, above)
        held = count + np.flatnonzero(ahead <= 0)
        if holding and len(held):
            self.slopes[held] = self.normal[held] = self.normal[:, held] = 0
            self._factorise()

    def _factorise(self) -> None:
        np.fill_diagonal(self.normal, 1 + 1e-11)
        self._root = lapack.dtrtri(np.linalg.cholesky(self.normal), lower=True)[0]

    def pull(self, fit: Fit) -> Floats:
        """Half the cost's downhill gradient, in scaled parameters."""
        pull = self.slopes @ (self.weights * fit.residual)
        pull[: len(fit.corrections)] -= fit.corrections * self.scales[: len(fit.corrections)]
        return pull

    def least_cost(self, fit: Fit) -> float:
        """The cost that would be left if the parameters were fitted anew."""
        cost = fit.cost(self.weights)
        return cost - float(np.sum((self._root @ self.pull(fit)) ** 2)) if cost < np.inf else cost

    def basis(self) -> Floats:
        """Rows B such that weighted heads h keep the squared norm |h|² - |B h|² after a fit."""
        return self._root @ self.slopes

    def leftover(self, fit: Fit) -> Floats:
        """The weighted residual that would be left."""
        return self.weights * fit.residual - self.step(fit) / self.scales @ self.slopes

    def step(self, fit: Fit, added: Floats | float = 0.0) -> Floats:
        """The best change of the parameters, if heads with the coordinates B h are `added`."""
        return self.scales * (self._root.T @ (self._root @ self.pull(fit) - added))

    def damped_step(self, fit: Fit, damping: float) -> Floats:
        """Damped by each parameter's own posterior width, since the slopes are nearly parallel."""
        normal = self.normal + np.diag(damping * (self.scales / self.deviations()) ** 2)
        return self.scales * np.linalg.solve(normal, self.pull(fit))

    def deviations(self) -> Floats:
        """Each parameter's posterior standard deviation."""
        return np.sqrt(np.sum(self._root**2, axis=0)) * self.scales
