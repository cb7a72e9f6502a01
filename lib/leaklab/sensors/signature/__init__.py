"""Sensor placement and leak location in the leak signature space (Casillas et al. 2015)."""

from leaklab.sensors.signature.placement import (
    PlacementSearch,
    evaluate_placement,
    place_exhaustively,
    place_stochastically,
)
from leaklab.sensors.signature.signatures import (
    LeakResiduals,
    Placement,
    SignaturePlacement,
    locate,
    location_efficiency,
    simulate_leaks,
)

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
