"""What a transient test is: its faults, its events, its protective devices and its sensors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError, located, require_positive
from leaklab.network import Network
from leaklab.transient.walls import Wall

#: s, or "frozen": one for all valves, or one for each of some ids and for "default".
ResponseTime: TypeAlias = float | str | Mapping[str, float | str]

FROZEN = "frozen"  # the response time of a valve that keeps its opening

# Handbook values of (opening, loss coefficient). The last two turn by 90° from open to shut.
VALVES: dict[str, Sequence[Sequence[float]]] = {
    "linear": [(1, 0)],
    "globe": [(0.25, 112), (0.5, 36), (0.75, 13), (1, 9)],
    "gate": [(0.25, 17), (0.5, 2.1), (0.75, 0.26), (1, 0.15)],
    "ball": [(3 / 9, 206), (5 / 9, 17.3), (7 / 9, 1.56), (8 / 9, 0.29), (1, 0)],
    "butterfly": [(3 / 9, 118), (5 / 9, 10.8), (7 / 9, 1.54), (8 / 9, 0.52), (1, 0.2)],
}

Schedule: TypeAlias = Sequence[Sequence[float]]
# A type checker tries `Excitation(node, **{kind: schedule})` on every key, so each must take it.
_Value = TypeVar("_Value")
_Key: TypeAlias = _Value | Any

SLOWEST_WAVE, FASTEST_WAVE = 10.0, 10_000.0  # m/s; beyond these, the unit is surely wrong
_FASTEST_PUMP = 2  # times the speed in the file; a schedule beyond it is refused

SCHEDULES = ("opening", "flow_lps", "cda", "head", "speed")
# The kinds of event, each with the keys that may go with it.
_NODE_EVENTS: dict[str, tuple[str, ...]] = {"opening": (), "flow_lps": (), "cda": (), "head": ()}
_TRIP = ("trip", "inertia", "rpm", "efficiency")
_LINK_EVENTS = {"opening": ("valve", "loss_curve"), "speed": _TRIP, "trip": _TRIP}
EVENT_KEYS = (*SCHEDULES, "valve", "loss_curve", *_TRIP)


@dataclass(frozen=True)
class Leak:
    """An orifice to the air, in a pipe or else at a junction.

    Parameters
    ----------
    pipe : str, optional
    position : float
        m from the pipe's first node.
    cda : float
        The discharge coefficient times the area, in m².
    node : str, optional
        The junction, in place of `pipe` and `position`.

    Examples
    --------
    >>> Leak("P11", 300, 2.5e-4)
    Leak(pipe='P11', position=300, cda=0.00025, node=None)
    >>> Leak(node="N3", cda=1e-4).kind
    'leak'
    """

    kind: ClassVar[str] = "leak"
    pipe: str | None = None
    position: float = 0.0
    cda: float = math.nan
    node: str | None = None

    def __post_init__(self) -> None:
        if (self.pipe is None) == (self.node is None):
            raise InputError("a leak needs either a pipe or a node.")
        require_positive("position", self.position, or_zero=True)
        require_positive("cda", self.cda, or_zero=True)


@dataclass(frozen=True)
class Blockage:
    """An orifice across a pipe.

    Parameters
    ----------
    pipe : str
    position : float
        m from the pipe's first node.
    cda : float
        The discharge coefficient times the area that is left open, in m².

    Examples
    --------
    >>> Blockage("P10", 900, 5.6e-2)
    Blockage(pipe='P10', position=900, cda=0.056)
    """

    kind: ClassVar[str] = "blockage"
    pipe: str
    position: float
    cda: float

    def __post_init__(self) -> None:
        require_positive("position", self.position, or_zero=True)
        require_positive("cda", self.cda)


@dataclass(frozen=True)
class Deterioration:
    """A reach of a pipe with a wave speed and a bore of its own.

    Parameters
    ----------
    pipe : str
    position : float
        m from the pipe's first node to the reach's near end.
    length : float
        m.
    wave_speed : float
        m/s.
    area : float, optional
        The bore in m². By default the pipe's.

    Examples
    --------
    >>> Deterioration("P1", 720, length=80, wave_speed=800)
    Deterioration(pipe='P1', position=720, length=80, wave_speed=800, area=None)
    """

    kind: ClassVar[str] = "deterioration"
    pipe: str
    position: float
    length: float
    wave_speed: float
    area: float | None = None

    def __post_init__(self) -> None:
        require_positive("position", self.position, or_zero=True)
        require_positive("length", self.length)
        _require_wave_speed("wave_speed", self.wave_speed)
        _require_sizes(self, "area")


#: Any of the three. Each has a `kind`, a `pipe` and a `position` in m.
Fault: TypeAlias = Leak | Blockage | Deterioration


@dataclass(frozen=True, repr=False)
class Excitation:
    """What is done at a node or a link to send a wave out: one schedule, or a pump's trip.

    Values are joined by straight lines and held beyond the ends. The steady state has the first.

    Parameters
    ----------
    node, link : str
        One of the two: a junction, reservoir or tank; or a valve or pump.
    opening : list of (time in s, fraction), optional
        Of a valve, or of one that a junction's demand passes. 1 is the opening of the file.
    flow_lps : list of (time in s, L/s), optional
        A junction's outflow, in place of its demand.
    cda : list of (time in s, m²), optional
        A hydrant's discharge coefficient times its open area, beside the demand.
    head : list of (time in s, m), optional
        Of a reservoir or a tank.
    valve : {"linear", "globe", "gate", "ball", "butterfly"}, optional
        How a valve's capacity falls with its `opening`; by default in proportion.
    loss_curve : list of (opening, loss coefficient), optional
        The valve's own, in place of `valve` and of the file's loss.
    speed : list of (time in s, fraction), optional
        Of a pump. 1 is the speed of the file.
    trip : float, optional
        s. From then on the pump has no power, and runs down.
    inertia, rpm, efficiency : float, optional
        For a trip: kg m² of all that turns; its speed; and the pump's fraction, by default 0.75.
    record : Path, optional
        The file that `head` was read from, which `save` will not overwrite.

    Examples
    --------
    >>> closure = Excitation("N8", opening=[(1, 1), (1.5, 0)])
    >>> closure.kind, closure.schedule
    ('opening', ((1.0, 1.0), (1.5, 0.0)))
    >>> Excitation(link="Pump", trip=1, inertia=0.4, rpm=1450).kind
    'trip'
    """

    node: str = ""
    opening: Schedule | None = None
    flow_lps: Schedule | None = None
    cda: Schedule | None = None
    _: KW_ONLY
    link: _Key[str] = field(default="", repr=False)
    head: Schedule | None = field(default=None, repr=False)
    valve: _Key[str | None] = field(default=None, repr=False)
    loss_curve: Schedule | None = field(default=None, repr=False)
    speed: Schedule | None = field(default=None, repr=False)
    trip: _Key[float | None] = field(default=None, repr=False)
    inertia: _Key[float | None] = field(default=None, repr=False)
    rpm: _Key[float | None] = field(default=None, repr=False)
    efficiency: _Key[float | None] = field(default=None, repr=False)
    record: _Key[Path | None] = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if (self.node == "") == (self.link == ""):
            raise InputError("give either a node or a link.")
        kinds = _LINK_EVENTS if self.link else _NODE_EVENTS
        given = {key for key in EVENT_KEYS if getattr(self, key) is not None}
        if len(given & kinds.keys()) != 1 and not (self.link and given >= {"speed", "trip"}):
            *others, last = kinds
            raise InputError(
                f"give a {'link' if self.link else 'node'} exactly one of {', '.join(others)} "
                f"and {last}."
            )
        stray = given - {self.kind, *kinds[self.kind]} if self.kind in kinds else {self.kind}
        if stray:
            raise InputError(f"{min(stray)} does not go with the other keys of this event.")
        if self.kind != "trip":
            object.__setattr__(self, self.kind, _checked_schedule(self.kind, self.schedule))
        if self.link:
            if self.kind == "opening":
                self._check_valve()
            else:
                self._check_pump()

    def _check_valve(self) -> None:
        if (widest := max(value for _, value in self.schedule)) > 1:
            raise InputError(f"a valve's opening is a fraction of 0 to 1, not {widest:g}.")
        if self.loss_curve is not None:
            if self.valve is not None:
                raise InputError("give either valve or loss_curve.")
            object.__setattr__(self, "loss_curve", _checked_curve(self.loss_curve))
        elif self.valve is not None and self.valve not in VALVES:
            raise InputError(f"valve must be one of {', '.join(VALVES)}, not {self.valve!r}.")

    def _check_pump(self) -> None:
        if self.trip is not None:
            require_positive("trip", self.trip, or_zero=True)
            if not self.inertia or not self.rpm:
                raise InputError(
                    f"the trip of {self.link!r} needs its inertia in kg m2, of pump and motor "
                    "together, and its rpm. For a stop in a known time, give speed."
                )
            require_positive("inertia", self.inertia)
            require_positive("rpm", self.rpm)
        elif (self.inertia, self.rpm, self.efficiency) != (None, None, None):
            raise InputError("inertia, rpm and efficiency need the time of a trip.")
        if self.efficiency is not None and not 0 < self.efficiency <= 1:
            raise InputError(f"efficiency is a fraction, such as 0.8, not {self.efficiency:g}.")
        if (fastest := max(value for _, value in self.schedule)) > _FASTEST_PUMP:
            raise InputError(f"speed is a fraction of the pump's in the file, not {fastest:g}.")

    @property
    def kind(self) -> str:
        """The name of the schedule that was given, or else "trip"."""
        return next((key for key in SCHEDULES if getattr(self, key) is not None), "trip")

    @property
    def schedule(self) -> Schedule:
        """The (time, value) pairs that were given. Before a bare trip, the speed is 1."""
        return ((0.0, 1.0),) if self.kind == "trip" else getattr(self, self.kind)

    def __repr__(self) -> str:
        return _brief_repr(self)


@dataclass(frozen=True)
class SurgeTank:
    """An open tank that stands on a junction. At rest its level is the junction's head.

    Parameters
    ----------
    node : str
    area : float
        m².
    height : float, optional
        m above the junction, at which it spills.
    cda, cda_in : float, optional
        The discharge coefficient times the area of its connection in m², and another for inflow.
        By default the connection loses nothing.

    Examples
    --------
    >>> SurgeTank("N3", area=2).kind
    'surge_tank'
    """

    kind: ClassVar[str] = "surge_tank"
    node: str
    area: float
    _: KW_ONLY
    height: float | None = None
    cda: float | None = None
    cda_in: float | None = None

    def __post_init__(self) -> None:
        _require_sizes(self, "area", "height", "cda", "cda_in")


@dataclass(frozen=True)
class AirVessel:
    """A closed vessel at a junction, with a cushion of gas.

    Parameters
    ----------
    node : str
    volume, gas : float
        m³: of the whole vessel, and of its gas at rest.
    exponent : float
        Of the polytropic law: from 1 for slow changes to 1.4 for fast ones.
    cda, cda_in : float, optional
        As for a `SurgeTank`.

    Examples
    --------
    >>> AirVessel("N3", volume=2, gas=0.8).exponent
    1.2
    """

    kind: ClassVar[str] = "air_vessel"
    node: str
    volume: float
    gas: float
    _: KW_ONLY
    exponent: float = 1.2
    cda: float | None = None
    cda_in: float | None = None

    def __post_init__(self) -> None:
        _require_sizes(self, "volume", "gas", "exponent", "cda", "cda_in")
        if self.gas >= self.volume:
            raise InputError(
                f"{self.gas:g} m3 of gas leave no water in a volume of {self.volume:g} m3."
            )
        if not 1 <= self.exponent <= 1.4:
            raise InputError(f"exponent must lie between 1 and 1.4, not {self.exponent:g}.")


Device: TypeAlias = SurgeTank | AirVessel


@dataclass(frozen=True, kw_only=True, repr=False)
class TransientTest:
    """A test, as a test file describes it. `dataclasses.replace` varies one.

    Parameters
    ----------
    wave_speed : float or mapping
        m/s: one number, or one for each of some pipe ids and for "default". In a wall that
        creeps it is the instantaneous speed. A pipe without one takes that of its wall.
    duration : float
        s.
    sensors : list of str
        Where heads are recorded: nodes, or places such as "P11@300", in m along a pipe.
    excitation : Excitation, optional
        Without one, nothing happens.
    events : list of Excitation, optional
        Several, in place of `excitation`. A list that is given there is moved here.
    time_step : float, optional
        s. By default one is chosen that fits the pipes.
    demands : {"orifice", "fixed"}
        Whether outflows follow the square root of the pressure.
    friction : {"steady", "unsteady"}
    faults : list of Leak, Blockage or Deterioration
    walls : mapping of Wall, optional
        For each of some pipe ids and for "default". Other pipes are elastic.
    devices : list of SurgeTank or AirVessel
    response_time : float, "frozen" or mapping, optional
        s, of PRVs, PSVs and FCVs: one for all, or for each of some ids and for "default". A valve
        without one has 5 s in `simulate`, and is frozen in a model from `prepare`.
    cavities : bool
        Whether `simulate` lets the column part at vapour pressure. A model never does.
    flows : list of str
        Where `simulate` records flows: links, or places along a pipe.
    name : str
        What messages call the test.
    path : Path, optional
        The file that `read_test` read, which `save` will not overwrite.

    Examples
    --------
    >>> closure = Excitation("N8", opening=[(0, 1), (0.5, 0)])
    >>> TransientTest(wave_speed=1000, duration=5, excitation=closure, sensors="N8").sensors
    ('N8',)
    """

    wave_speed: float | Mapping[str, float] = field(default_factory=dict)
    duration: float
    sensors: Sequence[str]
    excitation: Excitation | None = None
    time_step: float | None = None
    demands: str = "orifice"  # or fixed
    friction: str = "steady"  # or unsteady
    faults: Sequence[Fault] = ()
    walls: Mapping[str, Wall] | None = field(default=None, repr=False)
    events: Sequence[Excitation] = field(default=(), repr=False)
    devices: Sequence[Device] = field(default=(), repr=False)
    response_time: ResponseTime | None = field(default=None, repr=False)
    cavities: bool = field(default=True, repr=False)
    flows: Sequence[str] = field(default=(), repr=False)
    name: str = field(default="the test", compare=False)
    path: Path | None = field(default=None, compare=False, repr=False)  # of its file, absolute

    def __post_init__(self) -> None:
        if isinstance(self.wave_speed, Mapping):
            for pipe, speed in self.wave_speed.items():
                _require_wave_speed(f"wave_speed of {pipe}", speed)
        else:
            _require_wave_speed("wave_speed", self.wave_speed)
        require_positive("duration", self.duration)
        if self.time_step is not None:
            require_positive("time_step", self.time_step)
            if self.time_step > self.duration:
                raise InputError(
                    f"time_step, {self.time_step:g} s, exceeds the duration, {self.duration:g} s."
                )
        if self.demands not in ("orifice", "fixed"):
            raise InputError(f"demands must be orifice or fixed, not {self.demands!r}.")
        if self.friction not in ("steady", "unsteady"):
            raise InputError(f"friction must be steady or unsteady, not {self.friction!r}.")
        object.__setattr__(self, "sensors", _checked_sensors(self.sensors))
        object.__setattr__(self, "faults", tuple(self.faults))
        if self.walls is not None and not (
            isinstance(self.walls, Mapping)
            and all(isinstance(wall, Wall) for wall in self.walls.values())
        ):
            raise InputError("walls must map pipe ids to walls, as in {'default': Wall('pvc')}.")
        if self.wave_speed == {} and self.walls is None:
            raise InputError("the key 'wave_speed' is missing.")
        if not isinstance(self.cavities, bool):
            raise InputError(f"cavities must be true or false, not {self.cavities!r}.")
        for time in by_valve(self.response_time).values():
            if time != FROZEN:
                require_positive(f"response_time, unless it is {FROZEN},", time)
        object.__setattr__(self, "devices", tuple(self.devices))
        flows = _checked_sensors(self.flows, "flows") if len(self.flows) else ()
        object.__setattr__(self, "flows", flows)
        self._gather_events()

    def _gather_events(self) -> None:
        events = tuple(self.events)
        if isinstance(self.excitation, list | tuple):
            events = tuple(self.excitation)
            object.__setattr__(self, "excitation", events[0] if len(events) == 1 else None)
            events = events if len(events) > 1 else ()
        if self.excitation and events:
            raise InputError("give either one excitation or several events; set the other to none.")
        object.__setattr__(self, "events", events)
        places = [(event.node, event.link) for event in events]
        if twice := [node or link for node, link in places if places.count((node, link)) > 1]:
            raise InputError(f"two events act on {twice[0]!r}. Join them in one schedule.")

    @property
    def named_events(self) -> dict[str, Excitation]:
        """The `excitation` or all `events`, by what messages call them."""
        if self.excitation:
            return {"excitation": self.excitation}
        return {f"event {number}": event for number, event in enumerate(self.events, start=1)}

    def __repr__(self) -> str:
        return _brief_repr(self)


def response_times(network: Network, given: ResponseTime | None) -> Floats:
    """By link, in s. It is infinite for a valve that is frozen, as is one that has none."""
    own = {valve: math.inf if time == FROZEN else time for valve, time in by_valve(given).items()}
    times = np.full(len(network.link_ids), own.pop("default", math.inf), float)
    with located("response_time"):
        for valve, time in own.items():
            link = network.link_index(valve)
            if (kind := network.link_kinds[link]) not in ("prv", "psv", "fcv"):
                raise InputError(f"{valve!r} is a {kind}, not a PRV, PSV or FCV.")
            times[link] = time
    return times


def by_valve(given: ResponseTime | None) -> dict[str, float | str]:
    """Response times as a mapping."""
    if isinstance(given, Mapping):
        return dict(given)
    return {} if given is None else {"default": given}


def capacities(curve: Sequence[Sequence[float]], openings: Floats) -> Floats:
    """A valve's capacity, 1 / sqrt(1 + K), interpolated linearly between the curve's points.

    >>> capacities([(1, 3)], np.array([0, 0.5, 1]))
    array([0.  , 0.25, 0.5 ])
    """
    known, losses = np.array([(0, np.inf), *curve]).T
    return np.interp(openings, known, (1 + losses) ** -0.5)


def _checked_curve(curve: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    """A user's loss curve, by ascending opening."""
    pairs = _pairs("loss_curve", curve, "opening, loss coefficient")
    for opening, loss in pairs:
        require_positive("an opening of loss_curve", opening, or_zero=True)
        require_positive("a loss coefficient of loss_curve", loss, or_zero=True)
    pairs.sort()
    openings, losses = np.array(pairs, float).T
    if openings[0] == 0 or openings[-1] != 1 or not np.diff(openings).all():
        raise InputError(
            "the openings of loss_curve are fractions, each given once, above 0 (which is shut) "
            "and up to a last one of 1."
        )
    if (np.diff(losses) > 0).any():
        raise InputError("in loss_curve the loss coefficient must fall as the valve opens.")
    return tuple(zip(openings.tolist(), losses.tolist(), strict=True))


def _brief_repr(described: "TransientTest | Excitation") -> str:
    """The `repr`, which keys stored checkpoints. A field with `repr=False` shows only if set."""
    shown = []
    for part in fields(described):
        value = getattr(described, part.name)
        if part.repr or (part.compare and value != part.default):
            shown.append(f"{part.name}={value!r}")
    return f"{type(described).__name__}({', '.join(shown)})"


def _checked_sensors(sensors: Sequence[str], name: str = "sensors") -> tuple[str, ...]:
    """The ids as a tuple of text, with at least one and none twice."""
    ids = (sensors,) if isinstance(sensors, str) else tuple(map(str, sensors))
    if not ids:
        raise InputError("sensors must name at least one node.")
    if len(set(ids)) < len(ids):
        twice = next(node for node in ids if ids.count(node) > 1)
        raise InputError(f"{name} names {twice!r} twice.")
    return ids


def _require_wave_speed(name: str, speed: float) -> None:
    require_positive(name, speed)
    if not SLOWEST_WAVE <= speed <= FASTEST_WAVE:
        raise InputError(
            f"{name} must lie between {SLOWEST_WAVE:g} and {FASTEST_WAVE:g} m/s, not {speed:g}."
        )


def _checked_schedule(name: str, schedule: Schedule) -> Schedule:
    pairs, earlier = _pairs(name, schedule, "time, value"), 0.0
    for time, value in pairs:
        require_positive(f"a time of {name}", time, or_zero=True)
        if name not in ("flow_lps", "head"):
            require_positive(f"{name} at {time:g} s", value, or_zero=True)
        elif not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} at {time:g} s must be a number, not {value}.")
        if time < earlier:
            raise InputError(
                f"the times of {name} are out of order: {time:g} s follows {earlier:g} s."
            )
        earlier = time
    return tuple((float(time), float(value)) for time, value in pairs)


def _pairs(name: str, given: Schedule, meaning: str) -> list[tuple[float, float]]:
    try:
        pairs = [(first, second) for first, second in given]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"{name} must be a list of [{meaning}] pairs.")
    return pairs


def _require_sizes(part: Device | Deterioration, *names: str) -> None:
    for name in names:
        if getattr(part, name) is not None:
            require_positive(name, getattr(part, name))
