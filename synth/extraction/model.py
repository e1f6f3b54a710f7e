"""A coupling matrix as a model for the estimation core: its unknowns, its prior, and its local fit.

The fit minimises Σ |r|² + σ² χ², where χ² is the prior's and σ follows the residual down. So the prior keeps
a rough filter plausible, and bears in the end only on what the data leave open.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.response import MatrixModel
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.model import ROUNDING, Derivatives, Fit, Model
from synth.estimation.prior import Prior
from synth.extraction.state import Filter, FilterSamples, widened

MOST_POINTS = 800  # Fitted at once: enough for the sharpest resonances of a filter of order 24.

# The prior: typical values and standard deviations in Chebyshev-like filters, normalised to their own band.
_OFFSET = 0, 0.7  # A resonator's frequency, which may be a third of a bandwidth off.
_PORT_COUPLING, _MAIN_LINE = (1, 0.5), (0.55, 0.15)  # As for a return loss near 20 dB.
_CROSS_COUPLING = 0, 0.25  # Of either sign, and weaker than the main line.
_ANY_COUPLING = 0, 0.7  # In a topology that has no main line.
_SLOPE_SPREAD, _PORT_SLOPE_SPREAD = 0.02, 0.1  # Of dM/dΩ. A probe or a tap disperses more than an iris.
_DAMPING_SPREAD = 0.2  # Of one resonator about the mean of all, as a share of that mean.
_LEAST_DAMPING_SPREAD = 3e-5  # Lets the dampings of a filter that starts lossless move apart.
_EXTENSION_SPREADS = np.inf, np.inf, 0.05, 0.2  # Any phase and delay; little curvature; about 2 dB of loss.
_CAUTION = 3.0  # Results and their errors use a prior so many times as wide as the search does.

# The changes that count in a step as much as 1 on a coupling does, because they change S about as much.
_EXTENSION_STEPS, _DAMPING_STEP = (1.0, 0.5, 0.1, 0.3), 0.1
_SMOOTHNESS = (
    10  # Misfit does not average out over the points, so it counts as noise so many times as strong.
)
_STAGES = 12  # The most times that the prior is weakened in one fit, which bounds its time.


@dataclass(frozen=True, eq=False)
class FilterModel(Model):
    """A filter of some topology, with `spurious` modes beside it that couple to the two ports only.

    With `dispersion` each coupling has a free slope. Otherwise the slopes are `held_slope`, or zero.
    """

    samples: FilterSamples
    topology: Topology
    dispersion: bool = False
    held_slope: Array | None = None
    spurious: int = 0

    @cached_property
    def matrix(self) -> MatrixModel:
        """The circuit's own unknowns: those of the matrix and of the spurious modes."""
        allowed = widened(self.topology.allowed, self.spurious)
        couplings = allowed & ~np.eye(len(allowed), dtype=bool)
        couplings[0, -1] = couplings[-1, 0] = False
        for mode in range(self.topology.order + 1, len(allowed) - 1):
            allowed[mode, [0, mode, -1]] = allowed[[0, -1], mode] = True
        held = None if self.held_slope is None else widened(self.held_slope, self.spurious)
        return MatrixModel(allowed, couplings if self.dispersion else None, held)

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        entries, voltages = self.samples.entries, self.matrix.voltages(x, self.samples.lowpass)

        def derivatives(gains: Array, out: Array) -> None:
            for k, entry in enumerate(entries):
                out[:, k] = self.matrix.jacobian(voltages, *entry, gains[k])

        return np.array([voltages.scattering(*entry) for entry in entries]), derivatives

    def unpack(self, x: Array) -> Filter:
        """The filter that the unknowns stand for."""
        return Filter.of_network(*self.matrix.unpack(x), self.split(x)[1], self.topology.order)

    def at(self, state: Filter) -> "FilterFit":
        """The fit that a filter gives as it is, less what lies outside the topology."""
        state = state.sign_normalised(self.topology)
        return FilterFit(self, np.concatenate([self.matrix.pack(*state.network()), *state.extensions]))

    def fit(self, start: Filter, *, stages: int = _STAGES) -> "FilterFit":
        """Refine a rough filter. While the misfit is large, a firm prior keeps the filter plausible."""
        fit = self.at(start)
        level = min(_SMOOTHNESS * fit.rms, 1.0)
        for _ in range(stages):
            fit = fit.descended(fit.prior(firm=True), level, iterations=15, tolerance=5e-3)
            level, before = _SMOOTHNESS * fit.misfit.excess + fit.misfit.noise, level
            if fit.misfit.at_noise or level > 0.6 * before:
                break
        return self.polish(fit.state, tolerance=3e-3)

    def polish(
        self, start: Filter, *, tolerance: float = 1e-4, iterations: int = 30, expected: float = 1.0
    ) -> "FilterFit":
        """Refine a good filter. The prior fades with the error, so exact data gives the exact matrix.

        `expected` is the error that the fit is likely to end with, if that is known.
        """
        fit = self.at(start)
        for _ in range(_STAGES):
            before = min(fit.rms, expected)
            fit = fit.descended(fit.prior(), before, iterations=iterations, tolerance=tolerance)
            if not ROUNDING < fit.rms < before / 3:
                break
        return self.at(fit.state) if (fit.state.values.diagonal(1) < 0).any() else fit

    @cached_property
    def firm_prior(self) -> Prior:
        """The search's prior. It says nothing of spurious modes, nor yet of the dampings, which it pools."""
        matrix, order = self.matrix, self.topology.order
        (first, second), load = matrix.pairs.T, matrix.order + 1
        second = np.minimum(second, order + 1)
        kinds = [
            (np.isin(matrix.pairs, range(order + 1, load)).any(axis=1), (0, np.inf)),
            (first == second, _OFFSET),
            (np.full(len(first), not self.topology.allowed.diagonal(1).all()), _ANY_COUPLING),
            (second > first + 1, _CROSS_COUPLING),
            ((first == 0) | (second > order), _PORT_COUPLING),
        ]
        typical, spread = np.select(
            [mask for mask, _ in kinds], [np.c_[list(kind)] for _, kind in kinds], np.c_[list(_MAIN_LINE)]
        )
        at_port = np.isin(matrix.slope_pairs, [0, load]).any(axis=1)
        slopes = np.where(at_port, _PORT_SLOPE_SPREAD, _SLOPE_SPREAD)
        spread = np.concatenate([spread, np.full(matrix.order, np.inf), slopes, _EXTENSION_SPREADS * 2])
        dampings = slice(matrix.dampings.start, matrix.dampings.start + order)
        return Prior(np.pad(typical, (0, len(spread) - len(typical))), spread, pools=(dampings,))


class FilterFit(Fit[FilterModel]):
    """A filter's fit to samples."""

    @cached_property
    def state(self) -> Filter:
        """The filter."""
        return self.model.unpack(self.x)

    def prior(self, *, firm: bool = False) -> Prior:
        """The prior for filters as lossy as this one: the search's `firm` one, or that for results."""
        prior = self.model.firm_prior
        spread, dampings = prior.spread.copy(), prior.pools[0]
        spread[dampings] = max(_DAMPING_SPREAD * self.x[dampings].mean(), _LEAST_DAMPING_SPREAD)
        return Prior(prior.typical.copy(), spread if firm else _CAUTION * spread, prior.pools)

    def descended(self, prior: Prior, noise: float, *, iterations: int, tolerance: float) -> "FilterFit":
        """After one run of Levenberg-Marquardt, with the prior weighed against noise of the given size."""
        matrix, penalty = self.model.matrix, prior.penalty(noise)
        lower, scale = (
            np.full(len(self.x), -np.inf),
            np.concatenate([np.ones(matrix.size), _EXTENSION_STEPS * 2]),
        )
        lower[matrix.dampings], scale[matrix.dampings] = 0, _DAMPING_STEP
        damping = min(1e-3, float(abs(penalty.rows).max()) / 1e3 + ROUNDING)
        return self.refined(
            penalty, lower=lower, scale=scale, tolerance=tolerance, max_iterations=iterations, damping=damping
        )

    def on_all(self, samples: FilterSamples) -> "FilterFit":
        """This fit of `samples.thinned(MOST_POINTS)`, refined so that every one of the samples counts."""
        if len(samples) <= MOST_POINTS:
            return self
        condensed = samples.condensed(MOST_POINTS, self.state.response(samples))
        return replace(self.model, samples=condensed).polish(self.state)


def prior_chi_square(values: Array) -> float:
    """How unlike a real filter's a folded matrix is: the firm prior's χ² for its resonators and couplings."""
    inner = values[1:-1, 1:-1]
    parts = (
        (inner.diagonal(), _OFFSET),
        (abs(inner.diagonal(1)), _MAIN_LINE),
        (np.triu(inner, 2), _CROSS_COUPLING),
    )
    return float(sum((((entries - typical) / spread) ** 2).sum() for entries, (typical, spread) in parts))
