"""Nuisance parameters with Gaussian priors: what is never known exactly about a network and a test.

A "correction" is one such parameter, measured in prior standard deviations, so that the prior adds
the sum of their squares to the cost. The "ramp" is the time that the valve would need for its whole
travel at its fastest, and sets how sharp the wave's front is.
"""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_positive
from leaklab.network import NetworkSource
from leaklab.transient.description import FASTEST_WAVE, SLOWEST_WAVE, Excitation, TransientTest
from leaklab.transient.model import Calibration, TransientModel, prepare
from leaklab.transient.solver.law import FACTOR
from leaklab.transient.solver.layout import DETERIORATION, INDEX, KIND, LENGTH, SIZE
from leaklab_field.diagnose.faults import FaultValues
from leaklab_field.diagnose.nuisance import CreepBasis, MotionBasis, ValveCurve, rescheduled

_MOST_TUNED = 60  # pipes, and junctions, with a correction of their own; each costs a run
_CHEAP_RUN = 1.5e6  # grid updates, up to which the time step is halved
_ENOUGH_STEPS = 39.9  # in the valve's ramp: 40 but for rounding. The step is halved no further
# Losses in series and neighbouring demands add up, so their factors are linear, not exponential.
_ADDITIVE = ("pipe_friction", "junction_demand")
_MOST_LOG_FACTOR = 2  # bounds the logarithm of an exponential factor, both ways
_CREEP_IN_SPEED = 0.3  # share of creep's prior that the wave speed gets: fast creep looks like it
_UNSTEADY_RATIO = 2  # its prior over that of steady friction, since its law is less certain
# These priors are so wide that the trace alone decides.
_DELAY_SD = 1.0  # s, of the valve's start
_CLOCK_SD = 0.05  # s, of each further logger's clock against the first
_OFFSET_SD = 5.0  # m, of each logger's zero
# The steps of the Jacobian's finite differences.
_SPEED_STEP = 1e-6  # relative, of all wave speeds together
_PIPE_STEP = 1e-5  # relative, of creep and of one pipe's wave speed or diameter
_STEP = 1e-4  # relative, of friction, demands and the valve
_SHIFTS_PER_STEP = 1000  # a delay or a clock moves by a time step over this
_OFFSET_STEP = 1.0  # m; heads are linear in an offset
_RANKING_FRAMES = 100  # snapshots of the wave, by which a large network's pipes are ranked


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """How far the model may be off: standard deviations, as fractions. Zero means exact.

    Errors of several standard deviations are still fitted where the trace demands them.

    Attributes
    ----------
    wave_speed, friction, demand : float
        Of the wave speed and the head loss of all pipes together, and of all demands together.
    pipe_wave_speed, pipe_diameter, pipe_friction, junction_demand : float
        Of each pipe or junction, beside that.
    valve_flow, valve_time : float
        Of the excitation's `flow_lps` or `cda`, and of how long the valve takes.
    valve_shape : float
        Of the excitation's departure from its schedule, as a share of its travel.
    creep : float
        Of a plastic wall's creep at each retardation time, as a share of all its creep.
    model_error : float
        Of all else that the model cannot know, as a share of the wave's height.

    Examples
    --------
    >>> Uncertainty(wave_speed=0.05).friction
    0.25
    """

    wave_speed: float = 0.03
    pipe_wave_speed: float = 0.01
    pipe_diameter: float = 0.01
    friction: float = 0.25
    pipe_friction: float = 0.15
    demand: float = 0.15
    junction_demand: float = 0.10
    valve_flow: float = 0.10
    valve_time: float = 0.15
    valve_shape: float = 0.10
    creep: float = 0.25
    model_error: float = 0.005

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            require_positive(f"the uncertainty of {name}", value, or_zero=True)
            if value > 1:
                raise InputError(
                    f"the uncertainty of {name} is a fraction, such as 0.05, not {value:g}."
                )

    @classmethod
    def none(cls) -> "Uncertainty":
        """An exact model and grid, as the papers assume. Clocks and offsets are still fitted."""
        return cls(**{field.name: 0.0 for field in dataclasses.fields(cls)})


class SolverInput(NamedTuple):
    """A calibrated model and its faults, as the solver takes them."""

    model: TransientModel
    rows: Floats
    calibration: Calibration


class Run(NamedTuple):
    """Heads in m, of shape (times, sensors), at times in s since the valve first moved."""

    times: Floats
    heads: Floats


class _Group(NamedTuple):
    """Corrections of one kind."""

    places: Sequence[str]
    prior_sd: float | Floats
    step: float  # of a finite difference


class Assumptions(NamedTuple):
    """The discrete choices of the model, in which a trace may overrule the test."""

    friction: str
    motion: MotionBasis | None = None  # in place of the schedule
    creeping: bool = False  # whether the walls that the test leaves unnamed creep


class Calibrator:
    """Turns a vector of corrections and a list of faults into a run of the solver.

    `slots` gives each named group's slice of that vector, and `prior_sds` each correction's unit. A
    run's clock starts when the valve first moves.
    """

    def __init__(self, model: TransientModel, uncertainty: Uncertainty) -> None:
        network, grid = model.network, model.grid
        self.uncertainty, self.excitation = uncertainty, required_excitation(model.test)
        self.event_time, self.stated_ramp = event_time(self.excitation), shortest_ramp(model)
        moves = np.array(self.excitation.schedule)
        self.stated_curve = ValveCurve(*moves[moves[:, 0] >= self.event_time].T)
        self.stated_friction = model.test.friction

        # The grid rounds travel times to whole steps. Each pipe gets its true travel time back
        # from a deteriorated reach over its whole length, which may take fractions of a step.
        wave_pipes = model.pipes[grid.reaches[grid.link_of[model.pipes]] > 0]
        self.stated_speeds = model.wave_speeds
        rounded = grid.wave_speeds.copy()
        own = grid.link_of[wave_pipes]
        tuned = bool(uncertainty.pipe_wave_speed)  # if not, keep the rounding, as `simulate` does
        if tuned:
            rounded[own] = grid.lengths[own] / (grid.reaches[own] * grid.time_step)
        self._rounding = np.zeros(len(network.link_ids))
        self._rounding[wave_pipes] = np.abs(rounded[own] / grid.wave_speeds[own] - 1)
        self.pipes = self.junctions = wave_pipes[:0]
        of_pipes = tuned or uncertainty.pipe_diameter or uncertainty.pipe_friction
        if of_pipes or uncertainty.junction_demand:
            self.pipes, self.junctions = _most_affected(model, wave_pipes)
        self._exact = np.union1d(self.pipes, np.flatnonzero(self._rounding > 1e-9))
        grid = grid._replace(wave_speeds=rounded, parabolic_lags=tuned)
        self.model = TransientModel(network, model.test, grid)
        self.creep = CreepBasis(model, wave_pipes, self.stated_ramp)
        self._n_wave_pipes = len(wave_pipes)
        creeping = bool(uncertainty.creep) and self.creep.is_likely
        self._assume(Assumptions(self.stated_friction, creeping=creeping))

    def assuming(self, assumptions: Assumptions) -> "Calibrator":
        """The same model under other assumptions."""
        other = copy.copy(self)
        other._assume(assumptions)
        return other

    def _assume(self, assumptions: Assumptions) -> None:
        self.assumptions, motion, model = assumptions, assumptions.motion, self.model
        test = dataclasses.replace(model.test, friction=assumptions.friction)
        grid = model.grid._replace(unsteady_friction=float(assumptions.friction == "unsteady"))
        self.model = TransientModel(model.network, test, grid)
        self.ramp = max(motion.mean.ramp(), grid.time_step) if motion else self.stated_ramp
        groups = self._groups()
        self.labels = [(name, place) for name, group in groups.items() for place in group.places]
        sizes = [len(group.places) for group in groups.values()]
        sds = [np.full(len(group.places), group.prior_sd) for group in groups.values()]
        self.prior_sds = np.concatenate(sds)
        self.steps = np.repeat([group.step for group in groups.values()], sizes)
        ends = np.cumsum([0, *sizes]).tolist()
        self.slots = dict(zip(groups, (slice(*pair) for pair in pairwise(ends)), strict=True))
        self.n_physical = self.slots["delay"].start  # the rest need no new run
        # Most runs differ from the last in a fault alone, or in one correction.
        self._intact = lru_cache(4)(self._build_intact)

    def _groups(self) -> dict[str, _Group]:
        network, grid, uncertainty = self.model.network, self.model.grid, self.uncertainty
        valve, motion = [excited_node(self.model)], self.assumptions.motion
        sensors, pipe_ids = self.model.test.sensors, [network.link_ids[pipe] for pipe in self.pipes]
        junction_ids = [network.node_ids[node] for node in self.junctions]
        speed_sds = np.hypot(uncertainty.pipe_wave_speed, self._rounding[self.pipes] / 2)
        creep, creeping = self.creep, self.assumptions.creeping
        plastic, creep_sd = creep.creeping(creeping), _CREEP_IN_SPEED * uncertainty.creep
        wave_speed = uncertainty.wave_speed
        if len(plastic) == self._n_wave_pipes:
            wave_speed = float(np.hypot(wave_speed, creep_sd))
        else:
            speed_sds = np.hypot(speed_sds, np.where(np.isin(self.pipes, plastic), creep_sd, 0.0))
        creep_sds = np.where(creeping | ~creep.is_unnamed, uncertainty.creep * creep.scales, 0.0)
        valve_flow = 0.0 if self.excitation.kind == "opening" else uncertainty.valve_flow
        unsteady = _UNSTEADY_RATIO * uncertainty.friction * grid.unsteady_friction
        n_modes = len(motion.modes) if motion else 0
        shift = grid.time_step / _SHIFTS_PER_STEP
        return {
            "wave_speed": _Group([""], wave_speed, _SPEED_STEP),
            "friction": _Group([""], uncertainty.friction, _STEP),
            "unsteady_friction": _Group([""], unsteady, _STEP),
            "demand": _Group([""], uncertainty.demand, _STEP),
            "valve_flow": _Group(valve, valve_flow, _STEP),
            # A free curve has a start and a pace of its own.
            "valve_time": _Group(valve, 0.0 if motion else uncertainty.valve_time, _STEP),
            "valve_shape": _Group(valve * n_modes, uncertainty.valve_shape, _STEP),
            "creep": _Group(creep.labels, creep_sds, _PIPE_STEP),
            # The step is downwards, since a faster pipe would lose a grid reach.
            "pipe_wave_speed": _Group(pipe_ids, speed_sds, -_PIPE_STEP),
            "pipe_diameter": _Group(pipe_ids, uncertainty.pipe_diameter, _PIPE_STEP),
            "pipe_friction": _Group(pipe_ids, uncertainty.pipe_friction, _STEP),
            "junction_demand": _Group(junction_ids, uncertainty.junction_demand, _STEP),
            "delay": _Group(valve, 0.0 if motion else _DELAY_SD, shift),
            "clock": _Group(sensors[1:], _CLOCK_SD, shift),
            "offset": _Group(sensors, _OFFSET_SD, _OFFSET_STEP),
        }

    def changes(self, corrections: Floats, name: str) -> Floats:
        """One group's corrections in their own units: relative changes, s or m."""
        return corrections[self.slots[name]] * self.prior_sds[self.slots[name]]

    def factors(self, corrections: Floats, name: str) -> Floats:
        """One group's factors on the stated values."""
        change = self.changes(corrections, name)
        return _additive(change) if name in _ADDITIVE else _exponential(change)

    def factor_derivatives(self, corrections: Floats, name: str) -> Floats:
        """The derivatives of one group's factors with respect to their corrections."""
        factors = self.factors(corrections, name)
        growth = np.minimum(2 * factors, 1) if name in _ADDITIVE else factors
        return growth * self.prior_sds[self.slots[name]]

    def lags(self, corrections: Floats) -> Floats:
        """By sensor, the time in s on its clock at which the valve first moves."""
        motion, clocks = self.assumptions.motion, np.append(0.0, self.changes(corrections, "clock"))
        start = motion.mean.times[0] if motion else self.event_time
        return start + self.changes(corrections, "delay") + clocks

    def curve(self, corrections: Floats) -> ValveCurve:
        """What the valve does, before the factor on its flow."""
        if motion := self.assumptions.motion:
            return motion.curve(self.changes(corrections, "valve_shape"))
        times, values = self.stated_curve
        since = (times - self.event_time) * self.factors(corrections, "valve_time")
        return ValveCurve(self.event_time + self.changes(corrections, "delay") + since, values)

    def timing(self, curve: ValveCurve) -> dict[str, float]:
        """The `delay` in s and the factor on `valve_time` that bring the schedule near a curve."""
        since = self.stated_curve.passing_times() - self.event_time
        times = curve.passing_times() - self.event_time
        factor = np.ptp(times) / np.ptp(since) if np.ptp(since) else 1.0
        return {"delay": float(np.mean(times - factor * since)), "valve_time": float(factor)}

    def wave_speeds(self, corrections: Floats) -> Floats:
        """By link, in m/s."""
        speeds = self.stated_speeds * self.factors(corrections, "wave_speed")
        speeds[self.pipes] *= self.factors(corrections, "pipe_wave_speed")
        return speeds.clip(SLOWEST_WAVE, FASTEST_WAVE)

    def diameters(self, corrections: Floats) -> Floats:
        """By link, in m, as a wave meets them. Friction has corrections of its own."""
        diameters = self.model.network.diameters.copy()
        diameters[self.pipes] *= self.factors(corrections, "pipe_diameter")
        return diameters

    def dispersion(self, corrections: Floats, faults: Sequence[FaultValues]) -> float:
        """Numerical dispersion per second, from travel times that are no whole number of steps."""
        if not self.model.grid.parabolic_lags:
            return 0.0
        metres, pipes = self.model.network.lengths.copy(), self.model.pipes
        for fault in faults:
            metres[fault.pipe] += fault.delay
        step = self.model.time_step / self.factors(corrections, "wave_speed")[0]
        times = (metres / self.wave_speeds(corrections))[pipes]
        fractions = times / step % 1
        return float(np.sum(fractions * (1 - fractions)) / max(times.sum(), step))

    def set_up(self, corrections: Floats, faults: Sequence[FaultValues]) -> SolverInput:
        """The model under these corrections."""
        intact, speeds, diameters = self._intact(corrections[: self.n_physical].tobytes())
        rows = [fault.row(speeds[fault.pipe], diameters[fault.pipe]) for fault in faults]
        return intact._replace(rows=np.vstack([*rows, intact.rows]))

    def run(self, corrections: Floats, faults: Sequence[FaultValues], end: float) -> Run:
        """The heads at every step until `end` s; NaN if the flows cannot be solved."""
        model, rows, calibration = self.set_up(corrections, faults)
        step = model.time_step / calibration.wave_speed
        times = np.arange(int(max(end, 0) / step) + 5, dtype=float) * step
        return Run(times, model.trace(rows, times=times, calibration=calibration))

    def _build_intact(self, physical: bytes) -> tuple[SolverInput, Floats, Floats]:
        """The solver's input without faults, and the links' wave speeds and diameters."""
        corrections = np.frombuffer(physical)
        network, grid = self.model.network, self.model.grid
        link_laws, demands = grid.laws.copy(), grid.demands.copy()
        frictions = self.factors(corrections, "pipe_friction")
        link_laws[grid.link_of[self.pipes], FACTOR] *= frictions
        demands[grid.node_of[self.junctions]] *= self.factors(corrections, "junction_demand")

        def common(name: str) -> float:
            return float(self.factors(corrections, name).item())

        unsteady = common("unsteady_friction") * grid.unsteady_friction
        diameters, areas = self.diameters(corrections), grid.areas.copy()
        areas[grid.link_of[self.pipes]] = np.pi / 4 * diameters[self.pipes] ** 2
        grid = grid._replace(
            laws=link_laws, areas=areas, demands=demands, unsteady_friction=unsteady
        )
        if self.prior_sds[self.slots["creep"]].any():
            grid = self.creep.applied(grid, self.changes(corrections, "creep"))
        speeds = self.wave_speeds(corrections)
        whole = np.zeros((len(self._exact), 6))
        whole[:, KIND], whole[:, INDEX] = DETERIORATION, self._exact
        whole[:, SIZE], whole[:, LENGTH] = speeds[self._exact], network.lengths[self._exact]
        times, values = self.curve(np.pad(corrections, (0, len(self.prior_sds) - len(corrections))))
        moved = rescheduled(self.excitation, times - times[0], values * common("valve_flow"))
        test = dataclasses.replace(self.model.test, excitation=moved)
        calibration = Calibration(
            wave_speed=common("wave_speed"), friction=common("friction"), demand=common("demand")
        )
        return (
            SolverInput(TransientModel(network, test, grid), whole, calibration),
            speeds,
            diameters,
        )


def working_model(network: NetworkSource, test: TransientTest) -> TransientModel:
    """The intact model. A step that the test leaves open is made as fine as is cheap."""
    test = dataclasses.replace(test, faults=())
    model = prepare(network, test)
    for sensor in test.sensors:
        if sensor not in model.network.node_ids:
            raise InputError(
                f"{test.name}: a diagnosis needs its sensors at nodes. Split the pipe at "
                f"{sensor!r} with a junction, and name that."
            )
    while (
        test.time_step is None
        and model.n_points * len(model.times) <= _CHEAP_RUN
        and model.time_step > shortest_ramp(model) / _ENOUGH_STEPS
    ):
        model = prepare(model.network, dataclasses.replace(test, time_step=model.time_step / 2))
    return model


def required_excitation(test: TransientTest) -> Excitation:
    """The test's excitation, if it sends a wave out from a junction or a valve."""
    if test.events:
        raise InputError(
            f"{test.name}: a diagnosis reads the wave of one event, not of {len(test.events)}. "
            "Keep the first, and let the duration end before the next."
        )
    if test.excitation and test.excitation.kind not in ("opening", "flow_lps", "cda"):
        raise InputError(
            f"{test.name}: a diagnosis needs the opening of a valve, or the opening, flow_lps or "
            f"cda of a junction, and cannot read the event at "
            f"{test.excitation.link or test.excitation.node!r}."
        )
    if test.excitation is None or len({value for _, value in test.excitation.schedule}) == 1:
        raise InputError(
            f"{test.name}: the excitation is missing or never changes, so there is no wave to read."
        )
    if event_time(test.excitation) >= test.duration:
        raise InputError(
            f"{test.name}: the duration, {test.duration:g} s, ends before the valve moves, "
            f"at {event_time(test.excitation):g} s."
        )
    return test.excitation


def excited_node(model: TransientModel) -> str:
    """Where the wave starts: the excitation's junction, or the first one of its valve."""
    excitation, network = required_excitation(model.test), model.network
    if not excitation.link:
        return excitation.node
    first, second = network.link_nodes[network.link_index(excitation.link)]
    return network.node_ids[first if first < network.n_junctions else second]


def event_time(excitation: Excitation) -> float:
    """When the valve first moves, in s."""
    return next(time for (time, value), (_, then) in pairwise(excitation.schedule) if value != then)


def shortest_ramp(model: TransientModel) -> float:
    """The time in s that the valve would need for its whole travel at its fastest."""
    times, values = np.array(required_excitation(model.test).schedule).T
    rates = np.abs(np.diff(values)) / np.maximum(np.diff(times), model.time_step)
    return float(np.ptp(values) / rates.max())


def _exponential(change: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(change, -_MOST_LOG_FACTOR), _MOST_LOG_FACTOR))


def _additive(change: Floats) -> Floats:
    """1 + change, bent below a half so that it stays positive."""
    return np.where(change > -0.5, 1 + change, _exponential(2 * change + 1) / 2)


def _most_affected(model: TransientModel, wave_pipes: Integers) -> tuple[Integers, Integers]:
    """The pipes and demands where the wave is strongest; in a small network, all of them."""
    network, grid = model.network, model.grid
    wet = np.flatnonzero(grid.node_of[: network.n_junctions] >= 0)
    junctions = wet[grid.demands[grid.node_of[wet]] != 0]
    if max(len(wave_pipes), len(junctions)) <= _MOST_TUNED:
        return wave_pipes, junctions
    field = model.field(every=max(len(model.times) // _RANKING_FRAMES, 1))
    squares = np.square(field.head_changes, dtype=float).sum(axis=0)
    by_link = np.bincount(field.pipes, squares, len(network.link_ids))
    by_node = np.zeros(len(network.node_ids))
    means = by_link / np.bincount(field.pipes, minlength=len(by_link)).clip(1)
    np.maximum.at(by_node, network.link_nodes.ravel(), means.repeat(2))

    def top(items: Integers, scores: Floats) -> Integers:
        return np.sort(items[np.argsort(-scores, kind="stable")[:_MOST_TUNED]])

    return (
        top(wave_pipes, (by_link * network.diameters**2)[wave_pipes]),
        top(junctions, by_node[junctions] * np.abs(grid.demands[grid.node_of[junctions]])),
    )
