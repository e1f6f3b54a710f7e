"""Polynomials in the unit delay q = 1/z, as arrays of mpmath numbers in rising powers."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from synth.data.arrays import Array

_MAX_STEPS = 60  # Wilson's iteration halves the error at first, and then squares it; it takes about ten.


def expand(roots: Iterable[Any], leading: Any) -> Array:
    """leading Π(1 − root q)."""
    product = np.array([leading], object)
    for root in roots:
        product = np.append(product, 0) - np.append(0, product * root)
    return product


def value(polynomial: Array, point: Any) -> Any:
    """The polynomial at a point."""
    total = 0
    for coefficient in polynomial[::-1]:
        total = total * point + coefficient
    return total


def log_slope(polynomial: Array, point: Any) -> Any:
    """q p′(q) / p(q) at a point."""
    return value(polynomial * np.arange(len(polynomial), dtype=object), point) / value(polynomial, point)


def divide(polynomial: Array, root: Any) -> Array:
    """The quotient by 1 − root q, which must be a factor."""
    quotient = polynomial[:-1].copy()
    for k in range(1, len(quotient)):
        quotient[k] += root * quotient[k - 1]
    return quotient


def complement(denominator: Array, numerator: Array, context: Any) -> Array:
    """The minimum-phase F with |F|² = |denominator|² − |numerator|² on the circle, and F(0) > 0.

    This is Wilson's iteration: Newton's method on the coefficients of F. It converges from any minimum-phase
    start, whatever the roots' multiplicities, and F(0) falls at each step.
    """
    power = _correlation(denominator, context) - _correlation(numerator, context)
    factor, tolerance = denominator, context.sqrt(context.eps)
    for _ in range(_MAX_STEPS):
        step = _solve_symmetric(factor, power) - factor / 2
        change = step[0] / factor[0]
        if change.imag:  # The equation leaves a multiple of jF free, which would turn the phase.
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
