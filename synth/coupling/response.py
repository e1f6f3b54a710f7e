"""The response of a coupling matrix, and its analytic Jacobian, at many frequencies at once.

With W = diag(0, 1, …, 1, 0), the source 0 and the load L, the network's matrix and its response are

    A(Ω) = Ω (W + slope) + M − j diag(1, damping, 1)
    S11 = 1 + 2j A⁻¹[0,0]     S21 = −2j A⁻¹[L,0]     S22 = 1 + 2j A⁻¹[L,L]

A is linear in Ω, so one eigen-decomposition serves all frequencies: if A(σ)⁻¹ (W + slope) = V Λ V⁻¹, then
A(Ω)⁻¹ = V (I + (Ω − σ) Λ)⁻¹ V⁻¹ A(σ)⁻¹. This modal sum costs N operations a frequency, where a direct solve
costs N³. `scattering` gives S alone, `NodeVoltages` serves fits, and `MatrixModel` maps their unknowns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.band import Band

_SHIFT = -1j  # This is σ. The poles lie above the real Ω axis, so A is well conditioned here.
# Nearly coincident modes have large terms that cancel. Terms of this size still leave nine digits for a fit.
_LARGEST_TERM = 1e7
# The rounding that `scattering` allows in a modal sum. The absolute bound is far below every check's limit,
# and the relative one keeps the phase smooth enough to be differenced for the group delay.
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-12, 1e-7
_FEW_POINTS = 32  # An eigen-decomposition costs about as much as so many direct solves.
_BLOCK_ENTRIES = 2**18  # Complex numbers in a block of frequencies: 4 MiB, however long the sweep is.
_LOSSLESS = 1e-10  # A fitted damping this small is rounding, and stands for an infinite Q.


def damping_from_q(unloaded_q: ArrayLike, band: Band) -> Array:
    """A resonator's loss in the matrix's units, f0/(bw Qu). It is zero for an infinite Q."""
    return 1 / (band.fractional * np.asarray(unloaded_q, float))


def q_from_damping(damping: ArrayLike, band: Band) -> Array:
    """The unloaded Q, f0/(bw damping). It is infinite where a fit has left no loss, or a negative one."""
    loss = np.asarray(damping, float)
    return np.where(loss > _LOSSLESS, 1 / (band.fractional * np.maximum(loss, _LOSSLESS)), np.inf)


def pencil_terms(values: Array, damping: ArrayLike = 0.0, slope: Array | None = None) -> tuple[Array, Array]:
    """The constant and the linear term of A(Ω)."""
    loss, linear = np.ones(len(values)), np.eye(len(values))
    loss[1:-1] = damping
    linear[0, 0] = linear[-1, -1] = 0
    return values - 1j * np.diag(loss), linear if slope is None else linear + slope


def scattering(values: Array, damping: ArrayLike, lowpass: Array, slope: Array | None = None) -> Array:
    """S at each Ω, as (frequency, port, port). It is not a number where Ω is not finite, as at 0 Hz.

    Deep in the stopband the terms of the modal sum cancel, and leave only their rounding. A direct solve
    keeps its relative accuracy there, so it takes over wherever the sum is in doubt.

    >>> single = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    >>> abs(scattering(single, 0.0, np.array([0.0, 2.0]))[:, 1, 0]).round(4).tolist()
    [1.0, 0.7071]
    """
    constant, linear = pencil_terms(values, damping, slope)
    inverse = np.full((len(lowpass), 2, 2), complex(np.nan, np.nan))  # The ports' entries of A⁻¹.
    pending = np.isfinite(lowpass)
    if pending.sum() >= _FEW_POINTS and (modes := _Modes.of(constant, linear)):
        for block in _blocks(pending, len(values)):
            inverse[block], accurate = modes.at_ports(lowpass[block])
            pending[block] = ~accurate
    for block in _blocks(pending, values.size):
        inverse[block] = _at_ports(constant, linear, lowpass[block])
    return np.eye(2) + np.array([[2j, -2j], [-2j, 2j]]) * inverse


class NodeVoltages:
    """The columns of A⁻¹ that belong to the two ports: the voltage at each node when one port is driven.

    Since dA⁻¹ = −A⁻¹ dA A⁻¹, every derivative of S is a product of two of these columns. Their error is
    absolute, as a measurement's is, so a level far below any analyser's noise floor needs `scattering`. If
    they cannot be found they are not numbers, which makes a fit reject its step.

    >>> voltages = NodeVoltages(np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), np.zeros(1), np.zeros(1))
    >>> float(abs(voltages.scattering(1, 0))[0].round(12))
    1.0
    """

    def __init__(self, values: Array, damping: Array, lowpass: Array, slope: Array | None = None) -> None:
        self.lowpass = lowpass
        self.columns = _columns(*pencil_terms(values, damping, slope), lowpass)  # (port, node, frequency)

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

    def voltages(self, x: Array, lowpass: Array) -> NodeVoltages:
        """The solved network, from which S and its Jacobian follow."""
        values, damping, slope = self.unpack(x)
        return NodeVoltages(values, damping, lowpass, slope)

    def jacobian(self, voltages: NodeVoltages, row: int, column: int, gain: Array | float = 1.0) -> Array:
        """gain × dS[row, column] by each unknown, as (unknown, frequency)."""
        result = voltages.derivatives(row, column, self._all_pairs, gain)
        result[self.dampings] *= -1j
        result[self.dampings.stop :] *= voltages.lowpass
        return result

    @cached_property
    def _all_pairs(self) -> Array:
        resonators = np.arange(1, self.order + 1)
        return np.vstack([self.pairs, np.stack([resonators, resonators], axis=1), self.slope_pairs])


@dataclass(frozen=True, eq=False)
class _Modes:
    """The diagonal of Λ, the `vectors` V, and the ports' columns of V⁻¹ A(σ)⁻¹, which drive the modes."""

    eigenvalues: Array
    vectors: Array
    drives: Array

    @classmethod
    def of(cls, constant: Array, linear: Array) -> "_Modes | None":
        """The modes of a pencil, or None if they coincide so nearly that their sum is of no use."""
        try:
            inverse = np.linalg.inv(constant + _SHIFT * linear)
            eigenvalues, vectors = np.linalg.eig(inverse @ linear)
            drives = np.linalg.solve(vectors, inverse[:, [0, -1]])
        except np.linalg.LinAlgError:
            return None
        return cls(eigenvalues, vectors, drives) if abs(drives).max() < _LARGEST_TERM else None

    def gains(self, lowpass: Array) -> Array:
        """The diagonal of (I + (Ω − σ) Λ)⁻¹, as (mode, frequency)."""
        return 1 / (1 + np.outer(self.eigenvalues, lowpass - _SHIFT))

    def at_ports(self, lowpass: Array) -> tuple[Array, Array]:
        """The ports' entries of A⁻¹, as (frequency, port, port), and where their rounding is small enough."""
        residues = (self.vectors[[0, -1], None] * self.drives.T).reshape(4, -1)
        with np.errstate(all="ignore"):  # A lossless mode that no port sees has a pole on the axis.
            gains = self.gains(lowpass)
            entries, sizes = residues @ gains, abs(gains)
            # An error in an eigenvalue changes its gain by (Ω − σ) gain² times as much. A port without
            # dispersion has an eigenvalue of exactly zero, which has no error.
            weights = len(sizes) * np.finfo(float).eps * abs(self.drives).max(axis=1)
            shifts = weights * abs(self.eigenvalues).max() * (self.eigenvalues != 0)
            rounding = weights @ sizes + abs(lowpass - _SHIFT) * (shifts @ sizes**2)
            allowed = np.minimum(_RELATIVE_ROUNDING * abs(entries).min(axis=0), _ABSOLUTE_ROUNDING)
        return entries.T.reshape(-1, 2, 2), rounding < allowed


def _columns(constant: Array, linear: Array, lowpass: Array) -> Array:
    if modes := _Modes.of(constant, linear):
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = (modes.vectors * modes.drives.T[:, None]) @ modes.gains(lowpass)
        for k in np.flatnonzero(~np.isfinite(columns[0, 0]) & np.isfinite(lowpass)):
            columns[..., k] = _solve_singular(constant + lowpass[k] * linear).T
        return columns
    try:
        return _solve_directly(constant, linear, lowpass).T.copy()
    except np.linalg.LinAlgError:
        return np.full((2, len(constant), len(lowpass)), np.nan + 0j)


def _solve_directly(constant: Array, linear: Array, lowpass: Array) -> Array:
    """The ports' columns of A⁻¹, as (frequency, node, port), by one LU decomposition for each frequency."""
    return np.linalg.solve(constant + lowpass[:, None, None] * linear, np.eye(len(constant))[:, [0, -1]])


def _at_ports(constant: Array, linear: Array, lowpass: Array) -> Array:
    """The ports' entries of A⁻¹, as (frequency, port, port), by direct solves."""
    try:
        return _solve_directly(constant, linear, lowpass)[:, [0, -1]]
    except np.linalg.LinAlgError:
        if len(lowpass) > 1:
            return np.concatenate([_at_ports(constant, linear, half) for half in np.array_split(lowpass, 2)])
        return _solve_singular(constant + lowpass[0] * linear)[None, [0, -1]]


def _solve_singular(network: Array) -> Array:
    """The ports' columns of A⁻¹ at the frequency of a lossless mode that no port sees, where A is singular.

    That mode has no voltage at the ports, so every solution gives the same S: the least-squares one serves.
    """
    return np.linalg.pinv(network)[:, [0, -1]]


def _blocks(chosen: Array, entries_per_point: int) -> list[Array]:
    """The indices that a mask chooses, in blocks that fit `_BLOCK_ENTRIES`."""
    indices, size = np.flatnonzero(chosen), max(_BLOCK_ENTRIES // entries_per_point, 1)
    return [indices[first : first + size] for first in range(0, len(indices), size)]
