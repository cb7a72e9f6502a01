"""A row of `comparison.csv`, and the plainest ways to make one."""

from dataclasses import dataclass

from leaklab.errors import InputError

VERDICTS = ("reproduced", "differs", "inconclusive", "not comparable")
KINDS = ("main", "detail", "misprint")


@dataclass(frozen=True)
class Claim:
    """One finding about a paper, as a row of `comparison.csv`.

    Attributes
    ----------
    claim : str
        What the paper says, in plain words.
    source : str
        Where it says so, such as "Table 1".
    published, ours : str
        Its value and ours.
    tolerance : str
        The rule of the test, fixed before the run.
    verdict : str
        "reproduced", "differs", "inconclusive" or "not comparable".
    note : str
        The cause of a difference, or what else a reader needs.
    kind : str
        "main" for a claim of the abstract or the conclusions, "detail" or "misprint".
    """

    claim: str
    source: str
    published: str
    ours: str
    tolerance: str
    verdict: str
    note: str
    kind: str = "detail"

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"A claim's kind is one of {', '.join(KINDS)}, not {self.kind!r}.")


def compare_number(
    claim: str,
    source: str,
    published: float,
    ours: float,
    tolerance: float,
    *,
    note: str = "",
    cause: str = "",
    kind: str = "detail",
) -> Claim:
    """Reproduced if `ours` lies within `tolerance` of `published`, and else differs.

    Parameters
    ----------
    claim, source, note, kind : str
        As in `Claim`.
    published, ours, tolerance : float
        In one unit. The tolerance is absolute.
    cause : str
        Joins the note only if the values differ.

    Examples
    --------
    >>> compare_number("Efficiency (%)", "Table 1", 93.1, 92.6, tolerance=1).verdict
    'reproduced'
    """
    holds, rule = within(published, ours, tolerance)
    return compare_statement(
        claim, source, published, ours, holds, rule, note=note, cause=cause, kind=kind
    )


def compare_statement(
    claim: str,
    source: str,
    published: object,
    ours: object,
    holds: bool,
    rule: str,
    *,
    note: str = "",
    cause: str = "",
    kind: str = "detail",
) -> Claim:
    """Reproduced if `holds`, and else differs.

    Parameters
    ----------
    claim, source, published, ours, note, kind
        As in `Claim`.
    holds : bool
        The outcome of the test.
    rule : str
        That test, in words.
    cause : str
        Joins the note only if the test fails.

    Examples
    --------
    >>> compare_statement("It is faster", "Abstract", "yes", "no", False, "fewer solves").note
    'The cause is unknown.'
    """
    if not holds:
        note = f"{note} {cause or 'The cause is unknown.'}".strip()
    verdict = "reproduced" if holds else "differs"
    return Claim(claim, source, _show(published), _show(ours), rule, verdict, note, kind)


def not_comparable(
    claim: str, source: str, published: object, ours: object, why: str, *, kind: str = "detail"
) -> Claim:
    """A claim that rests on a network, data or hardware that we do not have.

    Parameters
    ----------
    claim, source, published, ours, kind
        As in `Claim`.
    why : str
        What is missing.

    Examples
    --------
    >>> not_comparable("Run time (s)", "Table 2", 60, 1.5, "Other hardware.").verdict
    'not comparable'
    """
    return Claim(claim, source, _show(published), _show(ours), "", "not comparable", why, kind)


def within(published: float, ours: float, tolerance: float) -> tuple[bool, str]:
    """Whether two numbers agree within an absolute tolerance, and that rule in words."""
    holds = abs(ours - published) <= tolerance * (1 + 1e-9)  # 0.1 + 0.2 is within 0.3
    return holds, f"±{_show(tolerance)}" if tolerance else "exact"


def _show(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
