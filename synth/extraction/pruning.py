"""The folded form without the couplings that the data do not support."""

from dataclasses import replace

import numpy as np

from synth.coupling.topology import Topology
from synth.extraction.model import Fit
from synth.extraction.uncertainty import Posterior

_SUPPORTED = 12.0  # The χ² that dropping a coupling must cost for it to stay: 3.5 standard errors.
_ROUNDING = 1e-7  # A smaller coupling is rounding, however exact the data.
_ROUNDS = 4


def pruned(fit: Fit) -> Fit:
    """Drop the least supported cross coupling again and again, as long as the fit bears it out."""
    for _ in range(_ROUNDS):
        posterior = Posterior(fit)
        dropped, count = _unsupported(posterior), None
        while dropped[:count]:
            smaller = _without(fit, dropped[:count])
            cost = (smaller.squares - fit.squares) / posterior.variance
            if cost < _SUPPORTED + 3 * len(dropped[:count]) or smaller.rms < _ROUNDING:
                break
            count = len(dropped[:count]) // 2
        else:
            break
        fit = smaller
    return fit


def _unsupported(posterior: Posterior) -> list[int]:
    """The unknowns to drop, in turn. Each is judged with the earlier ones held at zero."""
    x, covariance, dropped = posterior.fit.x.copy(), posterior.covariance.copy(), []
    model = posterior.fit.model
    first, second = model.matrix.pairs.T
    order, load = model.topology.order, model.matrix.order + 1
    cross = np.where(second == load, first < order, (second > first + 1) & (second <= order))
    left = np.flatnonzero(cross).tolist()
    while left:
        support = x[left] ** 2 / np.maximum(covariance.diagonal()[left], _ROUNDING**2)
        if support.min() > _SUPPORTED:
            break
        dropped.append(weakest := left.pop(int(support.argmin())))
        gain = covariance[weakest] / max(covariance[weakest, weakest], np.finfo(float).tiny)
        x -= gain * x[weakest]
        covariance -= np.outer(gain, covariance[weakest])
    return dropped


def _without(fit: Fit, dropped: list[int]) -> Fit:
    model, order = fit.model, fit.model.topology.order
    gone = {(i, min(j, order + 1)) for i, j in model.matrix.pairs[dropped].tolist()}
    topology = Topology(order, tuple(pair for pair in model.topology.couplings if pair not in gone))
    return replace(model, topology=topology).polish(fit.state)
