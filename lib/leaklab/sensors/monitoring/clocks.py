"""Find the loggers whose clocks are hours from the others', and move their readings."""

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.network.steering import HOURS
from leaklab.sensors.monitoring.channels import Channels
from leaklab.sensors.monitoring.checks import Outage

_LAGS = (0, -1, 1, -2, 2)  # hours
_LAG_DAYS = 3
_ALIKE = 0.9  # the correlation of two channels that keep one clock


def aligned(
    values: Floats, levels: Floats, channels: Channels
) -> tuple[Floats, Floats, list[Outage]]:
    """Hourly channels and tank levels on the clock of most pressures, and the lags that it took."""
    is_pressure = channels.kinds == "pressure"
    if len(channels.names) < 2:
        return values, levels, []
    lags = np.zeros(len(channels.names), dtype=int)
    outages: list[Outage] = []
    tables = [values.copy(), levels.copy()]
    changes = np.diff(values, axis=0, prepend=np.nan)
    open_since: dict[int, int] = {}
    for day in range(len(values) // HOURS):
        end = max(day + 1, _LAG_DAYS) * HOURS
        left = _unexplained(changes[end - _LAG_DAYS * HOURS : end], is_pressure & (lags == 0))
        best, each = left.argmin(axis=0), np.arange(len(lags))
        now = left[[_LAGS.index(lag) for lag in lags], each]
        for channel in np.flatnonzero(left[best, each] < np.minimum(now / 3, 0.3)).tolist():
            if channel in open_since:
                at = open_since.pop(channel)
                outages[at] = outages[at]._replace(end=day)
            if lag := _LAGS[best[channel]]:
                open_since[channel] = len(outages)
                outages.append(Outage(channels.names[channel], "clock", day, None, lag))
            lags[channel] = lag
        hours = np.arange(day * HOURS, (day + 1) * HOURS)
        for table, raw, own in zip(
            tables, (values, levels), (lags, lags[channels.kinds == "level"]), strict=True
        ):
            for column in np.flatnonzero(own):
                source = hours + own[column]
                known = (source >= 0) & (source <= hours[-1])
                table[hours, column] = np.where(known, raw[source * known, column], np.nan)
    return tables[0], tables[1], outages


def _unexplained(changes: Floats, is_guide: NDArray[np.bool_]) -> Floats:
    """(lags, channels): the share of each one's hourly changes that the guides do not share."""
    changes = np.nan_to_num(changes)
    changes /= np.linalg.norm(changes, axis=0) + 1e-12
    guides = changes[:, is_guide] if is_guide.any() else changes[:, :1]
    # The largest group that agrees, since a mean over two clocks would fit neither.
    typical = guides[:, ((changes.T @ guides) ** 4).sum(axis=0).argmax()]
    common = guides @ (typical @ guides > _ALIKE)
    common /= np.linalg.norm(common) + 1e-12
    return np.array([1 - (common @ np.roll(changes, -lag, axis=0)) ** 2 for lag in _LAGS])
