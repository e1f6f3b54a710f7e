"""How many resonances the data hold, and where."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from synth.coupling.extraction import resonances
from synth.coupling.extraction.samples import Samples
from synth.data.arrays import Array
from synth.rational.vector_fitting import PoleFit

MOST_POLES = 34  # Searched for when the order is not given.
_SPARE = 4  # Poles tried beyond a given order, for spurious modes or a wrong order.
_SIGNIFICANT = 18  # Noise alone lets one more pole take out about 8 times its power on one sample.
_CLEAN = 1e-3  # Calibration and meshing leave errors up to this, which poles can mimic.
_CLIFF = 8.0  # On real filters, the last true pole divides the error by 30 or more, and no later one by 8.
_CLEAR = 2.0  # A true pole that is the last at least halves the error, unless noise hides that.
_STRONG = 0.1  # False poles on real data peak below 0.02; a lossless filter's true ones near 2.
_FAR = 2.0  # Poles beyond so many half windows stand in for delay and for distant modes.
_NEAR = 3.0  # But poles as near as this in Ω are kept, however narrow the sweep.
_IDLE_STEPS, _ROUGH = 2, 0.03  # Growth ends after so many idle poles, once the error is this small.
_DELAY_LEFT = 2.0  # Radians at the window's ends, beyond which the polynomial no longer absorbs a delay.
_DELAYED = 3e-3  # A larger misfit of a rational model suggests that the delays are far off.
_OWN_DELAYS, _MANY_POLES = (2.0, 6.0, 12.0), 10  # In radians per unit of Ω, as of orders 3, 8 and 16.
_CUT_OFF = 0.6  # A sweep that ends at this share of the peak transmission leaves some poles outside.
_ISOLATED = 0.3  # A spurious mode lies at least this far in Ω from the resonances inside it.


@dataclass(frozen=True, eq=False)
class Survey:
    """The resonances of some samples, as poles in Ω, and the feeds' delays.

    `poles` are all that stand out from the noise, up to the order if one was given. `order` counts those that
    are surely resonances. `faint` says that the count is open to doubt, and `misfit` is what is left of the
    data beside the noise. `noise_squares` is the sum of squares that the true filter would leave.
    """

    samples: Samples
    feeds: Array
    poles: Array
    order: int
    faint: bool
    misfit: float
    noise_squares: float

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
    if found.misfit > _DELAYED:
        other = _with_feeds(samples, _searched_feeds(found, order), order)
        found = min(found, other, key=lambda each: each.misfit)
    for _ in range(3):
        feeds = resonances.scan_feeds(samples, found.feeds, 1j * found.poles)
        turn = abs(feeds - found.feeds)[:, 1].max() * np.ptp(samples.offset)
        if turn < _DELAY_LEFT or not (found.faint or found.misfit > _CLEAN / 10):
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
    return replace(found, feeds=feeds, poles=poles / 1j)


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
    ladder = _Ladder(samples, feeds)
    if order is not None:  # Most filters show all their resonances at once.
        fit = resonances.find_poles(samples, feeds, order)

        excess, chance = ladder.excess(fit)
        if _peaks(fit).min() > _STRONG and len(ladder.near(fit)) == order and excess < max(chance, _CLEAN):
            return ladder.survey(fit, order, faint=False)
    ladder.climb(min(MOST_POLES if order is None else order + _SPARE, len(samples) // 2 - 3))
    sure, seen = ladder.last_sure(), ladder.last_seen()
    count = len(ladder.near(ladder.fits[sure]))
    used = sure
    while order is not None and used < seen and len(ladder.near(ladder.fits[used])) < order:
        used += 1
    return ladder.survey(ladder.fits[used], count, faint=ladder.faint(sure))


def _peaks(fit: PoleFit) -> Array:
    return np.linalg.norm(fit.residues, axis=1) / abs(fit.poles.real)


class _Ladder:
    """Rational fits with 0, 1, 2, … poles, and what each pole did for the error."""

    def __init__(self, samples: Samples, feeds: Array) -> None:
        self.samples, self.feeds, self.engine = samples, feeds, resonances.fitter(samples, feeds)
        self.fits: list[PoleFit] = []
        self.errors = np.zeros(0)
        self.noise = 0.0

    def survey(self, fit: PoleFit, order: int, *, faint: bool) -> Survey:
        """The survey that a fit amounts to."""
        size, unknowns = self.samples.data.size, fit.poles.size + fit.residues.size + fit.polynomial.size
        squares = fit.rms**2 * size**2 / max(size - unknowns, 1)
        return Survey(self.samples, self.feeds, self.near(fit), order, faint, self.excess(fit)[0], squares)

    def white(self, fit: PoleFit) -> float:
        """The noise, in the measure of the fit's error."""
        residual = (fit(self.engine.s) - self.engine.data).T
        return min(float(np.sqrt(self.samples.white_power(residual).mean())), fit.rms)

    def excess(self, fit: PoleFit) -> tuple[float, float]:
        """The error that is not noise, and how much of it noise may feign."""
        noise = self.white(fit)
        return float(np.sqrt(fit.rms**2 - noise**2)), 2 * noise / self.samples.data.size**0.25

    def near(self, fit: PoleFit) -> Array:
        """The poles, in Ω, that the window can show, the strongest first."""
        low, high = self.samples.lowpass[[0, -1]]
        poles = fit.poles[np.argsort(-_peaks(fit))] / 1j
        return poles[abs(poles - (low + high) / 2) < max(_FAR * (high - low) / 2, _NEAR)]

    def climb(self, most: int) -> None:
        """Add poles until they stop helping."""
        idle = 0
        for fit in islice(resonances.growing_fits(self.samples, self.feeds), max(most, 1) + 1):
            self.fits.append(fit)
            self.errors = np.minimum.accumulate([each.rms for each in self.fits])
            if len(self.fits) > 1 and self.errors[-1] < 10 * _ROUGH:
                self.noise = self.white(fit)
                least = self._least_gain if self.drops[-1] > _CLIFF else max(self._least_gain, _CLEAN / 3)
                slight = self.gains[-1] < least or self.errors[-2] < 1.05 * self.errors[-1] > 2.1 * self.noise
                idle = idle + 1 if slight and self.errors[-1] < _ROUGH + 2 * self.noise else 0
            if idle == _IDLE_STEPS or fit.rms < 1e-9:
                break

    @property
    def gains(self) -> Array:
        """The rms of what each pole took out of the error."""
        return np.sqrt(-np.diff(self.errors**2, prepend=self.errors[0] ** 2))

    @property
    def drops(self) -> Array:
        """The factor by which each pole lowered the error that is not noise."""
        noise = min(self.noise, self.errors[-1])
        excess = np.sqrt(self.errors**2 - noise**2 + self._least_gain**2 / 2)
        return np.concatenate([[1], excess[:-1] / excess[1:]])

    @property
    def _least_gain(self) -> float:
        return max(self.noise * float(np.sqrt(_SIGNIFICANT / self.samples.data.size)), 1e-7)

    def last_seen(self) -> int:
        """The last fit whose new pole did more than noise could."""
        return int(np.flatnonzero(self.gains > self._least_gain).max(initial=0))

    def last_sure(self) -> int:
        """The last fit whose new pole was surely a resonance, or else the steepest drop."""
        drops, last = self.drops, 0
        ends = self.errors**2 - self.errors[-1] ** 2 < 2 * self._least_gain**2
        ends &= self.errors[-1] < 1.1 * self.noise
        for k in np.flatnonzero(self.gains > max(self._least_gain, _CLEAN)):
            if ends[k] or drops[k] > (_CLIFF if self._cliff(last) else _CLEAR):
                last = int(k)
        return last or int(np.argmax(drops * (self.gains > self._least_gain)))

    def _cliff(self, index: int) -> bool:
        return bool(self.drops[index] > _CLIFF and self.errors[index] < _ROUGH / 3)

    def faint(self, sure: int) -> bool:
        """Whether the last pole was barely seen, a later one mattered, or the sweep ends inside the band."""
        later = self.last_seen() > sure and self.errors[-1] < 1.1 * self.noise and not self._cliff(sure)
        through = abs(self.samples.data[0])
        cut_off = max(through[0], through[-1]) > _CUT_OFF * through.max()
        rough = self.excess(self.fits[sure])[0] > _DELAYED
        return bool(later or cut_off or rough or self.drops[sure] < _CLIFF)
