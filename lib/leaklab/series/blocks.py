"""Split plain delimited text into cells by array operations, as `csv` would split it.

Nothing is interpreted here: numbers and times are read from the texts afterwards, by the same code
whichever way they were split. Text for which `csv` might split otherwise is declined.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.series.columns import Cells, Indices, encode, first_rows

Words = NDArray[np.uint64]  # (words, cells): the cells' bytes in eights, filled up with zeros

_WORD = 8  # bytes
_LONGEST = 256  # bytes in a cell
_PIECE = 400_000  # characters that are cut at once, so that they stay in the processor's cache
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], dtype="<u8")
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_WHOLLY_QUOTED = re.compile(r' *"([^"]*)"\s*')


class NotPlain(Exception):
    """The text needs `csv`: it has quotation marks inside or across cells, or a huge cell."""


def split_block(text: str, delimiter: str, width: int) -> list[Cells]:
    """`width` columns of whole lines, then one of all further cells, parted by tabs."""
    if delimiter == " ":
        raise NotPlain
    pieces, at = [], 0
    while at < len(text):
        end = text.find("\n", at + _PIECE) + 1 or len(text)
        pieces.append(_cut(text[at:end].removesuffix("\n").encode() + b"\n", delimiter, width))
        at = end
    tidy = _unquoted if '"' in text else str.strip

    def tidy_further(rest: str) -> str:
        return "\t".join(map(tidy, rest.split(delimiter))).rstrip("\t")

    columns = []
    for position, parts in enumerate(zip(*pieces, strict=True)):
        written, codes = _distinct(parts)
        texts = list(map(tidy if position < width else tidy_further, written))
        if texts != written:  # some may now be the same
            merged = encode(texts)
            columns.append(Cells(merged.texts, merged.codes[codes]))
        else:
            columns.append(Cells(np.fromiter(texts, object, len(texts)), codes))
    return columns


def _cut(content: bytes, delimiter: str, width: int) -> list[Words]:
    """Each column's cells."""
    octets = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero((octets == ord(delimiter)) | (octets == ord("\n")))
    starts = np.concatenate([[0], ends[:-1] + 1])
    lasts = np.flatnonzero(octets[ends] == ord("\n"))  # each line's last cell
    firsts = np.concatenate([[0], lasts[:-1] + 1])
    # The eight bytes that begin at each byte, as one number.
    words = np.ndarray(len(content) + _LONGEST, "<u8", content + bytes(_LONGEST + _WORD), 0, (1,))
    wanted = firsts + np.arange(width + 1)[:, None]
    cells = np.minimum(wanted, lasts)
    begins, finishes = starts[cells], ends[cells]
    finishes[width] = ends[lasts]
    columns = []
    for start, lengths in zip(begins, (finishes - begins) * (wanted <= lasts), strict=True):
        if lengths.max() > _LONGEST:
            raise NotPlain
        skips = np.arange(0, lengths.max(), _WORD)[:, None]
        columns.append(words[start + skips] & _FIRST_BYTES.take(lengths - skips, mode="clip"))
    return columns


def _distinct(pieces: Sequence[Words]) -> tuple[list[str], Indices]:
    """The distinct texts among a column's cells, and which of them each cell is."""
    ends = np.cumsum([piece.shape[1] for piece in pieces])
    words = np.zeros((max(map(len, pieces)), ends[-1]), "<u8")
    for piece, end in zip(pieces, ends, strict=True):
        words[: len(piece), end - piece.shape[1] : end] = piece
    hashes = np.zeros(ends[-1], np.uint64)
    for word in words:
        hashes ^= word ^ (hashes >> np.uint64(29))
        hashes *= _MIXER
    codes, _ = pd.factorize(hashes)
    examples = words[:, first_rows(codes)]
    for example, word in zip(examples, words, strict=True):
        if (example[codes] != word).any():  # two texts with one hash
            raise NotPlain
    line_ends = np.full(examples.shape[1], ord("\n"), "<u8")
    padded = np.vstack([examples, line_ends]).T.tobytes()
    return padded.translate(None, b"\0").decode().split("\n")[:-1], codes.astype(np.int32)


def _unquoted(cell: str) -> str:
    if '"' not in cell:
        return cell.strip()
    if match := _WHOLLY_QUOTED.fullmatch(cell):
        return match[1].strip()
    raise NotPlain
