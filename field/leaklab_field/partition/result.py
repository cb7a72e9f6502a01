"""`Partition`, the result of both methods: its summary, its map and its files."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from leaklab.districts.service import TOLERANCE
from leaklab.network import Network
from leaklab.report.style import COLORS, GREY, new_figure
from leaklab_field.pages.gis import Layer, Overlay, Place, Symbol
from leaklab_field.pages.result import Contents, Result
from leaklab_field.partition.figures import district_colors, plot_districts, plot_pressures

_MOST_NAMED = 5  # junctions below the minimum that the summary lists
_FIRE_COLORS = {"kept": COLORS[0], "lost": COLORS[1], "lacking today": GREY}
_DEVICES: dict[Symbol, str] = {"meter": "Meter", "valve": "Closed valve"}


@dataclass(frozen=True, eq=False, repr=False)
class Partition(Result):
    """The outcome of `partition`. It shows itself in a notebook, and has `plot` and `save`.

    The design holds over the file's whole simulation. Ids are the file's own.

    Attributes
    ----------
    districts : dict
        Every node's district, numbered from 1. Nodes on trunk mains have none.
    meters, valves : tuple of str
        The links between districts that stay open, and those that are closed.
    new_valves : tuple of str
        Those of `valves` that the design closes.
    min_pressure : float
        m: the lowest at any time and at any junction that is not `already_low`.
    already_low : tuple of str
        Junctions that lack the minimum today, and are held to today's pressure.
    fewest_meters : int
        A proven lower bound for these districts.
    modularity : float
    notes : tuple of str
        What the reader of the design should know.
    district_table, boundary_table, pressure_table, tank_table : DataFrame
        A row for each district, each meter or valve, each junction and each tank, with figures
        from before and after. The headings state the units.
    network : Network
        With the valves closed.
    inp : bytes
        The input file, with the closures added. `leaklab.partition` adds the districts' tags too.
    required_pressure, tolerance : float
        m, as they were asked for.
    balance_table : DataFrame
        The meters, sources and tanks of each district's water balance, with their signs.
    service_table, fire_table, design_table : DataFrame
        Fire flow, resilience, water age and depth, before and after; each hydrant; the designs
        along the trade-off of cost against resilience. Only `leaklab.partition` fills in these
        and the following.
    emergency_table : DataFrame
        With two feeds: the valves to open when a link fails, and whether they restore `supply`.
    trunk_mains : tuple of str
    warnings : tuple of str
        The large losses, and the failures that no valve makes good.
    fire_pressure : float
        m, as it was asked for.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.districts import partition
    >>> design = partition(load_network("hanoi"), min_pressure=30, districts=2, effort=0.1)
    >>> design.district_table.index.tolist()
    [1, 2]
    """

    districts: dict[str, int]
    meters: tuple[str, ...]
    valves: tuple[str, ...]
    new_valves: tuple[str, ...]
    min_pressure: float
    already_low: tuple[str, ...]
    fewest_meters: int
    modularity: float
    notes: tuple[str, ...]
    district_table: pd.DataFrame
    boundary_table: pd.DataFrame
    pressure_table: pd.DataFrame
    tank_table: pd.DataFrame
    network: Network
    inp: bytes = field(repr=False)
    required_pressure: float | None = field(default=None, kw_only=True)
    tolerance: float = field(default=TOLERANCE, kw_only=True)
    balance_table: pd.DataFrame | None = field(default=None, kw_only=True)
    service_table: pd.DataFrame | None = field(default=None, kw_only=True)
    fire_table: pd.DataFrame | None = field(default=None, kw_only=True)
    design_table: pd.DataFrame | None = field(default=None, kw_only=True)
    emergency_table: pd.DataFrame | None = field(default=None, kw_only=True)
    trunk_mains: tuple[str, ...] = field(default=(), kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    fire_pressure: float | None = field(default=None, kw_only=True)

    _TITLE = "Metered districts"

    def __repr__(self) -> str:
        return (
            f"<Partition: {len(self.district_table)} districts, {len(self.meters)} meters, "
            f"{len(self.valves)} valves, at least {self.min_pressure:.1f} m>"
        )

    def _summary(self) -> str:
        pressures = self.pressure_table
        served = pressures[~pressures.already_low]
        lines = [
            f"Districts: {len(self.district_table)}. Meters: {len(self.meters)} (these districts "
            f"need at least {self.fewest_meters}). Closed valves: {len(self.valves)}.",
            f"Lowest pressure: {self.min_pressure:.2f} m at node {served.after_m.idxmin()}; "
            f"before: {served.before_m.min():.2f} m.",
        ]
        if self.already_low:
            lowest = pressures[pressures.already_low].after_m.sort_values(kind="stable")
            named = ", ".join(
                f"{node} ({pressure:.2f} m)".replace("(nan m)", "(cut off)")
                for node, pressure in lowest.head(_MOST_NAMED).items()
            )
            rest = f" and {len(lowest) - _MOST_NAMED} more" if len(lowest) > _MOST_NAMED else ""
            required = self.required_pressure
            limit = "the minimum" if required is None else f"{required:g} m"
            lines.append(
                f"Already below {limit}, left out above and held to within "
                f"{self.tolerance:g} m of today: {named}{rest}."
            )
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([*lines, *_changes(self), *self.notes, *warnings])

    def _notes(self) -> tuple[str, ...]:
        return ()  # the design's own are part of its summary

    def _table(self) -> pd.DataFrame:
        before = self.district_table.filter(like="_before").columns.drop("min_pressure_before_m")
        table = self.district_table.drop(columns=[*before, "meters", "valves"]).round(1)
        links = self.boundary_table
        for device, heading in (("meter", "meters"), ("valve", "closed_valves")):
            sides = links.loc[links.device == device, ["from_district", "to_district"]].stack()
            ids = sides.index.get_level_values("link").to_series()
            table[heading] = ids.groupby(sides.to_numpy()).agg(", ".join)
        return table

    def _figure(self) -> Figure:
        district_map, axes = new_figure(size=(9, 8))
        plot_districts(self.network, self.districts, self.meters, self.valves, axes)
        return district_map

    def _overlay(self) -> Overlay:
        network, pressures, fires = self.network, self.pressure_table, self.fire_table
        numbers = pd.Series(self.districts).reindex(list(network.node_ids), fill_value=0)
        sides = zip(network.link_ids, numbers.to_numpy()[network.link_nodes], strict=True)
        inside = {link: one for link, (one, other) in sides if one == other != 0}
        colors = district_colors(network, self.districts)
        layers = [
            Layer("district", "District", self.districts, inside, colors=colors),
            Layer("after_m", "Lowest pressure after (m)", pressures.after_m, reverse=True),
            Layer("before_m", "Lowest pressure before (m)", pressures.before_m, reverse=True),
        ]
        if fires is not None:
            outcome = fires.gives_after.map({True: "kept", False: "lost"})
            outcome = outcome.where(fires.gives_before, "lacking today")
            layers.append(Layer("fire_flow", "Fire flow", outcome, colors=_FIRE_COLORS))
        if self.trunk_mains:
            layers.append(Layer("trunk", "Trunk main", links=dict.fromkeys(self.trunk_mains, True)))
        standing_in = _emergency_valves(self)
        places = [
            Place(
                "Emergency valve" if row.Index in standing_in else kind,
                symbol,
                link=row.Index,
                detail=f"{_named(row.from_district)} to {_named(row.to_district)}",
            )
            for symbol, kind in _DEVICES.items()
            for row in self.boundary_table[self.boundary_table.device == symbol].itertuples()
        ]
        return Overlay(layers, places)

    def _contents(self) -> Contents:
        pressures, required = self.pressure_table, self.required_pressure
        histogram, axes = new_figure()
        marked = self.min_pressure if required is None else required
        plot_pressures(pressures.before_m, pressures.after_m, marked, axes)
        result: dict[str, Any] = {
            "districts": self.districts,
            "meters": self.meters,
            "valves": self.valves,
            "min_pressure": round(self.min_pressure, 3),
            "min_pressure_overall": float(pressures.after_m.min()),
            "required_pressure": required,
            "already_low": self.already_low,
            "fewest_meters": self.fewest_meters,
            "modularity": round(self.modularity, 4),
            "notes": self.notes,
        }
        files = {
            "partitioned.inp": self.inp,
            "districts.csv": self.district_table,
            "boundary.csv": self.boundary_table,
            "pressures.csv": pressures,
            "tanks.csv": self.tank_table,
            "map.png": self._figure(),
            "pressures.png": histogram,
        }
        further = {
            "balance.csv": self.balance_table,
            "service.csv": self.service_table,
            "fire_flows.csv": self.fire_table,
            "designs.csv": self.design_table,
            "emergencies.csv": self.emergency_table,
        }
        files |= {name: table for name, table in further.items() if table is not None}
        if self.service_table is not None and self.design_table is not None:
            result |= json.loads(self.service_table.to_json(orient="index")) | {
                "depths": self.district_table.depth_after.to_dict(),
                "designs": json.loads(self.design_table.reset_index().to_json(orient="records")),
                "trunk_mains": self.trunk_mains,
                "emergency_valves": _emergency_valves(self),
                "warnings": self.warnings,
            }
        return Contents(result, files)


def _changes(design: Partition) -> Iterator[str]:
    """The service before and after, and the other designs."""
    service, fires, designs = design.service_table, design.fire_table, design.design_table
    if service is None or fires is None or designs is None:
        return
    hydrants, resilience, age, depth = service.itertuples()
    flow = f"{fires.flow_lps.iloc[0]:g} L/s" if fires.flow_lps.nunique() == 1 else "their own"
    yield (
        f"Fire flow ({flow}, at {design.fire_pressure:g} m): {hydrants.after:.0f} of the "
        f"{len(fires)} junctions tried; before: {hydrants.before:.0f}."
    )
    hours = f"{age.after:.1f} h; before: {age.before:.1f} h".replace("nan h", "not known")
    yield (
        f"Resilience index: {resilience.after:.2f}; before: {resilience.before:.2f}. Water age: "
        f"{hours}. Greatest depth: {depth.after:.0f}; before: {depth.before:.0f}."
    )
    if design.emergency_table is not None:
        yield (
            f"Valves to open when a feed fails: {len(_emergency_valves(design))}. "
            "emergencies.csv says which and when."
        )
    for row in designs.itertuples():
        mark = " (chosen)" if row.chosen else ""
        if row.recommended:
            mark = " (recommended)"
        yield (
            f"Design {row.Index}: meters {row.meters}, cost {row.cost:,.0f}, resilience "
            f"{row.resilience:.2f}{mark}."
        )


def _emergency_valves(design: Partition) -> list[str]:
    table = design.emergency_table
    return [] if table is None else table.valve_to_open.unique().tolist()


def _named(district: int) -> str:
    return f"district {district}" if district else "the trunk"
