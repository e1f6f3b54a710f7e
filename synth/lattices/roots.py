"""The roots of a polynomial whose coefficients are taken as exact."""

import numpy as np

from synth.data.arrays import Array

_EPSILON = float(np.finfo(float).eps)
_NUDGE = 1e-9  # Parts equal starting values, and lets a real pair leave the axis.
_STEPS_PER_ROOT = 25  # A root of multiplicity m takes 18 m steps; simple ones take two or three.


def exact_roots(coefficients: Array) -> Array:
    """The roots to full precision, however ill-conditioned. Powers fall, and leading zeros are ignored.

    The eigenvalues of the companion matrix belong to a polynomial that differs in the last digit, and for a
    narrow filter that is another filter. They start Aberth's iteration, with residuals in whole numbers.

    >>> exact_roots(np.array([1.0, 4, 6, 4, 1])).real.round(12)
    array([-1., -1., -1., -1.])
    """
    trimmed = np.trim_zeros(coefficients)
    at_origin = np.zeros(len(np.trim_zeros(coefficients, "f")) - len(trimmed), complex)
    roots = np.roots(trimmed).astype(complex)
    roots += _NUDGE * (abs(roots) + _EPSILON) * np.exp(1j * np.arange(1, len(roots) + 1))
    whole, moving = _whole_numbers(trimmed)[0], list(range(len(roots)))
    for _ in range(_STEPS_PER_ROOT * len(roots)):
        moving = [k for k in moving if _improve(roots, k, whole)]
    return np.r_[roots, at_origin]


def _improve(roots: Array, index: int, coefficients: list[tuple[int, int]]) -> bool:
    """Move one root by Aberth's correction, and say whether that was more than rounding."""
    root = roots[index]
    newton = _newton_step(coefficients, root)
    step = newton / (1 - newton * np.sum(1 / (root - roots[roots != root])))
    roots[index] -= step
    return bool(abs(step) > _EPSILON * abs(root))


def _newton_step(coefficients: list[tuple[int, int]], point: complex) -> complex:
    """p/p′ by Horner's rule on Gaussian integers."""
    [(x, y)], shift = _whole_numbers(np.array([point]))
    re = im = slope_re = slope_im = 0
    for power, (a, b) in enumerate(coefficients):
        slope_re, slope_im = slope_re * x - slope_im * y + re, slope_re * y + slope_im * x + im
        re, im = re * x - im * y + (a << shift * power), re * y + im * x + (b << shift * power)
    size = (slope_re**2 + slope_im**2) << shift or 1
    return complex((re * slope_re + im * slope_im) / size, (im * slope_re - re * slope_im) / size)


def _whole_numbers(values: Array) -> tuple[list[tuple[int, int]], int]:
    """Real and imaginary parts times the power of two that makes them all whole, and its exponent."""
    ratios = [part.as_integer_ratio() for part in values.astype(complex).view(float).tolist()]
    common = max(below for _, below in ratios)
    parts = [above * (common // below) for above, below in ratios]
    return list(zip(parts[::2], parts[1::2], strict=True)), common.bit_length() - 1
