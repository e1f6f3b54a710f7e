"""Standard errors of a fit, from its Jacobian and its residual."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.rotations import matching_signs
from synth.coupling.similarity import forbidden_entries
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.least_squares import real_rows, real_values
from synth.estimation.noise import effective_variance
from synth.extraction.model import Fit
from synth.extraction.state import Filter

VAGUE = 0.1  # A filter with a larger standard error may have a resonator more or fewer.
SURE = 0.02  # A filter whose standard errors are all below this has no resonator too many.

_LARGEST_ERROR = 0.3  # Over such a range the response is far from linear in an entry, so no error holds.
_PRIOR_SHARE = 0.7  # An error that keeps this share of the prior's spread was not set by the data.
_STRAIGHT = 0.005  # Over smaller errors the response is linear.
_SHARED = 0.5  # Of the error of an entry, this much passes to those that share a node with it.
_UNSEEN = 2.5  # With a mode unseen, simulated filters now and then lie 9 linear standard errors off.
_MOVES = 1e-4  # An entry that changes faster, per radian along a continuum, is part of it.
_PROBE = 1e-3  # The step of a second difference.
_LEAST_VARIANCE = 1e-26  # Rounding.


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian that a fit leaves for its unknowns: the covariance is (JᵀJ/σ² + prior)⁻¹.

    σ² is that of the white noise which is as strong as the residual's strongest spectral band, so that
    smooth model error does not average out over the points. `doubts` are other minima that fit about as well.
    `unseen` says that the data do not show some of the filter's modes.
    """

    fit: Fit
    doubts: tuple[Filter, ...] = ()
    unseen: bool = False

    @cached_property
    def rows(self) -> Array:
        """Jᵀ, as real rows."""
        return real_rows(self.fit.model(self.fit.x)[1]())

    @cached_property
    def variance(self) -> float:
        """σ²."""
        residual = self.fit.residual / self.fit.model.samples.gains(self.fit.state.feeds * [1, 1, 1, 0])
        return max(effective_variance(residual, len(self.fit.x)), _LEAST_VARIANCE)

    @cached_property
    def covariance(self) -> Array:
        """Of the model's unknowns."""
        prior = self.fit.model.prior.penalty(self.fit.x).rows
        precision = self.rows @ self.rows.T / self.variance + prior.T @ prior
        size = np.sqrt(precision.diagonal())
        size = np.outer(*[np.where(size > 0, size, 1.0)] * 2)
        strengths, directions = np.linalg.eigh(precision / size)
        return directions / np.maximum(strengths, np.finfo(float).eps) @ directions.T / size

    @cached_property
    def errors(self) -> Filter:
        """Each value's standard error: infinite where the data leave it open, and 0 where it is held."""
        model = self.fit.model
        errors, spreads = np.sqrt(self.covariance.diagonal()), model.prior.spreads(self.fit.x)
        errors = np.hypot(errors, self._bending)
        if self.doubts:
            entries = slice(len(model.matrix.pairs))
            errors[entries] = self._doubted(errors[entries]) * (_UNSEEN if self.unseen else 1)
        errors[(errors > _LARGEST_ERROR) | (errors > _PRIOR_SHARE * spreads)] = np.inf
        found = replace(model, held_slope=None).unpack(errors)
        found.values[_sliding(self.fit.state.values, model.topology)] = np.inf
        if self.doubts and np.isinf(found.values).any():
            found.values[_sharing_zeros(model.topology)] = np.inf
            found.values[_enclosed(np.isinf(found.values)) & model.topology.allowed] = np.inf
        return found

    @property
    def _bending(self) -> Array:
        """What each error gains because the least certain directions are curved.

        Two standard errors along such a direction, the residual's curvature moves every other unknown.
        """
        fit, entries = self.fit, len(self.fit.model.matrix.pairs)
        variances, directions = np.linalg.eigh(self.covariance[:entries, :entries])
        weak, total = np.flatnonzero(variances > _STRAIGHT**2), np.zeros(len(fit.x))

        for k in weak:
            step = _PROBE * self.covariance[:, :entries] @ directions[:, k] / variances[k]
            second = fit.model(fit.x + step)[0] + fit.model(fit.x - step)[0] - 2 * fit.residual
            shift = (
                self.covariance @ (self.rows @ real_values(second)) / self.variance * variances[k] / _PROBE**2
            )
            total += np.minimum(abs(shift), np.sqrt(variances[k]) / 3) ** 2
        return np.sqrt(np.nan_to_num(total))

    def _doubted(self, errors: Array) -> Array:
        """The entries' errors where modes are barely seen, and the likelihood is far from a Gaussian.

        Each is at least half its distance from any other minimum, and shares in those of its neighbours.
        """
        values, pairs = self.fit.state.network()[0], self.fit.model.matrix.pairs
        for other in (state.network()[0] for state in self.doubts):
            signs = matching_signs(other, values)
            errors = np.maximum(errors, abs(other * np.outer(signs, signs) - values)[tuple(pairs.T)] / 2)
        touching = (pairs[:, None, :, None] == pairs[None, :, None, :]).any(axis=(2, 3))
        return np.hypot(errors, _SHARED * (touching * np.minimum(errors, _LARGEST_ERROR)).max(axis=1))

    @property
    def largest_error(self) -> float:
        """Among the matrix's entries."""
        return float(self.errors.values.max())


def _sliding(values: Array, topology: Topology) -> Array:
    """The entries that change along a topology's continuum. Unequal Qs hint at them, but prove nothing."""
    if topology.name or not (spare := spare_couplings(topology)):
        return np.zeros(values.shape, bool)
    entries = forbidden_entries(topology)
    turns = entries.skew(np.linalg.svd(entries.jacobian(values))[2][-spare:])
    return (abs(values @ turns - turns @ values).max(axis=0) > _MOVES) & topology.allowed


def _sharing_zeros(topology: Topology) -> Array:
    """The entries from the first cross coupling to the last. With a zero unseen, any may lie anywhere."""
    cross, between = np.argwhere(np.triu(topology.allowed, 2)), np.zeros(topology.allowed.shape, bool)
    if len(cross) > 1 and not topology.within(Topology.parse("folded", topology.order)):
        between[cross.min() : cross.max() + 1, cross.min() : cross.max() + 1] = True
    return between & topology.allowed


def _enclosed(undetermined: Array) -> Array:
    """The entries that both ports see only through undetermined ones."""
    nodes, between = np.flatnonzero(undetermined.any(axis=0)), np.zeros(undetermined.shape, bool)
    between[nodes[0] + 1 : nodes[-1], nodes[0] + 1 : nodes[-1]] = True
    return between
