"""The figures of the study of Lin 2017."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.report.style import COLORS, literal, new_figure
from leaklab.transient import Leak, TransientModel
from leaklab.transient.inversion import Sought, observe
from leaklab.transient.inversion.assessment import misfit_along_pipes
from leaklab_studies.lin2017.excitation import Pulse
from leaklab_studies.lin2017.experiment import screened

_GAP = 100  # m between pipes that are drawn end to end
_KEPT = ("Pipe that the screening keeps", "-", 0)
_DROPPED = ("Pipe that the screening drops", "--", 1)


def one_leak(sound: pd.Series, leaky: pd.Series, echo: pd.Series) -> Figure:
    """The record with and without a leak, and the first seconds of the leak's `echo`."""
    figure, (whole, start) = new_figure(1, 2, size=(10, 3.6), width_ratios=[3, 2])
    whole.plot(sound, color="black", linewidth=0.8, label="No leak")
    whole.plot(leaky, color=COLORS[0], label="One leak")
    whole.set(title="The record", xlabel="Time (s)", ylabel="Head at the valve (m)")
    whole.legend()
    start.plot(echo.loc[:6], color=COLORS[0])
    start.set(title="The leak's echo", xlabel="Time (s)", ylabel="Change in the surge (m)")
    return figure


def pulses(model: TransientModel, shown: Mapping[str, Pulse]) -> Figure:
    """Figure 2: the outflow during two pulses at one node."""
    figure, axes = new_figure(size=(6.5, 3.6))
    for (label, pulse), dashes in zip(shown.items(), ("-", "--"), strict=True):
        times, lps = np.transpose(pulse.excitation(model).schedule)
        shape = f"y = {pulse.duration:g} s, z = {60 * pulse.change:.3g} m³/min".replace("-", "−")
        axes.plot([*times, 11], 0.06 * np.append(lps, lps[-1]), dashes, label=f"{label}: {shape}")
        axes.set(xlabel="Time (s)", ylabel=f"Outflow at {literal(pulse.node)} (m³/min)")
    figure.legend(loc="outside upper center", frameon=False)
    return figure


def misfit_scans(cases: Mapping[str, tuple[TransientModel, Sought]], spacing: float) -> Figure:
    """The misfit along every pipe of one leak as large as the true ones together."""
    figure, axes = new_figure(2, size=(9, 6))
    lines = {}
    for panel, (title, (model, sought)) in zip(axes, cases.items(), strict=True):
        network, leaks = model.network, [f for f in model.test.faults if isinstance(f, Leak)]
        scan = misfit_along_pipes(model, observe(model), sum(leak.cda for leak in leaks), spacing)
        offsets = np.cumsum(network.lengths + _GAP) - network.lengths
        starts = dict(zip(network.link_ids, offsets, strict=True))
        kept = screened(network, model.test, sought)
        for pipe, part in scan.groupby("pipe"):
            name, dashes, color = _KEPT if pipe in kept else _DROPPED
            along = starts[str(pipe)] + part.position
            (lines[name],) = panel.semilogy(along, part.misfit, dashes, color=COLORS[color])
        for leak in leaks:
            place = starts[str(leak.pipe)] + leak.position
            lines["True leak"] = panel.axvline(place, color="black", linestyle=":", linewidth=1)
        panel.set_xticks(offsets + network.lengths / 2, [literal(pipe) for pipe in starts])
        panel.set(title=title, xlabel="Place of the trial leak, pipe by pipe", ylabel="Misfit (m²)")
        panel.grid(False, axis="x")
        for offset, length in zip(offsets, network.lengths, strict=True):
            panel.axvspan(offset, offset + length, color="#F4F4F4", zorder=0)
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=3, frameon=False)
    return figure
