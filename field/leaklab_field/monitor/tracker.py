"""Go through a record day by day, and keep the list of changes that explains it so far."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab_field.monitor import review
from leaklab_field.monitor.changepoints import SPIKE_DAYS, Change, Explanation
from leaklab_field.monitor.estimator import CALIBRATION_DAYS, Day, Twin
from leaklab_field.monitor.record import LEARNING_DAYS
from leaklab_field.monitor.regression import Doubts, Noise, Window, usable_rows
from leaklab_field.monitor.review import Verdict

WEEK = 7
_SHORT, _LONG = 3 * WEEK, 18 * WEEK  # days that are reviewed daily, and weekly
_NOISE_DAYS = 4 * WEEK  # that give the noise its shapes
_CERTAIN, _CLEAR = np.log(1e4), np.log(30)  # the odds for an alarm: against none, and other kinds
_HASTE = 40  # more in the log for a change of one day, since single days have heavy tails
_OF_OTHERS = 0.03  # of the flow of all other leaks
_REDONE = 4  # days that are solved again when the leaks turn out otherwise


class Tracker:
    """Sees each day once it has ended, and never a later one."""

    def __init__(self, twin: Twin) -> None:
        self.changes: list[Change] = []
        self.withdrawn: list[tuple[int, Change]] = []  # the day, and the leak as it stood
        self._twin, self._causes = twin, twin.causes
        self._days: dict[int, Day] = {}
        self._noise = Noise(twin.causes)
        self._weekly = np.zeros((WEEK, 1))
        self._n_days = len(twin.record.values)

    def take(self, today: int) -> None:
        """Follow one more day, and review the last weeks."""
        self._days[today] = self._twin.follow(today, self._leaks(today))
        self._days.pop(today - _LONG, None)
        if old := self._days.get(today - _NOISE_DAYS):  # only its values and effects serve now
            self._days[today - _NOISE_DAYS] = replace(old, demands=np.empty(0), typical=[])
        if today + 1 < LEARNING_DAYS:
            return
        if today + 1 == LEARNING_DAYS:
            values = self._values(0, today)
            kept = usable_rows(values)
            filled = pd.DataFrame(values[:, kept]).ffill().bfill().to_numpy()
            self._learn(filled, kept, np.zeros((len(kept), len(kept))), today)
        is_weekly = (today + 1) % WEEK == 0
        if is_weekly:
            self._doubts = Doubts(self._causes, [self._days[today - n] for n in range(WEEK)][::-1])
        self._review(today, is_long=False)
        if is_weekly:
            self._review(today, is_long=True)

    def is_leak(self, change: Change) -> bool:
        return bool(self._causes.kinds[change.cause] == "leak" and change.size > 0)

    def _review(self, today: int, is_long: bool) -> None:
        first = max(today + 1 - (_LONG if is_long else _SHORT), 0)
        for is_last in (False, True):
            values = self._values(first, today)
            if not usable_rows(values).any():
                return
            days = [self._days[day] for day in range(first, today + 1)]
            window = Window(first, days, values, self._noise, self._n_days)
            known = Explanation(window, self._causes, self._doubts, self.changes, is_long)
            spikes = review.add_changes(known)
            review.take_falls_as_repairs(known)
            review.undo_false_repairs(known)
            if is_last or is_long or not self._redo_stale_days(today):
                break
        if (settled := today + 1 - SPIKE_DAYS) in spikes:  # later ones may begin a change
            self._days[settled].values[window.kept] -= spikes[settled]
        for change in list(self.changes):
            before = change.copy()
            if verdict := review.reconsider(known, change):
                if not self._is_same(before, change):
                    change.reported = None
                self._judge(change, verdict, known, today)
                if self.is_leak(before) and before.reported not in (None, change.reported):
                    self._withdraw(before, today)
        if is_long:
            self._learn(known.leftover(), window.kept, known.misfits(), today)

    def _withdraw(self, leak: Change, today: int) -> None:
        """Unless a newer description of the same leak has taken its place, and so its alarm."""
        away = self._causes.distances(np.array([leak.cause]))[0]
        for heir in filter(self.is_leak, self.changes):
            is_same = away[heir.cause] < review.SAME_PLACE or abs(heir.onset - leak.onset) <= 2
            if is_same and heir.reported in (None, today) and heir.onset <= (leak.reported or 0):
                heir.reported, heir.first_places = leak.reported, leak.first_places
                heir.places = leak.places if heir.places is None else heir.places
                return
        self.withdrawn.append((today, leak))

    def _is_same(self, before: Change, after: Change) -> bool:
        """A leak is the same one when it moves to another pipe."""
        return before.cause == after.cause or (self.is_leak(before) and self.is_leak(after))

    def _judge(self, change: Change, verdict: Verdict, known: Explanation, today: int) -> None:
        lasted = (today if change.end is None else change.end - 2) - change.onset
        is_certain = lasted > 0 and verdict.against_none > _CERTAIN + _HASTE / lasted**2
        change.is_certain = is_certain or change.reported is not None
        if verdict.against_none < (0 if change.reported is None else -np.log(10)):
            known.drop(change)
            change.reported = None
        elif (
            change.reported is None
            and is_certain
            and (change.end is None or change.end > today - WEEK)
            and verdict.against_others > _CLEAR
            and (not self.is_leak(change) or self._stands_out(change, today))
        ):
            change.reported, change.first_places = today, change.places

    def _stands_out(self, leak: Change, today: int) -> bool:
        """From the baseline, and from what the model has wrong of the other leaks."""
        others = sum(self._leaks(today).values()) - leak.sizes[today]
        is_late = leak.is_sudden and today - leak.onset > _SHORT
        least = self._causes.least[leak.cause] + _OF_OTHERS * others
        return leak.onset >= CALIBRATION_DAYS and leak.last_size > least and not is_late

    def _values(self, first: int, last: int) -> Floats:
        numbers = np.arange(first, last + 1)
        values = np.array([self._days[day].values for day in numbers.tolist()])
        return values - self._weekly[numbers % WEEK]

    def _leaks(self, day: int) -> dict[int, float]:
        leaks: dict[int, float] = {}
        for change in self.changes:  # a fall too, since it may be the repair of one of the others
            flow = change.edges.get(day, change.sizes[day])
            if self._causes.kinds[change.cause] == "leak" and flow * change.size > 0:
                leaks[change.cause] = leaks.get(change.cause, 0) + float(flow)
        return leaks

    def _redo_stale_days(self, today: int) -> bool:
        """A large leak changes the flows so much that the model must hold it on every day."""
        tolerance = 0.03 * self._causes.mean_uses.sum()
        redone = False
        for day in range(max(today + 1 - _REDONE, 0), today + 1):
            leaks = self._leaks(day)
            if abs(sum(leaks.values()) - sum(self._days[day].leaks.values())) > tolerance:
                self._days[day], redone = self._twin.follow(day, leaks), True
        return redone

    def _learn(
        self, leftover: Floats, kept: NDArray[np.bool_], misfits: Floats, today: int
    ) -> None:
        """The weekly rhythm and the noise, from what the changes leave."""
        weekdays = np.arange(today + 1 - len(leftover), today + 1) % WEEK
        weekly = np.broadcast_to(self._weekly, (WEEK, len(kept))).copy()
        raw = leftover + weekly[weekdays][:, kept]
        swings = raw - pd.DataFrame(raw).rolling(WEEK, center=True, min_periods=1).mean().to_numpy()
        for weekday in range(WEEK):
            own = swings[weekdays == weekday]
            weekly[weekday, kept] = own.sum(axis=0) / (len(own) + 2)  # few weeks are mostly noise
        self._weekly = weekly
        recent = [self._days[day] for day in range(max(today - _NOISE_DAYS + 1, 0), today + 1)]
        n_read = sum(np.isfinite(day.values).any() for day in recent)
        if n_read >= WEEK or today < LEARNING_DAYS:  # across a long gap, what was learnt stands
            self._noise.learn(recent, raw - weekly[weekdays][:, kept], kept, misfits)
