"""Following solutions, a batch at a time, while the matrix that is rotated moves through complex values.

The matrix is F = F₁ + τ (F₀ − F₁), and τ = γs/(1 + (γ − 1)s) runs from 1 to 0 along an arc as s does. For
almost every complex γ no two solutions meet before the end. Each step predicts Q from the cubic through the
last two points and tangents, and corrects it by Newton's method on the forbidden entries of Qᵀ F Q.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from synth.coupling.budget import Budget
from synth.coupling.similarity import forbidden_entries
from synth.coupling.topology import Topology
from synth.data.arrays import Array

_FIRST_STEP, _LONGEST_STEP = 0.01, 0.25
_MOST_STEPS = 1500
_SHORTEST_STEP = 1e-7  # As a share of the way that is left.
_AT_THE_END = 1e-13  # A path that gets this near the end, and cannot step to it, has a singular end.
_CORRECTED = 1e-6  # The error, in radians, that may be left at a point on the way.
_ARRIVED = 1e-9  # And at the end.
_NEWTON_STEPS = 4
_BATCH = 256  # Paths corrected at once, which keeps their Jacobians in the processor's cache.
STRIDE = 0.01  # The predictor's error, in radians, at which the step length aims.


@dataclass(frozen=True, eq=False)
class Ends:
    """Where each path stopped, and how much of its way was left: none if it reached a regular solution."""

    rotations: Array
    left: Array

    @property
    def arrived(self) -> Array:
        """The mask of the paths that reached a regular solution."""
        return self.left == 0


def track(
    topology: Topology,
    rotations: Array,
    start: Array,
    end: Array,
    twist: Array | complex,
    budget: Budget,
    *,
    stride: float = STRIDE,
) -> Ends:
    """Carry solutions for `start` to solutions for `end`. `start` and γ, the `twist`, may differ by path."""
    count = len(rotations)
    route = _Route(
        topology, end, np.broadcast_to(start - end, rotations.shape), np.broadcast_to(twist, count)
    )
    with np.errstate(all="ignore"):  # A step that is too long may overflow, and is then taken again.
        paths = _Paths(route, rotations, stride)
        active = np.arange(count)
        for _ in range(_MOST_STEPS):
            if not active.size or budget.spent:
                break
            for first in range(0, len(active), _BATCH):
                paths.advance(active[first : first + _BATCH])
            left = paths.left[active]
            active = active[(left > _AT_THE_END) & (paths.step[active] > _SHORTEST_STEP * left)]
            budget.progress(int(count - paths.left.sum()), count)
    return Ends(paths.here, paths.left)


@dataclass(frozen=True, eq=False)
class _Route:
    topology: Topology
    end: Array
    change: Array
    twist: Array

    def newton(self, paths: Array, rotations: Array, left: Array) -> tuple[Array, Array, Array]:
        """One Newton step: the better Q, the size of the correction, and dQ/ds.

        The step is Q (I + K − E/2), where E = QᵀQ − I, so it restores orthogonality as well.
        """
        entries, twist, change = forbidden_entries(self.topology), self.twist[paths], self.change[paths]
        scale = 1 + (twist - 1) * left
        moved = change @ rotations
        matrices = rotations.mT @ (self.end @ rotations + (twist * left / scale)[:, None, None] * moved)
        excess = (rotations.mT @ rotations - np.eye(len(self.end))) / 2
        stretch = matrices @ excess
        residual = entries.of(matrices) - entries.of(stretch) - entries.of(stretch.mT)
        rate = entries.of(rotations.mT @ moved) * (twist / scale**2)[:, None]
        sides = np.stack([residual, rate], axis=-1)
        angles = -_solve(self._squared(entries.jacobian(matrices)), self._squared(sides))
        correction = entries.skew(angles[..., 0]) - excess
        better = rotations + rotations @ correction
        return better, abs(correction).max((1, 2)), better @ entries.skew(angles[..., 1])

    def _squared(self, rows: Array) -> Array:
        """As many equations as angles. The rest follow from the number of zeros, and are mixed in."""
        count = forbidden_entries(self.topology).angles
        return rows[:, :count] + _mixture(count, rows.shape[1] - count) @ rows[:, count:]


@lru_cache(maxsize=16)
def _mixture(kept: int, surplus: int) -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((kept, surplus))) / np.sqrt(kept)


def _solve(matrices: Array, sides: Array) -> Array:
    """A batch of linear systems, of which a singular one gives NaN and does not stop the others."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        singular = ~np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, sides))


class _Paths:
    """Each path's point and tangent, the higher terms of its cubic, and its next step's length."""

    def __init__(self, route: _Route, rotations: Array, stride: float) -> None:
        count = len(rotations)
        self.route, self.stride = route, stride
        self.left, self.step = np.ones(count), np.full(count, _FIRST_STEP)
        self.here, _, self.tangent = route.newton(np.arange(count), rotations.astype(complex), self.left)
        self.square, self.cube = np.zeros((2, *rotations.shape), complex)

    def advance(self, paths: Array) -> None:
        """Try one step on each of these paths."""
        step = np.minimum(self.step[paths], self.left[paths])
        left, h = self.left[paths] - step, -step[:, None, None]
        guess = self.here[paths] + h * (self.tangent[paths] + h * (self.square[paths] + h * self.cube[paths]))
        there, tangent, miss, good = self._correct(paths, guess, left)
        growth = np.clip((self.stride / np.nan_to_num(miss, nan=np.inf)) ** 0.25, 0.2, 2.0)
        self.step[paths] = np.minimum(step * np.where(good, growth, np.minimum(growth, 0.6)), _LONGEST_STEP)
        moved, there, tangent, h = paths[good], there[good], tangent[good], h[good]
        chord = (there - self.here[moved]) / h
        self.square[moved] = (self.tangent[moved] + 2 * tangent - 3 * chord) / h
        self.cube[moved] = (self.tangent[moved] + tangent - 2 * chord) / h**2
        self.here[moved], self.tangent[moved], self.left[moved] = there, tangent, left[good]

    def _correct(self, paths: Array, guess: Array, left: Array) -> tuple[Array, Array, Array, Array]:
        """The corrected points and tangents, how far the guesses were off, and which converged fast."""
        there, miss, tangent = self.route.newton(paths, guess, left)
        last, good = miss.copy(), np.zeros(len(paths), bool)
        going = np.flatnonzero(miss < 4 * self.stride)
        for _ in range(_NEWTON_STEPS - 1):
            if not going.size:
                break
            there[going], size, tangent[going] = self.route.newton(paths[going], there[going], left[going])
            ratio, last[going] = size / last[going], size
            shrinking = ratio < 0.25
            on_the_way = (size < _CORRECTED) | (shrinking & (size * ratio**2 < _CORRECTED))
            good[going] = np.where(left[going] > 0, on_the_way, size < _ARRIVED)
            going = going[shrinking & ~good[going]]
        return there, tangent, miss, good
