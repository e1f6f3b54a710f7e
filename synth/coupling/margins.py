"""The margins by which a coupling matrix keeps its own specification."""

import numpy as np

from synth.coupling.approximation import FAR
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels
from synth.data.band import Band
from synth.data.mask import Margin, Requirement

_POINTS = 600  # In each band.
_ZOOMED = 12  # So many of a band's worst lobes are then sampled closely.


def margins_of_matrix(matrix: CouplingMatrix, guard: float = 0.0) -> tuple[Margin, ...]:
    """The return loss in each passband, then the mask, while the response drifts by `guard` hertz."""
    limits = matrix.specification
    if not limits or not limits.mask:
        return ()
    least = limits.return_loss
    matched = [Requirement("return loss", x.low, x.high, least) for x in limits.mask.passes if least]
    return tuple(_margin(matrix, band, guard) for band in (*matched, *limits.mask.bands))


def frequencies_across(band: Band, low: float, high: float) -> Array:
    """Frequencies from `low` to `high`, which may be 0 or infinite, crowded where a filter's lobes are."""
    first, last = np.arctan(band.lowpass([low, high]).clip(-FAR, FAR))
    return band.frequency(np.tan(first + (last - first) * np.sin(np.linspace(0, np.pi / 2, _POINTS)) ** 2))


def _margin(matrix: CouplingMatrix, band: Requirement, guard: float) -> Margin:
    def room_at(frequency: Array) -> Array:
        s = abs(matrix.response(frequency))
        size = s[:, [0, 1], [0, 1]].max(axis=1) if band.kind == "return loss" else s[:, 1, 0]
        return band.margin(-decibels(size))

    frequency = frequencies_across(matrix.band, max(band.low - guard, 0), band.high + guard)
    room = np.pad(room_at(frequency), 1, constant_values=np.inf)
    dips = np.flatnonzero((room[1:-1] <= room[:-2]) & (room[1:-1] <= room[2:]))
    dips, around = dips[np.argsort(room[dips + 1])[:_ZOOMED]], np.pad(frequency, 1, "edge")
    frequency = np.linspace(around[dips], around[dips + 2], 21).ravel()
    room = room_at(frequency)
    return Margin(*band, float(room.min()), float(frequency[room.argmin()]))
