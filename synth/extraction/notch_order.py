"""The band, the delays and the order of a filter with a direct path from source to load.

Such a filter's transmission shows the sum of the cables' delays everywhere, and its reflections may be
faint. For each count of poles, a vector fit gives a folded matrix, which is refined. A resonator is kept
only if it divides the error that is not noise, and is a resonance within the window. A broader one
only mimics the delay of the lines between cavities.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from synth.data.arrays import Array
from synth.data.progress import Progress
from synth.estimation.port_extension import SLOPE, TERMS, scan_delay
from synth.extraction.model import FilterFit
from synth.extraction.notch_model import NotchModel, median_slope, slope_apart
from synth.extraction.resonances import DELAY_SCAN, Resonances, fitter, with_one_more
from synth.extraction.seeds import NO_MODES, SOUND, WORTH_A_RESONATOR, from_poles
from synth.extraction.state import ALL_ENTRIES, FilterSamples

MOST_CAVITIES = 14  # Searched for when the order is not given. Notch filters stop near eight.

_DEGREE = 3  # Of the polynomial that absorbs what the first guess leaves of the delays.
_HOPELESS = 0.04  # No matrix is fitted to poles that leave more, as a share of the signal.
_IDLE = 2  # The search ends after so many further resonators that earned nothing.
_DOUBTFUL = 1.6  # A resonance that divides the error by this may be a resonator, and by more surely is one.
_CLIFF = 30.0  # The same for a pole outside the window. The delay of a line gains far less from one.
_LOSSY = 5.0  # A mode with so many times the cavities' loss only follows a slope of the through path.
_SCANS = 2  # Rounds in which the delays and the poles are found in turn.
_OUTSIDE, _FAR = 1.5, 20.0  # The |Ω| between which the transmission shows the cables.


@dataclass(frozen=True, eq=False)
class Orders:
    """The best folded fit of each order that was tried, and the order that the data show."""

    fits: dict[int, FilterFit]

    @property
    def shown(self) -> int:
        """The order beyond which no resonator is justified."""
        best = min(self.fits)
        for order in self.fits:
            best = order if self.earns(order, best, WORTH_A_RESONATOR) else best
        return best

    @property
    def rivals(self) -> list[int]:
        """Higher orders that the data do not rule out."""
        return [order for order in self.fits if self.earns(order, self.shown, _DOUBTFUL)][:1]

    def earns(self, order: int, other: int, factor: float) -> bool:
        """Whether one order divides a lower one's error by a factor, with true resonances."""
        high, low = self.fits[order], self.fits[other]
        if order <= other or low.misfit.at_noise or high.squares >= low.squares:
            return False
        gain = low.misfit.excess / max(high.misfit.excess, high.misfit.chance / 2)
        error = low.misfit.excess / low.model.samples.peak
        if error > 2 * SOUND or (error > SOUND / 2 and gain > _CLIFF ** (order - other)):
            return True
        if high.state.damping.max() > _LOSSY * max(low.state.damping.max(), SOUND):
            return False
        more = len(_resonances(high)) - len(_resonances(low))
        return more >= order - other and min(gain, _pole_error(low) / _pole_error(high)) > factor


@lru_cache(maxsize=MOST_CAVITIES)
def _pole_error(fit: FilterFit) -> float:
    """What as many poles leave beside the noise, with any residues. Unequal Qs then leave nothing."""
    engine = fitter(fit.model.samples, fit.state.extensions, degree=1)
    rational = engine.fit(1j * fit.state.poles(), iterations=2)
    misfit = fit.model.samples.meter.misfit((rational(engine.s) - engine.data).T)
    return max(min(misfit.excess, fit.misfit.excess), misfit.chance / 2)


def find_orders(
    samples: FilterSamples, whole: FilterSamples, order: int | None, progress: Progress
) -> Orders:
    """Fit one order after another, until the last ones earn nothing and any `order` is among them."""
    rough = _rough_delays(samples, whole)
    engine, fits = fitter(samples, rough, _DEGREE), dict[int, FilterFit]()
    most = min(max(MOST_CAVITIES, order or 0), len(samples) // 2 - 5)
    rational = engine.residues([])
    for count in range(1, most + 1):
        progress(count, None)
        rational = engine.fit(with_one_more(engine, rational).poles, iterations=4, tolerance=0.05)
        error = samples.meter.misfit((rational(engine.s) - engine.data).T).excess
        if error > _HOPELESS * samples.peak and count not in (order, most):
            continue
        starts = [(rough, 0), *[(fit.state.extensions, 0) for fit in fits.values()][-1:], (rough, 1)]
        fit = fits[count] = _best_fit(samples, rational.poles, starts, min(2 * error, SOUND))
        # Poles outside the window may have stood in for a delay, which the fit has found by now.
        inside = _resonances(fit)
        if 0 < len(inside) < count and fit.rms < _sound(fits.get(len(inside))):
            again = _best_fit(samples, 1j * inside, [(fit.state.extensions, 0), (rough, 1)], SOUND)
            fits[len(inside)] = min(again, fits.get(len(inside), again), key=lambda each: each.squares)
        fits = dict(sorted(fits.items()))
        best = fits[Orders(fits).shown]
        done = best.misfit.at_noise or (count >= best.state.order + _IDLE and error < SOUND)
        if done and count >= (order or 0):
            break
    return Orders(fits)


def _sound(fit: FilterFit | None) -> float:
    """The rms error below which another fit shows that this one is a false minimum."""
    return SOUND if fit is None or fit.misfit.excess > SOUND else 0.0


def _best_fit(
    samples: FilterSamples, poles: Array, starts: list[tuple[Array, int]], enough: float
) -> FilterFit:
    """The folded fit from some poles in s. Each start is port extensions, and a `trust` for their scan."""
    fits = []
    for extensions, trust in starts:
        found = poles
        for _ in range(_SCANS):
            extensions = _scanned_delays(samples, extensions, found, trust)
            found = fitter(samples, extensions, degree=0).fit(found, iterations=3, tolerance=0.05).poles
        both = _with_both_reflections(samples, extensions, found / 1j)
        seed = from_poles(Resonances(both, extensions, found / 1j, len(found), False, 0.0, np.inf), NO_MODES)
        model = replace(NotchModel.of(samples, seed), apart=None)
        fits.append(model.polish(seed, tolerance=1e-2, iterations=20))
        if fits[-1].misfit.at_noise or fits[-1].misfit.excess < enough:
            break
    return min(fits, key=lambda fit: fit.squares)


def _resonances(fit: FilterFit) -> Array:
    """Those of a fit's poles that lie within its window, and are narrower than that."""
    poles, (low, high) = fit.state.poles(), fit.model.samples.lowpass[[0, -1]]
    return poles[(poles.real > low) & (poles.real < high) & (poles.imag < (high - low) / 2)]


def _rough_delays(samples: FilterSamples, whole: FilterSamples) -> Array:
    extensions = np.zeros((2, TERMS))
    extensions[:, SLOPE] = (
        _far_slope(whole.between(-_FAR, _FAR)) + slope_apart(samples) * np.array([1, -1])
    ) / 2
    return extensions


def _far_slope(samples: FilterSamples) -> float:
    """The phase slope of S21 far from resonance, where the filter's own phase is a series in 1/Ω."""
    position, through = samples.position, samples.values[0]
    rough, outside = median_slope(position, through), abs(samples.lowpass) > _OUTSIDE
    if outside.sum() < len(samples) / 4:
        return rough
    sides = [outside & (position < 0), outside & (position > 0)]
    angle = np.concatenate([np.unwrap(np.angle(through * np.exp(-1j * rough * position))[x]) for x in sides])
    series = samples.lowpass[outside] ** -np.arange(1.0, 4)[:, None]
    basis, weights = (
        np.vstack([position[outside], np.array(sides)[:, outside], series]),
        abs(through[outside]),
    )
    return rough + float(np.linalg.lstsq((basis * weights).T, angle * weights)[0][0])


def _scanned_delays(samples: FilterSamples, extensions: Array, poles: Array, trust: int) -> Array:
    """The delays with which each trace is closest to a constant plus fractions over some poles in s.

    A faint reflection is close with almost any delay, so the delays' difference changes only with `trust`.
    """
    engine, position = fitter(samples, extensions, degree=0), samples.position
    basis, width = np.linalg.qr(engine.basis(engine.arrange(poles)))[0].conj(), DELAY_SCAN / np.ptp(position)
    total, *own = (scan_delay(position, values, width, basis=basis, zooms=3)[1] for values in engine.data.T)
    apart = np.mean([(-1) ** port * (x - total) for port, x in zip(samples.reflections, own, strict=True)])
    better = extensions.copy()
    better[:, SLOPE] += (total + trust * apart * np.array([1, -1])) / 2
    return better


def _with_both_reflections(samples: FilterSamples, extensions: Array, poles: Array) -> FilterSamples:
    """The samples, with a reflection that was not measured rebuilt well enough to start a fit.

    Its zeros are the other's, mirrored in the line on which the transmission zeros lie.
    """
    if (port := samples.unmeasured_port) is None:
        return samples
    fit, lowpass = fitter(samples, extensions, degree=0).residues(1j * poles), samples.lowpass
    poles, far = fit.poles / 1j, fit.polynomial[0, 0]
    damping = (poles.mean() - fit.residues[:, 0].mean() / 1j / far).imag
    mirrored = lowpass + 2j * np.clip(damping, 0, 0.9 * poles.imag.min())
    ratio = ((mirrored[:, None] - poles).conj() / (lowpass[:, None] - poles)).prod(axis=1)
    other = -far / far.conj() * fit(1j * mirrored)[:, 1].conj() * ratio
    values = np.insert(samples.values, 1 + port, other * np.exp(2 * extensions[port] @ samples.basis), axis=0)
    return replace(samples, values=values, entries=ALL_ENTRIES, weights=np.vstack([samples.weights, [1]]))
