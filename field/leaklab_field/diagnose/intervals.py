"""Intervals for a fault's position and size, from the profile of the cost."""

from dataclasses import replace

import numpy as np

from leaklab.arrays import Floats
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION
from leaklab_field.diagnose.fitting import Fit, Fitter, Linearised
from leaklab_field.diagnose.nuisance import CENTRE, EXTENT, NARROWING, STRENGTH, reach_length

_DEVIATIONS = 1.96  # for 95 %
_GRID_ERROR = 0.15  # reaches; the grid shares a fault between two points
_SIZE_ERROR = 0.01  # of a strength, which the grid blurs likewise
_MOST_PROBES = 7


def fault_intervals(
    fitter: Fitter, fit: Fit, index: int, weights: Floats
) -> tuple[tuple[float, float], tuple[float, float]]:
    """For the near end in m, and for CdA in m² or a reach's wave speed in m/s."""
    guess, model = fit.guesses[index], fitter.model
    first = len(fit.corrections) + sum(len(other.values) for other in fit.guesses[:index])
    deviations = Linearised(fit, weights, holding=False).deviations()
    widths = _DEVIATIONS * deviations[first:][: len(guess.values)]
    room = _profile(fitter, fit, index, CENTRE, widths[CENTRE], weights)
    widths[STRENGTH] = np.hypot(widths[STRENGTH], _SIZE_ERROR * guess.values[STRENGTH])
    strengths = (guess.values[STRENGTH] + np.array([-1, 1]) * widths[STRENGTH]).clip(
        *(limit[STRENGTH] for limit in guess.limits(model))
    )
    sizes = strengths[::-1] ** -0.5 if guess.kind == BLOCKAGE else strengths
    if guess.kind == DETERIORATION:
        shorter, longer = _profile(fitter, fit, index, EXTENT, widths[EXTENT], weights)
        room = np.hypot(room, [longer / 2, shorter / 2])
        speed = fitter.calibrator.wave_speeds(fit.corrections)[guess.pipe]
        lengths = guess.values[EXTENT] + np.array([-shorter, longer])
        ends = [
            guess._replace(values=(0, strength, length, *guess.values[NARROWING:]))
            for strength, length in zip(strengths[::-1], lengths, strict=True)
        ]
        sizes = np.array([speed / (1 + end.delay / end.values[EXTENT]) for end in ends])
    room = np.hypot(room, _GRID_ERROR * reach_length(model, guess.pipe))
    near, far = (guess.start + room * [-1, 1]).clip(0, model.network.lengths[guess.pipe]).tolist()
    return (near, far), (float(sizes[0]), float(sizes[1]))


def _profile(
    fitter: Fitter, fit: Fit, index: int, which: int, width: float, weights: Floats
) -> Floats:
    """How far one value may fall and rise before the cost, with all else refitted, is too high."""
    guess, slopes = fit.guesses[index], list(fit.guess_slopes)
    slopes[index] = np.delete(slopes[index], which, axis=0)
    column = sum(len(other.values) for other in fit.guesses[:index]) + which
    pinned = replace(fit, guess_slopes=tuple(slopes), room=np.delete(fit.room, column, axis=1))
    others = Linearised(pinned, weights, holding=False)
    least, reach = others.least_cost(fit), reach_length(fitter.model, guess.pipe)
    room = np.zeros(2)
    for side, sign in enumerate((-1, 1)):
        most = fit.room[side, column]
        inside, score, distance = 0.0, 0.0, float(np.clip(width, reach / 10, 10 * reach))
        for _ in range(_MOST_PROBES if most else 0):
            distance, guesses = min(distance, most), list(fit.guesses)
            guesses[index] = guess.moved(
                fitter.model, sign * distance * np.eye(len(guess.values))[which]
            )
            rise = others.least_cost(fitter.at(fit, fit.corrections, guesses)) - least
            reached = np.sqrt(max(rise, 0.0))
            if reached >= _DEVIATIONS:
                inside += (distance - inside) * (_DEVIATIONS - score) / (reached - score)
                break
            inside, score = distance, reached
            if distance == most:
                break
            distance *= np.clip(1.1 * _DEVIATIONS / max(reached, 1e-9), 1.3, 2.5)
        else:
            inside = most
        room[side] = inside
    return room
