"""First estimates of the feeds, from the phase of the reflections."""

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.data.arrays import Array

_STOP_BAND = 1.7  # Beyond this |Ω|, a filter's outer reflection hardly depends on its tuning or its load.
_GAP = 5  # A step of this many usual ones lies between two windows, and may hide whole turns of phase.
_STRETCH = 0.35  # The width, in bandwidths, over which the group delay is averaged.


def outer_feed(position: Array, reflection: Array, guess: NodeVoltages) -> Array:
    """The phase and phase slope of the line that turns a guessed filter's reflection into the measured."""
    weights = np.minimum(abs(guess.lowpass) / _STOP_BAND, 1) ** 6
    turns = weights * reflection * guess.scattering(0, 0).conj()
    steps = np.diff(position)
    fine = steps <= 1.5 * np.median(steps)
    slope = float(np.angle((turns[1:] * turns[:-1].conj())[fine].sum()) / steps[fine].mean())
    for width in (12, 0.5):  # Radians across the window.
        slopes = slope + np.linspace(-width, width, 49) / np.ptp(position)
        sums = np.exp(-1j * np.outer(slopes, position)) @ turns
        best = np.argmax(abs(sums))
        slope = slopes[best]
    return np.array([np.angle(sums[best]), slope]) / 2


def common_slope(position: Array, reflection: Array, bandwidth: float) -> float:
    """Half the phase slope where a port reflects with the least delay. `bandwidth` is in position's units."""
    steps, turns = np.diff(position), reflection[1:] * reflection[:-1].conj()
    joined = np.flatnonzero(steps <= _GAP * np.median(steps))
    count = np.clip(steps[joined].sum() / (_STRETCH * bandwidth), 1, len(joined))
    stretches = np.array_split(joined, int(count))
    slopes = np.array([np.angle(turns[part].sum()) / steps[part].mean() for part in stretches])
    levels = np.array([abs(reflection[part]).min() for part in stretches])
    return float(np.quantile(slopes[levels >= 0.8 * levels.max()], 0.85)) / 2
