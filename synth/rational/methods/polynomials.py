"""Bases of real polynomials in s, each defined by a recurrence and never expanded into powers.

The recurrence is run on weighted samples. Started from the weights it gives the numerator's columns, and
from the weighted data it gives the denominator's, with their derivatives if the samples have any.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals

from synth.data.arrays import Array
from synth.rational.samples import Samples


@dataclass(frozen=True, eq=False)
class Basis:
    """Polynomials with s p[i] = Σ recurrence[j, i] p[j].

    Their `columns` are laid out as (term, derivative, sample, response).
    """

    recurrence: Array
    columns: Array

    @property
    def rows(self) -> Array:
        """The columns as (row, response, term), with a row for each derivative at each sample."""
        return np.moveaxis(self.columns, 0, -1).reshape(-1, self.columns.shape[-1], len(self.columns))

    def roots(self, coefficients: Array) -> Array:
        """The finite roots of Σ coefficients[i] p[i], as eigenvalues of the comrade pencil."""
        scaled = coefficients / abs(coefficients).max()
        matrix, mass = self.recurrence[:-1].copy(), np.ones(len(scaled) - 1)
        matrix[:, -1] = scaled[-1] * matrix[:, -1] - self.recurrence[-1, -1] * scaled[:-1]
        mass[-1] = scaled[-1]
        roots = eigvals(matrix, np.diag(mass))
        return roots[np.isfinite(roots)]


# From the samples and the order, the bases of the numerator and of the denominator.
Bases = Callable[[Samples, int], tuple[Basis, Basis]]


def starts(samples: Samples) -> tuple[Array, Array]:
    """The weighted samples of 1 and of the data, from which the two recurrences start."""
    one = np.zeros((len(samples.values), len(samples.s), 1), complex)
    one[0] = samples.weights
    return one, samples.values * samples.weights


def run(samples: Samples, recurrence: Array, start: Array) -> Basis:
    """The basis whose first column is `start`."""
    columns = np.empty((len(recurrence), *start.shape), complex)
    columns[0] = start
    for i, step in enumerate(recurrence.T):
        used = np.flatnonzero(step[: i + 1])
        columns[i + 1] = (samples.times_s(columns[i]) - np.tensordot(step[used], columns[used], 1)) / step[
            i + 1
        ]
    return Basis(recurrence, columns)


def classical(samples: Samples, above: Array, below: Array) -> tuple[Basis, Basis]:
    """The bases p[i](jω) = jⁱ P[i](ω), where ω P[i] = above[i] P[i + 1] + below[i] P[i − 1]."""
    recurrence = (
        np.eye(len(above) + 1, len(above), -1) * above - np.eye(len(above) + 1, len(above), 1) * below
    )
    one, data = starts(samples)
    return run(samples, recurrence, one), run(samples, recurrence, data)


def orthonormal(samples: Samples, order: int, start: Array, *, memory: int) -> Basis:
    """The basis whose columns are orthonormal over the samples and their mirror images.

    That inner product is the real part of the usual one. Each new column is cleared, twice, of the last
    `memory` columns.
    """
    recurrence = np.zeros((order + 1, order))
    columns = np.empty((order + 1, *start.shape), complex)
    columns[0] = start / (np.linalg.norm(start) or 1)
    flat = columns.reshape(order + 1, -1).view(float)
    for i in range(order):
        columns[i + 1] = samples.times_s(columns[i])
        recent = slice(max(i + 1 - memory, 0), i + 1)
        for _ in range(2):
            parts = flat[recent] @ flat[i + 1]
            flat[i + 1] -= parts @ flat[recent]
            recurrence[recent, i] += parts
        recurrence[i + 1, i] = np.linalg.norm(flat[i + 1]) or 1
        flat[i + 1] /= recurrence[i + 1, i]
    return Basis(recurrence, columns)
