"""Sensor placement and leak location in the leak signature space (Casillas et al. 2015).

Read `signatures.py` first: it simulates the leaks, forms their signatures and locates a leak
(Section 2). `placement.py` counts the signatures that overlap, and searches for the sensors that
leave the fewest (Sections 3 and 4).
"""

from leaklab.sensors.signature.placement import (
    PlacementSearch,
    evaluate_placement,
    place_exhaustively,
    place_stochastically,
)
from leaklab.sensors.signature.signatures import (
    LeakResiduals,
    SignaturePlacement,
    locate,
    location_efficiency,
    simulate_leaks,
)

Placement = SignaturePlacement  # also public under this name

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
