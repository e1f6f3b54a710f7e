"""Changes of topology that keep the response: M → Qᵀ M Q, with Q orthogonal and the ports left alone.

The canonical forms (Cameron's folded and transversal forms, and the arrow form) have closed forms, from an
eigen-decomposition or from Householder reflections. Any other topology is approached by local descents.
Reversing a node's sign is a similarity transform too, so signs are normalised, and distances ignore them.

Everything works on plain (N+2)×(N+2) arrays. A complex symmetric (lossy) matrix gets a complex orthogonal
Q from the closed forms. Only `normalise_signs` may reverse the load, and with it the sign of S21.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.similarity import EXACT, Entries, descend, forbidden_entries, random_rotations, transform
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array

_NEGLIGIBLE = 1e-9  # An entry this small is rounding: it has no sign, and is no misfit.
# Random starts tried at once, and how often. More make a missed solution rarer, and `rotate_to` slower.
_STARTS, _ROUNDS = 12, 4
_SAME_MISFIT = 1e-4  # Descents that end within this share of each other are equally good.
# On a continuum, the weight of the preference beside the topology's, round by round. A heavy one moves far,
# and a light one lets the entries outside the topology converge to zero.
_PREFERENCE_WEIGHTS = (0.5, 0.2, *[0.05] * 4)


def to_transversal(values: ArrayLike) -> Array:
    """The form in which resonators couple only to the ports, ordered by rising frequency.

    >>> to_transversal([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]]).diagonal().round(6)
    array([ 0.,  1., -1.,  0.])
    """
    matrix = _array(values)
    return _tidy(transform(matrix, modal_rotation(matrix)), "transversal")


def to_folded(values: ArrayLike) -> Array:
    """The folded form: the main line, and cross couplings i-j with i + j = N + 1 or N + 2."""
    matrix = _array(values)
    return _tidy(transform(matrix, folded_rotation(matrix)), "folded")


def to_arrow(values: ArrayLike) -> Array:
    """The arrow form: the main line, and a coupling from every node to the load."""
    matrix = _array(values)
    return _tidy(transform(matrix, arrow_rotation(matrix)), "arrow")


CLOSED_FORMS = {"folded": to_folded, "arrow": to_arrow, "transversal": to_transversal}


def _array(values: ArrayLike) -> Array:
    matrix = np.asarray(values)
    return matrix.astype(complex if np.iscomplexobj(matrix) else float)


def _tidy(matrix: Array, name: str) -> Array:
    """Clear the rounding outside a closed form. The ports' own diagonal entries are kept."""
    kept = Topology.parse(name, len(matrix) - 2).allowed | np.eye(len(matrix), dtype=bool)
    return normalise_signs(np.where(kept, (matrix + matrix.T) / 2, 0), keep_load=True)


def modal_rotation(matrix: Array) -> Array:
    """The rotation that diagonalises the resonators' block."""
    block = matrix[1:-1, 1:-1]
    offsets, vectors = np.linalg.eig(block) if np.iscomplexobj(block) else np.linalg.eigh(block)
    if np.iscomplexobj(block):  # Nearly equal eigenvalues leave their vectors short of orthogonal.
        for k in range(len(block)):
            vector = vectors[:, k] - vectors[:, :k] @ (vectors[:, :k].T @ vectors[:, k])
            vectors[:, k] = vector / np.sqrt(vector @ vector)
    rotation = np.eye(len(matrix), dtype=matrix.dtype)
    rotation[1:-1, 1:-1] = vectors[:, np.argsort(-offsets.real, kind="stable")]
    return rotation


def folded_rotation(matrix: Array) -> Array:
    """The rotation to the folded form. It clears the rows S, L, 1, N, 2, … in turn."""
    load = len(matrix) - 1
    steps = [step for k in range(load) for step in ((k, k + 1), (load - k, load - k - 1))]
    return householder_rotation(matrix, steps[: load - 2])


def arrow_rotation(matrix: Array) -> Array:
    """The rotation to the arrow form. It clears the rows S, 1, 2, … in turn."""
    return householder_rotation(matrix, [(k - 1, k) for k in range(1, len(matrix) - 2)])


def householder_rotation(matrix: Array, steps: Iterable[Pair]) -> Array:
    """A product of Householder reflections, one for each (row, pivot).

    Each gathers into the pivot all that the row couples to the resonators that have not yet been pivots.
    """
    rotation = np.eye(len(matrix), dtype=matrix.dtype)
    free = np.r_[0, np.ones(len(matrix) - 2), 0]
    for row, pivot in steps:
        normal = rotation[:, row] @ matrix @ rotation * free
        length, lead = np.sqrt(normal @ normal), normal[pivot]
        if length != 0:
            normal[pivot] += length if abs(lead + length) >= abs(lead - length) else -length
            rotation -= np.outer(rotation @ normal, 2 * normal / (normal @ normal))
        free[pivot] = 0
    return rotation


def rotate_to(values: ArrayLike, topology: Topology | str, *, near: ArrayLike | None = None) -> Array:
    """The similar matrix that comes closest to a topology. Entries outside it stay, and are the misfit.

    Folded, arrow and transversal have closed forms. Any other topology gets the real rotation that
    minimises the real part of the forbidden entries, searched from fixed starts, so the result is the same
    on every run. Of equally good rotations it takes the one nearest `near`. The search is quick and not
    exhaustive: `solve_topology` lists every solution.

    >>> m = [[0, 1, 0, 0, 0], [1, 0, 1, 0.3, 0], [0, 1, 0, 1, 0], [0, 0.3, 1, 0, 1], [0, 0, 0, 1, 0]]
    >>> bool(np.allclose(rotate_to(to_transversal(m), "inline+1-3"), m))
    True
    """
    matrix = _array(values)
    topology = Topology.parse(topology, len(matrix) - 2)
    target = None if near is None else _array(near).real
    if topology.name in CLOSED_FORMS:
        return CLOSED_FORMS[topology.name](matrix)
    found = [
        normalise_signs(transform(matrix, rotation), topology, keep_load=True)
        for rotation in _best_rotations(matrix.real, topology, target)
    ]
    best = found[0] if target is None else min(found, key=lambda other: distance(other.real, target))
    return (best + best.T) / 2


def _best_rotations(values: Array, topology: Topology, near: Array | None = None) -> Array:
    """The rotations of a real matrix with the least misfit that a search from fixed starts finds."""
    entries, rng = forbidden_entries(topology), np.random.default_rng(0)
    starts = [] if near is None else [alignment(values, near)]
    starts += [
        folded_rotation(values),
        folded_rotation(values[::-1, ::-1])[::-1, ::-1],
        arrow_rotation(values),
    ]
    rotations, misfits = descend(values, entries, np.array(starts))
    settled = any(topology.within(Topology.parse(name, topology.order)) for name in ("folded", "arrow"))
    for _ in range(_ROUNDS):  # Until a descent is exact, or three agree on the least misfit.
        best = misfits <= misfits.min() * (1 + _SAME_MISFIT) + _NEGLIGIBLE
        if misfits.min() < _NEGLIGIBLE or (best.sum() >= 3 and (settled or len(misfits) > _STARTS)):
            break
        more, errors = descend(values, entries, random_rotations(_STARTS, topology.order, rng))
        rotations, misfits = np.concatenate([rotations, more]), np.r_[misfits, errors]
    return rotations[misfits <= misfits.min() * (1 + _SAME_MISFIT) + _NEGLIGIBLE]


def alignment(values: Array, near: Array) -> Array:
    """The rotation that carries each mode of a real matrix on to the matching mode of `near`."""
    ours, theirs = modal_rotation(values), modal_rotation(near)
    overlap = (transform(values, ours) * transform(near, theirs))[[0, -1], 1:-1]
    # The two loads may have opposite signs.
    agreement = max(overlap[0] + overlap[1], overlap[0] - overlap[1], key=lambda sums: abs(sums).sum())
    return (ours * np.r_[1, np.where(agreement < 0, -1, 1), 1]) @ theirs.T


def preferred_on_continuum(values: Array, topology: Topology, rotations: Array, near: Array | None) -> Array:
    """Move real solutions along their continuum, to the point nearest `near` or with least cross coupling.

    This is the method of multipliers: each round shifts the forbidden entries' targets by what is left there.
    """
    forbidden, every = forbidden_entries(topology), Entries(np.ones(values.shape, bool))
    outside = ~every.of(topology.allowed)
    counted = ~outside & (True if near is not None else every.columns - every.rows > 1)
    among_ports = np.isin(every.rows, (0, len(values) - 1)) & np.isin(every.columns, (0, len(values) - 1))
    outside &= ~among_ports
    moved, shifts, last = rotations, np.zeros((len(rotations), len(every))), _PREFERENCE_WEIGHTS[0]
    for weight in _PREFERENCE_WEIGHTS:
        shifts *= (weight / last) ** 2
        targets = np.where(outside, shifts, every.of(_preferences(values, moved, near)))
        moved, _ = descend(values, every, moved, weights=outside + weight * counted, targets=targets)
        shifts, last = shifts - every.of(transform(values, moved)), weight
    moved, misfits = descend(values, forbidden, moved)
    found = np.concatenate([moved[misfits < EXACT], rotations])
    costs = np.linalg.norm(
        counted * every.of(transform(values, found) - _preferences(values, found, near)), axis=1
    )
    return found[np.argmax(costs <= costs.min() + EXACT)]


def _preferences(values: Array, rotations: Array, near: Array | None) -> Array:
    """What each rotated matrix is drawn to: `near` with its nodes' signs matched, or else zero."""
    if near is None:
        return np.zeros(rotations.shape)
    signs = np.array([matching_signs(matrix, near) for matrix in transform(values, rotations)])
    return near * signs[:, :, None] * signs[:, None, :]


def normalise_signs(values: ArrayLike, topology: Topology | None = None, *, keep_load: bool = False) -> Array:
    """Reverse the signs of nodes so that the main line is positive. See `node_signs`.

    >>> normalise_signs([[0, -1, 0], [-1, 0, 2], [0, 2, 0]])[1].tolist()
    [1.0, 0.0, 2.0]
    """
    matrix = _array(values)
    signs = node_signs(matrix, topology, keep_load=keep_load)
    return matrix * np.outer(signs, signs) + 0.0  # Adding zero clears any −0.


def node_signs(values: ArrayLike, topology: Topology | None = None, *, keep_load: bool = False) -> Array:
    """The signs d, with d[0] = 1, for which d[i] M[i,j] d[j] is positive along the main line.

    Where the main line is broken, the first other couplings that join the pieces are made positive. Only
    couplings of `topology` count, if it is given. d[-1] = −1 changes the sign of S21; `keep_load` forbids
    that, and may leave the load's coupling negative.
    """
    matrix = np.asarray(values).real
    present = np.triu(abs(matrix) > _NEGLIGIBLE, 1) & (True if topology is None else topology.allowed)
    pairs = sorted(np.argwhere(present).tolist(), key=lambda pair: pair[1] - pair[0] > 1)
    return _tree_signs(matrix, pairs, keep_load)


def matching_signs(values: Array, near: Array) -> Array:
    """The signs of the nodes that bring a real matrix closest to `near`, the strongest couplings first."""
    agreement = np.triu(values * near, 1)
    pairs = sorted(np.argwhere(agreement).tolist(), key=lambda pair: -abs(agreement[pair[0], pair[1]]))
    return _tree_signs(agreement, pairs, keep_load=False)


def distance(values: Array, near: Array) -> float:
    """The root sum of squares of the differences, each coupling once, whatever the signs of the nodes."""
    signs = matching_signs(values, near)
    return float(np.linalg.norm(np.triu(values * np.outer(signs, signs) - near)))


def _tree_signs(matrix: Array, pairs: list[list[int]], keep_load: bool) -> Array:
    """Make each listed entry positive in turn, unless it closes a loop."""
    signs, piece = np.ones(len(matrix)), np.arange(len(matrix))
    if keep_load:
        piece[-1] = 0
    for i, j in pairs:
        if piece[i] != piece[j]:
            joined = piece == piece[j]
            signs[joined] *= np.sign(signs[i] * matrix[i, j] * signs[j])
            piece[joined] = piece[i]
    return signs * signs[0]
