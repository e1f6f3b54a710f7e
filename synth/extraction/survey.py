"""How many resonances the data hold, and where."""

from dataclasses import dataclass, replace

import numpy as np

from synth.data.arrays import Array
from synth.extraction import resonances
from synth.extraction.growth import CLEAN, DELAYED, Growth, peaks
from synth.extraction.samples import Samples
from synth.extraction.state import Filter
from synth.rational.vector_fitting import PoleFit

MOST_POLES = 34  # Searched for when the order is not given.
TRAPPING = 11  # From this order on, a badly detuned filter often traps modes that no port sees.
_SPARE = 4  # Poles tried beyond a given order, for spurious modes or a wrong order.
_STRONG = 0.1  # False poles on real data peak below 0.02; a lossless filter's true ones near 2.
_DELAY_LEFT = 2.0  # Radians at the window's ends, beyond which the polynomial no longer absorbs a delay.
_OWN_DELAYS, _MANY_POLES = (2.0, 6.0, 12.0), 10  # In radians per unit of Ω, as of orders 3, 8 and 16.
_ISOLATED = 0.3  # A spurious mode lies at least this far in Ω from the resonances inside it.


@dataclass(frozen=True, eq=False)
class Survey:
    """The resonances of some samples, as poles in Ω, and the feeds' delays.

    `poles` are all that stand out from the noise, up to the order if one was given. `order` counts those that
    are surely resonances. `faint` says that the count is open to doubt, and `noisy` that noise could
    hide a further pole. `misfit` is what is left of the data beside the noise. `noise_squares` is the sum of
    squares that the true filter would leave.

    A trial of folded filters may add `seed`, the one that had these poles, and `contested`, if one with a
    further resonator fitted much better but did not prove it.
    """

    samples: Samples
    feeds: Array
    poles: Array
    order: int
    faint: bool
    misfit: float
    noise_squares: float
    noisy: bool = False
    seed: Filter | None = None
    contested: bool = False

    @property
    def needs_trial(self) -> bool:
        """Whether the poles alone may have missed a resonator."""
        return self.faint or self.noisy or self.order >= TRAPPING

    def outliers(self) -> Array:
        """The indices of the poles that lie apart from the rest and outside the band, the outermost first."""
        left, found = list(np.argsort(self.poles.real)), []
        while len(left) > 1:
            places = self.poles.real[left]
            gaps = places[1] - places[0], places[-1] - places[-2]
            end = 0 if gaps[0] > gaps[1] else -1
            pole = self.poles[left[end]]
            if max(gaps) < max(_ISOLATED, 3 * pole.imag):
                break
            found.append(left.pop(end))
        return np.array(found, int)


def survey(samples: Samples, order: int | None = None) -> Survey:
    """Find the poles and the delays in turn, since each needs the other."""
    found = _with_feeds(samples, resonances.rough_feeds(samples), order)
    if found.misfit > DELAYED:
        other = _with_feeds(samples, _searched_feeds(found, order), order)
        found = min(found, other, key=lambda each: each.misfit)
    for _ in range(3):
        feeds = resonances.scan_feeds(samples, found.feeds, 1j * found.poles)
        turn = abs(feeds - found.feeds)[:, 1].max() * np.ptp(samples.offset)
        if turn < _DELAY_LEFT or not (found.faint or found.misfit > CLEAN / 10):
            break
        found = _with_feeds(samples, feeds, order)
    return replace(found, feeds=feeds)


def with_count(found: Survey, count: int) -> Survey:
    """The survey with exactly so many poles, and no polynomial that could stand in for broad ones."""
    samples, feeds, poles = found.samples, found.feeds, 1j * found.poles[:count]
    while True:
        engine = resonances.fitter(samples, feeds, degree=0)
        fit = engine.residues(poles)
        if len(poles) == count:
            break
        poles = resonances.with_one_more(engine, fit).poles
    for _ in range(3):
        poles = resonances.fitter(samples, feeds, degree=0).fit(poles, iterations=3).poles
        feeds = resonances.scan_feeds(samples, feeds, poles)
    return replace(found, feeds=feeds, poles=poles / 1j, seed=None)


def _searched_feeds(found: Survey, order: int | None) -> Array:
    """The best feeds from several starts. In a narrow sweep, the filter's own delay hides the cables'."""
    samples, tried = found.samples, []
    count = min(order or max(found.order, _MANY_POLES), len(samples) // 2 - 3)
    for feeds in (found.feeds, *(resonances.feeds_behind(samples, own) for own in _OWN_DELAYS)):
        for _ in range(2):
            fit = resonances.find_poles(samples, feeds, count)
            feeds = resonances.scan_feeds(samples, feeds, fit.poles)
        tried.append((fit.rms, feeds))
    return min(tried, key=lambda pair: pair[0])[1]


def _with_feeds(samples: Samples, feeds: Array, order: int | None) -> Survey:
    growth = Growth(samples, feeds)
    if order is not None:  # Most filters show all their resonances at once.
        fit = resonances.find_poles(samples, feeds, order)

        excess, chance = growth.excess(fit)
        if peaks(fit).min() > _STRONG and len(growth.near(fit)) == order and excess < max(chance, CLEAN):
            return _of(growth, fit, order, faint=False)
    growth.climb(min(MOST_POLES if order is None else order + _SPARE, len(samples) // 2 - 3))
    sure, seen = growth.last_sure(), growth.last_seen()
    count = len(growth.near(growth.fits[sure]))
    used = sure
    while order is not None and used < seen and len(growth.near(growth.fits[used])) < order:
        used += 1
    return replace(_of(growth, growth.fits[used], count, faint=growth.faint(sure)), noisy=growth.noisy(sure))


def _of(growth: Growth, fit: PoleFit, order: int, *, faint: bool) -> Survey:
    misfit, squares = growth.excess(fit)[0], growth.noise_squares(fit)
    return Survey(growth.samples, growth.feeds, growth.near(fit), order, faint, misfit, squares)
