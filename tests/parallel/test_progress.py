import sys

import pytest

from leaklab.parallel import mapping as parallel


def shown(capsys):
    with parallel.progress_meter("outer", 0, total=2, disable=False) as outer:
        with parallel.progress_meter("inner", 0, disable=False) as inner:
            inner.update()
        outer.update(2)
    return capsys.readouterr().err


@pytest.fixture(autouse=True)
def no_setting(monkeypatch):
    monkeypatch.delenv("LEAKLAB_PROGRESS", raising=False)


def test_short_work_leaves_nothing_in_a_log(capsys):
    assert shown(capsys) == ""


def test_long_work_leaves_whole_lines_in_a_log(capsys, monkeypatch):
    monkeypatch.setattr(parallel, "_LOG_SECONDS", 0)
    log = shown(capsys)
    assert "outer: 100% 2/2" in log and log.endswith("\n")
    assert all(line.startswith(("outer", "inner")) for line in log.split("\n")[:-1])
    assert "\r" not in log and "\x1b" not in log


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "\router:   0%|" in shown(capsys)
