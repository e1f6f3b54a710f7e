"""The search for a unit's state in one sweep: where to start with nothing known, and how to leave a bad fit.

A first sweep is matched against the target's own reflection, shifted in frequency and behind a delay. That
finds the end resonators and the cables, and the resonators between are taken to lie near the ends. A fit that
leaves a resonance unexplained is tried again with the resonators that it is least sure of placed anew.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle

import numpy as np

from synth.coupling.equivalents import rotations_to_others, sign_flips
from synth.coupling.response import pencil_terms
from synth.data.arrays import Array
from synth.estimation.expectation import Expectation
from synth.estimation.port_extension import LOSS, PHASE, SLOPE, TERMS, delay_spectrum
from synth.extraction.resonances import DELAY_SCAN, rough_delays
from synth.extraction.state import Filter
from synth.tuning.focusing import IN_FOCUS, Estimate, focused, noise_of
from synth.tuning.unit import UnitModel

SOUND = 0.02  # Real filters leave a smaller `burst` of error, and a resonance in the wrong place a larger.

_AT_NOISE = 3.5  # The burst that white noise gives, in units of its rms.
_BETTER = 0.05  # A fit must be smoother by this to be a different one.
_SCAN_BLUR, _SCAN_STEP, _SCAN_SLOPES = 0.5, 0.5, 61  # The first scan's resolution in Ω, and in delay.
_OUTSIDE = 2.0  # How far beyond the sweep the end resonators are looked for.
_PLACES = 120  # Offsets that are tried for a resonator that is placed anew.
_REBLUR, _REDRAW = 0.4, 0.7  # The blur of a fresh try, and the share of its doubt by which a resonator moves.
_UNLIKELY = 40.0  # A solution whose prior costs so much more than another's is not worth a fit.


@dataclass(frozen=True, eq=False)
class Search:
    """The fits of one sweep. `usual` is the burst of error that earlier sweeps of this unit have left."""

    model: UnitModel
    usual: float = 0.0

    @cached_property
    def noise(self) -> Array:
        """Each entry's white noise."""
        return noise_of(self.model)

    def fit(self, prior: Expectation, start: Array | None = None, blur: Array | None = None) -> Estimate:
        """The local fit; see `focused`."""
        return focused(self.model, prior, self.noise, start, blur)

    def is_clean(self, estimate: Estimate) -> bool:
        """Whether a fit is as good as any can be."""
        return estimate.burst <= max(_AT_NOISE * self.noise.max(), min(2 * self.usual, SOUND))

    def is_sound(self, estimate: Estimate) -> bool:
        """Whether it leaves no resonance unexplained."""
        return estimate.burst <= max(_AT_NOISE * self.noise.max(), SOUND)

    def from_ends(self, detuning: Array, extensions: Array) -> tuple[Expectation, Estimate]:
        """The prior and the fit of a first sweep, from what `scan_ends` found."""
        unknowns = self.model.unknowns
        prior = unknowns.arriving(np.full(unknowns.target.order, detuning.mean()), extensions)
        start, blur = prior.mean.copy(), np.sqrt(prior.usual[unknowns.resonators])
        for port in self.model.samples.reflections:
            ends = unknowns.depths[port] == 1
            start[unknowns.resonators[ends]] += detuning[port] - detuning.mean()
            blur[ends] = _SCAN_BLUR
        start[unknowns.dampings] += blur
        return prior, self.fit(prior, start, blur)

    def from_state(self, prior: Expectation, state: Filter, blur: float = 0.0) -> Estimate:
        """The fit from a filter that already has about the right response."""
        unknowns = self.model.unknowns
        flips = sign_flips(state.values, unknowns.target.values)
        state = state.transformed(np.diag(flips[0]))
        start = unknowns.pack(replace(state, damping=state.damping + blur))
        mean, ports = prior.mean.copy(), unknowns.ports[:, :TERMS]
        mean[ports] = start[ports]
        prior = replace(prior, mean=mean)
        for _ in range(3):  # The prior must give way to the start, or it would pull the fit off the response.
            prior = prior.learned(start, np.zeros(prior.shared.shape))
        return self.fit(prior, start, np.full(state.order, blur))

    def repaired(self, estimate: Estimate, prior: Expectation, tries: int) -> Estimate:
        """The best of a fit and of up to so many tries from it. They end once nothing is left to gain."""
        random, tried = np.random.default_rng(0), set[tuple[int, int]]()
        for count, kind in zip(range(tries), cycle(("blur", "place", "draw", "draw")), strict=False):
            if self.is_clean(estimate):
                break
            start, blur = self._restart(estimate, prior, kind, count, random, tried)
            trial = self.fit(prior, start, blur)
            if trial.roughness < estimate.roughness - _BETTER:
                estimate = trial
            elif self.is_sound(estimate) and (estimate.doubts < IN_FOCUS).all():
                break
        return estimate

    def other_solutions(self, estimate: Estimate, prior: Expectation, *, every: bool) -> Iterator[Estimate]:
        """The fits of the topology's other solutions: `every` one, or those that the prior leaves a chance."""
        unknowns, state = self.model.unknowns, self.model.unknowns.unpack(estimate.x)

        def cost(values: Array) -> float:
            x = estimate.x.copy()
            x[unknowns.screws] = unknowns.pack(replace(state, values=values))[unknowns.screws]
            return prior.learned(x, np.zeros(prior.shared.shape)).cost(x)

        for rotation in rotations_to_others(state.values * unknowns.topology.allowed, unknowns.topology)[0]:
            other = state.transformed(rotation)
            signed = other.values * sign_flips(other.values, unknowns.target.values)
            if every or cost(signed) < cost(state.values) + _UNLIKELY:
                yield self.from_state(prior, other, IN_FOCUS / 10)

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
            k, x[resonators[k]], blur[k] = self._best_place(estimate, tried)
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

    def _best_place(self, estimate: Estimate, tried: set[tuple[int, int]]) -> tuple[int, float, float]:
        """The resonator, the offset and the blur that would explain the most of a fit's error.

        With G = A⁻¹, a change δ of resonator k's term makes it G − G[:,k] G[k,:]/(G[k,k] + 1/δ).
        """
        unknowns, samples = self.model.unknowns, self.model.samples
        values, damping, slope = unknowns.matrix.unpack(estimate.x)
        constant, linear = pencil_terms(values, damping + np.finfo(float).eps, slope)
        g = np.linalg.inv(constant + samples.lowpass[:, None, None] * linear)
        gains, error = samples.gains(estimate.x[unknowns.ports]), estimate.error / estimate.spread
        offsets, step = np.linspace(-samples.lowpass[-1], -samples.lowpass[0], _PLACES, retstep=True)
        costs = []
        for k in range(1, len(damping) + 1):
            shape = [(-2j if i == j else 2j) * g[:, -i, k] * g[:, -j, k] for i, j in samples.entries]
            shape = shape * gains / estimate.spread
            change = offsets - values[k, k] - 1j * (damping.min() + step / 2 - damping[k - 1])
            size = change[:, None] / (change[:, None] * g[:, k, k] + 1)
            cost = 2 * (size @ (shape * error.conj()).sum(0)).real + abs(size) ** 2 @ (abs(shape) ** 2).sum(0)
            stays = abs(change) < step
            costs.append(np.where(stays | [(k - 1, round(x)) in tried for x in offsets], np.inf, cost))
        k, place = map(int, np.unravel_index(np.argmin(costs), np.shape(costs)))
        tried.add((k, round(offsets[place])))
        return k, float(offsets[place]), float(step / 2)


def behind(estimate: Estimate, margin: int = 0) -> Array:
    """Which resonators lie, from each port that was measured, at or behind the first one that is in doubt.

    If none is in doubt, the deepest one stands for it. A `margin` counts so many resonators before it too.
    """
    depths = estimate.model.unknowns.depths[list(estimate.model.samples.reflections) or [0, 1]]
    depth, doubtful = depths.min(axis=0), estimate.doubts > IN_FOCUS
    doubtful = doubtful if doubtful.any() else depth == depth.max()
    first = depths[:, doubtful].min(axis=1, keepdims=True)
    return (depths >= first - margin).all(axis=0) & ((depth > 1) | doubtful)


def scan_ends(model: UnitModel) -> tuple[Array, Array]:
    """The detuning of the resonators at each port, and the ports' extensions as (port, term)."""
    unknowns, samples = model.unknowns, model.samples
    lowpass, extensions, x = samples.lowpass, rough_delays(samples), unknowns.nominal.copy()
    shifts = np.arange(lowpass[0] - _OUTSIDE, lowpass[-1] + _OUTSIDE, _SCAN_STEP)
    reach = np.ptp(lowpass) + 2 * _OUTSIDE
    grid = np.arange(-reach, reach, _SCAN_BLUR / 10)
    x[unknowns.dampings] += _SCAN_BLUR
    solved, found = unknowns.matrix.voltages(x, grid), {}
    for port, values in samples.reflections.items():
        gain = np.quantile(abs(values), 0.9)
        shifted = gain * np.interp(lowpass - shifts[:, None], grid, solved.scattering(port, port))
        slopes = np.linspace(-1, 1, _SCAN_SLOPES) * DELAY_SCAN / np.ptp(samples.position)
        slopes += 2 * extensions[port, SLOPE]
        overlap = delay_spectrum(samples.position, values, slopes, shifted.conj().T)
        likeness = abs(overlap) - (abs(shifted) ** 2).sum(axis=1) / 2
        slope, shift = np.unravel_index(likeness.argmax(), likeness.shape)
        terms = np.angle(overlap[slope, shift]), slopes[slope], -np.log(gain)
        extensions[port, [PHASE, SLOPE, LOSS]], found[port] = np.divide(terms, 2), -shifts[shift]
    if not found:  # The transmission alone is strongest where the resonators lie.
        found[0] = -np.average(lowpass, weights=abs(samples.values[0]) ** 2)
    return np.array([found.get(port, found.get(1 - port)) for port in (0, 1)]), extensions
