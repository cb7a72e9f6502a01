"""The table that says which node or link each of a control system's tags stands for."""

from collections.abc import Mapping
from pathlib import Path

from leaklab._files.codepages import check_spelling
from leaklab._files.disk import PathLike
from leaklab.errors import InputError
from leaklab.series.cells import Sheet
from leaklab.series.headings import plain_text
from leaklab.series.sources import open_sources


def read_tags(
    tags: PathLike | Mapping[str, str], encoding: str | None, notes: list[str]
) -> dict[str, str]:
    """Each tag's id, which is empty for a tag that is to be left out."""
    if isinstance(tags, Mapping):
        return {str(tag): "" if name is None else str(name) for tag, name in tags.items()}
    if Path(tags).is_dir():
        raise InputError(f"{tags}: this is a folder, not a file.")
    source = next(open_sources(Path(tags), notes))
    for sheet in source.sheets(_is_header, None, encoding).values():
        if any(_is_header(row.cells) for row in sheet.top):
            found = _pairs(sheet)
            if not (encoding or source.is_workbook):
                notes.append(check_spelling([*found, *found.values()], source.content, str(tags)))
            return found
    raise InputError(f"{tags}: no header with the columns tag and id. Begin it with: tag,id")


def _is_header(cells: list[str]) -> bool:
    return {"tag", "id"} <= set(_headings(cells))


def _headings(cells: list[str]) -> list[str]:
    return [cell.lstrip("# ").casefold() for cell in cells]


def _pairs(sheet: Sheet) -> dict[str, str]:
    header = next(row for row in sheet.top if _is_header(row.cells))
    headings = _headings(header.cells)
    body = sheet.body(header.line, len(headings))
    tags, ids = (body.columns[headings.index(heading)] for heading in ("tag", "id"))
    found: dict[str, str] = {}
    rows = zip(body.lines, tags.texts[tags.codes], ids.texts[ids.codes], strict=True)
    for line, *cells in rows:
        tag, name = map(plain_text, cells)
        if not tag or tag.startswith("#") or _is_header(cells):
            continue
        if name and found.get(tag, name) not in ("", name):
            raise InputError(
                f"{sheet.origin}, line {line}: the tag {tag!r} is {name!r} here, and "
                f"{found[tag]!r} above. Remove one."
            )
        found[tag] = name or found.get(tag, "")
    return found
