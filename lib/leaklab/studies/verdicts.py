"""The one standard by which every study turns a test into a verdict.

A claim is *reproduced* if it passes a test that a control fails. It *differs* only if it fails on
the paper's own terms, and by more than chance. Anything less is *inconclusive*.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from leaklab.report.claims import Claim, compare_statement, not_comparable, within


class Control(NamedTuple):
    """Something that should fail the claim's test, such as "random search", and its outcome."""

    name: str
    passes: bool


class Evidence(NamedTuple):
    """The outcome of a test, whose `rule` was fixed before the run."""

    holds: bool
    rule: str
    decisive: bool = True  # False where a failure may be chance


def close_to(published: float, ours: float, tolerance: float) -> Evidence:
    """For a number that chance does not move. The tolerance is absolute."""
    return Evidence(*within(published, ours, tolerance))


def under_any_reading(readings: Iterable[Evidence]) -> Evidence:
    """Where the paper leaves a choice open, a claim fails only if it fails under every reading."""
    tests = list(readings)
    return Evidence(
        any(test.holds for test in tests),
        f"{tests[0].rule}, under any of {len(tests)} readings",
        all(test.decisive for test in tests),
    )


def judge(
    claim: str,
    source: str,
    published: object,
    ours: object,
    evidence: Evidence,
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
    if evidence.holds:
        passed_too = control is not None and control.passes
        doubt = "The control passes this test too, so it shows nothing." if passed_too else ""
    else:
        doubt = shortfall or ("" if evidence.decisive else "The runs cannot tell this from chance.")
    row = compare_statement(
        claim, source, published, ours, evidence.holds, rule, note=note, cause=cause, kind=kind
    )
    if not doubt:
        return row
    return replace(row, verdict="inconclusive", note=f"{note} {doubt}".strip())


def misprint(claim: str, source: str, printed: object, right: object, why: str) -> Claim:
    """A printed value that the paper's own figures or equations contradict; `why` shows how.

    Pass the two values as they should be shown: the verdict is whether they are equal.
    """
    return compare_statement(
        claim, source, printed, right, printed == right, "exact", cause=why, kind="misprint"
    )
