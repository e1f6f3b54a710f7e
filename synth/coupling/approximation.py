"""The response of a given order that keeps a mask by the widest margin, with the resonators' loss.

One characteristic function serves band-pass, multi-band and band-stop filters:

    G(Ω) = gain · Π (Ω cos θ − sin θ) / Π (Ω − m)

The N *inner* roots m lie in the bands that the resonators are tuned to, and the *outer* roots tan θ lie
beside those bands, or at infinity. In a band-pass filter G = S21/S11, so the inner roots are the reflection
zeros and the outer ones the transmission zeros. In a band-stop filter G = S11/S21, and the two change places.
The filter's poles are the roots of G = −j, mirrored above the real axis. A uniform unloaded Q then replaces
Ω by Ω − jδ, with δ = f0/(bw Qu).

Between two neighbouring roots the response has one lobe, and the worst point of each lobe is one constraint.
Sequential quadratic programming moves the roots until the least of these margins is largest. Without loss
that is the equiripple response: generalised Chebyshev, or elliptic if all zeros are free.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from synth.coupling.response import damping_from_q
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.mask import Requirement

# One decibel of margin in rejection is traded for this much return loss in dB, and for this share of the
# insertion loss that a passband allows.
RETURN_LOSS_SHARE, INSERTION_LOSS_SHARE = 1 / 3, 0.02

_DB = 10 / math.log(10)  # Decibels for each unit of a power's natural logarithm.
FAR = 1e7  # This Ω stands for 0 Hz and for infinity.
_TINY, _LEAST_DB = 1e-200, 1e-12
_COARSE = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2  # A lobe's samples, crowded at its ends.
_FINE = np.linspace(0, 1, 7)
_START_ROOM = 0.1  # The share of each transition band that the inner roots' first span takes.
_ATTEMPTS = 3  # A long, steep filter may need the optimiser's scaling renewed.
_STEPS, _SETTLED_DB = 60, 5e-4


@dataclass(frozen=True, eq=False)
class Characteristic:
    """G(Ω), by the logarithm of its gain, its `inner` roots, and the `angles` θ of its outer ones."""

    log_gain: float
    inner: Array
    angles: Array

    @property
    def outer(self) -> Array:
        """The outer roots in Ω."""
        return np.tan(self.angles)

    @cached_property
    def _turns(self) -> tuple[Array, Array]:
        return np.cos(self.angles)[:, None], np.sin(self.angles)[:, None]

    @cached_property
    def at_infinity(self) -> float:
        """G(∞), which is zero unless there are N outer roots."""
        full = len(self.angles) == len(self.inner)
        return math.exp(self.log_gain) * float(np.cos(self.angles).prod()) if full else 0.0

    @cached_property
    def roots(self) -> Array:
        """The roots of G = −j: the eigenvalues of a companion matrix in Newton's basis on the inner roots."""
        order = len(self.inner)
        shift = np.diag(self.inner) + np.eye(order, k=1)
        numerator = np.eye(order)[0] * math.exp(self.log_gain)
        for angle in self.angles:
            numerator = math.cos(angle) * (numerator @ shift) - math.sin(angle) * numerator
        companion = shift.astype(complex)
        companion[-1] -= numerator / (self.at_infinity + 1j)
        return np.linalg.eigvals(companion)

    @cached_property
    def poles(self) -> Array:
        """The filter's poles, above the real axis."""
        return self.roots.real + 1j * abs(self.roots.imag)

    def log_size(self, lowpass: Array) -> Array:
        """ln |G| at some real Ω."""
        above = np.outer(lowpass, np.cos(self.angles)) - np.sin(self.angles)
        below = lowpass[:, None] - self.inner
        return self.log_gain + np.log(abs(above) + _TINY).sum(1) - np.log(abs(below) + _TINY).sum(1)

    def losses(self, lowpass: Array, outer: Array, damping: float) -> Array:
        """The loss in dB of the entry of S that has the outer roots where `outer`, and else of the other."""
        x, (cos, sin), count = lowpass.ravel(), self._turns, len(self.angles)
        poles = (x - self.poles.real[:, None]) ** 2 + (damping + self.poles.imag[:, None]) ** 2
        inner = (((x - self.inner[:, None]) ** 2 + damping**2) / poles).prod(0)
        above = (((x * cos - sin) ** 2 + (damping * cos) ** 2) / poles[:count]).prod(0)
        other = above / poles[count:].prod(0) * math.exp(2 * self.log_gain)
        power = np.where(outer, other.reshape(lowpass.shape), inner.reshape(lowpass.shape))
        return -_DB * np.log(power / (1 + self.at_infinity**2) + _TINY)

    def loss_gradients(self, lowpass: Array, outer: Array, damping: float) -> Array:
        """The derivatives of `losses` by the log gain, the inner roots and the angles, for each point."""
        order, (cos, sin) = len(self.inner), self._turns
        x = np.concatenate([self.roots, lowpass - 1j * max(damping, 1e-12)])
        below, above = 1 / (x - self.inner[:, None]), 1 / (x * cos - sin)
        of_log = np.vstack([np.ones(len(x)), below, -(x * sin + cos) * above])  # The derivatives of ln G.
        # Each root of G = −j moves so that ln G stays the same.
        moves = of_log[:, :order] / (below.sum(0) - (cos * above).sum(0))[:order]
        moves = np.where(self.roots.imag < 0, moves.conj(), moves)
        gradients = (moves @ (1 / (x[order:] - self.poles[:, None]))).real + of_log[:, order:].real * outer
        gradients[1 : order + 1] -= below[:, order:].real
        if through := self.at_infinity**2 / (1 + self.at_infinity**2):
            gradients -= through * np.r_[1, np.zeros(order), -self.outer][:, None]
        return -2 * _DB * gradients.T


class Region(NamedTuple):
    """Neighbouring bands of one kind, from `low` to `high` in Ω, and how far out their roots may lie."""

    inner: bool
    low: float
    high: float
    lowest: float
    highest: float


Layout = tuple[int, ...]  # The number of roots in each region.


class Approximation(NamedTuple):
    """The best function of one layout, and its least margin in decibels of rejection."""

    layout: Layout
    function: Characteristic
    margin: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Limits on the loss and the return loss, to be met with this `band` for Ω and this `unloaded_q`.

    The `requirements` are sorted by frequency, and no passband touches a stopband.
    """

    requirements: tuple[Requirement, ...]
    band_stop: bool
    band: Band
    unloaded_q: float

    @cached_property
    def _groups(self) -> list[list[Requirement]]:
        return [list(group) for _, group in groupby(self.requirements, lambda x: x.kind == "stop")]

    def lowpass(self, frequency: Array | list[float]) -> Array:
        """Ω, kept finite."""
        return self.band.lowpass(frequency).clip(-FAR, FAR)

    @cached_property
    def regions(self) -> list[Region]:
        """The regions, by rising frequency. Inner and outer ones alternate."""
        spans = [self.lowpass([group[0].low, max(x.high for x in group)]) for group in self._groups]
        regions = []
        for k, (group, (low, high)) in enumerate(zip(self._groups, spans, strict=True)):
            inner = (group[0].kind == "stop") == self.band_stop
            below = low - spans[k - 1][1] if k else None
            above = spans[k + 1][0] - high if k + 1 < len(spans) else None
            # Where nothing is asked beyond them, the inner roots get as much room as on the other side.
            room = max(high - low, below or 0, above or 0) if inner else FAR
            regions.append(Region(inner, low, high, low - (below or room), high + (above or room)))
        return regions

    def solve(self, layout: Layout, start: Characteristic | None = None) -> Approximation:
        """The function with the most margin that has so many roots in each region."""
        lobes, function = _Lobes(self, layout), start or self._start(layout)
        for _ in range(_ATTEMPTS):
            best, settled = self._improved(function, lobes, *self._bounds(layout))
            if settled:
                break
            function = best.function
        return Approximation(layout, best.function, float(best.margins.min()))

    @np.errstate(all="ignore")  # A step that overflows has no margin, and is not kept.
    def _improved(
        self, first: Characteristic, lobes: "_Lobes", lower: Array, upper: Array
    ) -> tuple["_State", bool]:
        """The best state of one run of the optimiser, and whether that converged."""
        from scipy.optimize import minimize

        order = len(first.inner)
        origin = np.r_[first.log_gain, first.inner, first.angles].clip(lower, upper)

        def function(x: Array) -> Characteristic:
            return Characteristic(float(x[0]), x[1 : order + 1], x[order + 1 :])

        begun = lobes.at(function(origin))
        # A unit step of each unknown then changes the margins by about a decibel.
        scale = 1 / np.median(np.sort(abs(begun.gradients), axis=0)[-4:], axis=0).clip(1)
        best, latest = begun, {bytes(8 * len(origin)): begun}

        def state(y: Array) -> _State:
            nonlocal best, latest
            if (key := y[:-1].tobytes()) not in latest:
                latest = {key: lobes.at(function((origin + scale * y[:-1]).clip(lower, upper)))}
                best = max(best, latest[key], key=lambda each: each.margins.min())
            return latest[key]

        # The last unknown is the least margin.
        slope, lowered = np.r_[np.zeros(len(origin)), -1.0], -np.ones((len(begun.margins), 1))
        run = minimize(
            lambda y: (-y[-1], slope),
            np.r_[np.zeros(len(origin)), begun.margins.min()],
            jac=True,
            method="SLSQP",
            bounds=[*zip((lower - origin) / scale, (upper - origin) / scale, strict=True), (None, None)],
            constraints={
                "type": "ineq",
                "fun": lambda y: state(y).margins - y[-1],
                "jac": lambda y: np.hstack([state(y).gradients * scale, lowered]),
            },
            options={"maxiter": _STEPS, "ftol": _SETTLED_DB},
        )
        return best, bool(run.success)

    def _bounds(self, layout: Layout) -> Array:
        """The least and the greatest value of each unknown."""
        each = [region for region, count in zip(self.regions, layout, strict=True) for _ in range(count)]
        inner = [region[3:] for region in each if region.inner]
        angles = [np.arctan(region[3:]) for region in each if not region.inner]
        return np.array([(-150.0, 150.0), *inner, *angles]).T

    def _start(self, layout: Layout) -> Characteristic:
        """Roots at Chebyshev's nodes, with the gain that just keeps the limit in the inner bands."""
        inner, angles, last = [], [], len(layout) - 1
        for k, (region, count) in enumerate(zip(self.regions, layout, strict=True)):
            nodes = (np.arange(count) + 0.5) / max(count, 1)
            if region.inner:
                room = _START_ROOM * min(region.low - region.lowest, region.highest - region.high)
                low, high = region.low - room, region.high + room
                inner.append(low + (high - low) * np.sin(nodes * np.pi / 2) ** 2)
                continue
            # Beyond the last inner band, the roots crowd only towards it.
            share = np.sin(nodes * np.pi / 2) ** (1 if k in (0, last) else 2)
            low, high = np.arctan([region.low, region.high])
            high = max(high, low + 1e-3)
            angles.append(high - (high - low) * share if k == last else low + (high - low) * share)
        shape = Characteristic(0.0, np.concatenate(inner), np.sort(np.concatenate(angles)))
        return Characteristic(self.inner_limit - self.least_inside(shape), shape.inner, shape.angles)

    @cached_property
    def inner_limit(self) -> float:
        """The ln |G| with which a lossless filter just keeps the strictest limit on the inner bands."""
        kind = "stop" if self.band_stop else "return loss"
        return float(_contrast(np.array([x.loss_db for x in self.requirements if x.kind == kind])).max()) / (
            2 * _DB
        )

    def least_inside(self, function: Characteristic) -> float:
        """The least ln |G| over the inner regions."""
        spans = [np.linspace(x.low, x.high, 16 * len(function.inner)) for x in self.regions if x.inner]
        return float(function.log_size(np.concatenate(spans)).min())


class _State(NamedTuple):
    function: Characteristic
    margins: Array
    gradients: Array


class _Lobes:
    """The constraints of one layout: for each requirement, one between each two of its region's roots.

    A lobe that lies outside its band shrinks to the band's edge, so their number never changes.
    """

    def __init__(self, problem: Problem, layout: Layout) -> None:
        rows, first, self._counts = [], 0, []
        for group, region, count in zip(problem._groups, problem.regions, layout, strict=True):
            for need in group:
                weight = {
                    "stop": 1,
                    "return loss": 1 / RETURN_LOSS_SHARE,
                    "pass": -1 / (INSERTION_LOSS_SHARE * need.loss_db),
                }[need.kind]
                outer = (need.kind == "return loss") == problem.band_stop
                edges = np.arctan(problem.lowpass([need.low, need.high]))
                rows += [(first + k, *edges, need.loss_db, weight, outer) for k in range(count + 1)]
            first += count + 2
            self._counts.append((region.inner, count))
        knot, self._low, self._high, self._limit, self._weight, outer = np.array(rows).T
        self._knots, self._outer = np.array([knot, knot + 1], int), outer.astype(bool)
        self._limit = np.where(self._weight > 0, _contrast(self._limit), self._limit)
        self._damping = float(damping_from_q(problem.unloaded_q, problem.band))

    def at(self, function: Characteristic) -> _State:
        """Each lobe's worst margin, and its derivatives."""
        left = {True: np.arctan(function.inner).tolist(), False: function.angles.tolist()}
        knots: list[float] = []
        for inner, count in self._counts:
            knots += [-np.pi, *sorted(left[inner][:count]), np.pi]
            del left[inner][:count]
        low, high = np.minimum(np.maximum(np.take(knots, self._knots), self._low), self._high)
        rows = np.arange(len(low))
        for samples in (_COARSE, _FINE):
            angles = low[:, None] + (high - low)[:, None] * samples
            margins = self._weight[:, None] * function.losses(
                np.tan(angles), self._outer[:, None], self._damping
            )
            worst = margins.argmin(axis=1)
            middle = worst + (worst == 0) - (worst == len(samples) - 1)
            low, high = angles[rows, middle - 1], angles[rows, middle + 1]
        # A parabola through the last three samples finds the lobe's peak, unless that is at an end.
        before, here, after = (margins[rows, middle + k] for k in (-1, 0, 1))
        bend = before - 2 * here + after
        offset = np.where(worst == middle, (before - after) / (2 * bend.clip(1e-12)), worst - middle)
        places = np.tan((low + high) / 2 + (high - low) / 2 * offset)
        losses = function.losses(places, self._outer, self._damping)
        slopes = self._weight * np.where(self._weight > 0, -1 / np.expm1(-losses.clip(_LEAST_DB) / _DB), 1)
        gradients = slopes[:, None] * function.loss_gradients(places, self._outer, self._damping)
        gradients[~np.isfinite(gradients)] = 0
        margins = self._weight * (np.where(self._weight > 0, _contrast(losses), losses) - self._limit)
        return _State(
            function, np.fmax(margins, -FAR), gradients
        )  # A margin that is NaN counts as the worst.


def _contrast(loss_db: Array) -> Array:
    """10 log(1/|S|² − 1). It is the loss where that is large, but unlike it has no plateau at 0 dB."""
    loss_db = np.maximum(loss_db, _LEAST_DB)
    return loss_db + _DB * np.log(-np.expm1(-loss_db / _DB))
