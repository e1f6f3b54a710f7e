"""Every real solution of a topology, for a bare N+2 array M: the orthogonal Q that make Qᵀ M Q fit it.

1. The folded, arrow and transversal forms have one solution, in closed form.
2. Any other topology is cut into a cascade of sections. For each way to share the transmission zeros among
   them, each section is solved in closed form or by homotopy continuation. That lists the complex solutions.
3. Those that are nearly real are polished as real ones.
4. Where the list may be incomplete, or has no real solution, local descents from many starts add to it.
5. Where the solutions form a continuum, one point of it is chosen.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.homotopy import general_solutions, track_to_filter
from synth.coupling.rotations import (
    CLOSED_FORMS,
    alignment,
    arrow_rotation,
    distance,
    folded_rotation,
    householder_rotation,
    modal_rotation,
    node_signs,
    preferred_on_continuum,
)
from synth.coupling.search import MOST_SOLUTIONS, UNLIMITED, Budget
from synth.coupling.similarity import (
    EXACT,
    descend,
    distinct,
    forbidden_entries,
    misfits_outside,
    nearest_real,
    on_continuum,
    random_rotations,
    transform,
)
from synth.coupling.structure import (
    Section,
    Zeros,
    completion,
    folded_within,
    forcing_steps,
    is_canonical,
    is_transversal,
    sections,
    separation,
    spare_couplings,
    zero_assignments,
    zeros_to_assign,
)
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call

_MOST_RESONATORS = 30  # The Jacobian of the rotations has N⁴/4 entries.

# These tolerances hold for a matrix whose largest entry is 1.
_NO_PIVOT = 1e-7  # A coupling this weak does not fix the resonator that it leads to.
_NEARLY_REAL = 1e-2  # A rotation with less imaginary part is polished as a real one, which shows if it is.
_ROUGHLY_EXACT = 1e-8  # The misfit of a solution that has not been polished.
_SAME_SOLUTION, _SAME_MINIMUM = 1e-7, 1e-3  # Solutions are found to many more digits than are minima.

# More starts make a missed solution rarer. A descent's cost grows as N⁶, so large filters get few.
_RANDOM_STARTS, _FEW_STARTS, _LARGE_ORDER = 32, 6, 14
_MOST_CANDIDATE_STARTS = 64  # Of the complex solutions, so many serve as starts for a real descent.
_BATCH_ENTRIES = 2**18  # The size of the Jacobians of the descents that run at once, which bounds the memory.

# Of a time limit, the listing leaves a share for polishing, and monodromy leaves one for tracking.
_LISTING_SHARE, _MONODROMY_SHARE = 0.9, 0.8

_Job = TypeVar("_Job")


@dataclass
class SearchRecord:
    """How a search went, from which follows how sure its count is.

    `paths` were tracked to the filter: `lost` of them could not be followed, and `singular` ended at a
    repeated solution, on a continuum or at infinity. `confirmations` is the least number of paths that found
    nothing new before a section's general solutions were taken to be all. The response is `degenerate` if
    there is a sign that its solutions are not isolated. `by_descent` means that local descents alone may
    have found some solutions, and `too_many` that the listing stopped at `MOST_SOLUTIONS`.
    """

    paths: int = 0
    lost: int = 0
    singular: int = 0
    confirmations: int = 0
    degenerate: bool = False
    by_descent: bool = False
    too_many: bool = False
    out_of_time: bool = False

    @property
    def cut_short(self) -> bool:
        """Whether a limit stopped the search."""
        return self.too_many or self.out_of_time

    @property
    def complete(self) -> bool:
        """Whether no solution is thought to be missing."""
        return not (self.lost or self.cut_short or self.by_descent)

    def in_time(self, jobs: Iterable[_Job], budget: Budget, *, least: int = 1) -> Iterator[_Job]:
        """The first `least` jobs, and more while there is time. Leaving any out is recorded."""
        for index, job in enumerate(jobs):
            if index >= least and budget.out_of_time:
                self.out_of_time = True
                return
            yield job


@dataclass(frozen=True, eq=False)
class RealSolutions:
    """Matrices Qᵀ M Q, as (solution, row, column), with all that lay outside the topology cleared.

    `misfits` is the root sum of squares of what was cleared. `exact` marks the true solutions; the others are
    local minima of the misfit. The rotations Q leave the ports alone, so the load's coupling may be negative.
    `complex_count` includes the real solutions, and is None if there is a continuum. One matrix then stands
    for the continuum, and `on_continuum` marks it.
    """

    matrices: Array
    rotations: Array
    misfits: Array
    exact: Array
    on_continuum: Array
    complex_count: int | None
    record: SearchRecord


def real_solutions(
    values: ArrayLike,
    topology: Topology | str,
    *,
    near: ArrayLike | None = None,
    tolerance: float = 0.0,
    budget: Budget = UNLIMITED,
) -> RealSolutions:
    """Every real matrix of a topology that has the response of `values`. The list is never empty.

    With them come the approximations whose misfit is within `tolerance` of the least; so where nothing is
    exact, the best approximation. They are sorted by distance from `near`, or else by misfit.

    >>> m = np.diag([1, 0.8, 0.6, 0.6, 0.8, 1], 1) + np.diag([0, 0.2, 0, -0.3, 0], 2)
    >>> real_solutions(m + m.T, "inline+1-3,3-5", near=m + m.T).matrices[:, 1, 3].round(3).tolist()
    [0.2, -0.313]
    """
    given = np.asarray(values, float)
    topology, scale = Topology.parse(topology, len(given) - 2), float(abs(given).max()) or 1.0
    matrix, target = given / scale, None if near is None else np.asarray(near, float) / scale
    check_size(topology)
    search = _RealSearch(matrix, topology, target, budget)
    if is_canonical(topology):
        rotations, continuum, complex_count = search.canonical()
    elif spare_couplings(topology):
        rotations, continuum, complex_count = search.continuum()
    else:
        rotations, continuum, complex_count = search.isolated(with_minima=tolerance > 0)
    signs = [node_signs(solution, topology, keep_load=True) for solution in transform(matrix, rotations)]
    rotations = rotations * np.array(signs)[:, None, :]
    misfits, matrices = search.misfits(rotations), _cleared(transform(given, rotations), topology)
    exact = (misfits < EXACT) | (topology.name in CLOSED_FORMS)
    kept = np.flatnonzero(exact | (misfits <= misfits.min() + tolerance / scale))
    ranks = misfits * ~exact if target is None else [distance(m / scale, target) for m in matrices]
    kept = kept[np.argsort(np.asarray(ranks)[kept], kind="stable")]
    return RealSolutions(
        matrices=matrices[kept],
        rotations=rotations[kept],
        misfits=misfits[kept] * scale,
        exact=exact[kept],
        on_continuum=continuum[kept],
        complex_count=complex_count,
        record=search.record,
    )


def check_size(topology: Topology, *cures: Call) -> None:
    """Refuse a topology that is too large to solve."""
    if topology.order > _MOST_RESONATORS and not is_canonical(topology):
        cause = "the filter has {order} resonators, and this topology's limit is {most}"
        advice = "Use the folded, arrow or transversal topology."
        raise refusal(
            "topology-too-large", cause, advice, *cures, order=topology.order, most=_MOST_RESONATORS
        )


# Rotations, the mask of the one that stands for a continuum, and the number of complex solutions.
_Found = tuple[Array, Array, int | None]


@dataclass(frozen=True, eq=False)
class _RealSearch:
    """The search for the real rotations of one matrix, whose largest entry is 1."""

    matrix: Array
    topology: Topology
    near: Array | None
    budget: Budget
    record: SearchRecord = field(default_factory=SearchRecord)

    def canonical(self) -> _Found:
        """The one solution of a canonical form. Transversal resonators are numbered as in `near`."""
        if is_transversal(self.topology):
            rotation = modal_rotation(self.matrix)
            if self.near is not None:
                places = 1 + np.argsort(-self.near.diagonal()[1:-1], kind="stable")
                rotation[:, places] = rotation[:, 1:-1].copy()
        else:
            rotation = (folded_rotation if self.topology.name == "folded" else arrow_rotation)(self.matrix)
        return rotation[None], np.zeros(1, bool), 1

    def continuum(self) -> _Found:
        """With spare couplings: the preferred point of the continuum, or of its best approximation's."""
        self.record.by_descent = True
        none = np.zeros((0, *self.matrix.shape))
        ends = self._with_minima(none, none, widely=True)
        best = ends[0] @ _cleared(transform(self.matrix, ends[0]), self.topology) @ ends[0].T
        exact = ends[misfits_outside(best, self.topology, ends) < EXACT]
        return preferred_on_continuum(best, self.topology, exact, self.near)[None], np.ones(1, bool), None

    def isolated(self, *, with_minima: bool) -> _Found:
        """Without spare couplings: the listed solutions, and local minima if they are needed or wanted.

        A special response, such as a symmetric one, may still make a continuum of them.
        """
        matrix, topology, record = self.matrix, self.topology, self.record
        listed = complex_rotations(matrix, topology, self.budget.share(_LISTING_SHARE), record)
        real, others = self._polish(listed)
        unreal = others[self.misfits(others) < _ROUGHLY_EXACT * abs(others).max((1, 2)) ** 2]
        unreal = unreal[abs(unreal.imag).max((1, 2)) > _ROUGHLY_EXACT]
        doubt = record.degenerate or not record.complete
        rotations = real
        if doubt or not len(real) or (with_minima and len(others)):
            rotations = self._with_minima(real, others, widely=doubt)
        exact = self.misfits(rotations) < EXACT
        movable = exact & doubt
        movable[: len(real)] &= record.degenerate or record.by_descent  # Otherwise the listed are isolated.
        movable[movable] = on_continuum(matrix, topology, rotations[movable])
        record.by_descent |= bool((exact & ~movable)[len(real) :].any()) and not record.degenerate
        if movable.any():
            chosen = preferred_on_continuum(matrix, topology, rotations[movable], self.near)
            rotations = np.concatenate([chosen[None], rotations[~movable]])
            return rotations, np.arange(len(rotations)) == 0, None
        endless = record.degenerate and on_continuum(matrix, topology, unreal).any()
        return rotations, movable, None if endless else int(exact.sum()) + len(unreal)

    def misfits(self, rotations: Array) -> Array:
        """What each rotation leaves outside the topology."""
        return misfits_outside(self.matrix, self.topology, rotations)

    def _polish(self, listed: Array) -> tuple[Array, Array]:
        """The rotations that polish to real solutions, each once, and the other rotations."""
        close = (abs(listed.imag).max((1, 2)) < _NEARLY_REAL) & (self.misfits(listed) < _NEARLY_REAL**2)
        polished = self._descend(nearest_real(listed[close]))
        exact = self.misfits(polished) < EXACT
        close[np.flatnonzero(close)[: len(exact)]] = exact
        return polished[exact][distinct(polished[exact], _SAME_SOLUTION)], listed[~close]

    def _with_minima(self, real: Array, others: Array, *, widely: bool) -> Array:
        """The `real` solutions, followed by the different ends of local descents, the best first."""
        ends = self._descend(self._starts(others, widely))
        rotations = np.concatenate([real, ends[np.argsort(self.misfits(ends), kind="stable")]])
        return rotations[distinct(rotations, _SAME_MINIMUM) | (np.arange(len(rotations)) < len(real))]

    def _starts(self, others: Array, widely: bool) -> Array:
        """Real rotations to descend from: the best of the complex `others`, and if need be random ones."""
        matrix, order = self.matrix, self.topology.order
        starts = nearest_real(others)
        starts = starts[np.argsort(self.misfits(starts), kind="stable")[:_MOST_CANDIDATE_STARTS]]
        unique = forcing_steps(self.topology) and len(starts)
        more = [] if self.near is None or unique else [alignment(matrix, self.near)]
        if widely or not len(starts):
            more += [np.eye(len(matrix)), folded_rotation(matrix), arrow_rotation(matrix)]
            count = _RANDOM_STARTS if order <= _LARGE_ORDER else _FEW_STARTS
            more += list(random_rotations(count, order, np.random.default_rng(0)))
        return np.array([*starts, *more])

    def _descend(self, starts: Array) -> Array:
        """Where descents from the starts end: from the first few only, if the time runs out."""
        entries = forbidden_entries(self.topology)
        size = max(_BATCH_ENTRIES // max(entries.angles, 1) ** 2, 1)
        batches = self.record.in_time(np.split(starts, range(size, len(starts), size)), self.budget)
        return np.concatenate([descend(self.matrix, entries, batch)[0] for batch in batches])


def _cleared(matrices: Array, topology: Topology) -> Array:
    """Symmetric, and zero outside the topology. No rotation changes a port's own offset, so that stays."""
    kept = topology.allowed | np.eye(topology.order + 2, dtype=bool)
    return np.where(kept, (matrices + matrices.mT) / 2, 0) + 0.0


def complex_rotations(matrix: Array, topology: Topology, budget: Budget, record: SearchRecord) -> Array:
    """Complex rotations among which are all the isolated solutions. `record` is told how the search went.

    If the topology lacks couplings, few of them fit it, or none. If a section cannot be solved, as when it
    is too large for the budget, the list is empty, and only descents can find a solution.
    """
    parts, listing = sections(topology), _Listing(budget, record)
    try:
        found = listing.section(matrix, topology) if len(parts) == 1 else listing.cascade(matrix, topology)
    except _UnsolvableSection:
        record.by_descent = True
        return np.zeros((0, *matrix.shape))
    return found[np.isfinite(found).all((1, 2))]


def can_list(topology: Topology, budget: Budget) -> bool:
    """Whether `complex_rotations` can solve every section of a topology within the budget."""
    parts = sections(topology)
    for part in [topology] if len(parts) == 1 else [part.topology for part in parts]:
        if part and not forcing_steps(part):
            whole = completion(part)
            if not whole or general_solutions(whole, budget) is None:
                return False
    return True


class _UnsolvableSection(Exception):
    """Neither a closed form nor homotopy continuation can list a section's solutions."""


@dataclass(frozen=True)
class _Listing:
    """The listing of the complex solutions, section by section."""

    budget: Budget
    record: SearchRecord

    def cascade(self, matrix: Array, topology: Topology) -> Array:
        """The rotations of a topology of several sections."""
        parts, (folded, to_folded) = sections(topology), folded_within(matrix, topology.most_zeros)
        zeros = zeros_to_assign(folded, topology.most_zeros)
        found = list(islice(self._combinations(folded, parts, zeros), MOST_SOLUTIONS + 1))
        self.record.too_many |= len(found) > MOST_SOLUTIONS
        places = np.argsort([0, *(node for part in parts for node in part.nodes[1:])])
        return to_folded @ np.reshape(found[:MOST_SOLUTIONS], (-1, *matrix.shape))[..., places]

    def _combinations(self, matrix: Array, parts: tuple[Section, ...], zeros: Zeros) -> Iterator[Array]:
        """Every way to share the zeros among the sections, with every solution of each section."""
        first, joint = parts[0], len(parts[0].nodes) - 1
        if len(parts) == 1:
            yield from self.section(matrix, first.topology)
            return
        for taken, left in self.record.in_time(zero_assignments(zeros, first.most_zeros), self.budget):
            frame = separation(matrix, joint - 1, taken)
            separated = transform(matrix, frame)
            heads = frame[:, : joint + 1] @ self.section(separated[: joint + 1, : joint + 1], first.topology)
            for tail in self._combinations(separated[joint:, joint:], parts[1:], left):
                rest = frame[:, joint:] @ tail
                yield from (np.hstack([head[:, :-1], rest]) for head in heads)

    def section(self, matrix: Array, topology: Topology | None) -> Array:
        """The rotations of one section. One that lacks couplings is solved with them added."""
        if topology is None:
            return np.eye(len(matrix))[None]
        if steps := forcing_steps(topology):
            rotation = householder_rotation(matrix, steps)
            pivots = transform(matrix, rotation)[*zip(*steps, strict=True)]
            self.record.degenerate |= bool(abs(pivots).min() < _NO_PIVOT)
            return rotation[None]
        if not (whole := completion(topology)):
            raise _UnsolvableSection
        rotations = self._by_homotopy(matrix, whole)
        # The added couplings may vanish anywhere on a continuum, and not only where a path ended.
        if whole != topology and self.record.singular:
            self.record.by_descent |= bool(on_continuum(matrix, whole, rotations).any())
        return rotations

    def _by_homotopy(self, matrix: Array, topology: Topology) -> Array:
        general, record = general_solutions(topology, self.budget.share(_MONODROMY_SHARE)), self.record
        if general is None:
            raise _UnsolvableSection
        arrivals = track_to_filter(topology, general, matrix, self.budget)
        record.paths += len(general.rotations)
        record.lost += arrivals.lost
        record.singular += arrivals.singular
        record.degenerate |= arrivals.singular > 0
        record.confirmations = min(record.confirmations or general.confirmations, general.confirmations)
        if len(general.rotations) > MOST_SOLUTIONS:
            record.too_many = True
        elif not general.confirmations or (arrivals.lost and self.budget.out_of_time):
            record.out_of_time = True
        return arrivals.rotations
