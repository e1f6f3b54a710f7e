"""A filter and its samples in the fit's own variables: Ω for frequency, and a damping for each unloaded Q."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages, damping_from_q, q_from_damping
from synth.coupling.rotations import node_signs
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.sweep import Sweep
from synth.estimation.port_extension import (
    PHASE,
    TERMS,
    PortExtension,
    extend_ports,
    extensions_from_terms,
    terms_of,
)
from synth.estimation.samples import Grid, measured

ALL_ENTRIES = (1, 0), (0, 0), (1, 1)  # Of a reciprocal two-port's S, in the order of the samples.

_BLOCK = 4096  # Frequencies solved at once, which bounds the memory.


@dataclass(frozen=True, eq=False)
class FilterSamples(Grid):
    """A two-port's transmission first, then each reflection that was measured.

    Where both directions were measured, the transmission is their mean. The position is f − f0 in half
    bandwidths, which is close to Ω.
    """

    @classmethod
    def of(cls, sweep: Sweep, band: Band) -> "FilterSamples":
        """All of a two-port sweep above DC."""
        present, above = measured(sweep), sweep.frequency > 0
        s, directions = sweep.s[above], max(int(present[1, 0]) + int(present[0, 1]), 1)
        through = (s[:, 1, 0] * present[1, 0] + s[:, 0, 1] * present[0, 1]) / directions
        ports = [port for port in (0, 1) if present[port, port]]
        values = np.array([through, *(s[:, port, port] for port in ports)])
        entries = (1, 0), *((port, port) for port in ports)
        weights = np.sqrt([directions, *[1] * len(ports)])[:, None]
        return cls(sweep.frequency[above], values, entries, weights, 2, band.f0, band.bw / 2)

    @cached_property
    def band(self) -> Band:
        """The band that Ω is normalised to."""
        return Band(self.centre, 2 * self.half_span)

    @cached_property
    def lowpass(self) -> Array:
        """Ω at each frequency."""
        return self.band.lowpass(self.frequency)

    @property
    def reflecting_ports(self) -> list[int]:
        """The port of each reflection that was measured, counted from 0."""
        return [port for port, _ in self.entries[1:]]

    @property
    def unmeasured_port(self) -> int | None:
        """In one-path data, the port whose reflection is missing."""
        return 1 - self.reflecting_ports[0] if len(self.entries) == 2 else None


@dataclass(frozen=True, eq=False)
class Filter:
    """A coupling matrix with its dampings f0/(bw Qu) and slopes, and its port extensions as (port, term).

    `spurious` holds a row for each spurious mode: its offset, its couplings to the two ports, and its
    damping.
    """

    values: Array
    damping: Array
    slope: Array
    extensions: Array
    spurious: Array = field(default_factory=lambda: np.zeros((0, 4)))

    @classmethod
    def of_matrix(cls, matrix: CouplingMatrix, extensions: tuple[PortExtension, ...], band: Band) -> "Filter":
        """A matrix normalised to `band`: exactly for the matrix's own band, and otherwise to first order."""
        stretch = matrix.bw / band.bw
        scale = np.r_[1, np.full(matrix.order, np.sqrt(stretch)), 1]
        values = matrix.values * np.outer(scale, scale)
        values[1:-1, 1:-1] -= np.eye(matrix.order) * band.lowpass(matrix.f0)
        terms = np.array(
            [terms_of(each, band.f0, band.bw / 2) for each in extensions] or np.zeros((2, TERMS))
        )
        slope = matrix.slope * np.outer(scale, scale) / stretch
        return cls(values, damping_from_q(matrix.unloaded_q, band), slope, terms)

    @classmethod
    def of_network(
        cls, values: Array, damping: Array, slope: Array, extensions: Array, order: int
    ) -> "Filter":
        """The inverse of `network`."""
        own, modes = np.append(np.arange(order + 1), -1), np.arange(order + 1, len(values) - 1)
        spurious = np.array([values[modes, modes], values[0, modes], values[-1, modes], damping[order:]]).T
        return cls(values[own][:, own], damping[:order], slope[own][:, own], extensions, spurious)

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.damping)

    def network(self) -> tuple[Array, Array, Array]:
        """The matrix, dampings and slopes, with the spurious modes as more resonators before the load."""
        count = len(self.spurious)
        values, modes = widened(self.values, count), self.order + 1 + np.arange(count)
        values[modes, modes] = self.spurious[:, 0]
        for port, couplings in zip((0, -1), self.spurious.T[1:3], strict=True):
            values[port, modes] = values[modes, port] = couplings
        return values, np.concatenate([self.damping, self.spurious[:, 3]]), widened(self.slope, count)

    def matrix(self, band: Band, uncertainty: Array | None = None) -> CouplingMatrix:
        """The coupling matrix, as users see it."""
        quality = q_from_damping(self.damping, band)
        return CouplingMatrix(
            self.values, band.f0, band.bw, unloaded_q=quality, slope=self.slope, uncertainty=uncertainty
        )

    def quality_errors(self, damping_errors: Array, band: Band) -> Array:
        """The standard error of each Qu: infinite unless the resonator's loss stands clear of zero."""
        quality = q_from_damping(self.damping, band)
        known = np.isfinite(quality) & (self.damping > 2 * damping_errors)
        return np.where(known, np.where(known, quality, 1) ** 2 * band.fractional * damping_errors, np.inf)

    def response(self, samples: FilterSamples) -> Array:
        """The model of the samples' values."""
        return self._scattering(samples.lowpass, samples.entries) * samples.gains(self.extensions)

    def s_parameters(self, band: Band, frequency: ArrayLike) -> Array:
        """All of S behind the port extensions, as (frequency, port, port)."""
        points = np.atleast_1d(np.asarray(frequency, float))
        s = self._scattering(band.lowpass(points), ALL_ENTRIES).T[:, [[1, 0], [0, 2]]]
        return extend_ports(s, extensions_from_terms(self.extensions, band.f0, band.bw / 2), points)

    def poles(self) -> Array:
        """The poles of S in Ω, without the slopes and the spurious modes. They lie above the real axis."""
        ports = self.values[1:-1][:, [0, -1]]
        between = self.values[np.ix_([0, -1], [0, -1])] - 1j * np.eye(2)
        block = self.values[1:-1, 1:-1] - 1j * np.diag(self.damping)
        return np.linalg.eigvals(ports @ np.linalg.solve(between, ports.T) - block)

    def transformed(self, rotation: Array) -> "Filter":
        """The similarity transform Qᵀ M Q. It keeps the response if the dampings are equal."""
        values, slope = (rotation.T @ part @ rotation for part in (self.values, self.slope))
        return replace(self, values=values, slope=slope, damping=self.damping @ rotation[1:-1, 1:-1] ** 2)

    def sign_normalised(self, topology: Topology) -> "Filter":
        """The same response with a positive main line. Reversing the load adds π to its port's phase."""
        signs = node_signs(self.values, topology)
        extensions, flips = self.extensions.copy(), np.outer(signs, signs)
        extensions[1, PHASE] += np.pi * (signs[-1] < 0)
        spurious = self.spurious * [1, 1, signs[-1], 1]
        return Filter(self.values * flips + 0.0, self.damping, self.slope * flips + 0.0, extensions, spurious)

    def _scattering(self, lowpass: Array, entries: tuple[tuple[int, int], ...]) -> Array:
        """Entries of S without the port extensions, as (entry, frequency)."""
        values, damping, slope = self.network()
        blocks = np.split(lowpass, range(_BLOCK, len(lowpass), _BLOCK))
        solved = (NodeVoltages(values, damping, block, slope) for block in blocks)
        return np.hstack([[voltages.scattering(*entry) for entry in entries] for voltages in solved])


def widened(matrix: Array, count: int) -> Array:
    """A copy of an N+2 matrix with so many more nodes, coupled to nothing, before the load."""
    wide = np.zeros((len(matrix) + count,) * 2, matrix.dtype)
    own = np.append(np.arange(len(matrix) - 1), -1)
    wide[own[:, None], own] = matrix
    return wide
