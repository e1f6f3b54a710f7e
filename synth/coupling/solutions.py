"""`solve_topology`: every coupling matrix of a topology that has a given response, checked and ranked.

`enumeration` finds the solutions as bare arrays. Here each is compared with the given response, and one that
fits the topology only nearly is refined by least squares. `ranking` orders them, and `verdict` explains them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from synth.coupling import verdict
from synth.coupling.bands import has_notch
from synth.coupling.bench import in_band
from synth.coupling.enumeration import RealSolutions, check_size, real_solutions
from synth.coupling.line import LINE, Cavities, in_line_form, is_line, line_rotations
from synth.coupling.matrix import CouplingMatrix, undetermined
from synth.coupling.ranking import Merit, Solution, assess
from synth.coupling.response import NodeVoltages, scattering
from synth.coupling.search import Budget
from synth.coupling.similarity import transform
from synth.coupling.structure import folded_within, is_canonical, missing_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent
from synth.data.result import CheckedResult

# The Ω at which responses are compared. An even count avoids Ω = 0, where an uncoupled resonator is singular.
_LOWPASS = np.linspace(-3, 3, 240)
_S_ENTRIES = ((0, 0), (1, 0), (1, 1))  # S11, S21 and S22: all that a reciprocal two-port has.
_ENTRY_RANGE = (1e-6, 1e6)  # For the largest entry. A normalised matrix has about 1, and one in hertz more.
_UNCOUPLED = 1e-13  # A coupling that is weaker than this share of the largest is rounding.
_MISFIT_PER_ERROR = 10  # A minimum with more misfit than so many times the limit will not refine to pass it.
_MOST_REFINED = 16  # Of the approximations, only the best so many are refined, since each needs a fit.
_NUDGE = 1e-3  # The start of a fit is moved by so much, since a symmetric start may be a saddle point.
_SEARCH_SHARE = 0.9  # Of a time limit. The rest is kept for ranking.
_LEAST_RANKED = 32  # So many solutions are ranked even if the time is up, which takes a fraction of a second.


@dataclass(frozen=True, eq=False)
class TopologySolutions(CheckedResult):
    """The coupling matrices of one topology that have one response.

    Attributes
    ----------
    topology : str
        The topology, written as `solve_topology` takes it, such as "inline+1-3,4-6".
    matrices : tuple of CouplingMatrix
        The real solutions, best first. If the given matrix has standard errors, each solution has upper
        bounds on its own. They are infinite for the values that depend on an undetermined one.
    merits : tuple
        For each matrix, its `negative_couplings`, `sensitivity`, `largest_coupling`, `smallest_coupling`,
        `error` in S, `distance` from `near`, and whether it is `on_continuum`.
    approximation : CouplingMatrix or None
        If there is no real solution, the real matrix whose response comes closest.
    complex_count : int or None
        The number of solutions, real and complex. It is None if there are infinitely many (a continuum).
    certainty : str
        How complete the list is. "closed form": it is proved complete. "stopping rule": monodromy went on
        until many consecutive paths gave no new solution. "search": local optimisation from many starting
        points was used, which may miss some. "incomplete": the search was cut short, or paths were lost.
    lost_paths : int
        The number of homotopy paths that could not be tracked. Each may be a missing solution.
    checks : tuple
        The error in the response, and whether the search finished. `passed` is true if all hold.
    notes : tuple of str
        Remarks on the count, and on how the unloaded Qs, dispersion and standard errors were transformed.

    Examples
    --------
    >>> import synth
    >>> folded = synth.design(order=6, return_loss=20, f0=1e9, bw=2e7, zeros_at=[-1.5, 2])
    >>> found = synth.solve_topology(folded, "inline+1-3,4-6")
    >>> len(found.matrices), found.certainty, found.passed
    (2, 'closed form', True)
    """

    topology: str
    matrices: tuple[CouplingMatrix, ...]
    merits: tuple[Merit, ...]
    approximation: CouplingMatrix | None
    complex_count: int | None
    certainty: verdict.Certainty
    lost_paths: int
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    _given: CouplingMatrix = field(repr=False)


def solve_topology(
    matrix: CouplingMatrix,
    to: Topology | str,
    *,
    near: CouplingMatrix | None = None,
    limit: float = 1e-8,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> TopologySolutions:
    """Convert a coupling matrix to another topology, and list every real solution.

    The solutions are the similarity transforms Qᵀ M Q, with Q orthogonal, that have only the couplings of
    the topology. All have the response of `matrix`, except perhaps for the sign of S21. They are ranked by
    their number of negative couplings and then by their sensitivity. Cascades of triplets and quartets are
    solved in closed form, and other topologies by monodromy and homotopy continuation. The first call for
    such a topology is slow, and its work is kept in the user's cache folder.

    Parameters
    ----------
    matrix : CouplingMatrix
        The filter, in any topology.
    to : str
        The topology: "folded", "arrow", "transversal" or "inline"; a name with more couplings, such as
        "inline+1-3,4-6"; a full list, such as "S-1,1-2,1-3,2-4,3-4,4-L"; or "line", for a notch filter as
        cavities on a line.
    near : CouplingMatrix, optional
        Rank by the distance from this matrix instead. Its bandwidth and sign convention need not match.
    limit : float, optional
        The largest allowed |ΔS|, 1e-8 by default. A matrix that is rounded to four decimals needs about 1e-3.
    time_limit : float, optional
        The time, in seconds, after which the solutions found so far are returned.
    progress : callable, optional
        Called as `progress(done, total)`; `total` is None if it is not known.

    Returns
    -------
    TopologySolutions
        The solutions and their merits; or, if none is real, the best approximation.

    Raises
    ------
    InputError
        If the topology has too few couplings for the response. The message says which to add.

    Examples
    --------
    >>> import synth
    >>> folded = synth.design(order=6, return_loss=20, f0=1e9, bw=2e7, zeros_at=[-1.5, 2])
    >>> found = solve_topology(folded, "inline+1-3,4-6")
    >>> found.complex_count, sorted(merit.negative_couplings for merit in found.merits)
    (2, [('1-3',), ('4-6',)])
    """
    _check_input(matrix, near, limit)
    topology, budget = Topology.parse(to, matrix.order), Budget.of(time_limit, progress)
    if topology.name == LINE:
        return _as_line(matrix, topology, near, limit)
    check_size(topology, Call(to="folded"))
    wanted, target = (
        _lossless_response(matrix.values),
        None if near is None else in_band(near, matrix.band).values,
    )
    if not is_canonical(topology):
        _check_coupled(matrix, wanted)
    values, rotation = _without_surplus_zeros(matrix.values, topology, wanted, limit)
    # A topology that lacks couplings realises only special responses, which a rounded matrix just misses.
    lacking = not is_canonical(topology) and missing_couplings(topology) > 0
    tolerance = _MISFIT_PER_ERROR * limit if lacking else 0.0
    found = real_solutions(
        values, topology, near=target, tolerance=tolerance, budget=budget.share(_SEARCH_SHARE)
    )
    exact, inexact = _assess_all(matrix, topology, found, rotation, wanted, target, budget)
    accepted = [one for one in inexact if lacking and one.merit.error <= limit]
    solutions = sorted(exact + accepted, key=lambda one: one.sort_key)
    shown = solutions or [min(inexact, key=lambda one: one.merit.error)]
    error = max(one.merit.error for one in shown)
    certainty, unranked = verdict.certainty(found.record), int(found.exact.sum()) - len(exact)
    if lacking and not solutions and found.complex_count == 0 and certainty != "incomplete":
        raise verdict.too_few_couplings(values, topology, error, missing=missing_couplings(topology))
    return TopologySolutions(
        topology=str(topology),
        matrices=tuple(one.matrix for one in solutions),
        merits=tuple(one.merit for one in solutions),
        approximation=None if solutions else shown[0].matrix,
        complex_count=None if found.complex_count is None else found.complex_count + len(accepted) - unranked,
        certainty=certainty,
        lost_paths=found.record.lost,
        checks=tuple(verdict.checks(found, error, limit, solved=bool(solutions))),
        notes=(
            *verdict.count_notes(found, topology, len(solutions), near=near is not None),
            *verdict.rotation_notes(matrix, shown),
        ),
        _given=matrix,
    )


def _as_line(
    matrix: CouplingMatrix, topology: Topology, near: CouplingMatrix | None, limit: float
) -> TopologySolutions:
    """The filter as cavities on a line, in the likeliest orders. They keep the ranks of `line_rotations`."""
    if not has_notch(matrix):
        cause = "the topology line needs a band-stop or pass-reject filter, with a notch for each resonator"
        raise refusal(
            "no-line-of-cavities", cause, "Choose another topology, such as {cure}.", Call(to="folded")
        )
    target = None if near is None else in_band(near, matrix.band).values
    like = Cavities.of(target) if target is not None and is_line(target) else None
    wanted, found = _lossless_response(matrix.values), []
    for rotation in line_rotations(matrix.values, like, 1.0):
        values = in_line_form(transform(matrix.values, rotation))
        error = _response_error(values, wanted)
        found.append(assess(matrix, topology, values, rotation, error=error, on_continuum=False, near=target))
    solutions = [one for one in found if one.merit.error <= limit]
    shown = solutions or [min(found, key=lambda one: one.merit.error)]
    cause = "Cavities on a line cannot give this response exactly: it has complex zeros, or is rounded."
    why = Finding("no-real-solution", cause, "Raise {arg.limit}, or use {cure}.", Call(to="folded"))
    name = "solutions against matrix" if solutions else "approximation against matrix"
    error = max(one.merit.error for one in shown)
    cause = (
        "The cavities can be placed along the line in any sequence, each with different couplings and "
        "spacings. The sequences listed have the spacings nearest {lengths}."
    )
    notes = [Finding("cavity-orders", cause, lengths="the given matrix's" if like else "a quarter wave")]
    if matrix.uncertainty is not None:
        cause = "The standard errors do not include the uncertainty over which cavity makes which notch."
        notes.append(
            Finding(
                "line-errors", cause, "To include it, fit the sweep in this topology with {function.extract}."
            )
        )
    return TopologySolutions(
        topology=LINE,
        matrices=tuple(one.matrix for one in solutions),
        merits=tuple(one.merit for one in solutions),
        approximation=None if solutions else shown[0].matrix,
        complex_count=len(solutions),
        certainty="search",
        lost_paths=0,
        checks=(Check(name, error, limit, "largest |ΔS| for |Ω| ≤ 3, lossless", why),),
        notes=(*notes, *verdict.rotation_notes(matrix, shown)),
        _given=matrix,
    )


def _check_input(matrix: CouplingMatrix, near: CouplingMatrix | None, limit: float) -> None:
    for given in (matrix,) if near is None else (matrix, near):
        if not isinstance(given, CouplingMatrix):
            cause = "a {kind} is not a coupling matrix"
            advice = "Give a CouplingMatrix, such as an extraction's .matrix."
            raise refusal("not-a-matrix", cause, advice, kind=type(given).__name__)
        if not _ENTRY_RANGE[0] <= (largest := abs(given.values).max()) <= _ENTRY_RANGE[1]:
            cause = "the matrix is not normalised: its largest value is {largest:g}"
            raise refusal("matrix-not-normalised", cause, "Normalise it to the bandwidth.", largest=largest)
    if near is not None and near.order != matrix.order:
        cause = "the matrix given as {arg.near} has {near_order} resonators, and the filter has {order}"
        advice = "Give two matrices of the same order, or leave out {arg.near}."
        raise refusal(
            "near-order-mismatch", cause, advice, Call(near=None), near_order=near.order, order=matrix.order
        )
    check_limit(limit)


def _check_coupled(matrix: CouplingMatrix, response: Array) -> None:
    """Refuse a matrix that transmits nothing, or has a mode that no port excites (the Hautus test)."""
    values = matrix.values
    if not abs(response[:, 1, 0]).max() > _UNCOUPLED**2:
        cause = "nothing couples the matrix's source to its load"
        if undetermined(matrix.uncertainty):
            advice = "The couplings between them are undetermined, so measure the filter's transmission."
            raise refusal("matrix-transmits-nothing", cause, advice)
        raise refusal("matrix-transmits-nothing", cause, "Add the missing coupling.")
    resonators = np.eye(len(values))[1:-1]
    shifted = values[1:-1] - np.linalg.eigvalsh(values[1:-1, 1:-1])[:, None, None] * resonators
    if np.linalg.svd(shifted, compute_uv=False).min() < _UNCOUPLED * abs(values).max():
        cause = "a resonance of the matrix is coupled to neither port, so its response is of a lower order"
        raise refusal("uncoupled-resonance", cause, "Couple that resonator, or remove it.")


def _without_surplus_zeros(
    values: Array, topology: Topology, wanted: Array, limit: float
) -> tuple[Array, Array]:
    """A similar matrix with only the zeros that the topology allows, and the rotation to it."""
    if topology.most_zeros == topology.order:
        return values, np.eye(len(values))
    folded, rotation = folded_within(values, topology.most_zeros)
    if (error := _response_error(folded, wanted)) > limit:
        raise verdict.too_few_couplings(values, topology, error)
    return folded, rotation


def _assess_all(
    matrix: CouplingMatrix,
    topology: Topology,
    found: RealSolutions,
    first_rotation: Array,
    wanted: Array,
    near: Array | None,
    budget: Budget,
) -> tuple[list[Solution], list[Solution]]:
    """The exact solutions, and the best of the others once they are fitted to the response; time allowing."""
    exact = np.flatnonzero(found.exact).tolist()
    others = [index for index in np.argsort(found.misfits, kind="stable").tolist() if not found.exact[index]]
    chosen, done = exact + others[:_MOST_REFINED], []
    for index in found.record.in_time(chosen, budget, least=min(len(exact), _LEAST_RANKED) or 1):
        values = found.matrices[index]
        values = values if found.exact[index] else _fit_response(values, topology, wanted)
        rotation = first_rotation @ found.rotations[index]
        error, movable = _response_error(values, wanted), bool(found.on_continuum[index])
        done.append(assess(matrix, topology, values, rotation, error=error, on_continuum=movable, near=near))
        budget.progress(len(done), len(chosen))
    return done[: len(exact)], done[len(exact) :]


def _lossless_response(values: Array) -> Array:
    return scattering(values, 0.0, _LOWPASS)


def _response_error(values: Array, wanted: Array) -> float:
    """The largest |ΔS| from a `_lossless_response`."""
    return float(abs(_lossless_response(values) - wanted).max())


def _fit_response(start: Array, topology: Topology, wanted: Array) -> Array:
    """A matrix of the topology, refined by least squares towards a `_lossless_response`."""
    from synth.estimation.least_squares import least_squares  # It loads SciPy, which most designs never need.

    pairs = np.argwhere(np.triu(topology.allowed))
    rows, columns = pairs.T

    def filled(entries: Array) -> Array:
        values = start.copy()
        values[rows, columns] = values[columns, rows] = entries
        return values

    def problem(entries: Array) -> tuple[Array, Callable[[], Array]]:
        voltages = NodeVoltages(filled(entries), np.zeros(topology.order), _LOWPASS)
        residual = np.array([voltages.scattering(i, j) - wanted[:, i, j] for i, j in _S_ENTRIES])
        return residual, lambda: np.array([voltages.derivatives(i, j, pairs).T for i, j in _S_ENTRIES])

    nudge = np.random.default_rng(0).normal(scale=_NUDGE, size=len(pairs))
    refined = filled(least_squares(problem, start[rows, columns] + nudge).x)
    return min(refined, start, key=lambda values: _response_error(values, wanted))
