"""Tuning one two-port filter."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix, Target, as_matrix
from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.extraction import Extraction
from synth.tuning.advice import Tuning
from synth.tuning.aim import Aim, Comparison
from synth.tuning.branches import rough_solutions, solutions_of, with_signs_of
from synth.tuning.fitting import fit_unit
from synth.tuning.recovered import doubted
from synth.tuning.targets import check_alike
from synth.tuning.verdict import Evidence, advise, swept_return_loss


def tune_filter(
    sweep: Sweep, errors: Array | None, aim: Aim, start: Target | None, tolerance: float, limit: float
) -> Tuning:
    """The advice for a sweep. The goal is the target's return loss, or what this unit's Qs leave of it.

    If the sweep is a matrix's response, `errors` are that matrix's standard errors.
    """
    target, gauge = aim.target, aim.gauge
    begin, last = _starting_point(start, target)
    fit = fit_unit(sweep, begin, last, aim.topology, limit)
    comparison = _compare(fit, errors, aim, last)
    cables = np.exp([[-2 * feed.loss] for feed in fit.feeds])
    swept = swept_return_loss(aim, fit.sweep.frequency, np.einsum("fpp->pf", fit.sweep.s) / cables)
    assumed = errors is not None and np.isinf(errors).any()
    evidence = Evidence(
        lambda values: gauge.return_loss(values, comparison.matrix),
        min(gauge.own_return_loss, gauge.return_loss(target.values, comparison.matrix)),
        np.nan if assumed else swept,
        gauge.response,
        fit.sweep,
        fit.checks,
        (*sweep.notes, *fit.notes),
        fit,
    )
    return advise(aim, comparison, evidence, tolerance)


def _compare(fit: Extraction, errors: Array | None, aim: Aim, last: CouplingMatrix | None) -> Comparison:
    """The fit against the target. Its other solutions are refined only if one of them may be the true one."""
    if errors is not None:
        return aim.compare([doubted(x, errors, aim.target) for x in solutions_of(fit, aim.target)], last)
    rough = aim.compare(rough_solutions(fit, aim.target), last)
    return rough if rough.plain else aim.compare(solutions_of(fit, aim.target), last)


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
