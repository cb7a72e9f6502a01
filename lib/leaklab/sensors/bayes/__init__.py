"""Sensor placement for a Bayesian leak classifier, after Soldevila et al. (2018)."""

from leaklab.sensors.bayes.classifier import score_sensors
from leaklab.sensors.bayes.data import LeakData, Uncertainty, simulate_data
from leaklab.sensors.bayes.filtering import Shortlist, filter_features
from leaklab.sensors.bayes.placement import (
    GeneticSettings,
    Placement,
    search_exhaustively,
    search_forward,
    search_genetically,
)

__all__ = [
    "GeneticSettings",
    "LeakData",
    "Placement",
    "Shortlist",
    "Uncertainty",
    "filter_features",
    "score_sensors",
    "search_exhaustively",
    "search_forward",
    "search_genetically",
    "simulate_data",
]
