"""Read a user's YAML file without falling into the traps of YAML 1.1."""

import re
from typing import Any, NamedTuple

import yaml

from leaklab.errors import InputError
from leaklab.files import PathLike, decode_text, read_bytes, require_code_page

MAX_BYTES = 5_000_000
MAX_DEPTH = 50
MAX_VALUES = 1_000_000  # with aliases written out

_TAG = "tag:yaml.org,2002:"
_MERGE = (_TAG + "merge", re.compile(r"<<$"), ["<"])
_NUMBER_STARTS = list("+-.0123456789")


def _require(condition: bool, problem: str, mark: Any) -> None:
    if not condition:
        raise yaml.MarkedYAMLError(None, None, problem, mark)


class _Extent(NamedTuple):
    values: int
    levels: int


class _TextLoader(yaml.SafeLoader):
    """Leaves every scalar as text, and refuses a key that stands twice."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012  (PyYAML's own registry)

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._count = 0
        self._extents: dict[yaml.Node, _Extent] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark = self.peek_event().start_mark
        is_alias = self.check_event(yaml.AliasEvent)
        self._depth += 1
        _require(self._depth <= MAX_DEPTH, f"nested deeper than {MAX_DEPTH} levels", mark)
        before = self._count
        node: Any = super().compose_node(parent, index)
        if is_alias:
            _require(node in self._extents, "an alias stands inside what it names", mark)
            self._count += self._extents[node].values
        else:
            self._count += 1
            self._extents[node] = _Extent(self._count - before, 1 + self._levels_inside(node))
        self._depth -= 1
        levels = self._depth + self._extents[node].levels
        _require(levels <= MAX_DEPTH, f"nested deeper than {MAX_DEPTH} levels", mark)
        _require(self._count <= MAX_VALUES, f"more than {MAX_VALUES:,} values", mark)
        return node

    def _levels_inside(self, node: yaml.Node) -> int:
        if isinstance(node, yaml.ScalarNode):
            return 0
        is_mapping = isinstance(node, yaml.MappingNode)
        children = [value for _, value in node.value] if is_mapping else node.value
        return max((self._extents[child].levels for child in children), default=0)

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            _require(isinstance(key, yaml.ScalarNode), "a key must be a name", key.start_mark)
            _require(key.value not in seen, f"the key {key.value!r} stands twice", key.start_mark)
            seen.add(key.value)
        return node


_TextLoader.add_implicit_resolver(*_MERGE)


class _TypedLoader(_TextLoader):
    """Reads numbers, booleans and null as YAML 1.2 does: 1e-4 is a number and NO is a word."""


for _name, _pattern, _starts in (
    ("int", r"[-+]?(0|[1-9][0-9_]*)$", _NUMBER_STARTS),
    ("float", r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?$", _NUMBER_STARTS),
    ("bool", r"(?i:true|false)$", list("tTfF")),
    ("null", r"(~|null|)$", ["~", "n", ""]),
):
    _TypedLoader.add_implicit_resolver(_TAG + _name, re.compile(_pattern), _starts)


def parse_yaml(text: str, origin: str, *, typed: bool = True) -> Any:
    """Parse YAML text; errors name `origin`. With `typed=False` every scalar stays a string.

    >>> parse_yaml("{size: 1e-4, node: NO, id: 007}", "example")
    {'size': 0.0001, 'node': 'NO', 'id': '007'}
    """
    if indented := re.search(r"(?m)^ *\t[ \t]*[^\s#]", text):
        line = text.count("\n", 0, indented.start()) + 1
        raise InputError(f"{origin}, line {line}: YAML is indented with spaces, not tabs.")
    # YAML allows tabs between words, but PyYAML does not. Web pages put in no-break spaces, and
    # East Asian keyboards wide ones.
    text = re.sub("[\t\u00a0\u3000]", " ", text)
    try:
        return yaml.load(text, Loader=_TypedLoader if typed else _TextLoader)
    except yaml.MarkedYAMLError as error:
        place = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        context = ""
        if error.context and error.context_mark:
            context = f" ({error.context} from line {error.context_mark.line + 1})"
        raise InputError(f"{origin}{place}: {error.problem}{context}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{origin}: {str(error).splitlines()[0]}.") from None
    except (LookupError, AttributeError):  # PyYAML's answer to `!!bool maybe` and its like
        raise InputError(f"{origin}: a value does not fit its !!tag.") from None


def read_yaml(
    path: PathLike, *, typed: bool = True, encoding: str | None = None, nameable: bool = True
) -> Any:
    """Read a YAML file. Use `typed=False` where ids such as 1.10 must keep their spelling.

    `nameable` says whether the user has an option with which to name the file's code page.
    """
    content = read_bytes(path, MAX_BYTES)
    text = decode_text(content, str(path), encoding)
    code = re.sub(r"(?m)(^|[ \t])#.*", "", text)
    if encoding is None and (foreign := re.search(r"[^\x00-\x7f]", code)):
        line = code.count("\n", 0, foreign.start()) + 1
        require_code_page(content, f"{path}, line {line}", nameable=nameable)
    # A comment in an unknown code page may decode to control characters, which YAML forbids.
    return parse_yaml(re.sub(r"[\x80-\x9f]", "\ufffd", text), str(path), typed=typed)
