"""Read text as people save it, and write results whole or not at all."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from leaklab._files.codepages import decode, detect_encoding
from leaklab.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 250_000_000

_NO_ROOM: dict[int | None, str] = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "a file would exceed the system's limit on its size",
}


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a user's file, or an `InputError` that says why it cannot be read."""
    too_large = InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB.")
    if Path(path).is_dir():
        raise InputError(f"{path}: this is a folder, not a file.")
    content = bytearray()
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise too_large
            while len(content) <= limit and (chunk := file.read(1 << 20)):  # a pipe has no size
                content += chunk
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > limit:
        raise too_large
    return bytes(content)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A user's text file, with Unix line ends. `encoding` applies unless the file is Unicode."""
    return decode_text(read_bytes(path), str(path), encoding)


def decode_text(content: bytes, origin: str, encoding: str | None = None) -> str:
    """As `read_text`, for bytes that have been read. Errors name `origin`."""
    encoding = detect_encoding(content, encoding)
    text = decode(content, encoding)
    if text is None:
        line = content.decode(encoding, errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{origin}, line {line}: this is not {encoding} text.")
    # Some editors pad with NULs or end with Ctrl-Z, and joined files have a mark each.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{origin}: this is not a text file.")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends on every platform."""
    path.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def staged_files(folder: PathLike) -> Iterator[Path]:
    """Yield an empty folder whose entries move into `folder` once the block has succeeded.

    Each entry, file or subfolder, replaces its namesake whole. Whatever else `folder` holds is
    left alone. If the block fails or is interrupted, `folder` is as it was, or still absent.
    """
    target = Path(folder).absolute()
    nearest = next(path for path in (target, *target.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write there, because {nearest.name} is not a folder.")
    try:
        # On the target's own disk, so that each move is a rename.
        work = Path(tempfile.mkdtemp(prefix=".partial-", dir=nearest))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None
    try:
        (work / "new").mkdir()
        yield work / "new"
        _swap_in(work / "new", target, work / "old")
    except BaseException as error:
        # If even the moves back were interrupted, the earlier results must not be deleted.
        stranded = any((work / "old").glob("*")) and any((work / "new").glob("*"))
        shutil.rmtree(work / "new" if stranded else work, ignore_errors=True)
        if stranded:
            raise InputError(
                f"{folder}: interrupted twice. Some earlier results are now in {work / 'old'}."
            ) from error
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise InputError(explain_failure(error, folder)) from None
        raise
    shutil.rmtree(work, ignore_errors=True)


def explain_failure(error: OSError, folder: PathLike | None = None) -> str:
    """A message for the system's error, which names no file when a write runs out of room."""
    if error.errno not in _NO_ROOM:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}."
    # Not gettempdir(), which fails on a full disk.
    temporary = f"the temporary folder {tempfile.tempdir or ''}".strip()
    places = temporary if folder is None else f"{folder} or {temporary}"
    return f"Cannot write to {places}: {_NO_ROOM[error.errno]}. Earlier results are whole."


def _swap_in(new: Path, target: Path, old: Path) -> None:
    """Move the entries of `new` into `target`, and move everything back if any move fails."""
    old.mkdir()
    target.mkdir(parents=True, exist_ok=True)
    moves = []
    for entry in sorted(new.iterdir()):
        existing = target / entry.name
        if existing.exists():
            if existing.is_dir() != entry.is_dir():
                raise InputError(f"{existing} is in the way of a result of that name.")
            moves.append((existing, old / entry.name))
        moves.append((entry, existing))
    try:
        for source, destination in moves:
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(moves):
            if destination.exists() and not source.exists():
                destination.replace(source)
        raise
