"""The fast ways give what the careful ways give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leaklab.errors import InputError
from leaklab_field.records import files, numbers

PLAIN = [
    "",
    " ",
    "1",
    "1.5 ",
    "é",
    "节点",
    "\u00a0x",
    "\x0c",
    "12345678",
    "123456789",
    '"a"',
    ' "b" ',
]
QUOTED = ['"', '"a,b"', '"a\nb"', '"a""b"', 'a"b', '\t"a"', '"a"b']  # fmt: skip


def decline(*_):
    raise files.NotPlain


def rows_of(text, delimiter, width):
    body = files._text_body(text, delimiter, "file", 1, width)
    return [list(body.lines), *(list(column.texts[column.codes]) for column in body.columns)]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    rows=st.lists(
        st.lists(st.sampled_from(PLAIN * 4 + QUOTED), max_size=5), min_size=1, max_size=6
    ),
    delimiter=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "x"]),
    width=st.integers(1, 4),
    block=st.sampled_from([1, 9, 1000]),
)
def test_arrays_split_as_csv_does(rows, delimiter, end, width, block):
    text = "\n".join(delimiter.join(row) for row in rows) + end
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_BLOCK_CHARACTERS", block)
        fast = rows_of(text, delimiter, width)
        patch.setattr(files, "split_block", decline)
        assert fast == rows_of(text, delimiter, width)


def test_plain_text_takes_the_fast_way():
    first, second, further = files.split_block('a,"b"\na\n,c,d,e\n', ",", 2)
    assert [list(c.texts[c.codes]) for c in (first, second, further)] == [
        ["a", "a", ""],
        ["b", "", "c"],
        ["", "", "d\te"],
    ]


def test_texts_with_one_hash_are_declined(monkeypatch):
    monkeypatch.setattr(files, "_MIXER", np.uint64(0))
    with pytest.raises(files.NotPlain):
        files.split_block("a\nb\n", ",", 1)


@pytest.mark.slow
@given(
    st.lists(
        st.text("0159.,eE+-_ n", max_size=5) | st.floats(-99, 99).map(str), min_size=1, max_size=4
    ),
    st.sampled_from(["point", "comma", None]),
)
def test_a_file_reads_the_same_without_the_fast_ways(read, values, decimal):
    text = "time;J1\n" + "".join(f"{300 * row};{value}\n" for row, value in enumerate(values))

    def outcome():
        try:
            return read(text, decimal=decimal).values.fillna(-1).to_dict()
        except InputError as error:
            return str(error)

    fast = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "split_block", decline)
        patch.setattr(numbers, "_parse_plain", lambda *_: None)
        assert fast == outcome()
