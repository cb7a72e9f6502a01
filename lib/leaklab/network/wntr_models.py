"""A WNTR model as the text of an input file, which cannot hold all that such a model can."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from leaklab._files.disk import read_text
from leaklab.errors import InputError

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

_WRITTEN_ACTIONS = ("status", "setting", "base_speed")


def input_text(model: "WaterNetworkModel") -> str:
    """What WNTR writes for a model. One that would lose something on the way is refused."""
    import wntr  # slow to import, and needed only here

    if not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"A network is a path or a WNTR model, not {type(model).__name__}.")
    name = model.name or "WNTR model"
    for loss in (*_lost_at_nodes(model), *_lost_controls(model)):
        raise InputError(f"{name}: an EPANET file cannot hold {loss}.")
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
