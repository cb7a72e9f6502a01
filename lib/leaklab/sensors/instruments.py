"""Pressure loggers and flow meters as one list of readings, all in metres.

A flow is divided by a scale of its meter's own, so that the errors assumed of a logger suit it too.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leaklab._arrays import Floats, Integers
from leaklab.network import Network, State
from leaklab.network.sensitivity import Linearisation, Response
from leaklab.sensors.operation import Operation

METER_NOISE = 0.02  # of one scaled reading: 1 % of the meter's usual flow
_FLOW_PER_METRE = 0.5  # of the usual flow


def meter_sites(network: Network, links: Iterable[str]) -> list[int]:
    """The sites of flow meters, which are numbered on from the nodes."""
    return [len(network.node_ids) + network.link_index(link) for link in links]


@dataclass(frozen=True, eq=False)
class Instruments:
    """What is measured. Index it as an array to get some of the instruments."""

    sites: Integers  # a node's index, or one of `meter_sites`
    kinds: NDArray[np.str_]  # junction, tank, reservoir or meter
    scales: Floats  # m³/s that count as 1 m; 1 at a node

    @classmethod
    def at(cls, operation: Operation, sites: ArrayLike) -> Self:
        network, sites = operation.network, np.asarray(sites, dtype=int)
        kinds = np.r_[network.node_kinds, ["meter"] * len(network.link_ids)][sites]
        links = sites[kinds == "meter"] - len(network.node_ids)
        squares = np.mean([state.flows[links] ** 2 for state in operation.states], axis=0)
        scales = np.ones(len(sites))
        scales[kinds == "meter"] = _FLOW_PER_METRE * np.fmax(squares**0.5, operation.typical_leak)
        return cls(sites, kinds, scales)

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Instruments":
        return Instruments(self.sites[rows], self.kinds[rows], self.scales[rows])

    @property
    def is_meter(self) -> NDArray[np.bool_]:
        return self.kinds == "meter"

    def noises(self, noise: float) -> Floats:
        """Of one reading of each, if a pressure logger's is `noise`."""
        return np.where(self.is_meter, METER_NOISE, noise)

    def read(self, states: Iterable[State]) -> Floats:
        """(states, instruments): what they show in the model."""
        rows = [np.concatenate([state.pressures, state.flows])[self.sites] for state in states]
        return np.array(rows) / self.scales

    def response(self, linear: Linearisation) -> Response:
        """How the readings answer every cause."""
        meters = self.is_meter
        if not meters.any():
            return linear.response(self.sites)
        response = linear.response(np.where(meters, 0, self.sites))
        of_flows = linear.flow_response(self.sites[meters] - len(linear.network.node_ids))
        for cause, effects in vars(response).items():
            effects[meters] = getattr(of_flows, cause) / self.scales[meters, None]
        return response
