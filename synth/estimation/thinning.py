"""Fewer samples of a long sweep: it is cut into runs of neighbouring points, and one stands for each."""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array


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
