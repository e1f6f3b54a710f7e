"""Levenberg-Marquardt for problems with an analytic Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf, dpotrs

from synth.data.arrays import Array

# Parameters in; the residual out, with a function that gives its Jacobian as (residual, parameter).
# The Jacobian is asked for at accepted points only, and can reuse the work done for the residual.
Problem = Callable[[Array], tuple[Array, Callable[[], Array]]]

_EPSILON = float(np.finfo(float).eps)
# Of λ. Below the least, it is lost in the rounding of JᵀJ; at the most, a step no longer moves anything.
_LEAST_DAMPING, _MOST_DAMPING = 1e-15, 1e10
_POOR_GAIN = 0.75  # A step that gains less of what was predicted is bent along the valley.


@dataclass(frozen=True, eq=False)
class Penalty:
    """The term ‖rows @ x − targets‖² added to the cost: a ridge, or any Gaussian prior."""

    rows: Array
    targets: Array

    @classmethod
    def none(cls, size: int) -> "Penalty":
        """No penalty on so many unknowns."""
        return cls(np.zeros((0, size)), np.zeros(0))

    def over(self, free: Array, x: Array) -> "Penalty":
        """A prior's penalty, with its row for each unknown, on the `free` ones only; the rest stay at `x`."""
        rows = self.rows[free]
        return Penalty(rows[:, free], self.targets[free] - rows[:, ~free] @ x[~free])


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the search ended. `cost` is Σ|residual|² plus the penalty."""

    x: Array
    residual: Array = field(repr=False)
    jacobian: Callable[[], Array] = field(repr=False)
    cost: float
    iterations: int = 0
    converged: bool = False


def least_squares(
    problem: Problem,
    start: ArrayLike,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    penalty: Penalty | None = None,
    scale: ArrayLike | None = None,
    tolerance: float = 1e-10,
    target: float = 0.0,
    max_iterations: int = 100,
    damping: float = 1e-3,
) -> Solution:
    """Minimise Σ|r(x)|² over real x within bounds. The residual may be complex, and of any shape.

    Each step solves (JᵀJ + λD) v = −Jᵀr. Where it gains less than predicted, the curvature of r along v is
    solved for in the same way and added (geodesic acceleration), which follows bent valleys in far fewer
    steps. D is the diagonal of JᵀJ, or, when each parameter's typical `scale` is given, proportional to
    1/scale², which keeps barely visible parameters from running away. The search ends when steps lower
    the cost by less than the fraction `tolerance`, or when the cost is down to `target`.

    >>> t = np.linspace(0, 1, 9)
    >>> def decay(x):
    ...     model = np.exp(-x[0] * t)
    ...     return model - np.exp(-2 * t), lambda: (-t * model)[:, None]
    >>> least_squares(decay, [0.0]).x.round(9)
    array([2.])
    """
    x = np.array(start, float)
    search = _Search(problem, np.asarray(lower, float), np.asarray(upper, float), penalty, len(x))
    here, count, small_steps, converged = search.visit(x), 0, 0, False
    metric = np.zeros(len(x))
    while count < max_iterations and np.isfinite(here.cost) and not converged:
        if here.cost <= target or not len(x):
            converged = True
            break
        count += 1
        tangent = search.linearise(here)
        metric = _metric(tangent.normal, metric, scale)
        there, damping = search.descend(here, tangent, metric, damping, tolerance)
        small_steps = small_steps + 1 if here.cost - there.cost <= tolerance * here.cost else 0
        converged = there is here or small_steps == 2
        here = there
    return Solution(here.x, here.residual, here.jacobian, here.cost, count, converged)


class _Tangent(NamedTuple):
    """Jᵀ, JᵀJ and Jᵀr, and which parameters are free because they do not press against a bound."""

    slopes: Array
    normal: Array
    gradient: Array
    free: Array


class _Search:
    """A problem with its bounds and penalty."""

    def __init__(self, problem: Problem, lower: Array, upper: Array, penalty: Penalty | None, size: int):
        self.problem, self.lower, self.upper = problem, lower, upper
        self.penalty = penalty or Penalty.none(size)
        self.stiffness = self.penalty.rows.T @ self.penalty.rows

    def visit(self, x: Array) -> Solution:
        x = np.clip(x, self.lower, self.upper)
        with np.errstate(all="ignore"):
            residual, jacobian = self.problem(x)
            pull = self.penalty.rows @ x - self.penalty.targets
            cost = float(np.vdot(residual, residual).real + pull @ pull)
        return Solution(x, residual, jacobian, cost if np.isfinite(cost) else np.inf)

    def linearise(self, here: Solution) -> _Tangent:
        slopes = real_rows(np.asarray(here.jacobian(), np.result_type(here.residual, float)))
        pull = self.penalty.rows @ here.x - self.penalty.targets
        gradient = slopes @ real_values(here.residual) + pull @ self.penalty.rows
        normal = slopes @ slopes.T + self.stiffness
        held = ((here.x <= self.lower) & (gradient > 0)) | ((here.x >= self.upper) & (gradient < 0))
        if held.any():
            normal *= np.outer(~held, ~held) | np.diag(held)
        return _Tangent(slopes, normal, gradient * ~held, ~held)

    def descend(
        self, here: Solution, tangent: _Tangent, metric: Array, damping: float, tolerance: float
    ) -> tuple[Solution, float]:
        """A point of lower cost, or `here` if there is none, and the damping for the next step."""
        _, normal, gradient, _ = tangent
        while damping < _MOST_DAMPING:
            factor, failed = dpotrf(normal + np.diag(damping * metric))
            if not failed:
                step = -dpotrs(factor, gradient)[0]
                predicted = -step @ (2 * gradient + normal @ step)
                there = self.visit(here.x + step)
                if _POOR_GAIN * predicted > here.cost - there.cost > -np.inf:
                    there = self.bend(here, there, tangent, factor, metric)
                if there.cost < here.cost:
                    gain = (here.cost - there.cost) / max(predicted, here.cost - there.cost)
                    return there, max(damping * max(0.1, 1 - (2 * gain - 1) ** 3), _LEAST_DAMPING)
                if predicted <= max(tolerance / 100, _EPSILON) * here.cost:
                    break
            damping *= 5
        return here, damping

    def bend(
        self, here: Solution, there: Solution, tangent: _Tangent, factor: Array, metric: Array
    ) -> Solution:
        """The better of a straight step and the same step corrected for the residual's curvature."""
        step = there.x - here.x
        curvature = real_values(there.residual - here.residual) - step @ tangent.slopes
        correction = -dpotrs(factor, tangent.free * (tangent.slopes @ curvature))[0]
        if not metric @ correction**2 < metric @ step**2:
            return there
        bent = self.visit(there.x + correction)
        return bent if bent.cost < there.cost else there


def _metric(normal: Array, previous: Array, scale: ArrayLike | None) -> Array:
    diagonal = np.diag(normal)
    if scale is None:
        return np.where(diagonal > 0, np.maximum(diagonal, previous), 1.0)
    if previous.any():
        return previous
    weights = np.broadcast_to(np.asarray(scale, float) ** -2, diagonal.shape)
    return weights * (np.median(diagonal / weights) or 1.0)


def real_values(residual: Array) -> Array:
    """A residual as one real vector, with real and imaginary parts alternating."""
    return np.ascontiguousarray(residual, np.result_type(residual, float)).reshape(-1).view(float)


def real_rows(jacobian: Array) -> Array:
    """Jᵀ as real rows that match `real_values`. No copy is made if the parameter is J's slowest axis."""
    rows = np.moveaxis(jacobian, -1, 0)
    return real_values(rows).reshape(len(rows), -1)
