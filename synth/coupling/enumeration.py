"""The real solutions of a bare N+2 array in a topology, each with its rotation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.budget import Budget
from synth.coupling.candidates import Census, candidates
from synth.coupling.canonical import canonical_rotation, check_size, is_canonical
from synth.coupling.continuum import EXACT, on_continuum, preferred
from synth.coupling.rotations import (
    CLOSED_FORMS,
    alignment,
    arrow_rotation,
    distance,
    folded_rotation,
    node_signs,
)
from synth.coupling.similarity import (
    descend,
    distinct,
    forbidden_entries,
    nearest_real,
    random_rotations,
    transform,
)
from synth.coupling.structure import forcing_steps, spare_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.progress import Progress, silent

_NEARLY_REAL = 1e-2  # A rotation with less imaginary part is polished as a real one, which settles it.
_ROUGHLY_EXACT = 1e-8  # The misfit of a solution that has not been polished.
_SAME_SOLUTION, _SAME_MINIMUM = 1e-7, 1e-3  # Solutions are found to many more digits than are minima.
_RANDOM_STARTS, _FEW_STARTS = 32, 6
_LARGE_ORDER = 14  # A descent's cost grows as N⁶, so larger filters get few random starts.
_MOST_DESCENTS = 64  # Of the complex candidates, so many are tried as starts for a real descent.
_LISTING_SHARE = 0.9  # Of a time limit. The rest is kept for polishing.
_BATCH_ENTRIES = 2**18  # Of the Jacobians of the descents that run at once, which bounds time and memory.

_Descents = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class RealSolutions:
    """Matrices Qᵀ M Q, as (solution, row, column), with all that lay outside the topology cleared.

    `misfits` is the root sum of squares of what was cleared. `exact` marks the true solutions; the others are
    local minima of the misfit. The rotations Q leave the ports alone, so the load's coupling may be negative.
    `complex_count` includes the real solutions, and is None if there is a continuum. One matrix then stands
    for the continuum, and `sliding` marks it.
    """

    matrices: Array
    rotations: Array
    misfits: Array
    exact: Array
    sliding: Array
    complex_count: int | None
    census: Census


def real_solutions(
    values: ArrayLike,
    topology: Topology | str,
    *,
    near: ArrayLike | None = None,
    tolerance: float = 0.0,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> RealSolutions:
    """Every real matrix of a topology that has the response of `values`; never none.

    With them come the approximations whose misfit is within `tolerance` of the least; so where nothing is
    exact, the best approximation. They are sorted by distance from `near`, or else by misfit.

    >>> m = np.diag([1, 0.8, 0.6, 0.6, 0.8, 1], 1) + np.diag([0, 0.2, 0, -0.3, 0], 2)
    >>> real_solutions(m + m.T, "inline+1-3,3-5", near=m + m.T).matrices[:, 1, 3].round(3).tolist()
    [0.2, -0.313]
    """
    given = np.asarray(values, float)
    topology, scale = Topology.parse(topology, len(given) - 2), float(abs(given).max()) or 1.0
    matrix, target = given / scale, None if near is None else np.asarray(near, float) / scale
    budget = Budget.of(time_limit, progress)
    check_size(topology)
    if is_canonical(topology):
        found = _Found(canonical_rotation(matrix, topology, target)[None], np.zeros(1, bool), 1, Census())
    else:
        found = _general(matrix, topology, target, tolerance > 0, budget)
    signs = [node_signs(turned, topology, keep_load=True) for turned in transform(matrix, found.rotations)]
    rotations = found.rotations * np.array(signs)[:, None, :]
    misfits = _misfits(matrix, topology, rotations)
    matrices = _cleared(transform(given, rotations), topology)
    exact = (misfits < EXACT) | (topology.name in CLOSED_FORMS)
    kept = np.flatnonzero(exact | (misfits <= misfits.min() + tolerance / scale))
    ranks = misfits * ~exact if target is None else [distance(m / scale, target) for m in matrices]
    kept = kept[np.argsort(np.asarray(ranks)[kept], kind="stable")]
    return RealSolutions(
        matrices=matrices[kept],
        rotations=rotations[kept],
        misfits=misfits[kept] * scale,
        exact=exact[kept],
        sliding=found.sliding[kept],
        complex_count=found.complex_count,
        census=found.census,
    )


@dataclass(frozen=True, eq=False)
class _Found:
    rotations: Array
    sliding: Array
    complex_count: int | None
    census: Census


def _general(matrix: Array, topology: Topology, near: Array | None, minima: bool, budget: Budget) -> _Found:
    """List the isolated solutions; search by descent where that leaves doubt, or if `minima` are wanted."""
    if spare_couplings(topology):
        return _among_many(matrix, topology, near, budget)
    tried, census = candidates(matrix, topology, budget.share(_LISTING_SHARE))
    descents = partial(_descents, matrix, topology, budget, census)
    real, others = _split(matrix, topology, tried, descents)
    unreal = others[_misfits(matrix, topology, others) < _ROUGHLY_EXACT * abs(others).max((1, 2)) ** 2]
    unreal = unreal[abs(unreal.imag).max((1, 2)) > _ROUGHLY_EXACT]
    doubt = census.degenerate or not census.complete
    rotations = real
    if doubt or not len(real) or (minima and len(others)):
        rotations = _with_minima(
            matrix, topology, real, descents(_starts(matrix, topology, others, near, doubt))
        )
    exact = _misfits(matrix, topology, rotations) < EXACT
    sliding = exact & doubt
    sliding[: len(real)] &= census.degenerate or census.searched  # Otherwise, what was listed is isolated.
    sliding[sliding] = on_continuum(matrix, topology, rotations[sliding])
    census.searched |= bool((exact & ~sliding)[len(real) :].any()) and not census.degenerate
    if sliding.any():
        chosen = preferred(matrix, topology, rotations[sliding], near)
        rotations = np.concatenate([chosen[None], rotations[~sliding]])
        return _Found(rotations, np.arange(len(rotations)) == 0, None, census)
    endless = census.degenerate and on_continuum(matrix, topology, unreal).any()
    return _Found(rotations, sliding, None if endless else int(exact.sum()) + len(unreal), census)


def _among_many(matrix: Array, topology: Topology, near: Array | None, budget: Budget) -> _Found:
    """The preferred point of a topology's continuum, or that of its best approximation."""
    none, census = np.zeros((0, *matrix.shape)), Census(searched=True)
    starts = _starts(matrix, topology, none, near, True)
    ends = _with_minima(matrix, topology, none, _descents(matrix, topology, budget, census, starts))
    best = ends[0] @ _cleared(transform(matrix, ends[0]), topology) @ ends[0].T
    chosen = preferred(best, topology, ends[_misfits(best, topology, ends) < EXACT], near)
    return _Found(chosen[None], np.ones(1, bool), None, census)


def _split(matrix: Array, topology: Topology, tried: Array, descents: _Descents) -> tuple[Array, Array]:
    """The candidates that polish to real solutions, each once, and the other candidates."""
    tried = tried[np.isfinite(tried).all((1, 2))]
    close = (abs(tried.imag).max((1, 2)) < _NEARLY_REAL) & (
        _misfits(matrix, topology, tried) < _NEARLY_REAL**2
    )
    polished = descents(nearest_real(tried[close]))
    exact = _misfits(matrix, topology, polished) < EXACT
    close[np.flatnonzero(close)[: len(exact)]] = exact
    return polished[exact][distinct(polished[exact], _SAME_SOLUTION)], tried[~close]


def _starts(matrix: Array, topology: Topology, others: Array, near: Array | None, doubt: bool) -> Array:
    """Real rotations from which to descend: the candidates that come closest, and if need be random ones."""
    starts = nearest_real(others)
    starts = starts[np.argsort(_misfits(matrix, topology, starts), kind="stable")[:_MOST_DESCENTS]]
    more = [] if near is None or (forcing_steps(topology) and len(starts)) else [alignment(matrix, near)]
    if doubt or not len(starts):
        more += [np.eye(len(matrix)), folded_rotation(matrix), arrow_rotation(matrix)]
        count = _RANDOM_STARTS if topology.order <= _LARGE_ORDER else _FEW_STARTS
        more += list(random_rotations(count, topology.order, np.random.default_rng(0)))
    return np.array([*starts, *more])


def _descents(matrix: Array, topology: Topology, budget: Budget, census: Census, starts: Array) -> Array:
    """Where descents from the starts end: from the first few only, if the time runs out."""
    entries = forbidden_entries(topology)
    size = max(_BATCH_ENTRIES // max(entries.angles, 1) ** 2, 1)
    batches = census.in_time(np.split(starts, range(size, len(starts), size)), budget)
    return np.concatenate([descend(matrix, entries, batch)[0] for batch in batches])


def _with_minima(matrix: Array, topology: Topology, real: Array, ends: Array) -> Array:
    """The solutions, followed by the different ends of descents, the best first."""
    rotations = np.concatenate([real, ends[np.argsort(_misfits(matrix, topology, ends), kind="stable")]])
    return rotations[distinct(rotations, _SAME_MINIMUM) | (np.arange(len(rotations)) < len(real))]


def _misfits(matrix: Array, topology: Topology, rotations: Array) -> Array:
    return np.linalg.norm(transform(matrix, rotations) * np.triu(~topology.allowed, 1), axis=(1, 2))


def _cleared(matrices: Array, topology: Topology) -> Array:
    """Symmetric, and zero outside the topology. No rotation changes a port's own offset, so that stays."""
    kept = topology.allowed | np.eye(topology.order + 2, dtype=bool)
    return np.where(kept, (matrices + matrices.mT) / 2, 0) + 0.0
