"""What a filter is like before any data. It bears only on values that the data leave open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.coupling.response import MatrixModel
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty

# Typical values and standard deviations, for a matrix normalised to its own band.
_OFFSET, _PORT, _MAIN_LINE, _CROSS, _ANY = (0, 0.7), (1, 0.5), (0.55, 0.15), (0, 0.25), (0, 0.7)
_SLOPE_SPREAD, _PORT_SLOPE_SPREAD = 0.02, 0.1
_DAMPING_SPREAD, _LEAST_DAMPING_SPREAD = 0.2, 3e-5  # Of one resonator about the mean, as a share of it.
_FEED_SPREADS = (np.inf, np.inf, 0.05, 0.2)
_DOUBT = 3.0  # Results and their errors use a prior so many times as wide as the search does.


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian over a model's unknowns. It says nothing of spurious modes, nor of the mean damping."""

    matrix: MatrixModel
    topology: Topology

    @cached_property
    def _entries(self) -> Array:
        """The typical value and the spread of each free entry, as two rows."""
        (first, second), load = self.matrix.pairs.T, self.matrix.order + 1
        spurious = np.isin(self.matrix.pairs, range(self.topology.order + 1, load)).any(axis=1)
        second = np.minimum(second, self.topology.order + 1)
        chain = bool(self.topology.allowed.diagonal(1).all())
        kinds = [
            (spurious, (0, np.inf)),
            (first == second, _OFFSET),
            (np.full(len(first), not chain), _ANY),
            (second > first + 1, _CROSS),
            ((first == 0) | (second > self.topology.order), _PORT),
        ]
        return np.select(
            [mask for mask, _ in kinds], [np.c_[list(kind)] for _, kind in kinds], np.c_[list(_MAIN_LINE)]
        )

    @property
    def _own_dampings(self) -> slice:
        return slice(self.matrix.dampings.start, self.matrix.dampings.start + self.topology.order)

    def spreads(self, x: Array, *, firm: bool = False) -> Array:
        """The standard deviation of each unknown, for filters as lossy as `x`."""
        at_port = np.isin(self.matrix.slope_pairs, [0, self.matrix.order + 1]).any(axis=1)
        slopes = np.where(at_port, _PORT_SLOPE_SPREAD, _SLOPE_SPREAD)
        spreads = np.concatenate(
            [self._entries[1], np.full(self.matrix.order, np.inf), slopes, _FEED_SPREADS * 2]
        )
        spreads[self._own_dampings] = max(
            _DAMPING_SPREAD * x[self._own_dampings].mean(), _LEAST_DAMPING_SPREAD
        )
        return spreads if firm else _DOUBT * spreads

    def penalty(self, x: Array, noise: float = 1.0, *, firm: bool = False) -> Penalty:
        """The prior as a penalty beside residuals whose standard deviation is `noise`."""
        weights, rows, typical = noise / self.spreads(x, firm=firm), np.eye(len(x)), np.zeros(len(x))
        rows[self._own_dampings, self._own_dampings] -= 1 / self.topology.order
        typical[: len(self.matrix.pairs)] = self._entries[0]
        return Penalty(rows * weights[:, None], typical * weights)


def strangeness(values: Array) -> float:
    """How unlike a real filter's a folded matrix is: χ² of its inner entries under the prior."""
    inner = values[1:-1, 1:-1]
    parts = (inner.diagonal(), _OFFSET), (abs(inner.diagonal(1)), _MAIN_LINE), (np.triu(inner, 2), _CROSS)
    return float(sum((((entries - typical) / spread) ** 2).sum() for entries, (typical, spread) in parts))


def weakest_link(values: Array) -> float:
    """The least main-line coupling between resonators, as a share of their median."""
    inner = abs(values.diagonal(1))[1:-1]
    return float(inner.min() / np.median(inner)) if len(inner) and inner.all() else 0.0
