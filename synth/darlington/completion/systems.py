"""State-space systems with complex coefficients, and the balanced form of lossless ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur, solve_continuous_lyapunov, solve_triangular

from synth.data.arrays import Array


class System(NamedTuple):
    """S(s) = d + c (sI − a)⁻¹ b."""

    a: Array
    b: Array
    c: Array
    d: Array


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose, of one matrix or a stack."""
    return np.swapaxes(matrix.conj(), -1, -2)


def values(system: System, s: ArrayLike) -> Array:
    """S at complex frequencies, as (point, port, port)."""
    points = np.atleast_1d(np.asarray(s, complex))
    triangle, basis = schur(system.a, output="complex")
    b, c, identity = adjoint(basis) @ system.b, system.c @ basis, np.eye(len(triangle))
    states = [solve_triangular(x * identity - triangle, b, check_finite=False) for x in points]
    return system.d + c @ np.reshape(states, (len(points), *b.shape))


def transposed(system: System) -> System:
    """S(s)ᵀ."""
    return System(system.a.T, system.c.T, system.b.T, system.d.T)


def projected(system: System, left: Array, right: Array) -> System:
    """The system on the states `left` @ x, where x = `right` @ those."""
    return System(left @ system.a @ right, left @ system.b, system.c @ right, system.d)


def faster(system: System, factor: float) -> System:
    """S(s/factor), with the same gramians."""
    return System(system.a * factor, system.b * np.sqrt(factor), system.c * np.sqrt(factor), system.d)


def shifted(system: System, angular: float) -> System:
    """S(s + j angular)."""
    return system._replace(a=system.a - 1j * angular * np.eye(len(system.a))) if angular else system


def inverted(system: System) -> System:
    """S(1/s), with the same gramians. This exchanges DC and infinity, and keeps the right half plane."""
    a, b, c, d = system
    inverse = np.linalg.inv(a)
    return System(inverse, inverse @ b, -c @ inverse, d - c @ inverse @ b)


def balancing(first: Array, second: Array, floor: float) -> tuple[Array, Array, Array]:
    """The σ over a floor, with `left` and `right` for which left P leftᴴ = rightᴴ Q right = diag σ."""
    reach, sight = (_root(gramian) for gramian in (first, second))
    u, sigma, vh = np.linalg.svd(adjoint(sight) @ reach)
    kept = sigma > floor
    size = np.sqrt(sigma[kept])
    return sigma[kept], adjoint(sight @ u[:, kept] / size), reach @ adjoint(vh[kept]) / size


def hankel_balancing(system: System, floor: float) -> tuple[Array, Array, Array]:
    """`balancing` of the two gramians: σ are the Hankel singular values."""
    a, b, c, _ = system
    reach = solve_continuous_lyapunov(a, -b @ adjoint(b))
    return balancing(reach, solve_continuous_lyapunov(adjoint(a), -adjoint(c) @ c), floor)


def lossless(a: Array, b: Array, d: Array, *, trust_lower: bool = False) -> System:
    """The system with A + Aᴴ + B Bᴴ = 0 and C = −D Bᴴ, which is lossless for any unitary D.

    Only the upper triangle of `a` is read, or only the lower: the identity gives the rest.
    """
    damping = b @ adjoint(b) / 2
    skew = a + damping
    half = (np.tril(skew, -1) if trust_lower else np.triu(skew, 1)) + np.diag(np.diag(skew)) / 2
    return System(half - adjoint(half) - damping, b, -d @ adjoint(b), d)


def _root(gramian: Array) -> Array:
    strengths, directions = np.linalg.eigh((gramian + adjoint(gramian)) / 2)
    return directions * np.sqrt(strengths.clip(0))
