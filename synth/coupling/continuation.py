"""From a topology's general solutions to those of one filter, with every path accounted for."""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.budget import Budget
from synth.coupling.monodromy import SAME_SOLUTION, GeneralSolutions, fits
from synth.coupling.rotations import node_signs
from synth.coupling.similarity import descend, distinct, first_copies, forbidden_entries, transform
from synth.coupling.structure import folded_within
from synth.coupling.topology import Topology
from synth.coupling.tracking import STRIDE, Ends, track
from synth.data.arrays import Array
from synth.data.progress import silent

_TWISTS = np.exp([0.3j, -0.7j, 1.1j])  # The first route, and those that are tried if it loses a path.
_CAREFUL = STRIDE / 30
_NEAR_THE_END = 1e-4  # A path that stops with less of its way left has a singular end.
_ILL_CONDITIONED = 1e8  # Newton's method can settle on a continuum, but its Jacobian shows that.
_ILL_CONDITIONED_IF_SHARED = 1e5  # Paths that meet at a better conditioned end did so by a jump.
_SAME_SINGULAR = 1e-3  # A repeated solution is found to few digits.


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The different solutions; and how many paths were lost, or had no regular solution at their end."""

    rotations: Array
    lost: int
    singular: int


def carry(topology: Topology, general: GeneralSolutions, matrix: Array, budget: Budget) -> Arrivals:
    """Track every general solution to a matrix. Another route permutes the paths, so it takes them all."""
    end, to_folded = folded_within(_balanced(matrix), topology.most_zeros)
    signs = np.diag(node_signs(end))  # The general matrix has a positive main line.
    end = transform(end, signs)
    total, regular = len(general.rotations), np.zeros((0, *matrix.shape), complex)
    stalls: list[Array] = []
    for twist in _TWISTS:
        ends = _route(topology, general, end, twist, budget)
        sound = _regular(topology, end, ends)
        regular = np.concatenate([regular, ends.rotations[sound]])
        regular = regular[distinct(regular, SAME_SOLUTION)]
        stalls.append(ends.rotations[~sound & (ends.left < _NEAR_THE_END)])
        # An end is singular only if two routes agree that so many are.
        agreed = sum(len(regular) + len(stalled) == total for stalled in stalls) > 1
        if len(regular) >= total or agreed or budget.spent:
            break
    singular = min(max(map(len, stalls)), max(total - len(regular), 0))
    rotations = _with_limits(topology, end, regular, max(stalls, key=len)) if singular else regular
    return Arrivals(
        to_folded @ transform(rotations, signs), max(total - len(regular) - singular, 0), singular
    )


def _balanced(matrix: Array) -> Array:
    """The matrix shifted and scaled to the size of the general one, which changes no solution's rotation."""
    result, order = matrix.astype(complex), len(matrix) - 2
    block = result[1:-1, 1:-1]
    block -= np.trace(block) / order * np.eye(order)
    block *= np.sqrt(2 * order) / (np.linalg.norm(block) or 1)
    for port in (0, -1):
        result[port] = result[:, port] = result[port] / (np.linalg.norm(result[port, 1:-1]) or 1)
    return result


def _route(topology: Topology, general: GeneralSolutions, end: Array, twist: complex, budget: Budget) -> Ends:
    """All paths along one arc. Those that stop on the way or share an end go again, in shorter steps."""
    ends = track(topology, general.rotations, general.matrix, end, twist, budget)
    doubtful = ends.left >= _NEAR_THE_END
    doubtful[ends.arrived] = _shared(ends.rotations[ends.arrived])
    if doubtful.any() and not budget.spent:
        starts, quiet = general.rotations[doubtful], replace(budget, progress=silent)
        again = track(topology, starts, general.matrix, end, twist, quiet, stride=_CAREFUL)
        ends.rotations[doubtful], ends.left[doubtful] = again.rotations, again.left
    return ends


def _regular(topology: Topology, end: Array, ends: Ends) -> Array:
    """The mask of the paths that arrived at a solution that is isolated and simple."""
    sound, arrived = ends.arrived, ends.rotations[ends.arrived]
    strengths = np.linalg.svd(forbidden_entries(topology).jacobian(transform(end, arrived)), compute_uv=False)
    worst = np.where(_shared(arrived), _ILL_CONDITIONED_IF_SHARED, _ILL_CONDITIONED)
    sound[ends.arrived] = fits(topology, end, arrived) & (strengths[:, -1] * worst > strengths[:, 0])
    return sound


def _shared(rotations: Array) -> Array:
    """The mask of the ends at which more than one path arrived."""
    copies = first_copies(rotations, SAME_SOLUTION)
    return np.bincount(copies)[copies] > 1


def _with_limits(topology: Topology, end: Array, regular: Array, stalled: Array) -> Array:
    """The regular solutions, and the finite points to which the stalled paths lead."""
    limits, _ = descend(end, forbidden_entries(topology), stalled)
    pooled = np.concatenate([regular, limits[fits(topology, end, limits)]])
    return pooled[distinct(pooled, _SAME_SINGULAR) | (np.arange(len(pooled)) < len(regular))]
