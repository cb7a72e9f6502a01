"""The sensor placement problem: candidate sites, the leaks to tell apart, and the leak's size."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.network import Network, distances
from leaklab_field.estimation.model import MOST_LEAK_SHARE, ExtendedPeriod
from leaklab_field.place.covariance import SignatureModel, build_signature_model

FLOW_RANGE = (0.5, 1.5)  # of a leak's flow, over the one planned for
BLIND_SIGNAL = 3.0  # standard deviations; a weaker leak is lost among the day's other changes
_MOST_SITES, _MOST_LEAKS = 800, 800  # these bound the work on a large network
_PROBES = 5  # sensors by which the default leak is sized
_MOST_TYPICAL_LEAKS = 10  # the limit of the default leak, in the network's typical leaks
_CHUNK = 200  # rows of a distance matrix that are worked on at once


@dataclass(frozen=True, eq=False)
class PlacementProblem:
    """What every criterion is given. A layout is a list of positions in `sites`."""

    simulation: ExtendedPeriod
    sites: Integers  # junction indices, the installed sensors first
    n_installed: int
    n_sensors: int  # with those installed
    leak_flow: float  # m³/s
    noise: float  # m
    demand_error: float
    meters: tuple[int, ...] = ()  # the sites of installed flow meters

    @property
    def network(self) -> Network:
        return self.simulation.network

    def sample_leaks(self, rng: Generator, most: int = _MOST_LEAKS) -> Integers:
        """All junctions or, on a large network, a random sample that stands for them."""
        return np.sort(rng.permutation(self.network.n_junctions)[:most])

    def signature_model(self, sites: Integers, leaks: Integers) -> SignatureModel:
        """What the meters, and then sensors at these nodes, would see of these leaks."""
        errors, sites = (self.noise, self.demand_error), np.r_[self.meters, sites].astype(int)
        return build_signature_model(self.simulation, sites, leaks, self.leak_flow, *errors)


def visible_leak(simulation: ExtendedPeriod) -> float:
    """The leak in m³/s that five sensors, spread widely, would see at half of the junctions.

    It is one to ten times the network's typical leak, and at most a quarter of the demand.
    """
    network, least = simulation.network, simulation.typical_leak
    junctions = np.arange(network.n_junctions)
    probes = _farthest_points(network, [0], junctions, _PROBES + 1)[1:] or [0]
    most = np.clip(MOST_LEAK_SHARE * simulation.mean_demand, least, _MOST_TYPICAL_LEAKS * least)
    flow = least
    for _ in range(2):  # the effect is not quite in proportion to the flow
        model = build_signature_model(simulation, np.array(probes), junctions, flow)
        signal = np.median(np.linalg.norm(model.whitened(list(range(len(probes)))), axis=0))
        flow = float(np.clip(flow * BLIND_SIGNAL / max(signal, 1e-9), least, most))
    return float(f"{flow:.2g}")


def shortlist_sites(network: Network, allowed: Integers, least: int, rng: Generator) -> Integers:
    """All allowed junctions or, if they are many, a sample that leaves no area out.

    Half are spread as widely as possible, which finds the ends of long branches. The others are
    random, which favours the areas that have the most junctions.
    """
    count = max(_MOST_SITES, 2 * least)
    if len(allowed) <= count:
        return allowed
    return np.sort(
        _farthest_points(network, rng.permutation(allowed)[: count // 2].tolist(), allowed, count)
    )


def _farthest_points(
    network: Network, first: list[int], allowed: Integers, count: int
) -> list[int]:
    """Extend `first` by farthest-point sampling of the `allowed` junctions, along the pipes."""
    chosen = list(first)
    away = distances_between(network, np.array(chosen), allowed).min(axis=0)
    while len(chosen) < min(count, len(allowed)):
        away[np.isin(allowed, chosen)] = -1
        chosen.append(int(allowed[away.argmax()]))
        away = np.minimum(away, distances(network, chosen[-1:])[0, allowed])
    return chosen


def distances_between(
    network: Network, sources: Integers, targets: Integers, *, hops: bool = False
) -> Floats:
    """(sources, targets) along the pipes. Separate parts are as far apart as any two junctions."""
    chunks = np.split(sources, range(_CHUNK, len(sources), _CHUNK))
    apart = np.vstack([distances(network, chunk, hops=hops)[:, targets] for chunk in chunks])
    return np.minimum(apart, apart[np.isfinite(apart)].max(initial=0))
