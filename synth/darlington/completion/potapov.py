"""Potapov's factors of degree one, of a balanced lossless system.

In that form a factor is one state: if Aᴴ x = −w x, the state along x is driven by the input alone, and
the other states are a lossless system by themselves.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, schur

from synth.darlington.completion.systems import System, adjoint, projected, transposed, values
from synth.data.arrays import Array, frozen

_VANISHES = 1e-7  # A gain that counts as zero, at a zero that is known to rounding.


@dataclass(frozen=True, eq=False)
class PotapovFactor:
    """B(s) = I + (b − 1) u uᴴ, with b = (s − w)/(s + conj w): w is the `zero` in rad/s, u the `direction`."""

    zero: complex
    direction: Array

    def response(self, frequency: ArrayLike) -> Array:
        """The factor at frequencies in hertz, as (frequency, port, port)."""
        s, u = 2j * np.pi * np.asarray(frequency, float).reshape(-1, 1, 1), self.direction
        return np.eye(len(u)) - 2 * self.zero.real / (s + self.zero.conjugate()) * np.outer(u, u.conj())


def factors(system: System) -> tuple[PotapovFactor, ...]:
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
        system = transposed(projected(system, adjoint(others), others))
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
