"""The extraction of one unitary, computable section for each zero of H.

The method is that of Newcomb, El-Leithy, Rodellar, Gómez and Córdoba, "Computable minimum lattice-like
ARMA synthesis". The sections printed there are not unitary, and equations (31), (35) and (36) have
misprints; those here have their state scaled so that they are.

The reflection that is left after each section depends ever more faintly on the first one: in double
precision a Butterworth filter is lost near order 16, in state space too. So the work is done with as many
digits as it needs, and only the finished sections are rounded. Polynomials are arrays of mpmath numbers, in
rising powers of the unit delay q = 1/z.
"""

from typing import Any, NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.lattices.structure import Coefficients
from synth.lattices.transfer import TransferFunction, expand_roots

_ON_CIRCLE = 4 * np.finfo(float).eps  # A zero this near the circle is on it, but for rounding.
_SPARE_DIGITS = 40  # Beyond those that are expected to be lost: twice what `_POWER_BALANCE` asks for.
_PRECISIONS = 5  # How many are tried, each with twice the digits of the last. This bounds the time.
_POWER_BALANCE = 1e-20  # How well the last section must account for the power; far below a double's rounding.
_WILSON_STEPS = 60  # The iteration halves the error at first, and then squares it; it takes about ten.


class _Reflection(NamedTuple):
    """S = numerator / denominator, as polynomials in 1/z."""

    numerator: Array
    denominator: Array


def extract_sections(transfer: TransferFunction, bound: float) -> Coefficients:
    """The lattice whose transmission is H / bound, and whose reflection is of minimum phase."""
    from mpmath import MPContext

    context = MPContext()
    context.dps = _SPARE_DIGITS + _lost_digits(transfer)
    for _ in range(_PRECISIONS):
        coefficients, imbalance = _extract(transfer, bound, context)
        if imbalance < _POWER_BALANCE:
            return coefficients
        context.dps *= 2
    raise refusal(
        "ill-conditioned-filter", "the filter's zeros and poles are too ill-conditioned", "Lower its order."
    )


def _lost_digits(transfer: TransferFunction) -> int:
    """The digits at risk, from the denominator's range on the circle and zeros that just miss it."""
    poles, misses = transfer.poles, abs(abs(transfer.zeros) - 1)
    gaps = abs(np.exp(1j * np.angle(poles))[:, None] - poles)
    spread = np.log10((1 + abs(poles)) / gaps).sum(axis=1).max(initial=0)
    return int(4 * spread - np.log10(misses[(misses > _ON_CIRCLE) & (misses < 1)]).sum()) + 2 * len(poles)


def _extract(transfer: TransferFunction, bound: float, context: Any) -> tuple[Coefficients, float]:
    """The lattice at one precision, and its relative error in |G|² = bound² (1 − |C|²)."""
    on_circle = abs(abs(transfer.zeros) - 1) <= _ON_CIRCLE
    zeros = [context.mpc(zero) for zero in transfer.zeros]
    zeros = [zero / abs(zero) if on else zero for zero, on in zip(zeros, on_circle, strict=True)]
    reflection = _input_reflection(transfer, zeros, bound, context)
    sections, gain = [], context.mpc(transfer.gain)
    for zero, on in zip(zeros, on_circle, strict=True):
        section, reflection = (_on_circle if on else _off_circle)(reflection, zero, context)
        sections.append(section)
        gain /= section[1, 0]
    for _ in range(len(transfer.poles) - len(zeros)):
        section, reflection = _inside(reflection, context.zero, context)
        sections.append(section.T)
    load = reflection.numerator[0] / reflection.denominator[0]
    gain /= context.fprod(section[1, 2] * section[2, 0] for section in sections[len(zeros) :])
    imbalance = abs(abs(bound / gain) ** 2 * (1 - abs(load) ** 2) - 1)
    coefficients = Coefficients(
        _doubles(sections).reshape(-1, 3, 3), complex(_doubles(load)), complex(_doubles(gain))
    )
    return coefficients, imbalance


def _doubles(values: Any) -> Array:
    """Rounded values, without a real or imaginary part that is only the noise of the extended precision."""
    array = np.array(values, complex)
    re, im = (np.where(abs(part) > _POWER_BALANCE * abs(array), part, 0) for part in (array.real, array.imag))
    return re + 1j * im


def _input_reflection(
    transfer: TransferFunction, zeros: list[Any], bound: float, context: Any
) -> _Reflection:
    """The S with |S|² + |H / bound|² = 1 on the circle. It has all the poles of H, even if they cancel."""
    denominator = expand_roots(map(context.mpc, transfer.poles), context.one)
    numerator = expand_roots(zeros, context.mpc(transfer.gain) / bound)
    numerator = np.append([context.zero] * (len(denominator) - len(numerator)), numerator)
    if transfer.real:  # Real arithmetic is three times as fast.
        denominator, numerator = (np.array([x.real for x in p], object) for p in (denominator, numerator))
    return _Reflection(_spectral_factor(denominator, numerator, context), denominator)


def _off_circle(reflection: _Reflection, zero: Any, context: Any) -> tuple[Array, _Reflection]:
    """A zero outside the circle has the transposed section of its mirror image."""
    if abs(zero) < 1:
        return _inside(reflection, zero, context)
    section, rest = _inside(reflection, 1 / zero.conjugate(), context)
    return section.T, rest


def _inside(reflection: _Reflection, w: Any, context: Any) -> tuple[Array, _Reflection]:
    """Richards' function (S + k̄)(z − w) / ((1 + kS)(1 − w̄z)), with k = −conj S(1/w̄), for |w| < 1."""
    top, bottom = reflection
    w_bar = w.conjugate()
    k_bar = -_evaluate(top, w_bar) / _evaluate(bottom, w_bar)
    k = k_bar.conjugate()
    c, t, h = (context.sqrt(1 - abs(x) ** 2) for x in (w, k, k * w))
    section = [
        [-k_bar * c**2 / h**2, -t * w_bar / h, t * c / h**2],
        [t / h, 0, k * c / h],
        [-k_bar * w * t * c / h**2, c / h, w * t**2 / h**2],
    ]
    rest = _Reflection(_deflate((top + bottom * k_bar)[::-1], w_bar)[::-1], _deflate(bottom + top * k, w))
    return np.array(section, object), _without_loop(rest, -k * w_bar)


def _on_circle(reflection: _Reflection, a: Any, context: Any) -> tuple[Array, _Reflection]:
    """Shift S(a) to −1 and take r (z + a)/(z − a) from the admittance; 1/r is the group delay of S at a."""
    top, bottom = reflection
    q = a.conjugate()
    phase = -_evaluate(top, q) / _evaluate(bottom, q)
    r = 1 / abs(_log_derivative(top, q) - _log_derivative(bottom, q))
    m, root = 1 + r, context.sqrt
    section = [
        [-phase * r / m, 1 / root(m), -a * root(r) / m],
        [phase / root(m), 0, -a * root(r / m)],
        [phase * root(r) / m, root(r / m), a / m],
    ]
    shifted = top / phase
    voltage = _deflate(bottom + shifted, a)
    current = _deflate(bottom - shifted - (np.append(voltage, 0) + np.append(0, voltage * a)) * r, a)
    rest = _Reflection(voltage - current, voltage + current)
    return np.array(section, object), _without_loop(rest, -r / (2 + r))


def _without_loop(reflection: _Reflection, step: Any) -> _Reflection:
    """(S − R̄)/(1 − RS): what lies behind the constant step R that makes a section's Σ₂₂ zero."""
    top, bottom = reflection
    return _Reflection(top - bottom * step.conjugate(), bottom - top * step)


def _evaluate(polynomial: Array, point: Any) -> Any:
    """The polynomial at a point."""
    total = 0
    for coefficient in polynomial[::-1]:
        total = total * point + coefficient
    return total


def _log_derivative(polynomial: Array, point: Any) -> Any:
    """q p′(q) / p(q) at a point."""
    return _evaluate(polynomial * np.arange(len(polynomial), dtype=object), point) / _evaluate(
        polynomial, point
    )


def _deflate(polynomial: Array, root: Any) -> Array:
    """The quotient by 1 − root q, which must be a factor."""
    quotient = polynomial[:-1].copy()
    for k in range(1, len(quotient)):
        quotient[k] += root * quotient[k - 1]
    return quotient


def _spectral_factor(denominator: Array, numerator: Array, context: Any) -> Array:
    """The minimum-phase F with |F|² = |denominator|² − |numerator|² on the circle, and F(0) > 0.

    This is Wilson's iteration: Newton's method on the coefficients of F. It converges from any minimum-phase
    start, whatever the roots' multiplicities, and F(0) falls at each step.
    """
    power = _correlation(denominator, context) - _correlation(numerator, context)
    factor, tolerance = denominator, context.sqrt(context.eps)
    for _ in range(_WILSON_STEPS):
        step = _solve_symmetric(factor, power) - factor / 2
        change = step[0] / factor[0]
        if change.imag:  # The equation leaves a multiple of jF free, which would shift the phase.
            step -= factor * context.mpc(0, change.imag)
        factor = factor + step
        if -change.real < tolerance:
            break
    return factor


def _correlation(polynomial: Array, context: Any) -> Array:
    """The coefficients of q⁰, q¹, … in p p*, where p* is the para-conjugate."""
    lags = range(len(polynomial))
    return np.array([context.fdot(polynomial[k:], polynomial, conjugate=True) for k in lags], object)


def _solve_symmetric(stable: Array, power: Array) -> Array:
    """An X with F X* + X F* = power, by Schur and Cohn's reduction of the stable F, a degree at a time."""
    steps = []
    while len(stable) > 1:
        mirrored = stable[::-1].conj()
        reflection = stable[-1] / mirrored[-1]
        stable = stable[:-1] - mirrored[:-1] * reflection
        top = power[-1] / stable[0].conjugate()
        power = np.append(power[0], power[1:-1] - stable[:0:-1].conj() * top)
        steps.append((reflection, top))
    solution = power / (2 * stable[0].conjugate())
    for reflection, top in reversed(steps):
        solution = np.append(solution, top)
        solution = solution - solution[::-1].conj() * reflection
    return solution
