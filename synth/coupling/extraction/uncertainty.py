"""Standard errors of a fit, from its Jacobian and its residual."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.extraction.model import Fit
from synth.coupling.extraction.state import Filter
from synth.data.arrays import Array
from synth.rational.least_squares import noise_level

_LARGEST_ERROR = 0.3  # Over such a range the response is far from linear in an entry, so no error holds.
_PRIOR_SHARE = 0.7  # An error that keeps this share of the prior's spread was not set by the data.
_LEAST_VARIANCE = 1e-26  # Rounding.


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian that a fit leaves for its unknowns: the covariance is (JᵀJ/σ² + prior)⁻¹.

    σ² is that of the white noise which is as strong as the residual's strongest spectral band, so that
    smooth model error does not average out over the points.
    """

    fit: Fit

    @cached_property
    def variance(self) -> float:
        """σ²."""
        residual = self.fit.residual / self.fit.model.samples.gains(self.fit.state.feeds * [1, 1, 1, 0])
        return max(noise_level(residual, len(self.fit.x), correlated=True), _LEAST_VARIANCE)

    @cached_property
    def covariance(self) -> Array:
        """Of the model's unknowns."""
        rows = self.fit.model.prior.penalty(self.fit.x).rows
        precision = self.fit.normal / self.variance + rows.T @ rows
        size = np.sqrt(precision.diagonal())
        size = np.outer(*[np.where(size > 0, size, 1.0)] * 2)
        strengths, directions = np.linalg.eigh(precision / size)
        return directions / np.maximum(strengths, np.finfo(float).eps) @ directions.T / size

    @cached_property
    def errors(self) -> Filter:
        """Each value's standard error: infinite where the data do not determine it, and 0 where it is held."""
        model = self.fit.model
        errors, spreads = np.sqrt(self.covariance.diagonal()), model.prior.spreads(self.fit.x)
        errors[(errors > _LARGEST_ERROR) | (errors > _PRIOR_SHARE * spreads)] = np.inf
        return replace(model, held_slope=None).unpack(errors)

    @property
    def largest_error(self) -> float:
        """Among the matrix's entries."""
        return float(self.errors.values.max())
