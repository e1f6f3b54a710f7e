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
from synth.estimation.mismatch import MISMATCH_TERMS, with_mismatch
from synth.estimation.port_extension import (
    PHASE,
    TERMS,
    PortExtension,
    extend_ports,
    extension_errors,
    extensions_from_terms,
    terms_of,
)
from synth.estimation.samples import Grid, measured

Entries = tuple[tuple[int, int], ...]

THROUGH = 1, 0
ALL_ENTRIES = THROUGH, (0, 0), (1, 1)  # Of a reciprocal two-port's S, in the order of the samples.

LEAKAGE_TERMS = 4

_BLOCK = 4096  # Frequencies solved at once, which bounds the memory.


@dataclass(frozen=True, eq=False)
class FilterSamples(Grid):
    """Some entries of a filter's S: the transmission first, then each reflection.

    Where both directions were measured, the transmission is their mean. The position is f − f0 in half
    bandwidths, which is close to Ω. `span` is that of the data which the samples stand for, in hertz.
    """

    span: tuple[float, float] = (0.0, np.inf)

    @classmethod
    def of(cls, sweep: Sweep, band: Band, entries: Entries) -> "FilterSamples":
        """Those entries of a one-port or two-port sweep, above DC."""
        present, s = measured(sweep), sweep.s[sweep.frequency > 0]
        ways = [[way for way in {entry, entry[::-1]} if present[way]] for entry in entries]
        values = np.array([sum(s[:, row, column] for row, column in each) / len(each) for each in ways])
        weights, frequency = np.sqrt([[len(each)] for each in ways]), sweep.frequency[sweep.frequency > 0]
        return cls(frequency, values, entries, weights, 2, band.f0, band.bw / 2)

    def between(self, low: float, high: float) -> "FilterSamples":
        """The samples between two values of Ω."""
        part = self.take((self.lowpass >= low) & (self.lowpass <= high))
        return replace(part, span=(part.frequency[0], part.frequency[-1]))

    def in_band(self, band: Band) -> "FilterSamples":
        """The same samples, normalised to another band."""
        return replace(self, centre=band.f0, half_span=band.bw / 2)

    @cached_property
    def band(self) -> Band:
        """The band that Ω is normalised to."""
        return Band(self.centre, 2 * self.half_span)

    @cached_property
    def lowpass(self) -> Array:
        """Ω at each frequency."""
        return self.band.lowpass(self.frequency)

    @cached_property
    def peak(self) -> float:
        """The largest magnitude, up to 1. It is less behind attenuators."""
        return min(float(abs(self.values).max()), 1.0)

    @property
    def through(self) -> Array | None:
        """The transmission, if it is among the entries."""
        return self.values[0] if THROUGH in self.entries else None

    @property
    def reflections(self) -> dict[int, Array]:
        """Each reflection among the entries, by its port, counted from 0."""
        return {i: values for (i, j), values in zip(self.entries, self.values, strict=True) if i == j}

    @property
    def unmeasured_port(self) -> int | None:
        """A port that only the transmission passes, as the far one does in one-path data."""
        unseen = [port for port in (1, 0) if port not in self.reflections]
        return unseen[0] if unseen and THROUGH in self.entries else None


@dataclass(frozen=True, eq=False)
class Filter:
    """A coupling matrix with its dampings f0/(bw Qu) and slopes, and its port extensions as (port, term).

    `spurious` holds a row for each spurious mode: its offset, its couplings to the two ports, and its
    damping. `mismatch` is laid out as (port, term). `leakage` holds the terms of what passes the filter in a
    way that no source-load coupling does.
    """

    values: Array
    damping: Array
    slope: Array
    extensions: Array
    spurious: Array = field(default_factory=lambda: np.zeros((0, 4)))
    mismatch: Array = field(default_factory=lambda: np.zeros((2, MISMATCH_TERMS)))
    leakage: Array = field(default_factory=lambda: np.zeros(LEAKAGE_TERMS))

    @classmethod
    def of_matrix(cls, matrix: CouplingMatrix, extensions: tuple[PortExtension, ...], band: Band) -> "Filter":
        """A matrix normalised to `band`: exactly for the matrix's own band, and otherwise to first order."""
        terms = [terms_of(each, matrix.f0, matrix.bw / 2) for each in extensions] or np.zeros((2, TERMS))
        damping = damping_from_q(matrix.unloaded_q, matrix.band)
        return cls(matrix.values, damping, matrix.slope, np.array(terms)).renormalised(matrix.band, band)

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

    def renormalised(self, old: Band, new: Band) -> "Filter":
        """The filter that was normalised to one band, in another, to first order in the centre's shift."""
        values, damping, slope = self.network()
        stretch, count = old.bw / new.bw, len(damping)
        scale = np.r_[1, np.full(count, np.sqrt(stretch)), 1]
        values, slope = values * np.outer(scale, scale), slope * np.outer(scale, scale) / stretch
        values[1:-1, 1:-1] -= np.eye(count) * new.lowpass(old.f0)
        terms = renormalised_extensions(self.extensions, old, new)
        moved = Filter.of_network(values, damping * stretch, slope, terms, self.order)
        return replace(moved, mismatch=self.mismatch, leakage=self.leakage * [1, 1, 1 / stretch, 1 / stretch])

    def matrix(self, band: Band, errors: "Filter") -> CouplingMatrix:
        """The coupling matrix as users see it, with the standard errors that another filter holds."""
        return CouplingMatrix(
            self.values,
            band.f0,
            band.bw,
            unloaded_q=q_from_damping(self.damping, band),
            slope=self.slope,
            uncertainty=errors.values,
            unloaded_q_uncertainty=self.quality_errors(errors.damping, band),
            slope_uncertainty=errors.slope if errors.slope.any() else None,
        )

    def port_extensions(self, band: Band) -> tuple[PortExtension, PortExtension]:
        """The port extensions, as users see them."""
        first, second = extensions_from_terms(self.extensions, band.f0, band.bw / 2)
        return first, second

    def port_errors(self, band: Band) -> tuple[PortExtension, PortExtension]:
        """The same for a filter that holds standard errors in place of values."""
        first, second = extension_errors(self.extensions, band.f0, band.bw / 2)
        return first, second

    def quality_errors(self, damping_errors: Array, band: Band) -> Array:
        """The standard error of each Qu: infinite unless the resonator's loss stands clear of zero."""
        quality = q_from_damping(self.damping, band)
        known = np.isfinite(quality) & (self.damping > 2 * damping_errors)
        return np.where(known, np.where(known, quality, 1) ** 2 * band.fractional * damping_errors, np.inf)

    def response(self, samples: FilterSamples) -> Array:
        """The model of the samples' values."""
        s = self._scattering(samples.band, samples.frequency, samples.entries) * samples.gains(
            self.extensions
        )
        return s + np.tensordot(self.mismatch, samples.mismatch_basis) if self.mismatch.any() else s

    def s_parameters(self, band: Band, frequency: ArrayLike) -> Array:
        """All of S behind the port extensions and mismatch, as (frequency, port, port)."""
        points = np.atleast_1d(np.asarray(frequency, float))
        s = self._scattering(band, points, ALL_ENTRIES).T[:, [[1, 0], [0, 2]]]
        s = extend_ports(s, self.port_extensions(band), points)
        return with_mismatch(s, self.mismatch)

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

    def reversed(self) -> "Filter":
        """The same filter end for end, as it is seen with its ports exchanged."""
        values, slope, spurious = (
            self.values[::-1, ::-1],
            self.slope[::-1, ::-1],
            self.spurious[:, [0, 2, 1, 3]],
        )
        ports = self.extensions[::-1], spurious, self.mismatch[::-1]
        return Filter(values, self.damping[::-1], slope, *ports, self.leakage)

    def sign_normalised(self, topology: Topology) -> "Filter":
        """The same response with a positive main line."""
        return self.with_signs(node_signs(self.values, topology))

    def with_signs(self, signs: Array) -> "Filter":
        """The same response with some nodes reversed. Reversing the load adds π to its port's phase."""
        extensions, flips = self.extensions.copy(), np.outer(signs, signs)
        extensions[1, PHASE] += np.pi * (signs[-1] < 0)
        spurious, leakage = self.spurious * [1, 1, signs[-1], 1], self.leakage * signs[-1]
        values, slope = self.values * flips + 0.0, self.slope * flips + 0.0
        return Filter(values, self.damping, slope, extensions, spurious, self.mismatch, leakage)

    def _scattering(self, band: Band, frequency: Array, entries: Entries) -> Array:
        """Entries of S without the port extensions, as (entry, frequency)."""
        (values, damping, slope), lowpass = self.network(), band.lowpass(frequency)
        blocks = np.split(lowpass, range(_BLOCK, len(lowpass), _BLOCK))
        solved = (NodeVoltages(values, damping, block, slope) for block in blocks)
        s = np.hstack([[voltages.scattering(*entry) for entry in entries] for voltages in solved])
        if self.leakage.any() and THROUGH in entries:
            s[0] += self.leakage @ leakage_basis(2 * (frequency - band.f0) / band.bw)
        return s


def renormalised_extensions(terms: Array, old: Band, new: Band) -> Array:
    """Port extensions, as (port, term), for the positions of another band."""
    extensions = extensions_from_terms(terms, old.f0, old.bw / 2)
    return np.array([terms_of(each, new.f0, new.bw / 2) for each in extensions])


def leakage_basis(position: Array) -> Array:
    """What each term of a leakage adds to the transmission, as (term, frequency): a complex straight line."""
    return np.array([1, 1j, 1, 1j])[:, None] * position ** np.array([[0], [0], [1], [1]])


def widened(matrix: Array, count: int) -> Array:
    """A copy of an N+2 matrix with so many more nodes, coupled to nothing, before the load."""
    wide = np.zeros((len(matrix) + count,) * 2, matrix.dtype)
    own = np.append(np.arange(len(matrix) - 1), -1)
    wide[own[:, None], own] = matrix
    return wide
