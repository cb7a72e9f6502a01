"""Notes on what a diagnosis assumed or set aside, for the user to check."""

import numpy as np

from leaklab.arrays import Floats
from leaklab.network import distances
from leaklab.transient.description import TransientTest
from leaklab.transient.solver.layout import LEAK
from leaklab_field.diagnose.calibration import excited_node
from leaklab_field.diagnose.faults import EXTENT
from leaklab_field.diagnose.fitting import TraceFit
from leaklab_field.diagnose.noise import MOST_EXCESS
from leaklab_field.diagnose.planning import DETECTABLE
from leaklab_field.diagnose.scan import scan
from leaklab_field.diagnose.search import SearchOutcome, StepwiseSearch

_LEAST_STEPS = 30  # in the valve's ramp, for the grid to follow a real wave
_NEGLIGIBLE = 0.01  # a reach that is slower by less than this share earns a note
_MOST_NAMED = 5  # corrections in one note
_FAR = 4.0  # prior standard deviations that earn a correction a note


def search_notes(
    search: StepwiseSearch,
    outcome: SearchOutcome,
    weights: Floats,
    test: TransientTest,
    explained: bool,
) -> list[str]:
    """The notes on a finished search."""
    calibrator, fit, notes = search.fitter.calibrator, outcome.fit, []
    friction, motion, creeping = calibrator.assumptions
    if friction != test.friction:
        notes.append(
            f"The trace shows {friction} friction, and is fitted so; the test says {test.friction}."
        )
    if creeping:
        notes.append(
            "The trace looks like that of plastic pipes, and is fitted with creeping walls, which "
            "the test does not name. If they are plastic, add "
            "`walls: {default: {material: polyethylene}}`."
        )
    if motion:
        notes.append(_on_motion(search, fit, weights))
    excess = search.fitter.noise(fit).excess
    if outcome.n_unconfirmed or (explained and excess > MOST_EXCESS):
        notes.append(
            f"The fit leaves {excess:.1f} times the noise, and the model itself may err by "
            f"{calibrator.uncertainty.model_error:.1%} of the wave. Faults that do not stand out "
            "from such an error are not reported."
        )
    if test.faults:
        notes.append("The faults listed in the test are ignored.")
    if spikes := np.count_nonzero(weights == 0):
        notes.append(f"Samples left out as spikes: {spikes}.")
    if len(fit.faults) == search.most_faults:
        notes.append(f"There may be more faults: the search stops at {search.most_faults}.")
    steps = calibrator.ramp / calibrator.model.time_step
    if fit.faults and steps < _LEAST_STEPS and calibrator.model.grid.parabolic_lags:
        notes.append(
            f"The valve moves within {steps:.0f} time steps, so the grid's error may hide a weak "
            "fault or pass for one. Confirm with a shorter time_step."
        )
    notes += _on_faults(search, fit)
    far = np.abs(fit.corrections[: calibrator.n_physical]) > _FAR
    far[calibrator.slots["valve_shape"]] = False
    if far.any():
        named = np.flatnonzero(far)[:_MOST_NAMED]
        names = ", ".join(" ".join(calibrator.labels[i]).strip() for i in named)
        notes.append(f"Fitted far from what the model states: {names}.")
    return notes


def _on_motion(search: StepwiseSearch, fit: TraceFit, weights: Floats) -> str:
    """How near to the valve a fault could hide in its learned motion, and how large a one."""
    calibrator, places = search.fitter.calibrator, search.places
    network, times = calibrator.model.network, calibrator.curve(fit.corrections).times
    (to_nodes,) = distances(network, [network.node_index(excited_node(calibrator.model))])
    first, second = to_nodes[network.link_nodes[places.pipes].T]
    beyond = network.lengths[places.pipes] - places.positions
    nearest = np.minimum(first + places.positions, second + beyond).argmin()
    reach = np.ptp(times) * calibrator.wave_speeds(fit.corrections)[places.pipes[nearest]] / 2
    least = DETECTABLE * scan(search.fitter, places, fit, weights, (LEAK,)).strength_sds[0, nearest]
    return (
        "The valve did not follow the test's schedule, or the loggers smooth their readings, so "
        f"its motion is learned from the trace. Echoes from within {float(f'{reach:.2g}'):g} m of "
        "the valve return meanwhile, and a fault there can hide in that curve: beside the valve, "
        f"a leak shows only from a CdA of {least:.1g} m2 on."
    )


def _on_faults(search: StepwiseSearch, fit: TraceFit) -> list[str]:
    notes = []
    network = search.fitter.model.network
    for fault in fit.faults:
        if not fault.narrowing and 0 < fault.delay < _NEGLIGIBLE * fault.values[EXTENT]:
            notes.append(
                f"The reach in {network.link_ids[fault.pipe]} is hardly slower than its pipe. It "
                "is likely an error of the model, and so is any fault with less support."
            )
        length = network.lengths[fault.pipe]
        first, second = network.link_nodes[fault.pipe]
        node = second if fault.start > length / 2 else first
        near = min(fault.start, length - fault.start) < search.places.lengths.max()
        if fault.kind == LEAK and near and network.base_demands[node] > 0:
            notes.append(
                f"The leak next to {network.node_ids[node]!r} may be a demand there that is much "
                "larger than the model's."
            )
    return notes
