"""Split plain delimited text into cells by array operations, as `csv` would split it.

Nothing is interpreted here: numbers and times are read from the texts afterwards, by the same code
whichever way they were split. Text for which `csv` might split otherwise is declined.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.series.columns import Cells, Indices, first_rows

_WORD = 8  # bytes
_LONGEST_CELL = 512  # bytes
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], dtype="<u8")
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_WHOLLY_QUOTED = re.compile(r' *"([^"]*)"\s*')


class NotPlain(Exception):
    """The text needs `csv`: it has quotation marks inside or across cells, or a huge cell."""


def split_block(text: str, delimiter: str, width: int) -> list[Cells]:
    """`width` columns of whole lines, then one of all further cells, parted by tabs."""
    if delimiter == " ":
        raise NotPlain
    content = text.removesuffix("\n").encode() + b"\n"
    octets = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero((octets == ord(delimiter)) | (octets == ord("\n")))
    starts = np.concatenate([[0], ends[:-1] + 1])
    lasts = np.flatnonzero(octets[ends] == ord("\n"))  # each line's last cell
    firsts = np.concatenate([[0], lasts[:-1] + 1])
    # The eight bytes that begin at each byte, as one number.
    words = np.ndarray(len(content), "<u8", content + bytes(_WORD), strides=(1,))
    tidy = _unquoted if '"' in text else str.strip

    columns = []
    for position in range(width + 1):
        cell = np.minimum(firsts + position, lasts)
        start, end = starts[cell], ends[cell if position < width else lasts]
        texts, codes = _distinct(words, start, (end - start) * (firsts + position <= lasts))
        if position < width:
            texts = list(map(tidy, texts))
        else:
            texts = ["\t".join(map(tidy, rest.split(delimiter))).rstrip("\t") for rest in texts]
        columns.append(Cells(np.array(texts, dtype=object), codes))
    return columns


def _distinct(words: NDArray, starts: Indices, lengths: Indices) -> tuple[list[str], Indices]:
    """The distinct texts among the cells, and which of them each cell is."""
    if lengths.max() > _LONGEST_CELL:
        raise NotPlain
    parts = [
        words[np.minimum(starts + skip, len(words) - 1)]
        & _FIRST_BYTES[np.clip(lengths - skip, 0, _WORD)]
        for skip in range(0, max(lengths.max(), 1), _WORD)
    ]
    hashes = np.zeros(len(starts), np.uint64)
    for part in parts:
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ part) * _MIXER
    codes, _ = pd.factorize(hashes)
    examples = first_rows(codes)
    if any((part[examples][codes] != part).any() for part in parts):  # two texts with one hash
        raise NotPlain
    line_ends = np.full(len(examples), ord("\n"), "<u8")
    padded = np.column_stack([*(part[examples] for part in parts), line_ends]).view(np.uint8)
    return padded[padded != 0].tobytes().decode().split("\n")[:-1], codes.astype(np.int32)


def _unquoted(cell: str) -> str:
    if '"' not in cell:
        return cell.strip()
    if match := _WHOLLY_QUOTED.fullmatch(cell):
        return match[1].strip()
    raise NotPlain
