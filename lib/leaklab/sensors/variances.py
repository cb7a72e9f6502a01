"""One step of fitting the sizes of the sources of error to the readings."""

import numpy as np

from leaklab._arrays import Floats

_DAMPING = 0.3  # keeps a source that the readings hardly show near its present size


def rescaled(
    scales: Floats, seen: Floats, expected: Floats, prior_spread: float, most_step: float
) -> Floats:
    """MacKay's (1992) update of `scales`, each a source's variance over the assumed one.

    With residuals r, their precision P and a source's covariance C at its present scale, `seen` is
    r'PCPr and `expected` is the trace of PC. The log of each scale has a normal prior about 0 with
    `prior_spread`, and no scale changes by more than the factor `most_step`.
    """
    pull = 2 * np.log(scales) / prior_spread**2
    up = seen + np.maximum(-pull, 0) + _DAMPING
    down = expected + np.maximum(pull, 0) + _DAMPING
    return np.asarray(scales * np.clip(up / down, 1 / most_step, most_step))
