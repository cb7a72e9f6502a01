import errno
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from leaklab.errors import InputError
from leaklab.files import check_output, decode_text, read_bytes, staged_files


@given(
    st.lists(st.text(st.characters(categories=["L", "N", "P"]), min_size=1), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([None, "cp1251"]),
)
def test_unicode_is_decoded_whatever_code_page_is_named(lines, encoding, end, code_page):
    assert decode_text(end.join(lines).encode(encoding), "f", code_page) == "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Peña", "cp1252"), ("节点", "gbk"), ("Ђ Узел", "cp1251"), ("é", "utf-8")],
)
def test_a_code_page_is_decoded(text, encoding):
    original = f"{text} 1\r\nmore\r\n".encode(encoding)
    assert decode_text(original, "f", encoding) == f"{text} 1\nmore\n"


def test_bytes_that_do_not_fit_the_named_encoding_are_placed():
    with pytest.raises(InputError, match="f, line 2: this is not gbk"):
        decode_text(b"a\nb\xff c", "f", "gbk")


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "big").write_bytes(bytes(2_000_001))
    for name, message in (("none", "no such file"), ("", "a folder"), ("big", "limit of 2 MB")):
        with pytest.raises(InputError, match=message):
            read_bytes(tmp_path / name, limit=2_000_000)


def contents(folder):
    return {path.name: path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def out(tmp_path):
    for name in ("a", "b", "notes"):
        (tmp_path / name).write_text(f"old {name}")
    return tmp_path


def write_new(out, failure=None):
    with staged_files(out) as staging:
        for name in "abc":
            (staging / name).write_text("new")
        if failure:
            raise failure


def test_results_replace_their_namesakes_only(out):
    write_new(out)
    assert contents(out) == {"a": "new", "b": "new", "c": "new", "notes": "old notes"}


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failure_while_writing_leaves_earlier_results_whole(out, failure, raised):
    before = contents(out)
    for folder in (out, out / "absent"):
        with pytest.raises(raised):
            write_new(folder, failure)
    assert contents(out) == before and len(list(out.iterdir())) == 3


def interrupt_moves(monkeypatch, numbers):
    replace, count = Path.replace, iter(range(100))

    def interrupted(source, destination):
        if next(count) in numbers:
            raise KeyboardInterrupt
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", interrupted)


@pytest.mark.parametrize("move", range(5))
def test_an_interruption_between_moves_is_undone(out, monkeypatch, move):
    before = contents(out)
    interrupt_moves(monkeypatch, {move})
    with pytest.raises(KeyboardInterrupt):
        write_new(out)
    assert contents(out) == before


def test_a_second_interruption_deletes_no_earlier_result(out, monkeypatch):
    interrupt_moves(monkeypatch, {3, 4})
    with pytest.raises(InputError, match="earlier results are now in"):
        write_new(out)
    assert {"old a", "old b"} <= {p.read_text() for p in out.rglob("*") if p.is_file()}
    write_new(out)
    assert {"old a", "old b"} <= {p.read_text() for p in out.rglob("*") if p.is_file()}


def test_obsolete_files_go_only_if_the_save_succeeds(out, monkeypatch):
    before = contents(out)
    interrupt_moves(monkeypatch, {2})
    with pytest.raises(KeyboardInterrupt), staged_files(out, lambda: ["b"]) as staging:
        (staging / "a").write_text("new")
    assert contents(out) == before
    with staged_files(out, lambda: ["b"]) as staging:
        (staging / "a").write_text("new")
    assert contents(out) == {"a": "new", "notes": "old notes"}


def test_saves_at_once_do_not_mix(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: time.sleep(0.002) or replace(*paths))
    out = tmp_path / "out"

    def earlier_files():
        found = {path.name: path.read_text() for path in out.glob("[!.]*")}
        assert len(found) in (0, 4) and len(set(found.values())) <= 1
        return found

    def save(run):
        with staged_files(out, earlier_files) as staging:
            for name in ("a", "b", "c", f"only {run}"):
                (staging / name).write_text(str(run))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(save, range(12)))
    assert len(earlier_files()) == len(list(out.iterdir())) == 4
    assert list(tmp_path.iterdir()) == [out]


_PAUSED_SAVE = """
import pathlib, sys
from leaklab.files import staged_files
def pause():
    print(flush=True)
    input()
def replace(source, destination):
    source.rename(destination)
    pause()
pathlib.Path.replace = replace
with staged_files(sys.argv[1]) as staging:
    (staging / "a").write_text("killed")
    if sys.argv[2] == "writing":
        pause()
"""


def paused_save(out, step):
    command = [sys.executable, "-c", _PAUSED_SAVE, out, step]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdout.readline()
    return process


def test_a_work_folder_is_removed_once_its_save_is_dead(out):
    with paused_save(out, "writing") as process:
        write_new(out)
        assert len(list(out.glob(".partial-*/new/a"))) == 1
        process.kill()
    write_new(out)
    assert not list(out.glob(".*"))


def test_a_kill_between_moves_leaves_no_lock_and_loses_no_result(out):
    with paused_save(out, "moving") as process:
        process.kill()
    write_new(out)
    (work,) = out.glob(".*")
    assert (work / "old" / "a").read_text() == "old a"


def test_a_work_folder_without_a_lock_is_removed_only_if_old_and_ours(out):
    for name in ("recent/new", "ancient/new", "mine/new", "mine/photos"):
        (out / f".partial-{name}").mkdir(parents=True)
    for name in ("ancient", "mine"):
        os.utime(out / f".partial-{name}", (1e9, 1e9))
    write_new(out)
    assert {path.name for path in out.glob(".*")} == {".partial-recent", ".partial-mine"}


def test_a_disk_without_locks_takes_results_and_keeps_running_saves(out, monkeypatch):
    def unsupported(file):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("leaklab.files._lock", unsupported)
    with staged_files(out) as staging:
        (staging / "a").write_text("outer")
        write_new(out)
    assert contents(out) == {"a": "outer", "b": "new", "c": "new", "notes": "old notes"}


def test_checking_a_folder_leaves_no_trace(out):
    check_output(out / "new" / ".." / "deep" / "er", ["a"], [out / "a"])
    for folder, message in [("a/b", "a is not a folder"), ("new/" + "x" * 300, "cannot write")]:
        with pytest.raises(InputError, match=message):
            check_output(out / folder)
    assert len(list(out.iterdir())) == 3
