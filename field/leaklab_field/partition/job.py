"""`leaklab.partition`: read and check the options, and hand them to the planner."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.districts.clustering import Mask
from leaklab.districts.service import TOLERANCE
from leaklab.errors import InputError, require_count, require_positive
from leaklab.files import PathLike
from leaklab.network import Network, NetworkSource
from leaklab_field.inputs import Ids, generator, open_network, read_ids
from leaklab_field.partition.constraints import (
    DEFAULT_PRICES,
    FIRE_PRESSURE,
    DesignConstraints,
    Price,
)
from leaklab_field.partition.heartbeat import heartbeat
from leaklab_field.partition.planner import plan_districts
from leaklab_field.partition.result import Partition
from leaklab_field.records.columns import Ids as KnownIds
from leaklab_field.records.lookups import LookupColumn, read_lookup
from leaklab_field.records.numbers import FLOW_UNITS

_SIZE_ALLOWANCE = 0.999  # a pipe of 300 mm may come as 11.81 inches
_LEAST_LARGEST_DIAMETER = 0.05  # m; a table of costs that ends below it is probably not in mm

# The columns of the user's tables, and their units.
_NODE = LookupColumn("node", r"^(node|junction|hydrant|id)s?( ?(id|name))?$")
_FLOW = LookupColumn("flow", r"(fire ?)?flow( ?rate)?|demand|\bq\b", {"": 1e-3, **FLOW_UNITS})
_CONNECTIONS = LookupColumn("connections", r"connection|customer|propert")
_INCHES = dict.fromkeys(("in", "inch", "inches"), 0.0254)
_LENGTHS = {"": 1e-3, "mm": 1e-3, "cm": 0.01, "m": 1.0, **_INCHES}
_PRICES = (
    LookupColumn("diameter", r"diameter|\bdn\b|size", _LENGTHS),
    LookupColumn("meter", r"\bmet(er|re)"),
    LookupColumn("valve", r"valve"),
)


def partition(
    network: NetworkSource,
    min_pressure: float,
    districts: int | None = None,
    *,
    fire_flow: float | None = None,
    fire_pressure: float = FIRE_PRESSURE,
    hydrants: Ids | Mapping[str, float] | None = None,
    feeds: int = 1,
    trunk_diameter: float | None = None,
    trunk: Ids | None = None,
    most_depth: int | None = None,
    keep_open: Ids | None = None,
    closable: Ids | None = None,
    metered: Ids | None = None,
    balance: Literal["demand", "connections"] = "demand",
    connections: int | PathLike | Mapping[str, float] | None = None,
    costs: PathLike | Iterable[tuple[float, float, float]] | None = None,
    design: int | None = None,
    objective: Literal["power", "velocity"] = "power",
    tolerance: float = TOLERANCE,
    effort: float = 1.0,
    seed: int | Generator = 0,
    encoding: str | None = None,
    crs: str | int | None = None,
) -> Partition:
    """Divide a network into metered districts, and choose the meters and valves between them.

    Parameters
    ----------
    network : path, Network or WNTR model
    min_pressure : float
        In m, whatever the file's units. Every junction keeps it over the file's whole simulation.
    districts : int, optional
        How many. By default as many as give each 500 to 5,000 connections.
    fire_flow : float, optional
        In L/s. Each junction that gives it today, on top of the peak demand, still does.
    fire_pressure : float
        In m: what the junctions keep during a fire, or while a feed has failed.
    hydrants : list of str, str, Path or dict, optional
        The only junctions whose fire flow counts. A file with the columns node and flow, or a
        dict, gives each its own flow in L/s.
    feeds : {1, 2}
        With 2, no district depends on one pipe unless it does today. Shut valves may stand in.
    trunk_diameter : float, optional
        In mm. Pipes this wide are trunk mains: they stay open, and belong to no district.
    trunk, keep_open, closable, metered : list of str, str or Path, optional
        Further trunk mains; pipes that must stay open; the only pipes that have a valve; links that
        have a meter already. Each is a list of ids, ids with commas between, or a file with one id
        a line, given as a `Path` or as ``"@FILE"``.
    most_depth : int, optional
        The most districts that water may pass on its way to a district, that one included.
    balance : {"demand", "connections"}
        What the districts should have equally much of.
    connections : int, path or dict, optional
        The network's customer connections: in all, or by node. By default one for each 0.035 L/s
        of peak demand.
    costs : path or list of tuples, optional
        Rows of a diameter in mm, a meter's cost and a valve's cost. The default is illustrative.
    design : int, optional
        Which row of the `design_table` to hand over. By default the recommended one.
    objective : {"power", "velocity"}
        What to lose least of, among layouts that cost about the same.
    tolerance : float
        The metres that a junction already below the minimum may lose.
    effort : float
        Scales the search.
    seed : int or numpy.random.Generator
        The same seed gives the same design as the command's ``--seed``.
    encoding : str, optional
        The code page of a file that is not Unicode, such as cp1251.
    crs : str or int, optional
        The system of the network's coordinates, such as "EPSG:25830", for longitude and latitude.

    Returns
    -------
    Partition
        The `districts`, `meters` and `valves`, and the `network` with those valves closed.
        `service_table` and `warnings` say what the design takes from the service.

    Examples
    --------
    >>> import leaklab
    >>> design = leaklab.partition(leaklab.example("town.inp"), 20, districts=2, effort=0.1)
    >>> sorted(set(design.districts.values())), design.min_pressure >= 20
    ([1, 2], True)
    """
    require_positive("--fire-pressure", fire_pressure, or_zero=True)
    for option, count in {"--feeds": feeds, "--most-depth": most_depth, "--design": design}.items():
        require_count(option, 1 if count is None else count)
    if feeds not in (1, 2):
        raise InputError(f"--feeds must be 1 or 2, not {feeds}.")
    if balance not in ("demand", "connections"):
        raise InputError(f"balance must be 'demand' or 'connections', not {balance!r}.")
    read = _OptionReader(open_network(network, encoding, crs), encoding)
    constraints = DesignConstraints(
        trunk=read.trunk(trunk, trunk_diameter),
        keep_open=read.links(keep_open, "keep-open"),
        metered=read.links(metered, "metered"),
        closable=None if closable is None else read.links(closable, "closable"),
        fire_flows=read.fire_flows(hydrants, fire_flow),
        fire_pressure=float(fire_pressure),
        feeds=feeds,
        most_depth=most_depth,
        balance=balance,
        connections=read.connections(connections),
        prices=read.prices(costs),
    )
    with heartbeat() as announce:
        result = plan_districts(
            read.network,
            min_pressure,
            districts,
            constraints,
            generator(seed),
            objective=objective,
            tolerance=tolerance,
            effort=effort,
            design_number=design,
            announce=announce,
        )
    return replace(result, inputs=replace(result.inputs, other_files=tuple(read.files)))


class _OptionReader:
    """Turns options into arrays over one network, and remembers the files that it has read."""

    def __init__(self, network: Network, encoding: str | None) -> None:
        self.network, self.encoding = network, encoding
        self.files: list[Path] = []

    def links(self, given: Ids | None, option: str) -> Mask:
        listed = read_ids(given, option, self.network, self.encoding, of_links=True)
        self.files += listed.files
        return np.isin(self.network.link_ids, np.array(listed.ids, dtype=str))

    def trunk(self, given: Ids | None, diameter_mm: float | None) -> Mask:
        """The links listed, and the open pipes of at least that diameter."""
        network, trunk = self.network, self.links(given, "trunk")
        if diameter_mm is None:
            return trunk
        require_positive("--trunk-diameter", diameter_mm)
        open_pipes = (network.lengths > 0) & (network.initially_open | network.controlled)
        widths = np.where(open_pipes, 1e3 * network.diameters, 0.0)
        wide = widths >= _SIZE_ALLOWANCE * diameter_mm
        if not wide.any():
            raise InputError(
                f"{network.name}: no open pipe is {diameter_mm:g} mm wide. Lower --trunk-diameter "
                f"to {np.floor(widths.max() / _SIZE_ALLOWANCE):g} or less."
            )
        return trunk | wide

    def fire_flows(
        self, hydrants: Ids | Mapping[str, float] | None, flow_lps: float | None
    ) -> Floats | None:
        """By junction, in m³/s. `flow_lps` is for each hydrant without a flow of its own."""
        if flow_lps is not None:
            require_positive("--fire-flow", flow_lps)
        if hydrants is None:
            return None if flow_lps is None else np.full(self.network.n_junctions, flow_lps / 1e3)
        rows: list[tuple[str, str, float]] = []
        if isinstance(hydrants, Mapping):
            rows = self._rows(hydrants, "hydrants", _FLOW)
        else:
            is_list = isinstance(hydrants, Iterable) and not isinstance(hydrants, str)
            items: Any = hydrants if is_list else [hydrants]
            for item in items:
                if self._is_file(item):
                    rows += self._rows(item, "hydrants", _FLOW)
                else:
                    listed = read_ids(item, "hydrants", self.network, self.encoding, of_links=False)
                    rows += [("--hydrants", node, np.nan) for node in listed.ids]
        if not rows:
            raise InputError("--hydrants names no junction.")
        flows = self._by_junction(rows, "flow")
        for place, node, _ in rows:
            if flow_lps is None and np.isnan(flows[self.network.node_index(node)]):
                raise InputError(f"{place}: {node!r} has no flow of its own. Give --fire-flow.")
        return np.nan_to_num(flows[: self.network.n_junctions], nan=(flow_lps or 0) / 1e3)

    def connections(
        self, given: int | PathLike | Mapping[str, float] | None
    ) -> int | Floats | None:
        """The total as it is, or those of each node."""
        if not isinstance(given, str | os.PathLike | Mapping):
            return given
        rows = self._rows(given, "connections", _CONNECTIONS)
        for place, node, count in rows:
            if np.isnan(count):
                raise InputError(f"{place}: {node!r} has no number of connections.")
        return self._by_junction(rows, "number of connections")

    def prices(
        self, given: PathLike | Iterable[tuple[float, float, float]] | None
    ) -> tuple[Price, ...]:
        """From a file, or from rows of a diameter in mm and the costs of a meter and a valve."""
        if given is None:
            return DEFAULT_PRICES
        if isinstance(given, str | os.PathLike):
            table = read_lookup(self._file(given), _PRICES, self.encoding, numeric_keys=True)
            places, rows = table.places, np.column_stack(list(table.numbers.values())).tolist()
        else:
            rows = [[row[0] / 1e3, *row[1:]] for row in given]
            places = [f"costs, row {number}" for number, _ in enumerate(rows, start=1)]
        prices: dict[float, Price] = {}
        for place, row in zip(places, rows, strict=True):
            if len(row) != len(_PRICES) or not np.isfinite(row).all() or min(row) < 0:
                raise InputError(
                    f"{place}: a row needs a diameter, a meter's cost and a valve's cost, each "
                    "zero or more."
                )
            price = Price(*row)
            if prices.setdefault(price.diameter, price) != price:
                raise InputError(f"{place}: this diameter has other costs above. Remove one row.")
        if not prices or max(prices) < _LEAST_LARGEST_DIAMETER:
            raise InputError(
                f"{places[-1] if places else 'costs'}: no diameter reaches 50 mm. They are read in "
                "mm, unless the heading says otherwise, as in 'diameter (in)'."
            )
        return tuple(prices.values())

    def _is_file(self, item: object) -> bool:
        marked = isinstance(item, str) and item[:1] == "@" and item not in self.network.node_ids
        return marked or isinstance(item, os.PathLike)

    def _file(self, given: PathLike) -> Path:
        path = Path(given.removeprefix("@") if isinstance(given, str) else given)
        self.files.append(path.absolute())
        return path

    def _rows(
        self, given: PathLike | Mapping[str, float], option: str, field: LookupColumn
    ) -> list[tuple[str, str, float]]:
        """Each entry's place, node and value in SI units."""
        if isinstance(given, Mapping):
            for node, value in given.items():
                require_positive(f"{option}[{node!r}]", value, or_zero=True)
            factor = field.units[""] if field.units else 1.0
            return [(option, str(node), factor * value) for node, value in given.items()]
        table = read_lookup(self._file(given), (_NODE, field), self.encoding)
        known = KnownIds(frozenset(self.network.node_ids))
        nodes = [known.node(key) or key for key in table.keys]
        values = table.numbers.get(field.name, np.full(len(nodes), np.nan))
        return list(zip(table.places, nodes, values.tolist(), strict=True))

    def _by_junction(self, rows: list[tuple[str, str, float]], what: str) -> Floats:
        """By node: 0 where it is not listed, and NaN where it is listed without a value."""
        network, found = self.network, dict[int, float]()
        for place, name, value in rows:
            try:
                node = network.node_index(name)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if node >= network.n_junctions:
                raise InputError(f"{place}: {name!r} is a {network.node_kinds[node]}, no junction.")
            if value < 0:
                raise InputError(f"{place}: the {what} of {name!r} is below zero.")
            if abs(found.get(node, np.nan) - value) > 0:
                raise InputError(f"{place}: {name!r} has another {what} above. Remove one.")
            found[node] = np.fmax(found.get(node, np.nan), value)
        values = np.zeros(len(network.node_ids))
        values[list(found)] = list(found.values())
        if not values.any():
            raise InputError(f"{rows[-1][0] if rows else what}: every {what} is zero.")
        return values
