"""What `monitor` found, in the user's ids, times and units.

From the probability of each pipe to where a crew should go.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats, Integers
from leaklab_field.estimation.model import DAY
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.changepoints import Change
from leaklab_field.monitor.estimator import Twin
from leaklab_field.monitor.result import Monitoring
from leaklab_field.monitor.tracker import Tracker
from leaklab_field.pages.result import Inputs

_SEARCHED = 0.9  # the probability that the pipes to search hold
_BLUR = 60.0  # m; the model's errors move a leak's likeliest place by about so much
_NEAR, _PLACED = 300.0, 0.25  # a pipe is named if the leak is this likely to be within so many m
_CONSIDERED = 200


class Place(NamedTuple):
    """Where one leak is."""

    pipe: str | None
    district: int | None
    zone: str
    search_pipes: list[str]  # the likeliest first
    search_length: float  # m


def place_of(causes: Causes, probabilities: Floats | None) -> Place:
    """Without pressures, the pipes to search are those of the likeliest zones."""
    assert probabilities is not None
    channels = causes.channels
    lengths = channels.network.lengths[causes.pipes]
    of_zones = np.bincount(causes.zone_of_pipe + 1, probabilities).astype(float)
    zone = channels.zone_name(int(of_zones.argmax()) - 1)
    if not len(channels.junctions):
        ranked = [np.flatnonzero(causes.zone_of_pipe + 1 == each) for each in _held(of_zones)]
        searched, pipe = np.concatenate(ranked), None
    else:
        likeliest = np.argsort(-probabilities, kind="stable")[:_CONSIDERED]
        away = causes.distances(likeliest)
        kernel = np.exp(-away / _BLUR)
        blurred = probabilities.copy()
        blurred[likeliest] = 0
        blurred += probabilities[likeliest] @ (kernel / kernel.sum(axis=1, keepdims=True))
        searched = _held(blurred)
        best = int((probabilities[likeliest] @ np.maximum(1 - away / _NEAR, 0)).argmax())
        is_placed = probabilities[likeliest] @ (away[:, best] <= _NEAR) >= _PLACED
        pipe = causes.names[best] if is_placed else None
        searched = np.r_[best, searched[searched != best]]
    district, names = _district(causes, probabilities), [causes.names[p] for p in searched]
    return Place(pipe, district, zone, names, float(lengths[searched].sum()))


def _district(causes: Causes, probabilities: Floats) -> int | None:
    """One that holds the probability `_SEARCHED` by itself, if any does."""
    at_junctions = causes.at_junctions(probabilities)
    of_junction = causes.channels.district_of_node[: len(at_junctions)]
    totals = pd.Series(at_junctions).groupby(of_junction).sum()
    likeliest = int(totals.idxmax())
    return likeliest if likeliest and totals[likeliest] >= _SEARCHED else None


def _held(probabilities: Floats) -> Integers:
    """The fewest that hold the probability `_SEARCHED`, the likeliest first."""
    order = np.argsort(-probabilities.round(12), kind="stable")
    return order[: np.searchsorted(np.cumsum(probabilities[order]), _SEARCHED) + 1]


_LEAST_FAULT = 4  # times a logger's noise; less may be the model's fault
_TIMES = ["start", "reported", "end"]
_LEAK = ["pipe", *_TIMES, "flow_lps", "lost_m3", "kind", "zone", "first_pipe", "search_length_m"]
_LEAK += ["search_pipes", "district"]
_KINDS = {"size": float, "district": "Int64"}
_OTHERS = {  # what a rise and a fall are, and the unit of their size
    "leak": ("", "an older leak was repaired", "L/s"),
    "friction": ("a valve was shut, or a pipe blocked", "a valve was opened", "times its loss"),
    "supply": ("the head that it holds rose", "the head that it holds fell", "m"),
    "night use": ("more use by night alone", "less use by night alone", "L/s"),
    "day use": ("more use by day alone", "less use by day alone", "L/s"),
}


def outcome(twin: Twin, tracker: Tracker, inputs: Inputs) -> Monitoring:
    """Of the changes that were certain enough to report."""
    record, channels = twin.record, twin.record.channels
    reported = [change for change in tracker.changes if change.reported is not None]
    reported.sort(key=lambda change: (change.reported, change.onset))
    leaks = [change for change in reported if tracker.is_leak(change)]
    numbers = pd.RangeIndex(1, len(leaks) + 1, name="leak")
    days = pd.Index([record.time(day) for day in range(len(record.values))], name="day")
    flows = np.reshape([1000 * _daily_flows(leak) for leak in leaks], (len(leaks), len(days)))
    withdrawn = [
        _leak(twin, leak) | {"withdrawn": record.time(day + 1)} for day, leak in tracker.withdrawn
    ]
    faults = [
        (sensor, kind, record.time(start), _time(twin, end), size, "h" * (kind == "clock"))
        for sensor, kind, start, end, size in record.outages
    ]
    others = []
    for change in reported:
        if twin.causes.kinds[change.cause] == "logger":
            if abs(change.size) > _LEAST_FAULT * twin.causes.least[change.cause]:
                faults.append(_logger_fault(twin, change))
        elif change not in leaks:
            others.append(_other_change(twin, change))
    names, rest = np.array(channels.names), ["start", "end", "size", "unit"]

    def table(rows: list[Any], columns: list[str]) -> pd.DataFrame:
        kinds = dict.fromkeys([*_TIMES, "withdrawn"], days.dtype) | _KINDS
        return pd.DataFrame(rows, columns=columns).astype(
            {c: kinds[c] for c in columns if c in kinds}
        )

    return Monitoring(
        table([_leak(twin, leak) for leak in leaks], _LEAK).set_axis(numbers),
        pd.DataFrame(flows.T, days, numbers),
        table(withdrawn, ["pipe", "start", "reported", "withdrawn", "flow_lps"]),
        table(sorted(faults, key=lambda row: row[2]), ["sensor", "kind", *rest]),
        table(others, ["where", "what", *rest]),
        sensors=tuple(names[channels.kinds != "flow"].tolist()),
        meters=tuple(names[channels.kinds == "flow"].tolist()),
        notes=tuple(record.notes),
        inputs=inputs,
    )


def _leak(twin: Twin, leak: Change) -> dict[str, Any]:
    assert leak.reported is not None
    place, flows = place_of(twin.causes, leak.places), _daily_flows(leak)
    start, end = _span(leak)
    return {
        "pipe": place.pipe,
        "start": twin.record.time(start),
        "reported": twin.record.time(leak.reported + 1),
        "end": _time(twin, end),
        "flow_lps": 1000 * max(leak.last_size, 0),
        "lost_m3": DAY * flows.sum(),
        "kind": "burst" if leak.is_sudden else "gradual",
        "zone": place.zone,
        "district": place.district,
        "first_pipe": place_of(twin.causes, leak.first_places).pipe,
        "search_length_m": place.search_length,
        "search_pipes": place.search_pipes,
    }


def _logger_fault(twin: Twin, change: Change) -> tuple[Any, ...]:
    channels, causes = twin.record.channels, twin.causes
    channel = change.cause - int(np.flatnonzero(causes.kinds == "logger")[0])
    size = change.last_size * causes.logger_units[channel]
    is_flow = channels.kinds[channel] == "flow"
    start, end = _span(change)
    return (
        channels.names[channel],
        "step" if change.is_sudden else "drift",
        twin.record.time(start),
        _time(twin, end),
        *((1000 * size, "L/s") if is_flow else (size, "m")),
    )


def _other_change(twin: Twin, change: Change) -> tuple[Any, ...]:
    kind = twin.causes.kinds[change.cause]
    rise, fall, unit = _OTHERS[kind]
    where = "near pipe " * (kind in ("leak", "friction")) + twin.causes.names[change.cause]
    start, end = _span(change)
    size = abs(change.size) * (1000 if unit == "L/s" else 1)
    what = rise if change.size > 0 else fall
    return where, what, twin.record.time(start), _time(twin, end), size, unit


def _daily_flows(leak: Change) -> Floats:
    flows = leak.sizes.copy()
    for day, flow in leak.edges.items():
        flows[day] = np.clip(flow, 0, leak.size)
    return np.maximum(flows, 0)


def _span(change: Change) -> tuple[float, float | None]:
    """In days. How much of its first and last days it fills gives the hour."""

    def filled(day: int, full: float) -> float:
        sizes = [change.edges.get(each, change.sizes[each]) for each in (day - 1, day)]
        return float(np.clip(np.divide(sizes, full or change.size), 0, 1).sum())

    start: float = change.onset
    if change.is_sudden:
        start += 1 - filled(change.onset, change.sizes[change.onset])
    if change.reported is not None:  # later readings may have moved it
        start = min(start, change.reported)
    if change.end is None:
        return start, None
    return start, change.end - 1 + filled(change.end, change.last_size)


def _time(twin: Twin, days: float | None) -> pd.Timestamp | pd.Timedelta | None:
    return None if days is None else twin.record.time(days)
