"""The benchmark networks of the studies, built from checksummed sources."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from leaklab.errors import InputError, suggestion
from leaklab.files import RAW_DATA, read_bytes, read_text
from leaklab.network import Network, NetworkSource, distances, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.inp import join_sections, split_sections
from leaklab.network.reader import parse_network
from leaklab.yamlfile import read_yaml

__all__ = ["load_network", "network_names"]

_SOURCE_ROW = re.compile(r"^\| `(\w+)` \| `([^`]+)` \|.*`([0-9a-f]{64})` \|$", re.MULTILINE)
# By Hazen-Williams, k times the flow loses the same head in a pipe that is k ** this times as wide.
_DIAMETER_POWER = 1.852 / 4.871


def load_network(source: NetworkSource) -> Network:
    """A benchmark network by its name, or anything that `read_network` reads.

    Parameters
    ----------
    source : str, path, Network or wntr.network.WaterNetworkModel
        One of `network_names`, or a network of your own. A name wins over a file of that name.

    Returns
    -------
    Network
        In SI units.

    Raises
    ------
    InputError
        If there is no such network, or a benchmark's source file fails its checksum.

    Examples
    --------
    >>> load_network("hanoi")
    <Network hanoi: 31 junctions, 34 links>
    """
    if isinstance(source, str):
        if source in _sources():
            return _build(source)
        if source.isidentifier() and not Path(source).exists():
            raise InputError(
                f"{source}: no such file or benchmark network.{suggestion(source, _sources())}"
            )
    return read_network(source)


def network_names() -> list[str]:
    """The names that `load_network` knows. `data/raw/SOURCES.md` describes each.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "hanoi" in network_names()
    True
    """
    return list(_sources())


def _sources() -> dict[str, tuple[str, str]]:
    """The source file and its SHA-256 for each name, from the table in SOURCES.md."""
    rows = _SOURCE_ROW.findall(read_text(RAW_DATA / "SOURCES.md"))
    return {name: (source, checksum) for name, source, checksum in rows}


@cache
def _build(name: str) -> Network:
    source, checksum = _sources()[name]
    path = (package_folder("epyt").parent if source.startswith("epyt/") else RAW_DATA) / source
    found = hashlib.sha256(read_bytes(path)).hexdigest()
    if found != checksum:
        raise InputError(
            f"{source} has changed: its SHA-256 is {found}, not the one in data/raw/SOURCES.md. "
            "Restore the file, or update the checksum if the change is meant."
        )
    text = read_text(path)
    recipe = {"hanoi": _hanoi, "limassol_standin": _district}.get(name)
    if recipe:
        text = recipe(parse_network(text, source), read_yaml(RAW_DATA / f"{name}.yaml"))
    return parse_network(text, name)


def _hanoi(original: Network, changes: dict[str, Any]) -> str:
    """The Hanoi network with the papers' node numbers, and the `changes` in hanoi.yaml."""
    rows = split_sections(original.text)
    renamed = {old: str(number) for number, old in enumerate(original.junction_ids, start=1)}
    renamed[original.node_ids[-1]] = "R"
    return join_sections(
        {
            "TITLE": [["Hanoi, as in Casillas et al. 2015 and Soldevila et al. 2018"]],
            "JUNCTIONS": [
                [renamed[old], changes["elevation"], changes["demands_lps"].get(old, demand), "day"]
                for old, _, demand in rows["JUNCTIONS"]
            ],
            "RESERVOIRS": [["R", changes["reservoir_head"]]],
            "PIPES": [
                [pipe, renamed[first], renamed[second], length, diameter, changes["roughness"]]
                for (pipe, first, second, length, *_), diameter in zip(
                    rows["PIPES"], changes["diameters_mm"], strict=True
                )
            ],
            "PATTERNS": [["day", *changes["hourly_pattern"]]],
            "TIMES": [["Duration", "24:00"]],
            "OPTIONS": [["Units", "LPS"], ["Headloss", "H-W"]],
            "COORDINATES": [[renamed[old], x, y] for old, x, y in rows["COORDINATES"]],
        }
    )


def _district(town: Network, cut: dict[str, Any]) -> str:
    """The junctions nearest to an inlet, with demands and diameters scaled up together."""
    rows = split_sections(town.text)
    inlet = cut["inlet"]
    # Not through valves or pumps, so that the district lies wholly below the inlet.
    (away,) = distances(town, [town.node_index(inlet)], links=town.link_kinds == "pipe")
    nearest = np.argsort(away, kind="stable")[: cut["junctions"] + 1]
    nodes = {town.node_ids[node] for node in nearest}
    junctions = nodes - {inlet}
    factor = cut["demand_factor"]
    wider = factor**_DIAMETER_POWER
    return join_sections(
        {
            "TITLE": [["Stand-in for Limassol: a district of L-Town"]],
            "JUNCTIONS": [
                [node, elevation, factor * float(demand), *rest]
                for node, elevation, demand, *rest in rows["JUNCTIONS"]
                if node in junctions
            ],
            "RESERVOIRS": [[inlet, cut["reservoir_head"]]],
            "PIPES": [
                [pipe, first, second, length, wider * float(diameter), *rest]
                for pipe, first, second, length, diameter, *rest in rows["PIPES"]
                if {first, second} <= nodes
            ],
            "DEMANDS": [
                [node, factor * float(demand), *rest]
                for node, demand, *rest in rows["DEMANDS"]
                if node in junctions
            ],
            **{name: rows[name] for name in ("PATTERNS", "TIMES", "OPTIONS")},
            "COORDINATES": [[node, x, y] for node, x, y in rows["COORDINATES"] if node in nodes],
        }
    )
