"""Tuning one two-port filter."""

from dataclasses import replace

import numpy as np

from synth.coupling.extraction import Extraction, extract
from synth.coupling.holders import Target, as_matrix
from synth.coupling.matrix import CouplingMatrix
from synth.data.sweep import Sweep
from synth.tuning.advice import Tuning
from synth.tuning.aim import Aim
from synth.tuning.branches import rough_solutions, solutions_of, with_signs_of
from synth.tuning.targets import check_alike, without_flags
from synth.tuning.verdict import Evidence, advise, swept_return_loss

# An extraction's notes on what tuning decides for itself.
_BESIDE_THE_POINT = ("The matrix is not unique", "Slopes on", "The data do not determine")


def tune_filter(sweep: Sweep, aim: Aim, start: Target | None, tolerance: float, limit: float) -> Tuning:
    """The advice for a sweep. The goal is the target's return loss, or what this unit's Qs leave of it."""
    target, gauge = aim.target, aim.gauge
    begin, last = _starting_point(start, target)
    fit = extract(sweep, start=begin, near=last, topology=aim.topology, limit=limit)
    comparison = aim.compare(rough_solutions(fit, target), last)
    if not comparison.plain:
        comparison = aim.compare(solutions_of(fit, target), last)
    cables = np.exp([[-2 * feed.loss] for feed in fit.feeds])
    evidence = Evidence(
        lambda values: gauge.return_loss(values, comparison.matrix),
        min(gauge.own_return_loss, gauge.return_loss(target.values, comparison.matrix)),
        swept_return_loss(aim, fit.sweep.frequency, np.einsum("fpp->pf", fit.sweep.s) / cables),
        gauge.response,
        fit.sweep,
        tuple(replace(check, advice=without_flags(check.advice)) for check in fit.checks),
        tuple(without_flags(note) for note in fit.notes if not note.startswith(_BESIDE_THE_POINT)),
        fit,
    )
    return advise(aim, comparison, evidence, tolerance)


def _starting_point(
    start: Target | None, target: CouplingMatrix
) -> tuple[Extraction | CouplingMatrix, CouplingMatrix | None]:
    """Where the fit begins, and the last sweep's matrix. A start that failed its checks is of no use."""
    if start is None or not all(check.passed for check in getattr(start, "checks", ())):
        return target, None
    last = as_matrix(start)
    check_alike(last, target, "the start")
    fit = start._fit if isinstance(start, Tuning) else start
    begin = fit if isinstance(fit, Extraction) else last
    if np.allclose(abs(as_matrix(begin).slope), abs(target.slope)):
        return begin, last
    # The fit holds its start's slopes. Any but the target's would smear each error over its neighbours.
    values = with_signs_of(last, target).values
    return CouplingMatrix(values, target.f0, target.bw, unloaded_q=last.unloaded_q, slope=target.slope), last
