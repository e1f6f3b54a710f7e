"""From a fit with equal weights to one that is accurate in dB, over as wide a span as the model holds.

The searches fit with equal weights, which have few false minima. Their result is refined here with the whole
measurement model: every sample's noise averaged in, the ports' mismatch, weights that reach down to the noise
floor, and leakage if the stopband calls for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.estimation.agreement import STOP_BAND_LIMIT, stop_band_error
from synth.estimation.noise import QUIETEST
from synth.estimation.weighting import ErrorModel, fit_stop_band, with_samples
from synth.extraction.model import FilterFit, FilterModel
from synth.extraction.state import Filter, FilterSamples

_POINTS_PER_RESONATOR, _LEAST_POINTS = 30, 200  # Enough for the sharpest resonances and the notches.
_MOST_POINTS = 1200  # A mode that is sharper still gets up to so many, which bounds the time.
_ITERATIONS, _TOLERANCE = 25, 3e-2  # Of each weighted fit. Later steps refine it further.
_FOLLOWING = 12  # Iterations from an earlier fit. A sweep that needs more calls for a search.
_MOVED = 0.1  # A sweep that has changed by this rms is first followed with equal weights.
_STRAINED = 1.7  # The weighted error of real filters is less than so many times the plain one.
_GOOD = STOP_BAND_LIMIT / 4  # A wider span may let the stopband's error grow to this.
_REACHES = 8.0, 4.5  # The spans in |Ω| that are tried beyond the usual one. No real filter held further.
_WORTH_WIDENING = 1.15  # A span must hold so many times as many samples to be worth a fit.
_AS_CLOSE = 1.15  # A wider span may raise the error in the usual one by this factor,
_AS_GOOD = 1.5  # and may itself have so many times that error.


@dataclass(frozen=True, eq=False)
class WeightedFit:
    """A fit with the whole measurement model, and how far each of its samples is `expected` to be off."""

    fit: FilterFit
    expected: ErrorModel

    @classmethod
    def of(cls, plain: FilterFit, samples: FilterSamples) -> "WeightedFit":
        """Refine a fit that was made with equal weights, to some of the `samples` or to all."""
        model, state = plain.model, plain.state
        fit = with_samples(plain, _condensed(samples, state))
        if not fit.misfit.at_noise and samples.reflections:
            fit = _refined(replace(fit.model, mismatched=True).at(state), fit.rms)
        elif len(model.samples) < len(samples):
            fit = fit.model.polish(state)
        found = cls._from(fit, ErrorModel.of(fit.model.samples, fit.error))
        if found.decibels > STOP_BAND_LIMIT and model.topology.allowed[0, -1]:
            leaky = cls._from(replace(fit.model, leaky=True).at(fit.state), found.expected)
            return leaky if leaky.decibels < STOP_BAND_LIMIT else found
        return found

    def followed(self, model: FilterModel) -> "WeightedFit":
        """This fit carried straight over to a later sweep of its filter, with weights as deep as its own."""
        own, state, error = self.fit.model, self.fit.state, self.fit.plain
        floor = (self.expected.spread() * own.samples.weights).max() / self.depth
        model = replace(model, leaky=own.leaky, mismatched=own.mismatched)

        def refit(samples: FilterSamples, start: Filter) -> "WeightedFit":
            fit = replace(model, samples=samples).at(start)
            expected = replace(ErrorModel.of(samples, fit.error), model_error=self.expected.model_error)
            fit = with_samples(fit, expected.emphasised(samples, floor)) if self.depth > 1 else fit
            return WeightedFit(_refined(fit, error.rms, _FOLLOWING), expected)

        # Averaging needs a model of the new sweep, and gains nothing where model error drowns the noise.
        plain = replace(model, samples=model.samples.thinned(points_for(state.order))).at(state)
        if plain.rms > _MOVED:
            plain = _refined(plain, error.rms, _FOLLOWING)
        found = refit(plain.model.samples, plain.state)
        if found.fit.misfit.mostly_model_error:
            return found
        return refit(_condensed(model.samples, found.fit.state), found.fit.state)

    @classmethod
    def _from(cls, fit: FilterFit, expected: ErrorModel) -> "WeightedFit":
        return cls(fit_stop_band(fit, expected, lambda each: _refined(each, fit.rms)), expected)

    @cached_property
    def decibels(self) -> float:
        """The stopband's error."""
        return stop_band_error(self.expected, self.fit.error)

    @property
    def is_strained(self) -> bool:
        """Whether the transmission needs leakage, or is much further off than the band's error suggests."""
        fit = self.fit
        return fit.model.leaky or self.decibels > STOP_BAND_LIMIT or fit.rms > _STRAINED * fit.plain.rms

    @property
    def depth(self) -> float:
        """How many times as much the quietest sample counts as the others."""
        emphasis = self.fit.model.samples.emphasis
        return 1.0 if emphasis is None else float(emphasis.max())

    def widened(self, whole: FilterSamples, reaches: Sequence[float] = _REACHES) -> "WeightedFit":
        """The fit over the widest span of the `whole` sweep in which it stays as good."""
        fit, own = self.fit, self.fit.model.samples
        low, high = whole.band.lowpass(np.array(own.span) * [1 - 1e-12, 1 + 1e-12])
        count, tried = len(whole.between(low, high)), np.inf
        for reach in reaches if self.decibels <= STOP_BAND_LIMIT else ():
            part = whole.between(min(low, -reach), max(high, reach))
            if not _WORTH_WIDENING * count < len(part) < tried / _WORTH_WIDENING:
                continue
            tried = len(part)
            samples = _condensed(part, fit.state, round(len(own) * tried / count))
            start = with_samples(fit, samples)
            expected = replace(ErrorModel.of(samples, start.error), model_error=self.expected.model_error)
            trial = _refined(with_samples(fit, expected.emphasised(samples)), fit.rms, iterations=5)
            if (wider := WeightedFit(trial, expected))._is_as_good(self):
                return wider
        return self

    def _is_as_good(self, narrow: "WeightedFit") -> bool:
        before, inner = narrow.fit.plain, replace(narrow, fit=narrow.fit.model.at(self.fit.state))
        error = max(before.excess, before.chance)
        return bool(
            self.fit.plain.excess < _AS_GOOD * error
            and inner.fit.plain.excess < _AS_CLOSE * error
            and max(self.decibels, inner.decibels) < max(narrow.decibels, _GOOD)
        )


def points_for(order: int) -> int:
    """How many samples a filter's final fit has in the usual span."""
    return max(_POINTS_PER_RESONATOR * order, _LEAST_POINTS)


def _refined(fit: FilterFit, noise: float, iterations: int = _ITERATIONS) -> FilterFit:
    return fit.descended(fit.prior(), noise, iterations=iterations, tolerance=_TOLERANCE)


def _condensed(samples: FilterSamples, state: Filter, most: int | None = None) -> FilterSamples:
    """Fewer samples, which still resolve every mode.

    Averaging about a mode that they do not resolve would copy it into the data, and so seem to confirm it.
    """
    widths = np.concatenate(
        [state.poles().imag, state.spurious[:, 3] + (state.spurious[:, 1:3] ** 2).sum(axis=1)]
    )
    needed = np.ptp(samples.lowpass) / max(widths.min(), QUIETEST)
    most = max(most or points_for(state.order), int(min(needed, _MOST_POINTS)))
    if needed > most:
        return samples.thinned(most)
    return samples.condensed(most, replace(state, mismatch=0 * state.mismatch).response)
