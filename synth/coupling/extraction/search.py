"""The search for the best fit in a topology, from the data's resonances alone."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from synth.coupling.extraction import seeds
from synth.coupling.extraction.branches import rotations_to
from synth.coupling.extraction.model import Fit, Model
from synth.coupling.extraction.state import Filter
from synth.coupling.extraction.survey import Survey
from synth.coupling.extraction.uncertainty import Posterior
from synth.coupling.rotations import distance
from synth.coupling.topology import Topology
from synth.data.arrays import Array

_TRIES = 60  # Nearly every filter needs one; the rest are of high order and badly detuned.
_REPEATS, _SAME = 3, 1.01  # A minimum that is reached so often, with nothing left open, is the best.
_AS_GOOD = 1.6  # On real filters, the true topology leaves up to this times the folded form's error.
_BRANCHES = 4  # Other solutions tried for each seed.
_ROUGH_SEED = 0.02  # Misfits of a seed's rotations that differ by less say nothing.
_LEAST_TRAPPING = 6  # A filter of no higher order shows all its modes.
_LOOSE_REACH = 3  # In a loosened topology, resonators up to so many places apart are coupled.
_TIGHTENING = (0.2, 0.05, 0.015, 0.004)  # The spreads through which the added couplings return to zero.


def search(
    model: Model, survey: Survey, spurs: Array, guide: Array | None, rival: Fit | None = None
) -> tuple[Fit, Fit]:
    """The best of as many fits as it takes, and the folded filter of just the resonances that the data show.

    `guide` is a matrix to start near, and `rival` a fit to beat.
    """
    seed = seeds.from_poles(survey.samples, survey.feeds, survey.poles, spurs)
    folded = Model(model.samples, Topology.parse("folded", seed.order), spurs=model.spurs).fit(seed, stages=0)
    fits = [] if rival is None else [rival]
    for fit in islice(_attempts(model, folded, guide, fits), _TRIES):
        fits.append(fit)
        if _settled(fits, folded):
            break
    best = _best(fits)
    return (rival if rival is not None and rival.rms < _SAME * best.rms else best), folded


def _best(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.rms)


def _settled(fits: list[Fit], folded: Fit) -> bool:
    best = _best(fits)
    if best.at_noise:
        return True
    complete = folded.state.order >= best.state.order
    if complete and folded.mostly_model_error and best.rms < _AS_GOOD * folded.rms:
        return True
    repeats = sum(fit.rms < _SAME * best.rms for fit in fits)
    if repeats >= _REPEATS and complete and best.model.topology.name == "folded":
        return True
    return repeats >= _REPEATS and (repeats >= 3 * _REPEATS or Posterior(best).largest_error < 0.01)


def _attempts(model: Model, folded: Fit, guide: Array | None, fits: list[Fit]) -> Iterator[Fit]:
    """Fits from ever bolder starts. `fits` holds those made so far."""
    rng, order, rotated = np.random.default_rng(0), model.topology.order, np.inf
    for attempt in count():
        start = folded.state
        if attempt or start.order != order:
            start = seeds.resized(start, order, rng, redrawn=attempt % 3 if order > _LEAST_TRAPPING else 0)
        starts = _branches(start, model.topology, guide)
        yield model.fit(starts[0])
        for other in rng.permutation(len(starts) - 1)[:_BRANCHES]:
            yield model.fit(starts[1 + other])
        if _SAME * _best(fits).rms < rotated:
            rotated = _best(fits).rms
            yield from map(model.fit, _branches(_best(fits).state, model.topology, None)[1 : 2 * _BRANCHES])
        yield _loosened(model, starts[rng.integers(len(starts))] if attempt % 2 else _best(fits).state)
        yield model.fit(_shaken(_best(fits), rng))


def _branches(state: Filter, topology: Topology, guide: Array | None) -> list[Filter]:
    """The filter rotated towards the topology in every way, the best first, or the nearest to `guide`."""
    rotations, misfits = rotations_to(state.values, topology, guide)
    turned = [state.turned(rotation) for rotation in rotations]
    if guide is not None:
        close = int((misfits < misfits[0] + _ROUGH_SEED).sum())
        turned[:close] = sorted(turned[:close], key=lambda each: distance(each.values, guide))
    return turned


def _loosened(model: Model, start: Filter) -> Fit:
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


def _shaken(fit: Fit, rng: np.random.Generator) -> Filter:
    """The filter with its least certain entries moved at random, and some cross couplings reversed."""
    errors, x = np.sqrt(Posterior(fit).covariance.diagonal()), fit.x.copy()
    first, second = fit.model.matrix.pairs.T
    errors = errors[: len(first)]
    x[: len(first)] *= np.where((second > first + 1) & (rng.random(len(first)) < 0.3), -1, 1)
    x[: len(first)] += rng.normal(0, np.sqrt(errors / errors.max()) * np.where(first == second, 0.5, 0.1))
    return fit.model.unpack(x)
