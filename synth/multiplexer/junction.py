"""A multiplexer's junction: one that is fitted, and passive whatever its unknowns, or one that is given."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander

from synth.data.arrays import Array

_FIRST_LOSS = 0.02  # The conductances that a search for loss starts from. At zero, R would have no effect.


@cache
def upper_triangle(size: int) -> tuple[Array, ...]:
    """The rows and the columns of a symmetric matrix's independent entries."""
    return np.triu_indices(size)


@dataclass(frozen=True, eq=False)
class UnknownJunction:
    """A junction as the Cayley transform U (I − Y)(I + Y)⁻¹ Uᵀ of the admittance Y = G + jH.

    `centre` is the unitary U. H is real and symmetric, and a Legendre series in the position along the span:
    `terms` holds each coefficient's upper triangle. G is Rᵀ D R, where R is triangular with ones on its
    diagonal. `losses` is the upper triangle of R with D in place of those ones, or empty if G is zero. So the
    junction is reciprocal, and it is passive as long as no conductance in D is negative.
    """

    centre: Array
    terms: Array
    losses: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def constant(cls, s: Array, *, lossy: bool = False) -> Self:
        """The junction that has one passive, symmetric S at every frequency, with H = 0 and R = I.

        U and D come from Takagi's factorisation S = U Σ Uᵀ, which is a real eigenvalue problem.
        """
        size, (first, second) = len(s), upper_triangle(len(s))
        gains, vectors = np.linalg.eigh(np.block([[s.real, s.imag], [s.imag, -s.real]]))
        conductances = np.maximum((1 - gains[size:]) / (1 + gains[size:]), 0)
        losses = np.diag(conductances)[first, second] if lossy else np.zeros(0)
        return cls(vectors[:size, size:] + 1j * vectors[size:, size:], np.zeros((1, len(first))), losses)

    @property
    def degree(self) -> int:
        """The degree of H."""
        return len(self.terms) - 1

    @property
    def lossy(self) -> bool:
        """Whether G is among the unknowns."""
        return bool(len(self.losses))

    @property
    def conductances(self) -> Array:
        """Which of the `losses` are those of D."""
        return np.equal(*upper_triangle(len(self.centre)))[: len(self.losses)]

    def with_unknowns(self, terms: Array, losses: Array) -> Self:
        """The junction with other values. The terms may be of another degree."""
        return replace(self, terms=terms.reshape(-1, self.terms.shape[1]), losses=losses)

    def raised(self) -> Self:
        """The same junction, with room for one more degree."""
        return replace(self, terms=np.pad(self.terms, ((0, 1), (0, 0))))

    def made_lossy(self) -> Self:
        """The junction with a little loss, from which a fit can find how much it has."""
        return replace(self, losses=_FIRST_LOSS * np.equal(*upper_triangle(len(self.centre))))

    def solve(self, position: Array) -> tuple[Array, Array]:
        """J, and the matrix N = (I + Y)⁻¹ Uᵀ for which dJ = −2 Nᵀ dY N."""
        size = len(self.centre)
        first, second = upper_triangle(size)
        points = position if self.degree else position[:1]
        reactance = np.empty((len(points), size, size))
        reactance[:, first, second] = reactance[:, second, first] = (
            legvander(points, self.degree) @ self.terms
        )
        factor, conductances = self._factors()
        inner = (
            np.linalg.inv(np.eye(size) + factor.T * conductances @ factor + 1j * reactance) @ self.centre.T
        )
        return self.centre @ (2 * inner - self.centre.T), inner

    def derivatives(self, left: Array, right: Array, position: Array, by_term: Array, by_loss: Array) -> None:
        """Write aᵀ dJ b by each of the terms and the losses, given N a and N b as (port, sample)."""
        first, second = upper_triangle(len(self.centre))
        products = left[first] * right[second] + left[second] * right[first]
        products *= np.where(first == second, -1j, -2j)[:, None]
        basis = legvander(position, self.degree).T
        np.multiply(basis[:, None], products, out=by_term.reshape(len(basis), *products.shape))
        if self.lossy:
            factor, conductances = self._factors()
            near, far = factor @ left, factor @ right
            by_loss[:] = near[first] * right[second] + left[second] * far[first]
            by_loss *= -2 * conductances[first, None]
            by_loss[self.conductances] = -2 * near * far

    def _factors(self) -> tuple[Array, Array]:
        """R, and the diagonal of D."""
        packed = np.zeros(self.centre.shape)
        packed[upper_triangle(len(packed))] = self.losses if self.lossy else 0
        return np.eye(len(packed)) + np.triu(packed, 1), packed.diagonal()


@dataclass(frozen=True, eq=False)
class KnownJunction:
    """A junction whose S-parameters are a given function of the position along the span.

    If it is `flush`, the filters start at its reference planes, and there are no lines to fit on its arms.
    """

    response: Callable[[Array], Array]
    flush: bool = False
    terms, losses, conductances = np.zeros((0, 0)), np.zeros(0), np.zeros(0, bool)

    def with_unknowns(self, terms: Array, losses: Array) -> Self:
        """Itself, as it has no unknowns."""
        return self

    def raised(self) -> Self:
        """Itself, as it cannot be made more flexible."""
        return self

    def solve(self, position: Array) -> tuple[Array, Array]:
        """J, scaled down wherever it has gain, and an N that is empty."""
        s = self.response(position)
        return s / np.maximum(np.linalg.norm(s, 2, axis=(1, 2), keepdims=True), 1), np.zeros(0)
