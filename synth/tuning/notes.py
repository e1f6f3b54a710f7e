"""What to know before following the advice: on the entries, on the settings aimed at, and on the steps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import label
from synth.data.findings import Finding
from synth.tuning.entries import Entry, bench_amount, gather, in_hertz
from synth.tuning.steps import OUT_OF_BAND, Step
from synth.tuning.target import Comparison, TuningTarget

_NOTICED_DB = 1.0  # A smaller change of a level is not worth a note.
_NAMED = 4  # The names that a note lists, so that it fits the live page.
_SUSPECTS = 3  # The strongest strays are tried as the cause of a shortfall.


def on_entries(target: TuningTarget, comparison: Comparison) -> Iterator[Finding]:
    """Notes on the entries and screws whose advice is doubtful or missing."""
    if names := comparison.disputed:
        cause = "Close call: a second coupling matrix has the same response, and differs in {listed}."
        advice = (
            "Turn the other screws first. The next sweeps, each started from the one before, will show which "
            "matrix is the filter's."
        )
        yield Finding("close-call", cause, advice, entries=names, listed=_listed(names))
    if hidden := (np.flatnonzero(comparison.solution.sight.hidden) + 1).tolist():
        cause = "The sweep does not show {count:#resonator} clearly: {listed}."
        advice = "Work inwards from the ports, and sweep wide enough to hold the detuned resonances."
        listed = _listed(list(map(str, hidden)))
        yield Finding("resonators-hidden", cause, advice, count=len(hidden), resonators=hidden, listed=listed)
    if names := [x.name for x in comparison.deviations if np.isnan(x.delta)]:
        cause = "No advice for {listed}: undetermined by the data."
        yield Finding("no-advice", cause, entries=names, listed=_listed(names))
    if names := [x.name for x in comparison.moves if not x.in_range]:
        cause, advice = "Outside the calibrated range: {listed}.", "Turn less than advised, and sweep again."
        yield Finding("screws-out-of-range", cause, advice, screws=names, listed=_listed(names))
    if names := target.screws.unknown if target.screws else ():
        cause = "No move for {listed}: the screw log does not show their effect."
        yield Finding("screws-not-calibrated", cause, screws=names, listed=_listed(names))


def on_target(target: TuningTarget, comparison: Comparison, tuned: bool, goal: float) -> Iterator[Finding]:
    """Notes on how the settings that are aimed at differ from the target, whose return loss is the `goal`."""
    matrix, metrics, solution = target.matrix, target.metrics, comparison.solution
    if not np.allclose(abs(matrix.values), abs(target.given.values)):
        cause = "The advice aims at the matrix that the screw log supports, which has the target's response."
        yield Finding("other-solution", cause)
    if metrics.kind == "pass-reject":
        cause = (
            "Each resonator stands for a cavity's tuning rod, which moves its passband and its notch "
            "together. Each coupling combines the loops, the notch adjusters and the cables, so it "
            "corresponds to no single screw."
        )
        yield Finding("pass-reject-entries", cause, "Set the rods first.")
    elif metrics.kind == "band-stop" and not target.by_cavities:
        cause = (
            "The advice is for the target's topology, so it is wrong for notch cavities on a through line."
        )
        advice = 'For those, convert the target to the "line" form with {function.solve_topology}.'
        yield Finding("not-the-line-form", cause, advice)
    if solution.sight.hidden.any():
        return
    if goal < metrics.target_return_loss - _NOTICED_DB:
        cause = (
            "The target has a return loss of {target_db:.1f} dB, "
            "but only {left_db:.1f} dB with this unit's unloaded Qs."
        )
        yield Finding("losses-lower-goal", cause, target_db=metrics.target_return_loss, left_db=goal)
    if target.strays:
        names, sizes, listed = _described(target, comparison, target.strays)
        yield Finding(
            "strays-compensated",
            "No advice for the stray couplings {listed}. "
            "The other errors are measured from the settings that compensate for them in the passband.",
            couplings=names,
            bandwidths=sizes,
            listed=_listed(listed),
        )
        if (cost := metrics.lost_rejection(solution.goal, solution.unit)) > _NOTICED_DB:
            cause = "The stray couplings cost up to {lost_db:.1f} dB of rejection, which no step restores."
            yield Finding("strays-cost-rejection", cause, lost_db=cost)
    if solution.reach < 0 and not tuned:
        yield _out_of_reach(target, comparison, solution.reach, target.limits.return_loss(goal))


def _out_of_reach(target: TuningTarget, comparison: Comparison, margin: float, return_loss: float) -> Finding:
    """Why no setting of the screws keeps the limits: the stray without which the most is gained, if any."""
    aim, unknowns = comparison.solution.aim, target.unknowns
    strays = np.setdiff1d(np.arange(len(unknowns.matrix.pairs)), unknowns.screws)
    strays, gains = strays[np.ptp(unknowns.matrix.pairs[strays], axis=1) * (not target.by_cavities) > 0], {}
    for k in strays[np.argsort(-abs(aim.x[strays]) / np.sqrt(unknowns.spreads[strays]))[:_SUSPECTS]]:
        without = replace(aim, x=np.where(np.arange(len(aim.x)) == k, 0, aim.x))
        gains[k] = without.margins(without.best(return_loss), return_loss).min() - margin
    worst = max(gains, key=gains.__getitem__, default=None)
    if worst is not None and gains[worst] > -margin / 2:
        first, second = unknowns.matrix.pairs[worst].tolist()
        (name,), (size,), (listed,) = _described(target, comparison, ((first, second),))
        return Finding(
            "stray-puts-limits-out-of-reach",
            "No setting of the screws meets the limits: the best misses by {short_db:.1f} dB. "
            "The stray coupling {listed}, or another with the same effect, costs {cost_db:.1f} dB.",
            "Look for a gap, a loose cover or an open wall there.",
            coupling=name,
            bandwidth=size,
            listed=listed,
            short_db=-margin,
            cost_db=gains[worst],
        )
    cause = "No setting of the screws meets the limits: the best misses by {short_db:.1f} dB."
    advice = "No single stray coupling is the cause. Check the unloaded Qs, the calibration and the limits."
    return Finding("limits-out-of-reach", cause, advice, short_db=-margin)


def _described(
    target: TuningTarget, comparison: Comparison, pairs: tuple[Entry, ...]
) -> tuple[list[str], list[float], list[str]]:
    """The names of some stray couplings, their bandwidths, and both in words."""
    names = [label(pair, target.matrix.order) for pair in pairs]
    sizes = in_hertz(gather(comparison.solution.unit.values, pairs), pairs, target.matrix).tolist()
    words = [
        f"{x} ({bench_amount(size, np.inf, target.matrix)})" for x, size in zip(names, sizes, strict=True)
    ]
    return names, sizes, words


def on_steps(
    target: TuningTarget, comparison: Comparison, steps: Sequence[Step], now: float, enough: float
) -> Iterator[Finding]:
    """Notes on what to expect of the steps, from the return loss `now` and one that is `enough`."""
    if not steps or comparison.solution.sight.hidden.any():
        return
    levels = np.array([now, *(step.return_loss for step in steps)])
    # With a resonator outside the band, the filter is swept again long before the return loss matters.
    coarse = any(abs(x.delta) > OUT_OF_BAND for x in comparison.deviations[: target.matrix.order])
    if levels[-1] < enough:
        cause = "These steps alone are not expected to reach the target."
        yield Finding("steps-fall-short", cause, "Sweep again after them.")
    elif not coarse and (np.maximum.accumulate(levels) - levels)[:-1].max() > _NOTICED_DB:
        cause = "Some errors balance each other, so the return loss falls before the later steps restore it."
        yield Finding("errors-balance", cause)
    if len(steps) > 1 and target.is_golden and target.matrix.slope.any():
        yield Finding(
            "fitted-dispersion",
            "The target's dispersion was fitted, which can spread a large error over the nearby couplings.",
            "Sweep again after the first step, or extract the golden unit without {arg.dispersion}.",
        )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names) if more < 2 else f"{', '.join(names[:_NAMED])} and {more} more"
