"""Ratios of polynomials N / D, fitted through the linearised error Σ |D H − N|², in any of several bases.

Kalman's method takes both N and D from that error, which is the true one weighted by |D|. Shanks' method
takes only D from it. Sanathanan and Koerner remove the weighting by iteration.

The basis decides the conditioning. Each is defined by a recurrence and is never expanded into powers. The
recurrence is run on weighted samples: started from the weights it gives the numerator's columns, and from the
weighted data the denominator's, with their derivatives if the samples have any.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvals

from synth.data.arrays import Array
from synth.rational.methods.estimate import RESPONSES, Estimate, condition_number
from synth.rational.samples import Samples, real_equations
from synth.rational.vector_fitting import solve_scaled

_LEAST = 1e-14  # The smallest |D| over the largest, so that a root on a sample leaves a finite weight.
# Sanathanan and Koerner's iteration need not converge, so it is cut off, and the best is kept.
_ITERATIONS = 12
_SETTLED = 1e-2  # It also ends when no weight changes by this share, which would hardly move the poles.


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


def kalman(samples: Samples, order: int) -> Estimate:
    """Kalman's method: both the numerator and the denominator minimise the linearised error."""
    estimate = _linearised(samples.mixed(RESPONSES), order, dual_lanczos_bases)
    return replace(estimate, emphasis=_denominator_size(samples.s, estimate.poles))


def shanks(samples: Samples, order: int, bases: Bases) -> Estimate:
    """Shanks' method: the denominator first. `Estimate.complete` then fits the numerator to the true error.

    The survey writes the first step as minimising Σ |D H|². Taken literally that sees only |H|, and puts
    every root on the imaginary axis. As in Shanks' own method, only the part of D H that no numerator can
    match counts.
    """
    return _linearised(samples.mixed(RESPONSES), order, bases)


def sanathanan_koerner(samples: Samples, order: int) -> Estimate:
    """The best iterate of minimising Σ |D H − N|² / |D′|², where D′ is the denominator before.

    The bases are made orthonormal again for each new set of weights.
    """
    mixed = samples.mixed(RESPONSES)
    size, least = np.ones_like(mixed.weights), np.inf
    for _ in range(_ITERATIONS):
        estimate = _linearised(replace(mixed, weights=mixed.weights / size), order, dual_lanczos_bases)
        if (error := estimate.complete(mixed).rms) < least:
            best, least = estimate, error
        size, before = _denominator_size(mixed.s, estimate.poles), size
        if abs(size / before - 1).max() < _SETTLED:
            break
    return best


def _linearised(samples: Samples, order: int, bases: Bases) -> Estimate:
    """The roots of the D that minimises Σ |D H − N|², with its first coefficient held at one."""
    numerator, denominator = bases(samples, order)
    columns, products = numerator.rows[:, 0], denominator.rows
    span = np.linalg.qr(real_equations(columns))[0]
    rows = real_equations(products.reshape(len(products), -1))
    rows = (rows - span @ (span.T @ rows)).reshape(-1, order + 1)
    coefficients = np.r_[1, solve_scaled(rows[:, 1:], -rows[:, :1])[:, 0]]
    return Estimate(denominator.roots(coefficients), lambda: condition_number(columns, products[..., 1:]))


def _denominator_size(s: Array, poles: Array) -> Array:
    """|D| at each sample over its largest value, as a column."""
    logarithm = np.log(np.maximum(abs(s[:, None] - poles), _LEAST)).sum(axis=1, keepdims=True)
    return np.maximum(np.exp(logarithm - logarithm.max()), _LEAST)


def power_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """The power series, p[i + 1] = s p[i], whose equations are the worst conditioned of all."""
    return _classical(samples, np.ones(order), np.zeros(order))


def chebyshev1_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """Chebyshev polynomials of the first kind: T[i + 1] = 2ω T[i] − T[i − 1], with T[1] = ω."""
    return _classical(samples, np.r_[1, np.full(order - 1, 0.5)], np.full(order, 0.5))


def chebyshev2_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """Chebyshev polynomials of the second kind: U[i + 1] = 2ω U[i] − U[i − 1], with U[1] = 2ω."""
    return _classical(samples, np.full(order, 0.5), np.full(order, 0.5))


def legendre_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """Legendre polynomials: (i + 1) P[i + 1] = (2i + 1) ω P[i] − i P[i − 1]."""
    i = np.arange(order)
    return _classical(samples, (i + 1) / (2 * i + 1), i / (2 * i + 1))


def lanczos_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """One orthonormal basis of the Krylov space of diag(s) for both, from Arnoldi's process."""
    one, data = _starts(samples)
    numerator = _orthonormal(samples, order, one, memory=order)
    start = data * abs(numerator.columns[0]).max() / abs(one).max()
    return numerator, _from_recurrence(samples, numerator.recurrence, start)


def forsythe_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """An orthonormal basis for the numerator, and one that is weighted by H for the denominator.

    Forsythe's recurrence is β[i] p[i] = s p[i − 1] + β[i − 1] p[i − 2]. The derivatives follow the same rule
    with the same plus sign, which the survey misprints as a minus.
    """
    one, data = _starts(samples)
    return _orthonormal(samples, order, one, memory=2), _orthonormal(samples, order, data, memory=2)


def dual_lanczos_bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """Forsythe's two bases, kept orthonormal to rounding whatever the weights are."""
    one, data = _starts(samples)
    return _orthonormal(samples, order, one, memory=order), _orthonormal(samples, order, data, memory=order)


def _classical(samples: Samples, above: Array, below: Array) -> tuple[Basis, Basis]:
    """The bases p[i](jω) = jⁱ P[i](ω), where ω P[i] = above[i] P[i + 1] + below[i] P[i − 1]."""
    shape = len(above) + 1, len(above)
    recurrence = np.eye(*shape, -1) * above - np.eye(*shape, 1) * below
    one, data = _starts(samples)
    return _from_recurrence(samples, recurrence, one), _from_recurrence(samples, recurrence, data)


def _orthonormal(samples: Samples, order: int, start: Array, *, memory: int) -> Basis:
    """The basis whose columns are orthonormal over the samples and their mirror images.

    That inner product is the real part of the usual one. Each new column is orthogonalised against the last
    `memory` columns, twice, since one pass of Gram-Schmidt leaves too much rounding.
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


def _starts(samples: Samples) -> tuple[Array, Array]:
    """The weighted samples of 1 and of the data, from which the two recurrences start."""
    one = np.zeros((len(samples.values), len(samples.s), 1), complex)
    one[0] = samples.weights
    return one, samples.values * samples.weights


def _from_recurrence(samples: Samples, recurrence: Array, start: Array) -> Basis:
    """The basis whose first column is `start`."""
    columns = np.empty((len(recurrence), *start.shape), complex)
    columns[0] = start
    for i, step in enumerate(recurrence.T):
        used = np.flatnonzero(step[: i + 1])
        earlier = np.tensordot(step[used], columns[used], 1)
        columns[i + 1] = (samples.times_s(columns[i]) - earlier) / step[i + 1]
    return Basis(recurrence, columns)
