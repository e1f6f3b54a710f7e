"""Standard errors through a similarity transform M′ = Qᵀ M Q that leads into a topology.

An error dM changes the rotation too, since the entries outside the topology must stay zero. To first order

    dM′ = Qᵀ dM Q + M′ K − K M′

with the skew-symmetric K that makes those entries vanish, so each new entry is a sum Σ g dM over the old
ones. A matrix holds standard errors σ and not their correlations. Whatever those are, the standard error of
that sum is at most Σ |g| σ, and some correlations reach that. This bound is what a rotated matrix gets; a
rotation that only reverses or renumbers nodes leaves every error as it was.

What is not linear is found by moving the entries and solving again. That widens the errors, and shows which
new entries depend on an undetermined one, and so are undetermined too.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import damping_from_q
from synth.coupling.similarity import Entries, descend, forbidden_entries, transform
from synth.coupling.topology import Topology
from synth.data.arrays import Array

ROUNDING = 1e-7  # What a rotation or a fit leaves of an exact zero. No analyser measures an entry so well.

_TRIALS = 8  # Matrices that are moved at random and solved again. They only correct a bound, so a few do.
_REACH = 2.0  # The standard errors by which those move each entry: the range that a reader trusts.
_STEP = 0.05  # An undetermined value is moved so far: well above rounding, and too little to change solution.
_SINGULAR = 1e-9  # An angle that moves the entries outside the topology by less is not fixed by them.


def rotated(
    given: CouplingMatrix, values: Array, rotation: Array, topology: Topology, *, on_continuum: bool = False
) -> CouplingMatrix:
    """The matrix `values` of a topology, which `rotation` made of `given`, with all else that `given` holds.

    That is its Qs, its dispersion, and the standard errors of all three. Each new resonator has the mean
    loss of those that it is made of. If the solution lies `on_continuum`, the entries that change along it
    are undetermined.

    >>> m = np.diag([1.0, 0.9, 1.0], 1) + np.diag([1.0, 0.9, 1.0], -1)
    >>> given, turn = CouplingMatrix(m, 1e9, 1e7, uncertainty=m / 100), np.diag([1.0, 1, -1, 1])
    >>> rotated(given, turn @ m @ turn, turn, Topology.parse("inline", 2)).uncertainty.diagonal(1).round(9)
    array([0.01 , 0.009, 0.01 ])
    """
    quality, slope = _mixed_q(given, rotation), transform(given.slope, rotation)
    matrix = CouplingMatrix(values, given.f0, given.bw, unloaded_q=quality, slope=slope)
    if given.uncertainty is None:
        return matrix
    (entries, losses, slopes), shares = _from_entries(given, rotation, topology, on_continuum)
    exact = transform(_layers(given), rotation)
    # Where the topology does not hold exactly, the values were fitted, and may be off by what that moved.
    kept = topology.allowed | np.eye(len(values), dtype=bool)
    entries = _without_rounding(entries + abs(values - exact[0]))
    matrix = replace(matrix, uncertainty=np.where(kept, entries, 0))
    if given.slope_uncertainty is not None:
        own = _weighted(shares.T, _weighted(shares.T, given.slope_uncertainty).T)
        matrix = replace(matrix, slope_uncertainty=_without_rounding(own + slopes))
    if given.unloaded_q_uncertainty is not None:
        # The rotated losses off the diagonal are left out, so the filter's own may differ by as much.
        dropped = np.linalg.norm(exact[1] - np.diag(exact[1].diagonal()), axis=0)
        own = _weighted(shares[1:-1, 1:-1].T ** 2, _loss_errors(given)[:, None])[:, 0]
        errors = own + (losses.diagonal() + dropped)[1:-1]
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(errors * given.band.fractional * quality**2, posinf=np.inf)
        matrix = replace(matrix, unloaded_q_uncertainty=errors)
    return matrix


def _mixed_q(given: CouplingMatrix, rotation: Array) -> Array:
    """The diagonal of the rotated losses, as Qs. The rest would be resistive couplings."""
    quality = given.unloaded_q
    if (quality == quality[0]).all():
        return quality
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / ((1 / quality) @ rotation[1:-1, 1:-1] ** 2)


def _layers(matrix: CouplingMatrix) -> Array:
    """What a rotation turns: the entries, the dampings on a diagonal, and the dispersion."""
    damping = np.pad(damping_from_q(matrix.unloaded_q, matrix.band), 1)
    return np.array([matrix.values, np.diag(damping), matrix.slope])


def _loss_errors(matrix: CouplingMatrix) -> Array:
    """The standard errors of the dampings."""
    errors = np.asarray(matrix.unloaded_q_uncertainty)
    known = np.isfinite(errors)
    return np.where(known, np.where(known, errors, 0) / matrix.unloaded_q**2, np.inf) / matrix.band.fractional


def _from_entries(
    given: CouplingMatrix, rotation: Array, topology: Topology, on_continuum: bool
) -> tuple[Array, Array]:
    """The error in each of the rotated `_layers` that comes of the entries' errors.

    With it comes the largest |Q| that those errors allow, which says what each new node may be made of.
    """
    every, outside = Entries(np.ones(rotation.shape, bool)), forbidden_entries(topology)
    layers, errors = _layers(given), every.of(np.asarray(given.uncertainty))
    unknown, spread = np.isinf(errors), np.nan_to_num(errors, posinf=0)
    rotation = descend(given.values, outside, rotation[None])[0][0]
    new = transform(layers, rotation)

    left, singular, right = np.linalg.svd(outside.jacobian(new[0]))
    rank = int((singular > _SINGULAR).sum())
    direct = transform(_symmetric(np.eye(len(every)), every), rotation)
    angles = -(outside.of(direct) @ left[:, :rank] / singular[:rank]) @ right[:rank]
    gains = every.jacobian(new) @ angles.T  # As (layer, new entry, old entry).
    gains[0] += every.of(direct).T

    def solved(moves: Array, starts: Array) -> tuple[Array, Array]:
        """The rotations for matrices with moved entries, and how each layer changes."""
        moved = layers + _symmetric(moves, every)[:, None] * np.eye(len(layers))[0, :, None, None]
        ends = descend(moved[:, 0], outside, starts)[0]
        return ends, every.of(transform(moved, ends[:, None]) - new)

    rng, starts = np.random.default_rng(0), np.tile(rotation, (_TRIALS, 1, 1))
    moves = _REACH * spread * rng.choice([-1, 1], (_TRIALS, len(every)))
    ends, changes = solved(moves, starts)
    found = abs(gains) @ spread + abs(changes - np.moveaxis(gains @ moves.T, -1, 0)).max(axis=0) / _REACH
    if unknown.any() or on_continuum:
        moves = _STEP * unknown * np.maximum(abs(every.of(given.values)), 1) * rng.normal(size=moves.shape)
        along = _STEP * on_continuum * rng.normal(size=(_TRIALS, len(right) - rank)) @ right[rank:]
        others, changes = solved(moves, starts @ outside.cayley(along))
        found[abs(changes).max(axis=0) > ROUNDING] = np.inf
        ends = np.concatenate([ends, others])
    return _symmetric(found, every), np.maximum(abs(ends).max(axis=0), abs(rotation))


def _symmetric(numbers: Array, entries: Entries) -> Array:
    """The symmetric matrices that have these entries."""
    matrices = np.zeros((*numbers.shape[:-1], entries.size, entries.size))
    matrices[..., entries.rows, entries.columns] = matrices[..., entries.columns, entries.rows] = numbers
    return matrices


def _weighted(weights: Array, errors: Array) -> Array:
    """The product of two matrices, in which an infinite error counts unless its weight is rounding."""
    unknown = (weights > ROUNDING) @ np.isinf(errors)
    return np.where(unknown, np.inf, weights @ np.nan_to_num(errors, posinf=0))


def _without_rounding(errors: Array) -> Array:
    return np.where(errors > ROUNDING, errors, 0)
