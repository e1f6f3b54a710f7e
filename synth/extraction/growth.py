"""Counting resonances by what each further pole does for a rational fit."""

from itertools import islice

import numpy as np

from synth.data.arrays import Array
from synth.extraction import resonances
from synth.extraction.samples import Samples
from synth.rational.vector_fitting import PoleFit

_SIGNIFICANT = 18  # Noise alone lets one more pole take out about 8 times its power on one sample.
CLEAN = 1e-3  # Calibration and meshing leave errors up to this, which poles can mimic.
_CLIFF = 8.0  # On real filters, the last true pole divides the error by 30 or more, and no later one by 8.
_CLEAR = 2.0  # A true pole that is the last at least halves the error, unless noise hides that.
_FAR = 2.0  # Poles beyond so many half windows stand in for delay and for distant modes.
_NEAR = 3.0  # But poles as near as this in Ω are kept, however narrow the sweep.
_IDLE_STEPS, _ROUGH = 2, 0.03  # Growth ends after so many idle poles, once the error is this small.
DELAYED = 3e-3  # A larger misfit of a rational model suggests that the delays are far off.
_CUT_OFF = 0.6  # A sweep that ends at this share of the peak transmission leaves some poles outside.
_SPIKE = 0.03  # A pole narrower than this share of a step fits one bad point.
_NARROW = 0.1  # A weak resonance is barely loaded, and so narrower than this; ripple takes broad poles.
_TRAPPED_PEAKS = (0.005, 0.3)  # On real filters, false poles as narrow as a trapped mode peak below 0.004.
_BEYOND = 0.2  # False poles lie among the true ones, or no further out than this in Ω.
_UNLOADED = 0.5  # Only loss widens a trapped mode, so it has less than this share of any loaded mode's width.
_AMPLE = 100.0  # After a pole that does so many times what noise can, a further one would not be missed.


def peaks(fit: PoleFit) -> Array:
    """The height of each pole's resonance."""
    return np.linalg.norm(fit.residues, axis=1) / abs(fit.poles.real)


class Growth:
    """Rational fits with 0, 1, 2, … poles, and what each pole did for the error."""

    def __init__(self, samples: Samples, feeds: Array) -> None:
        self.samples, self.feeds, self.engine = samples, feeds, resonances.fitter(samples, feeds)
        self.fits: list[PoleFit] = []
        self.errors = np.zeros(0)
        self.noise = 0.0

    def noise_squares(self, fit: PoleFit) -> float:
        """The sum of squares that the fit leaves, with what its own unknowns took out of the noise."""
        size, unknowns = self.samples.data.size, fit.poles.size + fit.residues.size + fit.polynomial.size
        return fit.rms**2 * size**2 / max(size - unknowns, 1)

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
        poles = fit.poles[np.argsort(-peaks(fit))] / 1j
        poles = poles[poles.imag > _SPIKE * np.median(np.diff(self.samples.lowpass))]
        return poles[abs(poles - (low + high) / 2) < max(_FAR * (high - low) / 2, _NEAR)]

    def climb(self, most: int) -> None:
        """Add poles until they stop helping."""
        idle = 0
        for fit in islice(resonances.growing_fits(self.samples, self.feeds), max(most, 1) + 1):
            self.fits.append(fit)
            self.errors = np.minimum.accumulate([each.rms for each in self.fits])
            if len(self.fits) > 1 and self.errors[-1] < 10 * _ROUGH:
                self.noise = self.white(fit)
                least = self._least_gain if self.drops[-1] > _CLIFF else max(self._least_gain, CLEAN / 3)
                slight = self.gains[-1] < least or self.errors[-2] < 1.05 * self.errors[-1] > 2.1 * self.noise
                idle = idle + 1 if slight and self.errors[-1] < _ROUGH + 2 * self.noise else 0
            if idle == _IDLE_STEPS or fit.rms < 1e-9:
                break

    @property
    def gains(self) -> Array:
        """The rms of what each pole took out of the error."""
        return np.sqrt(np.r_[0, -np.diff(self.errors**2)])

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
        for k in np.flatnonzero(self.gains > max(self._least_gain, CLEAN)).tolist():
            after_cliff = self._cliff(last)
            possible = not after_cliff or self._narrow(k) > self._narrow(last)
            if (ends[k] and possible) or drops[k] > (_CLIFF if after_cliff else _CLEAR):
                last = k
        last = last or int(np.argmax(drops * (self.gains > self._least_gain)))
        while last < self.last_seen() and self._traps(last + 1):
            last += 1
        return last

    def _traps(self, index: int) -> bool:
        """Whether a fit adds a mode that is trapped inside the filter: too weak for the rms, but sharp."""
        if index < 2:
            return False
        anywhere = bool(self.drops[index] > _CLEAR)
        return self._trapped(self.fits[index], anywhere) > self._trapped(self.fits[index - 1], anywhere)

    def _trapped(self, fit: PoleFit, anywhere: bool) -> int:
        """How many poles are weak and sharp, and lie beyond the strong ones unless `anywhere` will do."""
        places, widths, heights = fit.poles.imag, abs(fit.poles.real), peaks(fit)
        strong = heights >= _TRAPPED_PEAKS[1]
        if not strong.any():
            return 0
        found = ~strong & (heights > _TRAPPED_PEAKS[0])
        found &= widths < min(_UNLOADED * widths[strong].min(), _NARROW)
        found &= widths > np.median(np.diff(self.samples.lowpass)) / 4
        beyond = (places < places[strong].min() - _BEYOND) | (places > places[strong].max() + _BEYOND)
        return int((found & (beyond | anywhere)).sum())

    def _narrow(self, index: int) -> int:
        return int((abs(self.fits[index].poles.real) < _NARROW).sum())

    def _cliff(self, index: int) -> bool:
        return bool(self.drops[index] > _CLIFF and self.errors[index] < _ROUGH / 3)

    def faint(self, sure: int) -> bool:
        """Whether the last pole was barely seen, a later one mattered, or the sweep ends inside the band."""
        later = self.last_seen() > sure and self.errors[-1] < 1.1 * self.noise and not self._cliff(sure)
        through = abs(self.samples.data[0])
        cut_off = max(through[0], through[-1]) > _CUT_OFF * through.max()
        rough = self.excess(self.fits[sure])[0] > DELAYED
        return bool(later or cut_off or rough or (self.drops[sure] < _CLIFF and not self._traps(sure)))

    def noisy(self, sure: int) -> bool:
        """Whether the last pole stands so little above the noise that a further one may lie below it."""
        return bool(self.gains[sure] < _AMPLE * self._least_gain)
