"""What the notebook says of the full run; tests/test_notebooks.py runs these."""

import numpy as np
from scipy.stats import norm

from leaklab.report import Study


def hanoi_agrees(run, text):
    table = run.table("table4", index_col="data_set")
    assert table.sensors.mode().tolist() == table.paper_sensors.mode().tolist() == ["13 27"]
    assert abs(table.test_atd["mean"] - table.paper_atd["mean"]) <= 0.05
    for name in ("table5", "table6"):
        assert run.table(name).evaluations.iloc[-1] < table.evaluations["mean"] / 10


def demands_matter(run, text):
    main, *others, no_noise, no_demand_errors = run.table("readings").test_atd
    assert main < min(others) and max(others) == others[-1]
    assert no_demand_errors < main / 4
    assert no_noise > 0.85 * main


def slight_optimism(run, text):
    scores = run.table("final_choice").pivot(index="table", columns="chosen_on").test_atd
    assert (scores.validation - scores.test < scores.test / 10).all()


def enough_runs(run, text):
    repeats, data_sets = run.parameters["repeats"], run.parameters["n_data_sets"]
    assert f"{repeats} repeats on {data_sets} data sets" in text
    published = Study("soldevila2018", "").published
    for number, runs in [(5, 3 * repeats * data_sets), (7, repeats * data_sets)]:
        gains = published(f"table{number}").atd - published(f"table{number + 1}").atd
        assert norm.cdf(gains.mean() / gains.std() * np.sqrt(runs) - norm.ppf(0.975)) > 0.8


def filter_is_cheaper(run, text):
    table = run.table("differences", index_col=["method", "measure"]).sort_index(kind="stable")
    assert table.finding["hybrid", "evaluations"].tolist() == ["lower", "lower"]
    on_hanoi, on_stand_in = table.difference["hybrid", "test_atd"]
    assert abs(on_hanoi) < 0.1 and on_stand_in > 0
    assert (table.difference["random", "test_atd"] > 0).all()
    assert (table.difference["forward", "test_atd"].abs() < [0.1, 0.2]).all()


def classifier_wins(run, text):
    table = run.table("two_papers", index_col="layout")
    assert (table.bayes_atd < table.signature_atd).all()
    assert (table.bayes_atd_24_h < table.signature_atd_24_h).all()
    assert (table.filter(like="Casillas", axis=0) >= table.loc["Random: 50% quantile"]).all(
        axis=None
    )
    assert (table.signature_atd_on_exact_data < table.bayes_atd).all()


def hours_beat_sensors(run, text):
    after_a_day = run.table("hours", index_col="hours").loc[24]
    by_count = run.table("sensor_count", index_col=["network", "n_sensors"]).test_atd
    for setup in (run.parameters["small"], run.parameters["large"]):
        assert after_a_day[setup["network"]] < by_count[setup["network"], setup["n_sensors"] + 1]
    assert after_a_day["hanoi, one leak size a day"] > 1.25 * after_a_day.hanoi
