"""How far to trust each sample: the logger's noise, the grid's error, and what is left unfitted.

Check a logger's trace against the test, and reduce it to the samples that are fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, suggestion
from leaklab.network import distances
from leaklab.transient.solver.recording import VAPOUR_PRESSURE
from leaklab_field.diagnose.calibration import Calibrator, Run, excited_node
from leaklab_field.pressure_units import LIKELY_UNITS

_LEAST_SAMPLES = 20  # of a sensor, after the valve has moved
_HEAD_TOLERANCE, _PRESSURE_TOLERANCE = 3.0, 0.25  # m, and of the steady pressure
_CLEAR_WAVE, _FLAT = 0.2, 0.02  # m, and of that wave
_MOST_NOISE = 0.2  # of the wave's height
_NEAR_VAPOUR, _BELOW_VAPOUR = 1.0, 5.0  # m that a logger's zero and noise may add, and take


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
    may_boil: bool = True


def read_record(
    calibrator: Calibrator, trace: pd.DataFrame, name: str, cavity: Cavity | None = None
) -> Samples:
    """The usable samples, or an `InputError` that names what is likely wrong with the trace."""
    model, notes = calibrator.model, []
    test = model.test
    columns = _columns(trace, test.sensors, name)
    intact = calibrator.run(np.zeros(len(calibrator.spreads)), (), test.duration)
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
    for sensor in flat if len(flat) < len(columns) else ():
        del columns[sensor]
    for sensor, (times, heads) in columns.items():
        _check_level(calibrator, sensor, times[0], heads, intact.heads[:, sensor], name)
    delay = _onset_delay(calibrator, columns, intact, name)

    last = test.duration + max(delay, 0.0) + 1e-9
    margins = {s: _above_vapour(calibrator, s, column) for s, column in columns.items()}
    # Only a simulation without cavities goes far below vapour pressure.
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
    elif end > last + max(0.02 * test.duration, model.time_step):
        notes.append(f"The trace after {last:.4g} s is not used: it is past the test's duration.")
    first = calibrator.event_time + min(delay, 0.0) - test.duration
    binned = {}
    for sensor, (times, heads) in columns.items():
        kept = (times >= first) & (times <= last)
        bins = np.unique(np.round(times[kept] / model.time_step + 1e-3), return_inverse=True)[1]
        counts = np.bincount(bins).astype(float)
        means = _Column(*(np.bincount(bins, values[kept]) / counts for values in (times, heads)))
        if np.count_nonzero(means.times > calibrator.event_time + delay) >= _LEAST_SAMPLES:
            binned[sensor] = (*means, counts, np.full(len(counts), sensor))
    if not binned and cavity:
        raise InputError(
            f"{name}: {cavity}, which leaves fewer than {_LEAST_SAMPLES} samples of the wave. "
            "Repeat the test with a slower closure or a smaller flow."
        )
    if not binned:
        raise InputError(
            f"{name} has fewer than {_LEAST_SAMPLES} samples between the event and the end of the "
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
    before = residual[part][
        : np.argmax(np.abs(fitted[part] - fitted[part][0]) > _FLAT * heights[sensor])
    ]
    noise = max(levels[sensor], before.std() if len(before) >= _LEAST_SAMPLES else 0)
    if noise > _MOST_NOISE * heights[sensor]:
        raise InputError(
            f"{name}: {calibrator.model.test.sensors[sensor]!r} seems to have "
            f"{noise:.2g} m of noise, against a wave of {heights[sensor]:.2g} m. Was the "
            "logger started after the valve moved? Then shift its times to the test's clock."
        )


def _above_vapour(calibrator: Calibrator, sensor: int, column: _Column) -> _Column:
    network = calibrator.model.network
    elevation = network.elevations[network.node_index(calibrator.model.test.sensors[sensor])]
    heads = median_filter(column.heads, 5, mode="mirror")
    return _Column(column.times, heads - elevation - VAPOUR_PRESSURE)


def _recorded_cavity(
    calibrator: Calibrator, margins: dict[int, _Column], event: float
) -> Cavity | None:
    model, cavities = calibrator.model, []
    for sensor, (times, margin) in margins.items():
        if len(low := times[(margin < _NEAR_VAPOUR) & (times > event)]):
            time = float(low[0] - 2 * model.time_step)
            cavities.append(Cavity(time, f"at {model.test.sensors[sensor]!r}"))
    return min(cavities, default=None)


def _is_flat(
    calibrator: Calibrator, intact: Run, sensor: int, times: Floats, heads: Floats
) -> bool:
    """Whether a logger hardly moves while the model has a clear wave there."""
    modelled = np.interp(times - calibrator.event_time, intact.times, intact.heads[:, sensor])
    seen = np.ptp(median_filter(heads, 5, mode="mirror"))
    return bool(np.ptp(modelled) > _CLEAR_WAVE and seen < _FLAT * np.ptp(modelled))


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


def _check_level(
    calibrator: Calibrator, sensor: int, started: float, heads: Floats, modelled: Floats, name: str
) -> None:
    network, node = calibrator.model.network, calibrator.model.test.sensors[sensor]
    elevation = network.elevations[network.node_index(node)]
    level, steady = float(np.median(heads[:3])), float(modelled[0])
    pressure = steady - elevation
    tolerance = _HEAD_TOLERANCE + _PRESSURE_TOLERANCE * abs(pressure)
    error = abs(level - steady)
    is_pressure = error > _HEAD_TOLERANCE and abs(level - pressure) < error / 4
    # A logger that was started late begins somewhere on the wave.
    on_wave = modelled.min() - tolerance <= level <= modelled.max() + tolerance
    is_late = started > calibrator.event_time and on_wave
    if is_late or (error <= tolerance and not is_pressure):
        return
    as_pressure = f"pressure given for head: add the elevation, {elevation:g} m"
    readings = {as_pressure: level + elevation}
    for unit, metres in LIKELY_UNITS.items():
        readings[f"heads in {unit}: state it, with --unit {unit}"] = level * metres
        if elevation:
            cause = f"pressure in {unit} for head in m: convert it and add {elevation:g} m"
            readings[cause] = level * metres + elevation
    cause = min(readings, key=lambda cause: abs(readings[cause] - steady))
    if abs(readings[cause] - steady) > tolerance:
        cause = "another datum or unit, another node, or a model with other sources or demands"
    raise InputError(
        f"{name}: {node!r} starts at {level:.4g}, but the model's steady head there is "
        f"{steady:.4g} m. The likely cause is {cause}."
    )


def _onset_delay(
    calibrator: Calibrator, columns: dict[int, _Column], intact: Run, name: str
) -> float:
    """Compare the first arrivals at the sensor that should see the largest wave."""
    waves = np.abs(intact.heads - intact.heads[0])
    sensor = max(
        columns,
        key=lambda sensor: (len(columns[sensor].times) >= _LEAST_SAMPLES, waves[:, sensor].max()),
    )
    node, height = calibrator.model.test.sensors[sensor], waves[:, sensor].max()
    if height < 1e-3:
        raise InputError(
            f"{calibrator.model.test.name}: no wave reaches a sensor of {name} within the "
            "duration. Lengthen it, or listen nearer to the valve."
        )
    times, heads = columns[sensor]
    seen = np.abs(median_filter(heads, 3, mode="mirror") - np.median(heads[:3]))
    if times[0] > calibrator.event_time and abs(heads[0] - intact.heads[0, sensor]) > height / 4:
        return 0.0  # the logger missed the first arrival
    expected = calibrator.event_time + intact.times[np.argmax(waves[:, sensor] > height / 4)]
    if seen.max() > height / 4:
        return float(times[np.argmax(seen > height / 4)] - expected)
    raise InputError(
        f"{name}: {node!r} moves by {seen.max():.2g} m until it ends at {times[-1]:g} s, but the "
        f"test should send a wave of {height:.2g} m there at about {expected:.3g} s. The trace "
        "may end before the event or miss it, or have other units (--unit, --time-unit)."
    )


_FLOOR = 2e-4  # of the wave's height; two sound solvers differ by about half of this
_CORNER = 0.3  # of the second difference: a corner between two steps is cut by up to a quarter
_KNOT = 0.15  # likewise, times the square of the steps between two knots of a learned motion
_SPIKE = 7.0  # standard deviations from the median of five neighbours
_KEPT, _KEPT_VARIANCE = 0.9, 0.623  # the smallest nine tenths of normal squares have this mean
_LEAST_QUIET = 15  # samples before the wave that say something about the noise
_LONGEST_PIECE = 10  # samples
_WARINESS = 2.0  # standard deviations of the model's error, whose size is itself a guess
_NO_NOISE = 0.1  # a residual so far below the stated noise is that of a simulation
_LEAST_CORRELATION = 0.1


class Noise(NamedTuple):
    """The error model that one residual suggests."""

    levels: Floats  # by sensor: m in one reading
    weights: Floats  # by sample: 1 / m, allowing for all that follows; 0 for a spike
    excess: float  # the residual's root mean square over that of noise
    inflation: float  # how many times more the residual's sums vary than those of white noise
    # The same with an error of the model in proportion to the wave, as the field has it.
    wary_weights: Floats
    wary_excess: float
    pieces: float  # of the wave's record, each of which tests anew whether there is such an error


class RecordedNoise(NamedTuple):
    """What one logger's readings say of its noise, in m, before any model is fitted."""

    most_white: float  # from their differences, to which the wave adds
    quiet: float  # before the wave; 0 if there are too few
    n_quiet: int


def recorded_noise(record: Samples, event: float) -> dict[int, RecordedNoise]:
    """By sensor. The valve moves at about `event` s."""
    noises = {}
    for sensor, part in record.parts.items():
        heads, roots = record.heads[part], np.sqrt(record.counts[part])
        white = _typical(np.diff(heads, 4) * roots[2:-2]) / np.sqrt(70)
        count = min(_onset(heads), int(np.searchsorted(record.times[part], event)))
        quiet = 0.0
        if count >= _LEAST_QUIET:
            scatter = np.abs(heads[:count] - np.median(heads[:count])) * roots[:count]
            quiet = np.sqrt(np.mean(scatter.clip(max=2 * np.quantile(scatter, 0.9)) ** 2))
        noises[sensor] = RecordedNoise(white, float(quiet), max(count, 1))
    return noises


def estimate_noise(
    record: Samples,
    recorded: dict[int, RecordedNoise],
    residual: Floats,
    run: Run,
    *,
    lags: Floats,
    ramp: float,
    blur: float,
    knot_steps: float,
    model_error: float,
    stated: float | None,
) -> Noise:
    """Noise is what changes from sample to sample, or is there before the wave, unless stated."""
    levels, sound = np.full(len(lags), np.nan), np.ones(len(residual), bool)
    spreads, errors = np.empty((2, len(residual)))
    floor = _FLOOR * np.ptp(run.heads, axis=0).max()
    for sensor, part in record.parts.items():
        times, counts = record.times[part] - lags[sensor], record.counts[part]
        scaled = residual[part] * np.sqrt(counts)
        rough = _typical(np.diff(scaled, 2)) / np.sqrt(6)
        levels[sensor], level = (
            _level(recorded[sensor], rough, float(scaled.std())) if stated is None else 2 * [stated]
        )
        heads = run.heads[:, sensor]
        bends = np.abs(np.diff(heads, 2, prepend=heads[0], append=2 * heads[-1] - heads[-2]))
        corners = np.interp(times, run.times, maximum_filter1d(bends, 5), left=0)
        corners *= max(_CORNER, _KNOT * knot_steps**2) + blur * times.clip(0) / 2
        spreads[part] = np.sqrt(np.maximum(level**2 / counts, floor**2) + corners**2)
        # A spike stands out of the readings too, which the misfit of a sharp corner does not.
        jumps = np.minimum(_jumps(residual[part]), 2 * _jumps(record.heads[part]))
        sound[part] = jumps <= _SPIKE * np.maximum(spreads[part], rough)
        wave = np.maximum.accumulate(np.abs(heads - heads[0]))
        errors[part] = model_error * np.interp(times + ramp, run.times, wave)

    whitened = sound * residual / spreads
    excess, long_run, piece = float(np.sqrt(np.mean(whitened**2))), 0.0, np.empty(len(residual))
    for part in record.parts.values():
        # Faults change a trace over the time of the valve's ramp, so errors count on that scale.
        interval, count = np.median(np.diff(record.times[part])), part.stop - part.start
        width = int(np.clip(ramp / interval, 2, max(count // 30, 2)))
        long_run += width * np.sum(uniform_filter1d(whitened[part], width, mode="constant") ** 2)
        piece[part] = np.clip(ramp / interval / 2, 1, _LONGEST_PIECE)
    memory = _memory(whitened) if excess > _NO_NOISE else 1.0
    inflation = max(long_run / len(residual), excess**2, memory * min(2 * excess**2, 1.0), 1.0)
    return Noise(
        levels,
        sound / spreads / np.sqrt(inflation),
        excess,
        inflation,
        wary_weights=sound / np.sqrt(inflation * spreads**2 + piece * (_WARINESS * errors) ** 2),
        wary_excess=float(np.sqrt(np.mean((sound * residual / np.hypot(spreads, errors)) ** 2))),
        pieces=float(np.sum((errors > 0.1 * spreads) / np.minimum(piece, 2 * memory))),
    )


def _level(recorded: RecordedNoise, rough: float, left: float) -> tuple[float, float]:
    """A logger's noise, and what to allow for it, from the residual's roughness and its size.

    A good fit can lower what the readings alone suggest, but no misfit raises it.
    """
    white, doubt = min(rough, recorded.most_white), recorded.n_quiet**-0.5
    if recorded.quiet <= (1 + 1.8 * doubt) * white:
        return white, white
    # The logger filters its readings, and the few before the wave give their scatter only roughly.
    allowed = float(np.clip(left, white, (1 + 2.5 * doubt) * recorded.quiet))
    return min(allowed, recorded.quiet), allowed


def _memory(values: Floats) -> float:
    """How many neighbours share a logger's noise.

    Its filter shows in the first few correlations. Longer sums understate it, since the fit takes
    up much of the slow noise.
    """
    memory = 1.0
    for lag in range(1, _LONGEST_PIECE):
        correlation = values[lag:] @ values[:-lag] / (values @ values + 1e-300)
        if not correlation > max(_LEAST_CORRELATION, 3 / np.sqrt(len(values))):
            break
        memory += 2 * float(correlation)
    return memory


def _typical(values: Floats) -> float:
    """The standard deviation, unmoved by the largest tenth."""
    squares = np.sort(values**2)
    return float(np.sqrt(squares[: int(_KEPT * len(squares))].mean() / _KEPT_VARIANCE))


def _jumps(values: Floats) -> Floats:
    return np.abs(values - median_filter(values, 5, mode="mirror"))


def _onset(heads: Floats) -> int:
    """The last sample at the level of rest before the head leaves it for the first wave."""
    smooth = median_filter(heads, 3, mode="mirror")
    risen = int(np.argmax(np.abs(smooth - smooth[0]) >= np.ptp(smooth) / 10))
    above = (heads[: risen + 1] - np.median(heads[: risen // 2 + 1])) * (smooth[risen] - smooth[0])
    return int(np.flatnonzero(above <= 0).max(initial=0))
