"""The transmission and reflection zeros of a coupling matrix, as normalised frequencies Ω."""

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix, pencil
from synth.data.arrays import Array

_NEGLIGIBLE = 1e-10  # A weaker bypass than this is rounding, and its zero is at infinity.


def transmission_zeros(matrix: CouplingMatrix | ArrayLike, *, lossy: bool = False) -> Array:
    """The finite Ω at which S21 = 0, by rising real part. The resonators' loss counts only if `lossy`.

    They are the roots of the minor of A(Ω) without the source's row and the load's column. Without loss
    they are real, or come in conjugate pairs.

    >>> triplet = [[0, 1, 0, 0, 0], [1, 0, 1, 0.5, 0], [0, 1, 0, 1, 0], [0, 0.5, 1, 0, 1], [0, 0, 0, 1, 0]]
    >>> transmission_zeros(triplet).round(9).tolist()
    [(2+0j)]
    """
    constant, linear = (term[1:, :-1] for term in _pencil(matrix, lossy))
    return _finite_roots(constant if constant.imag.any() else constant.real, linear)


def reflection_zeros(matrix: CouplingMatrix | ArrayLike, *, port: int = 1, lossy: bool = False) -> Array:
    """The Ω at which S11, or S22 for port 2, is zero: the roots of det A with that port's load negated.

    >>> pair = [[0, 1, 0, 0], [1, 0, 1.25, 0], [0, 1.25, 0, 1], [0, 0, 1, 0]]
    >>> reflection_zeros(pair).real.round(9).tolist()
    [-0.75, 0.75]
    """
    constant, linear = _pencil(matrix, lossy)
    node = {1: 0, 2: -1}[port]
    constant[node, node] += 2j
    return _finite_roots(constant, linear)


def _pencil(matrix: CouplingMatrix | ArrayLike, lossy: bool) -> tuple[Array, Array]:
    if not isinstance(matrix, CouplingMatrix):
        matrix = CouplingMatrix(matrix, 1, 1)
    constant, linear = pencil(matrix)
    if not lossy:
        constant[1:-1] = constant[1:-1].real
    return constant, linear


def _finite_roots(constant: Array, linear: Array) -> Array:
    """The roots of det(constant + Ω linear).

    Rounding scatters a k-fold root at infinity to a radius of only 10^(16/k), so those are split off one
    at a time, by unitary steps, before any eigenvalue is computed.
    """
    while len(linear):
        _, singular, right = np.linalg.svd(linear)
        if singular[-1] > _NEGLIGIBLE:
            break
        image = constant @ right[-1:].conj().T
        if np.linalg.norm(image) <= _NEGLIGIBLE:  # The determinant is zero at every frequency.
            return np.zeros(0, complex)
        left, kept = np.linalg.qr(image, mode="complete")[0][:, 1:].conj().T, right[:-1].conj().T
        constant, linear = left @ constant @ kept, left @ linear @ kept
    if not len(linear):
        return np.zeros(0, complex)
    from scipy.linalg import eigvals

    return np.sort_complex(eigvals(-constant, linear))
