"""Profile-likelihood intervals at 95 % for a fault's position and length.

The interval of its strength comes from the linearised posterior. The grid's error is added to both.
"""

from dataclasses import replace

import numpy as np

from leaklab.arrays import Floats
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION
from leaklab_field.diagnose.faults import CENTRE, EXTENT, NARROWING, STRENGTH, reach_length
from leaklab_field.diagnose.fitting import Fitter, Linearised, TraceFit

_Z_95 = 1.96  # standard deviations: at an interval's end, the cost has risen by its square
_GRID_ERROR = 0.15  # grid reaches; the grid shares a fault between two points
_SIZE_ERROR = 0.01  # of a strength, which the grid blurs likewise
_MOST_PROBES = 7  # runs on each side of a value
_FIRST_PROBE = 10  # the first probe's distance is within this factor of a grid reach, either way
_OVERSHOOT = 1.1  # a probe aims this far beyond the predicted end, in order to bracket it
_GROWTH = (1.3, 2.5)  # the least and the most factor from one probe's distance to the next


def fault_intervals(
    fitter: Fitter, fit: TraceFit, index: int, weights: Floats
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The intervals of the near end in m, and of CdA in m² or a reach's wave speed in m/s."""
    fault, model = fit.faults[index], fitter.model
    first = len(fit.corrections) + sum(len(other.values) for other in fit.faults[:index])
    posterior_sds = Linearised(fit, weights, hold_at_bounds=False).posterior_sds()
    widths = _Z_95 * posterior_sds[first:][: len(fault.values)]
    margins = _profile(fitter, fit, index, CENTRE, widths[CENTRE], weights)
    widths[STRENGTH] = np.hypot(widths[STRENGTH], _SIZE_ERROR * fault.values[STRENGTH])
    strengths = (fault.values[STRENGTH] + np.array([-1, 1]) * widths[STRENGTH]).clip(
        *(limit[STRENGTH] for limit in fault.limits(model))
    )
    sizes = strengths[::-1] ** -0.5 if fault.kind == BLOCKAGE else strengths
    if fault.kind == DETERIORATION:
        shorter, longer = _profile(fitter, fit, index, EXTENT, widths[EXTENT], weights)
        margins = np.hypot(margins, [longer / 2, shorter / 2])
        speed = fitter.calibrator.wave_speeds(fit.corrections)[fault.pipe]
        lengths = fault.values[EXTENT] + np.array([-shorter, longer])
        ends = [
            fault._replace(values=(0, strength, length, *fault.values[NARROWING:]))
            for strength, length in zip(strengths[::-1], lengths, strict=True)
        ]
        sizes = np.array([speed / (1 + end.delay / end.values[EXTENT]) for end in ends])
    margins = np.hypot(margins, _GRID_ERROR * reach_length(model, fault.pipe))
    length = model.network.lengths[fault.pipe]
    near, far = (fault.start + margins * [-1, 1]).clip(0, length).tolist()
    return (near, far), (float(sizes[0]), float(sizes[1]))


def _profile(
    fitter: Fitter, fit: TraceFit, index: int, which: int, width: float, weights: Floats
) -> Floats:
    """How far one value may fall and rise before the cost, with all else refitted, is too high."""
    fault, jacobian = fit.faults[index], list(fit.fault_rows)
    jacobian[index] = np.delete(jacobian[index], which, axis=0)
    column = sum(len(other.values) for other in fit.faults[:index]) + which
    to_bounds = np.delete(fit.to_bounds, column, axis=1)
    pinned = replace(fit, fault_rows=tuple(jacobian), to_bounds=to_bounds)
    others = Linearised(pinned, weights, hold_at_bounds=False)
    least, reach = others.least_cost(fit), reach_length(fitter.model, fault.pipe)
    margins = np.zeros(2)
    for side, sign in enumerate((-1, 1)):
        most = fit.to_bounds[side, column]
        if not most:
            continue
        inside, z_inside = 0.0, 0.0
        distance = float(np.clip(width, reach / _FIRST_PROBE, _FIRST_PROBE * reach))
        for _ in range(_MOST_PROBES):
            distance, faults = min(distance, most), list(fit.faults)
            change = sign * distance * np.eye(len(fault.values))[which]
            faults[index] = fault.moved(fitter.model, change)
            rise = others.least_cost(fitter.at(fit, fit.corrections, faults)) - least
            z = np.sqrt(max(rise, 0.0))
            if z >= _Z_95:
                inside += (distance - inside) * (_Z_95 - z_inside) / (z - z_inside)
                break
            inside, z_inside = distance, z
            if distance == most:
                break
            distance *= np.clip(_OVERSHOOT * _Z_95 / max(z, 1e-9), *_GROWTH)
        else:
            inside = most
        margins[side] = inside
    return margins
