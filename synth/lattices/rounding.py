"""What fixed-point coefficients do to a lattice, to the direct form and to a cascade of biquads.

Each structure's coefficients are rounded to signed words, and its response and poles are computed again. The
signals are not rounded.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.lattices.structure import Coefficients
from synth.lattices.transfer import (
    TransferFunction,
    conjugate_pairs,
    exact_roots,
    expand_roots,
    with_conjugates,
)

_BITS = range(2, 49)  # With longer words, the rounding of doubles would be what is measured.


@dataclass(frozen=True, eq=False)
class Rounded:
    """One structure with rounded coefficients.

    `response` is its H at each `frequency`, and `error` the largest change there, over the peak of |H|.
    `pole_radius` is that of its outermost pole.
    """

    frequency: Array = field(repr=False)
    response: Array = field(repr=False)
    error: float
    pole_radius: float

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the circle. If not, the filter never settles to `response`."""
        return self.pole_radius < 1


def check_bits(bits: int) -> None:
    """Refuse a word length that cannot be shown."""
    if not isinstance(bits, Integral) or int(bits) not in _BITS:
        cause, advice = "the word length is {bits} bits", "Give a whole number from {least} to {most}."
        raise refusal("bad-word-length", cause, advice, bits=bits, least=_BITS[0], most=_BITS[-1])


def compare_rounding(
    coefficients: Coefficients, transfer: TransferFunction, bits: int, sample_rate: float
) -> dict[str, Rounded]:
    """The three structures by name, with coefficients of `bits` bits, sign included."""
    check_bits(bits)
    angles = transfer.angles()
    angles = angles[angles >= 0] if transfer.real else angles
    exact = transfer.at(angles)

    def measured(at: Callable[[Array], Array], poles: Array) -> Rounded:
        with np.errstate(all="ignore"):
            response = at(angles)
            error = np.nan_to_num(abs(response - exact).max() / abs(exact).max(), nan=np.inf, posinf=np.inf)
        return Rounded(
            angles * sample_rate / (2 * np.pi), response, float(error), float(abs(poles).max(initial=0))
        )

    lattice = Coefficients(
        _fixed_point(coefficients.sections, bits, 1),
        complex(_fixed_point(coefficients.load, bits, 1)),
        _word(coefficients.gain, bits),
    )
    direct, biquads = (_in_factors(transfer, size, bits) for size in (max(len(transfer.poles), 1), 2))
    return {
        "lattice": measured(lattice.at, lattice.poles()),
        "direct form": measured(direct.at, direct.poles),
        "biquads": measured(biquads.at, biquads.poles),
    }


def _in_factors(transfer: TransferFunction, degree: int, bits: int) -> TransferFunction:
    """H as a gain times monic polynomials of at most this degree, each rounded on a scale of its own."""
    zeros, leading = _rounded_roots(transfer.zeros, degree, bits, transfer.real)
    poles, _ = _rounded_roots(transfer.poles, degree, bits, transfer.real, monic=True)
    return TransferFunction(zeros, poles, _word(transfer.gain, bits) * leading, transfer.real)


def _rounded_roots(
    roots: Array, degree: int, bits: int, real: bool, monic: bool = False
) -> tuple[Array, complex]:
    """The roots and the leading coefficient after rounding. A denominator's leading 1 needs no multiplier."""
    pairs = conjugate_pairs(roots) if real else None
    roots = with_conjugates(*pairs) if pairs else roots
    found, leading = [np.zeros(0, complex)], 1.0 + 0j
    for start in range(0, len(roots), degree):
        exact = _expanded(roots[start : start + degree])
        exact = exact.real if real else exact
        rounded = np.r_[1, _fixed_point(exact[1:], bits)] if monic else _fixed_point(exact, bits)
        found.append(exact_roots(rounded))
        leading *= np.trim_zeros(rounded, "f")[0]
    return np.concatenate(found), leading


def _expanded(roots: Array) -> Array:
    """The monic polynomial. Doubles would lose every digit of a long FIR filter's to cancellation."""
    from mpmath import MPContext

    context = MPContext()
    context.dps += len(roots)
    return expand_roots(map(context.mpc, roots), context.one).astype(complex)


def _word(value: complex, bits: int) -> complex:
    """One coefficient, rounded on a scale of its own."""
    return complex(_fixed_point(value, bits))


def _fixed_point(values: ArrayLike, bits: int, full_scale: float | None = None) -> Array:
    """Real and imaginary parts as signed words, by default under the least power of two that holds all."""
    array = np.asarray(values, complex)
    largest = max(abs(array.real).max(initial=0), abs(array.imag).max(initial=0)) or 1.0
    step = (full_scale or 2 ** np.ceil(np.log2(largest))) * 2.0 ** (1 - bits)
    return np.round(array / step) * step
