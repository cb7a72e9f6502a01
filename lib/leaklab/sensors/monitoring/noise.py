"""How the daily values wander when nothing happens, frequency by frequency.

A cosine transform over the days leaves the frequencies nearly independent, so each needs only a
covariance across the rows. That is a sum of sources, each with a shape across the rows, a spectrum,
and a size that is fitted to the record.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import eigh

from leaklab._arrays import Floats, Integers
from leaklab.sensors.monitoring.causes import Causes
from leaklab.sensors.monitoring.twin import NIGHT_HOURS, Day
from leaklab.sensors.variances import rescaled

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
