"""Resume a seeded search after a kill, by replaying the scores that it has paid for.

A seeded search asks the same questions on every run, so nothing of its state needs saving. A
journal keeps the answers, as UTF-8 lines of JSON: first `{"format": 1}`, then
`[digest of the question, [score, ...]]` for each batch, with an infinite score as `Infinity`.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.files import PathLike
from leaklab.parallel.cluster import on_cluster_worker
from leaklab.search.core import BoundedObjective, Population

_HEADER = b'{"format": 1}\n'


def fingerprint(*parts: object) -> str:
    """A digest of arrays, by their shape and content, and of anything else by its `repr`."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            content = f"{part.dtype}{part.shape}".encode() + part.tobytes()
        else:
            content = repr(part).encode()
        digest.update(b"%d:%b" % (len(content), content))
    return digest.hexdigest()[:24]


@contextmanager
def journalled(
    objective: BoundedObjective, folder: PathLike | None, key: str
) -> Iterator[BoundedObjective]:
    """Yield `objective`, answering from the journal `folder/<key>.jsonl` as far as that reaches.

    `key` is a `fingerprint` of all that the objective depends on, and of what tells this run from
    others that share the folder. The journal is dropped from the first line that is damaged or
    answers another question. Its first batch is always scored afresh, and all of it is dropped if
    those scores have changed, as after a change to the solver. Nothing is kept without a
    folder, or on a cluster's worker, whose disk is not the caller's.
    """
    if folder is None or on_cluster_worker():
        yield objective
        return
    path = Path(folder) / f"{key}.jsonl"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{folder}: cannot keep checkpoints there: {error.strerror}.") from None
    with file:
        yield _Journal(objective, file).score


class _Journal:
    def __init__(self, objective: BoundedObjective, file: BinaryIO) -> None:
        self._objective, self._file, self._verified = objective, file, False
        file.seek(0)
        if file.readline() != _HEADER:
            self._write_from(0, _HEADER)

    def score(self, members: Population, bounds: Floats) -> Floats:
        question, place = fingerprint(members, bounds), self._file.tell()
        recorded = _answer(self._file.readline(), question, len(members))
        if recorded is not None and self._verified:
            return recorded
        self._verified = True
        scores = np.asarray(self._objective(members, bounds), dtype=float)
        if recorded is None or not np.array_equal(recorded, scores, equal_nan=True):
            self._write_from(place, json.dumps([question, scores.tolist()]).encode() + b"\n")
        return scores

    def _write_from(self, place: int, line: bytes) -> None:
        self._file.seek(place)
        self._file.truncate()
        self._file.write(line)
        self._file.flush()


def _answer(line: bytes, question: str, count: int) -> Floats | None:
    """The scores in a journal's line, if it is whole and answers `question`."""
    try:
        asked, recorded = json.loads(line)
        scores = np.array(recorded, dtype=float)
    except (ValueError, TypeError):
        return None
    whole = line.endswith(b"\n") and scores.shape == (count,)
    return scores if whole and asked == question else None
