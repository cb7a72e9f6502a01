"""When each pipe has to be computed.

A wave moves one reach a step. So a pipe is at rest until the wave from the excitation can reach
it, and no longer matters once its echo cannot reach a sensor before the run ends.
"""

import numpy as np

from leaklab._arrays import Integers
from leaklab._compiled import compiled
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout


@compiled
def steps_to_pipes(grid: Grid, layout: Layout, nodes: Integers, most: int) -> Integers:
    """The steps from the nearest of `nodes` to each pipe's nearer end, up to `most`.

    Without nodes they are all 0. A sweep costs less than a step, and moves the front further.
    """
    ends, starts, n_pipes = grid.ends, layout.starts, grid.n_pipes
    to_nodes, to_pipes = np.zeros(len(grid.heads), np.int64), np.zeros(n_pipes, np.int64)
    moving = len(nodes) > 0
    for node in range(len(to_nodes) if moving else 0):
        to_nodes[node] = most
    for index in range(len(nodes)):
        to_nodes[nodes[index]] = 0
    while moving:
        moving = False
        for link in range(len(ends)):
            steps = starts[link + 1] - starts[link] - 1 if link < n_pipes else 0
            for side in range(2):
                here, there = ends[link, side], ends[link, 1 - side]
                if to_nodes[here] + steps < to_nodes[there]:
                    to_nodes[there], moving = to_nodes[here] + steps, True
    for pipe in range(n_pipes):
        to_pipes[pipe] = min(to_nodes[ends[pipe, 0]], to_nodes[ends[pipe, 1]])
    return to_pipes


@compiled
def ascending_order(steps: Integers) -> Integers:
    """A stable argsort, by counting. NumPy's takes numba seconds to compile."""
    most = 0
    for index in range(len(steps)):
        most = max(most, steps[index])
    ranks, order = np.zeros(most + 2, np.int64), np.zeros(len(steps), np.int64)
    for index in range(len(steps)):
        ranks[steps[index] + 1] += 1
    for count in range(most):
        ranks[count + 1] += ranks[count]
    for index in range(len(steps)):
        order[ranks[steps[index]]] = index
        ranks[steps[index]] += 1
    return order
