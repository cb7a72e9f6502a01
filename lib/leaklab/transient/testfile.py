"""Read a test file, and write faults as it holds them."""

import dataclasses
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import leaklab
from leaklab.errors import InputError, located, suggestion
from leaklab.files import PathLike
from leaklab.transient.description import (
    EVENT_KEYS,
    FROZEN,
    SCHEDULES,
    AirVessel,
    Blockage,
    Deterioration,
    Excitation,
    Fault,
    Leak,
    SurgeTank,
    TransientTest,
)
from leaklab.transient.walls import Wall
from leaklab.yamlfile import read_yaml

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ABSENT = ("", "~", "null")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_OPTIONAL = (
    *("wave_speed", "time_step", "demands", "friction", "faults"),
    *("walls", "devices", "response_time", "cavities", "flows"),
)
_EVENT = ("node", "link", *EVENT_KEYS)
_PAIRS = {
    "creep": "[retardation time, compliance] pairs, as [[0.05, 1e-10]]",
    "loss_curve": "[opening, loss coefficient] pairs, as [[0.5, 12], [1, 0.3]]",
}


class _Kind(NamedTuple):
    """A kind of fault or device: its class, and the keys that it must and may have."""

    make: Callable[..., Any]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


_FAULTS = {
    "leak": _Kind(Leak, ("pipe", "position", "cda")),
    "blockage": _Kind(Blockage, ("pipe", "position", "cda")),
    "deterioration": _Kind(Deterioration, ("pipe", "position", "length", "wave_speed"), ("area",)),
}
_DEVICES = {
    "surge_tank": _Kind(SurgeTank, ("node", "area"), ("height", "cda", "cda_in")),
    "air_vessel": _Kind(AirVessel, ("node", "volume", "gas"), ("exponent", "cda", "cda_in")),
}


def read_test(source: TransientTest | PathLike, *, encoding: str | None = None) -> TransientTest:
    """Read a YAML test file; `docs/transient.md` gives its keys.

    Parameters
    ----------
    source : path or TransientTest
        A test is returned as it is.
    encoding : str, optional
        The code page of a file that is not Unicode, such as cp1251.

    Returns
    -------
    TransientTest
        With times in s, lengths in m and areas in m².

    Raises
    ------
    InputError
        With the file, the key and the cause.

    Examples
    --------
    >>> import leaklab
    >>> leaklab.read_test(leaklab.example("closure_with_leak.yaml")).faults
    (Leak(pipe='P11', position=300.0, cda=0.00025, node=None),)
    """
    if isinstance(source, TransientTest):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A test is a path or a TransientTest, not {type(source).__name__}.")
    # Untyped, so that the ids 007, 1.10 and NO stay as they were written.
    content = read_yaml(source, typed=False, encoding=encoding)
    with located(str(source)):
        return _test(content, source, encoding)


def fault_entry(fault: Fault) -> dict[str, Any]:
    """A fault as an entry of a test file's `faults`.

    >>> fault_entry(Leak("P11", 300, 2.5e-4))
    {'kind': 'leak', 'pipe': 'P11', 'position': 300, 'cda': 0.00025}
    """
    entry = {key: value for key, value in dataclasses.asdict(fault).items() if value is not None}
    if "node" in entry:
        del entry["position"]
    return {"kind": fault.kind, **entry}


def _test(content: Any, path: PathLike, encoding: str | None) -> TransientTest:
    given = _mapping(content, ("duration", "excitation", "sensors"), _OPTIONAL)
    for key, read in (("wave_speed", _number), ("response_time", _response_time)):
        if isinstance(given.get(key), dict):
            given[key] = {link: read(f"{key} of {link}", one) for link, one in given[key].items()}
        elif key in given:
            given[key] = read(key, given[key])
    for key in ("duration", "time_step"):
        if key in given:
            given[key] = _number(key, given[key])
    for key in ("demands", "friction", "cavities"):
        if key in given:
            given[key] = _word(key, given[key]).lower()
    if "cavities" in given:
        given["cavities"] = _SWITCHES.get(given["cavities"], given["cavities"])
    if "walls" in given:
        with located("walls"):
            given["walls"] = _walls(given["walls"])
    read_event = partial(_event, folder=Path(path).parent, encoding=encoding)
    if isinstance(given["excitation"], list) and given["excitation"]:
        given["excitation"] = _entries("event", given["excitation"], read_event)
    else:
        with located("excitation"):
            given["excitation"] = read_event(given["excitation"])
    for key in ("sensors", "flows"):
        places = given.get(key, [])
        if not isinstance(places, list):
            places = [places]
        given[key] = [_place(key, one) for one in places]
    given["faults"] = _entries("fault", given.get("faults", []), _fault)
    given["devices"] = _entries("device", given.get("devices", []), partial(_of_kind, _DEVICES))
    return TransientTest(**given, name=str(path), path=Path(path).absolute())


def _entries(name: str, content: Any, read: Callable[[Any], Any]) -> list[Any]:
    if not isinstance(content, list):
        raise InputError(f"{name}s must be a list, each entry after a dash.")
    entries = []
    for number, entry in enumerate(content, start=1):
        with located(f"{name} {number}"):
            entries.append(read(entry))
    return entries


def _place(key: str, content: Any) -> str:
    if not isinstance(content, dict):
        return _word("a sensor" if key == "sensors" else "each of flows", content)
    with located(key):
        given = _read(_mapping(content, ("pipe", "position"), ()))
    return f"{given['pipe']}@{given['position']:.10g}"


def _response_time(name: str, value: Any) -> float | str:
    return FROZEN if isinstance(value, str) and value.lower() == FROZEN else _number(name, value)


def _event(content: Any, folder: Path, encoding: str | None) -> Excitation:
    given, recorded = _mapping(content, (), _EVENT), {}
    if isinstance(given.get("head"), str) and not _NUMBER.fullmatch(given["head"]):
        record = folder / given.pop("head")
        node = _word("node", given.get("node", ""))
        recorded = {"head": _recorded_heads(record, node, encoding), "record": record.absolute()}
    if "valve" in given:
        given["valve"] = _word("valve", given["valve"]).lower()
    return Excitation(**_read(given, SCHEDULES), **recorded)


def _recorded_heads(path: Path, node: str, encoding: str | None) -> Any:
    """The node's column of a trace, or its only one."""
    table = leaklab.read_series(path, ids=[node], encoding=encoding).at_nodes
    if node not in table and len(table.columns) != 1:
        raise InputError(f"{path} has no column of heads for {node!r}.")
    return list(table[node if node in table else table.columns[0]].dropna().items())


def _walls(content: Any) -> dict[str, Wall]:
    keys = ("material", "thickness", "creep", "modulus")
    if not isinstance(content, dict) or any(key in content for key in keys):
        raise InputError("expected a wall for each pipe's id, as in 'default: {material: pvc}'.")
    walls = {}
    for pipe, entry in content.items():
        with located(pipe):
            given = _mapping({"material": entry} if isinstance(entry, str) else entry, (), keys)
            walls[pipe] = Wall(**_read(given))
    return walls


def _fault(content: Any) -> Fault:
    if isinstance(content, dict) and "node" in content and _kind(_FAULTS, content) == "leak":
        if "pipe" in content or "position" in content:
            raise InputError("a leak needs either a node, or a pipe and a position.")
        return _of_kind({"leak": _Kind(Leak, ("node", "cda"))}, content)
    return _of_kind(_FAULTS, content)


def _kind(kinds: dict[str, _Kind], content: Any) -> str:
    *others, last = kinds
    listed = f"{', '.join(others)} or {last}"
    if not isinstance(content, dict) or "kind" not in content:
        raise InputError(f"the key 'kind' is missing: {listed}.")
    kind = re.sub("[ -]", "_", _word("kind", content["kind"]).lower())
    if kind not in kinds:
        raise InputError(f"kind must be {listed}, not {kind!r}.")
    return kind


def _of_kind(kinds: dict[str, _Kind], content: Any) -> Any:
    kind = kinds[_kind(kinds, content)]
    given = _mapping(content, ("kind", *kind.required), kind.optional)
    del given["kind"]
    return kind.make(**_read(given))


def _read(given: dict[str, Any], schedules: Sequence[str] = ()) -> dict[str, Any]:
    """Each value as what its key stands for: a name, a list of pairs, or else a number."""
    readers = dict.fromkeys(("pipe", "node", "link", "material", "valve"), _word)
    readers |= dict.fromkeys((*_PAIRS, *schedules), _pairs)
    return {key: readers.get(key, _number)(key, value) for key, value in given.items()}


def _mapping(content: Any, required: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    """Refuse unknown and missing keys, and drop the optional ones that are empty."""
    if not isinstance(content, dict):
        listed = ", ".join(required or optional)
        raise InputError(f"expected entries of the form 'key: value' for {listed}.")
    known = (*required, *optional)
    for key in content:
        if key not in known:
            hint = suggestion(str(key), known) or f" The keys are {', '.join(known)}."
            raise InputError(f"unknown key {key!r}.{hint}")
    for key in required:
        if key not in content:
            raise InputError(f"the key {key!r} is missing.")
    return {key: value for key, value in content.items() if key in required or value not in _ABSENT}


def _pairs(name: str, value: Any) -> Any:
    if not isinstance(value, list) or not all(
        isinstance(pair, list) and len(pair) == 2 for pair in value
    ):
        form = _PAIRS.get(name, "[time, value] pairs, as [[0, 1], [2, 0]]")
        raise InputError(f"{name} must be a list of {form}.")
    return [[_number(f"each entry of {name}", cell) for cell in pair] for pair in value]


def _word(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be a single name, not {_shown(value)}.")
    return value


def _number(name: str, value: Any) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool):  # tagged, as in !!float 3
        return value
    if not isinstance(value, str) or not _NUMBER.fullmatch(value.strip()):
        begins_well = isinstance(value, str) and _NUMBER.match(value)
        hint = " Write it with a decimal point and no unit." if begins_well else ""
        raise InputError(f"{name} must be a number, not {_shown(value)}.{hint}")
    return float(value)


def _shown(value: Any) -> str:
    """Describe a value for a message, but never a whole list: YAML's aliases can make it huge."""
    if isinstance(value, str):
        return repr(value[:40]) if value else "nothing"
    return "a list" if isinstance(value, list) else "a mapping"
