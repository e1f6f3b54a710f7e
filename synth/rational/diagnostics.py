"""Why a rational fit misses its limit, and what makes its data or its model doubtful."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep, traces_without_phase
from synth.data.wording import format_quantity
from synth.estimation.noise import NoiseMeter
from synth.rational.enforcement import passive_floor
from synth.rational.methods import METHODS
from synth.rational.one_path import OnePath
from synth.rational.order import Choice, is_mostly_noise, unbiased_error
from synth.rational.passivity import largest_gain
from synth.rational.refinement import sample_gaps
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

_PRINTED = 1e-5  # Files hold six digits or more, so a smaller defect may be their rounding.
_TRACKING = 1e-2  # An analyser's two directions may differ by this share of the transmission, 0.09 dB.
_NOISE_PEAKS = 5  # Complex Gaussian noise passes this multiple of its rms in one of 10¹¹ samples.
_MANY = 20  # With fewer points, noise cannot be told from the response.
_UNRESOLVED = 0.25  # A resonance with a smaller half-width, in steps, can hide its peak between samples.
_LISTED = 5  # Frequencies that a note names. Its values hold them all.
_HELPS = 0.8  # More poles help if they leave under this share of the error.
_TRIAL_POLES = 60  # The order at which the conjugate data is tried, which bounds the time of that.
_SEEN = 0.1  # A real pole below this share of the first step shows at 0 Hz alone.


def passive_advice(samples: Samples, free: PoleFit, limit: float) -> Finding:
    """Why a passive model misses the limit, which the fit `free` meets."""
    if passive_floor(samples) > limit / 2:
        cause = "The data themselves have gain, so no passive model can fit them closely."
        return Finding("gain-in-data", cause, "Check the calibration.")
    return Finding(
        "no-passive-fit",
        "A non-passive model reaches an rms error of {rms:.2g}, but the search found no passive one within "
        "the limit. The best passive model was kept.",
        "Check whether too much was de-embedded from the data, or sweep a wider span.",
        rms=free.rms,
    )


def data_advice(samples: Samples, fit: PoleFit) -> Finding | None:
    """What in the data keeps a fit of any order from it, if anything does."""
    found = missing_phase(samples)
    if not found and len(samples.s) >= _MANY and is_mostly_noise(samples, fit):
        cause = "The remaining error looks like noise, or the sweep is too coarse."
        return Finding("limit-below-noise", cause, "Raise {arg.limit}, or measure again.")
    return found


def missing_phase(samples: Samples) -> Finding | None:
    """A finding if the data varies and yet is real. Enough sharp poles can fit even that."""
    values = samples.values[0]
    wholly = not values.imag.any() and (values != values[0]).any()
    if not wholly and not traces_without_phase(values.reshape(len(values), samples.ports, -1)):
        return None
    cause = "The data have magnitudes but no phase, so no circuit has this response."
    return Finding("no-phase", cause, "Save the sweep with its phase.")


def order_advice(samples: Samples, choice: Choice, limit: float) -> Finding:
    """Why the search of all orders missed the limit. What it says of more poles was tried."""
    if len(samples.s) < _MANY:
        return _few_points_advice(samples, len(choice.best.poles), limit)
    backwards = replace(samples, values=samples.values[:1].conj())
    if _error_at(backwards, min(_TRIAL_POLES, samples.most_poles // 2)) <= min(limit, choice.best.rms / 10):
        cause = "The data are not causal: they fit only with the sign of the phase reversed."
        advice = "Check the file's sign convention, and that no more delay was removed than was there."
        return Finding("phase-reversed", cause, advice)
    order, error = len(choice.closest.poles), choice.closest.rms
    best, closest = (unbiased_error(samples, fit) for fit in choice)
    if error <= limit and not samples.confirm(order):
        return Finding(
            "too-few-points",
            "With {order:#pole} the error is {rms:.2g}, but {points} frequencies are too few to confirm such "
            "a model.",
            "Sweep more points, or check that the data are causal.",
            order=order,
            rms=error,
            points=len(samples.s),
        )
    if closest < _HELPS * best or error <= limit or len(choice.best.poles) > _HELPS * samples.most_poles:
        return Finding(
            "out-of-poles",
            "More poles lower the error too slowly: the least was {rms:.2g}, with {order:#pole}.",
            "Fit a narrower span, with {arg.weights} of zero for the rest, or sweep more points.",
            order=order,
            rms=error,
        )
    return Finding(
        "more-poles-do-not-help",
        "More poles do not help: the least error of any order tried was {rms:.2g}, with {order:#pole}.",
        "Fit a narrower span, sweep more points if the delay is long, or check that the data are causal.",
        order=order,
        rms=error,
    )


def _few_points_advice(samples: Samples, chosen: int, limit: float) -> Finding:
    """The lowest higher order that meets the limit, or else that none does."""
    cause = "{points} frequencies are too few to tell the response from noise."
    for order in range(chosen + 1, samples.most_poles + 1):
        if _error_at(samples, order) <= limit:
            advice = (
                "Sweep more points, or try {cure}, which fits these points but may be wrong between them."
            )
            return Finding("too-few-points", cause, advice, Call(order=order), points=len(samples.s))
    advice = "No order that they allow meets the limit, so sweep more points."
    return Finding("too-few-points", cause, advice, points=len(samples.s))


def _error_at(samples: Samples, order: int) -> float:
    return METHODS["vector"](samples, order).complete(samples).rms


def model_notes(samples: Samples, poles: Array, missed: Array, hertz: float) -> Iterator[Finding]:
    """Each reason to trust a model with these scaled poles less than its error suggests."""
    if len(missed):
        yield Finding(
            "unattainable-points",
            "The model misses the data at {places}: all the other points lie on one rational function, which "
            "does not pass through the data there. The model follows the other points.",
            places=_listed(missed),
            frequencies=missed,
        )
    low, high = samples.s[[0, -1]].imag
    narrow = -poles.real * len(samples.values) < _UNRESOLVED * sample_gaps(samples.s, poles)
    hidden = hertz * poles.imag[narrow & (poles.imag > 0) & (poles.imag >= low) & (poles.imag <= high)]
    if samples.pinned and (abs(poles) < _SEEN * samples.s[1].imag).any():
        yield Finding(
            "unresolved-near-dc",
            "The model joins the 0 Hz point to the others with a corner frequency of {corner:.3Hz}, which "
            "the data do not confirm.",
            "Sweep below {first:Hz} if that range matters.",
            corner=hertz * abs(poles).min(),
            first=hertz * samples.s[1].imag,
        )
    if len(hidden):
        yield Finding(
            "unresolved-resonance",
            "The model has a resonance at {places} that is narrower than the frequency step, so the data do "
            "not confirm it between the points.",
            "Sweep more points there.",
            places=_listed(hidden),
            frequencies=hidden,
        )
    if not samples.confirm(len(poles)):
        yield Finding(
            "few-points-for-order",
            "{points} frequencies are few for {order:#pole}: a small error at them does not show that "
            "the model is right between them.",
            points=len(samples.s),
            order=len(poles),
        )


def unattainable_advice(missed: Array, weighted: bool) -> Finding:
    """The advice to leave out these frequencies. It has no cure if that would replace the user's weights."""
    bands = ",".join(f"{frequency!r}:{frequency!r}:0" for frequency in missed.tolist())
    return Finding(
        "unattainable-points",
        "Some points are unattainable outliers: the rational function through all the others misses them.",
        "Give them a weight of zero with {arg.weights}, or measure them again.",
        *([] if weighted else [Call(weights=bands)]),
        frequencies=missed,
    )


def data_notes(sweep: Sweep, samples: Samples, path: OnePath | None, *, passive: bool) -> Iterator[Finding]:
    """A note for each law of passive, reciprocal, real networks that the data breaks."""
    if path:  # Its placeholders break no law.
        sweep = replace(sweep, s=np.where(path.undriven, 0, sweep.s))
        samples = replace(samples, values=samples.values * path.known)
    gains, asymmetry = largest_gain(sweep.s), _asymmetry(sweep)
    if gains.max() > 1 + _PRINTED:
        yield Finding(
            "not-passive",
            "The data are not passive: their gain reaches {gain:.6g} at {frequency:Hz}, so no passive model "
            "can have an rms error below {least_rms:.2g}.",
            gain=gains.max(),
            frequency=sweep.frequency[gains.argmax()],
            least_rms=passive_floor(samples),
        )
    if asymmetry.any() and not path:
        at, i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        yield Finding(
            "not-reciprocal",
            "The data are not reciprocal: S({row},{column}) and S({column},{row}) differ by up to "
            "{difference:.2g}, at {frequency:Hz}. The model fits each separately.",
            row=i + 1,
            column=j + 1,
            difference=asymmetry.max(),
            frequency=sweep.frequency[at],
        )
    if sweep.frequency[0] == 0 and (imaginary := abs(sweep.s[0].imag).max()) > _PRINTED:
        cause = "The data have an imaginary part of {imaginary:.2g} at DC, which no circuit can have."
        yield Finding("complex-at-dc", cause, imaginary=imaginary)
    if passive and samples.pinned and (excess := largest_gain(sweep.s[0].real) - 1) > _PRINTED:
        cause = (
            "The 0 Hz point has a gain of 1 + {excess:.2g}, so the model uses the nearest passive value "
            "there."
        )
        yield Finding("dc-point-moved", cause, excess=excess)


def _asymmetry(sweep: Sweep) -> Array:
    """|S − Sᵀ|, with zero wherever noise or an analyser's calibration explains it."""
    difference = sweep.s - sweep.s.mT
    explained = _PRINTED + _TRACKING * abs(sweep.s).max(axis=0)
    if len(difference) >= _MANY:
        power = NoiseMeter(sweep.frequency).power(difference.reshape(len(difference), -1).T)
        explained += _NOISE_PEAKS * np.sqrt(power).reshape(explained.shape)
    return np.where(abs(difference) > np.maximum(explained, explained.T), abs(difference), 0.0)


def derivative_notes(samples: Samples, fit: PoleFit, limit: float) -> Iterator[Finding]:
    """A note if the derivatives are missed, which the error in the values does not show."""
    if len(samples.values) > 1 and fit.rms > max(limit, rms(samples.residual(fit))):
        cause = "The model does not follow the derivatives: with them, its scaled rms error is {rms:.2g}."
        yield Finding(
            "derivatives-missed", cause, "Check that they are of this sweep, and per hertz.", rms=fit.rms
        )


def _listed(frequency: Array) -> str:
    more = f" and {len(frequency) - _LISTED} more" if len(frequency) > _LISTED else ""
    return ", ".join(format_quantity(f, "Hz") for f in frequency[:_LISTED]) + more
