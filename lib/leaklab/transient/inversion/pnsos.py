"""PNSOS: a network's steady state by symbiotic organisms search (Lin 2017, Equations 1 to 4)."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count
from leaklab.network import NetworkSource, read_network
from leaklab.search import SearchResult, symbiotic_search

_BALANCED = 1e-14  # (m³/s)²: no junction is out by more than 0.1 mL/s


def pnsos(
    network: NetworkSource,
    rng: Generator,
    *,
    population: int = 50,
    iterations: int = 2000,
    one_draw: bool = False,
) -> SearchResult:
    """Search for the junctions' heads in m that balance the base demands.

    The result's `best` holds the heads, and its `value` the sum of the squared imbalances in
    (m³/s)². It is here for comparison: `leaklab.network.Solver` is exact and far cheaper. Like the
    paper, it knows only reservoirs and open Hazen-Williams pipes. It runs all its `iterations`
    unless the flows balance. `one_draw` is `symbiotic_search`'s.
    """
    network = read_network(network)
    require_count("population", population, least=2)
    plain = (network.link_kinds == "pipe") & network.initially_open & (network.minor_losses == 0)
    tanks_or_emitters = (network.node_kinds == "tank").any() or network.emitters.any()
    if network.headloss != "H-W" or not plain.all() or tanks_or_emitters:
        raise InputError(
            f"{network.name}: PNSOS knows only reservoirs and open Hazen-Williams pipes, "
            "without minor losses or emitters."
        )
    count = network.n_junctions
    sources, demands = network.elevations[count:], network.base_demands[:count]
    first, second = network.link_nodes.T
    # Hazen-Williams in SI units: head loss = resistance * flow ** (1 / 0.54).
    resistances = (
        10.66667 * network.lengths / (network.roughness**1.851852 * network.diameters**4.870370)
    )

    def imbalance(junction_heads: Floats) -> Floats:
        heads = np.hstack([junction_heads, np.tile(sources, (len(junction_heads), 1))]).T
        drops = heads[first] - heads[second]
        flows = np.sign(drops) * (np.abs(drops) / resistances[:, None]) ** 0.54
        outflows = np.zeros(heads.shape)
        np.add.at(outflows, first, flows)
        np.subtract.at(outflows, second, flows)
        return ((outflows[:count] + demands[:, None]) ** 2).sum(axis=0)

    lowest, highest = network.elevations.min(), sources.max()
    if (demands < 0).any():  # an inflow can lift heads above every reservoir
        highest += highest - lowest
    # SOS is drawn towards zero, so it fares far better on the head lost than on the head itself.
    losses = symbiotic_search(
        lambda lost, _: imbalance(highest - lost),
        rng.uniform(0, highest - lowest, (population, count)),
        rng,
        lower=0,
        upper=highest - lowest,
        iterations=iterations,
        stop=lambda history: history[-1] <= _BALANCED,
        one_draw=one_draw,
    )
    return replace(losses, best=highest - losses.best)
