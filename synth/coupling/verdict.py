"""The messages of `solve_topology`: how complete the list of solutions is, and why a topology has none."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal

import numpy as np

from synth.coupling.enumeration import RealSolutions, SearchRecord
from synth.coupling.matrix import (
    CouplingMatrix,
    transmission_zeros,
    undetermined_names,
)
from synth.coupling.ranking import Solution
from synth.coupling.rotations import rotate_to, to_folded
from synth.coupling.search import MOST_SOLUTIONS
from synth.coupling.structure import absent_couplings, is_transversal, spare_couplings, with_couplings
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding

Certainty = Literal["closed form", "stopping rule", "search", "incomplete"]

_POLISHED = 1e-10  # The most that may lie outside the topology: ten times what counts as exact.
_NEGLIGIBLE = 1e-9  # A smaller entry, dispersion or change in S is rounding.
_NEARLY_FITS = 0.01  # A smaller |ΔS| may come from a matrix that was printed to a few decimals.
# To advise a coupling, so many are tried, up to this order. Each try is a search, whose cost grows as N⁶.
_MOST_TRIED, _LARGEST_TRIED = 16, 16


def certainty(record: SearchRecord) -> Certainty:
    """One word for how the solutions were listed."""
    if record.lost or record.cut_short:
        return "incomplete"
    if record.by_descent:
        return "search"
    return "stopping rule" if record.paths else "closed form"


def checks(found: RealSolutions, error: float, limit: float, *, solved: bool) -> Iterator[Check]:
    """The response's error; and, where solutions could have been missed, whether any were."""
    if solved:
        name = "solutions against matrix"
        why = Finding(
            "inexact-solutions",
            "The solutions are less accurate than required, as when a resonator is barely coupled.",
            "Check the matrix for couplings near zero, or raise {arg.limit}.",
        )
    else:
        name, cause = "approximation against matrix", "No real matrix of this topology has this response."
        advice = "Move the transmission zeros, or choose another topology, such as {cure}."
        why = Finding("no-real-solution", cause, advice, Call(to="folded"))
    yield Check(name, error, limit, "largest |ΔS| for |Ω| ≤ 3, lossless", why)
    if found.exact.any():
        left = float(found.misfits[found.exact].max())
        yield Check("entries outside the topology", left, _POLISHED, "residual coupling", why)
    record = found.record
    if record.cut_short:
        yield Check("unfinished searches", 1, 0, "searches stopped early", _limit_reached(record))
    elif record.paths:
        cause = "Homotopy continuation failed on {lost:#path}, so as many solutions may be missing."
        advice = "Change a coupling or a transmission zero slightly, and run it again."
        measure = f"of {record.paths:,} homotopy paths"
        why = Finding("lost-paths", cause, advice, lost=record.lost)
        yield Check("lost paths", record.lost, 0, measure, why)


def _limit_reached(record: SearchRecord) -> Finding:
    if record.too_many:
        cause = "The topology has more than {most:,} solutions, at which the search stops."
        advice = "Those that were found are valid. For a full list, choose a topology with fewer loops."
        return Finding("too-many-solutions", cause, advice, most=MOST_SOLUTIONS)
    advice = "Raise {arg.time_limit}, or leave it out."
    return Finding(
        "out-of-time", "The time ran out before the search was complete.", advice, Call(time_limit=None)
    )


def count_notes(found: RealSolutions, topology: Topology, real: int, *, near: bool) -> Iterator[Finding]:
    """How many solutions there are, and how reliable that count is."""
    record = found.record
    if not real:
        cause = "There is no real solution" if record.complete else "No real solution was found"
        cause += " in this topology. The best approximation that was found is given in its place."
        yield Finding("approximation-given", cause)
    if found.complex_count is None:
        yield _continuum_note(found, topology, real, near)
    elif real > 1:
        yield Finding(
            "several-solutions",
            "{count:,} real matrices of this topology have this response. "
            "To identify a built filter's own, compare them with its design, or turn one screw and measure "
            "again.",
            count=real,
        )
    if is_transversal(topology) and topology.order > 1:
        cause = "Transversal resonators can be numbered in any order; that counts as one solution."
        yield Finding("transversal-numbering", cause)
    yield _certainty_note(record)
    if record.singular and found.complex_count is not None:
        yield Finding(
            "singular-solutions",
            "This response is a degenerate case: of {paths:#homotopy path}, {singular:,} diverged, or ended "
            "at a repeated solution, which is counted once.",
            singular=record.singular,
            paths=record.paths,
        )


def _certainty_note(record: SearchRecord) -> Finding:
    if record.cut_short:
        cause = "The search was cut short, so solutions may be missing."
        if record.paths and not record.too_many:
            cause += " What was found is cached, and another run continues from there."
        return Finding("count-cut-short", cause)
    if record.lost:
        cause = "Even after retries, {lost:#homotopy path} could not be tracked, so solutions may be missing."
        return Finding("count-lost-paths", cause, lost=record.lost)
    if record.by_descent:
        cause = "The search used local optimisation from many starting points, which may miss solutions."
        return Finding("count-by-descent", cause)
    if record.paths:
        return Finding(
            "count-by-stopping-rule",
            "The list is very likely complete, but that is not proved: the search (monodromy) stopped after "
            "{paths:,} consecutive homotopy paths gave no new solution.",
            paths=record.confirmations,
        )
    return Finding("count-exact", "The count is exact: the solutions were found in closed form.")


def _continuum_note(found: RealSolutions, topology: Topology, real: int, near: bool) -> Finding:
    spare = spare_couplings(topology)
    cause = "The topology has "
    cause += "{spare:#coupling} too many" if spare else "too many couplings for this response"
    cause += ", so it has infinitely many solutions (a continuum)."
    if found.on_continuum.any():
        cause += " The one nearest the given matrix" if near else " The one with the smallest cross couplings"
        cause += " is listed."
        cause += " The search also found {isolated:#isolated solution}." if real > 1 else ""
    else:
        cause += " No real one was found among them."
    return Finding("continuum", cause, spare=spare, isolated=real - int(real and found.on_continuum.any()))


def rotation_notes(given: CouplingMatrix, solutions: Sequence[Solution]) -> Iterator[Finding]:
    """What a rotation does to all that a matrix holds besides its couplings."""
    if (change := max(one.loss_error for one in solutions)) > _NEGLIGIBLE:
        yield Finding(
            "losses-mixed",
            "The unloaded Qs differ, and a change of topology mixes the resonators. Each new resonator gets "
            "a weighted mean of their losses, which changes S by up to {change:.2g}.",
            "To find a solution's own Qs, give the sweep to {function.extract} with {arg.topology} and "
            "{arg.near}.",
            change=change,
        )
    if given.slope.any():
        stray = max(abs(one.matrix.slope[one.matrix.values == 0]).max(initial=0) for one in solutions)
        cause = "The topology is imposed at f0. The dispersion is transformed too, which keeps the response."
        if stray > _NEGLIGIBLE:
            cause += " Couplings that are zero at f0 then have a dispersion dM/dΩ of up to {stray:.2g}."
        yield Finding("dispersion-rotated", cause, stray=stray)
    if given.uncertainty is not None:
        yield Finding(
            "errors-bounded",
            "The standard errors are upper bounds. A matrix does not store the correlations between its "
            "values, so the worst case is assumed.",
            "For a solution's own errors, give the sweep to {function.extract} with {arg.topology} and "
            "{arg.near}.",
        )
    if names := undetermined_names(given):
        yield Finding(
            "solutions-assumed",
            "These are undetermined in the given matrix: {entries}. Every value that depends on them is "
            "undetermined in the solutions, and the number of real solutions may differ too.",
            entries=names,
        )
    if abs(given.values.diagonal()[[0, -1]]).max() > _NEGLIGIBLE:
        cause = (
            "The source or the load has a self-coupling (S-S or L-L), which is the same in every topology."
        )
        yield Finding("port-offset-kept", cause)


def too_few_couplings(values: Array, topology: Topology, error: float, *, missing: int = 0) -> InputError:
    """The refusal of a response that a topology cannot realise, but for an `error` in S.

    Either the response has more finite zeros than the shortest path from S to L allows, or the topology has
    `missing` too few couplings to place them freely.
    """
    zeros = len(transmission_zeros(to_folded(values)))
    pairs = _couplings_to_add(values, topology, zeros)
    cures = [Call(to=str(with_couplings(topology, *pairs)))] if pairs else []
    cause = "the topology {topology} cannot realise this response: it allows {allowed:#finite zero}, "
    cause += "and the response has {zeros}"
    cause += ", but it lacks {missing:#coupling} to place them freely" if missing else ""
    advice = "Add the couplings {add}." if len(pairs) > 1 else "Add the coupling {add}." if pairs else ""
    advice += "" if pairs else "Use the folded topology."
    if error < _NEARLY_FITS:
        advice += " Or accept an error in S of {error:.2g}: give {function.solve_topology} "
        advice += "a {arg.limit} of {enough:.1g}."
    return refusal(
        "too-few-couplings",
        cause,
        advice,
        *cures,
        Call(to="folded"),
        topology=str(topology),
        allowed=topology.most_zeros,
        zeros=zeros,
        missing=missing,
        add=topology.spell(pairs),
        error=error,
        enough=2 * error,
    )


def _couplings_to_add(values: Array, topology: Topology, zeros: int) -> list[Pair]:
    """One coupling that is seen to give a real solution; or else all that the folded form needs."""
    if topology.order <= _LARGEST_TRIED:
        wider = {pair: with_couplings(topology, pair) for pair in absent_couplings(topology)}
        enough = (pair for pair in wider if wider[pair].most_zeros == max(zeros, topology.most_zeros))
        for pair in islice(enough, _MOST_TRIED):
            if not _couplings_outside(rotate_to(values, wider[pair]), wider[pair]):
                return [pair]
    return _couplings_outside(to_folded(values), topology)


def _couplings_outside(values: Array, topology: Topology) -> list[Pair]:
    present = np.triu(abs(values) > _NEGLIGIBLE, 1)
    return [(i, j) for i, j in np.argwhere(present & ~topology.allowed).tolist()]
