"""What a topology can realise, and how its problem divides, from its graph alone.

- Forcing steps: where each resonator in turn is fixed by those before it, there is one solution.
- Sections: a topology is a cascade of sections, which meet at the resonators that every path from S to L
  crosses. Each transmission zero belongs to one section. Once the zeros are assigned, a closed-form rotation
  separates the sections, and each can be solved by itself.
- Spare and missing couplings: the rank of the Jacobian of the forbidden entries, at a random point, tells
  whether the solutions are isolated, and whether every response has some.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import networkx as nx
import numpy as np

from synth.coupling.matrix import transmission_zeros
from synth.coupling.rotations import folded_rotation, householder_rotation
from synth.coupling.similarity import forbidden_entries, transform
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array

_SAME_POLYNOMIAL = 1e-11  # Zeros are one repeated zero if merging them moves no coefficient by more.
_RANK_GAP = 1e-10  # A smaller singular value, as a share of the largest, is rounding.
_COMPLETION_TRIES = 20  # Orders in which couplings are tried, since an early choice can block the later ones.

Zeros = tuple[complex, ...]


@dataclass(frozen=True)
class Section:
    """Some nodes, the first and last of which act as ports, and their couplings: None for a bare coupling."""

    nodes: tuple[int, ...]
    topology: Topology | None

    @property
    def most_zeros(self) -> int:
        """The most finite zeros that the section can make."""
        return self.topology.most_zeros if self.topology else 0


def is_transversal(topology: Topology) -> bool:
    """Whether each resonator couples to both ports and nothing else, so that any numbering of them serves."""
    return bool(topology.allowed[[0, -1], 1:-1].all()) and topology.within(
        Topology.parse("transversal", topology.order)
    )


def is_canonical(topology: Topology) -> bool:
    """Whether a topology is one of the forms that realise every response."""
    return topology.name in ("folded", "arrow") or is_transversal(topology)


@lru_cache(maxsize=256)
def forcing_steps(topology: Topology) -> tuple[Pair, ...] | None:
    """The (row, pivot) steps that lead to a topology's only solution, or None if there are none.

    The ports are known. A known node with just one unknown neighbour fixes that neighbour, up to its sign.
    """
    graph, known, steps = topology.graph(), [0, topology.order + 1], []
    while len(known) < len(graph):
        unknown = {row: set(graph[row]).difference(known) for row in known}
        forced = [(row, *others) for row, others in unknown.items() if len(others) == 1]
        if not forced:
            return None
        row, pivot = min(forced, key=lambda pair: abs(pair[0] - pair[1]))  # Cross couplings may vanish.
        steps.append((row, pivot))
        known.append(pivot)
    return tuple(steps)


@lru_cache(maxsize=256)
def sections(topology: Topology) -> tuple[Section, ...]:
    """The sections from the source to the load. A topology that has forcing steps is left whole."""
    graph, load = topology.graph(), topology.order + 1
    joints = set(nx.articulation_points(graph))
    if forcing_steps(topology) or joints & {0, load}:
        return (Section(tuple(range(load + 1)), topology),)
    found, start, done = [], 0, {0}
    for node in nx.shortest_path(graph, 0, load)[1:]:
        rest = nx.restricted_view(graph, [node], [])
        beyond = set() if node == load else nx.node_connected_component(rest, load)
        if 0 not in beyond:
            nodes = (start, *sorted(set(graph) - beyond - done - {node}), node)
            inner = Topology.from_mask(topology.allowed[np.ix_(nodes, nodes)]) if len(nodes) > 2 else None
            found.append(Section(nodes, inner))
            start, done = node, done | set(nodes)
    return tuple(found)


def skipped_resonators(size: int) -> Array:
    """How many resonators each entry bypasses. In the folded form, the most is the number of finite zeros."""
    return abs(np.subtract.outer(np.arange(size), np.arange(size))) - 1


def folded_within(matrix: Array, most_zeros: int) -> tuple[Array, Array]:
    """The folded form, less the couplings that make more zeros than `most_zeros`, and the rotation to it."""
    rotation = folded_rotation(matrix)
    folded = transform(matrix, rotation)
    return np.where(skipped_resonators(len(matrix)) <= most_zeros, (folded + folded.T) / 2, 0), rotation


def zeros_to_assign(matrix: Array, count: int) -> Zeros:
    """A real matrix's `count` nearest zeros, some perhaps infinite. Repeated zeros are exactly equal."""
    left = sorted(transmission_zeros(matrix).tolist(), key=abs)[:count]
    merged: list[complex] = []
    while left:
        left.sort(key=lambda zero, first=left[0]: abs(zero - first))  # type: ignore[misc]
        repeats = max(k for k in range(1, len(left) + 1) if _coincide(np.array(left[:k])))
        merged += [complex(np.mean(left[:repeats]))] * repeats
        left = left[repeats:]
    return (*merged, *[complex(np.inf)] * (count - len(merged)))


def _coincide(zeros: Array) -> bool:
    """Rounding scatters a k-fold zero by the k-th root of the precision, but hardly moves its polynomial."""
    centre = zeros.mean()
    return bool((abs(np.poly((zeros - centre) / max(1, abs(centre)))[2:]) < _SAME_POLYNOMIAL).all())


def zero_assignments(zeros: Zeros, count: int) -> Iterator[tuple[Zeros, Zeros]]:
    """Each different way to take `count` of the zeros, with those that are left."""
    for taken in dict.fromkeys(combinations(zeros, count)):
        left = list(zeros)
        for zero in taken:
            left.remove(zero)
        yield taken, tuple(left)


def separation(matrix: Array, resonators: int, zeros: Zeros) -> Array:
    """The rotation after which the first `resonators` make these zeros, and reach the rest through the next.

    With K the resonators' block and b the source's couplings, they span the Krylov space of K that starts at
    Π (K + Ωk)⁻¹ b. It is real if the zeros are real or in conjugate pairs.
    """
    block, start = matrix[1:-1, 1:-1], matrix[0, 1:-1]
    for zero in filter(np.isfinite, zeros):
        start = np.linalg.lstsq(block + zero * np.eye(len(block)), start)[0]
    seeded = matrix.astype(complex)
    seeded[0, 1:-1] = start
    return householder_rotation(seeded, [(k, k + 1) for k in range(resonators + 1)])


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
    """The topology with its missing couplings added, and its solutions still isolated, if that is possible.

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
