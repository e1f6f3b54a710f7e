"""The junction, less the lines on its arms: unknown but lossless and reciprocal, or given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from synth.data.arrays import Array


@cache
def upper_triangle(size: int) -> tuple[Array, ...]:
    """The rows and the columns of a symmetric matrix's own entries."""
    return np.triu_indices(size)


@dataclass(frozen=True, eq=False)
class LosslessJunction:
    """J = U (I − jH)(I + jH)⁻¹ Uᵀ, which is unitary and symmetric for any real symmetric H.

    `centre` is the unitary U. H is a series of Legendre polynomials in the position along the sweep, and
    `terms` holds the upper triangle of each coefficient.
    """

    centre: Array
    terms: Array

    @classmethod
    def constant(cls, s: Array) -> "LosslessJunction":
        """The junction that has a unitary, symmetric S at every frequency, and H = 0."""
        # Such a matrix has real eigenvectors, which any generic mix of its two parts shares.
        vectors = np.linalg.eigh(s.real + np.e * s.imag)[1]
        centre = vectors * np.sqrt(np.diag(vectors.T @ s @ vectors) + 0j) @ vectors.T
        return cls(centre, np.zeros((1, len(s) * (len(s) + 1) // 2)))

    @property
    def degree(self) -> int:
        """The degree of H."""
        return len(self.terms) - 1

    def with_terms(self, values: Array) -> "LosslessJunction":
        """The junction with other terms, which may be more."""
        return LosslessJunction(self.centre, values.reshape(-1, self.terms.shape[1]))

    def raised(self) -> "LosslessJunction":
        """The same junction, with room for one more degree."""
        return self.with_terms(np.pad(self.terms, ((0, 1), (0, 0))))

    def solve(self, position: Array) -> tuple[Array, Array]:
        """J, and the matrix N = (I + jH)⁻¹ Uᵀ for which dJ = −2j Nᵀ dH N."""
        size = len(self.centre)
        first, second = upper_triangle(size)
        points = position if self.degree else position[:1]
        reactance = np.empty((len(points), size, size))
        reactance[:, first, second] = reactance[:, second, first] = (
            legvander(points, self.degree) @ self.terms
        )
        inner = np.linalg.inv(np.eye(size) + 1j * reactance) @ self.centre.T
        return self.centre @ (2 * inner - self.centre.T), inner

    def derivatives(self, left: Array, right: Array, position: Array, out: Array) -> None:
        """Write aᵀ dJ b by each term into `out`, given N a and N b as (port, sample)."""
        first, second = upper_triangle(len(self.centre))
        products = left[first] * right[second] + left[second] * right[first]
        products *= np.where(first == second, -1j, -2j)[:, None]
        basis = legvander(position, self.degree).T
        np.multiply(basis[:, None], products, out=out.reshape(len(basis), *products.shape))


@dataclass(frozen=True, eq=False)
class KnownJunction:
    """A junction whose S-parameters are a given function of the position along the sweep.

    If it is `flush`, the filters start at its reference planes, and there are no lines to fit on its arms.
    """

    response: Callable[[Array], Array]
    flush: bool = False
    terms = np.zeros((0, 0))

    def with_terms(self, values: Array) -> "KnownJunction":
        """Itself, as it has no unknowns."""
        return self

    def raised(self) -> "KnownJunction":
        """Itself, as it cannot be made more flexible."""
        return self

    def solve(self, position: Array) -> tuple[Array, Array]:
        """J, scaled down wherever it has gain, and an N that is empty."""
        s = self.response(position)
        return s / np.maximum(np.linalg.norm(s, 2, axis=(1, 2), keepdims=True), 1), np.zeros(0)


Junction = LosslessJunction | KnownJunction
