"""How far the signature of a change may be from the model's."""

from collections.abc import Sequence

import numpy as np

from leaklab._arrays import Floats
from leaklab.sensors.monitoring.causes import Causes
from leaklab.sensors.monitoring.noise import mean_effects
from leaklab.sensors.monitoring.twin import Day

_FRICTION_ERROR = 0.3  # of each pipe, after the calibration
_SIGNATURE_ERROR = 0.04  # of a leak's effect at each sensor
_ALONG_PIPE = 4  # the nearest pipes, whose spread stands for a leak's unknown place along its own


class Doubts:
    """For the state of the network on some days. Errors are (rows, columns), each column by a
    standard normal amount.
    """

    def __init__(self, causes: Causes, days: Sequence[Day]) -> None:
        self._causes, self._signatures = causes, mean_effects(days)
        self._typical = [day for day in days if day.typical][-1:]
        self._known: dict[tuple[int, bool], Floats] = {}

    def of(self, cause: int, *, misplaced: bool) -> Floats:
        """The model's errors, and with `misplaced` those of a wrong pipe too."""
        if (cause, misplaced) not in self._known:
            columns = np.hstack(self._errors(cause, misplaced))
            scales = np.linalg.norm(columns, axis=1, keepdims=True) + 1e-15  # the units differ
            powers, ways = np.linalg.eigh((columns / scales) @ (columns / scales).T)
            kept = powers > 1e-6
            self._known[cause, misplaced] = scales * ways[:, kept] * np.sqrt(powers[kept])
        return self._known[cause, misplaced]

    def _errors(self, cause: int, misplaced: bool) -> list[Floats]:
        causes = self._causes
        own, kind = self._signatures[:, cause, None], causes.kinds[cause]
        errors = [_SIGNATURE_ERROR * (4 if kind == "friction" else 1) * own * causes.inexact_rows]
        if kind == "leak":
            junction = causes.junction_of(cause)
            errors += [_FRICTION_ERROR * day.signature_errors(junction) for day in self._typical]
            near = causes.neighbours(cause)[: None if misplaced else _ALONG_PIPE]
            spread = (self._signatures[:, near] - own) / np.sqrt(len(near))
            errors.append(spread * (0.7 if misplaced else 0.3))
        return errors
