"""A transfer function as zeros and poles, from each of the forms in which digital filters are written.

    H(z) = gain Π(z − zeros) / Π(z − poles)

Every form is checked, factored and brought to a minimal one. Coefficients are taken as exact, and their roots
are found to full precision by Aberth's iteration.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.limits import MAX_ORDER

_EPSILON = float(np.finfo(float).eps)
_LARGEST = 1e100  # Of any coefficient or root, and its inverse the least: products must stay doubles.
_LEAST_DAMPING = 1e-12  # Nearer the circle than this, rounding a coefficient changes the pole's peak visibly.
# The relative difference that is put down to rounding: of two conjugate roots, or of H where a zero cancels a
# pole. It is a few hundred times the precision of a double.
_SAME = 1e-13

# The angles at which H is sampled. Even ones show its broad shape, with more for the ripples of a long FIR
# filter. Around each pole, the distances grow geometrically, by this step in their logarithm.
_EVEN_POINTS, _POINTS_PER_POLE, _LOG_STEP = 256, 4, 0.5
_ZOOMS, _ZOOM_POINTS = 6, 17  # Each zoom narrows a maximum eightfold, so its height gains nearly two digits.

_NUDGE = 1e-9  # Separates equal starting values in Aberth's iteration, and lets a real pair leave the axis.
_STEPS_PER_ROOT = 25  # A root of multiplicity m takes 18 m steps; simple ones take two or three.


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """H(z) in pole-zero form. If there are fewer zeros than poles, the rest lie at infinity.

    `real` says that H takes real signals to real ones.
    """

    zeros: Array
    poles: Array
    gain: complex
    real: bool

    def at(self, angles: Array) -> Array:
        """H on the unit circle, at angles in radians per sample."""
        z = np.exp(1j * angles)
        values = np.full(z.shape, self.gain, complex)
        for k, pole in enumerate(self.poles):
            values *= (z - self.zeros[k] if k < len(self.zeros) else 1) / (z - pole)
        return values

    def angles(self) -> Array:
        """Rising angles from −π to π, crowded around each pole as closely as it lies to the circle."""
        even = np.linspace(-np.pi, np.pi, _EVEN_POINTS + 2 * _POINTS_PER_POLE * len(self.poles) + 1)
        pieces = [even]
        for pole in self.poles:
            width = max(abs(1 - abs(pole)), np.finfo(float).eps)
            offsets = width * np.sinh(np.arange(0, np.arcsinh(4 * (even[1] - even[0]) / width), _LOG_STEP))
            pieces.append(np.angle(pole * np.exp(1j * np.r_[-offsets, offsets])))
        return np.unique(np.concatenate(pieces))

    def peak(self) -> float:
        """The largest |H| on the unit circle."""
        angles = self.angles()
        level = abs(self.at(angles))
        tops = np.flatnonzero((level >= np.roll(level, 1)) & (level >= np.roll(level, -1)))
        tops = tops[np.argsort(-level[tops])[: 2 * len(self.poles) + 1]]
        gaps = np.diff(angles)
        centres, reach = angles[tops], np.maximum(gaps[tops - 1], gaps[tops % len(gaps)])
        for _ in range(_ZOOMS):
            near = centres[:, None] + reach[:, None] * np.linspace(-1, 1, _ZOOM_POINTS)
            level = abs(self.at(near))
            centres, reach = near[np.arange(len(near)), level.argmax(axis=1)], 2 * reach / (_ZOOM_POINTS - 1)
        return float(level.max(initial=0))


def from_sos(sos: ArrayLike) -> TransferFunction:
    """From rows of b0, b1, b2, a0, a1, a2."""
    rows = np.atleast_2d(_numbers(sos, "second-order sections"))
    if rows.ndim != 2 or rows.shape[1] != 6 or not len(rows):
        cause, advice = (
            "the second-order sections have the shape {shape}",
            "Give rows of b0, b1, b2, a0, a1, a2.",
        )
        raise refusal("wrong-shape", cause, advice, shape=str(rows.shape))
    _check_order(len(rows))
    zeros, poles, gains = zip(*(_factored(row[:3], row[3:]) for row in rows), strict=True)
    return minimal_form(np.concatenate(zeros), np.concatenate(poles), np.prod(gains))


def from_coefficients(numerator: ArrayLike, denominator: ArrayLike) -> TransferFunction:
    """From the coefficients of 1, 1/z, 1/z², … in the numerator and the denominator."""
    return minimal_form(*_factored(_vector(numerator, "numerator"), _vector(denominator, "denominator")))


def from_roots(
    zeros: ArrayLike, poles: ArrayLike, gain: ArrayLike, analog_rate: float | None
) -> TransferFunction:
    """From gain Π(z − zeros) / Π(z − poles); or from that in s, by s = 2 analog_rate (z − 1)/(z + 1)."""
    zeros, poles, gain = (
        _vector(zeros, "zeros"),
        _vector(poles, "poles"),
        _vector(gain, "gain", limited=False),
    )
    if len(gain) != 1:
        raise refusal("bad-gain", "the gain has {count} values", "Give one number.", count=len(gain))
    if len(zeros) > len(poles):
        cause = "with {zeros:#zero} and {poles:#pole}, the filter is not causal"
        advice = "Give at least as many poles as zeros." + (
            "" if analog_rate else " Poles at 0 only delay the output."
        )
        raise refusal("not-causal", cause, advice, zeros=len(zeros), poles=len(poles))
    _check_order(len(poles))
    if analog_rate:
        return minimal_form(*_bilinear(zeros, poles, gain[0], 2 * analog_rate))
    return minimal_form(zeros, poles, gain[0])


def minimal_form(zeros: Array, poles: Array, gain: complex) -> TransferFunction:
    """A stable H without the zeros and poles that cancel, and with exact conjugates if it is real."""
    _check_stable(poles)
    if not np.finfo(float).tiny < abs(gain) < np.inf:
        cause, advice = "the filter's gain is {gain:g}", "Give a numerator that is neither zero nor huge."
        raise refusal("bad-gain", cause, advice, gain=abs(gain))
    kept = []
    for pole in poles:
        same = np.flatnonzero(abs(zeros - pole) <= _SAME * abs(pole) * (1 - abs(pole)))
        zeros = np.delete(zeros, same[:1])
        kept += [] if len(same) else [pole]
    _check_order(len(kept))
    poles = np.array(kept, complex)
    zero_pairs, pole_pairs = conjugate_pairs(zeros), conjugate_pairs(poles)
    if zero_pairs is None or pole_pairs is None or abs(gain.imag) > _SAME * abs(gain):
        return TransferFunction(zeros, poles, complex(gain), real=False)
    return TransferFunction(
        with_conjugates(*zero_pairs), with_conjugates(*pole_pairs), complex(gain.real), real=True
    )


def _factored(numerator: Array, denominator: Array) -> tuple[Array, Array, complex]:
    """The zeros, poles and gain of a ratio of polynomials in 1/z."""
    if not denominator[:1].any():
        raise refusal(
            "bad-denominator", "a denominator does not start with a0 ≠ 0", "Give its coefficients from a0 on."
        )
    if not numerator.any():
        raise refusal(
            "no-transmission", "a numerator is zero, so nothing passes", "Give its coefficients from b0 on."
        )
    numerator, denominator = np.trim_zeros(numerator, "b"), np.trim_zeros(denominator, "b")
    size = max(len(numerator), len(denominator))
    _check_order(size - 1)
    zeros, poles = (exact_roots(np.pad(part, (0, size - len(part)))) for part in (numerator, denominator))
    return zeros, poles, np.trim_zeros(numerator, "f")[0] / denominator[0]


def _bilinear(zeros: Array, poles: Array, gain: complex, scale: float) -> tuple[Array, Array, complex]:
    """As scipy.signal.bilinear_zpk, which however drops the phase of a complex gain."""
    if (poles.real >= 0).any():
        worst = poles[poles.real.argmax()]
        raise refusal(
            "unstable-filter",
            "the filter is not stable: its pole at {frequency:Hz} has a real part of {real:.3g} rad/s",
            "Give every pole a negative real part.",
            frequency=worst.imag / (2 * np.pi),
            real=worst.real,
        )
    finite, excess = zeros[zeros != scale], len(poles) - len(zeros)
    factors = np.r_[np.where(zeros == scale, -2 * scale, scale - zeros), np.ones(excess)] / (scale - poles)
    mapped = np.r_[(scale + finite) / (scale - finite), -np.ones(excess)]
    return mapped, (scale + poles) / (scale - poles), np.r_[gain, factors].prod()


def _check_stable(poles: Array) -> None:
    if abs(poles).max(initial=0) <= 1 - _LEAST_DAMPING:
        return
    worst = poles[abs(poles).argmax()]
    cycles, distance = round(np.angle(worst) / (2 * np.pi), 12), abs(worst) - 1
    cause = "the filter is not stable: its pole at {cycles:z.6g} cycles per sample lies "
    if distance > _LEAST_DAMPING:
        cause += "{distance:.3g} outside the unit circle"
        advice = "Move that pole inwards. If rounded coefficients put it there, give second-order sections."
    else:
        cause += "on the unit circle, to within {margin:g}"
        advice = "Move that pole inwards."
    raise refusal("unstable-filter", cause, advice, cycles=cycles, distance=distance, margin=_LEAST_DAMPING)


def _check_order(order: int) -> None:
    if order > MAX_ORDER:
        cause, advice = "the filter's order is above the maximum of {most}", "Split it into several filters."
        raise refusal("too-many-delays", cause, advice, most=MAX_ORDER)


def _vector(values: ArrayLike, name: str, *, limited: bool = True) -> Array:
    array = np.atleast_1d(_numbers(values, name, limited=limited))
    if array.ndim != 1:
        cause, advice = "the {name} cannot have the shape {shape}", "Give one list of numbers."
        raise refusal("wrong-shape", cause, advice, name=name, shape=str(array.shape))
    return array


def _numbers(values: ArrayLike, name: str, *, limited: bool = True) -> Array:
    """An argument as finite complex numbers. If `limited`, their sizes must allow long products."""
    try:
        array = np.array(values, complex)
    except (TypeError, ValueError, OverflowError):
        raise refusal(
            "not-numbers", "the {name} cannot be read as numbers", "Give an array.", name=name
        ) from None
    if not np.isfinite(array).all():
        cause, advice = "a value in the {name} is not a finite number", "Check how it was computed."
        raise refusal("not-finite", cause, advice, name=name)
    sizes = abs(array[array != 0])
    if limited and ((sizes > _LARGEST) | (sizes < 1 / _LARGEST)).any():
        cause = "a value in the {name} is out of range"
        advice = "Keep sizes between {least:g} and {most:g}, or exactly 0."
        raise refusal("out-of-range", cause, advice, name=name, least=1 / _LARGEST, most=_LARGEST)
    return array


def conjugate_pairs(roots: Array) -> tuple[Array, Array] | None:
    """The upper root of each conjugate pair, and the real roots; None if some root has no partner."""
    on_axis = abs(roots.imag) <= _SAME * abs(roots)
    upper, lower = roots[~on_axis & (roots.imag > 0)], roots[~on_axis & (roots.imag < 0)].conj()
    if len(upper) != len(lower):
        return None
    for root in upper:
        nearest = abs(lower - root).argmin()
        if abs(lower[nearest] - root) > _SAME * abs(root):
            return None
        lower = np.delete(lower, nearest)
    return upper, roots[on_axis].real


def with_conjugates(upper: Array, on_axis: Array) -> Array:
    """All the roots again, with each pair side by side and exactly conjugate."""
    return np.r_[np.c_[upper, upper.conj()].ravel(), on_axis]


def expand_roots(roots: Iterable[Any], leading: Any) -> Array:
    """The coefficients of leading Π(1 − root q) in rising powers of q, in the precision of the arguments."""
    product = np.array([leading], object)
    for root in roots:
        product = np.append(product, 0) - np.append(0, product * root)
    return product


def exact_roots(coefficients: Array) -> Array:
    """The roots to full precision, however ill-conditioned. Powers fall, and leading zeros are ignored.

    The eigenvalues of the companion matrix belong to a polynomial that differs in the last digit, and for a
    narrow filter that is another filter. They start Aberth's iteration, with residuals in exact integers.

    >>> exact_roots(np.array([1.0, 4, 6, 4, 1])).real.round(12)
    array([-1., -1., -1., -1.])
    """
    trimmed = np.trim_zeros(coefficients)
    at_origin = np.zeros(len(np.trim_zeros(coefficients, "f")) - len(trimmed), complex)
    roots = np.roots(trimmed).astype(complex)
    roots += _NUDGE * (abs(roots) + _EPSILON) * np.exp(1j * np.arange(1, len(roots) + 1))
    whole, moving = _as_integers(trimmed)[0], list(range(len(roots)))
    for _ in range(_STEPS_PER_ROOT * len(roots)):
        moving = [k for k in moving if _aberth_step(roots, k, whole)]
    return np.r_[roots, at_origin]


def _aberth_step(roots: Array, index: int, coefficients: list[tuple[int, int]]) -> bool:
    """Move one root by Aberth's correction, and say whether that was more than rounding."""
    root = roots[index]
    newton = _newton_step(coefficients, root)
    step = newton / (1 - newton * np.sum(1 / (root - roots[roots != root])))
    roots[index] -= step
    return bool(abs(step) > _EPSILON * abs(root))


def _newton_step(coefficients: list[tuple[int, int]], point: complex) -> complex:
    """p/p′ by Horner's rule on Gaussian integers."""
    [(x, y)], shift = _as_integers(np.array([point]))
    re = im = d_re = d_im = 0
    for power, (a, b) in enumerate(coefficients):
        d_re, d_im = d_re * x - d_im * y + re, d_re * y + d_im * x + im
        re, im = re * x - im * y + (a << shift * power), re * y + im * x + (b << shift * power)
    size = (d_re**2 + d_im**2) << shift or 1
    return complex((re * d_re + im * d_im) / size, (im * d_re - re * d_im) / size)


def _as_integers(values: Array) -> tuple[list[tuple[int, int]], int]:
    """Real and imaginary parts times the power of two that makes them all whole, and its exponent."""
    ratios = [part.as_integer_ratio() for part in values.astype(complex).view(float).tolist()]
    common = max(below for _, below in ratios)
    parts = [above * (common // below) for above, below in ratios]
    return list(zip(parts[::2], parts[1::2], strict=True)), common.bit_length() - 1
