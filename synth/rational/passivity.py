"""The exact test of passivity, from the eigenvalues of the Hamiltonian.

A singular value of S(jω) equals γ exactly where jω is an eigenvalue of the Hamiltonian of S / γ. Between
two such frequencies the largest singular value, here called the gain, stays on one side of γ, so one sample
decides for all. The peak of each band is then found from samples that resolve every pole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigvals

from synth.data.arrays import Array
from synth.rational.realisation import StateSpace, rescaled

ROUNDING = 1e-9  # The gain above one that still counts as passive, so that a lossless model does.
_NEAR_ONE = 1e-5  # With a singular value of D this near γ, the Hamiltonian's inverse loses too many digits.
_FAR = 1e6  # This multiple of the highest pole or crossing stands for infinite frequency.
_BETWEEN_CROSSINGS = 8  # One sample would decide a band; more tell which of its peaks is the highest.
_AROUND_POLE = np.tan(np.linspace(-1.45, 1.45, 15))  # Even steps in a resonance's phase, in its half-widths.
# The gain varies on the scale of the distance to the nearest pole. Samples within this share of that distance
# count as one, since rounding could decide which of them is the higher.
_COINCIDENT = 1e-4
_BLOCK = 1 << 22  # Values of S held at once, which bounds the memory.
_BISECTIONS = 40  # These place a band's edge to 1e-12 of the gap between two samples.
_ZOOMS, _ZOOM_POINTS = 8, 9  # Each zoom narrows a bracket four times, so the height ends within `ROUNDING`.

Gain = Callable[[Array], Array]


@dataclass(frozen=True)
class Violation:
    """A band from `low` to `high` hertz in which a model gives out more power than it takes in.

    The largest singular value of S there is `gain`, at `frequency`. Both that and `high` can be infinite.
    """

    low: float
    high: float
    frequency: float
    gain: float


def largest_gain(s: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    return np.sqrt(np.linalg.eigvalsh(s.conj().swapaxes(-1, -2) @ s)[..., -1])


def clipped(s: Array, levels: Array) -> Array:
    """The matrix nearest to each of a stack whose singular values are at most its level."""
    squares, right = np.linalg.eigh(s.conj().mT @ s)
    removed = 1 - levels[:, None] / np.sqrt(np.maximum(squares, levels[:, None] ** 2))
    return s - (s @ right * removed[:, None]) @ right.conj().mT


def find_violations(
    system: StateSpace, poles: Array, response: Callable[[Array], Array]
) -> tuple[Violation, ...]:
    """The bands where a stable system has gain. `poles` are in rad/s, and `response` gives S at hertz."""

    def gain(frequency: Array) -> Array:
        blocks = np.array_split(frequency, 1 + frequency.size * system.d.size // _BLOCK)
        return np.concatenate([largest_gain(response(block)) for block in blocks])

    level, poles = 1 + ROUNDING, poles / (2 * np.pi)
    # Rounding moves eigenvalues off the axis, so each counts as a crossing: a spare one only costs samples.
    crossings = np.unique(np.r_[0, abs(_eigenvalues(system, level).imag) / (2 * np.pi), abs(poles)])
    crossings = np.r_[crossings, max(crossings[-1], 1 / (2 * np.pi)) * np.geomspace(2, _FAR, 20)]
    between = np.linspace(crossings[:-1], crossings[1:], _BETWEEN_CROSSINGS, endpoint=False)
    samples = np.union1d(between, around_poles(poles))
    gains = gain(samples)
    runs = np.flatnonzero(np.diff(np.r_[False, gains > level, False])).reshape(-1, 2)
    places, heights = peaks(gain, samples, gains, poles, above=level)

    found = []
    for (first, beyond), (low, high) in zip(runs, _edges(gain, samples, runs, level), strict=True):
        inside = (places >= samples[max(first - 1, 0)]) & (places <= samples[min(beyond, len(samples) - 1)])
        top = np.argmax(np.where(inside, heights, 0))
        place = np.inf if places[top] > samples[-1] / np.sqrt(_FAR) else float(places[top])
        found.append(Violation(float(low), float(high), place, float(heights[top])))
    return tuple(found)


def _edges(gain: Gain, samples: Array, runs: Array, level: float) -> Array:
    """Where each run of samples over `level` begins and ends, by bisection. A run is [first, beyond)."""
    if not len(runs):
        return runs
    inside, outside = samples[runs - [0, 1]], samples[np.clip(runs - [1, 0], 0, len(samples) - 1)]
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        over = gain(middle.ravel()).reshape(middle.shape) > level
        inside, outside = np.where(over, middle, inside), np.where(over, outside, middle)
    return np.where(runs == len(samples), np.inf, inside)


def around_poles(poles: Array) -> Array:
    """Frequencies that resolve the resonance of each pole, in the poles' own unit."""
    upper = poles[poles.imag >= 0, None]
    return abs(upper.imag - upper.real * _AROUND_POLE).ravel()


def peaks(
    gain: Gain, samples: Array, gains: Array, poles: Array, *, above: float, zooms: int = _ZOOMS
) -> tuple[Array, Array]:
    """The places and heights of the maxima of `gain`, from those of its samples that are over `above`.

    Each maximum is bracketed by the nearest distinct sample on either side. The Hamiltonian's eigenvalues
    come in mirrored pairs, so a sample's very neighbour may be its own copy, moved by rounding.
    """
    padded = np.r_[-np.inf, gains, -np.inf]
    tops = np.flatnonzero((gains > above) & (gains >= padded[:-2]) & (gains > padded[2:]))
    places, heights, rows = samples[tops], gains[tops], np.arange(len(tops))
    apart = _COINCIDENT * abs(1j * places[:, None] - poles).min(axis=1, initial=samples[-1])
    low = samples[np.maximum(np.searchsorted(samples, places - apart) - 1, 0)]
    high = samples[np.minimum(np.searchsorted(samples, places + apart, "right"), len(samples) - 1)]
    half = _ZOOM_POINTS // 2
    for _ in range(zooms if len(tops) else 0):
        grid = np.vstack(
            [np.linspace(low, places, half, endpoint=False), np.linspace(places, high, half + 1)]
        ).T
        values = gain(grid.ravel()).reshape(grid.shape)
        best = values.argmax(axis=1)
        places, heights = grid[rows, best], values[rows, best]
        low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, 2 * half)]
    return places, heights


def _eigenvalues(system: StateSpace, level: float) -> Array:
    """The finite zeros of γ² I − S(−s)ᵀ S(s), for γ = `level`."""
    if not len(system.a):
        return np.zeros(0, complex)
    unit = abs(system.a).max()
    a, b, c, d = rescaled(system, unit)
    identity = np.eye(len(d))
    dynamics, drive, sense = block_diag(a, -a.T), block_diag(b, -c.T), block_diag(c, b.T)
    direct = np.block([[d, -level * identity], [-level * identity, d.T]])
    if abs(np.linalg.svd(d, compute_uv=False) - level).min() > _NEAR_ONE:
        return unit * np.linalg.eigvals(dynamics - drive @ np.linalg.solve(direct, sense))
    roots = eigvals(
        np.block([[dynamics, drive], [sense, direct]]), block_diag(np.eye(len(dynamics)), 0 * direct)
    )
    return unit * roots[abs(roots) < _FAR**2]
