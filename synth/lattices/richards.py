"""The extraction of one unitary, computable section for each zero of H.

The method is that of Newcomb, El-Leithy, Rodellar, Gómez and Córdoba, "Computable minimum lattice-like
ARMA synthesis". The sections printed there are not unitary, and equations (31), (35) and (36) have
misprints; those here have their state scaled so that they are.

The reflection that is left after each section depends ever more faintly on the first one: in double
precision a Butterworth filter is lost near order 16, in state space too. So the work is done with as many
digits as it needs, and only the finished sections are rounded.
"""

from typing import Any, NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.lattices.chain import Chain
from synth.lattices.polynomials import complement, divide, expand, log_slope, value
from synth.lattices.transfer import Transfer

_ON_CIRCLE = 4 * np.finfo(float).eps  # A zero this near the circle is on it, but for rounding.
_SPARE_DIGITS = 40
_DOUBLINGS = 5  # Of the number of digits, before giving up.
_POWER_BALANCE = 1e-20  # How well the last section must account for the power; far below a double's rounding.


class _Reflection(NamedTuple):
    """S = numerator / denominator, as polynomials in 1/z."""

    numerator: Array
    denominator: Array


def extract_sections(transfer: Transfer, bound: float) -> Chain:
    """The lattice whose transmission is H / bound, and whose reflection is of minimum phase."""
    from mpmath import MPContext

    context = MPContext()
    context.dps = _SPARE_DIGITS + _lost_digits(transfer)
    for _ in range(_DOUBLINGS):
        chain, imbalance = _attempt(transfer, bound, context)
        if imbalance < _POWER_BALANCE:
            return chain
        context.dps *= 2
    raise InputError("the filter's zeros and poles are too ill-conditioned", "Lower its order.")


def _lost_digits(transfer: Transfer) -> int:
    """An estimate, from the range of the denominator on the circle and from zeros that just miss it."""
    poles, misses = transfer.poles, abs(abs(transfer.zeros) - 1)
    gaps = abs(np.exp(1j * np.angle(poles))[:, None] - poles)
    spread = np.log10((1 + abs(poles)) / gaps).sum(axis=1).max(initial=0)
    return int(4 * spread - np.log10(misses[(misses > _ON_CIRCLE) & (misses < 1)]).sum()) + 2 * len(poles)


def _attempt(transfer: Transfer, bound: float, context: Any) -> tuple[Chain, float]:
    """The chain at one precision, and its relative error in |G|² = bound² (1 − |C|²)."""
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
    return Chain(
        _doubles(sections).reshape(-1, 3, 3), complex(_doubles(load)), complex(_doubles(gain))
    ), imbalance


def _doubles(values: Any) -> Array:
    """Rounded values, without a real or imaginary part that is only the noise of the extended precision."""
    array = np.array(values, complex)
    re, im = (np.where(abs(part) > _POWER_BALANCE * abs(array), part, 0) for part in (array.real, array.imag))
    return re + 1j * im


def _input_reflection(transfer: Transfer, zeros: list[Any], bound: float, context: Any) -> _Reflection:
    """The S with |S|² + |H / bound|² = 1 on the circle. It has all the poles of H, even if they cancel."""
    denominator = expand(map(context.mpc, transfer.poles), context.one)
    numerator = expand(zeros, context.mpc(transfer.gain) / bound)
    numerator = np.append([context.zero] * (len(denominator) - len(numerator)), numerator)
    if transfer.real:  # Real arithmetic is three times as fast.
        denominator, numerator = (np.array([x.real for x in p], object) for p in (denominator, numerator))
    return _Reflection(complement(denominator, numerator, context), denominator)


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
    k_bar = -value(top, w_bar) / value(bottom, w_bar)
    k = k_bar.conjugate()
    c, t, h = (context.sqrt(1 - abs(x) ** 2) for x in (w, k, k * w))
    section = [
        [-k_bar * c**2 / h**2, -t * w_bar / h, t * c / h**2],
        [t / h, 0, k * c / h],
        [-k_bar * w * t * c / h**2, c / h, w * t**2 / h**2],
    ]
    rest = _Reflection(divide((top + bottom * k_bar)[::-1], w_bar)[::-1], divide(bottom + top * k, w))
    return np.array(section, object), _without_loop(rest, -k * w_bar)


def _on_circle(reflection: _Reflection, a: Any, context: Any) -> tuple[Array, _Reflection]:
    """Turn S(a) to −1, and take r (z + a)/(z − a) from the admittance; 1/r is the group delay of S at a."""
    top, bottom = reflection
    q = a.conjugate()
    turn = -value(top, q) / value(bottom, q)
    r = 1 / abs(log_slope(top, q) - log_slope(bottom, q))
    m, root = 1 + r, context.sqrt
    section = [
        [-turn * r / m, 1 / root(m), -a * root(r) / m],
        [turn / root(m), 0, -a * root(r / m)],
        [turn * root(r) / m, root(r / m), a / m],
    ]
    turned = top / turn
    voltage = divide(bottom + turned, a)
    current = divide(bottom - turned - (np.append(voltage, 0) + np.append(0, voltage * a)) * r, a)
    rest = _Reflection(voltage - current, voltage + current)
    return np.array(section, object), _without_loop(rest, -r / (2 + r))


def _without_loop(reflection: _Reflection, step: Any) -> _Reflection:
    """(S − R̄)/(1 − RS): what lies behind the constant step R that makes a section's Σ₂₂ zero."""
    top, bottom = reflection
    return _Reflection(top - bottom * step.conjugate(), bottom - top * step)
