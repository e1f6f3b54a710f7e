"""All the solutions of a topology for one general complex response, found from the topology alone.

Three random responses are stations on a circuit. Each leg carries the solutions known at one station to the
next, along a new random arc, and so permutes them. It also carries some fresh random matrices of the
topology, each a solution for its own response: samples that owe nothing to the solutions already known.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from synth.coupling.budget import MOST_SOLUTIONS, Budget
from synth.coupling.similarity import distinct, forbidden_entries, transform
from synth.coupling.structure import folded_within, random_matrices, skipped_resonators
from synth.coupling.topology import Topology
from synth.coupling.tracking import track
from synth.data.arrays import Array
from synth.data.progress import silent

SAME_SOLUTION = 1e-6  # Ends that are closer than this are one solution.

_STATIONS = 3
_FRESH = 32  # Random matrices on each leg. While fewer solutions are known, they travel on several arcs.
_QUIET_LEGS = 9  # The stopping rule: three whole circuits bring nothing new, and the stations agree.
_WIDEST_TWIST = 2.0  # Radians. Wider arcs run far out, and are slow.
_DETUNING = 0.25
_MISFIT = 1e-8


@dataclass(frozen=True, eq=False)
class GeneralSolutions:
    """The rotations that carry the folded complex `matrix` into a topology.

    `confirmations` counts the paths that found nothing new at the end. It is 0 if the search was cut short.
    """

    matrix: Array
    rotations: Array
    confirmations: int = 0


def general_solutions(topology: Topology, budget: Budget, known: GeneralSolutions | None) -> GeneralSolutions:
    """Walk the circuit until the stopping rule holds. `known` is where an earlier search was cut short."""
    rng = np.random.default_rng(len(known.rotations) if known else 0)
    stations = _stations(topology, rng)
    stations[0] = known or stations[0]
    quiet: list[int] = []
    for leg in count():
        source, sink = stations[leg % _STATIONS], stations[(leg + 1) % _STATIONS]
        arrivals = _walk(topology, source, sink.matrix, rng, replace(budget, progress=silent))
        pooled = np.concatenate([sink.rotations, arrivals])
        pooled = pooled[distinct(pooled, SAME_SOLUTION)]
        stations[(leg + 1) % _STATIONS] = replace(sink, rotations=pooled)
        quiet = [*quiet, len(arrivals)] if len(pooled) == len(sink.rotations) else []
        sizes = [len(station.rotations) for station in stations]
        budget.progress(max(sizes), None)
        if budget.spent or max(sizes) > MOST_SOLUTIONS:
            quiet = []
            break
        # A solution that is ill-conditioned at one station may never be reached there.
        if len(quiet) >= _QUIET_LEGS * (1 if min(sizes) == max(sizes) else 2):
            break
    return replace(stations[int(np.argmax(sizes))], confirmations=sum(quiet))


def _stations(topology: Topology, rng: np.random.Generator) -> list[GeneralSolutions]:
    """Random folded matrices. The first, which is kept, lies near a plain filter: that halves later paths."""
    skipped = skipped_resonators(topology.order + 2)
    entries = Topology.parse("folded", topology.order).allowed & (skipped <= topology.most_zeros)
    matrices = random_matrices(entries, _STATIONS, rng)
    matrices[0] = (skipped == 0) + _DETUNING * matrices[0]
    return [GeneralSolutions(matrix, np.zeros((0, *matrix.shape), complex)) for matrix in matrices]


def fits(topology: Topology, matrix: Array, rotations: Array) -> Array:
    """Which rotations are orthogonal and carry a matrix into the topology, to their own rounding."""
    misfit = abs(forbidden_entries(topology).of(transform(matrix, rotations))).max(-1)
    excess = abs(rotations.mT @ rotations - np.eye(len(matrix))).max((1, 2))
    return np.maximum(misfit, excess) < _MISFIT * abs(rotations).max((1, 2)) ** 2


def _walk(
    topology: Topology, source: GeneralSolutions, end: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """The solutions for `end` at which one leg's paths arrive."""
    known = len(source.rotations)
    arcs = -(-_FRESH // max(known, 1))
    fresh = [folded_within(m, topology.most_zeros) for m in random_matrices(topology.allowed, _FRESH, rng)]
    starts = np.array([source.matrix] * (known * arcs) + [matrix for matrix, _ in fresh])
    rotations = np.concatenate([source.rotations] * arcs + [[rotation.T for _, rotation in fresh]])
    angles = np.r_[rng.uniform(-_WIDEST_TWIST, _WIDEST_TWIST, arcs).repeat(known), np.zeros(_FRESH)]
    ends = track(topology, rotations, starts, end, np.exp(1j * angles), budget)
    arrivals = ends.rotations[ends.arrived]
    return arrivals[fits(topology, end, arrivals)]
