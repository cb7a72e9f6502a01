"""Pressure waves in a network with leaks, blockages and deteriorated pipes."""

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
