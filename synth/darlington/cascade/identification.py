"""The lossless two-ports that may lie behind a sweep, the simplest first."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.darlington.cascade.poles import ROUNDING, Poles, all_pass_fit
from synth.darlington.cascade.polynomials import Characteristic, from_roots
from synth.darlington.cascade.response import Points
from synth.darlington.cascade.zeros import PolynomialFit, Roots, tidied_roots
from synth.data.arrays import Array

_NEARLY = 4.0  # A set of zeros is tried if its error is within this factor of the best, or of the noise.
_WORTH = 0.9  # More zeros are tried only if they lower the error by this factor.
_TIDIED = 1.1  # The factor by which making roots multiple, or putting them on the axis, may raise the error.


@dataclass(frozen=True, eq=False)
class Guess:
    """A two-port in the variable (s + `dissipation`)/`angular`, and about how far it is from the data."""

    two_port: Characteristic
    angular: float
    dissipation: float
    error: float


class _Shape(NamedTuple):
    """The form of a numerator: how many free roots it has in s², beside those at the origin and lines."""

    free: int
    error: float
    at_origin: int
    lines: int
    weight: Array
    fit: PolynomialFit


def two_port_guesses(
    points: Points, data: Array, poles: Poles, *, lines: bool, lossy: bool
) -> Iterator[Guess]:
    """With the poles known, h and f are linear fits: S11 = h/g, S22 = ∓h*/g and S21 = f/g."""
    angular = 1.0 if lines else _typical(poles.values)
    shift, sign = all_pass_fit(points.s, np.linalg.det(data), poles.values, lossy=lossy)
    s, roots, degree = (points.s + shift) / angular, (poles.values + shift) / angular, len(poles.values)
    weight = np.prod(1 / (s[:, None] - roots), axis=1)
    both = np.r_[data[:, 0, 0], data[:, 1, 1]]
    reflection = PolynomialFit(np.r_[s, -s], np.r_[weight, sign * weight], both, degree)
    transmission, floor = (data[:, 0, 1] + data[:, 1, 0]) / 2, max(reflection.errors[-1], ROUNDING)
    shapes = [
        shape
        for count in range(degree + 1 if lines else 1)
        for power in range(int(sign > 0), degree - count + 1, 2)
        for shape in _shapes(
            s * s,
            weight * s**power * points.secant**count,
            transmission,
            (degree - count - power) // 2,
            power,
            count,
        )
    ]
    h = reflection.powers()
    for shape, zeros in _simplest(shapes, s * s, transmission, floor, 1):
        squares = tuple(np.repeat(zeros.values, zeros.counts).tolist())
        two_port = Characteristic(h, zeros.gain, shape.at_origin, squares, shape.lines, tuple(roots))
        yield Guess(two_port, angular, shift, max(floor, zeros.error))


def one_port_guesses(points: Points, data: Array, poles: Poles) -> Iterator[Guess]:
    """Lossless two-ports with the reflection h/g, for which f f*/(g g*) = 1 − |S11|²."""
    angular = _typical(poles.values)
    s, roots, degree = points.s / angular, poles.values / angular, len(poles.values)
    weight = np.prod(1 / (s[:, None] - roots), axis=1)
    reflection = PolynomialFit(s, weight, data[:, 0, 0], degree)
    power, floor = 1 - abs(data[:, 0, 0]) ** 2 + 0j, max(reflection.errors[-1], ROUNDING)
    shapes = [
        shape
        for count in range(degree + 1)
        for shape in _shapes(s * s, abs(weight * s**count) ** 2 + 0j, power, degree - count, count, 0)
    ]
    h = reflection.powers()
    for shape, zeros in _simplest(shapes, s * s, power, floor, 2):
        squares, surplus, gain = _square_root(zeros)
        two_port = Characteristic(np.convolve(h, from_roots(surplus)), gain, shape.at_origin, squares)
        yield Guess(two_port, angular, 0.0, max(floor, zeros.error))


def _typical(poles: Array) -> float:
    return float(np.exp(np.log(abs(poles)).mean())) if len(poles) else 1.0


def _shapes(x: Array, weight: Array, values: Array, most: int, at_origin: int, lines: int) -> list[_Shape]:
    fit = PolynomialFit(x, weight, values, most)
    return [_Shape(free, error, at_origin, lines, weight, fit) for free, error in enumerate(fit.errors)]


def _simplest(
    shapes: list[_Shape], x: Array, values: Array, floor: float, each: int
) -> Iterator[tuple[_Shape, Roots]]:
    """The shapes that fit nearly as well as any, with the fewest free roots first.

    Where the simplest has zeros off the axis, one with more zeros that are all on it goes before, if it
    fits as well: noise hides the zeros of a deep stop band, and a ladder can have no others.
    """
    shapes = sorted((shape for shape in shapes if np.isfinite(shape.error)), key=lambda shape: shape[:2])
    bound = _NEARLY * max(min((shape.error for shape in shapes), default=0.0), floor)

    def tidied(shape: _Shape, error: float, on_axis: bool) -> Roots | None:
        roots, goal = shape.fit.roots(shape.free), _TIDIED * max(error, ROUNDING)
        return tidied_roots(x, shape.weight, values, roots, goal, each=each, on_axis=on_axis)

    for shape in shapes:
        if shape.error > bound:
            continue
        bound = _WORTH * shape.error
        for larger in (other for other in shapes if other.fit is shape.fit and other.free >= shape.free):
            if roots := tidied(larger, shape.error, True):
                yield larger, roots
                break
        if roots := tidied(shape, shape.error, False):
            yield shape, roots


def _square_root(power: Roots) -> tuple[tuple[complex, ...], list[complex], float]:
    """The squares and the gain of an even or odd f, from those of f f*, and the surplus factor's roots.

    Reciprocity needs each root of f f* twice. A root that is there once is doubled by a factor common to h
    and g. On the axis a lone root would mean gain, so neighbours are joined, and a last one is moved off.
    """
    squares = np.repeat(power.values, power.counts // 2).tolist()
    lone = power.values[power.counts % 2 == 1]
    on_axis = (lone.imag == 0) & (lone.real < 0)
    axis = np.sort(lone[on_axis].real)[::-1]
    squares += (-np.sqrt(axis[:-1:2] * axis[1::2])).tolist()
    doubled = np.r_[lone[~on_axis], -axis[len(axis) // 2 * 2 :]]
    surplus = -np.sqrt(np.r_[doubled, doubled[doubled.imag != 0].conj()])
    return (*squares, *doubled.tolist()), surplus.tolist(), float(np.sqrt(abs(power.gain)))
