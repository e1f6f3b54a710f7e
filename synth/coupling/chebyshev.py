"""The transversal matrix of a generalised Chebyshev filter, without polynomial coefficients.

The response is |S21|² = 1/(1 + e² C(Ω)²), where e² = 1/(10^(RL/10) − 1). With Ω = (z + 1/z)/2, the
filtering function is C = (B + 1/B)/2, where B(z) = Π (z − a)/(1 − a z) has one a inside the unit circle for
each transmission zero, and a = 0 for each at infinity.

Such a filter has S11 = S22, so it splits into an even and an odd one-port. The N roots of e C = j are the
poles of the first, if above the real axis, and the conjugate poles of the second, if below. Every step is an
eigenvalue problem of a well-scaled matrix. Polynomial coefficients lose about a digit for every two
resonators, and the modes of the whole filter come in nearly equal pairs; those of each half do not.
"""

import numpy as np

from synth.data.arrays import Array

_NEWTON_STEPS = 2  # The eigenvalues lose a digit for each 20 dB of return loss; this restores them.


def chebyshev_transversal(order: int, return_loss: float, zeros: Array) -> Array:
    """The N+2 transversal matrix. `zeros` are the finite ones, in Ω, with complex ones in conjugate pairs."""
    ripple = 1 / np.sqrt(np.expm1(return_loss * np.log(10) / 10))
    inverse = 1 / np.asarray(zeros, complex)
    centres = np.r_[inverse / (1 + np.sqrt(1 - inverse**2)), np.zeros(order - len(zeros))]
    z = _solve_blaschke(centres, -1j * np.exp(-np.arcsinh(1 / ripple)))
    roots = (z + 1 / z) / 2

    at_infinity = np.prod(-centres).real  # B(0), which is zero unless the filter is fully canonical.
    direct = -np.tan(np.arctan(2 * at_infinity / (ripple * (1 + at_infinity**2))) / 2)
    even_offsets, even = _one_port(roots[roots.imag > 0], direct)
    odd_offsets, odd = _one_port(roots[roots.imag <= 0].conj(), -direct)

    matrix = np.zeros((order + 2, order + 2))
    matrix[0, 1:] = np.r_[even / np.sqrt(2), odd / np.sqrt(2), direct]
    matrix[1:-1, -1] = np.r_[even, -odd] / np.sqrt(2)
    return matrix + matrix.T + np.diag(np.r_[0, even_offsets, odd_offsets, 0])


def _solve_blaschke(centres: Array, value: complex) -> Array:
    """The roots of B(z) = value, from a unitary state-space form of 1/B with feedback around it."""
    size = len(centres)
    system = np.eye(size + 1, dtype=complex)  # The states, then the input or output.
    for k, centre in enumerate(centres):
        gain = np.sqrt(1 - abs(centre) ** 2)
        system[[k, size]] = np.array([[centre, gain], [gain, -centre.conjugate()]]) @ system[[k, size]]
    feedback = np.outer(system[:-1, -1], system[-1, :-1]) / (1 / value - system[-1, -1])
    z = np.linalg.eigvals(system[:-1, :-1] + feedback)
    for _ in range(_NEWTON_STEPS):
        above, below = z[:, None] - centres, 1 - z[:, None] * centres
        z = z - np.log(np.prod(above / below, axis=1) / value) / (1 / above + centres / below).sum(axis=1)
    return z


def _one_port(poles: Array, susceptance: float) -> tuple[Array, Array]:
    """The offsets and port couplings of the lossless one-port with these poles and this port diagonal d.

    Terminated, its resonators have the matrix H − (d + j) b bᵀ, with couplings b √(1 + d²). The triangular
    matrix with −poles on the diagonal and −2j b bᵀ above it, b = √Im(poles), has that form.
    """
    weights = np.sqrt(poles.imag)
    outer = np.outer(weights, weights)
    hermitian = np.diag(-poles.real) + 1j * (np.tril(outer, -1) - np.triu(outer, 1)) + susceptance * outer
    offsets, modes = np.linalg.eigh(hermitian)
    return offsets, abs(weights @ modes) * np.hypot(1, susceptance)
