"""How the head lost across each link changes with its flow, about a solved state."""

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.network.link_laws import (
    along_curve,
    friction_factor,
    minor_resistance,
    pipe_walls,
    power_curve,
)
from leaklab.network.model import Network

_LEAST_SPAN = 1e-7  # m³/s
_THROTTLING = 1e-3  # m of loss beyond that of the fully open valve


def secant_slopes(network: Network, flows: Floats, drops: Floats, span: Floats) -> Floats:
    """Each link's mean of d(head loss)/d(flow), in s/m², over `span`, of shape (2, links).

    `flows` and `drops` (first node's head less the second's) are a solution. It shows the speed
    of each pump and the opening of each valve, so that their settings need not be known.
    """
    middle = span.mean(axis=0)
    half = np.maximum(np.abs(span[1] - span[0]) / 2, _LEAST_SPAN)
    low, high = middle - half, middle + half
    kinds = network.link_kinds

    resistance = minor_resistance(network.minor_losses, network.diameters)
    set_by_hand = np.isin(kinds, ("tcv", "pcv")) & (np.abs(flows) > 10 * _LEAST_SPAN)
    resistance[set_by_hand] = np.abs(drops[set_by_hand]) / flows[set_by_hand] ** 2
    resistance[(kinds == "pbv") & is_throttling(network, flows, drops)] = 0
    rise = resistance * (high * np.abs(high) - low * np.abs(low))

    rise += _wall_loss(network, high) - _wall_loss(network, low)
    slopes = rise / (2 * half)
    for link in np.flatnonzero(kinds == "gpv").tolist():
        _, slopes[link] = _piecewise(network.curves[link], abs(middle[link]))
    for link in np.flatnonzero((kinds == "pump") & (flows > 0)).tolist():
        at = max(middle[link], flows[link] / 2)
        slopes[link] = _pump_slope(network.curves.get(link), flows[link], -drops[link], at)
    return slopes


def is_throttling(network: Network, flows: Floats, drops: Floats) -> NDArray[np.bool_]:
    """Which links lose more head than their fittings explain: for a valve, that it is active."""
    fittings = minor_resistance(network.minor_losses, network.diameters) * flows**2
    return np.abs(drops) > 1.01 * fittings + _THROTTLING


def _wall_loss(network: Network, flows: Floats) -> Floats:
    walls, size = pipe_walls(network), np.abs(flows)
    loss = walls.factors * flows * size ** (walls.exponent - 1)
    if network.headloss == "D-W":
        loss *= friction_factor(np.maximum(walls.reynolds * size, 1e-9), walls.relative_roughness)
    return loss


def _pump_slope(curve: Floats | None, flow: float, gain: float, at: float) -> float:
    if curve is None:  # constant power
        return abs(gain) * flow / at**2

    from scipy.optimize import brentq  # slow to import, and needed only for pumps

    def excess(speed: float) -> float:
        head, _ = _pump_curve(curve, flow / speed)
        return speed**2 * head - gain

    speed = brentq(excess, 0.05, 20) if excess(0.05) * excess(20) < 0 else 1.0
    _, slope = _pump_curve(curve, at / speed)
    return -speed * slope


def _pump_curve(curve: Floats, flow: float) -> tuple[float, float]:
    """Head and slope at full speed."""
    fitted = power_curve(curve)
    if fitted is None:
        return _piecewise(curve, flow)
    fall = fitted.factor * flow**fitted.exponent
    return fitted.shutoff - fall, -fitted.exponent * fall / flow


def _piecewise(curve: Floats, flow: float) -> tuple[float, float]:
    if len(curve) == 1:
        curve = np.vstack([[0, 0], curve])
    return along_curve(curve, 0, len(curve) - 1, flow)
