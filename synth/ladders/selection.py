"""Model-order selection for a ladder: which arms and parts a sweep shows, and over what span.

1. Around the band edges, the nearest textbook ladders are fitted to a few samples.
2. The best gains the parts that would lower its χ² most, and loses those that do not earn their place. Both
   are foreseen from the fit's linearisation, and then tried.
3. The span grows for as long as the ladder follows the sweep about as well.
4. Where more than noise is left, the stop band is made to count.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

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
from synth.estimation.weighting import ErrorModel, fit_stop_band, with_samples
from synth.ladders.arms import Arms
from synth.ladders.changes import Changes
from synth.ladders.model import ArmsFit
from synth.ladders.starts import MOST_ARMS, Shape, nearest, notches, prototype_zeros, textbook_ladders

NO_LADDER = 0.1  # With a larger rms error, a ladder says nothing about the filter.

_CORE = {"highpass": 4.0}  # The search starts below this multiple of the top edge: by default,
_USUAL_CORE = 2.0  # this one. Packages resonate further up.
_GROWTH = 2.0  # The span grows by this factor in a step.
_HOLDS = 2.0  # The ladder holds where it keeps within this factor of its error around the edges.
_ROUGH_POINTS, _WORKING_POINTS, _FINAL_POINTS = 90, 256, 2000
_LEAST_POINTS = 24  # Of the first span.
_STARTS, _SEARCHES = 8, 3  # The most starts that are fitted, and that are then improved.
_CLOSE = 0.01  # A start with a smaller rms error is improved before the next is fitted.
_RIVAL = 2.0  # Any other is improved only if its error is within this factor of the best start's.
_ROUGH_STEPS, _TRIAL_STEPS = 12, 20
_TRIES = 3  # Of the changes that are foreseen to pay, so many are tried.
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

    def run(self, limit: float) -> ArmsFit:
        """The best ladder, on the span over which it holds. It may be poor.

        If it misses the `limit` on its rms error, the package may resonate near the edge, so less is tried.
        """
        f, edge = self.samples.frequency, self.shape.edges[-1]
        top = max(edge * _CORE.get(self.shape.kind, _USUAL_CORE), f[:_LEAST_POINTS][-1])
        fit = self._from_textbook(f[-1] if f[-1] < _GROWTH**0.5 * top else top)
        less = math.sqrt(edge * min(top, f[-1]))
        if limit < fit.rms < HOPELESS and f[:_LEAST_POINTS][-1] <= less:
            narrower = self._from_textbook(less)
            fit = narrower if _HOLDS * narrower.rms < limit else fit
        return fit if fit.rms > NO_LADDER else self._finished(self._widened(fit))

    def run_from(self, arms: Arms, loss: float) -> ArmsFit:
        """The same from given arms, with no cables, over the whole sweep."""
        start = ArmsFit.start(arms, self._below(np.inf, _WORKING_POINTS), self.load, loss, np.zeros(2))
        return self._finished(start.fitted())

    def _below(self, top: float, most: int) -> Cabled:
        return self.samples.take(self.samples.frequency <= top).informative(most)

    def _from_textbook(self, top: float) -> ArmsFit:
        """The best of the textbook ladders with traps at the notches, and then at any more that it shows."""
        whole = self._below(top, len(self.samples))
        noise, trials = float(np.sqrt(whole.meter.power(whole.values).min())), whole.trial_slopes()
        seen = prototype_zeros(self.shape, notches(self.samples, noise))
        best = self._from_starts(top, seen, trials, noise, _STARTS)
        hidden = prototype_zeros(self.shape, best.arms.traps)
        if len(hidden) > len(seen) and not (is_settled(best) and _is_regular(best.arms)):
            again = self._from_starts(top, hidden, trials, noise, _SEARCHES, len(hidden))
            best = again if is_better(again, best) else best
        return best

    def _from_starts(
        self, top: float, zeros: list[float], trials: list[Array], noise: float, count: int, traps: int = 0
    ) -> ArmsFit:
        """The best that comes of the `count` nearest textbook ladders that have at least so many `traps`."""
        rough, working = self._below(top, _ROUGH_POINTS), self._below(top, _WORKING_POINTS)
        ladders = textbook_ladders(self.shape, zeros, self.order or MOST_ARMS)
        ladders = [x for x in ladders if self.order in (None, len(x))]
        ladders = [x for x in ladders if not traps or len(x.traps) >= traps] or ladders
        starts = nearest(ladders, rough, self.load, self.shape.loss, trials)[:count]
        fits = (
            self._fitted(ArmsFit.start(x, rough, self.load, self.shape.loss, y), _ROUGH_STEPS)
            for x, y in starts
        )
        best = None
        for start in islice(_promising(fits, max(_HOLDS * noise, _CLOSE)), _SEARCHES):
            found = with_samples(start, working)
            found = self.improved(found.fitted()) if start.rms < HOPELESS else found
            best = found if best is None or is_better(found, best) else best
            if is_settled(best) and _is_regular(best.arms):
                break
        assert best is not None
        return best

    def _widened(self, fit: ArmsFit) -> ArmsFit:
        """The fit over the whole sweep if it holds there, or else over as many steps of span as it does."""
        last, allowed = self.samples.frequency[-1], _HOLDS * max(fit.rms, SLIGHT)
        top, step = fit.model.samples.frequency[-1], _GROWTH
        while top < last:
            trial = last if step**1.5 * top > last else step * top
            wider = self._fitted(with_samples(fit, self._below(trial, _WORKING_POINTS)))
            wider = self.improved(wider) if wider.rms < HOPELESS / 4 else wider
            if wider.rms <= allowed or is_settled(wider):
                fit, top = wider, trial
                if step == _GROWTH:
                    continue
            if step < _GROWTH:
                break
            step = math.sqrt(trial / top)  # One step of half the way.
            last = step * top
        return fit

    def _finished(self, fit: ArmsFit) -> ArmsFit:
        """The fit to all the samples in its span, with weights that make the stop band count."""
        whole = self._below(fit.model.samples.frequency[-1], _FINAL_POINTS)
        if len(whole) > len(fit.model.samples):
            fit = self.improved(with_samples(fit, whole).fitted())
        if fit.rms <= QUIETEST:
            return fit
        expected = ErrorModel.of(fit.model.samples, fit.error)
        return fit_stop_band(fit, expected, lambda weighted: self.improved(weighted.fitted()))

    def improved(self, fit: ArmsFit) -> ArmsFit:
        """The fit after every change of its parts that pays."""
        return climbed(fit, lambda x: map(self._fitted, self._changes(x)))

    def _changes(self, fit: ArmsFit) -> Iterator[ArmsFit]:
        """Starts with fewer parts, and then with more."""
        changes = Changes(fit)
        yield from islice(filter(self._is_allowed, changes.removals(DOUBTFUL)), _TRIES)
        yield from changes.needless_effects(PRICE)
        if fit.rms > EXACT:
            price = PRICE * resolution(fit) / fit.variance
            options = changes.additions(price / 2)
            if options or not fit.misfit.at_noise:
                options += [(_FAVOUR * gain, start) for gain, start in changes.effects() if gain > price]
            starts = (start for _, start in sorted(options, key=lambda option: -option[0]))
            yield from islice(filter(self._is_allowed, starts), _TRIES)

    def _is_allowed(self, fit: ArmsFit) -> bool:
        return self.order in (None, len(fit.arms))

    def _fitted(self, start: ArmsFit, iterations: int = _TRIAL_STEPS) -> ArmsFit:
        self._fits += 1
        self.progress(self._fits, None)
        return start.fitted(iterations=iterations)


def _promising(fits: Iterable[ArmsFit], close: float) -> Iterator[ArmsFit]:
    """A fit that is `close` at once; and at the end the others that rival the best, the simplest first."""
    others, least = [], math.inf
    for fit in fits:
        least = min(least, fit.rms)
        if fit.rms < close:
            yield fit
        else:
            others.append(fit)
    limit = max(min(_RIVAL * least, HOPELESS), least)
    yield from sorted((fit for fit in others if fit.rms <= limit), key=lambda fit: fit.size)


def _is_regular(arms: Arms) -> bool:
    """Whether the arms are alike, or of two forms in turn, as those of a designed filter are."""
    forms = [sorted((not a, not b) for a, b in arm) for arm in arms.terms]
    return forms[2:] == forms[:-2]
