"""Decide what each channel measures, at which node or link, and in which unit."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Ids
from leaklab_field.records.headers import Label, Statements, bare_name
from leaklab_field.records.numbers import Quantity, find_unit, is_gap, is_hydraulic, measures
from leaklab_field.records.options import Options, as_arguments
from leaklab_field.records.roles import Channel


class Meaning(NamedTuple):
    """A channel with its node or link, its quantity and its unit."""

    channel: Channel
    name: str
    quantity: Quantity
    unit: str  # as written; the first, where the rows state their own


@dataclass(frozen=True)
class Context:
    """What is known of a table apart from its cells."""

    ids: Ids
    options: Options
    statements: Statements
    logger: Callable[[], Label]  # asked only where no heading or row names the sensor
    notes: list[str]


@dataclass(frozen=True)
class _Claim:
    """The sensor, quantity and unit that a channel's own heading and cells state."""

    channel: Channel
    name: str  # empty if it does not say
    quantity: Quantity | None
    unit: str


class _LeftOut(Exception):
    """A channel cannot be used, and no harm comes of going on without it."""


def interpret(channels: Sequence[Channel], context: Context) -> list[Meaning]:
    """The channels of pressures and flows. Each of the others gets a note."""
    claims = []
    for channel in channels:
        try:
            claims.append(_claim(channel, context))
        except _LeftOut as cause:
            _leave_out(channel, context, str(cause))
    meanings: dict[tuple[str, Quantity], Meaning] = {}
    for claim in _disambiguated(_with_logger(claims, context), context):
        try:
            meaning = _resolve(claim, context)
        except _LeftOut as cause:
            _leave_out(claim.channel, context, str(cause))
            continue
        first = meanings.setdefault((meaning.name, meaning.quantity), meaning)
        if first is not meaning:
            raise InputError(
                f"{meaning.channel.place}: a second column for {meaning.name!r}. "
                "Remove or rename one, or leave it out by --value-column or an empty id in --tags."
            )
    return list(meanings.values())


def _claim(channel: Channel, context: Context) -> _Claim:
    ids, heading, sensor = context.ids, channel.heading, channel.sensor
    is_named = heading.name and not channel.in_rows
    if is_named and sensor and heading.name not in ids:
        is_named = sensor.name not in ids and bare_name(heading.name) != sensor.name
    name = heading.name if is_named else ""
    if sensor and not is_named:
        name = sensor.name
    labels = [*channel.details, heading, *([sensor] if sensor else [])]
    quantities = [label.quantity for label in labels if label.quantity]
    said = Quantity.OTHER if Quantity.OTHER in quantities else next(iter(quantities), None)
    in_rows = [*channel.units.texts] if channel.units else []
    written = [*(label.unit for label in labels), channel.cells.unit, ids.unit_of(name)]
    written = [unit for unit in written if not is_gap(unit)]
    if any(ids.tagged(text) == "" for text in (name, heading.text)):
        raise _LeftOut("its tag has no id")
    if not (heading.text or heading.unit or sensor):
        line = channel.cells.lines[0] - 1
        raise InputError(f"{channel.cells.origin}, line {line}: a column of values has no heading.")

    units = {text: find_unit(text) for text in (*in_rows, *written)}
    known = {unit for unit in units.values() if unit}
    measured = {unit.quantity for unit in known}
    is_other = said is Quantity.OTHER and measured <= {Quantity.OTHER}
    if is_other or measured == {Quantity.OTHER} or any(label.never_gauge for label in labels):
        raise _LeftOut("it is no gauge pressure, head or flow")
    if unknown := [text for text, unit in units.items() if unit is None]:
        option = as_arguments({"value_column": [channel.cells.heading]})
        may_be_remark = unknown[0] == heading.unit and not is_hydraulic(heading.unit)
        advice = f" If it is no unit, give {option} with --unit or --flow-unit."
        raise InputError(
            f"{channel.place}: {unknown[0]!r} is not a unit of pressure, head or flow that is "
            "known. Use m, ft, psi, bar, kPa, L/s or m3/h, with gauge pressures, or remove it."
            + (advice if may_be_remark else "")
        )
    if written and len(known) > 1:
        raise InputError(f"{channel.place}: its unit is given as {' and as '.join(units)}.")
    return _Claim(channel, name, next(iter(measured), said), next(iter(units), ""))


def _with_logger(claims: list[_Claim], context: Context) -> list[_Claim]:
    """Give the name of the file's logger to the channels that name no sensor."""
    ids = context.ids
    pressures = [claim for claim in claims if claim.quantity is not Quantity.FLOW]
    # "Ciśnienie wody" or "P1" over the only pressures of the file J1.csv
    alone = pressures[0] if len(pressures) == 1 and not pressures[0].channel.sensor else None
    if alone and (not ids or not alone.name or ids.node(alone.name) or ids.tagged(alone.name)):
        alone = None
    if alone and alone.name in ids and not alone.unit:
        alone = None
    if not alone and all(claim.name for claim in claims):
        return claims
    logger = context.logger()
    logger = replace(logger, unit=logger.unit or ids.unit_of(logger.name))
    is_coincidence = alone and logger.name.isdecimal() and re.search(r"\d", alone.name)
    if alone and (logger.name not in ids or is_coincidence):
        alone = None
    if alone:
        context.notes.append(f"{alone.channel.place}: taken as readings of {logger.name!r}.")
    named = []
    for claim in claims:
        if claim.name and claim is not alone:
            named.append(claim)
        elif not (claim.quantity or claim.unit) and logger.quantity is Quantity.OTHER:
            _leave_out(claim.channel, context, "it is no gauge pressure, head or flow")
        else:
            quantity, unit = claim.quantity or logger.quantity, find_unit(logger.unit)
            if not claim.unit and unit and claim.quantity in (None, unit.quantity):
                claim, quantity = replace(claim, unit=logger.unit), unit.quantity
            name = logger.name or claim.channel.heading.text or "values"
            named.append(replace(claim, name=name, quantity=quantity))
    return named


def _disambiguated(claims: list[_Claim], context: Context) -> list[_Claim]:
    """Keep the channel that is clearly a sensor's pressure, or give its channels distinct names."""

    def clearness(claim: _Claim) -> int:
        labels = (claim.channel.heading, *claim.channel.details)
        return 2 if claim.quantity else int(all(label.name in ("", claim.name) for label in labels))

    rivals = defaultdict(list)
    for claim in claims:
        rivals[claim.name, claim.quantity is Quantity.FLOW].append(claim)
    kept = []
    for group in rivals.values():
        if len({_qualifier(claim) for claim in group}) < len(group):
            kept += group  # refused later
            continue
        best = [claim for claim in group if clearness(claim) == max(map(clearness, group))]
        if context.options.value_column:  # no column that was named gives way to another
            details = [claim.channel.details for claim in best]
            best = [claim for claim in group if claim.channel.details in details]
        for claim in group:
            if claim not in best:
                column = replace(claim.channel, in_rows=False)  # one note for all its sensors
                _leave_out(column, context, "it is not known what it measures")
            elif len(best) == 1 or claim.channel.heading.name == claim.name:
                kept.append(claim)
            else:
                kept.append(replace(claim, name=f"{claim.name} {_qualifier(claim)}"))
    positions = {claim.channel: at for at, claim in enumerate(claims)}
    return sorted(kept, key=lambda claim: positions[claim.channel])


def _qualifier(claim: _Claim) -> str:
    channel = claim.channel
    return " ".join(label.text for label in channel.details or (channel.heading,))


def _resolve(claim: _Claim, context: Context) -> Meaning:
    """Complete a claim from the tags, the network and the text around the table."""
    ids, channel, statements = context.ids, claim.channel, context.statements
    tagged = ids.tagged(claim.name)
    if tagged == "":
        raise _LeftOut("its tag has no id")
    written = tagged or claim.name
    quantity = claim.quantity or _likely_quantity(claim, written, context)
    if quantity is Quantity.OTHER:
        raise _LeftOut(f"the file's unit is {statements.general}")
    is_flow = quantity is Quantity.FLOW
    name = (ids.link(written) if is_flow else ids.node(written)) or written
    if name != written:
        context.notes.append(f"{channel.place}: taken as {'link' if is_flow else 'node'} {name!r}.")
    unit = claim.unit or _default_unit(claim, quantity, context)
    if not unit:
        what = "a link" if ids.link(name) else "a flow"
        cause = f"it is {what}, and has no unit of flow. Give --flow-unit, such as m3/h or L/s"
        raise _LeftOut(cause)
    return Meaning(channel, name, quantity, unit)


def _likely_quantity(claim: _Claim, name: str, context: Context) -> Quantity:
    """The quantity of a channel whose heading and cells do not state it."""
    ids, statements = context.ids, context.statements
    is_node = bool(ids.node(name))
    if ids.link(name) and not is_node:
        return Quantity.FLOW
    for unit in filter(None, map(find_unit, statements.own.get(claim.name, ()))):
        if not is_node or ids.link(name):
            return unit.quantity
    if statements.stated and Quantity.PRESSURE not in statements.stated:
        if general := find_unit(statements.general):
            return general.quantity
        if not is_node or ids.link(name):
            return Quantity.FLOW
    if statements.named_as_flows and not statements.stated and (not is_node or ids.link(name)):
        if context.options.flow_unit or statements.units(claim.name, Quantity.FLOW):
            return Quantity.FLOW
        context.notes.append(
            f"{claim.channel.cells.origin}: read as pressures, despite its name. If they are "
            "flows, give --flow-unit."
        )
    return Quantity.PRESSURE


def _default_unit(claim: _Claim, quantity: Quantity, context: Context) -> str:
    """The option, or else a unit from around the table, or else metres."""
    is_flow, origin = quantity is Quantity.FLOW, claim.channel.cells.origin
    given = context.options.flow_unit if is_flow else context.options.unit
    flag = "--flow-unit" if is_flow else "--unit"
    places = context.statements.units(claim.name, quantity)
    stated = {find_unit(text): text for text in places}
    if given:
        if others := [text for unit, text in stated.items() if unit != find_unit(given)]:
            context.notes.append(f"{origin}: read in {given}, by {flag}, but it says {others[0]}.")
        return given
    unknown = [text for text in context.statements.unclear if not measures(text, Quantity.PRESSURE)]
    if len(stated) == 1 and (is_flow or not unknown):
        [text] = stated.values()
        if find_unit(text) != find_unit("m"):
            context.notes.append(f"{origin}: read in {text}, as {places[text]} says.")
        return text
    if is_flow:
        return ""
    mentioned = [*unknown, *stated.values(), *context.statements.unclear]
    mentioned = mentioned or _unknown_units(claim) or _units_in_tag(claim.name, context.ids)
    if mentioned:
        is_known = measures(mentioned[0], Quantity.PRESSURE)
        advice = f"--unit {mentioned[0]}, or --unit m" if is_known else "--unit"
        raise InputError(
            f"{claim.channel.place}: no unit is clear, but the file mentions {mentioned[0]!r}. "
            f"Give {advice}, or put the unit in the heading."
        )
    return "m"


def _unknown_units(claim: _Claim) -> list[str]:
    """The end of a heading such as "Pressure furlongs", where it is not the sensor's name."""
    return [
        rest
        for label in (claim.channel.heading, *claim.channel.details)
        if label.name and label.name not in claim.name and v.mentions(label.text, v.PRESSURE)
        if (rest := bare_name(label.text))
        and label.text.endswith(rest)
        and not re.search(r"\d$", rest)
    ]


def _units_in_tag(name: str, ids: Ids) -> list[str]:
    """The end of DMA1.PT101.PSI, which may as well be a place."""
    pieces = re.split(r"[\s_.:|()\[\]{}<>-]+", name) if ids.tagged(name) else []
    units = (piece for piece in pieces if len(piece) > 2 and measures(piece, Quantity.PRESSURE))
    return [unit for unit in units if find_unit(unit) != find_unit("m")]


def _leave_out(channel: Channel, context: Context, cause: str) -> None:
    # One note for a column or a quantity, however many sensors have it.
    is_general = channel.in_rows and channel.sensor and not channel.sensor.quantity
    if is_general and (channel.heading.quantity is Quantity.OTHER or channel.details):
        channel = replace(channel, in_rows=False)
    context.notes.append(f"{channel.place}: left out, since {cause}.")
