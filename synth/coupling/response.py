"""The response of a coupling matrix and its analytic Jacobian, at many frequencies at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.band import Band

_SHIFT = -1j  # Poles lie above the real Ω axis, so A is well conditioned here.
_WORST_CONDITION = 1e7  # Beyond this the modes nearly coincide, and each frequency is solved by itself.
_LOSSLESS = 1e-10  # A fitted damping this small is rounding, and stands for an infinite Q.


def damping_from_q(unloaded_q: ArrayLike, band: Band) -> Array:
    """A resonator's loss in the matrix's units, f0/(bw Qu). It is zero for an infinite Q."""
    return 1 / (band.fractional * np.asarray(unloaded_q, float))


def q_from_damping(damping: ArrayLike, band: Band) -> Array:
    """The unloaded Q, f0/(bw damping). It is infinite where a fit has left no loss, or a negative one."""
    loss = np.asarray(damping, float)
    return np.where(loss > _LOSSLESS, 1 / (band.fractional * np.maximum(loss, _LOSSLESS)), np.inf)


class NodeVoltages:
    """The columns of A⁻¹ that belong to the two ports, for A = Ω (W + slope) + M − j diag(1, damping, 1).

    One eigen-decomposition of A(σ)⁻¹ (W + slope) serves all frequencies. Since dA⁻¹ = −A⁻¹ dA A⁻¹, every
    derivative of S is a product of two of these columns.

    >>> fields = NodeVoltages(np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), np.zeros(1), np.zeros(1))
    >>> float(abs(fields.scattering(1, 0))[0].round(12))
    1.0
    """

    def __init__(self, values: Array, damping: Array, lowpass: Array, slope: Array | None = None) -> None:
        size = len(values)
        linear = np.eye(size) if slope is None else np.eye(size) + slope
        linear[0, 0] = linear[-1, -1] = 0
        constant = values - 1j * np.diag(np.concatenate([[1], damping, [1]]))
        self.lowpass = lowpass
        self.columns = _columns(constant, linear, lowpass)  # (port, node, frequency)

    def scattering(self, row: int, column: int) -> Array:
        """One entry of S over frequency; the ports are 0 and 1."""
        entry = self.columns[column, -row]
        return 1 + 2j * entry if row == column else -2j * entry

    def derivatives(self, row: int, column: int, pairs: Array, gain: Array | float = 1.0) -> Array:
        """gain × dS[row, column] by each symmetric entry (i, j) of M, as (pair, frequency).

        The derivative by a slope is Ω times this, and by a resonator's damping −j times that by its offset.
        """
        first, second = pairs.T
        left = self.columns[row] * (gain * (-2j if row == column else 2j))
        right = self.columns[column]
        result = left[first] * right[second]
        apart = np.flatnonzero(first != second)
        result[apart] += result[apart] if row == column else left[second[apart]] * right[first[apart]]
        return result


def _columns(constant: Array, linear: Array, lowpass: Array) -> Array:
    try:
        inverse = np.linalg.inv(constant + _SHIFT * linear)
        rates, modes = np.linalg.eig(inverse @ linear)
        drives = np.linalg.solve(modes, inverse[:, [0, -1]])
        if abs(drives).max() < _WORST_CONDITION:
            return (modes * drives.T[:, None]) @ (1 / (1 + np.outer(rates, lowpass - _SHIFT)))
        ports = np.eye(len(constant))[:, [0, -1]]
        return np.linalg.solve(constant + lowpass[:, None, None] * linear, ports).T.copy()
    except np.linalg.LinAlgError:
        return np.full((2, len(constant), len(lowpass)), np.nan + 0j)


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """A coupling matrix as a vector of unknowns: its free entries, each resonator's damping, its slopes.

    `entries` and `sloped` are symmetric masks. Entries outside `entries` are zero. A damping is
    f0/(bw Qu). Slopes outside `sloped` are held at `held_slope`.
    """

    entries: Array
    sloped: Array | None = None
    held_slope: Array | None = None

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.entries) - 2

    @cached_property
    def pairs(self) -> Array:
        """The (i, j), i ≤ j, of the free entries, in the order of the unknowns."""
        return np.argwhere(np.triu(self.entries))

    @cached_property
    def slope_pairs(self) -> Array:
        """The (i, j) of the free slopes."""
        return np.zeros((0, 2), int) if self.sloped is None else np.argwhere(np.triu(self.sloped))

    @property
    def dampings(self) -> slice:
        """Where the dampings lie among the unknowns: after the entries, and before the slopes."""
        return slice(len(self.pairs), len(self.pairs) + self.order)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.dampings.stop + len(self.slope_pairs)

    def pack(self, values: Array, damping: Array, slope: Array) -> Array:
        """The unknowns that stand for a matrix."""
        return np.concatenate([values[tuple(self.pairs.T)], damping, slope[tuple(self.slope_pairs.T)]])

    def unpack(self, x: Array) -> tuple[Array, Array, Array]:
        """The matrix, the dampings and the slopes."""
        values = np.zeros(self.entries.shape)
        slope = values.copy() if self.held_slope is None else self.held_slope.copy()
        for matrix, pairs, part in (
            (values, self.pairs, x[: self.dampings.start]),
            (slope, self.slope_pairs, x[self.dampings.stop : self.size]),
        ):
            matrix[pairs[:, 0], pairs[:, 1]] = matrix[pairs[:, 1], pairs[:, 0]] = part
        return values, x[self.dampings], slope

    def fields(self, x: Array, lowpass: Array) -> NodeVoltages:
        """The solved network, from which S and its Jacobian follow."""
        values, damping, slope = self.unpack(x)
        return NodeVoltages(values, damping, lowpass, slope)

    def jacobian(self, fields: NodeVoltages, row: int, column: int, gain: Array | float = 1.0) -> Array:
        """gain × dS[row, column] by each unknown, as (unknown, frequency)."""
        result = fields.derivatives(row, column, self._all_pairs, gain)
        result[self.dampings] *= -1j
        result[self.dampings.stop :] *= fields.lowpass
        return result

    @cached_property
    def _all_pairs(self) -> Array:
        resonators = np.arange(1, self.order + 1)
        return np.vstack([self.pairs, np.stack([resonators, resonators], axis=1), self.slope_pairs])
