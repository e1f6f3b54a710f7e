"""The single steps of an extraction: each takes one section off the front of a two-port."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from synth.darlington.cascade.polynomials import (
    MP,
    Characteristic,
    divided,
    plus,
    precise,
    raised,
    value_at,
    zero_factor,
)
from synth.darlington.cascade.sections import OTHER_ARM, Arm, Branch, Coupled, Group, Line, Part, Windings
from synth.data.arrays import Array

End = Literal[1, -1]  # The power of s in a pole at infinity, or at the origin.
INFINITY: End = 1
ORIGIN: End = -1


@dataclass(frozen=True, eq=False)
class Remainder:
    """What is left to extract: with one ohm at the far end, the input's `voltage` and `current` times f.

    The other fields are the factors of f that are left, as in `Characteristic`.
    """

    voltage: Array
    current: Array
    gain: Any
    at_origin: int
    at_infinity: int
    squares: tuple[Any, ...]

    @classmethod
    def of(cls, two_port: Characteristic) -> "Remainder":
        """A whole two-port."""
        g, h = two_port.denominator, precise(two_port.reflection)
        squares = tuple(MP.mpc(x) if x.imag else MP.mpf(x.real) for x in two_port.squares)
        at_infinity = len(g) - 1 - two_port.finite_zeros
        return cls(plus(g, h), plus(g, -h), two_port.gain, two_port.at_origin, at_infinity, squares)

    @property
    def ratio(self) -> float:
        """The ideal transformer that is left when all zeros are gone."""
        return float(self.voltage[0] / self.gain)

    def fraction(self, arm: Arm) -> tuple[Array, Array]:
        """The numerator and denominator of the impedance for a series arm, or of the admittance."""
        return (self.voltage, self.current) if arm == "series" else (self.current, self.voltage)

    def with_fraction(self, arm: Arm, top: Array, bottom: Array, **changes: Any) -> "Remainder":
        """The reverse of `fraction`."""
        voltage, current = (top, bottom) if arm == "series" else (bottom, top)
        return replace(self, voltage=voltage, current=current, **changes)

    def without(self, square: Any) -> tuple[Any, ...]:
        """The squares less one."""
        index = self.squares.index(square)
        return self.squares[:index] + self.squares[index + 1 :]

    def poles(self) -> dict[End, tuple[Arm, Any]]:
        """For each end of the axis with a transmission zero: the arm with a pole there, and its residue."""
        found: dict[End, tuple[Arm, Any]] = {}
        for end, count in ((INFINITY, self.at_infinity), (ORIGIN, self.at_origin)):
            if count:
                edge = -1 if end == INFINITY else 0
                arm: Arm = "series" if abs(self.voltage[edge]) > abs(self.current[edge]) else "shunt"
                top, bottom = self.fraction(arm)
                found[end] = arm, top[edge] / bottom[edge - end]
        return found

    def reactance(self, square: Any) -> Any:
        """X at a transmission zero on the axis, where the input impedance is jX."""
        s = MP.mpc(0, MP.sqrt(-square))
        current = value_at(self.current, s)
        return (value_at(self.voltage, s) / current).imag if current else MP.inf


def remove_part(rest: Remainder, arm: Arm, end: End, residue: Any) -> tuple[Branch, Remainder]:
    """Take residue · s^end from the arm's immittance, and leave some of the pole."""
    top, bottom = rest.fraction(arm)
    top = top - np.roll(bottom, end) * residue  # The coefficient that wraps round is zero.
    inductor = (arm == "series") == (end == INFINITY)
    return Branch(arm, Part("L" if inductor else "C", float(residue**end))), rest.with_fraction(
        arm, top, bottom
    )


def remove_pole(rest: Remainder, end: End) -> tuple[Branch, Remainder]:
    """Take the whole pole at one end of the axis, and with it one transmission zero."""
    arm, residue = rest.poles()[end]
    branch, rest = remove_part(rest, arm, end, residue)
    kept = slice(-1) if end == INFINITY else slice(1, None)
    return branch, replace(
        rest,
        voltage=rest.voltage[kept],
        current=rest.current[kept],
        at_infinity=rest.at_infinity - (end == INFINITY),
        at_origin=rest.at_origin - (end == ORIGIN),
    )


def remove_trap(rest: Remainder, arm: Arm, square: Any) -> tuple[Branch, Remainder]:
    """Take the pole k s/(s² + ω²) that the arm's immittance has at a transmission zero."""
    top, bottom = rest.fraction(arm)
    factor, s = zero_factor(square), MP.mpc(0, MP.sqrt(-square))
    bottom = divided(bottom, factor)[0]
    residue = (value_at(top, s) / (s * value_at(bottom, s))).real
    top = divided(plus(top, raised(bottom * -residue)), factor)[0]
    return _trap(arm, residue, square), rest.with_fraction(arm, top, bottom, squares=rest.without(square))


def remove_shifted(
    rest: Remainder, arm: Arm, residues: dict[End, Any], squares: tuple[Any, ...]
) -> tuple[tuple[Branch, ...], Remainder]:
    """Take parts of the arm's poles so that it vanishes at some zeros, then the traps behind it."""
    branches = []
    for end, residue in residues.items():
        branch, rest = remove_part(rest, arm, end, residue)
        branches.append(branch)
    for square in squares:
        branch, rest = remove_trap(rest, OTHER_ARM[arm], square)
        branches.append(branch)
    return tuple(branches), rest


def remove_line(rest: Remainder) -> tuple[Line, Remainder]:
    """Richards' theorem: a unit element of impedance Z(1) leaves Z(1) (Z − s Z(1)) / (Z(1) − s Z)."""
    level = rest.voltage.sum() / rest.current.sum()
    voltage = plus(-rest.voltage, raised(rest.current * level))
    current = plus(-rest.current, raised(rest.voltage / level))
    voltage, current = (divided(side, zero_factor(1))[0] for side in (voltage, current))
    return Line(float(level)), replace(rest, voltage=voltage, current=current)


def remove_section(rest: Remainder, square: Any, tolerance: float) -> tuple[Branch | Coupled, Remainder]:
    """Take the Brune, type C or type D section of a finite zero, which always exists.

    Its chain matrix is [A, B; C, D]/φ, with φ the zero's factor, and is the identity at DC. The inverse
    must leave polynomials, so D V − B I and A I − C V are multiples of φ². A Brune section within
    `tolerance` of a plain trap is given as that trap.
    """
    factor = zero_factor(square)
    (_, b), voltage = _cancelling_row(rest.voltage, rest.current, factor)
    (a, c), current = _cancelling_row(rest.current, rest.voltage, factor)
    after = replace(rest, voltage=voltage, current=current, squares=rest.without(square))
    if on_axis(square) and abs(a[1] - 1) <= tolerance:
        small, large = sorted((abs(b[0]), abs(c[0])))
        if small <= tolerance**2 * large:
            return _trap("series" if abs(b[0]) == large else "shunt", large, square), after
    return _tee(a, c, factor[::2]), after


def on_axis(square: Any) -> bool:
    """Whether s² = square is a real frequency."""
    return bool(not square.imag and square.real < 0)


def _trap(arm: Arm, residue: Any, square: Any) -> Branch:
    outer, inner = float(1 / residue), float(-residue / square)
    if arm == "series":
        return Branch(arm, Group("parallel", (Part("L", inner), Part("C", outer))))
    return Branch(arm, Group("series", (Part("L", outer), Part("C", inner))))


def _cancelling_row(own: Array, other: Array, factor: Array) -> tuple[tuple[Array, Array], Array]:
    """The even E and odd O for which E(0) = φ(0) and φ² divides E own − O other, and the quotient."""
    degree, modulus = len(factor) - 1, np.convolve(factor, factor)
    terms = [raised(-other if power % 2 else own, power) for power in range(degree + 1)]
    terms = [plus(term, precise([0] * (len(own) + degree))) for term in terms]
    quotients, remainders = (
        np.array(half) for half in zip(*(divided(x, modulus) for x in terms), strict=True)
    )
    normal = remainders[1:] @ remainders.T
    solved = MP.lu_solve(MP.matrix(normal[:, 1:].tolist()), MP.matrix((normal[:, 0] * -factor[0]).tolist()))
    row = precise([factor[0], *solved])
    return (row[::2], row[1::2]), row @ quotients


def _tee(a: Array, c: Array, factor: Array) -> Coupled:
    """From the partial fractions of Z11 = A/C and Z21 = φ/C; the arguments are in powers of s²."""
    windings = [Windings(Part("L", float(a[-1] / c[-1])), float(1 / a[-1]))]
    if len(c) > 1:
        x = -c[0] / c[1]
        own, mutual = (p[0] + x * (p[1] + x * p[2]) for p in (a, factor))
        residue = own / (x * c[1])
        windings.append(
            Windings(Part("L", float(-residue / x)), float(mutual / own), Part("C", float(1 / residue)))
        )
    return Coupled(Part("C", float(c[0] / a[0])), tuple(windings))
