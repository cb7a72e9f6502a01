"""How every study turns a test into a verdict, and the confidence intervals that the tests use.

A claim is *reproduced* if it passes a test that a control fails. It *differs* only if it fails on
the paper's own network and settings, and by more than chance. Anything less is *inconclusive*.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from leaklab.report.claims import Claim, compare_statement, not_comparable, within

_TAIL = 0.025  # the probability beyond each end of a 95 % interval


class Control(NamedTuple):
    """Something that should fail the claim's test, such as "random search", and its outcome."""

    name: str
    passes: bool


class ClaimTest(NamedTuple):
    """The outcome of a test, whose `rule` was fixed before the run."""

    holds: bool
    rule: str
    decisive: bool = True  # False where a failure may be chance


class Interval(NamedTuple):
    """An estimate, and the ends of its 95 % confidence interval."""

    value: float
    low: float
    high: float

    def show(self, style: str = ".3g") -> str:
        return f"{self.value:{style}} ({self.low:{style}} to {self.high:{style}})"


def judge(
    claim: str,
    source: str,
    published: object,
    ours: object,
    evidence: ClaimTest,
    *,
    control: Control | None,
    kind: str = "detail",
    note: str = "",
    cause: str = "",
    shortfall: str = "",
    incomparable: str = "",
) -> Claim:
    """Give a claim its verdict.

    `control` is None only for arithmetic, where any slip gives another number. `shortfall` is a
    sentence on how our run falls short of the paper's, such as a cap or a setting of our own; it
    makes a failure inconclusive. `incomparable` says why the numbers cannot be compared at all,
    such as another network. `cause` joins the note if the test fails.

    >>> close = close_to(5, 5, 0)
    >>> judge("Overlaps", "Table 1", 5, 5, close, control=Control("random sensors", False)).verdict
    'reproduced'
    >>> judge("Overlaps", "Table 1", 5, 5, close, control=Control("random sensors", True)).verdict
    'inconclusive'
    """
    if incomparable:
        return not_comparable(claim, source, published, ours, incomparable, kind=kind)
    rule = evidence.rule if control is None else f"{evidence.rule}; control: {control.name}"
    row = compare_statement(
        claim, source, published, ours, evidence.holds, rule, note=note, cause=cause, kind=kind
    )
    if evidence.holds and control is not None and control.passes:
        doubt = "The control passes this test too, so it shows nothing."
    elif not evidence.holds and (shortfall or not evidence.decisive):
        doubt = shortfall or "The runs cannot tell this from chance."
    else:
        return row
    return replace(row, verdict="inconclusive", note=f"{note} {doubt}".strip())


def misprint(claim: str, source: str, printed: object, right: object, why: str) -> Claim:
    """A printed value that the paper's own figures or equations contradict; `why` shows how.

    Pass the two values as they should be shown: the verdict is whether they are equal.
    """
    return compare_statement(
        claim, source, printed, right, printed == right, "exact", cause=why, kind="misprint"
    )


def close_to(published: float, ours: float, tolerance: float) -> ClaimTest:
    """Test a number that chance does not move, within an absolute `tolerance`."""
    return ClaimTest(*within(published, ours, tolerance))


def under_any_interpretation(interpretations: Iterable[ClaimTest]) -> ClaimTest:
    """Where a paper leaves a choice open, a claim fails only if every interpretation fails."""
    tests = list(interpretations)
    return ClaimTest(
        any(test.holds for test in tests),
        f"{tests[0].rule}, under any of {len(tests)} readings",
        all(test.decisive for test in tests),
    )


def shows_gain(gain: Interval, claimed: float, what: str) -> ClaimTest:
    """Test that `what`, such as "meters saved", is above zero, where the paper has `claimed`.

    A failure is decisive only if the interval leaves out a gain of the paper's size. Where the
    paper gives no size, pass 0: it then has to be a loss.
    """
    return ClaimTest(gain.low > 0, f"the 95 % interval of {what} is above 0", gain.high < claimed)


def succeeds_as_often(ours: tuple[int, int], published: tuple[int, int]) -> ClaimTest:
    """Test a random search by its (successes, runs), against the paper's own count.

    It holds if most runs succeed, or as large a share as the paper's, and chance explains any
    lower rate. It fails decisively if Fisher's test puts our rate below the paper's.
    """
    table = [[successes, runs - successes] for successes, runs in (ours, published)]
    lower = stats.fisher_exact(table, alternative="less").pvalue < _TAIL
    share, theirs = ours[0] / ours[1], published[0] / published[1]
    return ClaimTest(
        bool((share > 0.5 or share >= theirs > 0) and not lower),
        "most runs succeed, and no fewer than the paper's by Fisher's test",
        bool(lower),
    )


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
    margin = float(
        stats.t.ppf(1 - _TAIL, sample.size - 1) * sample.std(ddof=1) / np.sqrt(sample.size)
    )
    return Interval(centre, centre - margin, centre + margin)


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
    degrees_of_freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    margin = float(stats.t.ppf(1 - _TAIL, degrees_of_freedom) * np.sqrt(variances.sum()))
    return Interval(gap, gap - margin, gap + margin)
