"""The extreme solutions of the Riccati equation of a Schur function that is strictly contractive at ∞."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.linalg import null_space, schur

from synth.darlington.completion.systems import System, adjoint
from synth.data.arrays import Array

# Rounding of size ε splits an eigenvalue of multiplicity k by the k-th root of ε, but changes the
# coefficients of the cluster's polynomial only by ε. So those tell a multiple eigenvalue from neighbours.
_ONE_CLUSTER = 1e-10
_ON_AXIS = 1e-7


class Eigenvalue(NamedTuple):
    """A distinct eigenvalue of the Hamiltonian, and its `side` of the axis: 1, −1, or 0 for on it."""

    value: complex
    multiplicity: int
    side: int


@dataclass(frozen=True, eq=False)
class Riccati:
    """P γ P + α P + P αᴴ + β = 0, whose Hamiltonian [−αᴴ, −γ; β, α] has the zeros of I − S S*."""

    hamiltonian: Array
    eigenvalues: tuple[Eigenvalue, ...]

    @classmethod
    def of(cls, system: System) -> "Riccati":
        """The equation of a minimal realisation."""
        a, b, c, d = system
        output_slack, input_slack = np.eye(len(d)) - d @ adjoint(d), np.eye(len(d)) - adjoint(d) @ d
        alpha = a + b @ adjoint(d) @ np.linalg.solve(output_slack, c)
        beta = b @ np.linalg.solve(input_slack, adjoint(b))
        gamma = adjoint(c) @ np.linalg.solve(output_slack, c)
        hamiltonian = np.block([[-adjoint(alpha), -gamma], [beta, alpha]])
        return cls(hamiltonian, _distinct(np.linalg.eigvals(hamiltonian), np.linalg.eigvals(a)))

    def on_side(self, side: int) -> list[Eigenvalue]:
        """The eigenvalues on one side of the axis, or on it."""
        return [eigenvalue for eigenvalue in self.eigenvalues if eigenvalue.side == side]

    @property
    def solvable(self) -> bool:
        """Whether the eigenvalues on the axis have even multiplicity, and the others mirror each other."""
        right, left = (sum(x.multiplicity for x in self.on_side(side)) for side in (1, -1))
        return right == left and not any(x.multiplicity % 2 for x in self.on_side(0))

    def extreme_solutions(self) -> tuple[Array, Array]:
        """The minimal solution, and the inverse of the maximal one.

        Each comes from the invariant subspace of a half plane, with half of each Jordan chain on the axis.
        """
        halves = self._half_chains()
        (x1, x2), (y1, y2) = (np.split(np.hstack([self._subspace(side), halves]), 2) for side in (1, -1))
        return np.linalg.solve(x1.T, x2.T).T, np.linalg.solve(y2.T, y1.T).T

    def _subspace(self, side: int) -> Array:
        count = sum(eigenvalue.multiplicity for eigenvalue in self.on_side(side))

        def wanted(x: complex) -> bool:
            return min(self.eigenvalues, key=lambda eigenvalue: abs(eigenvalue.value - x)).side == side

        return schur(self.hamiltonian, output="complex", sort=wanted)[1][:, :count]

    def _half_chains(self) -> Array:
        """Take an eigenvector, remove it and its symplectic partner, which ends the chain, and repeat."""
        size = len(self.hamiltonian) // 2
        found = np.zeros((2 * size, 0), complex)
        for value, multiplicity, _ in self.on_side(0):
            for _ in range(multiplicity // 2):
                rest = null_space(adjoint(np.hstack([found, np.vstack([found[size:], -found[:size]])])))
                reduced = adjoint(rest) @ self.hamiltonian @ rest - 1j * value.imag * np.eye(rest.shape[1])
                found = np.column_stack([found, rest @ np.linalg.svd(reduced)[2][-1].conj()])
        return found


def _distinct(eigenvalues: Array, poles: Array) -> tuple[Eigenvalue, ...]:
    """The largest clusters that are one eigenvalue, on the scale of their distance from the poles."""
    if not len(eigenvalues):
        return ()
    found, waiting = [], [to_tree(linkage(abs(eigenvalues[:, None] - eigenvalues)[_pairs(eigenvalues)]))]
    while waiting:
        node = waiting.pop()
        members = eigenvalues[node.pre_order()]
        centre = complex(members.mean())
        scale = abs(complex(abs(centre.real), centre.imag) - poles).min()
        offsets = (members - centre) / scale
        if abs(offsets).max() < 0.5 and abs(np.poly(offsets)[1:]).max() <= _ONE_CLUSTER:
            side = int(np.sign(centre.real)) if abs(centre.real) > _ON_AXIS * scale else 0
            found.append(Eigenvalue(centre, len(members), side))
        else:
            waiting += [node.left, node.right]
    return tuple(found)


def _pairs(items: Array) -> tuple[Array, ...]:
    return np.triu_indices(len(items), 1)
