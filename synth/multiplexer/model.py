"""The circuit model of a multiplexer: channel filters on the arms of a junction, with S and dS/dx.

Port 0 is the common port. With the diagonal matrices A, T and R of the filters' S11, S21 and S22, in which
the common port has 0, 1 and 0, and with the junction's S-parameters J, the multiplexer's are

    S = A + T J (I − R J)⁻¹ T.

J is a core that is either given or fitted as a passive network, behind a matched line on each arm. The lines
outside the ports belong to the measurement, and `estimation.model.Model` adds them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Flag
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import MatrixModel, NodeVoltages, damping_from_q, q_from_damping
from synth.data.arrays import Array
from synth.data.band import Band
from synth.estimation.model import Derivatives, Model
from synth.estimation.port_extension import extension_basis
from synth.estimation.samples import Traces
from synth.multiplexer.junction import KnownJunction, UnknownJunction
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


class Extra(Flag):
    """What a built filter has beside its topology."""

    NONE = 0
    DISPERSION = 1  # A slope of each coupling.
    LEAKAGE = 2  # A coupling S-L.
    STRAYS = 4  # A coupling past each resonator, and past each pair of them.
    CROSSTALK = 8  # Couplings between the resonators of two channels, to first order.
    ALL = DISPERSION | LEAKAGE | STRAYS | CROSSTALK


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels, the span over which the position runs from −1 to 1, and the filters' `extras`.

    `anchors` are the filters as a richer model found them, with their errors. They then serve as the prior.
    """

    plans: tuple[Plan, ...]
    span: tuple[float, float]
    extras: Extra = Extra.NONE
    anchors: tuple[CouplingMatrix, ...] = ()

    @cached_property
    def models(self) -> list[MatrixModel]:
        """Each channel's unknowns. Its dispersion is held at its design's, unless that is an extra."""
        models = []
        for plan in self.plans:
            allowed = plan.topology.allowed
            entries = allowed | (plan.strays & (Extra.STRAYS in self.extras))
            entries[[0, -1], [-1, 0]] |= Extra.LEAKAGE in self.extras
            dispersive = allowed & ~np.eye(len(allowed), dtype=bool) & (Extra.DISPERSION in self.extras)
            models.append(MatrixModel(entries, dispersive, plan.nominal.slope))
        return models

    @cached_property
    def crosstalk(self) -> list[tuple[int, int, int]]:
        """Each pair of channels that are neighbours in frequency, with each node counted from the load."""
        neighbours = pairwise(np.argsort([band.f0 for band in self.bands]).tolist())
        return [
            (a, b, -2 - k)
            for a, b in (neighbours if Extra.CROSSTALK in self.extras else ())
            for k in range(min(self.plans[a].order, self.plans[b].order))
        ]

    @property
    def bands(self) -> list[Band]:
        """The channels' passbands."""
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
    junction: UnknownJunction | KnownJunction
    crosstalk: Array = field(default_factory=lambda: np.zeros(0))

    def pack(self) -> Array:
        """The unknowns as one vector."""
        junction = self.junction.terms.ravel(), self.junction.losses
        return np.concatenate([*self.filters, self.crosstalk, self.arms.ravel(), *junction])

    def split(self, x: Array) -> tuple[list[Array], Array, Array, Array, Array]:
        """Views of anything laid out as `pack` is: the filters, crosstalk, arms, terms and losses."""
        sizes = *map(len, self.filters), len(self.crosstalk), self.arms.size, self.junction.terms.size
        edges = pairwise([0, *accumulate(sizes), None])
        *filters, crosstalk, arms, terms, losses = (x[start:end] for start, end in edges)
        return filters, crosstalk, arms.reshape(*self.arms.shape, *x.shape[1:]), terms, losses

    def unpack(self, x: Array) -> "Multiplexer":
        """The multiplexer that a vector stands for."""
        filters, crosstalk, arms, *junction = self.split(x)
        return Multiplexer(
            self.layout, tuple(filters), arms, self.junction.with_unknowns(*junction), crosstalk
        )

    def with_extras(self, extras: Extra) -> "Multiplexer":
        """The multiplexer with these extras and no others. New ones start at zero."""
        layout, filters = replace(self.layout, extras=extras), []
        for old, new, x in zip(self.layout.models, layout.models, self.filters, strict=True):
            filters.append(new.pack(*old.unpack(x)))
        count = len(layout.crosstalk)
        crosstalk = np.r_[self.crosstalk, np.zeros(count)][:count]
        return replace(self, layout=layout, filters=tuple(filters), crosstalk=crosstalk)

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
    mismatched: bool = False

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        samples, multiplexer = self.samples, self.template.unpack(x)
        voltages = self.held or multiplexer.voltages(samples.frequency)
        arm_gains = multiplexer.arm_gains(samples.position)
        core, core_factor = multiplexer.junction.solve(samples.position)
        solved = waves(core * arm_gains[:, :, None] * arm_gains[:, None], list(map(_two_port, voltages)))
        crosstalk = self._by_crosstalk(voltages, solved.leaving)

        def derivatives(gains: Array, out: Array) -> None:
            # By reciprocity, a change dS of any part changes the outer S[i, j] by aᵢᵀ dS aⱼ, where aᵢ holds
            # the waves that fall on that part when port i is driven.
            by_filter, by_crosstalk, by_arm, by_term, by_loss = multiplexer.split(out)
            np.multiply(crosstalk, gains, out=by_crosstalk)
            arriving, leaving = self._at_samples(solved.arriving), self._at_samples(solved.leaving)
            round_trip = arriving[0] * leaving[1] + leaving[0] * arriving[1]
            np.multiply(round_trip[1:, None], samples.basis[:, samples.point] * gains, out=by_arm)
            if isinstance(multiplexer.junction, UnknownJunction):
                left, right = self._at_samples(core_factor @ (arm_gains[..., None] * solved.arriving))
                position = samples.position[samples.point]
                multiplexer.junction.derivatives(left * gains, right, position, by_term, by_loss)
            for port, rows in enumerate(by_filter, 1):
                if self.held:
                    rows[:] = 0
                else:
                    self._by_filter(port, voltages[port - 1], leaving[0][port], leaving[1][port], gains, rows)

        return solved.s[
            samples.point, samples.row, samples.column
        ] + multiplexer.crosstalk @ crosstalk, derivatives

    def _by_crosstalk(self, voltages: list[NodeVoltages], leaving: Array) -> Array:
        """dS by each coupling between two channels: a product of the voltages at its two ends."""
        samples, layout = self.samples, self.template.layout
        if not layout.crosstalk:
            return np.zeros((0, len(samples.values)))
        by_row, by_column = self._at_samples(leaving)
        left, right = [], []
        for port, solved in enumerate(voltages, 1):
            outer, inner = solved.columns[..., samples.point]
            left.append((samples.row == port) * outer - by_row[port] * inner)
            right.append((samples.column == port) * outer - by_column[port] * inner)
        return -2j * np.array(
            [left[a][n] * right[b][n] + left[b][n] * right[a][n] for a, b, n in layout.crosstalk]
        )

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
