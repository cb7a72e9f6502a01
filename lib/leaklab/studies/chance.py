"""Tell an effect from chance, with intervals of 95 %."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from leaklab.studies.verdicts import Evidence


class Interval(NamedTuple):
    """An estimate, and the ends of its interval."""

    value: float
    low: float
    high: float

    def show(self, style: str = ".3g") -> str:
        return f"{self.value:{style}} ({self.low:{style}} to {self.high:{style}})"


def rate(successes: int, runs: int) -> Interval:
    """The share of runs that succeed, with Wilson's interval."""
    low, high = stats.binomtest(int(successes), int(runs)).proportion_ci(method="wilson")
    return Interval(successes / runs, float(low), float(high))


def rate_gap(first: Interval, second: Interval) -> Interval:
    """The first `rate` less the second, with Newcombe's interval."""
    gap = first.value - second.value
    below = float(np.hypot(first.value - first.low, second.high - second.value))
    above = float(np.hypot(first.high - first.value, second.value - second.low))
    return Interval(gap, gap - below, gap + above)


def mean(values: ArrayLike) -> Interval:
    """The mean of independent runs, with Student's interval. For pairs, pass the differences."""
    sample = np.asarray(values, dtype=float)
    centre = float(sample.mean())
    if sample.size < 2:
        return Interval(centre, -np.inf, np.inf)
    half = float(stats.t.ppf(0.975, sample.size - 1) * sample.std(ddof=1) / np.sqrt(sample.size))
    return Interval(centre, centre - half, centre + half)


def mean_gap(first: ArrayLike, second: ArrayLike) -> Interval:
    """The mean of `first` less that of `second`, with Welch's interval."""
    samples = [np.asarray(values, dtype=float) for values in (first, second)]
    gap = float(samples[0].mean() - samples[1].mean())
    sizes = np.array([sample.size for sample in samples])
    if sizes.min() < 2:
        return Interval(gap, -np.inf, np.inf)
    variances = np.array([sample.var(ddof=1) for sample in samples]) / sizes
    if not variances.any():
        return Interval(gap, gap, gap)
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    half = float(stats.t.ppf(0.975, freedom) * np.sqrt(variances.sum()))
    return Interval(gap, gap - half, gap + half)


def shows_gain(gain: Interval, claimed: float, what: str) -> Evidence:
    """Test that `what`, such as "meters saved", is above zero, where the paper has `claimed`.

    A failure is decisive only if the interval leaves out a gain of the paper's size. Where the
    paper gives no size, pass 0: it then has to be a loss.
    """
    return Evidence(gain.low > 0, f"the 95 % interval of {what} is above 0", gain.high < claimed)


def succeeds_as_often(ours: tuple[int, int], published: tuple[int, int]) -> Evidence:
    """Test a random search by its (successes, runs), against the paper's own count.

    It holds if most runs succeed, or as large a share as the paper's, and chance explains any
    lower rate. It fails decisively if Fisher's test puts our rate below the paper's.
    """
    table = [[successes, runs - successes] for successes, runs in (ours, published)]
    lower = stats.fisher_exact(table, alternative="less").pvalue < 0.025
    share, theirs = ours[0] / ours[1], published[0] / published[1]
    return Evidence(
        bool((share > 0.5 or share >= theirs > 0) and not lower),
        "most runs succeed, and no fewer than the paper's by Fisher's test",
        bool(lower),
    )
