"""The error model: variance components of the daily residuals, and the errors of the signatures.

A cosine transform over the days leaves the frequencies nearly independent, so each needs only a
covariance across the rows. That is a sum of components. Each has a covariance across the rows, a
spectrum, and a variance that is fitted by MacKay's (1992) updates of the marginal likelihood.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import eigh

from leaklab.arrays import Floats, Integers
from leaklab_field.estimation.model import mackay_update
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.estimator import (
    DAY_HOURS,
    NIGHT_HOURS,
    DailyResiduals,
    mean_demand_jacobian,
    mean_signatures,
)

_N_PATTERNS = 5  # principal components of the hourly scatter, which stand for large users
_PATTERN_BY_DAY = 0.3  # a pattern's variance by day, over that by night
# Each component's prior standard deviations, in the units of `_unit_covariances`, for four spectra:
# white, the weather's (first-order autoregressive), a random walk, and an integrated random walk.
_PRIOR_SDS = {
    "hours": (1.0, 0, 0, 0),  # what averaging leaves of the hourly scatter
    "whole days": (0.1, 0.1, 0.01, 0),  # the same scatter, lasting through night and day
    **{f"pattern {number}": (0.3, 0.1, 0, 0) for number in range(_N_PATTERNS)},
    "demands": (0.05, 0.03, 0.005, 2e-4),
    "use": (0.03, 0.05, 0.01, 1e-3),
    "zone use": (0.02, 0.02, 0.003, 1e-4),
    "night use": (0.01, 0.01, 0.001, 0),
    "day use": (0.02, 0.01, 0.001, 0),
    "small zones": (0.02, 0.02, 0.003, 1e-4),  # whose few users may be far less regular
    "friction": (0.005, 0.005, 0.001, 5e-5),
    "logger": (0.1, 0.03, 0.03, 2e-3),
    "supply": (0.003, 0.003, 0.0005, 0),
    "model errors": (0.2, 0.2, 0.03, 0),  # in the signatures of the running changes
    "leak": (0, 0, 0.1, 0.005),  # keeps a leak that is not found yet from passing for noise
}
_WEATHER_CORRELATION = 0.8  # from one day to the next
_BANDS_PER_LOG = 4  # bands of frequencies that share a covariance, in each factor of e
_LOG_SCALE_SD = 2.5  # of the prior on the log of a scale: a fitted variance over the prior one
_UPDATES, _MOST_STEP = 6, 10  # MacKay's updates in a fit, and the largest factor in one
_SMALL_ZONE = 0.5  # of the largest zone's use, below which a zone counts as small
_USE_MARGIN = 9  # times the fitted variance, since the first heat wave is unlike all before it
# However quiet the pressures, the model is no more exact, and its errors must not pass for changes.
_LEAST_SCALE = 0.64
# Slow noise in these components would grow until it hid the slow leaks.
_LIKE_LEAKS, _MOST_SLOW_SCALE = ("whole days", "demands", "friction", "night use"), 4
_JUMP, _USUAL_STEP = 3, 0.8  # a day's step is clipped at this multiple of this quantile of them
_OUTLIER_HOUR = 3  # times the median squared deviation, at which an hour is clipped
_HOURLY_DEMAND_SD = 0.1  # of a demand: the ordinary scatter, beyond which the patterns are sought
_FLOOR_DIVISOR = 20  # the least noise of a channel's daily mean is its hourly noise over this
_USE_FLOOR = 0.001  # of a zone's mean use: the least noise of that use
# The standard deviations of a signature's errors.
_PIPE_FRICTION_SD = 0.3  # of each pipe's friction, after the calibration
_SIGNATURE_SD, _FRICTION_SIGNATURE_SD = 0.04, 0.16  # of the effect at each sensor
_MISPLACED_SD, _ALONG_PIPE_SD = 0.7, 0.3  # of the spread of the neighbouring pipes' signatures
_ALONG_PIPE = 4  # the nearest pipes, whose spread stands for a leak's unknown place along its own


class NoiseModel:
    """The covariance of the daily residuals when nothing changes."""

    def __init__(self, causes: Causes) -> None:
        self._causes = causes
        self._priors = np.array(list(_PRIOR_SDS.values())) ** 2  # (components, spectra)
        self._scales = np.ones_like(self._priors)
        floors = np.r_[causes.noises / _FLOOR_DIVISOR, _USE_FLOOR * causes.mean_uses]
        self._floor = np.diag(np.tile(floors, 2) ** 2)

    def fit(
        self, days: list[DailyResiduals], residuals: Floats, kept: NDArray[np.bool_], errors: Floats
    ) -> None:
        """Fit to `residuals` of shape (days, kept rows), given the covariance of model `errors`."""
        self._units = _unit_covariances(days, self._causes, errors)
        units = self._units[:, kept][:, :, kept].reshape(len(self._units), -1)
        bands, spectra = _bands(len(residuals))
        transformed = dct(_clip_jumps(residuals), axis=0, norm="ortho")[1:]
        members = np.equal.outer(np.arange(len(spectra)), bands)
        scatter = np.array([transformed[rows].T @ transformed[rows] for rows in members])
        for _ in range(_UPDATES):
            variances = self._priors * self._scales
            precisions = np.linalg.inv(self._covariances(variances, spectra, kept))
            squares = (precisions @ scatter @ precisions).reshape(len(scatter), -1)
            traces = precisions.reshape(len(scatter), -1) * members.sum(axis=1)[:, None]
            seen, expected = (variances * (units @ each.T @ spectra) for each in (squares, traces))
            self._scales = mackay_update(self._scales, seen, expected, _LOG_SCALE_SD, _MOST_STEP)

    def whiteners(self, n_days: int, kept: NDArray[np.bool_]) -> Floats:
        """(frequencies above 0, kept rows, kept rows): the covariances' inverse Cholesky factor."""
        scales = self._scales.copy()
        of = dict(zip(_PRIOR_SDS, scales, strict=True))  # views of its rows
        of["use"] *= _USE_MARGIN
        if len(self._causes.channels.junctions):
            np.maximum(scales, _LEAST_SCALE, out=scales)
            for name in _LIKE_LEAKS:
                of[name][2:] = np.minimum(of[name][2:], _MOST_SLOW_SCALE)
        of["leak"][:] = 0
        bands, spectra = _bands(n_days)
        covariances = self._covariances(self._priors * scales, spectra, kept)
        return np.linalg.inv(np.linalg.cholesky(covariances))[bands]

    def _covariances(self, variances: Floats, spectra: Floats, kept: NDArray[np.bool_]) -> Floats:
        total = np.tensordot(spectra @ variances.T, self._units, 1) + self._floor
        return total[:, kept][:, :, kept] * (1 + 1e-9 * np.eye(kept.sum()))


class SignatureUncertainty:
    """How far a true signature may be from the model's, in the network's state on some days."""

    def __init__(self, causes: Causes, days: list[DailyResiduals]) -> None:
        self._causes, self._signatures = causes, mean_signatures(days)
        self._typical = [day for day in days if day.typical][-1:]
        self._known: dict[tuple[int, bool], Floats] = {}

    def of(self, cause: int, *, misplaced: bool) -> Floats:
        """(rows, columns): a square root of the covariance. `misplaced` allows for a wrong pipe."""
        if (cause, misplaced) not in self._known:
            columns = np.hstack(self._errors(cause, misplaced))
            scales = np.linalg.norm(columns, axis=1, keepdims=True) + 1e-15  # the units differ
            variances, axes = np.linalg.eigh((columns / scales) @ (columns / scales).T)
            kept = variances > 1e-6
            self._known[cause, misplaced] = scales * axes[:, kept] * np.sqrt(variances[kept])
        return self._known[cause, misplaced]

    def _errors(self, cause: int, misplaced: bool) -> list[Floats]:
        causes = self._causes
        own, kind = self._signatures[:, cause, None], causes.kinds[cause]
        sd = _FRICTION_SIGNATURE_SD if kind == "friction" else _SIGNATURE_SD
        errors = [sd * own * causes.inexact_rows]
        if kind == "leak":
            junction = causes.junction_of(cause)
            errors += [_PIPE_FRICTION_SD * day.friction_jacobian(junction) for day in self._typical]
            near = causes.neighbours(cause)[: None if misplaced else _ALONG_PIPE]
            spread = (self._signatures[:, near] - own) / np.sqrt(len(near))
            errors.append(spread * (_MISPLACED_SD if misplaced else _ALONG_PIPE_SD))
        return errors


def _unit_covariances(days: list[DailyResiduals], causes: Causes, model_errors: Floats) -> Floats:
    """(components, rows, rows): the covariance for a unit variance of each component."""
    signatures, demands = mean_signatures(days), mean_demand_jacobian(days)
    of = {kind: signatures[:, causes.kinds == kind] for kind in set(causes.kinds)}
    zones, uses = demands @ causes.channels.zones.T, causes.mean_uses
    is_small = uses < _SMALL_ZONE * uses.max()
    small = [of[kind][:, is_small] * uses[is_small] for kind in ("night use", "day use")]
    columns = {
        "demands": demands,
        "use": zones.sum(axis=1, keepdims=True),
        "zone use": zones,
        "night use": of["night use"] * uses,
        "day use": of["day use"] * uses,
        "small zones": np.hstack(small),
        "friction": of["friction"],
        "logger": of["logger"] * causes.noises,
        "supply": of.get("supply", np.zeros((len(signatures), 0))),
        "leak": of["leak"] * causes.least_leak / np.sqrt(len(causes.pipes)),
    }
    units = {name: each @ each.T for name, each in columns.items()} | {"model errors": model_errors}
    hourly = _hourly_covariance(np.array([day.deviations for day in days]))
    units["hours"] = np.kron(np.diag([1 / NIGHT_HOURS, 1 / DAY_HOURS]), hourly)
    units["whole days"] = np.kron(np.ones((2, 2)), hourly)
    # Large users draw for hours on end, and so weigh more in a mean than the loggers' noise. Their
    # patterns are the generalised eigenvectors of the hourly covariance against the ordinary one.
    sds = np.sqrt(hourly.diagonal())[:, None] + 1e-12
    usual = units["demands"][-len(hourly) :, -len(hourly) :] * _HOURLY_DEMAND_SD**2 / sds / sds.T
    usual += np.diag(np.r_[causes.noises, _HOURLY_DEMAND_SD * uses] ** 2) / sds**2 / 2
    ratios, basis = eigh(hourly / sds / sds.T, usual)
    patterns = (sds * (usual @ basis) * np.sqrt(np.maximum(ratios, 0))).T[::-1]
    for number in range(_N_PATTERNS):
        own = patterns[number] if number < len(patterns) else np.zeros(len(hourly))
        units[f"pattern {number}"] = np.kron(np.diag([1, _PATTERN_BY_DAY]), np.outer(own, own))
    return np.array([units[name] for name in _PRIOR_SDS])


def _hourly_covariance(deviations: Floats) -> Floats:
    """The covariance of the hours about the mean day. It shows large users that the model lacks."""
    present = np.isfinite(deviations)
    usual = np.nansum(deviations, axis=0) / np.maximum(present.sum(axis=0), 1)
    rows = np.nan_to_num(deviations - usual).reshape(-1, deviations.shape[2])
    rows /= np.sqrt(np.maximum(present.sum(axis=(0, 1)), 1))
    # The hours after a burst would otherwise make its signature a kind of noise.
    squares = ((rows / (rows.std(axis=0) + 1e-15)) ** 2).sum(axis=1)
    limit = _OUTLIER_HOUR * np.median(squares[squares > 0])
    rows *= np.sqrt(np.minimum(1, limit / (squares + 1e-15)))[:, None]
    return rows.T @ rows


def _clip_jumps(residuals: Floats) -> Floats:
    """A step that was missed would otherwise pass for noise, and hide the next one."""
    steps = np.diff(residuals, axis=0, prepend=residuals[:1])
    usual = np.quantile(np.abs(steps), _USUAL_STEP, axis=0) + 1e-12
    jumps = (np.abs(steps) / usual).max(axis=1, keepdims=True)
    return np.cumsum(steps / np.maximum(jumps / _JUMP, 1), axis=0)


def _bands(n_days: int) -> tuple[Integers, Floats]:
    """Each frequency's band, of equal width in the log, and each band's power in the spectra."""
    numbers, rho = np.arange(1, n_days), _WEATHER_CORRELATION
    bands = np.unique(np.round(_BANDS_PER_LOG * np.log(numbers)), return_inverse=True)[1]
    cosines = np.cos(np.pi * numbers / n_days)
    walk, weather = 1 / (2 - 2 * cosines), (1 - rho**2) / (1 + rho**2 - 2 * rho * cosines)
    spectra = np.ones_like(walk), weather, walk, walk**2
    return bands, np.array([np.bincount(bands, each) / np.bincount(bands) for each in spectra]).T
