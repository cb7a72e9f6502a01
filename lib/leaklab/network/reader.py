"""Read an EPANET input file or a WNTR model into a `Network`, converting to SI units once."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from ctypes import c_double, c_int
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.files import PathLike, check_spelling, decode_text, read_bytes, read_text
from leaklab.network import epanet
from leaklab.network.epanet import Project, ToolkitError
from leaklab.network.geometry import georeferenced
from leaklab.network.graph import describe_nodes, supplied_nodes
from leaklab.network.inp import NODE_SECTIONS, defining_lines
from leaklab.network.model import FOOT, Network

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

NetworkSource: TypeAlias = "Network | PathLike | WaterNetworkModel"

_WATER_VISCOSITY = 1.1e-5 * FOOT**2  # m²/s; what EPANET's relative viscosity refers to

_WRITTEN_ACTIONS = ("status", "setting", "base_speed")  # what a file's controls can set


def read_network(
    source: NetworkSource, *, encoding: str | None = None, crs: str | int | None = None
) -> Network:
    """Read an EPANET input file or a WNTR model.

    Parameters
    ----------
    source : path, wntr.network.WaterNetworkModel or Network
        A file of EPANET 1 to 2.3, in any units. A `Network` is returned as it is.
    encoding : str, optional
        The code page of a file that is not Unicode, such as cp1251. Western and simplified
        Chinese ones are recognised without it.
    crs : str or int, optional
        The system of the file's coordinates, such as "EPSG:25830". Results then give longitude
        and latitude.

    Returns
    -------
    Network
        In SI units. Its `notes` say what was inferred, and where EPANET 2.2 would differ.

    Raises
    ------
    InputError
        For a missing or broken file, with the line and the cause. Also for a WNTR model that an
        input file cannot hold, and for coordinates that do not fit `crs`.

    Examples
    --------
    >>> from leaklab.network.epanet import package_folder
    >>> network = read_network(package_folder("wntr") / "library/networks/Net3.inp")
    >>> network.n_junctions, network.flow_units
    (92, 'GPM')
    """
    if isinstance(source, Network):
        network = source
    elif isinstance(source, str | os.PathLike):
        network = _read_file(source, encoding)
    else:
        network = parse_network(_wntr_text(source), source.name or "WNTR model")
    return network if crs is None else georeferenced(network, crs)


def _read_file(path: PathLike, encoding: str | None) -> Network:
    """A file's network, with a note if the spelling of its ids rests on a guessed code page."""
    content = read_bytes(path)
    if content[:20].find(b"<EPANET2>") >= 0:
        raise InputError(f"{path}: a .net project. In EPANET, choose File > Export > Network.")
    network = parse_network(decode_text(content, str(path), encoding), str(path))
    ids = network.node_ids + network.link_ids
    note = "" if encoding else check_spelling(ids, content, str(path))
    notes = (note, *network.notes) if note else network.notes
    return replace(network, path=Path(path).absolute(), encoding=encoding, notes=notes)


def parse_network(text: str, name: str) -> Network:
    """The network that the text of an input file describes."""
    with closing(Project(text, name)) as project:
        network = _extract(project, text, name)
    cut_off = ~supplied_nodes(network, np.ones(len(network.link_ids), dtype=bool))
    if cut_off.any():
        nodes = describe_nodes(network, cut_off)
        line = defining_lines(text, NODE_SECTIONS)[network.node_ids[cut_off.argmax()]]
        raise InputError(f"{name}, line {line}: no link joins {nodes} to a reservoir or a tank.")
    for value in vars(network).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return network


def _extract(project: Project, text: str, name: str) -> Network:
    units = project.units
    nodes, links = range(1, project.n_nodes + 1), range(1, project.n_links + 1)
    node_kinds = np.array([epanet.NODE_KINDS[project.integer("getnodetype", i)] for i in nodes])
    link_kinds = np.array([epanet.LINK_KINDS[project.integer("getlinktype", i)] for i in links])
    headloss = epanet.HEADLOSS_FORMULAS[int(project.number("getoption", epanet.HEADLOSSFORM))]
    levels = [project.node_values(c) for c in (epanet.MINLEVEL, epanet.TANKLEVEL, epanet.MAXLEVEL)]
    demand_unit = units.flow * project.number("getoption", epanet.DEMANDMULT)
    demand_model, *_ = project.outputs("getdemandmodel", (), c_int, c_double, c_double, c_double)
    link_nodes = np.array([project.outputs("getlinknodes", (i,), c_int, c_int) for i in links])
    roughness_unit = units.length / 1000 if headloss == "D-W" else 1.0
    return Network(
        name=name,
        text=text,
        node_ids=tuple(project.identifier("getnodeid", i) for i in nodes),
        node_kinds=node_kinds,
        elevations=project.node_values(epanet.ELEVATION) * units.length,
        coordinates=np.array([_coordinates(project, i) for i in nodes]),
        base_demands=np.array([_base_demand(project, i) for i in nodes]) * demand_unit,
        emitters=project.node_values(epanet.EMITTER) * units.emitter,
        emitter_exponent=project.number("getoption", epanet.EMITEXPON),
        tank_levels=np.column_stack(levels) * (node_kinds == "tank")[:, None] * units.length,
        link_ids=tuple(project.identifier("getlinkid", i) for i in links),
        link_kinds=link_kinds,
        link_nodes=link_nodes - 1,
        lengths=project.link_values(epanet.LENGTH) * units.length,
        diameters=project.link_values(epanet.DIAMETER) * units.diameter,
        roughness=project.link_values(epanet.ROUGHNESS) * roughness_unit,
        minor_losses=project.link_values(epanet.MINORLOSS),
        initially_open=project.link_values(epanet.INITSTATUS) > 0,
        controlled=project.link_values(epanet.LINK_INCONTROL) > 0,
        curves=_curves(project),
        pump_powers=project.link_values(epanet.PUMP_POWER) * units.power,
        headloss=headloss,
        viscosity=project.number("getoption", epanet.SP_VISCOS) * _WATER_VISCOSITY,
        pressure_driven=demand_model == epanet.PDA,
        duration=project.time(epanet.DURATION),
        hydraulic_step=project.time(epanet.HYDSTEP),
        pattern_step=project.time(epanet.PATTERNSTEP),
        start_clock=project.time(epanet.STARTTIME),
        flow_units=units.name,
        notes=project.notes,
    )


def _coordinates(project: Project, node: int) -> list[float]:
    try:
        return project.outputs("getcoord", (node,), c_double, c_double)
    except ToolkitError:
        return [np.nan, np.nan]


def _base_demand(project: Project, node: int) -> float:
    categories = range(1, project.integer("getnumdemands", node) + 1)
    return sum(project.number("getbasedemand", node, category) for category in categories)


def _curves(project: Project) -> dict[int, Floats]:
    of_link = project.link_values(epanet.PUMP_HCURVE) + project.link_values(epanet.GPV_CURVE)
    curves = {}
    for link in np.flatnonzero(of_link):
        curve = int(of_link[link])
        points = [
            project.outputs("getcurvevalue", (curve, point + 1), c_double, c_double)
            for point in range(project.integer("getcurvelen", curve))
        ]
        curves[int(link)] = np.array(points) * [project.units.flow, project.units.length]
    return curves


def _wntr_text(model: "WaterNetworkModel") -> str:
    """The input file that WNTR writes for a model, which is refused if it would lose anything."""
    import wntr  # slow to import, and needed only here

    if not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"A network is a path or a WNTR model, not {type(model).__name__}.")
    name = model.name or "WNTR model"
    if losses := [*_lost_at_nodes(model), *_lost_controls(model)]:
        raise InputError(f"{name}: an EPANET file cannot hold {losses[0]}.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.inp"
        # WNTR writes a fixed number of decimals, of which the model's own units lose the least.
        units = model.options.hydraulic.inpfile_units
        try:
            wntr.network.write_inpfile(model, str(path), units=units)
        except (ValueError, RuntimeError, AttributeError) as error:
            raise InputError(f"{name}: WNTR cannot write it as an EPANET file: {error}") from None
        return read_text(path)


def _lost_at_nodes(model: "WaterNetworkModel") -> Iterator[str]:
    for name, node in model.nodes():
        if getattr(node, "_leak", False):
            yield (
                f"the leak that add_leak put at node {name}. Call remove_leak, and give a junction "
                "an emitter_coefficient of discharge_coeff * area * sqrt(2 * 9.81) instead"
            )
    options = model.options.hydraulic
    for name, junction in model.junctions():
        for setting in ("required_pressure", "minimum_pressure", "pressure_exponent"):
            differs = getattr(junction, setting) not in (None, getattr(options, setting))
            if differs and options.demand_model in ("PDA", "PDD"):
                yield (
                    f"the {setting} of junction {name}, since it has one for all junctions. "
                    f"Set it to None, and use options.hydraulic.{setting}"
                )
    if model.options.time.pattern_interpolation:
        yield "options.time.pattern_interpolation, since its patterns move in steps"


def _lost_controls(model: "WaterNetworkModel") -> Iterator[str]:
    from wntr.network import Link, Tank, controls

    for name, control in model.controls():
        for action in control.actions():
            target, attribute = action.target()
            if not isinstance(target, Link) or attribute not in _WRITTEN_ACTIONS:
                yield f"control {name!r}, which sets the {attribute} of {target.name}"
        condition = control.condition
        if isinstance(condition, controls.SimTimeCondition) and condition._repeat:
            yield f"control {name!r}, which repeats. Use a TimeOfDayCondition"
        if not isinstance(control, controls.Control):
            continue  # a rule, whose conditions are written in full
        if isinstance(condition, controls.ValueCondition):
            source, attribute = condition._source_obj, condition._source_attr
            written = ("level", "pressure") if isinstance(source, Tank) else ("pressure",)
            if attribute not in written:
                yield f"control {name!r} on the {attribute} of {source.name}. Make it a Rule"
        elif control.epanet_control_type.name != "rule" and not isinstance(
            condition, controls.SimTimeCondition | controls.TimeOfDayCondition
        ):
            yield f"the condition of control {name!r}. Make it a Rule"
