"""How the head lost across each kind of link changes with its flow, by EPANET's formulas."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from leaklab._arrays import Floats
from leaklab.network.model import Network
from leaklab.network.units import FOOT

_GRAVITY = 32.2 * FOOT  # as EPANET rounds it
FLOW_POWER = 1.852  # of Hazen and Williams
_HAZEN_WILLIAMS = 4.727 * FOOT ** (4.871 - 3 * FLOW_POWER)  # EPANET's constant, in SI
_LEAST_SPAN = 1e-7  # m³/s
_THROTTLING = 1e-3  # m of loss beyond that of the fully open valve


def hazen_williams(network: Network, pipes: NDArray[np.bool_] | slice = slice(None)) -> Floats:
    """The head in m that each of these pipes loses at 1 m³/s."""
    roughness, bores = network.roughness[pipes], network.diameters[pipes]
    return _HAZEN_WILLIAMS * network.lengths[pipes] / (roughness**FLOW_POWER * bores**4.871)


def secant_slopes(network: Network, flows: Floats, drops: Floats, span: Floats) -> Floats:
    """Each link's mean of d(head loss)/d(flow), in s/m², over `span`, of shape (2, links).

    `flows` and `drops` (first node's head less the second's) are a solution. It shows the speed
    of each pump and the opening of each valve, so that their settings need not be known.
    """
    middle = span.mean(axis=0)
    half = np.maximum(np.abs(span[1] - span[0]) / 2, _LEAST_SPAN)
    low, high = middle - half, middle + half
    kinds = network.link_kinds

    resistance = _minor_resistance(network)
    set_by_hand = np.isin(kinds, ("tcv", "pcv")) & (np.abs(flows) > 10 * _LEAST_SPAN)
    resistance[set_by_hand] = np.abs(drops[set_by_hand]) / flows[set_by_hand] ** 2
    resistance[(kinds == "pbv") & is_throttling(network, flows, drops)] = 0
    rise = resistance * (high * np.abs(high) - low * np.abs(low))

    pipes = np.isin(kinds, ("pipe", "check_valve"))
    rise[pipes] += _friction(network, pipes, high[pipes]) - _friction(network, pipes, low[pipes])
    slopes = rise / (2 * half)
    for link in np.flatnonzero(kinds == "gpv").tolist():
        slopes[link] = _piecewise(network.curves[link], abs(middle[link]))[1]
    for link in np.flatnonzero((kinds == "pump") & (flows > 0)).tolist():
        at = max(middle[link], flows[link] / 2)
        slopes[link] = _pump_slope(network.curves.get(link), flows[link], -drops[link], at)
    return slopes


def is_throttling(network: Network, flows: Floats, drops: Floats) -> NDArray[np.bool_]:
    """Which links lose more head than their fittings explain: for a valve, that it is active."""
    return np.abs(drops) > 1.01 * _minor_resistance(network) * flows**2 + _THROTTLING


def _minor_resistance(network: Network) -> Floats:
    areas = np.pi / 4 * network.diameters**2
    return np.divide(
        network.minor_losses, 2 * _GRAVITY * areas**2, out=np.zeros(len(areas)), where=areas > 0
    )


def _friction(network: Network, pipes: NDArray[np.bool_], flows: Floats) -> Floats:
    length, bore = network.lengths[pipes], network.diameters[pipes]
    roughness, size = network.roughness[pipes], np.abs(flows)
    if network.headloss == "H-W":
        return hazen_williams(network, pipes) * flows * size ** (FLOW_POWER - 1)
    if network.headloss == "C-M":
        return 10.237 * roughness**2 * length / bore**5.333 * flows * size
    area = np.pi / 4 * bore**2
    reynolds = np.maximum(size * bore / (area * network.viscosity), 1e-9)
    swamee_jain = np.log10(roughness / (3.7 * bore) + 5.74 / np.maximum(reynolds, 4000) ** 0.9)
    blend = np.clip(reynolds / 2000 - 1, 0, 1)
    blend = blend**2 * (3 - 2 * blend)
    factor = (1 - blend) * 64 / reynolds + blend * 0.25 / swamee_jain**2
    return factor * length / (2 * _GRAVITY * bore * area**2) * flows * size


def _pump_slope(curve: Floats | None, flow: float, gain: float, at: float) -> float:
    if curve is None:  # constant power
        return abs(gain) * flow / at**2

    def excess(speed: float) -> float:
        return speed**2 * _pump_curve(curve, flow / speed)[0] - gain

    speed = brentq(excess, 0.05, 20) if excess(0.05) * excess(20) < 0 else 1.0
    return -speed * _pump_curve(curve, at / speed)[1]


def _pump_curve(curve: Floats, flow: float) -> tuple[float, float]:
    """Head and slope at full speed. EPANET fits a power law to one point, or three from zero."""
    if len(curve) == 1:
        curve = curve * np.array([[0, 4 / 3], [1, 1], [2, 0]])
    if len(curve) != 3 or curve[0, 0] != 0:
        return _piecewise(curve, flow)
    (_, shutoff), (q1, h1), (q2, h2) = curve
    exponent = np.log((shutoff - h2) / (shutoff - h1)) / np.log(q2 / q1)
    fall = (shutoff - h1) * (flow / q1) ** exponent
    return shutoff - fall, -exponent * fall / flow


def _piecewise(curve: Floats, flow: float) -> tuple[float, float]:
    if len(curve) == 1:
        curve = np.vstack([[0, 0], curve])
    segment = int(np.clip(np.searchsorted(curve[:, 0], flow), 1, len(curve) - 1))
    (q1, h1), (q2, h2) = curve[segment - 1 : segment + 1]
    slope = (h2 - h1) / (q2 - q1)
    return h1 + slope * (flow - q1), slope
