"""A fit's posterior: the covariance of its unknowns, their standard errors, and the model's evidence.

All of it is Laplace's approximation, in which the residual is linear in the unknowns near the best fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty, Solution, real_rows, real_values
from synth.estimation.noise import effective_variance

# In normalised units, such as a coupling's or a relative error. Over so wide a range the response is far from
# linear in the value, so no standard error holds.
LARGEST_ERROR = 0.3

# An error that keeps this share of the prior's spread owes half its precision to the prior.
_PRIOR_SHARE = 0.7
_EPSILON = float(np.finfo(float).eps)


def mark_undetermined(errors: Array, prior_spread: Array | float = np.inf) -> Array:
    """Standard errors in normalised units, made infinite where the data do not determine the value.

    >>> mark_undetermined(np.array([0.01, 0.4, 0.01]), np.array([1, 1, 0.011])).tolist()
    [0.01, inf, inf]
    """
    return np.where(errors <= np.minimum(LARGEST_ERROR, _PRIOR_SHARE * prior_spread), errors, np.inf)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian over the unknowns `x`, whose covariance is (JᵀJ/σ² + RᵀR)⁻¹.

    `slopes` is Jᵀ as real rows, `variance` is σ² of each real residual, and R is the rows of the `prior`,
    which is a penalty for noise of 1.
    """

    x: Array
    residual: Array
    slopes: Array
    variance: float
    prior: Penalty | None = None

    @classmethod
    def of(cls, solution: Solution, *, correlated: bool = True) -> "Posterior":
        """That of a bare least-squares solution; see `effective_variance`."""
        variance = effective_variance(solution.residual, len(solution.x), correlated=correlated)
        return cls(solution.x, solution.residual, real_rows(solution.jacobian()), variance)

    def with_more(self, slopes: Array, spread: float) -> "Posterior":
        """With further unknowns that stand at zero, given by their rows of Jᵀ and their prior's spread."""
        count, known = len(slopes), self._prior
        prior = Penalty(block_diag(known.rows, np.eye(count) / spread), np.pad(known.targets, (0, count)))
        return replace(
            self, x=np.pad(self.x, (0, count)), slopes=np.vstack([self.slopes, slopes]), prior=prior
        )

    @cached_property
    def covariance(self) -> Array:
        """Of the unknowns. It is huge, but finite, along a direction that nothing holds."""
        size, strengths, directions = self._modes
        scaled = directions / size[:, None]
        return self.variance * (scaled / np.maximum(strengths, _EPSILON) @ scaled.T)

    @cached_property
    def errors(self) -> Array:
        """Each unknown's standard error: infinite if it takes part in a direction that nothing holds."""
        size, strengths, directions = self._modes
        free = strengths <= len(size) * _EPSILON * strengths.max(initial=0)
        errors = np.sqrt(self.variance * (directions[:, ~free] ** 2 @ (1 / strengths[~free]))) / size
        return np.where((directions[:, free] ** 2).sum(axis=1) > np.sqrt(_EPSILON), np.inf, errors)

    @property
    def step(self) -> Array:
        """The Gauss-Newton step from `x`, which shows what newly freed unknowns would do to the rest."""
        return -self.covariance @ self._gradient

    @property
    def stiffness(self) -> Array:
        """R, the rows of the prior."""
        return self._prior.rows

    @property
    def log_evidence(self) -> float:
        """The logarithm of the data's probability under the model, by which models of one data set compare.

        A direction that the prior leaves open counts with a density of 1, so the models must share those.
        The fit need not be at its minimum under this prior: the `step` there is allowed for.
        """
        size, strengths, _ = self._modes
        residual, stiffness = real_values(self.residual), np.linalg.svd(self._prior.rows, compute_uv=False)
        stiffness = stiffness[stiffness > len(size) * _EPSILON * stiffness.max(initial=0)]
        misfit = residual @ residual / self.variance + len(residual) * np.log(2 * np.pi * self.variance)
        prior = self._pull @ self._pull + np.log(2 * np.pi / stiffness**2).sum()
        volume = np.log(2 * np.pi * self.variance / (np.maximum(strengths, _EPSILON) * size**2)).sum()
        return float(volume - misfit - prior - self._gradient @ self.step) / 2

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        """JᵀJ + σ²RᵀR, scaled to a unit diagonal: the scale, then its eigenvalues and eigenvectors."""
        normal = self.slopes @ self.slopes.T + self.variance * (self._prior.rows.T @ self._prior.rows)
        size = np.sqrt(normal.diagonal())
        size = np.where(size > 0, size, 1.0)
        return size, *np.linalg.eigh(normal / np.outer(size, size))

    @cached_property
    def _gradient(self) -> Array:
        return self.slopes @ real_values(self.residual) / self.variance + self._pull @ self._prior.rows

    @property
    def _prior(self) -> Penalty:
        return self.prior or Penalty.none(len(self.x))

    @property
    def _pull(self) -> Array:
        return self._prior.rows @ self.x - self._prior.targets
