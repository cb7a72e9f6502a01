import codecs

import pytest

from leaklab.network import read_network
from leaklab.network.inp import add_closures

BODY = """[TITLE]
Zürich [END] is no heading here
[JUNCTIONS]
A 0 1
B 0 1
[RESERVOIRS]
R 50
[PIPES]
main R A 100 200 120
Ä1 A B 100 200 120 0 Open ; a remark
Ä2 A B 100 200 120
"""
ENDINGS = [
    "[END]\n",
    "[end]\n[STATUS]\nmain Closed\n",
    "",
    "[OPTIONS]\nUnits LPS",
    "[OPTIONS]\nUnits LPS\n\x1a",
    "[Status] ; kept\nÄ1 Open\n\n[OPTIONS]\nUnits LPS\n[END]",
]
FORMS = [
    (b"", "utf-8"),
    (b"", "cp1252"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("mark", "encoding"), FORMS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_one_block_is_inserted_and_closes_the_pipe(tmp_path, ending, mark, encoding, newline):
    original = mark + (BODY + ending).replace("\n", newline).encode(encoding)
    changed = add_closures(original, ["Ä1"])
    (tmp_path / "net.inp").write_bytes(changed)
    assert read_network(tmp_path / "net.inp").initially_open.tolist() == [True, False, True]
    cuts = range(len(original) + 1)
    assert any(changed.startswith(original[:i]) and changed.endswith(original[i:]) for i in cuts)
    assert not set("\r\n") & set(changed.decode(encoding).replace(newline, ""))


def test_a_status_section_before_the_pipes_is_passed_over():
    changed = add_closures(("[STATUS]\n" + BODY).encode(), ["Ä1"]).decode()
    assert changed.index("Ä1 Closed") > changed.rindex("[STATUS]") > changed.index("[PIPES]")


def test_a_stated_code_page_and_an_id_with_a_space():
    changed = add_closures("[PIPES]\n;трубы\n".encode("cp1251"), ["труба 1"], "cp1251")
    assert '"труба 1" Closed' in changed.decode("cp1251")


def test_half_a_character_in_a_comment_is_kept():
    original = "[PIPES]\n;管道".encode("gbk")[:-1] + b"\n"
    assert add_closures(original, ["管1"], "gbk").startswith(original + b"[STATUS]")


def test_nothing_to_close_changes_nothing():
    assert add_closures(BODY.encode(), []) == BODY.encode()
