"""Model-order selection: the fewest poles that meet a limit, or as many as stand out from the noise.

Fits of rising order are compared by Schwarz's information criterion, ln(rms) + k ln(n) / 2n for k unknowns
and n equations, until more poles no longer help. Vector fitting then drops the poles that are not missed. A
long sweep is thinned first, and the whole is used only if the thinned one hides something.

A pole that serves one sample alone does not belong to the order. Such a sample is called unattainable: the
numerator and the denominator share a root there, so the linearised equations hold whatever its value is, and
the function without that common factor misses it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.progress import Progress
from synth.rational.methods import METHODS, vector
from synth.rational.methods.estimate import Estimate
from synth.rational.refinement import sample_gaps
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

DEFAULT_LIMIT = 1e-2  # The rms error that passes when no limit is given: 40 dB below a full reflection.
MAX_RESTARTED_POLES = 100  # The other methods start afresh at each order, which is slow beyond this.

# Errors, as shares of the data's rms.
_EXACT = 1e-11  # What is left is rounding.
_FINE = 1e-5  # No analyser is as accurate, so only computed data can gain from a smaller error.
_SMALL = 1e-4  # A smaller error does not keep the search going, however smooth it is.

# Without a limit, each pole must lower the error by this share. Schwarz's criterion alone would go on adding
# poles for the faintest ripple of a long sweep.
_WORTHWHILE = 0.015
_FINE_WORTH = 0.05  # Below `_FINE` a gain counts for this share of itself, so each pole must gain 30 %.
_UNCONFIRMED = 0.1  # A fit that nearly interpolates counts as passing only at this share of the limit.
_NOT_NOISE = 0.5  # An error is mostly noise if the rest has under this share of its rms, ¼ of its power.
_CORRELATED = 0.6  # Neighbours in noise correlate by 1/√samples, and in a missed delay by nearly one.
_SMOOTH = 0.25  # A smooth error's third differences are under this share of itself. White noise has 4.5.

# The poles that are tried beyond the best order so far. More would cost time, and fewer would stop where the
# error pauses before it falls again.
_PATIENCE_IN_NOISE, _PATIENCE = 4, 8
_PATIENCE_SHARE = 0.15  # Or this share of the best order, where that is more.

_FRESH_ORDERS = (
    26,
    50,
    100,
    200,
)  # Started afresh if adding poles fails. A few poles too many do no harm there.

# A thinned sweep starts with so many samples, and is trusted with one pole for every four of them.
_FEWEST_SAMPLES, _SAMPLES_PER_POLE = 350, 4
_ALIKE = 1.15  # If the error is this much larger on the whole sweep, the thinned one missed something.

# Distances from a pole to a sample, in steps of the sweep.
_ON_SAMPLE = 1e-5  # No other sample sees the pole.
_NEAR_SAMPLE = 1e-2  # The other samples hardly see it.
_FEW = 0.05  # The share of the samples that can be exceptions to the rest.
_CLEARLY = 10  # An unattainable sample is missed by this many times the error of the others.


@dataclass(frozen=True)
class OrderCriterion:
    """Compares fits of the same samples. `limit` is the rms error that is asked for, if one is."""

    samples: Samples
    limit: float | None

    def meets(self, fit: PoleFit) -> bool:
        """Whether no smaller error is wanted."""
        return fit.rms <= max(self.limit or 0, _EXACT * self.samples.size)

    def fails(self, fit: PoleFit) -> bool:
        """Whether a fit misses the limit, or the default one, by an error that a measurement could show."""
        return fit.rms > max(self.limit or DEFAULT_LIMIT, _FINE * self.samples.size)

    def score(self, fit: PoleFit) -> tuple[int, float]:
        """Lower is better: the order if the fit is good enough, or else Schwarz's information criterion.

        With no limit, a fit that passes the default one is better than any that fails, whatever their orders.
        """
        order, equations = len(fit.poles), self.samples.equations
        if self.meets(fit):
            return 0, order
        unknowns, noise = self.samples.unknowns(order), unbiased_error(self.samples, fit)
        penalty = unknowns * np.log(equations) / (2 * equations)
        if self.limit:
            return 1, np.log(noise) + penalty
        level = np.log(noise / (_FINE * self.samples.size))
        passes = noise <= DEFAULT_LIMIT * (1 if self.samples.confirm(order) else _UNCONFIRMED)
        return 2 - passes, max(level, _FINE_WORTH * level) + max(penalty, _WORTHWHILE * order)

    def exhausted(self, best: PoleFit, last: PoleFit) -> bool:
        """Whether higher orders are not worth trying."""
        beyond = len(last.poles) - len(best.poles)
        if is_mostly_noise(self.samples, last):
            return beyond >= _PATIENCE_IN_NOISE
        if self.fails(best):
            return False  # Only a trial can show that more poles do not help.
        patience = max(_PATIENCE, len(best.poles) * (1 if self.limit else _PATIENCE_SHARE))
        return beyond >= patience and not self.lacks_many_poles(last)

    def lacks_many_poles(self, fit: PoleFit) -> bool:
        """Whether a large or smooth error is left.

        Under a long delay, or among many like resonances, no pole helps much until nearly all are there.
        The noise meter cannot tell this case: it leaves out sharp features of the error as outliers, while
        here they count, since a missing delay leaves an error that is smooth everywhere.
        """
        share, differences = fit.rms / self.samples.size, np.diff(self.samples.residual(fit), 3, axis=0)
        roughness = rms(differences) / fit.rms if differences.size else np.inf
        return share > DEFAULT_LIMIT or (share > _SMALL and roughness < _SMOOTH)


class Choice(NamedTuple):
    """The `best` fit of a search, and the `closest` of all that it tried, however many poles that has."""

    best: PoleFit
    closest: PoleFit


def choose_order(samples: Samples, method: str, limit: float | None, progress: Progress) -> Choice:
    """The best fit by a method, over all orders."""
    criterion = OrderCriterion(samples, limit)
    if method != "vector":
        return _best(criterion, _restarted(samples, method), progress)
    if fit := _from_thinned_samples(criterion, progress):
        fit = min(fit, vector.refined(samples, fit.poles, fit.rms, iterations=1), key=lambda fit: fit.rms)
        return Choice(fit, fit)
    return _with_fresh_starts(criterion, _grow_and_prune(criterion, _most_poles(samples), progress), progress)


def _with_fresh_starts(criterion: OrderCriterion, choice: Choice, progress: Progress) -> Choice:
    """While the best fit fails, also try poles spread evenly. Adding them can stall under a long delay."""
    samples, (best, closest) = criterion.samples, choice
    for done, order in enumerate(_FRESH_ORDERS):
        if not criterion.fails(best) or is_mostly_noise(samples, best) or not samples.confirm(order):
            break
        if order <= samples.most_poles:
            fit = Estimate(vector.spread_out(samples, order).poles).complete(samples)
            best, closest = min(best, fit, key=criterion.score), min(closest, fit, key=lambda x: x.rms)
            progress(done, len(_FRESH_ORDERS))
    return Choice(best, closest)


def _from_thinned_samples(criterion: OrderCriterion, progress: Progress) -> PoleFit | None:
    """The poles that a thinned sweep needs, if they serve the whole sweep as well."""
    samples, count = criterion.samples, _FEWEST_SAMPLES
    while 2 * count <= len(samples.s):
        few = samples.thinned(count)
        most = min(count // _SAMPLES_PER_POLE, _most_poles(few), _most_poles(samples))
        found = _grow_and_prune(OrderCriterion(few, criterion.limit), most, progress).best
        fit = samples.fitter(ridge=samples.ridge(found.rms)).residues(found.poles)
        alike = fit.rms <= _ALIKE * found.rms and len(fit.poles) < most - _PATIENCE
        complete = criterion.limit is None and alike and not criterion.lacks_many_poles(fit)
        if complete or criterion.meets(fit):
            return fit
        count *= 4
    return None


def _grow_and_prune(criterion: OrderCriterion, most: int, progress: Progress) -> Choice:
    """Vector fitting, with poles added while they help, then removed while they are not missed."""
    (best, closest), pairs = _best(criterion, vector.grow(criterion.samples, most), progress), 1
    while pairs:
        smaller = vector.pruned(criterion.samples, best, pairs)
        better = next((fit for fit in smaller if criterion.score(fit) < criterion.score(best)), None)
        best, pairs = (better, 2 * pairs) if better else (best, pairs // 2)
    return Choice(vector.polished(criterion.samples, best), closest)


def _best(criterion: OrderCriterion, fits: Iterable[PoleFit], progress: Progress) -> Choice:
    """The best of some fits of rising order, which are made only as long as they may help."""
    seen = []
    for fit in fits:
        if _is_spiky(criterion.samples, fit):
            break
        seen.append(fit)
        progress(len(seen), None)
        best = min(seen, key=criterion.score)
        if criterion.meets(best) or criterion.exhausted(best, fit):
            break
    return Choice(best, min(seen, key=lambda fit: fit.rms))


def _restarted(samples: Samples, method: str) -> Iterator[PoleFit]:
    """Fits of rising order by a method that cannot start from the fit before."""
    yield samples.fitter().residues([])
    order, most = 0, min(_most_poles(samples), MAX_RESTARTED_POLES)
    while order < most:
        order = min(order + max(order // 10, 1), most)
        yield METHODS[method](samples, order).complete(samples)


def _most_poles(samples: Samples) -> int:
    """The highest order to try. It stops short of interpolation, whose error of zero would say nothing."""
    most = samples.most_poles
    return max(most - (samples.unknowns(most) >= samples.equations), 1)


def is_mostly_noise(samples: Samples, fit: PoleFit) -> bool:
    """Whether most of a fit's error is white noise.

    This shortens the search and words the advice, so it asks less than `Misfit.at_noise`. That test also
    passes any error below an analyser's floor, which would stop the fit of computed data several digits
    short. A delay of few points a period looks white to it as well, but turns alike from sample to sample.
    """
    misfit, residual = samples.misfit(fit), samples.residual(fit)
    alike = abs((residual[1:] * residual[:-1].conj()).sum(axis=0)).sum()
    return misfit.excess <= _NOT_NOISE * misfit.rms and alike <= _CORRELATED * (abs(residual) ** 2).sum()


def unbiased_error(samples: Samples, fit: PoleFit) -> float:
    """The rms error, without the part of its fall that so many unknowns would take from pure noise."""
    spare = max(samples.equations - samples.unknowns(len(fit.poles)), 0.5)
    return fit.rms * float(np.sqrt(samples.equations / spare))


def without_unattainable(samples: Samples, fit: PoleFit) -> tuple[Samples, PoleFit]:
    """The samples that are attainable, and the fit to them without the common factors."""
    hits = _poles_on_samples(samples, fit.poles, _ON_SAMPLE)
    hits[0] &= not samples.pinned  # A large blocking capacitor shows at 0 Hz alone.
    missed = hits.sum(axis=1) > 0
    if not missed.any() or (~missed).sum() < 2:
        return samples, fit
    rest = samples.only(~missed)
    reduced = rest.fitter().residues(fit.poles[~hits.any(axis=0)])
    clear = min(map(rms, samples.residual(reduced)[missed])) > _CLEARLY * reduced.rms
    return (rest, reduced) if clear else (samples, fit)


def _is_spiky(samples: Samples, fit: PoleFit) -> bool:
    """Whether a fit meets many samples one by one, as it will for data that no stable model follows."""
    met = _poles_on_samples(samples, fit.poles, _NEAR_SAMPLE).any(axis=1)
    return bool(met.sum() > max(_FEW * len(samples.s), 1))


def _poles_on_samples(samples: Samples, poles: Array, steps: float) -> Array:
    """Which pole is within so many steps of which sample, as (sample, pole)."""
    upper = poles.real + 1j * abs(poles.imag)
    return abs(samples.s[:, None] - upper) < steps * sample_gaps(samples.s, poles)
