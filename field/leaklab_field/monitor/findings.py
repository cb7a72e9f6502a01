"""From the detected changes to the tables of a `Monitoring`, with a credible set for each leak."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats, Integers
from leaklab_field.estimation.model import DAY
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.changepoints import Change
from leaklab_field.monitor.detector import ChangeDetector
from leaklab_field.monitor.record import HourlyRecord
from leaklab_field.monitor.result import Monitoring
from leaklab_field.pages.result import Inputs

_CREDIBLE = 0.9  # the probability that the pipes to search hold the leak
_BLUR = 60.0  # m; the model's errors move a leak's likeliest place by about so much
_NEAR, _PLACED = 300.0, 0.25  # a pipe is named if the leak is this likely to be within so many m
_CONSIDERED = 200  # the likeliest pipes, whose probabilities are smoothed
_LEAST_FAULT = 4  # times a logger's noise; less may be the model's fault
_TIMES = ["start", "reported", "end"]
_COLUMNS = ["pipe", *_TIMES, "flow_lps", "lost_m3", "kind", "zone", "first_pipe"]
_COLUMNS += ["search_length_m", "search_pipes", "district"]
_DTYPES = {"size": float, "district": "Int64"}
_OTHER_CHANGES = {  # what a rise and a fall are, and the unit of their size
    "leak": ("", "an older leak was repaired", "L/s"),
    "friction": ("a valve was shut, or a pipe blocked", "a valve was opened", "times its loss"),
    "supply": ("the head that it holds rose", "the head that it holds fell", "m"),
    "night use": ("more use by night alone", "less use by night alone", "L/s"),
    "day use": ("more use by day alone", "less use by day alone", "L/s"),
}


def tabulate(record: HourlyRecord, detector: ChangeDetector, inputs: Inputs) -> Monitoring:
    """List the reported changes, in the user's ids, times and units."""
    causes, channels = detector.causes, record.channels
    reported = [change for change in detector.changes if change.reported is not None]
    reported.sort(key=lambda change: (change.reported, change.onset))
    leaks = [change for change in reported if detector.is_leak(change)]
    numbers = pd.RangeIndex(1, len(leaks) + 1, name="leak")
    days = pd.Index([record.time(day) for day in range(len(record.values))], name="day")
    flows = np.reshape([1000 * _daily_flows(leak) for leak in leaks], (len(leaks), len(days)))
    withdrawn = [
        _leak(record, causes, leak) | {"withdrawn": record.time(day + 1)}
        for day, leak in detector.withdrawn
    ]
    faults = [
        (sensor, kind, *_times(record, start, end), size, "h" if kind == "clock" else "")
        for sensor, kind, start, end, size in record.outages
    ]
    others = []
    for change in reported:
        if causes.kinds[change.cause] == "logger":
            if abs(change.size) > _LEAST_FAULT * causes.least[change.cause]:
                faults.append(_logger_fault(record, causes, change))
        elif change not in leaks:
            others.append(_other_change(record, causes, change))
    names, rest = np.array(channels.names), ["start", "end", "size", "unit"]

    def table(rows: list[Any], columns: list[str]) -> pd.DataFrame:
        kinds = dict.fromkeys([*_TIMES, "withdrawn"], days.dtype) | _DTYPES
        dtypes = {column: kinds[column] for column in columns if column in kinds}
        return pd.DataFrame(rows, columns=columns).astype(dtypes)

    return Monitoring(
        table([_leak(record, causes, leak) for leak in leaks], _COLUMNS).set_axis(numbers),
        pd.DataFrame(flows.T, days, numbers),
        table(withdrawn, ["pipe", "start", "reported", "withdrawn", "flow_lps"]),
        table(sorted(faults, key=lambda row: row[2]), ["sensor", "kind", *rest]),
        table(others, ["where", "what", *rest]),
        sensors=tuple(names[channels.kinds != "flow"].tolist()),
        meters=tuple(names[channels.kinds == "flow"].tolist()),
        notes=tuple(record.notes),
        inputs=inputs,
    )


def _leak(record: HourlyRecord, causes: Causes, leak: Change) -> dict[str, Any]:
    assert leak.reported is not None
    place, flows = _search_area(causes, leak.posterior), _daily_flows(leak)
    start, end = _times(record, *_span(leak))
    return {
        "pipe": place.pipe,
        "start": start,
        "reported": record.time(leak.reported + 1),
        "end": end,
        "flow_lps": 1000 * max(leak.last_size, 0),
        "lost_m3": DAY * flows.sum(),
        "kind": "burst" if leak.is_sudden else "gradual",
        "zone": place.zone,
        "district": place.district,
        "first_pipe": _search_area(causes, leak.first_posterior).pipe,
        "search_length_m": place.search_length,
        "search_pipes": place.search_pipes,
    }


def _logger_fault(record: HourlyRecord, causes: Causes, change: Change) -> tuple[Any, ...]:
    channels = record.channels
    channel = change.cause - int(np.flatnonzero(causes.kinds == "logger")[0])
    size = change.last_size * causes.logger_units[channel]
    size, unit = (1000 * size, "L/s") if channels.kinds[channel] == "flow" else (size, "m")
    kind = "step" if change.is_sudden else "drift"
    return channels.names[channel], kind, *_times(record, *_span(change)), size, unit


def _other_change(record: HourlyRecord, causes: Causes, change: Change) -> tuple[Any, ...]:
    kind = causes.kinds[change.cause]
    rise, fall, unit = _OTHER_CHANGES[kind]
    name = causes.names[change.cause]
    where = f"near pipe {name}" if kind in ("leak", "friction") else name
    size = abs(change.size) * (1000 if unit == "L/s" else 1)
    what = rise if change.size > 0 else fall
    return where, what, *_times(record, *_span(change)), size, unit


def _daily_flows(leak: Change) -> Floats:
    flows = leak.sizes.copy()
    for day, flow in leak.partial_days.items():
        flows[day] = np.clip(flow, 0, leak.size)
    return np.maximum(flows, 0)


def _span(change: Change) -> tuple[float, float | None]:
    """Its start and end in days. The hours follow from how much of those days it fills."""

    def filled(day: int, full: float) -> float:
        sizes = [change.partial_days.get(each, change.sizes[each]) for each in (day - 1, day)]
        return float(np.clip(np.divide(sizes, full or change.size), 0, 1).sum())

    start: float = change.onset
    if change.is_sudden:
        start += 1 - filled(change.onset, change.sizes[change.onset])
    if change.reported is not None:  # later readings may have moved it
        start = min(start, change.reported)
    if change.end is None:
        return start, None
    return start, change.end - 1 + filled(change.end, change.last_size)


def _times(record: HourlyRecord, start: float, end: float | None) -> tuple[Any, Any]:
    return record.time(start), None if end is None else record.time(end)


class _SearchArea(NamedTuple):
    """Where a crew should look for one leak."""

    pipe: str | None
    district: int | None
    zone: str
    search_pipes: list[str]  # the likeliest first
    search_length: float  # m


def _search_area(causes: Causes, posterior: Floats | None) -> _SearchArea:
    """Smooth the posterior along the pipes. Without pressures, search the likeliest zones."""
    assert posterior is not None
    channels = causes.channels
    lengths = channels.network.lengths[causes.pipes]
    of_zones = np.bincount(causes.zone_of_pipe + 1, posterior).astype(float)
    zone = channels.zone_name(int(of_zones.argmax()) - 1)
    if not len(channels.junctions):
        ranked = [np.flatnonzero(causes.zone_of_pipe + 1 == z) for z in _credible_set(of_zones)]
        searched, pipe = np.concatenate(ranked), None
    else:
        likeliest = np.argsort(-posterior, kind="stable")[:_CONSIDERED]
        away = causes.distances(likeliest)
        kernel = np.exp(-away / _BLUR)
        blurred = posterior.copy()
        blurred[likeliest] = 0
        blurred += posterior[likeliest] @ (kernel / kernel.sum(axis=1, keepdims=True))
        searched = _credible_set(blurred)
        best = int((posterior[likeliest] @ np.maximum(1 - away / _NEAR, 0)).argmax())
        is_placed = posterior[likeliest] @ (away[:, best] <= _NEAR) >= _PLACED
        pipe = causes.names[best] if is_placed else None
        searched = np.r_[best, searched[searched != best]]
    district, names = _district(causes, posterior), [causes.names[p] for p in searched]
    return _SearchArea(pipe, district, zone, names, float(lengths[searched].sum()))


def _district(causes: Causes, posterior: Floats) -> int | None:
    """The district that holds the leak with the probability `_CREDIBLE`, if one does."""
    at_junctions = causes.at_junctions(posterior)
    of_junction = causes.channels.district_of_node[: len(at_junctions)]
    totals = pd.Series(at_junctions).groupby(of_junction).sum()
    likeliest = int(totals.idxmax())
    return likeliest if likeliest and totals[likeliest] >= _CREDIBLE else None


def _credible_set(posterior: Floats) -> Integers:
    """The fewest indices that sum to the probability `_CREDIBLE`, the likeliest first."""
    order = np.argsort(-posterior.round(12), kind="stable")
    return order[: np.searchsorted(np.cumsum(posterior[order]), _CREDIBLE) + 1]
