"""EPANET input files in; SI arrays, graphs and steady solutions out.

Start with `model` (the `Network`), `reader` (`read_network`) and `solver` (`Solver` and `State`).

- `graph`, `geometry`: connectivity and distances; the map and its coordinate system.
- `headloss`, `gradient`: EPANET's head-loss laws; a fast solver for networks fed by gravity.
- `scenarios`: solvers for measured boundary conditions, closures, fire flows and water age.
- `inp`: an input file as rows of words, from which to build or edit another.
- `preprocessing`, `epanet`, `controls`, `balance`: the layers between `Solver` and EPANET.
"""

from leaklab.network.graph import distances, pipe_graph
from leaklab.network.model import Network
from leaklab.network.reader import NetworkSource, read_network
from leaklab.network.solver import Solver, State

__all__ = ["Network", "NetworkSource", "Solver", "State", "distances", "pipe_graph", "read_network"]
