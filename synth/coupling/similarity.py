"""Similarity transforms M → Qᵀ M Q, and least squares over them, for whole batches of matrices.

With K skew-symmetric and zero at the ports, the Cayley transform Q = (I − K/2)⁻¹ (I + K/2) is orthogonal.
Qᵀ M Q has the response of M, and to first order it is M + M K − K M. The unknowns, called angles, are the
upper triangle of K. Every Q is called a rotation, even if it reflects. Q and M may be complex.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.topology import Topology
from synth.data.arrays import Array

EXACT = 1e-11  # The largest misfit of a solution, for a matrix whose largest entry is 1.

_FIRST_DAMPING = 1e-2  # The most damping that a descent starts with. A start near a solution gets less.
_LEAST_DAMPING = 1e-14  # This keeps the normal equations regular where the solutions form a continuum.
_STALLED = 1e-9  # A step that gains less than this share of the cost ends a descent.
_ROUNDING_COST = 1e-27  # The sum of squares that rounding leaves, at which a descent has nothing to gain.
_SINGULAR = 1e-6  # A smaller singular value, as a share of the largest, may belong to a continuum.
# A solution is nudged by the first angle, in radians. It lies on a continuum if it stays the second away.
_NUDGE, _STAYED_AWAY = 0.1, 0.02
_PROBES = 3  # Vectors in a rotation's fingerprint. One alone would miss what turns at right angles to it.


class Entries:
    """Some entries of an (N+2)×(N+2) symmetric matrix, and their derivatives by the angles.

    `moving` marks the nodes that rotate, if those are not all the resonators.
    """

    def __init__(self, mask: Array, moving: Array | None = None) -> None:
        self.size = len(mask)
        self.rows, self.columns = np.nonzero(np.triu(mask))
        nodes = np.arange(1, self.size - 1) if moving is None else np.flatnonzero(moving)
        first, second = self._planes = [nodes[index] for index in np.triu_indices(len(nodes), 1)]
        self.angles = len(first)
        # d M[i,j] / d K[a,b] = M[i,a] δ[b,j] − M[i,b] δ[a,j], plus the same with i and j exchanged.
        self._terms = []
        for kept, moved in ((self.rows, self.columns), (self.columns, self.rows)):
            entry, angle = np.nonzero((moved[:, None] == first) | (moved[:, None] == second))
            forward = moved[entry] == second[angle]
            source = kept[entry] * self.size + np.where(forward, first[angle], second[angle])
            self._terms.append((entry * self.angles + angle, source, np.where(forward, 1.0, -1.0)))

    def __len__(self) -> int:
        return len(self.rows)

    def of(self, matrices: Array) -> Array:
        """The entries, as (…, entry)."""
        return matrices[..., self.rows, self.columns]

    def jacobian(self, matrices: Array) -> Array:
        """Their derivatives, as (…, entry, angle)."""
        batch = matrices.shape[:-2]
        flat = matrices.reshape(*batch, self.size**2)
        result = np.zeros((*batch, len(self) * self.angles), matrices.dtype)
        for place, source, sign in self._terms:
            result[..., place] += flat[..., source] * sign
        return result.reshape(*batch, len(self), self.angles)

    def skew(self, angles: Array) -> Array:
        """The matrices K of the given angles."""
        first, second = self._planes
        result = np.zeros((*angles.shape[:-1], self.size, self.size), angles.dtype)
        result[..., first, second] = angles
        result[..., second, first] = -angles
        return result

    def cayley(self, angles: Array) -> Array:
        """The orthogonal matrices (I − K/2)⁻¹ (I + K/2)."""
        identity = np.eye(self.size)
        return 2 * np.linalg.inv(identity - self.skew(angles) / 2) - identity


@lru_cache(maxsize=64)
def forbidden_entries(topology: Topology) -> Entries:
    """The entries outside a topology, less those among the ports, which no rotation changes."""
    mask = ~topology.allowed
    mask[np.ix_([0, -1], [0, -1])] = False
    return Entries(mask)


def transform(values: Array, rotations: Array) -> Array:
    """Qᵀ M Q."""
    return rotations.mT @ values @ rotations


def misfits_outside(values: Array, topology: Topology, rotations: Array) -> Array:
    """For each Q, the root sum of squares of the couplings of Qᵀ M Q that the topology does not have."""
    return np.linalg.norm(transform(values, rotations) * np.triu(~topology.allowed, 1), axis=(1, 2))


def random_rotations(count: int, order: int, rng: np.random.Generator) -> Array:
    """Real orthogonal matrices that leave the ports alone."""
    result = np.tile(np.eye(order + 2), (count, 1, 1))
    result[:, 1:-1, 1:-1] = np.linalg.qr(rng.normal(size=(count, order, order)))[0]
    return result


def descend(
    values: Array,
    entries: Entries,
    starts: Array,
    *,
    steps: int = 100,
    weights: ArrayLike = 1.0,
    targets: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """From each starting Q, minimise ‖weights × (entries of Qᵀ M Q − targets)‖. Returns each Q and that norm.

    This is Levenberg-Marquardt on the orthogonal group: the angles are measured afresh from each iterate.
    The starts may be complex, and each may have its own matrix and its own targets.
    """
    weight = np.broadcast_to(weights, len(entries))
    wanted = np.broadcast_to(targets, (len(starts), len(entries)))
    rotations = starts.copy()
    matrices = transform(values, rotations)
    cost = (abs(weight * (entries.of(matrices) - wanted)) ** 2).sum(-1)
    damping = np.clip(np.sqrt(cost), _LEAST_DAMPING, _FIRST_DAMPING)
    active = np.flatnonzero(cost > _ROUNDING_COST)
    for _ in range(steps if entries.angles else 0):
        if not active.size:
            break
        residual = weight * (entries.of(matrices[active]) - wanted[active])
        angles = _damped_step(weight[:, None] * entries.jacobian(matrices[active]), residual, damping[active])
        tried = rotations[active] @ entries.cayley(angles)
        transformed = transform(values[active] if values.ndim > 2 else values, tried)
        new, old = (abs(weight * (entries.of(transformed) - wanted[active])) ** 2).sum(-1), cost[active]
        better = new < old
        moved = active[better]
        rotations[moved], matrices[moved], cost[moved] = tried[better], transformed[better], new[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 4), _LEAST_DAMPING)
        active = active[(abs(old - new) > _STALLED * old) & (new > _ROUNDING_COST)]
    return rotations, np.sqrt(cost)


def _damped_step(jacobian: Array, residual: Array, damping: Array) -> Array:
    adjoint = jacobian.mT.conj()
    normal = adjoint @ jacobian
    floor = _LEAST_DAMPING * abs(normal).max((-2, -1))
    normal += np.maximum(damping, floor)[:, None, None] * np.eye(normal.shape[-1])
    return -np.linalg.solve(normal, adjoint @ residual[..., None])[..., 0]


def on_continuum(values: Array, topology: Topology, rotations: Array) -> Array:
    """Which of these solutions, real or complex, can move and stay solutions.

    The Jacobian is singular both on a continuum and at a repeated solution. So a suspect is nudged along the
    null space and polished again: a repeated solution draws it back, and a continuum does not.
    """
    entries, movable = forbidden_entries(topology), np.zeros(len(rotations), bool)
    if not entries.angles or not len(rotations):
        return movable
    if len(entries) < entries.angles:
        return ~movable
    _, singular, directions = np.linalg.svd(
        entries.jacobian(transform(values, rotations)), full_matrices=False
    )
    weak = singular <= _SINGULAR * singular[:, :1]
    suspects = weak.any(axis=1)
    nudges = (directions.conj() * weak[..., None]).sum(axis=1)[suspects]
    nudges *= _NUDGE / np.linalg.norm(nudges, axis=1, keepdims=True)
    moved, misfits = descend(values, entries, rotations[suspects] @ entries.cayley(nudges))
    away = np.linalg.norm(rotations[suspects].mT @ moved - np.eye(len(values)), axis=(1, 2))
    movable[suspects] = (misfits < EXACT) & (away > _STAYED_AWAY)
    return movable


def nearest_real(rotations: Array) -> Array:
    """The real factor R of each complex orthogonal Q = R exp(jK)."""
    result = np.tile(np.eye(rotations.shape[-1]), (len(rotations), 1, 1))
    left, _, right = np.linalg.svd(rotations.real[:, 1:-1, 1:-1])
    result[:, 1:-1, 1:-1] = left @ right
    return result


def _fingerprints(rotations: Array) -> Array:
    """Bounded real coordinates of each rotation, which do not depend on the resonators' signs."""
    size = rotations.shape[-1]
    # Any vectors with no pattern will do. A product of two projections cancels a resonator's sign.
    projections = np.cos(np.arange(_PROBES * size) ** 2 + 1).reshape(_PROBES, size) @ rotations[..., 1:-1]
    products = (projections * np.roll(projections, 1, axis=-2)).reshape(len(rotations), -1)
    products = products / (1 + abs(products))
    return np.hstack([products.real, products.imag])


def first_copies(rotations: Array, tolerance: float) -> Array:
    """For each rotation, the index of the first that equals it but for the resonators' signs."""
    if len(rotations) < 2:
        return np.arange(len(rotations))
    from scipy.spatial import KDTree

    points = _fingerprints(rotations)
    return np.array([min(close) for close in KDTree(points).query_ball_point(points, tolerance, p=np.inf)])


def distinct(rotations: Array, tolerance: float) -> Array:
    """The mask of the rotations that repeat no earlier one."""
    return first_copies(rotations, tolerance) == np.arange(len(rotations))
