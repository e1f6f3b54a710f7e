"""A filter in the fit's own variables."""

from dataclasses import dataclass, field, replace

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import node_signs
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.extraction.samples import Samples

_BLOCK = 4096  # Frequencies solved at once, which bounds the memory.


@dataclass(frozen=True, eq=False)
class Filter:
    """A matrix with its dampings f0/(bw Qu) and slopes, and the feeds as (port, term); see `Samples`.

    `spurs` holds a row for each spurious mode: its offset, its couplings to the two ports, and its damping.
    """

    values: Array
    damping: Array
    slope: Array
    feeds: Array
    spurs: Array = field(default_factory=lambda: np.zeros((0, 4)))

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.damping)

    def network(self) -> tuple[Array, Array, Array]:
        """The matrix, dampings and slopes, with the spurious modes as more resonators before the load."""
        count = len(self.spurs)
        values, modes = widened(self.values, count), self.order + 1 + np.arange(count)
        values[modes, modes] = self.spurs[:, 0]
        for port, couplings in zip((0, -1), self.spurs.T[1:3], strict=True):
            values[port, modes] = values[modes, port] = couplings
        return values, np.concatenate([self.damping, self.spurs[:, 3]]), widened(self.slope, count)

    @classmethod
    def of_network(cls, values: Array, damping: Array, slope: Array, feeds: Array, order: int) -> "Filter":
        """The inverse of `network`."""
        own, modes = np.append(np.arange(order + 1), -1), np.arange(order + 1, len(values) - 1)
        spurs = np.array([values[modes, modes], values[0, modes], values[-1, modes], damping[order:]]).T
        return cls(values[own][:, own], damping[:order], slope[own][:, own], feeds, spurs)

    def scattering(self, lowpass: Array, paths: tuple[tuple[int, int], ...]) -> Array:
        """Entries of S without the feeds, as (path, frequency)."""
        values, damping, slope = self.network()
        blocks = np.split(lowpass, range(_BLOCK, len(lowpass), _BLOCK))
        solved = (NodeVoltages(values, damping, block, slope) for block in blocks)
        return np.hstack([[fields.scattering(*path) for path in paths] for fields in solved])

    def response(self, samples: Samples) -> Array:
        """The model of the samples' data."""
        return self.scattering(samples.lowpass, samples.paths) * samples.gains(self.feeds)

    def poles(self) -> Array:
        """The poles of S in Ω, without the slopes and the spurious modes. They lie above the real axis."""
        ports = self.values[1:-1][:, [0, -1]]
        between = self.values[np.ix_([0, -1], [0, -1])] - 1j * np.eye(2)
        block = self.values[1:-1, 1:-1] - 1j * np.diag(self.damping)
        return np.linalg.eigvals(ports @ np.linalg.solve(between, ports.T) - block)

    def turned(self, rotation: Array) -> "Filter":
        """The filter Qᵀ M Q. Its response is the same if the dampings are equal."""
        values, slope = (rotation.T @ part @ rotation for part in (self.values, self.slope))
        return replace(self, values=values, slope=slope, damping=self.damping @ rotation[1:-1, 1:-1] ** 2)

    def upright(self, topology: Topology) -> "Filter":
        """The same response with a positive main line. Turning the load round turns its feed by π."""
        signs = node_signs(self.values, topology)
        feeds, flips = self.feeds.copy(), np.outer(signs, signs)
        feeds[1, 0] += np.pi * (signs[-1] < 0)
        spurs = self.spurs * [1, 1, signs[-1], 1]
        return Filter(self.values * flips + 0.0, self.damping, self.slope * flips + 0.0, feeds, spurs)


def widened(matrix: Array, count: int) -> Array:
    """A copy of an N+2 matrix with so many more nodes, coupled to nothing, before the load."""
    wide = np.zeros((len(matrix) + count,) * 2, matrix.dtype)
    own = np.append(np.arange(len(matrix) - 1), -1)
    wide[own[:, None], own] = matrix
    return wide
