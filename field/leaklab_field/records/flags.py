"""Recognise a column of quality flags, and find the rows that it marks as bad.

A flag is a word, a code, or true or false under a heading such as "Good" or "Questionable".
"""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

import numpy as np

from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Mask
from leaklab_field.records.numbers import is_gap
from leaklab_field.records.options import Options

_OPC_GOOD = range(192, 220)  # the codes of good quality in OPC, the protocol of control systems
_CONNECTED = frozenset(("connected", "connection", "comm", "comms", "signal", "available"))
_SAMPLE = 20  # distinct texts by which a column is judged
_SHOWN = 5  # flags in a note
_OF_FLAGS = v.QUALITY | v.STATUS | v.GOOD | v.BAD | v.NEGATION | v.FILLER | {"is"}


def subject_words(heading: str) -> set[str]:
    """The words by which a heading such as "J1 quality" says what its flags speak of."""
    return set(v.words(_spaced(heading))) - _OF_FLAGS


def holds_flags(
    column: Column, beside: Sequence[Column], holds_fractions: Callable[[Column], bool]
) -> bool:
    """Whether a column holds flags, by its heading or its cells."""
    heading = column.heading
    flags = [cell for cell in column.texts[:_SAMPLE] if not is_gap(cell)]
    if flags and _answers_heading(column) and _has_subject(column, beside):
        return True
    if v.mentions(heading, v.QUALITY | v.STATUS):
        # A spreadsheet may write the code 192 as 192.0.
        are_codes = v.says(heading, v.QUALITY | v.STATUS) and all(map(_is_code, column.texts))
        return are_codes or not holds_fractions(column)
    are_flags = all(v.says(flag, v.GOOD | v.BAD, v.NEGATION) for flag in flags)
    return bool(flags) and are_flags and not v.mentions(heading, v.REMARK)


def bad_rows(column: Column, beside: Sequence[Column], options: Options, notes: list[str]) -> Mask:
    """The rows flagged as bad. Of codes that have no known meaning, the commonest is good."""
    counts = dict(zip(column.texts, np.bincount(column.codes), strict=True))
    flags = [flag for flag in counts if not is_gap(flag)]
    codes = [flag for flag in flags if _is_code(flag)]
    bad = {flag for flag in flags if flag in options.missing or _says_bad(flag)}
    known = {flag for flag in flags if v.mentions(flag, v.GOOD) or _is_opc_good(flag)}
    advice = ""
    is_named = column.heading in options.flag_column
    if not bad and _answers_heading(column) and (is_named or _has_subject(column, beside)):
        false = {code for code in codes if _plain(code) in v.FALSE}
        bad = set(codes) - false if _says_bad(_spaced(column.heading)) else false
        known = set(codes)
    elif any(map(_is_opc_good, codes)):
        bad |= set(codes) - known
    elif not bad.intersection(codes) and len(codes) > 1 and (is_named or _is_of_readings(column)):
        good = max(codes, key=lambda code: (_plain(code) == "100", counts[code]))
        bad |= {code for code in codes if _plain(code) != _plain(good)}
        advice = f" {good!r} is taken as good; if it is not, name the bad ones with --missing."
    rows = column.where(bad.__contains__)
    if rows.any():
        notes.append(
            f"{column.place}: {rows.sum()} marked {_listed(sorted(bad))} count as gaps.{advice}"
        )
    unknown = [flag for flag in flags if flag not in bad and flag not in known]
    if unknown and not advice:
        notes.append(
            f"{column.place}: readings marked {_listed(unknown)} are kept. Name a bad mark with "
            "--missing."
        )
    return rows


def is_true_or_false(column: Column) -> bool:
    return all(is_gap(cell) or _plain(cell) in v.TRUE | v.FALSE for cell in column.texts)


def _answers_heading(column: Column) -> bool:
    """Whether the cells say yes or no to a heading such as "Good", or are codes of an "Error"."""
    heading = _spaced(column.heading)
    if not v.mentions(heading, v.GOOD | v.BAD):
        return False
    return is_true_or_false(column) or (
        _says_bad(heading) and "0" in column.texts and all(map(_is_code, column.texts))
    )


def _has_subject(column: Column, beside: Sequence[Column]) -> bool:
    """Whether a heading speaks of the readings or of another column, as "Pump fault" does not."""
    subject = subject_words(column.heading) - v.SENSOR - v.VALUE
    return any(subject <= set(v.words(other.heading)) for other in beside if other is not column)


def _is_of_readings(column: Column) -> bool:
    """Whether a status is that of the readings, and not of a pump or a valve."""
    return v.mentions(column.heading, v.QUALITY) or v.says(column.heading, v.STATUS, v.SENSOR)


def _is_code(cell: str) -> bool:
    code = _plain(cell)
    return code.lstrip("-").isdecimal() or code in v.TRUE | v.FALSE or is_gap(cell)


def _is_opc_good(flag: str) -> bool:
    code = _plain(flag)
    return code.isdecimal() and len(code) == 3 and int(code) in _OPC_GOOD


def _says_bad(flag: str) -> bool:
    """Whether a flag means bad, as "Bad_NotConnected" and "No data" do, but not "No error"."""
    return any(
        word in (v.GOOD | v.VALUE | _CONNECTED if before in v.NEGATION else v.BAD)
        for before, word in pairwise(("", *v.words(flag)))
    )


def _plain(flag: str) -> str:
    return v.fold(flag).removesuffix(".0")


def _spaced(heading: str) -> str:
    return re.sub(r"^([Ii]s|No)(?=[A-Z])", r"\1 ", heading)  # IsGood, NoError


def _listed(flags: Collection[str]) -> str:
    return ", ".join(map(repr, [*flags][:_SHOWN]))
