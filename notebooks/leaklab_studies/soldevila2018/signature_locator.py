"""The leak signature locator of Casillas et al. (2015), scored on the data of Soldevila et al."""

from collections.abc import Sequence

import numpy as np
from numpy.random import default_rng

from leaklab.errors import InputError, require_count
from leaklab.network import NetworkSource, read_network
from leaklab.sensors import signature
from leaklab.sensors.bayes.data import DataUncertainty, LeakData, simulate_data


def simulate_exact_leaks(network: NetworkSource, leak_flows: Sequence[float]) -> list[LeakData]:
    """For each flow in m³/s, a day without any uncertainty, from which to make signatures."""
    network = read_network(network)
    certain = [DataUncertainty((flow, flow), demand=0, pattern=0, noise=0) for flow in leak_flows]
    return [simulate_data(network, case, 1, default_rng(0)) for case in certain]  # nothing varies


def score_by_signature(
    exact: Sequence[LeakData],
    validation: LeakData,
    test: LeakData,
    sensors: Sequence[str],
    hours: int = 1,
) -> float:
    """The ATD in links on `test`, when each run of `hours` examples goes to the nearest signature.

    `exact` comes from `simulate_exact_leaks`, and each hour of the day has its own signatures. The
    projection sensor is the one that does best on `validation`. A run that gives no signature
    counts as the mean distance of a blind guess.
    """
    require_count("hours", hours)
    if 24 % hours:
        raise InputError(f"hours must divide 24, but is {hours}.")
    if len(sensors) < 2 or not exact:
        raise InputError("Signatures need n_sensors of at least 2, and at least one leak flow.")
    sensors = tuple(sensors)
    # (hours, sensors, sizes, leaks): the locator needs only the sensors' own rows.
    values = np.stack([day.features(sensors)[1:] for day in exact]).transpose(3, 1, 0, 2)
    spans = [slice(start, start + hours) for start in range(0, 24, hours)]
    unused = np.empty(0)
    tables = [signature.LeakResiduals(sensors, values[span], unused, unused) for span in spans]

    def score(data: LeakData, projection: str) -> float:
        placement = signature.SignaturePlacement(sensors, projection, overlaps=np.nan)
        by_day = data.features(sensors)[1:].reshape(len(sensors), len(data.hops), -1, 24)
        measured = np.moveaxis(by_day, 0, -1)
        located = np.hstack(
            [
                signature.locate(table, placement, measured[:, :, span])
                for table, span in zip(tables, spans, strict=True)
            ]
        )
        missed = np.take_along_axis(data.hops, located, axis=1)
        return float(np.where(located < 0, data.hops.mean(axis=1, keepdims=True), missed).mean())

    return score(test, min(sensors, key=lambda projection: score(validation, projection)))
