import numpy as np
import pandas as pd

from leaklab_studies.shao2019 import public

COLUMNS = "network method meters smallest largest deviation hydrants_before hydrants_after"
TABLE = pd.DataFrame(
    [
        ("a", "fixed", 12, 0.5, 2.0, 0.4, np.nan, np.nan),
        ("b", "fixed", 9, 0.5, 2.0, 0.4, np.nan, np.nan),
        ("a", "moving", 9, 0.6, 1.5, 0.3, 100, 60),
        ("b", "moving", 10, 0.4, 1.5, 0.3, 0, 0),
        ("a", "fire", 15, 0.6, 1.5, 0.3, 100, 100),
        ("b", "fire", *[np.nan] * 6),
    ],
    columns=COLUMNS.split(),
).assign(least_possible=9)


def test_a_loss_and_a_worse_balance_are_said():
    sentence = public.meters_sentence(TABLE)
    assert "fewer meters on 1, as many on 0 and more on 1: 19 in all, against 21" in sentence
    assert "least possible on 1 of" in sentence and sentence.endswith("measures, on b.")


def test_fire_flow_is_priced_only_where_there_is_some():
    sentence = public.fire_sentence(TABLE)
    assert "40 of the 100" in sentence and "15 meters instead of 9" in sentence
