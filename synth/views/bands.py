"""Where a sampled response passes and stops, found from its levels alone, and the noise on it."""

from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array, decibels
from synth.data.sweep import Sweep
from synth.estimation.noise import NoiseMeter

EDGE_DB = 3.0  # A band's edges are this far below its own peak.
NOISE_SWING = 5.0  # From its lowest to its highest, a magnitude's noise spans about so many times the rms.

_PASSING_DB = 6.0  # A peak that is further below the highest one is a spur in the stopband.
_PARTING_DB = 10.0  # A dip that stays nearer to the highest peak is ripple, and parts no two bands.
_LEAST_POINTS = 16  # Fewer cannot tell noise from signal.
_MOST_POINTS = 300  # So many measure the noise to a few percent.
_WHITE = 0.5  # Noise is as strong in differences of any order. A smooth curve loses more than this in two.

Entry = tuple[int, int]  # Of S, counted from 0.


class PassBand(NamedTuple):
    """The indices of a band's `peak` and of its `first` and `last` samples, and its 3 dB edges in hertz.

    An edge that the sweep does not reach is None.
    """

    first: int
    peak: int
    last: int
    low: float | None
    high: float | None


def entries_held(sweep: Sweep, port: int = 0) -> tuple[list[Entry], list[Entry]]:
    """The transmissions between a port and the others, and the reflections, that a sweep holds."""
    held = np.asarray(sweep.s.any(axis=0) | ~sweep.s.any())
    others = [k for k in range(sweep.ports) if k != port]
    through = [(k, port) if held[k, port] else (port, k) for k in others if held[k, port] or held[port, k]]
    return through, [(k, k) for k in (port, *others) if held[k, k]]


def passed_level(sweep: Sweep, entry: Entry) -> Array:
    """What an entry shows of the power that passes, in dB: a transmission, or what a reflection lacks."""
    size = abs(sweep.s[:, entry[0], entry[1]])
    if entry[0] != entry[1]:
        return decibels(size)
    return decibels(np.sqrt(1 - (size / (size.max() or 1)) ** 2))


def pass_bands(frequency: Array, level: Array) -> list[PassBand]:
    """The bands of a transmission in dB, by rising frequency."""
    top = level.max()
    runs = _runs(level >= top - _PARTING_DB)
    if len(runs) == 1 and min(level[0], level[-1]) >= top - EDGE_DB > level.min() + EDGE_DB / 2:
        notch = int(level.argmin())  # It is shallow, but it is all that the sweep shows.
        runs = [(0, notch), (notch, len(level))]
    bands = []
    for start, end in runs:
        peak = start + int(level[start:end].argmax())
        if level[peak] >= top - _PASSING_DB:
            edge = level[peak] - EDGE_DB
            first, last = (start + np.flatnonzero(level[start:end] >= edge)[[0, -1]]).tolist()
            low, high = (crossing(frequency, level, edge, *pair) for pair in ((first, -1), (last, 1)))
            bands.append(PassBand(first, peak, last, low, high))
    return bands


def crossing(frequency: Array, values: Array, level: float, index: int, step: int) -> float | None:
    """Where the values pass a level between a sample and its neighbour; None if the sweep ends first."""
    other = index + step
    if not 0 <= other < len(values):
        return None
    share = np.clip((level - values[index]) / (values[other] - values[index] or np.inf), 0, 1)
    return float(frequency[index] + share * (frequency[other] - frequency[index]))


def highest_lobe(size: Array, noise: float, rise: float, open_ends: tuple[bool, bool]) -> int | None:
    """The highest sample that stands above a dip on each side, by the factor `rise` and by more than noise.

    Beyond an open end, where the sweep stops short of the band's edge, a dip is taken for granted.
    """
    before = 0 if open_ends[0] else np.minimum.accumulate(size)
    after = 0 if open_ends[1] else np.minimum.accumulate(size[::-1])[::-1]
    stands = size > rise * np.maximum(before, after) + NOISE_SWING * noise
    return int(np.where(stands, size, 0).argmax()) if stands.any() else None


def white_noise(frequency: Array, values: Array, where: Array) -> float:
    """The rms noise on complex values around some indices. It is zero if they are smooth, or too few."""
    if len(frequency) < _LEAST_POINTS or not len(where):
        return 0.0
    start = max(min(int(where.min()), len(frequency) - _LEAST_POINTS), 0)
    part = slice(start, max(int(where.max()) + 1, start + _LEAST_POINTS))
    where = where[:: 1 + len(where) // _MOST_POINTS] - start
    lower, higher = (NoiseMeter(frequency[part], n).power(values[None, part], where)[0] for n in (4, 6))
    return float(np.sqrt(higher)) if higher > _WHITE * lower else 0.0


def noise_floor(frequency: Array, values: Array) -> float:
    """The `white_noise` where the values are weakest: on a fifth of them, judged with their neighbours."""
    width = min(_LEAST_POINTS, len(values))
    level = np.convolve(abs(values), np.ones(width), "same")
    return white_noise(frequency, values, np.argsort(level)[: max(len(values) // 5, width)])


def _runs(inside: Array) -> list[tuple[int, int]]:
    """The start and the end of each run of true values."""
    changes = np.flatnonzero(np.diff(np.r_[False, inside, False])).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
