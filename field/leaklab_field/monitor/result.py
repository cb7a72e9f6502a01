"""`Monitoring`, the result of `monitor`: its summary, its files, its map and its figure."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import label_point, plot_network
from leaklab.report.style import COLORS, new_figure
from leaklab_field.monitor.record import tagged_districts
from leaklab_field.pages.gis import Layer, Overlay, Place, instruments
from leaklab_field.pages.result import Contents, Result

Time: TypeAlias = pd.Timestamp | pd.Timedelta  # a duration if the record has no dates

_MOST_PRINTED = 25  # leaks in the summary
_DIGITS = {"flow_lps": 2, "lost_m3": 0, "search_length_m": 0, "size": 3}
_BESIDE: dict[str, Any] = {"xytext": (-12, 16), "textcoords": "offset points", "zorder": 7}
_BESIDE |= {"ha": "center", "va": "center", "annotation_clip": False}  # a label, off its point
_FILLS = [color for color in COLORS if color != "#000000"]


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring(Result):
    """The leaks in a record, and all else that changed. Get one from `leaklab.monitor`.

    Times are by the record's local clock, or durations if it has no dates. An `end` is missing
    while the leak, fault or change lasts.

    Attributes
    ----------
    leaks : pandas.DataFrame
        In the order of their alarms, numbered from 1. `pipe` is the likeliest, or missing if the
        leak cannot be placed, and `first_pipe` was that at the alarm. `reported` is the earliest
        time at which the record up to then shows it. `flow_lps` is its last full day's mean.
        `search_pipes` hold it with a probability of 90 %, and are `search_length_m` long.
        `district` is the number of the district that holds it with that probability, if the
        model's nodes have tags such as DMA-2, as those of `partition` do; otherwise it is missing.
        There are also `start`, `end`, `lost_m3`, `kind` (burst or gradual) and `zone`.
    flows : pandas.DataFrame
        The daily mean flow in L/s, with a column for each leak.
    withdrawn : pandas.DataFrame
        Alarms that later readings explained otherwise: `pipe`, `start`, `reported`, `withdrawn`
        and `flow_lps`.
    sensor_faults : pandas.DataFrame
        `sensor`, `kind` (stuck, zero, clock, sign, unit, step or drift), `start`, `end`, `size`
        and `unit`.
    other_changes : pandas.DataFrame
        Lasting changes that are no new leak: `where`, `what`, `start`, `end`, `size` and `unit`.
    sensors, meters : tuple of str
        The nodes and the links whose readings were used.
    notes : tuple of str
        What limits the result.
    """

    leaks: pd.DataFrame
    flows: pd.DataFrame
    withdrawn: pd.DataFrame
    sensor_faults: pd.DataFrame
    other_changes: pd.DataFrame
    sensors: tuple[str, ...]
    meters: tuple[str, ...]
    notes: tuple[str, ...]

    _TITLE = "Leaks in the record"

    def __repr__(self) -> str:
        running = self.leaks.end.isna().sum()
        return f"<Monitoring: {_counted(len(self.leaks), 'leak')}, {running} running>"

    def _summary(self) -> str:
        leaks = self.leaks
        if leaks.empty:
            lines = ["No new leak was found. What leaks from the first day counts as the baseline."]
        else:
            running = leaks[leaks.end.isna()]
            lines = [
                f"{_counted(len(leaks), 'leak')} lost {leaks.lost_m3.sum():,.0f} m3. "
                f"Still running: {len(running)}, with {running.flow_lps.sum():.3g} L/s.",
                *(_leak_line(leak) for leak in leaks.head(_MOST_PRINTED).itertuples()),
            ]
            if len(leaks) > _MOST_PRINTED:
                lines.append(f"  and {len(leaks) - _MOST_PRINTED} more")
        faults = (f"{row.sensor} ({row.kind})" for row in self.sensor_faults.itertuples())
        if named := ", ".join(dict.fromkeys(faults)):
            lines.append(f"Faulty loggers: {named}.")
        if count := len(self.withdrawn):
            lines.append(f"Later readings withdrew {_counted(count, 'other alarm')}.")
        if count := len(self.other_changes):
            lines.append(f"Not a new leak: {_counted(count, 'other lasting change')}.")
        return "\n".join([*lines, *self.inputs.records])

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _table(self) -> pd.DataFrame:
        leaks = _written(self.leaks, _hour).drop(columns=["zone", "first_pipe", "search_pipes"])
        leaks["end"] = leaks.end.astype(object).where(self.leaks.end.notna(), "running")
        districts = leaks.pop("district")
        if districts.notna().any():
            leaks.insert(0, "district", districts)
        return leaks

    def _figure(self) -> Figure:
        return plot_monitoring(self.inputs.required_network(), self)

    def _overlay(self) -> Overlay:
        network, faults = self.inputs.required_network(), self.sensor_faults
        running = self.leaks[self.leaks.end.isna()].search_pipes
        layers = []
        if searched := {pipe: leak for leak, pipes in running.items() for pipe in pipes}:
            colors = _leak_colors(self)
            layers.append(Layer("leak", "To search for leak number", links=searched, colors=colors))
        if districts := tagged_districts(network):
            layers.append(Layer("district", "District", districts))
        if len(faults):
            kinds = faults.groupby("sensor").kind.agg(lambda each: ", ".join(dict.fromkeys(each)))
            on_link = kinds.index.isin(self.meters)
            layers.append(Layer("logger_fault", "Logger's fault", kinds[~on_link], kinds[on_link]))
        places = [_leak_place(leak) for leak in self.leaks.dropna(subset="pipe").itertuples()]
        return Overlay(layers, [*places, *instruments(self.sensors, self.meters)])

    def _contents(self) -> Contents:
        names = "leaks", "sensor_faults", "withdrawn", "other_changes"
        tables = {name: _written(getattr(self, name), _iso) for name in names}
        result = {
            name: table.astype(object).where(table.notna(), None).to_dict("records")
            for name, table in tables.items()
        }
        searched = self.leaks.search_pipes.explode().rename("pipe").to_frame()
        tables["leaks"] = tables["leaks"].drop(columns="search_pipes")
        flows = self.flows.round(3).add_prefix("leak_").add_suffix("_lps")
        tables |= {"search_pipes": searched, "flows": flows.rename(index=_iso)}
        used = {"sensors": self.sensors, "meters": self.meters, "notes": self.notes}
        files = {f"{name}.csv": table for name, table in tables.items()}
        return Contents(result | used, {**files, "timeline.png": self._figure()})


def plot_monitoring(network: Network, found: Monitoring) -> Figure:
    """Draw the water that each leak lost over time, beside a map of where to search for it."""
    figure, (timeline, area) = new_figure(1, 2, size=(12, 5.5), width_ratios=(3, 2))
    colors = _leak_colors(found)
    _draw_losses(timeline, found, colors)
    plot_network(network, area, sensors=found.sensors)
    drawn = geometry(network)
    for leak in found.leaks.itertuples():
        if pd.isna(leak.end):
            searched = [drawn.paths[network.link_index(pipe)] for pipe in leak.search_pipes]
            area.add_collection(LineCollection(searched, colors=colors[leak.Index], linewidths=3))
        if pd.notna(leak.pipe):
            middle = drawn.point(network.link_index(leak.pipe))
            style = _badge_style(colors[leak.Index])
            label_point(area, str(leak.Index), middle, drawn.segments, 14, **style)
    title = "The likeliest pipes" if colors else "The sensors"
    area.set_title(f"{title}, and those to search" if found.leaks.end.isna().any() else title)
    return figure


def _leak_colors(found: Monitoring) -> dict[int, str]:
    return dict(zip(found.leaks.index, cycle(_FILLS), strict=False))


def _draw_losses(axes: Axes, found: Monitoring, colors: dict[int, str]) -> None:
    is_dated = isinstance(found.flows.index, pd.DatetimeIndex)
    day = pd.Timedelta(days=1)
    edges = found.flows.index.append(found.flows.index[-1:] + day)
    x = edges if is_dated else edges / day
    below = np.zeros(len(edges))
    for number, color in colors.items():
        above = below + np.pad(found.flows[number], (0, 1), mode="edge")
        axes.fill_between(x, below, above, step="post", color=color, linewidth=0)
        alarm = edges.searchsorted(found.leaks.reported[number])
        point = x[alarm], (below + above)[alarm - 1] / 2
        axes.annotate(str(number), point, **_BESIDE, **_badge_style(color))
        below = above
    axes.set(xlim=(x[0], x[-1]), ylim=(0, 1.05 * below.max() or 1), ylabel="Water lost (L/s)")
    axes.set_title("Each leak's flow; its number stands at the alarm" if colors else "No new leak")
    if is_dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Date" if is_dated else "Time (days)")


def _badge_style(color: str) -> dict[str, Any]:
    return {
        "fontsize": 8,
        "bbox": {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": color, "lw": 1.5},
        "arrowprops": {"arrowstyle": "-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0},
    }


def _leak_place(leak: Any) -> Place:
    # The detail goes into places.csv too, so a date is in ISO 8601.
    start = leak.start.date() if isinstance(leak.start, pd.Timestamp) else _day(leak.start)
    detail = f"no. {leak.Index}, {leak.flow_lps:.3g} L/s from {start}"
    detail += "" if pd.isna(leak.district) else f", in district {leak.district}"
    if pd.isna(leak.end):
        return Place("Leak", "fault", link=leak.pipe, detail=detail)
    return Place("Repaired leak", "suspect", link=leak.pipe, detail=detail)


def _leak_line(leak: Any) -> str:
    places = {"district": leak.district, "pipe": leak.pipe}
    place = ", ".join(f"{name} {at}" for name, at in places.items() if pd.notna(at))
    place = place or f"zone: {leak.zone}"
    state = f"running; search {leak.search_length_m / 1000:.1f} km"
    if pd.notna(leak.end):
        state = f"repaired {_day(leak.end)}"
    return (
        f"  {leak.Index:>2}  {place:<12} {leak.flow_lps:6.2f} L/s  {leak.kind:<7} from "
        f"{_day(leak.start)}, reported {_day(leak.reported)}, {state}"
    )


def _written(table: pd.DataFrame, as_text: Callable[[Time], str]) -> pd.DataFrame:
    """Rounded, and with its times as text."""
    times = table.select_dtypes(["datetime", "timedelta"]).astype(object)
    texts = times.map(lambda time: None if pd.isna(time) else as_text(time))
    return table.assign(**texts).round(_DIGITS)


def _iso(time: Time) -> str:
    return time.isoformat()


def _day(time: Time) -> str:
    return f"day {time.days}" if isinstance(time, pd.Timedelta) else f"{time.day} {time:%b %Y}"


def _hour(time: Time) -> str:
    clock = pd.Timestamp(0) + time if isinstance(time, pd.Timedelta) else time
    return f"{_day(time)}, {clock:%H:%M}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
