"""The global search for the best fit in a topology, from the data's resonances alone.

The folded filter of those resonances is rotated into the topology and refined, which suffices for most
filters. Sharp resonances cannot pass each other in a local fit, so a detuned filter of high order has many
false minima. The ways out are the topology's other solutions, loss continuation, coupling continuation and
random restarts. The random numbers are seeded.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice

import numpy as np

from synth.coupling.equivalents import rotations_to
from synth.coupling.rotations import distance
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.progress import Progress
from synth.extraction.model import FilterFit, FilterModel
from synth.extraction.order import Candidate
from synth.extraction.resonances import Resonances
from synth.extraction.seeds import SOUND, best_folded_fit, resized
from synth.extraction.state import Filter
from synth.extraction.uncertainty import VAGUE, Uncertainty

_MOST_TRIES = 90  # Most filters need one; the rest are of high order and badly detuned.
_MOST_WORK = 25_000  # Tries times the square of the order, which bounds the time at the highest orders.
_REPEATS = 3  # A minimum that is reached so often may be the best.
_SAME = 1.01  # Fits whose errors are within this factor have likely reached the same minimum.
_SECOND_OPINIONS = 8  # Further tries after a good fit of a filter that hides modes.
_PATIENCE = 4  # Tries for each resonator before a minimum above the noise is taken to be the best.
_AS_GOOD = 1.6  # On real filters with cross couplings, the true topology leaves less times the folded error.
_AS_LIKELY = 20.0  # The χ² by which another minimum may trail the best and still cast doubt on it.
_OTHER_SOLUTIONS = 6  # Tried of each new best fit: all those of three cascaded triplets.
_ROUGH_SEED = 0.02  # A seed's rotations whose misfits differ by less are equally good.
_LEAST_TRAPPING = 6  # A filter of no higher order shows all its modes.

_ADDED_LOSSES = 0.4, 0.15, 0.05, 0.015  # Dampings added in turn; the first merges neighbouring resonances.
_POINTS_PER_WIDTH, _LEAST_POINTS = 1.5, 30  # Samples that resolve the resonances which such a loss widens.
_LOSSY_NOISE = 1e-4  # Assumed for each √sample: how closely a fit with added loss follows its target.
_ADDED_REACH = 3  # In coupling continuation, resonators up to so many places apart are coupled.
_ADDED_SPREADS = 0.2, 0.05, 0.015, 0.004  # The priors through which those couplings return to zero.
_OFFSET_JUMP, _COUPLING_JUMP = 0.5, 0.1  # The rms of a restart's move: about the prior's spread.
_REVERSED = 0.3  # The chance that a restart reverses a cross coupling, which moves a zero across the band.


@dataclass(eq=False)
class Search:
    """The fits made so far. `folded` is the filter of just the resonances that the data show.

    `guide` is a matrix to start near.
    """

    model: FilterModel
    resonances: Resonances
    folded: FilterFit
    guide: Array | None
    fits: list[FilterFit] = field(default_factory=list)

    @classmethod
    def run(
        cls,
        model: FilterModel,
        first: Candidate,
        guide: Array | None,
        earlier: FilterFit | None,
        progress: Progress,
    ) -> "Search":
        """Make as many fits as it takes. An `earlier` one competes with them."""
        found, order = first.resonances, model.topology.order
        folded = best_folded_fit(first.plain, found, first.spurious, order)
        search = cls(model, found, folded, guide, [] if earlier is None else [earlier])
        most = min(_MOST_TRIES, _MOST_WORK // order**2)
        for fit in islice(search._attempts(), most):
            progress(len(search.fits), None)
            search.fits.append(fit)
            if search._settled():
                break
        return search

    @property
    def best(self) -> FilterFit:
        """Of the fits that the noise cannot tell apart, that with the least χ² of data and prior together."""
        variance = self._variance
        return min(
            self._likely(), key=lambda fit: fit.squares / variance + fit.prior(firm=True).chi_square(fit.x)
        )

    @property
    def other_minima(self) -> tuple[Filter, ...]:
        """The minima that the data do not rule out, if they barely show some of the filter's modes."""
        if self.plain:
            return ()
        best, found = self.best, [fit.state for fit in self._likely()]
        if Uncertainty(best).largest_error > VAGUE:  # Then a refinement cannot rule out the other solutions.
            found += self._solutions(best.state, None)
        return tuple(found)

    @property
    def plain(self) -> bool:
        """Whether the data clearly show every resonance, so that the first guess is sound."""
        found = self.resonances
        return found.order - self.model.spurious >= self.model.topology.order and not found.faint

    @property
    def hiding(self) -> bool:
        """Whether the data show fewer modes than the filter has."""
        return min(self.folded.state.order, len(self.resonances.poles)) < self.model.topology.order

    @property
    def model_error(self) -> bool:
        """Whether the misfit of the folded filter is large, and the model's own and not a false minimum's."""
        misfit = self.folded.misfit
        return misfit.mostly_model_error and (
            self.plain or (self.resonances.excess > misfit.chance and misfit.excess < SOUND)
        )

    @property
    def _closest(self) -> FilterFit:
        return min(self.fits, key=lambda fit: fit.rms)

    @property
    def _variance(self) -> float:
        return max(self._closest.rms, 1e-12) ** 2 * 2 / 3

    def _likely(self) -> list[FilterFit]:
        limit = self._closest.squares + _AS_LIKELY * self._variance
        return [fit for fit in self.fits if fit.squares <= limit] or [self._closest]

    def _settled(self) -> bool:
        """Whether further tries are unlikely to find a better fit."""
        best, order = self._closest, self.model.topology.order
        if best.misfit.at_noise:
            since = len(self.fits) - 1 - next(k for k, fit in enumerate(self.fits) if fit.misfit.at_noise)
            # The χ² by which the fit trails the rational one. That follows faint modes less well, so where
            # there are any, the true filter leads by 40 or more.
            shortfall = (best.squares - self.resonances.noise_squares) / self._variance
            if shortfall > (_AS_LIKELY if self.plain else -_AS_LIKELY):
                return since >= _SECOND_OPINIONS * (1 if self.plain else 4)
            return since >= _SECOND_OPINIONS or not self.hiding
        if not self.hiding and self.model_error and best.rms < _AS_GOOD * self.folded.rms:
            return True
        if sum(fit.rms < _SAME * best.rms for fit in self.fits) < _REPEATS:
            return False
        if self.model.topology.name == "folded":
            return not self.hiding or len(self.fits) > _SECOND_OPINIONS
        if order <= _LEAST_TRAPPING and self.plain:
            return self.model_error or len(self.fits) > _SECOND_OPINIONS
        return len(self.fits) > _PATIENCE * order / (3 if self.plain and self.model_error else 1)

    def _attempts(self) -> Iterator[FilterFit]:
        """Fits from ever bolder starts."""
        model, order, target = self.model, self.model.topology.order, self.folded.state
        rng, rotated = np.random.default_rng(0), np.inf
        has_main_line = model.topology.allowed.diagonal(1).all()
        for lap in count():
            folded = target
            if lap or target.order != order:
                folded = resized(target, order, rng, redrawn=lap % 3 * (order > _LEAST_TRAPPING))
            starts = self._solutions(folded, self.guide)
            yield model.fit(starts[0])
            yield _loss_continuation(model, folded if has_main_line else starts[0], target)
            if _SAME * self._closest.rms < rotated:
                rotated = self._closest.rms
                for other in self._solutions(self._closest.state, None)[1 : _OTHER_SOLUTIONS + 1]:
                    yield _loss_continuation(model, other, target, skipped=2)
            yield model.fit(_random_restart(self._closest, rng))
            yield _loss_continuation(model, starts[rng.integers(len(starts))], target, skipped=lap % 2)
            yield _loss_continuation(model, _random_restart(self._closest, rng), target, skipped=1 + lap % 2)
            if lap % 2:
                yield _coupling_continuation(model, self._closest.state)
            else:
                yield model.fit(_random_restart(self._closest, rng))

    def _solutions(self, state: Filter, guide: Array | None) -> list[Filter]:
        """The filter rotated towards the topology in every way: the best first, or the nearest to `guide`."""
        rotations, misfits = rotations_to(state.values, self.model.topology, guide)
        found = [state.transformed(rotation) for rotation in rotations]
        if guide is not None:
            close = int((misfits < misfits[0] + _ROUGH_SEED).sum())
            found[:close] = sorted(found[:close], key=lambda each: distance(each.values, guide))
        return found


def _loss_continuation(model: FilterModel, start: Filter, target: Filter, skipped: int = 0) -> FilterFit:
    """Fit the response of `target` smoothed by much more loss; then by less; then fit the data."""
    loss, state = target.damping.mean(), start
    for added in _ADDED_LOSSES[skipped:]:
        points = int(_POINTS_PER_WIDTH * np.ptp(model.samples.lowpass) / added) + _LEAST_POINTS
        samples, lossy = model.samples.thinned(points), replace(target, damping=target.damping + added)
        smooth = replace(model, samples=replace(samples, values=lossy.response(samples)))
        fit = smooth.at(replace(state, damping=np.full(start.order, loss + added)))
        prior = fit.prior(firm=True)
        prior.spread[smooth.matrix.dampings] /= 10  # The added loss is the same in every resonator.
        state = fit.descended(
            prior, _LOSSY_NOISE * np.sqrt(len(samples)), iterations=15, tolerance=1e-2
        ).state
    return model.fit(replace(state, damping=np.full(start.order, loss)))


def _coupling_continuation(model: FilterModel, start: Filter) -> FilterFit:
    """Fit with more couplings, through which modes can pass each other, then take those away by degrees."""
    allowed = model.topology.allowed.copy()
    first, second = np.indices((start.order,) * 2)
    allowed[1:-1, 1:-1] |= abs(first - second) <= _ADDED_REACH
    fit = replace(model, topology=Topology.from_mask(allowed)).at(start)
    added = np.flatnonzero(~model.matrix.entries[tuple(fit.model.matrix.pairs.T)])
    level = min(2 * fit.rms, SOUND)
    for spread in _ADDED_SPREADS:
        level, prior = max(level, 3 * fit.misfit.noise), fit.prior(firm=True)
        prior.spread[added], prior.typical[added] = spread, 0
        fit, level = fit.descended(prior, level, iterations=10, tolerance=1e-2), level / 2
    return model.fit(fit.state)


def _random_restart(fit: FilterFit, rng: np.random.Generator) -> Filter:
    """The filter with its least certain entries moved at random, and some cross couplings reversed."""
    first, second = fit.model.matrix.pairs.T
    errors, x = np.sqrt(Uncertainty(fit).posterior.covariance.diagonal()[: len(first)]), fit.x.copy()
    sizes = np.sqrt(errors / errors.max()) * np.where(first == second, _OFFSET_JUMP, _COUPLING_JUMP)
    x[: len(first)] *= np.where((second > first + 1) & (rng.random(len(first)) < _REVERSED), -1, 1)
    x[: len(first)] += rng.normal(0, sizes)
    return fit.model.unpack(x)
