"""Real state-space models of sums of fractions, and their zeros.

The realisation is Gilbert's, which is minimal. The zeros are the finite eigenvalues of Rosenbrock's pencil
[[A − sI, B], [C, D]].
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigvals

from synth.data.arrays import Array

_INFINITE = 1e6  # A zero this many times beyond the fastest pole lies at infinity, but for rounding.


class StateSpace(NamedTuple):
    """S(s) = D + C (sI − A)⁻¹ B, with real matrices."""

    a: Array
    b: Array
    c: Array
    d: Array


def realise(poles: Array, residues: Array, constant: Array, tolerance: float) -> StateSpace:
    """Gilbert's realisation: each pole has as many states as its residue has rank.

    A singular value of a residue counts if it adds more than `tolerance` to the response at its pole.
    """
    outputs, inputs = constant.shape
    a, b, c = [np.zeros((0, 0))], [np.zeros((0, inputs))], [np.zeros((outputs, 0))]
    for pole, residue in zip(poles[poles.imag >= 0], residues[poles.imag >= 0], strict=True):
        left, sizes, right = np.linalg.svd(residue if pole.imag else residue.real)
        for k in np.flatnonzero(sizes > tolerance * -pole.real):
            column, row = np.sqrt(sizes[k]) * left[:, k : k + 1], np.sqrt(sizes[k]) * right[k : k + 1]
            if pole.imag:
                a.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]]))
                b.append(np.sqrt(2) * np.vstack([row.real, row.imag]))
                c.append(np.sqrt(2) * np.hstack([column.real, -column.imag]))
            else:
                a.append(np.array([[pole.real]]))
                b.append(row)
                c.append(column)
    return StateSpace(block_diag(*a), np.vstack(b), np.hstack(c), np.array(constant))


def rescaled(system: StateSpace, unit: float) -> StateSpace:
    """The same system in the variable s / unit."""
    return StateSpace(system.a / unit, system.b / np.sqrt(unit), system.c / np.sqrt(unit), system.d)


def invariant_zeros(system: StateSpace) -> Array:
    """The finite s at which a square system loses rank, in rising imaginary part."""
    if not len(system.a):
        return np.zeros(0, complex)
    unit = abs(system.a).max()
    a, b, c, d = rescaled(system, unit)
    roots = eigvals(np.block([[a, b], [c, d]]), block_diag(np.eye(len(a)), 0 * d))
    roots = roots[abs(roots) < _INFINITE]
    return unit * roots[np.lexsort((roots.real, roots.imag))]
