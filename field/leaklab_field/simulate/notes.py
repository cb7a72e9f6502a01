"""Notes on a test: what looks like a mistake in it, and what was assumed for it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.transient.description import (
    Deterioration,
    Excitation,
    Fault,
    SurgeTank,
    TransientTest,
    by_valve,
    response_times,
)
from leaklab.transient.model import TransientModel
from leaklab.transient.solver import law
from leaklab.transient.solver.events import missed_settings
from leaklab.transient.solver.layout import layout_of
from leaklab.transient.walls import walls_by_link

RESPONSE_TIME = 5.0  # s, assumed for a valve; a faster one hunts between pipes that hardly damp
_MOST_NAMED = 5  # valves in one note
# Beyond these, a value gets a note.
_OTHER_SPEED = 1.5  # the ratio between a stated wave speed and the wall's, either way
_THICKEST_WALL = 1 / 3  # of the bore; the heaviest plastic mains have a quarter
_OTHER_HEAD = 10.0  # m between a reservoir's first value and the file's
_WIDEST_REACH = 4.0  # times the pipe's bore; corrosion and relining change it far less

BOILS_AT_REST = (
    "the water boils before the event, in a steady state that meets every demand. Check "
    "the network's pressures, the faults' sizes and the excitation's first value "
    "(an opening is a fraction, not a percentage)."
)


def likely_mistakes(network: Network, test: TransientTest) -> list[str]:
    """What can be run, but is probably not what was meant."""
    notes = []
    for number, fault in enumerate(test.faults, start=1):
        notes += _fault_notes(network, fault, f"fault {number}")
    for name, event in test.named_events.items():
        notes += [f"{name}: {note}" for note in _event_notes(network, event, test.duration)]
    for number, device in enumerate(test.devices, start=1):
        bore = _bore_at(network, device.node)
        for key, area in (("cda", device.cda), ("cda_in", device.cda_in)):
            if area and area > bore > 0:
                notes.append(_too_wide(f"device {number}: {key}", area, bore))
    return notes


def wall_notes(model: TransientModel) -> list[str]:
    """Note the first stated wave speed that is far from what its wall would give."""
    network = model.network
    for link, wall in walls_by_link(network, model.test.walls or {}).items():
        bore, stated = network.diameters[link], model.wave_speeds[link]
        said = f"pipe {network.link_ids[link]} has the stated wave speed of {stated:.0f} m/s, but"
        own = wall.wave_speed(bore)
        if max(own / stated, stated / own) > _OTHER_SPEED:
            return [
                f"{said} its wall would give {own:.0f} m/s. "
                "A wall's counts only where none is stated."
            ]
        if wall.elements and wall.thickness is None:
            fastest = replace(wall, thickness=_THICKEST_WALL * bore).wave_speed(bore)
            if stated > fastest:
                return [
                    f"{said} no wall of its material gives over {fastest:.0f} m/s, so it hardly "
                    "creeps. Give the pipe its own wave_speed."
                ]
    return []


def pump_notes(model: TransientModel, faults: Floats) -> list[str]:
    """The pumps that stand at first, and yet pass water, which in EPANET they do not."""
    notes = []
    for name, event in model.test.named_events.items():
        if event.kind == "speed" and event.schedule[0][1] == 0:
            _, start = model.at_rest(layout_of(model.grid, faults, 1.0))
            flow = start.flows[model.grid.link_of[model.network.link_index(event.link)]]
            if flow > law.NO_FLOW:
                notes.append(
                    f"{name}: {1000 * flow:.3g} L/s run through pump {event.link} before it "
                    "starts, so the steady state is not EPANET's. To hold them back, put a TCV "
                    "after the pump and give it an opening."
                )
    return notes


def spill_notes(test: TransientTest, extremes: pd.DataFrame | None) -> list[str]:
    """The surge tanks that overflowed. `extremes` has a row for each device."""
    highest = () if extremes is None else extremes["highest"]
    return [
        f"the surge tank at {device.node} spills over its height of {device.height:g} m."
        for device, level in zip(test.devices, highest, strict=True)
        if isinstance(device, SurgeTank) and device.height and level > device.height - 1e-9
    ]


def valve_notes(model: TransientModel, stated: TransientTest, faults: Floats) -> list[str]:
    """The valves that did not regulate, or did so with a response time that was assumed."""
    network, grid = model.network, model.grid
    held = np.append(grid.laws[:, law.HOLDS] > 0, False)[grid.link_of]
    rigid = np.isin(network.link_kinds, ("pbv", "gpv")) & (grid.link_of >= 0)
    for event in stated.named_events.values():
        if event.link:
            held[network.link_index(event.link)] = rigid[network.link_index(event.link)] = False
    if not (held | rigid).any():
        return []
    at_rest = model.at_rest(layout_of(grid, faults, 1.0))
    missed = held & np.isin(grid.link_of, missed_settings(*at_rest))
    frozen = held & np.isinf(response_times(network, model.test.response_time))
    given = list(by_valve(stated.response_time))
    assumed = held & ~missed & ~np.isin(network.link_ids, given) & ("default" not in given)
    notes = []
    for chosen, remark in (
        (missed, "the steady state misses the setting, and the opening stays frozen"),
        ((frozen | rigid) & ~missed, "the opening stays frozen during the test"),
        (assumed, f"a response time of {RESPONSE_TIME:g} s is assumed; response_time sets it"),
    ):
        if ids := [network.link_ids[link] for link in np.flatnonzero(chosen)]:
            noun = "valves" if len(ids) > 1 else "valve"
            more = f" and {len(ids) - _MOST_NAMED} more" if len(ids) > _MOST_NAMED else ""
            notes.append(f"{noun} {', '.join(ids[:_MOST_NAMED])}{more}: {remark}.")
    return notes


def _fault_notes(network: Network, fault: Fault, place: str) -> list[str]:
    if fault.pipe is None:
        bore = _bore_at(network, str(getattr(fault, "node", "")))
    else:
        bore = np.pi / 4 * network.diameters[network.link_index(fault.pipe)] ** 2
    if isinstance(fault, Deterioration):
        key, area, most = "area", fault.area or 0, _WIDEST_REACH * bore
    else:
        key, area, most = "cda", fault.cda, bore
    return [_too_wide(f"{place}: {key}", area, bore)] if area > most > 0 else []


def _event_notes(network: Network, event: Excitation, duration: float) -> list[str]:
    times, values = np.array(event.schedule).T
    notes = []
    trip = math.inf if event.trip is None else event.trip
    first = min([*times[np.flatnonzero(np.diff(values))], trip])
    if math.isinf(first):
        notes.append(f"{event.kind} never changes, so no wave is sent.")
    elif first >= duration:
        notes.append(
            f"{event.kind} first changes at {first:g} s, but the duration is {duration:g} s, "
            "so no wave is seen."
        )
    if event.link and values[0] and not network.initially_open[network.link_index(event.link)]:
        notes.append(
            f"the network starts with {event.link} closed, but here it works from the start."
        )
    if event.kind == "cda" and values.max() > (bore := _bore_at(network, event.node)) > 0:
        notes.append(_too_wide("cda", values.max(), bore))
    if event.kind == "head":
        node = network.node_index(event.node)
        level = network.elevations[node] + network.tank_levels[node, 1]
        if abs(values[0] - level) > _OTHER_HEAD:
            notes.append(
                f"head starts at {values[0]:g} m, but the network has {level:g} m. "
                "Is it a head in m, rather than a pressure?"
            )
    return notes


def _bore_at(network: Network, node_id: str) -> float:
    """The area of all links that meet at a node, in m²."""
    meeting = (network.link_nodes == network.node_index(node_id)).any(axis=1)
    return float(np.pi / 4 * (network.diameters[meeting] ** 2).sum())


def _too_wide(name: str, area: float, bore: float) -> str:
    return f"{name} is {area:g} m2, more than the bore of {bore:.3g} m2 there. Is it in m2?"
