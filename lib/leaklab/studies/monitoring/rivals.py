"""What is done today, and the locators of the two papers, on the same record as `monitor`.

All three are given its calibrated model, fed with the measured flows and levels. Each locates from
the change of the residuals between the week before a leak and the last days before its alarm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab._arrays import Floats
from leaklab.sensors.monitoring.record import LEARNING_DAYS
from leaklab.sensors.monitoring.tracker import WEEK
from leaklab.sensors.monitoring.twin import Twin

_DEMAND_ERROR = 0.05  # of each junction's mean over some days, for the Bayesian classifier


class Alarm(NamedTuple):
    """Numbers of days. It is raised at the end of `day`."""

    onset: int
    day: int


class Symptom(NamedTuple):
    """By night and by day, the change of each pressure and then of the inflow. Gaps are 0."""

    change: Floats  # (2, sensors + 1)
    leaks: Floats  # (2, sensors + 1, pipes): what 1 m³/s in each pipe would change
    demands: Floats  # (2, sensors + 1, junctions): likewise, for twice each demand
    noises: Floats  # (sensors + 1,)


class Rivals:
    """The daily residuals of a whole record, with no leak put into the model."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        days = range(len(twin.record.values))
        self._values = np.array([twin.follow(day, {}).values.reshape(2, -1) for day in days])

    def night_flow_alarms(self, threshold: float, nights: int) -> list[Alarm]:
        """When a zone's night use stays `threshold` standard deviations over the weeks before."""
        uses = pd.DataFrame(self._values[:, 0, len(self._twin.record.channels.names) :])
        past = uses.shift(nights).rolling(LEARNING_DAYS, min_periods=WEEK)
        is_high = uses.rolling(nights).min() > past.mean() + threshold * past.std()
        alarms: list[Alarm] = []
        for day in np.flatnonzero(is_high.any(axis=1)).tolist():
            if day >= LEARNING_DAYS and not (alarms and day <= alarms[-1].day + WEEK):
                alarms.append(Alarm(day + 1 - nights, day))
        return alarms

    def reports(self, alarms: list[Alarm], locator: Callable[[Symptom], int]) -> pd.DataFrame:
        """The `pipe` and the time `reported` of each alarm."""
        names, time = self._twin.causes.names, self._twin.record.time
        rows = [(names[locator(self._symptom(alarm))], time(alarm.day + 1)) for alarm in alarms]
        return pd.DataFrame(rows, columns=["pipe", "reported"])

    def _symptom(self, alarm: Alarm) -> Symptom:
        causes, channels = self._twin.causes, self._twin.record.channels
        onset = max(alarm.onset, WEEK)
        before = self._values[onset - WEEK : onset]
        after = self._values[max(min(onset + 1, alarm.day), alarm.day - WEEK + 1) : alarm.day + 1]
        n_sensors, n_channels = len(channels.junctions), len(channels.names)

        def features(rows: Floats) -> Floats:
            rows = rows.reshape(2, n_channels + len(channels.zones), -1)
            return np.hstack([rows[:, :n_sensors], rows[:, n_channels:].sum(axis=1, keepdims=True)])

        first, last = (np.ma.masked_invalid(each).mean(axis=0) for each in (before, after))
        change = features((last - first).filled(np.nan))
        day, known = self._twin.follow(alarm.day, {}), np.isfinite(change)
        return Symptom(
            np.nan_to_num(change[..., 0]),
            features(day.effects[:, : len(causes.pipes)]) * known,
            features(day.demands) * known,
            np.r_[causes.noises[:n_sensors], 0.02 * causes.mean_uses.sum()],
        )


def by_correlation(symptom: Symptom) -> int:
    """The pipe whose sensitivities point most nearly the way of the pressures' change."""
    change = symptom.change[:, :-1].ravel()
    leaks = symptom.leaks[:, :-1].reshape(len(change), -1)
    return int((change @ leaks / (np.linalg.norm(leaks, axis=0) + 1e-12)).round(9).argmax())


def by_signature(symptom: Symptom) -> int:
    """Casillas et al. 2015: the nearest in ratios to one sensor, here that which fell most."""
    change, leaks = symptom.change[:, :-1, None], symptom.leaks[:, :-1]
    sensor = [change.sum(axis=0).argmin()]
    ratios = [each / np.minimum(each[:, sensor], -1e-12) for each in (change, leaks)]
    return int(np.linalg.norm(ratios[0] - ratios[1], axis=1).sum(axis=0).round(9).argmin())


def by_classifier(symptom: Symptom, flows: tuple[float, float]) -> int:
    """Soldevila et al. 2018: the likeliest Gaussian class, for leaks of sizes within `flows`.

    Each class has the mean and covariance that endless training on the linear model would give.
    """
    mean, variance = np.mean(flows), np.ptp(flows) ** 2 / 12
    total = np.zeros(symptom.leaks.shape[-1])
    for change, leaks, demands in zip(symptom.change, symptom.leaks, symptom.demands, strict=True):
        shared = _DEMAND_ERROR**2 * demands @ demands.T + np.diag(symptom.noises**2 / 4)
        whitener = np.linalg.inv(np.linalg.cholesky(shared))
        leaks = whitener @ leaks
        misfits = (whitener @ change)[:, None] - mean * leaks
        widening = 1 + variance * (leaks**2).sum(axis=0)
        along = variance * (misfits * leaks).sum(axis=0) ** 2 / widening
        total += (misfits**2).sum(axis=0) - along + np.log(widening)
    return int(total.round(6).argmin())
