"""The choice of order: the fewest poles that meet a limit, or as many as stand out from the noise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from synth.data.arrays import rms
from synth.data.progress import Progress
from synth.rational.methods import METHODS, vector
from synth.rational.samples import Samples
from synth.rational.unattainable import is_spiky
from synth.rational.vector_fitting import PoleFit

DEFAULT_LIMIT = 1e-2  # The rms error that passes when no limit is given.
MAX_COLD_POLES = 100  # For methods that start afresh at each order, and gain nothing beyond it.
_EXACT = 1e-11  # An error this far below the data is rounding.
_WORTHWHILE = 0.015  # Without a limit, a pole must lower the error by this share.
_FINE, _FINE_WORTH = 1e-5, 0.05  # Below any analyser's error, a gain counts for this share of itself.
_WHITE = 0.25  # Neighbouring errors that are less correlated than this are noise.
_SMALL, _SMOOTH = 1e-4, 0.25  # The error over the data, and its third differences over itself; noise has 4.5.
_PATIENCE_IN_NOISE, _PATIENCE = 4, 8  # Poles that are tried beyond the best order.
_PATIENCE_SHARE = 0.15  # Or this share of the best order, where that is more.
_FEWEST_SAMPLES, _SAMPLES_PER_POLE = 350, 4  # Of a thinned sweep.
_ALIKE = 1.15  # If the error is this much larger on the whole sweep, the thinned one missed something.


@dataclass(frozen=True)
class Judge:
    """Compares fits of the same samples. `limit` is the rms error that is asked for, if one is."""

    samples: Samples
    limit: float | None

    def meets(self, fit: PoleFit) -> bool:
        """Whether no smaller error is wanted."""
        return fit.rms <= max(self.limit or 0, _EXACT * self.samples.size)

    def score(self, fit: PoleFit) -> tuple[bool, float]:
        """Lower is better: the order if the fit is good enough, or else Schwarz's information criterion."""
        order, equations = len(fit.poles), self.samples.equations
        if self.meets(fit):
            return False, order
        unknowns = self.samples.unknowns(order)
        noise = fit.rms * np.sqrt(equations / max(equations - unknowns, 0.5))
        price = unknowns * np.log(equations) / (2 * equations)
        if self.limit:
            return True, np.log(noise) + price
        level = np.log(noise / (_FINE * self.samples.size))
        return True, max(level, _FINE_WORTH * level) + max(price, _WORTHWHILE * order)

    def exhausted(self, best: PoleFit, last: PoleFit) -> bool:
        """Whether higher orders are not worth trying."""
        beyond = len(last.poles) - len(best.poles)
        if is_noise(self.samples, last):
            return beyond >= _PATIENCE_IN_NOISE
        patience = max(_PATIENCE, len(best.poles) * (1 if self.limit else _PATIENCE_SHARE))
        return beyond >= patience and not self.unfinished(last)

    def unfinished(self, fit: PoleFit) -> bool:
        """Whether a large or smooth error is left.

        Under a long delay, or among many like resonances, no pole helps much until nearly all are there.
        """
        share, differences = fit.rms / self.samples.size, np.diff(self.samples.residual(fit), 3, axis=0)
        roughness = rms(differences) / fit.rms if differences.size else np.inf
        return share > DEFAULT_LIMIT or (share > _SMALL and roughness < _SMOOTH)


def is_noise(samples: Samples, fit: PoleFit) -> bool:
    """Whether the error of a fit is uncorrelated from one sample to the next."""
    error = samples.residual(fit)
    return bool(abs((error[1:] * error[:-1].conj()).sum(axis=0)).sum() <= _WHITE * np.sum(abs(error) ** 2))


def choose_order(samples: Samples, method: str, limit: float | None, progress: Progress) -> PoleFit:
    """The best fit by a method, over all orders."""
    judge = Judge(samples, limit)
    if method != "vector":
        return _best(judge, _afresh(samples, method), progress)
    if fit := _from_fewer_samples(judge, progress):
        return min(fit, vector.descend(samples, fit.poles, fit.rms, iterations=1), key=lambda fit: fit.rms)
    return _grown(judge, _most_poles(samples), progress)


def _from_fewer_samples(judge: Judge, progress: Progress) -> PoleFit | None:
    """The poles that a thinned sweep needs, if they serve the whole sweep as well."""
    samples, count = judge.samples, _FEWEST_SAMPLES
    while 2 * count <= len(samples.s):
        few = samples.thinned(count)
        most = min(count // _SAMPLES_PER_POLE, _most_poles(few), _most_poles(samples))
        found = _grown(Judge(few, judge.limit), most, progress)
        fit = samples.fitter(ridge=samples.ridge(found.rms)).residues(found.poles)
        alike = fit.rms <= _ALIKE * found.rms and len(fit.poles) < most - _PATIENCE
        if judge.meets(fit) or (judge.limit is None and alike and not judge.unfinished(fit)):
            return fit
        count *= 4
    return None


def _grown(judge: Judge, most: int, progress: Progress) -> PoleFit:
    """Vector fitting, with poles added while they help, then removed while they are not missed."""
    best, pairs = _best(judge, vector.grow(judge.samples, most), progress), 1
    while pairs:
        smaller = vector.smaller(judge.samples, best, pairs)
        better = next((fit for fit in smaller if judge.score(fit) < judge.score(best)), None)
        best, pairs = (better, 2 * pairs) if better else (best, pairs // 2)
    return vector.polish(judge.samples, best)


def _best(judge: Judge, fits: Iterable[PoleFit], progress: Progress) -> PoleFit:
    seen = []
    for fit in fits:
        if is_spiky(judge.samples, fit):
            break
        seen.append(fit)
        progress(len(seen), None)
        best = min(seen, key=judge.score)
        if judge.meets(best) or judge.exhausted(best, fit):
            break
    return best


def _afresh(samples: Samples, method: str) -> Iterator[PoleFit]:
    yield samples.fitter().residues([])
    order, most = 0, min(_most_poles(samples), MAX_COLD_POLES)
    while order < most:
        order = min(order + max(order // 10, 1), most)
        yield METHODS[method](samples, order).complete(samples)


def _most_poles(samples: Samples) -> int:
    """Short of interpolation, whose error of zero would say nothing."""
    most = samples.most_poles
    return max(most - (samples.unknowns(most) >= samples.equations), 1)
