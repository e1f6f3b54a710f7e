"""The regression run backwards: where the screws must stand to give a matrix."""

from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.tuning.regression import Regression

DECISIVE = 2 * np.log(20)  # A lead in surprise that makes one solution twenty times as probable as another.

_REACHES = np.array([1.0, 4, 16, 64])  # A unit may lie far outside the log: multiples of the log's variance.
_AS_LOGGED = 0.5  # How far screws are expected to move together as they did in the log.
_STEPS = 4  # Of Gauss-Newton, for a model that is nearly linear.
_UNEXPLAINED = 0.03  # How far units differ in an entry for which the log has no screw.
_UNSEEN = 100.0  # The variance given to an undetermined difference.


class Inference(NamedTuple):
    """For each candidate: scaled positions, their standard errors, and −2 log of its probability."""

    positions: Array
    errors: Array
    surprise: Array


def infer(model: Regression, origin: Array, differences: Array) -> Inference:
    """The positions that give `differences`, as (candidate, entry), from the entries at `origin`.

    The prior on the travel from `origin` is a mixture of Gaussians as wide as the log and wider. It only
    decides what the entries leave open, and is centred on no travel, so a filter on target is left alone.
    """
    terms = model.terms
    prior = _REACHES[:, None, None] * _travel_covariance(terms.logged - origin)
    loose = np.where(np.isin(np.arange(len(terms.entries)), terms.homes), 0, _UNEXPLAINED**2)
    loose = (loose + np.where(np.isnan(differences), _UNSEEN, 0))[:, None]
    wanted = np.nan_to_num(differences)[:, None]
    # The search starts in the middle of the log, where the slopes are best known.
    travel = np.broadcast_to(-origin, (len(differences), len(_REACHES), len(origin)))
    for _ in range(_STEPS):
        change = terms.at(origin + travel) - terms.at(origin)
        slopes = terms.slopes(model.weights, origin + travel)
        doubt = ((change[:, None] @ model.covariance) * change[:, None]).sum(axis=-1).mT
        noise = model.noise_covariance + (doubt.clip(0) + loose)[..., None] * np.eye(len(terms.entries))
        gain = prior @ slopes.mT
        total = slopes @ gain + noise
        linearised = (wanted - change @ model.weights.T)[..., None] + slopes @ travel[..., None]
        pull = np.linalg.solve(total, linearised)
        travel = (gain @ pull)[..., 0]
    surprise = (linearised * pull).sum(axis=(-2, -1)) + np.linalg.slogdet(total)[1]
    variance = np.einsum("...ss->...s", prior - gain @ np.linalg.solve(total, gain.mT))
    return _mixed(origin + travel, variance.clip(0), surprise)


def locate(model: Regression, candidates: Array) -> Inference:
    """The positions that give each of some candidates' entries, with no other matrix to compare."""
    centre = np.zeros(len(model.terms.homes))
    return infer(model, centre, candidates - model.predict(centre))


def _travel_covariance(travel: Array) -> Array:
    moments = travel.T @ travel / len(travel)
    return _AS_LOGGED * moments + (1 - _AS_LOGGED) * np.diag((moments.diagonal() + 1) / 2)


def _mixed(positions: Array, variance: Array, surprise: Array) -> Inference:
    """The average over the prior's widths, each weighted by how well it explains the data."""
    least = surprise.min(axis=1)
    odds = np.exp((least[:, None] - surprise) / 2)
    shares = (odds / odds.sum(axis=1, keepdims=True))[..., None]
    mean = (shares * positions).sum(axis=1)
    spread = (shares * (variance + (positions - mean[:, None]) ** 2)).sum(axis=1)
    return Inference(mean, np.sqrt(spread), least - 2 * np.log(odds.sum(axis=1)))
