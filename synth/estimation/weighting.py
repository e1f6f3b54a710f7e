"""Weights that make the stopband count, down to each S-parameter's own noise floor.

A fit with equal weights cannot see below its own error e, about −50 dB, and a filter is bought for what
happens below that. But a model's error shrinks with the signal. So a sample whose level is a is expected to
be off by

    σ² = noise² + min(5 e a, e)²,

where the noise is that entry's own. A transmission's level is its magnitude, smoothed so that no notch takes
all the weight. A reflection's is its peak, since a null there is the difference of large terms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from synth.data.arrays import Array
from synth.estimation.model import Fit
from synth.estimation.noise import NoiseMeter
from synth.estimation.samples import Samples

DEEPEST = 1e-7  # The lowest floor, −140 dB. Analysers and field solvers hold nothing true below it.

RELATIVE = 5.0  # On a skirt, the relative error is about so many times the rms error in the band.
_SMOOTHING = 0.02  # The share of a sweep over which a level is averaged: wider than a notch.
_SHARE = 5  # An entry's noise is measured on its weakest fifth, and on its strongest.
_STEP = 50.0  # By this factor the floor is lowered between two fits, so that each starts near its minimum.
_ALIKE = 1.5  # Spreads within this factor differ by chance, and weights would gain nothing.
_LEAST_POINTS = 8  # Fewer leave too few differences to measure noise.
# A model that can follow the stopband gives up about a tenth of its plain rms error for it. One that would
# give up more than this factor lacks something, and would only be bent.
_GROWTH = 2.0
_SLIGHT = 1e-3  # So much rms error may always be given up, since it is below any calibration's.

_F = TypeVar("_F", bound=Fit[Any])


def fit_stop_band(fit: _F, expected: "ErrorModel", refine: Callable[[_F], _F]) -> _F:
    """The fit with weights that reach as far down as its model can follow.

    The floor is lowered by degrees, and `refine` fits each time. The model must be a dataclass.
    """
    samples, allowed = fit.model.samples, _GROWTH**2 * _plain_squares(fit)
    for floor in expected.floors():
        trial = refine(with_samples(fit, expected.emphasised(samples, floor)))
        if not _plain_squares(trial) <= allowed + samples.values.size * _SLIGHT**2:
            break
        fit = trial
    return fit


def with_samples(fit: _F, samples: Samples) -> _F:
    """The same values of the unknowns, set against other samples or other weights."""
    return replace(fit, model=replace(fit.model, samples=samples), known_residual=None)


def _plain_squares(fit: Fit[Any]) -> float:
    return float((abs(fit.error * fit.model.samples.weights) ** 2).sum())


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """How far each sample is expected to be off.

    `level`, `floor` and `noise` are laid out as the samples' values. `floor` is the white noise of the entry
    where it is weakest, and `noise` is that at the sample's own level. `model_error` is e.
    """

    samples: Samples
    level: Array
    floor: Array
    noise: Array
    model_error: float

    @classmethod
    def of(cls, samples: Samples, error: Array) -> "ErrorModel":
        """From the `error` of a fit with equal weights, such as `Fit.error`."""
        level, floor, noise = parts = np.empty((3, *samples.values.shape))
        point, row, column = samples.places
        for values, left, index, through, out in zip(
            *map(samples.by_entry, (samples.values, error, point, row != column, parts)), strict=True
        ):
            out[:] = _entry(samples.position[index], values, left, bool(through[0]))
        parts[1:] = np.nan_to_num(parts[1:], nan=np.nan_to_num(noise).max())  # A short trace is the noisiest.
        return cls(samples, level, floor, noise, samples.misfit(error * samples.weights).excess)

    @cached_property
    def is_transmission(self) -> Array:
        """Which samples are of a transmission."""
        return self.samples.places[1] != self.samples.places[2]

    def spread(self, floor: float = DEEPEST) -> Array:
        """The σ of each sample, with nothing taken to be quieter than `floor`."""
        from_model = self.model_error * np.minimum(RELATIVE * self.level, 1) / self.samples.weights
        return np.maximum(np.hypot(self.noise, from_model), floor / self.samples.weights)

    def emphasised(self, samples: Any, floor: float = DEEPEST) -> Any:
        """The `Grid` or `Traces`, weighted down to a floor. Those with the largest σ keep their weight."""
        spread = self.spread(floor) * samples.weights
        return replace(samples, emphasis=spread.max() / spread)

    def floors(self) -> list[float]:
        """The floors to fit with in turn, down to the noise. There are none if all samples are alike."""
        spread = self.spread() * self.samples.weights
        ratio = float(spread.max() / spread.min())
        steps = max(round(np.log(ratio) / np.log(_STEP)), int(ratio > _ALIKE))
        return list(np.geomspace(spread.max(), spread.min(), steps + 1)[1:])


def _entry(position: Array, values: Array, error: Array, is_transmission: bool) -> Array:
    """One entry's level, floor and noise at each of its points. Too few leave the last two unknown."""
    count, size = len(values), abs(values)
    width = 2 * int(_SMOOTHING * count / 2) + 1
    padded = np.pad(size, width // 2, "edge")
    level = np.convolve(padded, np.ones(width) / width, "valid")
    if count < _LEAST_POINTS:
        return np.array(
            [level if is_transmission else np.full(count, size.max()), *np.full((2, count), np.nan)]
        )
    meter = NoiseMeter(position)
    if not is_transmission:
        return np.outer([level.max(), *np.sqrt(meter.power(error[None])).repeat(2)], np.ones(count))
    ranked, part = np.argsort(level), max(count // _SHARE, _LEAST_POINTS)
    # The fit takes the resonances out of the error, but in the stopband the data are the smoother of the
    # two.
    weak, strong = (
        np.sqrt(meter.power(np.array([values, error]), where).min())
        for where in (ranked[:part], ranked[-part:])
    )
    # Trace noise grows with the level, on top of the receiver's floor.
    share = np.minimum(level / max(level[ranked[-part:]].mean(), DEEPEST), 1)
    rise = share * np.sqrt(max(strong**2 - weak**2, 0))
    return np.array([level, np.full(count, weak), np.hypot(weak, rise)])
