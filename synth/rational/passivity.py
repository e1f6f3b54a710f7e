"""The exact test of passivity, from the eigenvalues of the Hamiltonian.

A singular value of S(jω) equals γ exactly where jω is an eigenvalue of the Hamiltonian of S / γ. Between
two such frequencies the largest singular value stays on one side of γ, so one sample decides for all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigvals

from synth.data.arrays import Array
from synth.rational.realisation import StateSpace, rescaled

ROUNDING = 1e-9  # The gain above one that still counts as passive, so that a lossless model does.
_NEAR_ONE = 1e-5  # With a singular value of D this near γ, the inverse in the Hamiltonian loses too much.
_FAR = 1e6  # The last sample, over the highest frequency at which anything happens.
_BETWEEN_MARKS = 8  # One sample would decide a band; more tell which of its peaks is the highest.
_BLOCK = 1 << 22  # Values of S held at once.
_BISECTIONS = 40
_ZOOMS, _ZOOM_POINTS = 8, 9  # Each zoom narrows the bracket of a peak four times.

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


def find_violations(
    system: StateSpace, response: Callable[[Array], Array], tolerance: float = ROUNDING
) -> tuple[Violation, ...]:
    """The bands where a stable system's gain is over 1 + `tolerance`. `response` gives its S at hertz."""

    def gain(frequency: Array) -> Array:
        blocks = np.array_split(frequency, 1 + frequency.size * system.d.size // _BLOCK)
        return np.concatenate([largest_gain(response(block)) for block in blocks])

    level = 1 + tolerance
    # Rounding moves eigenvalues off the axis, so none is left out: a spare mark only costs a sample.
    marks = np.unique(np.r_[0, abs(_eigenvalues(system, level).imag), abs(system.a).max(axis=1, initial=0)])
    marks = np.r_[marks, max(marks[-1], 1) * np.geomspace(2, _FAR, 20)] / (2 * np.pi)
    samples = np.unique(np.linspace(marks[:-1], marks[1:], _BETWEEN_MARKS, endpoint=False))
    gains = gain(samples)
    runs = np.flatnonzero(np.diff(np.r_[False, gains > level, False])).reshape(-1, 2)
    places, heights = peaks(gain, samples, gains, level)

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


def peaks(gain: Gain, samples: Array, gains: Array, above: float, zooms: int = _ZOOMS) -> tuple[Array, Array]:
    """The places and heights of the maxima of `gain`, from its samples that are peaks over `above`."""
    padded = np.r_[-np.inf, gains, -np.inf]
    tops = np.flatnonzero((gains > above) & (gains >= padded[:-2]) & (gains > padded[2:]))
    places, heights, rows = samples[tops], gains[tops], np.arange(len(tops))
    low, high = samples[np.maximum(tops - 1, 0)], samples[np.minimum(tops + 1, len(samples) - 1)]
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
