"""The completion of degree n, and the symmetric one, as balanced lossless systems with S as the last block.

Both start from the realisation in which the minimal solution is diag σ and the maximal one diag 1/σ.
There every formula is a scaling, and none inverts a solution.
"""

import numpy as np
from scipy.linalg import block_diag

from synth.darlington.completion.systems import System, adjoint, lossless
from synth.data.arrays import Array


def same_degree(system: System, sigma: Array) -> System:
    """G = (A, [b, B], [c; C], [−Dᴴ, d12; d21, D]), on states that make P = I."""
    a, b, _, d = system
    size, d21, d12 = np.sqrt(sigma), _slack(d), _slack(adjoint(d))
    drive = np.hstack([_added_drive(system, sigma), b]) / size[:, None]
    return lossless(a * size / size[:, None], drive, np.block([[-adjoint(d), d12], [d21, d]]))


def symmetric(system: System, sigma: Array, on_axis: int) -> System:
    """Σ = G diag(Q, I), where Q = S21⁻¹ S12ᵀ = (α + P γ, (P_max − P) Cᴴ d21⁻¹, −d21⁻¹ C, I).

    The first `on_axis` states have σ = 1, so that Q does not need them.
    """
    plain, ports = same_degree(system, sigma), len(system.d)
    sight = np.linalg.solve(_slack(system.d), system.c)
    zeros = (system.a - _added_drive(system, sigma) @ sight)[on_axis:, on_axis:]
    gap = np.sqrt((1 / sigma - sigma)[on_axis:].clip(np.finfo(float).eps))
    drive = adjoint(sight[:, on_axis:] * gap)
    q = lossless(zeros * gap / gap[:, None], drive, np.eye(ports), trust_lower=True)
    a = block_diag(plain.a, q.a)
    a[: len(sigma), len(sigma) :] = plain.b[:, :ports] @ q.c
    return lossless(a, np.vstack([plain.b, np.hstack([q.b, np.zeros_like(q.b)])]), plain.d)


def _added_drive(system: System, sigma: Array) -> Array:
    """b = −(P Cᴴ + B Dᴴ) d21⁻¹."""
    _, b, c, d = system
    return -(sigma[:, None] * adjoint(c) + b @ adjoint(d)) @ np.linalg.inv(_slack(d))


def _slack(d: Array) -> Array:
    """(I − D Dᴴ)^½."""
    u, gains, _ = np.linalg.svd(d)
    return u * np.sqrt(1 - gains**2) @ adjoint(u)
