"""The forms that realise every response, and have one solution in closed form at any order."""

import numpy as np

from synth.coupling.budget import MOST_RESONATORS
from synth.coupling.rotations import arrow_rotation, folded_rotation, modal_rotation
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import InputError


def is_transversal(topology: Topology) -> bool:
    """Whether each resonator couples to both ports and nothing else, so that any numbering of them serves."""
    return bool(topology.allowed[[0, -1], 1:-1].all()) and topology.within(
        Topology.parse("transversal", topology.order)
    )


def is_canonical(topology: Topology) -> bool:
    """Whether a topology is one of the forms that realise every response."""
    return topology.name in ("folded", "arrow") or is_transversal(topology)


def check_size(topology: Topology) -> None:
    """Refuse a topology that is too large to solve."""
    if topology.order > MOST_RESONATORS and not is_canonical(topology):
        cause = f"the filter has {topology.order} resonators, and this topology's limit is {MOST_RESONATORS}"
        raise InputError(cause, "Use folded, arrow or transversal.")


def canonical_rotation(matrix: Array, topology: Topology, near: Array | None) -> Array:
    """The rotation to a canonical form. Transversal resonators are numbered as in `near`."""
    if not is_transversal(topology):
        return folded_rotation(matrix) if topology.name == "folded" else arrow_rotation(matrix)
    rotation = modal_rotation(matrix)
    if near is not None:
        rotation[:, 1 + np.argsort(-near.diagonal()[1:-1], kind="stable")] = rotation[:, 1:-1].copy()
    return rotation
