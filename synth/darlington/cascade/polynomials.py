"""A lossless, reciprocal two-port as polynomials in extended precision.

With h* = h(−s), its scattering matrix has Belevitch's form [h, f; f, ∓h*]/g, where f is even or odd, and
g solves Feldtkeller's equation g g* = h h* + f f*. Only h and the zeros of f are given. So whatever their
rounding, the three describe a two-port that is lossless to every digit, and removing its sections leaves no
remainder. Polynomials are arrays of mpmath numbers, in rising powers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import mpmath
import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal

MP = mpmath.mp.clone()
MP.dps = 200  # A band of 0.1 % costs about six digits for each resonator.
_CONVERGED = MP.mpf(10) ** -60  # A relative step this small leaves an error of about its square.
_NEWTON_STEPS = 600  # Far from the answer, each step only halves the error.
_ROUNDING = 1e-12  # A zero this near an axis, relative to its size, is on it.


@dataclass(frozen=True, eq=False)
class Characteristic:
    """The characteristic function S11/S21 = h/f, which fixes a lossless two-port.

    `reflection` is h, and f = gain · s^at_origin · (1 − s²)^(lines/2) · Π (s² − x) over `squares`. A complex
    square stands for its conjugate too. Any degree of h beyond that of f gives zeros at infinity.
    `poles`, if roughly known, speed up the solution for g.
    """

    reflection: Array
    gain: Any
    at_origin: int = 0
    squares: tuple[Any, ...] = ()
    lines: int = 0
    poles: tuple[complex, ...] = ()

    @classmethod
    def from_zeros(
        cls, reflection: Iterable[Any], transmission: Iterable[Any], gain: Any
    ) -> "Characteristic":
        """S11/S21 = Π (s − reflection) / (gain Π (s − transmission)), with every finite zero listed.

        S11 is +1 at a transmission zero at infinity, so a series inductor comes first; see `dual`.
        """
        zeros = [MP.mpc(zero) for zero in transmission]
        quadrant = [z for z in zeros if z and min(z.real, z.imag) >= -_ROUNDING * abs(z)]
        squares = (x.real if abs(x.imag) <= 4 * _ROUNDING * abs(x) else x for x in (z * z for z in quadrant))
        return cls(from_roots(reflection), gain, zeros.count(0), tuple(squares))

    def dual(self) -> "Characteristic":
        """The two-port with its reflections negated, in which series and shunt change places."""
        return replace(self, reflection=-self.reflection)

    @property
    def finite_zeros(self) -> int:
        """The degree of f."""
        return self.at_origin + self.lines + sum(len(zero_factor(x)) - 1 for x in self.squares)

    @cached_property
    def denominator(self) -> Array:
        """g, the Hurwitz factor of h h* + f f*."""
        h = precise(self.reflection)
        f = product([precise([0] * self.at_origin + [self.gain]), *map(zero_factor, self.squares)])
        power = product([f, mirrored(f), *[precise([1, 0, -1])] * self.lines])
        power = plus(power, np.convolve(h, mirrored(h)))
        degree = len(power) // 2
        return _hurwitz_factor(power, from_roots(self.poles if len(self.poles) == degree else [-1] * degree))


def precise(coefficients: Iterable[Any]) -> Array:
    """Real coefficients, in extended precision."""
    return np.array([MP.mpf(value) for value in coefficients], object)


def from_roots(roots: Iterable[Any]) -> Array:
    """The monic polynomial with these roots, which are real or in conjugate pairs."""
    return precise(value.real for value in product(np.array([-MP.mpc(root), 1]) for root in roots))


def zero_factor(square: Any) -> Array:
    """s² − x, times its conjugate if x is complex."""
    x = MP.mpc(square)
    return precise([x.real**2 + x.imag**2, 0, -2 * x.real, 0, 1] if x.imag else [-x.real, 0, 1])


def product(factors: Iterable[Array]) -> Array:
    """The product of polynomials."""
    return reduce(np.convolve, factors, precise([1]))


def plus(first: Array, second: Array) -> Array:
    """The sum of polynomials of any lengths."""
    short, long = sorted((first, second), key=len)
    return np.concatenate([short + long[: len(short)], long[len(short) :]])


def raised(polynomial: Array, power: int = 1) -> Array:
    """The polynomial times a power of s."""
    return np.concatenate([precise([0] * power), polynomial])


def mirrored(polynomial: Array) -> Array:
    """p(−s)."""
    result = polynomial.copy()
    result[1::2] = -result[1::2]
    return result


def value_at(polynomial: Array, s: Any) -> Any:
    """p(s), with the even and odd parts summed apart: on either axis, that needs only real numbers."""
    square = s * s
    x = square if square.imag else square.real
    even, odd = (reduce(lambda total, c: total * x + c, polynomial[k::2][::-1], MP.zero) for k in (0, 1))
    return even + s * odd


def divided(polynomial: Array, monic: Array) -> tuple[Array, Array]:
    """The quotient and the remainder."""
    work, degree = list(polynomial), len(monic) - 1
    terms = [(k - degree, c) for k, c in enumerate(monic[:-1]) if c]
    for top in range(len(work) - 1, degree - 1, -1):
        for offset, coefficient in terms:
            work[top + offset] -= coefficient * work[top]
    return np.array(work[degree:], object), np.array(work[:degree], object)


def _hurwitz_factor(power: Array, start: Array) -> Array:
    """Wilson's iteration: Newton's method on g g* = power, which converges from any Hurwitz polynomial."""
    g = start * MP.sqrt(abs(power[-1]))
    for _ in range(_NEWTON_STEPS):
        step = _symmetric_solve(g, power[::2]) - g / 2
        g = g + step
        if all(abs(change) <= _CONVERGED * abs(value) for change, value in zip(step, g, strict=True)):
            return g
    cause = "reflection and transmission share a zero on the frequency axis"
    raise refusal("common-zero", cause, "Leave out any resonator that is coupled to neither port.")


def _symmetric_solve(g: Array, even: Array) -> Array:
    """The x for which g x* + g* x has the coefficients `even` in s², by Routh's reduction of g."""
    degree, g = len(g) - 1, g.copy()
    rest, stages = even * (-1) ** degree / 2, []
    for n in range(degree, 0, -1):
        lead, quotient = rest[n] / g[n], g[n] / g[n - 1]
        rest = -rest[:n]
        rest[(n + 1) // 2 :] += g[n % 2 : n : 2] * lead
        g[2 - n % 2 : n : 2] -= g[1 - n % 2 : n - 1 : 2] * quotient
        stages.append((lead, quotient))
    x = precise([rest[0] / g[0]] + [0] * degree)
    for n, (lead, quotient) in enumerate(reversed(stages), 1):
        x[n % 2 + 1 : n : 2] += x[n % 2 : n - 1 : 2] * quotient
        x[n] = lead
    return x
