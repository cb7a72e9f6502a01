"""Sensor placement and leak location in the leak signature space (Casillas et al. 2015)."""

from leaklab.sensors.signature.exhaustive import place_exhaustively
from leaklab.sensors.signature.location import locate, location_efficiency
from leaklab.sensors.signature.overlaps import evaluate_placement
from leaklab.sensors.signature.residuals import LeakResiduals, simulate_leaks
from leaklab.sensors.signature.space import Placement, SignaturePlacement
from leaklab.sensors.signature.stochastic import PlacementSearch, place_stochastically

__all__ = [
    "LeakResiduals",
    "Placement",
    "PlacementSearch",
    "SignaturePlacement",
    "evaluate_placement",
    "locate",
    "location_efficiency",
    "place_exhaustively",
    "place_stochastically",
    "simulate_leaks",
]
