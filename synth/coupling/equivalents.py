"""Equivalent solutions: the matrices of one topology that share a response, and so fit a sweep equally.

Extraction, de-embedding and tuning all ask for them here. Each then chooses by what it knows besides: the
resonators' unequal losses, a design, or the last sweep.

The search is bounded by its work and never by time. Where a section has too many solutions for that, they are
sought by local descents instead, which may miss some. `search_notes` tells the user so.
"""

import numpy as np

from synth.coupling.enumeration import SearchRecord, can_list, complex_rotations, real_solutions
from synth.coupling.rotations import (
    alignment,
    arrow_rotation,
    folded_rotation,
    matching_signs,
    modal_rotation,
)
from synth.coupling.search import Budget
from synth.coupling.similarity import descend, forbidden_entries, misfits_outside, nearest_real, transform
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.findings import Finding

ALIKE = 0.02  # Matrices that differ by less in every entry call for the same screws, and count as one.

_CANONICAL = {"folded": folded_rotation, "arrow": arrow_rotation, "transversal": modal_rotation}
# The user has asked for a fit here, and not for a search, so the search may take minutes and not hours. This
# admits the extended box of ten (384 solutions) with room to spare, but not that of twelve (3,840).
_BUDGET = Budget(work=600)
_NEARLY = 0.1  # A rotation that leaves less outside the topology may refine to as good a fit.


def equivalent_matrices(values: Array, topology: Topology, near: Array | None = None) -> list[Array]:
    """The real matrices of a topology that have the response of `values`, and its signs; never none.

    They are sorted by their distance from `near`, or else from `values`.
    """
    found = real_solutions(values, topology, near=values if near is None else near, budget=_BUDGET)
    return [matrix * sign_flips(matrix, values) + 0.0 for matrix in found.matrices]


def rotations_to(values: Array, topology: Topology, near: Array | None = None) -> tuple[Array, Array]:
    """Real rotations that carry a matrix into a topology or close to it, and what each leaves outside.

    They are sorted by that misfit. `near` picks from the continuum of a topology with spare couplings.
    """
    if form := _canonical_form(topology):
        rotations = _CANONICAL[form](values)[None]
    elif spare_couplings(topology) or not len(rotations := _isolated(values, topology)):
        rotations = real_solutions(values, topology, near=near, budget=_BUDGET).rotations
    misfits = misfits_outside(values, topology, rotations)
    ranks = np.argsort(misfits.round(6), kind="stable")
    return rotations[ranks], misfits[ranks]


def rotations_to_others(values: Array, topology: Topology) -> tuple[Array, Array]:
    """For a matrix of the topology, `rotations_to` its other solutions: those that are exact, or nearly."""
    if _canonical_form(topology) or spare_couplings(topology):
        return np.zeros((0, *values.shape)), np.zeros(0)
    rotations, misfits = rotations_to(values, topology)
    close = misfits < _NEARLY
    new = unlike([values, *transform(values, rotations[close]) * topology.allowed])[1:]
    return rotations[close][new], misfits[close][new]


def rotation_between(values: Array, other: Array, topology: Topology) -> Array:
    """The rotation that carries a matrix on to `other`, a matrix of the topology with about its response."""
    rotation = descend(values, forbidden_entries(topology), alignment(values, other)[None])[0][0]
    return rotation * matching_signs(transform(values, rotation), other)


def search_notes(topology: Topology) -> tuple[Finding, ...]:
    """A note if the functions here seek a topology's solutions by local descents, and so may miss some."""
    if _canonical_form(topology) or spare_couplings(topology) or can_list(topology, _BUDGET):
        return ()
    cause = (
        "This topology has too many solutions to list here, so local optimisation was used. Other "
        "matrices with the same response may have been missed, and one of those may be the filter's."
    )
    return (Finding("solutions-by-descent", cause, "{function.solve_topology} makes a full search."),)


def unlike(matrices: list[Array]) -> Array:
    """Which matrices differ from all that come before them, whatever the signs of the nodes."""
    sizes, new = abs(np.array(matrices)), np.ones(len(matrices), bool)
    for k, matrix in enumerate(matrices):
        for earlier in np.flatnonzero(new[:k] & (abs(sizes[:k] - sizes[k]).max(axis=(1, 2)) < ALIKE)):
            new[k] &= abs(matrix * sign_flips(matrix, matrices[earlier]) - matrices[earlier]).max() >= ALIKE
    return new


def sign_flips(values: Array, like: Array) -> Array:
    """The ±1 for each entry that reverses some nodes, to give the couplings the signs of those of `like`."""
    signs = matching_signs(values, like)
    return np.outer(signs, signs)


def _canonical_form(topology: Topology) -> str:
    """The form, if any, that holds the topology and so leaves it one solution."""
    return next((name for name in _CANONICAL if topology.within(Topology.parse(name, topology.order))), "")


def _isolated(values: Array, topology: Topology) -> Array:
    """The real rotation nearest to each complex solution."""
    return nearest_real(complex_rotations(values, topology, _BUDGET, SearchRecord()))
