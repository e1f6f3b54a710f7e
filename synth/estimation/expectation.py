"""A prior with heavy tails: most unknowns are as expected, and a few may be far off.

The unknowns are Gaussian with the covariance `shared` + diag(q). Each q is itself uncertain, with an inverse
gamma distribution about its `usual` value, so that each unknown's own departure follows Student's t. A fit
learns q between its stages by MacKay's update. A departure that the data demand then frees its own unknown,
and does not spread over all the others that could explain a part of it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty


@dataclass(frozen=True, eq=False)
class Expectation:
    """What is expected of some unknowns. The fewer an unknown's degrees of `freedom`, the heavier its tails.

    >>> prior = Expectation(np.zeros(2), np.zeros((2, 2)), np.ones(2), np.full(2, 3.0), np.ones(2))
    >>> prior.learned(np.array([0.0, 9.0])).variances.tolist()
    [0.75, 21.0]
    """

    mean: Array
    shared: Array
    usual: Array
    freedom: Array
    variances: Array

    @cached_property
    def penalty(self) -> Penalty:
        """The prior as a term of the cost, beside residuals of unit variance."""
        covariance = self.shared + np.diag(self.variances)
        size = np.sqrt(covariance.diagonal())
        rows = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(size, size))) / size
        return Penalty(rows, rows @ self.mean)

    @cached_property
    def precision(self) -> Array:
        """The inverse of the covariance."""
        return self.penalty.rows.T @ self.penalty.rows

    def departures(self, x: Array) -> Array:
        """The part of x − mean that is each unknown's own, and not `shared`."""
        return self.variances * (self.precision @ (x - self.mean))

    def learned(self, x: Array, covariance: Array | None = None, only: Array | slice = slice(None)) -> Self:
        """With the variances, or `only` some, that suit a posterior with a mean x, which may be certain."""
        precision, covariance = self.precision, 0 * self.shared if covariance is None else covariance
        determined = self.variances * (precision.diagonal() - ((precision @ covariance) * precision).sum(1))
        squares = self.departures(x) ** 2 + self.freedom * self.usual
        variances = self.variances.copy()
        variances[only] = (squares / (determined.clip(0, 1) + self.freedom))[only]
        return replace(self, variances=variances)

    def cost(self, x: Array) -> float:
        """Twice the negative logarithm of the density at x and at the variances, up to a constant."""
        pull, ratios = self.penalty.rows @ (x - self.mean), self.variances / self.usual
        volume = -2 * np.log(self.penalty.rows.diagonal()).sum()
        return float(pull @ pull + volume + self.freedom @ (np.log(ratios) + 1 / ratios - 1))
