"""The search for poles with which passivity costs little accuracy.

A fit to a narrow band can have huge gain outside it, and removing that gain with the poles held ruins the
fit. Two things help: moving the poles while the model is pulled gently to zero outside the band, and adding
poles beside the band with which it can roll off. No rule predicts how much of either is best, so each
candidate is judged by its error after enforcement.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.progress import Progress
from synth.rational.enforcement import Enforcer
from synth.rational.order import Judge
from synth.rational.passivity import Violation
from synth.rational.refinement import refine_poles
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit

_CLOSE = 1.15  # An error within this factor of the least possible ends the search.
_FINEST = 1e-8  # The smallest error, over the data's size, from which margins and penalties are derived.
_MARGIN, _RIDGE = 0.05, 0.1  # Both over the least possible error.
_FIRST_PULL, _PULL_STEP = 3, 3.5  # The first is over the least possible error.
_LAST_PULL = 15  # Over the best passive error so far.
_GUARD_POINTS = 50  # On each side of the band.
_ROLL_OFFS = ((0.3,), (0.03, 0.15, 0.6), (0.01, 0.04, 0.12, 0.35, 1, 3))  # From each edge, in spans.
_ROLL_OFF_DAMPING = 0.7  # Over the distance from the edge.
_STEPS, _POINTS = 20, 1001  # For moving the poles; a longer sweep is thinned.
_TESTS = 7  # Exact tests that may ask for more cuts. After the last two, the model is scaled down instead.


@dataclass(frozen=True)
class _Candidate:
    """A model that a scan finds passive, its enforcer, and its poles before any were added."""

    fit: PoleFit
    enforcer: Enforcer
    core: Array


class PassiveSearch:
    """Candidates for a passive model, made from an unconstrained `fit` of the samples."""

    def __init__(self, samples: Samples, fit: PoleFit, limit: float | None, progress: Progress) -> None:
        self._samples, self._fit, self._progress = samples, fit, progress
        self._judge, self._tried = Judge(samples, limit), list[_Candidate]()
        self._least = max(float(np.hypot(fit.rms, passive_floor(samples))), _FINEST * samples.size)
        self._margin = min(_MARGIN * self._least / samples.size, 1e-3)

    def keep_order(self, refit: Callable[[int], PoleFit]) -> None:
        """Try models with as many poles as the fit. `refit` gives a fit of a lower order, to make room."""
        self._move(self._fit.poles)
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
            if not self._done and len(core) + len(extra) <= self._samples.most_poles:
                self._try(core, extra)

    def certified(self, test: Callable[[PoleFit], tuple[Violation, ...]], hertz: float) -> PoleFit:
        """The best candidate, mended until the exact `test` passes. `hertz` is the frequency of s = j."""
        fit, enforcer = self._best.fit, self._best.enforcer
        for attempt in range(_TESTS):
            if not (violations := test(fit)):
                break
            gain = max(violation.gain for violation in violations)
            if gain > 1 + self._margin and attempt < _TESTS - 2:
                marks = np.array([[band.low, band.frequency, band.high] for band in violations]) / hertz
                enforcer.watch(marks[np.isfinite(marks)])
                fit = enforcer.enforce(self._margin)
            else:
                fit = replace(fit, residues=fit.residues / gain, polynomial=fit.polynomial / gain)
        return replace(fit, rms=rms(self._samples.residual(fit)))

    @property
    def _best(self) -> _Candidate:
        return min(self._tried, key=lambda candidate: self._judge.score(candidate.fit))

    @property
    def _done(self) -> bool:
        best = self._best.fit
        return self._judge.meets(best) or (self._judge.limit is None and best.rms <= _CLOSE * self._least)

    def _move(self, poles: Array, extra: Array | None = None) -> None:
        """Try the poles as they are, and then moved under an ever stronger pull."""
        self._try(poles, extra, most_change=self._least)
        pull = _FIRST_PULL * self._least
        while not self._done and pull <= min(_LAST_PULL * self._best.fit.rms, 10 * self._samples.size):
            guarded = _guarded(self._samples.thinned(max(_POINTS, 8 * len(poles))), pull).leading(
                len(poles) + 1
            )
            poles = refine_poles(guarded.fitter(ridge=pull), poles, iterations=_STEPS)
            self._try(poles, extra, most_change=min(self._best.fit.rms, 10 * pull))
            pull *= _PULL_STEP

    def _try(self, core: Array, extra: Array | None = None, *, most_change: float | None = None) -> None:
        poles = core if extra is None else np.r_[core, extra]
        enforcer = Enforcer(self._samples.fitter(ridge=_RIDGE * self._least), np.unique(poles))
        fit = enforcer.enforce(self._margin, most_change=most_change or self._best.fit.rms)
        self._tried.append(_Candidate(fit, enforcer, core))
        self._progress(len(self._tried), None)


def passive_floor(samples: Samples) -> float:
    """The rms error below which no passive model can come, because the data itself has gain."""
    ports = round(samples.values.shape[2] ** 0.5)
    gains = np.linalg.svd(samples.values[0].reshape(-1, ports, ports), compute_uv=False)
    return rms(np.maximum(gains - 1, 0) * samples.weights.min(axis=1, keepdims=True)) / np.sqrt(ports)


def _guarded(samples: Samples, pull: float) -> Samples:
    """The samples, and zeros of weight `pull` from the band's edges out to DC and far above it."""
    low, high = samples.s[[0, -1]].imag
    nearest = (high - low) / 20
    below = low - np.geomspace(nearest, low, _GUARD_POINTS) if low > nearest else []
    points = np.r_[below, high + np.geomspace(nearest, 100, _GUARD_POINTS)]
    return replace(
        samples,
        s=np.r_[samples.s, 1j * points],
        values=np.pad(samples.values, [(0, 0), (0, len(points)), (0, 0)]),
        weights=np.pad(samples.weights, [(0, len(points)), (0, 0)], constant_values=pull),
    )


def _roll_off_poles(samples: Samples, distances: tuple[float, ...]) -> Array:
    """Well damped pairs above the band, and below it as far as there is room."""
    low, high = samples.s[[0, -1]].imag
    away = (high - low) * np.array(distances)
    near = away[away < low]
    upper = -_ROLL_OFF_DAMPING * np.r_[away, near] + 1j * np.r_[high + away, low - near]
    return np.r_[upper, upper.conj()]
