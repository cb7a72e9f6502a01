"""Check a logger's trace against the test, and average it into the samples that are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, suggestion
from leaklab.network import distances
from leaklab.transient.solver.recording import VAPOUR_PRESSURE
from leaklab_field.diagnose.calibration import Calibrator, Run, excited_node
from leaklab_field.pressure_units import LIKELY_UNITS

LEAST_SAMPLES = 20  # of a sensor, after the valve has moved
_HEAD_TOLERANCE = 3.0  # m by which a logger's first readings may miss the steady head,
_PRESSURE_TOLERANCE = 0.25  # plus this share of the steady pressure
_CLEAR_WAVE = 0.2  # m; a working logger must show a modelled wave of this height
_FLAT = 0.02  # of the wave's height; a smaller change counts as none
_ARRIVAL = 0.25  # of the wave's height, at which its arrival is timed
LEAST_WAVE = 1e-3  # m; a lower wave counts as none
_MOST_NOISE = 0.2  # of the wave's height; a noisier trace is refused
_NEAR_VAPOUR = 1.0  # m above vapour pressure that a logger's zero and noise may read in a cavity
_BELOW_VAPOUR = 5.0  # m below it, beyond which the trace is of a simulation without cavities
_CAVITY_LEAD = 2  # time steps by which the record ends before a logger reads vapour pressure
_PRESSURE_FIT = 4  # readings so many times nearer the pressure than the head count as pressures
_FIRST_READINGS = 3  # whose median is a logger's level at rest
SPIKE_WIDTH, ONSET_WIDTH = 5, 3  # readings in a median filter: against spikes, and to time a front
_LONG_TAIL = 0.02  # of the duration; more unused trace than this earns a note


class Cavity(NamedTuple):
    """When and where the water first boils. The fits have no cavities, so the record ends there."""

    time: float  # s
    place: str

    def __str__(self) -> str:
        return f"The pressure falls to vapour pressure {self.place} at {self.time:.3g} s"


class _Column(NamedTuple):
    times: Floats  # s
    heads: Floats  # m


@dataclass(frozen=True, eq=False)
class Samples:
    """All sensors' samples in one row, sensor after sensor; at most one a time step."""

    times: Floats  # s
    heads: Floats  # m
    counts: Floats  # of the readings averaged in each
    sensors: Integers  # indices into the test's sensors
    parts: dict[int, slice]  # by sensor that has samples
    delay: float = 0.0  # s by which the wave seems to come later than stated
    notes: tuple[str, ...] = ()
    cavity: Cavity | None = None  # at which the samples end
    may_boil: bool = True  # False if the trace is known to have no cavities


def read_record(
    calibrator: Calibrator, trace: pd.DataFrame, name: str, cavity: Cavity | None = None
) -> Samples:
    """The usable samples, or an `InputError` that names what is likely wrong with the trace."""
    model, notes = calibrator.model, []
    test = model.test
    columns = _columns(trace, test.sensors, name)
    intact = calibrator.run(np.zeros(len(calibrator.prior_sds)), (), test.duration)
    if not np.isfinite(intact.heads).all():
        raise InputError(f"{test.name}: the flows in {model.network.name} cannot be solved.")
    end = max(times[-1] for times, _ in columns.values())
    if end <= calibrator.event_time + model.time_step:
        raise InputError(
            f"{name} ends at {end:g} s, before the event: the valve moves at "
            f"{calibrator.event_time:g} s. Is the trace cut short, or are its times not in "
            "seconds (--time-unit)?"
        )
    flat = [s for s, column in columns.items() if _is_flat(calibrator, intact, s, *column)]
    if len(flat) < len(columns):
        columns = {s: column for s, column in columns.items() if s not in flat}
    for sensor, (times, heads) in columns.items():
        _check_level(calibrator, sensor, times[0], heads, intact.heads[:, sensor], name)
    delay = _onset_delay(calibrator, columns, intact, name)

    last = test.duration + max(delay, 0.0) + 1e-9
    margins = {s: _above_vapour(calibrator, s, column) for s, column in columns.items()}
    may_boil = test.cavities and min(m.heads.min() for m in margins.values()) > -_BELOW_VAPOUR
    if may_boil and not cavity:
        cavity = _recorded_cavity(calibrator, margins, calibrator.event_time + delay)
    cavity = cavity if cavity and cavity.time < min(last, end) else None
    if cavity:
        last = cavity.time
        notes.append(
            f"{cavity}, and the trace after that is not used. A slower closure or a smaller flow "
            "would avoid the cavity."
        )
    elif end > last + max(_LONG_TAIL * test.duration, model.time_step):
        notes.append(f"The trace after {last:.4g} s is not used: it is past the test's duration.")
    first = calibrator.event_time + min(delay, 0.0) - test.duration
    binned = {}
    for sensor, (times, heads) in columns.items():
        kept = (times >= first) & (times <= last)
        bins = np.unique(np.round(times[kept] / model.time_step + 1e-3), return_inverse=True)[1]
        counts = np.bincount(bins).astype(float)
        means = _Column(*(np.bincount(bins, values[kept]) / counts for values in (times, heads)))
        if np.count_nonzero(means.times > calibrator.event_time + delay) >= LEAST_SAMPLES:
            binned[sensor] = (*means, counts, np.full(len(counts), sensor))
    if not binned and cavity:
        raise InputError(
            f"{name}: {cavity}, which leaves fewer than {LEAST_SAMPLES} samples of the wave. "
            "Repeat the test with a slower closure or a smaller flow."
        )
    if not binned:
        raise InputError(
            f"{name} has fewer than {LEAST_SAMPLES} samples between the event and the end of the "
            f"test, at {test.duration:g} s. Is it cut short, or are its times not in seconds "
            "(--time-unit)?"
        )
    notes += [
        f"Sensor {node!r} shows no wave, and is not used. Is it stuck, or behind a shut valve?"
        if sensor in flat
        else f"Sensor {node!r} has too few readings after the event, and is not used."
        for sensor, node in enumerate(test.sensors)
        if sensor not in binned
    ]
    times, heads, counts, sensors = map(np.concatenate, zip(*binned.values(), strict=True))
    notes += _unheard_pipes(calibrator, list(binned), times.max() - calibrator.event_time - delay)
    parts = {s: slice(*np.searchsorted(sensors, [s, s + 1]).tolist()) for s in binned}
    return Samples(times, heads, counts, sensors, parts, delay, tuple(notes), cavity, may_boil)


def check_wave_shows(
    calibrator: Calibrator, record: Samples, residual: Floats, levels: Floats, name: str
) -> None:
    """Refuse a wave that is lost in noise, or in what goes on before the valve moves."""
    fitted = record.heads - residual
    heights = {sensor: np.ptp(fitted[part]) for sensor, part in record.parts.items()}
    sensor = max(heights, key=heights.__getitem__)
    part = record.parts[sensor]
    arrival = np.argmax(np.abs(fitted[part] - fitted[part][0]) > _FLAT * heights[sensor])
    before = residual[part][:arrival]
    noise = max(levels[sensor], before.std() if len(before) >= LEAST_SAMPLES else 0)
    if noise > _MOST_NOISE * heights[sensor]:
        raise InputError(
            f"{name}: {calibrator.model.test.sensors[sensor]!r} seems to have "
            f"{noise:.2g} m of noise, against a wave of {heights[sensor]:.2g} m. Was the "
            "logger started after the valve moved? Then shift its times to the test's clock."
        )


def _columns(trace: pd.DataFrame, sensors: Sequence[str], name: str) -> dict[int, _Column]:
    if not isinstance(trace, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame of heads in m, indexed by time in s.")
    trace = trace.rename(columns=str)
    if "time" in trace.columns and "time" not in sensors:
        trace = trace.set_index("time")
    for node in sensors:
        if node not in trace.columns:
            listed = ", ".join(map(repr, trace.columns[:8])) or "no heads"
            lines = "\n".join(f"{tag}," for tag in trace.columns if tag not in sensors)
            raise InputError(
                f"{name} has no column for the test's sensor {node!r}; it has {listed}."
                f"{suggestion(node, trace.columns)} Rename the column, take the sensor out of the "
                f"test, or give --tags TAGS.csv with these lines, each ended by its id:\n"
                f"tag,id\n{lines}"
            )
        if list(trace.columns).count(node) > 1:
            raise InputError(f"{name} has two columns for the sensor {node!r}.")
    try:
        if trace.index.dtype.kind in "mM":
            raise TypeError
        times, heads = np.array(trace.index, float), np.array(trace[list(sensors)], float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers: heads in m, indexed by time in s.") from None
    if not np.isfinite(times).all() or np.isinf(heads).any():
        raise InputError(f"{name} has a time or a head that is not finite.")
    order = np.argsort(times, kind="stable")
    times, heads = times[order], heads[order]
    read = ~np.isnan(heads)
    if not read.any():
        raise InputError(f"{name} has no reading for any of the test's sensors.")
    return {s: _Column(times[kept], heads[kept, s]) for s, kept in enumerate(read.T) if kept.any()}


def _is_flat(
    calibrator: Calibrator, intact: Run, sensor: int, times: Floats, heads: Floats
) -> bool:
    """Whether a logger hardly moves while the model has a clear wave there."""
    modelled = np.interp(times - calibrator.event_time, intact.times, intact.heads[:, sensor])
    seen = np.ptp(median_filter(heads, SPIKE_WIDTH, mode="mirror"))
    return bool(np.ptp(modelled) > _CLEAR_WAVE and seen < _FLAT * np.ptp(modelled))


def _check_level(
    calibrator: Calibrator, sensor: int, started: float, heads: Floats, modelled: Floats, name: str
) -> None:
    """Refuse a trace that starts far from the steady head, and name the likely cause."""
    network, node = calibrator.model.network, calibrator.model.test.sensors[sensor]
    elevation = network.elevations[network.node_index(node)]
    level, steady = float(np.median(heads[:_FIRST_READINGS])), float(modelled[0])
    pressure = steady - elevation
    tolerance = _HEAD_TOLERANCE + _PRESSURE_TOLERANCE * abs(pressure)
    error = abs(level - steady)
    is_pressure = error > _HEAD_TOLERANCE and abs(level - pressure) < error / _PRESSURE_FIT
    # A logger that was started late begins somewhere on the wave.
    on_wave = modelled.min() - tolerance <= level <= modelled.max() + tolerance
    is_late = started > calibrator.event_time and on_wave
    if is_late or (error <= tolerance and not is_pressure):
        return
    as_pressure = f"pressure given for head: add the elevation, {elevation:g} m"
    causes = {as_pressure: level + elevation}
    for unit, metres in LIKELY_UNITS.items():
        causes[f"heads in {unit}: state it, with --unit {unit}"] = level * metres
        if elevation:
            cause = f"pressure in {unit} for head in m: convert it and add {elevation:g} m"
            causes[cause] = level * metres + elevation
    cause = min(causes, key=lambda cause: abs(causes[cause] - steady))
    if abs(causes[cause] - steady) > tolerance:
        cause = "another datum or unit, another node, or a model with other sources or demands"
    raise InputError(
        f"{name}: {node!r} starts at {level:.4g}, but the model's steady head there is "
        f"{steady:.4g} m. The likely cause is {cause}."
    )


def _onset_delay(
    calibrator: Calibrator, columns: dict[int, _Column], intact: Run, name: str
) -> float:
    """By how many s the wave arrives later than modelled, at the sensor where it is largest."""
    waves = np.abs(intact.heads - intact.heads[0])
    sensor = max(
        columns,
        key=lambda sensor: (len(columns[sensor].times) >= LEAST_SAMPLES, waves[:, sensor].max()),
    )
    node, height = calibrator.model.test.sensors[sensor], waves[:, sensor].max()
    if height < LEAST_WAVE:
        raise InputError(
            f"{calibrator.model.test.name}: no wave reaches a sensor of {name} within the "
            "duration. Lengthen it, or listen nearer to the valve."
        )
    times, heads = columns[sensor]
    at_rest = np.median(heads[:_FIRST_READINGS])
    seen = np.abs(median_filter(heads, ONSET_WIDTH, mode="mirror") - at_rest)
    threshold = _ARRIVAL * height
    if times[0] > calibrator.event_time and abs(heads[0] - intact.heads[0, sensor]) > threshold:
        return 0.0  # the logger missed the first arrival
    expected = calibrator.event_time + intact.times[np.argmax(waves[:, sensor] > threshold)]
    if seen.max() > threshold:
        return float(times[np.argmax(seen > threshold)] - expected)
    raise InputError(
        f"{name}: {node!r} moves by {seen.max():.2g} m until it ends at {times[-1]:g} s, but the "
        f"test should send a wave of {height:.2g} m there at about {expected:.3g} s. The trace "
        "may end before the event or miss it, or have other units (--unit, --time-unit)."
    )


def _above_vapour(calibrator: Calibrator, sensor: int, column: _Column) -> _Column:
    network = calibrator.model.network
    elevation = network.elevations[network.node_index(calibrator.model.test.sensors[sensor])]
    heads = median_filter(column.heads, SPIKE_WIDTH, mode="mirror")
    return _Column(column.times, heads - elevation - VAPOUR_PRESSURE)


def _recorded_cavity(
    calibrator: Calibrator, margins: dict[int, _Column], event: float
) -> Cavity | None:
    model, cavities = calibrator.model, []
    for sensor, (times, margin) in margins.items():
        low = times[(margin < _NEAR_VAPOUR) & (times > event)]
        if len(low):
            time = float(low[0] - _CAVITY_LEAD * model.time_step)
            cavities.append(Cavity(time, f"at {model.test.sensors[sensor]!r}"))
    return min(cavities, default=None)


def _unheard_pipes(calibrator: Calibrator, sensors: list[int], seconds: float) -> list[str]:
    """A note on the pipes from whose ends even the fastest wave could not return in time."""
    model, network = calibrator.model, calibrator.model.network
    nodes = [excited_node(model), *(model.test.sensors[s] for s in sensors)]
    from_valve, *from_sensors = distances(network, [network.node_index(node) for node in nodes])
    round_trips = (from_valve + np.min(from_sensors, axis=0))[network.link_nodes[model.pipes]]
    reach = seconds * np.max(model.wave_speeds[model.pipes])
    unheard = np.count_nonzero(round_trips.max(axis=1) > reach)
    note = (
        f"In {unheard} of {len(model.pipes)} pipes, some echoes would return only after the trace "
        "ends. Faults there may be missed: record for longer."
    )
    return [note] if unheard else []
