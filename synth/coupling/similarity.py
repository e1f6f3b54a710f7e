"""Small rotations of the resonators, for whole batches of matrices, real or complex.

With K skew-symmetric and zero at the ports, Q = (I − K/2)⁻¹ (I + K/2) is orthogonal, Qᵀ M Q has the
response of M, and to first order it is M + M K − K M. The unknowns, "angles", are K's upper triangle.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.topology import Topology
from synth.data.arrays import Array

_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-14  # Keeps the normal equations regular where the solutions form a continuum.
_STALLED = 1e-9  # A step that gains less than this share of the cost ends a descent.
_PROBES = 3
_EXACT = 1e-27  # The cost that rounding leaves.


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
        for kept, turned in ((self.rows, self.columns), (self.columns, self.rows)):
            entry, angle = np.nonzero((turned[:, None] == first) | (turned[:, None] == second))
            forward = turned[entry] == second[angle]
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
    The starts may be complex, and each may have its own targets.
    """
    weight = np.broadcast_to(weights, len(entries))
    wanted = np.broadcast_to(targets, (len(starts), len(entries)))
    rotations = starts.copy()
    matrices = transform(values, rotations)
    cost = (abs(weight * (entries.of(matrices) - wanted)) ** 2).sum(-1)
    damping = np.clip(np.sqrt(cost), _LEAST_DAMPING, _FIRST_DAMPING)
    active = np.flatnonzero(cost > _EXACT)
    for _ in range(steps if entries.angles else 0):
        if not active.size:
            break
        residual = weight * (entries.of(matrices[active]) - wanted[active])
        angles = _damped_step(weight[:, None] * entries.jacobian(matrices[active]), residual, damping[active])
        tried = rotations[active] @ entries.cayley(angles)
        turned = transform(values, tried)
        new, old = (abs(weight * (entries.of(turned) - wanted[active])) ** 2).sum(-1), cost[active]
        better = new < old
        moved = active[better]
        rotations[moved], matrices[moved], cost[moved] = tried[better], turned[better], new[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 4), _LEAST_DAMPING)
        active = active[(abs(old - new) > _STALLED * old) & (new > _EXACT)]
    return rotations, np.sqrt(cost)


def _damped_step(jacobian: Array, residual: Array, damping: Array) -> Array:
    adjoint = jacobian.mT.conj()
    normal = adjoint @ jacobian
    floor = _LEAST_DAMPING * abs(normal).max((-2, -1))
    normal += np.maximum(damping, floor)[:, None, None] * np.eye(normal.shape[-1])
    return -np.linalg.solve(normal, adjoint @ residual[..., None])[..., 0]


def nearest_real(rotations: Array) -> Array:
    """The real factor R of each complex orthogonal Q = R exp(jK)."""
    result = np.tile(np.eye(rotations.shape[-1]), (len(rotations), 1, 1))
    left, _, right = np.linalg.svd(rotations.real[:, 1:-1, 1:-1])
    result[:, 1:-1, 1:-1] = left @ right
    return result


def _fingerprints(rotations: Array) -> Array:
    """Bounded real coordinates of each rotation, which do not depend on the resonators' signs."""
    size = rotations.shape[-1]
    # Any vectors with no pattern will do. One alone would be blind to what turns at right angles to it.
    shadows = np.cos(np.arange(_PROBES * size) ** 2 + 1).reshape(_PROBES, size) @ rotations[..., 1:-1]
    products = (shadows * np.roll(shadows, 1, axis=-2)).reshape(len(rotations), -1)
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
