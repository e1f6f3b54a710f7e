"""What a topology can realise, from its graph and the rank of its Jacobian at a random point."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np

from synth.coupling.similarity import forbidden_entries
from synth.coupling.solutions.sections import forcing_steps, sections
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array

_RANK_GAP = 1e-10  # A smaller singular value, as a share of the largest, is rounding.
_COMPLETION_TRIES = 20  # Orders in which couplings are tried, since an early choice can block the later ones.


def random_matrices(mask: Array, count: int, rng: np.random.Generator) -> Array:
    """Complex symmetric matrices whose entries in `mask` have about unit size and any phase."""
    shape = (count, *mask.shape)
    upper = np.triu(mask * rng.uniform(0.7, 1.2, shape) * np.exp(2j * np.pi * rng.random(shape)))
    return upper + np.triu(upper, 1).mT


@lru_cache(maxsize=256)
def spare_couplings(topology: Topology) -> int:
    """The dimension of the continuum of matrices that share a general response; 0 if they are isolated."""
    unforced = [part.topology for part in sections(topology) if part.topology]
    return sum(_nullity(part, part.allowed) for part in unforced if not forcing_steps(part))


def missing_couplings(topology: Topology) -> int:
    """How many couplings a topology lacks to realise every response with as many zeros as it allows.

    Such a response has 2N + 1 + z degrees of freedom. The topology has N offsets and its useful couplings.
    """
    useful = len(topology.couplings) - spare_couplings(topology)
    return topology.order + 1 + topology.most_zeros - useful


@lru_cache(maxsize=64)
def completion(topology: Topology) -> Topology | None:
    """The topology with its missing couplings added, so that its own solutions stay isolated; None if stuck.

    Where it can, it keeps them isolated for a synchronously tuned filter too, as a symmetric response needs.
    """
    synchronous = topology.allowed & ~np.eye(topology.order + 2, dtype=bool)
    point = topology.allowed if _nullity(topology, synchronous) else synchronous
    size = len(topology.couplings) + missing_couplings(topology)
    pairs, rng = list(absent_couplings(topology)), np.random.default_rng(0)
    for _ in range(_COMPLETION_TRIES):
        whole = topology
        for pair in pairs:
            if len(whole.couplings) < size:
                wider = with_couplings(whole, pair)
                if wider.most_zeros == topology.most_zeros and not _nullity(wider, point):
                    whole = wider
        if len(whole.couplings) == size:
            return whole
        pairs = [pairs[k] for k in rng.permutation(len(pairs))]
    return None


def absent_couplings(topology: Topology) -> Iterator[Pair]:
    """The couplings that could be added, the easiest to build first: short ones, away from the ports."""
    load = topology.order + 1
    pairs = sorted(combinations(range(load + 1), 2), key=lambda p: (p[0] == 0 or p[1] == load, p[1] - p[0]))
    return (pair for pair in pairs if not topology.allowed[pair])


def with_couplings(topology: Topology, *pairs: Pair) -> Topology:
    """A topology with more couplings."""
    return Topology(topology.order, (*topology.couplings, *pairs))


def _nullity(topology: Topology, point: Array) -> int:
    """How many independent rotations keep a random matrix with the entries `point` inside a topology."""
    entries = forbidden_entries(topology)
    if not len(entries) or not entries.angles:
        return entries.angles
    jacobian = entries.jacobian(random_matrices(point, 1, np.random.default_rng(0))[0])
    return entries.angles - int(np.linalg.matrix_rank(jacobian, rtol=_RANK_GAP))
