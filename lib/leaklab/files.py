"""Read text in whichever encoding people saved it, and write results whole or not at all.

The constants say where the studies' notebooks, parameters and data are, in a checkout or a wheel.
"""

import codecs
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from leaklab.errors import NO_ROOM, InputError, explain_failure

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_PACKAGE = Path(__file__).resolve().parent
_BUNDLE = _PACKAGE / "bundled"  # setup.py copies them here when it builds a wheel

ROOT = _BUNDLE if _BUNDLE.is_dir() else _PACKAGE.parents[1]
NOTEBOOKS = ROOT / "notebooks"
PARAMS = ROOT / "params.yaml"
RAW_DATA = ROOT / "data" / "raw"
PUBLISHED_DATA = ROOT / "data" / "published"

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 250_000_000

_WORK_PREFIX = ".partial-"
_LOCK = ".leaklab-lock"
_LOCK_POLL_SECONDS = 0.02
_LONGEST_RUN_SECONDS = 7 * 86_400

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXAMPLES = (
    "cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), gbk or big5 (Chinese), "
    "cp932 (Japanese) or cp949 (Korean)"
)
_FOREIGN_RUN = re.compile(r"[^\x00-\x7f]+")
_WESTERN_LETTERS = frozenset("àáâãäåæçèéêëíîïñóôõöøùúûüßœìò")
_WESTERN_SIGNS = frozenset("°ºª²³µ±×·§©®€£–—‘’“”«»…¿¡´½¼¾\u00a0")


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


def check_output(
    folder: PathLike, names: Iterable[str] = (), inputs: Collection[PathLike] = ()
) -> None:
    """Refuse a folder that cannot be written, or in which files of these `names` cannot be."""
    work = _work_folder(folder)
    try:
        for part in Path(folder).absolute().relative_to(work.parent).parts:
            (work / part).mkdir(exist_ok=True)  # the disk may not allow such a name
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None
    finally:
        shutil.rmtree(work, ignore_errors=True)
    for path in (Path(folder) / name for name in names):
        if path.is_dir():
            raise InputError(f"{path} is in the way of a result of that name.")
        if is_among(path, inputs):
            raise InputError(f"{path} is an input, and would be overwritten. Use another --out.")


def is_among(path: Path, others: Iterable[PathLike]) -> bool:
    """Whether the file is one of `others`, under any name. Some of them may be gone by now."""
    return path.exists() and any(Path(other).exists() and path.samefile(other) for other in others)


@contextmanager
def staged_files(folder: PathLike, obsolete: Callable[[], Iterable[str]] = tuple) -> Iterator[Path]:
    """Yield an empty folder whose entries move into `folder` once the block has succeeded.

    Each entry, file or subfolder, replaces its namesake whole, and the entries that `obsolete`
    names go. Whatever else `folder` holds is left alone. Saves into one folder take turns to call
    `obsolete` and move. After a failure or an interruption, `folder` is as it was, or still absent.
    """
    target = Path(folder).absolute()
    work = _work_folder(folder)
    try:
        with _locked(work / _LOCK):
            (work / "new").mkdir()  # only now, for `_is_abandoned` takes it as a sign of the lock
            _remove_abandoned(work)
            yield work / "new"
            target.mkdir(parents=True, exist_ok=True)
            with _locked(target / _LOCK):
                _swap_in(work / "new", target, work / "old", obsolete())
            shutil.rmtree(work / "old", ignore_errors=True)
    except BaseException as error:
        # If even the moves back were interrupted, the earlier results must not be deleted.
        stranded = any((work / "old").glob("*")) and any((work / "new").glob("*"))
        shutil.rmtree(work / "new" if stranded else work, ignore_errors=True)
        if stranded:
            raise InputError(
                f"{folder}: interrupted twice. Some earlier results are now in {work / 'old'}."
            ) from error
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise InputError(explain_failure(error, folder)) from None
        raise
    shutil.rmtree(work, ignore_errors=True)


def _work_folder(folder: PathLike) -> Path:
    """A new folder on the same disk as `folder`, so that each move is a rename."""
    target = Path(folder).absolute()
    nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write there, because {nearest.name} is not a folder.")
    try:
        return Path(tempfile.mkdtemp(prefix=_WORK_PREFIX, dir=nearest))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None


def _remove_abandoned(own: Path) -> None:
    """Delete the work folders that killed saves left beside our `own`."""
    for work in own.parent.glob(f"{_WORK_PREFIX}*"):
        with suppress(OSError):  # it is locked, another user's, or gone by now
            if work != own and _is_abandoned(work):
                shutil.rmtree(work)


def _is_abandoned(work: Path) -> bool:
    """Whether a dead save left `work`, with no earlier results in it. Raises if it is locked."""
    names = {entry.name for entry in work.iterdir()}
    if "new" not in names or not names <= {"new", "old", _LOCK}:
        return False
    if _LOCK in names:
        with (work / _LOCK).open("r+b") as file:
            _lock(file)
    elif time.time() - work.stat().st_mtime < _LONGEST_RUN_SECONDS:
        return False  # versions that take no lock may still be at work
    return not (any((work / "old").glob("*")) and any((work / "new").iterdir()))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Wait for a lock that the system frees if this process dies. Its file lasts as long as it."""
    while True:
        try:
            file = path.open("ab")
        except PermissionError:  # Windows opens no file in the moment that it is deleted
            time.sleep(_LOCK_POLL_SECONDS)
            file = path.open("ab")
        with file:
            try:
                _lock(file)
                # The last holder may have deleted the file since we opened it.
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except (BlockingIOError, PermissionError, FileNotFoundError):
                time.sleep(_LOCK_POLL_SECONDS)
                continue
            except OSError:
                pass  # a disk without locks must still take results
            try:
                yield
                return
            finally:
                if sys.platform == "win32":  # it deletes no file that anyone has open
                    file.close()
                with suppress(OSError):
                    path.unlink()


def _lock(file: BinaryIO) -> None:
    """Lock a file until it is closed. Raises `BlockingIOError` or `PermissionError` if taken."""
    if sys.platform == "win32":
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _swap_in(new: Path, target: Path, old: Path, obsolete: Iterable[str]) -> None:
    """Move the entries of `new` into `target`, and move everything back if any move fails."""
    old.mkdir()
    names = sorted(entry.name for entry in new.iterdir())
    for name in names:
        if (target / name).exists() and (target / name).is_dir() != (new / name).is_dir():
            raise InputError(f"{target / name} is in the way of a result of that name.")
    # All leave before any arrives, so that even a kill mixes no two runs. A hidden list of the
    # files is the last to leave and the first to arrive.
    leaving = sorted({*names, *obsolete}, reverse=True)
    moves = [(target / name, old / name) for name in leaving if (target / name).exists()]
    moves += [(new / name, target / name) for name in names]
    try:
        for source, destination in moves:
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(moves):
            if destination.exists() and not source.exists():
                destination.replace(source)
        raise


def detect_encoding(content: bytes, code_page: str | None = None) -> str:
    """Unicode where the bytes show it; else `code_page`; else a guess that loses no byte."""
    if code_page is not None:
        _require_known(code_page)
    return (
        _unicode_encoding(content)
        or code_page
        or _likely_code_page(content)
        or ("latin-1" if decode(content, "cp1252") is None else "cp1252")
    )


def decode(content: bytes, encoding: str) -> str | None:
    """The text, or None if the bytes do not fit the encoding.

    EPANET cuts long titles and comments by bytes, so half a character may end a line.
    """
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(encoding, errors="replace")
    whole = re.sub(r"(?m)(?<=[^\x00-\x7f\ufffd])\ufffd(?=\r?$)", "", text)
    return None if "\ufffd" in whole else whole


def check_spelling(ids: Iterable[str], content: bytes, origin: str) -> str:
    """Refuse ids that depend on an unknown code page. Return a note if they rest on a guess."""
    foreign = next((name for name in ids if not name.isascii()), None)
    if foreign is None or _unicode_encoding(content):
        return ""
    guess = require_code_page(content, f"{origin}, id {foreign!r}")
    return f"{origin}: read as {guess}. If {foreign!r} is misspelt, give --encoding."


def require_code_page(content: bytes, place: str, *, nameable: bool = True) -> str:
    """The encoding that the bytes show or suggest. Without one, refuse the text at `place`."""
    encoding = _unicode_encoding(content) or _likely_code_page(content)
    if encoding is None:
        named = f", or give --encoding: {_EXAMPLES}"
        raise InputError(
            f"{place}: the file is not Unicode, and its code page cannot be told. "
            f"Save it as UTF-8{named if nameable else ''}."
        )
    return encoding


def _require_known(code_page: str) -> None:
    try:
        b"ascii---".decode(code_page, errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding {code_page!r}. Try {_EXAMPLES}.") from None


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8" if content.isascii() or decode(content, "utf-8") is not None else None


def _likely_code_page(content: bytes) -> str | None:
    if _looks_western(decode(content, "cp1252")):
        return "cp1252"
    return "gb18030" if _looks_chinese(decode(content, "gb18030")) else None


def _looks_western(text: str | None) -> bool:
    """Accents come singly, or by twos and threes in Latin words. Other scripts give long runs."""
    if text is None:
        return False
    for match in _FOREIGN_RUN.finditer(text):
        letters = [character for character in match[0] if character not in _WESTERN_SIGNS]
        if not _WESTERN_LETTERS.issuperset("".join(letters).lower()) or len(letters) > 3:
            return False
        before, after = text[match.start() - 1 : match.start()], text[match.end() : match.end() + 1]
        in_word = before.isalpha() or after.isalpha()
        if len(match[0]) > 1 and match[0].strip("\u00a0") and not in_word:
            return False
        if "³" in match[0] and after.isalpha():  # Polish ł
            return False
        if "£" in match[0] and in_word:  # Polish Ł
            return False
    return True


def _looks_chinese(text: str | None) -> bool:
    """Nearly all characters are among the 3,755 common ones of GB 2312, or its punctuation."""
    pairs = [c.encode("gb18030") for c in set("".join(_FOREIGN_RUN.findall(text or "")))]
    common = [p for p in pairs if p[1] > 0xA0 and (0xB0 <= p[0] <= 0xD7 or 0xA1 <= p[0] <= 0xA3)]
    # Cyrillic and Greek capitals pair up to common characters too, but have no byte below 0xC0.
    return len(common) >= 0.75 * len(pairs) and any(min(pair) < 0xC0 for pair in common)
