"""Small tables without a time: prices by diameter, flows by node, and the ids of tags."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.files import PathLike, check_spelling
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Ids
from leaklab_field.records.files import Sheet, open_sources
from leaklab_field.records.headers import plain_text
from leaklab_field.records.numbers import (
    find_decimal_mark,
    is_gap,
    is_hydraulic,
    looks_numeric,
    parse_numbers,
    split_unit,
    unit_key,
)


class LookupColumn(NamedTuple):
    """A column that a table may have."""

    name: str
    heading: str  # a pattern for the words that name it
    units: Mapping[str, float] | None = None  # factors, with "" for no unit; None to ignore units


class Lookup(NamedTuple):
    places: list[str]  # of each row, for messages
    keys: list[str]  # the first field, as text
    numbers: dict[str, Floats]  # by field; NaN for a gap


def read_lookup(
    path: Path, fields: Sequence[LookupColumn], encoding: str | None, *, numeric_keys: bool = False
) -> Lookup:
    """The fields of a text file or workbook: by its headings, or without any in their order."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a file.")

    def is_row(cells: list[str]) -> bool:
        numeric = any(looks_numeric(_number(cell)[0]) for cell in cells[1:])
        return numeric or len(_named(cells, fields)) > 1

    sheets = list(next(open_sources(path, [])).sheets(is_row, None, encoding).values())
    sheet = max(sheets, key=lambda sheet: len(_header(sheet, fields)[1]), default=None)
    columns = _columns(sheet, fields) if sheet and sheet.top else {}
    keys = columns.get(fields[0].name)
    if sheet is None or keys is None or not len(keys.lines):
        raise InputError(f"{path}: no rows. It needs the columns {_listed(fields)}.")
    if "" in keys.texts:
        raise keys.error("", f"is no {fields[0].name}. A unit belongs in the heading.")
    numeric = [field for field in fields[0 if numeric_keys else 1 :] if field.name in columns]
    bare = {
        field.name: columns[field.name].rewritten(_number(t)[0] for t in columns[field.name].texts)
        for field in numeric
    }
    try:
        decimal = find_decimal_mark([(column, np.inf) for column in bare.values()], sheet.delimiter)
        numbers = {name: parse_numbers(column, decimal) for name, column in bare.items()}
    except InputError as error:  # its advice is for the options of readings
        advice = r" (Give --decimal|If it marks a gap).*"
        raise InputError(
            re.sub(advice, " Write plain numbers, such as 12500 or 12.5.", str(error))
        ) from None
    return Lookup(
        [f"{sheet.origin}, line {line}" for line in keys.lines],
        [plain_text(text) for text in keys.texts[keys.codes]],
        {f.name: numbers[f.name] * _factors(columns[f.name], f) for f in numeric},
    )


def _named(cells: list[str], fields: Sequence[LookupColumn]) -> dict[str, int]:
    """The position of each field among these headings; empty if the first field is missing."""
    found: dict[str, int] = {}
    for field in fields:
        for position, cell in enumerate(cells):
            words = plain_text(cell).replace("_", " ").lstrip("# ")
            if position not in found.values() and re.search(field.heading, words, re.IGNORECASE):
                found.setdefault(field.name, position)
    return found if fields[0].name in found else {}


def _header(sheet: Sheet, fields: Sequence[LookupColumn]) -> tuple[int, dict[str, int]]:
    """Which of the top rows names the most fields, and where."""
    named = [_named(row.cells, fields) for row in sheet.top]
    return max(enumerate(named), key=lambda found: len(found[1]), default=(0, {}))


def _columns(sheet: Sheet, fields: Sequence[LookupColumn]) -> dict[str, Column]:
    at, positions = _header(sheet, fields)
    header, rows = sheet.top[at], [row for row in sheet.top[at:] if row.cells[0][:1] != "#"]
    width = len(header.cells) if positions else max((len(row.cells) for row in rows), default=1)
    if width > len(positions or fields) and len(positions) < len(fields):
        raise InputError(
            f"{sheet.origin}, line {header.line}: it is not clear which column is which. Head them "
            f"{_listed(fields)}."
        )
    if positions and at == len(sheet.top) - 1:
        return {}
    headings = header.cells if positions else [field.name for field in fields]
    body = sheet.body(header.line + 1 if positions else header.line, width)
    cells = list(zip(*(column.texts[column.codes] for column in body.columns), strict=True))
    kept = np.array(
        [any(row) and row[0][:1] != "#" and list(row[:-1]) != headings for row in cells], bool
    )
    for line, row, is_kept in zip(body.lines, cells, kept, strict=True):
        if is_kept and row[-1]:
            raise InputError(f"{sheet.origin}, line {line}: more cells than there are columns.")
    places = positions or {field.name: position for position, field in enumerate(fields[:width])}
    return {
        name: Column(sheet.origin, headings[at], *body.columns[at], body.lines).take(kept)
        for name, at in places.items()
    }


def _number(cell: str) -> tuple[str, str]:
    """A cell's number and unit, without a sign of currency."""
    bare = plain_text(cell).strip("$€£¥ \xa0")
    return (cell, "") if bare == cell and looks_numeric(cell) else split_unit(bare)


def _factors(column: Column, field: LookupColumn) -> Floats:
    """Each row's conversion factor, from the unit in its cell or else in the heading."""
    if field.units is None:
        return np.ones(len(column.codes))
    words = plain_text(column.heading).replace("_", " ").lstrip("# ")
    heading = re.sub(field.heading, "", words, flags=re.IGNORECASE)
    factors = []
    for text in column.texts:
        unit = unit_key(_number(text)[1] or heading).strip(",:-")
        if unit not in field.units and not is_gap(text):
            raise column.error(text, f"has the unit {unit!r}, which is not known for {field.name}.")
        factors.append(field.units.get(unit, np.nan))
    return np.array(factors)[column.codes]


def _listed(fields: Sequence[LookupColumn]) -> str:
    return ",".join(field.name for field in fields)


def read_tags(tags: PathLike | Mapping[str, str], encoding: str | None, notes: list[str]) -> Ids:
    """The node or link of each of a control system's tags, and its unit if a column gives one."""
    if isinstance(tags, Mapping):
        return Ids(tags={str(tag): "" if name is None else str(name) for tag, name in tags.items()})
    if Path(tags).is_dir():
        raise InputError(f"{tags}: this is a folder, not a file.")
    source = next(open_sources(Path(tags), notes))
    for sheet in source.sheets(_is_tags_header, None, encoding).values():
        if any(_is_tags_header(row.cells) for row in sheet.top):
            found = _tags_in(sheet)
            if not (encoding or source.is_workbook):
                names = [*found.tags, *found.tags.values()]
                notes.append(check_spelling(names, source.content, str(tags)))
            return found
    raise InputError(f"{tags}: no header with the columns tag and id. Begin it with: tag,id")


def _is_tags_header(cells: list[str]) -> bool:
    return {"tag", "id"} <= set(_headings(cells))


def _headings(cells: list[str]) -> list[str]:
    return [cell.lstrip("# ").casefold() for cell in cells]


def _tags_in(sheet: Sheet) -> Ids:
    header = next(row for row in sheet.top if _is_tags_header(row.cells))
    headings = _headings(header.cells)
    body = sheet.body(header.line, len(headings))
    tags, ids = (body.columns[headings.index(heading)] for heading in ("tag", "id"))
    unit_columns = [
        column
        for heading, column in zip([*headings, ""], body.columns, strict=True)
        if heading not in ("tag", "id")
        if v.says(heading, v.UNIT) or 2 * sum(map(is_hydraulic, column.texts)) >= len(column.texts)
    ]
    found: dict[str, str] = {}
    units: dict[str, str] = {}
    rows = zip(body.lines, tags.texts[tags.codes], ids.texts[ids.codes], strict=True)
    for row, (line, *cells) in enumerate(rows):
        tag, name = map(plain_text, cells)
        if not tag or tag.startswith("#") or _is_tags_header(cells):
            continue
        if name and found.get(tag, name) not in ("", name):
            raise InputError(
                f"{sheet.origin}, line {line}: the tag {tag!r} is {name!r} here, and "
                f"{found[tag]!r} above. Remove one."
            )
        found[tag] = name or found.get(tag, "")
        for column in unit_columns[:1]:
            units[tag] = column.texts[column.codes[row]] or units.get(tag, "")
    return Ids(tags=found, units=units)
