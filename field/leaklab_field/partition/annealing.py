"""Search the boundaries together with the meters, by annealing.

A move merges two neighbouring districts and cuts them, or another one, anew across pipes that carry
little. It then closes what the hydraulics allow of the new boundary and of the meters nearby.

Districts as a small graph of their own: what it costs, and how water reaches each.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Labels, Mask
from leaklab.parallel.mapping import progress
from leaklab_field.partition.bisection import Aim, bisect
from leaklab_field.partition.checks import Checks
from leaklab_field.partition.constraints import EVEN, PartitioningProblem, spread


class Division:
    """The districts `labels` of a site. `closed` is always a mask over all links."""

    def __init__(self, site: PartitioningProblem, labels: Labels) -> None:
        self.site, self.labels = site, labels
        sides = labels[site.network.link_nodes]
        self.crossing: Mask = (sides[:, 0] != sides[:, 1]) & site.usable
        self.links = np.flatnonzero(self.crossing)
        self.sides = sides[self.links]
        self._n_parts = int(labels.max()) + 1
        self._wet = set(np.flatnonzero(np.bincount(labels[site.wet])).tolist())

    def cost(self, closed: Mask) -> float:
        """Of the meters and valves."""
        site, links = self.site, self.links
        return float(
            np.where(closed[links], site.valve_costs[links], site.meter_costs[links]).sum()
        )

    def meters(self, closed: Mask) -> Integers:
        return self.links[~closed[self.links]]

    def is_supplied(self, closed: Mask) -> bool:
        """Whether each part that has a path to a reservoir today keeps one."""
        neighbours = self._neighbours(closed, directed=False)
        reached = set(self.labels[self.site.roots].tolist())
        pending = list(reached)
        while pending:
            for other in neighbours[pending.pop()]:
                if other not in reached:
                    reached.add(other)
                    pending.append(other)
        return self._wet <= reached

    def depths(self, closed: Mask) -> Integers:
        """The fewest districts that water passes on its way to each, with that one counted.

        It starts from reservoirs and wells, and from tanks only for districts that those miss.
        """
        count, neighbours = self.site.count, self._neighbours(closed, directed=True)
        depths: dict[int, int] = {}
        starts = (*(self.labels[nodes].tolist() for nodes in self.site.origins), range(count))
        for parts in starts:
            settled = set(depths)
            pending = [part for part in dict.fromkeys(parts) if part not in settled]
            depths |= {part: int(part < count) for part in pending}
            for part in pending:
                for other in neighbours[part]:
                    depth = depths[part] + (other < count)
                    if other not in settled and depth < depths.get(other, depth + 1):
                        depths[other] = depth
                        pending.append(other)
        return np.array([depths[district] for district in range(count)])

    def missing_offtakes(self, closed: Mask) -> list[int]:
        """For each district that touches a trunk main by closed pipes alone, the widest of them."""
        if not self.site.has_trunk:
            return []
        taps = self.sides.max(axis=1) >= self.site.count
        links, districts = self.links[taps], self.sides[taps].min(axis=1)
        served = {*districts[~closed[links]].tolist(), *self.labels[self.site.roots].tolist()}
        order = np.argsort(self.site.network.diameters[links], kind="stable")
        widest = dict(zip(districts[order].tolist(), links[order].tolist(), strict=True))
        return [link for district, link in widest.items() if district not in served]

    def _neighbours(self, closed: Mask, *, directed: bool) -> list[list[int]]:
        metered = ~closed[self.links]
        one_way = self.site.one_way[self.links[metered]] & directed
        neighbours: list[list[int]] = [[] for _ in range(self._n_parts)]
        for (one, other), only in zip(self.sides[metered].tolist(), one_way.tolist(), strict=True):
            neighbours[one].append(other)
            if not only:
                neighbours[other].append(one)
        return neighbours


# Scores are in the cost of a usual meter.
_SIDE_EFFECT = 0.9  # at most
_UNEVEN, _DEVIATION = 1.0, 0.3  # for each mean size beyond `EVEN`; for the sizes' deviation
_BEYOND_BOUND = (3.0, 20.0)  # for districts less even than the paper's: at all, and by how much
_DEPTH, _DEPTH_BESIDE_TRUNK, _TOO_DEEP = 0.02, 0.3, 1e3  # for each district that water passes
_HOT, _COLD = 0.2, 0.02
_WORTH_A_SIMULATION = 0.4

_TREES = 12
_SHAKES = 0.2  # the share of moves that keep the boundaries
_ELSEWHERE = 0.2  # of the others, that cut a third district
_NEW_FEEDS = 0.3  # likewise, that try old meters before the new boundary's busiest pipe
_OLD_METERS = 3  # that a move tries to close


@dataclass(frozen=True, eq=False)
class Plan:
    division: Division
    closed: Mask  # over all links
    score: float


class Search:
    """Moves from plan to plan, and learns which pipes can seldom be closed."""

    def __init__(self, site: PartitioningProblem, checks: Checks, rng: Generator) -> None:
        self.site, self.checks, self.rng = site, checks, rng
        self.closable = site.closable.copy()  # less those that a simulation has shown to be needed
        self._tries, self._refusals = np.zeros((2, len(site.closable)))
        self._ends = site.network.link_nodes[site.binding]
        self._usual_flow = checks.service.peak_demands.sum() / site.count
        self._flows_at_other_hours = checks.service.today.mean_flows * (site.network.duration > 0)

    def plan(self, division: Division, closed: Mask) -> Plan:
        """These closures with their score."""
        side_effect = _SIDE_EFFECT * min(self.checks.loss(closed), 1)
        return Plan(division, closed, self._score(division, closed) + side_effect)

    def divided(self, labels: Labels) -> Plan:
        """These districts, with their boundary pipes closed from the least flow up."""
        division, closed = Division(self.site, labels), np.zeros_like(self.closable)
        pipes = self._by_flow(division.links, self._flows(closed))
        groups = np.array_split(pipes, len(pipes) // 4 + 1)
        return self.plan(division, self._closing(division, closed, groups, np.inf))

    def improved(self, plan: Plan, moves: int, solves: int, simulations: int | None = None) -> Plan:
        """The best plan within these budgets.

        With `simulations`, `plan` must last through one, and so does the plan returned.
        """
        checks, first_solve = self.checks, self.checks.solves
        last_simulation = checks.simulations + (np.inf if simulations is None else simulations)
        best = current = safe = plan
        for move in progress(range(moves if len(plan.division.links) else 0), "searching"):
            done = max(move / moves, (checks.solves - first_solve) / solves)
            if done >= 1 or checks.simulations >= last_simulation - 1:
                break
            temperature = _HOT * (_COLD / _HOT) ** done
            limit = current.score + temperature * self.rng.exponential()
            current = self._moved(current, limit) or current
            best = min(best, current, key=lambda plan: plan.score)
            if simulations is not None and best.score < safe.score - _WORTH_A_SIMULATION:
                best = current = safe = self._if_lasting(best, safe)
        return best if simulations is None else self._if_lasting(best, safe)

    def shallowest(self, starts: list[Labels], moves: int) -> Division:
        """The districts of least depth with nothing closed. The depth asked for plays no part."""
        site, all_open = self.site, np.zeros_like(self.closable)

        def rated(division: Division) -> Plan:
            depths = division.depths(all_open)
            score = (2.0**depths).sum() / 8 + len(division.links) / 50 + self._unevenness(division)
            return Plan(division, all_open, round(score, 6))

        def rank(plan: Plan) -> tuple[int, float]:
            return plan.division.depths(all_open).max(), plan.score

        plans = [rated(Division(site, labels)) for labels in starts]
        best, current = min(plans, key=rank), min(plans, key=lambda plan: plan.score)
        for _ in progress(range(moves if len(current.division.links) else 0), "shortening"):
            ends = site.network.link_nodes[self.rng.choice(current.division.links)]
            if np.not_equal(*site.regions.labels[ends]):
                continue
            redrawn = self._redrawn(current, *current.division.labels[ends])
            moved = rated(redrawn[0]) if redrawn else current
            if moved.score < current.score + _HOT * self.rng.exponential():
                current, best = moved, min(best, moved, key=rank)
        return best.division

    def repaired(self, plan: Plan, simulations: int) -> Plan:
        """The plan with the valves open that the full checks need. They then stay open.

        An opened valve may make an earlier one needless, so each gets a try while simulations last.
        """
        checks, until = self.checks, self.checks.simulations + simulations
        closed = checks.repaired(plan.closed, simulations, all_fires=False)
        opened = self._by_flow(np.flatnonzero(plan.closed & ~closed), self._flows(closed))
        for pipe in opened if len(opened) > 1 else ():
            trial = _with(closed, pipe, True)
            if checks.simulations < until and checks.loss(trial) < np.inf and checks.lasts(trial):
                closed = trial
        closed = checks.repaired(closed, max(until - checks.simulations, 3))
        if self.site.network.duration:  # otherwise the quick checks now know the failure
            self.closable &= closed | ~plan.closed
        return self.plan(plan.division, closed)

    def weights(self, flows: Floats) -> Floats:
        """What each link would cost on a boundary, by a random guess at its need of a meter."""
        site, rng = self.site, self.rng
        guess = flows / (flows + self._usual_flow * 10 ** rng.uniform(-1.3, 0.2))
        guess += (1 - guess) * rng.uniform(0, 0.5 if self.checks.fire else 0.05)
        chance = np.where(self.closable, (2 * guess + self._refusals) / (2 + self._tries), 1)
        costs = chance * site.meter_costs + (1 - chance) * site.valve_costs
        return (costs / site.unit_cost + 1e-3) * rng.uniform(0.7, 1.3, len(costs))

    def _if_lasting(self, plan: Plan, safe: Plan) -> Plan:
        if self.checks.lasts(plan.closed):
            return plan
        new = np.flatnonzero(plan.closed & ~safe.closed)
        self.closable[self._by_flow(new, self._flows(safe.closed))[-1:]] = False
        return safe

    def _moved(self, plan: Plan, limit: float) -> Plan | None:
        """A neighbouring plan that scores less than `limit`, if the move finds one."""
        rng, old = self.rng, plan.division
        among = old.meters(plan.closed) if rng.random() < 0.5 else old.links
        link = rng.choice(among if len(among) else old.links)
        touched = old.labels[self.site.network.link_nodes[link]]
        one, other = self.site.regions.labels[self.site.network.link_nodes[link]]
        if one != other or rng.random() < _SHAKES:
            nearby = old.links[np.isin(old.sides, touched).any(axis=1)]
            reopened = rng.permutation(nearby[plan.closed[nearby]])[: rng.integers(1, 4)]
            division, closed = old, _with(plan.closed, reopened, False)
        else:
            if (redrawn := self._redrawn(plan, *touched)) is None:
                return None
            division, touched = redrawn
            closed = plan.closed & division.crossing
            closed[division.missing_offtakes(closed)] = False
        meters = division.meters(closed)
        meters = meters[self.closable[meters]]
        was_meter = old.crossing[meters] & ~plan.closed[meters]
        sides = division.labels[self.site.network.link_nodes[meters]]
        nearby = meters[was_meter & (sides[:, :, None] == touched).any(axis=(1, 2))]
        tried = list(rng.permutation(nearby)[:_OLD_METERS, None])
        new = self._by_flow(meters[~was_meter], self._flows(plan.closed))
        if division is old:
            groups = [*tried, *new[:, None]]
        elif rng.random() < _NEW_FEEDS:
            groups = [new[:-1], *tried, new[-1:]]
        else:
            groups = [new[:-1], new[-1:], *tried]
        closed = self._closing(division, closed, groups, limit)
        if self._score(division, closed) >= limit or self.checks.loss(closed) == np.inf:
            return None
        moved = self.plan(division, closed)
        return moved if moved.score < limit else None

    def _redrawn(self, plan: Plan, kept: int, freed: int) -> tuple[Division, Integers] | None:
        """New districts, and the numbers of those that changed."""
        site, rng = self.site, self.rng
        labels = plan.division.labels.copy()
        labels[labels == freed] = kept
        cut = kept
        if rng.random() < _ELSEWHERE:
            totals = np.bincount(labels, site.sizes, site.count)[: site.count]
            totals[kept] = 0
            cut = int((totals * rng.uniform(0.6, 1, site.count)).argmax())
        members = labels == cut
        first, second = labels[site.network.link_nodes.T]
        flows = self._flows(plan.closed & ((first != second) | (first != cut)))
        slack = rng.uniform(0.4, 1)
        least, most = max(EVEN[0], site.bound.smallest), min(EVEN[1], site.bound.largest)
        aim = Aim(1, 1, 1 + slack * (least - 1), 1 + slack * (most - 1), rng.uniform(1, 8))
        weights = self.weights(flows)[site.binding]
        part = bisect(members, self._ends, weights, site.sizes, aim, _TREES, rng)
        if not part.any():
            return None
        labels[part] = freed
        return Division(site, labels), np.array([kept, freed, cut])

    def _closing(
        self, division: Division, closed: Mask, groups: list[Integers], limit: float
    ) -> Mask:
        """Close each group of pipes, or failing that its halves, while `limit` is within reach."""
        site = self.site
        savings = (site.meter_costs - site.valve_costs) / site.unit_cost
        groups = [group[self.closable[group] & (savings[group] > 0)] for group in groups]
        groups = [group for group in groups if len(group)]
        excess = self._excess_depth(division, closed)
        score = self._score(division, closed)

        def is_sound(trial: Mask) -> bool:
            return (
                division.is_supplied(trial)
                and not division.missing_offtakes(trial)
                and self._excess_depth(division, trial) <= excess
            )

        while groups and score - sum(savings[group].sum() for group in groups) < limit:
            group = groups.pop(0)
            trial = _with(closed, group, True)
            sound = is_sound(trial)
            if sound and self.checks.loss(trial) < np.inf:
                closed, score = trial, score - savings[group].sum()
                self._tries[group] += 1
                # A meter that has become the only way in saves nothing.
                groups = [g for g in groups if len(g) > 1 or is_sound(_with(closed, g, True))]
            elif len(group) > 1:
                groups[:0] = np.array_split(group, 2)
            elif sound:
                self._tries[group] += 1
                self._refusals[group] += 1
        return closed

    def _excess_depth(self, division: Division, closed: Mask) -> float:
        most = self.site.most_depth
        return 0.0 if most == np.inf else float((division.depths(closed) - most).clip(0).sum())

    def _score(self, division: Division, closed: Mask) -> float:
        """All but the side effect."""
        site = self.site
        depths = division.depths(closed)
        score = division.cost(closed) / site.unit_cost + self._unevenness(division)
        score += (_DEPTH_BESIDE_TRUNK if site.has_trunk else _DEPTH) * (depths - 1).sum()
        return round(float(score + _TOO_DEEP * np.maximum(depths - site.most_depth, 0).sum()), 6)

    def _unevenness(self, division: Division) -> float:
        totals = self.site.totals(division.labels)
        sizes = spread(totals)
        score = _DEVIATION * sizes.deviation + _UNEVEN * np.abs(totals - totals.clip(*EVEN)).sum()
        at_all, by_amount = _BEYOND_BOUND
        worse = sizes.worse_than(self.site.bound)
        return float(score + at_all * bool(worse) + by_amount * worse)

    def _flows(self, closed: Mask) -> Floats:
        """How much each link carries, in m³/s."""
        state = self.checks.state(closed) or self.checks.problem.before
        return np.maximum(np.abs(state.flows), self._flows_at_other_hours)

    def _by_flow(self, links: Integers, flows: Floats) -> Integers:
        """From the least flow up, with a little chance in the order."""
        # A closed pipe carries nothing, so its width speaks for it.
        carried = flows[links] + 0.1 * self.site.network.diameters[links] ** 2
        return links[np.argsort(carried * self.rng.uniform(0.6, 1.4, len(links)))]


def _with(closed: Mask, links: Integers, value: bool) -> Mask:
    changed = closed.copy()
    changed[links] = value
    return changed
