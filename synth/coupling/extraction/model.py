"""A filter behind two feeds, and its least-squares fit to samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.extraction.network import Fields, MatrixModel
from synth.coupling.extraction.samples import Samples
from synth.coupling.rotations import node_signs
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.rational.least_squares import Penalty, least_squares

# What a filter is like before any data: standard deviations, so wide that they bear only on values which
# the data leave open. There they keep the search among plausible filters.
_OFFSET_SPREAD, _COUPLING_SPREAD, _TYPICAL_COUPLING = 1.5, 0.7, 0.7
_SLOPE_SPREAD = 0.03
_DAMPING_SPREAD, _LEAST_DAMPING_SPREAD = 0.5, 1e-4  # Of one resonator about the mean, as a share of it.
_FEED_SPREADS = (np.inf, np.inf, 0.1, 0.5)
_FEED_STEPS = (1.0, 0.5, 0.1, 0.3)  # Changes of the feeds' terms that count as much as 1 on a coupling.
_ROUNDING = 1e-13  # An rms error that no fit can go below.


@dataclass(frozen=True, eq=False)
class Filter:
    """A matrix with its dampings f0/(bw Qu) and slopes, and the feeds as (port, term); see `Samples`."""

    values: Array
    damping: Array
    slope: Array
    feeds: Array

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.damping)

    def response(self, samples: Samples) -> Array:
        """The model of the samples' data."""
        fields = Fields(self.values, self.damping, samples.lowpass, self.slope)
        return np.array([fields.scattering(*path) for path in samples.paths]) * samples.gains(self.feeds)

    def poles(self) -> Array:
        """The poles of S in Ω, without the slopes. They lie above the real axis."""
        ports = self.values[1:-1][:, [0, -1]]
        between = self.values[np.ix_([0, -1], [0, -1])] - 1j * np.eye(2)
        block = self.values[1:-1, 1:-1] - 1j * np.diag(self.damping)
        return np.linalg.eigvals(ports @ np.linalg.solve(between, ports.T) - block)

    def upright(self, topology: Topology) -> "Filter":
        """The same response with a positive main line. Turning the load round turns its feed by π."""
        signs = node_signs(self.values, topology)
        feeds, flips = self.feeds.copy(), np.outer(signs, signs)
        feeds[1, 0] += np.pi * (signs[-1] < 0)
        return Filter(self.values * flips + 0.0, self.damping, self.slope * flips + 0.0, feeds)


@dataclass(frozen=True, eq=False)
class Model:
    """The unknowns of a fit to samples: those of a `MatrixModel`, then four for each feed."""

    samples: Samples
    topology: Topology
    dispersion: bool = False
    held_slope: Array | None = None

    @cached_property
    def matrix(self) -> MatrixModel:
        """The matrix's share of the unknowns."""
        allowed = self.topology.allowed
        couplings = allowed & ~np.eye(len(allowed), dtype=bool)
        couplings[0, -1] = couplings[-1, 0] = False
        return MatrixModel(allowed, couplings if self.dispersion else None, self.held_slope)

    def pack(self, state: Filter) -> Array:
        """A filter as unknowns. Entries outside the topology are dropped."""
        return np.concatenate([self.matrix.pack(state.values, state.damping, state.slope), *state.feeds])

    def unpack(self, x: Array) -> Filter:
        """The filter that the unknowns stand for."""
        return Filter(*self.matrix.unpack(x), x[self.matrix.size :].reshape(2, -1))

    def __call__(self, x: Array) -> tuple[Array, Callable[[], Array]]:
        """The weighted residual as (response, frequency), and its Jacobian."""
        samples, size = self.samples, self.matrix.size
        fields = self.matrix.fields(x, samples.lowpass)
        gains = samples.gains(x[size:].reshape(2, -1)) * samples.weights[:, None]
        model = np.array([fields.scattering(*path) for path in samples.paths]) * gains

        def jacobian() -> Array:
            rows = np.empty((len(x), *model.shape), complex)
            for k, path in enumerate(samples.paths):
                rows[:size, k] = self.matrix.jacobian(fields, *path, gains[k])
                by_feed = samples.passes[k][:, None, None] * (samples.feed_terms * model[k])
                rows[size:, k] = by_feed.reshape(-1, len(samples))
            return np.moveaxis(rows, 0, -1)

        return model - samples.data * samples.weights[:, None], jacobian

    def spreads(self, state: Filter) -> Array:
        """The standard deviation of each unknown before any data."""
        first, second = self.matrix.pairs.T
        return np.concatenate(
            [
                np.where(first == second, _OFFSET_SPREAD, _COUPLING_SPREAD),
                np.full(state.order, damping_spread(state)),
                np.full(len(self.matrix.slope_pairs), _SLOPE_SPREAD),
                _FEED_SPREADS * 2,
            ]
        )

    def prior(self, state: Filter, noise: float = 1.0) -> Penalty:
        """What is known of any filter, weighted for residuals whose standard deviation is `noise`."""
        matrix, (first, second), spreads = self.matrix, self.matrix.pairs.T, self.spreads(state)
        rows, targets = np.eye(len(spreads)), np.zeros(len(spreads))
        rows[matrix.dampings, matrix.dampings] -= 1 / matrix.order
        if self.topology.name != "transversal":
            targets[: len(first)] = _TYPICAL_COUPLING * (second == first + 1)
        return Penalty(rows * (noise / spreads)[:, None], targets * noise / spreads)

    def fit(
        self, start: Filter, *, iterations: int = 40, tolerance: float = 1e-4, gate: Array | None = None
    ) -> "Fit":
        """Refine a filter. The prior fades with the error, so exact data gives the exact matrix.

        With a `gate` (frequency, component), only those components of the residual count.
        """
        state, problem = start.upright(self.topology), self if gate is None else _Gated(self, gate)
        x, matrix = self.pack(state), self.matrix
        lower = np.full(len(x), -np.inf)
        lower[matrix.dampings] = 0
        scale = np.concatenate([np.ones(matrix.size), _FEED_STEPS * 2])
        scale[matrix.dampings] = 0.3
        residual = problem(x)[0]
        level, damping = _deviation(residual), 1e-2
        while True:
            assumed = level / 3
            solution = least_squares(
                problem,
                x,
                lower=lower,
                penalty=self.prior(self.unpack(x), assumed),
                scale=scale,
                tolerance=tolerance,
                target=2 * residual.size * max(assumed / 3, _ROUNDING) ** 2,
                max_iterations=iterations,
                damping=damping,
            )
            x, level, iterations = solution.x, _deviation(solution.residual), iterations - solution.iterations
            damping = min(level, 1e-3) / 10
            if not (_ROUNDING < level < assumed / 2 and iterations > 0 and solution.iterations):
                break
        return self.at(self.unpack(x).upright(self.topology))

    def at(self, state: Filter) -> "Fit":
        """The fit that a filter gives as it is."""
        x = self.pack(state)
        return Fit(self, self.unpack(x), *self(x))


@dataclass(frozen=True, eq=False)
class _Gated:
    model: Model
    gate: Array

    def __call__(self, x: Array) -> tuple[Array, Callable[[], Array]]:
        residual, jacobian = self.model(x)

        def gated() -> Array:
            rows = np.moveaxis(jacobian(), -1, 0).reshape(-1, len(self.gate)) @ self.gate
            return rows.reshape(len(x), -1).T

        return residual @ self.gate, gated


@dataclass(frozen=True, eq=False)
class Fit:
    """A filter in a model, with the weighted residual that it leaves."""

    model: Model
    state: Filter
    residual: Array
    jacobian: Callable[[], Array]

    @cached_property
    def rms(self) -> float:
        """The complex rms error; infinite if the filter has no response."""
        error = self.model.samples.rms(self.residual)
        return error if np.isfinite(error) else np.inf

    @cached_property
    def noise(self) -> float:
        """The white part of `rms`."""
        return min(self.model.samples.noise(self.residual), self.rms) if np.isfinite(self.rms) else 0.0

    @property
    def excess(self) -> float:
        """The part of `rms` that is not noise."""
        return float(np.sqrt(self.rms**2 - self.noise**2))

    def refit(self, *, iterations: int = 40, tolerance: float = 1e-4, **changes: object) -> "Fit":
        """This filter, refined in a model that differs by `changes`."""
        model = replace(self.model, **changes)  # type: ignore[arg-type]
        return model.fit(self.state, iterations=iterations, tolerance=tolerance)


def damping_spread(state: Filter) -> float:
    """How far one resonator's damping is expected to lie from the mean."""
    return max(_DAMPING_SPREAD * float(state.damping.mean()), _LEAST_DAMPING_SPREAD)


def _deviation(residual: Array) -> float:
    return float(np.sqrt(np.vdot(residual, residual).real / (2 * residual.size)))
