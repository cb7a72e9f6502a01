"""Simulated annealing of the district boundaries together with their meters and valves.

A move merges two neighbouring districts and cuts them, or another one, anew across pipes that carry
little. It then closes what the hydraulics allow of the new boundary and of the meters nearby.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Labels, Mask
from leaklab.parallel.mapping import progress
from leaklab_field.partition.bisection import SizeTarget, bisect
from leaklab_field.partition.checks import Checks
from leaklab_field.partition.constraints import EVEN, PartitioningProblem, spread

# The weights of the score's terms, in units of a usual meter's cost.
_SIDE_EFFECT = 0.9  # for losing all resilience or velocity; under 1, so that a meter outweighs it
_UNEVEN, _DEVIATION = 1.0, 0.3  # for each mean size beyond `EVEN`; for the sizes' deviation
_BEYOND_BOUND, _BEYOND_BOUND_SLOPE = 3.0, 20.0  # for being less even than the clustering
_DEPTH, _DEPTH_BESIDE_TRUNK, _TOO_DEEP = 0.02, 0.3, 1e3  # for each district that water passes
_DEPTH_SCALE, _LINKS_SCALE = 8, 50  # divide the sum of 2**depth and the links, in `shallowest`
_HOT, _COLD = 0.2, 0.02  # the first and the last temperature
_WORTH_A_SIMULATION = 0.4  # the gain at which a new best design is confirmed

# The moves. A pair is the range of a uniform random draw.
_AT_METERS = 0.5  # the share that starts at a meter, and not at any boundary link
_PERTURBATIONS, _MOST_REOPENED = 0.2, 3  # the share that only reopens valves, and how many at most
_ELSEWHERE = 0.2  # the share of the other moves that cuts a third district
_NEW_FEEDS = 0.3  # the share that tries old meters before the new boundary's busiest pipe
_OLD_METERS = 3  # that a move tries to close
_TREES = 12  # spanning trees for each cut
_SIZE_SLACK, _SIZE_PENALTY = (0.4, 1), (1, 8)  # a cut's share of the allowed sizes, and its penalty
_SIZE_JITTER, _FLOW_JITTER, _COST_JITTER = (0.6, 1), (0.6, 1.4), (0.7, 1.3)  # factors
_NOMINAL_SPEED = 0.1  # m/s; times a diameter squared, it is added to a flow when pipes are sorted
_GROUP_SIZE, _LEAST_REPAIRS = 4, 3  # pipes closed at once at the start; simulations in a repair

# The prior chance that a link needs a meter.
_EVEN_ODDS_DECADES = (-1.3, 0.2)  # log10 of the flow that gives even odds, over a district's demand
_BASE_CHANCE, _BASE_CHANCE_WITH_FIRE = 0.05, 0.5  # the most that is added whatever the flow
_PRIOR_TRIES = 2  # the prior weighs as much as so many tries
_LEAST_WEIGHT = 1e-3  # usual meters; added to each link's weight, whose logarithm `bisect` takes


class Division:
    """The graph of the districts `labels`. In every method, `closed` is a mask over all links."""

    def __init__(self, problem: PartitioningProblem, labels: Labels) -> None:
        self.problem, self.labels = problem, labels
        sides = labels[problem.network.link_nodes]
        self.crossing: Mask = (sides[:, 0] != sides[:, 1]) & problem.usable
        self.links = np.flatnonzero(self.crossing)
        self.sides = sides[self.links]
        self._n_parts = int(labels.max()) + 1
        self._supplied = set(np.flatnonzero(np.bincount(labels[problem.supplied])).tolist())

    def cost(self, closed: Mask) -> float:
        """The cost of the meters and valves."""
        problem, links = self.problem, self.links
        costs = np.where(closed[links], problem.valve_costs[links], problem.meter_costs[links])
        return float(costs.sum())

    def meters(self, closed: Mask) -> Integers:
        return self.links[~closed[self.links]]

    def is_supplied(self, closed: Mask) -> bool:
        """Whether each part that has a path to a reservoir today keeps one."""
        neighbours = self._neighbours(closed, directed=False)
        reached = set(self.labels[self.problem.roots].tolist())
        pending = list(reached)
        while pending:
            for other in neighbours[pending.pop()]:
                if other not in reached:
                    reached.add(other)
                    pending.append(other)
        return self._supplied <= reached

    def depths(self, closed: Mask) -> Integers:
        """For each district, the fewest districts that its water passes, itself included.

        It starts from reservoirs and wells, and from tanks only for districts that those miss.
        """
        count, neighbours = self.problem.count, self._neighbours(closed, directed=True)
        depths: dict[int, int] = {}
        starts = (*(self.labels[nodes].tolist() for nodes in self.problem.origins), range(count))
        for parts in starts:
            settled = set(depths)
            pending = [part for part in dict.fromkeys(parts) if part not in settled]
            depths |= {part: int(part < count) for part in pending}
            for part in pending:
                for other in neighbours[part]:
                    depth = depths[part] + 1 if other < count else depths[part]  # not the trunk
                    if other not in settled and depth < depths.get(other, depth + 1):
                        depths[other] = depth
                        pending.append(other)
        return np.array([depths[district] for district in range(count)])

    def missing_offtakes(self, closed: Mask) -> list[int]:
        """For each district that touches a trunk main by closed pipes alone, the widest of them."""
        if not self.problem.has_trunk:
            return []
        taps = self.sides.max(axis=1) >= self.problem.count
        links, districts = self.links[taps], self.sides[taps].min(axis=1)
        served = {*districts[~closed[links]].tolist(), *self.labels[self.problem.roots].tolist()}
        order = np.argsort(self.problem.network.diameters[links], kind="stable")
        widest = dict(zip(districts[order].tolist(), links[order].tolist(), strict=True))
        return [link for district, link in widest.items() if district not in served]

    def _neighbours(self, closed: Mask, *, directed: bool) -> list[list[int]]:
        metered = ~closed[self.links]
        one_way = self.problem.one_way[self.links[metered]]
        neighbours: list[list[int]] = [[] for _ in range(self._n_parts)]
        for (one, other), only in zip(self.sides[metered].tolist(), one_way.tolist(), strict=True):
            neighbours[one].append(other)
            if not (directed and only):
                neighbours[other].append(one)
        return neighbours


@dataclass(frozen=True, eq=False)
class ScoredDesign:
    """Districts with their closed pipes. A lower score is better."""

    division: Division
    closed: Mask  # over all links
    score: float


class Annealer:
    """Moves from design to design, and learns which pipes can seldom be closed."""

    def __init__(self, problem: PartitioningProblem, checks: Checks, rng: Generator) -> None:
        self.problem, self.checks, self.rng = problem, checks, rng
        self.closable = problem.closable.copy()  # less those that a simulation shows to be needed
        self._tries, self._refusals = np.zeros((2, len(problem.closable)))
        self._ends = problem.network.link_nodes[problem.binding]
        self._usual_flow = checks.service.peak_demands.sum() / problem.count
        self._mean_flows = checks.service.today.mean_flows if problem.network.duration else 0.0

    def scored(self, division: Division, closed: Mask) -> ScoredDesign:
        """These closures with their score."""
        side_effect = _SIDE_EFFECT * min(self.checks.loss(closed), 1)
        return ScoredDesign(division, closed, self._score(division, closed) + side_effect)

    def divided(self, labels: Labels) -> ScoredDesign:
        """These districts, with their boundary pipes closed from the least flow up."""
        division, closed = Division(self.problem, labels), np.zeros_like(self.closable)
        pipes = self._by_flow(division.links, self._flows(closed))
        groups = np.array_split(pipes, len(pipes) // _GROUP_SIZE + 1)
        return self.scored(division, self._closing(division, closed, groups, np.inf))

    def improved(
        self, design: ScoredDesign, moves: int, solves: int, simulations: int | None = None
    ) -> ScoredDesign:
        """Anneal from `design` within these budgets, and return the best design met.

        With `simulations`, `design` must pass the whole simulation, and so will the result.
        """
        checks, first_solve = self.checks, self.checks.solves
        last_simulation = checks.simulations + (np.inf if simulations is None else simulations)
        best = current = safe = design
        for move in progress(range(moves if len(design.division.links) else 0), "searching"):
            done = max(move / moves, (checks.solves - first_solve) / solves)
            if done >= 1 or checks.simulations >= last_simulation - 1:
                break
            temperature = _HOT * (_COLD / _HOT) ** done
            limit = current.score + temperature * self.rng.exponential()  # Metropolis's rule
            current = self._moved(current, limit) or current
            best = min(best, current, key=lambda design: design.score)
            if simulations is not None and best.score < safe.score - _WORTH_A_SIMULATION:
                best = current = safe = self._confirmed(best, safe)
        return best if simulations is None else self._confirmed(best, safe)

    def shallowest(self, starts: list[Labels], moves: int) -> Division:
        """Search for the least depth with nothing closed, whatever depth was asked for."""
        problem, all_open = self.problem, np.zeros_like(self.closable)

        def rated(division: Division) -> ScoredDesign:
            depths = division.depths(all_open)
            score = (2.0**depths).sum() / _DEPTH_SCALE + len(division.links) / _LINKS_SCALE
            return ScoredDesign(division, all_open, round(score + self._unevenness(division), 6))

        def rank(design: ScoredDesign) -> tuple[int, float]:
            return design.division.depths(all_open).max(), design.score

        designs = [rated(Division(problem, labels)) for labels in starts]
        best, current = min(designs, key=rank), min(designs, key=lambda design: design.score)
        for _ in progress(range(moves if len(current.division.links) else 0), "shortening"):
            ends = problem.network.link_nodes[self.rng.choice(current.division.links)]
            if np.not_equal(*problem.regions.labels[ends]):
                continue
            redrawn = self._redrawn(current, *current.division.labels[ends])
            moved = rated(redrawn[0]) if redrawn else current
            if moved.score < current.score + _HOT * self.rng.exponential():
                current, best = moved, min(best, moved, key=rank)
        return best.division

    def repaired(self, design: ScoredDesign, simulations: int) -> ScoredDesign:
        """Open the valves that make the full checks fail, and never close them again.

        An opened valve may make an earlier one needless, so each gets a try while simulations last.
        """
        checks, until = self.checks, self.checks.simulations + simulations
        closed = checks.repaired(design.closed, simulations, all_fires=False)
        opened = self._by_flow(np.flatnonzero(design.closed & ~closed), self._flows(closed))
        for pipe in opened if len(opened) > 1 else ():
            trial = _with(closed, pipe, True)
            worth_a_try = checks.simulations < until and checks.loss(trial) < np.inf
            if worth_a_try and checks.passes_simulation(trial):
                closed = trial
        closed = checks.repaired(closed, max(until - checks.simulations, _LEAST_REPAIRS))
        if self.problem.network.duration:  # otherwise the checks at the peak now know the failure
            self.closable &= closed | ~design.closed
        return self.scored(design.division, closed)

    def weights(self, flows: Floats) -> Floats:
        """Each link's expected cost on a boundary, randomised so that cuts vary.

        Its chance of needing a meter has a prior from its flow, updated by each try to close it.
        """
        problem, rng = self.problem, self.rng
        prior = flows / (flows + self._usual_flow * 10 ** rng.uniform(*_EVEN_ODDS_DECADES))
        base = _BASE_CHANCE_WITH_FIRE if self.checks.fire else _BASE_CHANCE
        prior += (1 - prior) * rng.uniform(0, base)
        posterior = (_PRIOR_TRIES * prior + self._refusals) / (_PRIOR_TRIES + self._tries)
        chance = np.where(self.closable, posterior, 1)
        costs = chance * problem.meter_costs + (1 - chance) * problem.valve_costs
        return (costs / problem.unit_cost + _LEAST_WEIGHT) * rng.uniform(*_COST_JITTER, len(costs))

    def _confirmed(self, design: ScoredDesign, safe: ScoredDesign) -> ScoredDesign:
        """`design` if it passes the simulation. If not, bar its busiest new valve and go back."""
        if self.checks.passes_simulation(design.closed):
            return design
        new = np.flatnonzero(design.closed & ~safe.closed)
        self.closable[self._by_flow(new, self._flows(safe.closed))[-1:]] = False
        return safe

    def _moved(self, design: ScoredDesign, limit: float) -> ScoredDesign | None:
        """A neighbouring design that scores less than `limit`, if the move finds one."""
        rng, old = self.rng, design.division
        among = old.meters(design.closed) if rng.random() < _AT_METERS else old.links
        link = rng.choice(among if len(among) else old.links)
        touched = old.labels[self.problem.network.link_nodes[link]]
        one, other = self.problem.regions.labels[self.problem.network.link_nodes[link]]
        if one != other or rng.random() < _PERTURBATIONS:
            nearby = old.links[np.isin(old.sides, touched).any(axis=1)]
            valves = rng.permutation(nearby[design.closed[nearby]])
            reopened = valves[: rng.integers(1, _MOST_REOPENED + 1)]
            division, closed = old, _with(design.closed, reopened, False)
        else:
            redrawn = self._redrawn(design, *touched)
            if redrawn is None:
                return None
            division, touched = redrawn
            closed = design.closed & division.crossing
            closed[division.missing_offtakes(closed)] = False
        meters = division.meters(closed)
        meters = meters[self.closable[meters]]
        was_meter = old.crossing[meters] & ~design.closed[meters]
        sides = division.labels[self.problem.network.link_nodes[meters]]
        nearby = meters[was_meter & (sides[:, :, None] == touched).any(axis=(1, 2))]
        tried = list(rng.permutation(nearby)[:_OLD_METERS, None])
        new = self._by_flow(meters[~was_meter], self._flows(design.closed))
        if division is old:
            groups = [*tried, *new[:, None]]
        elif rng.random() < _NEW_FEEDS:
            groups = [new[:-1], *tried, new[-1:]]
        else:
            groups = [new[:-1], new[-1:], *tried]
        closed = self._closing(division, closed, groups, limit)
        if self._score(division, closed) >= limit or self.checks.loss(closed) == np.inf:
            return None
        moved = self.scored(division, closed)
        return moved if moved.score < limit else None

    def _redrawn(
        self, design: ScoredDesign, kept: int, freed: int
    ) -> tuple[Division, Integers] | None:
        """Merge two districts and bisect one. Give the new districts, and those that changed."""
        problem, rng = self.problem, self.rng
        labels = design.division.labels.copy()
        labels[labels == freed] = kept
        cut = kept
        if rng.random() < _ELSEWHERE:
            totals = np.bincount(labels, problem.sizes, problem.count)[: problem.count]
            totals[kept] = 0
            cut = int((totals * rng.uniform(*_SIZE_JITTER, problem.count)).argmax())
        members = labels == cut
        first, second = labels[problem.network.link_nodes.T]
        flows = self._flows(design.closed & ((first != second) | (first != cut)))
        slack = rng.uniform(*_SIZE_SLACK)
        least, most = max(EVEN[0], problem.bound.smallest), min(EVEN[1], problem.bound.largest)
        least, most = 1 + slack * (least - 1), 1 + slack * (most - 1)
        target = SizeTarget(1, 1, least, most, rng.uniform(*_SIZE_PENALTY))
        weights = self.weights(flows)[problem.binding]
        part = bisect(members, self._ends, weights, problem.sizes, target, _TREES, rng)
        if not part.any():
            return None
        labels[part] = freed
        return Division(problem, labels), np.array([kept, freed, cut])

    def _closing(
        self, division: Division, closed: Mask, groups: list[Integers], limit: float
    ) -> Mask:
        """Close each group of pipes, or failing that its halves, while `limit` is within reach."""
        problem = self.problem
        savings = (problem.meter_costs - problem.valve_costs) / problem.unit_cost
        groups = [group[self.closable[group] & (savings[group] > 0)] for group in groups]
        groups = [group for group in groups if len(group)]
        excess = self._excess_depth(division, closed)
        score = self._score(division, closed)

        def is_valid(trial: Mask) -> bool:
            return (
                division.is_supplied(trial)
                and not division.missing_offtakes(trial)
                and self._excess_depth(division, trial) <= excess
            )

        while groups and score - sum(savings[group].sum() for group in groups) < limit:
            group = groups.pop(0)
            trial = _with(closed, group, True)
            valid = is_valid(trial)
            if valid and self.checks.loss(trial) < np.inf:
                closed, score = trial, score - savings[group].sum()
                self._tries[group] += 1
                # A meter that has become the only way in saves nothing.
                groups = [g for g in groups if len(g) > 1 or is_valid(_with(closed, g, True))]
            elif len(group) > 1:
                groups[:0] = np.array_split(group, 2)
            elif valid:
                self._tries[group] += 1
                self._refusals[group] += 1
        return closed

    def _excess_depth(self, division: Division, closed: Mask) -> float:
        most = self.problem.most_depth
        return 0.0 if most == np.inf else float((division.depths(closed) - most).clip(0).sum())

    def _score(self, division: Division, closed: Mask) -> float:
        """The score without the side effect, which needs a hydraulic solve."""
        problem = self.problem
        depths = division.depths(closed)
        score = division.cost(closed) / problem.unit_cost + self._unevenness(division)
        score += (_DEPTH_BESIDE_TRUNK if problem.has_trunk else _DEPTH) * (depths - 1).sum()
        return round(float(score + _TOO_DEEP * np.maximum(depths - problem.most_depth, 0).sum()), 6)

    def _unevenness(self, division: Division) -> float:
        totals = self.problem.totals(division.labels)
        sizes = spread(totals)
        score = _DEVIATION * sizes.deviation + _UNEVEN * np.abs(totals - totals.clip(*EVEN)).sum()
        worse = sizes.worse_than(self.problem.bound)
        return float(score + _BEYOND_BOUND + _BEYOND_BOUND_SLOPE * worse if worse else score)

    def _flows(self, closed: Mask) -> Floats:
        """How much each link carries, in m³/s."""
        state = self.checks.state(closed) or self.checks.dividing.before
        return np.maximum(np.abs(state.flows), self._mean_flows)

    def _by_flow(self, links: Integers, flows: Floats) -> Integers:
        """Sort links from the least flow up, with some randomness in the order."""
        # A closed pipe carries nothing, so its diameter stands in for its flow.
        carried = flows[links] + _NOMINAL_SPEED * self.problem.network.diameters[links] ** 2
        return links[np.argsort(carried * self.rng.uniform(*_FLOW_JITTER, len(links)))]


def _with(closed: Mask, links: Integers, value: bool) -> Mask:
    changed = closed.copy()
    changed[links] = value
    return changed
