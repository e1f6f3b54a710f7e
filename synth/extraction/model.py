"""A coupling matrix as a model for the estimation core: its unknowns, its prior, and its local fit.

The fit minimises Σ |r|² + σ² χ², where χ² is the prior's and σ follows the residual down. So the prior keeps
a rough filter plausible, and bears in the end only on what the data do not determine.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.response import MatrixModel
from synth.coupling.topology import Topology
from synth.data.arrays import Array, rms
from synth.estimation.mismatch import MISMATCH_SPREADS, MISMATCH_TERMS
from synth.estimation.model import ROUNDING, Derivatives, Fit, Model
from synth.estimation.noise import QUIETEST, Misfit
from synth.estimation.port_extension import TERMS
from synth.estimation.posterior import mark_undetermined
from synth.estimation.prior import Prior
from synth.extraction.state import LEAKAGE_TERMS, Filter, FilterSamples, leakage_basis, widened

MOST_POINTS = 800  # Fitted at once: enough for the sharpest resonances of a filter of order 24.
SHORTED = 1e3  # The offset that stands for a shorted resonator: it pulls its neighbours by less than 0.001.
# A real filter departs from any coupling matrix by about this rms, and by this share of its fractional
# bandwidth. An unknown that only takes up such an error is no evidence of anything, however well it does so.
LEAST_ERROR, _BAND_ERROR = 1e-3, 0.01
INDEPENDENT = 60  # Model error is smooth. On real sweeps it counts as about so many independent values.

# The prior: typical values and standard deviations in Chebyshev-like filters, normalised to their own band.
_OFFSET = 0, 0.7  # A resonator's frequency, which may be a third of a bandwidth off.
_PORT_COUPLING, _MAIN_LINE = (1, 0.5), (0.55, 0.15)  # As for a return loss near 20 dB.
_CROSS_COUPLING = 0, 0.25  # Of either sign, and weaker than the main line.
_ANY_COUPLING = 0, 0.7  # In a topology that has no main line.
_SPURIOUS_COUPLING = 0, 0.15  # To a port. A mode that is coupled as a resonator is, is likelier one.
_SLOPE_SPREAD, _PORT_SLOPE_SPREAD = 0.02, 0.1  # Of dM/dΩ. A probe or a tap disperses more than an iris.
_DAMPING_SPREAD = 0.2  # Of one resonator about the mean of all, as a share of that mean.
_SHARED_LOSS = 0.07  # Rotating such dampings leaves this share of their mean between two resonators.
_LEAST_DAMPING_SPREAD = 3e-5  # Lets the dampings of a filter that starts lossless move apart.
EXTENSION_SPREADS = np.inf, np.inf, 0.05, 0.2  # Any phase and delay; little curvature; about 2 dB of loss.
LEAKAGE_SPREADS = 1e-3, 1e-3, 1e-4, 1e-4  # About −60 dB, and changing slowly.
_CAUTION = 3.0  # Results and their errors use a prior so many times as wide as the search does.

# The changes that count in a step as much as 1 on a coupling does, because they change S about as much.
_EXTENSION_STEPS, _DAMPING_STEP = (1.0, 0.5, 0.1, 0.3), 0.1
# Misfit does not average out over the points, so it counts as noise so many times as strong.
_SMOOTHNESS = 10
# Mismatch can mimic a change of the matrix, and the matrix must stand without it. So a term of the mismatch
# costs this share of the power that it adds to one trace, which holds back whatever part of it does not show
# clearly.
_MISMATCH_RIDGE = 0.15
_NEAR_DAMPING = 1e-7  # Levenberg-Marquardt's first λ near a minimum, where Gauss-Newton steps succeed.
_STAGES = 12  # The most times that the prior is weakened in one fit, which bounds its time.


@dataclass(frozen=True, eq=False)
class FilterModel(Model):
    """A filter of some topology, with `spurious` modes beside it that couple to the two ports only.

    With `dispersion` each coupling has a free slope. Otherwise the slopes are `held_slope`, or zero. A
    `leaky` filter has the terms of a leakage too. The `shorted` resonators are taken to lie far outside
    the sweep.
    """

    samples: FilterSamples
    topology: Topology
    dispersion: bool = False
    held_slope: Array | None = None
    spurious: int = 0
    leaky: bool = False
    shorted: tuple[int, ...] = ()
    mismatched: bool = False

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

    @property
    def least_variance(self) -> float:
        """Of the white noise that misleads a fit as much as the least model error of a real filter does."""
        samples = self.samples
        error = samples.peak * np.hypot(LEAST_ERROR, _BAND_ERROR * samples.band.fractional)
        return float(error**2 * samples.values.size / INDEPENDENT)

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        entries, size = self.samples.entries, self.matrix.size
        voltages = self.matrix.voltages(x, self.samples.lowpass)
        s = np.array([voltages.scattering(*entry) for entry in entries])
        if self.leaky:
            s[0] += x[size:] @ leakage_basis(self.samples.position)

        def derivatives(gains: Array, out: Array) -> None:
            for k, entry in enumerate(entries):
                out[:size, k] = self.matrix.jacobian(voltages, *entry, gains[k])
            if self.leaky:
                out[size:, 0], out[size:, 1:] = leakage_basis(self.samples.position) * gains[0], 0

        return s, derivatives

    def unpack(self, x: Array) -> Filter:
        """The filter that the unknowns stand for."""
        own, terms = self.split(x)
        state = Filter.of_network(*self.matrix.unpack(x), terms[:, :TERMS], self.topology.order)
        mismatch = terms[:, TERMS:] if self.mismatched else state.mismatch
        return replace(
            state, mismatch=mismatch, leakage=own[-LEAKAGE_TERMS:] if self.leaky else state.leakage
        )

    def errors(self, x: Array, errors: Array, spread: Array) -> Filter:
        """The errors of the unknowns `x` as a filter's: infinite where a prior's `spread` sets them."""
        return replace(self, held_slope=None).unpack(mark_undetermined(errors, spread))

    def pack(self, own: Array, leakage: ArrayLike, extensions: ArrayLike, mismatch: ArrayLike) -> Array:
        """Anything laid out as the unknowns, from its parts. What the model does not fit is left out."""
        terms = np.empty((2, TERMS + MISMATCH_TERMS))
        terms[:, :TERMS], terms[:, TERMS:] = extensions, mismatch
        leaks = np.full(LEAKAGE_TERMS, leakage)[: LEAKAGE_TERMS * self.leaky]
        return np.concatenate([own, leaks, *(terms if self.mismatched else terms[:, :TERMS])])

    def at(self, state: Filter) -> "FilterFit":
        """The fit that a filter gives as it is, less what lies outside the model."""
        state = state.sign_normalised(self.topology)
        own = self.matrix.pack(*state.network())
        return FilterFit(self, self.pack(own, state.leakage, state.extensions, state.mismatch))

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
        """The search's prior. It says nothing yet of the dampings, which it pools."""
        matrix, order = self.matrix, self.topology.order
        (first, second), load = matrix.pairs.T, matrix.order + 1
        second = np.minimum(second, order + 1)
        spurious = np.isin(matrix.pairs, range(order + 1, load)).any(axis=1)
        kinds = [
            (spurious & (first > order) & (matrix.pairs[:, 1] < load), (0, np.inf)),
            (spurious, _SPURIOUS_COUPLING),
            ((first == second) & np.isin(first, self.shorted), (SHORTED, _OFFSET[1])),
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
        own = np.concatenate([spread, np.full(matrix.order, np.inf), slopes])
        spread = self.pack(own, LEAKAGE_SPREADS, EXTENSION_SPREADS, MISMATCH_SPREADS)
        dampings = slice(matrix.dampings.start, matrix.dampings.start + order)
        return Prior(np.pad(typical, (0, len(spread) - len(typical))), spread, pools=(dampings,))


class FilterFit(Fit[FilterModel]):
    """A filter's fit to samples."""

    @cached_property
    def state(self) -> Filter:
        """The filter."""
        return self.model.unpack(self.x)

    @cached_property
    def plain(self) -> Misfit:
        """The misfit without the weights that make the stopband count."""
        samples = self.model.samples
        return self.misfit if samples.emphasis is None else samples.misfit(self.residual / samples.emphasis)

    @property
    def mismatch_effect(self) -> float:
        """The rms of what the ports' mismatch adds to the samples."""
        samples = self.model.samples
        return rms(samples.values - samples.corrected(self.model.split(self.x)[1]))

    def prior(self, *, firm: bool = False) -> Prior:
        """The prior for filters as lossy as this one: the search's `firm` one, or that for results."""
        prior = self.model.firm_prior
        spread, dampings = prior.spread.copy(), prior.pools[0]
        spread[dampings] = max(_DAMPING_SPREAD * self.x[dampings].mean(), _LEAST_DAMPING_SPREAD)
        if not firm:
            spread *= self.model.pack(np.full(self.model.matrix.size, _CAUTION), _CAUTION, _CAUTION, 1)
        return Prior(prior.typical.copy(), spread, prior.pools)

    def by_couplings(self, pairs: Array) -> Array:
        """The residual's derivatives by any couplings, fitted or not, as (pair, entry, frequency)."""
        model, voltages = self.model, self.model.matrix.voltages(self.x, self.model.samples.lowpass)
        gains = zip(model.samples.entries, model.gains(self.state.extensions), strict=True)
        return np.stack([voltages.derivatives(*entry, pairs, gain) for entry, gain in gains], 1)

    def by_shared_losses(self) -> tuple[Array, float]:
        """The residual's derivatives by a loss between each pair of resonators, and the likely size of those.

        A filter whose Qs differ has them in any topology but its own.
        """
        pairs = 1 + np.transpose(np.triu_indices(self.state.order, 1))
        return 1j * self.by_couplings(pairs), _SHARED_LOSS * max(float(self.state.damping.mean()), QUIETEST)

    def descended(self, prior: Prior, noise: float, *, iterations: int, tolerance: float) -> "FilterFit":
        """After one run of Levenberg-Marquardt, with the prior weighed against noise of the given size."""
        model, matrix = self.model, self.model.matrix
        against = MISMATCH_SPREADS[0] * np.sqrt(_MISMATCH_RIDGE * len(model.samples))
        weighed = model.pack(np.ones(matrix.size), 1, 1, noise / against)
        penalty = replace(prior, spread=prior.spread * weighed).penalty(noise)
        lower, scale = np.full(len(self.x), -np.inf), model.pack(np.ones(matrix.size), 1, _EXTENSION_STEPS, 1)
        lower[matrix.dampings], scale[matrix.dampings] = 0, _DAMPING_STEP
        damping = min(1e-3, float(abs(penalty.rows).max()) / 1e3 + ROUNDING)
        if model.samples.emphasis is not None:  # Such a fit starts near its minimum.
            damping = min(damping, _NEAR_DAMPING)
        return self.refined(
            penalty, lower=lower, scale=scale, tolerance=tolerance, max_iterations=iterations, damping=damping
        )


def prior_chi_square(values: Array) -> float:
    """How unlike a real filter's a folded matrix is: the firm prior's χ² for its resonators and couplings."""
    inner = values[1:-1, 1:-1]
    parts = (
        (inner.diagonal(), _OFFSET),
        (abs(inner.diagonal(1)), _MAIN_LINE),
        (np.triu(inner, 2), _CROSS_COUPLING),
    )
    return float(sum((((entries - typical) / spread) ** 2).sum() for entries, (typical, spread) in parts))


def folded_model(samples: FilterSamples, order: int, spurious: int = 0) -> FilterModel:
    """The folded form, which can follow any band-pass filter."""
    return FilterModel(samples, Topology.parse("folded", order), spurious=spurious)
