"""Which pumps ran in an hour, and which controlled pipes were open."""

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.network import State
from leaklab.network.steering import Position, Routine
from leaklab.sensors.monitoring.channels import Channels


class Switches:
    """Each is told by its own meter, or else by the other readings. None follows its controls."""

    def __init__(self, channels: Channels, routine: Routine, least_flow: float) -> None:
        network, self._channels, self._routine = channels.network, channels, routine
        kinds = network.link_kinds
        is_switch = (kinds == "pump") | network.controlled & (kinds == "pipe")
        is_metered = np.isin(np.arange(len(kinds)), channels.meters)
        self.links = np.flatnonzero(is_switch & (is_metered | (routine.running_flows > 0)))
        self.flows: Floats = np.maximum(routine.running_flows[self.links], least_flow)  # when on
        self._last = routine.positions[0].link_open[self.links]
        opened = np.array([position.link_open for position in routine.positions])
        self._interlocks: dict[int, dict[int, bool]] = {}  # and whether they move the same way
        for link in self.links[is_metered[self.links]].tolist():
            alike = opened == opened[:, [link]]
            follows = (alike == alike[0]).all(axis=0) & (opened[:, link] != opened[0, link]).any()
            others = self.links[(follows & ~is_metered)[self.links]].tolist()
            self._interlocks[link] = {other: bool(alike[0, other]) for other in others}

    def guess(self, position: Position, readings: Floats) -> None:
        """By their own meters, or else as they were last.

        One that always moves with a metered one in the model, such as a bypass, does so here.
        """
        position.link_open[self.links] = self._last
        flows = readings[self._channels.kinds == "flow"]
        for link, flow in zip(self._channels.meters.tolist(), flows.tolist(), strict=True):
            if link in self._interlocks and np.isfinite(flow):
                runs = abs(flow) > 0.3 * self._routine.running_flows[link]
                position.link_open[link] = runs
                for other, is_alike in self._interlocks[link].items():
                    position.link_open[other] = runs == is_alike

    def correct(
        self, position: Position, state: State, more_flow: Floats, present: NDArray[np.bool_]
    ) -> bool:
        """Turn those without a reading whose flow the fit would change much. Say if any was."""
        modelled, was_open = state.flows[self.links], position.link_open[self.links]
        fitted = np.abs(modelled + more_flow)
        turned = np.where(was_open, fitted < 0.35 * np.abs(modelled), fitted > 0.5 * self.flows)
        read = self._channels.meters[present[self._channels.kinds == "flow"]]
        turned &= ~np.isin(self.links, read)
        position.link_open[self.links] = self._last = was_open ^ turned
        return bool(turned.any())

    def reset(self, hour: int) -> None:
        """To the model's own, after a guess that could not be solved."""
        self._last = self._routine.positions[hour].link_open[self.links]
