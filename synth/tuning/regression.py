"""Bayesian linear regression of a coupling matrix on the positions of the screws, and its inverse.

With u the scaled position of a screw, each resonator and coupling is modelled as

    M = c + Σ (a u + b u²) + noise,

summed over all screws. The prior is hierarchical: like effects, such as those of all resonator screws on
their own resonators, form a group whose weights scatter about a common mean. That is what lets a log have
fewer sweeps than screws. The groups' variances and the noise are those that maximise the evidence, found by
MacKay's fixed-point iteration.

`Terms` is the design matrix, `Regression` the posterior of the weights, and `infer_positions` runs it
backwards, from a matrix to the positions that give it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array, rms
from synth.tuning.entries import Entry

DECISIVE = np.log(20)  # A lead in log evidence that makes one solution twenty times as probable as another.

# The groups, by the screw's kind and its relation to the entry. Each number is a first guess of how much the
# group's weights differ from one another, as a share of the scatter that the log shows in entries of the
# screw's kind. Effects fall with distance, and a coupling's screw loads the resonators that it joins.
_SPREADS = {
    ("resonator", "own"): 0.2,
    ("resonator", "touching resonator"): 0.03,
    ("resonator", "touching coupling"): 0.02,
    ("resonator", "far resonator"): 0.005,
    ("resonator", "far coupling"): 0.003,
    ("coupling", "own"): 0.6,
    ("coupling", "own cross"): 0.6,
    ("coupling", "touching resonator"): 0.5,
    ("coupling", "touching coupling"): 0.1,
    ("coupling", "far resonator"): 0.03,
    ("coupling", "far coupling"): 0.02,
}
_CURVATURE = 0.02  # The square terms' spreads as a share of the linear ones', since screws are nearly linear.
# How far a group's mean may lie from zero, in units of its spread. A screw's own gain is all but free, and
# cross-talk is expected to be small.
_OWN_MEAN, _OTHER_MEAN = 10.0, 0.5
_FIRST_NOISE = 0.1  # A first guess of the noise, as a share of the entries' scatter.
# The observations that the first guesses count as. They keep a variance from collapsing in a short log.
_SPREAD_WEIGHT, _NOISE_WEIGHT = 1.0, 0.1
_ITERATIONS = 12  # Of MacKay's update. Leave-one-out repeats them for every sweep, so more cost much time.
_LEAST_NOISE = 1e-4  # No extraction repeats better, and it keeps the covariances well conditioned.
_UNDETERMINED_VARIANCE = 100.0  # Given to an undetermined entry. Entries are near 1, so it has no weight.
_CORRELATION_TRUST = 0.5  # A correlation is shrunk halfway to none, since it comes from only a few sweeps.

# A unit may lie far outside the log, so the prior on its screws' travel is a mixture of Gaussians with these
# multiples of the log's variance.
_TRAVEL_VARIANCES = np.array([1.0, 4, 16, 64])
_GAUSS_NEWTON_STEPS = 4  # Few are needed, since the model is nearly linear.
_UNIT_TO_UNIT = 0.03  # The standard deviation allowed between units in an entry that has no screw.


@dataclass(frozen=True, eq=False)
class Terms:
    """The regression's terms: each screw's scaled position u, its square, and a constant.

    `positions` is the log, as (sweep, screw), and `own_entries` holds the index of the entry that each screw
    mainly moves. u is counted from the log's mean, in units of `scale`. Beyond the log's range the square
    goes on as a straight line, so that no screw's effect seems to reverse.
    """

    entries: tuple[Entry, ...]
    own_entries: Array
    positions: Array
    units: tuple[str, ...]

    @cached_property
    def is_resonator(self) -> Array:
        """Which entries are on the diagonal."""
        return np.equal(*np.transpose(self.entries))

    @cached_property
    def scale(self) -> Array:
        """For each screw, the rms travel of all screws of its kind and unit."""
        kinds = list(zip(self.is_resonator[self.own_entries].tolist(), self.units, strict=True))
        alike = np.array([[kind == other for other in kinds] for kind in kinds])
        travel = np.sqrt(alike @ self.positions.var(axis=0) / alike.sum(axis=1))
        return np.where(travel > 0, travel, 1.0)

    @cached_property
    def logged(self) -> Array:
        """The log's positions as u."""
        return (self.positions - self.positions.mean(axis=0)) / self.scale

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Each screw's least and greatest u in the log."""
        return self.logged.min(axis=0), self.logged.max(axis=0)

    def unscaled(self, u: Array) -> Array:
        """Positions in the log's own units."""
        return u * self.scale + self.positions.mean(axis=0)

    def at(self, u: Array) -> Array:
        """The terms at some positions: each u, each square, and a constant."""
        inside = np.clip(u, *self.ends)
        return np.concatenate([u, inside * (2 * u - inside), np.ones((*u.shape[:-1], 1))], axis=-1)

    def derivatives(self, weights: Array, u: Array) -> Array:
        """The derivatives by u of weighted sums of the terms, as (…, entry, screw)."""
        linear, square = np.split(weights[:, :-1], 2, axis=1)
        return linear + 2 * square * np.clip(u, *self.ends)[..., None, :]

    @cached_property
    def groups(self) -> Array:
        """The group of like effects to which each weight belongs, as (entry, term). The constant has none."""
        number = {key: k for k, key in enumerate(_SPREADS)}
        screws = [self.entries[own] for own in self.own_entries]
        linear = np.array([[number[self._group(screw, entry)] for screw in screws] for entry in self.entries])
        return np.hstack([linear, linear + len(_SPREADS)])

    def _group(self, screw: Entry, entry: Entry) -> tuple[str, str]:
        kind, other = ("resonator" if i == j else "coupling" for i, j in (screw, entry))
        if screw == entry:
            return kind, "own cross" if entry[1] - entry[0] > 1 else "own"
        coupled = kind == other == "resonator" and tuple(sorted((screw[0], entry[0]))) in self.entries
        return kind, f"{'touching' if coupled or set(screw) & set(entry) else 'far'} {other}"


class Variances(NamedTuple):
    """The hyperparameters: for each group, the variances of its `weights` about their mean and of that mean.

    `noise` is the variance about the model of the couplings, and of the resonators.
    """

    weights: Array
    means: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """The posterior for `observed` entries, as (sweep, entry), in which NaN is an undetermined value.

    Sweeps are fewer than terms, so the algebra is done in the dual form, on each entry's covariance between
    sweeps: K = Φ diag(prior) Φᵀ + noise·I, where Φ is the design matrix.
    """

    terms: Terms
    observed: Array
    variances: Variances

    @classmethod
    def learn(cls, terms: Terms, observed: Array) -> "Regression":
        """The regression with the variances that maximise the evidence."""
        first = _first_guess(terms, observed)
        model = cls(terms, observed, first)
        for _ in range(_ITERATIONS):
            model = cls(terms, observed, model._updated_variances(first))
        return model

    def predict(self, u: Array) -> Array:
        """The entries at scaled positions."""
        return self.terms.at(u) @ self.weights.T

    def predict_left_out(self, sweep: int) -> tuple[Array, Array]:
        """The mean and the variance of one sweep's entries, as the other sweeps predict them."""
        variance = 1 / self._precision[:, sweep, sweep]
        return self.observed[sweep] - self._dual_weights[:, sweep] * variance, variance

    @cached_property
    def weights(self) -> Array:
        """The most probable weights, as (entry, term)."""
        constant = _centred(self.observed)[0]
        return np.c_[self._group_means[0][self.terms.groups], constant] + self._departures

    @cached_property
    def covariance(self) -> Array:
        """The covariance of each entry's weights, as (entry, term, term)."""
        spread = self._design * self._prior[:, None]
        identity = np.eye(self._design.shape[1])
        within = self._prior[:, None] * identity - spread.mT @ self._precision @ spread
        by_means = self._membership - spread.mT @ self._precision @ self._group_design
        return within + by_means @ np.linalg.solve(self._group_means[1], by_means.mT)

    @cached_property
    def noise(self) -> Array:
        """Each entry's variance about the model."""
        return self.variances.noise[self.terms.is_resonator.astype(int)]

    @cached_property
    def noise_covariance(self) -> Array:
        """The covariance of the residuals of different entries, shrunk towards independence."""
        residuals = self._dual_weights.T * np.sqrt(self.noise)
        seen = residuals.T @ residuals / len(residuals) / max(rms(residuals) ** 2, np.finfo(float).tiny)
        correlation = _CORRELATION_TRUST * seen + (1 - _CORRELATION_TRUST) * np.eye(len(seen))
        return correlation * np.sqrt(np.outer(self.noise, self.noise))

    @cached_property
    def log_evidence(self) -> float:
        """The logarithm of the probability of the observations, up to a constant."""
        means, normal = self._group_means
        chi_square = (self._residuals * self._dual_weights).sum() + means**2 @ (1 / self.variances.means)
        volume = np.linalg.slogdet(normal)[1] + np.log(self.variances.means).sum()
        return -float(chi_square + volume - np.linalg.slogdet(self._precision)[1].sum()) / 2

    @cached_property
    def _design(self) -> Array:
        """Φ, as (sweep, term)."""
        return self.terms.at(self.terms.logged)

    @cached_property
    def _prior(self) -> Array:
        """Each weight's variance about its group's mean. The constant's is 1, which leaves it free."""
        return np.pad(self.variances.weights[self.terms.groups], ((0, 0), (0, 1)), constant_values=1)

    @cached_property
    def _precision(self) -> Array:
        """K⁻¹, as (entry, sweep, sweep)."""
        noise = np.where(np.isnan(self.observed), _UNDETERMINED_VARIANCE, self.noise).T
        covariance = (self._design * self._prior[:, None]) @ self._design.T
        return np.linalg.inv(covariance + noise[:, None] * np.eye(len(self.observed)))

    @cached_property
    def _membership(self) -> Array:
        """1 where a weight belongs to a group, as (entry, term, group)."""
        member = self.terms.groups[..., None] == np.arange(len(self.variances.means))
        return np.pad(member, ((0, 0), (0, 1), (0, 0))).astype(float)

    @cached_property
    def _group_design(self) -> Array:
        """What each group's mean adds to each observation, as (entry, sweep, group)."""
        return self._design @ self._membership

    @cached_property
    def _group_means(self) -> tuple[Array, Array]:
        """The most probable means, and the inverse of their covariance."""
        weighted = self._precision @ self._group_design
        normal = (self._group_design.mT @ weighted).sum(axis=0) + np.diag(1 / self.variances.means)
        return np.linalg.solve(normal, np.einsum("esg,se->g", weighted, _centred(self.observed)[1])), normal

    @cached_property
    def _residuals(self) -> Array:
        """What the groups' means leave of the observations, as (entry, sweep)."""
        return _centred(self.observed)[1].T - self._group_design @ self._group_means[0]

    @cached_property
    def _dual_weights(self) -> Array:
        """K⁻¹ times the residuals, as (entry, sweep)."""
        return (self._precision @ self._residuals[..., None])[..., 0]

    @cached_property
    def _departures(self) -> Array:
        """How far each weight lies from its group's mean."""
        return self._prior * (self._dual_weights @ self._design)

    def _updated_variances(self, first: Variances) -> Variances:
        """MacKay's update: each variance is a sum of squares over the number of well-determined values."""
        determined = self._prior * (self._design * (self._precision @ self._design)).sum(axis=1)
        groups, kinds = self.terms.groups.ravel(), self.terms.is_resonator.astype(int)
        squares, counts = (
            np.bincount(groups, part[:, :-1].ravel(), len(first.weights))
            for part in (self._departures**2, determined)
        )
        misfit = np.bincount(kinds, ((self._dual_weights * self.noise[:, None]) ** 2).sum(axis=1))
        freedom = np.bincount(kinds, np.einsum("ess->e", self._precision) * self.noise)
        return Variances(
            (squares + _SPREAD_WEIGHT * first.weights) / (counts + _SPREAD_WEIGHT),
            first.means,
            (misfit + _NOISE_WEIGHT * first.noise) / (freedom + _NOISE_WEIGHT) + _LEAST_NOISE**2,
        )


def _first_guess(terms: Terms, observed: Array) -> Variances:
    """The variances from which learning starts, scaled to the scatter of the log's entries."""
    centred = _centred(observed)[1]
    scatter = np.array([max(rms(centred[:, terms.is_resonator == x]), _LEAST_NOISE) for x in (False, True)])
    linear = np.array([share * scatter[int(kind == "resonator")] for (kind, _), share in _SPREADS.items()])
    reach = [_OWN_MEAN if relation.startswith("own") else _OTHER_MEAN for _, relation in _SPREADS]
    spreads = np.r_[linear, _CURVATURE * linear]
    noise = (_FIRST_NOISE * scatter) ** 2 + _LEAST_NOISE**2
    return Variances(spreads**2, (spreads * np.tile(reach, 2)) ** 2, noise)


def _centred(observed: Array) -> tuple[Array, Array]:
    """Each entry's mean, and the departures from it, with zero for what is undetermined."""
    mean = np.nansum(observed, axis=0) / np.maximum(np.isfinite(observed).sum(axis=0), 1)
    return mean, np.nan_to_num(observed - mean)


class Inference(NamedTuple):
    """For each candidate matrix: the scaled positions that give it, their standard errors, its evidence."""

    positions: Array
    errors: Array
    log_evidence: Array


def infer_positions(model: Regression, origin: Array, differences: Array) -> Inference:
    """The positions that give `differences`, as (candidate, entry), from the entries at `origin`.

    The prior on the travel from `origin` only decides what the entries leave open. It is centred on no
    travel, so a filter on target is left alone. Arrays here are laid out as (candidate, prior's width, …).
    """
    terms = model.terms
    prior = _TRAVEL_VARIANCES[:, None, None] * _travel_covariance(terms.logged - origin)
    unexplained = np.where(np.isin(np.arange(len(terms.entries)), terms.own_entries), 0, _UNIT_TO_UNIT**2)
    unexplained = (unexplained + np.where(np.isnan(differences), _UNDETERMINED_VARIANCE, 0))[:, None]
    wanted = np.nan_to_num(differences)[:, None]
    # The search starts in the middle of the log, where the derivatives are best known.
    travel = np.broadcast_to(-origin, (len(differences), len(_TRAVEL_VARIANCES), len(origin)))
    for _ in range(_GAUSS_NEWTON_STEPS):
        change = terms.at(origin + travel) - terms.at(origin)
        jacobian = terms.derivatives(model.weights, origin + travel)
        from_weights = ((change[:, None] @ model.covariance) * change[:, None]).sum(axis=-1).mT.clip(0)
        noise = model.noise_covariance + (from_weights + unexplained)[..., None] * np.eye(len(terms.entries))
        cross = prior @ jacobian.mT
        total = jacobian @ cross + noise
        linearised = (wanted - change @ model.weights.T)[..., None] + jacobian @ travel[..., None]
        dual = np.linalg.solve(total, linearised)
        travel = (cross @ dual)[..., 0]
    log_evidence = -((linearised * dual).sum(axis=(-2, -1)) + np.linalg.slogdet(total)[1]) / 2
    variance = np.einsum("...ss->...s", prior - cross @ np.linalg.solve(total, cross.mT))
    return _mixture(origin + travel, variance.clip(0), log_evidence)


def locate(model: Regression, candidates: Array) -> Inference:
    """The positions that give each of some candidates' entries, with no other matrix to compare."""
    centre = np.zeros(len(model.terms.own_entries))
    return infer_positions(model, centre, candidates - model.predict(centre))


def _travel_covariance(travel: Array) -> Array:
    """The second moments of the log's travel, shrunk towards screws that move alike and independently."""
    moments = travel.T @ travel / len(travel)
    return _CORRELATION_TRUST * moments + (1 - _CORRELATION_TRUST) * np.diag((moments.diagonal() + 1) / 2)


def _mixture(positions: Array, variance: Array, log_evidence: Array) -> Inference:
    """The average over the prior's widths, each weighted by its evidence."""
    best = log_evidence.max(axis=1)
    odds = np.exp(log_evidence - best[:, None])
    shares = (odds / odds.sum(axis=1, keepdims=True))[..., None]
    mean = (shares * positions).sum(axis=1)
    spread = (shares * (variance + (positions - mean[:, None]) ** 2)).sum(axis=1)
    return Inference(mean, np.sqrt(spread), best + np.log(odds.sum(axis=1)))
