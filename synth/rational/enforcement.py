"""Passivity enforcement: the passive model that is nearest to the data.

For fixed poles this is a cutting-plane method. With the least-squares problem whitened by QR, the extra error
is the length of the change in the coefficients. Passivity asks that Re(uᴴ S v) ≤ 1 for all unit vectors u and
v at all frequencies, which is convex. So each peak of a singular value above one adds that condition, a cut,
and the shortest change is found again.

A fit to a narrow band can have huge gain outside it, and removing that gain with the poles held ruins the
fit. Two things help: moving the poles under a penalty on the response outside the band, and adding poles
beside the band with which it can roll off. No rule predicts how much of either is best, so each candidate is
judged by its error after enforcement.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from synth.data.arrays import Array, rms
from synth.data.progress import Progress
from synth.rational.order import OrderCriterion
from synth.rational.passivity import Violation, around_poles, largest_gain, peaks
from synth.rational.refinement import refine_poles
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit, VectorFitter

# The next four are multiples of the least error that a passive model could have, so that they follow the
# quality of the data.
_CLOSE = 1.15  # An error this near to it ends the search.
_MARGIN = 0.05  # Cuts aim so far below a gain of one. A wider margin takes fewer rounds, and adds more error.
_RIDGE = 0.1  # The penalty on coefficients, which keeps the whitening well conditioned.
_FIRST_PENALTY = 3  # The first weight of the response outside the band.
_FINEST = 1e-8  # Exact data is taken to have this relative error, so that none of the four vanishes.
_WIDEST_MARGIN = 1e-3  # Even for poor data, the margin costs no more than 0.01 dB.

_PENALTY_STEP = 3.5  # The weight grows by this factor. A smaller one would try more candidates.
_LAST_PENALTY = 15  # It stops at this multiple of the best passive error, where it would outweigh the data.
_OUTSIDE_POINTS = 50  # The samples on each side of the band that carry the penalty, spaced geometrically.
# The sets of roll-off poles that are tried, the smallest first, as distances from each edge in spans.
_ROLL_OFFS = ((0.3,), (0.03, 0.15, 0.6), (0.01, 0.04, 0.12, 0.35, 1, 3))
_ROLL_OFF_DAMPING = 0.7  # Over that distance, so that such a pole makes a slope and no resonance.
_STEPS, _POINTS = 20, 1001  # The iterations and the samples for moving the poles, which bound its time.
_EXACT_TESTS = 7  # Each failure adds cuts, but the last two scale the model down, so that the search ends.

_ROUNDS = 150  # Of cuts, at most. Scaling the model removes what gain is then left.
_IN_BAND = 50  # Points of the scan for gain across the band. Those around the poles resolve the resonances.
_EVERYWHERE = np.r_[0, np.geomspace(1e-4, 1e4, 161), 1e9]  # The rest of the scan, from DC to infinity.
_ZOOMS = 3  # Enough to place a cut; the exact test has the last word.
_IDLE_ROUNDS = 5  # A cut that has not been active for so long is dropped, which keeps the problem small.
_MOST_CUTS = 200  # Only so many are added in one round, the worst first, for the same reason.


class PassiveSearch:
    """Candidates for a passive model, made from an unconstrained `fit` of the samples."""

    def __init__(self, samples: Samples, fit: PoleFit, limit: float | None, progress: Progress) -> None:
        self._samples, self._fit, self._progress = samples, fit, progress
        self._criterion, self._tried = OrderCriterion(samples, limit), list[_Candidate]()
        self._least = max(float(np.hypot(fit.rms, passive_floor(samples))), _FINEST * samples.size)
        self._margin = min(_MARGIN * self._least / samples.size, _WIDEST_MARGIN)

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

    def strictly_passive(self, test: Callable[[PoleFit], tuple[Violation, ...]], hertz: float) -> PoleFit:
        """The best candidate, corrected until the exact `test` passes. `hertz` is the frequency of s = j."""
        fit, enforcer = self._best.fit, self._best.enforcer
        for attempt in range(_EXACT_TESTS):
            if not (violations := test(fit)):
                break
            gain = max(violation.gain for violation in violations)
            if gain > 1 + self._margin and attempt < _EXACT_TESTS - 2:
                marks = np.array([[band.low, band.frequency, band.high] for band in violations]) / hertz
                enforcer.scan_also(marks[np.isfinite(marks)])
                fit = enforcer.enforce(self._margin)
            else:
                fit = replace(fit, residues=fit.residues / gain, polynomial=fit.polynomial / gain)
        return replace(fit, rms=rms(self._samples.residual(fit)))

    @property
    def _best(self) -> "_Candidate":
        return min(self._tried, key=lambda candidate: self._criterion.score(candidate.fit))

    @property
    def _done(self) -> bool:
        best, criterion = self._best.fit, self._criterion
        return criterion.meets(best) or (criterion.limit is None and best.rms <= _CLOSE * self._least)

    def _move(self, poles: Array, extra: Array | None = None) -> None:
        """Try the poles as they are, and then moved under an ever stronger penalty outside the band."""
        self._try(poles, extra, most_change=self._least)
        penalty = _FIRST_PENALTY * self._least
        while not self._done and penalty <= min(_LAST_PENALTY * self._best.fit.rms, 10 * self._samples.size):
            few = self._samples.thinned(max(_POINTS, 8 * len(poles)))
            extended = _with_outside_penalty(few, penalty).leading(len(poles) + 1)
            poles = refine_poles(extended.fitter(ridge=penalty), poles, iterations=_STEPS)
            self._try(poles, extra, most_change=min(self._best.fit.rms, 10 * penalty))
            penalty *= _PENALTY_STEP

    def _try(self, core: Array, extra: Array | None = None, *, most_change: float | None = None) -> None:
        """Add the candidate with these poles. Its cuts stop once they add `most_change` to the error."""
        poles = core if extra is None else np.r_[core, extra]
        enforcer = _Enforcer(self._samples.fitter(ridge=_RIDGE * self._least), np.unique(poles))
        fit = enforcer.enforce(self._margin, most_change=most_change or self._best.fit.rms)
        self._tried.append(_Candidate(fit, enforcer, core))
        self._progress(len(self._tried), None)


@dataclass(frozen=True)
class _Candidate:
    """A model that a scan finds passive, its enforcer, and its poles before any were added."""

    fit: PoleFit
    enforcer: "_Enforcer"
    core: Array


def passive_floor(samples: Samples) -> float:
    """The rms error below which no passive model can come, because the data itself has gain."""
    ports = round(samples.values.shape[2] ** 0.5)
    gains = np.linalg.svd(samples.values[0].reshape(-1, ports, ports), compute_uv=False)
    return rms(np.maximum(gains - 1, 0) * samples.weights.min(axis=1, keepdims=True)) / np.sqrt(ports)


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


class _Enforcer:
    """The least-squares problem of a fitter at fixed poles, and the cuts that have been added to it."""

    def __init__(self, fitter: VectorFitter, poles: Array) -> None:
        self._fitter, self._poles = fitter, fitter.arrange(poles)
        self._ports = round(fitter.data.shape[1] ** 0.5)
        self._values = VectorFitter(fitter.s, fitter.data, real=True)  # Its basis has no derivatives.
        basis = fitter.basis(self._poles)
        inverses, free = [], []
        for part in fitter.parts():
            span, triangle = part.factorise(basis)
            inverses.append(solve_triangular(triangle, np.eye(len(triangle))))
            free.append(inverses[-1] @ (span.T @ part.targets(basis)))
        self._inverses, self._free = np.array(inverses), np.hstack(free)
        self._coefficients = self._free
        self._cuts = _Cuts(np.zeros((0, self._free.size)), np.zeros(0), np.zeros(0, int))
        band = np.linspace(fitter.s.imag.min(), fitter.s.imag.max(), _IN_BAND)
        self._scan = np.unique(np.r_[_EVERYWHERE, band, around_poles(self._poles)])

    def enforce(self, margin: float, *, most_change: float = np.inf) -> PoleFit:
        """A model in which a scan finds no gain over one.

        Cuts at 1 − `margin` are added until no gain is over 1 + `margin`, or until they have added
        `most_change` to the rms error in quadrature. What gain is left is removed by scaling the model.
        """
        for _ in range(_ROUNDS):
            places, heights = self._peaks(1 - margin / 2)
            if not (heights > 1 + margin).any():
                break
            self._cut(places, 1 - margin)
            change = self._cuts.shortest().reshape(self._free.shape[::-1])
            self._coefficients = self._free + (self._inverses @ change[..., None])[..., 0].T
            if np.linalg.norm(change) > most_change * np.sqrt(self._fitter.data.size):
                break
        return self._scaled(self._peaks(1 - margin / 2)[1].max(initial=1) * (1 + margin / 2))

    def _scaled(self, gain: float) -> PoleFit:
        """The present model, divided by `gain`."""
        fitter, coefficients = self._fitter, self._coefficients / gain
        error = rms(fitter.weighted(fitter.basis(self._poles) @ coefficients - fitter.data))
        return fitter.assemble(self._poles, coefficients, error)

    def scan_also(self, frequency: Array) -> None:
        """Add frequencies to the scan."""
        self._scan = np.union1d(self._scan, frequency)

    def _peaks(self, above: float) -> tuple[Array, Array]:
        return peaks(self._gain, self._scan, self._gain(self._scan), self._poles, above=above, zooms=_ZOOMS)

    def _matrices(self, frequency: Array) -> Array:
        basis = self._values.basis(self._poles, 1j * frequency)
        return (basis @ self._coefficients).reshape(-1, self._ports, self._ports)

    def _gain(self, frequency: Array) -> Array:
        return largest_gain(self._matrices(frequency))

    def _cut(self, frequency: Array, level: float) -> None:
        """Add a cut for each singular value above `level` at these frequencies."""
        left, gains, right = np.linalg.svd(self._matrices(frequency))
        worst = np.argsort(-gains, axis=None)[: min((gains > level).sum(), _MOST_CUTS)]
        at, which = np.unravel_index(worst, gains.shape)
        directions = (left[at, :, which, None] * right[at, which, None, :]).conj().reshape(len(at), -1)
        basis = self._values.basis(self._poles, 1j * frequency[at])
        whitened = (basis @ self._inverses).transpose(1, 0, 2)
        rows = (directions[..., None] * whitened).real.reshape(len(at), -1)
        self._cuts.add(rows, level - (directions * (basis @ self._free)).real.sum(axis=1))


@dataclass
class _Cuts:
    """The conditions rows @ x ≤ bounds, and for how many rounds each has been `idle`."""

    rows: Array
    bounds: Array
    idle: Array

    def add(self, rows: Array, bounds: Array) -> None:
        kept, lengths = self.idle < _IDLE_ROUNDS, np.linalg.norm(rows, axis=1)
        self.rows = np.vstack([self.rows[kept], rows / lengths[:, None]])
        self.bounds = np.r_[self.bounds[kept], bounds / lengths]
        self.idle = np.r_[self.idle[kept], np.zeros(len(rows), int)]

    def shortest(self) -> Array:
        """The shortest x that meets them all, by Lawson and Hanson's dual in non-negative least squares."""
        scale = abs(self.bounds).max() or 1.0
        dual = -np.column_stack([self.rows, self.bounds / scale]).T
        matrix, target = dual, np.eye(1, len(dual), len(dual) - 1)[0]
        if len(dual) > 2 * len(self.bounds):
            triangle = np.asarray(np.linalg.qr(np.column_stack([dual, target]), mode="r"))
            matrix, target = triangle[:, :-1], triangle[:, -1]
        multipliers = nnls(matrix, target, maxiter=30 * len(self.bounds))[0]
        self.idle = np.where(multipliers > 0, 0, self.idle + 1)
        reached = dual @ multipliers
        return scale * reached[:-1] / max(1 - reached[-1], np.finfo(float).eps)
