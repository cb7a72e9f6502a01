"""The table that says which node or link each of a control system's tags stands for."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from leaklab._files.codepages import check_spelling
from leaklab._files.disk import PathLike
from leaklab.errors import InputError
from leaklab.series import vocabulary as v
from leaklab.series.cells import Sheet
from leaklab.series.headings import plain_text
from leaklab.series.sources import open_sources
from leaklab.series.units import is_hydraulic


class Tags(NamedTuple):
    ids: dict[str, str]  # empty for a tag that is to be left out
    units: dict[str, str]


def read_tags(tags: PathLike | Mapping[str, str], encoding: str | None, notes: list[str]) -> Tags:
    """Each tag's id, and its unit if a column gives one."""
    if isinstance(tags, Mapping):
        return Tags({str(tag): "" if name is None else str(name) for tag, name in tags.items()}, {})
    if Path(tags).is_dir():
        raise InputError(f"{tags}: this is a folder, not a file.")
    source = next(open_sources(Path(tags), notes))
    for sheet in source.sheets(_is_header, None, encoding).values():
        if any(_is_header(row.cells) for row in sheet.top):
            found = _pairs(sheet)
            if not (encoding or source.is_workbook):
                names = [*found.ids, *found.ids.values()]
                notes.append(check_spelling(names, source.content, str(tags)))
            return found
    raise InputError(f"{tags}: no header with the columns tag and id. Begin it with: tag,id")


def _is_header(cells: list[str]) -> bool:
    return {"tag", "id"} <= set(_headings(cells))


def _headings(cells: list[str]) -> list[str]:
    return [cell.lstrip("# ").casefold() for cell in cells]


def _pairs(sheet: Sheet) -> Tags:
    header = next(row for row in sheet.top if _is_header(row.cells))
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
        if not tag or tag.startswith("#") or _is_header(cells):
            continue
        if name and found.get(tag, name) not in ("", name):
            raise InputError(
                f"{sheet.origin}, line {line}: the tag {tag!r} is {name!r} here, and "
                f"{found[tag]!r} above. Remove one."
            )
        found[tag] = name or found.get(tag, "")
        for column in unit_columns[:1]:
            units[tag] = column.texts[column.codes[row]] or units.get(tag, "")
    return Tags(found, units)
