"""From K to the multiples of T(s) in the arms: a spectral factor and a continued fraction.

Both lose about two digits for each order, so they run in extended precision.
"""

from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from synth.darlington.ladder.characteristic import Characteristic
from synth.data.arrays import Array
from synth.data.errors import InputError

_DIGITS, _DIGITS_PER_ORDER = 30, 2
_ATTEMPTS = 4  # Each has twice the digits of the one before.
_RESIDUE = 1e-14  # What may be left, relatively, of a coefficient that cancels in the continued fraction.
_MAX_SWEEPS = 300  # Five are usual; roots that double precision cannot tell apart take more.
_NUDGE = 1e-12  # Parts starting values that coincide, and takes them off the real axis.


@dataclass(frozen=True)
class Prototype:
    """z_in = g₁T + 1/(g₂T + 1/(g₃T + …)) over a source of 1 Ω, ending in a load of `load` ohms."""

    values: tuple[float, ...]
    load: float


def prototype(characteristic: Characteristic, *, mirrored: bool = False) -> Prototype:
    """The ladder with S11 = F/E, where E(T)E(−T) ∝ 1 + K(−T²) and F(T)F(−T) ∝ K(−T²).

    The roots of E are in the left half-plane. So are those of F, unless it is `mirrored`; that inverts the
    load if an odd number of them are real.
    """
    digits = _DIGITS + _DIGITS_PER_ORDER * len(characteristic.roots)
    for attempt in range(_ATTEMPTS):
        with mpmath.workdps(digits * 2**attempt):
            poles = [-mpmath.sqrt(-x) for x in _unit_loss_roots(characteristic)]
            zeros = [-zero if mirrored else zero for zero in _reflection_zeros(characteristic.roots)]
            if found := _continued_fraction(_monic(poles), _monic(zeros)):
                return found
    raise InputError(
        "the ladder's elements span too many decades to be computed", "Lower the order, or ease the mask."
    )


def _reflection_zeros(roots: Array) -> list[Any]:
    """One of each pair T = ±√−x: the left one, or on the axis each in turn."""
    on_axis = (roots.imag == 0) & (roots.real > 0)
    paired = [sign * 1j * mpmath.sqrt(x) for x in np.sort(roots[on_axis].real)[::2] for sign in (1, -1)]
    return paired + [-mpmath.sqrt(-mpmath.mpc(x)) for x in _conjugate_pairs(roots[~on_axis])]


def _conjugate_pairs(roots: Array) -> list[complex]:
    """The roots of a real polynomial, with each complex pair conjugate to the last bit."""
    upper = roots[roots.imag > 0]
    return [*roots[roots.imag == 0], *upper, *upper.conj()]


def _unit_loss_roots(characteristic: Characteristic) -> list[Any]:
    """The roots of 1 + K, by Weierstrass's iteration from the eigenvalues of a cyclic matrix."""
    roots, order = _conjugate_pairs(characteristic.roots), len(characteristic.roots)
    cycle = np.roll(np.diag(np.r_[-1, np.ones(order - 1)]), 1, axis=1)
    mixed = np.sort(roots)[np.argsort(np.arange(order) * (np.sqrt(5) - 1) / 2 % 1)]  # Keeps it near normal.
    start = np.linalg.eigvals(np.diag(mixed) + cycle * np.exp(-characteristic.log_gain / order))
    start = start + _NUDGE * abs(start).max() * np.exp(1j * np.arange(1, order + 1))
    found, exact = [mpmath.mpc(x) for x in start], [mpmath.mpc(x) for x in roots]
    offset, enough = mpmath.exp(-characteristic.log_gain), mpmath.mp.eps**0.6
    for _ in range(_MAX_SWEEPS):
        settled = True
        for k, x in enumerate(found):
            others = mpmath.fprod(x - other for j, other in enumerate(found) if j != k)
            step = (mpmath.fprod(x - root for root in exact) + offset) / others
            found[k] = x - step
            settled = settled and abs(step) <= enough * abs(x)
        if settled:
            break
    return found


def _monic(roots: list[Any]) -> list[Any]:
    """The real coefficients of Π (T − root), in falling powers."""
    coefficients = [mpmath.mpf(1)]
    for root in roots:
        coefficients = [a - root * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return [coefficient.real for coefficient in coefficients]


def _continued_fraction(poles: list[Any], zeros: list[Any]) -> Prototype | None:
    """The expansion of (E + F)/(E − F) at infinity, or None if the digits ran out."""
    upper = [e + f for e, f in zip(poles, zeros, strict=True)]
    lower = [e - f for e, f in zip(poles, zeros, strict=True)][1:]
    values = []
    while lower and lower[0] > 0:
        values.append(upper[0] / lower[0])
        rest = [a - values[-1] * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=True)]
        if len(lower) == 1:
            end = rest[0] / lower[0]
            return Prototype(tuple(map(float, values)), float(end if len(values) % 2 else 1 / end))
        if abs(rest[0]) > _RESIDUE * abs(upper[1]):
            break
        upper, lower = lower, rest[1:]
    return None
