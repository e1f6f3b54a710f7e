"""The resonances that a sweep shows, as the poles of a rational fit, and the delay at each port.

A delay multiplies each residue by a constant and adds a function with no poles. So partial fractions beside a
polynomial find the right poles while some delay is left, and with the poles held, a scan finds the delay.
The poles are counted by vector fitting with one more at a time, until the error stops falling steeply.
"""

from dataclasses import dataclass, replace

import numpy as np

from synth.data.arrays import Array
from synth.estimation.noise import Misfit
from synth.estimation.port_extension import SLOPE, TERMS, least_delay_slope, scan_delay
from synth.extraction.state import Filter, FilterSamples, renormalised_extensions
from synth.rational.vector_fitting import PoleFit, VectorFitter, starting_poles

TRAPPING_ORDER = 11  # From this order on, a badly detuned filter often traps modes that no port sees.
DELAY_SCAN = 9.0  # Radians at the window's end that a delay scan covers, either way: a first guess is nearer.

_DEGREE = 4  # Of the polynomial. It absorbs about a radian of phase at the ends of the window, to 3e-4.
_DELAY_LEFT = 2.0  # Radians at the window's ends, beyond which the polynomial no longer absorbs a delay.
_WRONG_DELAY = 3e-3  # A larger misfit of a rational model suggests that the delays are far off.
_OWN_DELAYS = 2.0, 6.0, 12.0  # A filter's group delay in radians per unit of Ω, as of orders 3, 8 and 16.
# Fitted while the delays are searched for, if the order is unknown: most filters have fewer.
_MANY_POLES = 10

_MOST_POLES = 34  # Searched for when the order is not given: the highest order, and a few spurious modes.
_SPARE_POLES = 4  # Tried beyond a given order, for spurious modes or a wrong order.
_IDLE_POLES = 2  # The count ends after so many poles in a row that did not help; one alone may be chance.
_ROUGH = 0.03  # An rms error above which resonances are surely still missing, however little a pole helped.
_CLEAN = 1e-3  # Calibration and meshing leave errors up to this, which poles can mimic.
_SIGNIFICANT = 18  # Noise alone lets one more pole take out about 8 times its power on one sample.
_AMPLE = 100.0  # After a pole that does so many times what noise can, a further one would not be missed.
_CLIFF = 8.0  # On real filters, the last true pole divides the error by 30 or more, and no later one by 8.
_CLEAR = 2.0  # A true pole that is the last at least halves the error, unless noise hides that.
_BROAD = 0.3  # A pole whose width is this share of its frequency can stand in for a delay.
_CUT_OFF = 0.6  # A sweep that ends at this share of the peak transmission leaves some poles outside.

_STRONG = 0.1  # False poles on real data peak below 0.02; a lossless filter's true ones near 2.
_FAR = 2.0  # Poles beyond so many half windows stand in for delay and for distant modes.
_NEAR = 3.0  # But poles as near as this in Ω are kept, however narrow the sweep.
_SPIKE = 0.03  # A pole narrower than this share of a frequency step fits one bad point.
_NARROW = 0.1  # In Ω. A weak resonance is barely loaded, and so narrower than this; ripple takes broad poles.
_TRAPPED_PEAKS = 0.005, 0.3  # The heights of a trapped mode. False poles as narrow peak below 0.004.
_BEYOND = 0.2  # False poles lie among the true ones, or no further out than this in Ω.
_UNLOADED = 0.5  # Only loss widens a trapped mode, so it has less than this share of any loaded mode's width.
_ISOLATED = 0.3  # A spurious mode lies at least this far in Ω from the resonances inside it.


@dataclass(frozen=True, eq=False)
class Resonances:
    """The poles of some samples, in Ω, and port extensions that hold the delays.

    `poles` are all that stand out from the noise, up to the order if one was given, the strongest first.
    `order` counts those that are surely resonances. `faint` says that the count is open to doubt, and `noisy`
    that noise could hide a further pole. `excess` is the rms error beside the noise, over the peak, and
    `noise_squares` the sum of squares that the true filter would leave.

    `seed` is the folded filter that has these poles, once one has been fitted.
    """

    samples: FilterSamples
    extensions: Array
    poles: Array
    order: int
    faint: bool
    excess: float
    noise_squares: float
    noisy: bool = False
    seed: Filter | None = None

    @property
    def may_miss_one(self) -> bool:
        """Whether the poles alone may have missed a resonator."""
        return self.faint or self.noisy or self.order >= TRAPPING_ORDER

    def outliers(self) -> Array:
        """The indices of the poles that lie apart from the rest, the outermost first."""
        left, found = list(np.argsort(self.poles.real)), []
        while len(left) > 1:
            places = self.poles.real[left]
            gaps = places[1] - places[0], places[-1] - places[-2]
            end = 0 if gaps[0] > gaps[1] else -1
            if max(gaps) < max(_ISOLATED, 3 * self.poles[left[end]].imag):
                break
            found.append(left.pop(end))
        return np.array(found, int)

    def in_window(self, samples: FilterSamples, seed: Filter | None = None) -> "Resonances":
        """The same resonances for other samples, which may have another band."""
        old, new = self.samples.band, samples.band
        poles = self.poles * old.bw / new.bw + new.lowpass(old.f0)
        extensions = renormalised_extensions(self.extensions, old, new)
        same = np.array_equal(samples.frequency, self.samples.frequency)
        squares, seed = self.noise_squares if same else np.inf, seed and seed.renormalised(old, new)
        return replace(
            self, samples=samples, extensions=extensions, poles=poles, noise_squares=squares, seed=seed
        )

    def with_count(self, count: int) -> "Resonances":
        """Exactly so many poles, with no polynomial that could stand in for broad ones."""
        samples, extensions, poles = self.samples, self.extensions, 1j * self.poles[:count]
        if count < len(self.poles):  # Those that go may have stood in for a delay.
            extensions = _scanned_delays(samples, extensions, poles)
        engine = fitter(samples, extensions, degree=0)
        while len(poles) < count:
            poles = with_one_more(engine, engine.residues(poles)).poles
        for _ in range(3):
            poles = fitter(samples, extensions, degree=0).fit(poles, iterations=3).poles
            extensions = _scanned_delays(samples, extensions, poles)
        return replace(self, extensions=extensions, poles=poles / 1j, order=count, seed=None)


def find_resonances(samples: FilterSamples, order: int | None = None) -> Resonances:
    """Find the poles and the delays in turn, since each needs the other."""
    whole, samples = samples, replace(samples, values=samples.values / samples.peak)
    found = _counted(samples, rough_delays(samples), order)
    if found.excess > _WRONG_DELAY:
        other = _counted(samples, _searched_delays(found, order), order)
        found = min(found, other, key=lambda each: each.excess)
    for _ in range(3):
        extensions = _scanned_delays(samples, found.extensions, 1j * found.poles)
        change = abs(extensions - found.extensions)[:, SLOPE].max() * np.ptp(samples.position)
        if change < _DELAY_LEFT or not (found.faint or found.excess > _CLEAN / 10):
            break
        found = _counted(samples, extensions, order)
    return replace(
        found, samples=whole, extensions=extensions, noise_squares=found.noise_squares * whole.peak**2
    )


def fitter(samples: FilterSamples, extensions: Array, degree: int = _DEGREE) -> VectorFitter:
    """A vector fitter in s = jΩ for the weighted samples, with their port extensions taken off."""
    values = samples.values / samples.gains(extensions) * samples.weights
    step = float(np.median(np.diff(samples.lowpass)))
    return VectorFitter(1j * samples.lowpass, values.T, degree=degree, least_damping=step / 50)


def rough_delays(samples: FilterSamples) -> Array:
    """Port extensions with only a delay, taken from where each port reflects with the least group delay."""
    extensions = np.zeros((2, TERMS))
    for port, reflection in samples.reflections.items():
        extensions[port, SLOPE] = least_delay_slope(samples.position, reflection) / 2
    if (far := samples.unmeasured_port) is not None:
        # The transmission holds both ports' delays and the filter's own, for which the least is assumed.
        both = _mean_slope(samples.position, samples.values[0]) + _OWN_DELAYS[0]
        extensions[far, SLOPE] = both - extensions[1 - far, SLOPE]
    return extensions


def _mean_slope(position: Array, values: Array) -> float:
    """The phase slope, averaged with more weight where the values are large."""
    turns = values[1:] * values[:-1].conj()
    return float(np.angle(turns) @ abs(turns) / (np.diff(position) @ abs(turns)))


def _searched_delays(found: Resonances, order: int | None) -> Array:
    """The best delays from several starts. In a narrow sweep, the filter's own delay hides the cables'."""
    samples = found.samples
    turns = np.angle(samples.values[:, 1:] * samples.values[:, :-1].conj())
    slopes = np.median(turns / np.diff(samples.position), axis=1)
    starts = np.zeros((len(_OWN_DELAYS), 2, TERMS))
    starts[:, :, SLOPE] = np.linalg.lstsq(samples.passes, np.add.outer(slopes, _OWN_DELAYS))[0].T
    count, tried = min(order or max(found.order, _MANY_POLES), len(samples) // 2 - 3), []
    for extensions in (found.extensions, *starts):
        for _ in range(2):
            fit = _fit_poles(samples, extensions, count)
            extensions = _scanned_delays(samples, extensions, fit.poles)
        tried.append((fit.rms, extensions))
    return min(tried, key=lambda pair: pair[0])[1]


def _scanned_delays(samples: FilterSamples, extensions: Array, poles: Array) -> Array:
    """The delays with which each response is closest to a constant plus fractions over some poles in s."""
    engine, position = fitter(samples, extensions, degree=0), samples.position
    basis = np.linalg.qr(engine.basis(engine.arrange(poles)))[0].conj()
    better, width = extensions.copy(), DELAY_SCAN / (np.ptp(position) / 2)
    for (port, other), values in zip(samples.entries, engine.data.T, strict=True):
        if port == other:
            better[port, SLOPE] += scan_delay(position, values, width, basis=basis)[1] / 2
    if samples.unmeasured_port is not None:
        # The transmission's numerator is nearly real, so without its poles its square turns by the delay
        # alone.
        phase = np.angle(samples.lowpass[:, None] - poles / 1j).sum(axis=1)
        squared = (samples.values[0] / samples.gains(better)[0] * np.exp(1j * phase)) ** 2
        rough = _mean_slope(position, squared)
        rest = scan_delay(position, squared * np.exp(-1j * rough * position), DELAY_SCAN)[1]
        better[samples.unmeasured_port, SLOPE] += (rough + rest) / 2
    return better


def _fit_poles(samples: FilterSamples, extensions: Array, count: int) -> PoleFit:
    """`count` poles at once, which start spread over the band."""
    low, high = np.clip([-1.2, 1.2], samples.lowpass[0], samples.lowpass[-1])
    return fitter(samples, extensions).fit(starting_poles(low, high, count), iterations=8, tolerance=0.05)


def with_one_more(engine: VectorFitter, fit: PoleFit) -> PoleFit:
    """The fit with another pole, which starts where the error is largest."""
    worst = engine.s[np.argmax((abs(fit(engine.s) - engine.data) ** 2).sum(axis=1))]
    return engine.residues(engine.relocate(engine.relocate(np.append(fit.poles, worst - 0.1))))


def _peaks(fit: PoleFit) -> Array:
    """The height of each pole's resonance."""
    return np.linalg.norm(fit.residues, axis=1) / abs(fit.poles.real)


def _counted(samples: FilterSamples, extensions: Array, order: int | None) -> Resonances:
    """The resonances behind the given delays."""
    series = _PoleSeries(samples, extensions)
    if order is not None:  # Most filters show all their resonances at once.
        fit = _fit_poles(samples, extensions, order)
        misfit = series.misfit(fit)
        clean = misfit.at_noise or misfit.excess < _CLEAN
        if clean and _peaks(fit).min() > _STRONG and len(series.visible(fit)) == order:
            return series.resonances(fit, order, faint=False, noisy=False)
    series.extend(min(_MOST_POLES if order is None else order + _SPARE_POLES, len(samples) // 2 - 3))
    used = sure = series.last_sure()
    while order is not None and used < series.last_seen() and len(series.visible(series.fits[used])) < order:
        used += 1
    count = len(series.visible(series.fits[sure]))
    return series.resonances(series.fits[used], count, faint=series.faint(sure), noisy=series.noisy(sure))


class _PoleSeries:
    """Rational fits with 0, 1, 2, … poles, and what each pole did for the error."""

    def __init__(self, samples: FilterSamples, extensions: Array) -> None:
        self.samples, self.extensions, self.engine = samples, extensions, fitter(samples, extensions)
        self.fits: list[PoleFit] = []
        self.errors = np.zeros(0)
        self.noise = 0.0

    def extend(self, most: int) -> None:
        """Add poles until they stop helping."""
        idle = 0
        while len(self.fits) <= max(most, 1) and idle < _IDLE_POLES:
            fit = with_one_more(self.engine, self.fits[-1]) if self.fits else self.engine.residues([])
            self.fits.append(fit)
            self.errors = np.minimum.accumulate([each.rms for each in self.fits])
            if len(self.fits) > 1 and self.errors[-1] < 10 * _ROUGH:
                self.noise = self.misfit(fit).noise
                least = self._least_gain if self._drops[-1] > _CLIFF else max(self._least_gain, _CLEAN / 3)
                stalled = self.errors[-2] < 1.05 * self.errors[-1] > 2.1 * self.noise
                slight = self._gains[-1] < least or stalled
                idle = idle + 1 if slight and self.errors[-1] < _ROUGH + 2 * self.noise else 0
            if fit.rms < 1e-9:  # The data are exact, and so is the fit.
                break

    def misfit(self, fit: PoleFit) -> Misfit:
        """A fit's weighted error, and its white part."""
        return self.samples.meter.misfit((fit(self.engine.s) - self.engine.data).T)

    def visible(self, fit: PoleFit) -> Array:
        """The poles, in Ω, that the window can show, the strongest first."""
        low, high = self.samples.lowpass[[0, -1]]
        poles = fit.poles[np.argsort(-_peaks(fit))] / 1j
        poles = poles[poles.imag > _SPIKE * np.median(np.diff(self.samples.lowpass))]
        return poles[abs(poles - (low + high) / 2) < max(_FAR * (high - low) / 2, _NEAR)]

    def resonances(self, fit: PoleFit, order: int, *, faint: bool, noisy: bool) -> Resonances:
        """Those of one fit. Its sum of squares is given back what its unknowns took out of the noise."""
        size, unknowns = self.samples.values.size, fit.poles.size + fit.residues.size + fit.polynomial.size
        squares, excess = fit.rms**2 * size**2 / max(size - unknowns, 1), self.misfit(fit).excess
        return Resonances(
            self.samples, self.extensions, self.visible(fit), order, faint, excess, squares, noisy
        )

    def last_seen(self) -> int:
        """The last fit whose new pole did more than noise could."""
        return int(np.flatnonzero(self._gains > self._least_gain).max(initial=0))

    def last_sure(self) -> int:
        """The last fit whose new pole was surely a resonance, or else the steepest drop."""
        drops, last = self._drops, 0
        reaches_noise = self.errors**2 - self.errors[-1] ** 2 < 2 * self._least_gain**2
        reaches_noise &= self.errors[-1] < 1.1 * self.noise
        for k in np.flatnonzero(self._gains > max(self._least_gain, _CLEAN)).tolist():
            after_cliff = self._is_cliff(last)
            possible = not after_cliff or self._narrow_poles(k) > self._narrow_poles(last)
            if (reaches_noise[k] and possible) or drops[k] > (_CLIFF if after_cliff else _CLEAR):
                last = k
        last = last or int(np.argmax(drops * (self._gains > self._least_gain)))
        while last < self.last_seen() and self._adds_trapped_mode(last + 1):
            last += 1
        return last

    def faint(self, sure: int) -> bool:
        """Whether a pole was barely seen or may be a delay, or one trace or one skirt is all there is."""
        later = self.last_seen() > sure and self.errors[-1] < 1.1 * self.noise and not self._is_cliff(sure)
        through = self.samples.through
        cut_off = (
            through is None
            or not self.samples.reflections
            or abs(through[[0, -1]]).max() > _CUT_OFF * abs(through).max()
        )
        broad = abs(self.fits[sure].poles.real).max(initial=0) * self.samples.band.fractional > _BROAD
        rough = self.misfit(self.fits[sure]).excess > _WRONG_DELAY
        weak = self._drops[sure] < _CLIFF and not self._adds_trapped_mode(sure)
        return bool(later or cut_off or broad or rough or weak)

    def noisy(self, sure: int) -> bool:
        """Whether the last pole stands so little above the noise that a further one may lie below it."""
        return bool(self._gains[sure] < _AMPLE * self._least_gain)

    @property
    def _gains(self) -> Array:
        """The rms of what each pole took out of the error."""
        return np.sqrt(np.r_[0, -np.diff(self.errors**2)])

    @property
    def _least_gain(self) -> float:
        """The gain that noise alone does not give."""
        return max(self.noise * float(np.sqrt(_SIGNIFICANT / self.samples.values.size)), 1e-7)

    @property
    def _drops(self) -> Array:
        """The factor by which each pole lowered the error that is not noise."""
        noise = min(self.noise, self.errors[-1])
        excess = np.sqrt(self.errors**2 - noise**2 + self._least_gain**2 / 2)
        return np.concatenate([[1], excess[:-1] / excess[1:]])

    def _is_cliff(self, index: int) -> bool:
        return bool(self._drops[index] > _CLIFF and self.errors[index] < _ROUGH / 3)

    def _narrow_poles(self, index: int) -> int:
        return int((abs(self.fits[index].poles.real) < _NARROW).sum())

    def _adds_trapped_mode(self, index: int) -> bool:
        """Whether a fit adds a mode that is trapped inside the filter: too weak for the rms, but sharp."""
        if index < 2:
            return False
        anywhere = bool(self._drops[index] > _CLEAR)
        return self._trapped_modes(index, anywhere) > self._trapped_modes(index - 1, anywhere)

    def _trapped_modes(self, index: int, anywhere: bool) -> int:
        """How many poles are weak and sharp, and lie beyond the strong ones unless `anywhere` will do."""
        fit = self.fits[index]
        places, widths, heights = fit.poles.imag, abs(fit.poles.real), _peaks(fit)
        strong = heights >= _TRAPPED_PEAKS[1]
        if not strong.any():
            return 0
        found = ~strong & (heights > _TRAPPED_PEAKS[0])
        found &= widths < min(_UNLOADED * widths[strong].min(), _NARROW)
        found &= widths > np.median(np.diff(self.samples.lowpass)) / 4
        beyond = (places < places[strong].min() - _BEYOND) | (places > places[strong].max() + _BEYOND)
        return int((found & (beyond | anywhere)).sum())
