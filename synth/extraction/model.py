"""A filter behind two feeds, and its least-squares fit to samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.response import MatrixModel
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty, least_squares
from synth.extraction.prior import Prior
from synth.extraction.samples import Samples
from synth.extraction.state import Filter, widened

MOST_POINTS = 800  # Fitted at once: enough for the sharpest resonances of a filter of order 24.

_FEED_STEPS = (1.0, 0.5, 0.1, 0.3)  # Changes of the feeds' terms that count as much as 1 on a coupling.
_DAMPING_STEP = 0.1
_SMOOTHNESS = (
    10  # Misfit does not average out over the points, so it counts as noise so many times as strong.
)
_STAGES = 12  # The most times that the prior is weakened in one fit.
_ROUNDING = 1e-13  # An rms error that no fit can go below.
_QUIETEST = 1e-6  # No analyser or field solver is better, so a smaller misfit calls for no search.
_MODEL_ERROR = 3.0  # Beside a misfit so many times as large, noise does not matter.
_CHANCE = 2.5  # White noise has the power that its differences show, to about 1.3/√points.


@dataclass(frozen=True, eq=False)
class Model:
    """The unknowns of a fit to samples: those of a `MatrixModel`, then four for each feed."""

    samples: Samples
    topology: Topology
    dispersion: bool = False
    held_slope: Array | None = None
    spurs: int = 0

    @cached_property
    def matrix(self) -> MatrixModel:
        """The share of the unknowns that belongs to the matrix and the spurious modes."""
        allowed = widened(self.topology.allowed, self.spurs)
        couplings = allowed & ~np.eye(len(allowed), dtype=bool)
        couplings[0, -1] = couplings[-1, 0] = False
        for mode in range(self.topology.order + 1, len(allowed) - 1):
            allowed[mode, [0, mode, -1]] = allowed[[0, -1], mode] = True
        held = None if self.held_slope is None else widened(self.held_slope, self.spurs)
        return MatrixModel(allowed, couplings if self.dispersion else None, held)

    @cached_property
    def prior(self) -> Prior:
        """What is known of the unknowns before any data."""
        return Prior(self.matrix, self.topology)

    def pack(self, state: Filter) -> Array:
        """A filter as unknowns. Entries outside the topology are dropped."""
        return np.concatenate([self.matrix.pack(*state.network()), *state.feeds])

    def unpack(self, x: Array) -> Filter:
        """The filter that the unknowns stand for."""
        feeds = x[self.matrix.size :].reshape(2, -1)
        return Filter.of_network(*self.matrix.unpack(x), feeds, self.topology.order)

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
                by_feed = samples.passes[k][:, None, None] * (samples.extension_basis * model[k])
                rows[size:, k] = by_feed.reshape(-1, len(samples))
            return np.moveaxis(rows, 0, -1)

        return model - samples.data * samples.weights[:, None], jacobian

    def at(self, state: Filter) -> "Fit":
        """The fit that a filter gives as it is, less what lies outside the topology."""
        x = self.pack(state.upright(self.topology))
        return Fit(self, x, self(x)[0])

    def fit(self, start: Filter, *, stages: int = _STAGES) -> "Fit":
        """Refine a rough filter. While the misfit is large, a firm prior keeps the filter plausible."""
        fit = self.at(start)
        level = min(_SMOOTHNESS * fit.rms, 1.0)
        for _ in range(stages):
            fit = self.descend(fit.x, self.prior.penalty(fit.x, level, firm=True), 15, 5e-3)
            level, before = _SMOOTHNESS * fit.excess + fit.noise, level
            if fit.at_noise or level > 0.6 * before:
                break
        return self.polish(fit.state, tolerance=3e-3)

    def polish(
        self, start: Filter, *, tolerance: float = 1e-4, iterations: int = 30, expected: float = 1.0
    ) -> "Fit":
        """Refine a good filter. The prior fades with the error, so exact data gives the exact matrix.

        `expected` is the error that the fit is likely to end with, if that is known.
        """
        fit = self.at(start)
        for _ in range(_STAGES):
            before = min(fit.rms, expected)
            fit = self.descend(fit.x, self.prior.penalty(fit.x, before), iterations, tolerance)
            if not _ROUNDING < fit.rms < before / 3:
                break
        return self.at(fit.state) if (fit.state.values.diagonal(1) < 0).any() else fit

    def descend(self, x: Array, penalty: Penalty, iterations: int, tolerance: float) -> "Fit":
        """One run of Levenberg-Marquardt."""
        lower, scale = np.full(len(x), -np.inf), np.concatenate([np.ones(self.matrix.size), _FEED_STEPS * 2])
        lower[self.matrix.dampings], scale[self.matrix.dampings] = 0, _DAMPING_STEP
        solution = least_squares(
            self,
            x,
            lower=lower,
            penalty=penalty,
            scale=scale,
            tolerance=tolerance,
            target=self.samples.data.size * _ROUNDING**2,
            max_iterations=iterations,
            damping=min(1e-3, float(abs(penalty.rows).max()) / 1e3 + _ROUNDING),
        )
        return Fit(self, solution.x, solution.residual)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's unknowns, with the weighted residual that they leave."""

    model: Model
    x: Array
    residual: Array

    @cached_property
    def state(self) -> Filter:
        """The filter."""
        return self.model.unpack(self.x)

    @cached_property
    def squares(self) -> float:
        """The sum of the squared residuals."""
        total = float(np.vdot(self.residual, self.residual).real)
        return total if np.isfinite(total) else np.inf

    def improbability(self, variance: float) -> float:
        """χ² of the data and of the firm prior together, for noise of the given variance."""
        penalty = self.model.prior.penalty(self.x, firm=True)
        return self.squares / variance + float(((penalty.rows @ self.x - penalty.targets) ** 2).sum())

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

    @property
    def chance(self) -> float:
        """The `excess` that noise alone seldom passes."""
        return max(self.noise * float(np.sqrt(_CHANCE / np.sqrt(self.residual.size))), _QUIETEST)

    @property
    def at_noise(self) -> bool:
        """Whether nothing but noise is left."""
        return self.excess <= self.chance

    @property
    def mostly_model_error(self) -> bool:
        """Whether the residual is far above the noise."""
        return self.excess > _MODEL_ERROR * self.noise and not self.at_noise

    def on_all(self, samples: Samples) -> "Fit":
        """This fit of `samples.thinned(MOST_POINTS)`, refined so that every one of the samples counts."""
        if len(samples) <= MOST_POINTS:
            return self
        condensed = samples.condensed(MOST_POINTS, self.state.response(samples))
        return replace(self.model, samples=condensed).polish(self.state)
