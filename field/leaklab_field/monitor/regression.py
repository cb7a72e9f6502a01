"""Generalised least squares on a window of daily residuals, with a Gaussian prior on the weights.

Whitening makes the noise independent and of unit variance: a cosine transform over the days, then
the inverse Cholesky factor of each frequency's covariance. For a further change of size q, the
log-likelihood ratio is q × score − q² × information / 2, with Fisher's score and information.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import cho_solve, solve_triangular

from leaklab.arrays import Floats, Integers
from leaklab_field.monitor.estimator import DailyResiduals, mean_signatures
from leaklab_field.monitor.noise import NoiseModel

_RECENT_DAYS = 7  # whose mean signatures stand for the whole window
_FALLBACK_STRIDE = 3  # days between those that are used for a row with no recent readings
_GAP_SD = 1e4  # times a row's noise: the prior of a missing value, which leaves it free
_LEAST_PRESENT = 0.4  # of a window's days, on which a row needs a value to be used


class WhitenedWindow:
    """The residuals of consecutive days. Sparse rows are left out, and other gaps are unknowns."""

    def __init__(
        self, first: int, days: list[DailyResiduals], values: Floats, noise: NoiseModel, n_days: int
    ) -> None:
        self.n_days = n_days  # of the whole record
        self.days, self.numbers = days, first + np.arange(len(days))
        self.kept = usable_rows(values)
        values = values[:, self.kept]
        self.gaps = np.isnan(values)
        self.values = np.where(self.gaps, np.nanmean(values, axis=0), values)
        self.whiteners = noise.whiteners(len(days), self.kept)
        self.cosines = dct(np.eye(len(days)), axis=0, norm="ortho")[1:]  # the mean says nothing
        self._precisions = self.whiteners.swapaxes(1, 2) @ self.whiteners
        day, row = np.nonzero(self.gaps)
        self.gap_sds = _GAP_SD / np.linalg.norm(self.whiteners[-1], axis=0)[row]
        impulses = self.cosines[:, day] * self.gap_sds
        self.gap_columns = self.whiteners[:, :, row] * impulses[:, None]

    @cached_property
    def signatures(self) -> Floats:
        """(rows, causes): the signatures at the end of the window."""
        recent = mean_signatures(self.days[-_RECENT_DAYS:])
        lacking = ~recent.any(axis=1) & self.kept
        if lacking.any():
            recent[lacking] = mean_signatures(self.days[::_FALLBACK_STRIDE])[lacking]
        return recent[self.kept]

    def daily_signatures(self, cause: int) -> Floats:
        """(days, rows): one cause's signature on each day."""
        return np.array([day.signatures[:, cause] for day in self.days], dtype=float)[:, self.kept]

    def whiten(self, columns: Floats) -> Floats:
        """From (days, rows, columns) to (frequencies, rows, columns)."""
        return self.whiteners @ np.tensordot(self.cosines, columns, 1)

    def information(self, shapes: Floats) -> Floats:
        """(shapes, rows, rows): Fisher's information on a signature, for (shapes, days) in time."""
        return np.tensordot((shapes @ self.cosines.T) ** 2, self._precisions, 1)


class Regression:
    """Bayesian linear regression on whitened columns, with standard normal priors on the weights.

    `target` is (days, rows), and each block of columns is (frequencies, rows, columns).
    """

    def __init__(
        self, window: WhitenedWindow, target: Floats, blocks: list[Floats], old: "Regression | None"
    ) -> None:
        self.window = window
        self._blocks = [*blocks, window.gap_columns]
        self._columns = np.concatenate(self._blocks, axis=2)
        self._ends = np.cumsum([block.shape[2] for block in self._blocks], dtype=int)[:-1]
        self._target = window.whiten(target[:, :, None])[:, :, 0]
        self._design = design = self._columns.reshape(self._target.size, -1)
        # Most columns are those of the `old` fit, so their part of the Gram matrix is known.
        before = old._columns_by_block() if old else {}
        sources = np.concatenate([before.get(id(b), np.full(b.shape[2], -1)) for b in self._blocks])
        known, new = np.flatnonzero(sources >= 0), np.flatnonzero(sources < 0)
        if old and len(known) > len(new):
            self._gram = np.empty((len(sources), len(sources)))
            self._gram[np.ix_(known, known)] = old._gram[np.ix_(sources[known], sources[known])]
            self._gram[new] = design[:, new].T @ design
            self._gram[:, new] = self._gram[new].T
            self._gram[new, new] += 1
        else:
            self._gram = design.T @ design + np.eye(design.shape[1])
        self._factor = _cholesky(self._gram)
        self._weights = self._solve(self._factor, self._target)

    def weights(self) -> tuple[list[Floats], Floats]:
        """The posterior means of each block's weights, and what to subtract in the gaps."""
        *weights, gaps = np.split(self._weights, self._ends)
        return weights, gaps * self.window.gap_sds

    @property
    def log_evidence(self) -> float:
        """The log of the marginal likelihood, less a constant."""
        residual = self._target.ravel() - self._design @ self._weights
        squares = residual @ residual + self._weights @ self._weights
        return float(-squares / 2 - np.log(self._factor.diagonal()).sum())

    def without(self, blocks: Sequence[int], restored: Floats | None = None) -> "PartialResidual":
        """Refit without some blocks, and with `restored`, of shape (days, rows), in the target."""
        used = ~np.isin(np.searchsorted(self._ends, np.arange(len(self._gram)), "right"), blocks)
        target = self._target
        if restored is not None:
            target = target + self.window.whiten(restored[:, :, None])[:, :, 0]
        factor = _cholesky(self._gram[np.ix_(used, used)]) if blocks else self._factor
        weights = np.zeros(len(used))
        weights[used] = self._solve(factor, target, used)
        residual = target - self._columns @ weights
        return PartialResidual(self.window, residual, self._weighted, used, factor)

    def _columns_by_block(self) -> dict[int, Integers]:
        columns = np.split(np.arange(len(self._gram)), self._ends)
        return dict(zip(map(id, self._blocks), columns, strict=True))

    def _solve(
        self, factor: Floats, target: Floats, used: NDArray[np.bool_] | slice = slice(None)
    ) -> Floats:
        scores = (target.ravel() @ self._design)[used]
        return cho_solve((factor, True), scores, check_finite=False) if len(scores) else scores

    @cached_property
    def _weighted(self) -> Floats:
        return self.window.whiteners.swapaxes(1, 2) @ self._columns


class PartialResidual(NamedTuple):
    """What some columns leave unexplained, and the score test of a further change on it."""

    window: WhitenedWindow
    residual: Floats  # (frequencies, rows), whitened
    weighted: Floats  # (frequencies, rows, columns): each column times the precision
    used: NDArray[np.bool_]  # the columns that are in the fit
    factor: Floats  # Cholesky's, of their Gram matrix

    def score_shapes(self, shapes: Floats, signature: Floats) -> tuple[Floats, Floats]:
        """The score and the information of one signature, for each of many (shapes, days)."""
        spectra, white = shapes @ self.window.cosines.T, self.window.whiteners @ signature
        shared = self._projected(spectra @ (signature @ self.weighted))
        information = spectra**2 @ (white**2).sum(axis=1) - (shared**2).sum(axis=-1)
        return spectra @ (white * self.residual).sum(axis=1), np.maximum(information, 1e-12)

    def score_rows(self, shapes: Floats) -> tuple[Floats, Floats]:
        """For each of a few shapes, g and A: any signature s has score g·s, information s·A·s."""
        spectra = shapes @ self.window.cosines.T
        scores = spectra @ (self.residual[:, None] @ self.window.whiteners)[:, 0]
        shared = self._projected(np.tensordot(spectra, self.weighted, 1))
        return scores, self.window.information(shapes) - shared @ shared.swapaxes(1, 2)

    def _projected(self, products: Floats) -> Floats:
        """The part of a new column that those in the fit explain, from its products with them."""
        products = products[..., self.used]
        if not products.size:
            return products
        flat = products.reshape(-1, products.shape[-1]).T
        solved = solve_triangular(self.factor, flat, lower=True, check_finite=False)
        return solved.T.reshape(products.shape)


def log_bayes_factor(
    score: Floats, information: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Of a change between `least` and `most` against none, with its likeliest size.

    The prior is flat in the log of the size, and the integral is by Laplace's approximation.
    """
    size = np.clip(score / information, least, most)
    width = np.minimum(np.sqrt(2 * np.pi / information) / size / np.log(most / least), 1)
    return size * score - size**2 * information / 2 + np.log(width), size


def usable_rows(values: Floats) -> NDArray[np.bool_]:
    return np.isfinite(values).mean(axis=0) > _LEAST_PRESENT


def _cholesky(gram: Floats) -> Floats:
    """A ridge keeps round-off from outweighing the prior where two columns are large and alike."""
    return np.linalg.cholesky(gram + np.diag(1e-11 * gram.diagonal())).astype(float, copy=False)
