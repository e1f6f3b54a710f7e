"""Passivity enforcement: the passive model that is nearest to the data.

For fixed poles, `perturbation` finds the least change in the residues. This module chooses the poles.

A fit to a narrow band can have huge gain outside it, and removing that gain with the poles held ruins the
fit. Two things help: moving the poles under a penalty on the response outside the band, and adding poles
beside the band with which it can roll off. No rule predicts how much of either is best, so each candidate is
judged by its error after enforcement.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isqrt

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.progress import Progress
from synth.rational.order import OrderCriterion
from synth.rational.passivity import ROUNDING, Violation, clipped, largest_gain
from synth.rational.perturbation import FEW_PORTS, Perturbation
from synth.rational.refinement import refine_poles
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

# The next four are multiples of the least error that a passive model could have, so that they follow the
# quality of the data.
_CLOSE = 1.15  # An error this near to it ends the search.
_MARGIN = 0.05  # Cuts aim so far below a gain of one. A wider margin takes fewer rounds, and adds more error.
_RIDGE = 0.1  # The penalty on coefficients, which keeps the whitening well conditioned.
_FIRST_PENALTY = 3  # The first weight of the response outside the band.
# Exact data is taken to have this relative error, for few ports and many, so that none of them vanishes.
_FINEST = (1e-8, 1e-6)
_ENOUGH = 1e-4  # With many ports and no limit, this rms error ends the search too. No analyser is better.
_WIDEST_MARGIN = 1e-3  # Even for poor data, the margin costs no more than 0.01 dB.

# The weight grows by this factor. With many ports, whose candidates are dear, by its square.
_PENALTY_STEP = 3.5
_LAST_PENALTY = 15  # It stops at this multiple of the best passive error, where it would outweigh the data.
_OUTSIDE_POINTS = 50  # The samples on each side of the band that carry the penalty, spaced geometrically.
# The sets of roll-off poles that are tried, the smallest first, as distances from each edge in spans.
_ROLL_OFFS = ((0.3,), (0.03, 0.15, 0.6), (0.01, 0.04, 0.12, 0.35, 1, 3))
_ROLL_OFF_DAMPING = 0.7  # Over that distance, so that such a pole makes a slope and no resonance.
_WORTH_A_POLE = 1.1  # A pole is added to keep 0 Hz if the error would be so many times larger without it.
_STEPS, _POINTS = 20, 1001  # The iterations and the samples for moving the poles, which bound its time.
_EXACT_TESTS = 7  # Each failure adds cuts, but the last three only blend the model, so that the search ends.


class PassiveSearch:
    """Candidates for a passive model, made from an unconstrained `fit` of the samples."""

    def __init__(self, samples: Samples, fit: PoleFit, limit: float | None, progress: Progress) -> None:
        self._samples, self._fit, self._progress = _passive_at_dc(samples), fit, progress
        self._criterion, self._tried = OrderCriterion(samples, limit), list[_Candidate]()
        self._pole_worth = _WORTH_A_POLE
        self._most_poles, self._many = samples.most_poles, samples.ports > FEW_PORTS
        self._least = max(
            float(np.hypot(fit.rms, passive_floor(samples))), _FINEST[self._many] * samples.size
        )
        self._margin = min(_MARGIN * self._least / samples.size, _WIDEST_MARGIN)

    def keep_order(self, refit: Callable[[int], PoleFit]) -> None:
        """Try models with as many poles as the fit. `refit` gives a fit of a lower order, to make room."""
        self._most_poles = len(self._fit.poles)
        self._move(self._fit.poles)
        if self._samples.pinned and not self._done and self._most_poles > 1:
            self._pole_worth = 0.0  # One pole fewer leaves room for the one that keeps 0 Hz.
            self._move(refit(self._most_poles - 1).poles)
        for distances in _ROLL_OFFS:
            extra = _roll_off_poles(self._samples, distances)
            if not self._done and 2 * len(extra) <= len(self._fit.poles):
                self._move(refit(len(self._fit.poles) - len(extra)).poles, extra)

    def free_order(self) -> None:
        """Try the fit's poles, moved, and then with more beside the band."""
        self._move(self._fit.poles)
        core = self._best.core
        for distances in _ROLL_OFFS:
            extra = _roll_off_poles(self._samples, distances)
            if not self._done and len(core) + len(extra) <= self._most_poles:
                self._try(core, extra)

    def strictly_passive(self, test: Callable[[PoleFit], tuple[Violation, ...]], hertz: float) -> PoleFit:
        """The best candidate, corrected until the exact `test` passes. `hertz` is the frequency of s = j."""
        fit, perturbation = self._best.fit, self._best.perturbation
        for attempt in range(_EXACT_TESTS):
            self._progress(len(self._tried) + attempt, None)
            if not (violations := test(fit)):
                break
            marks = np.array([[band.low, band.frequency, band.high] for band in violations]) / hertz
            perturbation.scan_also(marks[np.isfinite(marks)])
            excess = max(violation.gain for violation in violations) - 1
            if excess > max(self._margin, self._many * fit.rms) and attempt < _EXACT_TESTS - 3:
                fit = perturbation.enforce()
            else:
                fit = perturbation.blended(caution=2.0 ** (attempt + 1))
        return fit

    @property
    def _best(self) -> "_Candidate":
        return min(self._tried, key=lambda candidate: self._criterion.score(candidate.fit))

    @property
    def _done(self) -> bool:
        best, criterion = self._best.fit, self._criterion
        enough = max(_CLOSE * self._least, self._many * _ENOUGH)
        return criterion.meets(best) or (criterion.limit is None and best.rms <= enough)

    def _move(self, poles: Array, extra: Array | None = None) -> None:
        """Try the poles as they are, and then moved under an ever stronger penalty outside the band."""
        self._try(poles, extra, most_change=self._least)
        penalty = _FIRST_PENALTY * self._least
        while not self._done and penalty <= min(_LAST_PENALTY * self._best.fit.rms, 10 * self._samples.size):
            few = self._samples.thinned(max(_POINTS, 8 * len(poles)))
            extended = _with_outside_penalty(few, penalty).leading(len(poles) + 1)
            poles = refine_poles(extended.fitter(ridge=penalty), poles, iterations=_STEPS)
            self._try(poles, extra, most_change=min(self._best.fit.rms, 10 * penalty))
            penalty *= _PENALTY_STEP ** (1 + self._many)

    def _try(self, core: Array, extra: Array | None = None, *, most_change: float | None = None) -> None:
        """Add the candidate with these poles. Its cuts stop once they add `most_change` to the error."""
        poles = core if extra is None else np.r_[core, extra]
        poles, ridge = np.unique(poles), _RIDGE * self._least
        worth = self._pole_worth if len(poles) < self._most_poles else np.inf
        perturbation = Perturbation(self._samples, poles, ridge=ridge, margin=self._margin, worth=worth)
        if self._many or most_change is None:  # ADMM overshoots at first, and its steps are few anyway.
            most_change = self._best.fit.rms if self._tried else np.inf
        self._tried.append(_Candidate(perturbation.enforce(most_change), perturbation, core))
        self._progress(len(self._tried), None)


@dataclass(frozen=True)
class _Candidate:
    """A model that a scan finds passive, the change that made it so, and its poles before any were added."""

    fit: PoleFit
    perturbation: Perturbation
    core: Array


def shows_gain(fit: PoleFit) -> bool:
    """Whether a few samples show gain, which spares the exact test."""
    s = fit(1j * np.r_[0, np.geomspace(1, 1e3, _OUTSIDE_POINTS), abs(fit.poles)])
    return bool(largest_gain(s.reshape(len(s), isqrt(s.shape[1]), -1)).max() > 1 + 2 * ROUNDING)


def passive_floor(samples: Samples) -> float:
    """The rms error below which no passive model can come, because the data itself has gain."""
    ports = samples.ports
    gains = np.linalg.svd(samples.values[0].reshape(-1, ports, ports), compute_uv=False)
    return rms(np.maximum(gains - 1, 0) * samples.weights.min(axis=1, keepdims=True)) / np.sqrt(ports)


def _passive_at_dc(samples: Samples) -> Samples:
    """The samples, with a pinned one that has gain moved to the nearest passive matrix."""
    if not samples.pinned:
        return samples
    values = samples.values.copy()
    values[0, 0] = clipped(values[0, :1].real.reshape(1, samples.ports, -1), np.ones(1)).ravel()
    return replace(samples, values=values)


def _with_outside_penalty(samples: Samples, penalty: float) -> Samples:
    """The samples, and zeros of weight `penalty` from the band's edges out to DC and far above it."""
    low, high = samples.s[[0, -1]].imag
    nearest = (high - low) / 20
    below = low - np.geomspace(nearest, low, _OUTSIDE_POINTS) if low > nearest else []
    points = np.r_[below, high + np.geomspace(nearest, 100, _OUTSIDE_POINTS)]
    return replace(
        samples,
        s=np.r_[samples.s, 1j * points],
        values=np.pad(samples.values, [(0, 0), (0, len(points)), (0, 0)]),
        weights=np.pad(samples.weights, [(0, len(points)), (0, 0)], constant_values=penalty),
    )


def _roll_off_poles(samples: Samples, distances: tuple[float, ...]) -> Array:
    """Well damped pairs above the band, and below it as far as there is room."""
    low, high = samples.s[[0, -1]].imag
    away = (high - low) * np.array(distances)
    near = away[away < low]
    upper = -_ROLL_OFF_DAMPING * np.r_[away, near] + 1j * np.r_[high + away, low - near]
    return np.r_[upper, upper.conj()]
