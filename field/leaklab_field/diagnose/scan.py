"""Score a small fault of each kind at every place at once, by reciprocity.

A small fault is a source that the passing wave drives: a leak draws water as the root of the
pressure, a soft reach stores it as the head rises, and a blockage takes head as the square of the
flow. What a sensor hears of a source at some place is what that place hears of a pulse at the
sensor. So one run of the test, and one for each sensor, give the signature of every fault.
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
from leaklab.transient.model import Field, TransientModel
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION, LEAK, ORIFICE
from leaklab_field.diagnose.calibration import required_excitation
from leaklab_field.diagnose.fitting import Fit, Fitter, Linearised
from leaklab_field.diagnose.nuisance import CENTRE, Guess, rescheduled

Singles = NDArray[np.float32]

_FRAMES_PER_RAMP = 10
_LONGEST_STRIDE = 12  # steps
_MOST_FIELD, _MOST_SIGNATURES = 3e7, 3e6  # values
_PULSE = 1e-4  # m³/s: large beside rounding, and small enough to be linear
_SPANS = (1, 3, 7, 15)  # places that a deteriorated reach may cover
_PEAK = 3  # places on either side that a peak must exceed
NARROW_REACH = -1  # a deterioration that adds inertia, not storage
KINDS = (LEAK, BLOCKAGE, DETERIORATION)
_REACHES, _HEAD_SOURCES = (DETERIORATION, NARROW_REACH), (BLOCKAGE, NARROW_REACH)


@dataclass(frozen=True, eq=False)
class Places:
    """The middles of equal pieces of every pipe that carries waves."""

    stride: int  # grid steps in a piece, and between two frames
    pipes: Integers
    positions: Floats  # m
    lengths: Floats  # m


class Candidate(NamedTuple):
    """One more fault, the fall in cost that it promises, and how the fit would give way to it."""

    gain: float
    guess: Guess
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

    places: Places
    kinds: tuple[int, ...]
    spans: tuple[int, ...]
    gains: Floats  # the fall in cost that it promises
    strengths: Floats
    spreads: Floats  # the standard deviation of its strength
    linear: Linearised
    mimicked: Floats  # (rows, parameters, places): see `Linearised.basis`

    @property
    def best_gains(self) -> Floats:
        """By place, the gain of the best kind of fault: all that is kept of a scan."""
        return self.gains.max(axis=0)

    def best(
        self, model: TransientModel, fit: Fit, count: int, skip: Guess | None = None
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
                others = np.roll(gains, shift) * (np.roll(places.pipes, shift) == places.pipes)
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
                self._guess(row, place).moved(model),
                self.linear.step(fit, self.strengths[row, place] * self.mimicked[row, :, place]),
            )
            for _, loss, row, place in sorted(chosen, key=lambda peak: peak.loss)
        ]

    def _guess(self, row: int, place: int) -> Guess:
        kind, pipe = self.kinds[row], int(self.places.pipes[place])
        centre, strength = self.places.positions[place], self.strengths[row, place]
        extent = self.spans[row] * self.places.lengths[place]
        if kind == NARROW_REACH:
            return Guess(DETERIORATION, pipe, (centre, 0.0, extent, strength))
        if kind == DETERIORATION:
            return Guess(
                kind, pipe, (centre, strength, extent) + (0.0,) * (NARROW_REACH in self.kinds)
            )
        return Guess(kind, pipe, (centre, strength))


def lay_places(model: TransientModel, ramp: float) -> Places:
    """Places as close as the wave's front can tell apart, and as memory allows."""
    updates = model.n_points * len(model.times)
    sharp = np.clip(ramp / model.time_step / _FRAMES_PER_RAMP, 1, _LONGEST_STRIDE)
    stride = round(max(sharp, updates / _MOST_FIELD, np.sqrt(updates / _MOST_SIGNATURES)))
    reaches = model.grid.reaches[model.grid.link_of[model.pipes]]
    counts = -(-reaches // stride)
    pipes = model.pipes.repeat(counts)
    lengths = model.network.lengths[pipes] / counts.repeat(counts)
    numbers = np.arange(len(pipes)) - np.searchsorted(pipes, pipes)
    return Places(stride, pipes, (numbers + 0.5) * lengths, lengths)


def scan(
    fitter: Fitter, places: Places, fit: Fit, weights: Floats, kinds: tuple[int, ...] = KINDS
) -> Scan:
    """What one more fault would gain, with all the fit's parameters free to follow."""
    linear = Linearised(fit, weights)
    readers = np.vstack([linear.leftover(fit), linear.basis()])
    rows = [(k, span) for k in kinds for span in (_SPANS if k in _REACHES else (1,))]
    norms = np.zeros((len(rows), len(places.pipes)))
    products = np.zeros((len(rows), len(readers), len(places.pipes)))
    lags = fitter.calibrator.lags(fit.corrections)
    for sensor, frames, signatures in _signatures(fitter, places, fit, kinds):
        part = fitter.record.parts[sensor]
        sampling = _sampling(frames, fitter.record.times[part] - lags[sensor], weights[part])
        by_frame, overlaps = (sampling.T @ readers[:, part].T).T, sampling.T @ sampling
        for row, (kind, span) in enumerate(rows):
            signature = _spread_over(signatures[kind].astype(float), span)
            norms[row] += np.einsum("fp,fp->p", signature, overlaps @ signature)
            if span == 1:
                read = by_frame @ signature
            products[row] += _spread_over(read, span)
    # The signatures are approximate, so a thousandth of each always counts as new.
    kept = np.maximum(norms - np.sum(products[:, 1:] ** 2, axis=1), 1e-6 * norms + 1e-200)
    strengths = products[:, 0].clip(0) / kept
    bores = np.pi / 4 * fitter.model.network.diameters[places.pipes] ** 2
    for row, (kind, span) in enumerate(rows):
        # Where no wave comes, a signature is rounding error, which only an absurd size would fit.
        most = {LEAK: bores / 4, BLOCKAGE: 1e4 / bores**2}
        strengths[row] = np.minimum(strengths[row], most.get(kind, 8 * span * places.lengths))
        strengths[row] *= np.roll(places.pipes, span // 2) == np.roll(places.pipes, -(span // 2))
    row_kinds, spans = zip(*rows, strict=True)
    gains = strengths * (2 * products[:, 0] - strengths * kept)
    return Scan(places, row_kinds, spans, gains, strengths, kept**-0.5, linear, products[:, 1:])


def _signatures(
    fitter: Fitter, places: Places, fit: Fit, kinds: tuple[int, ...]
) -> Iterator[tuple[int, Floats, dict[int, Singles]]]:
    """By sensor: the frames' times, and each kind's heads (frames, places) for unit strength."""
    stride, network = places.stride, fitter.model.network
    duration = fitter.span(fit.corrections) + 4 * stride * fitter.model.time_step
    model, rows, calibration = fitter.calibrator.set_up(fit.corrections, fit.guesses)
    model = model.changed(duration=max(duration, 2 * model.time_step))
    field = model.field(rows, every=stride, calibration=calibration)
    frames, at_places = field.times, _interpolation(field, places)
    rises, surges = at_places(field.head_changes), at_places(field.flow_changes)
    pressures = at_places(field.steady_heads - field.elevations).astype(np.float32)
    steady = at_places(field.steady_flows).astype(np.float32)
    del field
    speeds = fitter.calibrator.wave_speeds(fit.corrections)[places.pipes]
    bores = np.pi / 4 * network.diameters[places.pipes] ** 2
    storage = 2 * GRAVITY * bores / speeds**2
    sources = {
        LEAK: ORIFICE * (np.sqrt((pressures + rises).clip(0)) - np.sqrt(pressures.clip(0))),
        BLOCKAGE: (steady * abs(steady) - (steady + surges) * abs(steady + surges)) / ORIFICE**2,
        DETERIORATION: storage.astype(np.float32) * np.gradient(rises, float(frames[1]), axis=0),
    }
    if NARROW_REACH in kinds:
        inertia = (1 / GRAVITY / bores).astype(np.float32)
        sources[NARROW_REACH] = -inertia * np.gradient(surges, float(frames[1]), axis=0)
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
        echo = resting.field(rows, every=stride, calibration=calibration, probe=(node, pulse))
        heads = fft.rfft(at_places(echo.head_changes[1:]) / _PULSE, size, axis=0)
        if BLOCKAGE in kinds:
            flows = fft.rfft(at_places(echo.flow_changes[1:]) / _PULSE, size, axis=0)
        del echo
        heard = {
            kind: spectra[kind] * (flows if kind in _HEAD_SOURCES else heads) for kind in kinds
        }
        yield sensor, frames, {k: fft.irfft(heard[k], size, axis=0)[: len(frames)] for k in kinds}
    fitter.runs.add(1 + len(fitter.record.parts))


def _interpolation(field: Field, places: Places) -> Callable[[NDArray], NDArray]:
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


def _spread_over(values: Floats, span: int) -> Floats:
    return values if span == 1 else uniform_filter1d(values, span, axis=1, mode="constant")
