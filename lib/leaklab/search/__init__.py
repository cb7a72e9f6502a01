"""Seeded searches for the minimum of a function. Nothing here knows of water.

`core` says what they all take and return. `genetic`, `swarm`, `symbiosis` and `annealing` hold one
method each. `operators`, `subsets` and `box` hold the operators that are passed to them.
"""

from leaklab.search.annealing import simulated_annealing
from leaklab.search.core import BoundedObjective, Objective, SearchResult, ordinal_screen, settled
from leaklab.search.genetic import genetic_algorithm
from leaklab.search.swarm import particle_swarm
from leaklab.search.symbiosis import symbiotic_search

__all__ = [
    "BoundedObjective",
    "Objective",
    "SearchResult",
    "genetic_algorithm",
    "ordinal_screen",
    "particle_swarm",
    "settled",
    "simulated_annealing",
    "symbiotic_search",
]
