"""State-space systems with complex coefficients, the balanced form of lossless ones, and Potapov's factors.

A lossless system is balanced when A + Aᴴ + B Bᴴ = 0 and C = −D Bᴴ. In that form a factor of degree one is a
single state: if Aᴴ x = −w x, the state along x is driven by the input alone, and the other states are a
lossless system by themselves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, schur, solve_continuous_lyapunov, solve_triangular

from synth.data.arrays import Array, frozen

_VANISHES = 1e-7  # A gain that counts as zero. Rounding moves a double zero by about its square root.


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


def projected(system: System, left: Array, right: Array) -> System:
    """The system on the states `left` @ x, where x = `right` @ those."""
    return System(left @ system.a @ right, left @ system.b, system.c @ right, system.d)


def frequency_scaled(system: System, factor: float) -> System:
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
    """For two gramians P and Q: the σ above a floor, and L and R with L P Lᴴ = Rᴴ Q R = diag σ."""
    controllable, observable = (_root(gramian) for gramian in (first, second))
    u, sigma, vh = np.linalg.svd(adjoint(observable) @ controllable)
    kept = sigma > floor
    size = np.sqrt(sigma[kept])
    return sigma[kept], adjoint(observable @ u[:, kept] / size), controllable @ adjoint(vh[kept]) / size


def hankel_balancing(system: System, floor: float) -> tuple[Array, Array, Array]:
    """`balancing` of the two gramians: σ are the Hankel singular values."""
    a, b, c, _ = system
    controllable = solve_continuous_lyapunov(a, -b @ adjoint(b))
    return balancing(controllable, solve_continuous_lyapunov(adjoint(a), -adjoint(c) @ c), floor)


def _root(gramian: Array) -> Array:
    strengths, directions = np.linalg.eigh((gramian + adjoint(gramian)) / 2)
    return directions * np.sqrt(strengths.clip(0))


def lossless(a: Array, b: Array, d: Array, *, trust_lower: bool = False) -> System:
    """The system with A + Aᴴ + B Bᴴ = 0 and C = −D Bᴴ, which is lossless for any unitary D.

    Only the upper triangle of `a` is read, or only the lower: the identity gives the rest.
    """
    damping = b @ adjoint(b) / 2
    skew = a + damping
    half = (np.tril(skew, -1) if trust_lower else np.triu(skew, 1)) + np.diag(np.diag(skew)) / 2
    return System(half - adjoint(half) - damping, b, -d @ adjoint(b), d)


@dataclass(frozen=True, eq=False)
class PotapovFactor:
    """B(s) = I + (b − 1) u uᴴ, with b = (s − w)/(s + conj w): w is the `zero` in rad/s, u the `direction`."""

    zero: complex
    direction: Array

    def response(self, frequency: ArrayLike) -> Array:
        """The factor at frequencies in hertz, as (frequency, port, port)."""
        s, u = 2j * np.pi * np.asarray(frequency, float).reshape(-1, 1, 1), self.direction
        return np.eye(len(u)) - 2 * self.zero.real / (s + self.zero.conjugate()) * np.outer(u, u.conj())


def potapov_factors(system: System) -> tuple[PotapovFactor, ...]:
    """B₁ … Bₙ, whose product times D on the right is the system."""
    triangle, basis = schur(system.a, output="complex")
    directions = (system.c @ basis).T
    return tuple(
        PotapovFactor(complex(-pole.conjugate()), frozen(u / np.linalg.norm(u), complex))
        for pole, u in zip(np.diag(triangle), directions, strict=True)
    )


def symmetric_reduction(system: System, zero: complex, ports: int) -> System | None:
    """R, two degrees lower, where Σ = diag(B, I)ᵀ R diag(B, I) and B acts on the first `ports` ports.

    B's direction y needs Σ(w) y = 0 and yᵀ Σ′(w) y = 0. None means that the zero is not multiple after all.
    """
    _, gains, rows = np.linalg.svd(values(system, zero)[0][:, :ports])
    kernel = adjoint(rows[-2:] if ports > 1 and gains[-2] < _VANISHES else rows[-1:])
    kernel = np.vstack([kernel, np.zeros((len(system.d) - ports, kernel.shape[1]))])
    resolvent = np.linalg.inv(zero * np.eye(len(system.a)) - system.a)
    direction = kernel @ _isotropic(kernel.T @ system.c @ resolvent @ resolvent @ system.b @ kernel)
    for _ in range(2):
        if np.linalg.norm(values(system, zero)[0] @ direction) > _VANISHES:
            return None
        state = np.linalg.solve(zero * np.eye(len(system.a)) - system.a, system.b @ direction)
        others = null_space(state.conj()[None])
        a, b, c, d = projected(system, adjoint(others), others)
        system = System(a.T, c.T, b.T, d.T)  # The second pass takes the factor off the other side.
    return system


def _isotropic(form: Array) -> Array:
    """A unit y with yᵀ form y = 0, in two dimensions; in one there is no choice."""
    if len(form) == 1:
        return np.ones(1)
    (a, b), (_, c) = form
    root = np.sqrt(complex(b * b - a * c))
    pivot = max(-b + root, -b - root, key=abs)
    y = max(np.array([pivot, a]), np.array([c, pivot]), key=np.linalg.norm)
    return y / np.linalg.norm(y) if y.any() else np.array([1.0, 0.0])
