"""Sequential change-point detection: after each day, update the changes and raise the alarms.

Steps are sought daily in a short window of residuals, and ramps weekly in a long one. Each leak
goes into the hydraulic model, so that the next one is sought in residuals that are free of it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab_field.monitor import search
from leaklab_field.monitor.changepoints import Change, ChangeModel
from leaklab_field.monitor.estimator import CALIBRATION_DAYS, DailyResiduals, StateEstimator
from leaklab_field.monitor.noise import NoiseModel, SignatureUncertainty
from leaklab_field.monitor.record import LEARNING_DAYS, WEEK
from leaklab_field.monitor.regression import WhitenedWindow, usable_rows

_SHORT_WINDOW, _LONG_WINDOW = 3 * WEEK, 18 * WEEK  # days
_NOISE_DAYS = 4 * WEEK  # whose signatures give the noise its covariance across the rows
_ALARM_ODDS, _KIND_ODDS = np.log(1e4), np.log(30)  # against no change, and against other kinds
# Single days have heavy tails, so an alarm needs more log-odds: this over its age in days squared.
_YOUNG_PENALTY = 40
_WITHDRAWAL_ODDS = -np.log(10)  # against no change, below which an alarm is withdrawn
_OTHER_LEAKS_ERROR = 0.03  # of the flow of all other leaks; a new leak must be larger
_SAME_ONSET = 2  # days within which two onsets may be those of one leak
# The last few days are solved again if their leaks have changed by this share of the demand.
_STALE_DAYS, _STALE_FLOW = 4, 0.03
_WEEKDAY_SHRINKAGE = 2  # weeks of zeros added to a weekday's mean, as a few weeks are mostly noise


class ChangeDetector:
    """Sees each day once it has ended, and never a later one."""

    def __init__(self, estimator: StateEstimator) -> None:
        self.changes: list[Change] = []
        self.withdrawn: list[tuple[int, Change]] = []  # the day, and the leak as it then stood
        self._estimator, self.causes = estimator, estimator.causes
        self._days: dict[int, DailyResiduals] = {}
        self._noise = NoiseModel(estimator.causes)
        self._weekly = np.zeros((WEEK, 1))  # the mean residuals of each weekday
        self._n_days = len(estimator.record.values)

    def add_day(self, today: int) -> None:
        """Compute one more day's residuals, and search the last weeks for changes."""
        self._days[today] = self._estimator.residuals(today, self._leak_flows(today))
        self._days.pop(today - _LONG_WINDOW, None)
        if old := self._days.get(today - _NOISE_DAYS):  # free what only the noise model needs
            self._days[today - _NOISE_DAYS] = replace(old, demand_jacobian=np.empty(0), typical=[])
        if today + 1 < LEARNING_DAYS:
            return
        if today + 1 == LEARNING_DAYS:
            residuals = self._residuals(0, today)
            kept = usable_rows(residuals)
            filled = pd.DataFrame(residuals[:, kept]).ffill().bfill().to_numpy()
            self._fit_noise(filled, kept, np.zeros((len(kept), len(kept))), today)
        is_weekly = (today + 1) % WEEK == 0
        if is_weekly:
            last_week = [self._days[day] for day in range(today + 1 - WEEK, today + 1)]
            self._uncertainty = SignatureUncertainty(self.causes, last_week)
        self._search_window(today, is_long=False)
        if is_weekly:
            self._search_window(today, is_long=True)

    def is_leak(self, change: Change) -> bool:
        return bool(self.causes.kinds[change.cause] == "leak" and change.size > 0)

    def _search_window(self, today: int, is_long: bool) -> None:
        first = max(today + 1 - (_LONG_WINDOW if is_long else _SHORT_WINDOW), 0)
        for is_second_try in (False, True):
            residuals = self._residuals(first, today)
            if not usable_rows(residuals).any():
                return
            days = [self._days[day] for day in range(first, today + 1)]
            window = WhitenedWindow(first, days, residuals, self._noise, self._n_days)
            model = ChangeModel(window, self.causes, self._uncertainty, self.changes, is_long)
            outliers = search.add_changes(model)
            search.take_falls_as_repairs(model)
            search.undo_false_repairs(model)
            if is_second_try or is_long or not self._redo_stale_days(today):
                break
        oldest = today + 1 - search.OUTLIER_DAYS
        if oldest in outliers:  # a later outlier may yet prove to be the start of a change
            self._days[oldest].values[window.kept] -= outliers[oldest]
        for change in list(self.changes):
            before = change.copy()
            if odds := search.reestimate(model, change):
                is_still_leak = self.is_leak(before) and self.is_leak(change)
                if before.cause != change.cause and not is_still_leak:
                    change.reported = None
                self._report_or_drop(change, odds, model, today)
                if self.is_leak(before) and before.reported not in (None, change.reported):
                    self._withdraw(before, today)
        if is_long:
            self._fit_noise(model.unexplained(), window.kept, model.error_covariance(), today)

    def _report_or_drop(
        self, change: Change, odds: search.LogOdds, model: ChangeModel, today: int
    ) -> None:
        age = (today if change.end is None else change.end - 2) - change.onset
        is_certain = age > 0 and odds.against_none > _ALARM_ODDS + _YOUNG_PENALTY / age**2
        change.is_certain = is_certain or change.reported is not None
        if odds.against_none < (0 if change.reported is None else _WITHDRAWAL_ODDS):
            model.drop(change)
            change.reported = None
        elif (
            change.reported is None
            and is_certain
            and (change.end is None or change.end > today - WEEK)
            and odds.against_others > _KIND_ODDS
            and (not self.is_leak(change) or self._is_new_leak(change, today))
        ):
            change.reported, change.first_posterior = today, change.posterior

    def _is_new_leak(self, leak: Change, today: int) -> bool:
        """Whether it stands out from the baseline, and from the errors of the other leaks."""
        others = sum(self._leak_flows(today).values()) - leak.sizes[today]
        is_late = leak.is_sudden and today - leak.onset > _SHORT_WINDOW
        least = self.causes.least[leak.cause] + _OTHER_LEAKS_ERROR * others
        return leak.onset >= CALIBRATION_DAYS and leak.last_size > least and not is_late

    def _withdraw(self, leak: Change, today: int) -> None:
        """Withdraw an alarm, unless a newer estimate of the same leak can take it over."""
        away = self.causes.distances(np.array([leak.cause]))[0]
        for new in filter(self.is_leak, self.changes):
            is_near = away[new.cause] < search.SAME_PLACE
            is_same = is_near or abs(new.onset - leak.onset) <= _SAME_ONSET
            if is_same and new.reported in (None, today) and new.onset <= (leak.reported or 0):
                new.reported, new.first_posterior = leak.reported, leak.first_posterior
                new.posterior = leak.posterior if new.posterior is None else new.posterior
                return
        self.withdrawn.append((today, leak))

    def _residuals(self, first: int, last: int) -> Floats:
        """(days, rows): the residuals, less the weekly pattern."""
        numbers = np.arange(first, last + 1)
        residuals = np.array([self._days[day].values for day in numbers.tolist()])
        return residuals - self._weekly[numbers % WEEK]

    def _leak_flows(self, day: int) -> dict[int, float]:
        """In m³/s by cause. A fall counts too, since it may be the repair of another leak."""
        leaks: dict[int, float] = {}
        for change in self.changes:
            flow = change.partial_days.get(day, change.sizes[day])
            if self.causes.kinds[change.cause] == "leak" and flow * change.size > 0:
                leaks[change.cause] = leaks.get(change.cause, 0) + float(flow)
        return leaks

    def _redo_stale_days(self, today: int) -> bool:
        """Solve recent days again if their leaks have changed, as a large leak is not linear."""
        tolerance, redone = _STALE_FLOW * self.causes.mean_uses.sum(), False
        for day in range(max(today + 1 - _STALE_DAYS, 0), today + 1):
            leaks = self._leak_flows(day)
            if abs(sum(leaks.values()) - sum(self._days[day].leaks.values())) > tolerance:
                self._days[day], redone = self._estimator.residuals(day, leaks), True
        return redone

    def _fit_noise(
        self, unexplained: Floats, kept: NDArray[np.bool_], model_errors: Floats, today: int
    ) -> None:
        """Fit the weekly pattern and the noise model to what the changes leave unexplained."""
        weekdays = np.arange(today + 1 - len(unexplained), today + 1) % WEEK
        weekly = np.broadcast_to(self._weekly, (WEEK, len(kept))).copy()
        raw = unexplained + weekly[weekdays][:, kept]
        trend = pd.DataFrame(raw).rolling(WEEK, center=True, min_periods=1).mean().to_numpy()
        for weekday in range(WEEK):
            own = (raw - trend)[weekdays == weekday]
            weekly[weekday, kept] = own.sum(axis=0) / (len(own) + _WEEKDAY_SHRINKAGE)
        self._weekly = weekly
        recent = [self._days[day] for day in range(max(today - _NOISE_DAYS + 1, 0), today + 1)]
        n_read = sum(np.isfinite(day.values).any() for day in recent)
        if n_read >= WEEK or today < LEARNING_DAYS:  # across a long gap, the last fit stands
            self._noise.fit(recent, raw - weekly[weekdays][:, kept], kept, model_errors)
