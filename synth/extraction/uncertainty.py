"""How well the data determine a filter: its standard errors, and the couplings that they do not support.

The estimation core gives the Gaussian errors. They are widened here for what is particular to a coupling
matrix: curved valleys, other minima that fit as well, and topologies with more couplings than a response
fixes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.equivalents import sign_flips
from synth.coupling.similarity import forbidden_entries
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.least_squares import real_values
from synth.estimation.posterior import LARGEST_ERROR, Posterior
from synth.extraction.model import FilterFit
from synth.extraction.omissions import Omissions
from synth.extraction.state import Filter
from synth.extraction.stop_band import WeightedFit

VAGUE = 0.1  # A filter with a larger standard error may have a resonator more or fewer.

_LINEAR = 0.005  # Over smaller errors the response is linear in the couplings.
_PROBE = 1e-3  # The step of a second difference: well inside that range, and far above rounding.
_SHARED = 0.5  # Of the error of a coupling, this much passes to those that share a resonator with it.
_UNSEEN = 2.5  # With a mode unseen, simulated filters now and then lie 9 linear standard errors off.
# A resonator just outside the sweep pulls its neighbour twice as far, and looks like a shorted one.
_PULL = 0.1
_MOVES = 1e-4  # A coupling that changes faster, per radian along a continuum of solutions, is part of it.

_SUPPORTED = 12.0  # The χ² that dropping a coupling must cost for it to stay: 3.5 standard errors.
_NEGLIGIBLE = 1e-7  # A smaller coupling or rms error is rounding, however exact the data.
_NOTCH = 0.2  # Decibels of the stopband's error that a simpler matrix is worth.
_PRUNING_ROUNDS = 4  # Each round refits, after which a few more couplings may prove needless.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The standard errors of a fit.

    `other_minima` fit about as well, and `unseen` says that the data do not show some of the filter's modes.
    With `omissions`, the errors allow for what the model leaves out.
    """

    fit: FilterFit
    other_minima: tuple[Filter, ...] = ()
    unseen: bool = False
    omissions: Omissions | None = None

    @cached_property
    def posterior(self) -> Posterior:
        """The Gaussian over the unknowns."""
        return self.fit.posterior(self.fit.prior())

    @cached_property
    def errors(self) -> Filter:
        """Each value's standard error: infinite where it is undetermined, and 0 where it is held."""
        model = self.fit.model
        errors = np.hypot(self.posterior.errors, self._from_curvature())
        if self.omissions:
            errors = np.maximum(errors, self.omissions.errors)
        if self.other_minima:
            entries = slice(len(model.matrix.pairs))
            errors[entries] = self._with_other_minima(errors[entries]) * (_UNSEEN if self.unseen else 1)
        found = model.errors(self.fit.x, errors, self.fit.prior().spread)
        found.values[_on_continuum(self.fit.state.values, model.topology)] = np.inf
        if self.other_minima and np.isinf(found.values).any():
            found.values[_sharing_zeros(model.topology)] = np.inf
            found.values[_enclosed(np.isinf(found.values)) & model.topology.allowed] = np.inf
        for resonator in {k + side for k in model.shorted for side in (-1, 1)} - {
            0,
            model.topology.order + 1,
        }:
            found.values[resonator, resonator] = np.hypot(found.values[resonator, resonator], _PULL)
        if not model.samples.reflections:  # Filters with mirrored reflection zeros share one S21.
            found.values[model.topology.allowed], found.damping[:] = np.inf, np.inf
        return found

    @property
    def largest_error(self) -> float:
        """Among the couplings and the resonators' frequencies."""
        return float(self.errors.values.max())

    def _from_curvature(self) -> Array:
        """What each error gains because the least certain directions are curved.

        Two standard errors along such a direction, the residual's curvature moves every other unknown.
        """
        fit, posterior, entries = self.fit, self.posterior, len(self.fit.model.matrix.pairs)
        variances, directions = np.linalg.eigh(posterior.covariance[:entries, :entries])
        total = np.zeros(len(fit.x))
        for k in np.flatnonzero(variances > _LINEAR**2):
            step = _PROBE * posterior.covariance[:, :entries] @ directions[:, k] / variances[k]
            second = (fit.model(fit.x + step)[0] + fit.model(fit.x - step)[0] - 2 * fit.residual) / _PROBE**2
            shift = posterior.covariance @ (posterior.slopes @ real_values(second)) / posterior.variance
            total += np.minimum(abs(shift) * variances[k], np.sqrt(variances[k]) / 3) ** 2
        return np.sqrt(np.nan_to_num(total))

    def _with_other_minima(self, errors: Array) -> Array:
        """The matrix's errors where modes are barely seen, and the likelihood is far from a Gaussian.

        Each is at least half its distance from any other minimum, and shares in those of its neighbours.
        """
        values, pairs = self.fit.state.network()[0], self.fit.model.matrix.pairs
        for other in (state.network()[0] for state in self.other_minima):
            errors = np.maximum(errors, abs(other * sign_flips(other, values) - values)[tuple(pairs.T)] / 2)
        touching = (pairs[:, None, :, None] == pairs[None, :, None, :]).any(axis=(2, 3))
        return np.hypot(errors, _SHARED * (touching * np.minimum(errors, LARGEST_ERROR)).max(axis=1))


def _on_continuum(values: Array, topology: Topology) -> Array:
    """The entries that change along a topology's continuum. Unequal Qs hint at them, but prove nothing."""
    if topology.name or not (spare := spare_couplings(topology)):
        return np.zeros(values.shape, bool)
    entries = forbidden_entries(topology)
    generators = entries.skew(np.linalg.svd(entries.jacobian(values))[2][-spare:])
    return (abs(values @ generators - generators @ values).max(axis=0) > _MOVES) & topology.allowed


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


def pruned(found: WeightedFit) -> WeightedFit:
    """Backward elimination: drop the least supported cross couplings, as long as a refit bears that out.

    A coupling that places a notch stays, even if the model's error elsewhere drowns it in χ².
    """
    fit, allowed = found.fit, max(found.decibels + _NOTCH / 2, _NOTCH)
    for _ in range(_PRUNING_ROUNDS):
        dropped = _unsupported(fit)
        while dropped:
            smaller = _without(fit, dropped)
            cost = (smaller.squares - fit.squares) / fit.variance
            cheap = cost < _SUPPORTED + 3 * len(dropped) or smaller.rms < _NEGLIGIBLE
            if cheap and replace(found, fit=smaller).decibels < allowed:
                break
            dropped = dropped[: len(dropped) // 2]
        else:
            break
        fit = smaller
    return replace(found, fit=fit)


def _unsupported(fit: FilterFit) -> list[int]:
    """The unknowns to drop, in turn. Each is judged with the earlier ones held at zero."""
    x, covariance, dropped = fit.x.copy(), Uncertainty(fit).posterior.covariance.copy(), []
    first, second = fit.model.matrix.pairs.T
    order, load = fit.model.topology.order, fit.model.matrix.order + 1
    cross = np.where(second == load, first < order, (second > first + 1) & (second <= order))
    left = np.flatnonzero(cross).tolist()
    while left:
        support = x[left] ** 2 / np.maximum(covariance.diagonal()[left], _NEGLIGIBLE**2)
        if support.min() > _SUPPORTED:
            break
        dropped.append(weakest := left.pop(int(support.argmin())))
        gain = covariance[weakest] / max(covariance[weakest, weakest], np.finfo(float).tiny)
        x -= gain * x[weakest]
        covariance -= np.outer(gain, covariance[weakest])
    return dropped


def _without(fit: FilterFit, dropped: list[int]) -> FilterFit:
    model, order = fit.model, fit.model.topology.order
    gone = {(i, min(j, order + 1)) for i, j in model.matrix.pairs[dropped].tolist()}
    topology = Topology(order, tuple(pair for pair in model.topology.couplings if pair not in gone))
    return replace(model, topology=topology).polish(fit.state, tolerance=1e-2)
