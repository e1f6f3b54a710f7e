"""The circuit model of a multiplexer: channel filters on the arms of a junction, with S and dS/dx.

Port 0 is the common port. With the diagonal matrices A, T and R of the filters' S11, S21 and S22, in which
the common port has 0, 1 and 0, and with the junction's S-parameters J, the multiplexer's are

    S = A + T J (I − R J)⁻¹ T.

J is a core that is either given or fitted as a lossless network, behind a matched line on each arm. The lines
outside the ports belong to the measurement, and `estimation.model.Model` adds them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import MatrixModel, NodeVoltages, damping_from_q, q_from_damping
from synth.data.arrays import Array
from synth.data.band import Band
from synth.estimation.model import Derivatives, Model
from synth.estimation.port_extension import extension_basis
from synth.estimation.samples import Traces
from synth.multiplexer.plan import Plan

_PATHS = (0, 0), (1, 0), (1, 1)  # A filter's outer reflection, its transmission, and its inner reflection.


class Waves(NamedTuple):
    """What a unit wave into each outer port sets up, as (frequency, port, driven port).

    `arriving` and `leaving` are at the junction's ports, and `s` is what comes out of the outer ports.
    """

    arriving: Array
    leaving: Array
    s: Array


def waves(junction: Array, filters: Sequence[Array]) -> Waves:
    """Connect port 2 of a filter to each port of a junction but the first, and solve for the waves."""
    through = np.broadcast_to([[0, 1], [1, 0]], (len(junction), 2, 2))
    arms, identity = np.stack([through, *filters], axis=1), np.eye(junction.shape[1])
    outer, across, inner = arms[..., 0, 0, None], arms[..., 1, 0, None], arms[..., 1, 1, None]
    arriving = np.linalg.solve(identity - inner * junction, across * identity)
    leaving = junction @ arriving
    return Waves(arriving, leaving, outer * identity + across * leaving)


@cache
def upper_triangle(size: int) -> tuple[Array, ...]:
    """The rows and the columns of a symmetric matrix's independent entries."""
    return np.triu_indices(size)


@dataclass(frozen=True, eq=False)
class LosslessJunction:
    """An unknown junction, as the Cayley transform U (I − jH)(I + jH)⁻¹ Uᵀ of a real symmetric matrix H.

    That is unitary and symmetric, so lossless and reciprocal, whatever H is. `centre` is the unitary U. H is
    a Legendre series in the position along the span, and `terms` holds each coefficient's upper triangle.
    """

    centre: Array
    terms: Array

    @classmethod
    def constant(cls, s: Array) -> "LosslessJunction":
        """The junction that has one unitary, symmetric S at every frequency, and H = 0."""
        # Such a matrix has real eigenvectors, which any generic mix of its real and imaginary parts shares.
        vectors = np.linalg.eigh(s.real + np.e * s.imag)[1]
        centre = vectors * np.sqrt(np.diag(vectors.T @ s @ vectors) + 0j) @ vectors.T
        return cls(centre, np.zeros((1, len(s) * (len(s) + 1) // 2)))

    @property
    def degree(self) -> int:
        """The degree of H."""
        return len(self.terms) - 1

    def with_terms(self, values: Array) -> "LosslessJunction":
        """The junction with other terms, which may be of another degree."""
        return LosslessJunction(self.centre, values.reshape(-1, self.terms.shape[1]))

    def raised(self) -> "LosslessJunction":
        """The same junction, with room for one more degree."""
        return self.with_terms(np.pad(self.terms, ((0, 1), (0, 0))))

    def solve(self, position: Array) -> tuple[Array, Array]:
        """J, and the matrix N = (I + jH)⁻¹ Uᵀ for which dJ = −2j Nᵀ dH N."""
        size = len(self.centre)
        first, second = upper_triangle(size)
        points = position if self.degree else position[:1]
        reactance = np.empty((len(points), size, size))
        reactance[:, first, second] = reactance[:, second, first] = (
            legvander(points, self.degree) @ self.terms
        )
        inner = np.linalg.inv(np.eye(size) + 1j * reactance) @ self.centre.T
        return self.centre @ (2 * inner - self.centre.T), inner

    def derivatives(self, left: Array, right: Array, position: Array, out: Array) -> None:
        """Write aᵀ dJ b by each term into `out`, given N a and N b as (port, sample)."""
        first, second = upper_triangle(len(self.centre))
        products = left[first] * right[second] + left[second] * right[first]
        products *= np.where(first == second, -1j, -2j)[:, None]
        basis = legvander(position, self.degree).T
        np.multiply(basis[:, None], products, out=out.reshape(len(basis), *products.shape))


@dataclass(frozen=True, eq=False)
class KnownJunction:
    """A junction whose S-parameters are a given function of the position along the span.

    If it is `flush`, the filters start at its reference planes, and there are no lines to fit on its arms.
    """

    response: Callable[[Array], Array]
    flush: bool = False
    terms = np.zeros((0, 0))

    def with_terms(self, values: Array) -> "KnownJunction":
        """Itself, as it has no unknowns."""
        return self

    def raised(self) -> "KnownJunction":
        """Itself, as it cannot be made more flexible."""
        return self

    def solve(self, position: Array) -> tuple[Array, Array]:
        """J, scaled down wherever it has gain, and an N that is empty."""
        s = self.response(position)
        return s / np.maximum(np.linalg.norm(s, 2, axis=(1, 2), keepdims=True), 1), np.zeros(0)


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels, and the span of frequencies over which the position runs from −1 to 1.

    `imperfect` filters have what built ones have beside their topology: dispersion in each coupling, and a
    stray coupling past each resonator.
    """

    plans: tuple[Plan, ...]
    span: tuple[float, float]
    imperfect: bool = False

    @cached_property
    def models(self) -> list[MatrixModel]:
        """Each channel's unknowns. Its dispersion is held at its design's, unless it is `imperfect`."""
        models = []
        for plan in self.plans:
            allowed, apart = plan.topology.allowed, abs(np.subtract(*np.indices(plan.nominal.values.shape)))
            strays = np.pad(apart[1:-1, 1:-1] == 2, 1) & self.imperfect
            dispersive = allowed & (apart > 0) & self.imperfect
            models.append(MatrixModel(allowed | strays, dispersive, plan.nominal.slope))
        return models

    @property
    def bands(self) -> list[Band]:
        """The channels' pass bands."""
        return [plan.band for plan in self.plans]

    @property
    def bandwidths(self) -> float:
        """The span, in units of the widest band."""
        return (self.span[1] - self.span[0]) / max(band.bw for band in self.bands)

    def position(self, frequency: Array) -> Array:
        """Where frequencies lie along the span."""
        low, high = self.span
        return (2 * frequency - low - high) / (high - low)

    def unknowns(self, matrices: Sequence[CouplingMatrix]) -> tuple[Array, ...]:
        """For each channel, the unknowns that stand for a coupling matrix."""
        return tuple(
            model.pack(matrix.values, damping_from_q(matrix.unloaded_q, matrix.band), matrix.slope)
            for model, matrix in zip(self.models, matrices, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Multiplexer:
    """A multiplexer without port extensions, as the values of its unknowns.

    `filters` holds each channel's. `arms` holds the lines between the junction and the filters, as
    (channel, term), in the terms of a port extension.
    """

    layout: Layout
    filters: tuple[Array, ...]
    arms: Array
    junction: LosslessJunction | KnownJunction

    def pack(self) -> Array:
        """The unknowns as one vector."""
        return np.concatenate([*self.filters, self.arms.ravel(), self.junction.terms.ravel()])

    def split(self, x: Array) -> tuple[list[Array], Array, Array]:
        """Views of the parts of anything laid out as `pack` is: the filters, the arms and the junction."""
        edges = accumulate([0, *map(len, self.filters), self.arms.size])
        *filters, arms, junction = (x[start:end] for start, end in pairwise([*edges, None]))
        return filters, arms.reshape(*self.arms.shape, *x.shape[1:]), junction

    def unpack(self, x: Array) -> "Multiplexer":
        """The multiplexer that a vector stands for."""
        filters, arms, terms = self.split(x)
        return Multiplexer(self.layout, tuple(filters), arms, self.junction.with_terms(terms))

    def made_imperfect(self) -> "Multiplexer":
        """The same multiplexer, with unknowns for its filters' stray couplings and dispersion."""
        layout = replace(self.layout, imperfect=True)
        parts = zip(self.layout.models, layout.models, self.filters, strict=True)
        return replace(self, layout=layout, filters=tuple(new.pack(*old.unpack(x)) for old, new, x in parts))

    def matrices(self, errors: Sequence[Array] | None = None) -> list[CouplingMatrix]:
        """Each channel's coupling matrix, with its standard errors if they are given."""
        found = []
        for k, (band, model) in enumerate(zip(self.layout.bands, self.layout.models, strict=True)):
            values, damping, slope = model.unpack(self.filters[k])
            quality, error = q_from_damping(damping, band), errors[k] if errors else None
            found.append(
                CouplingMatrix(values, band.f0, band.bw, unloaded_q=quality, slope=slope, uncertainty=error)
            )
        return found

    def voltages(self, frequency: Array) -> list[NodeVoltages]:
        """Each filter, solved by itself."""
        parts = zip(self.layout.bands, self.layout.models, self.filters, strict=True)
        return [model.voltages(x, band.lowpass(frequency)) for band, model, x in parts]

    def arm_gains(self, position: Array) -> Array:
        """The transmission of the line on each of the junction's ports, as (frequency, port)."""
        return np.exp(np.vstack([0 * self.arms[0], self.arms]) @ extension_basis(position)).T

    def junction_response(self, frequency: Array) -> Array:
        """The S-parameters of the junction with its arms."""
        position = self.layout.position(frequency)
        gains = self.arm_gains(position)
        return self.junction.solve(position)[0] * gains[:, :, None] * gains[:, None]


@dataclass(frozen=True, eq=False)
class MultiplexerModel(Model):
    """Multiplexers that differ from `template` only in the values of their unknowns.

    While a search holds the filters, `held` has them solved once, and their derivatives are left at zero.
    """

    samples: Traces
    template: Multiplexer
    held: list[NodeVoltages] | None = None

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        samples, multiplexer = self.samples, self.template.unpack(x)
        voltages = self.held or multiplexer.voltages(samples.frequency)
        arm_gains = multiplexer.arm_gains(samples.position)
        core, core_factor = multiplexer.junction.solve(samples.position)
        solved = waves(core * arm_gains[:, :, None] * arm_gains[:, None], list(map(_two_port, voltages)))

        def derivatives(gains: Array, out: Array) -> None:
            # By reciprocity, a change dS of any part changes the outer S[i, j] by aᵢᵀ dS aⱼ, where aᵢ holds
            # the waves that fall on that part when port i is driven.
            by_filter, by_arm, by_junction = multiplexer.split(out)
            arriving, leaving = self._at_samples(solved.arriving), self._at_samples(solved.leaving)
            round_trip = arriving[0] * leaving[1] + leaving[0] * arriving[1]
            np.multiply(round_trip[1:, None], samples.basis[:, samples.point] * gains, out=by_arm)
            if isinstance(multiplexer.junction, LosslessJunction):
                left, right = self._at_samples(core_factor @ (arm_gains[..., None] * solved.arriving))
                position = samples.position[samples.point]
                multiplexer.junction.derivatives(left * gains, right, position, by_junction)
            for port, rows in enumerate(by_filter, 1):
                if self.held:
                    rows[:] = 0
                else:
                    self._by_filter(port, voltages[port - 1], leaving[0][port], leaving[1][port], gains, rows)

        return solved.s[samples.point, samples.row, samples.column], derivatives

    def _at_samples(self, wave: Array) -> tuple[Array, Array]:
        """Waves as (port, sample): with the sample's row driven, and with its column driven."""
        samples, by_port = self.samples, wave.transpose(1, 0, 2)
        return by_port[:, samples.point, samples.row], by_port[:, samples.point, samples.column]

    def _by_filter(
        self, port: int, voltages: NodeVoltages, left: Array, right: Array, gains: Array, out: Array
    ) -> None:
        """Write the derivatives by one filter's unknowns, given the waves that the junction sends into it."""
        samples, model = self.samples, self.template.layout.models[port - 1]
        outer, across, inner = (model.jacobian(voltages, *path) for path in _PATHS)
        np.multiply(inner[:, samples.point], left * right * gains, out=out)
        in_row, in_column = samples.row == port, samples.column == port
        own = np.flatnonzero(in_row | in_column)
        out[:, own] += across[:, samples.point[own]] * ((in_row * right + in_column * left) * gains)[own]
        out[:, own] += outer[:, samples.point[own]] * (in_row * in_column * gains)[own]


def _two_port(voltages: NodeVoltages) -> Array:
    """A solved filter's S-parameters, as (frequency, port, port)."""
    outer, across, inner = (voltages.scattering(*path) for path in _PATHS)
    return np.stack([outer, across, across, inner], axis=1).reshape(-1, 2, 2)
