"""A matched filter for a small fault of each kind at every place at once, by reciprocity.

A small fault is a source that the passing wave drives: a leak draws water as the root of the
pressure, a soft reach stores it as the head rises, and a blockage takes head as the square of the
flow. By reciprocity, a sensor responds to a source at some place as that place responds to a pulse
at the sensor. So one run of the test, and one for each sensor, give every fault's signature: the
change in the recorded heads for unit strength. What the fit's parameters could mimic is projected
out of each signature, and the rest is correlated with the residual.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.ndimage import uniform_filter1d

from leaklab.arrays import Floats, Integers
from leaklab.network.model import GRAVITY
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION, LEAK, ORIFICE
from leaklab.transient.solver.recording import WaveField
from leaklab_field.diagnose.calibration import required_excitation
from leaklab_field.diagnose.faults import CENTRE, FaultValues
from leaklab_field.diagnose.fitting import Fitter, Linearised, TraceFit
from leaklab_field.diagnose.nuisance import rescheduled

Singles = NDArray[np.float32]

_FRAMES_PER_RAMP = 10  # snapshots of the wave while the valve moves, to resolve its front
_LONGEST_STRIDE = 12  # steps between two frames, unless memory demands more
_MOST_FIELD, _MOST_SIGNATURES = 3e7, 3e6  # values in memory: of a run's frames, and of signatures
_LEAST_NEW = 1e-6  # of a signature's squared norm always counts as new, since it is approximate
# Where no wave comes, a signature is rounding error, which only an absurd size would fit.
_MOST_LEAK = 0.25  # CdA over the bore
_MOST_BLOCKAGE = 1e4  # the square of the bore over CdA
_MOST_REACH = 8  # strength over length
_EXTRA_FRAMES = 4  # that are simulated past the last sample
_PULSE = 1e-4  # m³/s: large beside rounding, and small enough to be linear
_SPANS = (1, 3, 7, 15)  # places that a deteriorated reach may cover
_PEAK = 3  # places on either side that a peak must exceed
NARROW_REACH = -1  # a deterioration that adds inertia, not storage
KINDS = (LEAK, BLOCKAGE, DETERIORATION)
_REACHES, _HEAD_SOURCES = (DETERIORATION, NARROW_REACH), (BLOCKAGE, NARROW_REACH)


@dataclass(frozen=True, eq=False)
class ScanPoints:
    """The middles of equal pieces of every pipe that carries waves."""

    stride: int  # grid steps in a piece, and between two frames
    pipes: Integers
    positions: Floats  # m
    lengths: Floats  # m


class Candidate(NamedTuple):
    """One more fault, its predicted fall in cost, and the step of the other parameters with it."""

    gain: float
    fault: FaultValues
    step: Floats


class _Peak(NamedTuple):
    """Sorts the highest peak of each kind first, and then by gain."""

    runner_up: bool
    loss: float  # the gain, negated
    row: int
    place: int


@dataclass(frozen=True, eq=False)
class Scan:
    """For each row of `kinds` and each place, the best small fault there."""

    places: ScanPoints
    kinds: tuple[int, ...]
    spans: tuple[int, ...]
    gains: Floats  # its predicted fall in cost
    strengths: Floats
    strength_sds: Floats
    linear: Linearised
    mimicked: Floats  # (rows, parameters, places): see `Linearised.basis`

    @property
    def best_gains(self) -> Floats:
        """By place, the gain of the best kind of fault."""
        return self.gains.max(axis=0)

    def best(
        self, model: TransientModel, fit: TraceFit, count: int, skip: FaultValues | None = None
    ) -> list[Candidate]:
        """The highest peak of each kind and the highest others, apart from that of `skip`."""
        places, peaks = self.places, []
        for kind in dict.fromkeys(self.kinds):
            rows = np.flatnonzero(np.array(self.kinds) == kind)
            gains = self.gains[rows].max(axis=0)
            if skip is not None and skip.kind == (DETERIORATION if kind in _REACHES else kind):
                reach = _PEAK * places.lengths + (skip.values[CENTRE] - skip.start)
                near = np.abs(places.positions - skip.values[CENTRE]) <= reach
                allowed = ~(near & (places.pipes == skip.pipe))
            else:
                allowed = np.ones(len(gains), bool)
            highest = allowed & (gains > 0)
            for shift in (*range(-_PEAK, 0), *range(1, _PEAK + 1)):
                same_pipe = np.roll(places.pipes, shift) == places.pipes
                others = np.where(same_pipe, np.roll(gains, shift), 0.0)
                highest &= gains > others if shift > 0 else gains >= others
            found = np.flatnonzero(highest)
            found = found[np.argsort(-gains[found], kind="stable")[:count]]
            peaks += [
                _Peak(rank > 0, -gains[place], rows[self.gains[rows, place].argmax()], place)
                for rank, place in enumerate(found.tolist())
            ]
        chosen = sorted(peaks)[:count]
        return [
            Candidate(
                -loss,
                self._fault(row, place).moved(model),
                self.linear.step(fit, self.strengths[row, place] * self.mimicked[row, :, place]),
            )
            for _, loss, row, place in sorted(chosen, key=lambda peak: peak.loss)
        ]

    def _fault(self, row: int, place: int) -> FaultValues:
        kind, pipe = self.kinds[row], int(self.places.pipes[place])
        centre, strength = self.places.positions[place], self.strengths[row, place]
        extent = self.spans[row] * self.places.lengths[place]
        if kind == NARROW_REACH:
            return FaultValues(DETERIORATION, pipe, (centre, 0.0, extent, strength))
        if kind == DETERIORATION:
            narrowing = (0.0,) if NARROW_REACH in self.kinds else ()
            return FaultValues(kind, pipe, (centre, strength, extent, *narrowing))
        return FaultValues(kind, pipe, (centre, strength))


def scan(
    fitter: Fitter,
    places: ScanPoints,
    fit: TraceFit,
    weights: Floats,
    kinds: tuple[int, ...] = KINDS,
) -> Scan:
    """The fall in cost that one more fault would bring, with all other parameters refitted."""
    linear = Linearised(fit, weights)
    vectors = np.vstack([linear.least_residual(fit), linear.basis()])
    rows = [(k, span) for k in kinds for span in (_SPANS if k in _REACHES else (1,))]
    norms = np.zeros((len(rows), len(places.pipes)))
    products = np.zeros((len(rows), len(vectors), len(places.pipes)))
    lags = fitter.calibrator.lags(fit.corrections)
    for sensor, frames, signatures in _signatures(fitter, places, fit, kinds):
        part = fitter.record.parts[sensor]
        sampling = _sampling(frames, fitter.record.times[part] - lags[sensor], weights[part])
        by_frame, overlaps = (sampling.T @ vectors[:, part].T).T, sampling.T @ sampling
        for row, (kind, span) in enumerate(rows):
            signature = _moving_average(signatures[kind].astype(float), span)
            norms[row] += np.einsum("fp,fp->p", signature, overlaps @ signature)
            if span == 1:
                correlations = by_frame @ signature
            products[row] += _moving_average(correlations, span)
    new_norms = np.maximum(
        norms - np.sum(products[:, 1:] ** 2, axis=1), _LEAST_NEW * norms + 1e-200
    )
    strengths = products[:, 0].clip(0) / new_norms
    bores = np.pi / 4 * fitter.model.network.diameters[places.pipes] ** 2
    for row, (kind, span) in enumerate(rows):
        most = {LEAK: _MOST_LEAK * bores, BLOCKAGE: _MOST_BLOCKAGE / bores**2}
        bound = most.get(kind, _MOST_REACH * span * places.lengths)
        in_one_pipe = np.roll(places.pipes, span // 2) == np.roll(places.pipes, -(span // 2))
        strengths[row] = np.minimum(strengths[row], bound) * in_one_pipe
    row_kinds, spans = zip(*rows, strict=True)
    gains = strengths * (2 * products[:, 0] - strengths * new_norms)
    return Scan(
        places, row_kinds, spans, gains, strengths, new_norms**-0.5, linear, products[:, 1:]
    )


def lay_places(model: TransientModel, ramp: float) -> ScanPoints:
    """Places as close as the wave's front can tell apart, and as memory allows."""
    updates = model.n_points * len(model.times)
    sharp = np.clip(ramp / model.time_step / _FRAMES_PER_RAMP, 1, _LONGEST_STRIDE)
    stride = round(max(sharp, updates / _MOST_FIELD, np.sqrt(updates / _MOST_SIGNATURES)))
    reaches = model.grid.reaches[model.grid.link_of[model.pipes]]
    counts = (reaches + stride - 1) // stride
    pipes = model.pipes.repeat(counts)
    lengths = model.network.lengths[pipes] / counts.repeat(counts)
    numbers = np.arange(len(pipes)) - np.searchsorted(pipes, pipes)
    return ScanPoints(stride, pipes, (numbers + 0.5) * lengths, lengths)


def _signatures(
    fitter: Fitter, places: ScanPoints, fit: TraceFit, kinds: tuple[int, ...]
) -> Iterator[tuple[int, Floats, dict[int, Singles]]]:
    """By sensor: the frames' times, and each kind's heads (frames, places) for unit strength."""
    stride, network = places.stride, fitter.model.network
    duration = fitter.span(fit.corrections) + _EXTRA_FRAMES * stride * fitter.model.time_step
    model, rows, calibration = fitter.calibrator.set_up(fit.corrections, fit.faults)
    model = model.changed(duration=max(duration, 2 * model.time_step))
    field = model.field(rows, every=stride, calibration=calibration)
    frames, at_places = field.times, _interpolation(field, places)
    head_changes, flow_changes = at_places(field.head_changes), at_places(field.flow_changes)
    pressures = at_places(field.steady_heads - field.elevations).astype(np.float32)
    steady = at_places(field.steady_flows).astype(np.float32)
    del field
    speeds = fitter.calibrator.wave_speeds(fit.corrections)[places.pipes]
    bores = np.pi / 4 * network.diameters[places.pipes] ** 2
    storage = 2 * GRAVITY * bores / speeds**2
    sources = {
        LEAK: ORIFICE * (np.sqrt((pressures + head_changes).clip(0)) - np.sqrt(pressures.clip(0))),
        BLOCKAGE: (steady * abs(steady) - (steady + flow_changes) * abs(steady + flow_changes))
        / ORIFICE**2,
        DETERIORATION: storage.astype(np.float32)
        * np.gradient(head_changes, float(frames[1]), axis=0),
    }
    if NARROW_REACH in kinds:
        inertia = (1 / GRAVITY / bores).astype(np.float32)
        sources[NARROW_REACH] = -inertia * np.gradient(flow_changes, float(frames[1]), axis=0)
    size = fft.next_fast_len(2 * len(frames), real=True)
    spectra = {kind: fft.rfft(sources[kind], size, axis=0) for kind in kinds}

    # Echoes are heard in the network as the valve leaves it.
    excitation = required_excitation(model.test)
    _, last_value = excitation.schedule[-1]
    resting = model.changed(excitation=rescheduled(excitation, np.zeros(1), np.array([last_value])))
    pulse = _PULSE * (1 - np.abs(np.arange(2 * stride) / stride - 1))
    for sensor in fitter.record.parts:
        node = model.test.sensors[sensor]
        if network.node_index(node) >= network.n_junctions:
            continue  # a fixed head hears nothing
        response = resting.field(rows, every=stride, calibration=calibration, probe=(node, pulse))
        heads = fft.rfft(at_places(response.head_changes[1:]) / _PULSE, size, axis=0)
        if BLOCKAGE in kinds:
            flows = fft.rfft(at_places(response.flow_changes[1:]) / _PULSE, size, axis=0)
        del response
        convolved = {
            kind: spectra[kind] * (flows if kind in _HEAD_SOURCES else heads) for kind in kinds
        }
        yield (
            sensor,
            frames,
            {k: fft.irfft(convolved[k], size, axis=0)[: len(frames)] for k in kinds},
        )
    fitter.runs.add(1 + len(fitter.record.parts))


def _interpolation(field: WaveField, places: ScanPoints) -> Callable[[NDArray], NDArray]:
    """From a field's points, which a slow reach shifts, to the places."""
    longest = field.positions.max() + 1
    points = field.pipes * longest + field.positions
    index = np.interp(places.pipes * longest + places.positions, points, np.arange(len(points)))
    before = index.astype(int).clip(max=len(points) - 2)
    share = (index - before).astype(np.float32)
    return lambda values: values[..., before] * (1 - share) + values[..., before + 1] * share


def _sampling(frames: Floats, times: Floats, weights: Floats) -> sparse.csr_array:
    """The matrix that turns heads by frame into weighted samples."""
    index = np.interp(times, frames, np.arange(len(frames)))
    before = index.astype(int).clip(max=len(frames) - 2)
    shares = np.column_stack([before + 1 - index, index - before]) * weights[:, None]
    columns = np.column_stack([before, before + 1])
    starts = np.arange(len(times) + 1) * 2
    return sparse.csr_array((shares.ravel(), columns.ravel(), starts), (len(times), len(frames)))


def _moving_average(values: Floats, span: int) -> Floats:
    """The moving average over `span` places."""
    return values if span == 1 else uniform_filter1d(values, span, axis=1, mode="constant")
