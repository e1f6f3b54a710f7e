"""A checked, minimal transfer function from each of the forms in which filters are written."""

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.limits import MAX_ORDER
from synth.data.wording import format_quantity
from synth.lattices.roots import exact_roots
from synth.lattices.transfer import Transfer, conjugate_pairs, joined

_LARGEST = 1e100  # Of any coefficient or root, and its inverse the least: products must stay doubles.
_LEAST_DAMPING = 1e-12  # Nearer the circle than this, rounding a coefficient changes the pole's peak visibly.
_SAME = 1e-13  # The relative change of H up to which a zero cancels a pole.


def from_sos(sos: ArrayLike) -> Transfer:
    """From rows of b0, b1, b2, a0, a1, a2."""
    rows = np.atleast_2d(_numbers(sos, "second-order sections"))
    if rows.ndim != 2 or rows.shape[1] != 6 or not len(rows):
        raise InputError(
            f"the second-order sections have the shape {rows.shape}", "Give rows of b0, b1, b2, a0, a1, a2."
        )
    _check_order(len(rows))
    zeros, poles, gains = zip(*(_factored(row[:3], row[3:]) for row in rows), strict=True)
    return minimal(np.concatenate(zeros), np.concatenate(poles), np.prod(gains))


def from_coefficients(numerator: ArrayLike, denominator: ArrayLike) -> Transfer:
    """From the coefficients of 1, 1/z, 1/z², … above and below."""
    return minimal(*_factored(_vector(numerator, "numerator"), _vector(denominator, "denominator")))


def from_roots(zeros: ArrayLike, poles: ArrayLike, gain: ArrayLike, analog_rate: float | None) -> Transfer:
    """From gain Π(z − zeros) / Π(z − poles); or from that in s, by s = 2 analog_rate (z − 1)/(z + 1)."""
    top, bottom, scale = (
        _vector(zeros, "zeros"),
        _vector(poles, "poles"),
        _vector(gain, "gain", limited=False),
    )
    if len(scale) != 1:
        raise InputError(f"the gain has {len(scale)} values", "Give one number.")
    if len(top) > len(bottom):
        cure = "" if analog_rate else " Poles at 0 only delay the output."
        raise InputError(
            f"with {len(top)} zeros and {len(bottom)} poles, the filter is not causal",
            f"Give at least as many poles as zeros.{cure}",
        )
    _check_order(len(bottom))
    return minimal(
        *(_bilinear(top, bottom, scale[0], 2 * analog_rate) if analog_rate else (top, bottom, scale[0]))
    )


def minimal(zeros: Array, poles: Array, gain: complex) -> Transfer:
    """A stable H without the zeros and poles that cancel, and with exact conjugates if it is real."""
    _check_stable(poles)
    if not np.finfo(float).tiny < abs(gain) < np.inf:
        raise InputError(
            f"the filter's gain is {abs(gain):g}", "Give a numerator that is neither zero nor huge."
        )
    kept = []
    for pole in poles:
        same = np.flatnonzero(abs(zeros - pole) <= _SAME * abs(pole) * (1 - abs(pole)))
        zeros = np.delete(zeros, same[:1])
        kept += [] if len(same) else [pole]
    _check_order(len(kept))
    poles = np.array(kept, complex)
    zero_pairs, pole_pairs = conjugate_pairs(zeros), conjugate_pairs(poles)
    if zero_pairs is None or pole_pairs is None or abs(gain.imag) > _SAME * abs(gain):
        return Transfer(zeros, poles, complex(gain), real=False)
    return Transfer(joined(*zero_pairs), joined(*pole_pairs), complex(gain.real), real=True)


def _factored(numerator: Array, denominator: Array) -> tuple[Array, Array, complex]:
    if not denominator[:1].any():
        raise InputError("a denominator does not start with a0 ≠ 0", "Give its coefficients from a0 on.")
    if not numerator.any():
        raise InputError("a numerator is zero, so nothing passes", "Give its coefficients from b0 on.")
    numerator, denominator = np.trim_zeros(numerator, "b"), np.trim_zeros(denominator, "b")
    size = max(len(numerator), len(denominator))
    _check_order(size - 1)
    zeros, poles = (exact_roots(np.pad(part, (0, size - len(part)))) for part in (numerator, denominator))
    return zeros, poles, np.trim_zeros(numerator, "f")[0] / denominator[0]


def _bilinear(zeros: Array, poles: Array, gain: complex, scale: float) -> tuple[Array, Array, complex]:
    """As scipy.signal.bilinear_zpk, which however drops the phase of a complex gain."""
    if (poles.real >= 0).any():
        worst = poles[poles.real.argmax()]
        raise InputError(
            f"the filter is not stable: its pole at {format_quantity(worst.imag / (2 * np.pi), 'Hz')} "
            f"has a real part of {worst.real:.3g} rad/s",
            "Give every pole a negative real part.",
        )
    finite, excess = zeros[zeros != scale], len(poles) - len(zeros)
    factors = np.r_[np.where(zeros == scale, -2 * scale, scale - zeros), np.ones(excess)] / (scale - poles)
    mapped = np.r_[(scale + finite) / (scale - finite), -np.ones(excess)]
    return mapped, (scale + poles) / (scale - poles), np.r_[gain, factors].prod()


def _check_stable(poles: Array) -> None:
    if abs(poles).max(initial=0) <= 1 - _LEAST_DAMPING:
        return
    worst = poles[abs(poles).argmax()]
    place = f"its pole at {round(np.angle(worst) / (2 * np.pi), 12):z.6g} cycles per sample"
    if abs(worst) > 1 + _LEAST_DAMPING:
        raise InputError(
            f"the filter is not stable: {place} lies {abs(worst) - 1:.3g} outside the unit circle",
            "Move that pole inwards. If rounded coefficients put it there, give second-order sections.",
        )
    raise InputError(
        f"the filter is not stable: {place} lies on the unit circle, to within {_LEAST_DAMPING:g}",
        "Move that pole inwards.",
    )


def _check_order(order: int) -> None:
    if order > MAX_ORDER:
        raise InputError(f"the filter's order is over the limit of {MAX_ORDER}", "Split it into several.")


def _vector(values: ArrayLike, name: str, *, limited: bool = True) -> Array:
    array = np.atleast_1d(_numbers(values, name, limited=limited))
    if array.ndim != 1:
        raise InputError(f"the {name} cannot have the shape {array.shape}", "Give one list of numbers.")
    return array


def _numbers(values: ArrayLike, name: str, *, limited: bool = True) -> Array:
    try:
        array = np.array(values, complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} cannot be read as numbers", "Give an array.") from None
    if not np.isfinite(array).all():
        raise InputError(f"a value in the {name} is not a finite number", "Check how it was computed.")
    sizes = abs(array[array != 0])
    if limited and ((sizes > _LARGEST) | (sizes < 1 / _LARGEST)).any():
        cure = f"Keep sizes between {1 / _LARGEST:g} and {_LARGEST:g}, or exactly 0."
        raise InputError(f"a value in the {name} is out of range", cure)
    return array
