"""Solutions that are not isolated: how to recognise one, and how to choose among them."""

import numpy as np

from synth.coupling.rotations import matching_signs
from synth.coupling.similarity import Entries, descend, forbidden_entries, transform
from synth.coupling.topology import Topology
from synth.data.arrays import Array

EXACT = 1e-11  # The largest misfit of a solution, for a matrix whose largest entry is 1.

_SINGULAR = 1e-6  # A smaller singular value, as a share of the largest, may belong to a continuum.
_NUDGE, _STAYED_AWAY = 0.1, 0.02  # Radians. A repeated solution draws a nudged copy back; a continuum cannot.
_PULLS = (0.5, 0.2, *[0.05] * 4)  # The weight of the preference beside the topology's, round by round.


def on_continuum(values: Array, topology: Topology, rotations: Array) -> Array:
    """Which of these solutions, real or complex, can move and stay solutions."""
    entries, sliding = forbidden_entries(topology), np.zeros(len(rotations), bool)
    if not entries.angles or not len(rotations):
        return sliding
    if len(entries) < entries.angles:
        return ~sliding
    _, strengths, directions = np.linalg.svd(
        entries.jacobian(transform(values, rotations)), full_matrices=False
    )
    weak = strengths <= _SINGULAR * strengths[:, :1]
    suspects = weak.any(axis=1)
    nudges = (directions.conj() * weak[..., None]).sum(axis=1)[suspects]
    nudges *= _NUDGE / np.linalg.norm(nudges, axis=1, keepdims=True)
    moved, misfits = descend(values, entries, rotations[suspects] @ entries.cayley(nudges))
    away = np.linalg.norm(rotations[suspects].mT @ moved - np.eye(len(values)), axis=(1, 2))
    sliding[suspects] = (misfits < EXACT) & (away > _STAYED_AWAY)
    return sliding


def preferred(values: Array, topology: Topology, rotations: Array, near: Array | None) -> Array:
    """Slide real solutions to the one nearest `near`, or else with the least sum of squared cross couplings.

    This is the method of multipliers: each round shifts the forbidden entries' targets by what is left there.
    """
    forbidden, every = forbidden_entries(topology), Entries(np.ones(values.shape, bool))
    outside = ~every.of(topology.allowed)
    counted = ~outside & (True if near is not None else every.columns - every.rows > 1)
    movable = np.isin(every.rows, (0, len(values) - 1)) & np.isin(every.columns, (0, len(values) - 1))
    outside &= ~movable
    moved, shifts, last = rotations, np.zeros((len(rotations), len(every))), _PULLS[0]
    for pull in _PULLS:
        shifts *= (pull / last) ** 2
        targets = np.where(outside, shifts, every.of(_aims(values, moved, near)))
        moved, _ = descend(values, every, moved, weights=outside + pull * counted, targets=targets)
        shifts, last = shifts - every.of(transform(values, moved)), pull
    moved, misfits = descend(values, forbidden, moved)
    found = np.concatenate([moved[misfits < EXACT], rotations])
    costs = np.linalg.norm(counted * every.of(transform(values, found) - _aims(values, found, near)), axis=1)
    return found[np.argmax(costs <= costs.min() + EXACT)]


def _aims(values: Array, rotations: Array, near: Array | None) -> Array:
    """What each rotated matrix is drawn to: `near` with its nodes' signs matched, or else zero."""
    if near is None:
        return np.zeros(rotations.shape)
    signs = np.array([matching_signs(matrix, near) for matrix in transform(values, rotations)])
    return near * signs[:, :, None] * signs[:, None, :]
