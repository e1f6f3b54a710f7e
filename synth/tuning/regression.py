"""Bayesian regression of a matrix's entries on screw positions.

Each entry is a weighted sum of `Terms`, plus noise. Like effects, such as those of all resonator screws on
their own resonators, scatter about a common mean. That is what lets a log have fewer sweeps than screws. The
scatters and the noise are those that make the log most probable, by MacKay's fixed-point iteration.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.data.arrays import Array, rms
from synth.tuning.terms import Terms, expected_spreads

_ROUNDS = 12
_LEAST_NOISE = 1e-4  # No extraction repeats better, and it keeps the covariances well conditioned.
_FIRST_NOISE = 0.1  # As a share of the entries' scatter.
_SPREAD_WEIGHT, _NOISE_WEIGHT = 1.0, 0.1  # How many observations the first guesses count as.
_UNSEEN = 100.0  # The variance given to a value that its sweep does not determine.
_SHARED_NOISE = 0.5  # How far the residuals' correlation between entries is trusted, since sweeps are few.


@dataclass(frozen=True, eq=False)
class Variances:
    """The variances of each group's weights and of its mean, and the noise of (couplings, resonators)."""

    weights: Array
    means: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """The posterior for `observed` entries, as (sweep, entry), in which NaN is an undetermined value."""

    terms: Terms
    observed: Array
    variances: Variances

    @classmethod
    def learn(cls, terms: Terms, observed: Array) -> "Regression":
        """The regression with the variances that the data favour."""
        centred = _centred(observed)[1]
        scatter = [max(rms(centred[:, terms.is_resonator == kind]), _LEAST_NOISE) for kind in (False, True)]
        spreads, means = expected_spreads(scatter[1], scatter[0])
        first = Variances(spreads**2, means**2, (_FIRST_NOISE * np.array(scatter)) ** 2 + _LEAST_NOISE**2)
        model = cls(terms, observed, first)
        for _ in range(_ROUNDS):
            model = cls(terms, observed, model._updated(first))
        return model

    @cached_property
    def noise(self) -> Array:
        """Each entry's variance about the model."""
        return self.variances.noise[self.terms.is_resonator.astype(int)]

    @cached_property
    def weights(self) -> Array:
        """The most probable weights, as (entry, term)."""
        constant = _centred(self.observed)[0]
        means = np.c_[self._group_means[0][self.terms.groups], constant]
        return means + self._departures

    @cached_property
    def covariance(self) -> Array:
        """The covariance of each entry's weights, as (entry, term, term)."""
        spread = self._design * self._prior[:, None]
        identity = np.eye(self._design.shape[1])
        within = self._prior[:, None] * identity - spread.mT @ self._precision @ spread
        by_means = self._membership - spread.mT @ self._precision @ self._shared
        return within + by_means @ np.linalg.solve(self._group_means[1], by_means.mT)

    @cached_property
    def noise_covariance(self) -> Array:
        """The covariance of the residuals of different entries, shrunk towards independence."""
        residuals = self._pulls.T * np.sqrt(self.noise)
        seen = residuals.T @ residuals / len(residuals) / max(rms(residuals) ** 2, np.finfo(float).tiny)
        correlation = _SHARED_NOISE * seen + (1 - _SHARED_NOISE) * np.eye(len(seen))
        return correlation * np.sqrt(np.outer(self.noise, self.noise))

    @cached_property
    def surprise(self) -> float:
        """−2 log of the probability of the observations, up to a constant."""
        means, normal = self._group_means
        fit = (self._residuals * self._pulls).sum() + means**2 @ (1 / self.variances.means)
        volume = np.linalg.slogdet(normal)[1] + np.log(self.variances.means).sum()
        return float(fit + volume - np.linalg.slogdet(self._precision)[1].sum())

    def predict(self, u: Array) -> Array:
        """The entries at scaled positions."""
        return self.terms.at(u) @ self.weights.T

    def expected(self, sweep: int) -> tuple[Array, Array]:
        """The mean and the variance of one sweep's entries, as the other sweeps predict them."""
        variance = 1 / self._precision[:, sweep, sweep]
        return self.observed[sweep] - self._pulls[:, sweep] * variance, variance

    @cached_property
    def _design(self) -> Array:
        return self.terms.at(self.terms.logged)

    @cached_property
    def _prior(self) -> Array:
        """Each weight's variance about its group's mean. The constant's is 1, which leaves it free."""
        return np.pad(self.variances.weights[self.terms.groups], ((0, 0), (0, 1)), constant_values=1)

    @cached_property
    def _precision(self) -> Array:
        """The inverse of each entry's covariance between sweeps, given the groups' means."""
        noise = np.where(np.isnan(self.observed), _UNSEEN, self.noise).T
        covariance = (self._design * self._prior[:, None]) @ self._design.T
        return np.linalg.inv(covariance + noise[:, None] * np.eye(len(self.observed)))

    @cached_property
    def _membership(self) -> Array:
        member = self.terms.groups[..., None] == np.arange(len(self.variances.means))
        return np.pad(member, ((0, 0), (0, 1), (0, 0))).astype(float)

    @cached_property
    def _shared(self) -> Array:
        """What each group's mean adds to each observation, as (entry, sweep, group)."""
        return self._design @ self._membership

    @cached_property
    def _group_means(self) -> tuple[Array, Array]:
        """The most probable means, and the inverse of their covariance."""
        weighted = self._precision @ self._shared
        normal = (self._shared.mT @ weighted).sum(axis=0) + np.diag(1 / self.variances.means)
        return np.linalg.solve(normal, np.einsum("esg,se->g", weighted, _centred(self.observed)[1])), normal

    @cached_property
    def _residuals(self) -> Array:
        return _centred(self.observed)[1].T - self._shared @ self._group_means[0]

    @cached_property
    def _pulls(self) -> Array:
        return (self._precision @ self._residuals[..., None])[..., 0]

    @cached_property
    def _departures(self) -> Array:
        """How far each weight lies from its group's mean."""
        return self._prior * (self._pulls @ self._design)

    def _updated(self, first: Variances) -> Variances:
        """Each variance as a sum of squares over the number of values that the data determine."""
        learned = self._prior * (self._design * (self._precision @ self._design)).sum(axis=1)
        groups, kinds = self.terms.groups.ravel(), self.terms.is_resonator.astype(int)
        squares, counts = (
            np.bincount(groups, part[:, :-1].ravel(), len(first.weights))
            for part in (self._departures**2, learned)
        )
        misfit = np.bincount(kinds, ((self._pulls * self.noise[:, None]) ** 2).sum(axis=1))
        freedom = np.bincount(kinds, np.einsum("ess->e", self._precision) * self.noise)
        return Variances(
            (squares + _SPREAD_WEIGHT * first.weights) / (counts + _SPREAD_WEIGHT),
            first.means,
            (misfit + _NOISE_WEIGHT * first.noise) / (freedom + _NOISE_WEIGHT) + _LEAST_NOISE**2,
        )


def _centred(observed: Array) -> tuple[Array, Array]:
    """Each entry's mean, and the departures from it, with zero for what is undetermined."""
    mean = np.nansum(observed, axis=0) / np.maximum(np.isfinite(observed).sum(axis=0), 1)
    return mean, np.nan_to_num(observed - mean)
