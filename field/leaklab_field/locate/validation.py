"""Set aside the flow meters that are dead, stuck, reversed or in another unit.

Refuse readings that are not this network's pressures in metres, and set faulty sensors aside.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab_field.estimation.model import ExtendedPeriod, Instruments, meter_sites
from leaklab_field.estimation.plausibility import _frozen_among_lively, implausible_sensors
from leaklab_field.locate.matching import Matcher, match_rows
from leaklab_field.locate.windows import Window

_STUCK_ROWS, _STUCK_SECONDS = 4, 2 * 3600


def screen(record: Window, operation: ExtendedPeriod) -> Window:
    """The record without its dead, stuck and implausible readings, and with a note on each."""
    network, notes, kept = operation.network, [], {}
    for sensor, column in record.values.items():
        node = network.node_index(str(sensor))
        modelled = operation.pressures[:, node]
        if np.isnan(modelled).all():
            notes.append(f"{sensor} is left out: no leak can change its pressure in the model.")
            continue
        if np.nanmin(modelled) > 5 and (dead := column.abs() < 0.05).any():
            column = column.mask(dead)
            if column.notna().any():
                notes.append(f"{sensor} reads zero in {dead.sum()} rows, which count as gaps.")
        if column.notna().any():
            kept[sensor] = column
        else:
            notes.append(f"{sensor} is left out: it is dead, with no reading or only zeros.")
    if kept:
        values = pd.DataFrame(kept)
        for sensor, cause in implausible_sensors(values, operation, record.name).items():
            notes.append(f"{sensor} is left out: {cause}.")
            del kept[sensor]
    frozen = _frozen_among_lively(pd.DataFrame(kept), operation)
    for sensor, column in list(kept.items()):
        modelled = operation.pressures[:, network.node_index(str(sensor))]
        stuck = stuck_times(column.dropna(), modelled, operation.step)
        if len(stuck) == column.count() or sensor in frozen:
            notes.append(f"{sensor} is left out: it is stuck.")
            del kept[sensor]
        elif len(stuck):
            notes.append(f"{sensor} is stuck in {len(stuck)} rows, which count as gaps.")
            kept[sensor] = column.mask(column.index.isin(stuck))
    if not kept:
        raise InputError(f"{record.name}: no sensor can be used. {' '.join(notes[:3])}")
    notes = [f"{record.name}: {note}" for note in notes]
    return replace(record, values=pd.DataFrame(kept), notes=(*record.notes, *notes))


def stuck_times(column: pd.Series, modelled: Floats, step: int) -> Floats:
    """The times in runs of one value that last longer than the model ever stays so still."""
    values, times = column.to_numpy(), column.index.to_numpy()
    steps = np.abs(np.diff(values))
    resolution = min(steps[steps > 0].min(), 0.5) if steps.any() else 0.0
    edges = np.r_[0, np.flatnonzero(steps) + 1, len(values)]
    stuck = np.zeros(len(values), dtype=bool)
    twice = pd.Series(np.tile(modelled, 2))
    for run in np.flatnonzero(np.diff(edges) >= _STUCK_ROWS):
        first, end = edges[run : run + 2]
        seconds = times[end - 1] - times[first]
        if seconds >= _STUCK_SECONDS:
            window = twice.rolling(min(int(seconds // step), len(twice)))
            stuck[first:end] = (window.max() - window.min()).min() > max(0.02, 2 * resolution)
    return times[stuck]


_FAR = 2.5  # a factor; the nearest two common units, m³/h and L/s, are 3.6 apart
_IDLE = 0.05  # of a meter's scale


def screen_meters(record: Window, operation: ExtendedPeriod, noise: float) -> Window:
    """The record without them, and with a note on each.

    The pressures alone choose the model's states here, so that no meter vouches for itself.
    """
    if not len(record.flows.columns):
        return record
    network, notes, kept = operation.network, [], {}
    loggers = Instruments.at(operation, [network.node_index(name) for name in record.values])
    _, matched = match_rows(Matcher(operation, loggers, noise), record, record.values, None)
    meters = Instruments.at(operation, meter_sites(network, record.flows.columns))
    models = meters.read(operation.states).T
    for name, scale, modelled in zip(record.flows, meters.scales, models, strict=True):
        column = record.flows[name] / scale
        stuck = stuck_times(column.dropna(), modelled, operation.step)
        column = column.mask(column.index.isin(stuck))
        present = column.notna().to_numpy()
        fault = "it is stuck" if record.flows[name].any() else "it reads zero"
        if present.any():
            fault = _fault(column.to_numpy()[present], modelled[matched[present]], modelled, scale)
        if fault:
            notes.append(f"the meter on {name} is left out: {fault}.")
            continue
        if len(stuck):
            notes.append(f"the meter on {name} is stuck in {len(stuck)} rows, which count as gaps.")
        kept[name] = column * scale
    notes = [f"{record.name}: {note}" for note in notes]
    flows = pd.DataFrame(kept, record.flows.index)
    return replace(record, flows=flows, notes=(*record.notes, *notes))


def _fault(read: Floats, expected: Floats, ever: Floats, scale: float) -> str:
    """Why `read` cannot be the flows `expected` of a link that carries `ever` at some time."""
    running = np.abs(ever) > _IDLE
    if not read.any():
        return "it reads zero" if running.all() else ""
    if not running.any():
        return "the model has no flow there" if np.abs(read).mean() > 1 else ""
    # A pump may run at other hours than in the model, so only the hours of flow are compared.
    flowing = np.abs(read) > _IDLE * np.abs(read).max()
    both = flowing & (np.abs(expected) > _IDLE)
    if both.sum() > flowing.sum() / 4:
        read, expected = read[both], expected[both]
    elif np.abs(read).max() < _IDLE and not running.all():
        return ""
    else:
        read, expected = read[flowing], np.full(flowing.sum(), np.median(ever[running]))

    # A leak adds to a flow and leaves its swings as they were; a wrong sign or unit does not.
    if len(read) > 3 and min(read.std(), expected.std()) > _IDLE / 5:
        alike = np.corrcoef(read, expected)[0, 1] > 0.8
        if alike and 0.5 < read.std() / expected.std() < 2:
            return ""
    ratio = np.abs(read).mean() / np.abs(expected).mean()
    lps = 1000 * scale * np.array([read.mean(), expected.mean()])
    found = "it reads {:.3g} L/s where the model has {:.3g}".format(*lps)
    if read @ expected < -0.5 * np.linalg.norm(read) * np.linalg.norm(expected):
        return f"{found}. Check its sign: a flow counts from the link's first node to its second"
    if not 1 / _FAR < ratio < _FAR:
        return f"{found}, a factor of {max(ratio, 1 / ratio):.3g}. Check its unit"
    return ""
