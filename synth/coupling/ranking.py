"""The merits of each solution of a topology, and the order in which a designer would choose among them.

All solutions have one response, so what tells them apart is how hard they are to build: how many couplings
must be negative, and how much the reflection changes for an error in the couplings.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import xor

import networkx as nx
import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.propagation import rotated
from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import distance, node_signs
from synth.coupling.similarity import transform
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array

_ROUNDING = 1e-13  # What the rotations leave in an entry that is zero by theory.
_NO_COUPLING = 1e-7  # What they leave at a repeated solution, which is found to half the digits.
_TIE_DIGITS = 6  # Merits that agree to so many decimals are equal, as those of mirror images are.
_MOST_LOOPS = 12  # The table of negative couplings has an entry for each pattern of the loops' signs.
_PASS_BAND = np.linspace(-1, 1, 100)  # The Ω at which the sensitivity is taken.
_BAND_AND_SKIRTS = np.linspace(-1.5, 1.5, 61)  # The Ω at which the effect of unequal Qs is taken.


@dataclass(frozen=True)
class Merit:
    """The figures by which a designer chooses among the solutions. All values are normalised.

    Attributes
    ----------
    largest_coupling, smallest_coupling : float
        The extreme magnitudes among the non-zero couplings between resonators.
    negative_couplings : tuple of str
        The fewest couplings that must be built negative, named as "1-3". The matrix, whose main line is
        positive, may show more.
    sensitivity : float
        The root sum of squares of dS11/dM or dS22/dM over all couplings and self-couplings, at its worst in
        the passband. Errors of σ rms in all of them change the reflection by about σ × sensitivity.
    error : float
        The largest |ΔS| from the given matrix, without loss and dispersion.
    on_continuum : bool
        Whether the solution was chosen from infinitely many.
    distance : float or None
        The root sum of squares of the differences from `near`, if that was given.
    """

    largest_coupling: float
    smallest_coupling: float
    negative_couplings: tuple[str, ...]
    sensitivity: float
    error: float
    on_continuum: bool
    distance: float | None


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution with its merits, and the largest |ΔS| that comes of its having one Q for each resonator."""

    matrix: CouplingMatrix
    merit: Merit
    loss_error: float

    @property
    def sort_key(self) -> tuple[float, ...]:
        """The nearest first, then a continuum's point, the fewest negative couplings, the least sensitive."""
        merit, values = self.merit, self.matrix.values
        keys = [merit.distance or 0, not merit.on_continuum, len(merit.negative_couplings), merit.sensitivity]
        return tuple(np.r_[keys, values.diagonal(), values.ravel()].round(_TIE_DIGITS))


def assess(
    given: CouplingMatrix,
    topology: Topology,
    values: Array,
    rotation: Array,
    *,
    error: float,
    on_continuum: bool,
    near: Array | None,
) -> Solution:
    """The solution `values`, which `rotation` made of the given matrix, with its main line positive."""
    values = np.where(abs(values) > _ROUNDING * abs(values).max(), values, 0)
    signs = node_signs(values, topology)
    values, rotation = values * np.outer(signs, signs) + 0.0, rotation * signs
    matrix = rotated(given, values, rotation, topology, on_continuum=on_continuum)
    if matrix.uncertainty is not None:
        from synth.estimation.posterior import mark_undetermined  # It loads SciPy, which designs do not need.

        matrix = replace(matrix, uncertainty=mark_undetermined(matrix.uncertainty))
    between = abs(np.triu(values, 1)[1:-1, 1:-1])
    sizes = between if between.max() > _NO_COUPLING else abs(np.triu(values, 1))
    present = tuple(pair for pair in topology.couplings if abs(values[pair]) > _NO_COUPLING)
    negative = _fewest_negative(present, tuple(pair for pair in present if values[pair] < 0))
    merit = Merit(
        largest_coupling=float(sizes.max()),
        smallest_coupling=float(sizes.min(where=sizes > _NO_COUPLING, initial=sizes.max())),
        negative_couplings=tuple(topology.spell([pair]) for pair in negative),
        sensitivity=_sensitivity(values, topology),
        error=error,
        on_continuum=on_continuum,
        distance=None if near is None else distance(values, near),
    )
    return Solution(matrix, merit, _loss_error(given, matrix, rotation))


def _sensitivity(values: Array, topology: Topology) -> float:
    voltages = NodeVoltages(values, np.zeros(topology.order), _PASS_BAND)
    pairs = np.argwhere(np.triu(topology.allowed))
    return float(np.linalg.norm([voltages.derivatives(port, port, pairs) for port in (0, 1)], axis=1).max())


def _loss_error(given: CouplingMatrix, matrix: CouplingMatrix, rotation: Array) -> float:
    """The largest |ΔS| that comes of leaving those resistive couplings out."""
    if (given.unloaded_q == given.unloaded_q[0]).all():
        return 0.0
    frequency = given.band.frequency(_BAND_AND_SKIRTS)
    whole = replace(matrix, values=transform(given.values, rotation))
    signs = rotation[np.ix_([0, -1], [0, -1])]
    return float(abs(whole.response(frequency) - transform(given.response(frequency), signs)).max())


def _fewest_negative(couplings: tuple[Pair, ...], negative: tuple[Pair, ...]) -> tuple[Pair, ...]:
    """The smallest set of couplings that gives every loop the sign that `negative` gives it.

    Reversing a resonator changes the signs of all its couplings, so only the sign of each loop is fixed. One
    negative coupling that two loops share can do the work of two.

    >>> _fewest_negative(((1, 2), (1, 3), (1, 4), (2, 3), (3, 4)), ((1, 2), (1, 4)))
    ((1, 3),)
    """
    if len(negative) < 2 or len(_loops(couplings)) > _MOST_LOOPS:
        return negative
    pattern = reduce(xor, (_loops_through(pair, couplings) for pair in negative))
    return min(negative, _smallest_sets(couplings)[pattern], key=len)


@lru_cache(maxsize=16)
def _loops(couplings: tuple[Pair, ...]) -> list[set[frozenset[int]]]:
    cycles = nx.cycle_basis(nx.Graph(couplings))
    return [set(map(frozenset, nx.utils.pairwise(cycle, cyclic=True))) for cycle in cycles]


def _loops_through(pair: Pair, couplings: tuple[Pair, ...]) -> int:
    """The loops that hold a coupling, as one bit for each."""
    return sum(1 << bit for bit, loop in enumerate(_loops(couplings)) if frozenset(pair) in loop)


@lru_cache(maxsize=16)
def _smallest_sets(couplings: tuple[Pair, ...]) -> dict[int, tuple[Pair, ...]]:
    """For each pattern of negative loops, a smallest set of couplings that makes it."""
    best: dict[int, tuple[Pair, ...]] = {0: ()}
    for pair in couplings:
        bits = _loops_through(pair, couplings)
        for pattern, chosen in list(best.items()):
            longer = (*chosen, pair)
            best[pattern ^ bits] = min(best.get(pattern ^ bits, longer), longer, key=len)
    return best
