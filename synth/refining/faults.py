"""Which parts are wrong: a choice among sets of parts, by their evidence.

Each part is within its tolerance or, now and then, anywhere within a few times its value (a spike-and-slab
prior). So where the sweep cannot separate some parts, one large error is likelier than several that add up to
it, and the wrong part is not smeared over its neighbours.

For one set of wrong parts the prior is Gaussian. Moving one part into or out of the set changes the posterior
by a matrix of rank one, so all neighbouring sets are weighed without a fit. Only the likely ones are fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import qr
from scipy.special import softmax

from synth.data.arrays import Array
from synth.estimation.model import Fit
from synth.estimation.posterior import Posterior
from synth.refining.model import BenchFit, posterior_of, refitted
from synth.refining.schematic import Schematic

_ODDS = float(np.log(0.03))  # The log odds that any one part is wrong, before the sweep is seen.
_PLAUSIBLE = 9.0  # An explanation whose log evidence trails the best by more is left out: 1 in 8,000.
_ROUNDS = 4  # Of choosing the set and fitting it. The second seldom changes anything.
_MOST_RIVALS = 4  # Each costs a fit.
_UNCHECKED = 4.0  # With an error of so many usual spreads, the next value in a series would not show.
_UNSEEN = 0.5  # A combination that keeps this share of its prior variance is set by the nominal values.


@dataclass(frozen=True, eq=False)
class Linear:
    """The posterior for one set of `wrong` parts, by a model that is linear about some fit.

    `score` is its log evidence, less that of the fit's own set.
    """

    schematic: Schematic
    wrong: Array
    mean: Array
    covariance: Array
    score: float = 0.0

    @cached_property
    def _change(self) -> tuple[Array, Array]:
        """What moving each part to the other set adds to its prior's precision, and 1 + that × variance."""
        step = self.schematic.usual**-2 - self.schematic.wrong**-2
        change = np.where(self.wrong, step, -step)
        least = (self.schematic.usual / self.schematic.wrong) ** 2  # For a part that the data do not see.
        return change, np.maximum(1 + change * self.covariance.diagonal()[: len(step)], least)

    @cached_property
    def gains(self) -> Array:
        """What moving each part to the other set adds to the score."""
        (change, grown), schematic = self._change, self.schematic
        prior = np.where(self.wrong, -1, 1) * (_ODDS + np.log(schematic.usual / schematic.wrong))
        return prior - (np.log(grown) + change * self.mean[: len(change)] ** 2 / grown) / 2

    def moved(self, k: int | np.integer) -> "Linear":
        """The posterior with one part in the other set."""
        (change, grown), column = self._change, self.covariance[k]
        pull, wrong = change[k] / grown[k] * column, self.wrong ^ (np.arange(len(change)) == k)
        covariance = self.covariance - np.outer(pull, column)
        return Linear(
            self.schematic, wrong, self.mean - pull * self.mean[k], covariance, self.score + self.gains[k]
        )

    def cleared(self) -> "Linear":
        """The posterior with no part wrong."""
        here = self
        for k in np.flatnonzero(self.wrong):
            here = here.moved(k)
        return here

    def climbed(self, banned: np.integer | None = None) -> "Linear":
        """The best set that moving one part at a time reaches, or swapping two; never a `banned` one."""
        here, allowed = self, np.arange(len(self.wrong)) != banned
        for _ in range(2 * len(allowed)):
            starts = [here, *map(here.moved, np.flatnonzero(here.wrong))]
            scores = np.array([np.where(allowed, x.score + x.gains, -np.inf) for x in starts])
            start, k = np.unravel_index(scores.argmax(), scores.shape)
            if not scores.max() > here.score + 1e-3:
                break
            here = starts[start].moved(k)
        return here

    @cached_property
    def _alone(self) -> tuple[Array, Array]:
        """Each unknown's mean and variance without its own prior: by the data and the other parts alone."""
        own = np.where(self.wrong, self.schematic.wrong, self.schematic.usual)
        variance = self.covariance.diagonal()[: len(own)]
        share = np.maximum(1 - variance / own**2, 1e-9)
        return self.mean[: len(own)] / share, variance / share

    def suspicion(self, errors: Array | float = 0.0) -> Array:
        """By how many standard deviations each part is off, allowing for its tolerance and further errors."""
        mean, variance = self._alone
        return abs(mean) / np.sqrt(variance + self.schematic.usual**2 + errors**2)

    @property
    def unchecked(self) -> Array:
        """Which parts could be several tolerances off without showing."""
        return self._alone[1] > (_UNCHECKED * self.schematic.usual) ** 2


@dataclass(frozen=True, eq=False)
class Explanation:
    """A fit for one set of `wrong` parts."""

    fit: BenchFit
    wrong: Array

    @cached_property
    def posterior(self) -> Posterior:
        """The Gaussian about the fit."""
        return posterior_of(self.fit, self.wrong)

    @cached_property
    def linear(self) -> Linear:
        """The same, ready for other sets of parts."""
        return Linear(self.fit.model.parts.schematic, self.wrong, self.fit.x, self.posterior.covariance)

    @property
    def faults(self) -> Array:
        """For each part: 1 if it is too large, −1 if it is too small, and 0 if it is right."""
        return np.sign(self.fit.x[: len(self.wrong)]).astype(int) * self.wrong

    def tried(self, other: Linear) -> "Explanation":
        """The fit for another set, from where the linear model expects it."""
        model = self.fit.model
        start = Fit(model, other.mean.clip(*model.table[2:]))
        return Explanation(
            refitted(start if np.isfinite(start.squares) else self.fit, other.wrong), other.wrong
        )

    def settled(self) -> "Explanation":
        """The likeliest explanation that is found from here."""
        here = self
        for _ in range(_ROUNDS):
            starts = [here.linear.cleared()] + [here.linear] * (not here.wrong.all())
            best = max((start.climbed() for start in starts), key=lambda each: each.score)
            if (best.wrong == here.wrong).all() or (best.score < 1e-2 and not here.wrong.all()):
                break
            there = here.tried(best)
            if not here.wrong.all() and ranked([here, there])[0][0] is here:
                break
            here = there
        return here

    def rivals(self) -> Iterator["Explanation"]:
        """For each wrong part, the best explanation that blames others for it, if that is plausible."""
        others = [self.linear.moved(k).climbed(banned=k) for k in np.flatnonzero(self.wrong)]
        others = [each for each in others if (each.wrong & ~self.wrong).any()]
        for other in sorted(others, key=lambda each: -each.score)[:_MOST_RIVALS]:
            if other.score > -2 * _PLAUSIBLE:  # The linear model is rough for so large a change.
                yield self.tried(other)


# Explanations of the same samples, the best first, each with its log evidence less the best's.
Ranking: TypeAlias = list[tuple[Explanation, float]]


def ranked(explanations: Sequence[Explanation]) -> Ranking:
    """By their evidence, and the prior odds of so many wrong parts."""
    if len(explanations) == 1:
        return [(explanations[0], 0.0)]
    variance = min(each.posterior.variance for each in explanations)
    scores = np.array([_log_evidence(each, variance) + _ODDS * each.wrong.sum() for each in explanations])
    return [(explanations[k], float(scores[k] - scores.max())) for k in np.argsort(-scores, kind="stable")]


def _log_evidence(explanation: Explanation, variance: float) -> float:
    """At the fit itself: a step from there would cross the bounds that hold it."""
    posterior = replace(explanation.posterior, variance=variance)
    step = posterior.step
    beyond = ((step @ posterior.slopes) ** 2).sum() / variance + ((posterior.stiffness @ step) ** 2).sum()
    return posterior.log_evidence - float(beyond) / 2


def distinct(explanations: Sequence[Explanation]) -> Ranking:
    """The plausible ones among the `ranked`, with only the best fit of the same `faults`."""
    found: dict[bytes, tuple[Explanation, float]] = {}
    for explanation, score in ranked(explanations):
        if score > -_PLAUSIBLE:
            found.setdefault(explanation.faults.tobytes(), (explanation, score))
    return list(found.values())


def value_errors(explanations: Ranking) -> Array:
    """The rms distance of each value's logarithm from the best explanation's, over all that are plausible."""
    best = explanations[0][0].linear
    sets = [replace(x.linear, score=score) for x, score in explanations]
    near = map(best.moved, np.flatnonzero(best.gains > -_PLAUSIBLE))
    sets += [x for x in near if not any((x.wrong == fitted.wrong).all() for fitted in sets)]
    mixing, own = best.schematic.mixing, slice(len(best.wrong))
    squares = [
        (mixing @ (x.mean - best.mean)[own]) ** 2 + (mixing @ x.covariance[own, own] * mixing).sum(axis=1)
        for x in sets
    ]
    return np.sqrt(softmax([x.score for x in sets]) @ np.array(squares).clip(0))


def inseparable(linear: Linear) -> list[dict[int, float]]:
    """Combinations that the sweep knows less well than the tolerances do: each unknown with its share.

    Pivoting picks one unknown for each dimension of that space.
    """
    usual = linear.schematic.usual
    covariance = linear.cleared().covariance[: len(usual), : len(usual)] / np.outer(usual, usual)
    kept, directions = np.linalg.eigh(covariance)
    unseen = directions[:, kept > _UNSEEN].T
    pivots = np.sort(qr(unseen, mode="r", pivoting=True)[1][: len(unseen)]) if len(unseen) else ()
    found = (_shortest(covariance, pivot) * usual / usual[pivot] for pivot in pivots)
    return list(
        {(x != 0).tobytes(): {int(k): float(x[k]) for k in np.flatnonzero(x)} for x in found}.values()
    )


def _shortest(covariance: Array, pivot: int) -> Array:
    """How the fewest other unknowns move with one, if all the rest are held and it is to stay as free."""
    free, least = np.ones(len(covariance), bool), _UNSEEN * covariance[pivot, pivot]
    for _ in range(len(free) - 1):
        left = covariance[pivot, pivot] - covariance[pivot] ** 2 / covariance.diagonal().clip(1e-15)
        k = int(np.where(free, left, -np.inf).argmax())
        if left[k] < least:
            break
        covariance = covariance - np.outer(covariance[k], covariance[k]) / max(covariance[k, k], 1e-15)
        free[k] = False
    return free * covariance[pivot] / covariance[pivot, pivot]
