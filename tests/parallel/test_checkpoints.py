import os
import subprocess
import sys

import numpy as np
import pytest

from leaklab.errors import InputError
from leaklab.parallel.checkpoints import fingerprint, journalled
from leaklab.search import symbiotic_search

BATCHES = 1 + 3 * 10


def search(folder, *, seed=0, centre=0.3, die_after=None):
    """The search's history, and how many batches it had to score."""
    calls = []

    def objective(x, bounds):
        if len(calls) == die_after:
            os._exit(9)  # as abrupt as a kill: nothing is flushed or closed
        calls.append(x)
        values = ((x - centre) ** 2).sum(axis=1)
        return np.where(values > bounds, np.inf, values)

    rng = np.random.default_rng(seed)
    with journalled(objective, folder, "run") as scored:
        result = symbiotic_search(scored, rng.random((5, 2)), rng, lower=0, upper=1, iterations=10)
    return list(result.history), len(calls)


def test_resumes_after_a_kill_with_the_same_result(tmp_path):
    script = "import runpy, sys; runpy.run_path(sys.argv[1])['search'](sys.argv[2], die_after=20)"
    killed = subprocess.run([sys.executable, "-c", script, __file__, tmp_path], check=False)
    assert killed.returncode == 9
    assert search(tmp_path) == (search(None)[0], 1 + BATCHES - 20)
    assert search(tmp_path) == (search(None)[0], 1)


def test_a_journal_cut_anywhere_is_mended(tmp_path):
    expected, _ = search(tmp_path)
    path = tmp_path / "run.jsonl"
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:length])
        assert search(tmp_path)[0] == expected
        assert path.read_bytes() == whole


@pytest.mark.parametrize("junk", [b"\0\0\xff\n", b"[1]\n", b'["a", "b"]\n', b"7\n"])
@pytest.mark.parametrize("line", [0, 1, 9])
def test_a_damaged_line_is_scored_again(tmp_path, junk, line):
    expected, _ = search(tmp_path)
    lines = (tmp_path / "run.jsonl").read_bytes().splitlines(keepends=True)
    lines[line] = junk
    (tmp_path / "run.jsonl").write_bytes(b"".join(lines))
    assert search(tmp_path)[0] == expected


@pytest.mark.parametrize("change", [{"seed": 1}, {"centre": 0.6}])
def test_stale_scores_are_not_reused_even_under_the_same_key(tmp_path, change):
    search(tmp_path)
    assert search(tmp_path, **change) == (search(None, **change)[0], BATCHES)


def test_fingerprint_sees_every_element_and_boundary():
    long, changed = np.zeros(5000), np.zeros(5000)
    changed[2500] = 1e-300
    cases = [(long,), (changed,), (long.reshape(2, -1),), (1, 23), (12, 3)]
    assert len({fingerprint(*case) for case in cases}) == len(cases)


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot keep checkpoints"):
        search(tmp_path / "file")
