"""Which node or link a sensor's name stands for."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from leaklab.errors import InputError, suggestion
from leaklab.network import Network


@dataclass(frozen=True)
class Ids:
    """All the names that are known. An empty id for a tag means that it is to be left out."""

    nodes: frozenset[str] = frozenset()
    links: frozenset[str] = frozenset()
    tags: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # by tag

    def __bool__(self) -> bool:
        return bool(self.nodes or self.tags)

    def __contains__(self, name: str) -> bool:
        return any(self._find(name, kind) for kind in ("tags", "nodes", "links"))

    def tagged(self, name: str) -> str | None:
        tag = self._find(name, "tags")
        return None if tag is None else self.tags[tag]

    def unit_of(self, name: str) -> str:
        """The unit that the table of tags gives, or nothing."""
        return self.units.get(self._find(name, "tags") or "", "")

    def node(self, name: str) -> str | None:
        """The node `name`, or the only one that it is in another case or as a number.

        >>> ids = Ids(frozenset({"007", "70", "J1"}))
        >>> ids.node("7"), ids.node("j1"), ids.node("J2")
        ('007', 'J1', None)
        """
        return self._find(name, "nodes")

    def link(self, name: str) -> str | None:
        return self._find(name, "links")

    def _find(self, name: str, kind: str) -> str | None:
        return name if name in getattr(self, kind) else self._loosely[kind].get(_loose(name))

    @cached_property
    def _loosely(self) -> dict[str, dict[str | float, str | None]]:
        found: dict[str, dict[str | float, str | None]] = {"tags": {}, "nodes": {}, "links": {}}
        for kind, names in found.items():
            for name in getattr(self, kind):
                key = _loose(name)
                names[key] = None if key in names else name
        return found


def require_nodes(names: Iterable[str], network: Network, origin: str) -> None:
    """Refuse pressures at what is no node, with the lines that a file of tags would need."""
    nodes = set(network.node_ids)
    unknown = [name for name in names if name not in nodes]
    if not unknown:
        return
    first = unknown[0]
    hint = suggestion(first, network.node_ids)
    if first in network.link_ids:
        kind = str(network.link_kinds[network.link_index(first)])
        noun = {"pipe": "pipe", "check_valve": "pipe", "pump": "pump"}.get(kind, "valve")
        hint = f" It is a {noun}: give a flow its unit, as in '{first} (L/s)'."
    raise InputError(
        f"{origin}, column {first!r}: {network.name} has no such node.{hint} For tags, give "
        "--tags TAGS.csv with these lines. End each with its id, or with nothing to leave it out:\n"
        + _tag_lines(unknown)
    )


def _tag_lines(tags: Collection[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([("tag", "id"), *((tag, "") for tag in tags)])
    lines = text.getvalue().splitlines()
    return "\n".join(lines[:200] + ["..."] * (len(lines) > 200))


def _loose(name: str) -> str | float:
    is_number = len(name) < 16 and re.fullmatch(r"[0-9]+(\.[0-9]+)?", name)
    return float(name) if is_number else name.casefold()
