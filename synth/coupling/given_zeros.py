"""The transmission zeros that a user gives, as normalised frequencies or with units, checked."""

from collections.abc import Iterable

import numpy as np

from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.units import parse_frequency

_SAME_ZERO = 1e-9  # Two zeros that agree to this share are a pair. It allows for rounding, not for typing.
_FAR_ZERO = 1e3  # A zero beyond this Ω changes nothing near the band, so it may have been meant in hertz.
_USEFUL = 20  # Zeros are seldom placed beyond this Ω.
_UNITS = {"kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


def checked_zeros(zeros_at: Iterable[complex | str], order: int, band: Band) -> tuple[Array, list[Finding]]:
    """The finite zeros in Ω, if a lossless filter can have them; and a note if they seem to lack a unit."""
    given: list[complex | str]
    try:
        given = [zeros_at] if isinstance(zeros_at, str) and zeros_at.endswith("Hz") else list(zeros_at)
        zeros = np.array([_normalised(zero, band) for zero in given], complex)
    except InputError:
        raise
    except (TypeError, ValueError):
        given, zeros = [], np.array([np.nan])
    if (isinstance(zeros_at, str) and given != [zeros_at]) or zeros.ndim != 1 or np.isnan(zeros).any():
        advice = "Give normalised frequencies such as -1.5 and 2, or frequencies with units such as 1784MHz."
        raise refusal("zeros-not-numbers", "the zeros are not a list of numbers", advice)
    unit, meant = _meant_with_unit(given, zeros, band)
    hinted = [Call(zeros_at=meant)] if unit else []
    zeros = zeros[np.isfinite(zeros)]
    zeros = np.where(abs(zeros.imag) <= _SAME_ZERO, zeros.real, zeros)
    if len(zeros) > order:
        cause = "a filter of order {order} cannot have {zeros} finite zeros"
        advice = "Raise the order, or give fewer zeros."
        raise refusal("too-many-zeros", cause, advice, order=order, zeros=len(zeros))
    if (inside := _in_pass_band(zeros)).size:
        cause = "the zero at {zero:g} lies in the passband"
        advice = (
            "Give normalised frequencies below -1 or above 1, or frequencies with units outside "
            "{low:Hz} to {high:Hz}."
        )
        low, high = band.frequency([-1, 1])
        raise refusal("zero-in-pass-band", cause, advice, *hinted, zero=inside[0].real, low=low, high=high)
    if (single := unmatched(zeros, zeros.conj())) is not None:
        cause = "the complex zero {zero:g} is given without its conjugate"
        advice = "Add {partner:g}: a lossless filter has complex zeros in conjugate pairs."
        cures = _zeros_cure(np.r_[zeros, single.conjugate()], order)
        raise refusal("unpaired-zero", cause, advice, *cures, zero=single, partner=single.conjugate())
    # A zero that is far out in Ω, and within a decade of f0, was meant in hertz.
    in_hertz = (zeros.imag == 0) & (zeros.real > max(_FAR_ZERO, band.f0 / 10)) & (zeros.real < 10 * band.f0)
    if in_hertz.any():
        meant = zeros.copy()
        meant[in_hertz] = band.lowpass(zeros[in_hertz].real)
        cause = "the zero at {zero:g} seems to be in hertz"
        advice = "Give it normalised, as Ω = (f/f0 − f0/f) f0/bw, which is {lowpass:.6g}."
        zero, lowpass = zeros[in_hertz][0].real, meant[in_hertz][0].real
        raise refusal("zero-in-hertz", cause, advice, *_zeros_cure(meant, order), zero=zero, lowpass=lowpass)
    if not unit:
        return zeros, []
    cause = "The zeros have no unit, so they were taken as normalised frequencies, but they look like {unit}."
    return zeros, [Finding("zeros-without-unit", cause, "If they are, use {cure}.", *hinted, unit=unit)]


def _normalised(zero: complex | str, band: Band) -> complex:
    if not isinstance(zero, str):
        return zero
    try:
        return complex(zero)
    except ValueError:
        frequency = parse_frequency(zero)
    if frequency <= 0:
        cause, advice = "the zero {zero!r} is not a positive frequency", "Give it in full, not as an offset."
        raise refusal("zero-not-positive", cause, advice, zero=zero)
    return complex(band.lowpass(frequency))


def _meant_with_unit(given: list[complex | str], zeros: Array, band: Band) -> tuple[str, list[complex | str]]:
    """The unit that would put bare numbers beside the band, if there is one, and the zeros written with it.

    A number that is a useful Ω as it stands counts only if all bare numbers would lie near the band.
    """
    bare = np.array([not isinstance(x, str) or not x.strip()[-1:].isalpha() for x in given], bool)
    bare &= (zeros.imag == 0) & np.isfinite(zeros)
    for unit, scale in _UNITS.items():
        frequency = np.where(bare, zeros.real * scale, 0).clip(0)
        lowpass, useless = abs(band.lowpass(frequency)), abs(zeros) > _USEFUL
        likely = (lowpass <= _USEFUL) | (useless & (band.f0 / 3 < frequency) & (frequency < 3 * band.f0))
        likely &= lowpass > 1
        if (likely & useless).any() or (bare.any() and likely[bare].all()):
            written = zip(given, zeros, likely, strict=True)
            return unit, [f"{zero.real:.12g}{unit}" if wrong else x for x, zero, wrong in written]
    return "", []


def _zeros_cure(zeros: Array, order: int) -> list[Call]:
    """The call with these zeros instead, unless they would be refused too."""
    if len(zeros) > order or _in_pass_band(zeros).size or unmatched(zeros, zeros.conj()) is not None:
        return []
    return [Call(zeros_at=[zero if zero.imag else zero.real for zero in zeros.tolist()])]


def _in_pass_band(zeros: Array) -> Array:
    return zeros[(zeros.imag == 0) & (abs(zeros) <= 1)]


def unmatched(zeros: Array, images: Array) -> complex | None:
    """The first zero that is not among the images, counting each image once."""
    left = list(images)
    for zero in zeros:
        nearest = int(np.argmin(abs(np.array(left) - zero)))
        if abs(left.pop(nearest) - zero) > _SAME_ZERO * abs(zero):
            return complex(zero)
    return None
