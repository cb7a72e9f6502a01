"""The rules by which the paper's claims are judged."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from leaklab.districts.genetic import GeneticVariant
from leaklab.report.claims import Claim
from leaklab_studies import verdicts
from leaklab_studies.shao2019 import experiment
from leaklab_studies.shao2019.experiment import INTERPRETATIONS, Runs
from leaklab_studies.shao2019.tables import fitness_from_power
from leaklab_studies.verdicts import (
    ClaimTest,
    Control,
    Interval,
    close_to,
    judge,
    under_any_interpretation,
)

Gain = Callable[[Runs, Runs], Interval]  # of the second set of runs on the first
Published = Callable[[str], pd.DataFrame]  # a table of the paper, by name

TERMS = (
    "GA is the genetic algorithm. Fitness is the number of closed valves, less a fraction for the "
    "harm that they do, so a gain of 1 is a meter saved. Brackets hold 95 % intervals."
)
_PLACEBO = "half of the original GA's runs against the other half"
_TRIED = "Three readings of mutation were tried; the cause is unknown."
_OWN_TIES = "Ties in the clustering go by a rule of our own."
_SAME_PRESSURE, _SAME_VOLUME = 0.25, 0.1  # the gaps that count as agreement: in m, and as a share


@dataclass(frozen=True)
class TownSetting:
    """How a run of the notebook stands to the paper's."""

    own_network: bool
    population: int = GeneticVariant.population
    generations: int = GeneticVariant.generations
    n_districts: int = 15
    min_pressure: float = 24.0
    boundary_pipes: int = 48

    @property
    def incomparable(self) -> str:
        return "" if self.own_network else "Not run on H Town, which is not public."

    @property
    def shortfall(self) -> str:
        paper = TownSetting(own_network=True)
        if (self.population, self.generations) != (paper.population, paper.generations):
            return f"Run with {self.population} members and {self.generations} generations."
        if not self.own_network:
            return "A failure on another network says nothing against the runs on H Town."
        return "" if self == paper else "Our districts or least pressure are not the paper's."

    @property
    def where(self) -> str:
        return "On H Town" if self.own_network else "On a stand-in network"


def search_claims(
    power: Mapping[str, Runs], quality: Mapping[str, Runs], paper: Published, setting: TownSetting
) -> list[Claim]:
    """What the paper says of its improved GA, from the runs with OF3 and with OF4."""
    original, improved = power["original"], power["improved"]
    old4, new4 = _fitness(paper("table4"))
    old7, new7 = _fitness(paper("table7"))
    text = paper("text").set_index("quantity").value
    meters = paper("table6").set_index("trial").meters
    return [
        _gain_claim(
            "The improved GA finds layouts with fewer meters or less loss of pressure",
            "Table 4",
            f"fitness {new4.mean() - old4.mean():+.2f}; "
            f"{meters['mean b']:.1f} meters against {meters['mean a']:.1f}",
            f"fitness {experiment.fitness_gain(original, improved).show('+.2f')}; "
            f"{improved.meters.mean():.1f} meters against {original.meters.mean():.1f}",
            _GainTest(experiment.fitness_gain, new4.mean() - old4.mean(), "the gain in fitness"),
            power,
            setting,
            kind="main",
        ),
        _gain_claim(
            "The improved GA gets there in fewer generations",
            "Figure 5",
            f"{text.median_generations_improved:g} against {text.least_generations_original:g} "
            "or more",
            f"sooner by {experiment.generations_saved(original, improved).show('.0f')} generations",
            _GainTest(
                experiment.generations_saved,
                text.least_generations_original - text.most_generations_improved,
                "the generations saved in reaching the original's median result",
            ),
            power,
            setting,
            kind="main",
            note=f"A whole run takes {improved.solves.mean():.0f} hydraulic "
            f"solves against {original.solves.mean():.0f}.",
        ),
        _gain_claim(
            "The improved GA also does better when the aim is to keep water from stagnating",
            "Table 7",
            f"fitness {new7.mean() - old7.mean():+.2f}",
            "fitness "
            + experiment.fitness_gain(quality["original"], quality["improved"]).show("+.2f"),
            _GainTest(experiment.fitness_gain, new7.mean() - old7.mean(), "the gain in fitness"),
            quality,
            setting,
            kind="main",
        ),
        beats_iterative(power, setting),
        _gain_claim(
            "The improved GA's runs end closer together: mean distance from the median fitness",
            "Table 4",
            _scatters(new4, old4),
            _scatters(improved.fitness, original.fitness),
            _GainTest(
                experiment.scatter_saved,
                experiment.scatter(old4).mean() - experiment.scatter(new4).mean(),
                "the fall in that distance",
            ),
            power,
            setting,
            note=f"Its runs end at {improved.meters.min()} to {improved.meters.max()} meters; "
            "the paper's all at 19.",
        ),
        *step_claims(power, setting),
        resilience_claim(power, paper("table6"), setting),
        settling_claim(power, text, setting),
        same_meters_claim(power, quality, setting),
    ]


@dataclass(frozen=True)
class _GainTest:
    """A measure of gain, the size that the paper claims for it, and its name in a verdict."""

    gain: Gain
    claimed: float
    what: str

    def on(self, original: Runs, other: Runs) -> ClaimTest:
        return verdicts.shows_gain(self.gain(original, other), self.claimed, self.what)


def _gain_claim(
    claim: str,
    source: str,
    published: str,
    ours: str,
    test: _GainTest,
    runs: Mapping[str, Runs],
    setting: TownSetting,
    kind: str = "detail",
    note: str = "",
) -> Claim:
    """A claim holds by the main interpretation of mutation, and fails only if all fail."""
    pairs = [pair for pair in INTERPRETATIONS.values() if set(pair) <= set(runs)]
    tests = [test.on(runs[pair.original], runs[pair.improved]) for pair in pairs]
    shortfall = setting.shortfall
    if len(tests) < len(INTERPRETATIONS):
        shortfall = shortfall or "Only one reading of mutation was run."
    elif under_any_interpretation(tests).holds:
        shortfall = f"{shortfall} It holds under another reading of mutation.".strip()
    counts = f"{len(runs['improved'].each)} runs against {len(runs['original'].each)}"
    return judge(
        claim,
        source,
        published,
        ours,
        tests[0]._replace(decisive=under_any_interpretation(tests).decisive),
        control=Control(_PLACEBO, test.on(*runs["original"].halves()).holds),
        kind=kind,
        note=f"{setting.where}, {counts}, at equal rates of mutation. {note}".strip(),
        cause=_TRIED,
        shortfall=shortfall,
    )


def step_claims(power: Mapping[str, Runs], setting: TownSetting) -> list[Claim]:
    """What the paper says that steps 2 and 3 are for. It never runs one alone."""
    better = _GainTest(experiment.fitness_gain, 0, "the gain in fitness")
    sooner = _GainTest(experiment.generations_saved, 0, "the generations saved")
    steps = {
        "step 2 alone": ("Step 2, the swap of a meter with a valve, finds better layouts", better),
        "step 3 alone": ("Step 3, mutation weighted by flow, speeds up the search", sooner),
    }
    original = power["original"]
    return [
        judge(
            claim,
            "Section 2.3",
            "yes, without figures",
            f"{test.what}: {test.gain(original, power[name]).show('.2f')}",
            test.on(original, power[name]),
            control=Control(_PLACEBO, test.on(*original.halves()).holds),
            note=f"{setting.where}, {len(power[name].each)} runs, at equal rates of mutation.",
            shortfall="The paper uses it only together with the other steps.",
        )
        for name, (claim, test) in steps.items()
    ]


def beats_iterative(power: Mapping[str, Runs], setting: TownSetting) -> Claim:
    baseline = power["iterative"]
    tests = [
        verdicts.shows_gain(
            verdicts.mean(power[pair.improved].fitness - baseline.fitness), 0, "the gain in fitness"
        )
        for pair in INTERPRETATIONS.values()
    ]
    return judge(
        "The GA does better than closing the pipes one by one, least flow first",
        "Section 4",
        "better, without figures",
        f"{power['improved'].meters.mean():.1f} meters against {baseline.meters.min()}",
        tests[0]._replace(decisive=under_any_interpretation(tests).decisive),
        control=Control(
            "random search", bool(power["random search"].fitness.mean() > baseline.fitness.max())
        ),
        kind="main",
        note=f"{setting.where}. A plain local search needs "
        f"{power['local search'].meters.mean():.1f}.",
        shortfall=setting.shortfall or "Our iterative method goes on where the paper's would stop.",
    )


def resilience_claim(
    power: Mapping[str, Runs], table6: pd.DataFrame, setting: TownSetting
) -> Claim:
    def resilience(runs: Runs) -> pd.Series:
        return experiment.performance(runs.problem, runs.layouts, setting.min_pressure).resilience

    def gain(original: Runs, other: Runs) -> Interval:
        return verdicts.mean_gap(resilience(other), resilience(original))

    printed = table6.set_index("trial").resilience
    claimed = printed["mean b"] - printed["mean a"]
    return _gain_claim(
        "The improved GA's layouts keep more resilience",
        "Table 6",
        f"index {claimed:+.3f}",
        "index " + gain(power["original"], power["improved"]).show("+.3f"),
        _GainTest(gain, claimed, "the gain in resilience"),
        power,
        setting,
        note="It is not the objective: a meter saved outweighs any loss of it.",
    )


def settling_claim(power: Mapping[str, Runs], text: pd.Series, setting: TownSetting) -> Claim:
    """All five of the paper's improved runs settle within its slowest one's generations."""
    slowest = text.most_generations_improved

    def test(name: str) -> ClaimTest:
        in_time = power[name].settled <= slowest
        return verdicts.succeeds_as_often((in_time.sum(), len(in_time)), (5, 5))

    settled = power["improved"].settled
    return judge(
        "Generations until the improved GA has saved its last meter",
        "Figure 5",
        f"median {text.median_generations_improved:g}; 5 of 5 runs within {slowest:g}",
        f"median {np.median(settled):g}; "
        f"{(settled <= slowest).sum()} of {len(settled)} runs within {slowest:g}",
        under_any_interpretation(test(pair.improved) for pair in INTERPRETATIONS.values()),
        control=Control("the original GA", test("original").holds),
        cause=_TRIED,
        shortfall=setting.shortfall,
        incomparable=setting.incomparable,
    )


def same_meters_claim(
    power: Mapping[str, Runs], quality: Mapping[str, Runs], setting: TownSetting
) -> Claim:
    """The feasible layouts are the same under both objectives, so a gap can only be chance."""
    count = min(len(runs["improved"].each) for runs in (power, quality))
    by_power, by_quality = (runs["improved"].meters[:count].min() for runs in (power, quality))
    return judge(
        "Both objectives lead to the same number of meters",
        "Table 7",
        "19 and 19",
        f"{by_power} and {by_quality}",
        ClaimTest(by_power == by_quality, "equal in the best of as many runs", decisive=False),
        control=Control("random search", power["random search"].meters.min() == by_power),
        note=f"{setting.where}, the best of {count} runs each.",
    )


def town_claims(
    power: Mapping[str, Runs],
    quality: Mapping[str, Runs],
    essential: int,
    paper: Published,
    setting: TownSetting,
) -> list[Claim]:
    """The numbers that belong to H Town, a row for each table or figure."""
    problem, best, random = power["improved"].problem, power["improved"], power["random search"]
    network = problem.network
    sizes = sorted(np.bincount(problem.labels).tolist())
    their_sizes, table6 = sorted(paper("table3").nodes), paper("table6").set_index("trial")
    their_pipes = int(paper("text").set_index("quantity").value.boundary_pipes)
    fewest, pressure = int(table6.meters.min()), table6.mean_pressure_m["mean b"]
    slow = experiment.slow_water(network, problem.before)
    slack = _SAME_VOLUME * slow

    def mean_pressure(runs: Runs) -> float:
        return experiment.performance(problem, runs.layouts, 0).mean_pressure_m.mean()

    def same_pressure(runs: Runs) -> ClaimTest:
        return close_to(pressure, mean_pressure(runs), _SAME_PRESSURE)

    def slow_after(runs: Runs) -> float:
        return experiment.slow_water(network, experiment.state_of(problem, runs.best))

    def row(*shown: str, test: ClaimTest, control: Control | None, doubt: str = "") -> Claim:
        claim, source, published, ours = shown
        return judge(
            *(claim, source, published, ours, test),
            control=control,
            shortfall=setting.shortfall or doubt,
            incomparable=setting.incomparable,
        )

    one_interpretation = "It rests on one reading of the GA."
    return [
        row(
            "The districts, and the pipes between them",
            "Table 3",
            f"{len(their_sizes)} of {min(their_sizes)} to {max(their_sizes)} nodes; {their_pipes}",
            f"{len(sizes)} of {min(sizes)} to {max(sizes)} nodes; {best.boundary_pipes}",
            test=ClaimTest(sizes == their_sizes and best.boundary_pipes == their_pipes, "exact"),
            control=None,
            doubt=_OWN_TIES,
        ),
        row(
            "Pipes that must stay open",
            "Table 5",
            str(len(paper("table5"))),
            str(essential),
            test=close_to(len(paper("table5")), essential, 0),
            control=None,
            doubt="" if sizes == their_sizes else _OWN_TIES,
        ),
        row(
            "Fewest meters of the improved GA",
            "Table 4",
            str(fewest),
            str(best.meters.min()),
            test=ClaimTest(bool(best.meters.min() <= fewest), "no more"),
            control=Control("random search", bool(random.meters.min() <= fewest)),
            doubt=one_interpretation,
        ),
        row(
            "Mean pressure after the improved GA (m)",
            "Table 6",
            f"{pressure:.2f}",
            f"{mean_pressure(best):.2f}",
            test=same_pressure(best),
            control=Control("the original GA", same_pressure(power["original"]).holds),
            doubt=one_interpretation,
        ),
        row(
            "The volume of slow water, before and after dividing",
            "Figure 6",
            "about equal",
            f"{slow:.0f} m³, then {slow_after(quality['improved']):.0f} m³",
            test=ClaimTest(abs(slow_after(quality["improved"]) - slow) <= slack, "±10 %"),
            control=Control("random search", abs(slow_after(random) - slow) <= slack),
            doubt=one_interpretation,
        ),
    ]


def worked_examples(table1: pd.DataFrame, mutation: pd.DataFrame) -> list[Claim]:
    ranks, chances = "Rank-based fitness of five individuals", "Mutation parameters of three pipes"
    return [
        worked_example(ranks, "Table 1", table1.assigned, table1.our_assigned),
        worked_example(chances, "Equation 9", mutation.parameter, mutation.ours),
    ]


def worked_example(claim: str, source: str, printed: pd.Series, ours: pd.Series) -> Claim:
    theirs, mine = (" ".join(f"{value:g}" for value in values) for values in (printed, ours))
    return judge(claim, source, theirs, mine, ClaimTest(theirs == mine, "exact"), control=None)


def misprints(paper: Published) -> list[Claim]:
    """Where the paper's numbers contradict each other."""
    town, text = paper("table2").set_index("property").value, paper("text").set_index("quantity")
    implied = experiment.implied_modularity(
        paper("table3").nodes, int(town["Pipes"]), int(text.value.boundary_pipes)
    )
    check = fitness_from_power(paper("table4"), paper("table6"))
    at_odds = check[~check.agrees]
    return [
        verdicts.misprint(
            "Modularity of H Town's districts",
            "Section 3",
            f"{text.value.modularity:g}",
            f"about {implied.likely:.2f}",
            "By Equation 1, from the paper's own counts of pipes and boundary pipes and the sizes "
            f"in Table 3. Connected districts of those sizes have at least {implied.least:.2f}.",
        ),
        verdicts.misprint(
            "Demand of a connection (L/s)",
            "Table 2",
            f"{town['Demand per connection (L/s)']:.3f}",
            f"{town['Demand (L/s)'] / town['Connections']:.3f}",
            "The table's own totals give this, and Table 3 uses it.",
        ),
        verdicts.misprint(
            f"Fitness of trials {', '.join(at_odds.index)}",
            "Table 4",
            " ".join(f"{value:.5f}" for value in at_odds.table4),
            " ".join(f"{value:.5f}" for value in at_odds.from_table6),
            "By Equation 6 from the node powers of Table 6, so one of the two tables is off. The "
            f"other {check.agrees.sum()} trials agree, and no conclusion changes.",
        ),
    ]


def _fitness(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Of the paper's original runs, and of its improved ones."""
    improved = table.trial.str.endswith("b")
    return table.fitness[~improved], table.fitness[improved]


def _scatters(improved: ArrayLike, original: ArrayLike) -> str:
    return " against ".join(
        f"{experiment.scatter(runs).mean():.2f}" for runs in (improved, original)
    )
