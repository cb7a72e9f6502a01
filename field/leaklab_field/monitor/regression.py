"""Least squares on the last weeks of daily values, whitened by the noise.

How far the signature of a change may be from the model's.

How the daily values wander when nothing happens, frequency by frequency.

A cosine transform over the days leaves the frequencies nearly independent, so each needs only a
covariance across the rows. That is a sum of sources, each with a shape across the rows, a spectrum,
and a size that is fitted to the record.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import cho_solve, eigh, solve_triangular

from leaklab.arrays import Floats, Integers
from leaklab_field.estimation.model import rescaled
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.estimator import NIGHT_HOURS, Day

_PATTERNS = 5
# For each shape, first guesses of a standard deviation: from day to day, with the weather, as a
# random walk, and as a wandering trend.
_SOURCES = {
    "hours": (1.0, 0, 0, 0),
    "swings": (0.1, 0.1, 0.01, 0),
    **{f"pattern {number}": (0.3, 0.1, 0, 0) for number in range(_PATTERNS)},
    "demands": (0.05, 0.03, 0.005, 2e-4),
    "use": (0.03, 0.05, 0.01, 1e-3),
    "zone use": (0.02, 0.02, 0.003, 1e-4),
    "night use": (0.01, 0.01, 0.001, 0),
    "day use": (0.02, 0.01, 0.001, 0),
    "small zones": (0.02, 0.02, 0.003, 1e-4),  # whose few users may be far less regular
    "friction": (0.005, 0.005, 0.001, 5e-5),
    "logger": (0.1, 0.03, 0.03, 2e-3),
    "supply": (0.003, 0.003, 0.0005, 0),
    "misfits": (0.2, 0.2, 0.03, 0),
    "leak": (0, 0, 0.1, 0.005),  # keeps a leak that is not found yet from passing for noise
}
_USE_MARGIN = 9  # times the fitted variance, since the first heat wave is unlike all before it
_JUMP = 3  # times the step that four days of five stay within
# However quiet the pressures, the model is no more exact, and its errors must not pass for changes.
_LEAST_SCALE = 0.64
# Slow noise of these shapes would grow until it hid the slow leaks.
_LIKE_LEAKS, _MOST_SLOW = ("swings", "demands", "friction", "night use"), 4
_WEATHER = 0.8  # of a day's departure that is left on the next
_PRIOR_SPREAD, _ROUNDS = 2.5, 6


class Noise:
    """The sizes of the sources of noise, which `learn` fits anew."""

    def __init__(self, causes: Causes) -> None:
        self._causes = causes
        self._guesses = np.array(list(_SOURCES.values())) ** 2  # (shapes, spectra)
        self._scales = np.ones_like(self._guesses)

    def learn(
        self, days: Sequence[Day], leftover: Floats, kept: NDArray[np.bool_], misfits: Floats
    ) -> None:
        """Fit to `leftover`, of shape (days, kept rows), by MacKay's (1992) updates."""
        self._shapes, self._floor = _shapes(days, self._causes, misfits)
        shapes = self._shapes[:, kept][:, :, kept]
        bands, spectra = _bands(len(leftover))
        waves = dct(_without_jumps(leftover), axis=0, norm="ortho")[1:]
        members = np.equal.outer(np.arange(len(spectra)), bands)
        seen = np.array([waves[rows].T @ waves[rows] for rows in members])
        flat = shapes.reshape(len(shapes), -1)
        for _ in range(_ROUNDS):
            sizes = self._guesses * self._scales
            precisions = np.linalg.inv(self._covariances(sizes, spectra, kept))
            pulls = (precisions @ seen @ precisions).reshape(len(seen), -1)
            expected = precisions.reshape(len(seen), -1) * members.sum(axis=1)[:, None]
            shown, due = (sizes * (flat @ each.T @ spectra) for each in (pulls, expected))
            self._scales = rescaled(self._scales, shown, due, _PRIOR_SPREAD, most_step=10)

    def whiteners(self, n_days: int, kept: NDArray[np.bool_]) -> Floats:
        """(frequencies, kept rows, kept rows), from the first frequency above 0."""
        scales = self._scales.copy()
        has_pressures = len(self._causes.channels.junctions) > 0
        for shape, own in zip(_SOURCES, scales, strict=True):
            own *= _USE_MARGIN if shape == "use" else 1
            if has_pressures:
                np.maximum(own, _LEAST_SCALE, out=own)
            if has_pressures and shape in _LIKE_LEAKS:
                np.minimum(own[2:], _MOST_SLOW, out=own[2:])
            own *= shape != "leak"
        sizes = self._guesses * scales
        bands, spectra = _bands(n_days)
        return np.linalg.inv(np.linalg.cholesky(self._covariances(sizes, spectra, kept)))[bands]

    def _covariances(self, sizes: Floats, spectra: Floats, kept: NDArray[np.bool_]) -> Floats:
        total = np.tensordot(spectra @ sizes.T, self._shapes, 1) + np.diag(self._floor**2)
        return total[:, kept][:, :, kept] * (1 + 1e-9 * np.eye(kept.sum()))


def _without_jumps(values: Floats) -> Floats:
    """A step that was missed would otherwise pass for noise, and hide the next one."""
    steps = np.diff(values, axis=0, prepend=values[:1])
    usual = np.quantile(np.abs(steps), 0.8, axis=0) + 1e-12
    jumps = (np.abs(steps) / usual).max(axis=1, keepdims=True)
    return np.cumsum(steps / np.maximum(jumps / _JUMP, 1), axis=0)


def _bands(n_days: int) -> tuple[Integers, Floats]:
    """Each frequency's band, and each band's power in the spectra. Neighbours share one."""
    numbers = np.arange(1, n_days)
    bands = np.unique(np.round(4 * np.log(numbers)), return_inverse=True)[1]
    cosines = np.cos(np.pi * numbers / n_days)
    walk = 1 / (2 - 2 * cosines)
    weather = (1 - _WEATHER**2) / (1 + _WEATHER**2 - 2 * _WEATHER * cosines)
    powers = [np.bincount(bands, p) / np.bincount(bands) for p in (walk**0, weather, walk, walk**2)]
    return bands, np.array(powers).T


def _shapes(days: Sequence[Day], causes: Causes, misfits: Floats) -> tuple[Floats, Floats]:
    """The covariance across the rows for a unit of each source, and the least noise of each row."""
    effects, demands = mean_effects(days), _mean([day.demands for day in days], days)
    of = {kind: effects[:, causes.kinds == kind] for kind in set(causes.kinds)}
    zones = demands @ causes.zones.T
    is_small = causes.mean_uses < causes.mean_uses.max() / 2
    small = causes.mean_uses[is_small]
    columns = {
        "demands": demands,
        "use": zones.sum(axis=1, keepdims=True),
        "zone use": zones,
        "night use": of["night use"] * causes.mean_uses,
        "day use": of["day use"] * causes.mean_uses,
        "small zones": np.hstack(
            [of[kind][:, is_small] * small for kind in ("night use", "day use")]
        ),
        "friction": of["friction"],
        "logger": of["logger"] * causes.noises,
        "supply": of["supply"] if "supply" in of else np.zeros((len(effects), 0)),
        "leak": of["leak"] * causes.least_leak / np.sqrt(len(causes.pipes)),
    }
    grams = {name: each @ each.T for name, each in columns.items()} | {"misfits": misfits}
    hourly = _hourly_covariance(np.array([day.deviations for day in days]))
    grams["hours"] = np.kron(np.diag([1 / NIGHT_HOURS, 1 / (24 - NIGHT_HOURS)]), hourly)
    grams["swings"] = np.kron(np.ones((2, 2)), hourly)
    # Large users draw for hours on end, and so weigh more in a mean than the loggers' noise.
    scales = np.sqrt(hourly.diagonal())[:, None] + 1e-12
    usual = grams["demands"][-len(hourly) :, -len(hourly) :] * 0.1**2 / scales / scales.T
    usual += np.diag(np.r_[causes.noises, 0.1 * causes.mean_uses] ** 2) / scales**2 / 2
    ratios, basis = eigh(hourly / scales / scales.T, usual)
    patterns = (scales * (usual @ basis) * np.sqrt(np.maximum(ratios, 0))).T[::-1]
    for number in range(_PATTERNS):
        pattern = patterns[number] if number < len(patterns) else 0 * patterns[0]
        grams[f"pattern {number}"] = np.kron(np.diag([1, 0.3]), np.outer(pattern, pattern))
    floor = np.tile(np.r_[causes.noises / 20, 0.001 * causes.mean_uses], 2)
    return np.array([grams[name] for name in _SOURCES]), floor


def mean_effects(days: Sequence[Day]) -> Floats:
    """Of each cause on each row, over those of the days on which the row has a value."""
    return _mean([day.effects for day in days], days)


def _mean(tables: list[Floats], days: Sequence[Day]) -> Floats:
    present = np.isfinite([day.values for day in days])
    total = np.zeros(tables[0].shape)
    for table, weights in zip(tables, present / np.maximum(present.sum(axis=0), 1), strict=True):
        total += weights[:, None] * table
    return total


def _hourly_covariance(deviations: Floats) -> Floats:
    """Of what each hour has beyond its usual. It shows large users that the model lacks."""
    present = np.isfinite(deviations)
    usual = np.nansum(deviations, axis=0) / np.maximum(present.sum(axis=0), 1)
    rows = np.nan_to_num(deviations - usual).reshape(-1, deviations.shape[2])
    rows /= np.sqrt(np.maximum(present.sum(axis=(0, 1)), 1))
    # The hours after a burst would otherwise make its signature a kind of noise.
    sizes = ((rows / (rows.std(axis=0) + 1e-15)) ** 2).sum(axis=1)
    rows *= np.sqrt(np.minimum(1, 3 * np.median(sizes[sizes > 0]) / (sizes + 1e-15)))[:, None]
    return rows.T @ rows


_FRICTION_ERROR = 0.3  # of each pipe, after the calibration
_SIGNATURE_ERROR = 0.04  # of a leak's effect at each sensor
_ALONG_PIPE = 4  # the nearest pipes, whose spread stands for a leak's unknown place along its own


class Doubts:
    """For the state of the network on some days. Errors are (rows, columns), each column by a
    standard normal amount.
    """

    def __init__(self, causes: Causes, days: Sequence[Day]) -> None:
        self._causes, self._signatures = causes, mean_effects(days)
        self._typical = [day for day in days if day.typical][-1:]
        self._known: dict[tuple[int, bool], Floats] = {}

    def of(self, cause: int, *, misplaced: bool) -> Floats:
        """The model's errors, and with `misplaced` those of a wrong pipe too."""
        if (cause, misplaced) not in self._known:
            columns = np.hstack(self._errors(cause, misplaced))
            scales = np.linalg.norm(columns, axis=1, keepdims=True) + 1e-15  # the units differ
            powers, ways = np.linalg.eigh((columns / scales) @ (columns / scales).T)
            kept = powers > 1e-6
            self._known[cause, misplaced] = scales * ways[:, kept] * np.sqrt(powers[kept])
        return self._known[cause, misplaced]

    def _errors(self, cause: int, misplaced: bool) -> list[Floats]:
        causes = self._causes
        own, kind = self._signatures[:, cause, None], causes.kinds[cause]
        errors = [_SIGNATURE_ERROR * (4 if kind == "friction" else 1) * own * causes.inexact_rows]
        if kind == "leak":
            junction = causes.junction_of(cause)
            errors += [_FRICTION_ERROR * day.signature_errors(junction) for day in self._typical]
            near = causes.neighbours(cause)[: None if misplaced else _ALONG_PIPE]
            spread = (self._signatures[:, near] - own) / np.sqrt(len(near))
            errors.append(spread * (0.7 if misplaced else 0.3))
        return errors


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
