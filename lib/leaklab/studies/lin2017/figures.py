"""The figures of the study of Lin 2017."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from leaklab.report.style import COLORS, literal, new_figure
from leaklab.studies.lin.figures import plot_convergence, plot_fits, plot_test
from leaklab.studies.lin.trials import Outcome
from leaklab.studies.lin2017.excitation import Pulse
from leaklab.studies.lin2017.experiment import EXACT_FIT, Runs, screened
from leaklab.transient import Leak, TransientModel, prepare
from leaklab.transient.inversion import Sought, observe
from leaklab.transient.inversion.screening import misfit_along_pipes

_GAP = 100  # m between pipes that are drawn end to end


def scenarios(models: Mapping[str, TransientModel]) -> Figure:
    """Figures 5 and 6: each network with its leaks."""
    figure, axes = new_figure(1, 2, size=(10, 4.5))
    for panel, (title, model) in zip(axes, models.items(), strict=True):
        plot_test(model.network, model.test, panel)
        panel.set_title(title, pad=14)
    return figure


def fits_at_valve(runs: Mapping[str, Outcome]) -> Figure:
    """Figure 7: the record, each search's fit, and the sound network."""
    figure, (above, below) = new_figure(2, size=(8, 5.5), sharex=True, height_ratios=[2, 1])
    trial = next(iter(runs.values())).trial
    model = prepare(trial.network, trial.test)
    above.plot(model.times, model.trace(), color="black", linewidth=0.7, label="No leak")
    plot_fits(runs, above, below)
    return figure


def fits_at_nodes(runs: Mapping[str, Outcome]) -> Figure:
    """Figure 8: a column for each place of the test."""
    figure, axes = new_figure(2, 2, size=(10, 5.5), sharex=True, height_ratios=[2, 1])
    for run, column in zip(runs.values(), axes.T, strict=True):
        plot_fits({"LDOSOS": run}, *column)
    return figure


def convergence(panels: Mapping[str, Mapping[str, Runs]]) -> Figure:
    """Each run's misfit against its cost, on logarithmic axes, since stuck runs last longest."""
    figure, axes = new_figure(1, 2, size=(10, 4.2), sharey=True)
    highest = EXACT_FIT
    for panel, (title, methods) in zip(axes, panels.items(), strict=True):
        panel.axhline(EXACT_FIT, color="black", linewidth=0.7, label="Exact fit")
        plot_convergence(methods, panel)
        searches = [run.inversion.search for runs in methods.values() for run in runs]
        costs = [search.evaluations for search in searches]
        start = min(100, min(costs) / 2)
        highest = max(highest, *(s.history[s.evaluation_history >= start][0] for s in searches))
        panel.set(title=title, xscale="log", xlim=(start, 1.2 * max(costs)))
        panel.set_ylim(EXACT_FIT / 100, 5 * highest)
        panel.label_outer()
    return figure


def pulses(model: TransientModel, shown: Mapping[str, Pulse]) -> Figure:
    """Figure 2: the outflow during two pulses at one node."""
    figure, axes = new_figure(size=(6.5, 3.2))
    for (label, pulse), dashes in zip(shown.items(), ("-", "--"), strict=True):
        times, lps = np.transpose(pulse.excitation(model).schedule)
        axes.plot([*times, 11], 0.06 * np.append(lps, lps[-1]), dashes, label=label)
        axes.set(xlabel="Time (s)", ylabel=f"Outflow at {literal(pulse.node)} (m³/min)")
    axes.legend()
    return figure


def misfit_scans(cases: Mapping[str, tuple[TransientModel, Sought]], spacing: float) -> Figure:
    """The misfit along every pipe of one leak as large as the true ones together."""
    figure, axes = new_figure(2, size=(9, 6))
    for panel, (title, (model, sought)) in zip(axes, cases.items(), strict=True):
        network, leaks = model.network, [f for f in model.test.faults if isinstance(f, Leak)]
        scan = misfit_along_pipes(model, observe(model), sum(leak.cda for leak in leaks), spacing)
        offsets = np.cumsum(network.lengths + _GAP) - network.lengths
        starts = dict(zip(network.link_ids, offsets, strict=True))
        kept, lines = screened(network, model.test, sought), {}
        for pipe, part in scan.groupby("pipe"):
            name, dashes, color = ("Kept", "-", 0) if pipe in kept else ("Dropped", "--", 1)
            along = starts[str(pipe)] + part.position
            (lines[name],) = panel.semilogy(along, part.misfit, dashes, color=COLORS[color])
        for leak in leaks:
            place = starts[str(leak.pipe)] + leak.position
            lines["True leak"] = panel.axvline(place, color="black", linewidth=0.7)
        panel.set_xticks(offsets + network.lengths / 2, [literal(pipe) for pipe in starts])
        panel.set(title=title, xlabel="Pipes, each from its first node", ylabel="Misfit (m²)")
        panel.legend(lines.values(), lines)
    return figure
