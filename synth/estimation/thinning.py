"""Fewer samples of a long sweep: one for each run of neighbouring points, or those where S moves fastest."""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array

_QUIET_PERCENTILE = 25  # Steps of S no longer than the shortest quarter are taken to be noise.
_LEAST_STEP = 1e-11  # Keeps the arc length rising where S stands still.


@dataclass(frozen=True, eq=False)
class Runs:
    """A sweep of `size` points, cut into runs. `first` holds the index at which each starts.

    >>> Runs.equal(10, 3).middle.tolist(), Runs.along(np.array([0, 0.4, 1.1, 1.2, 3])).first.tolist()
    ([1, 4, 7], [0, 2, 4])
    """

    first: Array
    size: int

    @classmethod
    def along(cls, distance: Array) -> "Runs":
        """One run for each unit of a rising `distance`, which may grow faster where samples matter more."""
        return cls(np.flatnonzero(np.diff(np.floor(distance), prepend=-np.inf)), len(distance))

    @classmethod
    def equal(cls, size: int, most: int) -> "Runs":
        """At most `most` runs, as nearly of one length as can be."""
        count = -(-size // -(-size // most))
        return cls.along((np.arange(1, size + 1) * count - 1) // size)

    @property
    def middle(self) -> Array:
        """The index of the middle of each run."""
        return self.first + (self._lengths - 1) // 2

    def average(self, values: Array) -> Array:
        """The mean of each run, along the last axis."""
        return np.add.reduceat(values, self.first, axis=-1) / self._lengths

    @property
    def _lengths(self) -> Array:
        return np.diff(self.first, append=self.size)


def informative_samples(s: Array, most: int) -> Array:
    """At most `most` indices along the first axis: half evenly spaced, and half at even steps of arc length.

    So a narrow resonance in a wide sweep keeps its samples, before any model says where it is.

    >>> informative_samples(np.clip(np.arange(100) - 50, 0, 4), 10).tolist()
    [0, 25, 50, 51, 52, 54, 74, 99]
    """
    if len(s) <= most:
        return np.arange(len(s))
    shares = np.linspace(0, 1, most // 2)
    by_arc = np.searchsorted(arc_length(s.reshape(len(s), -1)), shares).clip(max=len(s) - 1)
    return np.union1d(by_arc, (shares * (len(s) - 1)).round().astype(int))


def arc_length(responses: Array) -> Array:
    """The share of their whole path that responses, as (frequency, response), have covered at each sample."""
    steps = np.linalg.norm(np.diff(responses, axis=0), axis=1)
    signal = np.maximum(steps - np.percentile(steps, _QUIET_PERCENTILE), 0)
    path = np.r_[0, np.cumsum(signal + _LEAST_STEP)]
    return path / path[-1]
