"""Sensor placement for a Bayesian leak classifier (Soldevila et al. 2018).

Read the files in this order. `data.py` simulates examples of a leak at every junction.
`classifier.py` learns from them, and scores a set of sensors by how near its answers come.
`placement.py` chooses the sensors, with the paper's filter and genetic algorithm.
"""

from leaklab.sensors.bayes.classifier import score_sensors
from leaklab.sensors.bayes.data import DataUncertainty, LeakData, simulate_data
from leaklab.sensors.bayes.placement import (
    GeneticSettings,
    SensorChoice,
    Shortlist,
    filter_features,
    search_exhaustively,
    search_forward,
    search_genetically,
)

# Both are also public under these names.
Placement = SensorChoice
Uncertainty = DataUncertainty

__all__ = [
    "DataUncertainty",
    "GeneticSettings",
    "LeakData",
    "Placement",
    "SensorChoice",
    "Shortlist",
    "Uncertainty",
    "filter_features",
    "score_sensors",
    "search_exhaustively",
    "search_forward",
    "search_genetically",
    "simulate_data",
]
