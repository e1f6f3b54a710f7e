"""The public entry: every solution of a topology, checked and ranked."""

import math

import numpy as np

from synth.coupling import refusals, verdict
from synth.coupling.budget import Budget
from synth.coupling.canonical import check_size, is_canonical
from synth.coupling.enumeration import RealSolutions, real_solutions
from synth.coupling.lossless import closest_response, lossless_response, response_error
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.ranking import Ranked, assess
from synth.coupling.result import TopologySolutions
from synth.coupling.structure import folded_within, missing_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent

LIMIT = 1e-8

_MISFIT_PER_ERROR = 10  # A minimum with more misfit than so many times the limit will not refine to pass it.
_MOST_REFINED = 16  # Of the approximations, the best so many are fitted to the response.
_SEARCH_SHARE = 0.9  # Of a time limit. The rest is kept for ranking.
_LEAST_RANKED = 32  # Solutions that are ranked even if the time is up: a fraction of a second.
_ENTRY_RANGE = (1e-6, 1e6)  # For the largest entry. A normalised matrix has about 1.


def solve_topology(
    matrix: CouplingMatrix,
    to: Topology | str,
    *,
    near: CouplingMatrix | None = None,
    limit: float = LIMIT,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> TopologySolutions:
    """Every real matrix Qᵀ M Q, with Q orthogonal, that is zero outside the topology `to`.

    All have the response of `matrix`, but for the sign of S21. They are ranked by their number of negative
    couplings and then by sensitivity, or by distance from `near`. `limit` is the largest |ΔS| that passes:
    raise it for a matrix that has been rounded. After about `time_limit` seconds, those that are ranked by
    then are returned. A topology with too few couplings raises `InputError`.

    >>> import synth
    >>> folded = synth.design(order=6, return_loss=20, f0=1e9, bw=2e7, zeros_at=[-1.5, 2])
    >>> found = solve_topology(folded, "inline+1-3,4-6")
    >>> found.complex_count, sorted(merit.negative_couplings for merit in found.merits)
    (2, [('1-3',), ('4-6',)])
    """
    _check_input(matrix, near, limit)
    topology, budget = Topology.parse(to, matrix.order), Budget.of(time_limit, progress)
    check_size(topology)
    wanted, target = lossless_response(matrix.values), None if near is None else _in_band(near, matrix)
    if not is_canonical(topology):
        refusals.check_whole(matrix.values, wanted)
    values, rotation = _without_surplus_zeros(matrix.values, topology, wanted, limit)
    tied = not is_canonical(topology) and missing_couplings(topology) > 0
    tolerance = _MISFIT_PER_ERROR * limit if tied else 0.0
    seconds = budget.share(_SEARCH_SHARE).seconds
    found = real_solutions(
        values, topology, near=target, tolerance=tolerance, time_limit=seconds, progress=progress
    )
    exact, inexact = _assessed(matrix, topology, found, rotation, wanted, target, budget)
    accepted = [one for one in inexact if tied and one.merit.error <= limit]
    solutions = sorted(exact + accepted, key=lambda one: one.place)
    shown = solutions or [min(inexact, key=lambda one: one.merit.error)]
    error = max(one.merit.error for one in shown)
    certainty, unranked = verdict.certainty(found.census), int(found.exact.sum()) - len(exact)
    if tied and not solutions and found.complex_count == 0 and certainty != "incomplete":
        raise refusals.tied_zeros(values, topology, error)
    notes = (
        *verdict.count_notes(found, topology, len(solutions), near=near is not None),
        *verdict.carried_notes(matrix, [one.matrix for one in shown], max(one.loss_error for one in shown)),
    )
    return TopologySolutions(
        topology=str(topology),
        matrices=tuple(one.matrix for one in solutions),
        merits=tuple(one.merit for one in solutions),
        approximation=None if solutions else shown[0].matrix,
        complex_count=None if found.complex_count is None else found.complex_count + len(accepted) - unranked,
        certainty=certainty,
        lost_paths=found.census.lost,
        checks=tuple(verdict.checks(found, error, limit, solved=bool(solutions))),
        notes=notes,
    )


def _check_input(matrix: CouplingMatrix, near: CouplingMatrix | None, limit: float) -> None:
    for given in (matrix,) if near is None else (matrix, near):
        if not isinstance(given, CouplingMatrix):
            cure = "Give a CouplingMatrix, such as an extraction's .matrix."
            raise InputError(f"a {type(given).__name__} is not a coupling matrix", cure)
        if not _ENTRY_RANGE[0] <= (largest := abs(given.values).max()) <= _ENTRY_RANGE[1]:
            raise InputError(f"the matrix's largest entry is {largest:g}", "Normalise it to the bandwidth.")
    if near is not None and near.order != matrix.order:
        cause = f"the matrix to be near has {near.order} resonators, and the filter has {matrix.order}"
        raise InputError(cause, "Give two matrices of one order.")
    check_limit(limit)


def _in_band(near: CouplingMatrix, matrix: CouplingMatrix) -> Array:
    """The same resonant frequencies and coupling bandwidths, normalised to the other matrix's band."""
    scale = np.r_[1, np.full(near.order, math.sqrt(near.bw / matrix.bw)), 1]
    values, resonators = near.values * np.outer(scale, scale), np.arange(1, near.order + 1)
    values[resonators, resonators] = -matrix.band.lowpass(near.band.frequency(-near.values.diagonal()[1:-1]))
    return values


def _without_surplus_zeros(
    values: Array, topology: Topology, wanted: Array, limit: float
) -> tuple[Array, Array]:
    """A similar matrix with only the zeros that the topology allows, and the rotation to it."""
    if topology.most_zeros == topology.order:
        return values, np.eye(len(values))
    folded, rotation = folded_within(values, topology.most_zeros)
    if (error := response_error(folded, wanted)) > limit:
        raise refusals.too_many_zeros(values, topology, error)
    return folded, rotation


def _assessed(
    matrix: CouplingMatrix,
    topology: Topology,
    found: RealSolutions,
    first_rotation: Array,
    wanted: Array,
    near: Array | None,
    budget: Budget,
) -> tuple[list[Ranked], list[Ranked]]:
    """The exact solutions, and the best of the others once they are fitted to the response; time allowing."""

    def ranked(index: int) -> Ranked:
        values = found.matrices[index]
        values = values if found.exact[index] else closest_response(values, topology, wanted)
        rotation = first_rotation @ found.rotations[index]
        error, sliding = response_error(values, wanted), bool(found.sliding[index])
        return assess(matrix, topology, values, rotation, error=error, sliding=sliding, near=near)

    others = [index for index in np.argsort(found.misfits, kind="stable").tolist() if not found.exact[index]]
    exact = np.flatnonzero(found.exact).tolist()
    chosen, done = exact + others[:_MOST_REFINED], []
    for index in found.census.in_time(chosen, budget, least=min(len(exact), _LEAST_RANKED) or 1):
        done.append(ranked(index))
        budget.progress(len(done), len(chosen))
    return done[: len(exact)], done[len(exact) :]
