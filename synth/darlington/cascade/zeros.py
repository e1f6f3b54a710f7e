"""Polynomials fitted to samples, and the fewest transmission zeros that the samples need."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from synth.darlington.cascade.polynomials import MP, plus, precise, raised
from synth.data.arrays import Array, rms
from synth.estimation.least_squares import least_squares

_MERGE_WITHIN = 0.5  # Roots further apart than this, for their size, are not one multiple root.
_APART = 0.02  # Separates the roots of a complex pair once they are put on the axis.


class PolynomialFit:
    """The real polynomials p, of each degree, for which weight × p(x) is nearest some values.

    The basis is made orthonormal on the samples by Arnoldi's process, so any degree is well conditioned.
    """

    def __init__(self, x: Array, weight: Array, values: Array, degree: int) -> None:
        self.size = float(np.linalg.norm(weight / abs(weight).max()) * abs(weight).max())
        self.recurrence = np.zeros((degree + 1, degree))
        basis = np.zeros((degree + 1, len(x)), complex)
        basis[0] = weight / self.size
        for k in range(degree):
            column = x * basis[k]
            for _ in range(2):
                overlap = (basis[: k + 1] @ column.conj()).real
                column -= overlap @ basis[: k + 1]
                self.recurrence[: k + 1, k] += overlap
            self.recurrence[k + 1, k] = np.linalg.norm(column)
            basis[k + 1] = column / self.recurrence[k + 1, k]
        self.coefficients = (basis @ values.conj()).real
        self.errors = [rms(row) for row in np.cumsum(self.coefficients[:, None] * basis, axis=0) - values]

    def roots(self, degree: int) -> Array:
        """The roots of the fit of one degree."""
        matrix = self.recurrence[:degree, :degree].copy()
        if degree:
            lead = self.coefficients[degree] or np.finfo(float).eps
            matrix[:, -1] -= self.recurrence[degree, degree - 1] * self.coefficients[:degree] / lead
        return np.linalg.eigvals(matrix).astype(complex)

    def powers(self) -> Array:
        """The fit of full degree, in rising powers and extended precision."""
        basis = [precise([1]) / MP.mpf(self.size)]
        for k, column in enumerate(self.recurrence.T):
            following = raised(basis[k])
            for earlier, overlap in zip(basis, precise(column), strict=False):
                following = plus(following, earlier * -overlap)
            basis.append(following / MP.mpf(column[k + 1]))
        total = precise([0])
        for polynomial, coefficient in zip(basis, precise(self.coefficients), strict=True):
            total = plus(total, polynomial * coefficient)
        return total


@dataclass(frozen=True, eq=False)
class Roots:
    """gain × Π (x − values)^counts, with its rms error. A complex value stands for its conjugate too."""

    gain: float
    values: Array
    counts: Array
    error: float


def tidied_roots(
    x: Array, weight: Array, values: Array, roots: Array, goal: float, *, each: int, on_axis: bool
) -> Roots | None:
    """The tidiest reading of some roots that keeps the error within `goal`, if one does.

    Noise of size ε splits a root of multiplicity k by the k-th root of ε, and takes roots deep in a stop
    band off the axis, so only a fit can tell. Multiplicities are made as large as possible, and divisible
    by `each`. With `on_axis`, that is required, and so are negative roots, whose zeros are on the axis.
    """
    readings = sorted(_clusterings(roots), key=lambda reading: (reading[1] % each).any())
    if on_axis:
        readings = [
            (c, k) for c, k in readings if not ((k % each).any() or c.imag.any() or (c.real > 0).any())
        ]
        sizes = np.sort(abs(roots))[: len(roots) // each * each].reshape(-1, each).mean(axis=1)
        readings.append((-sizes * (1 + _APART * np.arange(len(sizes))) + 0j, np.full(len(sizes), each)))
    fits = (_polished(x, weight, values, *reading) for reading in readings)
    return next((found for found in fits if found.error <= goal), None)


def _clusterings(roots: Array) -> Iterator[tuple[Array, Array]]:
    """Centres and sizes of clusters in the upper half plane, from the coarsest to each root by itself."""
    if len(roots) > 1:
        distances = abs(roots[:, None] - roots) / (abs(roots[:, None]) + abs(roots))
        tree = linkage(distances[np.triu_indices(len(roots), 1)], "single")
        for height in np.unique(tree[tree[:, 2] < _MERGE_WITHIN, 2])[::-1]:
            labels = fcluster(tree, height, "distance")
            clusters = [roots[labels == label] for label in np.unique(labels)]
            upper = [cluster for cluster in clusters if cluster.imag.max() >= 0]
            centres = [c.mean() if c.imag.min() > 0 else c.real.mean() for c in upper]
            yield np.array(centres, complex), np.array([len(cluster) for cluster in upper])
    yield roots[roots.imag >= 0], np.ones((roots.imag >= 0).sum(), int)


def _polished(x: Array, weight: Array, values: Array, centres: Array, counts: Array) -> Roots:
    paired = centres.imag != 0

    def unpack(parameters: Array) -> Array:
        roots = parameters[: len(centres)].astype(complex)
        roots[paired] += 1j * parameters[len(centres) :]
        return roots

    def shape(roots: Array) -> tuple[Array, Array, float]:
        factors = np.where(paired, (x[:, None] - roots) * (x[:, None] - roots.conj()), x[:, None] - roots)
        curve = weight * np.prod(factors**counts, axis=1)
        return factors, curve, float(np.vdot(curve, values).real / np.vdot(curve, curve).real)

    def problem(parameters: Array) -> tuple[Array, Callable[[], Array]]:
        roots = unpack(parameters)
        factors, curve, gain = shape(roots)

        def jacobian() -> Array:
            share = gain * curve[:, None] * counts / np.where(factors == 0, 1, factors)
            across = np.where(paired, 2 * (roots.real - x[:, None]), -1)
            columns = np.hstack([share * across, (share * 2 * roots.imag)[:, paired]])
            return columns - np.outer(curve, (curve.conj() @ columns).real) / np.vdot(curve, curve).real

        return gain * curve - values, jacobian

    start = np.r_[centres.real, centres.imag[paired]]
    upper = np.where(np.r_[~paired & (centres.real < 0), np.zeros(paired.sum(), bool)], 0, np.inf)
    found = least_squares(problem, start, upper=upper, tolerance=1e-3, max_iterations=40, damping=1e-6)
    return Roots(shape(unpack(found.x))[2], unpack(found.x), counts, rms(found.residual))
