"""Compile all kernels beforehand, so that no command or study waits: `python tools/compile.py`.

It runs each on a small case. Those that are in the cache already are only loaded.
"""

import pickle

import numpy as np

import leaklab
from leaklab.datasets import load_network
from leaklab.network import Solver
from leaklab.network.gradient import gravity_solver
from leaklab.sensors.signature import evaluate_placement, simulate_leaks
from leaklab.transient import TransientTest, prepare

# The count of overlaps is compiled anew for each number of sensors. These are the studies'.
SENSOR_COUNTS = (2, 3, 4, 5)


def compile_transient() -> None:
    test = TransientTest(wave_speed=1000, duration=0.1, time_step=0.05, sensors=["N8"])
    model = prepare(load_network("lin2019_a"), test)
    # A network's arrays are read-only until a worker gets them, which makes them another type.
    for copy in (model, pickle.loads(pickle.dumps(model))):
        copy.field(np.zeros((1, 6)))
    model.changed(sensors=["P1@0"]).trace()  # the kernel of events, devices and cavities


def compile_steady() -> None:
    hanoi = load_network("hanoi")
    with Solver(hanoi) as epanet:
        solver = gravity_solver(hanoi, epanet.solve())
    if solver is not None:
        for copy in (solver, pickle.loads(pickle.dumps(solver))):
            copy.with_closed(np.empty(0, np.int64))
    residuals = simulate_leaks(hanoi, [0.002, 0.004])
    for count in SENSOR_COUNTS:
        evaluate_placement(residuals, hanoi.junction_ids[:count])
    leaklab.place(hanoi, 2)
    leaklab.partition(hanoi, 30, 2, effort=0.01)


if __name__ == "__main__":
    compile_transient()
    compile_steady()
