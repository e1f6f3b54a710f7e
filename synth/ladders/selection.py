"""Model-order selection for a ladder: which arms and parts a sweep shows, and over what span.

1. Around the band edges, the nearest textbook ladders are fitted to a few samples.
2. The best gains the parts that would lower its χ² most, and loses those that are not significant. Both
   are foreseen from the fit's linearisation, and then tried.
3. The span grows for as long as the ladder follows the sweep about as well.
4. The stopband is weighted, as far down as the ladder can follow it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from synth.data.arrays import Array
from synth.data.progress import Progress
from synth.estimation.cables import Cabled
from synth.estimation.choice import (
    DOUBTFUL,
    EXACT,
    HOPELESS,
    PRICE,
    SLIGHT,
    climbed,
    is_better,
    is_settled,
    resolution,
)
from synth.estimation.noise import QUIETEST
from synth.estimation.posterior import LARGEST_ERROR
from synth.estimation.weighting import ErrorModel, fit_stop_band, with_samples
from synth.ladders.arms import Arms
from synth.ladders.changes import Changes
from synth.ladders.model import HELD, ArmsFit
from synth.ladders.starts import MOST_ARMS, Shape, nearest, notches, prototype_zeros, textbook_ladders

NO_LADDER = 0.1  # With a larger rms error, a ladder says nothing about the filter.

# The search starts below this multiple of the top edge, since packages resonate further up.
_CORE = {"lowpass": 2.0, "highpass": 4.0, "bandpass": 2.0, "bandstop": 2.0}
_GROWTH = 2.0  # The span grows by this factor in a step.
_HOLDS = 1.5  # The ladder holds where it keeps within this factor of its error around the edges.
_FOR_STOP_BAND = 1.2  # By this factor the error may grow so that the stopband is followed.
_ROUGH_POINTS, _WORKING_POINTS, _FINAL_POINTS = 90, 256, 2000
_LEAST_POINTS = 24  # Of the first span.
_STARTS, _SEARCHES = 8, 2  # The most starts that are fitted, and the most rivals that are improved.
_CLOSE = 0.025  # A start with a smaller rms error is improved before the next is fitted.
_RIVAL = 2.0  # Any other is improved only if its error is within this factor of the best start's.
_SURE = 0.02  # If a value has a larger relative error, a ladder with fewer arms may fit as well.
_POOR = 0.05  # With a larger rms error, every part seems doubtful, and so none is removed.
_ROUGH_STEPS, _TRIAL_STEPS = 12, 20
_TRIES = 3  # Of the changes that are foreseen to pay, so many are tried.
_EFFORT = 150_000  # Unknowns times samples, summed over all such trials: about twenty of the usual size.
_FAVOUR = 2.0  # An effect of the bench goes before a part that is foreseen to gain up to this factor more.


@dataclass
class Search:
    """The search for a ladder of one shape, and of `order` arms if that is given."""

    samples: Cabled
    shape: Shape
    load: float
    order: int | None
    progress: Progress
    _fits: int = field(default=0, init=False)
    _effort: int = field(default=0, init=False)
    _tried: dict[object, ArmsFit] = field(default_factory=dict, init=False)

    def run(self, limit: float) -> ArmsFit:
        """The best ladder, on the span over which it holds. It may be poor.

        If it misses the `limit` on its rms error, the package may resonate near the edge, so less is tried.
        """
        f, edge = self.samples.frequency, self.shape.edges[-1]
        top = max(edge * _CORE[self.shape.kind], f[:_LEAST_POINTS][-1])
        fit = self._from_textbook(f[-1] if f[-1] < _GROWTH**0.5 * top else top)
        less = math.sqrt(edge * min(top, f[-1]))
        if limit < fit.rms < HOPELESS and len(self.shape.edges) == 1 and f[:_LEAST_POINTS][-1] <= less:
            narrower = self._from_textbook(less)
            fit = narrower if _HOLDS * narrower.rms < limit else fit
        return fit if fit.rms > limit else self._finished(self._widened(fit, limit), limit)

    def run_from(self, arms: Arms, losses: Array, limit: float) -> ArmsFit:
        """The same over the whole sweep, from arms with no cables and with fixed resistors for their losses.

        The `losses` are the capacitors' 1/Q and the coils'.
        """
        start = ArmsFit.start(arms, self._below(np.inf, _WORKING_POINTS), self.load, 0.0, np.zeros(2))
        start = start.changed(losses=losses[start.model.coil], laws=np.array([1.0, 1.0, 0.0]))
        return self._finished(start.fitted(), limit)

    def _below(self, top: float, most: int) -> Cabled:
        return self.samples.take(self.samples.frequency <= top).informative(most)

    def _from_textbook(self, top: float) -> ArmsFit:
        """The best of the textbook ladders with traps at the notches, and then at any more that it shows."""
        whole = self._below(top, len(self.samples))
        noise, trials = float(np.sqrt(whole.meter.power(whole.values).min())), whole.trial_slopes()
        seen = prototype_zeros(self.shape, notches(self.samples, noise))
        best = self._from_starts(top, seen, trials, noise, _STARTS)
        hidden = prototype_zeros(self.shape, best.arms.traps)
        if len(hidden) > len(seen) and not _is_final(best):
            again = self._from_starts(top, hidden, trials, noise, _TRIES, len(hidden))
            best = again if is_better(again, best) and not _overfits(again, best) else best
        return best

    def _from_starts(
        self, top: float, zeros: list[float], trials: list[Array], noise: float, count: int, traps: int = 0
    ) -> ArmsFit:
        """The best that comes of the `count` nearest textbook ladders that have at least so many `traps`."""
        rough, working = self._below(top, _ROUGH_POINTS), self._below(top, _WORKING_POINTS)
        ladders = textbook_ladders(self.shape, zeros, self.order or MOST_ARMS)
        ladders = [x for x in ladders if self.order in (None, len(x))]
        ladders = [x for x in ladders if not traps or len(x.traps) >= traps] or ladders
        starts = nearest(ladders, rough, self.load, self.shape.loss, trials)
        best: ArmsFit | None = None

        def is_worth_a_fit(start: tuple[Arms, Array]) -> bool:
            """Once the best is final but for doubtful values, only an arm or two less could beat it."""
            return not (best and _is_final(best)) or len(best.arms) - len(start[0]) in (1, 2)

        fits = (
            self._fitted(ArmsFit.start(arms, rough, self.load, self.shape.loss, slopes), _ROUGH_STEPS)
            for arms, slopes in islice(filter(is_worth_a_fit, starts), count)
        )
        for start in _promising(fits, max(_RIVAL * noise, _CLOSE)):
            found = with_samples(start, working)
            found = self._improved(found.fitted()) if start.rms < HOPELESS else found
            # Of two that fit alike, the regular one is more likely to have been built.
            margin = PRICE / 2 * (is_regular(best.arms) - is_regular(found.arms)) if best else 0
            best = (
                found
                if best is None or (is_better(found, best, 1 + margin) and not _overfits(found, best))
                else best
            )
            if _is_final(best) and best.known().errors[: best.model.count].max() < _SURE:
                break
        assert best is not None
        return best

    def _widened(self, fit: ArmsFit, limit: float) -> ArmsFit:
        """The fit over the whole sweep if it holds there, or else over as many steps of span as it does."""
        allowed = min(_HOLDS * max(fit.rms, SLIGHT), max(limit / _HOLDS, fit.rms))
        top, last = fit.model.samples.frequency[-1], self.samples.frequency[-1]
        while top < last:
            trial = last if _GROWTH**1.5 * top > last else _GROWTH * top
            if (wider := self._stretched(fit, trial, allowed)) is None:
                return self._stretched(fit, math.sqrt(top * trial), allowed) or fit
            fit, top = wider, trial
        return fit

    def _stretched(self, fit: ArmsFit, top: float, allowed: float) -> ArmsFit | None:
        """The fit up to another frequency, with any parts that this takes; or None if it is too poor."""
        wider = self._fitted(with_samples(fit, self._below(top, _WORKING_POINTS)))
        if not is_settled(wider) and (is_settled(fit) or allowed < wider.rms) and wider.rms < _POOR:
            wider = self._improved(wider, prune=is_settled(fit))
        return wider if wider.rms <= allowed or is_settled(wider) else None

    def _finished(self, fit: ArmsFit, limit: float) -> ArmsFit:
        """The fit to all the samples in its span, weighted so that the stopband counts if it can."""
        whole = self._below(fit.model.samples.frequency[-1], _FINAL_POINTS)
        fit = with_samples(fit, whole).fitted() if len(whole) > len(fit.model.samples) else fit
        if fit.rms <= QUIETEST:
            return fit
        allowed = min(_FOR_STOP_BAND * fit.rms + SLIGHT, limit / _HOLDS)
        kept = [fit]

        def refined(weighted: ArmsFit) -> ArmsFit:
            kept.append(self._improved(weighted.fitted(), prune=False))
            return kept[-1]

        fit_stop_band(fit, ErrorModel.of(fit.model.samples, fit.error), refined)
        return next((x for x in kept[::-1] if x.plain.rms <= allowed), fit)

    def _improved(self, fit: ArmsFit, *, prune: bool = True) -> ArmsFit:
        """The fit after every change of its parts that pays, for as long as the search's effort lasts."""

        def neighbours(present: ArmsFit) -> Iterator[ArmsFit]:
            trials = map(self._trial, takewhile(self._has_effort, self._changes(present, prune)))
            return (trial for trial in trials if not _overfits(trial, present))

        return climbed(fit, neighbours)

    def _has_effort(self, _: ArmsFit) -> bool:
        return self._effort < _EFFORT

    def _trial(self, start: ArmsFit) -> ArmsFit:
        """A start's fit, or an earlier one of the same form if that is nearer than the start."""
        model = start.model
        form = (
            model.samples,
            model.arms.series_first,
            *model.arms.places,
            model.mismatched,
            model.strays,
            model.feeds,
        )
        if form not in self._tried or start.squares < self._tried[form].squares:
            self._effort += len(start.x) * min(len(model.samples), 2 * _WORKING_POINTS)
            self._tried[form] = self._fitted(start)
        return self._tried[form]

    def _changes(self, fit: ArmsFit, prune: bool) -> Iterator[ArmsFit]:
        """Starts with fewer parts if it is to `prune`, and then with more."""
        changes, price = Changes(fit), PRICE * resolution(fit) / fit.variance
        if prune and fit.rms < _POOR:
            yield from islice(filter(self._is_allowed, changes.removals(DOUBTFUL / PRICE * price)), _TRIES)
            yield from changes.needless_effects(price)
        if prune and self.shape.kind == "bandstop" and not is_settled(fit):
            yield from changes.retuned()
        if fit.rms > EXACT:
            options = changes.additions(price / 2)
            if options or not fit.misfit.at_noise:
                options += [(_FAVOUR * gain, start) for gain, start in changes.effects() if gain > price]
            starts = (start for _, start in sorted(options, key=lambda option: -option[0]))
            yield from islice(filter(self._is_allowed, starts), _TRIES)
        if prune and self.shape.kind == "lowpass" and not is_settled(fit):
            yield from filter(self._is_allowed, changes.longer())

    def _is_allowed(self, fit: ArmsFit) -> bool:
        return self.order in (None, len(fit.arms))

    def _fitted(self, start: ArmsFit, iterations: int = _TRIAL_STEPS) -> ArmsFit:
        self._fits += 1
        self.progress(self._fits, None)
        return start.fitted(iterations=iterations)


def _promising(fits: Iterable[ArmsFit], close: float) -> Iterator[ArmsFit]:
    """Each fit that is `close` and the best so far; and at the end its rivals, the simplest first."""
    others, least = [], math.inf
    for fit in fits:
        if fit.rms < min(close, least / _RIVAL**0.5):
            yield fit
        else:
            others.append(fit)
        least = min(least, fit.rms)
    limit = max(min(_RIVAL * least, HOPELESS), least)
    yield from sorted((fit for fit in others if fit.rms <= limit), key=lambda fit: fit.size)[:_SEARCHES]


def _overfits(fit: ArmsFit, other: ArmsFit) -> bool:
    """Whether a fit has more parts than a close one, and they only take up some of the model's error."""
    if fit.model.count <= other.model.count or other.plain.rms > _CLOSE or is_settled(fit):
        return False
    return bool(fit.known(fit.prior(HELD)).errors[: fit.model.count].max() > LARGEST_ERROR)


def _is_final(fit: ArmsFit) -> bool:
    """Whether a fit leaves only noise, and with nothing unusual that may stand in for a better start."""
    return is_settled(fit) and is_regular(fit.arms) and not fit.model.feeds


def is_regular(arms: Arms) -> bool:
    """Whether the arms are alike, or of two forms in turn, as those of a designed filter are."""
    forms = [sorted((not a, not b) for a, b in arm) for arm in arms.terms]
    return forms[2:] == forms[:-2]
