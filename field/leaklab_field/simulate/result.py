"""The result of `simulate`, with its summary, tables, figures and map."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from leaklab.errors import InputError
from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import SOURCE_LAYER, colour_links, label_point, plot_network
from leaklab.transient import Deterioration, Fault
from leaklab.transient.solver.recording import VAPOUR_PRESSURE
from leaklab_field.pages.gis import Layer, Overlay, Place
from leaklab_field.pages.result import Contents, Result
from leaklab_field.pages.time_plot import plot_heads, plot_traces

_MOST_LISTED = 10  # sensors, flow meters, and devices, in the summary
_SIDES = ("lowest", "highest")


class VapourWarning(UserWarning):
    """Pressure fell to vapour pressure.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=VapourWarning):
    ...     warnings.warn(str(Vapour(1.2, node="N8")), VapourWarning)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    leaklab_field.simulate.result.VapourWarning: Pressure falls to vapour pressure at 1.2 s...
    """


@dataclass(frozen=True)
class Vapour:
    """When and where pressure first falls to vapour pressure: at a node, or else in a pipe.

    Attributes
    ----------
    time : float
        s.
    node, pipe : str or None
    position : float or None
        m from the pipe's first node.
    volume : float or None
        m³: the most that all cavities held at one time. None if they were not modelled.

    Examples
    --------
    >>> print(Vapour(1.2, node="N8"))
    Pressure falls to vapour pressure at 1.2 s, at node N8. The result is not valid past that time.
    """

    time: float
    node: str | None = None
    pipe: str | None = None
    position: float | None = None
    volume: float | None = None

    def __str__(self) -> str:
        place = f"at node {self.node}"
        if self.node is None:
            place = f"in pipe {self.pipe}, {self.position:.0f} m from its first node"
        sequel = "The result is not valid past that time."
        if self.volume is not None:
            sequel = f"The column parts, and its cavities grow to {1000 * self.volume:.3g} L."
        return f"Pressure falls to vapour pressure at {self.time:.6g} s, {place}. {sequel}"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The outcome of `simulate`. It shows itself in a notebook, and has `plot` and `save`.

    Attributes
    ----------
    heads : DataFrame
        m; indexed by time in s, with a column for each sensor.
    time_step : float
        s.
    pipes : DataFrame
        Each open pipe's `reaches`, its stated `wave_speed` and its `grid_wave_speed` in m/s, and
        the `adjustment` from one to the other as a fraction. A lumped pipe has no reaches.
    mean_adjustment : float
        The rounding of all travel times, over their sum.
    vapour : Vapour or None
        If cavities were not modelled, the heads are not valid from its time on.
    cut_off : tuple of str
        Nodes that closed links part from every source. They are left out.
    notes : tuple of str
        What looks like a mistake in the test, such as an area in cm², or was assumed.
    flows : DataFrame or None
        m³/s towards the link's second node; by time, with a column for each of the test's `flows`.
    devices : DataFrame or None
        The `steady`, `lowest` and `highest` level of each surge tank in m above its junction, and
        gas of each air vessel in m³.
    faults : tuple of faults
        Those of the test.
    test_name : str
        What messages call the test.

    Examples
    --------
    >>> import leaklab
    >>> wave = leaklab.simulate(leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml"))
    >>> list(wave.heads.columns), wave.time_step, wave.vapour
    (['N8', 'N3'], 0.01, None)
    """

    heads: pd.DataFrame
    time_step: float
    pipes: pd.DataFrame
    mean_adjustment: float
    vapour: Vapour | None
    cut_off: tuple[str, ...]
    notes: tuple[str, ...]
    flows: pd.DataFrame | None = field(default=None, kw_only=True)
    devices: pd.DataFrame | None = field(default=None, kw_only=True)
    faults: tuple[Fault, ...] = field(default=(), kw_only=True)
    test_name: str = field(default="the test", kw_only=True)
    _find_envelope: Callable[[], pd.DataFrame] | None = field(default=None, kw_only=True)

    @cached_property
    def envelope(self) -> pd.DataFrame | None:
        """Each open pipe's extremes over all steps. They take a run of their own, at first use.

        The columns are `lowest_pressure` in m; `lowest_at`, in m from the pipe's first node;
        `lowest_head`; and the same three for the highest.
        """
        return self._find_envelope() if self._find_envelope else None

    _TITLE = "Pressure waves of a test"

    def __repr__(self) -> str:
        steps, sensors = len(self.heads) - 1, len(self.heads.columns)
        return f"<Simulation: {steps:,} steps of {self.time_step:g} s at {sensors} sensor(s)>"

    def _summary(self) -> str:
        result = _result(self)
        lines = [str(self.vapour)] if self.vapour else []
        if result["envelope"]:
            extremes = (
                f"The {side} pressure is {worst['pressure']:.2f} m, in pipe {worst['pipe']}, "
                f"{worst['position']:.0f} m from its first node."
                for side, worst in result["envelope"].items()
            )
            lines.append(" ".join(extremes))
        for device in result["devices"][:_MOST_LISTED]:
            what, span = _device_range(device)
            kind = device["kind"].replace("_", " ")
            lines.append(f"The {what} of the {kind} at {device['node']} stays between {span}.")
        for traces, quantity, unit in (
            (self.heads, "Head at", "m"),
            (_flows_lps(self), "Flow in", "L/s"),
        ):
            lines += [
                f"{quantity} {name}: {trace.iloc[0]:z.2f} {unit} at rest, "
                f"then between {trace.min():z.2f} and {trace.max():z.2f} {unit}."
                for name, trace in traces.iloc[:, :_MOST_LISTED].items()
            ]
        flows = "" if self.flows is None else ", and flows.csv has flows in m3/s"
        lines.append(f"heads.csv has heads (elevation plus pressure) in m{flows}.")
        return "\n".join([*lines, *_grid_lines(result)])

    def _notes(self) -> tuple[str, ...]:
        found, worst = remarks(self), _worst(self.envelope)
        if not self.vapour and worst and worst["lowest"]["pressure"] < VAPOUR_PRESSURE:
            found.append(
                f"Pipe {worst['lowest']['pipe']} is below vapour pressure too briefly for the "
                "grid, and has no cavity. Shorten time_step."
            )
        return tuple(found)

    def _table(self) -> pd.DataFrame:
        rows = [
            {instrument: name, "quantity": quantity, **_range(trace)}
            for instrument, quantity, traces in (
                ("sensor", "Head (m)", self.heads),
                ("flow_meter", "Flow (L/s)", _flows_lps(self)),
            )
            for name, trace in traces.items()
        ]
        table = pd.DataFrame(rows, columns=["sensor", "flow_meter", "quantity", "steady", *_SIDES])
        return table.dropna(axis="columns", how="all").round(2)

    def _figure(self) -> Figure:
        return plot_heads(self.heads, _valid_until(self))

    def _overlay(self) -> Overlay:
        network, heads = self.inputs.required_network(), self.heads.round(2)
        layers = []
        if self.envelope is not None:
            lowest, highest = (self.envelope[f"{side}_pressure"].round(2) for side in _SIDES)
            layers += [
                Layer("lowest_pressure_m", "Lowest pressure (m)", links=lowest, reverse=True),
                Layer("highest_pressure_m", "Highest pressure (m)", links=highest),
            ]
        layers += [
            Layer("highest_head_m", "Highest head (m)", heads.max()),
            Layer("lowest_head_m", "Lowest head (m)", heads.min(), reverse=True),
        ]
        return Overlay(layers, [*_extremes(self), *_fixtures(self), *_instruments(self, network)])

    def _contents(self) -> Contents:
        flows, envelope, network = self.flows, self.envelope, self.inputs.network
        if "time" in self.heads.columns or (flows is not None and "time" in flows.columns):
            raise InputError(
                f"{self.test_name}: the sensor 'time' would share its name with the time column "
                "of its table. Rename the node or link."
            )
        files: dict[str, pd.DataFrame | Figure] = {
            "heads.csv": self.heads,
            "pipes.csv": self.pipes,
            "heads.png": self._figure(),
        }
        if flows is not None:
            figure = plot_traces(_flows_lps(self), _valid_until(self), "Flow (L/s)", "Link")
            files |= {"flows.csv": flows, "flows.png": figure}
        if envelope is not None:
            files["envelope.csv"] = envelope.round(3)
            if network:
                files["envelope.png"] = plot_envelope(network, envelope)
        return Contents(_result(self), files)


def remarks(simulation: Simulation) -> list[str]:
    """All notes except that on vapour pressure, which is given as a warning."""
    found = [f"{simulation.test_name}: {note}" for note in simulation.notes]
    if simulation.cut_off:
        count, first = len(simulation.cut_off), simulation.cut_off[0]
        found.insert(
            0, f"closed links cut off {count} node(s), such as {first}; they are left out."
        )
    return found


def plot_envelope(network: Network, envelope: pd.DataFrame) -> Figure:
    """Two maps, with each pipe coloured by its lowest and by its highest, the worst marked."""
    figure = Figure(figsize=(11.0, 4.8), layout="constrained")
    drawn, pipes = geometry(network), [network.link_index(pipe) for pipe in envelope.index]
    paths = [drawn.paths[pipe] for pipe in pipes]
    scales = ("viridis", "viridis_r")
    for axes, side, scale in zip(figure.subplots(1, 2), _SIDES, scales, strict=True):
        plot_network(network, axes)
        label = f"{side.capitalize()} pressure in the pipe (m)"
        colour_links(axes, paths, envelope[f"{side}_pressure"], label, cmap=scale)
        worst = envelope.loc[_worst_pipe(envelope, side)]
        point = drawn.point(network.link_index(str(worst.name)), worst[f"{side}_at"])
        axes.scatter(*point[:, None], 90, "none", edgecolors="black", zorder=SOURCE_LAYER)
        text = f"{side.capitalize()}: {worst[f'{side}_pressure']:.1f} m in {worst.name}"
        label_point(axes, text, point, drawn.segments, 8)
    return figure


def _valid_until(simulation: Simulation) -> float | None:
    vapour = simulation.vapour
    return vapour.time if vapour and vapour.volume is None else None


def _flows_lps(simulation: Simulation) -> pd.DataFrame:
    return pd.DataFrame() if simulation.flows is None else 1000 * simulation.flows


def _range(trace: pd.Series) -> dict[str, float]:
    return {"steady": trace.iloc[0], "lowest": trace.min(), "highest": trace.max()}


def _device_range(device: dict[str, Any]) -> tuple[str, str]:
    """What varies in a device, and its two extremes with their unit."""
    what, unit = device["quantity"].split("_")
    return what, f"{device['lowest']:.4g} and {device['highest']:.4g} {unit}"


def _grid_lines(result: dict[str, Any]) -> Iterator[str]:
    yield "{steps:,} steps of {time_step:g} s on {reaches:,} reaches.".format_map(result)
    adjustment = result["wave_speed_adjustment"]
    if adjustment["largest"]:
        yield (
            f"To fit the grid, wave speeds were adjusted by {adjustment['mean']:.2%} on average, "
            f"and most, by {adjustment['largest']:+.1%}, in pipe {adjustment['pipe']}."
        )
    else:
        yield "The wave speeds fit the grid as they are."
    if result["lumped_pipes"]:
        yield f"Pipes too short or too narrow to carry a wave: {result['lumped_pipes']}."


def _extremes(simulation: Simulation) -> Iterator[Place]:
    """Where the water first boils, and where the pressure is lowest and highest."""
    if vapour := simulation.vapour:
        kind = "Vapour pressure" if vapour.volume is None else "Column parts"
        detail = f"first at {vapour.time:.6g} s"
        yield Place(kind, "suspect", vapour.node, vapour.pipe, vapour.position, detail)
    for side, worst in (_worst(simulation.envelope) or {}).items():
        kind, detail = f"{side.capitalize()} pressure", f"{worst['pressure']:.2f} m"
        yield Place(kind, "suspect", None, worst["pipe"], worst["position"], detail)


def _fixtures(simulation: Simulation) -> Iterator[Place]:
    """The test's faults and devices."""
    for fault in simulation.faults:
        if isinstance(fault, Deterioration):
            size = f"{fault.length:g} m long, {fault.wave_speed:g} m/s"
        else:
            size = f"CdA {fault.cda:.3g} m2"
        node, position = getattr(fault, "node", None), fault.position if fault.pipe else None
        yield Place(fault.kind.capitalize(), "fault", node, fault.pipe, position, size)
    for device in _devices(simulation):
        kind, (what, span) = device["kind"].replace("_", " ").capitalize(), _device_range(device)
        yield Place(kind, "hydrant", device["node"], detail=f"{what} between {span}")


def _instruments(simulation: Simulation, network: Network) -> Iterator[Place]:
    """The sensors and flow meters, where they read."""
    for name, trace in simulation.heads.items():
        detail = f"head {trace.min():z.2f} to {trace.max():z.2f} m"
        place = Place("Sensor", "sensor", str(name), detail=detail)
        yield place if name in network.node_ids else _along_pipe(place, str(name))
    for name, trace in _flows_lps(simulation).items():
        detail = f"flow {trace.min():z.2f} to {trace.max():z.2f} L/s"
        place = Place("Flow meter", "meter", None, str(name), 0.0, detail)  # at the first node
        yield place if name in network.link_ids else _along_pipe(place, str(name))


def _along_pipe(place: Place, name: str) -> Place:
    pipe, _, position = name.rpartition("@")
    return place._replace(node=None, link=pipe, position=float(position))


def _worst_pipe(envelope: pd.DataFrame, side: str) -> str:
    pressures = envelope[f"{side}_pressure"].round(6)
    return str(pressures.idxmin() if side == "lowest" else pressures.idxmax())


def _worst(envelope: pd.DataFrame | None) -> dict[str, dict[str, Any]] | None:
    if envelope is None:
        return None
    table, pipes = envelope.round(6), {side: _worst_pipe(envelope, side) for side in _SIDES}
    return {
        side: {
            "pressure": table[f"{side}_pressure"][pipe],
            "pipe": pipe,
            "position": table[f"{side}_at"][pipe],
        }
        for side, pipe in pipes.items()
    }


def _devices(simulation: Simulation) -> list[dict[Any, Any]]:
    devices = simulation.devices
    return [] if devices is None else devices.round(6).reset_index().to_dict("records")


def _result(simulation: Simulation) -> dict[str, Any]:
    heads, pipes, vapour = simulation.heads, simulation.pipes, simulation.vapour
    adjustments = pipes["adjustment"].dropna()
    worst = adjustments.abs().idxmax() if adjustments.any() else None
    return {
        "time_step": simulation.time_step,
        "steps": len(heads) - 1,
        "reaches": int(pipes["reaches"].sum()),
        "lumped_pipes": len(pipes) - len(adjustments),
        "wave_speed_adjustment": {
            "mean": simulation.mean_adjustment,
            "largest": 0.0 if worst is None else float(adjustments[worst]),
            "pipe": worst,
        },
        "vapour": dataclasses.asdict(vapour) if vapour else None,
        "envelope": _worst(simulation.envelope),
        "devices": _devices(simulation),
        "cut_off": list(simulation.cut_off),
        "notes": list(simulation.notes),
        "sensors": {sensor: _range(trace) for sensor, trace in heads.round(6).items()},
    }
