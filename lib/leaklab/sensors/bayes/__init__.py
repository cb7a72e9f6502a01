"""Sensor placement for a Bayesian leak classifier, after Soldevila et al. (2018)."""

from leaklab.sensors.bayes.classifier import Shortlist, filter_features, score_sensors
from leaklab.sensors.bayes.data import DataUncertainty, LeakData, simulate_data
from leaklab.sensors.bayes.placement import (
    GeneticSettings,
    SensorChoice,
    search_exhaustively,
    search_forward,
    search_genetically,
)

# Their earlier names, which classes of other packages have too.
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
