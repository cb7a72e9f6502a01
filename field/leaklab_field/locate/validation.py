"""Data validation: drop loggers and meters that are dead, stuck, reversed or in another unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab_field.estimation.model import ExtendedPeriod, Instruments, meter_sites
from leaklab_field.estimation.plausibility import (
    ZERO_READING,
    constant_sensors,
    implausible_sensors,
)
from leaklab_field.locate.matching import Matcher, match_rows
from leaklab_field.locate.windows import ReadingWindow

_STUCK_ROWS, _STUCK_SECONDS = 4, 2 * 3600  # the shortest run of one value that can be stuck
_LEAST_MOVEMENT = 0.02  # m, by which the model must move meanwhile
_MOST_RESOLUTION = 0.5  # m; the coarsest step in which a logger is taken to count
_SURE_PRESSURE = 5  # m; where the model always has more, a reading of zero is a fault
_UNIT_FACTOR = 2.5  # suggests a wrong unit; the nearest common ones, m³/h and L/s, are 3.6 apart
_IDLE = 0.05  # of a meter's scale, below which its link counts as at rest
_LEAST_OVERLAP = 0.25  # of a meter's rows with flow: if more flow in the model too, they are paired
# A meter's variation is judged if it has so many rows, and both standard deviations are so large.
_LEAST_ROWS, _LEAST_SD = 4, _IDLE / 5
_LEAST_CORRELATION, _SD_FACTOR = 0.8, 2  # it is right if it follows the model's within these
_REVERSED_COSINE = -0.5  # between the read and the modelled flows, below which the sign is wrong


def screen_loggers(window: ReadingWindow, simulation: ExtendedPeriod) -> ReadingWindow:
    """The window without its dead, stuck and implausible readings, and with a note on each."""
    network, notes, kept = simulation.network, [], {}
    for sensor, column in window.values.items():
        node = network.node_index(str(sensor))
        modelled = simulation.pressures[:, node]
        if np.isnan(modelled).all():
            notes.append(f"{sensor} is left out: no leak can change its pressure in the model.")
            continue
        dead = column.abs() < ZERO_READING
        if np.nanmin(modelled) > _SURE_PRESSURE and dead.any():
            column = column.mask(dead)
            if column.notna().any():
                notes.append(f"{sensor} reads zero in {dead.sum()} rows, which count as gaps.")
        if column.notna().any():
            kept[sensor] = column
        else:
            notes.append(f"{sensor} is left out: it is dead, with no reading or only zeros.")
    if kept:
        values = pd.DataFrame(kept)
        for sensor, cause in implausible_sensors(values, simulation, window.name).items():
            notes.append(f"{sensor} is left out: {cause}.")
            del kept[sensor]
    frozen = constant_sensors(pd.DataFrame(kept), simulation)
    for sensor, column in list(kept.items()):
        modelled = simulation.pressures[:, network.node_index(str(sensor))]
        stuck = stuck_times(column.dropna(), modelled, simulation.step)
        if len(stuck) == column.count() or sensor in frozen:
            notes.append(f"{sensor} is left out: it is stuck.")
            del kept[sensor]
        elif len(stuck):
            notes.append(f"{sensor} is stuck in {len(stuck)} rows, which count as gaps.")
            kept[sensor] = column.mask(column.index.isin(stuck))
    if not kept:
        raise InputError(f"{window.name}: no sensor can be used. {' '.join(notes[:3])}")
    notes = [f"{window.name}: {note}" for note in notes]
    return replace(window, values=pd.DataFrame(kept), notes=(*window.notes, *notes))


def screen_meters(window: ReadingWindow, simulation: ExtendedPeriod, noise: float) -> ReadingWindow:
    """The window without its faulty flow meters, and with a note on each.

    The pressures alone choose the model's states here, so that no meter vouches for itself.
    """
    if not len(window.flows.columns):
        return window
    network, notes, kept = simulation.network, [], {}
    loggers = Instruments.at(simulation, [network.node_index(name) for name in window.values])
    _, matched = match_rows(Matcher(simulation, loggers, noise), window, window.values, None)
    meters = Instruments.at(simulation, meter_sites(network, window.flows.columns))
    models = meters.read(simulation.states).T
    for name, scale, modelled in zip(window.flows, meters.scales, models, strict=True):
        column = window.flows[name] / scale
        stuck = stuck_times(column.dropna(), modelled, simulation.step)
        column = column.mask(column.index.isin(stuck))
        present = column.notna().to_numpy()
        fault = "it is stuck" if window.flows[name].any() else "it reads zero"
        if present.any():
            fault = _meter_fault(
                column.to_numpy()[present], modelled[matched[present]], modelled, scale
            )
        if fault:
            notes.append(f"the meter on {name} is left out: {fault}.")
            continue
        if len(stuck):
            notes.append(f"the meter on {name} is stuck in {len(stuck)} rows, which count as gaps.")
        kept[name] = column * scale
    notes = [f"{window.name}: {note}" for note in notes]
    flows = pd.DataFrame(kept, window.flows.index)
    return replace(window, flows=flows, notes=(*window.notes, *notes))


def stuck_times(column: pd.Series, modelled: Floats, step: int) -> Floats:
    """The times in runs of one value that last longer than the model ever stays so still."""
    values, times = column.to_numpy(), column.index.to_numpy()
    steps = np.abs(np.diff(values))
    resolution = min(steps[steps > 0].min(), _MOST_RESOLUTION) if steps.any() else 0.0
    edges = np.r_[0, np.flatnonzero(steps) + 1, len(values)]
    stuck = np.zeros(len(values), dtype=bool)
    twice = pd.Series(np.tile(modelled, 2))
    for run in np.flatnonzero(np.diff(edges) >= _STUCK_ROWS):
        first, end = edges[run : run + 2]
        seconds = times[end - 1] - times[first]
        if seconds >= _STUCK_SECONDS:
            rolling = twice.rolling(min(int(seconds // step), len(twice)))
            movement = (rolling.max() - rolling.min()).min()
            stuck[first:end] = movement > max(_LEAST_MOVEMENT, 2 * resolution)
    return times[stuck]


def _meter_fault(read: Floats, expected: Floats, modelled: Floats, scale: float) -> str:
    """Why `read` cannot be the flows `expected`, or ''. `modelled` has the flows of all states.

    All three are in units of the meter's `scale`, which is in m³/s.
    """
    running = np.abs(modelled) > _IDLE
    if not read.any():
        return "it reads zero" if running.all() else ""
    if not running.any():
        return "the model has no flow there" if np.abs(read).mean() > 1 else ""
    # A pump may run at other hours than in the model, so only the hours of flow are compared.
    flowing = np.abs(read) > _IDLE * np.abs(read).max()
    both = flowing & (np.abs(expected) > _IDLE)
    if both.sum() > _LEAST_OVERLAP * flowing.sum():
        read, expected = read[both], expected[both]
    elif np.abs(read).max() < _IDLE and not running.all():
        return ""
    else:
        read, expected = read[flowing], np.full(flowing.sum(), np.median(modelled[running]))

    # A leak adds to a flow and leaves its variation as it was; a wrong sign or unit does not.
    if len(read) >= _LEAST_ROWS and min(read.std(), expected.std()) > _LEAST_SD:
        alike = np.corrcoef(read, expected)[0, 1] > _LEAST_CORRELATION
        if alike and 1 / _SD_FACTOR < read.std() / expected.std() < _SD_FACTOR:
            return ""
    ratio = np.abs(read).mean() / np.abs(expected).mean()
    lps = 1000 * scale * np.array([read.mean(), expected.mean()])
    found = "it reads {:.3g} L/s where the model has {:.3g}".format(*lps)
    if read @ expected < _REVERSED_COSINE * np.linalg.norm(read) * np.linalg.norm(expected):
        return f"{found}. Check its sign: a flow counts from the link's first node to its second"
    if not 1 / _UNIT_FACTOR < ratio < _UNIT_FACTOR:
        return f"{found}, a factor of {max(ratio, 1 / ratio):.3g}. Check its unit"
    return ""
