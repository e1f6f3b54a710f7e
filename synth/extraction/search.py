"""The search for the best fit in a topology, from the data's resonances alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, islice

import numpy as np

from synth.coupling.rotations import distance
from synth.data.arrays import Array
from synth.extraction import seeds
from synth.extraction.branches import rotations_to
from synth.extraction.folded import SOUND, best_folded
from synth.extraction.model import Fit, Model
from synth.extraction.moves import BLURS, blurred, loosened, shaken
from synth.extraction.state import Filter
from synth.extraction.survey import Survey
from synth.extraction.uncertainty import VAGUE, Posterior

_TRIES = 90  # Most filters need one; the rest are of high order and badly detuned.
_REPEATS, _SAME = 3, 1.01  # A minimum that is reached so often may be the best.
_SECOND_OPINIONS = 8  # Further tries after a good fit of a filter that hides modes.
_AS_GOOD = 1.6  # On real filters with cross couplings, the true topology leaves less times the folded error.
_AS_LIKELY = 20.0  # The χ² by which another minimum may trail the best and still cast doubt on it.
_PATIENCE = 4  # Tries for each resonator before a minimum above the noise is taken to be the best.
_BRANCHES = 6  # Other solutions tried of each new best fit.
_ROUGH_SEED = 0.02  # Misfits of a seed's rotations that differ by less say nothing.
_LEAST_TRAPPING = 6  # A filter of no higher order shows all its modes.


@dataclass(eq=False)
class Search:
    """The fits made so far. `folded` is the filter of just the resonances that the data show.

    `guide` is a matrix to start near.
    """

    model: Model
    survey: Survey
    folded: Fit
    guide: Array | None
    fits: list[Fit] = field(default_factory=list)

    @classmethod
    def run(
        cls, model: Model, survey: Survey, spurs: Array, guide: Array | None, rival: Fit | None
    ) -> "Search":
        """Make as many fits as it takes. `rival` is one that was made before."""
        folded = best_folded(survey, spurs, model.topology.order)
        search = cls(model, survey, folded, guide, [] if rival is None else [rival])
        for fit in islice(search._attempts(), _TRIES):
            search.fits.append(fit)
            if search._settled():
                break
        return search

    @property
    def best(self) -> Fit:
        """The fit of least error; of those that the noise cannot tell apart, the most ordinary filter."""
        return min(self._likely(), key=lambda fit: fit.improbability(self._variance))

    @property
    def doubts(self) -> tuple[Filter, ...]:
        """The other minima that the data do not rule out, if they barely show some of the filter's modes."""
        if self.plain:
            return ()
        best, found = self.best, [fit.state for fit in self._likely()]
        if Posterior(best).largest_error > VAGUE:  # Then a refinement cannot rule out the other solutions.
            found += self._branches(best.state, None)
        return tuple(found)

    @property
    def plain(self) -> bool:
        """Whether the data clearly show every resonance, so that the first guess is sound."""
        return self.survey.order - self.model.spurs >= self.model.topology.order and not self.survey.faint

    @property
    def model_error(self) -> bool:
        """Whether the misfit of the folded filter is large, and the model's own and not a false minimum's."""
        credible = self.plain or self.survey.misfit > self.folded.chance
        return self.folded.mostly_model_error and credible and (self.plain or self.folded.excess < SOUND)

    @property
    def _closest(self) -> Fit:
        return min(self.fits, key=lambda fit: fit.rms)

    @property
    def _variance(self) -> float:
        return max(self._closest.rms, 1e-12) ** 2 * 2 / 3

    @property
    def hiding(self) -> bool:
        """Whether the data show fewer modes than the filter has."""
        return min(self.folded.state.order, len(self.survey.poles)) < self.model.topology.order

    @property
    def _shortfall(self) -> float:
        """The χ² by which the best fit misses the noise, as a rational fit of the same samples shows it.

        The rational fit follows faint modes less well, so there the true filter leads by 40 or more.
        """
        return (self._closest.squares - self.survey.noise_squares) / self._variance

    def _likely(self) -> list[Fit]:
        limit = self._closest.squares + _AS_LIKELY * self._variance
        return [fit for fit in self.fits if fit.squares <= limit] or [self._closest]

    def _settled(self) -> bool:
        best = self._closest
        if best.at_noise:
            since = len(self.fits) - 1 - next(k for k, fit in enumerate(self.fits) if fit.at_noise)
            if self._shortfall > (_AS_LIKELY if self.plain else -_AS_LIKELY):
                return since >= _SECOND_OPINIONS * (1 if self.plain else 4)
            return since >= _SECOND_OPINIONS or not self.hiding
        if not self.hiding and self.model_error and best.rms < _AS_GOOD * self.folded.rms:
            return True
        repeats = sum(fit.rms < _SAME * best.rms for fit in self.fits)
        if repeats < _REPEATS:
            return False
        if self.model.topology.name == "folded":
            return not self.hiding or len(self.fits) > _SECOND_OPINIONS
        if self.model.topology.order <= _LEAST_TRAPPING and self.plain:
            return self.model_error or len(self.fits) > _SECOND_OPINIONS
        return len(self.fits) > _PATIENCE * self.model.topology.order / (
            3 if self.plain and self.model_error else 1
        )

    def _attempts(self) -> Iterator[Fit]:
        """Fits from ever bolder starts."""
        model, order, target = self.model, self.model.topology.order, self.folded.state
        rng, rotated = np.random.default_rng(0), np.inf
        chain = model.topology.allowed.diagonal(1).all()
        for turn in count():
            folded = target
            if turn or target.order != order:
                folded = seeds.resized(target, order, rng, redrawn=turn % 3 * (order > _LEAST_TRAPPING))
            starts = self._branches(folded, self.guide)
            yield model.fit(starts[0])
            yield blurred(model, folded if chain else starts[0], target)
            if _SAME * self._closest.rms < rotated:
                rotated = self._closest.rms
                for other in self._branches(self._closest.state, None)[1 : _BRANCHES + 1]:
                    yield blurred(model, other, target, BLURS[2:])
            yield model.fit(shaken(self._closest, rng))
            yield blurred(model, starts[rng.integers(len(starts))], target, BLURS[turn % 2 :])
            yield blurred(model, shaken(self._closest, rng), target, BLURS[1 + turn % 2 :])
            yield loosened(model, self._closest.state) if turn % 2 else model.fit(shaken(self._closest, rng))

    def _branches(self, state: Filter, guide: Array | None) -> list[Filter]:
        """The filter rotated towards the topology in every way: the best first, or the nearest to `guide`."""
        rotations, misfits = rotations_to(state.values, self.model.topology, guide)
        turned = [state.turned(rotation) for rotation in rotations]
        if guide is not None:
            close = int((misfits < misfits[0] + _ROUGH_SEED).sum())
            turned[:close] = sorted(turned[:close], key=lambda each: distance(each.values, guide))
        return turned
