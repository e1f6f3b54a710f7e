"""The complex rotations that may carry a matrix into a topology, put together section by section."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np

from synth.coupling.budget import MOST_SOLUTIONS, Budget
from synth.coupling.cache import cached_solutions
from synth.coupling.continuation import carry
from synth.coupling.continuum import on_continuum
from synth.coupling.rotations import householder_rotation
from synth.coupling.similarity import transform
from synth.coupling.structure import (
    Section,
    Zeros,
    completion,
    folded_within,
    forcing_steps,
    sections,
    separation,
    shares,
    zeros_to_share,
)
from synth.coupling.topology import Topology
from synth.data.arrays import Array

_NO_PIVOT = 1e-7  # A coupling this small does not fix the resonator that it leads to.
_GENERAL_SHARE = 0.8  # Of a time limit. The rest is kept for tracking what was found to the filter.

_Job = TypeVar("_Job")


@dataclass
class Census:
    """The record of a listing, from which follows how sure its count is.

    `paths` were tracked to the filter: `lost` of them could not be followed, and `singular` ended at a
    repeated solution, on a continuum or at infinity. `confirmations` is the least number of paths that found
    nothing new before a section's general solutions were taken to be all. The response is `degenerate`
    if there is a sign that its solutions are not isolated. `searched` means that some rest on descents alone.
    """

    paths: int = 0
    lost: int = 0
    singular: int = 0
    confirmations: int = 0
    degenerate: bool = False
    cut_short: bool = False
    searched: bool = False

    @property
    def complete(self) -> bool:
        """Whether no solution is thought to be missing."""
        return not (self.lost or self.cut_short or self.searched)

    def in_time(self, jobs: Iterable[_Job], budget: Budget, *, least: int = 1) -> Iterator[_Job]:
        """The first `least` jobs, and more while there is time. Leaving any out is recorded."""
        for index, job in enumerate(jobs):
            if index >= least and budget.spent:
                self.cut_short = True
                return
            yield job


def candidates(matrix: Array, topology: Topology, budget: Budget) -> tuple[Array, Census]:
    """Complex rotations among which are all isolated solutions. If couplings are missing, few or none fit."""
    parts, listing = sections(topology), _Listing(budget)
    if len(parts) == 1:
        return listing.solve(matrix, topology), listing.census
    folded, to_folded = folded_within(matrix, topology.most_zeros)
    zeros = zeros_to_share(folded, topology.most_zeros)
    found = list(islice(listing.cascade(folded, parts, zeros), MOST_SOLUTIONS + 1))
    listing.census.cut_short |= len(found) > MOST_SOLUTIONS
    places = np.argsort([0, *(node for part in parts for node in part.nodes[1:])])
    rotations = np.reshape(found[:MOST_SOLUTIONS], (-1, *matrix.shape))
    return to_folded @ rotations[..., places], listing.census


@dataclass
class _Listing:
    budget: Budget
    census: Census = field(default_factory=Census)

    def cascade(self, matrix: Array, parts: tuple[Section, ...], zeros: Zeros) -> Iterator[Array]:
        """Every way to share the zeros among the sections, with every solution of each section."""
        first, joint = parts[0], len(parts[0].nodes) - 1
        if len(parts) == 1:
            yield from self.solve(matrix, first.topology)
            return
        for taken, left in self.census.in_time(shares(zeros, first.most_zeros), self.budget):
            frame = separation(matrix, joint - 1, taken)
            turned = transform(matrix, frame)
            heads = frame[:, : joint + 1] @ self.solve(turned[: joint + 1, : joint + 1], first.topology)
            for tail in self.cascade(turned[joint:, joint:], parts[1:], left):
                rest = frame[:, joint:] @ tail
                yield from (np.hstack([head[:, :-1], rest]) for head in heads)

    def solve(self, matrix: Array, topology: Topology | None) -> Array:
        """The rotations of one section."""
        if topology is None:
            return np.eye(len(matrix))[None]
        if steps := forcing_steps(topology):
            rotation = householder_rotation(matrix, steps)
            self.census.degenerate |= bool(
                abs(transform(matrix, rotation)[*zip(*steps, strict=True)]).min() < _NO_PIVOT
            )
            return rotation[None]
        if whole := completion(topology):
            rotations = self._track(matrix, whole)
            if whole != topology and self.census.singular:  # A solution may lie anywhere on a continuum.
                self.census.searched |= bool(on_continuum(matrix, whole, rotations).any())
            return rotations
        self.census.searched = True
        return np.zeros((0, *matrix.shape))

    def _track(self, matrix: Array, topology: Topology) -> Array:
        general = cached_solutions(topology, self.budget.share(_GENERAL_SHARE))
        arrivals, census = carry(topology, general, matrix, self.budget), self.census
        census.paths += len(general.rotations)
        census.lost += arrivals.lost
        census.singular += arrivals.singular
        census.degenerate |= arrivals.singular > 0
        census.confirmations = min(census.confirmations or general.confirmations, general.confirmations)
        census.cut_short |= not general.confirmations or bool(arrivals.lost and self.budget.spent)
        return arrivals.rotations
