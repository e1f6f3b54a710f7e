"""The S-parameters of a cascade and their derivatives, from the product of its sections' ABCD matrices.

Each ABCD matrix is held as a numerator and a scalar divisor, which both stay finite at a transmission zero.
The same code serves inductors and capacitors at s = jω, and lines and stubs at Richards' s = j tan θ.
"""

from collections.abc import Sequence
from itertools import accumulate, combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.cascade.sections import Branch, Coupled, Group, Line, Part, Section, Transformer
from synth.data.arrays import Array

_BLOCK = 4096  # Frequencies that are evaluated at once, which bounds the memory that a long sweep takes.


class Points(NamedTuple):
    """Frequencies in hertz, with the variable `s` at each. `secant` is 1/cos θ for lines, and otherwise 1."""

    frequency: Array
    s: Array
    secant: Array

    def at(self, indices: Array) -> "Points":
        """Some of the points."""
        return Points(*(values[indices] for values in self))

    def blocks(self) -> list["Points"]:
        """The points in runs that are short enough to evaluate at once."""
        return list(map(self.at, np.split(np.arange(len(self.s)), range(_BLOCK, len(self.s), _BLOCK))))


def lumped_points(frequency: ArrayLike) -> Points:
    """s = jω, for inductors and capacitors."""
    hertz = np.atleast_1d(np.asarray(frequency, float))
    return Points(hertz, 2j * np.pi * hertz, np.ones(len(hertz)))


def line_points(frequency: ArrayLike, quarter_wave: float) -> Points:
    """Richards' variable s = j tan θ, for lines that are a quarter wave long at `quarter_wave` hertz."""
    hertz = np.atleast_1d(np.asarray(frequency, float))
    angle = np.pi / 2 * hertz / quarter_wave
    return Points(hertz, 1j * np.tan(angle), 1 / np.cos(angle))


def scattering(sections: Sequence[Section], points: Points, z0: Sequence[float] | Array) -> Array:
    """S as (point, port, port). With one reference impedance, the far end is left open."""
    return np.concatenate([AbcdProduct(sections, block, z0).s for block in points.blocks()])


class AbcdProduct:
    """A cascade's response, with the partial products that give its change with any one section."""

    def __init__(self, sections: Sequence[Section], points: Points, z0: Sequence[float] | Array) -> None:
        self.points, self.two_port = points, len(z0) == 2
        fractions = [_abcd(section, points) for section in sections]
        self.sizes = [abs(matrix).max(axis=(0, 1)) + abs(divisor) for matrix, divisor in fractions]
        self.matrices = [matrix / size for (matrix, _), size in zip(fractions, self.sizes, strict=True)]
        self.divisors = [divisor / size for (_, divisor), size in zip(fractions, self.sizes, strict=True)]
        near, far = np.sqrt(z0[0]), np.sqrt(z0[-1])
        first = _matrix(1 / near, near, 1 / near, -near, points.s)
        current = self.two_port / far
        self.last = _matrix(far, far, current, -current, points.s)
        self.before = list(accumulate(self.matrices, _times, initial=first))
        waves = _times(self.before[-1], self.last)
        self.incident = waves[0, 0]
        self.s = self._entries(waves, prod(self.divisors))
        self._after: list[Array] = []

    def change(self, index: int, plus: Section, minus: Section) -> Array:
        """The first-order change of S as one section goes from `minus` to `plus`."""
        if not self._after:
            self._after = list(accumulate(self.matrices[::-1], lambda a, b: _times(b, a), initial=self.last))
        (high, over), (low, under) = _abcd(plus, self.points), _abcd(minus, self.points)
        waves = _times(_times(self.before[index], (high - low) / self.sizes[index]), self._after[-2 - index])
        others = prod(self.divisors[:index] + self.divisors[index + 1 :])
        direct = self._entries(waves, others * (over - under) / self.sizes[index])
        return direct - self.s * (waves[0, 0] / self.incident)[:, None, None]

    def _entries(self, waves: Array, divisor: Any) -> Array:
        s = _matrix(waves[1, 0], 2 * divisor, 2 * divisor, -waves[0, 1], self.incident) / self.incident
        return np.moveaxis(s if self.two_port else s[:1, :1], -1, 0)


def _abcd(section: Section, points: Points) -> tuple[Array, Array]:
    """A section's ABCD matrix: its numerator as (2, 2, point), and its divisor."""
    s = points.s
    match section:
        case Branch(arm, element):
            top, bottom = impedance(element, s)
            if arm == "series":
                return _matrix(bottom, top, 0, bottom, s), bottom
            return _matrix(top, 0, bottom, top, s), top
        case Transformer(ratio):
            return _matrix(ratio, 0, 0, 1 / ratio, s), np.ones_like(s)
        case Line(level):
            return _matrix(1, level * s, s / level, 1, s), points.secant
    return _coupled_abcd(section, s)


def impedance(element: Part | Group, s: Array) -> tuple[Array, Array]:
    """The numerator and the denominator of an element's impedance."""
    if isinstance(element, Part):
        one = np.ones_like(s)
        size = element.value * (one if element.kind == "R" else s + element.dissipation)
        return (one, size) if element.kind == "C" else (size, one)
    order = 1 if element.joined == "series" else -1
    (top, bottom), *others = (impedance(member, s)[::order] for member in element.members)
    for over, under in others:
        top, bottom = top * under + over * bottom, bottom * under
    return (top, bottom) if order == 1 else (bottom, top)


def _coupled_abcd(section: Coupled, s: Array) -> tuple[Array, Array]:
    """From Z = Σ zₖ (1, nₖ)ᵀ (1, nₖ), whose determinant is Σ zⱼ zₖ (nⱼ − nₖ)² over pairs."""
    ratios = [1.0, *(pair.ratio for pair in section.windings)]
    elements: list[Part | Group] = [section.capacitor]
    for pair in section.windings:
        elements.append(Group("parallel", (pair.primary, pair.capacitor)) if pair.capacitor else pair.primary)
    fractions = [impedance(element, s) for element in elements]

    def term(*chosen: int) -> Any:
        return prod(fraction[k not in chosen] for k, fraction in enumerate(fractions))

    z11, z21, z22 = (sum(n**power * term(k) for k, n in enumerate(ratios)) for power in range(3))
    both = sum((ratios[j] - ratios[k]) ** 2 * term(j, k) for j, k in combinations(range(len(ratios)), 2))
    return _matrix(z11, both, term(), z22, s), np.asarray(z21)


def _matrix(a: Any, b: Any, c: Any, d: Any, like: Array) -> Array:
    matrix = np.empty((2, 2, len(like)), complex)
    matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = a, b, c, d
    return matrix


def _times(left: Array, right: Array) -> Array:
    return left[:, :1] * right[:1] + left[:, 1:] * right[1:]
