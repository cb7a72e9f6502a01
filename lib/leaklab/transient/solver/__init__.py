"""The method of characteristics (MOC), compiled with numba. `TransientModel` is its interface.

For the method of both Lin papers, read these files in order:

1. `moc.py`: the C+ and C- equations, and the conditions at junctions, leaks and blockages.
2. `kernel.py`: the loop over time, and the loop over sets of faults.
3. `layout.py`: how leaks, blockages and deteriorated reaches are placed on the grid.
4. `steady.py`: the steady state with those faults, from which a run starts.
5. `grid.py` and `law.py`: the intact network as arrays, and its links' head-loss laws.
6. `recording.py`: heads at the sensors, the misfit, and what else a run can keep.

The papers' method needs none of the rest: `boundaries.py` (pumps, valves, very short pipes and
vessels), `wall_models.py` (creep and unsteady friction), `events.py` (moving valves and pumps),
`cavities.py` (column separation) and `surge.py` (the loop over time for tests with such events).
"""
