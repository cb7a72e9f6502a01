"""The trade-off between cost and service: dearer designs, and the chosen one against today."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.districts.clustering import Mask
from leaklab.errors import InputError, SolveError
from leaklab.network import Network
from leaklab.network.scenarios import water_ages
from leaklab_field.partition.annealing import Division
from leaklab_field.partition.checks import Checks
from leaklab_field.partition.fire import FireFlows

_MORE_METERS = (0.05, 0.2, 0.5)  # in the dearer designs, as shares of the cheapest one's meters
_TRIED = 6  # valves that are tried for each further meter
_HEAD_EXPONENT = 1.5  # those with the most diameter times the head across them to this power
_LEAST_GAIN = 1e-3  # in the resilience index, for a design to be listed
_ENOUGH = 0.98  # of today's resilience, beyond which no dearer design is sought
_WORTHWHILE = 2.0  # per cent of today's resilience, for each per cent of cost

SURVEY_FLOW = 0.063  # m³/s, or 1,000 US gallons a minute: reported where none is asked for
_MOST_SURVEYED, _SAMPLE = 1500, 300  # junctions: above the first number, only a sample is tried

# The losses that earn a warning.
_LARGE_FIRE_LOSS, _LARGE_CHANGE = 0.05, 0.25  # shares of today's figure
_LEAST_AGEING = 1  # h
_DEEP, _WIDE = 4, 0.2995  # a depth in districts; a closed pipe's diameter in m


def trade_off(division: Division, cheapest: Mask, checks: Checks) -> list[Mask]:
    """The closures of each design. Meters replace valves greedily, by resilience per cost.

    Every design has passed all checks, and is dearer and more resilient than the one before.
    """
    problem, meters = division.problem, len(division.meters(cheapest))
    extra_costs = np.maximum(problem.meter_costs - problem.valve_costs, 1e-3 * problem.unit_cost)
    listed_steps = {math.ceil(share * meters) for share in _MORE_METERS}
    designs, closed = [cheapest], cheapest
    for step in range(1, max(listed_steps) + 1):
        if not closed.any() or (state := checks.state(closed)) is None:
            break
        valves, now = np.flatnonzero(closed), resilience_of(checks, closed)
        across = np.abs(np.subtract(*state.heads[problem.network.link_nodes[valves].T]))
        likely_gain = np.nan_to_num(
            across**_HEAD_EXPONENT * problem.network.diameters[valves]
        ).round(6)
        trials = {
            valve: closed & (np.arange(len(closed)) != valve)
            for valve in valves[np.argsort(-likely_gain, kind="stable")[:_TRIED]].tolist()
        }
        gains = {v: (resilience_of(checks, trials[v]) - now) / extra_costs[v] for v in trials}
        ranked = [trials[valve] for valve in sorted(gains, key=lambda valve: -gains[valve])]
        # Even an opened valve can drain a tank.
        closed = next((trial for trial in ranked if checks.loss(trial) < np.inf), ranked[0])
        if (step in listed_steps or not closed.any()) and _is_more_resilient(
            checks, closed, designs[-1]
        ):
            repaired = checks.repaired(closed, 1)
            if _is_more_resilient(checks, repaired, designs[-1]):
                closed = repaired
                designs.append(repaired)
                if resilience_of(checks, repaired) > _ENOUGH * checks.resilience_today:
                    break
    return designs


def design_table(
    division: Division, designs: list[Mask], checks: Checks, wanted: int | None
) -> pd.DataFrame:
    """The designs along the trade-off, numbered from the cheapest."""
    network = division.problem.network
    if wanted is not None and wanted > len(designs):
        raise InputError(f"{network.name}: --design must be at most {len(designs)}, not {wanted}.")
    costs = [division.cost(closed) for closed in designs]
    resiliences = [resilience_of(checks, closed) for closed in designs]
    numbers = pd.RangeIndex(1, len(designs) + 1, name="design")
    best = recommended(costs, resiliences, checks.resilience_today) + 1
    ids = np.array(network.link_ids, dtype=object)
    columns = {
        "meters": [len(division.meters(closed)) for closed in designs],
        "new_valves": [int(closed.sum()) for closed in designs],
        "cost": np.round(costs, 2),
        "resilience": resiliences,
        "depth": [division.depths(closed).max() for closed in designs],
        "recommended": numbers == best,
        "chosen": numbers == (wanted or best),
        "further_meters": [", ".join(ids[designs[0] & ~closed]) for closed in designs],
    }
    return pd.DataFrame(columns, index=numbers)


def recommended(costs: list[float], resiliences: list[float], today: float) -> int:
    """The cheapest, unless another wins 2 % of today's resilience for each 1 % that it adds."""
    gains = np.array(resiliences) / max(abs(today), 0.01)
    return int((gains * costs[0] - _WORTHWHILE * np.array(costs)).argmax())


def resilience_of(checks: Checks, closed: Mask) -> float:
    state = checks.state(closed)
    return -np.inf if state is None else round(checks.resilience(state), 4)


def _is_more_resilient(checks: Checks, closed: Mask, before: Mask) -> bool:
    return resilience_of(checks, closed) >= resilience_of(checks, before) + _LEAST_GAIN


class ServiceChange(NamedTuple):
    service: pd.DataFrame  # by measure
    fires: pd.DataFrame  # by hydrant
    districts: pd.DataFrame


def compare(
    checks: Checks, fire: FireFlows, division: Division, closed: Mask, divided: Network
) -> ServiceChange:
    """Today's network beside the one with `closed` shut. Both have the same districts."""
    problem, service, at = division.problem, checks.service, fire.hydrants
    network = problem.network
    numbers = problem.reported(division.labels) + 1
    before, after = fire.today[at], fire.lowest(closed)[at]
    fires = pd.DataFrame(
        {
            "district": numbers[at],
            "flow_lps": (1e3 * fire.flows[at]).round(2),
            "lowest_before_m": np.where(np.isfinite(before), before, np.nan).round(2),
            "lowest_after_m": np.where(np.isfinite(after), after, np.nan).round(2),
            "gives_before": before >= fire.pressure,
            "gives_after": after >= fire.pressure,
        },
        index=pd.Index(np.array(network.node_ids, dtype=object)[at], name="node"),
    )
    districts = pd.DataFrame(index=pd.RangeIndex(1, problem.count + 1, name="district"))
    own_label = division.labels[[np.argmax(numbers == number) for number in districts.index]]
    demands, overall = service.peak_demands[: network.n_junctions], {}
    all_open = np.zeros_like(closed)
    for when, shut, model in (("before", all_open, network), ("after", closed, divided)):
        gives, hours = fires[f"gives_{when}"], _hours_old(model, service.accuracy)
        drawn, aged = (
            np.bincount(numbers[: len(demands)], values, problem.count + 1)[1:]
            for values in (demands, demands * hours)
        )
        districts[f"depth_{when}"] = division.depths(shut)[own_label]
        giving = np.bincount(numbers[at], gives, problem.count + 1)[1:]
        districts[f"hydrants_{when}"] = giving.astype(int)
        districts[f"water_age_{when}_h"] = (aged / np.where(drawn > 0, drawn, np.nan)).round(1)
        overall[when] = {
            "hydrants_with_fire_flow": gives.sum(),
            "resilience": resilience_of(checks, shut),
            "water_age_h": round(demands @ hours / demands.sum(), 1),
            "depth": districts[f"depth_{when}"].max(),
        }
    changes = pd.DataFrame(overall).rename_axis("measure").replace(-np.inf, np.nan)
    return ServiceChange(changes, fires, districts)


def survey_flows(network: Network) -> Floats:
    """The fire flows to report on unasked: at every junction, or an even sample of very many."""
    flows = np.zeros(network.n_junctions)
    count = len(flows) if len(flows) <= _MOST_SURVEYED else _SAMPLE
    flows[np.linspace(0, len(flows) - 1, count).round().astype(int)] = SURVEY_FLOW
    return flows


def large_losses(
    changes: pd.DataFrame, fire: FireFlows, closed_diameters: Floats
) -> tuple[str, ...]:
    """Warn of each measure in `changes` that suffers much, and of closed mains."""
    hydrants, resilience, age, depth = changes.itertuples()
    warnings = []
    if (lost := hydrants.before - hydrants.after) > _LARGE_FIRE_LOSS * hydrants.before:
        warnings.append(
            f"{lost:.0f} of the {hydrants.before:.0f} junctions that give the fire flow today lose "
            f"it. --fire-flow {1e3 * fire.flows.max():g} keeps it."
        )
    if resilience.before > 0 and resilience.after < (1 - _LARGE_CHANGE) * resilience.before:
        warnings.append(
            f"The resilience index falls by {1 - resilience.after / resilience.before:.0%}. "
            "designs.csv shows what more meters would win back."
        )
    if age.after > max((1 + _LARGE_CHANGE) * age.before, age.before + _LEAST_AGEING):
        warnings.append(f"The water is {age.after - age.before:.1f} h older on average.")
    if depth.after > max(_DEEP, depth.before):
        warnings.append(
            f"One district is fed through {depth.after - 1:.0f} others. --most-depth bounds that."
        )
    if wide := np.count_nonzero(closed_diameters >= _WIDE):
        warnings.append(
            f"Valves shut pipes of 300 mm or more ({wide}). --trunk-diameter or --keep-open keeps "
            "them open."
        )
    return tuple(warnings)


def _hours_old(network: Network, accuracy: float | None) -> Floats:
    try:
        return water_ages(network, accuracy) / 3600
    except SolveError:  # the file may not be made to run for days
        return np.full(network.n_junctions, np.nan)
