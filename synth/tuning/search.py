"""The search for a unit's state in one sweep: where to start with nothing known, and how to leave a bad fit.

A first sweep is matched against the target's own reflection, shifted in frequency and behind a delay. That
finds the end resonators and the cables, and the resonators between are taken to lie near the ends. A fit that
leaves a resonance unexplained is tried again with the resonators that it is least sure of placed anew.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import rotations_to, sign_flips
from synth.coupling.structure import spare_couplings
from synth.data.arrays import Array
from synth.estimation.expectation import Expectation
from synth.estimation.port_extension import LOSS, PHASE, SLOPE, TERMS, delay_spectrum
from synth.extraction.resonances import DELAY_SCAN, rough_delays
from synth.extraction.state import Filter
from synth.tuning.focusing import IN_FOCUS, OUTSIDE, Estimate, focused, noise_of
from synth.tuning.unit import UnitModel

_LOST = 0.03
_PASSING = 0.3  # An |S21| of −10 dB.
_SOUND = 0.02  # Real filters leave a smaller `burst` of error, and a resonance in the wrong place a larger.
_TRUE = 5e-4  # A smaller one hides nothing that matters, even in a sweep without noise.
_PEAKED = 8.0  # A burst of so many times the median error is a resonance, and not the model's smooth error.
_AT_NOISE = 3.5  # The burst that white noise gives, in units of its rms.
_BETTER = 6.0  # A fit must cost so much less to be a better one.
_SCAN_BLUR, _SCAN_STEP, _SCAN_SLOPES = 0.5, 0.5, 61  # The first scan's resolution in Ω, and in delay.
_BEYOND = 2.0  # How far beyond the sweep the end resonators are looked for.
_ALONE = 20.0  # A resonator with so much damping no longer loads its neighbour.
_WEAKENED = 0.6  # A coupling below this share of the target's may stand in for a resonator further off.
_ACROSS = 8.0  # The least offset that is tried on the other side of the band.
_PLACES = 120  # Offsets that are tried for a resonator that is placed anew.
_SHARP, _PEELED_WIDTHS = np.zeros(1), np.array([0.05, 0.4])  # The blurs that are tried with them.
_PEELED_BLURS = 0.6, 3.0  # The least blur of those that wait their turn: a matched load, or hardly any.
_WORTH = 0.02  # The share of the error that a resonator's place must explain.
_REBLUR, _REDRAW = 0.4, 0.7  # The blur of a fresh try, and the share of its doubt by which a resonator moves.
_NEARLY = 0.2  # A rotation that leaves less outside the topology may be a solution with ordinary strays.
_TURNED = 0.97  # A rotation with no smaller cosine only trades one stray for another.


@dataclass(frozen=True, eq=False)
class Search:
    """The fits of one sweep. `usual` is the burst of error that earlier sweeps of this unit have left."""

    model: UnitModel
    usual: float = 0.0

    @cached_property
    def noise(self) -> Array:
        """Each entry's white noise."""
        return noise_of(self.model.samples)

    @cached_property
    def transmits(self) -> bool:
        """Whether the filter passes so much that no resonator can be far outside its band."""
        through = self.model.samples.through
        return through is not None and bool(abs(through).max() > _PASSING)

    def fit(self, prior: Expectation, start: Array | None = None, blur: Array | None = None) -> Estimate:
        """The local fit; see `focused`."""
        return focused(self.model, prior, self.noise, start, blur)

    def is_clean(self, estimate: Estimate) -> bool:
        """Whether a fit is as good as any can be."""
        return bool(estimate.burst <= max(_AT_NOISE * self.noise.max(), min(2 * self.usual, _SOUND), _TRUE))

    def is_sound(self, estimate: Estimate) -> bool:
        """Whether it explains the sweep, and does not hide a resonator behind a weak coupling to do so."""
        return self.explains(estimate) and (self.transmits or not cut_off(estimate).any())

    def explains(self, estimate: Estimate) -> bool:
        """Whether it leaves no resonance unexplained. That of a resonator outside the band may be faint."""
        limit = _SOUND
        if (abs(estimate.offsets) > OUTSIDE).any() or (estimate.standard_errors > IN_FOCUS).any():
            limit = min(_PEAKED * float(np.median(abs(estimate.error), axis=1).max()), limit)
        return self.is_clean(estimate) or estimate.burst <= limit

    def is_whole(self, estimate: Estimate) -> bool:
        """Whether it is sound, and has every resonator in focus."""
        return self.is_sound(estimate) and bool((estimate.standard_errors < IN_FOCUS).all())

    def from_ends(self, ends: "Ends") -> tuple[Expectation, Estimate]:
        """The prior and the fit of a first sweep."""
        unknowns, detuning = self.model.unknowns, ends.detuning
        prior = unknowns.arriving(
            np.full(unknowns.target.order, detuning.mean()), ends.extensions, ends.apart
        )
        start, blur = prior.mean.copy(), np.sqrt(prior.usual[unknowns.resonators])
        for port in self.model.samples.reflections:
            first = unknowns.depths[port] == 1
            start[unknowns.resonators[first]] += detuning[port] - detuning.mean()
            blur[first] = _SCAN_BLUR
        start[unknowns.dampings] += blur
        return prior, self.fit(prior, start, blur)

    def from_state(self, prior: Expectation, state: Filter) -> Estimate:
        """The fit from a filter that already has about the right response."""
        prior, start = self._given_way(prior, state)
        return self.fit(prior, start, np.zeros(state.order))

    def solutions(self, prior: Expectation, state: Filter, *, within: float, own: bool) -> Iterator[Estimate]:
        """The fits of the topology's solutions with a filter's response, if their `cost` is `within` some.

        The one that is the filter itself is left out, unless its `own` is asked for.
        """
        topology = self.model.unknowns.topology
        rotations = [np.eye(state.order + 2)]
        if not spare_couplings(topology):
            found, misfits = rotations_to(state.values, topology)
            rotations += [x for x in found[misfits < _NEARLY] if abs(x.diagonal()).min() < _TURNED]
        for rotation in rotations[not own :]:
            if self.cost(prior, other := state.transformed(rotation)) < within:
                yield self.from_state(prior, other)

    def cost(self, prior: Expectation, state: Filter) -> float:
        """What a prior charges for a filter's resonators and couplings."""
        unknowns = self.model.unknowns
        prior, start = self._given_way(prior, state)
        start[len(unknowns.matrix.pairs) :] = prior.mean[len(unknowns.matrix.pairs) :]
        return prior.cost(start)

    def _given_way(self, prior: Expectation, state: Filter) -> tuple[Expectation, Array]:
        """A filter's unknowns, and a prior whose tails admit them, so that it keeps the response."""
        unknowns = self.model.unknowns
        signs = sign_flips(state.values, unknowns.target.values)[0]
        start, mean = unknowns.pack(state.transformed(np.diag(signs))), prior.mean.copy()
        mean[unknowns.ports[:, :TERMS]] = state.extensions
        prior, own = replace(prior, mean=mean), mean.copy()
        own[: len(unknowns.matrix.pairs)] = start[: len(unknowns.matrix.pairs)]
        return prior.learned(own, np.zeros(prior.shared.shape)), start

    def repaired(self, estimate: Estimate, prior: Expectation, tries: int) -> Estimate:
        """The best of a fit and of up to so many tries from it. They end once nothing is left to gain."""
        random, tried = np.random.default_rng(0), set[tuple[int, int]]()
        for count, kind in zip(range(tries), cycle(("peel", "place", "blur", "place", "draw")), strict=False):
            if self.is_clean(estimate) and self.is_sound(estimate):
                break
            if kind in ("peel", "place") and self.is_whole(estimate):
                continue
            if kind == "peel":
                trial = self.fit(*self._peeled(estimate, prior, _PEELED_BLURS[count > 0]))
            else:
                trial = self.fit(prior, *self._restart(estimate, prior, kind, count, random, tried))
            if trial.cost < estimate.cost - _BETTER:
                estimate = trial
            elif self.is_sound(estimate) and kind != "place":
                break
        return self._on_either_side(estimate, prior) if tries else estimate

    def _peeled(
        self, estimate: Estimate, prior: Expectation, least: float
    ) -> tuple[Expectation, Array, Array]:
        """A prior, a start and its blur, with each resonator in turn placed anew, from the ports inwards."""
        unknowns, depth = self.model.unknowns, _depths(estimate).min(axis=0)
        x, kept = prior.mean.copy(), np.r_[unknowns.resonators[depth == 1], unknowns.ports[:, :TERMS].ravel()]
        x[kept], loss = estimate.x[kept], estimate.x[unknowns.dampings].min()
        blur = np.maximum(np.sqrt(prior.shared.diagonal() + prior.usual)[unknowns.resonators], least)
        blur[depth == 1] = 0
        x[unknowns.dampings] = loss + blur
        for level in range(2, depth.max() + 1):
            waiting = np.flatnonzero(depth == level).tolist()
            while waiting:
                now = replace(estimate, x=x.copy(), error=self.model.error(x))
                gain, k, offset, width = self._best_place(now, set(), waiting, _PEELED_WIDTHS)
                if gain < _WORTH * (abs(now.error) ** 2).sum():
                    break
                x[unknowns.resonators[k]], x[unknowns.dampings[k]], blur[k] = offset, loss + width, width
                waiting.remove(k)
            prior = prior.learned(x, np.zeros(prior.shared.shape), only=unknowns.resonators)
            x = focused(self.model, prior, self.noise, x, blur, stages=1).x
        return prior, x, blur

    def _on_either_side(self, estimate: Estimate, prior: Expectation) -> Estimate:
        """The best of a fit, and of those with a resonator that it barely sees further out on either side.

        A resonator's pull on its neighbours tells its side only faintly, so a fit cannot cross over. And it
        may take one that is far off for one that is near and barely coupled.
        """
        unknowns, nothing = self.model.unknowns, np.zeros(prior.shared.shape)
        for k in np.flatnonzero((frontier(estimate) | cut_off(estimate)) & self.explains(estimate)).tolist():
            couplings, is_cut = unknowns.couplings_at(k), cut_off(estimate)[k]
            if self.is_clean(estimate) and not is_cut:
                continue
            far, lost = np.sign(estimate.offsets[k]) * max(abs(estimate.offsets[k]), _ACROSS), estimate
            for offset in (-far, far)[: 1 + is_cut]:
                x, blur = lost.x.copy(), lost.blur.copy()
                if is_cut:
                    inner = (_depths(lost) >= _depths(lost)[:, [k]].min(axis=0)).all(axis=0)
                    x[unknowns.resonators[inner]], blur[inner] = offset, _ACROSS / 4
                    couplings = np.setdiff1d(np.arange(len(unknowns.matrix.pairs)), unknowns.resonators)
                x[unknowns.resonators[k]], x[couplings], blur[k] = offset, unknowns.nominal[couplings], 1.0
                x[unknowns.dampings] = x[unknowns.dampings].min() + blur
                trial = self.fit(prior.learned(x, nothing, only=unknowns.resonators), x, blur)
                estimate = min(estimate, trial, key=lambda each: each.cost)
        return estimate

    def _restart(
        self,
        estimate: Estimate,
        prior: Expectation,
        kind: str,
        count: int,
        random: np.random.Generator,
        tried: set[tuple[int, int]],
    ) -> tuple[Array, Array]:
        """A start and its blur: with one resonator placed anew, or the inner ones blurred or redrawn."""
        unknowns, x = self.model.unknowns, estimate.x.copy()
        resonators, couplings = np.split(unknowns.screws, [unknowns.target.order])
        blur = np.maximum(estimate.blur, IN_FOCUS / 10)
        if kind == "place":
            _, k, x[resonators[k]], blur[k] = self._best_place(estimate, tried, range(len(blur)))
            tried.add((k, round(x[resonators[k]])))
        else:
            x[couplings] = prior.mean[couplings]
            inner = behind(estimate, margin=1 + count // 4)
            blur[inner] = np.maximum(blur[inner], _REBLUR)
        if kind == "draw":
            spread = np.sqrt(prior.shared.diagonal() + prior.variances)[resonators]
            spread = _REDRAW * np.maximum(spread, estimate.doubts.max().clip(1, 3))
            x[resonators[inner]] = random.normal(prior.mean[resonators], spread / 2)[inner]
            blur[inner] = spread[inner]
        x[unknowns.dampings] = x[unknowns.dampings].min() + blur
        return x, blur

    def _best_place(
        self, estimate: Estimate, tried: set[tuple[int, int]], among: Iterable[int], widths: Array = _SHARP
    ) -> tuple[float, int, float, float]:
        """What one of some resonators can explain of a fit's error at most: which, at what offset and blur."""
        lowpass, found = self.model.samples.lowpass, []
        offsets, step = np.linspace(-lowpass[-1], -lowpass[0], _PLACES, retstep=True)
        places = np.add.outer(-1j * np.maximum(widths, step / 2), offsets).ravel()
        for k in among:
            change = places - estimate.offsets[k] + 1j * estimate.blur[k]
            shape, size = estimate.response_to(k, change)
            cost = 2 * (size @ (shape * estimate.error.conj()).sum(axis=0)).real
            cost += abs(size) ** 2 @ (abs(shape) ** 2).sum(axis=0)
            cost[(abs(change) < step) | [(k, round(x)) in tried for x in places.real]] = np.inf
            best = places[cost.argmin()]
            found.append((-float(cost.min()), k, float(best.real), float(-best.imag)))
        return max(found)


def cut_off(estimate: Estimate) -> Array:
    """Which resonators are the first behind a main coupling that is far weaker than the target's."""
    unknowns, depth = estimate.model.unknowns, np.pad(_depths(estimate).min(axis=0), 1)
    weak = unknowns.main_line[
        estimate.x[unknowns.main_line] / unknowns.nominal[unknowns.main_line] < _WEAKENED
    ]
    deeper = [max(pair, key=depth.__getitem__) - 1 for pair in unknowns.matrix.pairs[weak].tolist()]
    cut = np.isin(np.arange(unknowns.target.order), deeper)
    return cut & (depth[1:-1] == depth[1:-1][cut].min(initial=len(depth)))


def lost_ports(estimate: Estimate) -> list[int]:
    """The ports whose reflection a fit misses nearly everywhere, as it does behind the wrong delay."""
    samples, errors = estimate.model.samples, np.quantile(abs(estimate.error), 1 / 3, axis=1)
    return [
        i for (i, j), x in zip(samples.entries, errors, strict=True) if i == j and x > _LOST * samples.peak
    ]


def _depths(estimate: Estimate) -> Array:
    return estimate.model.unknowns.depths[list(estimate.model.samples.reflections) or [0, 1]]


def frontier(estimate: Estimate) -> Array:
    """Which resonators outside the band are the first out of focus, from a port that was measured."""
    depths, doubtful = _depths(estimate), estimate.standard_errors > IN_FOCUS
    first = np.where(doubtful, depths, depths.max() + 1).min(axis=1, keepdims=True)
    return (depths == first).any(axis=0) & doubtful & (abs(estimate.offsets) > OUTSIDE)


def behind(estimate: Estimate, margin: int = 0) -> Array:
    """Which resonators lie, from each port that was measured, at or behind the first one that is in doubt.

    If none is in doubt, the deepest one stands for it. A `margin` counts so many resonators before it too.
    """
    depths, doubtful = _depths(estimate), (estimate.doubts > IN_FOCUS) | cut_off(estimate)
    depth = depths.min(axis=0)
    doubtful = doubtful if doubtful.any() else depth == depth.max()
    first = depths[:, doubtful].min(axis=1, keepdims=True)
    return (depths >= first - margin).all(axis=0) & ((depth > 1) | doubtful)


class Ends(NamedTuple):
    """The `detuning` of the resonators at each port, and the ports' `extensions` as (port, term).

    `apart` says that an end resonator stands alone, with those behind it tuned elsewhere.
    """

    detuning: Array
    extensions: Array
    apart: bool


def scan_ends(model: UnitModel, failed: Sequence[tuple[int, float]] = ()) -> Ends:
    """Match each reflection against the target's, and against that of its first resonator alone.

    Delays near those that have `failed`, given as (port, term), are passed over.
    """
    unknowns, samples = model.unknowns, model.samples
    lowpass, extensions = samples.lowpass, rough_delays(samples)
    shifts = np.arange(lowpass[0] - _BEYOND, lowpass[-1] + _BEYOND, _SCAN_STEP)
    reach = np.ptp(lowpass) + 2 * _BEYOND
    grid, solved, found, apart = np.arange(-reach, reach, _SCAN_BLUR / 10), [], {}, False
    for blur in (
        _SCAN_BLUR,
        _SCAN_STEP / 4,
        np.where(unknowns.depths.min(axis=0) > 1, _ALONE, _SCAN_STEP / 4),
    ):
        x = unknowns.nominal.copy()
        x[unknowns.dampings] += blur
        solved.append(unknowns.matrix.voltages(x, grid))
    for port, values in samples.reflections.items():
        gain = np.quantile(abs(values), 0.9)
        shapes = [np.interp(lowpass - shifts[:, None], grid, x.scattering(port, port)) for x in solved]
        shifted = gain * np.concatenate(shapes)
        slopes = np.linspace(-1, 1, _SCAN_SLOPES) * DELAY_SCAN / np.ptp(samples.position)
        slopes += 2 * extensions[port, SLOPE]
        overlap = delay_spectrum(samples.position, values, slopes, shifted.conj().T)
        likeness = abs(overlap) - (abs(shifted) ** 2).sum(axis=1) / 2
        for tried in (term for each, term in failed if each == port):
            likeness[abs(slopes - 2 * tried) * np.ptp(samples.position) < np.pi] = -np.inf
        slope, best = np.unravel_index(likeness.argmax(), likeness.shape)
        extensions[port, [PHASE, SLOPE, LOSS]] = np.angle(overlap[slope, best]), slopes[slope], -np.log(gain)
        extensions[port] /= 2
        found[port], apart = -shifts[best % len(shifts)], apart or bool(best >= 2 * len(shifts))
    if not found:  # The transmission alone is strongest where the resonators lie.
        found[0] = -np.average(lowpass, weights=abs(samples.values[0]) ** 2)
    return Ends(np.array([found.get(port, found.get(1 - port)) for port in (0, 1)]), extensions, apart)
