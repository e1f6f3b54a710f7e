"""A multiplexer as a vector of unknowns, with its residual and analytic Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from synth.coupling.response import MatrixModel, NodeVoltages
from synth.data.arrays import Array
from synth.data.band import Band
from synth.estimation.port_extension import extension_basis
from synth.multiplexer.interconnection import Waves, waves
from synth.multiplexer.junction import Junction, LosslessJunction
from synth.multiplexer.plan import Plan
from synth.multiplexer.samples import Samples

PHASE, SLOPE, CURVATURE, LOSS = range(4)  # The terms of a line; see `extension_basis`.
_PATHS = (0, 0), (1, 0), (1, 1)


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels, and the span of frequencies over which the position runs from −1 to 1.

    `imperfect` filters have what built ones have beside their topology: a slope on each coupling, and a stray
    coupling past each resonator.
    """

    plans: tuple[Plan, ...]
    span: tuple[float, float]
    imperfect: bool = False

    @cached_property
    def matrices(self) -> list[MatrixModel]:
        """Each channel's unknowns. Its slopes are held at its design's, unless it is `imperfect`."""
        models = []
        for plan in self.plans:
            allowed, apart = plan.topology.allowed, abs(np.subtract(*np.indices(plan.guess.values.shape)))
            strays = np.pad(apart[1:-1, 1:-1] == 2, 1) & self.imperfect
            models.append(
                MatrixModel(allowed | strays, allowed & (apart > 0) & self.imperfect, plan.guess.slope)
            )
        return models

    @property
    def bands(self) -> list[Band]:
        """The channels' pass bands."""
        return [plan.band for plan in self.plans]

    @property
    def reach(self) -> float:
        """The span over the widest band."""
        return (self.span[1] - self.span[0]) / max(band.bw for band in self.bands)

    def position(self, frequency: Array) -> Array:
        """Where frequencies lie along the span."""
        low, high = self.span
        return (2 * frequency - low - high) / (high - low)


@dataclass(frozen=True, eq=False)
class State:
    """The values of all unknowns.

    `feeds` are the lines outside the ports, the common one first, and `arms` those between the junction and
    each filter, both as (line, term).
    """

    layout: Layout
    filters: tuple[Array, ...]
    feeds: Array
    arms: Array
    junction: Junction

    def pack(self) -> Array:
        """The unknowns as one vector."""
        return np.concatenate([*self.filters, *self.feeds, *self.arms, self.junction.terms.ravel()])

    def split(self, x: Array) -> tuple[list[Array], Array, Array, Array]:
        """Views of the parts of anything laid out as `pack` is: filters, feeds, arms and junction."""
        edges = list(accumulate([0, *map(len, self.filters), self.feeds.size, self.arms.size]))
        *filters, feeds, arms, junction = (x[start:end] for start, end in pairwise([*edges, None]))
        lines = (-1, self.feeds.shape[1], *x.shape[1:])
        return filters, feeds.reshape(lines), arms.reshape(lines), junction

    def unpack(self, x: Array) -> "State":
        """The state that a vector stands for."""
        filters, feeds, arms, terms = self.split(x)
        junction = self.junction.with_terms(terms)
        return replace(self, filters=tuple(filters), feeds=feeds, arms=arms, junction=junction)

    def in_layout(self, layout: Layout) -> "State":
        """The same multiplexer, where its filters have other unknowns."""
        parts = zip(self.layout.matrices, layout.matrices, self.filters, strict=True)
        return replace(self, layout=layout, filters=tuple(new.pack(*old.unpack(x)) for old, new, x in parts))

    def fields(self, frequency: Array) -> list[NodeVoltages]:
        """Each filter, solved."""
        parts = zip(self.layout.plans, self.layout.matrices, self.filters, strict=True)
        return [matrix.fields(x, plan.band.lowpass(frequency)) for plan, matrix, x in parts]

    def arm_gains(self, position: Array) -> Array:
        """The transmission of the line on each of the junction's ports, as (frequency, port)."""
        return np.exp(np.vstack([0 * self.arms[0], self.arms]) @ extension_basis(position)).T

    def junction_response(self, frequency: Array) -> Array:
        """The S-parameters of the junction with its arms."""
        position = self.layout.position(frequency)
        gains = self.arm_gains(position)
        return self.junction.solve(position)[0] * gains[:, :, None] * gains[:, None]


def two_port(fields: NodeVoltages) -> Array:
    """A solved filter's S-parameters, as (frequency, port, port)."""
    outer, across, inner = (fields.scattering(*path) for path in _PATHS)
    return np.stack([outer, across, across, inner], axis=1).reshape(-1, 2, 2)


class Evaluation:
    """A state's weighted residual at some samples. Solved `fields` may be given, if the filters are held."""

    def __init__(self, state: State, samples: Samples, fields: list[NodeVoltages] | None = None) -> None:
        self.state, self.samples, self.held = state, samples, fields is not None
        self.fields = fields or state.fields(samples.frequency)
        self.position = state.layout.position(samples.frequency)
        self.arm_gains = state.arm_gains(self.position)
        core, self.core_factor = state.junction.solve(self.position)
        junction = core * self.arm_gains[:, :, None] * self.arm_gains[:, None]
        self.waves: Waves = waves(junction, list(map(two_port, self.fields)))
        point, row, column = samples.point, samples.row, samples.column
        feeds = np.exp(state.feeds @ extension_basis(self.position))
        self.gains = feeds[row, point] * feeds[column, point] * samples.weights
        self.model = self.waves.s[point, row, column] * self.gains
        self.residual = self.model - samples.values * samples.weights

    def jacobian(self) -> Array:
        """The derivatives as (unknown, sample), left at zero for held filters.

        By reciprocity, a change dS of any part changes the outer S[i, j] by aᵢᵀ dS aⱼ, where aᵢ holds the
        waves that fall on that part when port i is driven.
        """
        samples, state = self.samples, self.state
        rows = np.zeros((len(state.pack()), len(self.model)), complex)
        filters, feeds, arms, junction = state.split(rows)
        position = self.position[samples.point]
        terms, ports = extension_basis(position), np.arange(len(feeds))[:, None]
        passes = (samples.row == ports).astype(float) + (samples.column == ports)
        np.multiply(passes[:, None], terms * self.model, out=feeds)
        arriving, leaving = self._at_samples(self.waves.arriving), self._at_samples(self.waves.leaving)
        round_trip = arriving[0] * leaving[1] + leaving[0] * arriving[1]
        np.multiply(round_trip[1:, None], terms * self.gains, out=arms)
        if isinstance(state.junction, LosslessJunction):
            left, right = self._at_samples(
                self.core_factor @ (self.arm_gains[..., None] * self.waves.arriving)
            )
            state.junction.derivatives(left * self.gains, right, position, junction)
        for port, block in enumerate([] if self.held else filters, 1):
            self._filter_rows(port, leaving[0][port], leaving[1][port], block)
        return rows

    def _at_samples(self, wave: Array) -> tuple[Array, Array]:
        """Waves as (port, sample), with the sample's row driven, and with its column driven."""
        samples = self.samples
        by_port = wave.transpose(1, 0, 2)
        return by_port[:, samples.point, samples.row], by_port[:, samples.point, samples.column]

    def _filter_rows(self, port: int, left: Array, right: Array, out: Array) -> None:
        samples, matrix = self.samples, self.state.layout.matrices[port - 1]
        outer, across, inner = (matrix.jacobian(self.fields[port - 1], *path) for path in _PATHS)
        np.multiply(inner[:, samples.point], left * right * self.gains, out=out)
        in_row, in_column = samples.row == port, samples.column == port
        own = np.flatnonzero(in_row | in_column)
        crossing, reflected = (
            (in_row * right + in_column * left) * self.gains,
            in_row * in_column * self.gains,
        )
        out[:, own] += across[:, samples.point[own]] * crossing[own]
        out[:, own] += outer[:, samples.point[own]] * reflected[own]


def problem(
    state: State, samples: Samples, free: Array
) -> Callable[[Array], tuple[Array, Callable[[], Array]]]:
    """The least-squares problem in the unknowns that `free` marks."""
    whole = state.pack()
    moving = any(part.any() for part in state.split(free)[0])
    fields = None if moving else state.fields(samples.frequency)

    def evaluate(x: Array) -> tuple[Array, Callable[[], Array]]:
        values = whole.copy()
        values[free] = x
        found = Evaluation(state.unpack(values), samples, fields)
        return found.residual, lambda: found.jacobian()[free].T

    return evaluate
