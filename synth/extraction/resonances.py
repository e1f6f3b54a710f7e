"""The poles of the data, found before the feeds are known, and the feeds' delays.

A delay multiplies each residue by a constant and adds a function with no poles. So fractions beside a
polynomial find the right poles while some delay is left, and with the poles held, a scan finds the delay.
"""

from collections.abc import Iterator

import numpy as np

from synth.data.arrays import Array
from synth.extraction.samples import Samples
from synth.rational.vector_fitting import PoleFit, VectorFitter, starting_poles

_DEGREE = 4  # Absorbs about a radian of phase at the ends of the window, to 3e-4.
_STRETCHES = 12  # Parts of the sweep in which the group delay is taken.
_LEAST_OWN_DELAY = 2.0  # Of a filter's transmission, in radians for each unit of Ω.
_SCAN, _SCAN_POINTS = 9.0, 61  # Radians at the window's end that are searched, either way.


def rough_feeds(samples: Samples) -> Array:
    """Feeds with only a delay: the least group delay where a port reflects, as the filter adds to it."""
    feeds = np.zeros((2, 4))
    for (port, _), reflection in zip(samples.paths[1:], samples.data[1:], strict=True):
        feeds[port, 1] = _phase_slope(samples.offset, reflection) / 2
    if len(samples.paths) == 2:
        known = samples.paths[1][0]
        feeds[1 - known, 1] = _through_slope(samples, feeds[known, 1])
    return feeds


def feeds_behind(samples: Samples, own_delay: float) -> Array:
    """Feeds for a sweep inside the pass band, if the filter delays by so many radians per unit of Ω."""
    steps = np.diff(samples.offset)
    slopes = (
        np.median(np.angle(samples.data[:, 1:] * samples.data[:, :-1].conj()) / steps, axis=1) + own_delay
    )
    feeds = np.zeros((2, 4))
    feeds[:, 1] = np.linalg.lstsq(samples.passes, slopes)[0]
    return feeds


def _phase_slope(offset: Array, reflection: Array) -> float:
    steps, turns = np.diff(offset), reflection[1:] * reflection[:-1].conj()
    fine = steps <= 1.01 * np.median(steps)  # Wide steps may hide whole turns.
    coarse = float(np.angle(turns[fine].sum()) / steps[fine].mean())
    parts = np.array_split(np.arange(len(offset)), max(min(_STRETCHES, len(offset) // 3), 1))
    angle = np.unwrap(np.angle(reflection * np.exp(-1j * coarse * offset)))
    slopes = np.array([_gradient(offset[part], angle[part]) for part in parts])
    levels = np.array([abs(reflection[part]).min() for part in parts])
    return coarse + float(np.quantile(slopes[levels >= 0.8 * levels.max()], 0.85))


def _gradient(x: Array, y: Array) -> float:
    centred = x - x.mean()
    return float(centred @ y / (centred @ centred))


def _through_slope(samples: Samples, known: float) -> float:
    """The other feed's phase slope. The filter's own delay is not known yet, so this is rough."""
    steps, turns = np.diff(samples.offset), samples.data[:, 1:] * samples.data[:, :-1].conj()
    weights = abs(turns[0])
    slope = np.angle(turns[0]) @ weights / (steps @ weights) - known
    return float(slope + _LEAST_OWN_DELAY)


def fitter(samples: Samples, feeds: Array, degree: int = _DEGREE) -> VectorFitter:
    """A vector fitter in s = jΩ for the samples with their feeds taken off."""
    data = samples.data / samples.gains(feeds) * samples.weights[:, None]
    step = float(np.median(np.diff(samples.lowpass)))
    return VectorFitter(1j * samples.lowpass, data.T, degree=degree, least_damping=step / 50)


def find_poles(samples: Samples, feeds: Array, count: int) -> PoleFit:
    """`count` poles, in s = jΩ, beside a polynomial."""
    low, high = np.clip([-1.2, 1.2], samples.lowpass[0], samples.lowpass[-1])
    return fitter(samples, feeds).fit(starting_poles(low, high, count), iterations=8, tolerance=0.05)


def growing_fits(samples: Samples, feeds: Array) -> Iterator[PoleFit]:
    """Fits with 0, 1, 2, … poles."""
    engine = fitter(samples, feeds)
    fit = engine.residues([])
    while True:
        yield fit
        fit = with_one_more(engine, fit)


def with_one_more(engine: VectorFitter, fit: PoleFit) -> PoleFit:
    """The fit with another pole, which starts where the error is largest."""
    worst = engine.s[np.argmax((abs(fit(engine.s) - engine.data) ** 2).sum(axis=1))]
    return engine.residues(engine.relocate(engine.relocate(np.append(fit.poles, worst - 0.1))))


def scan_feeds(samples: Samples, feeds: Array, poles: Array) -> Array:
    """The delays with which each response is closest to a constant plus fractions over the given poles."""
    engine = fitter(samples, feeds, degree=0)
    span = np.linalg.qr(engine.basis(engine.arrange(poles)))[0].conj()
    reach = np.ptp(samples.offset) / 2
    better = feeds.copy()
    for (port, _), reflection in zip(samples.paths[1:], engine.data.T[1:], strict=True):
        better[port, 1] += best_slope(samples.offset, reflection, span, _SCAN / reach) / 2
    if len(samples.paths) == 2:
        better[1 - samples.paths[1][0], 1] += _delay_left(samples, better, poles / 1j)
    return better


def _delay_left(samples: Samples, feeds: Array, poles: Array) -> float:
    """The slope of the transmission's phase that the poles do not explain: its numerator is nearly real."""
    phase = np.angle(samples.lowpass[:, None] - poles).sum(axis=1)
    squared = (samples.data[0] / samples.gains(feeds)[0] * np.exp(1j * phase)) ** 2
    steps, turns = np.diff(samples.offset), squared[1:] * squared[:-1].conj()
    rough = float(np.angle(turns) @ abs(turns) / (steps @ abs(turns)))
    squared *= np.exp(-1j * rough * samples.offset)
    return (rough + best_slope(samples.offset, squared, np.ones((len(samples), 1)), _SCAN)) / 2


def best_slope(offset: Array, response: Array, span: Array, width: float) -> float:
    """The phase slope, within ±width, without which most of a response lies in the span of some columns."""
    best = 0.0
    for points in (_SCAN_POINTS, 9, 9):
        slopes, step = np.linspace(best - width, best + width, points, retstep=True)
        turns = np.empty((points, len(offset)), complex)
        turns[0], turns[1:] = response * np.exp(-1j * slopes[0] * offset), np.exp(-1j * step * offset)
        kept = (abs(np.cumprod(turns, axis=0) @ span) ** 2).sum(axis=1)
        best, width = float(slopes[np.argmax(kept)]), float(step)
    return best
