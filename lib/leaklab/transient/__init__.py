"""Pressure waves in a network with leaks, blockages and deteriorated pipes.

Start with `description.py`, which says what a test is, and `model.py`, which runs one with many
sets of faults. `testfile.py` reads a test from YAML, `timestep.py` chooses its step, and `walls.py`
holds the pipes' materials. The method of characteristics is in `solver/moc.py`, and the two Lin
papers' searches for faults are in `inversion/`.
"""

from functools import partial

from leaklab import _forwarded
from leaklab.transient.description import (
    AirVessel,
    Blockage,
    Deterioration,
    Excitation,
    Fault,
    Leak,
    SurgeTank,
    TransientTest,
)
from leaklab.transient.model import TransientModel, prepare
from leaklab.transient.testfile import read_test
from leaklab.transient.walls import Wall

__all__ = [
    "AirVessel",
    "Blockage",
    "Deterioration",
    "Excitation",
    "Fault",
    "Leak",
    "Simulation",
    "SurgeTank",
    "TransientModel",
    "TransientTest",
    "Vapour",
    "VapourWarning",
    "Wall",
    "prepare",
    "read_test",
    "simulate",
]
__getattr__ = partial(_forwarded, __name__)  # `simulate` and its results belong to that job
