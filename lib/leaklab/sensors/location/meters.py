"""Set aside the flow meters that are dead, stuck, reversed or in another unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab._arrays import Floats
from leaklab.sensors.instruments import Instruments, meter_sites
from leaklab.sensors.location.alignment import match_rows
from leaklab.sensors.location.matching import Matcher
from leaklab.sensors.location.records import Window
from leaklab.sensors.location.screening import stuck_times
from leaklab.sensors.operation import Operation

_FAR = 2.5  # a factor; the nearest two common units, m³/h and L/s, are 3.6 apart
_IDLE = 0.05  # of a meter's scale


def screen_meters(record: Window, operation: Operation, noise: float) -> Window:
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
