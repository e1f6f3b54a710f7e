"""Nodal analysis with stamps whose weights are any function of frequency, and the adjoint's sensitivities.

A stamp adds w l rᵀ to the nodal matrix M, where l and r each take the difference of two unknowns. With x the
solution for a current into port j, and a that of the transposed equations for port i,

    dSᵢⱼ/dw = −2 (l·a)(r·x) / √(Zᵢ Zⱼ).

A reciprocal circuit is its own adjoint, so one factorisation gives S and its derivative by every element.

"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from synth.circuit.graph import GROUND, Circuit
from synth.data.arrays import Array
from synth.simulate.nodal import equations, scattering, solve_sums

Pair = tuple[str, str]  # Two nets, or a current's name and ground.


class Stamps:
    """A circuit whose elements are constant, and the places (l, r) of further stamps.

    The stamps must be symmetric as a whole. The circuit may hold controlled sources, which are not.

    >>> from synth.circuit.graph import new_circuit
    >>> across = ("p1", "p2"), ("p1", "p2")
    >>> solved = Stamps(new_circuit([50, 50], (1, 2)), [across]).solve(np.array([[0.01]]))
    >>> round(solved.s.item(2).real, 9), round(solved.sensitivities([1], [0]).item().real, 9)
    (0.5, 25.0)
    """

    def __init__(self, constant: Circuit, places: Sequence[tuple[Pair, Pair]]) -> None:
        system, self.z0 = equations(constant), np.array(constant.graph["z0"])
        names = dict.fromkeys([*system.unknowns, *(x for place in places for pair in place for x in pair)])
        names.pop(GROUND, None)
        self.size, index = len(names), {name: k for k, name in enumerate([*names, GROUND])}
        # As (stamp, side, end). Ground is a last unknown, which is zero.
        self.ends = np.array([[[index[x] for x in pair] for pair in place] for place in places]).reshape(
            -1, 2, 2
        )
        self._fixed = system.conductance.tocoo()
        self._terms = self._matrices(transposed=False)
        self._adjoint_terms = self._matrices(transposed=True) if (self._fixed != self._fixed.T).nnz else None

    def _matrices(self, *, transposed: bool) -> Any:
        """The constant matrix and then each stamp, as `solve_sums` takes them."""
        stamp, first, second = np.indices(self.ends.shape).reshape(3, -1)
        term = np.r_[np.zeros(self._fixed.nnz, int), stamp + 1]
        rows = np.r_[self._fixed.row, self.ends[stamp, 0, first]]
        columns = np.r_[self._fixed.col, self.ends[stamp, 1, second]]
        values, live = (
            np.r_[self._fixed.data, (-1.0) ** (first + second)],
            np.maximum(rows, columns) < self.size,
        )
        place = columns * self.size + rows if transposed else rows * self.size + columns
        return sparse.csr_array(
            (values[live], (term[live], place[live])), shape=(len(self.ends) + 1, self.size**2)
        )

    def solve(self, weights: Array) -> "Solved":
        """The circuit with these weights, which are laid out as (stamp, frequency)."""
        return Solved(self, np.vstack([np.ones(weights.shape[1]), weights]).T)

    def responses(self, factors: Array, columns: int, *, adjoint: bool = False) -> Array:
        """Each unknown and ground, for one ampere into each of the first, as (unknown, column, point)."""
        out = np.zeros((self.size + 1, columns, len(factors)), complex)
        try:
            terms = self._adjoint_terms if adjoint else self._terms
            out[:-1] = solve_sums(terms, factors, np.eye(self.size, columns)).transpose(1, 2, 0)
        except (np.linalg.LinAlgError, RuntimeError):  # The dense and the sparse solver's "singular".
            out[:] = np.nan
        return out

    @property
    def is_reciprocal(self) -> bool:
        """Whether the circuit is its own adjoint."""
        return self._adjoint_terms is None


@dataclass(frozen=True, eq=False)
class Solved:
    """A circuit at some frequencies. One that has no solution gives values that are not numbers."""

    stamps: Stamps
    factors: Array

    @cached_property
    def s(self) -> Array:
        """The S-parameters, as (frequency, port, port)."""
        z0 = self.stamps.z0
        return scattering(self._voltages[: len(z0)].transpose(2, 0, 1), z0)

    def sensitivities(self, row: Sequence[int] | Array, column: Sequence[int] | Array) -> Array:
        """The derivative of S[row, column] by each stamp's weight, as (stamp, entry, frequency)."""
        stamps, ends = self.stamps, self.stamps.ends
        scale = 1 / np.sqrt(stamps.z0)[:, None]
        adjoint = self._voltages
        if not stamps.is_reciprocal:
            adjoint = stamps.responses(self.factors, len(scale), adjoint=True)
        left, right = -2 * scale * adjoint, scale * self._voltages
        left, right = left[ends[:, 0, 0]] - left[ends[:, 0, 1]], right[ends[:, 1, 0]] - right[ends[:, 1, 1]]
        return left[:, row] * right[:, column]

    def impedances(self) -> Array:
        """The z = rᵀM⁻¹l of each stamp, as (stamp, frequency).

        However large a change Δw of one weight, S changes by exactly Δw/(1 + z Δw) times its sensitivity.
        """
        inverse = np.pad(self.stamps.responses(self.factors, self.stamps.size), ((0, 0), (0, 1), (0, 0)))
        (a, b), (c, d) = self.stamps.ends.transpose(1, 2, 0)
        return inverse[c, a] - inverse[c, b] - inverse[d, a] + inverse[d, b]

    @cached_property
    def _voltages(self) -> Array:
        return self.stamps.responses(self.factors, len(self.stamps.z0))
