"""What to tell a user whose matrix is no whole filter, or whose topology has too few couplings."""

from itertools import islice

import numpy as np

from synth.coupling.matrix import transmission_zeros
from synth.coupling.rotations import rotate_to, to_folded
from synth.coupling.structure import absent_couplings, missing_couplings, with_couplings
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.wording import counted

_NEGLIGIBLE = 1e-9  # A smaller entry is rounding.
_UNCOUPLED = 1e-13  # As a share of the largest entry.
_NEARLY_FITS = 0.01  # A smaller |ΔS| may come from a matrix that was printed to a few decimals.
_MOST_TRIED, _LARGEST_TRIED = 16, 16  # Couplings, and the order, for which trying each takes a second or so.


def check_whole(values: Array, response: Array) -> None:
    """Refuse a matrix that transmits nothing, or has a mode that no port excites."""
    if not abs(response[:, 1, 0]).max() > _UNCOUPLED**2:
        raise InputError("nothing couples the matrix's source to its load", "Add the missing coupling.")
    resonators = np.eye(len(values))[1:-1]
    shifted = values[1:-1] - np.linalg.eigvalsh(values[1:-1, 1:-1])[:, None, None] * resonators
    if np.linalg.svd(shifted, compute_uv=False).min() < _UNCOUPLED * abs(values).max():
        cause = "a resonance of the matrix is coupled to neither port, so its response is of a lower order"
        raise InputError(cause, "Couple that resonator, or remove it.")


def too_many_zeros(values: Array, topology: Topology, error: float) -> InputError:
    """The refusal of a response with more finite zeros than the shortest path from S to L allows."""
    zeros = _count_zeros(values)
    cause = f"the topology {topology} {_allowance(topology)}, and the response has {zeros}"
    return InputError(cause, _cure(values, topology, zeros, error))


def tied_zeros(values: Array, topology: Topology, error: float) -> InputError:
    """The refusal of a response that a topology's couplings are too few to shape."""
    zeros = _count_zeros(values)
    cause = (
        f"the topology {topology} cannot realise this response: it {_allowance(topology)}, and the response "
        f"has {zeros}, but it lacks {counted(missing_couplings(topology), 'coupling')} to place them freely"
    )
    return InputError(cause, _cure(values, topology, zeros, error))


def _count_zeros(values: Array) -> int:
    return len(transmission_zeros(to_folded(values)))


def _allowance(topology: Topology) -> str:
    return f"allows {counted(topology.most_zeros, 'finite zero')}"


def _cure(values: Array, topology: Topology, zeros: int, error: float) -> str:
    pairs = _couplings_to_add(values, topology, zeros)
    cure = f"Add the coupling{'s' * (len(pairs) > 1)} {topology.spell(pairs)}." if pairs else "Use folded."
    if error < _NEARLY_FITS:
        cure += f" Or accept an error in S of {error:.2g}, with synth topology --limit {2 * error:.1g}."
    return cure


def _couplings_to_add(values: Array, topology: Topology, zeros: int) -> list[Pair]:
    """One coupling that is seen to give a real solution; or else all that the folded form needs."""
    if topology.order <= _LARGEST_TRIED:
        wider = {pair: with_couplings(topology, pair) for pair in absent_couplings(topology)}
        enough = (pair for pair in wider if wider[pair].most_zeros == max(zeros, topology.most_zeros))
        for pair in islice(enough, _MOST_TRIED):
            if not _outside(rotate_to(values, wider[pair]), wider[pair]):
                return [pair]
    return _outside(to_folded(values), topology)


def _outside(values: Array, topology: Topology) -> list[Pair]:
    present = np.triu(abs(values) > _NEGLIGIBLE, 1)
    return [(i, j) for i, j in np.argwhere(present & ~topology.allowed).tolist()]
