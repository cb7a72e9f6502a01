"""Least squares on the last weeks of daily values, whitened by the noise."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import cho_solve, solve_triangular

from leaklab._arrays import Floats, Integers
from leaklab.sensors.monitoring.noise import Noise, mean_effects
from leaklab.sensors.monitoring.twin import Day

_RECENT = 7  # days whose mean signatures stand for all
_FREE = 1e4  # times a row's noise, for a value that is missing


class Evidence(NamedTuple):
    """For a change of size q, the log-likelihood is q·match − q²·norm/2."""

    match: Floats
    norm: Floats


class Window:
    """Some days on end. Rows that lack most of them are left out; the others' gaps are unknowns."""

    def __init__(
        self, first: int, days: Sequence[Day], values: Floats, noise: Noise, n_days: int
    ) -> None:
        self.n_days = n_days  # of the record
        self.days, self.numbers = days, first + np.arange(len(days))
        self.kept = usable_rows(values)
        values = values[:, self.kept]
        self.gaps = np.isnan(values)
        self.values = np.where(self.gaps, np.nanmean(values, axis=0), values)
        self.whiteners = noise.whiteners(len(days), self.kept)
        self.cosines = dct(np.eye(len(days)), axis=0, norm="ortho")[1:]  # the mean says nothing

    @cached_property
    def signatures(self) -> Floats:
        """(rows, causes), as they are now."""
        recent = mean_effects(self.days[-_RECENT:])
        lacking = ~recent.any(axis=1) & self.kept
        if lacking.any():
            recent[lacking] = mean_effects(self.days[::3])[lacking]
        return recent[self.kept]

    def effect(self, cause: int) -> Floats:
        """(days, rows): of a unit of one cause."""
        return np.array([day.effects[:, cause] for day in self.days], dtype=float)[:, self.kept]

    def whiten(self, columns: Floats) -> Floats:
        """From (days, rows, columns) to (frequencies, rows, columns)."""
        return self.whiteners @ np.tensordot(self.cosines, columns, 1)

    def information(self, shapes: Floats) -> Floats:
        """(shapes, rows, rows): about a signature that follows each of (shapes, days)."""
        return np.tensordot((shapes @ self.cosines.T) ** 2, self._precisions, 1)

    @cached_property
    def gap_columns(self) -> Floats:
        day, row = np.nonzero(self.gaps)
        return self.whiteners[:, :, row] * (self.cosines[:, day] * self.gap_scales)[:, None]

    @cached_property
    def gap_scales(self) -> Floats:
        return _FREE / np.linalg.norm(self.whiteners[-1], axis=0)[np.nonzero(self.gaps)[1]]

    @cached_property
    def _precisions(self) -> Floats:
        return self.whiteners.swapaxes(1, 2) @ self.whiteners


def _cholesky(gram: Floats) -> Floats:
    """Round-off must not outweigh the prior where two columns are large and alike."""
    return np.linalg.cholesky(gram + np.diag(1e-11 * gram.diagonal())).astype(float, copy=False)


def usable_rows(values: Floats) -> NDArray[np.bool_]:
    return np.isfinite(values).mean(axis=0) > 0.4


class Fit:
    """The window explained by whitened columns, whose weights have a standard normal prior."""

    def __init__(
        self, window: Window, target: Floats, blocks: Sequence[Floats], last: "Fit | None"
    ) -> None:
        """`target` is (days, rows), and each block (frequencies, rows, columns)."""
        self.window = window
        self._blocks = [*blocks, window.gap_columns]
        self._columns = np.concatenate(self._blocks, axis=2)
        widths = [block.shape[2] for block in self._blocks]
        self._ends = np.cumsum(widths, dtype=int)[:-1]
        self._target = window.whiten(target[:, :, None])[:, :, 0]
        self._flat = flat = self._columns.reshape(self._target.size, -1)
        # Most columns are those of the last fit, and their products are known.
        before = last._places() if last else {}
        sources = np.concatenate([before.get(id(b), np.full(b.shape[2], -1)) for b in self._blocks])
        old, new = np.flatnonzero(sources >= 0), np.flatnonzero(sources < 0)
        if last and len(old) > len(new):
            self._gram = np.empty((len(sources), len(sources)))
            self._gram[np.ix_(old, old)] = last._gram[np.ix_(sources[old], sources[old])]
            self._gram[new] = flat[:, new].T @ flat
            self._gram[:, new] = self._gram[new].T
            self._gram[new, new] += 1
        else:
            self._gram = flat.T @ flat + np.eye(flat.shape[1])

    def _places(self) -> dict[int, Integers]:
        columns = np.split(np.arange(len(self._gram)), self._ends)
        return dict(zip(map(id, self._blocks), columns, strict=True))

    def weights(self) -> tuple[list[Floats], Floats]:
        """The likeliest of each block, and what to take from the values in the gaps."""
        *weights, gaps = np.split(self._solution[1], self._ends)
        return weights, gaps * self.window.gap_scales

    @property
    def log_evidence(self) -> float:
        """The log-likelihood of the window, over all weights, less a constant."""
        factor, weights = self._solution
        left = self._target.ravel() - self._flat @ weights
        return float(-(left @ left + weights @ weights) / 2 - np.log(factor.diagonal()).sum())

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        factor = _cholesky(self._gram)
        return factor, self._solve(factor, self._target)

    def without(self, blocks: Sequence[int], restored: Floats | None = None) -> "Remainder":
        """What is left to explain without some blocks, and with (days, rows) put back."""
        used = ~np.isin(np.searchsorted(self._ends, np.arange(len(self._gram)), "right"), blocks)
        target = self._target
        if restored is not None:
            target = target + self.window.whiten(restored[:, :, None])[:, :, 0]
        factor = _cholesky(self._gram[np.ix_(used, used)]) if blocks else self._solution[0]
        weights = np.zeros(len(used))
        weights[used] = self._solve(factor, target, used)
        left = target - self._columns @ weights
        return Remainder(self.window, left, self._weighted, used, factor)

    def _solve(
        self, factor: Floats, target: Floats, used: NDArray[np.bool_] | slice = slice(None)
    ) -> Floats:
        pulls = (target.ravel() @ self._flat)[used]
        return cho_solve((factor, True), pulls, check_finite=False) if len(pulls) else pulls

    @cached_property
    def _weighted(self) -> Floats:
        return self.window.whiteners.swapaxes(1, 2) @ self._columns


class Remainder(NamedTuple):
    """What some columns leave unexplained, and what a further change could explain of it."""

    window: Window
    left: Floats  # (frequencies, rows), whitened
    weighted: Floats  # (frequencies, rows, columns): each column times the precision
    used: NDArray[np.bool_]
    factor: Floats

    def of_signature(self, shapes: Floats, signature: Floats) -> Evidence:
        """For each of many (shapes, days), with one signature."""
        waves, whitened = shapes @ self.window.cosines.T, self.window.whiteners @ signature
        shared = self._reduced(waves @ (signature @ self.weighted))
        norm = waves**2 @ (whitened**2).sum(axis=1) - (shared**2).sum(axis=-1)
        return Evidence(waves @ (whitened * self.left).sum(axis=1), np.maximum(norm, 1e-12))

    def of_shapes(self, shapes: Floats) -> tuple[Floats, Floats]:
        """For each of a few shapes, with any signature s: `match` is g·s and `norm` is s·A·s."""
        waves = shapes @ self.window.cosines.T
        scores = waves @ (self.left[:, None] @ self.window.whiteners)[:, 0]
        shared = self._reduced(np.tensordot(waves, self.weighted, 1))
        return scores, self.window.information(shapes) - shared @ shared.swapaxes(1, 2)

    def _reduced(self, products: Floats) -> Floats:
        products = products[..., self.used]
        if not products.size:
            return products
        flat = products.reshape(-1, products.shape[-1]).T
        solved = solve_triangular(self.factor, flat, lower=True, check_finite=False)
        return solved.T.reshape(products.shape)


def of_signatures(scores: Floats, information: Floats, signatures: Floats) -> Evidence:
    """(shapes, causes), from what `Remainder.of_shapes` gives."""
    norm = np.array([np.einsum("rc,rc->c", each @ signatures, signatures) for each in information])
    return Evidence(scores @ signatures, np.maximum(norm, 1e-12))


def log_odds(
    evidence: Evidence, least: Floats | float, most: Floats | float
) -> tuple[Floats, Floats]:
    """Of a change between `least` and `most` against none, and its likeliest size.

    The prior is flat in the log of the size, and the integral is Laplace's.
    """
    match, norm = evidence
    size = np.clip(match / norm, least, most)
    width = np.minimum(np.sqrt(2 * np.pi / norm) / size / np.log(most / least), 1)
    return size * match - size**2 * norm / 2 + np.log(width), size
