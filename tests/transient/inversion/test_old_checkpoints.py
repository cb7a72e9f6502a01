"""A checkpoint written before `Sought` and `Search` had their later fields is still replayed."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from leaklab.datasets import load_network
from leaklab.transient import Excitation, TransientModel, TransientTest
from leaklab.transient.inversion import Search, Sought, invert

STORED = Path(__file__).parent / "old_checkpoints"


def run(folder, patch):
    """How many batches it scores. Their scores are plain arithmetic, alike on any processor."""
    batches = []

    def misfits(model, rows, *_, **__):
        batches.append(rows)
        return abs(rows[:, 0, 2] - 400) + rows[:, 0, 1]

    patch.setattr(TransientModel, "misfits", misfits)
    patch.setattr(TransientModel, "trace", lambda *_, **__: np.zeros((13, 1)))
    closure = Excitation("Valve", flow_lps=[(0, 80), (1, 0)])
    test = TransientTest(
        wave_speed=1000, duration=12, time_step=0.05, excitation=closure, sensors=["Valve"]
    )
    heads, rng = pd.DataFrame({"Valve": np.arange(13.0)}), np.random.default_rng(0)
    search = Search("PESOS", 3, iterations=2)
    invert(load_network("lin2017_a"), test, heads, Sought(1, 1, 1), rng, search, checkpoints=folder)
    return len(batches)


def test_only_the_first_batch_is_scored_again(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "checkpoints")
    assert run(None, monkeypatch) == 7
    assert run(folder, monkeypatch) == 1
