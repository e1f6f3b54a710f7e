"""Which sweeps of a free-running analyser are worth tuning.

A sweep that is taken while a screw turns is of no one filter, and would mislead the tuner's memory. A sweep
in which nothing has moved tells nothing new, and its noise would make the advice flicker. So a sweep counts
only if it agrees with the one before it, and differs from the last one that counted.
"""

import math
from collections import deque
from typing import Literal

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from synth.data.arrays import Array
from synth.data.sweep import Sweep

Verdict = Literal["moving", "new", "same"]

_STILL = 1e-3  # A smaller change of S is 0.1 dB of a return loss of 22 dB.
_STOP_BAND = 10  # Where little is transmitted, a change counts against so many times the transmission.
_WIDTHS = 1, 15  # The points over which a change is averaged: one for a sharp resonance, many for the rest.
_NEIGHBOURS = 41  # The points from which the noise at each frequency is found.
_CLEAR = 5.0  # Noise stays below this multiple of its rms, even where that is known only roughly.
_WINDOW = 8  # The sweeps over which an analyser's own jitter is found.
_FADING = 0.9  # The share of that jitter which is still expected one sweep later.
_MOST_JITTER = 0.003  # No analyser that is fit to tune with wanders by more.


class Settling:
    """Judges each sweep by those before it."""

    def __init__(self) -> None:
        self._sweeps: deque[Sweep] = deque(maxlen=_WINDOW)
        self._changes: deque[float] = deque(maxlen=_WINDOW)
        self._counted: Sweep | None = None
        self._jitter = 0.0

    def judge(self, sweep: Sweep) -> Verdict:
        """Whether the filter is "moving", has come to rest in a "new" state, or is still the "same"."""
        self._changes.append(change(self._sweeps[-1], sweep) if self._sweeps else math.inf)
        least = self._least_move(sweep)
        self._sweeps.append(sweep)
        if self._changes[-1] > least:
            return "moving"
        if self._counted and change(self._counted, sweep) <= least:
            return "same"
        self._counted = sweep
        return "new"

    def forget(self) -> None:
        """Count the next steady sweep, whatever it shows."""
        self._counted = None

    def _least_move(self, sweep: Sweep) -> float:
        """Jitter, unlike a screw that is turned slowly, does not add up from sweep to sweep."""
        usual, self._jitter = float(np.median(self._changes)), _FADING * self._jitter
        unsteady = self._jitter < usual < math.inf and len(self._sweeps) == _WINDOW
        if unsteady and change(self._sweeps[0], sweep) < usual * _WINDOW / 2:
            self._jitter = min(usual, _MOST_JITTER)
        return max(_STILL, _CLEAR * self._jitter)


def change(first: Sweep, second: Sweep) -> float:
    """The largest difference in S that the two sweeps' noise does not explain.

    It is infinite if their frequencies or their ports differ.
    """
    if first.s.shape != second.s.shape or not np.array_equal(first.frequency, second.frequency):
        return math.inf
    count = len(first.frequency)
    difference = (second.s - first.s).reshape(count, -1).T
    # A second difference has six times the power of white noise, whose median is ln 2 of its mean.
    rough = abs(np.diff(difference, 2)) ** 2 / (6 * math.log(2)) if count > 2 else np.zeros((1, 1))
    local = np.array([median_filter(row, _NEIGHBOURS, mode="reflect") for row in rough])
    local = maximum_filter1d(
        local, _NEIGHBOURS
    )  # The noise may rise in a step, where the analyser changes band.
    noise = np.sqrt(np.pad(local, ((0, 0), (1, 1)), "edge") if count > 2 else local)
    level = _smoothed(np.maximum(abs(first.s), abs(second.s)).reshape(count, -1).T, _WIDTHS[-1])
    reflection = np.eye(first.ports, dtype=bool).reshape(-1, 1)
    scale = np.where(reflection, 1, np.clip(_STOP_BAND * level, np.finfo(float).eps, 1))
    beyond = [abs(_smoothed(difference, width)) - _CLEAR * noise / math.sqrt(width) for width in _WIDTHS]
    return float((np.array(beyond) / scale).max(initial=0))


def _smoothed(values: Array, width: int) -> Array:
    """The running mean of each row, with zeros beyond its ends, so that the noise there is no greater."""
    return np.asarray(uniform_filter1d(values, width, mode="constant"))
