"""Ways out of a false minimum. Sharp resonances make many, since they cannot pass each other."""

from dataclasses import replace

import numpy as np

from synth.coupling.topology import Topology
from synth.extraction.model import Fit, Model
from synth.extraction.state import Filter
from synth.extraction.uncertainty import Posterior

BLURS = (0.4, 0.15, 0.05, 0.015)  # Dampings added in turn; the first merges neighbouring resonances.

_POINTS_PER_BLUR, _LEAST_POINTS = 1.5, 30
_BLURRED_NOISE = 1e-4  # Assumed for each √sample: how closely a blurred fit follows its target.
_LOOSE_REACH = 3  # In a loosened topology, resonators up to so many places apart are coupled.
_TIGHTENING = (0.2, 0.05, 0.015, 0.004)  # The spreads through which the added couplings return to zero.
_OFFSET_SHAKE, _COUPLING_SHAKE, _REVERSED = 0.5, 0.1, 0.3


def blurred(model: Model, start: Filter, target: Filter, blurs: tuple[float, ...] = BLURS) -> Fit:
    """Fit the response of `target` smoothed by much more loss; then by less; then fit the data."""
    loss, state = target.damping.mean(), start
    for blur in blurs:
        samples = model.samples.thinned(
            int(_POINTS_PER_BLUR * np.ptp(model.samples.lowpass) / blur) + _LEAST_POINTS
        )
        lossy = replace(target, damping=target.damping + blur)
        smooth = replace(model, samples=replace(samples, data=lossy.response(samples)))
        x = smooth.pack(replace(state, damping=np.full(start.order, loss + blur)).upright(model.topology))
        penalty = smooth.prior.penalty(x, _BLURRED_NOISE * np.sqrt(len(samples)), firm=True)
        penalty.rows[smooth.matrix.dampings] *= 10  # The added loss is the same in every resonator.
        state = smooth.descend(x, penalty, 15, 1e-2).state
    return model.fit(replace(state, damping=np.full(start.order, loss)))


def loosened(model: Model, start: Filter) -> Fit:
    """Fit with more couplings, through which modes can pass each other, then take those away by degrees."""
    allowed = model.topology.allowed.copy()
    first, second = np.indices((start.order,) * 2)
    allowed[1:-1, 1:-1] |= abs(first - second) <= _LOOSE_REACH
    loose = replace(model, topology=Topology.from_mask(allowed))
    added = np.flatnonzero(~model.matrix.entries[tuple(loose.matrix.pairs.T)])
    fit = loose.at(start)
    level = min(2 * fit.rms, 0.02)
    for spread in _TIGHTENING:
        level = max(level, 3 * fit.noise)
        penalty = loose.prior.penalty(fit.x, level, firm=True)
        penalty.rows[added, added] = level / spread
        fit, level = loose.descend(fit.x, penalty, 10, 1e-2), level / 2
    return model.fit(fit.state)


def shaken(fit: Fit, rng: np.random.Generator) -> Filter:
    """The filter with its least certain entries moved at random, and some cross couplings reversed."""
    first, second = fit.model.matrix.pairs.T
    errors, x = np.sqrt(Posterior(fit).covariance.diagonal()[: len(first)]), fit.x.copy()
    sizes = np.sqrt(errors / errors.max()) * np.where(first == second, _OFFSET_SHAKE, _COUPLING_SHAKE)
    x[: len(first)] *= np.where((second > first + 1) & (rng.random(len(first)) < _REVERSED), -1, 1)
    x[: len(first)] += rng.normal(0, sizes)
    return fit.model.unpack(x)
