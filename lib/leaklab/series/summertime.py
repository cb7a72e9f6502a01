"""The offsets from UTC of clocks that change for summer."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.errors import InputError, suggestion
from leaklab.series.stamps import HOUR

Walls = NDArray[np.datetime64]  # what a logger's clock showed, in the order of its rows

SECOND = np.timedelta64(1, "s")
_DAY = np.timedelta64(1, "D")
# One zone for each widespread rule of when the clocks change.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo"),
)


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, available_timezones()) or " Write it like Europe/Madrid or UTC."
        raise InputError(f"There is no time zone {name!r}.{hint}") from None


def offsets_in(zone: ZoneInfo, wall: Walls) -> Floats:
    """Each row's offset in s; NaN in a skipped hour. In a repeated one, the rows' order decides."""
    offsets, winter = _both_offsets(wall, zone)
    twice = np.flatnonzero(offsets > winter)
    if len(twice) > 1 and np.median(np.diff(wall) / SECOND) < 0:  # newest first
        twice = twice[::-1]
    days = wall[twice].astype("datetime64[D]")
    for day in np.unique(days):
        rows = twice[days == day]
        steps = np.diff(wall[rows]) / SECOND
        if (steps < 0).sum() == 1:
            second_pass = np.concatenate([[False], np.cumsum(steps < 0) > 0])
        else:  # hourly, or sorted by the clock
            second_pass = pd.Index(wall[rows]).duplicated()
        offsets[rows[second_pass]] = winter[rows[second_pass]]
    return offsets


def detect_rule(walls: Sequence[Walls]) -> ZoneInfo | None:
    """A zone by whose rule the loggers skip or repeat just the hour at which its clocks change."""
    odd = [_irregular(wall) for wall in walls]
    days = np.unique(np.concatenate(odd).astype("datetime64[D]"))
    for zone in map(ZoneInfo, _RULES if len(days) else ()):
        if not _near_change(days, zone).any():
            continue
        left = 0
        for wall in walls:
            offsets = offsets_in(zone, wall)
            if np.isnan(offsets).any():
                break
            left += len(_irregular(wall - offsets.astype("timedelta64[s]")))
        else:
            if left < sum(map(len, odd)):
                return zone
    return None


def _near_change(days: Walls, zone: ZoneInfo) -> NDArray[np.bool_]:
    return _localized(days - _DAY, zone, True) != _localized(days + 2 * _DAY, zone, True)


def _both_offsets(wall: Walls, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """The offsets in summer and in winter time. They differ in the hour that comes twice."""
    codes, numbers = pd.factorize(wall.astype("datetime64[D]").view(np.int64))
    days = numbers.astype("datetime64[D]")
    summer = _localized(days, zone, True)[codes]
    winter, near = summer.copy(), _near_change(days, zone)[codes]
    summer[near], winter[near] = (_localized(wall[near], zone, flag) for flag in (True, False))
    return summer, winter


def _localized(wall: Walls, zone: ZoneInfo, is_summer: bool) -> Floats:
    index = pd.DatetimeIndex(wall.astype("datetime64[us]"))
    local = index.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
    return (wall - local.tz_convert(None).to_numpy()) / SECOND


def _irregular(stamps: Walls) -> Walls:
    """The stamps before steps that are nothing, or an hour longer than the usual one."""
    ordered = np.sort(stamps, kind="stable")
    steps = np.diff(ordered) / SECOND
    if not (steps > 0).any():
        return ordered[:0]
    usual = np.percentile(steps[steps > 0], 50, method="lower")
    return ordered[:-1][(steps == 0) | (np.abs(steps - usual - HOUR) <= usual / 2)]
