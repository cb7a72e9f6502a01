"""A rule to stop by, for searches whose best value moves only now and then."""

from leaklab.errors import require_count, require_positive
from leaklab.search.result import StopRule


def settled(tolerance: float, improvements: int, patience: int) -> StopRule:
    """A rule that stops a search once its gains are small, or have ceased.

    Parameters
    ----------
    tolerance : float
        A gain below this, in the objective's unit, is small.
    improvements : int
        Stop after so many small gains in a row. Iterations that gain nothing do not count, or the
        rule would fire almost at once.
    patience : int
        Stop after so many iterations in a row that gain nothing.

    Returns
    -------
    callable
        The `stop` of a search.

    Examples
    --------
    >>> stop = settled(0.1, improvements=2, patience=3)
    >>> stop([5, 5, 4.99]), stop([5, 5, 4.99, 4.98]), stop([5, 4, 4, 4, 4])
    (False, True, True)
    """
    require_positive("tolerance", tolerance, or_zero=True)
    require_count("improvements", improvements)
    require_count("patience", patience)

    def stop(history: list[float]) -> bool:
        if len(history) > patience and history[-1 - patience] == history[-1]:
            return True
        small = 0
        for later in range(len(history) - 1, 0, -1):
            if history[later] < history[later - 1]:
                if history[later - 1] - history[later] >= tolerance:
                    return False
                small += 1
                if small == improvements:
                    return True
        return False

    return stop
