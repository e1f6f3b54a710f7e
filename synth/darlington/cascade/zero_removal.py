"""Darlington's synthesis of a lossless two-port: one section is removed for each transmission zero.

| Zero | Step |
|---|---|
| At DC or infinity | A pole of the input impedance or admittance is removed, as one inductor or capacitor. |
| On the axis | Zero shifting: part of such a pole is removed, and then a trap. Or else a Brune section. |
| Real, or complex | A type C, or a type D, section. |
| At s = ±1, in Richards' variable | A unit element. |

The zeros may be taken in any order, and the order decides whether coupled inductors or a transformer are
needed. A depth-first search looks for the plainest circuit. All of it runs in extended precision.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from synth.darlington.cascade.polynomials import (
    MP,
    Characteristic,
    divided,
    from_roots,
    mirrored,
    plus,
    precise,
    raised,
    value_at,
    zero_factor,
)
from synth.darlington.cascade.sections import (
    OTHER_ARM,
    Arm,
    Branch,
    Coupled,
    Group,
    Line,
    Part,
    Sections,
    Transformer,
    Windings,
    absorb_transformer,
    merged,
    parts,
    scaled,
)
from synth.data.arrays import Array

# The orders grow as a factorial, so the search gets a number of steps for each goal. A goal that matters
# more to the builder gets more.
_LADDER_STEPS = 2500  # To find any ladder without Brune sections.
_COUPLED_STEPS = 600  # To find fewer Brune sections, where there is no such ladder.
_RATIO_STEPS = 600  # To find a ladder without the transformer that the last one needed.
_NORTON_STEPS = 200  # To find one without the extra part that Norton's transformation left.
_SPREAD_STEPS = 40  # To find a smaller spread of values.
_SECTION_COST = 6  # A Brune, type C or type D section needs a linear solve, and counts as so many steps.

_End = Literal[1, -1]  # The power of s in a pole at infinity, or at the origin.
_INFINITY: _End = 1
_ORIGIN: _End = -1
_Step = partial[tuple[Any, "_Remainder"]]


def extract_sections(
    two_port: Characteristic,
    *,
    z0: tuple[float, ...] = (1.0, 1.0),
    angular: float = 1.0,
    tolerance: float = 1e-9,
) -> Sections:
    """The sections of a lossless two-port whose variable s is in units of `angular` rad/s.

    The order of the zeros is chosen for the fewest coupled inductors, then no transformer, then the fewest
    parts. A transformer or a Brune section that is within `tolerance` of a wire or a trap is taken as one.
    Given only one reference impedance, the far end is closed by the resistor that it needs.

    >>> butterworth = Characteristic.from_zeros([0, 0, 0], [], 1)
    >>> [(branch.arm, branch.element.value) for branch in extract_sections(butterworth)]
    [('series', 1.0), ('shunt', 2.0), ('series', 1.0)]
    """
    rest, lines = _Remainder.of(two_port), []
    for _ in range(two_port.lines):
        line, rest = _remove_line(rest)
        lines.append(line)
    search = _Search(rest, math.sqrt(z0[0] / z0[1]) if len(z0) == 2 else None, tolerance, bool(lines))
    sections = search.run(0, _LADDER_STEPS) or search.run(len(rest.squares) + 1, _COUPLED_STEPS)
    return scaled((*lines, *sections[0]), z0[0], angular)


def trap_ladder(two_port: Characteristic, order: Sequence[Any]) -> Sections | None:
    """A low-pass of positive parts by zero shifting alone, from 1 Ω to its resistor; or else None.

    The zeros are taken in the given `order` of their squares, where None is a pair of zeros at infinity.
    If that makes a part negative, they are taken by Fujisawa's rule.
    """
    whole = _Remainder.of(two_port)
    for wanted in (list(order), []):
        rest, done = whole, []
        while rest.at_infinity:
            reactances = {x: rest.reactance(x) for x in wanted[:1] or rest.squares if x is not None}
            if shift := next(_zero_shifts(rest, reactances), None):
                taken, rest = shift()
                done += taken
            elif wanted and reactances:
                break
            else:
                for _ in range(min(2 if wanted else 1, rest.at_infinity)):
                    branch, rest = _remove_pole(rest, _INFINITY)
                    done.append(branch)
            wanted = wanted[1:]
        if not rest.squares and min(part.value for part in parts(tuple(done))) > 0:
            return *done, Branch("shunt", Part("R", rest.ratio**2))
    return None


def reactance_ladder(poles: Array, sign: int, z0: float) -> Sections:
    """Cauer's ladder of the lossless one-port S = sign · g(−s)/g(s), from the roots of g."""
    g = from_roots(poles)
    rest, branches = _Remainder(g + mirrored(g) * sign, g - mirrored(g) * sign, 1, 0, len(poles), ()), []
    for _ in poles:
        branch, rest = _remove_pole(rest, _INFINITY)
        branches.append(branch)
    return scaled(merged([*branches[:-1], Branch("shunt", branches[-1].element)]), z0)


@dataclass(frozen=True, eq=False)
class _Remainder:
    """The two-port that is left after some sections are removed.

    `voltage` and `current` are those at its input, times f, with one ohm at the far end. The other fields
    are the factors of f that are left, as in `Characteristic`.
    """

    voltage: Array
    current: Array
    gain: Any
    at_origin: int
    at_infinity: int
    squares: tuple[Any, ...]

    @classmethod
    def of(cls, two_port: Characteristic) -> "_Remainder":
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

    def with_fraction(self, arm: Arm, top: Array, bottom: Array, **changes: Any) -> "_Remainder":
        """The reverse of `fraction`."""
        voltage, current = (top, bottom) if arm == "series" else (bottom, top)
        return replace(self, voltage=voltage, current=current, **changes)

    def without(self, square: Any) -> tuple[Any, ...]:
        """The squares less one."""
        index = self.squares.index(square)
        return self.squares[:index] + self.squares[index + 1 :]

    def poles(self) -> dict[_End, tuple[Arm, Any]]:
        """For each end of the axis with a transmission zero: the arm with a pole there, and its residue."""
        found: dict[_End, tuple[Arm, Any]] = {}
        for end, count in ((_INFINITY, self.at_infinity), (_ORIGIN, self.at_origin)):
            if count:
                edge = -1 if end == _INFINITY else 0
                arm: Arm = "series" if abs(self.voltage[edge]) > abs(self.current[edge]) else "shunt"
                top, bottom = self.fraction(arm)
                found[end] = arm, top[edge] / bottom[edge - end]
        return found

    def reactance(self, square: Any) -> Any:
        """X at a transmission zero on the axis, where the input impedance is jX."""
        s = MP.mpc(0, MP.sqrt(-square))
        current = value_at(self.current, s)
        return (value_at(self.voltage, s) / current).imag if current else MP.inf


class _Rank(NamedTuple):
    """How plain a circuit is. Ranks compare field by field, and the least is the best."""

    brune_sections: int
    transformer: bool
    parts: int
    spread: float


class _Search:
    """Depth first, with the likeliest step first, for a limited number of steps."""

    def __init__(self, whole: _Remainder, port_ratio: float | None, tolerance: float, lines: bool) -> None:
        self.whole, self.port_ratio, self.tolerance, self.lines = whole, port_ratio, tolerance, lines
        self.best: tuple[Sections, _Rank] | None = None
        self.allowed = self.steps = 0

    def run(self, allowed: int, steps: int) -> Any:
        """The best circuit that has at most `allowed` Brune sections, and its rank; None if none is found."""
        self.allowed, self.steps = allowed, steps
        self.descend((), self.whole, 0)
        return self.best

    def descend(self, done: Sections, rest: _Remainder, brune: int) -> None:
        if not (rest.squares or rest.at_origin or rest.at_infinity):
            self.finish(done, rest.ratio, brune)
            return
        for step in self.choices(done, rest, brune):
            if (self.steps <= 0 and (self.best or not self.allowed)) or brune > self.allowed:
                return
            self.steps -= _SECTION_COST if step.func is _remove_section else 1
            taken, after = step()
            taken = taken if isinstance(taken, tuple) else (taken,)
            count = brune + sum(map(_is_brune, taken))
            if count <= self.allowed:
                self.descend(done + taken, after, count)

    def choices(self, done: Sections, rest: _Remainder, brune: int) -> Iterator[_Step]:
        """Traps that are there already, traps after a partial removal, whole poles, then coupled sections."""
        squares = list(dict.fromkeys(rest.squares))
        reactances = {x: rest.reactance(x) for x in squares if _on_axis(x)}
        ready = [x for x, value in reactances.items() if not self.tolerance < abs(value) < 1 / self.tolerance]
        yield from (partial(_remove_section, rest, x, self.tolerance) for x in ready)
        yield from _zero_shifts(rest, {x: value for x, value in reactances.items() if x not in ready})
        poles, arm = rest.poles(), getattr(done[-1], "arm", None) if done else None
        for end in sorted(poles, key=lambda end: poles[end][0] != arm):
            yield partial(_remove_pole, rest, end)
        coupled = [x for x in squares if not _on_axis(x)][:1]  # These are positive in any order.
        coupled += [x for x in reactances if x not in ready and brune < self.allowed]
        yield from (partial(_remove_section, rest, x, self.tolerance) for x in coupled)

    def finish(self, done: Sections, ratio: float, brune: int) -> None:
        """Close a complete circuit, keep it if it is the best, and shorten the search if it is good."""
        sections, steps = self.closed(done, ratio)
        sections = merged(sections)
        levels = [abs(math.log(abs(part.value))) for part in parts(sections)]
        transformer = any(isinstance(x, Transformer) and x.ratio != -1 for x in sections)
        rank = _Rank(brune, transformer, len(levels), sum(level**2 for level in levels))
        if self.best is None or rank < self.best[1]:
            self.best, self.allowed = (sections, rank), brune
        if not brune:
            self.steps = min(self.steps, steps)

    def closed(self, done: Sections, ratio: float) -> tuple[Sections, int]:
        """The sections with their final resistor or transformer, and the steps still worth taking."""
        if self.port_ratio is None:
            return (*done, Branch("shunt", Part("R", ratio**2))), _SPREAD_STEPS
        ratio *= self.port_ratio
        inverter = (Transformer(-1.0),) if ratio < 0 else ()
        if abs(abs(ratio) - 1) <= self.tolerance:
            return (*done, *inverter), _SPREAD_STEPS
        if self.lines:  # Kuroda's identities will change the ratio again.
            return (*done, Transformer(ratio)), 0
        if not inverter and (absorbed := absorb_transformer(done, ratio, self.tolerance)):
            return absorbed, _NORTON_STEPS
        # With no zero at the origin, every order leaves the ratio that the two-port has at DC.
        return (*done, Transformer(ratio)), _RATIO_STEPS if self.whole.at_origin else _SPREAD_STEPS


def _is_brune(section: Any) -> bool:
    return isinstance(section, Coupled) and section.name == "Brune"


def _zero_shifts(rest: _Remainder, reactances: dict[Any, Any]) -> Iterator[_Step]:
    """The partial removals that leave every element positive.

    Two zeros can be placed at once by an inductor and a capacitor, as in a ladder transformed from a
    low-pass. Of single ones the least goes first, which is Fujisawa's rule for a low-pass.
    """
    poles = rest.poles()

    def slope(arm: str, square: Any) -> Any:
        """The arm's immittance over s, at a zero: k∞ + k₀/s² must equal it."""
        return (reactances[square] if arm == "series" else -1 / reactances[square]) / MP.sqrt(-square)

    if len(poles) == 2 and poles[_INFINITY][0] == poles[_ORIGIN][0]:
        arm = poles[_ORIGIN][0]
        for x, y in sorted(combinations(reactances, 2), key=lambda pair: abs(math.log(pair[0] * pair[1]))):
            low = (slope(arm, x) - slope(arm, y)) / (1 / x - 1 / y)
            residues = {_INFINITY: slope(arm, x) - low / x, _ORIGIN: low}
            if all(0 < residues[end] < poles[end][1] for end in poles):
                yield partial(_remove_shifted, rest, arm, residues, (x, y))
    singles = [
        (slope(arm, x) * (x if end == _ORIGIN else 1) / whole, end, x)
        for end, (arm, whole) in poles.items()
        for x in reactances
    ]
    for share, end, x in sorted(singles):
        if 0 < share < 1:
            yield partial(_remove_shifted, rest, poles[end][0], {end: share * poles[end][1]}, (x,))


def _remove_part(rest: _Remainder, arm: Arm, end: _End, residue: Any) -> tuple[Branch, _Remainder]:
    """Remove residue · s^end from the arm's immittance, and leave some of the pole."""
    top, bottom = rest.fraction(arm)
    top = top - np.roll(bottom, end) * residue  # The coefficient that wraps round is zero.
    inductor = (arm == "series") == (end == _INFINITY)
    part = Part("L" if inductor else "C", float(residue**end))
    return Branch(arm, part), rest.with_fraction(arm, top, bottom)


def _remove_pole(rest: _Remainder, end: _End) -> tuple[Branch, _Remainder]:
    """Remove the whole pole at one end of the axis, and with it one transmission zero."""
    arm, residue = rest.poles()[end]
    branch, rest = _remove_part(rest, arm, end, residue)
    kept = slice(-1) if end == _INFINITY else slice(1, None)
    return branch, replace(
        rest,
        voltage=rest.voltage[kept],
        current=rest.current[kept],
        at_infinity=rest.at_infinity - (end == _INFINITY),
        at_origin=rest.at_origin - (end == _ORIGIN),
    )


def _remove_trap(rest: _Remainder, arm: Arm, square: Any) -> tuple[Branch, _Remainder]:
    """Remove the pole k s/(s² + ω²) that the arm's immittance has at a transmission zero."""
    top, bottom = rest.fraction(arm)
    factor, s = zero_factor(square), MP.mpc(0, MP.sqrt(-square))
    bottom = divided(bottom, factor)[0]
    residue = (value_at(top, s) / (s * value_at(bottom, s))).real
    top = divided(plus(top, raised(bottom * -residue)), factor)[0]
    return _trap(arm, residue, square), rest.with_fraction(arm, top, bottom, squares=rest.without(square))


def _remove_shifted(
    rest: _Remainder, arm: Arm, residues: dict[_End, Any], squares: tuple[Any, ...]
) -> tuple[tuple[Branch, ...], _Remainder]:
    """Zero shifting: remove parts of the arm's poles so that it vanishes at some zeros, then the traps."""
    branches = []
    for end, residue in residues.items():
        branch, rest = _remove_part(rest, arm, end, residue)
        branches.append(branch)
    for square in squares:
        branch, rest = _remove_trap(rest, OTHER_ARM[arm], square)
        branches.append(branch)
    return tuple(branches), rest


def _remove_line(rest: _Remainder) -> tuple[Line, _Remainder]:
    """Richards' theorem: a unit element of impedance Z(1) leaves Z(1) (Z − s Z(1)) / (Z(1) − s Z)."""
    level = rest.voltage.sum() / rest.current.sum()
    voltage = plus(-rest.voltage, raised(rest.current * level))
    current = plus(-rest.current, raised(rest.voltage / level))
    voltage, current = (divided(side, zero_factor(1))[0] for side in (voltage, current))
    return Line(float(level)), replace(rest, voltage=voltage, current=current)


def _remove_section(rest: _Remainder, square: Any, tolerance: float) -> tuple[Branch | Coupled, _Remainder]:
    """Remove the Brune, type C or type D section of a finite zero, which always exists.

    Its ABCD matrix is [A, B; C, D]/φ, with φ the zero's factor, and is the identity at DC. The inverse
    must leave polynomials, so D V − B I and A I − C V are multiples of φ². A Brune section within
    `tolerance` of a plain trap is given as that trap.
    """
    factor = zero_factor(square)
    (_, b), voltage = _cancelling_row(rest.voltage, rest.current, factor)
    (a, c), current = _cancelling_row(rest.current, rest.voltage, factor)
    after = replace(rest, voltage=voltage, current=current, squares=rest.without(square))
    if _on_axis(square) and abs(a[1] - 1) <= tolerance:
        small, large = sorted((abs(b[0]), abs(c[0])))
        if small <= tolerance**2 * large:
            return _trap("series" if abs(b[0]) == large else "shunt", large, square), after
    return _tee(a, c, factor[::2]), after


def _on_axis(square: Any) -> bool:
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
