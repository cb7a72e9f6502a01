"""The forward model of inverse transient analysis: a network prepared for one test.

`prepare` builds the grid once. The model then gives heads, or their sum of squared errors (Lin
2017, Eq. 15; Lin and Yeh 2019, Eq. 14), for many sets of faults. `solver` does the arithmetic.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, SolveError, located, require_count
from leaklab.files import PathLike
from leaklab.network import Network, NetworkSource, read_network
from leaklab.transient.description import Excitation, Fault, TransientTest, response_times
from leaklab.transient.solver import law, steady
from leaklab.transient.solver.events import LocatedEvent, state_before_events
from leaklab.transient.solver.grid import Grid, build_grid, with_walls
from leaklab.transient.solver.kernel import run_candidates, share_out
from leaklab.transient.solver.layout import (
    Layout,
    decode_faults,
    encode_faults,
    first_invalid,
    junction_index,
    layout_of,
    wet_node_index,
)
from leaklab.transient.solver.recording import Gauge, Recorder, WaveField, assemble_field
from leaklab.transient.solver.steady import SPEED, Forcing, InitialState
from leaklab.transient.solver.surge import Equipment, SurgeOutcome, VapourOptions, run_surge
from leaklab.transient.testfile import read_test
from leaklab.transient.timestep import MOST_UPDATES
from leaklab.transient.walls import Wall

_MOST_BYTES = 4e9  # of one call's traces or field
_NOTHING, _NO_TABLE, _NO_FRAMES = np.empty(0), np.empty((0, 0)), np.empty((0, 0), np.float32)
_NO_NODES = np.empty(0, np.int64)


class Calibration(NamedTuple):
    """Corrections to a model that need no new grid. In a batch, a row of four numbers."""

    wave_speed: float = 1.0  # factor on every pipe's, but not on a deteriorated reach's
    friction: float = 1.0  # factor on every pipe's head loss, in the steady state too
    delay: float = 0.0  # s by which the excitation comes later than stated
    demand: float = 1.0  # factor on every demand, but not on a prescribed outflow


_AS_STATED = Calibration()


@dataclass(frozen=True, eq=False, repr=False)
class TransientModel:
    """A network and a test on a grid. Get one from `prepare`; it can be pickled.

    The methods take faults as rows of six numbers: kind, index, position (m), size, length (m)
    and area (m², or 0 for the pipe's own). The kind is `LEAK`, `BLOCKAGE`, `DETERIORATION`,
    `NODE_LEAK`, or `NO_FAULT` for padding. The index is the network's, of a link or a junction.
    The size is CdA in m² or, for a deterioration, the wave speed in m/s. A fault is cut to its
    pipe; where deteriorations overlap, the slower counts. The test's own faults are not added.

    It has no cavities, and a valve regulates only if the test states its `response_time`.

    Attributes
    ----------
    network : Network
    test : TransientTest
    grid : Grid
        The solver's arrays.

    Examples
    --------
    >>> import leaklab
    >>> from leaklab.transient import Leak
    >>> model = prepare(leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml"))
    >>> leaks = [model.encode([Leak("P11", position, 2.5e-4)]) for position in (100, 300, 500)]
    >>> observed = model.trace(leaks[1])
    >>> model.misfits(leaks, observed, bounds=1.0).tolist()
    [inf, 0.0, inf]
    """

    network: Network
    test: TransientTest
    grid: Grid

    def __post_init__(self) -> None:
        with located(self.test.name):
            _ = self._forcing, self._sensors  # refuse now what does not fit the network

    @property
    def time_step(self) -> float:
        """The grid's step in s."""
        return self.grid.time_step

    @cached_property
    def times(self) -> Floats:
        """Every step from 0 to the test's duration, in s."""
        return _regular_times(self.test.duration, self.time_step)

    @cached_property
    def pipes(self) -> Integers:
        """The network's indices of the pipes that can hold a fault: all that are open."""
        return np.flatnonzero((self.grid.link_of >= 0) & (self.network.lengths > 0))

    @cached_property
    def wave_speeds(self) -> Floats:
        """Each link's stated wave speed in m/s; NaN for all but `pipes`."""
        speeds = np.full(len(self.network.link_ids), np.nan)
        speeds[self.pipes] = self.grid.wave_speeds[self.grid.link_of[self.pipes]]
        return speeds

    @cached_property
    def n_points(self) -> int:
        """The number of grid points without faults."""
        return int(self.grid.reaches.sum()) + self.grid.n_pipes

    def changed(
        self,
        *,
        excitation: Excitation | None = None,
        sensors: Sequence[str] | None = None,
        duration: float | None = None,
        walls: Mapping[str, Wall] | None = None,
    ) -> "TransientModel":
        """The same grid with another excitation, other sensors, duration (s) or walls.

        This is instant. New walls bring their creep, and leave the wave speeds as they are; `{}`
        makes all elastic. A fit may also scale `grid.creep`, of shape (the grid's links,
        elements), which is in proportion to the compliances:
        `TransientModel(network, test, grid._replace(creep=grid.creep * factors))`.
        """
        test = dataclasses.replace(
            self.test,
            excitation=excitation or self.test.excitation,
            events=() if excitation else self.test.events,
            sensors=self.test.sensors if sensors is None else sensors,
            duration=self.test.duration if duration is None else duration,
            walls=self.test.walls if walls is None else walls,
        )
        _require_memory(8 * test.duration / self.time_step, "Shorten the duration.")
        grid = self.grid if walls is None else with_walls(self.grid, self.network, walls)
        return TransientModel(self.network, test, grid)

    def encode(self, faults: Iterable[Fault]) -> Floats:
        """Faults as rows, of shape (faults, 6), checked against the network."""
        return encode_faults(self.network, self.grid, faults)

    def decode(self, rows: ArrayLike) -> tuple[Fault, ...]:
        """The faults that rows of shape (faults, 6) describe."""
        return decode_faults(self.network, self._checked(np.asarray(rows)[None])[0])

    def trace(
        self,
        faults: ArrayLike = (),
        *,
        times: ArrayLike | None = None,
        calibration: ArrayLike = _AS_STATED,
    ) -> Floats:
        """The heads in m for one set of faults, of shape (times, sensors). See `traces`."""
        return self.traces(np.asarray(faults)[None], times=times, calibration=calibration)[0]

    def traces(
        self,
        fault_sets: ArrayLike,
        *,
        times: ArrayLike | None = None,
        calibration: ArrayLike = _AS_STATED,
    ) -> Floats:
        """The heads in m, of shape (sets, times, sensors), for faults of shape (sets, faults, 6).

        `times` ascend, in s, and need not be steps; the run ends at the last of them.
        `calibration` is one for all sets or a row for each. A set that cannot be solved gets NaN.
        """
        faults, recorder = self._checked(fault_sets), self._recorder(times)
        shape = (len(faults), len(recorder.times), len(recorder.sensors))
        _require_memory(8.0 * shape[0] * shape[1] * shape[2], "Pass fewer sets at a time.")
        traces = np.empty(shape)
        traces[np.isnan(self._run(faults, calibration, recorder, traces))] = np.nan
        return traces

    def misfits(
        self,
        fault_sets: ArrayLike,
        observed: ArrayLike,
        *,
        times: ArrayLike | None = None,
        bounds: ArrayLike = np.inf,
        calibration: ArrayLike = _AS_STATED,
    ) -> Floats:
        """Each set's sum of squared differences in m² from heads of shape (times, sensors).

        NaN in `observed` is a gap. A run is abandoned as soon as its sum exceeds its bound (one
        for all, or one each). It then scores inf, as does a set that cannot be solved; all other
        scores are exactly those without a bound.
        """
        faults, recorder = self._checked(fault_sets), self._recorder(times)
        heads = np.require(observed, float, ("C", "W"))
        if heads.shape != (len(recorder.times), len(recorder.sensors)):
            raise InputError(
                f"observed must have the shape {(len(recorder.times), len(recorder.sensors))} of "
                f"times and sensors, not {heads.shape}."
            )
        recorder = recorder._replace(observed=heads)
        misfits = self._run(faults, calibration, recorder, np.empty((len(faults), 0, 0)), bounds)
        misfits[np.isnan(misfits)] = np.inf
        return misfits

    def field(
        self,
        faults: ArrayLike = (),
        *,
        every: int = 1,
        calibration: ArrayLike = _AS_STATED,
        probe: tuple[str, ArrayLike] | None = None,
    ) -> WaveField:
        """Record all grid points at every `every`-th step, over the test's duration.

        `probe` is a junction and a further outflow there, in m³/s at each step from 0 on. The
        difference that a small one makes is the network's response, as reciprocity needs it.
        """
        require_count("every", every)
        rows, settings = self._checked(np.asarray(faults)[None]), _calibrations(calibration, 1)
        grid, forcing = self.grid, self._forcing
        if probe is not None:
            junction, outflows = probe
            node = int(grid.node_of[junction_index(self.network, grid, junction)])
            forcing = forcing._replace(
                probe_node=node,
                probe=np.array(outflows, float).ravel(),
                sources=np.append(forcing.sources, node),
            )
        layout = layout_of(grid, rows[0], settings[0, SPEED])
        times = _regular_times(self.test.duration, every * self.time_step / settings[0, SPEED])
        size = int(layout.starts[-1])
        _require_memory(16.0 * len(times) * size, "Record fewer steps, with `every`.")
        heads, flows = np.zeros((2, len(times), size), np.float32)
        recorder = self._recorder(times)._replace(
            listeners=_NO_NODES, head_changes=heads, flow_changes=flows, every=int(every)
        )
        if np.isnan(self._run(rows, settings, recorder, np.empty((1, 0, 0)), forcing=forcing)[0]):
            raise self.failure()
        _, start = self.at_rest(layout, settings[0])
        return assemble_field(grid, layout, start.profile, recorder)

    def trace_with_vapour(self, faults: ArrayLike) -> tuple[Floats, Floats]:
        """A trace, and the time (s), grid node and grid point of the first vapour; -1 if none."""
        trace, vapour, outcome = self.run_once(faults, VapourOptions())
        if outcome and np.isnan(outcome.misfit):
            raise self.failure()
        return trace, vapour

    def run_once(
        self,
        faults: ArrayLike,
        options: VapourOptions,
        meters: Sequence[Gauge] = (),
        envelope: Floats = _NO_TABLE,
    ) -> tuple[Floats, Floats, SurgeOutcome | None]:
        """As `trace_with_vapour`, with further gauges, and filling in `envelope`; see `Recorder`.

        A run of the surge kernel also gives its outcome, which the caller must check for failure.
        """
        rows, vapour = self._checked(np.asarray(faults)[None]), np.full(3, -1.0)
        recorder = self._recorder(None)._replace(
            listeners=_NO_NODES, vapour=vapour, envelope=envelope
        )
        equipment = self._equipment._replace(gauges=[*self._equipment.gauges, *meters])
        traces = np.empty((1, len(recorder.times), len(equipment.gauges)))
        if self._plain and not (meters or options.cavities):
            if np.isnan(self._run(rows, _AS_STATED, recorder, traces)[0]):
                raise self.failure()
            return traces[0], vapour, None
        run = rows[0], np.array(_AS_STATED), np.inf, traces[0]  # as stated, and with no bound
        with located(self.test.name):
            outcome = run_surge(self.grid, equipment, self._forcing, recorder, *run, options)
        return traces[0], vapour, outcome

    def at_rest(
        self, layout: Layout, calibration: ArrayLike = _AS_STATED
    ) -> tuple[Grid, InitialState]:
        """The grid as the events' first values leave it, and its steady state with these faults."""
        settings = np.array(calibration, float)
        if self._plain:
            return self.grid, steady.initial_state_of(self.grid, layout, self._forcing, settings)
        grid, start, _ = state_before_events(
            self.grid, layout, self._equipment.events, settings, np.zeros(1)
        )
        return grid, start

    def failure(self) -> SolveError:
        """What to raise if a run has failed."""
        return SolveError(
            f"{self.network.name}: the flows cannot be solved in {self.test.name}. "
            "Check the sizes of the faults and the excitation, or shorten time_step."
        )

    @cached_property
    def _equipment(self) -> Equipment:
        return _locate_equipment(self.network, self.grid, self.test)

    @cached_property
    def _plain(self) -> bool:
        return _is_plain(self.grid, self._equipment)

    @cached_property
    def _sensors(self) -> Integers:
        return np.array([gauge.node for gauge in self._equipment.gauges], np.int64)

    @cached_property
    def _forcing(self) -> Forcing:
        if not (self._plain and self._equipment.events):
            return steady.no_forcing()
        ((excitation, node),) = self._equipment.events
        kinds = {"opening": steady.OPENING, "flow_lps": steady.FLOW, "cda": steady.HYDRANT}
        kind = kinds[excitation.kind]
        times, values = np.array(excitation.schedule).T.copy()
        values = values / 1000 if kind == steady.FLOW else values
        return Forcing(node, kind, times, values, 0, _NOTHING, np.array([node], np.int64))

    def _checked(self, fault_sets: ArrayLike) -> Floats:
        faults = np.require(fault_sets, float, ("C", "W"))
        if not faults.size:
            return np.empty((len(faults), 0, 6))
        if faults.ndim != 3 or faults.shape[2] != 6:
            raise InputError(f"Fault sets have the shape (sets, faults, 6), not {faults.shape}.")
        rows = faults.reshape(-1, 6)
        invalid = first_invalid(rows, self.network.lengths, self.network.n_junctions)
        if invalid >= 0:
            raise InputError(
                f"Set {invalid // faults.shape[1]} holds the row {rows[invalid].tolist()}, which "
                f"is no fault of {self.network.name}: check its kind, index and size."
            )
        return faults

    def _recorder(self, times: ArrayLike | None) -> Recorder:
        moments = self.times if times is None else np.require(times, float, ("C", "W"))
        if times is not None and not (
            moments.ndim == 1
            and len(moments)
            and np.isfinite(moments[0] + moments[-1])
            and (moments[1:] >= moments[:-1]).all()
        ):
            raise InputError("times must be a row of finite numbers in ascending order.")
        if moments[-1] / self.time_step * self.n_points > MOST_UPDATES:
            raise InputError(f"A run to {moments[-1]:g} s would take days. Are the times in s?")
        # Coupled nodes are solved together, so those that no sensor can hear must stay right too.
        grid, sensors = self.grid, self._sensors
        coupled = grid.n_uncoupled < grid.n_free or grid.n_pipes < len(grid.ends)
        listeners = _NO_NODES if coupled else sensors
        return Recorder(
            sensors, listeners, moments, _NO_TABLE, _NOTHING, _NO_FRAMES, _NO_FRAMES, 0, _NO_TABLE
        )

    def _run(
        self,
        faults: Floats,
        calibration: ArrayLike,
        recorder: Recorder,
        traces: Floats,
        bounds: ArrayLike = np.inf,
        forcing: Forcing | None = None,
    ) -> Floats:
        count = len(faults)
        settings = _calibrations(calibration, count)
        limits, misfits = np.empty(count), np.empty(count)
        limits[:] = bounds
        grid, forcing = self.grid, forcing or self._forcing

        def run_plain(first: int, stride: int) -> None:
            run_candidates(
                grid, forcing, recorder, faults, settings, limits, misfits, traces, first, stride
            )

        def run_with_devices(first: int, stride: int) -> None:
            for one in range(first, count, stride):
                run = faults[one], settings[one], limits[one], traces[one]
                misfits[one] = run_surge(
                    grid, self._equipment, forcing, recorder, *run, VapourOptions()
                ).misfit

        updates = self.n_points * max(recorder.times[-1] / self.time_step, 1.0)
        share_out(run_plain if self._plain else run_with_devices, count, updates)
        return misfits

    def __repr__(self) -> str:
        return (
            f"<TransientModel of {self.network.name}: {self.n_points} points, {self.time_step} s>"
        )


def prepare(network: NetworkSource, test: TransientTest | PathLike) -> TransientModel:
    """Solve the intact network, choose the time step if the test has none, and build the grid.

    Use it in place of `simulate` to run one test with many sets of faults.

    Parameters
    ----------
    network : path, Network or WNTR model
    test : path or TransientTest
        Its faults are not built in; pass them to the model's methods.

    Returns
    -------
    TransientModel
        Its heads are in m, and its times in s.

    Examples
    --------
    >>> import leaklab
    >>> model = prepare(leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml"))
    >>> model.time_step, model.n_points
    (0.01, 921)
    """
    network, test = read_network(network), read_test(test)
    with located(test.name):
        grid = build_grid(network, test)
    return TransientModel(network, test, grid)


def _locate_equipment(network: Network, grid: Grid, test: TransientTest) -> Equipment:
    """Locate the test's events, devices and sensors on the grid, and check that they fit."""
    events, nodes = [], []
    for name, event in test.named_events.items():
        with located(name):
            events.append(LocatedEvent(event, _event_place(network, grid, event)))
    for number, device in enumerate(test.devices, start=1):
        with located(f"device {number}"):
            nodes.append(int(grid.node_of[junction_index(network, grid, device.node)]))
    with located("sensors"):
        gauges = [_head_gauge(network, grid, sensor) for sensor in test.sensors]
    responses = np.full(len(grid.ends), np.inf)
    if test.response_time is not None:
        used = grid.link_of >= 0
        responses[grid.link_of[used]] = response_times(network, test.response_time)[used]
    return Equipment(events, test.devices, nodes, responses, gauges)


def _is_plain(grid: Grid, equipment: Equipment) -> bool:
    """Whether the faster `kernel` will do: at most one event, at a junction; sensors at nodes."""
    return (
        len(equipment.events) <= 1
        and not any(event.link or event.kind == "head" for event, _ in equipment.events)
        and not equipment.devices
        and all(gauge.link < 0 for gauge in equipment.gauges)
        and not np.isfinite(equipment.responses[grid.laws[:, law.HOLDS] > 0]).any()
    )


def flow_gauge(network: Network, grid: Grid, name: str) -> Gauge:
    """A gauge of the flow in a link at its first node, or at `PIPE@METRES`."""
    if name not in network.link_ids and "@" in name:
        return _pipe_gauge(network, grid, name)._replace(flow=True)
    return Gauge(link=_open_link(network, grid, name), flow=True)


def _head_gauge(network: Network, grid: Grid, name: str) -> Gauge:
    if "@" in name and name not in network.node_ids:
        return _pipe_gauge(network, grid, name)
    return Gauge(node=int(grid.node_of[wet_node_index(network, grid, name)]))


def _pipe_gauge(network: Network, grid: Grid, name: str) -> Gauge:
    pipe, _, metres = name.rpartition("@")
    link = _open_link(network, grid, pipe)
    if not (length := grid.lengths[link]):
        raise InputError(
            f"{pipe!r} is a {network.link_kinds[network.link_index(pipe)]}, not a pipe."
        )
    try:
        position = float(metres)
    except ValueError:
        position = math.nan
    if not 0 <= position <= length * (1 + 1e-6):
        raise InputError(
            f"{name!r} needs a position from 0 to {length:.7g}, in m along pipe {pipe!r}."
        )
    return Gauge(link=link, position=min(position, length))


def _open_link(network: Network, grid: Grid, name: str) -> int:
    link = int(grid.link_of[network.link_index(name)])
    if link < 0:
        raise InputError(f"link {name!r} is closed or cut off, so no wave reaches it.")
    return link


def _event_place(network: Network, grid: Grid, event: Excitation) -> int:
    if event.link:
        law.event_link(network, event)
        return _open_link(network, grid, event.link)
    if event.kind == "head":
        node = wet_node_index(network, grid, event.node)
        if node < network.n_junctions:
            raise InputError(f"{event.node!r} is a junction; only a reservoir or tank has a head.")
        return int(grid.node_of[node])
    node = int(grid.node_of[junction_index(network, grid, event.node)])
    if event.kind == "opening" and abs(grid.demands[node]) < 1e-9:
        raise InputError(
            f"{event.node!r} has no demand at time 0, so its opening changes nothing. "
            "Give flow_lps, or a hydrant's cda."
        )
    return node


def _regular_times(duration: float, interval: float) -> Floats:
    return np.arange(int(duration / interval + 1e-6) + 1, dtype=float) * interval


def _calibrations(calibration: ArrayLike, count: int) -> Floats:
    rows = np.empty((count, 4))
    rows[:] = calibration
    if not ((rows >= (0.1, 1e-9, -1e9, 0)) & (rows <= (10, 1e9, 1e9, 1e9))).all():
        raise InputError(
            "A calibration needs a factor of 0.1 to 10 on wave speed, positive factors on "
            "friction and demand, and a finite delay."
        )
    return rows


def _require_memory(size: float, remedy: str) -> None:
    if size > _MOST_BYTES:
        raise InputError(f"The result would need {size / 1e9:.3g} GB of memory. {remedy}")
