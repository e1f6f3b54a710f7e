"""The search for a unit's state in one sweep: how good a fit is, and the ways out of a bad one.

A fit that leaves a resonance unexplained is tried again with its resonators placed anew: all of them from the
ports inwards, or the one that explains the most, or the inner ones blurred or drawn at random. The random
numbers are seeded by the data, so that a sweep repeats its result, and the next one tries other starts.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from zlib import crc32

import numpy as np

from synth.data.arrays import Array
from synth.estimation.expectation import Expectation
from synth.estimation.port_extension import TERMS
from synth.extraction.state import Filter
from synth.tuning.ends import STEP, Ends
from synth.tuning.focusing import IN_FOCUS, OUTSIDE, Estimate, focused, noise_of
from synth.tuning.unit import UnitModel

_SOUND = 0.02  # Real filters leave a smaller `burst` of error, and a resonance in the wrong place a larger.
_TRUE = 5e-4  # A smaller one hides nothing that matters, even in a sweep without noise.
_AT_NOISE = 3.5  # The burst that white noise gives, in units of its rms.
_PEAKED = 8.0  # A burst of so many times the median error is a resonance, and not the model's smooth error.
_PASSING = 0.5  # In a passband, |S21| is above this and |S11| below it.

_BETTER = 6.0  # A fit must cost so much less to be a better one.
_PLACES = 120  # Offsets that are tried for a resonator that is placed anew.
_SHARP, _PEELED_WIDTHS = np.zeros(1), np.array([0.05, 0.4])  # The blurs that are tried with them.
_PEELED_BLURS = 0.6, 3.0  # The least blur of those that wait their turn: a matched load, or hardly any.
_WORTH = 0.02  # The share of the error that a resonator's place must explain.
_REBLUR, _REDRAW = 0.4, 0.7  # The blur of a fresh try, and the share of its doubt by which a resonator moves.
_ACROSS = 8.0  # The least offset that is tried on the other side of the band.


@dataclass(frozen=True, eq=False)
class Search:
    """The fits of the part of a sweep within a `reach` in Ω. Earlier sweeps have left the `usual` burst."""

    model: UnitModel
    usual: float
    reach: tuple[float, float]

    @cached_property
    def noise(self) -> Array:
        """Each entry's white noise."""
        return noise_of(self.model.samples)

    @property
    def span(self) -> float:
        """Of the samples, in hertz."""
        return float(np.ptp(self.model.samples.span))

    @cached_property
    def transmits(self) -> bool:
        """Whether the filter has a passband half as wide as the target's, which no disordered one has."""
        samples = self.model.samples
        passing = (abs(samples.values) > _PASSING * samples.peak) == (samples.row != samples.column)[:, None]
        return bool((passing @ np.gradient(samples.lowpass)).max() > 1)

    def is_clean(self, estimate: Estimate) -> bool:
        """Whether a fit is as good as any can be."""
        return bool(estimate.burst <= max(_AT_NOISE * self.noise.max(), min(2 * self.usual, _SOUND), _TRUE))

    def explains(self, estimate: Estimate) -> bool:
        """Whether it leaves no resonance unexplained. That of a resonator outside the band may be faint."""
        limit = _SOUND
        if (abs(estimate.offsets) > OUTSIDE).any() or (estimate.standard_errors > IN_FOCUS).any():
            limit = min(_PEAKED * float(np.median(abs(estimate.error), axis=1).max()), limit)
        return self.is_clean(estimate) or estimate.burst <= limit

    def is_sound(self, estimate: Estimate) -> bool:
        """Whether it explains the sweep, and does not hide a resonator behind a weak coupling to do so."""
        return self.explains(estimate) and (self.transmits or not estimate.cut_off.any())

    def is_whole(self, estimate: Estimate) -> bool:
        """Whether it is sound, and has every resonator in focus."""
        return self.is_sound(estimate) and bool((estimate.standard_errors < IN_FOCUS).all())

    def fit(self, prior: Expectation, start: Array | None = None, blur: Array | None = None) -> Estimate:
        """The local fit; see `focused`."""
        return focused(self.model, prior, self.noise, start, blur)

    def from_ends(self, ends: Ends, like: Array | None, *, apart: bool) -> tuple[Expectation, Estimate]:
        """The prior and the fit of a first sweep, of a unit that may be `like` some matrix.

        The inner resonators are expected near the ends, unless they stand `apart`.
        """
        unknowns, detuning = self.model.unknowns, ends.detuning
        prior = unknowns.arriving(float(detuning.mean()), ends.extensions, apart, like)
        start, blur = prior.mean.copy(), np.sqrt(prior.usual[unknowns.resonators])
        for port in self.model.samples.reflections:
            first = unknowns.resonators[unknowns.depths[port] == 1]
            start[first], blur[unknowns.depths[port] == 1] = unknowns.nominal[first] + detuning[port], STEP
        start[unknowns.dampings] += blur
        return prior, self.fit(prior, start, blur)

    def from_state(self, prior: Expectation, state: Filter) -> Estimate:
        """The fit from a filter that already has about the right response.

        Its cost is compared with those of other solutions, so the prior must have adapted to it.
        """
        prior, start = self._given_way(prior, state)
        return focused(self.model, prior, self.noise, start, np.zeros(state.order), least=2)

    def solutions(self, prior: Expectation, state: Filter, *, within: float, own: bool) -> Iterator[Estimate]:
        """The fits of the topology's solutions with a filter's response, if their `cost` is `within` some.

        The one that is the filter itself is left out, unless its `own` is asked for.
        """
        for other in self.model.unknowns.equivalents(state)[not own :]:
            if self.cost(prior, other) < within:
                yield self.from_state(prior, other)

    def cost(self, prior: Expectation, state: Filter) -> float:
        """What a prior charges for a filter's resonators and couplings."""
        prior, start = self._given_way(prior, state)
        count = len(self.model.unknowns.matrix.pairs)
        return prior.cost(np.r_[start[:count], prior.mean[count:]])

    def _given_way(self, prior: Expectation, state: Filter) -> tuple[Expectation, Array]:
        """A prior whose tails admit a filter, so that a fit keeps its response; and its unknowns."""
        unknowns, count = self.model.unknowns, len(self.model.unknowns.matrix.pairs)
        start, mean = unknowns.signed(state), prior.mean.copy()
        mean[unknowns.ports[:, :TERMS]] = state.extensions
        return replace(prior, mean=mean).learned(np.r_[start[:count], mean[count:]]), start

    def repaired(self, estimate: Estimate, prior: Expectation, tries: int) -> Estimate:
        """The best of a fit and of up to so many tries from it. They end once nothing is left to gain."""
        random, tried = (
            np.random.default_rng(crc32(self.model.samples.values.tobytes())),
            set[tuple[int, int]](),
        )
        for count, kind in zip(range(tries), cycle(("peel", "place", "blur", "place", "draw")), strict=False):
            if self.is_clean(estimate) and self.is_sound(estimate):
                break
            if kind in ("peel", "place") and self.is_whole(estimate):
                continue
            if kind == "peel":
                trial = self.fit(*self._peeled(estimate, prior, _PEELED_BLURS[count > 0]))
            elif kind == "place":
                trial = self.fit(prior, *self._placed(estimate, tried))
            else:
                trial = self.fit(
                    prior, *self._blurred(estimate, prior, count, random if kind == "draw" else None)
                )
            if trial.cost < estimate.cost - _BETTER:
                estimate = trial
            elif self.is_sound(estimate) and kind != "place":
                break
        return self._on_either_side(estimate, prior) if self.explains(estimate) else estimate

    def _peeled(
        self, estimate: Estimate, prior: Expectation, least: float
    ) -> tuple[Expectation, Array, Array]:
        """A prior, a start and its blur, with each resonator in turn placed anew, from the ports inwards."""
        unknowns, depth = self.model.unknowns, estimate.depths.min(axis=0)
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
            prior = prior.learned(x, only=unknowns.resonators)
            x = focused(self.model, prior, self.noise, x, blur, stages=1).x
        return prior, x, blur

    def _placed(self, estimate: Estimate, tried: set[tuple[int, int]]) -> tuple[Array, Array]:
        """A start and its blur, with the one resonator placed anew that explains the most."""
        x, blur = estimate.x.copy(), np.maximum(estimate.blur, IN_FOCUS / 10)
        _, k, offset, width = self._best_place(estimate, tried, range(len(blur)), _SHARP)
        x[self.model.unknowns.resonators[k]], blur[k] = offset, width
        tried.add((k, round(offset)))
        return self._with_blur(x, blur)

    def _blurred(
        self, estimate: Estimate, prior: Expectation, count: int, random: np.random.Generator | None
    ) -> tuple[Array, Array]:
        """A start and its blur, with the inner resonators blurred, and drawn again if there is a `random`."""
        unknowns, x, inner = self.model.unknowns, estimate.x.copy(), estimate.behind(1 + count // 4)
        resonators, couplings = np.split(unknowns.screws, [unknowns.target.order])
        x[couplings], blur = (
            prior.mean[couplings],
            np.maximum(estimate.blur, np.where(inner, _REBLUR, IN_FOCUS / 10)),
        )
        if random:
            spread = np.sqrt(prior.shared.diagonal() + prior.variances)[resonators]
            spread = _REDRAW * np.maximum(spread, estimate.doubts.max().clip(1, 3))
            x[resonators[inner]] = random.normal(prior.mean[resonators], spread / 2)[inner]
            blur[inner] = spread[inner]
        return self._with_blur(x, blur)

    def _on_either_side(self, estimate: Estimate, prior: Expectation) -> Estimate:
        """The best of a fit, and of those with a resonator that it barely sees further out on either side.

        A resonator's pull on its neighbours tells its side only faintly, so a fit cannot cross over. And it
        may take one that is far off for one that is near and barely coupled.
        """
        unknowns = self.model.unknowns
        for k in np.flatnonzero(estimate.frontier | estimate.cut_off).tolist():
            lost, is_cut = estimate, estimate.cut_off[k]
            if self.is_clean(lost) and not is_cut:
                continue
            far = np.copysign(max(abs(lost.offsets[k]), _ACROSS), lost.offsets[k])
            for offset in (-far, far)[: 1 + is_cut]:
                x, blur, couplings = lost.x.copy(), lost.blur.copy(), unknowns.couplings_at(k)
                if is_cut:
                    inner = (lost.depths >= lost.depths[:, k].min()).all(axis=0)
                    x[unknowns.resonators[inner]], blur[inner] = offset, _ACROSS / 4
                    couplings = np.setdiff1d(np.arange(len(unknowns.matrix.pairs)), unknowns.resonators)
                x[unknowns.resonators[k]], x[couplings], blur[k] = offset, unknowns.nominal[couplings], 1.0
                trial = self.fit(prior.learned(x, only=unknowns.resonators), *self._with_blur(x, blur))
                estimate = trial if trial.cost < estimate.cost - _BETTER else estimate
        return estimate

    def _with_blur(self, x: Array, blur: Array) -> tuple[Array, Array]:
        dampings = self.model.unknowns.dampings
        x[dampings] = x[dampings].min() + blur
        return x, blur

    def _best_place(
        self, estimate: Estimate, tried: set[tuple[int, int]], among: Iterable[int], widths: Array
    ) -> tuple[float, int, float, float]:
        """The most of a fit's error that one of some resonators explains; which; its offset and blur."""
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
