"""Model-order selection: the number of resonators whose folded filter has the greatest evidence.

The count of poles is only where it starts. Loss, noise and narrow sweeps blur the last poles, mismatch and
delay mimic more, and a detuned filter can trap a mode that no port sees. A filter has far fewer unknowns than
a rational function, so folded filters of the neighbouring orders are fitted with the whole measurement model,
and compared by their evidence: the probability of the data under the prior of ordinary filters. That weighs a
closer fit against the unknowns that it takes, and against couplings that no designer would choose. The same
comparison tells a spurious mode from a detuned resonator, and judges an order that was given.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from synth.coupling.bands import MATCHED, response_bands
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import to_folded
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.data.progress import Progress, silent
from synth.estimation.agreement import STOP_BAND_LIMIT
from synth.extraction.model import INDEPENDENT, FilterFit, folded_model
from synth.extraction.resonances import Resonances
from synth.extraction.seeds import NO_MODES, SOUND, folded_fit, resized
from synth.extraction.state import Filter, FilterSamples
from synth.extraction.stop_band import WeightedFit

MOST_RESONATORS = 30  # Beyond this, no measurement sees the middle of the filter.

# Differences in the logarithm of the evidence.
_DECISIVE = 3.0  # Odds of 20 to 1.
# Where a mode is trapped, a simulated filter that hid one more led the search for it by up to the first of
# these, and by up to the second if next to nothing passed or the fit was strained.
_IF_TRAPPED, _IF_SEALED = 7.0, 12.0
_AMPLE = 15.0  # No refinement of a rough comparison overturns so large a lead.
# Laplace's approximation misses that a mode which nothing couples to needs fine tuning, so each resonator is
# charged this much.
_EACH_MODE = 3.0
# A spurious mode near the band is rare. It can also stand in for a resonator that a cross coupling bypasses,
# whose folded form the prior finds odd. So it is charged more.
_SPURIOUS = 13.0
_GUARD = 2.0  # Model error counts so many times, since a needless resonator seeks out what it can mimic.

_DRAWS = 2  # Guesses at where a further mode lies. Each costs a whole fit.
# Orders are tried so far beyond the best: upwards while it fits badly, since one pole alone may not help, and
# downwards while they fit within this factor as closely.
_MOST_STEPS, _AS_CLOSE = 3, 1.3
_BROAD = 1.0  # In Ω. Only a filter of two or three resonators has a wider pole of its own.
_MOST_CANDIDATES = 10  # Bounds the time. No count of poles that was of any use lay further off.
_TRAPPED = 1.4  # A mode that is less than so many times as wide as its loss makes it is trapped.

_STOPPED = 0.2  # Transmission falls below this share of its peak between the band and a spurious mode.
_APART = 1.3  # Beside a matched band, a pole so many half bands from the centre may be spurious.
_FAR_APART = 1.7  # The same beside a band that is not matched, if the given order has no room for the pole.

# Shares of the peak transmission, as `_openness` gives them. The less passes, the better a mode can hide.
_OPEN, _SHUT, _SEALED = 0.5, 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Candidate:
    """The folded filter of some resonances, less the `spurious` ones, fitted with equal weights.

    `samples` are all those of the window, of which the resonances may have only some.
    """

    samples: FilterSamples
    resonances: Resonances
    spurious: Array
    plain: FilterFit

    @classmethod
    def of(cls, samples: FilterSamples, found: Resonances, spurious: Array = NO_MODES) -> "Candidate":
        """That of the resonances' own seed."""
        return cls(samples, found, spurious, folded_fit(found, spurious))

    @property
    def order(self) -> int:
        """The number of resonators."""
        return self.plain.state.order

    @property
    def error(self) -> float:
        """The rms error beside the noise, as a share of the signal's peak."""
        return self.plain.misfit.excess / self.samples.peak

    @property
    def traps(self) -> bool:
        """Whether a mode is barely loaded by the ports, so that its width is little more than its loss."""
        state = self.plain.state
        return bool(state.poles().imag.min() < _TRAPPED * state.damping.mean())

    @property
    def broad_poles(self) -> int:
        """How many poles are so wide that they may stand in for a cable's delay."""
        return int((self.resonances.poles.imag > _BROAD).sum())

    @cached_property
    def weighted(self) -> WeightedFit:
        """The fit with the whole measurement model."""
        return WeightedFit.of(self.plain, self.samples)

    def like(self, fit: FilterFit) -> "Candidate":
        """Another folded fit of the same samples, with the poles that it has."""
        poles = fit.state.poles()
        poles = np.concatenate([poles[np.argsort(-poles.imag)], self.resonances.poles[self.spurious]])
        found = replace(self.resonances, extensions=fit.state.extensions, poles=poles, order=len(poles))
        spurious = np.arange(fit.state.order, len(poles))
        return Candidate(self.samples, replace(found, seed=fit.state), spurious, fit)

    def lead_over(self, other: "Candidate") -> float:
        """The logarithm of its evidence over the other's. A hopeless candidate is spared the weighted fit."""
        if min(self.error, other.error) > SOUND:  # Neither is the filter, and the closer may lead to it.
            return INDEPENDENT * float(np.log(other.error / self.error))
        if (rough := _lead(self.plain, other.plain)) < -_AMPLE and not other.weighted.is_strained:
            return rough
        fits = [each.weighted.fit for each in (self, other)]
        # The weights are the milder ones, which both can follow, unless only one is true in the stopband.
        weights = min(self.weighted, other.weighted, key=lambda x: (x.decibels > STOP_BAND_LIMIT, x.depth))
        samples, mismatch = weights.fit.model.samples, any(fit.model.mismatched for fit in fits)
        starts = [replace(fit.model, samples=samples, mismatched=mismatch).at(fit.state) for fit in fits]
        noise = np.sqrt(_variance(min(starts, key=lambda fit: fit.squares)))
        return _lead(*(x.descended(x.prior(firm=True), noise, iterations=6, tolerance=1e-3) for x in starts))


def _lead(first: FilterFit, second: FilterFit) -> float:
    """The difference in log evidence of two fits of the same samples, for the noise of the better."""
    better = min(first, second, key=lambda fit: fit.squares)
    if not np.isfinite(first.squares + second.squares):
        return np.inf if better is first else -np.inf
    variance = _variance(better)
    return _log_evidence(first, variance) - _log_evidence(second, variance)


def _log_evidence(fit: FilterFit, variance: float) -> float:
    """With any losses between the resonators, which the folded form has if the filter's Qs differ."""
    state, (losses, size) = fit.state, fit.by_shared_losses()
    posterior = replace(fit.posterior(fit.prior(firm=True)), variance=variance)
    posterior = posterior.with_more(losses.reshape(len(losses), fit.residual.size).view(float), size)
    return posterior.log_evidence - _EACH_MODE * state.order - _SPURIOUS * len(state.spurious)


def _variance(fit: FilterFit) -> float:
    """The variance of the white noise that misleads a choice of order as much as this fit's error may."""
    misfit = fit.misfit
    variance = max(_GUARD * fit.variance - (_GUARD - 1) * misfit.rms**2 / 2, misfit.chance**2)
    ideal = misfit.at_noise and len(fit.model.samples.entries) > 1  # One trace can hide any model error.
    return variance if ideal else max(variance, fit.model.least_variance)


@dataclass(frozen=True, eq=False)
class Selection:
    """The `best` folded filter, and the `order` to fit: that filter's, unless another was given.

    `leads` holds, for each other order that was tried, how far the best leads it in log evidence. `adopted`
    counts the resonances that lie like spurious modes, but were taken for resonators.
    """

    best: Candidate
    order: int
    leads: dict[int, float] = field(default_factory=dict)
    adopted: int = 0

    @property
    def seen(self) -> int:
        """How many of the filter's resonances the data surely show."""
        return self.best.resonances.order - len(self.best.spurious)


def first_candidate(samples: FilterSamples, found: Resonances, order: int | None) -> Candidate:
    """The filter that the poles suggest, with the outlying ones as spurious modes."""
    return Candidate.of(samples, found, _outlying_modes(found, order))


def select_order(first: Candidate, progress: Progress = silent) -> Selection:
    """Compare the first candidate with its neighbours, as far as the count of poles leaves room for doubt."""
    best = first
    while len(best.spurious):
        within = Candidate.of(best.samples, replace(best.resonances, seed=None), best.spurious[:-1])
        if within.lead_over(best) < 0:
            break
        best = within
    adopted, found = len(first.spurious) - len(best.spurious), first.resonances
    most, scores = min(MOST_RESONATORS, len(found.samples) // 2 - 5), {best.order: 0.0}

    def walk(best: Candidate, step: int, *, again: bool = False) -> Candidate:
        """The best after trying one order after another, as long as they hold promise."""
        last = best
        while 1 <= last.order + step <= most and len(scores) <= _MOST_CANDIDATES:
            if last.order + step in scores and not again:
                break
            progress(len(scores), None)
            last, lead = _neighbour(last, step, best)
            scores[last.order] = max(scores[best.order] + lead, scores.get(last.order, -np.inf))
            best = last if lead > 0 else best
            patient = best.error > SOUND if step > 0 else last.error < _AS_CLOSE * best.error
            if abs(last.order - best.order) >= (_MOST_STEPS if patient else 1):
                break
        return best

    suspect = best.traps or best.broad_poles or best.error > SOUND / 2 or best.weighted.is_strained
    if suspect or found.may_miss_one:
        best = walk(walk(best, -1) if best.error < SOUND else best, 1)
        if best.broad_poles > 1 and best.error < SOUND:  # A delay takes a pair, which go only together.
            best = walk(best, -2, again=True)
    leads = {order: scores[best.order] - score for order, score in scores.items() if order != best.order}
    return Selection(best, best.order, leads, adopted)


def _neighbour(known: Candidate, step: int, best: Candidate) -> tuple[Candidate, float]:
    """The best that can be found with one resonator more or fewer, and its lead over the `best` so far."""
    tried = []
    for fit in _attempts(known, known.order + step):
        tried.append((_lead(fit, best.plain), fit))
        if tried[-1][0] > (_AMPLE if step > 0 else 0):
            break
    fits = [max(tried, key=lambda pair: pair[0])[1]]
    unfound = step > 0 and best is known and tried[-1][0] < _AMPLE
    if unfound and known.error < SOUND and known.weighted.is_strained:
        fits.append(_with_mode_at_worst(known))
    return max(((found, found.lead_over(best)) for found in map(known.like, fits)), key=lambda pair: pair[1])


def _with_mode_at_worst(known: Candidate) -> FilterFit:
    """With one more mode, sought with the weights where their error is largest. It may show only there."""
    fit, order, rng = known.weighted.fit, known.order + 1, np.random.default_rng(0)
    place = fit.model.samples.lowpass[abs(fit.residual).max(axis=0).argmax()]
    model = replace(fit.model, topology=Topology.parse("folded", order))
    guesses = (model.fit(resized(fit.state, order, rng, place=place)) for _ in range(_DRAWS))
    state = min(guesses, key=lambda each: each.rms).state
    return replace(known.plain.model, topology=model.topology).polish(state)


def _attempts(known: Candidate, order: int) -> Iterator[FilterFit]:
    """Folded fits of another order: from as many poles, and from the known filter's strongest modes."""
    found, rng = known.resonances, np.random.default_rng(0)
    if not len(known.spurious):
        yield folded_fit(found.with_count(order))
    if order < known.order and known.broad_poles and not len(known.spurious):
        yield folded_fit(replace(found, poles=found.poles[np.argsort(found.poles.imag)]).with_count(order))
    model = folded_model(found.samples, order, len(known.spurious))
    for _ in range(_DRAWS if order > known.order else 1):
        yield model.fit(resized(known.plain.state, order, rng))


def _outlying_modes(found: Resonances, order: int | None) -> Array:
    """The indices of the poles that lie like spurious modes, and not like detuned resonators.

    A resonator that is so far off would spoil the match, so a matched passband shows that all are in it.
    """
    count, samples = len(found.poles), found.samples
    outliers = found.outliers()[: (count - 1) // 2 if order is None else max(count - order, 0)]
    if not len(outliers) or samples.through is None or not samples.reflections:
        return NO_MODES
    places = np.delete(found.poles.real, outliers)
    middle, half = (places.max() + places.min()) / 2, max(np.ptp(places) / 2, found.poles.imag.max() / 2)
    distances = abs(found.poles.real[outliers] - middle) / half
    through, reflection = abs(samples.values[:2])
    offsets = samples.lowpass - middle
    for k, place in enumerate(found.poles.real[outliers] - middle):
        between = (offsets * place >= 0) & (abs(offsets) <= abs(place))
        if through[between].min(initial=1) > _STOPPED * through.max():
            distances[k] = 0
    within = abs(offsets) < 0.8 * half
    if within.any() and np.median((reflection / np.hypot(reflection, through))[within]) < MATCHED:
        return outliers[distances > _APART]
    return outliers[distances > _FAR_APART] if order is not None else NO_MODES


def given_order_check(order: int, seen: int, missed: int) -> Check:
    """It fails if the data, which show `seen` resonators, prove a given order to have `missed` by some."""
    cause = "The data show {seen:#resonator}, not {order}."
    wrong = Finding("wrong-order", cause, "Try {cure}.", Call(order=seen), seen=seen, order=order)
    return Check("order against data", missed, 0, "resonators", wrong)


def found_order_check(seen: int, rivals: list[int]) -> Check:
    """It fails if the order that was found has `rivals`. To give that order would only silence the doubt."""
    cause = "The data show {seen:#resonator}, but cannot rule out an order of {rivals}."
    doubt = Finding("order-in-doubt", cause, "Give {arg.order}.", seen=seen, rivals=rivals)
    return Check("order against data", len(rivals), 0, "orders in doubt", doubt)


@dataclass(frozen=True, eq=False)
class OrderVerdict:
    """The order of the final filter, `state`, beside the data. `given` says that the caller chose it."""

    state: Filter
    selection: Selection
    given: bool

    def check(self) -> Check:
        """It fails if the data contradict a given order, or cannot settle one that was to be found."""
        order, seen, leads = self.selection.order, self.selection.seen, self.selection.leads
        if self.given:
            return given_order_check(order, seen, abs(seen - order) * self._is_refuted)
        rivals = {each for each, lead in leads.items() if lead < _DECISIVE}
        # Beside one trapped mode, or behind a strained fit, there may be another that a search misses.
        best = self.selection.best
        needed = _IF_SEALED if self._openness < _SEALED or best.weighted.is_strained else _IF_TRAPPED
        if (best.traps or best.weighted.is_strained) and leads.get(order + 1, 0) < needed:
            rivals.add(order + 1)
        return found_order_check(seen, sorted(rivals))

    def notes(self) -> list[Finding]:
        """A sentence if resonators are hidden, or may be."""
        order, best = self.selection.order, self.selection.best
        if (adopted := self.selection.adopted) and not self._has_two_bands:
            cause = "The order is ambiguous: a resonance outside the band was counted as a detuned resonator."
            advice = "If it is a spurious mode, give {cure}."
            return [Finding("outlying-resonator", cause, advice, Call(order=order - adopted), count=adopted)]
        if not self.given and self._openness < _SHUT and self.check().passed and not self._has_two_bands:
            cause = (
                "The order is ambiguous: the data show {seen:#resonator}, but strong detuning can hide more."
            )
            return [Finding("order-ambiguous", cause, "Give {arg.order} if you know it.", seen=order)]
        cause = (
            "The data show only {seen} of the {order} resonances, so the standard errors are approximate, "
            "and were widened."
        )
        return (
            [Finding("hidden-resonances", cause, seen=best.order, order=order)] if best.order < order else []
        )

    @cached_property
    def _has_two_bands(self) -> bool:
        """Whether what looks like detuning is the gap between two matched bands."""
        return response_bands(CouplingMatrix(self.state.values, 1.0, 1.0))[0] == "dual-band"

    @cached_property
    def _is_refuted(self) -> bool:
        """Whether the poles' own count has decisively more evidence. Where little passes, modes can hide."""
        order, seen, best = self.selection.order, self.selection.seen, self.selection.best
        if seen == order or seen < 1 or (seen < order and self._openness < _OPEN):
            return False
        model = folded_model(best.resonances.samples, order, len(self.state.spurious))
        start = replace(self.state, values=to_folded(self.state.values), slope=0 * self.state.slope)
        given, found = best.like(model.polish(start)), best.resonances
        if best.order != seen:
            best = Candidate.of(best.samples, found.with_count(seen))
        return best.lead_over(given) > (_DECISIVE if seen > order else 2 * _DECISIVE)

    @cached_property
    def _openness(self) -> float:
        """The share of its peak that the transmission exceeds over four fifths of the resonances' span."""
        best, samples = self.selection.best, self.selection.best.samples
        assert samples.through is not None
        places = np.delete(best.resonances.poles.real, best.spurious)[: max(self.selection.seen, 1)]
        within = abs(samples.through)[(samples.lowpass >= places.min()) & (samples.lowpass <= places.max())]
        return float(np.quantile(within, 0.2) / within.max()) if len(within) else 1.0
