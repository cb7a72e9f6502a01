import json

import pytest

from leaklab.errors import InputError
from leaklab.pipeline import parameters
from leaklab.pipeline.parameters import chosen_profile, resolve, scheduler_address, study_names


@pytest.fixture
def overlay(tmp_path, monkeypatch):
    """Sets up one study, and returns a function that writes a file for --params."""
    source = "seed = 0\nsize = 0.5\nnodes = ['a']\noutput = None"
    source += "\nerrors = {'noise': 0.1, 'demand': 0.1}"
    cell = {"metadata": {"tags": ["parameters"]}, "source": source}
    (tmp_path / "demo.ipynb").write_text(json.dumps({"cells": [cell]}))
    (tmp_path / "params.yaml").write_text(
        "scheduler: null\ndemo:\n  quick: {seed: 1}\n  standard: {seed: 2, size: 1e-4}\n"
    )
    monkeypatch.setattr(parameters, "NOTEBOOKS", tmp_path)
    monkeypatch.setattr(parameters, "PARAMS", tmp_path / "params.yaml")

    def write(text):
        (tmp_path / "mine.yaml").write_text(text)
        return tmp_path / "mine.yaml"

    return write


def test_later_layers_win_value_by_value(overlay):
    mine = overlay("demo: {standard: {seed: 3, nodes: [b]}}")
    assert resolve([], "standard", mine, {"nodes": ["NO"]}) == {
        "demo": {"seed": 3, "size": 1e-4, "nodes": ["NO"], "errors": {"noise": 0.1, "demand": 0.1}}
    }


def test_the_scheduler_is_a_setting_and_not_a_study(overlay):
    mine = overlay("scheduler: tcp://HOST:8786")
    assert (scheduler_address(), scheduler_address(mine)) == (None, "tcp://HOST:8786")
    assert study_names(mine) == ["demo"]
    with pytest.raises(InputError, match="scheduler must be"):
        scheduler_address(overlay("scheduler: 8786"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demo: {quick: {sed: 1}}", "Did you mean 'seed'"),
        ("demo: {quick: {seed: 1.5}}", "seed must be like 0"),
        ("demo: {quick: {output: x}}", "no parameter 'output'"),
        ("demo: {quick: {errors: {nose: 1.0}}}", "errors must be like"),
        ("demo: {quick: {based_on: huge}}", "must name another profile"),
        ("demo: {quick: {based_on: a}, a: {based_on: quick}}", "no circle"),
        ("demo: {seed: 1}", "must hold profiles"),
        ("sheduler: x", "Did you mean 'scheduler'"),
        ("", "expected studies"),
    ],
)
def test_a_bad_file_is_named(overlay, text, message):
    with pytest.raises(InputError, match="mine.yaml.*" + message):
        resolve([], "quick", overlay(text))


def test_unknown_names_list_the_known_ones(overlay):
    with pytest.raises(InputError, match="Choose from quick, standard"):
        resolve(["demo"], "huge")
    with pytest.raises(InputError, match="Choose from demo"):
        resolve(["other"], "quick")


def test_a_profile_takes_what_it_lacks_from_its_base_also_inside_a_mapping(overlay):
    mine = overlay("""
demo:
  standard: {seed: 3, errors: {noise: 0.2}}
  quick: {based_on: standard, size: 9.0, errors: {demand: 0.3}}
""")
    expected = {"seed": 3, "size": 9.0, "nodes": ["a"], "errors": {"noise": 0.2, "demand": 0.3}}
    assert resolve([], "quick", mine) == {"demo": expected}


def test_dvc_runs_the_standard_profile_unless_the_study_chooses_another(overlay):
    assert chosen_profile("demo") == "standard"
    parameters.PARAMS.write_text("demo: {profile: quick, quick: {seed: 1}}")
    assert chosen_profile("demo") == "quick"
    assert resolve([], "quick")["demo"]["seed"] == 1
