import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leaklab import yamlfile
from leaklab.errors import InputError
from leaklab.yamlfile import parse_yaml, read_yaml


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-4", 1e-4),
        ("2.5E+3", 2500.0),
        ("NO", "NO"),
        ("on", "on"),
        ("007", "007"),
        ("1:30", "1:30"),
        ("2024-01-01", "2024-01-01"),
        ("True", True),
        ("12\t# a tab", 12),
    ],
)
def test_the_traps_of_yaml(text, value):
    found = parse_yaml(f"key: {text}", "f")["key"]
    assert found == value and type(found) is type(value)


def test_untyped_ids_keep_their_spelling(tmp_path):
    (tmp_path / "t.yaml").write_bytes("1.10: [010, null, 1e3, Узел]\r\n".encode("cp1251"))
    content = read_yaml(tmp_path / "t.yaml", typed=False, encoding="cp1251")
    assert content == {"1.10": ["010", "null", "1e3", "Узел"]}


def test_an_unknown_code_page_matters_only_outside_comments(tmp_path):
    path = tmp_path / "t.yaml"
    path.write_bytes("node: N8 # 漏水の位置、管\n".encode("cp932"))
    assert read_yaml(path) == {"node": "N8"}
    path.write_bytes("# 管\nnode: 漏水の位置\u3000# 表\n".encode("cp932"))
    with pytest.raises(InputError, match=r"line 2: .*not Unicode.*UTF-8.*--encoding.*cp932"):
        read_yaml(path)
    with pytest.raises(InputError, match=r"Save it as UTF-8\.$"):
        read_yaml(path, nameable=False)
    assert read_yaml(path, encoding="cp932") == {"node": "漏水の位置"}


def test_a_merged_value_may_be_overridden():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "f")["b"] == {"x": 1, "y": 3}


def chain(levels, width):
    rows = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * width)}]" for n in range(1, levels)]
    return "\n".join(["a0: &a0 [x]", *rows])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' stands twice"),
        ("a:\n\tb: 1", "line 2: .*not tabs"),
        ("a: [1, 2\nb: 3", "line 2: .*from line 1"),
        ("a: !!bool maybe", "!!tag"),
        ("a: !!python/name:print", "line 1"),
        ("a: &a [*a]", "inside what it names"),
        pytest.param("[" * 200, "deeper than 50", id="nesting"),
        pytest.param(chain(60, 1), "deeper than 50", id="nesting by aliases"),
        pytest.param(chain(12, 9), "more than 1,000,000 values", id="growth by aliases"),
    ],
)
def test_bad_yaml_names_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match="^f.*" + message):
        parse_yaml(text, "f")


def test_the_limit_on_size(tmp_path):
    (tmp_path / "t.yaml").write_bytes(b" " * (yamlfile.MAX_BYTES + 1))
    with pytest.raises(InputError, match="limit of 5 MB"):
        read_yaml(tmp_path / "t.yaml")


words = st.text("abNO019é ", max_size=5)
scalars = st.none() | st.booleans() | st.integers() | words
scalars |= st.floats(allow_nan=False, allow_infinity=False)


@given(st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(words, inner)))
def test_json_is_read_as_json_reads_it(value):
    assert parse_yaml(json.dumps(value), "f") == value


@settings(max_examples=300)
@given(st.text("a1e_.:-[]{},&*!<? \n\t'\"|", max_size=20))
def test_any_text_is_read_or_refused(text):
    try:
        parse_yaml(text, "f")
    except InputError as error:
        assert str(error).startswith("f") and "\n" not in str(error)
