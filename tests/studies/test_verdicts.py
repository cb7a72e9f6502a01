import pytest

from leaklab.errors import InputError
from leaklab.report import compare_number
from leaklab_studies.verdicts import (
    ClaimTest,
    Control,
    close_to,
    judge,
    misprint,
    under_any_interpretation,
)

PASS, FAIL = ClaimTest(True, "rule"), ClaimTest(False, "rule")
CHANCE = ClaimTest(False, "rule", decisive=False)
BLIND, LUCKY = Control("random search", passes=False), Control("random search", passes=True)


@pytest.mark.parametrize(
    ("evidence", "options", "verdict", "note"),
    [
        (PASS, {}, "reproduced", ""),
        (PASS, {"shortfall": "Capped."}, "reproduced", ""),
        (PASS, {"control": LUCKY}, "inconclusive", "The control passes"),
        (FAIL, {}, "differs", "The cause."),
        (FAIL, {"control": LUCKY}, "differs", "The cause."),
        (FAIL, {"shortfall": "Capped."}, "inconclusive", "Capped."),
        (CHANCE, {}, "inconclusive", "The runs cannot tell"),
        (PASS, {"incomparable": "A stand-in."}, "not comparable", "A stand-in."),
        (FAIL, {"incomparable": "A stand-in."}, "not comparable", "A stand-in."),
    ],
)
def test_the_table_of_verdicts(evidence, options, verdict, note):
    options = {"control": BLIND, "cause": "The cause.", "kind": "main"} | options
    row = judge("Claim", "Table 1", 1, 2, evidence, **options)
    assert (row.verdict, row.kind) == (verdict, "main")
    assert row.note.startswith(note) and bool(row.note) == bool(note)


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [([FAIL, PASS], "reproduced"), ([FAIL, CHANCE], "inconclusive"), ([FAIL, FAIL], "differs")],
)
def test_a_claim_differs_only_under_every_reading(readings, verdict):
    assert judge("", "", 1, 2, under_any_interpretation(readings), control=BLIND).verdict == verdict


def test_a_tolerance_includes_its_ends():
    assert close_to(0.3, 0.1 + 0.2 + 0.1, 0.1).holds
    assert not close_to(0.3, 0.41, 0.1).holds


def test_a_misprint_is_one_only_if_the_values_differ():
    assert misprint("Pipes", "Text", 36, 34, "Counted.").verdict == "differs"
    assert misprint("Pipes", "Text", 34, 34, "Counted.").verdict == "reproduced"


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="main, detail, misprint"):
        compare_number("Claim", "Table 1", 1, 1, 0, kind="major")
