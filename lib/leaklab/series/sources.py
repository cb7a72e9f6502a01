"""The files that a path stands for: itself, a folder's files, or what an archive holds."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from leaklab._files.disk import decode_text, read_bytes
from leaklab.errors import InputError
from leaklab.series import cells
from leaklab.series.cells import Sheet, text_sheet, workbook_sheets

_ZIP, _GZIP, _OLD_OFFICE = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc", ".log", ".xlsx", ".xlsm", ".xls")
_ENDINGS = (*_TABLES, ".gz", ".zip")
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_DEEPEST = 3  # archives within archives
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError)


@dataclass(frozen=True)
class Source:
    origin: str  # for messages
    name: PurePath  # it or its folder may be a logger's name
    path: Path  # the file on the disk
    content: bytes
    chosen: bool = True  # by the user; otherwise it was found, and may be something else

    @property
    def stem(self) -> str:
        name = self.name
        while name.suffix.lower() in _ENDINGS:
            name = name.with_suffix("")
        return name.name

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(_ZIP)

    def sheets(
        self, is_data: Callable[[list[str]], bool], wanted: str | None, encoding: str | None
    ) -> dict[str, Sheet]:
        """By name; text has one, without a name."""
        if self.content.startswith(_OLD_OFFICE):
            raise InputError(
                f"{self.origin}: an .xls or a locked workbook. Save it as .xlsx or CSV."
            )
        if self.is_workbook:
            return workbook_sheets(self.content, self.origin, wanted)
        text = decode_text(self.content, self.origin, encoding)
        return {"": text_sheet(text, self.origin, is_data)}


def open_sources(path: Path, notes: list[str], but: Collection[Path] = ()) -> Iterator[Source]:
    """One file at a time, unpacked. Of a folder, the files in `but` are passed over."""
    is_folder = path.is_dir()
    files = [path]
    if is_folder:
        found = (file for file in path.rglob("*") if file.is_file() and file.resolve() not in but)
        names = _tables([file.relative_to(path) for file in found], str(path), notes)
        files = [path / name for name in names]
    for file in files:
        content = read_bytes(file, cells.MAX_BYTES)
        yield from _unpacked(Source(str(file), file, file.resolve(), content, not is_folder), notes)


def _tables(names: list[PurePath], origin: str, notes: list[str]) -> list[PurePath]:
    hidden = (".", "~$", "__MACOSX")
    shown = sorted(name for name in names if not any(p.startswith(hidden) for p in name.parts))
    tables = [name for name in shown if name.suffix.lower() in _ENDINGS]
    if not tables:
        raise InputError(f"{origin} holds no file that ends in {', '.join(_ENDINGS)}.")
    if others := [str(name) for name in shown if name.suffix.lower() not in _ENDINGS]:
        listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
        notes.append(f"{origin}: left out, since their endings are not those of tables: {listed}.")
    return tables


def _unpacked(source: Source, notes: list[str], depth: int = 0) -> Iterator[Source]:
    if depth > _DEEPEST:
        raise InputError(f"{source.origin}: archives within archives. Unpack it first.")
    try:
        members = _members(source, notes)
    except _DAMAGED as error:
        raise InputError(f"{source.origin}: cannot be unpacked ({error}).") from None
    if members is None:
        yield source
    for member in members or ():
        yield from _unpacked(member, notes, depth + 1)


def _members(source: Source, notes: list[str]) -> list[Source] | None:
    """What an archive holds; None for anything else, such as a workbook."""
    too_large = InputError(f"{source.origin}: unpacks to over {cells.MAX_BYTES // 10**6} MB.")
    packed = io.BytesIO(source.content)
    if source.content.startswith(_GZIP):
        content = bytearray()
        with gzip.open(packed) as file:
            while chunk := file.read(1 << 24):
                content += chunk
                if len(content) > cells.MAX_BYTES:
                    raise too_large
        return [replace(source, content=bytes(content))]
    is_zip = source.content.startswith(_ZIP) and zipfile.is_zipfile(packed)
    if not is_zip and source.name.suffix.lower() == ".zip" and source.content.startswith(b"PK"):
        raise zipfile.BadZipFile("it is empty or cut short")
    if not is_zip:
        return None
    with zipfile.ZipFile(packed) as archive:
        if _OFFICE_PARTS.intersection(archive.namelist()):
            return None
        entries = {PurePath(e.filename): e for e in archive.infolist() if not e.is_dir()}
        names = _tables(list(entries), source.origin, notes)
        if sum(entries[name].file_size for name in names) > cells.MAX_BYTES:
            raise too_large
        chosen = source.chosen and len(names) == 1
        return [
            Source(f"{source.origin}/{n}", n, source.path, archive.read(entries[n]), chosen)
            for n in names
        ]
