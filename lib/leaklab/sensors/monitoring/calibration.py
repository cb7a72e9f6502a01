"""Fit the model to the first week: friction, demands, old leaks, loggers' offsets and supplies."""

import numpy as np

from leaklab._arrays import Floats
from leaklab.errors import InputError
from leaklab.sensors.monitoring.twin import Day, Twin

CALIBRATION_DAYS, _ROUNDS = 7, 4
_TAIL = 3  # Student's degrees of freedom, since a few pipes are shut and a few loggers far off
_REWEIGHTINGS = 8
_SHARES = (1, 0.3, 0.1)  # of a step, tried until the fit is better
_OWN_SWINGS = 0.1  # of a row's variance over the days; so few days do not show all ways to swing
# Standard deviations before the record is seen.
_FRICTION, _ALL_FRICTION, _DEMAND = 0.2, 0.2, 0.15  # in the log
_OFFSET, _METER_OFFSET = 10.0, 1.0  # in units of a channel's noise
_RESERVOIR, _VALVE = 3.0, 1.0  # m


def calibrate(twin: Twin) -> None:
    """Move the twin's corrections to their likeliest values, by Gauss and Newton's method."""
    causes, fixes, channels = twin.causes, twin.corrections, twin.record.channels
    n_pipes, is_level = len(causes.pipes), channels.kinds == "level"
    offsets = causes.noises * np.where(channels.kinds == "pressure", _OFFSET, _METER_OFFSET)
    spreads = [
        np.full(n_pipes, causes.least_leak * 2 / np.sqrt(n_pipes)),
        np.full(n_pipes, _FRICTION),
        offsets * ~is_level,
        np.array([_RESERVOIR if each.valve is None else _VALVE for each in causes.supplies]),
        np.full(len(fixes.demand), _DEMAND),
        np.array([_ALL_FRICTION]),
    ]
    prior = np.concatenate(spreads)
    is_fitted = ~np.isin(causes.kinds, ("night use", "day use"))
    floor = np.tile(np.r_[causes.noises / 3, np.full(len(channels.zones), np.nan)], 2)

    def follow(values: Floats) -> list[Day]:
        leaks, friction, fixes.offsets, fixes.supplies, demand, (overall,) = np.split(
            values * prior, np.cumsum([len(each) for each in spreads[:-1]])
        )
        fixes.leaks, fixes.demand = leaks, np.clip(demand, -3, 3)
        fixes.friction[causes.pipes] = np.clip(friction + overall, -3, 8)
        twin.recalibrate()
        return [twin.follow(day, {}) for day in range(CALIBRATION_DAYS)]

    values = np.zeros(len(prior))
    days = follow(values)
    for _ in range(_ROUNDS):
        misfit, effects, demands = _mean_day(days)
        known = np.isfinite(misfit + floor)
        if not known.any():
            raise InputError(
                f"{channels.network.name}: the model cannot follow the record's first week. It has "
                "too few readings, or the model cannot be solved with them."
            )
        together = effects[:, causes.kinds == "friction"].sum(axis=1, keepdims=True)
        slopes = np.hstack([effects[:, is_fitted], demands, together])[known] * prior
        swings = np.nan_to_num([day.values - misfit for day in days])[:, known] / CALIBRATION_DAYS
        noise = np.diag(floor[known] ** 2 + _OWN_SWINGS * (swings**2).sum(axis=0))
        noise += 0.03**2 * demands[known] @ demands[known].T + swings.T @ swings
        step = _heavy_tailed_fit(slopes, misfit[known] + slopes @ values, noise) - values
        cost = _cost(misfit[known], noise, values)
        for share in _SHARES:
            tried = follow(values + share * step)
            left = np.where(np.isnan(new := _mean_day(tried)[0]), misfit, new)[known]
            if (
                np.isfinite(new[known]).mean() > 0.9
                and _cost(left, noise, values + share * step) < cost
            ):
                values, days = values + share * step, tried
                break
        else:
            follow(values)
            return


def _cost(misfit: Floats, noise: Floats, values: Floats) -> float:
    return float(
        misfit @ np.linalg.solve(noise, misfit) + _TAIL * np.log1p(values**2 / _TAIL).sum()
    )


def _mean_day(days: list[Day]) -> tuple[Floats, Floats, Floats]:
    values = np.array([day.values for day in days])
    present = np.isfinite(values)
    weights = present / np.maximum(present.sum(axis=0), 1)
    means = np.where(present.any(axis=0), (weights * np.nan_to_num(values)).sum(axis=0), np.nan)
    effects = sum(weight[:, None] * day.effects for weight, day in zip(weights, days, strict=True))
    demands = sum(weight[:, None] * day.demands for weight, day in zip(weights, days, strict=True))
    return means, np.asarray(effects), np.asarray(demands)


def _heavy_tailed_fit(slopes: Floats, misfit: Floats, noise: Floats) -> Floats:
    """The likeliest values under Student's priors of scale 1, by reweighted least squares."""
    variances = np.ones(slopes.shape[1])
    for _ in range(_REWEIGHTINGS):
        spread = slopes * variances
        values = spread.T @ np.linalg.solve(spread @ slopes.T + noise, misfit)
        variances = (_TAIL + values**2) / _TAIL
    return values
