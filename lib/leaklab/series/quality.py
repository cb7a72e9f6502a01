"""Which readings a column of quality flags marks as bad."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from leaklab.series import vocabulary as v
from leaklab.series.columns import Column, Mask
from leaklab.series.numbers import is_gap

_OPC_GOOD = range(192, 220)
_LINKED = frozenset(("connected", "connection", "comm", "comms", "signal", "available"))
_YES, _NO = {"true", "yes", "y"}, {"false", "no", "n"}


def is_quality(column: Column) -> bool:
    if v.mentions(column.heading, v.QUALITY | v.STATUS):
        return True
    flags = [cell for cell in column.texts[:20] if not is_gap(cell)]
    is_remark = v.mentions(column.heading, v.REMARK)
    return (
        bool(flags) and not is_remark and all(v.says(f, v.GOOD | v.BAD, v.NEGATION) for f in flags)
    )


def bad_rows(column: Column, missing: Collection[str], notes: list[str]) -> Mask:
    """Words speak for themselves, as do OPC's codes. Of other codes, the commonest is good."""
    counts = dict(zip(column.texts, np.bincount(column.codes), strict=True))
    flags = [flag for flag in counts if not is_gap(flag)]
    codes = [f for f in flags if f.lstrip("-").isdecimal() or f.casefold() in _YES | _NO]
    bad = {flag for flag in flags if flag in missing or _says_bad(flag)}
    advice = ""
    if any(map(_is_opc_good, codes)):
        bad |= {code for code in codes if not _is_opc_good(code)}
    elif not bad.intersection(codes) and len(codes) > 1 and _holds_flags(column):
        good = "100" if "100" in codes else max(codes, key=counts.__getitem__)
        bad |= set(codes) - {good}
        advice = f" {good!r} is taken as good; if it is not, name the bad ones with --missing."
    rows = column.where(bad.__contains__)
    if rows.any():
        marks = ", ".join(map(repr, sorted(bad)[:5]))
        notes.append(f"{column.place}: {rows.sum()} marked {marks} count as gaps.{advice}")
    unknown = [f for f in flags if f not in bad and not (v.mentions(f, v.GOOD) or _is_opc_good(f))]
    if unknown and not advice:
        marks = ", ".join(map(repr, unknown[:5]))
        notes.append(
            f"{column.place}: readings marked {marks} are kept. Name a bad mark with --missing."
        )
    return rows


def _holds_flags(column: Column) -> bool:
    """A pump's or a valve's status says nothing of the readings."""
    return v.mentions(column.heading, v.QUALITY) or v.says(column.heading, v.STATUS, v.SENSOR)


def _is_opc_good(flag: str) -> bool:
    return flag.isdecimal() and len(flag) == 3 and int(flag) in _OPC_GOOD


def _says_bad(flag: str) -> bool:
    """As "Bad_NotConnected" and "No data" do, and "No error" does not."""
    return any(
        word in (v.GOOD | v.VALUE | _LINKED if before in v.NEGATION else v.BAD)
        for before, word in pairwise(("", *v.words(flag)))
    )
