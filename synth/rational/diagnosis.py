"""What a user should know about the data and about a fit of it."""

from collections.abc import Iterator

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.sweep import Sweep
from synth.data.wording import counted, format_quantity
from synth.rational.order import is_noise
from synth.rational.passive_search import passive_floor
from synth.rational.passivity import largest_gain
from synth.rational.refinement import sample_gaps
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

_PRINTED = 1e-5  # Files hold six digits or more, so a smaller defect may be their rounding.
_TRACKING = 1e-2  # An analyser's two directions may differ by this share of the transmission, 0.09 dB.
_NOISE_PEAKS = 2.5  # The largest of a long sweep's noise, over the median of its second differences.
_MANY = 20  # Points from which those differences tell the noise.
_UNRESOLVED = 0.25  # A resonance with a smaller half-width, in steps, can hide its peak between samples.
_LISTED = 5


def data_notes(sweep: Sweep, samples: Samples) -> Iterator[str]:
    """A sentence for each law of passive, reciprocal, real networks that the data breaks."""
    gains, skew = largest_gain(sweep.s), _skew(sweep.s)
    if gains.max() > 1 + _PRINTED:
        where = _listed(sweep.frequency[[gains.argmax()]])
        yield (
            f"The data is not passive: its gain reaches {gains.max():.6g} at {where}, "
            f"so no passive model can come nearer than {passive_floor(samples):.2g} rms."
        )
    if skew.any():
        at, i, j = np.unravel_index(skew.argmax(), skew.shape)
        yield (
            f"The data is not reciprocal: S({i + 1},{j + 1}) and S({j + 1},{i + 1}) differ by up to "
            f"{skew.max():.2g}, at {_listed(sweep.frequency[[at]])}. The model fits each by itself."
        )
    if sweep.frequency[0] == 0 and (imaginary := abs(sweep.s[0].imag).max()) > _PRINTED:
        yield f"The data has an imaginary part of {imaginary:.2g} at DC, which no circuit can have."


def _skew(s: Array) -> Array:
    """|S − Sᵀ|, with zero wherever noise or an analyser's calibration explains it."""
    difference = s - s.transpose(0, 2, 1)
    scatter = np.median(abs(np.diff(difference, 2, axis=0)), axis=0) if len(s) >= _MANY else 0.0
    explained = _PRINTED + _NOISE_PEAKS * scatter + _TRACKING * abs(s).max(axis=0)
    return np.where(abs(difference) > np.maximum(explained, explained.T), abs(difference), 0.0)


def derivative_notes(samples: Samples, fit: PoleFit, limit: float) -> Iterator[str]:
    """A sentence if the derivatives are missed, which the error in the values does not show."""
    if len(samples.values) > 1 and fit.rms > max(limit, rms(samples.residual(fit))):
        yield (
            f"The model does not follow the derivatives: with them, its scaled rms error is {fit.rms:.2g}. "
            "Check that they are of this sweep, and per hertz."
        )


def fit_notes(samples: Samples, poles: Array, hertz: float, missed: Array) -> Iterator[str]:
    """Each reason to trust the model less than its error suggests. `hertz` is the frequency of s = j."""
    if len(missed):
        yield (
            f"Unattainable at {_listed(missed)}: the other samples lie on a rational function that does not "
            "pass through the data there. The model follows the others."
        )
    low, high = samples.s[[0, -1]].imag
    narrow = -poles.real * len(samples.values) < _UNRESOLVED * sample_gaps(samples.s, poles)
    if (hidden := narrow & (poles.imag >= low) & (poles.imag <= high)).any():
        yield (
            f"The model resonates at {_listed(hertz * poles.imag[hidden])} more sharply than the sweep's "
            "step can show, so the data does not confirm it between the samples. Sweep more points there."
        )
    if 2 * samples.unknowns(len(poles)) > samples.equations:
        yield (
            f"{len(samples.s)} frequencies are few for {counted(len(poles), 'pole')}: a small error at them "
            "does not show that the model is right between them."
        )


def advice(samples: Samples, fit: PoleFit, *, method: str, order: int | None, limit: float) -> str:
    """What is likely wrong if the unconstrained `fit`, or a passive model made from it, misses the limit."""
    if fit.rms <= limit:
        if passive_floor(samples) > limit / 2:
            return "The data's own gain keeps a passive model away from it: check the calibration."
        return "Only a model that is not passive meets the limit: the data may be de-embedded too far."
    if is_noise(samples, fit):
        return "What is left looks like noise, or the sweep is too coarse: raise the limit, or measure again."
    if method != "vector":
        return "This method does no better here; vector fitting, the default, may."
    if order is not None:
        return "Raise the order, or leave it out."
    return (
        "More poles do not help: raise the limit, fit a narrower span, sweep more points if the delay is "
        "long, or check that the data is causal."
    )


def _listed(frequency: Array) -> str:
    more = f" and {len(frequency) - _LISTED} more" if len(frequency) > _LISTED else ""
    return ", ".join(format_quantity(f, "Hz") for f in frequency[:_LISTED]) + more
